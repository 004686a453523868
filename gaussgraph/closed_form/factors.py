"""Factors that show only once i² = −1, or a root's square, is used.

FLINT works over the rationals, with each root as one more free unknown.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import reduce

import sympy as sp

from .field import Field, Fraction, Poly, Singular, TooLarge, coefficients, times, weight

#: A polynomial of more terms, or of a higher degree, is not factored.
_MOST_TERMS = 6_000
_MOST_DEGREE = 300
#: One of more terms is not searched for factors with complex coefficients.
_MOST_GAUSSIAN = 400
#: Euclid's remainders swell, and are given up at this many terms.
_SWOLLEN = 3_000
#: A fraction of up to this many terms may grow longer on its way to a shorter form.
_TWO_STEPS = 16

Factors = list[tuple[Poly, int]]


def rational_factors(p: Poly, orders: Sequence[int]) -> Factors:
    """Up to a number. Γ₁ − Γ₂ stays whole, although √Γ is the unknown of that order."""
    if weight(p) > _MOST_TERMS or p.total_degree() > _MOST_DEGREE:
        monomial = p.term_content()
        return [*monomial.factor()[1], (p / monomial, 1)]
    strides = [1] * len(orders)
    if max(orders) > 1:
        exponents = p.deflation()[1]
        strides = [math.gcd(order, int(n)) for order, n in zip(orders, exponents)]
    return [(f.inflate(strides), int(n)) for f, n in p.deflate(strides).factor()[1]]


def factors_in(field: Field, p: Poly) -> Factors:
    return gaussian_factors(p, [generator.order for generator in field.generators], field.i)


def parts(p: Poly, k: int) -> tuple[Poly, Poly]:
    """a and b in a + b·root, for the root k."""
    b, a = divmod(p, p.context().gen(k))
    return a, b


def mirrored(p: Poly, k: int) -> Poly:
    """With the other sign of the root k."""
    a, b = parts(p, k)
    return a - b * p.context().gen(k)


def _norm(p: Poly, i: int) -> Poly:
    a, b = parts(p, i)
    return times(a, a) + times(b, b)


def gaussian_product(p: Poly, q: Poly, i: int) -> Poly:
    return times(p, q) % (p.context().gen(i) ** 2 + 1)


def _primitive(p: Poly, k: int, i: int) -> Poly:
    """With a real leading coefficient in the unknown k, and no real factor free of that."""
    p = gaussian_product(p, mirrored(coefficients(p, k)[p.degrees()[k]], i), i)
    contents = (part for c in coefficients(p, k).values() for part in parts(c, i))
    return p / reduce(lambda a, b: a.gcd(b), contents)


def _euclid(a: Poly, b: Poly, k: int, i: int) -> Poly | None:
    """The common divisor as polynomials in the unknown k, with complex coefficients."""
    x = a.context().gen(k)
    while b.degrees()[k] > 0:
        b = _primitive(b, k, i)
        leading = coefficients(b, k)[n := b.degrees()[k]]
        while (m := a.degrees()[k]) >= n:
            a = times(a, leading) - gaussian_product(b, coefficients(a, k)[m] * x ** (m - n), i)
            if weight(a) > _SWOLLEN:
                return None
        if a.is_zero():
            return b
        a, b = b, a
    return None


def _factor_with_norm(p: Poly, norm: Poly, i: int) -> Poly | None:
    """The factor a + ib of p with a² + b² ∝ `norm`, which is irreducible."""
    used = [k for k, n in enumerate(norm.degrees()) if n > 0]
    for k in sorted(used, key=lambda k: len(coefficients(norm, k)[norm.degrees()[k]])):
        factor = _euclid(p, norm, k, i)
        if factor is not None and _norm(factor, i).total_degree() == norm.total_degree():
            return factor
    return None


def exact_quotient(p: Poly, factor: Poly, i: int) -> Poly | None:
    quotient, rest = divmod(gaussian_product(p, mirrored(factor, i), i), _norm(factor, i))
    return quotient if rest.is_zero() else None


def gaussian_factors(p: Poly, orders: Sequence[int], i: int) -> Factors:
    """The factors with complex coefficients, which those of |p|² tell."""
    factors = []
    for f, multiplicity in rational_factors(p, orders):
        small = f.degrees()[i] > 0 and 2 < weight(f) <= _MOST_GAUSSIAN
        norms = rational_factors(_norm(f, i), orders) if small else []
        for norm, _ in sorted(norms, key=lambda x: len(x[0])):
            if norm.total_degree() < 2 * _degree(f, i) and (
                factor := _factor_with_norm(f, norm, i)
            ):
                while (quotient := exact_quotient(f, factor, i)) is not None:
                    factors.append((factor, multiplicity))
                    f = quotient
        if _degree(f, i) > 0:
            factors.append((f, multiplicity))
    merged: dict[str, tuple[Poly, int]] = {}
    for f, multiplicity in factors:
        f = with_real_lead(f, i)[1]
        merged[str(f)] = f, multiplicity + merged.get(str(f), (f, 0))[1]
    return list(merged.values())


def _degree(p: Poly, i: int) -> int:
    return int(max(part.total_degree() for part in parts(p, i)))


def with_real_lead(p: Poly, i: int) -> tuple[Poly, Poly]:
    """The complex number in front of the leading term, and p without it."""
    a, b = parts(p, i)
    if b.is_zero():
        return b + a.leading_coefficient(), a / a.leading_coefficient()
    first = max(part.monomial(0) for part in (a, b) if not part.is_zero())
    number = a[first] + b[first] * p.context().gen(i)
    return number, gaussian_product(p, mirrored(number, i), i) / (a[first] ** 2 + b[first] ** 2)


def _without_gaussian_factors(x: Fraction) -> Fraction:
    numerator, denominator, i = x.numerator, x.denominator, x.field.i
    if min(numerator.degrees()[i], denominator.degrees()[i]) > 0 and x.size <= 2 * _MOST_GAUSSIAN:
        common = _norm(numerator, i).gcd(_norm(denominator, i))
        for factor, _ in factors_in(x.field, denominator) if not common.is_constant() else ():
            while (rest := exact_quotient(denominator, factor, i)) is not None:
                if (upper := exact_quotient(numerator, factor, i)) is None:
                    break
                numerator, denominator = upper, rest
    number, denominator = with_real_lead(denominator, i)
    inverse = mirrored(number, i) / _norm(number, i)
    return x.field.fraction(gaussian_product(numerator, inverse, i), denominator)


def _may_vanish(x: Fraction, p: Poly) -> bool:
    """Whether p is 0 for a whole range of the parameters, as |μ| − μ is. Its norm is 0 then."""
    if not (x.has(sp.Abs) or x.has(sp.sign)):
        return False
    for k in x.roots():
        (p,) = x.field.reduced(times(p, mirrored(p, k)) if p.degrees()[k] > 0 else p)
    return bool(p.is_zero())


def _with_other_roots(x: Fraction) -> Iterator[Fraction]:
    """x, expanded by each multiplier that takes a root out of one of its factors."""
    roots = x.roots()
    orders = [generator.order for generator in x.field.generators]
    factors = (
        [f for p in (x.numerator, x.denominator) for f, _ in rational_factors(p, orders)]
        if roots
        else []
    )
    for k in roots:
        own = [mirrored(f, k) for f in factors if f.degrees()[k] > 0 and len(f) > 1]
        for factor in [x.field.ring.gen(k), *own]:
            with suppress(Singular, TooLarge):
                if not _may_vanish(x, factor):
                    yield x.field.fraction(times(x.numerator, factor), times(x.denominator, factor))


def rationalised(x: Fraction) -> Fraction:
    """With no root but i in the denominator. Sums of such fractions hide no common factor."""
    for k in x.roots():
        if x.denominator.degrees()[k] > 0 and not _may_vanish(x, x.denominator):
            factor = mirrored(x.denominator, k)
            x = x.field.fraction(times(x.numerator, factor), times(x.denominator, factor))
    return x


def lowest_terms(x: Fraction, allowed: Callable[[Fraction], bool] = lambda x: True) -> Fraction:
    """With roots there is no one such form, and this is the shortest that a few steps reach."""
    if not x:
        return x
    while x.size <= 2 * _MOST_GAUSSIAN:
        others = list(_with_other_roots(x))
        others += [z for y in others if y.size <= _TWO_STEPS for z in _with_other_roots(y)]
        shorter = (y for y in others if _length(y) < _length(x) and allowed(y))
        if (best := min(shorter, key=_length, default=None)) is None:
            break
        x = best
    return _without_gaussian_factors(x)


def _length(x: Fraction) -> int:
    return sum(1 + sum(map(bool, m)) for p in (x.numerator, x.denominator) for m in p.monoms())
