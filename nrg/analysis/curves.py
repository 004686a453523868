"""A result's curves against temperature: which pass to make, and how to read it."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gaussgraph.algebra.names import spin_of
from gaussgraph.algebra.polynomial import MAJORANA
from gaussgraph.aliases import ArrayLike, Reals, Values
from gaussgraph.errors import ModelError, ParameterError
from gaussgraph.model.parameters import as_reals
from gaussgraph.model.system import System

from ..engine import thermal
from ..problem.channels import Channel
from ..problem.preparation import prepare
from ..problem.problem import Problem
from ..problem.settings import Settings
from ..problem.symmetry import spins_of

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_PER_DECADE = 16
#: Where Tχ has fallen to this, χ is within 1 % of its limit and still well above the errors.
_SCREENED = 0.006
#: T_K is looked for down to these fractions of the band, one after the other.
_KONDO_DEPTHS = (1e-7, 1e-16)
#: Two leads are proportional if their shares of the hybridisation vary by less than the first,
#: down to the second as a fraction of the band.
_PROPORTIONAL, _FINEST = 1e-6, 1e-20

#: The function of a pass, and its further arguments.
Pass = tuple[Callable[..., np.ndarray], *tuple[object, ...]]
Plan = Callable[[Problem, list[Channel]], Pass]
#: Calls function(problem, z, *arguments) for each twist z.
OverTwists = Callable[..., list[np.ndarray]]


class Curves:
    """Makes each pass once, down to the lowest temperature asked for so far."""

    def __init__(
        self,
        system: System,
        values: Values,
        settings: Settings,
        half_width: float,
        over_twists: OverTwists,
    ) -> None:
        self.system, self.values, self.half_width = system, values, half_width
        self.over_twists = over_twists
        self.settings = replace(settings, sites=None, method="fdm")
        self._known: dict[Hashable, CubicSpline] = {}

    def _at(self, key: Hashable, plan: Plan, temperature: ArrayLike) -> Reals:
        from scipy.interpolate import CubicSpline  # Slow to load, and workers do without it.

        T = as_reals(temperature, "temperature")
        if not T.size or T.min() <= 0:
            raise ParameterError("Give temperatures above zero.")
        known = self._known.get(key)
        if known is None or not known.x[0] <= np.log(T.min()) <= np.log(T.max()) <= known.x[-1]:
            ends = (
                np.log10([min(T.min(), self.half_width), max(T.max(), self.half_width)])
                * _PER_DECADE
            )
            grid = 10 ** (np.arange(np.floor(ends[0]) - 4, ends[1] + 5) / _PER_DECADE)
            problem, channels = prepare(self.system, self.values, grid[0], set(), self.settings)
            function, *more = plan(problem, channels)
            curves = self.over_twists(function, problem, grid, *more)
            known = self._known[key] = CubicSpline(np.log(grid), np.mean(curves, axis=0))
        return known(np.log(T))[()]

    def entropy(self, temperature: ArrayLike, paired: int) -> Reals:
        """Each Majorana counts √2 states, and those in `paired` pairs are among the stored ones."""
        majoranas = sum(op.kind == MAJORANA for op in self.system.device_modes())
        return self._at("entropy", lambda *_: (thermal.entropy,), temperature) + (
            majoranas / 2 - paired
        ) * np.log(2)

    def moment(self, temperature: ArrayLike) -> Reals:
        def plan(problem: Problem, channels: list[Channel]) -> Pass:
            for op in (orbital[0] for orbital in problem.first.orbitals if len(orbital) == 1):
                if not spin_of(op.name):
                    raise ModelError(
                        f"The spin of {op} is unknown. End the names of the modes in _up and _dn."
                    )
            return thermal.moment, spins_of(problem.first.orbitals) / 2

        return self._at("moment", plan, temperature)

    def kondo_temperature(self) -> float:
        for lowest in _KONDO_DEPTHS:
            T = self.half_width * np.geomspace(lowest, 1, 600)
            moment = np.asarray(self.moment(T))
            if abs(moment[0]) < _SCREENED / 3 < _SCREENED < moment.max():
                k = int(np.argmax(moment > _SCREENED))
                return float(T[k] / (4 * moment[k]))
        raise ModelError(
            f"There is no Kondo temperature above {T[0]:.1g}: Tχ is {moment[0]:.3f} there, so the "
            "spin is not screened completely, or never forms. Look at result.susceptibility(T)."
        )

    def conductance(self, i: str, j: str, temperature: ArrayLike) -> Reals:
        for name in (i, j):
            self.system.lead(name)

        def plan(problem: Problem, channels: list[Channel]) -> Pass:
            contacts = []
            for channel in (c for c in channels if {i, j} & {m.lead for m in c.members}):
                if i == j or channel.contact is None or {m.lead for m in channel.members} != {i, j}:
                    raise ModelError(
                        f"The linear conductance needs two different leads, here {i} and {j}, that "
                        "alone couple to the same combination of dots, in proportion."
                    )
                side = np.geomspace(_FINEST, 1, 400) * self.half_width
                mesh = np.unique(np.concatenate([-side, side, channel.band.knots]))
                left, right = (
                    sum(
                        m.strength * m.band.density(mesh) for m in channel.members if m.lead == name
                    )
                    for name in (i, j)
                )
                both = np.asarray(left + right)
                share = (left / np.where(both > 0, both, 1))[both > 0]
                if np.ptp(share) > _PROPORTIONAL:
                    raise ModelError(
                        f"The bands of {i} and {j} differ in shape, so their couplings are "
                        "not proportional."
                    )
                factor = 4 * np.pi**2 * share[0] * (1 - share[0]) * both
                contacts.append((problem.first.matrix(channel.contact), mesh, factor))
            return thermal.transport, contacts

        return self._at((i, j), plan, temperature)
