"""The flow graph of a model's equations of motion, ω⟨⟨A; B⟩⟩ = {A, B} + ⟨⟨[A, H]; B⟩⟩."""

from collections import UserDict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np
import scipy.sparse
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.polynomial import CREATION, MAJORANA, Op, commutator
from ..holding import PicklesWithoutCaches, cached_on_owner
from ..model.numeric_hamiltonian import NumericHamiltonian
from ..model.system import System

if TYPE_CHECKING:
    import networkx as nx

Links = dict[tuple[Op, Op], sp.Expr]


#: Discrete baths are eliminated before all else.
BATH_LEVEL = -2
#: In a formula with blocks, the leads come next.
LEAD_LEVEL = -1
Layers: TypeAlias = tuple[tuple[Op, ...], ...]


@dataclass(frozen=True)
class BulkSegment:
    """The cells of an open sum, eliminated one by one as `index` steps from `first` to `last`.

    `layers` has the vertices of the generic cell, and then those of each cell ahead that it is
    linked to. A discrete bath has none ahead. The self-energy of the eliminated cells is on all
    layers but the last. It starts on the vertices `entry`, unless those lie at infinity, and ends
    on `exit`.
    """

    index: sp.Symbol
    first: sp.Expr
    last: sp.Expr
    step: int
    layers: Layers
    entry: Layers
    exit: Layers

    @property
    def cell(self) -> tuple[Op, ...]:
        return self.layers[0]

    @property
    def is_bath(self) -> bool:
        """Whether the cells are not linked to each other, as the levels of a discrete bath."""
        return len(self.layers) == 1

    @property
    def length(self) -> sp.Expr:
        return (self.last - self.first) * self.step + 1

    def to_cell(self, layers: Layers) -> dict[Op, Op]:
        """Each of these vertices with the one at its place in the segment's own layers."""
        return {u: v for pair in zip(layers, self.layers) for u, v in zip(*pair)}

    def joints(self, with_exit: bool = True) -> list[tuple[Op, Op]]:
        """The pairs of vertices that are one for some value of the index."""
        ends = (self.entry, self.layers[1:], self.exit if with_exit else ())
        return [pair for layers in ends for pair in self.to_cell(layers).items()]

    def with_vertices(self, change: Callable[[tuple[Op, ...]], tuple[Op, ...]]) -> "BulkSegment":
        layers, entry, exit_ = (tuple(map(change, x)) for x in (self.layers, self.entry, self.exit))
        return replace(self, layers=layers, entry=entry, exit=exit_)


class CouplingTable(NamedTuple):
    """A graph's couplings as arrays, with the vertices by their places.

    That from u[k] to v[k] is `[*numbers, *expressions][entry[k]]`.
    """

    u: np.ndarray
    v: np.ndarray
    entry: np.ndarray
    numbers: np.ndarray
    expressions: list[sp.Expr]


class Adjacency(NamedTuple):
    """The vertex at the place k is linked to `others[start[k] : start[k + 1]]`, which ascend."""

    start: np.ndarray
    others: np.ndarray

    @staticmethod
    def of(
        u: np.ndarray, v: np.ndarray, cliques: Iterable[Sequence[Op]], place: Mapping[Op, int]
    ) -> "Adjacency":
        """From the links between u and v, in either direction, and all within the `cliques`."""
        size, members = len(place), [np.array([place[x] for x in own]) for own in cliques]
        u = np.concatenate([u, v, *(np.repeat(x, len(x)) for x in members)], dtype=np.int64)
        v = np.concatenate([v, u[: len(v)], *(np.tile(x, len(x)) for x in members)])
        keys = np.sort((u * size + v)[u != v])
        u, v = np.divmod(np.append(keys[:1], keys[1:][keys[1:] != keys[:-1]]), size)
        return Adjacency(np.searchsorted(u, np.arange(size + 1)), v)

    def reached(self, first: Iterable[int]) -> list[int]:
        """These vertices, and then all that a walk from them reaches, breadth first."""
        start, others, reached = self.start.tolist(), self.others.tolist(), list(first)
        seen = set(reached)
        for u in reached:
            if len(seen) == len(start) - 1:
                break
            for v in others[start[u] : start[u + 1]]:
                if v not in seen:
                    seen.add(v)
                    reached.append(v)
        return reached


