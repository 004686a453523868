"""Exact fractions of any graph. Each open sum enters as its closed form, or as one unknown."""

from collections.abc import Sequence

import sympy as sp

from ... import limits
from ...algebra.coefficients import exact, omega
from ...algebra.polynomial import Op
from ...symbolic.continued_fraction import ContinuedFraction, make, moves
from ...symbolic.definitions import Definition, needed, nested
from ...symbolic.elimination import Elimination, Step
from ...symbolic.graph import Graph, Links
from ...symbolic.open_sums.recursion import Recursion
from ...symbolic.reduction import Reduction
from ...symbolic.replay import Replay, is_port
from ..bareiss import exact_results, schur_complement, transport_entries
from ..cuts import with_cuts
from ..field import Fraction, TooLarge, fraction_of, substituted
from .chebyshev import ChebyshevU
from .uniform import solved


def _in_fewer_terms(x: Fraction) -> Fraction:
    """In U_{n+1} and U_n, if that is shorter than in U_n and U_{n−1}."""
    for _ in range(2):
        held = [g for g in x.unknowns().values() if isinstance(g, ChebyshevU)]
        rule = {
            u: 2 * u.args[1] * v - ChebyshevU(v.args[0] + 1, v.args[1])
            for u in held
            if (v := ChebyshevU(u.args[0] + 1, u.args[1])) in held
        }
        (other,) = substituted([x], lambda g, rule=rule: rule.get(g, g))  # type: ignore[misc]
        x = min(x, other, key=lambda y: y.size)
    return x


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
        sizes = sorted(map(str, loops[0].length.free_symbols)) or ["its length"]
        raise TooLarge("of this chain is not known for an open length", f"{sizes[0]} a number")
    definitions = [
        Definition(s, x if x == y else with_cuts(x))
        for (s, x), (_, y) in zip(definitions, replay.definitions)
    ]
    added = {pair: x - before.get(pair, 0) for pair, x in replay.links.items()}
    return {
        pair: _in_fewer_terms(
            fraction_of(nested(needed([*definitions, Definition(sp.Dummy(), x)])))
        )
        for pair, x in added.items()
    }


def fractions(elimination: Elimination, most_terms: int) -> list[list[Fraction]]:
    """⟨⟨a; b⟩⟩ for each row and column."""
    if not elimination.graph.segments:
        return exact_results(elimination, most_terms)
    rows, columns = ContinuedFraction(elimination, matrix=True).ports
    ports = {(a, v): c for a, x in zip(rows, elimination.rows) for v, c in x.items()}
    ports |= {(v, b): c for b, x in zip(columns, elimination.columns) for v, c in x.items()}
    links = _exact_links(elimination.graph, elimination.steps, ports)
    if any(x.size > 2 * most_terms for x in links.values()):
        raise TooLarge(f"is past the limit of {most_terms:,} terms")
    return [[links.get((a, b)) or fraction_of(sp.S.Zero) for b in columns] for a in rows]


def walks(reduction: Reduction) -> dict[tuple[Op, Op], Fraction]:
    """The self-energy: only the walks through eliminated vertices."""
    graph, kept = reduction.graph, reduction.remaining
    if graph.segments:
        return {pair: x for pair, x in _exact_links(graph, reduction.steps, {}).items() if x}
    entries = {
        (u, v): x
        for (u, v), x in transport_entries(graph).items()
        if u not in kept or v not in kept
    }
    remaining = schur_complement(entries, reduction.steps, limits.EXACT_TERMS)
    return {pair: x.scaled(-1) for pair, x in remaining.items() if x}
