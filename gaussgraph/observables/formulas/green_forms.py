"""The closed forms of a Green's function, entry by entry and as the user gets them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ... import limits
from ...algebra.coefficients import omega
from ...algebra.evaluation.numeric_matrix import NumericEntry
from ...closed_form.expansion import series, value_at
from ...closed_form.field import Fraction, TooLarge
from ...closed_form.floats import has_long_decimals, rounded
from ...closed_form.open_sums import end_states
from ...closed_form.open_sums.bridges import NoClosedFormError, decouples
from ...closed_form.open_sums.exact import ClosedForm, closed_form, names_a_chain
from ...closed_form.poles.residues import Pole
from ...closed_form.writing import formula
from ...holding import PicklesWithoutCaches
from ...symbolic.definitions import Definition, guarded
from ...symbolic.elimination import Elimination


@dataclass(frozen=True, eq=False)
class GreenForms(PicklesWithoutCaches):
    """`eliminations` has one for each order in which symbolic sites may lie, and else just one.

    With two `sites`, `on_one_site` is the elimination in which the second is the first.
    """

    eliminations: Sequence[Elimination]
    is_matrix: bool
    is_rounded: bool
    sites: Sequence[sp.Symbol] = ()
    on_one_site: Elimination | None = None

    @cached_property
    def first(self) -> ClosedForm:
        return closed_form(self.eliminations[0], limits.EXACT_TERMS)

    @cached_property
    def _all(self) -> list[ClosedForm]:
        others = (closed_form(x, limits.EXACT_TERMS) for x in self.eliminations[1:])
        return self._with_equal_sites([self.first, *others])

    def _with_equal_sites(
        self, forms: list[ClosedForm], frequency: sp.Expr | None = None
    ) -> list[ClosedForm]:
        """With one more for i = j, unless one of the `forms` holds there too."""
        if self.on_one_site is None:
            return forms
        i, j = self.sites
        if any(form.condition.subs(j, i) != sp.false for form in forms):
            return forms
        entries, condition = closed_form(self.on_one_site, limits.EXACT_TERMS, frequency)
        return [*forms, ClosedForm(entries, sp.And(sp.Eq(i, j), condition))]

    def finished(self, x: sp.Expr) -> sp.Expr:
        """Something that was derived from the `first` closed form."""
        return guarded(self._in_floats(x), self.first.condition)

    def _in_floats(self, x: sp.Expr, *given: sp.Expr) -> sp.Expr:
        return rounded(x) if self.is_rounded or has_long_decimals(given) else x

    def _by_cases(self, cases: Sequence[tuple[sp.Matrix, sp.Basic]], *given: sp.Expr) -> sp.Expr:
        """It is NaN where no condition holds."""

        def entry(i: int, j: int) -> sp.Expr:
            pieces = ((self._in_floats(x[i, j], *given), holds) for x, holds in cases)
            return sp.Piecewise(*pieces, (sp.nan, True))

        return sp.ImmutableMatrix(*cases[0][0].shape, entry) if self.is_matrix else entry(0, 0)

    def each_entry(
        self,
        derive: Callable[[Fraction], sp.Expr],
        *given: sp.Expr,
        forms: Sequence[ClosedForm] = (),
    ) -> sp.Expr:
        """`given` is what went into it beside the model."""
        cases = [
            (sp.Matrix([list(map(derive, row)) for row in form.entries]), form.condition)
            for form in forms or self._all
        ]
        return self._by_cases(cases, *given)

    @cached_property
    def has_named_chain(self) -> bool:
        """Whether an infinite chain has no closed form in ω. At ω = 0 it may still have one."""
        if not self._is_infinite:
            return False
        system = self.eliminations[0].graph.system
        return any(names_a_chain(x, system) for row in self.first.entries for x in row)

    @property
    def _is_infinite(self) -> bool:
        return any(x.length.is_infinite for x in self.eliminations[0].graph.chains)

    def without_named_chain(self, definitions: list[Definition]) -> list[Definition]:
        """The closed form in place of a continued fraction that names an infinite chain's g."""
        if self._is_infinite and any(x.has(NumericEntry) for _, x in definitions):
            with suppress(TooLarge):
                if decouples(self.eliminations[0]) and not self.has_named_chain:
                    return [Definition(definitions[-1].symbol, self.each_entry(formula))]
        return definitions

    def at(self, frequency: sp.Expr) -> sp.Expr:
        """A chain may have a closed form at this one frequency, though not at all."""
        try:
            forms = self._all
        except NoClosedFormError:
            forms = [closed_form(x, limits.EXACT_TERMS, frequency) for x in self.eliminations]
            forms = self._with_equal_sites(forms, frequency)
        else:
            with suppress(NoClosedFormError):
                if frequency == 0 and self.has_named_chain:
                    return self._by_cases(end_states.values(self.eliminations[0]))
        return self.each_entry(lambda x: value_at(x, frequency), frequency, forms=forms)

    def series(self, variable: sp.Symbol, point: sp.Expr, order: int, shown: sp.Symbol) -> sp.Expr:
        """Without a closed form in ω, the pole of a zero mode may still be known."""
        if (variable, point, order) != (omega, 0, 0) or not self.has_named_chain:
            return self.each_entry(lambda x: series(x, variable, point, order, shown), point)
        weights = self._in_floats(end_states.weights(self.eliminations[0]))
        terms = weights.applyfunc(lambda x: x / shown + sp.Order(1, shown))
        return terms if self.is_matrix else terms[0]

    def zero_modes_alone(self) -> list[Pole] | None:
        """The poles of an infinite chain that is known to have no others than zero modes."""
        with suppress(NoClosedFormError):
            if self.has_named_chain:
                poles = end_states.poles(self.eliminations[0])
                return [(z, self._in_floats(x if self.is_matrix else x[0])) for z, x in poles]
        return None
