"""The flow graph of a model's equations of motion, ω⟨⟨A; B⟩⟩ = {A, B} + ⟨⟨[A, H]; B⟩⟩."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import networkx as nx
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.polynomial import CREATION, MAJORANA, Op, commutator
from ..model.system import System

Links = dict[tuple[Op, Op], sp.Expr]


@dataclass(frozen=True)
class Graph:
    """Vertices in the order in which they were reached, and the links between them.

    The transport matrix is T[u, v] = δ_uv bare(u) − links[u, v]. So `links[u, v]` is the coupling,
    and `links[v, v]` the energy of a vertex that is not a lead's.
    """

    system: System
    vertices: tuple[Op, ...]
    links: Links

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
        return graph

    def restricted_to(self, vertices: set[Op]) -> "Graph":
        if len(vertices) == len(self.vertices):
            return self
        links = {pair: value for pair, value in self.links.items() if pair[0] in vertices}
        return Graph(self.system, tuple(v for v in self.vertices if v in vertices), links)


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
