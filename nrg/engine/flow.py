"""Whether the lowest levels have reached a fixed point that they will not leave."""

import numpy as np

from .blocks import Shell

#: This many of the lowest levels are watched.
_LEVELS = 16
#: They are compared over this many shells, all even or all odd.
_SHELLS = 4
#: In units of the shell's scale: the most that a level may still move from one such shell to the
#: next. It lets a flow end that only dies logarithmically, as for an underscreened spin.
_STILL = 3e-3
#: A movement that grows by this fraction leads away from an unstable fixed point, as above T_K.
_GROWING = 1e-4
#: A smaller movement is rounding.
_ROUNDING = 1e-11
#: Splittings below this are watched by themselves, since a slow flow may move the levels more.
_TINY = 1e-2
#: One that grows by this factor belongs to a relevant perturbation.
_RELEVANT = 1.2


class LevelFlow:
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
