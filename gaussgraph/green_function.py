"""The result that users hold: one elimination, read as a formula, a picture or numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.printing.latex import LatexPrinter

from . import limits
from .algebra import printing
from .algebra.coefficients import is_frequency, omega
from .aliases import ExprLike, Name, OperatorLike, Params
from .closed_form import residues, writing
from .closed_form.axis import edges_of
from .closed_form.bareiss import exact_results
from .closed_form.expansion import limit, series
from .closed_form.field import Fraction
from .closed_form.residues import Pole
from .closed_form.writing import ratio
from .console import Printable
from .derivation import FlowGraph, flow_graph, inside_of, picture
from .errors import ModelError, ParameterError, abridge, suggestion
from .files import PathLike
from .holding import PicklesWithoutCaches
from .leads.lead import Lead
from .model.exact_values import exact_value, exact_values
from .model.model import Model, model_of, system_of
from .model.parameters import by_name
from .numeric.compiled import Compiled
from .numeric.program import Program
from .render import code, dot, latex, scene
from .symbolic import formula
from .symbolic.as_expression import StandsForExpression
from .symbolic.elimination import Combination, Elimination, Step, adjoint, solve_for, sources
from .symbolic.formula import Definition, Renaming
from .symbolic.graph import close

_MOST_SHOWN, _LONGEST_LINE = 20, 600
#: Past this many operations, showing a result does not wait for its formula.
_SLOW_TO_DERIVE = 30_000


@dataclass(frozen=True, eq=False, repr=False)
class GreenFunction(PicklesWithoutCaches, StandsForExpression):
    """⟨⟨a; b⟩⟩, exactly. Make one with `gg.green`. To sympy and in arithmetic it is its `expr`."""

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

    @cached_property
    def _fraction(self) -> Fraction:
        return exact_results(self._elimination, limits.EXACT_TERMS)[0][0]

    @property
    def _symbols(self) -> dict[str, sp.Symbol]:
        """The model's, and those in the coefficients of a and b."""
        own = (s for x in (self._a, self._b) for c in x.values() for s in c.free_symbols)
        return system_of(self._model).symbols_with(own)

    def as_ratio(self) -> sp.Expr:
        """One cancelled ratio of polynomials in ω, whose denominator is monic."""
        return ratio(self._fraction)

    def at(self, value: ExprLike | str) -> sp.Expr:
        """G at a frequency, cancelled: the limit from above, and `sympy.zoo` on a pole.

        >>> import gaussgraph as gg
        >>> gg.green(gg.models.dot_majorana(), "d").at(0)
        -I/(2*Gamma)
        """
        frequency = exact_value(value, "the frequency", self._symbols)
        if sp.im(frequency).is_negative and edges_of([self._fraction]):
            raise ParameterError("With leads, the retarded function is defined for Im ω ≥ 0 only.")
        found = limit(self._fraction, omega, frequency)
        return sp.zoo if found is None else writing.formula(found)

    def secular(self) -> sp.Expr:
        """The factored expression in ω whose zeros are the poles."""
        return residues.secular(self._fraction)

    def poles(self) -> list[Pole]:
        """(energy, residue) pairs: in radicals where there are any, else as roots of a polynomial.

        With a band or a gap they are the real solutions. If those have no closed form, the energy
        is their equation, and the residue a function of ω.
        """
        return residues.poles(self._fraction)

    def series(self, symbol: Name = omega, point: ExprLike | str = 0, order: int = 6) -> sp.Expr:
        """As sympy's `series`, in ω or a parameter. `point` may be `sympy.oo`."""
        known = self._symbols
        if not hasattr(order, "__index__"):
            raise ParameterError(f"order must be a whole number, not {order!r}.")
        variable = omega if is_frequency(symbol) else known[next(iter(by_name({symbol: 0}, known)))]
        centre = exact_value(point, "the point", known)
        if centre.has(variable):
            raise ParameterError(f"The point of a series in {variable} cannot hold {variable}.")
        shown = symbol if is_frequency(symbol) and not isinstance(symbol, str) else variable
        return series(self._fraction, variable, centre, order, shown)

    def subs(
        self, params: Params | Name, value: ExprLike | str | None = None
    ) -> "GreenFunction | sp.Expr":
        """The same function with exact numbers or expressions put in. Links that vanish are gone.

        `subs(old, new)` puts in one. With a value for ω too, the result is that of `at`.
        """
        given = params if value is None else {params: value}
        if not isinstance(given, Mapping):
            raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
        values = exact_values(
            {k: x for k, x in given.items() if not is_frequency(k)}, self._symbols
        )
        a, b = (
            {v: y for v, c in x.items() if (y := c.xreplace(values)) != 0}
            for x in (self._a, self._b)
        )
        if not (a and b):
            raise ParameterError("These values make one of the two operators zero.")
        found = self._for(model_of(system_of(self._model).substituted(values)), a, b)
        for frequency in (x for key, x in given.items() if is_frequency(key)):
            return found.at(exact_value(frequency, "the frequency", self._symbols).xreplace(values))
        return found

    def _for(self, model: Model, a: Combination, b: Combination) -> "GreenFunction":
        """In the same order if the graph is the same."""
        graph = close(system_of(model), a)
        same = set(graph.vertices) == set(self._elimination.graph.vertices)
        order = [step.vertex for step in self.steps] if same else []
        return GreenFunction(model, solve_for(graph, [a], [sources(b)], first=order), a, b)

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> "GreenFunction":
        """The same function with other leads put in, such as a real one for a `Continuum`."""
        return self._for(self._model.with_leads(leads, params), self._a, self._b)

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
        return code.source_code({"green": self._pieces}, language)

    def text(self, most: int | None = None) -> str:
        """The formula and its definitions as plain text; `most` abridges them."""
        shown = formula.top_down(self._pieces)[: None if most is None else most + 1]
        lines = [f"{symbol} = {printing.text(value)}" for symbol, value in shown]
        if most is not None:
            lines = [abridge(line, _LONGEST_LINE) for line in lines]
        if len(shown) < len(self._pieces):
            lines.append(f"… {len(self._pieces) - len(shown)} more definitions")
        return Printable("\n".join(lines))

    def _latex(self, printer: LatexPrinter) -> str:
        """What `sympy.latex` gives: the fraction itself, or if that is huge its definitions."""
        return printing.latex(self.expr) if formula.is_short(self._pieces) else self.latex()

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
