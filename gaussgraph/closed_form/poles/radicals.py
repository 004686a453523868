"""The roots of a polynomial in ω, in square roots where it is quadratic in ω or in (ω − c)²."""

import flint
import sympy as sp
from flint.utils.flint_exceptions import DomainError

from ..field import Fraction, Poly, coefficients
from ..writing import formula
from .polynomial_root import PolynomialRoot


def square_root(x: Fraction) -> sp.Expr:
    """One of the two, with all squares taken out."""
    number, powers = sp.S.One, {}
    for factor in sp.Mul.make_args(sp.factor_terms(formula(x), fraction=False, sign=False)):
        if factor.is_number and (factor.is_Rational or factor is sp.I):
            number *= factor
        else:
            base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One)
            powers[base] = exponent
    halves = {f: sp.Integer(int(n / 2)) for f, n in powers.items()}
    inside = sp.Mul(*(f ** (n - 2 * halves[f]) for f, n in powers.items()))
    if inside != 1 and number.is_negative:
        number, inside = -number, -inside
    numerator, denominator = sp.fraction(inside)
    root = 1 / sp.sqrt(numerator * denominator) if numerator in (1, -1) else sp.sqrt(inside)
    return sp.sqrt(number) * sp.Mul(*(f**n for f, n in halves.items())) * root


def _quadratic(a: Fraction, b: Fraction, c: Fraction) -> list[sp.Expr]:
    middle = (b / a).scaled(flint.fmpq(-1, 2))
    centre, spread = formula(middle), square_root(middle * middle - c / a)
    return [centre - spread, centre + spread]


def _denested(quarter_sum: Fraction, product: Fraction) -> list[sp.Expr] | None:
    """a and b for the roots ±a ± b, from the sum and the product of the two values of (±a ± b)².

    The product is (a² − b²)², so a² and b² are free of roots if it is a perfect square.
    """
    try:
        sides = (product.numerator * product.denominator).sqrt(), product.denominator
    except DomainError:
        return None
    half = product.field.fraction(*sides).scaled(flint.fmpq(1, 2))
    return [square_root(quarter_sum + half), square_root(quarter_sum - half)]


def in_radicals(x: Fraction, p: Poly, k: int) -> list[sp.Expr] | None:
    """The roots if p is at most quadratic in the unknown k, or in the square of k less a shift."""
    n, by_power = int(p.degrees()[k]), coefficients(p, k)
    c = [Fraction(x.field, by_power.get(j, 0 * p), x.field.one) for j in range(n + 1)]
    middle = (c[n - 1] / c[n]).scaled(flint.fmpq(-1, n))
    if n <= 2:
        return [formula(middle)] if n == 1 else _quadratic(*reversed(c))
    if n != 4:
        return None
    for first in range(n):  # Horner's shift of the origin to the average.
        for j in range(n - 1, first - 1, -1):
            c[j] = c[j] + middle * c[j + 1]
    if c[1]:
        return None
    centre = formula(middle)
    if (parts := _denested((c[2] / c[4]).scaled(flint.fmpq(-1, 4)), c[0] / c[4])) is not None:
        return [centre + s * parts[0] + r * parts[1] for s in (-1, 1) for r in (-1, 1)]
    squares = _quadratic(c[4], c[2], c[0])
    return [centre + sign * sp.sqrt(square) for square in squares for sign in (-1, 1)]


def roots_of(x: Fraction, p: Poly, k: int) -> list[sp.Expr]:
    """All roots of p in the unknown k: in radicals if it has such, else as `PolynomialRoot`s."""
    if (roots := in_radicals(x, p, k)) is not None:
        return roots
    n, by_power = int(p.degrees()[k]), coefficients(p, k)
    leading = by_power[n].term_content()
    c = [formula(x.field.fraction(by_power.get(j, 0 * p), leading)) for j in range(n, -1, -1)]
    return [PolynomialRoot(j, *c) for j in range(n)]
