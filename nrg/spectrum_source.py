"""A result's correlators: the poles of all z-shifts, averaged and broadened.

    ⟨⟨A; B†⟩⟩(z) = Σ_p w_p/(z − E_p)

Near the real axis each pole is replaced by the kernel of `analysis.broadening`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaussgraph import ModelError, ParameterError
from gaussgraph.companion import PicklesWithoutCaches, Reals, is_interaction, system_of

from .analysis import products
from .analysis.broadening import (
    Smooth,
    can_be_narrowed,
    kernel_width,
    raw_green,
    smooth_share,
    unbroadened,
)
from .analysis.checks import warn
from .analysis.gap import (
    Edges,
    Levels,
    SmoothBeyondTheGap,
    beyond_the_nearer_edge,
    continuum_edges,
    distinct_levels,
    is_cold,
    off_the_mesh,
    sharp_levels,
)
from .analysis.products import Vectors
from .analysis.self_energy import causal, interacting_in, self_energy
from .engine.run import MOST_DISCARDED
from .engine.spectra.binning import Poles, are_nodes, merged
from .engine.spectra.weights import may_be_binned
from .problem.problem import Probe
from .problem.settings import Settings, resolution
from .storage.record import Record

#: Below this multiple of T, a response is off by more than its broadening shows.
_UNRESOLVED = 3
#: A Lorentzian of the half-width T falls by this factor from its centre to 3T.
_NARROW_PEAK = 10
#: In units of the largest energy, this is rounding: in a transition energy, or in a density.
_ROUNDING = 1e-13


def _average(shifts: Sequence[Poles]) -> Poles:
    energies, weights = merged(list(shifts))
    return Poles(energies, weights / len(shifts))


@dataclass(frozen=True, eq=False)
class SpectrumSource(PicklesWithoutCaches):
    """The correlators of one result. Each group of probes is broadened once for each width."""

    record: Record
    #: The edges of the bands' gap, as a group of probes sees them.
    gaps: Callable[[Sequence[Probe]], Edges]
    #: A fixed width of the kernel, for `converge`. The kernel near ω = 0 scales with it.
    width: float | None = None
    #: The broadened spectra so far, by group, width, and width near ω = 0.
    smooth: dict[tuple[int, float, float], Smooth | SmoothBeyondTheGap] = field(
        default_factory=dict
    )

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"smooth": {}}

    @property
    def settings(self) -> Settings:
        return self.record.settings

    @property
    def temperature(self) -> float:
        return self.record.point.temperature

    @cached_property
    def poles(self) -> list[Poles]:
        averages = map(_average, zip(*(run.poles for run in self.record.runs)))
        return [
            products.relaxation(poles) if group[0].is_even else poles
            for group, poles in zip(self.record.outline.groups, averages)
        ]

    def _edges(self, group: int) -> Edges:
        gap, terms = self.record.outline.gap, system_of(self.record.model).hamiltonian.terms
        if not is_cold(gap, self.temperature):
            return gap, gap
        bands = self.gaps(self.record.outline.groups[group])
        return continuum_edges(self.poles[group], bands, any(map(is_interaction, terms)))

    def _broadened(self, group: int, width: float, floor: float) -> Smooth | SmoothBeyondTheGap:
        poles, gap = self.poles[group], self.record.outline.gap
        if not gap or self.record.outline.groups[group][0].is_even:
            return Smooth(poles, width, floor)
        near, edges = _average([run.bound[group] for run in self.record.runs]), self._edges(group)
        bound = merged([near, beyond_the_nearer_edge(poles, edges)])
        return SmoothBeyondTheGap(poles, bound, edges, self.temperature, width, floor)

    @property
    def _floor(self) -> float:
        """The width of the kernel near ω = 0, from the temperature or the end of the chain."""
        runs, floor = self.record.runs, resolution(self.temperature, self.record.outline.half_width)
        if floor and not runs[0].truncated:
            return floor
        return max(floor, 2 * max(run.scales[-1] * self.settings.Lambda**run.z for run in runs))

    def unresolved_peak(
        self, omega: np.ndarray, values: Reals, density: Callable[[np.ndarray], Reals]
    ) -> list[str]:
        """A problem if all the `values` of a `density` lie in a peak as narrow as the kernel."""
        width, outline = 2 * self._floor, self.record.outline
        if outline.gap or not outline.channels or not omega.size or abs(omega).max() >= width:
            return []
        beside = density(np.array([-_UNRESOLVED, _UNRESOLVED]) * width).max()
        if np.max(values) <= _NARROW_PEAK * beside + _ROUNDING / outline.half_width:
            return []
        return [
            f"the spectrum has a peak at ω = 0 that is narrower than {width:.1g}, so its height is "
            f"not resolved: read the spectrum beside it, as at ω = {100 * width:.1g}, or solve at "
            "a lower temperature"
        ]

    def correlators(self, group: int, z: np.ndarray, broadening: float | None) -> np.ndarray:
        """One group's matrix at each z: broadened near the real axis, and raw away from it."""
        s, poles = self.settings, self.poles[group]
        if self.width is not None and broadening is not None:
            raise ParameterError("converge varies the broadening itself. Leave it out of measure.")
        width = kernel_width(self.width if broadening is None else broadening, s)
        floor, truncated = self._floor, self.record.runs[0].truncated
        height = min(self.temperature or np.inf, 2 * floor)
        share = smooth_share(z, height) if truncated else 1.0 * (z.imag == 0)
        out = np.zeros((len(z), *poles.weights.shape[1:]), complex)
        out[share < 1] = (1 - share[share < 1, None, None]) * raw_green(poles, z[share < 1])
        if share.any():
            key = group, width, floor * (width / kernel_width(None, s) if self.width else 1)
            if key not in self.smooth:
                self.smooth[key] = self._broadened(*key)
            out[share > 0] += share[share > 0, None, None] * self.smooth[key].green(z[share > 0])
        return out

    def sigma(self, group: int, z: np.ndarray, broadening: float | None) -> np.ndarray:
        """A group's self-energy Σ[z, u, v], by default extrapolated to zero broadening.

        Results from files before format version 3 have no offsets, and are not extrapolated.
        """
        total, outline = self.poles[group].weights.sum(axis=0), self.record.outline

        def broadened(width: float | None) -> np.ndarray:
            green = self.correlators(group, z, width)
            return self_energy(outline.groups[group], outline.impurity, green, total)

        if not all(run.self_energy_offsets for run in self.record.runs):
            return broadened(broadening)
        ops = interacting_in(outline.groups[group])
        default = broadening is None and self.width is None
        if default and self.record.runs[0].truncated and can_be_narrowed(self.settings):
            sigma = causal(unbroadened(broadened, kernel_width(None, self.settings)), ops)
        else:
            sigma = broadened(broadening)
        return np.asarray(
            sigma + np.mean([run.self_energy_offsets[group] for run in self.record.runs], axis=0)
        )

    def _is_unresolved(self, z: np.ndarray) -> bool:
        """Whether all these frequencies lie below what a truncated chain resolves in a response."""
        below = abs(z) < _UNRESOLVED * self.temperature
        return bool(self.record.runs[0].truncated and len(z) and below.all())

    def response(
        self, vectors: Vectors, disconnected: np.ndarray, z: np.ndarray, broadening: float | None
    ) -> np.ndarray:
        """χ(z) = Σ u − z Σ u/(z − E), with the u of `products.relaxation` and, at z = 0, the Curie
        term. `disconnected` is ⟨A⟩⟨B⟩ at each z-shift."""
        total, moving = np.zeros(len(z), complex), z != 0
        if self.width and np.any(abs(z[moving]) < _UNRESOLVED * self.temperature):
            problem = "a response is not resolved below 3T, and the error does not cover that"
            warn([problem], self.record.point, stacklevel=3)
        elif self._is_unresolved(z[moving]):
            problem = (
                "a response is not resolved at 0 < |ω| < 3T, where all these frequencies lie: "
                "solve at a lower temperature, or ask for z = 0"
            )
            warn([problem], self.record.point, stacklevel=3)
        for g, left, right in vectors:
            total += left @ self.poles[g].weights.sum(axis=0) @ right
            if len(self.poles[g].energies):
                total[moving] -= z[moving] * (
                    left @ self.correlators(g, z[moving], broadening) @ right
                )
        if moving.all():
            return total
        regular = abs(total[~moving][0])
        for run, product in zip(self.record.runs, disconnected):
            curie = products.curie_term(
                run.poles, vectors, product, self.temperature, regular * run.end
            )
            total[~moving] += curie if np.isinf(curie) else curie / len(self.record.runs)
        return total

    def _levels_without_leads(self, vectors: Vectors) -> tuple[Levels, list[str]]:
        """Every pole is a delta peak, and all z-shifts have the same."""
        outline, problems = self.record.outline, []
        energies, weights = products.combined(self.record.runs[0].poles, vectors)
        if may_be_binned(outline) and are_nodes(energies):
            rows = off_the_mesh(energies, weights)
            problems.append(
                "there were too many transitions to keep each one, so those within 3 % of each "
                "other are merged: lower the temperature, or solve with self_energy=False"
            )
        else:
            rows = distinct_levels(energies, weights, _ROUNDING * outline.half_width)
        return [(energy, weight) for energy, weight in rows.tolist()], problems

    def bound_states(self, vectors: Vectors) -> tuple[Levels, list[str]]:
        """The delta peaks of a correlator, and what is not converged about them."""
        if not self.record.outline.gap and self.record.runs[0].ground is not None:
            return self._levels_without_leads(vectors)
        if not self.record.outline.gap:
            raise ModelError(
                "Sharp levels need a gap, so every coupled lead must be a superconductor or an "
                "insulator."
            )
        shifts, edges = [], {g: self._edges(g) for g, _, _ in vectors}
        for run in self.record.runs:
            far = [beyond_the_nearer_edge(x, edges.get(g, (0, 0))) for g, x in enumerate(run.poles)]
            near = np.transpose(products.combined(run.bound, vectors)).real
            rows = np.vstack([near, off_the_mesh(*products.combined(far, vectors))])
            shifts.append(tuple(rows[rows[:, 0].argsort()].T))
        enough_states = all(run.discarded_weight <= MOST_DISCARDED for run in self.record.runs)
        return sharp_levels(shifts, self.record.outline.gap, self.temperature, enough_states)
