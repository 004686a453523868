"""Whether the lowest levels have reached a fixed point that they will not leave."""

import numpy as np

from .blocks import Shell

#: How many levels are watched, and over how many shells of one parity.
_LEVELS, _SHELLS = 16, 4
#: In units of the shell's scale: the most that a level may still move from one such shell to the
#: next. It lets a flow end that only dies logarithmically, as for an underscreened spin.
_STILL = 3e-3
#: A movement that grows by this fraction is an unstable fixed point's, as far above T_K. Less than
#: the second number is rounding.
_GROWING, _ROUNDING = 1e-4, 1e-11
#: A splitting below the first number that grows by the second is a relevant perturbation, even if
#: a slow flow moves the levels more.
_TINY, _RELEVANT = 1e-2, 1.2


class Flow:
    """The lowest levels of each shell so far, in units of its scale."""

    def __init__(self) -> None:
        self.levels: list[np.ndarray] = []

    def add(self, shell: Shell, scale: float) -> None:
        self.levels.append(shell.levels()[:_LEVELS] / scale)

    def has_stopped(self) -> bool:
        recent = self.levels[::-2][:_SHELLS][::-1]
        if len(recent) < _SHELLS:
            return False
        levels = np.array([x[: min(map(len, recent))] for x in recent])
        moves, gaps = abs(np.diff(levels, axis=0)).max(axis=1), np.diff(levels, axis=1)
        speeding = moves[1:] > (1 + _GROWING) * moves[:-1] + _ROUNDING
        opening = (gaps[1:] > _RELEVANT * gaps[:-1] + _ROUNDING).all(axis=0) & (gaps[-1] < _TINY)
        return bool(moves[-1] < _STILL and not speeding.any() and not opening.any())
