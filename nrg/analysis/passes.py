"""The passes for curves against temperature: what can be asked, and one twist of it."""

import math
from typing import NamedTuple

import numpy as np

from gaussgraph.algebra.names import spin_of
from gaussgraph.algebra.polynomial import ANNIHILATION
from gaussgraph.errors import ModelError

from ..engine.run import Tick
from ..problem.problem import Problem
from ..problem.symmetries.charges import spins_of
from ..problem.twist import Twist
from . import thermal

_PER_DECADE = 16
#: Two leads are proportional if their shares of the hybridisation vary by less than the first,
#: down to the second as a fraction of the band.
_PROPORTIONAL, _FINEST = 1e-6, 1e-20

#: ("entropy",), ("moment",) for Tχ, ("conductance", i, j), or ("thermoelectric", i, j) for the
#: conductance weighted with ω/T.
Quantity = tuple[str, ...]


class Pass(NamedTuple):
    """A quantity on a logarithmic grid of temperatures, whose points have numbers."""

    quantity: Quantity
    lowest: int
    highest: int

    @staticmethod
    def around(quantity: Quantity, T: np.ndarray, half_width: float) -> "Pass":
        """From the temperatures up or down to the band, with a margin for the spline."""
        low, high = np.log10([min(T.min(), half_width), max(T.max(), half_width)]) * _PER_DECADE
        return Pass(quantity, math.floor(low) - 4, math.ceil(high) + 4)

    @property
    def grid(self) -> np.ndarray:
        return np.asarray(10 ** (np.arange(self.lowest, self.highest + 1) / _PER_DECADE))

    def covers(self, other: "Pass") -> bool:
        within = self.lowest <= other.lowest and other.highest <= self.highest
        return within and self.quantity == other.quantity


def _spins(problem: Problem) -> np.ndarray:
    for op in (orbital[0] for orbital in problem.first.orbitals):
        if op.kind == ANNIHILATION and not spin_of(op.name):
            raise ModelError(
                f"The spin of {op} is unknown. End the names of the modes in _up and _dn."
            )
    return np.asarray(spins_of(problem.first.orbitals) / 2)


def _contact(problem: Problem, k: int, i: str, j: str) -> thermal.Contact:
    channel = problem.channels[k]
    if i == j or channel.contact is None or {m.lead for m in channel.members} != {i, j}:
        raise ModelError(
            f"The linear conductance needs two different leads, here {i} and {j}, that "
            "alone couple to the same combination of dots, in proportion."
        )
    side = np.geomspace(_FINEST, 1, 400) * problem.outline.half_width
    mesh = np.unique(np.concatenate([-side, side, channel.band.knots]))
    left, right = (
        sum(m.strength * m.band.density(mesh) for m in channel.members if m.lead == name)
        for name in (i, j)
    )
    both = np.asarray(left + right)
    share = (left / np.where(both > 0, both, 1))[both > 0]
    if np.ptp(share) > _PROPORTIONAL:
        raise ModelError(
            f"The bands of {i} and {j} differ in shape, so their couplings are not proportional."
        )
    peak = float(4 * share[0] * (1 - share[0]))
    operator = problem.first.matrix(channel.contact)
    return thermal.Contact(operator, mesh, np.pi**2 * peak * both, k, peak)


def make_pass(problem: Problem, twist: Twist, wanted: Pass, tick: Tick) -> thermal.Reading:
    kind, *leads = wanted.quantity
    if kind == "entropy":
        return thermal.entropy(problem, twist, wanted.grid, tick)
    if kind == "moment":
        return thermal.moment(problem, twist, wanted.grid, _spins(problem), tick)
    contacts = [
        _contact(problem, k, *leads)
        for k, channel in enumerate(problem.channels)
        if any(member.lead in leads for member in channel.members)
    ]
    return thermal.transport(
        problem, twist, wanted.grid, contacts, int(kind == "thermoelectric"), tick
    )
