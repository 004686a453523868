"""The stages on the way to a Green's function: the equations of motion and their flow graph.

The equations ω⟨⟨A; b⟩⟩ = {A, b} + ⟨⟨[A, H]; b⟩⟩ are a linear system with the transport matrix T.
The flow graph has a vertex for each operator A, with the energy ω − T[A, A], and a link with the
coupling −T[A, B] for each other entry.
"""

from __future__ import annotations

from contextlib import suppress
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
from .errors import ModelError, ParameterError, listing
from .files import PathLike
from .holding import PicklesWithoutCaches
from .model.exact_values import exact_value
from .model.interactions.means import Means, with_numbers
from .model.model import Model, any_system_of, system_of
from .model.sums.system_with_sums import SystemWithSums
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
from .symbolic.open_sums.uniform_cells import skeleton
from .symbolic.reduction import Reduction

#: A notebook shows this many equations.
_MOST_SHOWN = 16
#: A notebook draws a graph of up to this many vertices without being asked.
_MOST_DRAWN = 60


class UserFacing(PicklesWithoutCaches):
    """`dir()`, and with it tab completion, lists the public names only."""

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if not name.startswith("_")]


@dataclass(frozen=True, eq=False, repr=False)
class Equations(UserFacing):
    """The equations of motion of a model, as a linear system::

        Σ_B matrix[A, B] ⟨⟨B; a†⟩⟩ = source[A]

    A and B run over the `operators`. Make one with `gg.equations`. A notebook shows the equations
    typeset, `sympy.latex` gives their LaTeX, and `len` counts them.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> equations = gg.equations(gg.models.dot_majorana(), "d")
    >>> equations
    Equations(for d, c, gamma, d†, c†)
    >>> len(equations)
    5
    """

    _graph: Graph
    _b: Combination

    @property
    def operators(self) -> tuple[sp.Expr, ...]:
        """The operators that the commutators with H reach, in the order of the rows.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> equations = gg.equations(gg.models.dot_majorana(), "d")
        >>> equations.operators[0]
        d
        """
        return tuple(v.as_sympy() for v in self._vertices)

    @cached_property
    def _vertices(self) -> list[Op]:
        return whole_rows(self._graph)[0]

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The transport matrix T, which is ω − H in the basis of the `operators`.

        A lead's operator has 1/g(ω) on the diagonal in place of ω. For an interacting model T has
        more columns than rows, since the last operators have no equation.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> equations = gg.equations(gg.models.dot_majorana(), "d")
        >>> equations.matrix[0, 0]
        -epsilon + omega
        """
        Reduction(self._graph).require_finite()
        index = {v: k for k, v in enumerate(self._graph.vertices)}
        entries = {(index[u], index[v]): -x for (u, v), x in self._graph.links.items()}
        for v, k in index.items():
            entries[k, k] = self._graph.bare(v) + entries.get((k, k), 0)
        return sp.ImmutableSparseMatrix(len(index), len(index), entries)

    @property
    def source(self) -> sp.Matrix:
        """The right side: the column of the anticommutators {A, a†}.

        For an interacting model it holds expectation values.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> equations = gg.equations(gg.models.dot_majorana(), "d")
        >>> list(equations.source)
        [1, 0, 0, 0, 0]
        """
        source = sources(self._b)
        return sp.ImmutableMatrix([source.get(v, 0) for v in self._vertices])

    def __len__(self) -> int:
        return len(self._vertices)

    def __repr__(self) -> str:
        return printable(f"Equations(for {listing(self._vertices)})")

    def _latex(self, printer: object) -> str:
        """What `sympy.latex` gives."""
        return self._repr_latex_().strip("$")

    def _repr_latex_(self) -> str:
        rows = latex.equation_rows(self._graph, self._b, sources(self._b), _MOST_SHOWN)
        text = printing.aligned(rows)
        if len(self) <= _MOST_SHOWN:
            with suppress(ModelError):  # A chain of open length has no matrix.
                text += rf" \\[1ex] \mathcal{{T}} = {printing.latex(self.matrix)}"
        return rf"$$\begin{{gathered}}{text}\end{{gathered}}$$"


class _Hierarchy(Equations):
    """The equations of an interacting model, which do not close."""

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
            name = product_name(self._means.words(monomial)[0], "⟨⟩")
            return sp.Symbol(f"⟨{name}⟩", commutative=False)

        lines = [
            f"{printing.text((bare - x.get(own, 0)) * function(own))} = "
            + printing.text(source + sum(c * function(m) for m, c in x.items() if m != own))
            for own, bare, source, x in self._rows[:_MOST_SHOWN]
        ]
        if len(self) > _MOST_SHOWN:
            lines.append(f"… {len(self) - _MOST_SHOWN} more")
        return printable("\n".join(lines))

    def _repr_latex_(self) -> str:
        return latex.for_notebook(
            latex.hierarchy_rows(self._rows, self._means, self._b, _MOST_SHOWN)
        )


@dataclass(frozen=True, eq=False, repr=False)
class FlowGraph(UserFacing):
    """The equations of motion as a graph, from which vertices can be eliminated one by one.

    Each vertex is an operator with an energy, and each link has a coupling. Eliminating the vertex
    n adds to the coupling of each two neighbours u and v, and for u = v to the energy::

        coupling(u, n) coupling(n, v)/(ω − energy(n))

    Make one with `gg.flow_graph` or `gg.reduce_to`. A notebook draws it.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> graph = gg.flow_graph(gg.models.dot_majorana(), "d")
    >>> graph
    FlowGraph(vertices: d, c, gamma, d†, c†)
    >>> graph.eliminate("c").energy("d")
    -I*Gamma + epsilon
    """

    _model: Model
    _reduction: Reduction

    @property
    def steps(self) -> tuple[Step, ...]:
        """The eliminations so far. Each has its `vertex`, and the `neighbours` that it had then.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.flow_graph(gg.models.dot_majorana(), "d")
        >>> graph.eliminate("c").steps
        (Step(c, neighbours: d),)
        """
        return self._reduction.steps

    @property
    def vertices(self) -> tuple[sp.Expr, ...]:
        """The operators that remain, in the order of the rows of `matrix` and `self_energy`.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.reduce_to(gg.models.dot_majorana(), ["d", "gamma"])
        >>> graph.vertices
        (d, gamma)
        """
        return tuple(v.as_sympy() for v in self._reduction.remaining)

    def energy(self, v: OperatorLike) -> sp.Expr:
        """The energy of a vertex, with what the eliminated vertices have added to it::

            ω − T[v, v]

        Parameters
        ----------
        v : operator or str
            One of the `vertices`.

        Returns
        -------
        sympy.Expr
            A continued fraction in `gg.omega`.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.reduce_to(gg.models.dot_majorana(), ["d", "gamma"])
        >>> graph.energy("d")
        -I*Gamma + epsilon
        """
        return effective.link(self._reduction, self._reduction.find(v), self._reduction.find(v))

    def coupling(self, u: OperatorLike, v: OperatorLike) -> sp.Expr:
        """The coupling of two vertices, with what the eliminated vertices have added to it::

            −T[u, v]

        Parameters
        ----------
        u, v : operator or str
            Two of the `vertices`.

        Returns
        -------
        sympy.Expr
            The coefficient of v in the equation of motion of u, or 0 if they are not linked.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.reduce_to(gg.models.dot_majorana(), ["d", "gamma"])
        >>> graph.coupling("d", "gamma")
        t
        """
        u, v = self._reduction.find(u), self._reduction.find(v)
        return effective.link(self._reduction, u, v) - (omega if u == v else 0)

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The transport matrix of the `vertices`, T = ω − H − Σ(ω).

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.reduce_to(gg.models.dot_majorana(), ["d", "gamma"])
        >>> graph.matrix[0, 0]
        I*Gamma - epsilon + omega
        """
        bare = effective.bare_matrix(self._reduction)
        return bare - self.self_energy if self.steps or self._reduction.spans_chains else bare

    @cached_property
    def self_energy(self) -> sp.Matrix:
        """The matrix Σ(ω) that the eliminated vertices have added to H, with each entry cancelled.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.reduce_to(gg.models.dot_majorana(), ["d", "gamma"])
        >>> graph.self_energy[0, 0]
        -I*Gamma
        """
        return effective.self_energy(self._reduction)

    def hamiltonian(self, at: ExprLike | str = 0) -> sp.Expr:
        """The effective Hamiltonian of the `vertices`, written in operators::

            H + Σ(at)

        Parameters
        ----------
        at : number, sympy expression or str
            The frequency at which the self-energy is taken.

        Returns
        -------
        sympy.Expr
            An operator that `gg.Model` takes, if it is Hermitian.

        Raises
        ------
        ModelError
            If an eliminated level lies at that frequency, so that Σ is infinite.

        Notes
        -----
        The quasiparticle weight 1/(1 − dΣ/dω) is left out. Where particles and holes have
        different self-energies, that of the particles is used.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> a, b = gg.fermions("a b")
        >>> model = gg.Model(10 * gg.dag(b) * b + gg.plus_hc(gg.dag(a) * b))
        >>> gg.reduce_to(model, [a]).hamiltonian()
        -Dagger(a)*a/10
        """
        return effective.hamiltonian(self._reduction, exact_value(at, "at", self._model.symbols))

    def eliminate(self, *vertices: OperatorLike) -> FlowGraph:
        """Eliminate some vertices.

        Parameters
        ----------
        *vertices : operator or str
            The vertices, in the order in which they are eliminated.

        Returns
        -------
        FlowGraph
            A new graph without them. This one is not changed.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.flow_graph(gg.models.dot_majorana(), "d")
        >>> graph.eliminate("c", "c†")
        FlowGraph(vertices: d, gamma, d†)
        """
        return FlowGraph(self._model, self._reduction.without(vertices))

    def to_networkx(self) -> nx.DiGraph:
        """Convert the graph for networkx.

        Returns
        -------
        networkx.DiGraph
            Its nodes are names such as "d†", with the attributes `operator`, `kind` and `energy`.
            Its edges have the attribute `coupling`.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.flow_graph(gg.models.dot_majorana(), "d")
        >>> graph.to_networkx().nodes["d†"]["kind"]
        'hole'
        """
        graph = nx.DiGraph()
        for v in self._reduction.remaining:
            graph.add_node(
                str(v),
                operator=v.as_sympy(),
                kind=self._reduction.graph.kind(v),
                energy=effective.link(self._reduction, v, v),
            )
        for u, v in self._reduction.replay.links:
            if u != v and {u, v} <= self._reduction.remaining.keys():
                graph.add_edge(str(u), str(v), coupling=effective.link(self._reduction, u, v))
        return graph

    def draw(
        self,
        path: PathLike | None = None,
        *,
        positions: Positions = None,
        width: float | str | None = None,
        grey: bool = False,
    ) -> Picture:
        """Draw the graph as it is now.

        Parameters
        ----------
        path : str or Path, optional
            A file to write. Its ending chooses the format: .png, .svg, .pdf, .dot, .tex or .html.
        positions : dict, optional
            A point (x, y) for some of the vertices, as in `{"d": (0, 0)}`.
        width : float or str, optional
            The largest width: "column", "page", or a number of centimetres.
        grey : bool
            Draw without colours.

        Returns
        -------
        Picture
            It shows itself in a notebook.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> graph = gg.flow_graph(gg.models.dot_majorana(), "d")
        >>> picture = graph.draw(grey=True)
        """
        if self._reduction.spans_chains:
            raise ModelError(
                "A graph across a chain of open length has no picture. Give N a number."
            )
        fraction = ContinuedFraction(Elimination(self._reduction.graph, self.steps, (), ()))
        style = Style.checked(self._reduction.graph.system, positions, width, grey=grey)
        last = len(fraction.moves)
        return drawn(Scene(fraction, last), [last], style, path)

    def __repr__(self) -> str:
        return printable(f"FlowGraph(vertices: {listing(self._reduction.remaining)})")

    def _repr_png_(self) -> bytes | None:
        is_small = len(self._reduction.graph.vertices) <= _MOST_DRAWN
        return self.draw()._repr_png_() if is_small and not self._reduction.spans_chains else None


