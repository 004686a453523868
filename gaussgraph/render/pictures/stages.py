"""The graph as it stands between two moves of an elimination, with each block as one unit."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import sympy as sp

from ...algebra.coefficients import omega
from ...algebra.polynomial import Op
from ...symbolic.blocks import BlockReplay
from ...symbolic.continued_fraction import ContinuedFraction, Move
from ...symbolic.graph import BulkSegment, Links
from ...symbolic.open_sums.recursion import at_cell
from ...symbolic.replay import Replay, is_port
from .panels import Unit

UnitLinks: TypeAlias = dict[tuple[Unit, Unit], sp.Expr]


class Stage(NamedTuple):
    """The graph between two moves. `present` gives each unit what it has in place of ω."""

    step: int
    present: dict[Unit, sp.Expr]
    links: UnitLinks
    dotted: list[tuple[Unit, Unit]]


def _with_cells(
    replay: Replay, links: Links, segment: BulkSegment
) -> tuple[list[Op], list[tuple[Op, Op]]]:
    """Add the energies of the cells beside a segment's generic cell to `links`.

    Returns the vertices of those cells that are shown, and the pairs between which cells are left
    out.
    """
    generic = {
        pair: x for pair, x in links.items() if set(pair) <= {v for x in segment.layers for v in x}
    }
    reached = [
        k
        for k in range(len(segment.cell))
        if any(x[k] == u for u, _ in generic for x in segment.layers[1:])
    ]
    shown = [
        v
        for layer in segment.entry
        for k, v in enumerate(layer)
        if k in reached or any(v in p for p in links)
    ]
    shown += [layer[k] for layer in segment.layers[1:] for k in reached]
    for layers, start in (
        (segment.layers[1:], segment.index + segment.step),
        (segment.entry, segment.first),
    ):
        for k in range(len(layers)):
            names = {v: u for u, v in segment.to_cell(layers[k:]).items()}
            for (u, v), x in generic.items():
                if u in names and v in names:
                    here = at_cell(x, segment.index, start + k * segment.step)
                    links[names[u], names[v]] = links.get((names[u], names[v]), 0) + here
    far = (
        segment.entry[-1]
        if segment.entry
        else [v._replace(name=f"{v.name}…") for v in segment.cell]
    )
    ends = [(segment.exit[0], segment.layers[-1]), (segment.cell, far)]
    return [*shown, *(far[k] for k in reached)], [(a[k], b[k]) for a, b in ends for k in reached]


def coupling_between(u: Unit, v: Unit, links: Links) -> sp.Expr:
    """The matrix of the links between two units, or a scalar where that is enough to fix it."""
    matrix = sp.ImmutableMatrix([[links.get((a, b), 0) for b in v] for a in u])
    if matrix.is_square and matrix == matrix[0] * sp.eye(len(u)):
        return matrix[0]
    entries = [x for x in matrix if x != 0]
    return entries[0] if len(entries) == 1 and 1 in matrix.shape else matrix


def stage_of(continued_fraction: ContinuedFraction, replay: Replay, done: Sequence[Move]) -> Stage:
    """The graph after the moves that are `done`, whose values `replay` holds."""
    graph, eliminated = (
        continued_fraction.elimination.graph,
        {step.vertex for move in done for step in move},
    )
    members = replay.members if isinstance(replay, BlockReplay) else {}
    links = {pair: x for pair, x in replay.links.items() if not any(map(is_port, pair))}
    whole = {step.vertex for move in continued_fraction.moves if len(move) > 1 for step in move}
    planned = {step.vertex for step in continued_fraction.elimination.steps}
    leads = [x for x in graph.lead_blocks() if x[0] in whole or not planned.intersection(x)]
    for pair, x in graph.system.lead_block.items():
        if pair[0] != pair[1] and pair[0] not in whole and any(pair[0] in block for block in leads):
            links[pair] += x
    unit_of = {v: tuple(x) for x in (*continued_fraction.blocks, *leads) for v in x}
    unit_of |= {v: tuple(x) for v, x in members.items()}
    shown = [v for v in graph.vertices if v not in eliminated | graph.handed_on]
    dotted: list[tuple[Op, Op]] = []
    for segment, own in zip(replay.graph.chains, graph.chains):
        if own.cell[0] not in eliminated:
            more, gaps = _with_cells(replay, links, segment)
            shown, dotted = shown + more, dotted + gaps

    def unit(v: Op) -> Unit:
        if v.name.endswith("…"):
            own = (x for x in unit_of.values() if any(u.name == v.name[:-1] for u in x))
            first = next(own, unit_of.get(v._replace(name=v.name[:-1]), (v,)))[0]
            return (first._replace(name=first.name.removesuffix("…") + "…"),)
        return unit_of.get(v, (v,))

    present = {
        unit(v): replay.frequencies.get(v, graph.bare(v) if v in graph.vertices else omega)
        for v in shown
    }
    pairs = {(unit(u), unit(v)): (u, v) for u, v in links if {unit(u), unit(v)} <= present.keys()}
    values = {
        (a, b): links[pair] if members else coupling_between(a, b, links)
        for (a, b), pair in pairs.items()
    }
    dots = list(dict.fromkeys((unit(u), unit(v)) for u, v in dotted))
    return Stage(len(eliminated), present, {pair: x for pair, x in values.items() if x != 0}, dots)
