"""From a density of states to a Wilson chain, by the discretisation of Žitko and Pruschke.

The mesh is ε(x) = D·Λ^(2−x), and the band's edge for x ≤ 2. With W(ε) the weight between 0 and ε,
the interval at x = 1 + z, 2 + z, … has the weight W(ε(x)) − W(ε(x+1)). Its level E solves
W(E) = ∫_x^{x+1} W(ε(x′)) dx′, which makes the average over z reproduce the density exactly.
See Phys. Rev. B 79, 085106 (2009). With a gap, ε counts from each edge, and the chain is finite.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from gaussgraph.companion import Band

#: The two sides of a band are mirror images if they agree to this.
_SYMMETRIC = 1e-13
#: The total weight is taken down to this fraction of the band's extent.
_WHOLE_DEPTH = 1e-18
#: A tail or an interval with less than this share of the weight inside it joins its neighbour. On
#: its own it would come up late in the chain, as a hopping far above the scale reached by then.
_NEGLIGIBLE = 1e-4
#: The mesh starts at a band edge if one lies within this factor of where the tail is negligible.
_NEAR = 1.25
#: Edges are sought where the tail holds these shares, since tables may be padded with noise.
_EDGES = (0, 1e-12, 1e-9, 1e-6, _NEGLIGIBLE)
#: A table with this many points is integrated by the midpoint rule.
_DENSE = 5000
#: A metal has states at this fraction of its extent, on both sides of ω = 0.
_NEAR_FERMI = 1e-9
#: A smaller density counts as zero. A custom g, taken at Im z = 1e-100, leaves a trace in a gap.
_LEAST_DENSITY = 1e-60
#: A chain with a gap resolves this fraction of it. Later sites would only resolve the continuum
#: closer to its edge.
BELOW_THE_GAP = 1 / 50
FEWEST_SITES = 4

_LEGENDRE = np.polynomial.legendre.leggauss(20)
#: The nodes and weights of Gauss-Legendre quadrature on [0, 1].
_X = (_LEGENDRE[0] + 1) / 2
_W = _LEGENDRE[1] / 2


@dataclass(frozen=True)
class WilsonChain:
    """H = Σ onsite[n] f_n†f_n + hopping[n] (f_n†f_{n+1} + h.c.)."""

    onsite: np.ndarray
    hopping: np.ndarray

    def levels(self, sites: int) -> np.ndarray:
        """The one-particle levels of its first sites, each to its own relative accuracy."""
        first = self.onsite[:sites], self.hopping[: sites - 1]
        return np.asarray(
            eigvalsh_tridiagonal(*first, lapack_driver="stebz", tol=np.finfo(float).tiny)
        )

    @property
    def length(self) -> float:
        """The number of sites that are connected to f₀; infinite if no hopping is zero."""
        return math.inf if self.hopping.all() else int(np.argmin(self.hopping > 0)) + 1


class _Side:
    """The weight W(ε) between 0 and sign·ε, accurate down to the fraction `depth` of the band."""

    def __init__(self, band: Band, sign: int, depth: float) -> None:
        self.band, self.sign, self.edge = band, sign, float((sign * band.knots).max())
        halvings = 0.5 ** np.arange(1, 45)
        # Square roots at a band's edges need intervals that shrink towards them.
        ends = sign * band.knots if len(band.knots) <= 8 else np.array([self.edge])
        near_edges = np.outer(ends, np.concatenate([1 - halvings, 1 + halvings])).ravel()
        near_zero = self.edge * 0.5 ** np.arange(2 - math.log2(depth))
        self.knots = np.unique(
            np.concatenate([[0], sign * band.knots, near_edges, near_zero]).clip(0, self.edge)
        )
        self.interval_weights = self._between(self.knots[:-1], self.knots[1:])
        self.cumulative = np.concatenate([[0], np.cumsum(self.interval_weights)])

    def _between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        width = high - low
        nodes = self.sign * (low[..., None] + width[..., None] * _X)
        return np.asarray(width * (self.band.density(nodes) @ _W))

    def weight(self, energy: np.ndarray) -> np.ndarray:
        k = np.searchsorted(self.knots, energy, side="right") - 1
        return np.asarray(self.cumulative[k] + self._between(self.knots[k], energy))

    @property
    def extent(self) -> float:
        """The D of the mesh: as far as the weight reaches."""
        tails = np.concatenate([np.cumsum(self.interval_weights[::-1])[::-1], [0]])
        edges = [self.knots[np.argmax(tails <= share * tails[0])] for share in _EDGES]
        return float(next(edge for edge in edges if edge <= _NEAR * edges[-1]))


class Measures(NamedTuple):
    """A band's whole weight, and the D of its mesh above and below the Fermi level."""

    weight: float
    extents: tuple[float, float]
    #: How far each side's states start from 0; infinite if it has none.
    gaps: tuple[float, float]


