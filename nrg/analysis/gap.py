"""Spectra of a model whose leads all have a gap: sharp levels, and a continuum with its edge."""

from collections.abc import Sequence

import numpy as np

from gaussgraph.leads.routines.hilbert import hilbert

from ..engine.spectra.binning import Poles, merged
from .broadening import Smooth, raw_green
from .checks import TWISTS_DISAGREE, warn

#: Below this fraction of the gap, no quasiparticles are excited. What truncation then leaves within
#: the gap belongs to the continuum.
_COLD = 1 / 30
#: Up to this fraction of the gap, the sharp levels have all but about 1e-3 of their weight.
_SHARP = 1 / 10
#: Levels this close, in units of the gap, are one. Less than the second weight is none.
_SAME, _NO_WEIGHT = 1e-8, 1e-8
#: The twists may differ by this fraction of a level.
_SPREAD = 0.2


class SmoothBeyondTheGap:
    """Each side is broadened in √(E² − gap²), in which the discrete levels are spaced as usual."""

    def __init__(
        self, poles: Poles, bound: Poles, gap: float, T: float, width: float, floor: float
    ) -> None:
        self.bound, self.sides = bound, []
        E, weights = merged([poles, Poles(bound.energies, -bound.weights)])
        thermal = (abs(E) < gap) & (_COLD * gap < T)
        self.within = (
            Smooth(Poles(E[thermal], weights[thermal]), width, floor) if thermal.any() else None
        )
        for sign in (1, -1):
            if (own := ((E >= 0) == (sign > 0)) & ~thermal).any():
                x = np.sqrt(np.maximum(E[own] ** 2 - gap**2, 0))
                even = Smooth(Poles(np.r_[x, -x], np.concatenate([weights[own]] * 2)), width, floor)
                x, density = even.mesh[even.mesh > 0], even.density[even.mesh > 0]
                mesh = np.r_[gap, np.hypot(x, gap)]
                density = np.concatenate([0 * density[:1], density * (mesh[1:] / x)[:, None, None]])
                self.sides.append((sign * mesh[::sign], density[::sign]))

    def green(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = np.nan_to_num(raw_green(self.bound, z), nan=0, posinf=0, neginf=0)
        found += sum(hilbert(z, mesh, density) for mesh, density in self.sides)
        return np.asarray(found + self.within.green(z) if self.within else found)


def sharp_levels(
    twists: Sequence[tuple[np.ndarray, np.ndarray]], gap: float, T: float
) -> list[tuple[float, float]]:
    """The mean over the twists of each level's energy and weight."""
    tables = []
    for energies, weights in twists:
        starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > _SAME * gap)
        sums = np.add.reduceat(weights.real, starts) if len(starts) else np.zeros(0)
        tables.append(np.column_stack([energies[starts], sums])[sums > _NO_WEIGHT])
    agree = len(set(map(len, tables))) == 1
    tables = tables if agree else tables[-1:]
    (energies, weights), spread = np.mean(tables, axis=0).T, np.ptp(tables, axis=0)[:, 0]
    problems = []
    if not agree or np.any(spread > np.maximum(_SPREAD * abs(energies), _SAME * gap)):
        what = "the levels in the gap, as near its edge or a transition"
        problems.append(TWISTS_DISAGREE.format(what))
    if _SHARP * gap < T:
        problems.append(
            f"above T = {_SHARP * gap:.2g} quasiparticles take a share of the levels' weights, "
            "which the plain ldos has: use a lower temperature"
        )
    warn(problems, stacklevel=4)
    # Levels that change places between the twists cannot be told apart.
    apart = (np.diff(energies) > spread[1:] + spread[:-1]) | (np.diff(np.sign(energies)) > 0)
    parts = zip(*(np.split(x, np.flatnonzero(apart) + 1) for x in (energies, weights)))
    return [(float(np.average(E, weights=w)), float(w.sum())) for E, w in parts if len(E)]