def equations(model: Model, a: OperatorLike, depth: int | None = None) -> Equations:
    """Derive the equations of motion of ⟨⟨a; a†⟩⟩, and of all functions that those lead to::

        ω⟨⟨A; a†⟩⟩ = ⟨{A, a†}⟩ + ⟨⟨[A, H]; a†⟩⟩

    Parameters
    ----------
    model : Model
        The model, which may be interacting.
    a : operator or str
        A single operator, or a linear combination of them.
    depth : int, optional
        The number of commutators to follow. A quadratic model needs none, since its equations
        close. Those of an interacting model never close, and the default is 2.

    Returns
    -------
    Equations
        With interactions, its `operators` include products, of which the last have no equation.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.equations(gg.models.dot_majorana(), "d")
    Equations(for d, c, gamma, d†, c†)
    """
    start = any_system_of(model).linear(a)
    if depth is not None and (not hasattr(depth, "__index__") or depth < 1):
        raise ParameterError(f"depth must be a whole number, 1 or more, not {depth!r}.")
    if depth or any(len(monomial) > 2 for monomial in any_system_of(model).hamiltonian.terms):
        return _Hierarchy(system_of(model), start, depth or 2)
    return Equations(flow(any_system_of(model), start), adjoint(start))


def flow_graph(model: Model, a: OperatorLike) -> FlowGraph:
    """Make the flow graph of the equations of motion, to eliminate its vertices by hand.

    Parameters
    ----------
    model : Model
        A quadratic model.
    a : operator or str
        The operator whose equation of motion is the first.

    Returns
    -------
    FlowGraph
        One vertex for each operator that the commutators reach. `gg.green` can finish it.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.flow_graph(gg.models.dot_majorana(), "d")
    FlowGraph(vertices: d, c, gamma, d†, c†)
    """
    start = any_system_of(model).linear(a)
    return FlowGraph(model, Reduction(flow(any_system_of(model), start), (), start))


