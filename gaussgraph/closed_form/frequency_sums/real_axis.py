"""Integrals of a rational function R(E) against Fermi functions, read off its poles.

On the real axis R is real, so it is a polynomial plus 2 Re Σ_p r_p/(E − p), where p runs over the
poles below the axis. Those are the poles of the retarded Green's functions that R is made of.
"""

from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ...algebra.coefficients import omega
from ..axis import REAL_OMEGA, Part
from ..expansion import expansion
from ..factors import Factors, exact_quotient
from ..field import Fraction, Singular, TooLarge, substituted
from ..poles.residues import denominator_factors
from .pole_sums import PoleSum, PoleTerm, Reservoir, is_rational, pole_terms, times


class PartialFractions(NamedTuple):
    """R(E) = Σ_k polynomial[k] E^k + 2 Re Σ poles."""

    polynomial: dict[int, Fraction]
    poles: list[PoleTerm]

    def add_window(
        self, total: PoleSum, filled: Reservoir, empty: Reservoir, factor: sp.Expr = sp.S.One
    ) -> None:
        """Add factor × ∫ dE R(E) (f_filled − f_empty). The polynomial is at most linear."""
        for sign, (mu, temperature) in ((factor, filled), (-factor, empty)):
            moments = [mu, mu**2 / 2 + sp.pi**2 * temperature**2 / 6]
            for power, coefficient in self.polynomial.items():
                total.add(times(coefficient, sign * moments[power]))
            for term in self.poles:
                total.add_pole(term, 2 * sign, Reservoir(mu, temperature))

    def add_average(self, total: PoleSum, reservoir: Reservoir) -> None:
        """Add ∫ dE R(E) (−∂f/∂E), for a bounded R. It is the derivative of ∫ R f by μ."""
        for constant in self.polynomial.values():
            total.add(constant)
        for term in self.poles:
            total.add_pole(term._replace(order=term.order + 1), sp.Integer(-2), reservoir)


def _retarded_factors(x: Fraction, amplitudes: list[Fraction]) -> Factors | None:
    """Those of x's denominator that the amplitudes have too. None unless they are half of it."""
    factors, rest, k = Factors(), x.denominator, x.field.index[omega]
    for amplitude in amplitudes:
        for factor, _ in denominator_factors(amplitude)[0]:
            multiplicity = 0
            while (quotient := exact_quotient(rest, factor, x.field.i)) is not None:
                rest, multiplicity = quotient, multiplicity + 1
            if multiplicity:
                factors.append((factor, multiplicity))
    return factors if 2 * rest.degrees()[k] == x.denominator.degrees()[k] else None


def partial_fractions(part: Part, weight: sp.Expr = sp.S.One) -> PartialFractions | None:
    """Of the part's real fraction times a polynomial `weight` in ω. None if it is not rational."""
    if not all(map(is_rational, part.inputs)):
        return None
    with suppress(Singular, TooLarge):
        inputs = substituted(part.inputs, lambda g: g.xreplace({omega: REAL_OMEGA}))
        x, *amplitudes = substituted(
            [part.combine(inputs), *inputs[: part.amplitudes]],
            lambda g: g.xreplace({REAL_OMEGA: omega}),
            omega,
            weight,
        )
        if not (x := x * x.field(weight)):
            return PartialFractions({}, [])
        if (factors := _retarded_factors(x, amplitudes)) is not None:
            _, lowest, coefficients = expansion(x, omega, sp.oo, sp.S.One)
            polynomial = {-k: c for k, c in enumerate(coefficients, lowest) if c}
            return PartialFractions(polynomial, list(pole_terms(x, factors)))
    return None
