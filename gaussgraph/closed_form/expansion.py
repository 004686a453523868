"""Series and limits of a fraction, from those of its generators.

The variable moves off its point by a power of a small positive τ. Each root, logarithm and phase is
replaced by a rational function that agrees with it to some order in τ, and the rest is polynomial
arithmetic.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import sympy as sp

from ..algebra.branches import BandLog, Cut, GapRoot
from ..algebra.coefficients import BandSum, omega
from ..algebra.evaluation.numeric_matrix import NumericEntry
from ..errors import ModelError
from .cuts import Held, Positive, at_point, held_angle
from .field import (
    Field,
    Fraction,
    Poly,
    Singular,
    TooLarge,
    coefficients,
    fraction_of,
    substituted,
    substitution,
)
from .open_sums.chebyshev import ChebyshevU, taylor_coefficients
from .open_sums.each_length import for_each_length
from .writing import formula

_TAU = sp.Dummy("tau", positive=True)
#: The generators are expanded to this order, which is doubled until it is enough.
_FIRST_ORDER = 4
#: The doubling ends here.
_LAST_ORDER = 128


def _leading(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    coefficient, exponent = (
        sp.expand(x).leadterm(_TAU) if x.is_polynomial(_TAU) else x.leadterm(_TAU)
    )
    return sp.factor(coefficient), exponent


def _taylor(term: Callable[[int], sp.Expr], y: sp.Expr, order: int) -> sp.Expr:
    """Σ term(k)·y^k for a small y."""
    y = sp.cancel(y)
    count = 1 if y == 0 else math.ceil(order / _leading(y)[1])
    return sp.Add(*(term(k) * y**k for k in range(count)))


def _cut_near(cut: type[Cut], x: sp.Expr, w: sp.Expr, frequency: sp.Expr) -> sp.Expr:
    """In roots and logarithms whose arguments stay off their own cuts."""
    (x0, m), (w0, n) = _leading(x), _leading(w)
    is_root = cut is GapRoot
    if m < n:
        return (
            -sp.I * x * sp.sqrt(1 - w**2 / x**2) if is_root else BandLog.split(1 - w / x, 1 + w / x)
        )
    if n < m:
        if is_root:
            return sp.Abs(w0) / w0 * w * sp.sqrt(1 - x**2 / w**2)
        return BandLog.split(1 - x / w, 1 + x / w) - sp.I * sp.pi
    if sp.expand(x0**2 - w0**2) == 0:
        return cut.split(x - w, x + w)
    at_the_point = cut(x0, w0, frequency.subs(_TAU, 0) if m == 0 else x0)
    minus, plus = ((x + s * w) / (x0 + s * w0) / _TAU**m for s in (-1, 1))
    if is_root:
        return _TAU**m * at_the_point * sp.sqrt(sp.expand(minus * plus))
    return at_the_point + BandLog.split(minus, plus)


def _near(x: sp.Expr, rule: Mapping[sp.Symbol, sp.Expr], order: int) -> sp.Expr:
    """x as a rational function of τ, and of ln τ, that is right to the relative `order`."""
    if not x.has(_TAU, *rule) or x.is_Symbol:
        return rule.get(x, x)
    if (angle := held_angle(x)) is not None:
        root, width = (_near(part, rule, order + _FIRST_ORDER) for part in angle.args[:2])
        if _leading(root)[0].is_positive:
            return _near(angle.printed(root, width), {}, order)
    if isinstance(x, NumericEntry | BandSum | Held):
        raise ModelError(
            "This needs a series of a lead's g, which is not made of a band's roots and "
            "logarithms. Put another lead in its place, or use lambdify()."
        )
    if isinstance(x, ChebyshevU) and not x.args[0].has(*rule):
        y = _near(x.args[1], rule, order + _FIRST_ORDER)
        if _leading(y)[1] >= 0:
            start = sp.cancel(y).subs(_TAU, 0)
            terms = taylor_coefficients(x.args[0], start, order)
            return _taylor(terms.__getitem__, y - start, order)
    if isinstance(x, sp.Sum | sp.chebyshevu):
        length = x.args[0] if isinstance(x, sp.chebyshevu) else sp.Tuple(*x.limits[0][1:])
        sizes = sorted(map(str, length.free_symbols)) or ["the sum's end"]
        raise ModelError(
            f"This needs a series of a sum or a chain of open length. Give {sizes[0]} a number."
        )
    parts = [_near(part, rule, order + _FIRST_ORDER * (not x.is_Add)) for part in x.args]
    if x.is_Add or x.is_Mul or (x.is_Pow and x.exp.is_Integer):
        return x.func(*parts)
    if isinstance(x, Positive):
        return parts[0]
    if isinstance(x, Cut):
        return _near(_cut_near(type(x), *parts), {}, order)
    (first, valuation), y = _leading(parts[0]), parts[0]
    rest = y / (first * _TAU**valuation) - 1
    first = Positive(first) if isinstance(x.args[0], Positive) else first
    if x.is_Pow and x.exp.is_Rational:
        return (
            first**x.exp
            * _TAU ** (valuation * x.exp)
            * _taylor(partial(sp.binomial, x.exp), rest, order)
        )
    if isinstance(x, sp.log):
        series = _taylor(lambda k: sp.Rational(-((-1) ** k), k) if k else 0, rest, order)
        return sp.log(first) + valuation * sp.log(_TAU) + series
    if isinstance(x, sp.sign | sp.Abs) and first.is_extended_real:
        return sp.sign(first) * (y if isinstance(x, sp.Abs) else 1)
    if isinstance(x, sp.exp) and valuation >= 0:
        start = y.subs(_TAU, 0)
        return sp.exp(start) * _taylor(lambda k: 1 / sp.factorial(k), y - start, order)
    series = x.func(*parts).series(_TAU, 0, order).removeO()
    if not series.xreplace({sp.log(_TAU): sp.Dummy()}).is_rational_function(_TAU):
        raise ModelError(f"{x} has no power series at that point.")
    return series


class Expansion(NamedTuple):
    """Σ_k coefficients[k]·τ^(lowest + k), where the distance from the point is τ^stride."""

    stride: int
    lowest: int
    coefficients: list[Fraction]


def _divided(
    field: Field, numerator: Mapping[int, Poly], denominator: Mapping[int, Poly], count: int
) -> list[Fraction]:
    """The first coefficients of the ratio of two series."""
    a, b = (
        [field.fraction(side.get(min(side) + k, 0 * field.one), field.one) for k in range(count)]
        for side in (numerator, denominator)
    )
    quotient: list[Fraction] = []
    for k in range(count):
        known = (quotient[j] * b[k - j] for j in range(k) if quotient[j] and b[k - j])
        quotient.append(reduce(operator.sub, known, a[k]) / b[0])
    return quotient


def expansion(
    x: Fraction, symbol: sp.Symbol, point: sp.Expr, upto: sp.Expr | None, side: int = 1
) -> Expansion:
    """The powers below `upto` of the distance from the point; for None, up to a constant."""
    varying = {k: g for k, g in x.unknowns().items() if g.has(symbol)}
    orders = [2 if k in x.field.squares else x.field.generators[k].order for k in varying]
    stride = math.lcm(1, *orders)
    end = 1 if upto is None else int(sp.ceiling(upto * stride))
    moved = sp.sign(point) / _TAU**stride if point.is_infinite else point + side * _TAU**stride
    is_exact, order = all(g == symbol for g in varying.values()), _FIRST_ORDER
    while order <= _LAST_ORDER:
        field, (pair,) = substitution([x], partial(_near, rule={symbol: moved}, order=order), _TAU)
        known = math.inf if is_exact else order
        numerator, denominator = (
            {n: c for n, c in coefficients(p, field.index[_TAU]).items() if n < known} for p in pair
        )
        if denominator:
            lowest = min(numerator, default=known) - min(denominator)
            if lowest >= end:
                return Expansion(stride, end, [])
            count = 1 if upto is None else end - int(lowest)
            if numerator and max(min(numerator), min(denominator)) + count <= known:
                quotient = _divided(field, numerator, denominator, count)
                return Expansion(stride, int(lowest), quotient)
        order *= 2
    raise TooLarge(f"has no series to the order {_LAST_ORDER} that tells its leading term")


def limit(x: Fraction, symbol: sp.Symbol, point: sp.Expr, side: int = 1) -> Fraction | None:
    """From the right, or with `side` = −1 from the left. None if it is infinite."""
    if not point.is_infinite:
        with suppress(Singular):
            if not any(
                isinstance(g, sp.sign) and g.subs(symbol, point) == 0 for g in x.unknowns().values()
            ):
                return substituted([x], lambda g: at_point(g, symbol, point))[0]
    leading = expansion(x, symbol, point, None, side)
    if not leading.coefficients:
        return fraction_of(sp.S.Zero)
    if leading.lowest < 0:
        return None
    (value,) = leading.coefficients
    if (k := value.field.index.get(sp.log(_TAU))) is None:
        return value
    # At the edge of a flat band the logarithm diverges, and its highest power decides.
    numerator, denominator = coefficients(value.numerator, k), coefficients(value.denominator, k)
    if max(numerator) > (highest := max(denominator)):
        return None
    return value.field.fraction(numerator.get(highest, 0 * value.numerator), denominator[highest])


def value_at(
    x: Fraction, frequency: sp.Expr, write: Callable[[Fraction], sp.Expr] = formula
) -> sp.Expr:
    """The limit of x at a frequency, as `write` gives it, and `sympy.zoo` on a pole."""

    def derive(fractions: Sequence[Fraction]) -> sp.Expr:
        value = limit(fractions[0], omega, frequency)
        return sp.zoo if value is None else write(value)

    return for_each_length(derive, [x], omega, frequency)


def series(x: Fraction, symbol: sp.Symbol, point: sp.Expr, order: int, shown: sp.Symbol) -> sp.Expr:
    """As sympy's `series`, written in the symbol `shown`."""
    others = (g for g in x.unknowns().values() if g != symbol)
    if not symbol.is_real and any(g.has(sp.conjugate(symbol), sp.Abs(symbol)) for g in others):
        raise ModelError(
            f"G depends on the conjugate of {symbol} too, so it has no series in it. Write it as "
            "a real size times a phase."
        )
    distance = sp.sign(point) / shown if point.is_infinite else shown - point

    def derive(fractions: Sequence[Fraction]) -> sp.Expr:
        stride, lowest, values = expansion(fractions[0], symbol, point, sp.Integer(order))
        logarithm = {sp.log(_TAU): sp.log(distance) / stride}
        terms = (
            formula(c).xreplace(logarithm) * distance ** sp.Rational(k, stride)
            for k, c in enumerate(values, lowest)
        )
        return sp.Add(*terms) + sp.Order(distance**order, (shown, point))

    return for_each_length(derive, [x], symbol, point)
