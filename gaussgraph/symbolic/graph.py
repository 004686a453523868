"""The flow graph of a model's equations of motion, ω⟨⟨A; B⟩⟩ = {A, B} + ⟨⟨[A, H]; B⟩⟩."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import TypeAlias

import networkx as nx
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.polynomial import CREATION, MAJORANA, Op, commutator
from ..model.system import System

Links = dict[tuple[Op, Op], sp.Expr]


#: Stars go before all else. Where the rest goes in blocks, the leads come next.
STAR_LEVEL, LEAD_LEVEL = -2, -1
Layers: TypeAlias = tuple[tuple[Op, ...], ...]


@dataclass(frozen=True)
class BulkSegment:
    """The cells of an open sum, which go one by one as `index` steps from `first` to `last`.

    `layers` has the vertices of the generic cell, and then those of each cell ahead that it is
    linked to; a star has none ahead. What the eliminated cells have added lives on all layers but
    the last. It starts on the vertices `entry`, unless those lie at infinity, and ends on `exit`.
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
    def is_star(self) -> bool:
        return len(self.layers) == 1

    @property
    def length(self) -> sp.Expr:
        return (self.last - self.first) * self.step + 1

    def to_cell(self, layers: Layers) -> dict[Op, Op]:
        """Each of these vertices with the one at its place in the run's own layers."""
        return {u: v for pair in zip(layers, self.layers) for u, v in zip(*pair)}

    def joints(self, with_exit: bool = True) -> list[tuple[Op, Op]]:
        """The pairs of vertices that are one for some value of the index."""
        ends = (self.entry, self.layers[1:], *[self.exit] * with_exit)
        return [pair for layers in ends for pair in self.to_cell(layers).items()]

    def with_vertices(self, change: Callable[[tuple[Op, ...]], tuple[Op, ...]]) -> "BulkSegment":
        layers, entry, exit_ = (tuple(map(change, x)) for x in (self.layers, self.entry, self.exit))
        return replace(self, layers=layers, entry=entry, exit=exit_)


@dataclass(frozen=True)
class Graph:
    """Vertices in the order in which they were reached, and the links between them.

    The transport matrix is T[u, v] = δ_uv bare(u) − links[u, v]. So `links[u, v]` is the coupling,
    and `links[v, v]` the energy of a vertex that is not a lead's.

    With `segments`, a vertex must go before those of a higher level.
    """

    system: System
    vertices: tuple[Op, ...]
    links: Links
    segments: tuple[BulkSegment, ...] = ()
    levels: Mapping[Op, int] = field(default_factory=dict)

    @property
    def couplings(self) -> Links:
        """What a `Graph` is built from."""
        return self.links

    @property
    def handed_on(self) -> set[Op]:
        """The vertices that no step removes, since they only stand for a run's own."""
        return {
            v for run in self.segments for layer in (*run.entry, *run.layers[1:]) for v in layer
        }

    @property
    def chains(self) -> list[BulkSegment]:
        return [run for run in self.segments if not run.is_star]

    def lead_blocks(self) -> list[tuple[Op, ...]]:
        """The vertices of a lead that its g joins, as those of a superconductor."""
        if not self.system.lead_green:
            return []
        parts = nx.connected_components(nx.Graph(list(self.system.lead_green)))
        present = set(self.vertices)
        in_order = dict.fromkeys(u for u, _ in self.system.lead_green if u in present)
        blocks = (tuple(v for v in in_order if v in part) for part in parts)
        return [block for block in blocks if block]

    def condition(self) -> sp.Basic:
        """Where the runs hold, given that each size is 1 or more."""
        found = []
        for length in (run.length for run in self.segments if not run.length.is_infinite):
            number, rest = length.as_coeff_Add()
            factor, rest = rest.as_coeff_Mul()
            if length.xreplace(dict.fromkeys(length.free_symbols, sp.S.One)) < 0:
                found.append((rest, sp.ceiling(-number / factor)))
        return sp.And(
            *(sp.Ge(x, least) for x, least in dict(sorted(found, key=itemgetter(1))).items())
        )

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
        graph.add_edges_from(pair for pair in self.links if pair[0] != pair[1])
        graph.add_edges_from(pair for run in self.segments for pair in run.joints())
        return graph

    def restricted_to(self, vertices: set[Op]) -> "Graph":
        if len(vertices) == len(self.vertices):
            return self
        links = {pair: value for pair, value in self.links.items() if pair[0] in vertices}
        kept = tuple(v for v in self.vertices if v in vertices)
        segments = tuple(run for run in self.segments if run.cell[0] in vertices)
        return replace(self, vertices=kept, links=links, segments=segments)


def close(
    system: System, start: Iterable[Op], extra: Mapping[tuple[Op, Op], sp.Expr] = {}
) -> Graph:
    """Follow the commutators from `start` until no new operator appears.

    `extra` is added to the links; it is how a self-energy enters.
    """
    system.require_quadratic()
    additions: dict[Op, list[tuple[Op, sp.Expr]]] = {}
    inside_leads = ((pair, -x) for pair, x in system.lead_block.items() if pair[0] != pair[1])
    for (u, v), value in (*inside_leads, *extra.items()):
        additions.setdefault(u, []).append((v, value))

    reached = dict.fromkeys(start)
    waiting = deque(reached)
    links: Links = {}
    while waiting:
        u = waiting.popleft()
        row = {m[0]: c for m, c in commutator(u, system.terms_with.get(u.name, ())).terms.items()}
        for v, value in additions.get(u, ()):
            row[v] = row.get(v, 0) + value
        for v in sorted(row, key=lambda op: (op.kind == MAJORANA, op.name, -op.kind)):
            links[u, v] = row[v]
            if v not in reached:
                reached[v] = None
                waiting.append(v)
    return Graph(system, tuple(reached), links)
