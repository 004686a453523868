"""The commuting side of the algebra: the frequency, conjugation, and the retarded branch."""

import sys
from functools import cache
from typing import ClassVar, cast

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from ..console import printable
from .terms.monomials import Monomial, Op

omega = sp.Symbol("omega")

_REAL_ON_THE_REAL_AXIS = (sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh)


def conjugate(x: sp.Expr) -> sp.Expr:
    """The complex conjugate. Sympy's own splits roots into real and imaginary parts."""
    if x.is_Atom:
        return x if x.is_Number or x.is_extended_real else sp.conjugate(x)

    @cache  # A continued fraction holds each subexpression many times.
    def of(x: sp.Expr) -> sp.Expr:
        if x.is_Atom:
            return conjugate(x)
        if x.is_Add or x.is_Mul or isinstance(x, _REAL_ON_THE_REAL_AXIS):
            parts = tuple(map(of, x.args))
            return x if parts == x.args else x.func(*parts)
        if x.is_Pow and (x.exp.is_Integer or x.base.is_nonnegative or _is_a_variance(x.base)):
            return of(x.base) ** of(x.exp)
        if isinstance(x, sp.Piecewise):
            return sp.Piecewise(*((of(value), condition) for value, condition in x.args))
        if isinstance(x, sp.conjugate | sp.adjoint):
            return x.args[0]
        return x if x.is_extended_real else sp.conjugate(x, evaluate=False)

    return of(x)


class Above(sp.Function):
    """x + i0⁺, with the frequency in x as a second argument. It prints as x, and makes a root or
    logarithm of x retarded in generated code.

    Once the frequency is a number it is x itself, since sympy's branches are those from above.
    """

    nargs: ClassVar[int] = 2
    precedence = PRECEDENCE["Add"]
    offset: float = 0

    @classmethod
    def eval(cls, x: sp.Expr, frequency: sp.Expr = omega) -> sp.Expr | None:
        if not (x.is_number or frequency.is_number):
            return None
        return x + sp.I * cls.offset if x.is_extended_real else x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else sp.S.Zero

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return self.func(self.args[0]._evalf(precision), *self.args[1:])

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

    nargs = 1
    #: Far below any energy, while its square is still a double.
    offset = 1e-100


class BandSum(sp.Function):
    """The formal Σ_k 1/(ω − sign·ε_k) of a lead; the arguments are ω, the sign and a label."""

    nargs = 3
    is_commutative = True

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _eval_derivative(self, symbol: sp.Symbol) -> None:
        return None

    @property
    def level(self) -> sp.Symbol:
        return sp.Symbol(self.args[2].name)

    def _sympystr(self, printer: StrPrinter) -> str:
        sign = "-" if self.args[1] > 0 else "+"
        return printable(f"Σ_k[1/({printer._print(self.args[0])} {sign} {self.level})]")

    def _latex(self, printer: LatexPrinter, exp: str | None = None, numerator: str = "1") -> str:
        sign = "-" if self.args[1] > 0 else "+"
        denominator = f"{printer._print(self.args[0])} {sign} {printer._print(self.level)}"
        text = rf"\sum_{{k}} \frac{{{numerator}}}{{{denominator}}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def size(x: sp.Basic) -> int:
    """The number of leaves of a shallow expression. A sign or an exponent is not one."""
    if x.is_Atom or isinstance(x, BandSum | sp.Sum) or getattr(x, "is_one_piece", False):
        return 1
    if isinstance(x, Above):
        return size(x.args[0])
    if x.is_Pow and x.exp.is_Number:
        return size(x.base)
    parts = getattr(x, "variables_of_entry", x.args)  # Its row and column are no leaves.
    return max(1, sum(size(part) for part in parts if part is not sp.S.NegativeOne))


def is_frequency(x: object) -> bool:
    """Whether `x` is ω: `gg.omega`, a symbol of the user's with that name, or the name."""
    return (isinstance(x, str) or type(x) is sp.Symbol) and str(x) in (omega.name, "ω")


def with_our_frequency(x: sp.Expr) -> sp.Expr:
    return x.xreplace({s: omega for s in x.free_symbols if is_frequency(s)})


def decimal_text(x: sp.Float) -> str:
    """The shortest that gives the same double. Beyond the range of doubles, it has 16 digits."""
    is_a_double = x.is_zero or sys.float_info.min <= abs(x) <= sys.float_info.max
    return repr(float(x)) if is_a_double else str(sp.Float(x, 16))


def exact(x: sp.Expr) -> sp.Expr:
    """With each float as the decimal that it prints as."""
    return x.xreplace({f: sp.Rational(decimal_text(f)) for f in x.atoms(sp.Float)})


class Mean(sp.Symbol):
    """A parameter that stands for the expectation value ⟨`factor` × `monomial`⟩.

    An occupation that Hubbard-I needs has the other spin of its site as `partner`.
    """

    monomial: Monomial
    factor: sp.Expr
    partner: Op | None

    def __new__(
        cls,
        name: str,
        monomial: Monomial,
        factor: sp.Expr,
        real: bool,
        partner: Op | None = None,
    ) -> "Mean":
        mean = sp.Symbol.__xnew__(cls, name, **({"real": True} if real else {}))
        mean.monomial, mean.factor, mean.partner = monomial, factor, partner
        return cast(Mean, mean)

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return (self.name, self.monomial, self.factor, bool(self.is_real), self.partner), {}

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), str(self.monomial), str(self.partner))

    @property
    def is_occupation(self) -> bool:
        return len(self.monomial) == 2 and self.monomial[0] == self.monomial[1].dagger


def _is_a_variance(x: sp.Expr) -> bool:
    """n(1 − n) of an occupation, which is not negative."""
    return x.is_Mul and any(
        isinstance(n, Mean) and n.is_occupation and x == n * (1 - n) for n in x.args
    )