class _NumericCouplings(PicklesWithoutCaches, UserDict[tuple[Op, Op], sp.Expr]):
    """Those among some vertices of a model of plain numbers. Only formulas need them in sympy."""

    def __init__(self, system: System, vertices: Sequence[Op]) -> None:
        self.system, self.vertices = system, vertices

    @cached_property
    def data(self) -> Links:  # type: ignore[override]
        rows = {u: _equation(self.system, u) for u in self.vertices}
        return {(u, v): row[v] for u, row in rows.items() for v in sorted(row, key=_in_a_row)}

    def table(self) -> CouplingTable:
        place, matrix = _numeric_equations(self.system)
        kept = np.array([place[v] for v in self.vertices], int)
        part = matrix[kept][:, kept].tocoo()
        numbers, entry = np.unique(part.data, return_inverse=True)
        return CouplingTable(part.row.astype(int), part.col.astype(int), entry, numbers, [])


@dataclass(frozen=True)
class Graph:
    """Vertices in the order in which they were reached, and the links between them.

    The transport matrix is T[u, v] = δ_uv bare(u) − links[u, v]. So `links[u, v]` is the coupling,
    and `links[v, v]` the energy of a vertex that is not a lead's. `couplings` has the links that H
    gives. The others lie within a block of a lead, and come from its g⁻¹.

    With `segments`, a vertex is eliminated before those of a higher level.
    """

    system: System
    vertices: tuple[Op, ...]
    couplings: Mapping[tuple[Op, Op], sp.Expr]
    segments: tuple[BulkSegment, ...] = ()
    levels: Mapping[Op, int] = field(default_factory=dict)

    @cached_property
    def links(self) -> Links:
        """For formulas. Numeric code takes the `couplings`, and each lead's block as a matrix."""
        if not (inner := self.inner_pairs()):
            return dict(self.couplings)
        links, rank = dict(self.couplings), self.rank
        for pair in inner:
            links[pair] = links.get(pair, 0) - self.system.lead_block[pair]
        return {p: links[p] for p in sorted(links, key=lambda p: (rank[p[0]], _in_a_row(p[1])))}

    @cached_property
    def rank(self) -> dict[Op, int]:
        """The place of each vertex."""
        return dict(zip(self.vertices, range(len(self.vertices))))

    @cached_property
    def table(self) -> CouplingTable:
        """The `couplings` for numeric code."""
        if isinstance(self.couplings, _NumericCouplings):
            return self.couplings.table()
        # Sympy hashes a float slowly, and a lattice has the same few many times.
        rank, index = self.rank, dict[sp.Expr, int]()
        objects = {id(x): x for x in self.couplings.values()}
        entry = {key: index.setdefault(x, len(index)) for key, x in objects.items()}
        rows = [(rank[u], rank[v], entry[id(x)]) for (u, v), x in self.couplings.items()]
        u, v, entries = np.array(rows, int).reshape(-1, 3).T
        return CouplingTable(u, v, entries, np.zeros(0, complex), list(index))

    @cached_property
    def adjacency(self) -> Adjacency:
        return Adjacency.of(self.table.u, self.table.v, self.lead_blocks(), self.rank)

    def joining(self, starts: set[Op], ends: set[Op]) -> "Graph":
        """The connected parts that hold a vertex of each set."""
        rank, linked = self.rank, self.adjacency
        if joints := [x for one in self.segments for x in one.joints() if rank.keys() >= set(x)]:
            linked = Adjacency.of(self.table.u, self.table.v, self.lead_blocks() + joints, rank)
        kept = set(linked.reached(rank[v] for v in starts if v in rank))
        kept.intersection_update(linked.reached(rank[v] for v in ends if v in rank))
        return self.restricted_to({self.vertices[k] for k in kept})

    def inner_pairs(self) -> list[tuple[Op, Op]]:
        """The links within the blocks of the leads."""
        return [pair for block in self.lead_blocks() for pair in permutations(block, 2)]

    @property
    def handed_on(self) -> set[Op]:
        """The vertices that no step removes, since they only stand for a segment's cells."""
        return {v for x in self.segments for layer in (*x.entry, *x.layers[1:]) for v in layer}

    @property
    def chains(self) -> list[BulkSegment]:
        return [segment for segment in self.segments if not segment.is_bath]

    def lead_blocks(self) -> list[tuple[Op, ...]]:
        """The vertices of a lead that its g joins, as those of a superconductor."""
        blocks = (block.vertices for block in self.system.blocks)
        return [block for block in blocks if len(block) > 1 and block[0] in self.rank]

    def condition(self) -> sp.Basic:
        """The sizes for which no segment has a negative length. Each size is 1 or more."""
        bounds = []
        for length in (x.length for x in self.segments if not x.length.is_infinite):
            number, rest = length.as_coeff_Add()
            factor, rest = rest.as_coeff_Mul()
            is_a_difference = any(length.diff(s).is_negative for s in length.free_symbols)
            if is_a_difference or length.xreplace(dict.fromkeys(length.free_symbols, sp.S.One)) < 0:
                bounds.append((rest, sp.ceiling(-number / factor)))
        strictest = dict(sorted(bounds, key=itemgetter(1)))
        return sp.And(*(sp.Ge(x, least) for x, least in strictest.items()))

    def is_lead(self, v: Op) -> bool:
        return v.name in self.system.lead_of

    def bare(self, v: Op) -> sp.Expr:
        """ω, or g⁻¹(ω) for a lead's vertex."""
        return self.system.lead_block[v, v] if self.is_lead(v) else omega

    def kind(self, v: Op) -> str:
        if self.is_lead(v):
            return "lead"
        return {CREATION: "hole", MAJORANA: "majorana"}.get(v.kind, "particle")

    def pattern(self) -> "nx.Graph":
        """Which vertices are linked, in either direction."""
        import networkx as nx  # slow to load

        graph = nx.Graph()
        graph.add_nodes_from(self.vertices)
        graph.add_edges_from(pair for pair in self.couplings if pair[0] != pair[1])
        graph.add_edges_from(self.inner_pairs())
        graph.add_edges_from(pair for segment in self.segments for pair in segment.joints())
        return graph

    def restricted_to(self, vertices: set[Op]) -> "Graph":
        if len(vertices) == len(self.vertices):
            return self
        kept = tuple(v for v in self.vertices if v in vertices)
        couplings = (
            _NumericCouplings(self.system, kept)
            if isinstance(self.couplings, _NumericCouplings)
            else {pair: value for pair, value in self.couplings.items() if pair[0] in vertices}
        )
        segments = tuple(segment for segment in self.segments if segment.cell[0] in vertices)
        return replace(self, vertices=kept, couplings=couplings, segments=segments)


