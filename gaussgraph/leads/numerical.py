"""What the leads without a closed form share: a numerical routine as a sympy function."""

import hashlib

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluator import Opaque, Routine
from ..aliases import ArrayLike, Evaluated
from .lead import Lead


def opaque_entry(
    label: str, routine: Routine, entry: tuple[int, int], *arguments: sp.Expr
) -> sp.Expr:
    """An entry of g⁻¹ as a sympy function that `sympy.lambdify` can evaluate too."""

    def implementation(*values: ArrayLike) -> Evaluated:
        arrays = [np.asarray(value, complex) for value in values]
        return routine(arrays, False)[(..., *entry)][()]

    tag = label if label.isascii() and label.isalnum() else hashlib.sha1(label.encode()).hexdigest()
    name = f"ginv_{tag[:40]}_{entry[0]}_{entry[1]}"
    attributes = {
        "matrix": staticmethod(routine),
        "entry": entry,
        "label": f"g_{{{label},{entry[0] + 1},{entry[1] + 1}}}^{{-1}}",
        "_imp_": staticmethod(implementation),
    }
    return type(name, (Opaque,), attributes)(omega, *arguments)


class NumericBand(Lead):
    """Independent modes that share one numerically given g."""

    def local(self, z: Evaluated, precise: bool) -> Evaluated:
        raise NotImplementedError

    def branch(self, sign: int, label: str) -> sp.Expr:
        def routine(arguments: list[Evaluated], precise: bool) -> np.ndarray:
            z = arguments[0]
            g = (
                self.local(z, precise)
                if sign > 0
                else -self.local(-z.conjugate(), precise).conjugate()
            )
            return np.asarray(1 / g, object if precise else complex)[..., None, None]

        return opaque_entry(label + "h" * (sign < 0) or "e", routine, (0, 0))
