"""Matsubara sums of a closed form F(ω), and of its logarithm.

If F is rational, they are read off its poles. With a lead's root or logarithm, Re F(iy) may still
be rational, as it is for a point contact. Otherwise the sum stays a sum.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import sympy as sp

from ...algebra.branches import BandLog, Cut
from ...algebra.coefficients import omega
from ..cuts import Held, unwrapped
from ..factors import lowest_terms, rationalised
from ..field import Fraction, Singular, TooLarge, fraction_of, substituted
from ..poles.residues import denominator_factors
from ..writing import formula, real_formula
from .pole_sums import (
    PoleSum,
    PoleTerm,
    Reservoir,
    added,
    collected,
    is_rational,
    pole_terms,
    roots_with_reality,
)
from .special_functions import re

#: The frequency on the imaginary axis, ω = iy.
HEIGHT = sp.Dummy("y", positive=True)
#: A real part of up to this many terms is always written out.
_SHORT = 12


def _on_the_imaginary_axis(x: sp.Expr) -> sp.Expr:
    if not x.has(omega):
        return x
    if x == omega:
        return sp.I * HEIGHT
    parts = list(map(_on_the_imaginary_axis, x.args))
    if isinstance(x, BandLog) and (height := sp.expand(parts[0] / sp.I)).is_extended_real:
        return -2 * sp.I * sp.atan(parts[1] / height)
    if isinstance(x, Cut):
        distance = sp.expand(parts[0] / sp.I)
        return x.printed(sp.I * distance if distance.is_extended_real else parts[0], parts[1])
    if isinstance(x, Held):
        return parts[0] if parts[0].is_extended_real else Held(parts[0])
    return x.func(*parts)


class Summand:
    """A real function of y: 2 Re F(iy), where F is the sum of the `terms`. With `logarithm` it is
    −ln|F(iy)|, of one term."""

    def __init__(self, terms: Sequence[Fraction], logarithm: bool = False) -> None:
        self.terms, self.logarithm = terms, logarithm

    @cached_property
    def _at_iy(self) -> list[Fraction]:
        return substituted(self.terms, _on_the_imaginary_axis)

    @cached_property
    def _real_fraction(self) -> Fraction | None:
        """2 Re F or |F|², if the functions of y in it are real."""
        unknowns = (g for x in self._at_iy for g in x.unknowns().values())
        if all(g.is_extended_real for g in unknowns if g.has(HEIGHT)):
            with suppress(TooLarge):
                if self.logarithm:
                    return self._at_iy[0] * self._at_iy[0].conjugate()
                terms = self._at_iy if len(self.terms) == 1 else map(rationalised, self._at_iy)
                return added(x.real for x in terms).scaled(2)
        return None

    def written(self) -> sp.Expr:
        """As an expression in `HEIGHT`."""
        if (real := self._real_fraction) is None:
            return self.as_it_stands()
        if self.logarithm and not self._at_iy[0].imag:
            return -sp.log(sp.Abs(formula(self._at_iy[0]), evaluate=False))
        try:
            real, *terms = substituted([real, *self._at_iy], lambda g: g)
            amplitudes = [x.denominator for x in terms]
            if self.logarithm:
                amplitudes.append(terms[0].numerator)
            x = real_formula(real, amplitudes).build()
        except TooLarge:
            return self.as_it_stands()
        if self.logarithm:
            return -sp.log(x) / 2
        return min(x, self.as_it_stands(), key=sp.count_ops) if real.size > _SHORT else x

    def as_it_stands(self) -> sp.Expr:
        """The same with its real part not worked out."""
        x = unwrapped(sp.Add(*map(formula, self._at_iy)))
        return -re(sp.log(x)) if self.logarithm else 2 * re(x)

    def _rational(self) -> tuple[Sequence[Fraction], sp.Expr] | None:
        """Rational functions of ω that give the same summand, up to a factor."""
        if all(map(is_rational, self.terms)):
            return self.terms, sp.S.One
        if (real := self._real_fraction) is not None:
            (x,) = substituted([lowest_terms(real)], lambda g: g.xreplace({HEIGHT: -sp.I * omega}))
            if is_rational(x):
                return [x], sp.S.Half
        return None

    def add_to(self, total: PoleSum, temperature: sp.Expr, copies: int = 1) -> bool:
        """Add `copies` × T Σ_{n≥0} of it in closed form, and say whether it has one."""
        if (rational := self._rational()) is None:
            return False
        functions, share = rational
        read = _zeros_and_poles if self.logarithm else partial(pole_terms, real_residues=True)
        try:
            terms = collected(term for x in functions for term in read(lowest_terms(x)))
        except (Singular, TooLarge):
            return False
        factor = sp.I * copies * share / sp.pi / (2 if self.logarithm else 1)
        for term in terms:
            total.add_pole(term, factor, Reservoir(sp.S.Zero, temperature))
        return True


def _zeros_and_poles(x: Fraction) -> list[PoleTerm]:
    """ln x = Σ m ln(ω − p), where m is negative for a pole. Each is a term of the order −1."""
    terms = []
    for sign, p in ((1, x.numerator), (-1, x.denominator)):
        for factor, n in denominator_factors(Fraction(x.field, x.field.one, p))[0]:
            roots, is_real = roots_with_reality(x, factor)
            terms += [
                PoleTerm(root, is_real, -1, fraction_of(sp.Integer(sign * n))) for root in roots
            ]
    return terms
