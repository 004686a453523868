"""Matrix functions of the frequency that have no closed form, such as the g⁻¹ of a wire.

Numeric code asks a `NumericMatrix` for all its entries at once. Only a formula needs them one by
one, as the sympy functions that `entries_of` makes.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ...aliases import ArrayLike, Evaluated
from ...holding import PicklesWithoutCaches
from ..names import typeset
from .precise import elementwise, mp


class NumericMatrix(PicklesWithoutCaches):
    """A square matrix that depends on ω and on the parameters in `symbols`.

    A subclass must compare, hash and pickle, as a frozen dataclass does. Its methods get the
    values of ω and of the `symbols`, in this order, as `arguments`.
    """

    @property
    def is_slow(self) -> bool:
        """Whether one frequency takes about a millisecond or more."""
        return False

    @property
    def symbols(self) -> Sequence[sp.Symbol]:
        return ()

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | float]:
        """The matrix on the two last axes, and the error of an entry at each point.

        A real ω means ω + i0⁺. The error is 0 if the entries are right to rounding, and the
        entries are NaN where doubles cannot give them.
        """
        raise NotImplementedError

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        """The matrix at one ω above the real axis, in mpmath. By default it is that of doubles.

        `in_limit` is that of the `Evaluator`.
        """
        doubles = [np.asarray(complex(x)) for x in arguments]
        return elementwise(mp.mpc, self.in_doubles(doubles)[0])


class NumericEntry(sp.Function):
    """An entry of a `NumericMatrix` in a formula.

    Its arguments are the frequency, the parameters and, unless the matrix is 1×1, the row and the
    column. Each matrix has one subclass, since `sympy.lambdify` knows a function by its class.
    """

    matrix: ClassVar[NumericMatrix]
    tag: ClassVar[str]
    has_indices: ClassVar[bool]

    @classmethod
    def class_name(cls, tag: str) -> str:
        """The name in generated code, which holds none of the user's text but plain letters."""
        if not (tag.isascii() and tag.isalnum()):
            tag = hashlib.sha1(tag.encode()).hexdigest()
        return f"ginv_{tag[:40]}"

    @classmethod
    def _split(cls, arguments: Sequence[Evaluated]) -> tuple[Sequence[Evaluated], tuple[int, int]]:
        if not cls.has_indices:
            return arguments, (0, 0)
        *variables, row, column = arguments
        return variables, (int(row), int(column))

    @property
    def variables_of_entry(self) -> Sequence[sp.Expr]:
        """The frequency and the parameters."""
        return self._split(self.args)[0]

    @property
    def place(self) -> tuple[int, int]:
        """The row and the column, from 0."""
        return self._split(self.args)[1]

    @property
    def label(self) -> str:
        return f"g_{{{self.tag},{self.place[0] + 1},{self.place[1] + 1}}}^{{-1}}"

    @property
    def printed_name(self) -> str:
        return f"{type(self).__name__}_{self.place[0]}_{self.place[1]}"

    @classmethod
    def _imp_(cls, *arguments: ArrayLike) -> Evaluated:
        """What `sympy.lambdify` calls."""
        variables, place = cls._split(arguments)
        matrix, _ = cls.matrix.in_doubles([np.asarray(x, complex) for x in variables])
        return matrix[(..., *place)][()]

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        variables = [np.asarray(complex(x)) for x in self.variables_of_entry]
        return sp.sympify(complex(self.matrix.in_doubles(variables)[0][self.place]))

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{self.printed_name}({', '.join(map(printer._print, self.variables_of_entry))})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = rf"{typeset(self.label).latex()}({printer._print(self.args[0])})"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def __reduce_ex__(self, protocol: object) -> tuple[Callable[..., sp.Expr], tuple[object, ...]]:
        family = type(self).__bases__[0]
        return partial(_entry, family, self.tag, self.matrix, self.has_indices), self.args


#: Sympy tells functions apart by their classes, so equal matrices must get the same one. A class
#: is forgotten with the last formula that holds it.
_CLASSES: WeakValueDictionary[Hashable, type[NumericEntry]] = WeakValueDictionary()


def _entry(
    family: type[NumericEntry], tag: str, matrix: NumericMatrix, has_indices: bool, *args: sp.Expr
) -> sp.Expr:
    if (function := _CLASSES.get((tag, matrix))) is None:
        attributes = {"matrix": matrix, "tag": tag, "has_indices": has_indices}
        function = _CLASSES[tag, matrix] = type(family.class_name(tag), (family,), attributes)
    return function(*args)


def entries_of(
    matrix: NumericMatrix,
    size: int,
    tag: str,
    frequency: sp.Expr,
    family: type[NumericEntry] = NumericEntry,
) -> sp.ImmutableMatrix:
    """The matrix for a formula, at that frequency. `tag` tells it from others in print."""
    entry = partial(_entry, family, tag, matrix, size > 1, frequency, *matrix.symbols)
    if size == 1:
        return sp.ImmutableMatrix([[entry()]])
    return sp.ImmutableMatrix(size, size, entry)
