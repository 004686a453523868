"""Sums over frequencies of a rational function, read off its poles and residues.

Everything follows from one function of a pole p on or below the real axis,

    W(p) = ψ(½ + i(p − μ)/2πT) + ln 2πT,        which is ln i(p − μ) at T = 0.

Up to terms that do not depend on p, and so cancel in a convergent sum,

    T Σ_{n≥0} 1/(iω_n + μ − p) = i W(p)/2π,        ∫ dE f(E − μ)/(E − p) = W(p).

A pole of higher order gives a derivative of W, and the logarithm of a free energy its integral. For
a real pole only Im W = (π/2) tanh((p − μ)/2T) remains, which is the Fermi function.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

import flint
import sympy as sp

from ...algebra.coefficients import Above, omega
from ...errors import ParameterError
from ..axis import REAL_OMEGA
from ..cuts import Held
from ..factors import Factors
from ..field import Fraction, Poly, fraction_of, substituted
from ..poles.polynomial_root import PolynomialRoot
from ..poles.radicals import roots_of
from ..poles.residues import denominator_factors, gap_regions, modulo, residue_function
from ..writing import formula
from .special_functions import LogGamma, Polygamma, im, re

#: In a residue of more terms than this, a pole in square roots stays in one piece.
_MULTIPLIED_OUT = 40


class Reservoir(NamedTuple):
    """A chemical potential and a temperature."""

    mu: sp.Expr
    temperature: sp.Expr


class PoleTerm(NamedTuple):
    """The term coefficient × order!/(ω − energy)^(order + 1) of a partial fraction expansion."""

    energy: sp.Expr
    is_real: bool
    order: int
    coefficient: Fraction


def is_rational(x: Fraction) -> bool:
    """Whether it is a ratio of polynomials in ω, with no function of a lead or a chain."""
    return all(g == omega or not g.has(omega) for g in x.unknowns().values())


def times(x: Fraction, factor: sp.Expr) -> Fraction:
    (x,) = substituted([x], lambda g: g, factor)
    return x * x.field(factor)


def added(terms: Iterable[Fraction]) -> Fraction:
    """The sum of fractions that may belong to different fields."""
    return reduce(operator.add, substituted([*terms, fraction_of(sp.S.Zero)], lambda g: g))


def _laurent_functions(x: Fraction, factor: Poly, multiplicity: int) -> Iterator[Fraction]:
    """Functions of ω that give Res x(ω)(ω − p)^k/k! at each zero p of the factor, for each k."""
    frequency = x.field.ring.gen(x.field.index[omega])
    moments = [
        residue_function(
            Fraction(x.field, x.numerator * frequency**n, x.denominator), factor, multiplicity
        )
        for n in range(multiplicity)
    ]
    yield moments[0]
    for k in range(1, multiplicity):
        terms = (times(moments[n], math.comb(k, n) * (-omega) ** (k - n)) for n in range(k + 1))
        yield added(terms).scaled(flint.fmpq(1, math.factorial(k)))


def roots_with_reality(x: Fraction, factor: Poly) -> tuple[list[sp.Expr], bool]:
    """A real factor has real roots, since none lies above the axis to pair with one below."""
    return roots_of(x, factor, x.field.index[omega]), bool(gap_regions(x, factor))


def _at(x: Fraction, energy: sp.Expr) -> Fraction:
    return substituted([x], lambda g: g.xreplace({omega: energy}))[0]


def _parts(x: Fraction, is_real: bool) -> list[tuple[Fraction, bool]]:
    """A real pole's residue as its real part, which needs only Im W, and the rest."""
    if is_real:
        (on_axis,) = substituted([x], lambda g: g.xreplace({omega: REAL_OMEGA}))
        if on_axis.imag:
            parts = on_axis.real, on_axis - on_axis.real
            real, rest = substituted(parts, lambda g: g.xreplace({REAL_OMEGA: omega}))
            return [(real, True), (rest, False)]
    return [(x, is_real)]


def pole_terms(
    x: Fraction, factors: Factors | None = None, real_residues: bool = False
) -> Iterator[PoleTerm]:
    """The partial fractions of x, or those that belong to some `factors` of its denominator.

    With `real_residues`, a term counts as real only if its coefficient is real too. In a product of
    two G, the pole of a dark state has the other G in its residue, which is complex.
    """
    for factor, multiplicity in denominator_factors(x)[0] if factors is None else factors:
        roots, is_real = roots_with_reality(x, factor)
        for order, function in enumerate(_laurent_functions(x, factor, multiplicity)):
            reduced = modulo(function, Fraction(x.field, factor, x.field.one))
            for part, real in _parts(reduced, is_real) if real_residues else [(reduced, is_real)]:
                for root in roots:
                    value = _at(part, root)
                    if value.size > _MULTIPLIED_OUT and len(roots) > 1:
                        value = _at(part, Held(root))
                    if value:
                        yield PoleTerm(root, real, order, value)


