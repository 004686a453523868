"""Rewriting a formula so that its numbers and partial results stay within the range of doubles.

An exact formula can have coefficients such as 10⁴⁰⁰ in its numerator and its denominator, although
its value is of order one. That happens when the model's numbers have many digits, or are in joules.
Two identities remove them. A power of ten is taken out of each sum, where it cancels against those
of the other factors; and what remains is shared among the variables of a term::

    10⁴⁰⁰ (3ω + 2) / (10⁴⁰⁰ (ω + 7)) = (3ω + 2)/(ω + 7),      10⁴⁰⁰ ω¹⁶ = (10²⁵ ω)¹⁶
"""

import math
import sys

import sympy as sp

#: A formula whose numbers lie between 10⁻³⁰ and 10³⁰ is left as it is.
_ORDINARY_DECADES = 30
#: An irrational number is evaluated to more digits than a double has.
_DIGITS = 20
_TEN = sp.Integer(10)


class Scaled(sp.Function):
    """The product of a positive number and a variable, which sympy does not multiply out."""

    def _eval_is_extended_real(self) -> bool | None:
        return self.args[1].is_extended_real


def _decade(number: sp.Number) -> int:
    """The whole part of log₁₀|number|."""
    exact = sp.Rational(number)
    return math.floor(math.log10(abs(exact.p)) - math.log10(exact.q))


def _has_number_beyond(x: sp.Basic, decades: int) -> bool:
    return any(n and abs(_decade(n)) >= decades for n in x.atoms(sp.Rational, sp.Float))


def fits_a_double(x: sp.Basic) -> bool:
    """Whether no number in `x` overflows or underflows as a double."""
    return not _has_number_beyond(x, sys.float_info.max_10_exp)


def _variables(term: sp.Expr) -> dict[sp.Expr, int]:
    """The symbols among the factors of a term, each with its whole exponent."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(term))
    return {base: int(n) for base, n in powers if base.is_Symbol and n.is_Integer}


def _times_power_of_ten(decade: int, term: sp.Expr) -> sp.Expr:
    """10^decade × term. A large power of ten is shared among the term's variables."""
    variables = _variables(term)
    degree = sum(variables.values())
    if abs(decade) >= _ORDINARY_DECADES and abs(degree) > 1:
        share = round(decade / degree)
        decade -= share * degree
        for variable, n in variables.items():
            term *= (Scaled(_TEN**share, variable) / variable) ** n
    return _TEN**decade * term


def _split(x: sp.Basic) -> tuple[int, sp.Basic]:
    """(k, y) such that x = 10ᵏ y, where y is of order one at the natural size of its variables."""
    if x.is_Pow and x.base.is_Rational and x.base > 0 and x.exp.is_Rational:
        x = x if abs(_decade(x.base)) < _ORDINARY_DECADES else x.evalf(_DIGITS)
    if (x.is_Rational or x.is_Float) and x:
        return _decade(x), x / _TEN ** _decade(x)
    if x.is_Mul:
        decades, factors = zip(*map(_split, x.args))
        return sum(decades), sp.Mul(*factors)
    if x.is_Add:
        terms = list(map(_split, x.args))
        # The term of the lowest degree, usually the constant, sets the size of the sum.
        size, _ = min(terms, key=lambda term: (sum(_variables(term[1]).values()), -term[0]))
        return size, sp.Add(*(_times_power_of_ten(k - size, y) for k, y in terms))
    if x.is_Pow and x.exp.is_Rational and not x.base.is_Rational:
        decade, base = _split(x.base)
        whole, rest = divmod(decade, x.exp.q)
        return whole * x.exp.p, (_TEN**rest * base) ** x.exp
    if not _has_number_beyond(x, _ORDINARY_DECADES):
        return 0, x
    return 0, x.func(*map(rescaled, x.args))


def rescaled(x: sp.Basic) -> sp.Basic:
    """The same formula, with numbers of ordinary size as far as that is possible."""
    if not _has_number_beyond(x, _ORDINARY_DECADES):
        return x
    decade, y = _split(x)
    y = _times_power_of_ten(decade, y) if decade else y
    return y if fits_a_double(y) else x
