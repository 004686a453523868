"""What the bands without a closed form share."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.numeric_matrix import opaque_entry
from ..aliases import Evaluated
from .lead import Lead


class NumericBand(Lead):
    """Independent modes that share one numerically given g."""

    def local(self, z: Evaluated, precise: bool) -> Evaluated:
        raise NotImplementedError

    def branch(self, sign: int, label: str) -> sp.Expr:
        return opaque_entry(label + "h" * (sign < 0) or "e", _Branch(self, sign), (0, 0), omega)


@dataclass(frozen=True)
class _Branch:
    """g⁻¹ of a band's particles or holes, as a 1×1 matrix."""

    lead: NumericBand
    sign: int

    def __call__(self, arguments: list[Evaluated], precise: bool) -> np.ndarray:
        z, local = arguments[0], self.lead.local
        g = local(z, precise) if self.sign > 0 else -local(-z.conjugate(), precise).conjugate()
        return np.asarray(1 / g, object if precise else complex)[..., None, None]
