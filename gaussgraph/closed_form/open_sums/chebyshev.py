"""The Chebyshev polynomials U_n(cos θ) = sin((n + 1)θ)/sin θ, for a degree n that is a symbol.

They are the determinants of uniform chains. Where θ is a rational multiple of π, U_n is periodic
in n, and vanishes for some n: a chain of that length has a level there.
"""

import fractions
import math

import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ...algebra.evaluation.precise import mp, precision
from ...algebra.names import index_text
from ...aliases import ArrayLike, Evaluated

#: Up to this degree the polynomial is written out. Its coefficients would cancel a float's digits.
_WRITTEN_OUT = 12
#: θ/π counts as rational if it has a denominator up to this.
_LARGEST_DENOMINATOR = 10_000
#: An exact number that agrees with cos θ to this many digits is cos θ.
_DIGITS = 40


class ChebyshevU(sp.chebyshevu):
    """The Chebyshev polynomial U_n(x), as it stands in the formulas of a uniform chain::

        U_n(cos θ) = sin((n + 1)θ)/sin θ

    Unlike sympy's `chebyshevu`, it is real for a real x, and accurate for a large n. It works with
    `subs`, `evalf` and `sympy.lambdify`.

    Parameters
    ----------
    n : sympy.Expr
        The degree, such as N − 1.
    x : sympy.Expr
        The argument, such as (ω − ε)/2t.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    >>> chain = gg.Model(gg.plus_hc(sp.Sum(gg.dag(c[j]) * c[j + 1], (j, 1, N - 1))))
    >>> gg.green(chain, c[1]).as_ratio()
    U_{N-1}(omega/2)/U_{N}(omega/2)
    """

    @classmethod
    def eval(cls, n: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        if n.is_Integer and (n <= _WRITTEN_OUT or x.is_Rational):
            return sp.chebyshevu(n, x)
        return sp.chebyshevu(n, x) if x == 0 else None

    def doit(self, **hints: object) -> sp.Expr:
        n, x = self.args
        return sp.chebyshevu(n, x) if n.is_Integer and not self.has(sp.Float) else self

    def _eval_is_extended_real(self) -> bool | None:
        return all(x.is_extended_real for x in sp.fraction(self.args[1])) or None

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        with precision(2 * bits):
            value = mp.mpc(mp.chebyu(*(mp.convert(x._to_mpmath(2 * bits)) for x in self.args)))
            return sp.Float(value.real, precision=bits) + sp.I * sp.Float(
                value.imag, precision=bits
            )

    @staticmethod
    def _imp_(n: ArrayLike, x: ArrayLike) -> Evaluated:
        """What `sympy.lambdify` calls."""
        degree, z = np.real(n).astype(int) if np.ndim(n) else int(np.real(n)), np.asarray(x)
        before, now, value = -1 + 0 * z, 0 * z, np.where(degree == -2, -1, 0) + 0 * z
        for k in range(int(np.max(degree)) + 1):
            before, now = now, 2 * z * now - before
            value = np.where(degree == k, now, value)
        return value[()]

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"U_{{{index_text(self.args[0])}}}({printer._print(self.args[1])})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = rf"U_{{{printer._print(self.args[0])}}}\left({printer._print(self.args[1])}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


class WholeNumber(sp.Function):
    """x, where it is known to be an integer. With it, N = 4·WholeNumber((N − 1)/4) + 1 tells sympy
    that N leaves the remainder 1."""

    nargs = 1
    is_integer = True


def without_remainders(x: sp.Expr) -> sp.Expr:
    """With each `WholeNumber` as its argument, so that the size stands by itself again."""
    return x.replace(WholeNumber, lambda y: y)


def as_number(x: sp.Expr) -> sp.Expr:
    """The number that x is once it is cancelled, or else x as it was."""
    cancelled = x if x.is_number else sp.cancel(x)
    return cancelled if cancelled.is_number else x


def period_at(x: sp.Expr) -> int | None:
    """An even period of U_n(x) in n, if it has one. At x = ±1 it is that of U_n(x)/(n + 1)."""
    if not (x.is_number and x.is_extended_real) or abs(float(x)) > 1:
        return None
    angle = fractions.Fraction(math.acos(x) / math.pi).limit_denominator(_LARGEST_DENOMINATOR)
    cosine = sp.cos(sp.pi * sp.Rational(angle), evaluate=False)
    is_rational = abs(x.evalf(2 * _DIGITS) - cosine.evalf(2 * _DIGITS)) < 10.0**-_DIGITS
    return 2 * angle.denominator if is_rational else None


def _rational_decay(x: sp.Expr) -> sp.Expr | None:
    """λ for x = (λ + 1/λ)/2, if it is rational in the parameters, as beside a chain's zero mode.

    Then the powers of λ cancel exactly, where the U would cancel all digits of a long chain.
    """
    if x.is_number or not x.is_rational_function():
        return None
    number, factors = sp.factor(x**2 - 1).as_coeff_Mul()
    powers = [f.as_base_exp() for f in sp.Mul.make_args(factors)]
    if not (sp.sqrt(number).is_Rational and all(n.is_even for _, n in powers)):
        return None
    return sp.factor(x + sp.sqrt(number) * sp.Mul(*(base ** (n / 2) for base, n in powers)))


def chebyshev_at(n: sp.Expr, x: sp.Expr) -> sp.Expr:
    """U_n(x), worked out if it is periodic in n and the remainder of n is known, or in powers."""
    x = as_number(x)
    if x in (1, -1):
        return (without_remainders(n) + 1) * x**n
    remainder, multiple = n.as_coeff_Add()
    if (period := period_at(x)) and (multiple / period).is_integer:
        return sp.expand(sp.chebyshevu(remainder % period, x))
    if (decay := _rational_decay(x)) is not None and n.free_symbols:
        remainder, multiple = without_remainders(n).as_coeff_Add()
        # A product would join its powers into one, which counts as another unknown.
        terms = (
            sp.Mul(y**multiple, sp.cancel(y ** (remainder + 1) / (y - 1 / y)), evaluate=False)
            for y in (decay, 1 / decay)
        )
        return sp.Add(*terms, evaluate=False)
    return ChebyshevU(n, x)


def in_two_degrees(n: sp.Expr, x: sp.Expr) -> sp.Expr:
    """U_{m+k} = U_k U_m − U_{k−1} U_{m−1}, so that no relation among the U is left hidden."""
    if period_at(x) or n.is_Integer:
        return chebyshev_at(n, x)
    k, m = without_remainders(n).as_coeff_Add()
    return sp.chebyshevu(k, x) * ChebyshevU(m, x) - sp.chebyshevu(k - 1, x) * ChebyshevU(m - 1, x)


def taylor_coefficients(n: sp.Expr, x: sp.Expr, count: int) -> list[sp.Expr]:
    """At least `count` of U_n about x, from (1 − x²) U″ − 3x U′ + n(n + 2) U = 0."""
    x, degree = as_number(x), without_remainders(n)
    c = [in_two_degrees(n, x)]
    if x in (1, -1):
        for k in range(count - 1):
            c.append((degree - k) * (degree + k + 2) * c[k] / (x * (2 * k + 3) * (k + 1)))
        return c
    c.append((degree * x * c[0] - (degree + 1) * in_two_degrees(n - 1, x)) / (x**2 - 1))
    for k in range(count - 2):
        rest = x * (2 * k + 3) * (k + 1) * c[k + 1] - (degree - k) * (degree + k + 2) * c[k]
        c.append(rest / ((1 - x**2) * (k + 2) * (k + 1)))
    return c
