"""A model with uniform chains as a finite graph, and the bulk that lies between its cells.

The cells that anything else touches are written out. All cells between two of those, or beyond the
last, are one `UniformCells`, which is known by the three matrices of its generic cell.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import sympy as sp

from ...algebra.polynomial import Op, Polynomial
from ...algebra.sums import Term, named_entries, span
from ...model.sums.lines import CELL, Bond
from ...model.sums.system_with_sums import SystemWithSums
from ...model.system import System
from ..graph import Graph, close
from .stretches import Stretch, origin_of, survey


class UniformCells(NamedTuple):
    """`length` cells with the equations (ω − onsite) ψ_j − forward ψ_{j+1} − backward ψ_{j−1}.

    `before` and `behind` are the vertices of the next cell on each side, if there is one.
    """

    onsite: sp.Matrix
    forward: sp.Matrix
    backward: sp.Matrix
    length: sp.Expr
    before: tuple[Op, ...]
    behind: tuple[Op, ...]

    def mirrored(self) -> "UniformCells":
        return UniformCells(
            self.onsite, self.backward, self.forward, self.length, self.behind, self.before
        )


class Skeleton(NamedTuple):
    """The `graph` has a link with the coupling 0 wherever a bulk adds a self-energy."""

    graph: Graph
    bulks: list[UniformCells]


def _vertices(stretch: Stretch, cell: sp.Expr) -> tuple[Op, ...]:
    modes = stretch.line.modes(cell)
    return tuple(dict.fromkeys([*modes, *(op.dagger for op in modes)]))


def _boundary(stretch: Stretch, touched: Iterable[sp.Expr], way: int) -> tuple[sp.Expr, bool]:
    """The cell next to the bulk, below it (`way` = −1) or above, and whether that cell exists."""
    origin = stretch.high if way > 0 else stretch.low
    if origin.is_infinite:
        return origin, False
    own, others = set[sp.Expr](), [cell for cell in touched if origin_of(cell) == origin]
    for bond in stretch.line.bonds:
        ends = bond.first, bond.last + bond.reach
        if bond in stretch.bonds and origin_of(end := ends[way > 0]) == origin:
            own.add(end)
        elif bond not in stretch.bonds and origin_of(end := ends[way < 0]) == origin:
            others.append(end)
    passes_on = any(origin_of(b.last if way > 0 else b.first) != origin for b in stretch.bonds)
    if len(own) == 1 and not others and not passes_on:
        return own.pop() + way, False
    return min([*own, *others], key=lambda cell: way * cell.as_coeff_Add()[0]), True


def _cell_matrices(system: SystemWithSums, stretch: Stretch) -> list[sp.Matrix]:
    terms = (bond.at(cell) for bond in stretch.bonds for cell in (0, 1))
    here, ahead = (_vertices(stretch, sp.Integer(cell)) for cell in (0, 1))
    links = close(
        replace(system, hamiltonian=Polynomial.collect(terms), leads={}), here + ahead
    ).links
    return [
        sp.Matrix([[named_entries(links.get((u, v), sp.S.Zero)) for v in columns] for u in rows])
        for rows, columns in ((here, here), (here, ahead), (ahead, here))
    ]


def _outside(bond: Bond, inside: Iterable[tuple[sp.Expr, sp.Expr]]) -> Iterator[Term]:
    """The terms of a bond that touch no cell strictly between the pairs of cells `inside`."""
    marks = [bond.first]
    for low, high in inside:
        marks += [low - bond.reach, high]
    for first, last in zip(marks[::2], [*marks[1::2], bond.last]):
        if not (first.is_infinite or last.is_infinite):
            yield from map(bond.at, span(first, last) or ())


def _joints(bulk: UniformCells) -> Iterator[tuple[Op, Op]]:
    """The pairs of vertices at its ends that a walk through the bulk may join."""
    import networkx as nx  # slow to load

    pattern = nx.Graph(pair for m in bulk[:3] for pair in m.todok())
    for part in nx.connected_components(pattern):
        ends = [side[k] for side in (bulk.before, bulk.behind) if side for k in sorted(part)]
        yield from itertools.product(ends, repeat=2)


def skeleton(system: SystemWithSums, start: Iterable[Op]) -> Skeleton | None:
    """What `start` reaches. None unless all sums are uniform chains with links to the next cell."""
    start = list(start)
    layout, terms = survey(system, start)
    bulks = []
    for line, touched in zip(layout.lines, layout.cells):
        if line.reach != 1 or any(bond.term[1].has(CELL) for bond in line.bonds):
            return None
        between = {}
        for stretch in (x for x in layout.stretches if x.line is line):
            sides = [_boundary(stretch, touched, way) for way in (-1, 1)]
            between[stretch] = low, high = sides[0][0], sides[1][0]
            before, behind = (_vertices(stretch, cell) if exists else () for cell, exists in sides)
            onsite, forward, backward = _cell_matrices(system, stretch)
            bulks.append(UniformCells(onsite, forward, backward, high - low - 1, before, behind))
        for bond in line.bonds:
            terms += _outside(bond, (cells for x, cells in between.items() if bond in x.bonds))
    joints = {pair: sp.S.Zero for bulk in bulks for pair in _joints(bulk)}
    closed = close(replace(system, hamiltonian=Polynomial.collect(terms)), start, joints)
    graph = Graph(system, closed.vertices, closed.couplings)
    return Skeleton(graph, [x for bulk in bulks if (x := _within(bulk, set(graph.vertices)))])


def _within(bulk: UniformCells, present: set[Op]) -> UniformCells | None:
    """The part of a bulk that is joined to these vertices, such as its particles."""
    ends = (bulk.before, bulk.behind)
    kept = sorted({k for side in ends for k, v in enumerate(side) if v in present})
    if not kept:
        return None
    before, behind = (tuple(side[k] for k in kept) if side else () for side in ends)
    onsite, forward, backward = (m.extract(kept, kept) for m in bulk[:3])
    return UniformCells(onsite, forward, backward, bulk.length, before, behind)


def is_one_plain_chain(system: System) -> bool:
    """Whether H is one chain whose sums all start in the same cell, with nothing attached."""
    layout, single = survey(cast(SystemWithSums, system), [])
    if single or system.leads or len(layout.stretches) != 1:
        return False
    return not any(_boundary(layout.stretches[0], [], way)[1] for way in (-1, 1))
