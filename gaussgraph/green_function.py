"""The result that users hold: one elimination, read as a formula, a picture or numbers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.printing.latex import LatexPrinter

from . import limits
from .algebra import printing
from .algebra.coefficients import is_frequency, omega
from .algebra.spinors import as_list, is_list
from .algebra.sums import Rule
from .aliases import ExprLike, Name, OperatorLike, Operators, Params
from .closed_form import writing
from .closed_form.axis import edges_of
from .closed_form.expansion import limit, series
from .closed_form.field import Fraction
from .closed_form.open_sums.exact import fractions
from .closed_form.open_sums.uniform import solved
from .closed_form.poles import of_matrices, residues
from .closed_form.poles.residues import Pole
from .console import Printable
from .derivation import FlowGraph, inside_of
from .errors import ModelError, ParameterError, suggestion
from .files import PathLike
from .holding import PicklesWithoutCaches
from .leads.lead import Lead
from .model.exact_values import exact_value
from .model.model import Model, any_system_of, model_of
from .model.parameters import by_name
from .model.sums.system_with_sums import SystemWithSums
from .model.system import System
from .numeric.compiled import AnySize, Compiled, checked_digits
from .numeric.program import Program
from .render import code, latex, listing
from .render.pictures.picture import Picture, Positions, Style, drawn, tikz_panels
from .render.pictures.scene import Scene
from .symbolic.as_expression import StandsForExpression
from .symbolic.blocks import Choice
from .symbolic.continued_fraction import ContinuedFraction
from .symbolic.correlator import Correlator
from .symbolic.definitions import Definition, Renaming, guarded, is_short, nested, renamed
from .symbolic.elimination import Elimination, Step, adjoint, sources
from .symbolic.open_sums.recursion import as_one
from .symbolic.reduction import Reduction
from .symbolic.replay import current_name

_MOST_SHOWN = 20
#: Past this many operations, showing a result does not wait for its formula.
_SLOW_TO_DERIVE = 30_000


@dataclass(frozen=True, eq=False, repr=False)
class GreenFunction(PicklesWithoutCaches, StandsForExpression):
    """⟨⟨a; b⟩⟩, exactly. Make one with `gg.green`. To sympy and in arithmetic it is its `expr`."""

    _model: Model
    _correlator: Correlator
    _continued_fraction: ContinuedFraction
    _renamings: tuple[tuple[Renaming, bool], ...] = ()

    @property
    def model(self) -> Model:
        """The model that it belongs to."""
        return self._model

    @property
    def _system(self) -> System:
        return any_system_of(self._model)

    @property
    def _elimination(self) -> Elimination:
        return self._continued_fraction.elimination

    @property
    def _condition(self) -> sp.Basic:
        return self._elimination.graph.condition()

    @property
    def steps(self) -> tuple[Step, ...]:
        """Each eliminated `vertex` with its `neighbours`, down to the one vertex that remains."""
        return self._elimination.steps[:-1]

    @cached_property
    def _named(self) -> tuple[list[Definition], Rule]:
        """The pieces under the user's names, and what stands for each generated one."""
        pieces, (a, *more) = self._continued_fraction.definitions(), self._correlator.a
        usual = self._system.notation.get(str(next(iter(a))), {})
        own = not more and self._correlator.b == (adjoint(a),)
        fits = usual and own and usual.keys() <= {d.symbol.name for d in pieces}
        found: tuple[list[Definition], Rule] = pieces, {d.symbol: d.symbol for d in pieces}
        for names, only in [(usual, True)] * bool(fits) + list(self._renamings):
            found = self._renamed(found, names, only)
        return found

    def _renamed(
        self, named: tuple[list[Definition], Rule], names: Renaming, only: bool
    ) -> tuple[list[Definition], Rule]:
        pieces, rule = renamed(named[0], names, self._system.symbols, only)
        return pieces, {symbol: x.xreplace(rule) for symbol, x in named[1].items()}

    @property
    def _pieces(self) -> list[Definition]:
        return self._named[0]

    def _in_numbers(self, closed: bool) -> list[Definition]:
        """The pieces without matrices. With `closed`, a uniform chain is its closed form."""
        blocks = self._continued_fraction.blocks
        pieces = (
            replace(self._continued_fraction, blocks=()).definitions() if blocks else self._pieces
        )
        return solved(pieces, finite=closed)

    @property
    def definitions(self) -> list[Definition]:
        """(symbol, value) pairs, each after those that it uses. The last is G itself."""
        return list(self._pieces)

    @cached_property
    def expr(self) -> sp.Expr:
        """One nested sympy expression. Past a depth of about 200, use `definitions` instead."""
        pieces = self._in_numbers(closed=True)
        if not self._elimination.graph.segments:
            return nested(pieces)
        return guarded(as_one(pieces), self._condition)

    def named(self, names: Renaming, *, only: bool = False) -> "GreenFunction":
        """The same function with pieces renamed, as in {"E_{d1}": "epsilon_DQD^+"}.

        With `only`, the pieces that are not mentioned are written out in place.
        """
        known, graph = {d.symbol.name for d in self._pieces}, self._elimination.graph
        chosen = {
            str(old) if str(old) in known else current_name(str(old), self._system, known): new
            for old, new in names.items()
        }
        if chosen.keys() - known and self._continued_fraction.whole_leads and graph.lead_blocks():
            # Earlier releases took a superconductor vertex by vertex, and named those steps.
            with suppress(ModelError):
                by_vertex = replace(
                    self,
                    _continued_fraction=self._correlator.continued_fraction(
                        graph, whole_leads=False
                    ),
                )
                return by_vertex.named(names, only=only)
        found = replace(self, _renamings=(*self._renamings, (chosen, only)))
        found.__dict__["_named"] = self._renamed(self._named, chosen, only)
        return found

    @cached_property
    def _fractions(self) -> list[list[Fraction]]:
        return fractions(self._elimination, limits.EXACT_TERMS)

    def _each(self, function: Callable[[Fraction], sp.Expr]) -> sp.Expr:
        rows = [[guarded(function(x), self._condition) for x in row] for row in self._fractions]
        return sp.ImmutableMatrix(rows) if self._correlator.matrix else rows[0][0]

    @property
    def _symbols(self) -> dict[str, sp.Symbol]:
        """The model's, and those in the coefficients of a and b."""
        return self._system.symbols_with(self._correlator.symbols)

    def as_ratio(self) -> sp.Expr:
        """One cancelled ratio of polynomials in ω, whose denominator is monic."""
        return self._each(writing.formula if self._elimination.graph.chains else writing.ratio)

    def at(self, value: ExprLike | str) -> sp.Expr:
        """G at a frequency, cancelled: the limit from above, and `sympy.zoo` on a pole.

        >>> import gaussgraph as gg
        >>> gg.green(gg.models.dot_majorana(), "d").at(0)
        -I/(2*Gamma)
        """
        frequency = exact_value(value, "the frequency", self._symbols)

        def entry(x: Fraction) -> sp.Expr:
            if sp.im(frequency).is_negative and edges_of([x]):
                raise ParameterError(
                    "With leads, the retarded function is defined for Im ω ≥ 0 only."
                )
            found = limit(x, omega, frequency)
            return sp.zoo if found is None else writing.formula(found)

        return self._each(entry)

    def secular(self) -> sp.Expr:
        """The factored expression in ω whose zeros are the poles."""
        entries = [residues.secular(x) for row in self._fractions for x in row]
        return guarded(of_matrices.common_multiple(entries), self._condition)

    def poles(self) -> list[Pole]:
        """(energy, residue) pairs: in radicals where there are any, else as roots of a polynomial.

        With a band or a gap they are the real solutions. If those have no closed form, the energy
        is their equation, and the residue a function of ω.
        """
        if self._correlator.matrix:
            found = of_matrices.poles(self._fractions)
        else:
            found = residues.poles(self._fractions[0][0])
        return [(z, guarded(residue, self._condition)) for z, residue in found]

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
        return self._each(lambda x: series(x, variable, centre, order, shown))

    def subs(
        self, params: Params | Name, value: ExprLike | str | None = None
    ) -> "GreenFunction | sp.Expr":
        """The same function with exact numbers or expressions put in. Links that vanish are gone.

        `subs(old, new)` puts in one. With a value for ω too, the result is that of `at`.
        """
        given = params if value is None else {params: value}
        if not isinstance(given, Mapping):
            raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
        others = {key: x for key, x in given.items() if not is_frequency(key)}
        system, values = self._system.given(others, *self._correlator.symbols)
        found = self._for(model_of(system), values)
        for frequency in (x for key, x in given.items() if is_frequency(key)):
            return found.at(exact_value(frequency, "the frequency", self._symbols).xreplace(values))
        return found

    def _for(self, model: Model, values: Rule) -> "GreenFunction":
        """In the same order if the graph is the same."""
        asked = self._correlator.of(any_system_of(model), values)
        graph = asked.graph(any_system_of(model))
        same = set(graph.vertices) == set(self._elimination.graph.vertices)
        asked = replace(asked, first=tuple(step.vertex for step in self.steps) if same else ())
        if (
            self._elimination.graph.chains
            and self._continued_fraction.blocks
            and asked.blocks is None
        ):
            asked = replace(asked, blocks=True)
        return GreenFunction(model, asked, asked.continued_fraction(graph))

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> "GreenFunction":
        """The same function with other leads put in, such as a real one for a `Continuum`."""
        return self._for(self._model.with_leads(leads, params), {})

    def lambdify(self, precision: int | None = None) -> Compiled | AnySize:
        """f(omega, params), which broadcasts. `precision` asks for that many digits, in mpmath."""
        if isinstance(self._system, SystemWithSums):
            return AnySize(self._system, self._correlator, checked_digits(precision))
        return Compiled(Program(self._elimination), precision, self._correlator.matrix)

    @property
    def _scene(self) -> Scene:
        return Scene(
            self._continued_fraction,
            max(len(self._continued_fraction.moves) - 1, 0),
            self._named[1],
        )

    def draw(
        self,
        path: PathLike | None = None,
        *,
        step: int | Sequence[int] | None = None,
        columns: int | None = None,
        grouped: bool = False,
        positions: Positions = None,
        width: float | str | None = None,
        grey: bool = False,
        interactive: bool = False,
    ) -> Picture:
        """The elimination as rows of panels, or the graph after each given `step`.

        It is also written to `path` (.png, .svg, .pdf, .dot, .tex or .html) if that is given.
        `grouped` removes the leads, or a particle with its hole, in one panel. `positions` maps
        vertices to points (x, y). `width` is "column", "page" or in centimetres. With
        `interactive`, a notebook lets its reader step through it.
        """
        chosen = list(step) if isinstance(step, Sequence) else [step]
        if step is not None and not (
            chosen and all(k in range(len(self.steps) + 1) for k in chosen)
        ):
            raise ParameterError(f"step must be between 0 and {len(self.steps)}, not {step!r}.")
        scene, system = self._scene, self._elimination.graph.system
        style = Style.checked(
            system,
            positions,
            width,
            columns=columns,
            grey=grey,
            grouped=grouped,
            interactive=interactive,
        )
        stages = (
            scene.stages(grouped)
            if step is None
            else sorted({scene.stage_after(k or 0) for k in chosen})
        )
        return drawn(scene, stages, style, path)

    def _rows(self, most: int | None = None) -> list[str]:
        name = latex.zubarev(
            latex.column_of(self._correlator.a), latex.column_of(self._correlator.b)
        )
        return latex.definition_rows(name, listing.rows(self._pieces, self._condition), most)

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
        panels = tikz_panels(self._scene) if drawable else []
        b = self._correlator.b[0]
        body = latex.derivation(graph, b, sources(b), panels, self._rows())
        return latex.document(body) if form == "document" else body

    def code(self, language: str = "python") -> str:
        """A standalone function `green(omega, parameters…)` in "python", "c" or "mathematica"."""
        *pieces, (name, value) = self._in_numbers(closed=False)
        pieces.append(Definition(name, guarded(value, self._condition)))
        return code.source_code({"green": pieces}, language)

    def text(self, most: int | None = None) -> str:
        """The formula and its definitions as plain text; `most` abridges them."""
        return Printable(listing.as_text(listing.rows(self._pieces, self._condition), most))

    def _latex(self, printer: LatexPrinter) -> str:
        """What `sympy.latex` gives: the fraction itself, or if that is huge its definitions."""
        short = not self._continued_fraction.blocks and is_short(self._pieces)
        return printing.latex(self.expr) if short else self.latex()

    def _shows_quickly(self) -> bool:
        return "_named" in self.__dict__ or self._elimination.operations() <= _SLOW_TO_DERIVE

    def __repr__(self) -> str:
        if self._shows_quickly():
            return str(self.text(_MOST_SHOWN))
        return f"G: {len(self.steps):,} steps, too many to show. See .definitions and .lambdify()."

    def _repr_latex_(self) -> str | None:
        return latex.for_notebook(self._rows(_MOST_SHOWN)) if self._shows_quickly() else None


