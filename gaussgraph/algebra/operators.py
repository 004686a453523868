"""The operators that users write Hamiltonians with."""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy as sp
from sympy.core.symbol import Str
from sympy.physics.quantum import Dagger, HermitianOperator
from sympy.physics.quantum.fermion import FermionOp
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..aliases import ExprLike, Name
from ..console import printable
from ..errors import ModelError
from .coefficients import conjugate
from .members import Label, name_of
from .names import typeset
from .spinors import Spinor, scalar_of

#: One operator or a tuple of them, as the text decides. No type checker can tell which.
Modes: TypeAlias = Any


class MemberOp(FermionOp):
    """A fermion c[j] whose index is open. With a number there it is a plain `FermionOp`."""

    def __new__(cls, label: sp.Expr, annihilation: object = True) -> FermionOp:
        if isinstance(label, sp.Symbol):
            return FermionOp(label, annihilation)
        return super().__new__(cls, label, annihilation)

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return {self, *self.name.free_symbols}

    def _eval_adjoint(self) -> FermionOp:
        return MemberOp(self.name, not self.is_annihilation)

    def _print_contents_latex(self, printer: Printer, *args: object) -> str:
        return "{" + typeset(name_of(self.name) + "†" * (not self.is_annihilation)).latex() + "}"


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
    def free_symbols(self) -> set[sp.Basic]:
        return {self} if isinstance(self.name, sp.Symbol) else {self, *self.name.free_symbols}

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
        return "{" + typeset(name_of(self.name)).latex() + "}"


@dataclass(frozen=True)
class Family:
    """Modes with an index: c[3] is the mode c_3, and c[j] stands in a `sympy.Sum` over j."""

    name: str
    #: That of its Majoranas; None for fermions.
    square: sp.Expr | None = None

    #: A family has no end, though Python would try c[0], c[1], … for ever.
    __iter__ = None

    def __getitem__(self, indices: object) -> sp.Expr:
        listed = indices if isinstance(indices, tuple) else (indices,)
        places = (Str(x) if isinstance(x, str) else as_expression(x, "An index") for x in listed)
        label = Label(Str(self.name), *places)
        return MemberOp(label) if self.square is None else MajoranaOp(label, self.square)

    def __repr__(self) -> str:
        return printable(f"{self.name}[…]")


def split_names(names: str) -> list[str]:
    if not isinstance(names, str) or not names.strip(" ,"):
        raise ModelError('Give the names as one text, such as "d1 d2 c" or "c0:10".')
    found = []
    for name in re.findall(r"(?:\{[^{}]*\}|[^\s,])+", names):
        if "†" in name:
            raise ModelError(f"The name {name} holds a †. Name the mode, and use dag(...).")
        is_range = re.search(r":\d", name)
        found += [str(s) for s in sp.symbols(name, seq=True)] if is_range else [name]
    return found


def fermions(names: str, *, indexed: bool = False) -> Modes:
    """Annihilation operators: one for one name, a tuple for several or for a range.

    With `indexed`, each is a family c, whose members are c[j].

    >>> fermions("c0:3")
    (c0, c1, c2)
    >>> fermions("c", indexed=True)[3]
    c_3
    """
    made = tuple(
        Family(name) if indexed else FermionOp(sp.Symbol(name)) for name in split_names(names)
    )
    return made[0] if len(made) == 1 and ":" not in names else made


def majoranas(names: str, square: ExprLike = sp.S.Half, *, indexed: bool = False) -> Modes:
    """Majorana operators with γ² = `square`, which is 1/2 or 1. `indexed` makes families.

    >>> majoranas("gamma") ** 2
    1/2
    """
    if square not in (1, 0.5, sp.S.Half):
        raise ModelError(f"The square of a Majorana is 1/2 or 1, not {square!r}.")
    kind, square = Family if indexed else MajoranaOp, sp.S.One if square == 1 else sp.S.Half
    made = tuple(kind(name, square) for name in split_names(names))
    return made[0] if len(made) == 1 and ":" not in names else made


def as_expression(value: object, what: str) -> sp.Expr:
    """A number or sympy expression as sympy. Text is refused, since sympy would evaluate it."""
    if isinstance(value, Family):
        raise ModelError(f"{what} needs a member of the family {value.name}: {value.name}[j].")
    try:
        expression = sp.sympify(scalar_of(value), strict=True)
    except sp.SympifyError:
        expression = None
    if isinstance(expression, sp.MatrixBase) and not all(x.is_commutative for x in expression):
        raise ModelError(
            f"{what} must be a single expression, not a {expression.rows}×{expression.cols} matrix "
            "of operators. Take an entry, as in S[2], or a product, as in S.dot(s) or "
            "dag(psi) * h * psi."
        )
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{what} must be a number or a sympy expression, not {value!r:.60}.")
    return expression


def dag(x: ExprLike) -> sp.Expr:
    """The Hermitian conjugate of an expression, with its brackets left as they are.

    That of a sympy matrix is transposed, so `dag(psi) * h * psi` is a Hamiltonian.
    """
    if isinstance(x, sp.MatrixBase):
        return Spinor(x.cols, x.rows, [dag(entry) for entry in x.T])
    x = as_expression(x, "The argument of dag")
    if x.is_commutative:
        return conjugate(x)
    if isinstance(x, FermionOp):
        return (MemberOp if isinstance(x, MemberOp) else FermionOp)(x.name, not x.is_annihilation)
    if isinstance(x, sp.Sum):
        whole = {j: sp.Dummy(integer=True) for j in x.variables if not j.is_integer}
        body = dag(x.function.xreplace(whole))
        return sp.Sum(scalar_of(body.xreplace({k: j for j, k in whole.items()})), *x.limits)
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
