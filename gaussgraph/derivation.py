"""The stages before the result, as users hold them: the equations and the flow graph."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import sympy as sp

from .algebra.coefficients import omega
from .algebra.polynomial import Op, Polynomial
from .errors import ModelError, ParameterError, listing
from .files import PathLike
from .model.model import Model, require_model
from .render import dot, latex, scene
from .symbolic.elimination import Combination, Step, plan, sources
from .symbolic.formula import Definition, Replay, needed, nested
from .symbolic.graph import Graph, close

_MOST_SHOWN = 16


def adjoint(a: Combination) -> Combination:
    terms = Polynomial({(op,): c for op, c in a.items()}).dagger().terms
    return {monomial[0]: c for monomial, c in terms.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Equations:
    """The closed equations of motion: `matrix` × (the ⟨⟨A; a†⟩⟩ of all `operators`) = `source`."""

    _graph: Graph
    _b: Combination

    @property
    def operators(self) -> tuple[sp.Expr, ...]:
        """The operators A that the commutators reach, in the order of the rows."""
        return tuple(v.as_sympy() for v in self._graph.vertices)

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The transport matrix T. A lead's vertex has 1/g(ω) on the diagonal in place of ω."""
        index = {v: k for k, v in enumerate(self._graph.vertices)}
        entries = {(index[u], index[v]): -x for (u, v), x in self._graph.links.items()}
        for v, k in index.items():
            entries[k, k] = self._graph.bare(v) + entries.get((k, k), 0)
        return sp.ImmutableSparseMatrix(len(index), len(index), entries)

    @property
    def source(self) -> sp.Matrix:
        """The column of the anticommutators {A, a†}."""
        source = sources(self._b)
        return sp.ImmutableMatrix([source.get(v, 0) for v in self._graph.vertices])

    def __len__(self) -> int:
        return len(self._graph.vertices)

    def __repr__(self) -> str:
        return f"Equations(for {listing(self._graph.vertices)})"

    def _repr_latex_(self) -> str:
        text = latex.for_notebook(
            latex.equation_rows(self._graph, self._b, sources(self._b), _MOST_SHOWN)
        )
        if len(self) <= _MOST_SHOWN:
            text += rf"$$\mathcal{{T}} = {latex.matrix(self.matrix)}$$"
        return text


def picture(
    graph: Graph,
    steps: tuple[Step, ...],
    stages: list[int],
    path: PathLike | None,
    marked: bool,
    columns: int | None = None,
) -> dot.Picture:
    if columns is not None and (not isinstance(columns, int) or columns < 1):
        raise ParameterError(f"columns must be a whole number, 1 or more, not {columns!r}.")
    drawn = dot.Picture(dot.to_dot(scene.panels(graph, steps, stages, marked), marked, columns))
    if path is not None:
        drawn.save(path)
    return drawn


@dataclass(frozen=True, eq=False, repr=False)
class FlowGraph:
    """Vertices with energies and links with couplings, after the eliminations in `steps`."""

    _graph: Graph
    steps: tuple[Step, ...] = ()
    _start: Combination | None = None

    @cached_property
    def _remaining(self) -> dict[Op, None]:
        gone = {step.vertex for step in self.steps}
        return dict.fromkeys(v for v in self._graph.vertices if v not in gone)

    @cached_property
    def _replay(self) -> Replay:
        replay = Replay(self._graph)
        for step in self.steps:
            replay.run(step)
        return replay

    def _find(self, x: Any) -> Op:
        v = self._graph.model._vertex(x)
        if v not in self._remaining:
            raise ModelError(
                f"{v} is not a vertex of this graph, which has {listing(self._remaining)}."
            )
        return v

    def _link(self, u: Op, v: Op) -> sp.Expr:
        value = self._replay.links.get((u, v), sp.S.Zero)
        if u == v:
            value += omega - self._graph.bare(v)
        if not self.steps:
            return value
        return nested(needed([*self._replay.definitions, Definition(sp.Dummy(), value)]))

    @property
    def vertices(self) -> tuple[sp.Expr, ...]:
        """The operators that remain."""
        return tuple(v.as_sympy() for v in self._remaining)

    def energy(self, v: Any) -> sp.Expr:
        """ω − T[v, v]."""
        return self._link(self._find(v), self._find(v))

    def coupling(self, u: Any, v: Any) -> sp.Expr:
        """−T[u, v]."""
        u, v = self._find(u), self._find(v)
        return self._link(u, v) - (omega if u == v else 0)

    def eliminate(self, *vertices: Any) -> "FlowGraph":
        """The graph without these vertices, removed in the order given."""
        first = self._order(vertices)
        return FlowGraph(self._graph, plan(self._graph, (), first=first)[: len(first)], self._start)

    def _order(self, vertices: Iterable[Any]) -> list[Op]:
        """The steps so far, continued by these vertices."""
        order = dict.fromkeys(step.vertex for step in self.steps)
        for v in map(self._find, vertices):
            if v in order:
                raise ModelError(f"The order has {v} twice. A vertex can be eliminated once.")
            order[v] = None
        return list(order)

    def to_networkx(self) -> nx.DiGraph:
        """Nodes such as "d1†" with `operator`, `kind` and `energy`, and edges with `coupling`."""
        graph = nx.DiGraph()
        for v in self._remaining:
            graph.add_node(
                str(v), operator=v.as_sympy(), kind=self._graph.kind(v), energy=self._link(v, v)
            )
        for u, v in self._replay.links:
            if u != v:
                graph.add_edge(str(u), str(v), coupling=self._link(u, v))
        return graph

    def draw(self, path: PathLike | None = None) -> dot.Picture:
        """The picture, also written to `path` (.png, .svg, .pdf or .dot) if that is given."""
        return picture(self._graph, self.steps, [len(self.steps)], path, marked=False)

    def __repr__(self) -> str:
        return f"FlowGraph(vertices: {listing(self._remaining)})"

    def _repr_png_(self) -> bytes | None:
        return self.draw()._repr_png_() if len(self._graph.vertices) <= 60 else None


def equations(model: Model, a: Any) -> Equations:
    """The equations of motion for ⟨⟨·; a†⟩⟩, closed over the operators that are reached."""
    start = require_model(model)._linear(a)
    return Equations(close(model, start), adjoint(start))


def flow_graph(model: Model, a: Any) -> FlowGraph:
    """The flow graph of `equations(model, a)`."""
    start = require_model(model)._linear(a)
    return FlowGraph(close(model, start), (), start)


def reduce_to(model: Model | FlowGraph, vertices: Sequence[Any]) -> FlowGraph:
    """The flow graph with everything but `vertices` eliminated: effective energies and couplings.

    >>> import gaussgraph as gg
    >>> reduce_to(gg.models.dot_majorana(), ["d", "gamma"]).energy("d")
    -I*Gamma + epsilon
    """
    vertices = vertices if isinstance(vertices, list | tuple) else [vertices]
    if not isinstance(model, FlowGraph):
        model = FlowGraph(close(model, map(require_model(model)._vertex, vertices)))
    kept = set(map(model._find, vertices))
    steps = plan(model._graph, kept, first=model._order(()))
    return FlowGraph(model._graph, steps[: len(steps) - len(kept)], model._start)