def _chosen(system: System, blocks: bool | Sequence[Operators] | None) -> Choice:
    if isinstance(blocks, bool | None):
        return blocks
    if not is_list(blocks) or not all(map(is_list, blocks)):
        raise ModelError('blocks is True, False, or lists of vertices, as in [["d", "d†"]].')
    return tuple(tuple(map(system.vertex, block)) for block in blocks)


def green(
    model: Model | FlowGraph,
    a: Operators | None = None,
    b: Operators | None = None,
    order: str | Sequence[OperatorLike] = "min_degree",
    *,
    blocks: bool | Sequence[Operators] | None = None,
) -> GreenFunction:
    """The retarded ⟨⟨a; b⟩⟩ of linear combinations a and b; b defaults to a†.

    A list or a spinor as `a` gives the matrix of all ⟨⟨a_i; b_j⟩⟩.

    `order` is "min_degree", "min_fill", or a list of the vertices to eliminate first.
    A flow graph may stand for the model, and then `a` defaults to the operator it was made for.

    With `blocks`, the formula is in matrices: one vertex for each site with its spins and holes,
    or for each list of vertices that is given. By default only a chain of open length has them.

    >>> import gaussgraph as gg
    >>> green(gg.models.dot_majorana(), "d")
    G = 1/(omega - epsilon + I*Gamma - t**2/(omega - t**2/(omega + epsilon + I*Gamma)))
    """
    model, reduction = inside_of(model) if isinstance(model, FlowGraph) else (model, None)
    system, start = any_system_of(model), reduction and reduction.start
    if (a is None and not start) or [] in (as_list(a), as_list(b)):
        raise ModelError('Name the operator, as in gg.green(model, "d1").')
    rows = (start or {},) if a is None else tuple(map(system.linear, as_list(a)))
    seconds = tuple(map(adjoint, rows) if b is None else map(system.linear, as_list(b)))
    asked = Correlator(rows, seconds, is_list(a) or is_list(b))
    steps = reduction.steps if reduction else ()
    if reduction is None or reduction.graph.segments:
        reduction = Reduction(asked.graph(system), steps)
    gone = {step.vertex for step in steps}
    for v in [
        *(v for x in rows for v in x),
        *(v for x in seconds for v in sources(x) if v in gone),
    ]:
        if v not in reduction.graph.handed_on:
            reduction.find(v)
    rule, first = (order, ()) if isinstance(order, str) else ("min_degree", order)
    asked = replace(
        asked, order=rule, first=tuple(reduction.order(first)), blocks=_chosen(system, blocks)
    )
    return GreenFunction(model, asked, asked.continued_fraction(reduction.graph))
