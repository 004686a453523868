"""A result's correlators: the poles of all z-shifts, averaged and broadened.

    ⟨⟨A; B†⟩⟩(z) = Σ_p w_p/(z − E_p)

Near the real axis each pole is replaced by the kernel of `analysis.broadening`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaussgraph import ModelError, ParameterError
from gaussgraph.companion import PicklesWithoutCaches, is_interaction, system_of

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
    SmoothBeyondTheGap,
    beyond_the_nearer_edge,
    continuum_edges,
    is_cold,
    off_the_mesh,
    sharp_levels,
)
from .analysis.products import Vectors
from .analysis.self_energy import causal, interacting_in, self_energy
from .engine.spectra.binning import Poles, merged
from .problem.problem import Probe
from .problem.settings import Settings, resolution
from .storage.record import Record

#: Below this multiple of T, a response is off by more than its broadening shows.
_UNRESOLVED = 3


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

    def correlators(self, group: int, z: np.ndarray, broadening: float | None) -> np.ndarray:
        """One group's matrix at each z: broadened near the real axis, and raw away from it."""
        s, poles = self.settings, self.poles[group]
        if self.width is not None and broadening is not None:
            raise ParameterError("converge varies the broadening itself. Leave it out of measure.")
        width = kernel_width(self.width if broadening is None else broadening, s)
        half_width, truncated = self.record.outline.half_width, self.record.runs[0].truncated
        floor = resolution(self.temperature, half_width)
        if truncated or not floor:
            floor = max(
                floor, 2 * max(run.scales[-1] * s.Lambda**run.z for run in self.record.runs)
            )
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

    def response(
        self, vectors: Vectors, disconnected: np.ndarray, z: np.ndarray, broadening: float | None
    ) -> np.ndarray:
        """χ(z) = Σ u − z Σ u/(z − E), with the u of `products.relaxation` and, at z = 0, the Curie
        term. `disconnected` is ⟨A⟩⟨B⟩ at each z-shift."""
        total, moving = np.zeros(len(z), complex), z != 0
        if self.width and np.any(abs(z[moving]) < _UNRESOLVED * self.temperature):
            warn(["a response is not resolved below 3T, and the error does not cover that"], 1)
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

    def bound_states(self, vectors: Vectors) -> list[tuple[float, float]]:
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
        return sharp_levels(shifts, self.record.outline.gap, self.temperature)