def collected(terms: Iterable[PoleTerm]) -> list[PoleTerm]:
    """With those of one pole and order added up."""
    coefficients: dict[tuple[sp.Expr, bool, int], list[Fraction]] = defaultdict(list)
    for term in terms:
        coefficients[term.energy, term.is_real, term.order].append(term.coefficient)
    return [PoleTerm(*key, c) for key, shared in coefficients.items() if (c := added(shared))]


def _has_plain_parts(x: Fraction) -> bool:
    """Whether its real and imaginary parts are rational in the same roots."""
    opaque = [x.field.generators[k].expr for k in x.roots()]
    opaque += [g for g in x.unknowns().values() if g.has(PolynomialRoot, Held)]
    return all(g.is_extended_real for g in opaque)


def _sign(energy: sp.Expr) -> sp.Expr:
    """Of an energy that is known to be real, so that a square root in front is positive."""
    if energy.is_number:
        return sp.sign(sp.re(energy.evalf(30)))
    factors = sp.Mul.make_args(energy)
    others = [f for f in factors if not (f.is_Pow and abs(f.exp) == sp.S.Half)]
    rest = sp.Mul(*others)
    return sp.sign(rest if len(others) == len(factors) - 1 and rest.is_extended_real else energy)


class PoleSum:
    """Collects terms coefficient × W, and writes those with the same function as one.

    With `real`, it stands for the real part of their sum. The term ln 2πT of W cancels, and is left
    out, unless there are `unequal_temperatures`.
    """

    def __init__(self, real: bool = True, unequal_temperatures: bool = False) -> None:
        self.real, self.unequal_temperatures = real, unequal_temperatures
        #: The coefficients of each real function. With `real`, they are real themselves.
        self._plain: dict[sp.Expr, list[Fraction]] = defaultdict(list)
        #: Those of each product of a real factor and a complex function.
        self._complex: dict[tuple[sp.Expr, sp.Expr], list[Fraction]] = defaultdict(list)
        #: What stands under a square root in a complex pole. It is negative if that is overdamped.
        self._radicands: set[sp.Expr] = set()

    def add(self, coefficient: Fraction, function: sp.Expr = sp.S.One) -> None:
        """Add a term that is real as it stands."""
        number, function = function.as_coeff_Mul()
        self._plain[function].append(coefficient.scaled(flint.fmpq(number.p, number.q)))

    def add_pole(self, term: PoleTerm, factor: sp.Expr, reservoir: Reservoir) -> None:
        """Add factor × coefficient × the derivative of W of the term's order.

        The `factor` is real or imaginary. The order −1 is the integral of W. A real pole must come
        with an imaginary product of factor and coefficient, or with a partner at −p that cancels
        its Re W.
        """
        phase = sp.I if factor.has(sp.I) else sp.S.One
        factor /= phase
        if term.is_real:
            function = _of_a_real_pole(
                term.energy - reservoir.mu, term.order, reservoir.temperature
            )
            self.add(times(term.coefficient, sp.I * phase), sp.pi * factor * function / 2)
        else:
            self._radicands |= {x.base for x in term.energy.atoms(sp.Pow) if not x.exp.is_integer}
            coefficient = times(term.coefficient, phase * sp.I**term.order)
            self._add_complex_pole(coefficient, term, factor, reservoir)

    def _add_complex_pole(
        self, c: Fraction, term: PoleTerm, factor: sp.Expr, reservoir: Reservoir
    ) -> None:
        """Derivatives are those with respect to z = i(p − μ) = width + i·detuning here."""
        n, temperature = term.order, reservoir.temperature
        z = sp.I * (term.energy - reservoir.mu)
        if temperature == 0 and z == 0:
            raise curie_error()
        if temperature == 0 and n:
            if n > 0:
                self._add_complex(times(c, (-1) ** (n - 1) * math.factorial(n - 1) / z**n), factor)
                return
            c, n = times(c, z), 0
        pole, parts = fraction_of(sp.I * term.energy), None
        if _has_plain_parts(pole):
            parts = width, detuning = formula(pole.real), formula(pole.imag) - reservoir.mu
            if self.real and detuning.could_extract_minus_sign() and _has_plain_parts(c):
                c, parts = c.conjugate(), (width, -detuning)
            z = parts[0] + sp.I * parts[1]
        if temperature != 0:
            scale = 2 * sp.pi * temperature
            w = sp.S.Half + z / scale
            function = Polygamma(n, w) if n >= 0 else LogGamma(w)
            self._add_complex(c, factor / scale**n, function)
            if n < 0:
                self._add_complex(c, -factor * scale * sp.log(2 * sp.pi) / 2)
            elif n == 0 and self.unequal_temperatures:
                self._add_complex(c, factor * sp.log(scale))
        elif self.real and parts and _has_plain_parts(c):
            width, detuning = parts
            self.add(c.real, factor * sp.log(width**2 + detuning**2) / 2)
            if c.imag:
                self.add(c.imag, -factor * sp.atan(detuning / width))
        else:
            self._add_complex(c, factor, sp.log(z))

    def _add_complex(self, c: Fraction, factor: sp.Expr, function: sp.Expr = sp.S.One) -> None:
        """factor × c × function, with a real factor."""
        number, factor = factor.as_coeff_Mul()
        c = c.scaled(flint.fmpq(number.p, number.q))
        self._complex[factor, function].append(c)

    def _products(self) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        """Each coefficient as a formula, with its function."""
        real_terms = defaultdict(list, {f: list(terms) for f, terms in self._plain.items()})
        for (factor, function), terms in self._complex.items():
            if not (c := added(terms)):
                continue
            if not self.real:
                real_terms[factor * function].append(c)
            elif _has_plain_parts(c):
                real_terms[factor * re(function)].append(c.real)
                real_terms[factor * im(function)].append(c.imag.scaled(-1))
            else:
                yield factor, re(formula(c) * function)
        for function, terms in real_terms.items():
            if function != 0 and (c := added(terms)):
                yield formula(c), function

    def written(self) -> sp.Expr:
        """A coefficient that several functions share stands before their sum."""
        functions: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
        for coefficient, function in self._products():
            number, coefficient = coefficient.as_coeff_Mul()
            functions[coefficient].append(number * function)
        terms = []
        for coefficient, shared in functions.items():
            total = sp.Add(*shared)
            terms.append(total if coefficient == 1 else sp.Mul(coefficient, *_factors(total)))
        return _with_complex_roots(sp.Add(*terms), self._radicands)