def _gap(band: Band, sign: int) -> float:
    """The distance from ω = 0 to the nearest state on the side `sign`, by bisection."""
    top, least = abs(band.knots).max(), _LEAST_DENSITY / np.ptp(band.knots)

    def filled(energy: np.ndarray) -> np.ndarray:
        inside = (band.knots[0] < sign * energy) & (sign * energy < band.knots[-1])
        return np.asarray(inside & (band.density(sign * energy) > least))

    knots = np.unique(np.r_[top * np.geomspace(_NEAR_FERMI, 1, 2000), abs(band.knots)])
    knots = knots[knots >= _NEAR_FERMI * top]
    points = np.sort(np.r_[knots, (knots[1:] + knots[:-1]) / 2])
    if not (occupied := filled(points)).any() or occupied[0]:
        return 0 if occupied[0] else math.inf
    low, high = points[occupied.argmax() - 1 :][:2]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if filled(np.array([middle]))[0] else (middle, high)
    return float(low)


def _beyond(band: Band, sign: int, gap: float) -> Band:
    """One side as a band that starts at 0."""
    knots = np.unique((sign * band.knots - gap).clip(0))
    return Band(np.union1d(knots, [0]), lambda x: band.density(sign * (x + gap)))


def measures(band: Band) -> Measures:
    gaps, weight, extents = (_gap(band, 1), _gap(band, -1)), 0.0, [0.0, 0.0]
    for k, (sign, gap) in enumerate(zip((1, -1), gaps)):
        if gap < math.inf:
            side = _Side(*((_beyond(band, sign, gap), 1) if gap else (band, sign)), _WHOLE_DEPTH)
            weight, extents[k] = weight + side.cumulative[-1], gap + side.extent
    return Measures(float(weight), (extents[0], extents[1]), gaps)


def fine_bath(band: Band, finest: float) -> tuple[np.ndarray, np.ndarray]:
    """Levels and weights of a quadrature that represents the continuous band above `finest`."""
    levels, weights = [], []
    for sign in (1, -1):
        knots = _Side(band, sign, min(1.0, finest / abs(band.knots).max())).knots
        width = np.diff(knots)[:, None]
        x, w = (_X, _W) if len(knots) < _DENSE else (np.array([0.5]), np.ones(1))
        levels.append(sign * (knots[:-1, None] + width * x).ravel())
        weights.append((width * w).ravel() * band.density(levels[-1]))
    return np.concatenate(levels), np.concatenate(weights)


