"""Spectra of a model whose leads all have a gap: sharp levels, and a continuum with its edge."""

from collections.abc import Sequence

import numpy as np

from gaussgraph.companion import hilbert

from ..engine.spectra.binning import Poles, merged
from .broadening import Smooth, raw_green
from .checks import TWISTS_DISAGREE, warn

#: Below this fraction of the gap, no quasiparticles are excited. What truncation then leaves within
#: the gap belongs to the continuum.
_COLD = 1 / 30
#: Up to this fraction of the gap, the sharp levels have all but about 1e-3 of their weight.
_SHARP = 1 / 10
#: Levels this close, in units of the gap, are one. Less than the second weight is none.
SAME_LEVEL, _NO_WEIGHT = 1e-8, 1e-8
#: The twists may differ by this fraction of a level.
_SPREAD = 0.2
#: Relative to the energy: poles on the mesh that are this close are one, and may belong to an edge
#: that is as close. Such a pole counts from the second weight on.
_MESH, _LEAST_ON_MESH = 0.025, 1e-4

#: How far the continuum starts below and above the Fermi level.
Edges = tuple[float, float]


def continuum_edges(poles: Poles, bands: Edges, interacting: bool) -> Edges:
    """From the bands' own. On the wider side, two such particles and one hole may come first."""
    far, sizes = int(np.argmax(bands)), np.einsum("pii->p", poles.weights).real
    found = (2 * far - 1) * poles.energies[sizes > _LEAST_ON_MESH]
    ours = found[found >= 0].min(initial=np.inf)
    theirs = (-found[found < 0]).min(initial=min(bands))
    edge = max(min(bands), min(bands[far], 2 * ours + theirs if interacting else np.inf))
    return (min(bands), edge) if far else (edge, min(bands))


def beyond_the_nearer_edge(poles: Poles, edges: Edges) -> Poles:
    """The rest of a lopsided gap's sharp levels, as they lie on the mesh."""
    E, near = poles.energies, min(edges)
    own = (abs(E) >= near) & (abs(E) * (1 + _MESH) < np.where(E < 0, *edges))
    return Poles(E[own], poles.weights[own])


def off_the_mesh(energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Rows of the energy and the weight of each level that neighbouring nodes share."""
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > _MESH * abs(energies))
    parts = zip(*(np.split(x, starts[1:]) for x in (energies, weights.real)))
    found = [(E @ w / w.sum(), w.sum()) for E, w in parts if w.sum() > _LEAST_ON_MESH]
    return np.reshape(found, (-1, 2))


def _off_the_edge(even: Smooth, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The positive half, with the weight that the kernel has spread to x = 0 moved back.

    A spectrum starts as x² there. Any rest at 0 would diverge at the edge, in Σ too.
    """
    x, density = even.mesh[even.mesh > 0], even.density[even.mesh > 0]
    bend = np.tanh(x / (2 * floor))
    moved = np.cbrt(x**3 + 3 * floor**3 * bend)
    stretch = (x**2 + floor**2 * (1 - bend**2) / 2) / moved**2
    return moved, density / stretch[:, None, None]


class SmoothBeyondTheGap:
    """Each side is broadened in √(E² − edge²), in which the discrete levels are spaced as usual."""

    def __init__(
        self, poles: Poles, bound: Poles, edges: Edges, T: float, width: float, floor: float
    ) -> None:
        self.bound, self.sides = bound, []
        E, weights = merged([poles, Poles(bound.energies, -bound.weights)])
        thermal = (abs(E) < min(edges)) & (_COLD * min(edges) < T)
        self.within = (
            Smooth(Poles(E[thermal], weights[thermal]), width, floor) if thermal.any() else None
        )
        for sign, gap in zip((-1, 1), edges):
            if (own := ((E >= 0) == (sign > 0)) & ~thermal).any() and gap < np.inf:
                x = np.sqrt(np.maximum(E[own] ** 2 - gap**2, 0))
                even = Smooth(Poles(np.r_[x, -x], np.concatenate([weights[own]] * 2)), width, floor)
                x, density = _off_the_edge(even, floor)
                mesh = np.r_[gap, np.hypot(x, gap)]
                density = np.concatenate([0 * density[:1], density * (mesh[1:] / x)[:, None, None]])
                self.sides.append((sign * mesh[::sign], density[::sign]))

    def green(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = np.nan_to_num(raw_green(self.bound, z), nan=0, posinf=0, neginf=0)
        found += sum(hilbert(z, mesh, density) for mesh, density in self.sides)
        return np.asarray(found + self.within.green(z) if self.within else found)


def is_cold(gap: float, T: float) -> bool:
    return _SHARP * gap >= T


def sharp_levels(
    twists: Sequence[tuple[np.ndarray, np.ndarray]], gap: float, T: float
) -> list[tuple[float, float]]:
    """The mean over the twists of each level's energy and weight."""
    tables = []
    for energies, weights in twists:
        starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > SAME_LEVEL * gap)
        sums = np.add.reduceat(weights.real, starts) if len(starts) else np.zeros(0)
        tables.append(np.column_stack([energies[starts], sums])[sums > _NO_WEIGHT])
    agree = len(set(map(len, tables))) == 1
    tables = tables if agree else tables[-1:]
    (energies, weights), spread = np.mean(tables, axis=0).T, np.ptp(tables, axis=0)[:, 0]
    problems = []
    if not agree or np.any(spread > np.maximum(_SPREAD * abs(energies), SAME_LEVEL * gap)):
        what = "the levels in the gap, as near its edge or a transition"
        problems.append(TWISTS_DISAGREE.format(what))
    if not is_cold(gap, T):
        problems.append(
            f"above T = {_SHARP * gap:.2g} quasiparticles take a share of the levels' weights, "
            "which the plain ldos has: use a lower temperature"
        )
    warn(problems, stacklevel=4)
    # Levels that change places between the twists cannot be told apart.
    apart = (np.diff(energies) > spread[1:] + spread[:-1]) | (np.diff(np.sign(energies)) > 0)
    parts = zip(*(np.split(x, np.flatnonzero(apart) + 1) for x in (energies, weights)))
    return [(float(np.average(E, weights=w)), float(w.sum())) for E, w in parts if len(E)]
