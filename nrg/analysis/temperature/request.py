"""A request for a curve against temperature, and the choice of the formula that computes it."""

import math
from typing import NamedTuple

import numpy as np

from gaussgraph import ModelError
from gaussgraph.companion import ANNIHILATION, spin_in_name

from ...engine.run import Tick
from ...problem.channels import Channel
from ...problem.discretisation import Discretisation
from ...problem.problem import Problem
from ...problem.symmetries.charges import spins_of
from . import thermal
from .kubo import kubo

_PER_DECADE = 16
#: Two leads are proportional if their shares of the hybridisation vary by less than this.
_PROPORTIONAL = 1e-6
#: The shares are compared down to this fraction of the band.
_FINEST = 1e-20

#: ("entropy",), ("moment",) for Tχ, ("conductance", i, j) of proportional leads,
#: ("thermoelectric", i, j) for that weighted with ω/T, or ("kubo", i) and ("kubo", i, j).
Quantity = tuple[str, ...]


class CurveRequest(NamedTuple):
    """A quantity at the temperatures 10^(k/16), for k from `lowest` to `highest`.

    The names of a store's files depend on these fields and their order.
    """

    quantity: Quantity
    lowest: int
    highest: int

    @staticmethod
    def around(quantity: Quantity, T: np.ndarray, half_width: float) -> "CurveRequest":
        """The request that covers the temperatures and the band's half-width, with a margin for the
        spline."""
        # Kubo's formula takes a density matrix for each temperature, so its range is not extended.
        ends = T if quantity[0] == "kubo" else np.append(T, half_width)
        low, high = np.log10([ends.min(), ends.max()]) * _PER_DECADE
        return CurveRequest(quantity, math.floor(low) - 4, math.ceil(high) + 4)

    @property
    def grid(self) -> np.ndarray:
        return np.asarray(10 ** (np.arange(self.lowest, self.highest + 1) / _PER_DECADE))

    @property
    def apart(self) -> Quantity:
        """The leads whose charges it needs one by one."""
        return self.quantity[1:] if self.quantity[0] == "kubo" else ()

    def covers(self, other: "CurveRequest") -> bool:
        within = self.lowest <= other.lowest and other.highest <= self.highest
        return within and self.quantity == other.quantity


def _spins(problem: Problem) -> np.ndarray:
    for op in (orbital[0] for orbital in problem.first.orbitals):
        if op.kind == ANNIHILATION and not spin_in_name(op.name):
            raise ModelError(
                f"The spin of {op} is unknown. End the names of the modes in _up and _dn."
            )
    return np.asarray(spins_of(problem.first.orbitals) / 2)


def _shape(channel: Channel, i: str, j: str) -> tuple[np.ndarray, np.ndarray, float] | None:
    """If just these leads share the channel, in proportion: a mesh, the factor of the contact's
    spectrum on it, and the transmission on resonance."""
    if i == j or {m.lead for m in channel.members} != {i, j}:
        return None
    side = np.geomspace(_FINEST, 1, 400) * max(channel.measures.extents)
    mesh = np.unique(np.concatenate([-side, side, channel.band.knots]))
    left, right = (
        sum(m.strength * m.band.density(mesh) for m in channel.members if m.lead == name)
        for name in (i, j)
    )
    both = np.asarray(left + right)
    share = (left / np.where(both > 0, both, 1))[both > 0]
    peak = float(4 * share[0] * (1 - share[0]))
    return None if np.ptp(share) > _PROPORTIONAL else (mesh, np.pi**2 * peak * both, peak)


def are_proportional(channels: list[Channel], i: str, j: str) -> bool:
    """Whether the two leads alone couple to the same combinations of dots, with bands alike."""
    touched = (c for c in channels if any(member.lead in (i, j) for member in c.members))
    return all(_shape(channel, i, j) for channel in touched)


def compute_curve(
    problem: Problem, discretisation: Discretisation, wanted: CurveRequest, tick: Tick
) -> thermal.ShiftCurve:
    """Run the NRG for one z-shift, and return the wanted curve."""
    kind, *leads = wanted.quantity
    if kind == "entropy":
        return thermal.entropy(problem, discretisation, wanted.grid, tick)
    if kind == "moment":
        return thermal.moment(problem, discretisation, wanted.grid, _spins(problem), tick)
    if kind == "kubo":
        return kubo(problem, discretisation, wanted.grid, leads, tick)
    contacts = [
        thermal.Contact(problem.contacts[k], *shape[:2], k, shape[2])
        for k, channel in enumerate(problem.channels)
        if (shape := _shape(channel, *leads))
    ]
    return thermal.transport(
        problem, discretisation, wanted.grid, contacts, int(kind == "thermoelectric"), tick
    )
