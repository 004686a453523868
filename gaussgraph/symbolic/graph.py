"""The flow graph of a model's equations of motion, ω⟨⟨A; B⟩⟩ = {A, B} + ⟨⟨[A, H]; B⟩⟩."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from operator import itemgetter
from typing import TypeAlias

import networkx as nx
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.polynomial import CREATION, MAJORANA, Op, commutator
from ..model.system import System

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
    couplings: Links
    segments: tuple[BulkSegment, ...] = ()
    levels: Mapping[Op, int] = field(default_factory=dict)

    @cached_property
    def links(self) -> Links:
        """For formulas. Numeric code takes the `couplings`, and each lead's block as a matrix."""
        if not (inner := self.inner_pairs()):
            return self.couplings
        links, rank = dict(self.couplings), {v: k for k, v in enumerate(self.vertices)}
        for pair in inner:
            links[pair] = links.get(pair, 0) - self.system.lead_block[pair]
        return {p: links[p] for p in sorted(links, key=lambda p: (rank[p[0]], _in_a_row(p[1])))}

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
        present = set(self.vertices)
        blocks = (block.vertices for block in self.system.blocks)
        return [block for block in blocks if len(block) > 1 and block[0] in present]

    def condition(self) -> sp.Basic:
        """The sizes for which no segment has a negative length. Each size is 1 or more."""
        bounds = []
        for length in (x.length for x in self.segments if not x.length.is_infinite):
            number, rest = length.as_coeff_Add()
            factor, rest = rest.as_coeff_Mul()
            if length.xreplace(dict.fromkeys(length.free_symbols, sp.S.One)) < 0:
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

    def pattern(self) -> nx.Graph:
        """Which vertices are linked, in either direction."""
        graph = nx.Graph()
        graph.add_nodes_from(self.vertices)
        graph.add_edges_from(pair for pair in self.couplings if pair[0] != pair[1])
        graph.add_edges_from(self.inner_pairs())
        graph.add_edges_from(pair for segment in self.segments for pair in segment.joints())
        return graph

    def restricted_to(self, vertices: set[Op]) -> "Graph":
        if len(vertices) == len(self.vertices):
            return self
        couplings = {pair: value for pair, value in self.couplings.items() if pair[0] in vertices}
        kept = tuple(v for v in self.vertices if v in vertices)
        segments = tuple(segment for segment in self.segments if segment.cell[0] in vertices)
        return replace(self, vertices=kept, couplings=couplings, segments=segments)


def close(
    system: System, start: Iterable[Op], extra: Mapping[tuple[Op, Op], sp.Expr] = {}
) -> Graph:
    """Follow the commutators from `start` until no new operator appears.

    `extra` is added to the links; it is how a self-energy enters.
    """
    system.require_quadratic()
    additions: dict[Op, list[tuple[Op, sp.Expr]]] = {}
    for (u, v), value in extra.items():
        additions.setdefault(u, []).append((v, value))

    reached = dict.fromkeys(start)
    waiting = deque(reached)
    couplings: Links = {}
    while waiting:
        u = waiting.popleft()
        row = {m[0]: c for m, c in commutator(u, system.terms_with.get(u.name, ())).terms.items()}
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