def reduce_to(model: Model | FlowGraph, vertices: Operators) -> FlowGraph:
    """Eliminate all vertices but some, to find their self-energy or effective Hamiltonian.

    For the kept vertices K and the eliminated ones E, the self-energy is::

        Σ(ω) = T_KE T_EE⁻¹ T_EK

    Parameters
    ----------
    model : Model or FlowGraph
        A quadratic model, or a flow graph to continue from.
    vertices : list of operators or str
        The vertices to keep. Keep d† beside d to see an induced pairing. They may lie at both ends
        of a uniform chain of open length.

    Returns
    -------
    FlowGraph
        The graph of those vertices. See its `self_energy`, `matrix` and `hamiltonian`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.reduce_to(gg.models.dot_majorana(), ["d", "gamma"]).energy("d")
    -I*Gamma + epsilon
    """
    listed = as_list(vertices)
    if isinstance(model, FlowGraph):
        model, reduction = inside_of(model)
        return FlowGraph(model, reduction.keeping(listed))
    system = any_system_of(model)
    kept = list(map(system.vertex, listed))
    try:
        return FlowGraph(model, Reduction(flow(system, kept)).keeping(listed))
    except ModelError:
        # A recursion runs from one end of a chain, and cannot keep the other.
        if not isinstance(system, SystemWithSums) or not (frame := skeleton(system, kept)):
            raise
    return FlowGraph(model, Reduction(frame.graph, spans_chains=True).keeping(listed))


def inside_of(graph: FlowGraph) -> tuple[Model, Reduction]:
    """The model and the reduction behind a user's flow graph."""
    return graph._model, graph._reduction  # noqa: SLF001
