"""From a model's leads to the modes of the chain's sites."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from gaussgraph.algebra.evaluation.evaluator import Evaluator
from gaussgraph.algebra.polynomial import Monomial, Op
from gaussgraph.errors import ModelError, listing
from gaussgraph.leads.lead import Band
from gaussgraph.leads.superconductor import Superconductor
from gaussgraph.model.system import System

from .chain import Measures, measures

Terms = dict[Monomial, complex]
MOST_SITE_MODES = 4
#: Two contacts are proportional if their ratios agree to this.
_PROPORTIONAL = 1e-13
#: A metal has states at this fraction of its extent on both sides of 0. The least density that
#: counts lies above what a custom g leaves in a gap, at its height of 1e-100.
_NEAR_FERMI, _LEAST_DENSITY = 1e-9, 1e-60


@dataclass(frozen=True)
class Member:
    """A lead's mode that couples `strength` times as strongly as the first of its channel."""

    lead: str
    mode: Op
    strength: float
    band: Band


@dataclass(frozen=True)
class Channel:
    """One mode of each site. Its first member stands for all in H, as √weight·f₀."""

    members: list[Member]
    #: X in the coupling c†X + h.c., if that is all there is to it.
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


def _require_metal(channel: Channel) -> None:
    band = channel.band
    probes = abs(band.knots).max() * np.array([-_NEAR_FERMI, _NEAR_FERMI])
    if not (
        band.knots[0] < 0 < band.knots[-1]
        and np.all(band.density(probes) > _LEAST_DENSITY / np.ptp(band.knots))
    ):
        raise ModelError(
            f"nrg cannot use the lead {channel.lead}: it has no states on both sides of "
            "the Fermi level ω = 0, and gapped bands are not supported."
        )


def _contact(mode: Op, terms: Terms, lead_modes: set[str]) -> Terms | None:
    own = [m for m in terms if any(op.name == mode.name for op in m)]
    if any(len(m) != 2 or sum(op.name in lead_modes for op in m) != 1 for m in own):
        return None
    return {(m[1 - k],): (-1) ** k * terms[m] for m in own for k in (0, 1) if m[k] == mode.dagger}


def _ratio(a: Terms | None, b: Terms | None) -> complex | None:
    if not a or not b or a.keys() != b.keys():
        return None
    ratios = np.array([a[m] / b[m] for m in a])
    return complex(ratios[0]) if np.allclose(ratios, ratios[0], _PROPORTIONAL, 0) else None


def find_channels(system: System, terms: Terms, evaluate: Evaluator) -> list[Channel]:
    """Modes that couple to the same combination of operators merge; uncoupled ones drop out."""
    channels: list[Channel] = []
    for name, lead in system.leads.items():
        modes = list(zip(lead.particles, _bands(system, name, evaluate)))
        if lead.superconducting and (gap := complex(evaluate(lead.settings["gap"]))):
            if any(op.name in lead.modes for monomial in terms for op in monomial):
                pairing = gap * complex(evaluate(sp.exp(sp.I * lead.settings["phase"])))
                channels += [
                    Channel([Member(name, c, 1.0, band)], None, pairing) for c, band in modes
                ]
            continue
        for mode, band in modes:
            contact = _contact(mode, terms, set(system.lead_of))
            if contact == {}:
                continue
            for channel in channels:
                if (ratio := _ratio(contact, channel.contact)) is not None:
                    channel.members.append(Member(name, mode, abs(ratio) ** 2, band))
                    break
            else:
                channels.append(Channel([Member(name, mode, 1.0, band)], contact))
    if len(channels) > MOST_SITE_MODES:
        raise ModelError(
            f"nrg supports up to two channels with spin, that is {MOST_SITE_MODES} "
            "independent lead "
            f"modes, but this model has {len(channels)}: {listing(c.mode for c in channels)}."
        )
    for channel in channels:
        _require_metal(channel)
    return channels


def pairing_terms(channels: Sequence[Channel]) -> Terms:
    """What the superconductors add to H on one site."""
    terms: Terms = {}
    for up, down in pairwise(channels):
        if up.pairing and up.lead == down.lead:
            terms[up.mode.dagger, down.mode.dagger] = up.pairing
            terms[down.mode, up.mode] = up.pairing.conjugate()
    return terms
