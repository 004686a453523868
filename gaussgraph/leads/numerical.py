"""The base class of normal bands whose scalar g(ω) has no closed form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.evaluation.numeric_matrix import NumericMatrix
from ..aliases import Evaluated
from .lead import Lead
from .lead_block import Holes, LeadBlock


class NumericBand(Lead):
    """Independent modes that share one numerically given g."""

    def green(self, z: np.ndarray) -> np.ndarray:
        """g at each z, in doubles."""
        raise NotImplementedError

    def precise_green(self, z: Evaluated, in_limit: bool) -> Evaluated:
        """g at one z above the real axis, in mpmath."""
        raise NotImplementedError

    def blocks(self, label: str) -> list[LeadBlock]:
        inverse = _InverseOfBand(self)
        return [
            *(LeadBlock((c,), inverse, label or "e") for c in self.particles),
            *(LeadBlock((c.dagger,), Holes(inverse), label + "h") for c in self.particles),
        ]


@dataclass(frozen=True)
class _InverseOfBand(NumericMatrix):
    """g⁻¹ of a band's particles, as a 1×1 matrix."""

    lead: NumericBand

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        return np.asarray(1 / self.lead.green(arguments[0]), complex)[..., None, None], 0

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        return np.array([[1 / self.lead.precise_green(arguments[0], in_limit)]], object)
