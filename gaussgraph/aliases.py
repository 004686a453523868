"""Names for the kinds of value that pass through the interface."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import mpmath
import numpy as np
import numpy.typing as npt
import scipy.sparse
import sympy as sp

#: An expression in fermions and Majoranas, or its text, such as "d1† d2".
OperatorLike: TypeAlias = sp.Expr | str
#: One operator, or a list of them.
Operators: TypeAlias = OperatorLike | Sequence[OperatorLike]
#: A number, or a sympy expression without operators.
ExprLike: TypeAlias = sp.Expr | complex
#: A number or an array of numbers. Sympy's numbers count.
ArrayLike: TypeAlias = npt.ArrayLike | sp.Expr
MatrixLike: TypeAlias = npt.ArrayLike | sp.MatrixBase | scipy.sparse.sparray
#: A symbol, or its name.
Name: TypeAlias = str | sp.Symbol
#: Values of parameters, by name or by symbol.
Params: TypeAlias = (
    Mapping[str, ArrayLike] | Mapping[sp.Symbol, ArrayLike] | Mapping[Name, ArrayLike] | None
)

#: A keyword argument that is only handed on; the function that takes it states its type.
Option: TypeAlias = Any

#: Results have the broadcast shape of the arguments, and are scalars if those are.
Reals: TypeAlias = npt.NDArray[np.float64] | np.float64
Complexes: TypeAlias = npt.NDArray[np.complex128] | np.complex128

#: What an expression evaluates to: an array of doubles, or one number in multi-precision.
Evaluated: TypeAlias = np.ndarray | mpmath.mpc
#: A checked value for each symbol.
Values: TypeAlias = Mapping[sp.Symbol, Evaluated]