def _equation(system: System, u: Op) -> dict[Op, sp.Expr]:
    """[u, H]."""
    return {m[0]: c for m, c in commutator(u, system.terms_with.get(u.name, ())).terms.items()}


@cached_on_owner(1)
def _numeric_equations(system: System) -> tuple[dict[Op, int], scipy.sparse.csr_array]:
    """All vertices of a model of plain numbers, in the order of `_in_a_row`, and all [u, H]."""
    hamiltonian = cast(NumericHamiltonian, system.hamiltonian)
    modes = [system.modes[name] for name in sorted(system.modes)]
    place = {v: k for k, v in enumerate(v for c in modes for v in (c, c.dagger))}
    particles = np.array([place[c] for c in hamiltonian.ops])
    places, nambu = np.append(particles, particles + 1), hamiltonian.nambu()
    entries = nambu.data, (places[nambu.row], places[nambu.col])
    return place, scipy.sparse.csr_array(entries, shape=(len(place),) * 2)


def _close_in_numbers(system: System, start: Iterable[Op]) -> Graph:
    place, matrix = _numeric_equations(system)
    blocks = (block.vertices for block in system.blocks if len(block.vertices) > 1)
    rows, columns = matrix.nonzero()
    linked = Adjacency.of(rows, columns, blocks, place)
    reached = linked.reached(place[v] for v in dict.fromkeys(start))
    vertices = tuple(map(list(place).__getitem__, reached))
    return Graph(system, vertices, _NumericCouplings(system, vertices))


def close(
    system: System, start: Iterable[Op], extra: Mapping[tuple[Op, Op], sp.Expr] = {}
) -> Graph:
    """Follow the commutators from `start` until no new operator appears.

    `extra` is added to the links; it is how a self-energy enters.
    """
    system.require_quadratic()
    if system.is_numeric and not extra:
        return _close_in_numbers(system, start)
    additions: dict[Op, list[tuple[Op, sp.Expr]]] = {}
    for (u, v), value in extra.items():
        additions.setdefault(u, []).append((v, value))

    reached = dict.fromkeys(start)
    waiting = deque(reached)
    couplings: Links = {}
    while waiting:
        u = waiting.popleft()
        row = _equation(system, u)
        for v, value in additions.get(u, ()):
            row[v] = row.get(v, 0) + value
        same_block = system.block_of[u].vertices if u in system.block_of else ()
        for v in sorted({*row, *same_block} if same_block else row, key=_in_a_row):
            if v in row:
                couplings[u, v] = row[v]
            if v not in reached:
                reached[v] = None
                waiting.append(v)
    return Graph(system, tuple(reached), couplings)


def _in_a_row(v: Op) -> tuple[bool, str, int]:
    """The order of the terms in an equation: by name, particles first, and Majoranas last."""
    return v.kind == MAJORANA, v.name, -v.kind
