"""Exact fractions of any graph. Each open sum enters as its closed form, or as one unknown."""

import itertools
import operator
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple, cast

import sympy as sp

from ... import limits
from ...algebra.coefficients import exact, omega
from ...algebra.evaluation.numeric_matrix import NumericEntry
from ...algebra.polynomial import Op
from ...model.sums.system_with_sums import SystemWithSums
from ...model.system import System
from ...symbolic.continued_fraction import ContinuedFraction, make, moves
from ...symbolic.definitions import Definition, needed, nested
from ...symbolic.elimination import Elimination, Step
from ...symbolic.graph import Graph, Links
from ...symbolic.open_sums.recursion import Recursion
from ...symbolic.open_sums.symbolic_sites import sites_of
from ...symbolic.reduction import Reduction
from ...symbolic.replay import Replay, is_port
from ..bareiss import exact_results, schur_complement, transport_entries
from ..cuts import Held, with_cuts
from ..factors import lowest_terms
from ..field import Fraction, TooLarge, fraction_of, substituted
from ..writing import formula
from .bridges import NoClosedFormError, across_chains
from .chebyshev import ChebyshevU, in_two_degrees
from .uniform import solved

#: The cells at a chain's ends, which are written out, lower the degree of its U by up to this.
_MOST_SHIFTS = 4
#: The lengths between symbolic sites at which a denominator is tried.
_TRIED_LENGTHS = 3


class ClosedForm(NamedTuple):
    """⟨⟨a; b⟩⟩ for each row and column, and the sizes for which it holds."""

    entries: list[list[Fraction]]
    condition: sp.Basic


def _raised(x: Fraction, chain: ChebyshevU) -> Fraction:
    """With the lowest U of that chain in terms of the next two."""
    own = [g for g in x.unknowns().values() if _chain_of(g) == chain]
    n, cosine = (lowest := min(own, key=lambda g: g.args[0].as_coeff_Add()[0])).args
    higher = 2 * cosine * ChebyshevU(n + 1, cosine) - ChebyshevU(n + 2, cosine)
    return substituted([x], lambda g: higher if g == lowest else g)[0]


def _chain_of(g: sp.Expr) -> ChebyshevU | None:
    """What all U of one stretch of a chain share."""
    return ChebyshevU(g.args[0].as_coeff_Add()[1], g.args[1]) if isinstance(g, ChebyshevU) else None


def _offsets(x: Fraction) -> int:
    """How far the degrees of its U are from U_N and U_{N−1}."""
    held = (g for g in x.unknowns().values() if isinstance(g, ChebyshevU))
    return sum(abs(2 * g.args[0].as_coeff_Add()[0] + 1) for g in held)


def _in_fewer_terms(x: Fraction) -> Fraction:
    """In U_{n+1} and U_n, and so on, if that is shorter than in U_n and U_{n−1}."""
    for chain in sorted(set(filter(None, map(_chain_of, x.unknowns().values()))), key=str):
        forms = [x]
        with suppress(TooLarge):
            while len(forms) <= _MOST_SHIFTS and chain in map(
                _chain_of, forms[-1].unknowns().values()
            ):
                forms.append(_raised(forms[-1], chain))
        x = min(
            map(lowest_terms, forms) if x.roots() else forms, key=lambda y: (y.size, _offsets(y))
        )
    return x


def _with_whole_denominator(x: Fraction, sites: Sequence[sp.Symbol]) -> Fraction:
    """The determinant of a chain does not depend on where symbolic sites cut it into stretches.

    So the denominator is taken with the sites at the chain's start. Beside an infinite end, it
    gains a constant factor for each cell that a site moves.
    """
    held = [g for g in x.unknowns().values() if isinstance(g, ChebyshevU) and g.has(*sites)]
    if not held:
        return x
    sites = [s for s in sites if any(g.has(s) for g in held)]
    ends = {s for g in held for s in g.args[0].free_symbols} - set(sites)

    def denominator(steps: Sequence[int]) -> Fraction:
        rule = dict(zip(sites, map(sp.Integer, itertools.accumulate(k + 1 for k in steps))))

        def moved(g: sp.Expr) -> sp.Expr:
            if isinstance(g, ChebyshevU):
                return in_two_degrees(g.args[0].xreplace(rule), g.args[1])
            return g.xreplace(rule)

        return substituted([Fraction(x.field, x.denominator, x.field.one)], moved)[0]

    trials = list(itertools.product(range(_TRIED_LENGTHS), repeat=len(sites)))
    values = dict(zip(trials, substituted(list(map(denominator, trials)), lambda g: g)))
    if not (first := values[trials[0]]) or len(ends) > 1:
        return x
    units = (tuple(int(k == j) for j in range(len(sites))) for k in range(len(sites)))
    ratios = [values[unit] / first for unit in units]
    for steps, value in values.items():
        if value - reduce(
            operator.mul, (r for r, n in zip(ratios, steps) for _ in range(n)), first
        ):
            return x
    lengths = (b - a - 1 for a, b in itertools.pairwise([0, *sites]))
    growth = sp.Mul(
        *(
            Held(formula(first / (first * r)) ** n)
            for r, n in zip(ratios, lengths)
            if r * first - first
        )
    )
    numerator, whole = substituted(
        [Fraction(x.field, x.numerator, x.field.one), first], lambda g: g, growth
    )
    return numerator / whole * whole.field(growth)


