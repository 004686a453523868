"""The stages before the result, as users hold them: the equations and the flow graph."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import sympy as sp

from .algebra import printing
from .algebra.coefficients import omega
from .algebra.names import product_name
from .algebra.polynomial import Monomial, Op
from .algebra.spinors import as_list
from .aliases import ExprLike, OperatorLike, Operators
from .console import printable
from .errors import ParameterError, listing
from .files import PathLike
from .holding import PicklesWithoutCaches
from .model.exact_values import exact_value
from .model.interactions.means import Means, with_numbers
from .model.model import Model, any_system_of, system_of
from .model.system import System
from .observables.formulas import effective
from .render import latex
from .render.pictures.picture import Picture, Positions, Style, drawn
from .render.pictures.scene import Scene
from .symbolic.continued_fraction import ContinuedFraction
from .symbolic.elimination import Combination, Elimination, Step, adjoint, sources
from .symbolic.graph import Graph
from .symbolic.hierarchy import Equation, hierarchy
from .symbolic.open_sums.segments import flow, whole_rows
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


class _Hierarchy(Equations):
    """Of an interacting model. `matrix` has fewer rows than columns, and `source` holds means."""

    def __init__(self, system: System, start: Combination, depth: int) -> None:
        vars(self).update(
            _b=adjoint(start),
            _rows=hierarchy(system, start, depth),
            _means=Means.of(system.hamiltonian, {}),
        )

    _rows: list[Equation]
    _means: Means

    @property
    def _columns(self) -> list[Monomial]:
        reached = (m for row in self._rows for m in row.couplings)
        return list(dict.fromkeys([*(row.operator for row in self._rows), *reached]))

    @property
    def operators(self) -> tuple[sp.Expr, ...]:
        def product(counted: list[Op], rest: Monomial, sign: sp.Expr) -> sp.Expr:
            return sp.Mul(
                *(op.as_sympy() for op in (*(x for n in counted for x in (n.dagger, n)), *rest))
            )

        return tuple(product(*with_numbers(m)) for m in self._columns)

    @cached_property
    def matrix(self) -> sp.Matrix:
        columns = self._columns
        return sp.ImmutableMatrix(
            [
                [row.bare * int(m == row.operator) - row.couplings.get(m, 0) for m in columns]
                for row in self._rows
            ]
        )

    @property
    def source(self) -> sp.Matrix:
        return sp.ImmutableMatrix([row.source for row in self._rows])

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        def function(monomial: Monomial) -> sp.Symbol:
            return sp.Symbol(
                product_name(self._means.words(monomial)[0], "⟨⟩").join("⟨⟩"), commutative=False
            )

        lines = [
            f"{printing.text((bare - x.get(own, 0)) * function(own))} = "
            + printing.text(source + sum(c * function(m) for m, c in x.items() if m != own))
            for own, bare, source, x in self._rows[:_MOST_SHOWN]
        ]
        return printable(
            "\n".join(lines + [f"… {len(self) - _MOST_SHOWN} more"] * (len(self) > _MOST_SHOWN))
        )

    def _repr_latex_(self) -> str:
        return latex.for_notebook(
            latex.hierarchy_rows(self._rows, self._means, self._b, _MOST_SHOWN)
        )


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
        continued_fraction = ContinuedFraction(
            Elimination(self._reduction.graph, self.steps, (), ())
        )
        style = Style.checked(self._reduction.graph.system, positions, width, grey=grey)
        return drawn(
            Scene(continued_fraction, len(continued_fraction.moves)),
            [len(continued_fraction.moves)],
            style,
            path,
        )

    def __repr__(self) -> str:
        return printable(f"FlowGraph(vertices: {listing(self._reduction.remaining)})")

    def _repr_png_(self) -> bytes | None:
        return (
            self.draw()._repr_png_() if len(self._reduction.graph.vertices) <= _MOST_DRAWN else None
        )


def equations(model: Model, a: OperatorLike, depth: int | None = None) -> Equations:
    """The equations of motion for ⟨⟨·; a†⟩⟩, closed over the operators that are reached.

    With interactions they never close, and end after `depth` commutators, by default 2. The
    `operators` then include composite ones, of which the last have no equation.
    """
    start = any_system_of(model).linear(a)
    if depth is not None and (not hasattr(depth, "__index__") or depth < 1):
        raise ParameterError(f"depth must be a whole number, 1 or more, not {depth!r}.")
    if depth or any(len(monomial) > 2 for monomial in any_system_of(model).hamiltonian.terms):
        return _Hierarchy(system_of(model), start, depth or 2)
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
