"""Formulas of a model that holds a float of full length, such as `numpy.sqrt(0.3)`.

A float enters the exact arithmetic as the decimal that it prints as, so 0.1 is 1/10. A decimal of
sixteen digits gives integers of 32 or 64, which say no more than the float did. So the finished
formula of such a model is rounded to floats again.
"""

import sys
from collections.abc import Iterable
from decimal import Decimal

import sympy as sp

from ..algebra.coefficients import decimal_text, exact
from ..symbolic.graph import Graph

#: A decimal of this many digits was computed, and not typed.
_COMPUTED_DIGITS = 13
#: In the formula of such a model, a fraction with an integer this large becomes a float.
_LARGE = 10**9
#: Numbers keep this many digits until their last rounding, since they may still cancel.
_WORKING_DIGITS = 100
_DOUBLE_BITS = 53


def _is_long(x: sp.Expr) -> bool:
    if x.is_Pow:
        return bool(x.base.is_Integer and x.base >= 10**_COMPUTED_DIGITS)
    if x.is_Float:
        return len(Decimal(decimal_text(x)).normalize().as_tuple().digits) >= _COMPUTED_DIGITS
    if x.is_Integer:
        is_a_double = (
            2**_DOUBLE_BITS < abs(x) < sys.float_info.max and exact(sp.Float(float(x))) == x
        )
        return bool(is_a_double and _is_long(sp.Float(float(x))))
    is_decimal = x.is_Rational and pow(10, x.q.bit_length(), x.q) == 0
    return bool(is_decimal and abs(x.p) >= 10**_COMPUTED_DIGITS)


def has_long_decimals(expressions: Iterable[sp.Basic]) -> bool:
    """Whether one holds such a float, the fraction that it has become, or the root of that."""
    return any(map(_is_long, sp.Tuple(*set(expressions)).atoms(sp.Number, sp.Pow)))


def numbers_of(graph: Graph) -> list[sp.Expr]:
    """All expressions of a graph that may hold a float."""
    return [*graph.links.values(), *graph.system.lead_block.values()]


def _large_numbers(x: sp.Basic) -> list[sp.Rational]:
    return [r for r in x.atoms(sp.Rational) if max(abs(r.p), r.q) >= _LARGE]


def _double(number: sp.Expr) -> sp.Expr:
    """With the digits of a double, but not its range: sympy's floats never underflow."""
    if not number.is_Float or number.is_zero:
        return number if number else sp.S.Zero
    double = sp.Float(number, precision=_DOUBLE_BITS)
    return sp.Integer(double) if (abs(double) - 1).is_zero else double


def _split(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A real number and the rest of x, in whose sums the first term has the coefficient ±1."""
    if not _large_numbers(x):
        return x.as_coeff_Mul()
    if x.is_number and not x.has(sp.Integral):
        real, imaginary = x.evalf(_WORKING_DIGITS).as_real_imag()
        if real and imaginary:
            return abs(real), sp.sign(real) + sp.I * _double(imaginary / abs(real))
        return real + imaginary, sp.I if imaginary else sp.S.One
    if x.is_Mul:
        numbers, factors = zip(*map(_split, x.args))
        return sp.Mul(*numbers), sp.Mul(*factors)
    if x.is_Pow and x.exp.is_Rational:
        number, base = _split(x.base)
        return abs(number) ** x.exp, (sp.sign(number) * base) ** x.exp
    if x.is_Add:
        terms: dict[sp.Expr, sp.Expr] = {}
        for number, term in map(_split, x.as_ordered_terms()):
            terms[term] = terms.get(term, 0) + number
        unit = abs(next(filter(None, terms.values()), sp.S.One)).evalf(_WORKING_DIGITS)
        return unit, sp.Add(*(_double(number / unit) * term for term, number in terms.items()))
    return sp.S.One, _with_rounded_arguments(x)


def _with_rounded_arguments(x: sp.Basic) -> sp.Basic:
    parts = map(rounded, x.args)
    if isinstance(x, sp.re | sp.im | sp.Abs | sp.conjugate | sp.Eq):
        return x.func(*parts, evaluate=False)
    return x.func(*parts)


def rounded(x: sp.Basic) -> sp.Basic:
    """The formula with floats in place of its long fractions, and without large common factors."""
    if not _large_numbers(x):
        return x
    if x.is_Matrix:
        return x.applyfunc(rounded)
    if not isinstance(x, sp.Expr):
        return _with_rounded_arguments(x)
    number, rest = _split(x)
    return _double(number) * rest


def rounded_in_place(x: sp.Expr) -> sp.Expr:
    """The same for a continued fraction, which keeps its shape."""
    return x.xreplace({r: sp.Float(r, precision=_DOUBLE_BITS) for r in _large_numbers(x)})
