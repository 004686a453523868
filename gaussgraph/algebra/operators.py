"""The operators that users write Hamiltonians with."""

import re
from typing import Any, TypeAlias

import sympy as sp
from sympy.physics.quantum import Dagger, HermitianOperator
from sympy.physics.quantum.fermion import FermionOp
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..aliases import ExprLike, Name
from ..errors import ModelError
from .coefficients import conjugate
from .names import typeset

#: One operator or a tuple of them, as the text decides. No type checker can tell which.
Modes: TypeAlias = Any


class MajoranaOp(HermitianOperator):
    """A Majorana operator: its own conjugate, with a number as its square."""

    def __new__(cls, name: Name, square: ExprLike = sp.S.Half) -> "MajoranaOp":
        symbol = sp.Symbol(name) if isinstance(name, str) else name
        return super().__new__(cls, symbol, square)

    def _eval_adjoint(self) -> "MajoranaOp":
        return self

    def _sympyrepr(self, printer: Printer, *args: object) -> str:
        return f"MajoranaOp({printer._print(self.name)}, {printer._print(self.square)})"

    @property
    def name(self) -> sp.Symbol:
        return self.args[0]

    @property
    def square(self) -> sp.Expr:
        return self.args[1]

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        if exponent.is_Integer and exponent >= 0:
            return self.square ** (exponent // 2) * (self if exponent % 2 else 1)
        return None

    def _print_contents(self, printer: Printer, *args: object) -> str:
        return str(self.name)

    def _print_contents_pretty(self, printer: PrettyPrinter, *args: object) -> prettyForm:
        return printer._print(self.name)

    def _print_contents_latex(self, printer: Printer, *args: object) -> str:
        return "{" + typeset(str(self.name)).latex() + "}"


def _split(names: str) -> list[str]:
    if not isinstance(names, str) or not names.strip(" ,"):
        raise ModelError('Give the names as one text, such as "d1 d2 c" or "c0:10".')
    found = []
    for name in re.findall(r"(?:\{[^{}]*\}|[^\s,])+", names):
        if "†" in name:
            raise ModelError(f"The name {name} holds a †. Name the mode, and use dag(...).")
        is_range = re.search(r":\d", name)
        found += [str(s) for s in sp.symbols(name, seq=True)] if is_range else [name]
    return found


def fermions(names: str) -> Modes:
    """Annihilation operators: one for one name, a tuple for several or for a range.

    >>> fermions("c0:3")
    (c0, c1, c2)
    """
    made = tuple(FermionOp(sp.Symbol(name)) for name in _split(names))
    return made[0] if len(made) == 1 and ":" not in names else made


def majoranas(names: str, square: ExprLike = sp.S.Half) -> Modes:
    """Majorana operators with γ² = `square`, which is 1/2 or 1.

    >>> majoranas("gamma") ** 2
    1/2
    """
    if square not in (1, 0.5, sp.S.Half):
        raise ModelError(f"The square of a Majorana is 1/2 or 1, not {square!r}.")
    made = tuple(MajoranaOp(name, 1 if square == 1 else sp.S.Half) for name in _split(names))
    return made[0] if len(made) == 1 and ":" not in names else made


def as_expression(value: object, what: str) -> sp.Expr:
    """A number or sympy expression as sympy. Text is refused, since sympy would evaluate it."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{what} must be a number or a sympy expression, not {value!r:.60}.")
    return expression


def dag(x: ExprLike) -> sp.Expr:
    """The Hermitian conjugate of an expression, with its brackets left as they are."""
    x = as_expression(x, "The argument of dag")
    if x.is_commutative:
        return conjugate(x)
    if isinstance(x, FermionOp):
        return FermionOp(x.name, not x.is_annihilation)
    if x.is_Add:
        return sp.Add(*map(dag, x.args))
    if x.is_Mul:
        return sp.Mul(*map(dag, reversed(x.args)))
    if x.is_Pow and x.exp.is_Integer:
        return dag(x.base) ** x.exp
    return Dagger(x)


def plus_hc(x: ExprLike) -> sp.Expr:
    """`x + dag(x)`."""
    return dag(x) + x
