"""The limit of a sequence of ever better values, and its error, by Richardson extrapolation.

If the error halves in each step, the limit of …, x₁, x₂ is x₂ + (x₂ − x₁).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: The sequence is extrapolated if the ratio of its last two changes is above this.
_FAST = 1 / 3
#: That ratio must also be below this.
_SLOW = 2 / 3
#: The error of an extrapolated value is at least this share of the last change.
_OF_THE_STEP = 1 / 8
#: A change that is small by accident is not trusted below this share of the one before.
_OF_THE_EARLIER = 1 / 64
#: The largest ratio with which a slow approach is continued.
_SLOWEST = 3 / 4


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def limit(values: Sequence[np.ndarray], noise: np.ndarray | float = np.inf) -> Estimate:
    """From the last three values, whose error should at least halve in each step.

    It is extrapolated where the changes do halve, and stand clear of the values' `noise`.
    """
    if len(values) < 3:
        return Estimate(values[-1], abs(values[-1] - (values[0] if values[1:] else np.inf)))
    earlier, last = np.diff(values[-3:], axis=0)
    ratio, step = (last / np.where(earlier == 0, np.inf, earlier)).real, abs(last)
    sound = (ratio > _FAST) & (ratio < _SLOW) & (step > 2 * noise)
    slow = np.where(ratio < 1, np.clip(ratio, 0, _SLOWEST), 0)
    rest = step * slow / (1 - slow)
    after = np.hypot(np.maximum(abs(rest - step), _OF_THE_STEP * step), noise)
    usual = np.where(abs(ratio) < _FAST, step / 2, step)
    without = np.max([usual, rest, _OF_THE_EARLIER * abs(earlier)], axis=0)
    return Estimate(values[-1] + sound * last, np.where(sound, after, without))
