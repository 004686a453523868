"""Real quantities on the real axis, on each side of the edges of the bands and gaps."""

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..algebra.branches import Cut, is_inside
from ..algebra.coefficients import omega
from ..errors import ParameterError
from ..symbolic.graph import Graph
from .cuts import Positive, at_point, held_angle
from .expansion import limit
from .field import Fraction, Singular, TooLarge, substituted
from .open_sums.each_length import for_each_length
from .shortening import Written, shortest, total
from .writing import real_formula

#: ω on the real axis.
REAL_OMEGA = sp.Dummy(omega.name, real=True)
#: Each band or gap doubles the number of cases.
_MOST_CUTS = 4

#: The x and w of a cut.
Edges: TypeAlias = tuple[sp.Expr, sp.Expr]
#: Whether the energy lies between each pair of edges.
Region: TypeAlias = dict[Edges, bool]


class Part(NamedTuple):
    """One term of an observable: `combine` makes a real fraction of its `inputs`.

    The first `amplitudes` of them are Green's functions, whose squared moduli it may hold.
    """

    inputs: list[Fraction]
    amplitudes: int
    combine: Callable[[list[Fraction]], Fraction]


def require_retarded(graph: Graph, frequency: sp.Expr) -> None:
    """Below the real axis, the g of a lead or an infinite chain is not ∫ρ(ε)/(ω − ε) dε."""
    has_continuum = graph.system.leads or any(x.length.is_infinite for x in graph.chains)
    if has_continuum and sp.im(frequency).is_extended_negative:
        raise ParameterError(
            f"With leads, the retarded function is defined for Im ω ≥ 0 only, not at {frequency}. "
            "Below the axis, G(ω) is the adjoint of G(ω*). To continue a formula analytically, "
            "substitute into G.as_ratio()."
        )


def edges_of(fractions: Iterable[Fraction]) -> list[Edges]:
    cuts = (g for x in fractions for g in x.unknowns().values() if isinstance(g, Cut))
    edges = sorted({(cut.args[0], cut.args[1]) for cut in cuts}, key=sp.default_sort_key)
    if len(edges) > _MOST_CUTS:
        raise TooLarge(f"is past the limit of {_MOST_CUTS} different bands and gaps")
    return edges


def _is_possible(region: Region) -> bool:
    """Where the edges are numbers, by trying each stretch between them."""
    numeric = {e: side for e, side in region.items() if (e[0] - omega).is_number and e[1].is_number}
    ends = sorted({float(omega - x + sign * w) for x, w in numeric for sign in (1, -1)})
    trials = [(a + b) / 2 for a, b in pairwise([ends[0] - 1, *ends, ends[-1] + 1])] if ends else [0]
    return any(
        all(
            (abs(float(x.subs(omega, e))) < abs(float(w))) == side
            for (x, w), side in numeric.items()
        )
        for e in trials
    )


def regions(edges: Sequence[Edges]) -> list[Region]:
    sides = itertools.product((True, False), repeat=len(edges))
    return list(filter(_is_possible, (dict(zip(edges, side)) for side in sides)))


def in_region(region: Region, energy: sp.Expr) -> Callable[[sp.Expr], sp.Expr]:
    """The rule that takes a generator to a real energy in that region."""

    def rule(x: sp.Expr) -> sp.Expr:
        if isinstance(x, Cut) and x.args[:2] in region:
            distance, width = x.args[:2]
            return x.on_the_axis(
                distance.xreplace({omega: energy}), width, region[distance, width], Positive
            )
        if (angle := held_angle(x)) is not None and region.get(angle.args[0].args[:2]):
            return angle.printed(rule(angle.args[0]), angle.args[1])
        return at_point(x, omega, energy)

    return rule


def condition(region: Region, energy: sp.Expr) -> sp.Basic:
    sides = (
        (abs(x.xreplace({omega: energy})), abs(w), inside) for (x, w), inside in region.items()
    )
    return sp.And(*(x < w if inside else x >= w for x, w, inside in sides))


class _Value(NamedTuple):
    """A part's real fraction, None if it is infinite, and the amplitudes behind it."""

    fraction: Fraction | None
    amplitudes: list[Fraction]


