"""The result that users hold: one elimination, read as a formula, a picture or numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from . import limits
from .algebra import printing
from .aliases import OperatorLike, Params
from .closed_form.ratio import ratio
from .console import Printable
from .derivation import FlowGraph, flow_graph, inside_of, picture
from .errors import ModelError, ParameterError, abridge, suggestion
from .files import PathLike
from .holding import PicklesWithoutCaches
from .leads.lead import Lead
from .model.model import Model, system_of
from .numeric.compiled import Compiled
from .numeric.program import Program
from .render import code, dot, latex, scene
from .symbolic import formula
from .symbolic.elimination import Combination, Elimination, Step, adjoint, solve_for, sources
from .symbolic.formula import Definition, Renaming
from .symbolic.graph import close

_MOST_SHOWN, _LONGEST_LINE = 20, 600
#: Past this many operations, showing a result does not wait for its formula.
_SLOW_TO_DERIVE = 30_000


@dataclass(frozen=True, eq=False, repr=False)
class GreenFunction(PicklesWithoutCaches):
    """⟨⟨a; b⟩⟩, exactly. Make one with `gg.green`."""

    _model: Model
    _elimination: Elimination
    _a: Combination
    _b: Combination
    _renamings: tuple[tuple[Renaming, bool], ...] = ()

    @property
    def model(self) -> Model:
        """The model that it belongs to."""
        return self._model

    @property
    def steps(self) -> tuple[Step, ...]:
        """Each eliminated `vertex` with its `neighbours`, down to the one vertex that remains."""
        return self._elimination.steps[:-1]

    @cached_property
    def _pieces(self) -> list[Definition]:
        pieces = formula.derive(self._elimination)
        usual = system_of(self._model).notation.get(str(next(iter(self._a))), {})
        if (
            usual
            and usual.keys() <= {d.symbol.name for d in pieces}
            and self._b == adjoint(self._a)
        ):
            pieces = formula.renamed(pieces, usual, system_of(self._model).symbols, only=True)
        for names, only in self._renamings:
            pieces = formula.renamed(pieces, names, system_of(self._model).symbols, only)
        return pieces

    @property
    def definitions(self) -> list[Definition]:
        """(symbol, value) pairs, each after those that it uses. The last is G itself."""
        return list(self._pieces)

    @cached_property
    def expr(self) -> sp.Expr:
        """One nested sympy expression. Past a depth of about 200, use `definitions` instead."""
        return formula.nested(self._pieces)

    def named(self, names: Renaming, *, only: bool = False) -> "GreenFunction":
        """The same function with pieces renamed, as in {"E_{d1}": "epsilon_DQD^+"}.

        With `only`, the pieces that are not mentioned are written out in place.
        """
        renamed = replace(self, _renamings=(*self._renamings, (dict(names), only)))
        renamed.__dict__["_pieces"] = formula.renamed(
            self._pieces, names, system_of(self._model).symbols, only
        )
        return renamed

    def as_ratio(self) -> sp.Expr:
        """One ratio of polynomials in ω. Its length grows exponentially with the symbols."""
        return ratio(self._elimination)

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> "GreenFunction":
        """The same function with other leads put in, such as a real one for a `Continuum`."""
        model = self._model.with_leads(leads, params)
        graph = close(system_of(model), self._a)
        order = (
            [step.vertex for step in self.steps]
            if set(graph.vertices) == set(self._elimination.graph.vertices)
            else []
        )
        return GreenFunction(
            model, solve_for(graph, [self._a], [sources(self._b)], first=order), self._a, self._b
        )

    def lambdify(self, precision: int | None = None) -> Compiled:
        """f(omega, params), which broadcasts. `precision` asks for that many digits, in mpmath."""
        return Compiled(Program(self._elimination), precision)

    def draw(
        self, path: PathLike | None = None, *, step: int | None = None, columns: int | None = None
    ) -> dot.Picture:
        """The elimination as a row of panels, or the graph after `step` steps.

        The picture is also written to `path` (.png, .svg, .pdf or .dot) if that is given.
        """
        if step is not None and step not in range(len(self.steps) + 1):
            raise ParameterError(f"step must be between 0 and {len(self.steps)}, not {step!r}.")
        stages = scene.shown_steps(len(self.steps)) if step is None else [step]
        return picture(
            self._elimination.graph, self.steps, stages, path, marked=True, columns=columns
        )

    def _rows(self, most: int | None = None) -> list[str]:
        name = latex.zubarev(latex.combination(self._a), latex.combination(self._b))
        return latex.definition_rows(name, self._pieces, most)

    def latex(self, form: str = "formula") -> str:
        """The "formula" with its definitions, for math mode; or the whole derivation, from the
        Hamiltonian on, as a "fragment" to include or as a "document" for pdflatex."""
        forms = ("formula", "fragment", "document")
        if form not in forms:
            raise ParameterError(f"There is no form {form}. {suggestion(form, forms)}")
        if form == "formula":
            return printing.aligned(self._rows())
        graph = self._elimination.graph
        drawable = 0 < len(graph.vertices) <= limits.DRAWN_VERTICES
        panels = (
            scene.panels(graph, self.steps, scene.shown_steps(len(self.steps))) if drawable else []
        )
        body = latex.derivation(graph, self._b, sources(self._b), panels, self._rows())
        return latex.document(body) if form == "document" else body

    def code(self, language: str = "python") -> str:
        """A standalone function `green(omega, parameters…)` in "python", "c" or "mathematica"."""
        return code.function_code(self._pieces, language)

    def text(self, most: int | None = None) -> str:
        """The formula and its definitions as plain text; `most` abridges them."""
        shown = formula.top_down(self._pieces)[: None if most is None else most + 1]
        lines = [f"{symbol} = {printing.text(value)}" for symbol, value in shown]
        if most is not None:
            lines = [abridge(line, _LONGEST_LINE) for line in lines]
        if len(shown) < len(self._pieces):
            lines.append(f"… {len(self._pieces) - len(shown)} more definitions")
        return Printable("\n".join(lines))

    def _shows_quickly(self) -> bool:
        return "_pieces" in self.__dict__ or self._elimination.operations() <= _SLOW_TO_DERIVE

    def __repr__(self) -> str:
        if self._shows_quickly():
            return str(self.text(_MOST_SHOWN))
        return f"G: {len(self.steps):,} steps, too many to show. See .definitions and .lambdify()."

    def _repr_latex_(self) -> str | None:
        return latex.for_notebook(self._rows(_MOST_SHOWN)) if self._shows_quickly() else None


def green(
    model: Model | FlowGraph,
    a: OperatorLike | None = None,
    b: OperatorLike | None = None,
    order: str | Sequence[OperatorLike] = "min_degree",
) -> GreenFunction:
    """The retarded ⟨⟨a; b⟩⟩ of linear combinations a and b; b defaults to a†.

    `order` is "min_degree", "min_fill", or a list of the vertices to eliminate first.
    A flow graph may stand for the model, and then `a` defaults to the operator it was made for.

    >>> import gaussgraph as gg
    >>> green(gg.models.dot_majorana(), "d")
    G = 1/(omega - epsilon + I*Gamma - t**2/(omega - t**2/(omega + epsilon + I*Gamma)))
    """
    if a is None and not (isinstance(model, FlowGraph) and inside_of(model)[1].start):
        raise ModelError('Name the operator, as in gg.green(model, "d1").')
    model, reduction = inside_of(model if isinstance(model, FlowGraph) else flow_graph(model, a))
    linear = reduction.graph.system.linear
    row = reduction.start or {} if a is None else linear(a)
    second = adjoint(row) if b is None else linear(b)
    column = sources(second)
    gone = {step.vertex for step in reduction.steps}
    for v in [*row, *(v for v in column if v in gone)]:
        reduction.find(v)
    rule, first = (order, ()) if isinstance(order, str) else ("min_degree", order)
    elimination = solve_for(reduction.graph, [row], [column], rule, reduction.order(first))
    return GreenFunction(model, elimination, row, second)
