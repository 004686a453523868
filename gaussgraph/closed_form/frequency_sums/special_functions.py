"""The functions that stand in formulas at a finite temperature: ψ⁽ⁿ⁾(z), ln Γ(z), Re and Im.

They are sympy's own, with two changes. `sympy.lambdify` gives them complex arguments, which scipy's
`polygamma` does not take. And Re and Im stay as they are written, where sympy would multiply out.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ...algebra.evaluation.precise import mp, precision
from ...aliases import ArrayLike, Evaluated

Value = TypeVar("Value", sp.Expr, np.ndarray)

#: From Re z = 10 on, Stirling's series with this many terms has the accuracy of doubles.
_SHIFT = 10
_STIRLING_TERMS = 8


def by_stirling(n: int, z: Value, log: Callable[[Value], Value]) -> Value:
    """ψ⁽ⁿ⁾(z) for Re z > 0, and ln Γ(z) for n = −1, in elementary functions.

    The recurrence ψ(z) = ψ(z + 1) − 1/z leads to a large argument w, where the asymptotic series
    holds (Abramowitz and Stegun 6.1.40, 6.3.18 and 6.4.11).
    """
    w, sign = z + _SHIFT, 1 if n % 2 else -1
    series = 0 * w
    for k in range(_STIRLING_TERMS, 0, -1):
        ratio = math.factorial(2 * k + n - 1) / math.factorial(2 * k)
        series = series / w**2 + ratio * float(sp.bernoulli(2 * k))
    series = sign * series / w ** (n + 2)
    if n < 0:
        steps = sum(log(z + k) for k in range(_SHIFT))
        return (w - 0.5) * log(w) - w + math.log(2 * math.pi) / 2 + series - steps
    leading = sign * math.factorial(n - 1) / w**n if n else log(w)
    powers = sum((z + k) ** -(n + 1) for k in range(_SHIFT)) + w ** -(n + 1) / 2
    return leading + sign * math.factorial(n) * powers + series


def _number(n: int, z: ArrayLike) -> Evaluated:
    if isinstance(z, mpmath.mpf | mpmath.mpc):
        return mpmath.loggamma(z) if n < 0 else mpmath.psi(n, z)
    return by_stirling(n, np.asarray(z, complex), np.log)[()]


def _precisely(n: int, z: sp.Expr, bits: int) -> sp.Expr | None:
    if not z.is_number:
        return None
    with precision(bits + 20):
        argument = mp.convert(z._to_mpmath(bits + 20))
        value = mp.mpc(mp.loggamma(argument) if n < 0 else mp.psi(n, argument))
        return sp.Float(value.real, precision=bits) + sp.I * sp.Float(value.imag, precision=bits)


class Polygamma(sp.polygamma):
    """The digamma function ψ(z) for n = 0, and its n-th derivative. Here Re z > 0."""

    @classmethod
    def eval(cls, n: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        return sp.polygamma(n, z) if z == sp.S.Half or z.is_infinite or z is sp.nan else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return Polygamma(self.args[0] + 1, self.args[1])

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        return _precisely(int(self.args[0]), self.args[1], bits)

    @staticmethod
    def _imp_(n: int, z: ArrayLike) -> Evaluated:
        """What `sympy.lambdify` calls."""
        return _number(int(n), z)

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"polygamma({self.args[0]}, {printer._print(self.args[1])})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        n = int(self.args[0])
        name = r"\psi" + ("'" * n if n <= 2 else f"^{{({n})}}")
        text = rf"{name}\left({printer._print(self.args[1])}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


class LogGamma(sp.loggamma):
    """ln Γ(z), for Re z > 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Polygamma(0, self.args[0])

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        return _precisely(-1, self.args[0], bits)

    @staticmethod
    def _imp_(z: ArrayLike) -> Evaluated:
        """What `sympy.lambdify` calls."""
        return _number(-1, z)

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"loggamma({printer._print(self.args[0])})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = rf"\ln\Gamma\left({printer._print(self.args[0])}\right)"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


class _AsWritten:
    """Derivatives are taken with respect to a real variable, such as T or a level."""

    args: tuple[sp.Expr, ...]

    @classmethod
    def eval(cls, z: sp.Expr) -> sp.Expr | None:
        is_plain = z.is_number and not z.atoms(sp.Function, sp.Pow)
        # Sympy takes seconds to find that a long expression with an i in it is not real.
        is_real = not z.has(sp.I) and z.is_extended_real
        return z.as_real_imag()[issubclass(cls, sp.im)] if is_plain or is_real else None

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return type(self)(self.args[0].diff(x))  # type: ignore[call-arg]

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if not self.args[0].is_number:
            return None
        value = self.args[0].evalf(mpmath.libmp.prec_to_dps(bits) + 5)
        return value.as_real_imag()[isinstance(self, sp.im)]


# Sympy's printers know a function by the name of its class.
class re(_AsWritten, sp.re):
    """The real part, left as it is written."""


class im(_AsWritten, sp.im):
    """The imaginary part, left as it is written."""
