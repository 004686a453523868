"""The recorded steps of an elimination, on exact polynomials.

Bareiss's form keeps every entry a polynomial. Eliminating n with the pivot p = T[n, n], after a
step with the pivot p′, gives

    T[u, v] → (p T[u, v] − T[u, n] T[n, v])/p′,  where the division is exact.

Cancelling after each step instead would spend its time on greatest common divisors.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import sympy as sp

from .. import limits
from ..algebra.coefficients import omega
from ..algebra.polynomial import Op
from ..algebra.sums import Rule
from ..symbolic.elimination import Elimination, Step
from ..symbolic.graph import Graph
from ..symbolic.replay import COLUMN, ROW
from .cuts import lead_entry
from .field import MOST_WORK, Field, Fraction, Poly, TooLarge, fraction_of, times, weight

Entries: TypeAlias = dict[tuple[Op, Op], sp.Expr]
#: The walks u → n → v of all steps together.
_MOST_WALKS = 20_000
#: From this many steps and terms on, the growth of the pivots tells their final size.
_TELLING_STEPS = 8
_TELLING_WEIGHT = 200
#: The last step multiplies two polynomials as large as its pivot. This leaves a margin.
_HOPELESS = 1.3 * math.sqrt(MOST_WORK)


def transport_entries(graph: Graph) -> Entries:
    """The transport matrix, with the leads' roots and logarithms as `Cut`s."""
    present = set(graph.vertices)
    inverse = {pair: x for pair, x in graph.system.lead_block.items() if present.issuperset(pair)}
    # The links hold a lead's inner couplings beside those of H.
    entries = {
        (u, v): -x - (inverse.get((u, v), 0) if u != v else 0) for (u, v), x in graph.links.items()
    }
    diagonal = {(v, v): omega for v in graph.vertices if not graph.is_lead(v)}
    for pair, x in (*diagonal.items(), *inverse.items()):
        entries[pair] = entries.get(pair, 0) + lead_entry(graph.system, x)
    return entries


def _polynomial_rows(
    field: Field, entries: Entries
) -> tuple[dict[Op, dict[Op, Poly]], dict[Op, Poly]]:
    """Each row times its common denominator, and those."""
    values = {pair: field(x) for pair, x in entries.items()}
    scales: dict[Op, Poly] = {}
    for (u, _), x in values.items():
        scale = scales.get(u, field.one)
        scales[u] = scale * (x.denominator / x.denominator.gcd(scale))
    rows: dict[Op, dict[Op, Poly]] = {u: {} for u in scales}
    for (u, v), x in values.items():
        rows[u][v] = x.numerator * (scales[u] / x.denominator)
    return rows, scales


def _check_growth(weights: Sequence[int], steps: int) -> None:
    """Give up early if the pivots, of these `weights` so far, would pass the limit within `steps`.

    They grow at least as a power of the number of steps, whose exponent the last half shows.
    """
    done = len(weights)
    if weights[-1] >= _TELLING_WEIGHT and done >= _TELLING_STEPS:
        exponent = math.log(weights[-1] / weights[done // 2 - 1], done / (done // 2))
        if weights[-1] * (steps / done) ** exponent > _HOPELESS:
            raise TooLarge("would take too long to multiply out")


def _eliminated(
    entries: Entries, steps: Sequence[Step], most_terms: int
) -> tuple[dict[tuple[Op, Op], Fraction], Fraction]:
    """What remains of a matrix after the steps, and the determinant of the eliminated part."""
    if (
        len(steps) > limits.EXACT_VERTICES
        or sum(len(s.neighbours) ** 2 for s in steps) > _MOST_WALKS
    ):
        raise TooLarge(
            f"is past the limit of {limits.EXACT_VERTICES} vertices, or of {_MOST_WALKS:,} walks"
        )
    field = Field([*entries.values(), omega])
    rows, scales = _polynomial_rows(field, entries)
    # A row that a step does not touch is only rescaled, which waits until it is next used.
    pivots, age = [field.one], dict.fromkeys(rows, 0)

    parameters = {u for (u, _), x in entries.items() if x.free_symbols - {omega}}
    with_parameters, weights = parameters.intersection(n for n, _ in steps), list[int]()

    def current(u: Op) -> dict[Op, Poly]:
        return {v: times(x, pivots[-1]) / pivots[age[u]] for v, x in rows[u].items()}

    for n, _ in steps:
        outward = current(n)
        pivot, zero = outward.pop(n), 0 * field.one
        del rows[n]
        for u in [u for u, row in rows.items() if n in row]:
            there = rows[u].pop(n)
            rows[u] = {
                v: (times(rows[u].get(v, zero), pivot) - times(there, outward.get(v, zero)))
                / pivots[age[u]]
                for v in rows[u] | outward
            }
            age[u] = len(pivots)
            if max(map(weight, [pivot, *rows[u].values()])) > most_terms:
                raise TooLarge(f"is past the limit of {most_terms:,} terms")
        pivots.append(pivot)
        if n in with_parameters:
            weights.append(weight(pivot))
            _check_growth(weights, len(with_parameters))
    remaining = {
        (u, v): field.fraction(x, pivots[age[u]] * scales[u])
        for u, row in rows.items()
        for v, x in row.items()
    }
    return remaining, Fraction(
        field, pivots[-1], math.prod((scales[n] for n, _ in steps), start=field.one)
    )


def schur_complement(
    entries: Entries, steps: Sequence[Step], most_terms: int
) -> dict[tuple[Op, Op], Fraction]:
    """What remains of a matrix after the steps, by the rule of `eliminate`."""
    return _eliminated(entries, steps, most_terms)[0]


def determinant(entries: Entries, steps: Sequence[Step], most_terms: int) -> Fraction:
    """The product of the pivots of steps that eliminate all vertices."""
    x = _eliminated(entries, steps, most_terms)[1]
    return x.field.fraction(x.numerator, x.denominator)


def exact_results(
    elimination: Elimination, most_terms: int, values: Rule | None = None
) -> list[list[Fraction]]:
    """⟨⟨a; b⟩⟩ for each row and column, with the `values` put in."""
    rows = [ROW._replace(name=f"a{k}") for k in range(len(elimination.rows))]
    columns = [COLUMN._replace(name=f"b{k}") for k in range(len(elimination.columns))]
    if len(elimination.steps) > limits.EXACT_VERTICES:
        raise TooLarge(f"is past the limit of {limits.EXACT_VERTICES} vertices")
    entries = transport_entries(elimination.graph)
    entries |= {(a, v): -c for a, row in zip(rows, elimination.rows) for v, c in row.items()}
    entries |= {
        (v, b): c for b, column in zip(columns, elimination.columns) for v, c in column.items()
    }
    entries = {pair: x.xreplace(values) for pair, x in entries.items()} if values else entries
    remaining = schur_complement(entries, elimination.steps, most_terms)
    return [[remaining.get((a, b)) or fraction_of(sp.S.Zero) for b in columns] for a in rows]
