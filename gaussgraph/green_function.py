"""The retarded Green's function ⟨⟨a; b⟩⟩ of a quadratic model, as users hold it.

The equations of motion are T(ω)·⟨⟨v; b⟩⟩ = {v, b}, with one row for each vertex v of the flow
graph. `green` records one elimination of all vertices, and `GreenFunction` turns that record into
a formula, a picture or numbers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
from .closed_form.axis import require_retarded
from .closed_form.floats import has_long_decimals, numbers_of, rounded, rounded_in_place
from .closed_form.open_sums.uniform import solved
from .closed_form.poles import of_matrices, residues, two_levels
from .closed_form.poles.residues import Pole
from .console import Printable
from .derivation import FlowGraph, UserFacing, inside_of
from .errors import ModelError, ParameterError, suggestion
from .files import PathLike
from .leads.lead import Lead
from .model.exact_values import exact_value
from .model.model import Model, any_system_of, model_of
from .model.parameters import by_name
from .model.system import System
from .numeric.compiled import AnySize, Compiled, lambdified
from .observables.formulas.green_forms import GreenForms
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
from .symbolic.open_sums.symbolic_sites import (
    modes_in,
    other_orders,
    sites_of,
    with_sites,
    without_site,
)
from .symbolic.reduction import Reduction
from .symbolic.replay import current_name

_MOST_SHOWN = 20
#: Past this many operations, showing a result does not wait for its formula.
_SLOW_TO_DERIVE = 30_000


@dataclass(frozen=True, eq=False, repr=False)
class GreenFunction(UserFacing, StandsForExpression):
    """The retarded Green's function ⟨⟨a; b⟩⟩ as an exact function of the frequency ω.

    Make one with `gg.green`. It prints as a continued fraction. In arithmetic and in sympy's
    functions it stands for its `expr`, in which the frequency is `gg.omega`.

    - The continued fraction: `expr`, `definitions`, `named`, `steps`.
    - Closed forms: `at`, `as_ratio`, `poles`, `secular`, `series`.
    - Other parameters or leads: `subs`, `with_leads`.
    - Numbers: `lambdify`.
    - Output: `text`, `latex`, `code`, `draw`.

    Notes
    -----
    A float enters a closed form as the decimal that it prints as, so 0.1 is 1/10. If the model
    holds a float of 13 digits or more, such as `numpy.sqrt(0.3)`, the result has floats too.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> G = gg.green(gg.models.dot_majorana(), "d")
    >>> G
    G = 1/(omega - epsilon + I*Gamma - t**2/(omega - t**2/(omega + epsilon + I*Gamma)))
    >>> G.at(0)
    -I/(2*Gamma)
    >>> 1 / G.subs({"t": 0})
    I*Gamma - epsilon + omega
    """

    _model: Model
    _correlator: Correlator
    _continued_fraction: ContinuedFraction
    _renamings: tuple[tuple[Renaming, bool], ...] = ()

    @property
    def model(self) -> Model:
        """The `Model` that this function belongs to.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> sorted(G.model.symbols)
        ['Gamma', 'epsilon', 't']
        """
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
        """The eliminations in their order, down to the one vertex that remains.

        Each step has the `vertex` that is eliminated, and the `neighbours` that it had then.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.steps[0]
        Step(c, neighbours: d)
        """
        return self._elimination.steps[:-1]

    @cached_property
    def _named(self) -> tuple[list[Definition], Rule]:
        """The definitions under the user's names, and what stands for each generated name."""
        definitions, (a, *more) = self._definitions_of(self._continued_fraction), self._correlator.a
        named: tuple[list[Definition], Rule]
        named = definitions, {d.symbol: d.symbol for d in definitions}
        # A ready-made model may know the names that a publication gave to ⟨⟨a; a†⟩⟩.
        published = self._system.notation.get(str(next(iter(a))), {})
        is_diagonal = not more and self._correlator.b == (adjoint(a),)
        if published and is_diagonal and published.keys() <= {d.symbol.name for d in definitions}:
            named = self._renamed(named, published, only=True)
        for names, only in self._renamings:
            named = self._renamed(named, names, only)
        return named

    @cached_property
    def _is_rounded(self) -> bool:
        """Whether the model holds long floats, so that its formulas are given in floats too."""
        coefficients = (c for x in (*self._correlator.a, *self._correlator.b) for c in x.values())
        return has_long_decimals([*numbers_of(self._elimination.graph), *coefficients])

    def _definitions_of(self, fraction: ContinuedFraction) -> list[Definition]:
        if not self._is_rounded:
            return fraction.definitions()
        return [Definition(symbol, rounded_in_place(x)) for symbol, x in fraction.definitions()]

    def _renamed(
        self, named: tuple[list[Definition], Rule], names: Renaming, only: bool
    ) -> tuple[list[Definition], Rule]:
        definitions, rule = renamed(named[0], names, self._system.symbols, only)
        return definitions, {symbol: x.xreplace(rule) for symbol, x in named[1].items()}

    def _without_matrices(self, closed: bool) -> list[Definition]:
        """The definitions entry by entry. With `closed`, a uniform chain is its closed form."""
        fraction = self._continued_fraction
        plain = self._definitions_of(replace(fraction, blocks=())) if fraction.blocks else None
        return self._forms.without_named_chain(solved(plain or self.definitions, finite=closed))

    @property
    def definitions(self) -> list[Definition]:
        """The continued fraction as a list of (symbol, value) pairs. The last pair is G itself.

        A subexpression that is long, or is used twice, has a symbol of its own. Each pair comes
        after those that it uses. Unlike `expr`, this list stays short for a large model.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.kitaev_chain(2), "c0")
        >>> [symbol for symbol, value in G.definitions]
        [E_{c0}, T_{c0,c0†}, E_{c0†}, G]
        """
        return list(self._named[0])

    @cached_property
    def expr(self) -> sp.Expr:
        """The continued fraction as one sympy expression in `gg.omega`.

        Sympy cannot print or lambdify an expression that is nested more than about 200 levels
        deep. Use `definitions` and `lambdify` for such a model. To put in a frequency, prefer
        `at`: it takes the limit where a plain substitution meets 0/0.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.expr
        1/(I*Gamma - epsilon + omega - t**2/(omega - t**2/(I*Gamma + epsilon + omega)))
        """
        definitions = self._without_matrices(closed=True)
        nest = as_one if self._elimination.graph.segments else nested
        return guarded(nest(definitions), self._condition)

    def named(self, names: Renaming, *, only: bool = False) -> GreenFunction:
        """Give your own names to the subexpressions in `definitions`.

        Parameters
        ----------
        names : dict
            The new name for each old one, as in `{"E_{d1}": "epsilon_DQD^+"}`.
        only : bool
            Keep only these names, and write all other subexpressions out in place.

        Returns
        -------
        GreenFunction
            The same function, which prints and draws with the new names.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.kitaev_chain(3), "c0").named({"E_{c0}": "Sigma"})
        >>> "Sigma" in G.text()
        True
        """
        known, graph = {d.symbol.name for d in self.definitions}, self._elimination.graph
        chosen = {
            str(old) if str(old) in known else current_name(str(old), self._system, known): new
            for old, new in names.items()
        }
        if chosen.keys() - known and self._continued_fraction.whole_leads and graph.lead_blocks():
            # Earlier releases took a superconductor vertex by vertex, and named those steps.
            with suppress(ModelError):
                by_vertex = self._correlator.continued_fraction(graph, whole_leads=False)
                return replace(self, _continued_fraction=by_vertex).named(names, only=only)
        result = replace(self, _renamings=(*self._renamings, (chosen, only)))
        vars(result)["_named"] = self._renamed(self._named, chosen, only)
        return result

    @cached_property
    def _forms(self) -> GreenForms:
        others = map(self._correlator.graph, other_orders(self._system))
        eliminations = [self._elimination, *map(self._correlator.elimination, others)]
        forms = GreenForms(eliminations, self._correlator.matrix, self._is_rounded)
        if len(sites := sites_of(self._system)) == 2:
            system = without_site(self._system, sites[1])
            # An operator such as c_i − c_j vanishes on one site.
            with suppress(ParameterError):
                same = self._correlator.of(system, {sites[1]: sites[0]})
                return replace(forms, sites=sites, on_one_site=same.elimination(same.graph(system)))
        return forms

    @property
    def _symbols(self) -> dict[str, sp.Symbol]:
        """The model's, and those in the coefficients of a and b."""
        return self._system.symbols_with(self._correlator.symbols)

    def as_ratio(self) -> sp.Expr:
        """Write G as one cancelled ratio of polynomials in ω.

        The highest power of ω in the denominator has the coefficient 1. A lead's square root or
        logarithm stands in the coefficients. A uniform chain of symbolic length gives a ratio of
        Chebyshev polynomials U_N.

        Returns
        -------
        sympy.Expr
            The ratio, or a matrix of ratios if G is a matrix.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.subs({"epsilon": 0, "Gamma": 0}).as_ratio()
        (omega**2 - t**2)/(omega**3 - 2*omega*t**2)
        """
        return self._forms.each_entry(writing.ratio)

    def at(self, value: ExprLike | str) -> sp.Expr:
        """The exact value at one frequency, cancelled and factored::

            G(value + i0⁺)

        Parameters
        ----------
        value : number, sympy expression or str
            The frequency, such as `0`, `"epsilon"` or `sympy.oo`.

        Returns
        -------
        sympy.Expr
            The limit from above, or `sympy.zoo` on a pole. It holds for generic values of the
            parameters that stay symbols, so put special values in first, with `subs`. For a chain
            of symbolic length N it is a `Piecewise` if some lengths have a level at that frequency.

        Raises
        ------
        ParameterError
            If the model has a lead or an infinite chain, and the frequency is below the real axis.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.at(0)
        -I/(2*Gamma)
        """
        frequency = exact_value(value, "the frequency", self._symbols)
        require_retarded(self._elimination.graph, frequency)
        return self._forms.at(frequency)

    def secular(self) -> sp.Expr:
        """The left side of the secular equation: an expression in ω whose zeros are the poles.

        Returns
        -------
        sympy.Expr
            The factors of G's cancelled denominator that depend on ω, each in powers of ω.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.subs({"epsilon": 0}).secular()
        (I*Gamma + omega)*(I*Gamma*omega + omega**2 - 2*t**2)
        """
        entries = [residues.secular(x) for row in self._forms.first.entries for x in row]
        return self._forms.finished(of_matrices.common_multiple(entries))

    def poles(self) -> list[Pole]:
        """The poles E_n and their residues Z_n, in closed form. Near a simple pole::

            G(ω) ≈ Z_n/(ω − E_n)

        Returns
        -------
        list of (sympy.Expr, sympy.Expr)
            The pairs (E_n, Z_n). An energy is written in square roots if its factor is at most
            quadratic in ω or in ω², and as `RootOf(polynomial, k)` otherwise. A uniform chain of
            symbolic length N has one pair, with cosines of an index k = 1, …, N.

        Notes
        -----
        With a lead that has a band or a gap, only the real poles are given. If such a pole exists
        for some parameters only, its residue is a `Piecewise` that is 0 for the others. If there
        is no closed form, the pair holds the equation `Eq(…, 0)` of the energies, and the residue
        as a function of ω.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.subs({"epsilon": 0, "Gamma": 0, "t": 1}).poles()
        [(-sqrt(2), 1/4), (0, 1/2), (sqrt(2), 1/4)]
        """
        if (zero_modes := self._forms.zero_modes_alone()) is not None:
            return zero_modes
        entries = self._forms.first.entries
        if self._correlator.matrix:
            poles = of_matrices.poles(entries)
        else:
            poles = two_levels.as_typed(residues.poles(entries[0][0]), self._elimination)
        return [(rounded(z) if self._is_rounded else z, self._forms.finished(x)) for z, x in poles]

    def series(self, symbol: Name = omega, point: ExprLike | str = 0, order: int = 6) -> sp.Expr:
        """Expand G in the frequency or in a parameter, as sympy's `series` does.

        Parameters
        ----------
        symbol : sympy.Symbol or str
            The variable: `gg.omega`, or a parameter.
        point : number, sympy expression or str
            The point to expand about. It may be `sympy.oo`.
        order : int
            The first power that is left out.

        Returns
        -------
        sympy.Expr
            The series with its `O` term. At a band edge it has half-integer powers or logarithms.
            For a chain of symbolic length it may be a `Piecewise`, as the result of `at` may.

        Raises
        ------
        ParameterError
            If the model has a lead or an infinite chain, and ω is expanded below the real axis.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.series(gg.omega, 0, 1)
        -I/(2*Gamma) + O(omega)
        """
        known = self._symbols
        if not hasattr(order, "__index__"):
            raise ParameterError(f"order must be a whole number, not {order!r}.")
        variable = omega if is_frequency(symbol) else known[next(iter(by_name({symbol: 0}, known)))]
        centre = exact_value(point, "the point", known)
        if centre.has(variable):
            raise ParameterError(f"The point of a series in {variable} cannot hold {variable}.")
        if variable == omega:
            require_retarded(self._elimination.graph, centre)
        shown = symbol if is_frequency(symbol) and not isinstance(symbol, str) else variable
        return self._forms.series(variable, centre, order, shown)

    def subs(
        self, params: Params | Name, value: ExprLike | str | None = None
    ) -> GreenFunction | sp.Expr:
        """Put in exact values for some of the parameters.

        The elimination is done anew for the new model, so couplings that vanish are left out.

        Parameters
        ----------
        params : dict, sympy.Symbol or str
            A value for each parameter, by its name or its symbol, as in `{"t": 0, "N": 10}`. A
            value is a number, an expression, or text such as `"t/2"`. The others stay symbols.
        value : number, sympy expression or str, optional
            With it, `params` is one parameter, as in `G.subs("t", 0)`.

        Returns
        -------
        GreenFunction or sympy.Expr
            The function of the new model. If ω is given a value too, the result of `at`.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> G.subs({"t": 0})
        G = 1/(omega - epsilon + I*Gamma)
        >>> G.subs({"t": 0, "omega": "epsilon"})
        -I/Gamma
        """
        given = params if value is None else {params: value}
        if not isinstance(given, Mapping):
            raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
        others = {key: x for key, x in given.items() if not is_frequency(key)}
        system, values = self._system.given(others, *self._correlator.symbols)
        result = self._for(model_of(system), values)
        frequencies = [x for key, x in given.items() if is_frequency(key)]
        if not frequencies:
            return result
        frequency = exact_value(frequencies[0], "the frequency", self._symbols)
        return result.at(frequency.xreplace(values))

    def _for(self, model: Model, values: Rule) -> GreenFunction:
        """This function of another model, in the same order if the graph is the same."""
        model = with_sites(model, self._correlator.vertices(values))
        correlator = self._correlator.of(any_system_of(model), values)
        graph = correlator.graph(any_system_of(model))
        same = set(graph.vertices) == set(self._elimination.graph.vertices)
        correlator = replace(
            correlator, first=tuple(step.vertex for step in self.steps) if same else ()
        )
        # The matrices of an open chain stay matrices once it has a length.
        in_matrices = self._continued_fraction.blocks and self._elimination.graph.chains
        if in_matrices and correlator.blocks is None:
            correlator = replace(correlator, blocks=True)
        return GreenFunction(model, correlator, correlator.continued_fraction(graph))

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> GreenFunction:
        """The same function for the model with other leads.

        Parameters
        ----------
        leads : dict
            The new lead for each name. Leads that are not named stay as they are.
        params : dict, optional
            Default values for the new leads' parameters, by name or by symbol.

        Returns
        -------
        GreenFunction
            The function of the new model.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(lead="continuum"), "d")
        >>> G.with_leads({"metal": gg.WideBand("c")}).at(0)
        -I/(2*V**2)
        """
        return self._for(self._model.with_leads(leads, params), {})

    def lambdify(self, precision: int | None = None) -> Compiled | AnySize:
        """Make a fast numerical function of the frequency and the parameters.

        Parameters
        ----------
        precision : int, optional
            The number of decimal digits, for a result in mpmath. By default it is in doubles.

        Returns
        -------
        callable
            `f(omega, params=None)`. A real `omega` means ω + i0⁺. `params` gives numbers for the
            parameters by name, and the model's defaults fill in the rest. Arrays broadcast.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> f = G.lambdify()
        >>> round(float(f(0, {"Gamma": 2}).imag), 12)
        -0.25
        """
        return lambdified(self._system, self._correlator, self._elimination, precision)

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
        """Draw the elimination, with one panel for each step.

        Parameters
        ----------
        path : str or Path, optional
            A file to write. Its ending chooses the format: .png, .svg, .pdf, .dot, .tex or .html.
        step : int or list of int, optional
            Draw only the graph after so many steps.
        columns : int, optional
            The number of panels in a row.
        grouped : bool
            Eliminate all leads in one panel, and each particle together with its hole.
        positions : dict, optional
            A point (x, y) for some of the vertices, as in `{"d": (0, 0)}`.
        width : float or str, optional
            The largest width: "column", "page", or a number of centimetres.
        grey : bool
            Draw without colours.
        interactive : bool
            In a notebook, show one panel at a time, with controls to step through them.

        Returns
        -------
        Picture
            It shows itself in a notebook.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> picture = G.draw(step=0)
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
        return latex.definition_rows(name, listing.rows(self.definitions, self._condition), most)

    def latex(self, form: str = "formula") -> str:
        """Write the formula, or its whole derivation, in LaTeX.

        Parameters
        ----------
        form : {"formula", "fragment", "document"}
            "formula" is G with its definitions, for math mode. "fragment" is the derivation from
            the Hamiltonian on, to include in a paper. "document" is a whole file for pdflatex.

        Returns
        -------
        str
            The LaTeX source.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> "documentclass" in G.latex("document")
        True
        """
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
        """Write G as the source code of a function that runs without gaussgraph.

        Parameters
        ----------
        language : {"python", "c", "mathematica"}
            The language of the code.

        Returns
        -------
        str
            The source of `green(omega, ...)`, whose other arguments are the parameters.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> [line for line in G.code().splitlines() if line.startswith("def ")]
        ['def green(omega, Gamma, epsilon, t):']
        """
        *definitions, (name, value) = self._without_matrices(closed=False)
        definitions.append(Definition(name, guarded(value, self._condition)))
        return code.source_code({"green": definitions}, language)

    def text(self, most: int | None = None) -> str:
        """Write the formula and its definitions as plain text.

        Parameters
        ----------
        most : int, optional
            Show at most this many definitions.

        Returns
        -------
        str
            One line for G, and one for each named subexpression.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> G = gg.green(gg.models.dot_majorana(), "d")
        >>> print(G.subs({"t": 0}).text())
        G = 1/(omega - epsilon + I*Gamma)
        """
        return Printable(listing.as_text(listing.rows(self.definitions, self._condition), most))

    def _latex(self, printer: LatexPrinter) -> str:
        """What `sympy.latex` gives: the fraction itself, or if that is huge its definitions."""
        short = not self._continued_fraction.blocks and is_short(self.definitions)
        return printing.latex(self.expr) if short else self.latex()

    def _shows_quickly(self) -> bool:
        return "_named" in self.__dict__ or self._elimination.operations() <= _SLOW_TO_DERIVE

    def __repr__(self) -> str:
        if self._shows_quickly():
            return str(self.text(_MOST_SHOWN))
        return f"G: {len(self.steps):,} steps, too many to show. See .definitions and .lambdify()."

    def _repr_latex_(self) -> str | None:
        return latex.for_notebook(self._rows(_MOST_SHOWN)) if self._shows_quickly() else None


def _checked_blocks(system: System, blocks: bool | Sequence[Operators] | None) -> Choice:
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
    """Derive the retarded Green's function of two operators, as an exact formula::

        ⟨⟨a; b⟩⟩(ω) = −i ∫₀^∞ dt exp(iωt) ⟨{a(t), b}⟩

    The equations of motion ω⟨⟨a; b⟩⟩ = {a, b} + ⟨⟨[a, H]; b⟩⟩ form a flow graph. Eliminating its
    vertices one by one gives a continued fraction. H must be quadratic.

    Parameters
    ----------
    model : Model or FlowGraph
        The model. With a flow graph, the elimination continues from the steps that it has taken.
    a : operator, str or list
        A linear combination of single operators, such as `"d"` or `"d1 + d2"`. A list or a spinor
        gives the matrix of all ⟨⟨a_i; b_j⟩⟩. With a flow graph, the default is its own operator.
    b : operator, str or list, optional
        The second operator, by default a†. So `green(model, "d1", "d2†")` is the normal function
        between two dots, and `green(model, "d1", "d2")` is the anomalous one.
    order : str or list
        Which vertex is eliminated next: "min_degree" takes the one with the fewest links, and
        "min_fill" the one that adds the fewest. A list names the vertices to eliminate first.
        The order changes the shape of the formula, and not its value.
    blocks : bool or list of lists, optional
        Write the formula in matrices. `True` joins the spins and holes of each site into one
        vertex, and a list of lists joins those vertices. By default only a chain of symbolic
        length, and a list given as `a`, use matrices.

    Returns
    -------
    GreenFunction
        The formula, from which closed forms, numbers, pictures and code can be made.

    References
    ----------
    Cifuentes and Dias da Silva, *Manipulating Majorana zero modes in double quantum dots*,
    arXiv:1905.09140.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.green(gg.models.dot_majorana(), "d")
    G = 1/(omega - epsilon + I*Gamma - t**2/(omega - t**2/(omega + epsilon + I*Gamma)))
    """
    model, reduction = inside_of(model) if isinstance(model, FlowGraph) else (model, None)
    model = with_sites(model, modes_in([*as_list(a), *as_list(b)]))
    system, start = any_system_of(model), reduction and reduction.start
    if (a is None and not start) or [] in (as_list(a), as_list(b)):
        raise ModelError('Name the operator, as in gg.green(model, "d1").')
    rows = (start or {},) if a is None else tuple(map(system.linear, as_list(a)))
    seconds = tuple(map(adjoint, rows) if b is None else map(system.linear, as_list(b)))
    correlator = Correlator(rows, seconds, is_list(a) or is_list(b))
    reduction = None if reduction and reduction.spans_chains else reduction
    steps = reduction.steps if reduction else ()
    if reduction is None or reduction.graph.segments:
        reduction = Reduction(correlator.graph(system), steps)
    eliminated = {step.vertex for step in steps}
    needed = [v for x in rows for v in x] + [
        v for x in seconds for v in sources(x) if v in eliminated
    ]
    for v in needed:
        if v not in reduction.graph.handed_on:
            reduction.find(v)  # Raises if the flow graph has lost it.
    rule, first = (order, ()) if isinstance(order, str) else ("min_degree", order)
    correlator = replace(
        correlator,
        order=rule,
        first=tuple(reduction.order(first)),
        blocks=_checked_blocks(system, blocks),
    )
    return GreenFunction(model, correlator, correlator.continued_fraction(reduction.graph))
