"""Letting a result stand for its sympy expression."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy as sp

from ..algebra.coefficients import is_frequency, omega


def _binary(
    operation: Callable[[sp.Expr, sp.Expr], sp.Expr], reflected: bool = False
) -> Callable[..., sp.Expr]:
    def method(self: "StandsForExpression", other: object) -> sp.Expr:
        try:
            theirs = sp.sympify(other, strict=True)
        except sp.SympifyError:
            return NotImplemented
        # An ω of the user's own stays the one frequency in the result.
        own = next((s for s in theirs.free_symbols if is_frequency(s)), omega)
        ours = self.expr if own == omega else self.expr.xreplace({omega: own})
        return operation(theirs, ours) if reflected else operation(ours, theirs)

    return method


class StandsForExpression:
    """Gives `expr` to sympy's functions, and to + − * / and **."""

    if TYPE_CHECKING:

        @property
        def expr(self) -> sp.Expr: ...

    #: Sympy's own operators hand over to an operand with a higher priority than their 10.
    _op_priority = 11

    def _sympy_(self) -> sp.Expr:
        return self.expr

    def __neg__(self) -> sp.Expr:
        return -self.expr

    def __abs__(self) -> sp.Expr:
        return sp.Abs(self.expr, evaluate=False)

    __add__, __radd__ = _binary(operator.add), _binary(operator.add, True)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, True)
    __mul__, __rmul__ = _binary(operator.mul), _binary(operator.mul, True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, True)
    __pow__ = _binary(operator.pow)