def _value(part: Part, region: Region, energy: sp.Expr, side: int) -> _Value:
    """The energy is put in first, which is quick. At a pole or an edge, the limit is taken last."""
    if not side:
        with suppress(Singular):
            inputs = substituted(part.inputs, in_region(region, energy))
            return _Value(part.combine(inputs), inputs[: part.amplitudes])
    whole = part.combine(substituted(part.inputs, in_region(region, REAL_OMEGA)))
    return _Value(limit(whole, REAL_OMEGA, energy, side or 1), [])


def _sum_written(values: list[_Value]) -> sp.Expr:
    """Term by term or over one denominator, whichever is shorter."""
    if any(value.fraction is None for value in values):
        return sp.oo
    terms = [(value.fraction, value.amplitudes) for value in values if value.fraction]
    if not terms:
        return sp.S.Zero

    def write(x: Fraction, amplitudes: list[Fraction]) -> Written:
        return real_formula(x, [p for a in amplitudes if a for p in (a.denominator, a.numerator)])

    ways = [total(*(write(*term) for term in terms))]
    if len(terms) > 1:
        with suppress(TooLarge):
            moved = substituted(
                [*(x for x, _ in terms), *(a for _, some in terms for a in some)], lambda g: g
            )
            whole = reduce(operator.add, moved[: len(terms)])
            if whole.size <= sum(x.size for x, _ in terms):
                ways.insert(0, write(whole, moved[len(terms) :]))
    return _with_moduli(shortest(ways).build())


def _with_moduli(x: sp.Expr) -> sp.Expr:
    """x·sign(x) as |x|."""

    def joined(product: sp.Expr) -> sp.Expr:
        powers = dict(f.as_base_exp() for f in product.args)
        for sign in (f for f, n in powers.items() if isinstance(f, sp.sign) and n.is_odd):
            if (n := powers.get(y := sign.args[0], sp.S.Zero)).is_odd:
                return product / sign ** powers[sign] / y**n * abs(y) ** n
        return product

    return x.replace(lambda part: part.is_Mul, joined) if x.has(sp.sign) else x


def _at(parts: Sequence[Part], region: Region, on_an_edge: list[Edges], energy: sp.Expr) -> sp.Expr:
    """On an edge, the average of the limits from both sides."""
    if not on_an_edge:
        return _sum_written([_value(part, region, energy, 0) for part in parts])
    sides = []
    for side in (1, -1):
        # Moving towards its centre leads into a band. Of x = ±w, w is taken to be positive.
        beside = {
            (x, w): (sp.expand(x.xreplace({omega: energy}) + side * w) == 0) != bool(w.is_negative)
            for x, w in on_an_edge
        }
        sides.append(_sum_written([_value(part, region | beside, energy, side) for part in parts]))
    return (sides[0] + sides[1]) / 2


def on_the_axis(parts: Sequence[Part], energy: sp.Expr) -> sp.Expr:
    """The sum of the parts, as a `Piecewise` if it depends on a chain's length or on the side of
    an edge on which the energy lies."""

    def derive(fractions: Sequence[Fraction]) -> sp.Expr:
        inputs = iter(fractions)
        renewed = [part._replace(inputs=[next(inputs) for _ in part.inputs]) for part in parts]
        return _in_each_region(renewed, energy)

    return for_each_length(derive, [x for part in parts for x in part.inputs], omega, energy)


def _in_each_region(parts: Sequence[Part], energy: sp.Expr) -> sp.Expr:
    edges = edges_of(x for part in parts for x in part.inputs) if energy.is_extended_real else []
    here = {(x, w): x.xreplace({omega: energy}) for x, w in edges}
    on_an_edge = [(x, w) for x, w in edges if sp.expand(here[x, w] ** 2 - w**2) == 0]
    cases: dict[sp.Expr, list[sp.Basic]] = {}
    for region in regions([e for e in edges if e not in on_an_edge]):
        known = {e: is_inside(here[e], e[1]) for e in region}
        if all(known[e] in (None, inside) for e, inside in region.items()):
            open_ = {e: inside for e, inside in region.items() if known[e] is None}
            value = _at(parts, region, on_an_edge, energy)
            cases.setdefault(value, []).append(condition(open_, energy))
    *first, last = sorted(cases, key=lambda value: (value == 0, len(cases[value])))
    return sp.Piecewise(*((x, sp.Or(*cases[x])) for x in first), (last, True)) if first else last
