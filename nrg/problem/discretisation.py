"""The Wilson chains of one z-shift, the order in which their sites join, and each shell's scale.

The energy scale of a site is the ω_n (`settings.shell_scale`) of the flat band whose chain has the
same hopping there. A chain whose scale is far below another's gets no new site until the other has
come down to it, so that each shell has one energy scale.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from gaussgraph.companion import Band

from .chain import BELOW_THE_GAP, FEWEST_SITES, WilsonChain, wilson_chain
from .channels import Channel
from .problem import Problem
from .settings import MOST_SITES, last_scale, shell_scale

#: A chain gets a site if its scale is within this power of Λ of the shell's.
_TOGETHER = 1 / 4
#: From site to site, a scale falls by at least this power of Λ. A flat band's falls by 1/2.
_LEAST_STEP = 1 / 8
#: A site's scale depends on the hoppings of this many later ones.
_LOOK_AHEAD = 8
#: At T = 0 the chain may go on to this fraction of the band. Below it, the finite Im z at
#: which a custom g is evaluated would show.
DEEPEST = 1e-60
#: Rising hoppings are looked for among this many sites.
_FIRST_SITES = 12
#: The ratios of successive hoppings that count as a rise, and as a steep rise.
_RISES = (1.2, 2)
_FLAT = Band(np.array([-1.0, 1.0]), np.ones_like)


@dataclass(frozen=True)
class Discretisation:
    """The chains of one z-shift, one for each channel. The shell n holds `lengths[n, k]` sites of
    the chain k, and has the energy scale `scales[n]`."""

    z: float
    chains: list[WilsonChain]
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


def _scales(chain: WilsonChain, flat: np.ndarray, Lambda: float, z: float) -> np.ndarray:
    """The energy scale of each site. Where the hoppings alternate, as on an asymmetric band, the
    larger ones count. `flat` has the hoppings of a flat band of half-width 1."""
    widths = _envelope(chain.hopping) / _envelope(flat)[: len(chain.hopping)]
    site = np.arange(len(widths) - 1)
    scales = np.maximum(widths[:-1], widths[1:]) * shell_scale(1, Lambda, z, site)
    slope = Lambda ** (_LEAST_STEP * site)
    return np.asarray(_envelope(scales * slope) / slope)


def _distinct(channels: list[Channel]) -> dict[Hashable, Channel]:
    return {channel.shape: channel for channel in channels}


def _laid_out(channels: list[Channel], Lambda: float, z: float, shells: int) -> Discretisation:
    """The chains, and which of them get a site in each of the first `shells`."""
    made = {
        shape: wilson_chain(channel.band, Lambda, z, shells + _LOOK_AHEAD)
        for shape, channel in _distinct(channels).items()
    }
    chains = [made[channel.shape] for channel in channels]
    # In a steep pseudogap the weights underflow, and the chain ends there.
    sites = min(len(chain.hopping) for chain in chains)
    shells = min(shells, sites - _LOOK_AHEAD)
    flat = wilson_chain(_FLAT, Lambda, z, max(len(chain.hopping) for chain in chains)).hopping
    own = np.array([_scales(chain, flat, Lambda, z)[: sites - 1] for chain in chains])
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
    return Discretisation(z, chains, lengths[:-1], scales, shells)


def hoppings_rise(channels: list[Channel], Lambda: float) -> int:
    """Whether the hoppings rise along a chain: 0 if they do not, 1 if they do, and 2 if steeply.

    Such a chain separates its scales poorly, and needs more states. A small z gives a band's tail
    an interval of its own, whose high energy comes late in the chain.
    """
    chains = (
        wilson_chain(channel.band, Lambda, z, _FIRST_SITES).hopping[first:]
        for channel in _distinct(channels).values()
        for z, first in ((0.25, 1), (1.0, 0))
        if not min(channel.measures.gaps)
    )
    return int(np.searchsorted(_RISES, max((max(t[1:] / t[:-1]) for t in chains), default=0)))


def _shortened(discretisation: Discretisation, shells: int, least: int) -> Discretisation:
    return replace(
        discretisation,
        lengths=discretisation.lengths[:shells],
        scales=discretisation.scales[:shells],
        least=least,
    )


def discretise(problem: Problem, z: float) -> Discretisation:
    """The chains for the shift z, with as many shells as the settings or the temperature need."""
    s, T, half_width = problem.settings, problem.temperature, problem.outline.half_width
    if not problem.channels:
        return Discretisation(
            z, [], np.zeros((1, 0), int), shell_scale(half_width, s.Lambda, z, np.zeros(1)), 1
        )
    lowest = BELOW_THE_GAP * problem.outline.gap
    if problem.fixed_length:
        discretisation = _laid_out(problem.channels, s.Lambda, z, s.sites)
        useful = max(FEWEST_SITES, 1 + int(np.count_nonzero(discretisation.scales > lowest)))
        return (
            _shortened(discretisation, useful, useful)
            if useful < len(discretisation.scales)
            else discretisation
        )
    end = max(last_scale(T, half_width, s.method, s.Lambda) * s.Lambda**-z, lowest)
    deepest = min(MOST_SITES, math.ceil(-2 * math.log(DEEPEST, s.Lambda)))
    for shells in (s.sites + 2 if T else deepest, 2 * s.sites, MOST_SITES):
        discretisation = _laid_out(problem.channels, s.Lambda, z, shells)
        if discretisation.scales[-1] <= end:
            break
    shells = len(discretisation.scales)
    least = min(shells, max(FEWEST_SITES, 1 + int(np.count_nonzero(discretisation.scales > end))))
    return _shortened(discretisation, least if T or lowest else shells, least)
