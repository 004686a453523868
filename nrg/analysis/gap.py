"""Spectra of a model whose leads all have a gap: sharp levels, and a continuum with its edge."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from gaussgraph.companion import hilbert

from ..engine.local import SubgapLevel
from ..engine.spectra.binning import Poles, merged
from .broadening import Smooth, raw_green
from .checks import SHIFTS_DISAGREE

#: Below this fraction of the gap, no quasiparticles are excited. What truncation then leaves within
#: the gap belongs to the continuum.
_COLD = 1 / 30
#: Up to this fraction of the gap, the sharp levels have all but about 1e-3 of their weight.
_SHARP = 1 / 10
#: Levels this close, in units of the gap, are one.
SAME_LEVEL = 1e-8
#: A level with less weight is left out.
_NO_WEIGHT = 1e-8
#: The z-shifts may differ by this fraction of a level.
_SPREAD = 0.2
#: A level that crosses zero is the difference of two energies near the gap, and its spread does not
#: shrink with it. With enough states, and weights that agree, it may be this fraction of the gap.
_SPREAD_NEAR_ZERO = 0.02
#: Binned poles this close, relative to their energy, are one level. One this close to an edge may
#: belong to the continuum.
_MESH = 0.025
#: A binned pole with less weight is left out.
_LEAST_ON_MESH = 1e-4

#: How far the continuum starts below and above the Fermi level.
Edges = tuple[float, float]
#: The energy and the weight of each delta peak.
Levels = list[tuple[float, float]]


def continuum_edges(poles: Poles, bands: Edges, interacting: bool) -> Edges:
    """Where the continuum starts, given the edges of the `bands`.

    If the gap is asymmetric, an interaction may start the continuum earlier on the wider side: at
    two excitations of that side plus one of the other.
    """
    far, sizes = int(np.argmax(bands)), np.einsum("pii->p", poles.weights).real
    energies = (2 * far - 1) * poles.energies[sizes > _LEAST_ON_MESH]
    same_side = energies[energies >= 0].min(initial=np.inf)
    other_side = (-energies[energies < 0]).min(initial=min(bands))
    edge = max(min(bands), min(bands[far], 2 * same_side + other_side if interacting else np.inf))
    return (min(bands), edge) if far else (edge, min(bands))


def beyond_the_nearer_edge(poles: Poles, edges: Edges) -> Poles:
    """The binned poles within an asymmetric gap that lie farther from 0 than its nearer edge."""
    E, near = poles.energies, min(edges)
    own = (abs(E) >= near) & (abs(E) * (1 + _MESH) < np.where(E < 0, *edges))
    return Poles(E[own], poles.weights[own])


def off_the_mesh(energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Undo the binning: rows of (energy, weight), with neighbouring nodes merged into one level."""
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > _MESH * abs(energies))
    parts = zip(*(np.split(x, starts[1:]) for x in (energies, weights.real)))
    levels = [(E @ w / w.sum(), w.sum()) for E, w in parts if w.sum() > _LEAST_ON_MESH]
    return np.reshape(levels, (-1, 2))


def _off_the_edge(even: Smooth, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The half x > 0 of a spectrum, with the weight that the kernel has spread to x = 0 moved back.

    In x = √(E² − gap²) the true spectrum starts as x². Any weight left at x = 0 would make G and Σ
    diverge at the edge.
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
            green = np.nan_to_num(raw_green(self.bound, z), nan=0, posinf=0, neginf=0)
        green += sum(hilbert(z, mesh, density) for mesh, density in self.sides)
        return np.asarray(green + self.within.green(z) if self.within else green)


def is_cold(gap: float, T: float) -> bool:
    return _SHARP * gap >= T


def distinct_levels(energies: np.ndarray, weights: np.ndarray, resolution: float) -> np.ndarray:
    """Rows of (energy, weight), in which ascending poles closer than `resolution` are one."""
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > resolution)
    sums = np.add.reduceat(weights.real, starts) if len(starts) else np.zeros(0)
    return np.asarray(np.column_stack([energies[starts], sums])[sums > _NO_WEIGHT])


def sharp_levels(
    shifts: Sequence[tuple[np.ndarray, np.ndarray]], gap: float, T: float, enough_states: bool
) -> tuple[Levels, list[str]]:
    """Each level's energy and weight, averaged over the z-shifts, and what is not converged."""
    tables = [distinct_levels(*shift, SAME_LEVEL * gap) for shift in shifts]
    agree = len(set(map(len, tables))) == 1
    tables = tables if agree else tables[-1:]
    energies, weights = np.mean(tables, axis=0).T
    spread, weight_spread = np.ptp(tables, axis=0).T
    same_state = enough_states & (weight_spread < _SPREAD * weights)
    least_allowed = np.where(same_state, _SPREAD_NEAR_ZERO, SAME_LEVEL) * gap
    problems = []
    if not agree or np.any(spread > np.maximum(_SPREAD * abs(energies), least_allowed)):
        what = "the levels in the gap, as near its edge or a transition"
        problems.append(SHIFTS_DISAGREE.format(what))
    if not is_cold(gap, T):
        problems.append(
            f"above T = {_SHARP * gap:.2g} quasiparticles take a share of the levels' weights, "
            "which the plain ldos has: use a lower temperature"
        )
    # Levels that change places between the z-shifts cannot be told apart.
    apart = (np.diff(energies) > spread[1:] + spread[:-1]) | (np.diff(np.sign(energies)) > 0)
    parts = zip(*(np.split(x, np.flatnonzero(apart) + 1) for x in (energies, weights)))
    levels = [(float(np.average(E, weights=w)), float(w.sum())) for E, w in parts if len(E)]
    return levels, problems


def averaged_levels(
    by_shift: Sequence[list[SubgapLevel]], gap: float
) -> tuple[list[SubgapLevel], list[str]]:
    """The many-body levels, averaged over the z-shifts, and any problems.

    The k-th level with some quantum numbers is the same in all z-shifts. One that only some of them
    have is left out, and is a problem unless it is about to enter the continuum.
    """
    energies = defaultdict(list)
    for levels in by_shift:
        seen: Counter[tuple] = Counter()
        for level in levels:
            seen[level[1:]] += 1
            energies[level[1:], seen[level[1:]]].append(level.energy)
    common = {key: x for key, x in energies.items() if len(x) == len(by_shift)}
    means = {key: float(np.mean(x)) for key, x in common.items()}
    lowest = min(means.values(), default=0)
    disagree = any(
        np.ptp(x) > _SPREAD * np.mean(x) + _SPREAD_NEAR_ZERO * gap
        if key in common
        else min(x) < (1 - _MESH) * gap
        for key, x in energies.items()
    )
    averaged = (SubgapLevel(x - lowest, *numbers) for (numbers, _), x in means.items())
    problems = [SHIFTS_DISAGREE.format("the levels within the gap")] if disagree else []
    return sorted(averaged, key=lambda level: level.energy), problems
