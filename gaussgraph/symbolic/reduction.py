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
from .continued_fraction import begin, make, moves
from .definitions import Definition, guarded, needed, nested
from .elimination import Combination, Step, plan
from .graph import Graph
from .replay import Replay


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(PicklesWithoutCaches):
    """`graph` after `steps`. It was closed from the operator `start`, if that is given.

    With `spans_chains`, the graph holds only the cells of its chains that are written out. The
    others count as eliminated, and only closed forms know what they add.
    """

    graph: Graph
    steps: tuple[Step, ...] = ()
    start: Combination | None = None
    spans_chains: bool = False

    @cached_property
    def remaining(self) -> dict[Op, None]:
        eliminated = {step.vertex for step in self.steps} | self.graph.handed_on
        return dict.fromkeys(v for v in self.graph.vertices if v not in eliminated)

    @cached_property
    def replay(self) -> Replay:
        made = moves(self.graph, self.steps, self.graph.lead_blocks())
        replay = begin(self.graph, made)
        for move in made:
            make(replay, move)
        return replay

    def require_finite(self, baths_too: bool = False) -> None:
        """A discrete bath has a row in a matrix for its generic level, but a chain has none."""
        for segment in self.graph.segments if baths_too else self.graph.chains:
            if segment.cell[0] in self.remaining:
                raise ModelError(
                    f"The sum over {segment.cell[0]} has an open length. Eliminate it with "
                    "gg.reduce_to, or give N a number."
                )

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
            value += omega - self.replay.frequencies.get(v, self.graph.bare(v))
        if not self.steps:
            return value
        definitions = needed([*self.replay.definitions, Definition(sp.Dummy(), value)])
        return guarded(nested(definitions), self.graph.condition())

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
        steps = plan(self.graph, (), first=first)[: len(first)]
        return self._after(steps, {step.vertex for step in steps} == set(first))

    def keeping(self, vertices: Iterable[OperatorLike]) -> "Reduction":
        kept = set(map(self.find, vertices))
        steps = plan(self.graph, kept, first=self.order(()))
        count = len(steps) - len(kept)
        return self._after(steps[:count], kept == {step.vertex for step in steps[count:]})

    def _after(self, steps: tuple[Step, ...], as_asked: bool) -> "Reduction":
        eliminated = {step.vertex for step in steps}
        split = any(
            0 < len(eliminated.intersection(x.cell)) < len(x.cell) for x in self.graph.segments
        )
        if split or not as_asked:
            cells = listing(v for segment in self.graph.segments for v in segment.cell)
            raise ModelError(
                f"The cells {cells} of an open sum are eliminated first and together, after all "
                "that lies at their far end. For another order, give N a number."
            )
        return replace(self, steps=steps)
