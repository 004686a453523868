"""Rows of operators, and the 1×1 matrix that ψ† h ψ is to sympy."""

import sympy as sp

from ..aliases import OperatorLike, Operators


class Spinor(sp.ImmutableDenseMatrix):
    """A conjugated spinor, and what is multiplied by it. At 1×1 it adds to plain terms of H."""

    # Above those of sympy's own matrices, so that a sum with one of them comes here.
    _op_priority, _class_priority = 10.02, 100

    def __add__(self, other: object) -> sp.Expr:
        if self.shape == (1, 1) and not isinstance(other, sp.MatrixBase):
            return self[0, 0] + other
        return super().__add__(other)

    def __radd__(self, other: object) -> sp.Expr:
        return self + other

    def __sub__(self, other: sp.Expr) -> sp.Expr:
        return self + -other

    def __rsub__(self, other: object) -> sp.Expr:
        return -self + other


def is_list(operators: object) -> bool:
    return isinstance(operators, list | tuple | sp.MatrixBase)


def as_list(operators: Operators) -> list[OperatorLike]:
    """Those of a list or a spinor, or the one operator."""
    return list(operators) if is_list(operators) else [operators]
