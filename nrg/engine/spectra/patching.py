"""Patching: how much each shell contributes at an energy or a temperature.

The windows are triangles in ln E, each around its shell's scale, and they sum to 1.
"""

import numpy as np

_ROUNDING = 1e-13


def window(
    energy: np.ndarray, centres: np.ndarray, n: int, first: int, Lambda: float
) -> np.ndarray:
    """The share of the shell n, where each shell is best read at its entry in `centres`.

    Even and odd shells each form a partition of unity, so their alternation averages out. The
    `first` truncated shell still has all states, and stands in for all shells before it. No shell
    is read more than a factor Λ below its centre, even if a gap in the band follows it.
    """

    def up_to(m: int) -> np.ndarray:
        """The share of m, m − 2, … together."""
        if m + 2 >= len(centres):
            return np.ones(len(energy))
        centre = centres[m] if m >= 0 else centres[0] * np.sqrt(Lambda)
        span = np.log(min(Lambda, centre / centres[m + 2]))
        return np.asarray(np.clip(1 + np.log(energy / centre) / span, 0, 1))

    share = up_to(n) + up_to(n - 1) if n == first else up_to(n) - up_to(n - 2)
    return np.where(share > _ROUNDING, share / 2, 0)