def _with_complex_roots(x: sp.Expr, radicands: set[sp.Expr]) -> sp.Expr:
    """It prints the same, but `sympy.lambdify` takes these roots of a negative number too."""
    rule = {}
    for root in x.atoms(sp.Pow):
        if root.base in radicands and not (root.exp.is_integer or root.base.is_nonnegative):
            base = _with_complex_roots(root.base, radicands)
            rule[root] = Above(base, base) ** root.exp
    return x.xreplace(rule)


def _factors(x: sp.Expr) -> list[sp.Expr]:
    """With what its terms share, such as 1/πT, taken out. Functions keep their arguments."""
    blanks = {f: sp.Dummy() for f in x.atoms(sp.Function, sp.Pow) if not f.is_Pow or f.base.is_Add}
    factored = sp.factor_terms(x.xreplace(blanks), clear=False)
    meanings = {blank: f for f, blank in blanks.items()}
    return [factor.xreplace(meanings) for factor in sp.Mul.make_args(factored)]


def _of_a_real_pole(energy: sp.Expr, order: int, temperature: sp.Expr) -> sp.Expr:
    """The derivative of this order of tanh(E/2T), and its integral for the order −1."""
    if energy.could_extract_minus_sign() and not (-energy).could_extract_minus_sign():
        return (1 if order % 2 else -1) * _of_a_real_pole(-energy, order, temperature)
    if temperature == 0:
        if order > 0 and energy == 0:
            raise curie_error()
        sign = _sign(energy)
        if order < 0:
            return sign * energy if sign.is_number else sp.Abs(energy)
        return sp.S.Zero if order else sign
    x = energy / (2 * temperature)
    if order < 0:
        return 2 * temperature * sp.log(2 * sp.cosh(x))
    if order == 1:
        return 1 / (2 * temperature * sp.cosh(x) ** 2)
    blank = sp.Dummy()
    return sp.tanh(blank).diff(blank, order).xreplace({blank: x}) / (2 * temperature) ** order


def curie_error() -> ParameterError:
    return ParameterError(
        "The static response diverges at T = 0, since a sharp level lies at zero energy. It grows "
        "as Curie's 1/T, or as ln T. Give a temperature."
    )
