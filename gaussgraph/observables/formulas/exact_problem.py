"""The start of every observable's formula: the model with the given parameters put in exactly."""

import itertools
from collections.abc import Sequence

import sympy as sp

from ...algebra.coefficients import exact, omega
from ...algebra.polynomial import Op, Polynomial
from ...algebra.sums import put_in, written_out
from ...aliases import Params
from ...closed_form.axis import require_retarded
from ...closed_form.field import Fraction, TooLarge
from ...closed_form.floats import has_long_decimals, numbers_of, rounded
from ...closed_form.open_sums.exact import closed_form
from ...errors import ParameterError
from ...model.exact_values import exact_value
from ...model.system import System
from ...symbolic.definitions import guarded
from ...symbolic.elimination import Combination
from ...symbolic.graph import Graph
from ..programs import Frozen, between, singles


class ExactProblem:
    """A `system` with the given parameters put in, and the `energy` at which it is wanted.

    Symbols that must be real without saying so, such as a gap or the energy, are replaced by real
    ones while the formula is derived. `result` puts the user's own symbols back.
    """

    def __init__(self, system: System, params: Params, energy: object, *more: sp.Symbol) -> None:
        known = system.symbols_with(more)
        self._known = dict(known)
        if isinstance(energy, str):
            known[omega.name] = omega
        system, values = system.given(params, *more)
        given = exact_value(energy, "the energy", known).xreplace(values)
        if given.has(sp.oo, -sp.oo):
            raise ParameterError("The energy must be finite.")
        unmarked = {s for lead in system.leads.values() for s in lead.real_symbols()}
        unmarked |= {s for s in given.free_symbols if s.name not in system.symbols}
        real = {s: sp.Symbol(s.name, real=True) for s in unmarked if s.is_real is None}
        self.system = system.substituted({s: real[s] for s in real if s.name in system.symbols})
        self.values = {s: x.xreplace(real) for s, x in values.items()} | real
        self.energy = given.xreplace(real)
        self._original_symbols = {new: old for old, new in real.items()}
        #: The sizes for which the Green's functions derived so far hold.
        self._condition = sp.true
        self._is_rounded = has_long_decimals([self.energy])

    def value(self, x: object, name: str) -> sp.Expr:
        """One more of the user's numbers or expressions, with the parameters' values put in."""
        value = exact_value(x, name, self._known).xreplace(self.values)
        if value.has(sp.oo, -sp.oo):
            raise ParameterError(f"{name} must be finite.")
        self._is_rounded |= has_long_decimals([value])
        return value

    def real(self, x: object, name: str) -> sp.Expr:
        """The same for one that is real, such as a bias."""
        value = self.value(x, name)
        unmarked = (s for s in value.free_symbols if s.name not in self.system.symbols)
        real = {s: sp.Symbol(s.name, real=True) for s in unmarked if s.is_real is None}
        self._original_symbols |= {new: old for old, new in real.items()}
        if value.is_extended_real is False:
            raise ParameterError(f"{name} must be real.")
        return value.xreplace(real)

    def temperature(self, x: object) -> sp.Expr:
        """A symbol stands for T > 0."""
        if (value := self.real(x, "temperature")).is_negative:
            raise ParameterError("temperature must not be negative.")
        return value

    def polynomial(self, operator: Polynomial) -> Polynomial:
        """An operator with the values put into its indices and coefficients."""
        terms = (put_in((m, exact(c)), self.values) for m, c in operator.terms.items())
        self._is_rounded |= has_long_decimals(operator.terms.values())
        return self.system.operator(Polynomial.collect(written_out(terms)))

    def note_numbers(self, graph: Graph) -> None:
        """The formula is given in floats if this graph holds long ones."""
        self._is_rounded |= has_long_decimals(numbers_of(graph))

    def operator(self, a: Combination) -> Frozen:
        """A linear combination of operators, with the values put into its coefficients."""
        terms = Polynomial.collect(put_in(((v,), c), self.values) for v, c in a.items())
        return tuple(self.system.linear(terms).items()) if terms.terms else ()

    def green(
        self,
        rows: Sequence[Frozen],
        columns: Sequence[Frozen],
        most_terms: int,
        at_energy: bool = False,
    ) -> list[Fraction]:
        """⟨⟨a; b†⟩⟩ as a function of ω for each a in `rows` and b in `columns`, row by row.

        With `at_energy`, it need only be right at the problem's energy.
        """
        elimination = between(self.system, tuple(rows), tuple(columns))
        require_retarded(elimination.graph, self.energy)
        coefficients = (c for operator in (*rows, *columns) for _, c in operator)
        self._is_rounded |= has_long_decimals(coefficients)
        self.note_numbers(elimination.graph)
        try:
            form = closed_form(elimination, most_terms, self.energy if at_energy else None)
        except TooLarge:
            self._condition &= elimination.graph.condition()  # That of the continued fraction.
            raise
        self._condition &= form.condition
        return [x for row in form.entries for x in row]

    def green_matrix(
        self, rows: Sequence[Op], columns: Sequence[Op], most_terms: int, at_energy: bool = False
    ) -> dict[tuple[Op, Op], Fraction]:
        """The same between single vertices."""
        entries = self.green(singles(rows), singles(columns), most_terms, at_energy)
        return dict(zip(itertools.product(rows, columns), entries))

    def for_user(self, x: sp.Expr) -> sp.Expr:
        """x in the user's own symbols, and in floats if the user gave long ones."""
        return (rounded(x) if self._is_rounded else x).xreplace(self._original_symbols)

    def result(self, x: sp.Expr) -> sp.Expr:
        """The finished formula, which is NaN for sizes that are too small for it."""
        return self.for_user(guarded(x, self._condition))
