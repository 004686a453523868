"""Vectors of operators: the row ψ† in ψ† h ψ, and the three components of a spin."""

from contextlib import suppress

import sympy as sp

from ..aliases import OperatorLike, Operators
from ..errors import GaussGraphError, warn
from .terms.as_written import added, as_written, cancellation, multiplied


class Spinor(sp.ImmutableDenseMatrix):
    """A row of operators, as `gg.dag` makes from a column. It is a sympy matrix.

    Times a matrix and a column it gives the 1×1 matrix::

        ψ† h ψ = Σ_ij ψ_i† h_ij ψ_j

    which can be added to other terms, and passed to `gg.Model` as it is.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> a, b = gg.fermions("a b")
    >>> psi = sp.Matrix([a, b])
    >>> gg.dag(psi)
    Matrix([[Dagger(a), Dagger(b)]])
    >>> gg.dag(psi) * psi - 1
    -1 + Dagger(a)*a + Dagger(b)*b
    """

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

    def __mul__(self, other: object) -> sp.Expr:
        if isinstance(other, sp.MatrixBase) and self.rows == 1 and other.shape == (self.cols, 1):
            _warn_of_cancellation(self, other)
        return super().__mul__(other)


def _warn_of_cancellation(row: sp.MatrixBase, column: sp.MatrixBase) -> None:
    """Once the product is made it is too late, since sympy drops c†*c† at once."""
    with suppress(GaussGraphError):  # The model names what is no polynomial.
        terms = added(multiplied(as_written(a), as_written(b)) for a, b in zip(row, column))
        if message := cancellation(terms, of_a_matrix=True):
            warn(message)


class SpinVector(Spinor):
    """The column (S_x, S_y, S_z), as `gg.spin` and `gg.spin_of` make it. It is a sympy matrix.

    Its product with another column of three entries is the scalar product, and so is its square::

        S * R = S_x R_x + S_y R_y + S_z R_z

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> S = gg.spin("S")
    >>> sp.Matrix([1, 0, 2]) * S
    S_x + 2*S_z
    """

    def __mul__(self, other: object) -> sp.Expr:
        if self.shape == (3, 1) and getattr(other, "shape", None) in ((3, 1), (3,)):
            return sp.Add(*(a * b for a, b in zip(self, sp.Matrix(other))))
        return super().__mul__(other)

    def __rmul__(self, other: object) -> sp.Expr:
        if self.shape == (3, 1) == getattr(other, "shape", None):
            return SpinVector(other) * self
        return super().__rmul__(other)

    def __pow__(self, exponent: object) -> sp.Expr:
        if self.shape == (3, 1) and exponent == 2:
            return self * self
        return super().__pow__(exponent)


def is_list(operators: object) -> bool:
    return isinstance(operators, list | tuple | sp.MatrixBase)


def as_list(operators: Operators) -> list[OperatorLike]:
    """Those of a list or a spinor, or the one operator."""
    return list(operators) if is_list(operators) else [operators]
