"""Eliminating all cells of an open sum, by eliminating its one generic cell.

A discrete bath gives the sum Σ_k |V_k|²/(ω − ε_k), and a chain the recursion
Σ_{j−1} = V (ω − h_j − Σ_j)⁻¹ V†.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from ...algebra.coefficients import omega
from ...algebra.polynomial import CREATION, Op
from ...algebra.sums import named_entries
from ...leads.periodic import wire_matrix
from ..definitions import Definition, needed
from ..elimination import Step, eliminate
from ..graph import BulkSegment, Links
from ..replay import Replay, is_port
from .recursion import Loop, MatrixRecursion, Recursion


def _with_moduli(x: sp.Expr) -> sp.Expr:
    """V·V* as |V|²."""

    def joined(product: sp.Mul) -> sp.Expr:
        for z in (f.args[0] for f in product.args if isinstance(f, sp.conjugate)):
            if z in product.args:
                return product / (z * sp.conjugate(z)) * sp.Abs(z, evaluate=False) ** 2
        return product

    return x.replace(lambda part: part.is_Mul, joined)


def _discrete_bath(replay: Replay, segment: BulkSegment, order: Sequence[Op]) -> None:
    links = replay.without(segment.cell)
    around = list(dict.fromkeys(v for pair in links for v in pair))
    for n in order:
        eliminate(links, n, [v for v in around if v != n], omega - links.get((n, n), 0))
    limits = (segment.index, *(segment.first, segment.last)[:: segment.step])
    for pair, x in links.items():
        # A paired level gets the denominator ω² − ξ² − Δ².
        x = sp.factor(x) if len(order) == 2 and not x.has(sp.Float) else x
        sign = -1 if x.is_Mul and x.args[0].is_negative else 1
        replay.add({pair: sign * sp.Sum(_with_moduli(sign * x), limits)})


def _renamed(links: Links, names: Mapping[Op, Op]) -> Links:
    return {(names.get(u, u), names.get(v, v)): x for (u, v), x in links.items()}


def _family(segment: BulkSegment) -> str:
    return str(
        getattr(segment.cell[0].name, "without_index", segment.cell[0].name.partition("_{")[0])
    )


def _states(replay: Replay, segment: BulkSegment, pairs: Collection[tuple[Op, Op]]) -> Links:
    """Σ for self-energies, R and C for what carries the two operators, and S for their sum."""
    window = [*(v for layer in segment.layers[:-1] for v in layer), *replay.ports]
    ordered = sorted(pairs, key=lambda p: (sum(map(is_port, p)), *map(window.index, p)))
    kinds = [("Sigma", "C", "R", "S")[2 * is_port(u) + is_port(v)] for u, v in ordered]
    own = _family(segment)
    if any(x.step != segment.step and _family(x) == own for x in replay.graph.chains):
        own += ">" if segment.step < 0 else "<"
    states = {}
    for kind, pair in zip(kinds, ordered):
        tags = []
        if len(replay.graph.chains) > 1:
            tags.append(f"{own}†" if pair[0].kind == CREATION else own)
        if kinds.count(kind) > 1:
            tags += [str(window.index(v) + 1) for v in pair]
        stem = replay.fresh(f"{kind}^{{{','.join(tags)}}}" if tags else kind).name
        states[pair] = replay.fresh(f"{stem}_{{{segment.index}}}", replay.is_number(*pair))
    return states


def _one_cell(
    replay: Replay, segment: BulkSegment, order: Sequence[Op], links: Links, states: Links
) -> Replay:
    inner, around = replay.apart(dict(links)), [v for layer in segment.layers for v in layer]
    inner.add(states)
    for n in order:
        around.remove(n)
        inner.run(Step(n, tuple(around)))
    inner.links = _renamed(inner.links, segment.to_cell(segment.layers[1:]))
    return inner


def _fixed_point(segment: BulkSegment, links: Links) -> Links:
    """What a uniform half-infinite chain adds, from the g of the same wire as a lead."""
    width = len(segment.layers) - 1
    places = list(itertools.product(range(width), range(len(segment.cell))))

    def between(behind: int, ahead: int) -> sp.Matrix:
        """The Hermitian couplings of two groups of cells, counted back from the state's."""

        def entry(i: int, j: int) -> sp.Expr:
            (p, a), (q, b) = places[i], places[j]
            p, q = p - behind * width, q - ahead * width
            if abs(p - q) > width:
                return sp.S.Zero
            u, v = segment.layers[p - min(p, q)][a], segment.layers[q - min(p, q)][b]
            return named_entries(links.get((u, v), sp.S.Zero)) * sp.sqrt(
                sp.Rational(v.norm, u.norm)
            )

        return sp.Matrix(len(places), len(places), entry)

    g = wire_matrix(between(1, 1), between(1, 2), _family(segment))
    added, vertices = between(0, 1) * g * between(1, 0), [segment.layers[p][a] for p, a in places]
    return {
        (u, v): added[i, j] * sp.sqrt(sp.Rational(u.norm, v.norm))
        for (i, u), (j, v) in itertools.product(enumerate(vertices), repeat=2)
    }


def _chain(replay: Replay, segment: BulkSegment, order: Sequence[Op]) -> None:
    entry = segment.to_cell(segment.entry)
    starts = _renamed(replay.without(entry), entry)
    links = replay.without([v for layer in segment.layers for v in layer])
    pairs: set[tuple[Op, Op]] = set()
    reached = set(starts)
    while True:  # Until a cell hands on no link that it did not get.
        pairs |= reached
        trial = replay.apart({})
        states = _states(trial, segment, pairs)
        inner = _one_cell(trial, segment, order, links, states)
        if (reached := set(inner.links)) <= pairs:
            break
    if not states:
        return
    if segment.first.is_infinite:
        solvable = not any(x.has(segment.index) or not x.is_commutative for x in links.values())
        solvable &= all(replay.is_number(*pair) for pair in states)
        starts = _fixed_point(segment, links) if solvable else dict.fromkeys(states, sp.nan)
    updates = [inner.links.get(pair, sp.S.Zero) for pair in states]
    body = needed([*inner.definitions, Definition(sp.Dummy(), sp.Tuple(*updates))])[:-1]
    own = sum(not any(map(is_port, pair)) for pair in states)
    loop = Loop.of(
        (segment.index, segment.first, segment.last, segment.step, own),
        states.values(),
        (starts.get(pair, 0) for pair in states),
        body,
        updates,
    )
    replay.taken |= inner.taken
    arrival = {v: u for u, v in segment.to_cell(segment.exit).items()}
    for k, (pair, state) in enumerate(states.items()):
        value = (Recursion if state.is_commutative else MatrixRecursion)(loop, k)
        replay.add(_renamed({pair: replay.define(value.symbol.name, value)}, arrival))


def sweep(replay: Replay, segment: BulkSegment, order: Sequence[Op]) -> None:
    """Remove all cells of a segment, each by steps in this `order`."""
    (_discrete_bath if segment.is_bath else _chain)(replay, segment, order)