def _discrete_bath(
    band: Band, sign: int, extent: float, Lambda: float, z: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and weights of `count` intervals on one side."""
    side = _Side(band, sign, Lambda ** -(count + 1.0) * extent / abs(band.knots).max())

    def mesh(x: np.ndarray) -> np.ndarray:
        return np.where(x > 2, extent * Lambda ** (2.0 - x), side.edge)

    x = 1 + z + np.arange(count)
    bend = np.maximum(x, 2)
    inner = mesh(bend[:, None] + (x + 1 - bend)[:, None] * _X)
    target = (bend - x) * side.weight(mesh(x)) + (x + 1 - bend) * (side.weight(inner) @ _W)
    low, high = mesh(x + 1), mesh(x)
    inside = side.weight(low)
    weights = side.weight(high) - inside
    for _ in range(54 + int(math.log2(Lambda * side.edge / extent))):
        middle = (low + high) / 2
        below = side.weight(middle) < target
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    for k in np.flatnonzero(weights[:-1] < _NEGLIGIBLE * inside[:-1]):
        weights[k], weights[k + 1] = 0, weights[k + 1] + weights[k]
    return sign * high, weights


def tridiagonalise(levels: np.ndarray, weights: np.ndarray, length: int) -> WilsonChain:
    """The first sites of the chain that is equivalent to a discrete bath.

    Lanczos amplifies rounding here without bound. So the levels join one at a time, smallest
    first, and plane rotations push each down the chain; that keeps every hopping's relative
    accuracy. The idea is Gragg and Harrod's, Numer. Math. 44, 317 (1984).
    """
    onsite: list[float] = []
    inward: list[float] = []
    for k in np.argsort(abs(levels), kind="stable"):
        if weights[k] <= 0:
            continue
        # The level's energy, and its couplings to the last finished site and to the next one.
        energy, behind, ahead, c = float(levels[k]), math.sqrt(weights[k]), 0.0, 1.0
        s = 0.0
        for n, own in enumerate(onsite):
            link, ahead = c * inward[n], -s * inward[n]
            inward[n] = math.hypot(link, behind)
            c, s = (link / inward[n], behind / inward[n]) if inward[n] else (1.0, 0.0)
            onsite[n] = c * c * own + 2 * c * s * ahead + s * s * energy
            behind = c * s * (energy - own) + (c * c - s * s) * ahead
            energy = s * s * own - 2 * c * s * ahead + c * c * energy
        if len(onsite) <= length:
            onsite.append(energy)
            inward.append(abs(behind))
    return WilsonChain(np.array(onsite[:length]), np.array(inward[1 : length + 1]))


def _gapped_bath(
    band: Band, sign: int, gap: float, extent: float, Lambda: float, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and weights on one side of a gap. All states very near the edge are one level."""
    reach = math.ceil(math.log((extent - gap) / (BELOW_THE_GAP * gap), Lambda))
    count = max(reach + 1, FEWEST_SITES)
    more = math.ceil(math.log(1e16, Lambda))
    levels, weights = _discrete_bath(
        _beyond(band, sign, gap), 1, extent - gap, Lambda, z, count + more
    )
    rest = weights[count - 1 :].sum()
    levels[count - 1] = levels[count - 1 :] @ weights[count - 1 :] / (rest or 1)
    return sign * (gap + levels[:count]), np.r_[weights[: count - 1], rest]


def _gapped_chain(band: Band, sizes: Measures, Lambda: float, z: float, sites: int) -> WilsonChain:
    """The finite chain of a gapped band, padded to `sites` with empty, uncoupled sites."""
    sides = zip((1, -1), sizes.gaps, sizes.extents)
    baths = [_gapped_bath(band, *side, Lambda, z) for side in sides if side[1] < math.inf]
    levels, weights = map(np.concatenate, zip(*baths))
    chain = tridiagonalise(levels, weights, sites)
    onsite, hopping = np.full(sites, max(sizes.extents)), np.zeros(sites)
    onsite[: len(chain.onsite)], hopping[: len(chain.hopping)] = chain.onsite, chain.hopping
    return WilsonChain(onsite, hopping)


def wilson_chain(band: Band, Lambda: float, z: float, sites: int) -> WilsonChain:
    """`sites` on-site energies and as many hoppings; the last leads to a site that is left out."""
    _, extents, gaps = sizes = measures(band)
    if min(gaps):
        return _gapped_chain(band, sizes, Lambda, z, sites)

    def one_side(sign: int, extent: float) -> tuple[np.ndarray, np.ndarray]:
        # Both sides reach sixteen decades below the last site, whatever lies empty on the way.
        count = sites // 2 + 3 + math.ceil(math.log(1e16 * extent / min(extents), Lambda))
        levels, weights = _discrete_bath(band, sign, extent, Lambda, z, count)
        if empty := int(np.count_nonzero(weights <= 0)):
            return _discrete_bath(band, sign, extent, Lambda, z, count + empty)
        return levels, weights

    (above, upper), (below, lower) = map(one_side, (1, -1), extents)
    chain = tridiagonalise(np.concatenate([above, below]), np.concatenate([upper, lower]), sites)
    mirrored = len(above) == len(below) and np.allclose(
        [above, upper], [-below, lower], _SYMMETRIC, 0
    )
    return WilsonChain(np.zeros(sites), chain.hopping) if mirrored else chain
