"""The stages before the result, as users hold them: the equations and the flow graph."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import sympy as sp

from .algebra import printing
from .algebra.coefficients import omega
from .algebra.polynomial import Op
from .algebra.spinors import as_list
from .aliases import ExprLike, OperatorLike, Operators
from .console import printable
from .errors import listing
from .files import PathLike
from .holding import PicklesWithoutCaches
from .model.exact_values import exact_value
from .model.model import Model, any_system_of
from .observables.formulas import effective
from .render import latex
from .render.pictures.picture import Picture, Positions, Style, drawn
from .render.pictures.scene import Scene
from .symbolic.elimination import Combination, Elimination, Step, adjoint, sources
from .symbolic.formula import Reading
from .symbolic.graph import Graph
from .symbolic.open_sums.runs import flow, whole_rows
from .symbolic.reduction import Reduction

#: A notebook shows this many equations, and draws a graph of this many vertices unasked.
_MOST_SHOWN, _MOST_DRAWN = 16, 60


@dataclass(frozen=True, eq=False, repr=False)
class Equations(PicklesWithoutCaches):
    """The closed equations of motion: `matrix` × (the ⟨⟨A; a†⟩⟩ of all `operators`) = `source`."""

    _graph: Graph
    _b: Combination

    @property
    def operators(self) -> tuple[sp.Expr, ...]:
        """The operators A that the commutators reach, in the order of the rows."""
        return tuple(v.as_sympy() for v in self._vertices)

    @cached_property
    def _vertices(self) -> list[Op]:
        return whole_rows(self._graph)[0]

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The transport matrix T. A lead's vertex has 1/g(ω) on the diagonal in place of ω."""
        Reduction(self._graph).require_finite()
        index = {v: k for k, v in enumerate(self._graph.vertices)}
        entries = {(index[u], index[v]): -x for (u, v), x in self._graph.links.items()}
        for v, k in index.items():
            entries[k, k] = self._graph.bare(v) + entries.get((k, k), 0)
        return sp.ImmutableSparseMatrix(len(index), len(index), entries)

    @property
    def source(self) -> sp.Matrix:
        """The column of the anticommutators {A, a†}."""
        source = sources(self._b)
        return sp.ImmutableMatrix([source.get(v, 0) for v in self._vertices])

    def __len__(self) -> int:
        return len(self._vertices)

    def __repr__(self) -> str:
        return printable(f"Equations(for {listing(self._vertices)})")

    def _repr_latex_(self) -> str:
        text = latex.for_notebook(
            latex.equation_rows(self._graph, self._b, sources(self._b), _MOST_SHOWN)
        )
        if len(self) <= _MOST_SHOWN and not self._graph.chains:
            text += rf"$$\mathcal{{T}} = {printing.latex(self.matrix)}$$"
        return text


@dataclass(frozen=True, eq=False, repr=False)
class FlowGraph(PicklesWithoutCaches):
    """Vertices with energies and links with couplings, after the eliminations in `steps`."""

    _model: Model
    _reduction: Reduction

    @property
    def steps(self) -> tuple[Step, ...]:
        """Each eliminated `vertex` with its `neighbours`."""
        return self._reduction.steps

    @property
    def vertices(self) -> tuple[sp.Expr, ...]:
        """The operators that remain."""
        return tuple(v.as_sympy() for v in self._reduction.remaining)

    def energy(self, v: OperatorLike) -> sp.Expr:
        """ω − T[v, v]."""
        return self._reduction.link(self._reduction.find(v), self._reduction.find(v))

    def coupling(self, u: OperatorLike, v: OperatorLike) -> sp.Expr:
        """−T[u, v]."""
        u, v = self._reduction.find(u), self._reduction.find(v)
        return self._reduction.link(u, v) - (omega if u == v else 0)

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The transport matrix T of the `vertices`, with what the eliminated ones have added."""
        bare = effective.bare_matrix(self._reduction)
        return bare - self.self_energy if self.steps else bare

    @cached_property
    def self_energy(self) -> sp.Matrix:
        """What the eliminated vertices have added to the energies and couplings, cancelled."""
        return effective.self_energy(self._reduction)

    def hamiltonian(self, at: ExprLike | str = 0) -> sp.Expr:
        """The effective H of the `vertices`, with the self-energy at the frequency `at`."""
        return effective.hamiltonian(self._reduction, exact_value(at, "at", self._model.symbols))

    def eliminate(self, *vertices: OperatorLike) -> "FlowGraph":
        """The graph without these vertices, removed in the order given."""
        return FlowGraph(self._model, self._reduction.without(vertices))

    def to_networkx(self) -> nx.DiGraph:
        """Nodes such as "d1†" with `operator`, `kind` and `energy`, and edges with `coupling`."""
        graph = nx.DiGraph()
        for v in self._reduction.remaining:
            graph.add_node(
                str(v),
                operator=v.as_sympy(),
                kind=self._reduction.graph.kind(v),
                energy=self._reduction.link(v, v),
            )
        for u, v in self._reduction.replay.links:
            if u != v and {u, v} <= self._reduction.remaining.keys():
                graph.add_edge(str(u), str(v), coupling=self._reduction.link(u, v))
        return graph

    def draw(
        self,
        path: PathLike | None = None,
        *,
        positions: Positions = None,
        width: float | str | None = None,
        grey: bool = False,
    ) -> Picture:
        """The picture, also written to `path` if that is given. See `GreenFunction.draw`."""
        reading = Reading(Elimination(self._reduction.graph, self.steps, (), ()))
        style = Style.checked(self._reduction.graph.system, positions, width, grey=grey)
        return drawn(Scene(reading, len(reading.moves)), [len(reading.moves)], style, path)

    def __repr__(self) -> str:
        return printable(f"FlowGraph(vertices: {listing(self._reduction.remaining)})")

    def _repr_png_(self) -> bytes | None:
        return (
            self.draw()._repr_png_() if len(self._reduction.graph.vertices) <= _MOST_DRAWN else None
        )


def equations(model: Model, a: OperatorLike) -> Equations:
    """The equations of motion for ⟨⟨·; a†⟩⟩, closed over the operators that are reached."""
    start = any_system_of(model).linear(a)
    return Equations(flow(any_system_of(model), start), adjoint(start))


def flow_graph(model: Model, a: OperatorLike) -> FlowGraph:
    """The flow graph of `equations(model, a)`."""
    start = any_system_of(model).linear(a)
    return FlowGraph(model, Reduction(flow(any_system_of(model), start), (), start))


def reduce_to(model: Model | FlowGraph, vertices: Operators) -> FlowGraph:
    """The flow graph with everything but `vertices` eliminated: effective energies and couplings.

    >>> import gaussgraph as gg
    >>> reduce_to(gg.models.dot_majorana(), ["d", "gamma"]).energy("d")
    -I*Gamma + epsilon
    """
    listed = as_list(vertices)
    if isinstance(model, FlowGraph):
        model, reduction = inside_of(model)
    else:
        system = any_system_of(model)
        reduction = Reduction(flow(system, map(system.vertex, listed)))
    return FlowGraph(model, reduction.keeping(listed))


def inside_of(graph: FlowGraph) -> tuple[Model, Reduction]:
    """The way from a user's flow graph to its inside."""
    return graph._model, graph._reduction  # noqa: SLF001
