"""The flow graph of a model with open sums: its ends written out, and one cell for each stretch."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from ...algebra.polynomial import Op, Polynomial
from ...algebra.sums import put_in
from ...errors import ModelError
from ...model.sums.crystals import with_crystals
from ...model.sums.system_with_sums import SystemWithSums
from ...model.system import System
from ..graph import BATH_LEVEL, BulkSegment, Graph, Layers, Links, close
from .stretches import Stretch, survey


def _segment(stretch: Stretch, j: sp.Symbol) -> BulkSegment:
    line, step = stretch.line, stretch.step
    first, last = (stretch.bottom, stretch.top)[::step]

    def layers(start: sp.Expr, count: int) -> Layers:
        cells = (line.modes(start + k * step) for k in range(0 if start.is_infinite else count))
        return tuple(tuple(dict.fromkeys([*x, *(op.dagger for op in x)])) for x in cells)

    ends = (layers(start, line.reach) for start in (first, last + step))
    return BulkSegment(j, first, last, step, layers(j, line.reach + 1), *ends)


def _sectors(graph: Graph, segment: BulkSegment) -> Iterator[BulkSegment]:
    """The parts of a segment that nothing joins before they arrive, such as particles and holes."""
    import networkx as nx  # slow to load

    pattern = replace(
        graph, segments=tuple(x for x in graph.segments if x is not segment)
    ).pattern()
    pattern.add_edges_from(segment.joints(with_exit=False))
    if segment.is_bath:
        pattern = pattern.subgraph(segment.cell)
    present = set(graph.vertices)
    parts = (
        [k for k, v in enumerate(segment.cell) if v in x] for x in nx.connected_components(pattern)
    )
    for at in sorted(at for at in parts if at and segment.cell[at[0]] in present):
        yield segment.with_vertices(lambda layer, at=at: tuple(layer[k] for k in at))  # type: ignore[misc]


def flow(system: System, start: Iterable[Op], also: Iterable[Op] = ()) -> Graph:
    """The graph that `start` reaches. The vertices in `also` are written out too, if they are
    members of a family."""
    start, also = list(start), list(also)
    system = with_crystals(system, [*start, *also])
    if not isinstance(system, SystemWithSums):
        return close(system, start)
    system.require_quadratic()
    layout, terms = survey(system, [*start, *also])
    order, segments = layout.order(start), dict[Stretch, BulkSegment]()
    for line in layout.lines:
        terms += layout.outside(line)
    for stretch in layout.stretches:
        primes = sum(other.line is stretch.line for other in segments)
        j = stretch.line.index
        primes += j.name in system.open_sizes  # A symbolic site may have the index's name.
        j = sp.Symbol(j.name + "'" * primes, **j.assumptions0) if primes else j
        segments[stretch] = _segment(stretch, j)
        terms += [bond.at(stretch.start_of(bond, j)) for bond in stretch.bonds]
    sample = Polynomial.collect(terms)
    known = {
        op
        for segment in segments.values()
        for layer in (*segment.entry, *segment.exit)
        for op in layer
    }
    for op in (*start, *also):
        if op.name not in system.modes and op.mode not in sample.modes() | known:
            raise ModelError(f"{op.mode} lies outside the range of the model's sums.")
    joints = [pair for segment in segments.values() for pair in segment.joints()]
    extra = dict.fromkeys([*joints, *(pair[::-1] for pair in joints)], sp.S.Zero)
    closed = close(replace(system, hamiltonian=sample), start, extra)
    indices = {segment.index.name: segment.index for segment in segments.values()}
    graph = Graph(
        replace(system, sizes={**indices, **system.sizes}),
        closed.vertices,
        {pair: x for pair, x in closed.couplings.items() if x != 0},
        tuple(segments.values()),
    )
    sectors = {x: list(_sectors(graph, segments[x])) for x in order if isinstance(x, Stretch)}
    levels = {
        v: order.index(x) if x.line.reach else BATH_LEVEL
        for x, some in sectors.items()
        for segment in some
        for v in segment.cell
    }
    graph = replace(graph, segments=tuple(segment for some in sectors.values() for segment in some))
    for v in set(graph.vertices) - levels.keys() - graph.handed_on:
        levels[v] = order.index(layout.parts[layout.node(v)])
    return replace(graph, levels=levels)


def whole_rows(graph: Graph) -> tuple[list[Op], Links]:
    """The vertices with an equation of their own, and all their links, those to the cells that are
    not written out too."""
    links, ahead = dict(graph.links), set[Op]()
    for segment in graph.chains:
        own = {v for layer in segment.layers for v in layer}
        ahead |= own - set(segment.cell)
        generic = {pair: x for pair, x in graph.links.items() if pair[0] in own}
        for k in range(len(segment.layers) - 1):
            cells = {
                segment.exit: segment.last - k * segment.step,
                segment.entry: segment.first + k * segment.step,
            }
            for layers, cell in (
                cells | {(segment.cell,): segment.index - (k + 1) * segment.step}
            ).items():
                for pair, x in generic.items() if layers else ():
                    (u, v), y = put_in((pair, x), {segment.index: cell})
                    if any(u in layer for layer in layers):
                        links[u, v] = links.get((u, v), 0) + y
    return [v for v in graph.vertices if v not in ahead], links
