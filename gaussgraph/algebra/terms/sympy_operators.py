"""The sympy classes of the operators that users write Hamiltonians with.

A plain fermion is sympy's own `FermionOp`. The classes here add Majoranas, spins, bosons with a
cutoff, and families with an index.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.core.symbol import Str
from sympy.physics.quantum import HermitianOperator, Operator
from sympy.physics.quantum.fermion import FermionOp
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ...aliases import ExprLike, Name
from ...console import printable
from ...errors import ModelError
from ..members import Label, name_of
from ..names import typeset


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
        name = name_of(self.name)
        return "{" + typeset(name if self.is_annihilation else name + "†").latex() + "}"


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


class _SizedOperator(Operator):
    """A spin or a boson. The arguments are its name, its size or cutoff, and its component."""

    @property
    def name(self) -> sp.Symbol:
        return self.args[0]

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return {self}

    def _sympyrepr(self, printer: Printer, *args: object) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, self.args))})"

    def _print_contents_pretty(self, printer: PrettyPrinter, *args: object) -> prettyForm:
        return prettyForm(self._print_contents(printer))

    def _print_contents_latex(self, printer: Printer, *args: object) -> str:
        return "{" + typeset(self._print_contents(printer)).latex() + "}"


class SpinOp(_SizedOperator):
    """Component 0, 1 or 2 of a spin."""

    is_hermitian = True

    def _eval_adjoint(self) -> "SpinOp":
        return self

    def _print_contents(self, printer: Printer, *args: object) -> str:
        return f"{self.name}_{'xyz'[self.args[2]]}"


class PhononOp(_SizedOperator):
    """A boson with a cutoff. Component 1 is its creator."""

    def _eval_adjoint(self) -> "PhononOp":
        return PhononOp(*self.args[:2], 1 - self.args[2])

    def _print_contents(self, printer: Printer, *args: object) -> str:
        return f"{self.name}†" if self.args[2] else str(self.name)

    def _sympystr(self, printer: Printer, *args: object) -> str:
        return f"Dagger({self.name})" if self.args[2] else str(self.name)


@dataclass(frozen=True)
class Family:
    """Modes with an index, as `gg.fermions` and `gg.majoranas` make with `indexed=True`.

    `c[3]` is the ordinary mode named c_3. An index may also be a label such as "up", or an
    expression in the variables of a `sympy.Sum`. Several indices are separated by commas.

    Attributes
    ----------
    name : str
        The name of the family.
    square : sympy.Rational or None
        γ² for a family of Majoranas, and None for one of fermions.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    >>> c[2, "up"]
    c_2_up
    >>> gg.Model(gg.plus_hc(sp.Sum(gg.dag(c[j]) * c[j + 1], (j, 1, N - 1))))
    Model(modes: c[…]; leads: none; parameters: N)
    """

    name: str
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


def scalar_of(x: object) -> object:
    """The entry of a 1×1 matrix. Anything else stays as it is."""
    return x[0, 0] if isinstance(x, sp.MatrixBase) and x.shape == (1, 1) else x


def as_expression(value: object, what: str) -> sp.Expr:
    """A number or sympy expression as sympy. Text is an error, since sympy would evaluate it."""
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
    if isinstance(value, np.ndarray | list | tuple | sp.NDimArray) and _holds_operators(value):
        raise ModelError(
            f"{what} must be a single expression, not an array of terms. To scan a coupling, make "
            'it a symbol and give its values in params, as in {"t": [0.1, 0.2]}. To add the terms '
            "up, use sum(...)."
        )
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{what} must be a number or a sympy expression, not {value!r:.60}.")
    return expression


def _holds_operators(values: Iterable[object]) -> bool:
    entries = values.flat if isinstance(values, np.ndarray) else values
    return any(isinstance(x, sp.Expr) and not x.is_commutative for x in entries)
