"""The density matrix of a model with leads, from one Green's-function matrix G.

The formulas are those of `averages`: a Matsubara sum, and under bias an integral over the
scattering states. Here each is taken once for all the products BA.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy

from ...algebra.coefficients import Mean
from ...aliases import Params, Values
from ...model.system import System
from ...numeric.integrals import fermi_difference, separate_integrals
from ...numeric.matsubara import (
    at_zero_temperature,
    coldest_temperature,
    matsubara_sum,
    on_the_imaginary_axis,
)
from ...numeric.scattering import scattering
from ..bias import Bias, Temperature, reservoirs
from ..programs import program_between, singles
from ..spectra import program_of_all_sites
from .mean_field_state import MeanFieldState

#: For more occupations than this, the diagonal of G by selected inversion is quicker than all of G.
_FEW = 8
_ENTRIES_AT_ONCE = 4_000_000
#: The accuracies, relative to the slopes, at which two free energies are compared in turn.
_COMPARISONS = 1e-3, 1e-6


class StateWithLeads(MeanFieldState):
    def __init__(
        self,
        system: System,
        means: Sequence[Mean],
        params: Params,
        temperature: Temperature,
        bias: Bias,
    ) -> None:
        super().__init__(system, means, params)
        self._mu, self._heat = np.array(list(reservoirs(system, bias, temperature).values())).T
        self.temperature = float(self._heat.min())
        self.is_driven = bool(self._mu.any() or np.ptp(self._heat))
        vertices = tuple(sorted({v for b, a in self.pairs for v in (a, b.dagger)}))
        place = {v: k for k, v in enumerate(vertices)}
        self._a, self._b = np.array([(place[a], place[b.dagger]) for b, a in self.pairs]).T
        self._constants = np.array([a.norm / 2 * (a == b.dagger) for b, a in self.pairs])
        if len(vertices) > _FEW and np.array_equal(self._a, self._b):
            self._program = program_of_all_sites(system, vertices)
            self._diagonal = [self._program.position[a] for _, a in self.pairs]
        else:
            self._program = program_between(system, singles(vertices), singles(vertices))
        if self.is_driven:
            self._scattering = scattering(system, None, vertices)

    def _summand(
        self, values: Values, scale: float, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """⟨⟨A; B⟩⟩(iy) + ⟨⟨A; B⟩⟩(−iy) in a row for each pair, and the sum of their moduli."""
        program, both = self._program, []
        step = max(1, _ENTRIES_AT_ONCE // int(np.prod(program.shape)))
        for first in range(0, len(y), step):
            green = on_the_imaginary_axis(program, y[first : first + step], values, scale)
            if program.diagonal:
                both.append([green[:, self._diagonal]] * 2)
            else:
                both.append([green[:, self._a, self._b], green[:, self._b, self._a]])
        above, mirrored = np.concatenate(both, axis=1).mT
        return above + mirrored.conj(), abs(above) + abs(mirrored)

    def _change_by_bias(self, values: Values, scale: float) -> np.ndarray:
        problem, count = self._scattering, 2 * len(self.pairs)

        def densities(s: np.ndarray, values: Values) -> np.ndarray:
            """By channel block, and within it the real and imaginary part of each pair."""
            states = s[:, problem.device]
            a, b = states[:, self._a], states[:, self._b]
            blocks = [np.vecdot(b[..., x], a[..., x]) for x in problem.columns.values()]
            return np.ascontiguousarray(np.hstack(blocks)).view(float)

        def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
            cold, warmer = (fermi_difference(x, t, k)[:, 2:] for k in (0, 1))
            return np.repeat(-at_zero_temperature(cold, warmer) / (2 * np.pi), count, axis=1)

        # With another equilibrium than the Matsubara sum's, a narrow level at 0 would count twice.
        equilibrium = [self.temperature or k * coldest_temperature(scale) for k in (1, 3)]
        mu, heat = np.append([0, 0], self._mu), np.append(equilibrium, self._heat)
        parts = separate_integrals(problem.integrand(densities), weights, values, mu, heat)
        return np.asarray(parts.reshape(-1, count).sum(axis=0).view(complex) / scale)

    def averages(self, x: np.ndarray) -> np.ndarray:
        values = self.values(x)
        program = self._scattering.program if self.is_driven else self._program
        scale = float(program.energy_scale(values))
        extent = np.max([scale, self._program.energy_scale(values), program.band_scale(values)])
        summand = partial(self._summand, values, scale)
        total = self._constants + matsubara_sum(summand, self.temperature, scale, float(extent))
        return total + self._change_by_bias(values, scale) if self.is_driven else total

    def lies_below(self, b: np.ndarray, a: np.ndarray) -> bool:
        """The quadratic model's free energy changes by the mean of ⟨H(b) − H(a)⟩ over the straight
        path between the two."""
        change, ends = self.fields_at(b) - self.fields_at(a), (self.averages(a), self.averages(b))
        twice = self.counted_twice(b, ends[1]) - self.counted_twice(a, ends[0])

        def slope(averages: np.ndarray) -> float:
            return float((change @ averages[: len(change)]).real)

        spread = abs(slope(ends[0]) - slope(ends[1]))
        for accuracy in _COMPARISONS:
            difference, error = scipy.integrate.quad_vec(
                lambda x: slope(self.averages(a + x * (b - a))) - twice,
                0,
                1,
                accuracy * spread or np.inf,
                limit=25,
                quadrature="gk15",
            )
            if abs(difference) < _COMPARISONS[-1] * spread:
                return False
            if abs(difference) > error:
                break
        return bool(difference < 0)
