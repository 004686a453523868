"""From a model's leads to channels: the independent modes of each site of the Wilson chain.

Lead modes that enter H as (Σ_k r_k c_k†) X + h.c., with one operator X, act only through that
combination. They form one channel, with the density of states ρ(ε) = Σ_k |r_k|² ρ_k(ε).
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import sympy as sp

from gaussgraph import ModelError, Superconductor
from gaussgraph.companion import Band, Evaluator, Monomial, Op, System, listing

from .chain import Measures, measures

Terms = dict[Monomial, complex]
Coefficient = TypeVar("Coefficient", complex, np.ndarray)
MOST_SITE_MODES = 4
#: Two contacts are proportional if their ratios agree to this.
_PROPORTIONAL = 1e-13


@dataclass(frozen=True)
class LeadMode:
    """One lead mode of a channel. Its coupling is `ratio` times that of the channel's first
    mode."""

    lead: str
    mode: Op
    ratio: complex
    band: Band

    @property
    def strength(self) -> float:
        return abs(self.ratio) ** 2


@dataclass(frozen=True)
class Channel:
    """One mode of each site of the chain. In H, √weight·f₀ replaces the combination of the members,
    under the name of the first."""

    members: list[LeadMode]
    #: The X of all terms c†X. A superconductor has none.
    contact: Terms | None
    #: A superconductor's Δe^{iφ}, which pairs this channel with the other of its lead on each site.
    pairing: complex = 0

    @property
    def lead(self) -> str:
        return self.members[0].lead

    @property
    def mode(self) -> Op:
        return self.members[0].mode

    @property
    def band(self) -> Band:
        if len(self.members) == 1:
            return self.members[0].band
        knots = np.unique(np.concatenate([member.band.knots for member in self.members]))
        return Band(
            knots, lambda e: np.sum([m.strength * m.band.density(e) for m in self.members], axis=0)
        )

    @property
    def shape(self) -> Hashable:
        """Equal for channels of the same bands, such as two spins, which share one chain."""
        return tuple((id(member.band), member.strength) for member in self.members)

    @cached_property
    def measures(self) -> Measures:
        return measures(self.band)

    @property
    def gap(self) -> float:
        """How far the nearest state lies from the Fermi level."""
        return abs(self.pairing) or min(self.measures.gaps)

    @property
    def combination(self) -> "Combination":
        return Combination(self.measures.weight, {m.mode: m.ratio for m in self.members})


class Combination(NamedTuple):
    """What a channel's f₀ stands for: √weight·f₀† = Σ ratio·c†."""

    weight: float
    ratios: dict[Op, complex]


def _bands(system: System, name: str, evaluate: Evaluator) -> list[Band]:
    lead = system.leads[name]
    if lead.superconducting and not isinstance(lead, Superconductor):
        raise ModelError(
            f"nrg does not support superconducting wires, such as {name}. Use a Superconductor "
            "with a half_width, or put the induced pairing on the dots."
        )
    try:
        return lead.bands(evaluate)
    except ModelError as error:
        raise ModelError(f"nrg cannot use the lead {name}: {error}") from None


def _require_metal_or_gap(channel: Channel) -> None:
    if min(channel.measures.gaps) == 0 < max(channel.measures.gaps):
        raise ModelError(
            f"nrg cannot use the lead {channel.lead}: an edge of its band lies at the Fermi level "
            "ω = 0. Shift the band, so that 0 lies within it or within a gap."
        )


def contact_of(op: Op, terms: Mapping[Monomial, Coefficient]) -> dict[Monomial, Coefficient]:
    """What remains of the terms that hold `op`, once it is moved to their left."""
    places = ((m, m.index(op)) for m in terms if op in m)
    return {m[:k] + m[k + 1 :]: (-1) ** k * terms[m] for m, k in places}


def _ratio(a: Terms | None, b: Terms | None) -> complex | None:
    if not a or not b or a.keys() != b.keys():
        return None
    ratios = np.array([a[m] / b[m] for m in a])
    return complex(ratios[0]) if np.allclose(ratios, ratios[0], _PROPORTIONAL, 0) else None


def find_channels(
    system: System, terms: Terms, evaluate: Evaluator, apart: Collection[str] = ()
) -> list[Channel]:
    """Group the leads' modes into channels, and drop those that do not couple.

    The modes of a lead named in `apart` are not merged with those of any other lead.
    """
    channels: list[Channel] = []
    for name, lead in system.leads.items():
        modes = list(zip(lead.particles, _bands(system, name, evaluate)))
        if lead.superconducting and (gap := complex(evaluate(lead.settings["gap"]))):
            if any(op.name in lead.modes for monomial in terms for op in monomial):
                pairing = gap * complex(evaluate(sp.exp(sp.I * lead.settings["phase"])))
                channels += [
                    Channel([LeadMode(name, c, 1.0, band)], None, pairing) for c, band in modes
                ]
            continue
        for mode, band in modes:
            contact = contact_of(mode.dagger, terms)
            if contact == {}:
                continue
            for channel in channels:
                may_merge = name == channel.lead or not {name, channel.lead} & set(apart)
                if may_merge and (ratio := _ratio(contact, channel.contact)) is not None:
                    channel.members.append(LeadMode(name, mode, ratio, band))
                    break
            else:
                channels.append(Channel([LeadMode(name, mode, 1.0, band)], contact))
    if len(channels) > MOST_SITE_MODES:
        raise ModelError(
            f"nrg supports up to two channels with spin, that is {MOST_SITE_MODES} "
            "independent lead "
            f"modes, but this model has {len(channels)}: {listing(c.mode for c in channels)}."
        )
    for channel in channels:
        _require_metal_or_gap(channel)
    return channels


def on_the_first_site(terms: Terms, system: System, channels: Sequence[Combination]) -> Terms:
    """With f₀ in place of each channel's combination, under the name of its first mode."""
    factors = dict.fromkeys(system.lead_of, 0.0)
    factors |= {next(iter(ratios)).name: weight**0.5 for weight, ratios in channels}
    scaled = {m: c * math.prod(factors.get(op.name, 1) for op in m) for m, c in terms.items()}
    return {m: c for m, c in scaled.items() if c}


def require_combinations(terms: Terms, system: System, channels: Sequence[Combination]) -> None:
    """Raise unless the operator holds the leads' modes only in the combinations that couple."""
    known = {mode.name for _, ratios in channels for mode in ratios}
    if stray := {op.name for m in terms for op in m} & system.lead_of.keys() - known:
        raise ModelError(f"This result does not couple to {listing(sorted(stray))}.")
    for _, ratios in channels:
        first, *others = ratios
        for mode in others:
            for x, y, ratio in (
                (mode.dagger, first.dagger, ratios[mode]),
                (mode, first, np.conj(ratios[mode])),
            ):
                own, common = contact_of(x, terms), contact_of(y, terms)
                if (own or common) and not np.isclose(_ratio(own, common) or 0, ratio, 1e-9, 0):
                    parts = (f"{np.real_if_close(np.conj(r)):.12g} {c}" for c, r in ratios.items())
                    raise ModelError(
                        f"{first} and {mode} couple alike, so nrg has only their combination. "
                        f"Write the operator in ({' + '.join(parts)})."
                    )


def pairing_terms(channels: Sequence[Channel]) -> Terms:
    """What the superconductors add to H on one site."""
    terms: Terms = {}
    for up, down in pairwise(channels):
        if up.pairing and up.lead == down.lead:
            terms[up.mode.dagger, down.mode.dagger] = up.pairing
            terms[down.mode, up.mode] = up.pairing.conjugate()
    return terms
