"""A numerical routine as a sympy function."""

import hashlib
from collections.abc import Callable, Hashable
from functools import partial
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter

from ...aliases import ArrayLike, Evaluated
from ..names import typeset

#: Takes the values of the arguments and whether they are in multi-precision, and gives a matrix.
#: It must compare, hash and pickle, as a frozen dataclass does. If its doubles can be off by more
#: than rounding, its method `with_errors` gives the matrix and that error.
Routine = Callable[[list[Evaluated], bool], np.ndarray]


class NumericEntry(sp.Function):
    """One entry of a matrix, such as a lead's g⁻¹, which only the routine `matrix` can give."""

    matrix: ClassVar[Routine]
    entry: ClassVar[tuple[int, int]]
    lead: ClassVar[str]

    @classmethod
    def class_name(cls, lead: str, entry: tuple[int, int]) -> str:
        """What `sympy.lambdify` knows the function by, so none of the user's text."""
        plain = lead.isascii() and lead.isalnum()
        tag = lead if plain else hashlib.sha1(lead.encode()).hexdigest()
        return f"ginv_{tag[:40]}_{entry[0]}_{entry[1]}"

    @property
    def label(self) -> str:
        return f"g_{{{self.lead},{self.entry[0] + 1},{self.entry[1] + 1}}}^{{-1}}"

    @classmethod
    def _imp_(cls, *values: ArrayLike) -> Evaluated:
        """What `sympy.lambdify` calls."""
        return cls.matrix([np.asarray(x, complex) for x in values], False)[(..., *cls.entry)][()]

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        return sp.sympify(complex(self._imp_(*map(complex, self.args))))

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = rf"{typeset(self.label).latex()}({printer._print(self.args[0])})"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def __reduce_ex__(self, protocol: object) -> tuple[Callable[..., sp.Expr], tuple[object, ...]]:
        return partial(opaque_entry, family=type(self).__bases__[0]), (
            self.lead,
            type(self).matrix,
            self.entry,
            *self.args,
        )


#: Sympy tells functions apart by their classes, so equal entries must get the same one.
_CLASSES: WeakValueDictionary[Hashable, type[NumericEntry]] = WeakValueDictionary()


def opaque_entry(
    lead: str,
    routine: Routine,
    entry: tuple[int, int],
    *arguments: sp.Expr,
    family: type[NumericEntry] = NumericEntry,
) -> sp.Expr:
    """The first of the `arguments` is the frequency."""
    if (kind := _CLASSES.get((lead, routine, entry))) is None:
        attributes = {"matrix": routine, "entry": entry, "lead": lead}
        kind = type(family.class_name(lead, entry), (family,), attributes)
        _CLASSES[lead, routine, entry] = kind
    return kind(*arguments)
