"""The commuting side of the algebra: the frequency, conjugation, and the retarded branch."""

from functools import lru_cache

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from ..console import printable

omega = sp.Symbol("omega")

_REAL_ON_THE_REAL_AXIS = (sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh)


@lru_cache(maxsize=100_000, typed=True)
def conjugate(x: sp.Expr) -> sp.Expr:
    """The complex conjugate. Sympy's own splits roots into real and imaginary parts."""
    if x.is_Atom:
        return sp.conjugate(x)
    if x.is_Add or x.is_Mul or isinstance(x, _REAL_ON_THE_REAL_AXIS):
        parts = tuple(map(conjugate, x.args))
        return x if parts == x.args else x.func(*parts)
    if x.is_Pow and (x.exp.is_Integer or x.base.is_nonnegative):
        return conjugate(x.base) ** conjugate(x.exp)
    if isinstance(x, sp.conjugate | sp.adjoint):
        return x.args[0]
    return x if x.is_extended_real else sp.conjugate(x, evaluate=False)


class Above(sp.Function):
    """x + i0⁺. It prints as x, and makes a root or logarithm of x retarded in generated code."""

    nargs = 1
    precedence = PRECEDENCE["Add"]
    offset: float = 0

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        if not x.is_number:
            return None
        return x + sp.I * cls.offset if x.is_extended_real else x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return self.func(self.args[0]._evalf(precision))

    def _sympystr(self, printer: StrPrinter) -> str:
        return str(printer._print(self.args[0]))

    def _pretty(self, printer: PrettyPrinter) -> prettyForm:
        return printer._print(self.args[0])

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = printer._print(self.args[0])
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _pythoncode(self, printer: Printer) -> str:
        return f"({printer._print(self.args[0])} + {self.offset}j)"

    _numpycode = _mpmathcode = _lambdacode = _cmathcode = _pythoncode


class JustAbove(Above):
    """x + i0⁺ inside a user's formula, where the sign of a zero would not survive."""

    #: Far below any energy, while its square is still a double.
    offset = 1e-100


class BandSum(sp.Function):
    """The formal Σ_k 1/(ω − sign·ε_k) of a lead; the arguments are ω, the sign and a label."""

    nargs = 3
    is_commutative = True

    def _eval_evalf(self, precision: int) -> None:
        return None

    @property
    def level(self) -> sp.Symbol:
        return sp.Symbol(self.args[2].name)

    def _sympystr(self, printer: StrPrinter) -> str:
        sign = "-" if self.args[1] > 0 else "+"
        return printable(f"Σ_k[1/({printer._print(self.args[0])} {sign} {self.level})]")

    def _latex(self, printer: LatexPrinter, exp: str | None = None, numerator: str = "1") -> str:
        sign = "-" if self.args[1] > 0 else "+"
        below = f"{printer._print(self.args[0])} {sign} {printer._print(self.level)}"
        text = rf"\sum_{{k}} \frac{{{numerator}}}{{{below}}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def size(x: sp.Basic) -> int:
    """The number of leaves of a shallow expression. A sign or an exponent is not one."""
    if x.is_Atom or isinstance(x, BandSum):
        return 1
    if x.is_Pow and x.exp.is_Number:
        return size(x.base)
    return max(1, sum(size(part) for part in x.args if part is not sp.S.NegativeOne))