def _exact_links(
    graph: Graph, steps: Sequence[Step], ports: Links
) -> dict[tuple[Op, Op], Fraction]:
    """What the steps add to the links, the `ports` among them."""
    if len(steps) > limits.EXACT_VERTICES:
        raise TooLarge(f"is past the limit of {limits.EXACT_VERTICES} vertices")
    replay = Replay(graph)
    replay.frequencies = dict.fromkeys(graph.vertices, omega)
    entries = {pair: exact(x) for pair, x in transport_entries(graph).items() if x != 0}
    ports = {pair: exact(x) for pair, x in ports.items()}
    before = {(u, v): omega * int(u == v) - x for (u, v), x in entries.items()}
    replay.links = {pair: x for pair, x in before.items() if x != 0} | ports
    replay.ports = list(dict.fromkeys(v for pair in ports for v in pair if is_port(v)))
    for move in moves(graph, steps):
        make(replay, move)
    definitions = solved(replay.definitions, exact=True)
    if loops := [x.loop for _, x in definitions if isinstance(x, Recursion)]:
        raise NoClosedFormError([s.name for s in loops[0].length.free_symbols])
    definitions = [
        Definition(s, x if x == y else with_cuts(x))
        for (s, x), (_, y) in zip(definitions, replay.definitions)
    ]
    added = {pair: x - before.get(pair, 0) for pair, x in replay.links.items()}
    return {
        pair: fraction_of(nested(needed([*definitions, Definition(sp.Dummy(), x)])))
        for pair, x in added.items()
    }


def names_a_chain(x: Fraction, system: System) -> bool:
    """Whether the g of an infinite chain stands in it as a named function."""
    of_leads = sp.Tuple(*system.lead_block.values()).atoms(NumericEntry)
    return any(g.atoms(NumericEntry) - of_leads for g in x.unknowns().values())


def _with_open_sums(
    graph: Graph,
    steps: Sequence[Step] | None,
    ports: Links,
    kept: Sequence[Op],
    frequency: sp.Expr | None,
) -> tuple[dict[tuple[Op, Op], Fraction], sp.Basic]:
    """By the `steps` if each chain is a scalar recursion there, and else in a better basis."""
    system = cast(SystemWithSums, graph.system)
    links, condition = None, graph.condition()
    if steps is not None:
        with suppress(NoClosedFormError):
            links = _exact_links(graph, steps, ports)
    if links is None or any(names_a_chain(x, system) for x in links.values()):
        entries = {pair: -exact(x) for pair, x in ports.items()}
        try:
            links, condition = across_chains(system, entries, kept, frequency)
        except TooLarge:
            if links is None:
                raise
    sites = sites_of(system)
    return {
        pair: _in_fewer_terms(_with_whole_denominator(x, sites)) for pair, x in links.items()
    }, condition


def closed_form(
    elimination: Elimination, most_terms: int, frequency: sp.Expr | None = None
) -> ClosedForm:
    """With a `frequency`, a chain may give a form that holds only there."""
    if not elimination.graph.segments:
        return ClosedForm(exact_results(elimination, most_terms), sp.true)
    rows, columns = ContinuedFraction(elimination, matrix=True).ports
    ports = {(a, v): c for a, x in zip(rows, elimination.rows) for v, c in x.items()}
    ports |= {(v, b): c for b, x in zip(columns, elimination.columns) for v, c in x.items()}
    links, condition = _with_open_sums(elimination.graph, elimination.steps, ports, (), frequency)
    if any(x.size > 2 * most_terms for x in links.values()):
        raise TooLarge(f"is past the limit of {most_terms:,} terms")
    zero = fraction_of(sp.S.Zero)
    return ClosedForm([[links.get((a, b)) or zero for b in columns] for a in rows], condition)


def walks(
    reduction: Reduction, frequency: sp.Expr | None = None
) -> tuple[dict[tuple[Op, Op], Fraction], sp.Basic]:
    """The self-energy, which has only the walks through eliminated vertices, and its condition."""
    graph, kept = reduction.graph, reduction.remaining
    if graph.segments or reduction.spans_chains:
        steps = None if reduction.spans_chains else reduction.steps
        if steps is not None and any(x.cell[0] in kept for x in graph.segments):
            links, condition = _exact_links(graph, steps, {}), graph.condition()
        else:
            links, condition = _with_open_sums(graph, steps, {}, list(kept), frequency)
        return {pair: x for pair, x in links.items() if x}, condition
    entries = {
        (u, v): x
        for (u, v), x in transport_entries(graph).items()
        if u not in kept or v not in kept
    }
    remaining = schur_complement(entries, reduction.steps, limits.EXACT_TERMS)
    return {pair: x.scaled(-1) for pair, x in remaining.items() if x}, sp.true
