"""A flow graph from which some vertices have been eliminated."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.polynomial import Op
from ..aliases import OperatorLike
from ..errors import ModelError, listing
from ..holding import PicklesWithoutCaches
from .elimination import Combination, Step, plan
from .formula import Definition, Replay, needed, nested
from .graph import Graph


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(PicklesWithoutCaches):
    """`graph` after `steps`. It was closed from the operator `start`, if that is given."""

    graph: Graph
    steps: tuple[Step, ...] = ()
    start: Combination | None = None

    @cached_property
    def remaining(self) -> dict[Op, None]:
        gone = {step.vertex for step in self.steps}
        return dict.fromkeys(v for v in self.graph.vertices if v not in gone)

    @cached_property
    def replay(self) -> Replay:
        replay = Replay(self.graph)
        for step in self.steps:
            replay.run(step)
        return replay

    def find(self, x: OperatorLike) -> Op:
        v = self.graph.system.vertex(x)
        if v not in self.remaining:
            raise ModelError(
                f"{v} is not a vertex of this graph, which has {listing(self.remaining)}."
            )
        return v

    def link(self, u: Op, v: Op) -> sp.Expr:
        """ω δ_uv − T[u, v]."""
        value = self.replay.links.get((u, v), sp.S.Zero)
        if u == v:
            value += omega - self.graph.bare(v)
        if not self.steps:
            return value
        return nested(needed([*self.replay.definitions, Definition(sp.Dummy(), value)]))

    def order(self, vertices: Iterable[OperatorLike]) -> list[Op]:
        """The steps so far, continued by these vertices."""
        order = dict.fromkeys(step.vertex for step in self.steps)
        for v in map(self.find, vertices):
            if v in order:
                raise ModelError(f"The order has {v} twice. A vertex can be eliminated once.")
            order[v] = None
        return list(order)

    def without(self, vertices: Iterable[OperatorLike]) -> "Reduction":
        first = self.order(vertices)
        return replace(self, steps=plan(self.graph, (), first=first)[: len(first)])

    def keeping(self, vertices: Iterable[OperatorLike]) -> "Reduction":
        kept = set(map(self.find, vertices))
        steps = plan(self.graph, kept, first=self.order(()))
        return replace(self, steps=steps[: len(steps) - len(kept)])
