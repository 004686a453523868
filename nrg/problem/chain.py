"""From a density of states to a Wilson chain, by the discretisation of Žitko and Pruschke.

With the mesh ε(x) = D·min(1, Λ^(2−x)) and W(ε) the weight between 0 and ε, the interval at
x = 1 + z, 2 + z, … has the weight W(ε(x)) − W(ε(x+1)). Its level E solves
W(E) = ∫_x^{x+1} W(ε(x′)) dx′, which makes the mean over twists reproduce the density exactly.
See Phys. Rev. B 79, 085106 (2009).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaussgraph.leads.lead import Band

#: The two sides of a band are mirror images if they agree to this.
_SYMMETRIC = 1e-13
#: The total weight is taken down to this fraction of the band's extent.
_WHOLE_DEPTH = 1e-18

_X, _W = np.polynomial.legendre.leggauss(20)
_X, _W = (_X + 1) / 2, _W / 2


@dataclass(frozen=True)
class Chain:
    """`hopping[n]` joins the sites n and n + 1."""

    onsite: np.ndarray
    hopping: np.ndarray


def _cumulative(
    band: Band, sign: int, depth: float
) -> tuple[float, Callable[[np.ndarray], np.ndarray]]:
    """The extent D of one side of the band, and its W, which is accurate down to D·depth."""
    extent = float((sign * band.knots).max())
    halvings = 0.5 ** np.arange(1, 45)
    # Roots at a band's edges need intervals that shrink towards them.
    ends = sign * band.knots if len(band.knots) <= 8 else np.array([extent])
    near_edges = np.outer(ends, np.concatenate([1 - halvings, 1 + halvings])).ravel()
    near_zero = extent * 0.5 ** np.arange(2 - math.log2(depth))
    knots = np.unique(
        np.concatenate([[0], sign * band.knots, near_edges, near_zero]).clip(0, extent)
    )

    def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        width = high - low
        return np.asarray(
            width * (band.density(sign * (low[..., None] + width[..., None] * _X)) @ _W)
        )

    below = np.concatenate([[0], np.cumsum(between(knots[:-1], knots[1:]))])

    def weight(energy: np.ndarray) -> np.ndarray:
        k = np.searchsorted(knots, energy, side="right") - 1
        return np.asarray(below[k] + between(knots[k], energy))

    return extent, weight


def total_weight(band: Band) -> float:
    sides = (_cumulative(band, sign, _WHOLE_DEPTH) for sign in (1, -1))
    return float(sum(weight(np.array([extent]))[0] for extent, weight in sides))


def _star(
    band: Band, sign: int, Lambda: float, z: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and weights of `count` intervals on one side."""
    extent, weight = _cumulative(band, sign, Lambda ** -(count + 1.0))

    def mesh(x: np.ndarray) -> np.ndarray:
        return np.asarray(extent * np.minimum(1, Lambda ** (2.0 - x)))

    x = 1 + z + np.arange(count)
    bend = np.maximum(x, 2)
    target = (bend - x) * weight(mesh(x))
    target += (x + 1 - bend) * (weight(mesh(bend[:, None] + (x + 1 - bend)[:, None] * _X)) @ _W)
    low, high = mesh(x + 1), mesh(x)
    weights = weight(high) - weight(low)
    for _ in range(54 + int(math.log2(Lambda))):
        middle = (low + high) / 2
        below = weight(middle) < target
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return sign * high, weights


def tridiagonalise(levels: np.ndarray, weights: np.ndarray, length: int) -> Chain:
    """The first sites of the chain that is equivalent to a star.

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
    return Chain(np.array(onsite[:length]), np.array(inward[1 : length + 1]))


def wilson_chain(band: Band, Lambda: float, z: float, sites: int) -> Chain:
    """`sites` on-site energies and as many hoppings; the last leads to a site that is left out."""
    count = sites // 2 + 3 + math.ceil(16 / math.log10(Lambda))
    (above, upper), (below, lower) = (_star(band, sign, Lambda, z, count) for sign in (1, -1))
    chain = tridiagonalise(np.concatenate([above, below]), np.concatenate([upper, lower]), sites)
    if np.allclose(above, -below, _SYMMETRIC, 0) and np.allclose(upper, lower, _SYMMETRIC, 0):
        return Chain(np.zeros(sites), chain.hopping)
    return chain
