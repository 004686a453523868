"""One twist's chains, the order in which their sites join, and the energy scale of each shell.

A chain's scale is that of the flat band whose chain has the same hopping at that site. One whose
scale lies far below another's waits until that one has come down to it.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gaussgraph.companion import Band

from .chain import BELOW_THE_GAP, FEWEST_SITES, Chain, wilson_chain
from .channels import Channel
from .problem import Problem
from .settings import MOST_SITES, last_scale, shell_scale

#: In powers of Λ. A chain joins in if its scale is within the first of the shell's, and its scale
#: falls by at least the second from site to site, where a flat band's falls by 1/2.
_TOGETHER, _LEAST_STEP = 1 / 4, 1 / 8
#: A site's scale depends on the hoppings of this many later ones.
_LOOK_AHEAD = 8
#: At T = 0 the chain may go on to this fraction of the band. A custom g is taken at a height that
#: would show below it.
DEEPEST = 1e-60
#: Among the first sites, a hopping this much above the one before it is a rise, or a steep one.
_FIRST_SITES, _RISES = 12, (1.2, 2)
_FLAT = Band(np.array([-1.0, 1.0]), np.ones_like)


@dataclass(frozen=True)
class Twist:
    """The shell n holds `lengths[n, k]` sites of the chain k, which belongs to a site's mode k."""

    z: float
    chains: list[Chain]
    lengths: np.ndarray
    scales: np.ndarray
    #: The run ends after this many shells, or at T = 0 as soon after as the flow has stopped.
    least: int

    def joining(self, n: int) -> np.ndarray:
        """Which chains get a site in the shell n."""
        return np.asarray(self.lengths[n] > (self.lengths[n - 1] if n else 0))

    def later_entropy(self, n: int) -> float:
        """The logarithm of the number of states that the shells after n add."""
        return float((self.lengths[-1] - self.lengths[n]).sum() * math.log(2))


def _envelope(values: np.ndarray) -> np.ndarray:
    """The largest value from each place on."""
    return np.maximum.accumulate(values[::-1])[::-1]


@lru_cache(maxsize=64)
def _flat_hoppings(Lambda: float, z: float, sites: int) -> np.ndarray:
    return _envelope(wilson_chain(_FLAT, Lambda, z, sites).hopping)


def _scales(chain: Chain, Lambda: float, z: float) -> np.ndarray:
    """Where the hoppings alternate, as on an asymmetric band, the larger ones count."""
    widths = _envelope(chain.hopping) / _flat_hoppings(Lambda, z, len(chain.hopping))
    site = np.arange(len(widths) - 1)
    scales = np.maximum(widths[:-1], widths[1:]) * shell_scale(1, Lambda, z, site)
    slope = Lambda ** (_LEAST_STEP * site)
    return np.asarray(_envelope(scales * slope) / slope)


def _distinct(channels: list[Channel]) -> dict[Hashable, Channel]:
    return {channel.shape: channel for channel in channels}


def _laid_out(channels: list[Channel], Lambda: float, z: float, shells: int) -> Twist:
    made = {
        shape: wilson_chain(channel.band, Lambda, z, shells + _LOOK_AHEAD)
        for shape, channel in _distinct(channels).items()
    }
    chains = [made[channel.shape] for channel in channels]
    # In a steep pseudogap the weights underflow, and the chain ends there.
    sites = min(len(chain.hopping) for chain in chains)
    shells = min(shells, sites - _LOOK_AHEAD)
    own = np.array([_scales(chain, Lambda, z)[: sites - 1] for chain in chains])
    lengths, scales = np.ones((shells + 1, len(chains)), int), np.empty(shells)
    ends = BELOW_THE_GAP * np.array([channel.gap for channel in channels])
    for row, chain in zip(own, chains):
        if chain.length <= len(row):
            row[int(chain.length) - 1 :] = ends[ends > 0].min()
    for n in range(shells):
        ahead = own[np.arange(len(chains)), lengths[n] - 1]
        ahead = ahead * (ahead > ends) if (ahead > ends).any() else ahead
        scales[n] = ahead.max()
        lengths[n + 1] = lengths[n] + (ahead >= scales[n] * Lambda**-_TOGETHER)
    return Twist(z, chains, lengths[:-1], scales, shells)


def hoppings_rise(channels: list[Channel], Lambda: float) -> int:
    """0 if they do not, 1 if they do, and 2 if steeply.

    Such a chain separates its scales poorly, and needs more states. A small twist gives a band's
    tail an interval of its own, whose high energy comes late in the chain.
    """
    chains = (
        wilson_chain(channel.band, Lambda, z, _FIRST_SITES).hopping[first:]
        for channel in _distinct(channels).values()
        for z, first in ((0.25, 1), (1.0, 0))
        if not min(channel.measures.gaps)
    )
    return int(np.searchsorted(_RISES, max((max(t[1:] / t[:-1]) for t in chains), default=0)))


def _shortened(twist: Twist, shells: int, least: int) -> Twist:
    return replace(twist, lengths=twist.lengths[:shells], scales=twist.scales[:shells], least=least)


def twist_of(problem: Problem, z: float) -> Twist:
    """With as many shells as the settings say, or else as the temperature needs."""
    s, T, half_width = problem.settings, problem.temperature, problem.outline.half_width
    if not problem.channels:
        return Twist(
            z, [], np.zeros((1, 0), int), shell_scale(half_width, s.Lambda, z, np.zeros(1)), 1
        )
    lowest = BELOW_THE_GAP * problem.outline.gap
    if problem.fixed_length:
        twist = _laid_out(problem.channels, s.Lambda, z, s.sites)
        useful = max(FEWEST_SITES, 1 + int(np.count_nonzero(twist.scales > lowest)))
        return _shortened(twist, useful, useful) if useful < len(twist.scales) else twist
    end = max(last_scale(T, half_width, s.method, s.Lambda) * s.Lambda**-z, lowest)
    deepest = min(MOST_SITES, math.ceil(-2 * math.log(DEEPEST, s.Lambda)))
    for shells in (s.sites + 2 if T else deepest, 2 * s.sites, MOST_SITES):
        twist = _laid_out(problem.channels, s.Lambda, z, shells)
        if twist.scales[-1] <= end:
            break
    shells = len(twist.scales)
    least = min(shells, max(FEWEST_SITES, 1 + int(np.count_nonzero(twist.scales > end))))
    return _shortened(twist, least if T or lowest else shells, least)
