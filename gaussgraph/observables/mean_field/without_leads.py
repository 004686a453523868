"""The density matrix of a model without leads, from its eigenstates: ρ = Σ_k f(ε_k − μ) ψ_k ψ_k†.

μ is 0, or what gives a fixed number of particles. Parts of the model that nothing joins, such as
the two spins, are diagonalised separately.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from ...algebra.coefficients import Mean
from ...algebra.polynomial import ANNIHILATION, CREATION
from ...aliases import Params
from ...errors import ParameterError
from ...matrix.operator_matrix import OperatorMatrix, device_modes, has_pairing
from ...model.interactions.decoupling import is_composite
from ...model.system import System
from .mean_field_state import MeanFieldState

#: In units of the largest level: at T = 0, levels this close are degenerate, as they are in a
#: Matsubara sum. It is a hundred times the rounding of an eigenvalue.
_DEGENERATE = 2e-13
#: A number of particles is met if it is off by less than this, which is far above rounding.
_COUNTED = 1e-11
#: Two free energies are equal if they differ by less than this share of the sum of their terms.
_TIE = 1e-12
#: In units of T: beyond this distance from μ, a level is full or empty to rounding.
_FAR = 50


class _Filled(NamedTuple):
    """The `levels` from μ, their occupations, and the eigenvectors of each part."""

    mu: float
    levels: np.ndarray
    filling: np.ndarray
    vectors: list[np.ndarray]


class StateWithoutLeads(MeanFieldState):
    def __init__(
        self,
        system: System,
        means: Sequence[Mean],
        params: Params,
        temperature: float,
        particles: float | None,
    ) -> None:
        super().__init__(system, means, params)
        self.temperature, self.particles, modes = temperature, particles, device_modes(system)
        nambu = has_pairing(system.hamiltonian, modes) or any(
            b.kind == a.kind for b, a in self.pairs
        )
        self.matrix = matrix = OperatorMatrix.of(system.hamiltonian, modes, nambu)
        place = {op: k for k, op in enumerate(matrix.basis)}
        ends = [(place[a], place[b.dagger]) for b, a in self.pairs]
        self._rows, self._columns = np.array(ends, int).reshape(-1, 2).T
        self._norms = np.sqrt([float(a.norm * b.norm) for b, a in self.pairs])
        signs = {ANNIHILATION: 1, CREATION: -1}
        self._charges = np.array([signs.get(op.kind, 0) for op in matrix.basis])
        self._counts = np.array([op.kind == ANNIHILATION and not is_composite(op) for op in place])
        if particles is not None and not 0 <= particles <= self._counts.sum():
            raise ParameterError(
                f"The model has room for 0 to {self._counts.sum()} particles, not {particles:g}."
            )
        pattern = matrix.sparse(np.ones(len(matrix.rows)))
        count, labels = connected_components(pattern, directed=False)
        self._parts = [np.flatnonzero(labels == k) for k in range(count)]

    def _fermi(self, levels: np.ndarray) -> np.ndarray:
        """At T = 0, a zero mode is half filled."""
        if self.temperature:
            with np.errstate(over="ignore"):
                return np.asarray(1 / (1 + np.exp(levels / self.temperature)))
        is_zero = abs(levels) <= _DEGENERATE * abs(levels).max()
        return np.where(is_zero, 0.5, levels < 0)

    def _diagonalised(self, h: np.ndarray, mu: float) -> _Filled:
        blocks = (h[np.ix_(at, at)] - np.diag(mu * self._charges[at]) for at in self._parts)
        of_parts, vectors = zip(*map(np.linalg.eigh, blocks))
        levels = np.concatenate(of_parts)
        return _Filled(mu, levels, self._fermi(levels), list(vectors))

    def _weights(self, state: _Filled) -> np.ndarray:
        """The number of particles that each level holds when it is full."""
        parts = zip(self._parts, state.vectors)
        return np.concatenate([self._counts[at] @ abs(v) ** 2 for at, v in parts])

    def _root(self, number: Callable[[float], float], reach: float) -> float:
        """The μ at which `number` has the wanted value. It is 0 if that will do."""

        @cache
        def excess(mu: float) -> float:
            difference = number(mu) - (self.particles or 0)
            return difference if abs(difference) > _COUNTED else 0

        if not excess(0):
            return 0
        end = -np.sign(excess(0)) * (reach + _FAR * self.temperature or 1)
        while excess(end) * excess(0) > 0:  # Pairing empties a level only as 1/μ².
            end *= 4
        return float(scipy.optimize.brentq(excess, 0, end, xtol=1e-18 * abs(end), maxiter=200))

    def _filled_up(self, state: _Filled, particles: float) -> _Filled:
        """Without pairing, μ only shifts the levels. At T = 0 it lies in the middle of the gap,
        or on the degenerate levels that share the last particles."""
        levels, weights = state.levels, self._weights(state)
        order, reach = np.argsort(levels), abs(levels).max() or self.temperature or 1
        rising = np.concatenate([[-2 * reach], levels[order], [2 * reach]])
        below = np.append(0, np.cumsum(weights[order]))
        full = np.searchsorted(below, particles + _COUNTED) - 1
        is_whole = particles - below[full] < _COUNTED
        mu = (rising[full] + rising[full + 1]) / 2 if is_whole else rising[full + 1]
        levels = levels - mu
        if self.temperature:
            shift = self._root(lambda x: weights @ self._fermi(levels - x), 3 * reach)
            return _Filled(mu + shift, levels - shift, self._fermi(levels - shift), state.vectors)
        shell = abs(levels) <= _DEGENERATE * reach
        filling = np.where(shell, 0.0, levels < 0)
        if (room := weights[shell].sum()) > _COUNTED:
            filling[shell] = (particles - weights @ filling) / room
        return _Filled(mu, levels, filling, state.vectors)

    def _filled(self, x: np.ndarray) -> tuple[np.ndarray, _Filled]:
        """The matrix at μ = 0, and the state."""
        h = self.matrix.dense(self.matrix.entries(self.values(x)))
        if self.particles is None:
            return h, self._diagonalised(h, 0)
        if not self.matrix.is_nambu:
            return h, self._filled_up(self._diagonalised(h, 0), self.particles)

        def number(mu: float) -> float:
            state = self._diagonalised(h, mu)
            return float(self._weights(state) @ state.filling)

        return h, self._diagonalised(h, self._root(number, abs(h).sum(axis=1).max()))

    def _averages(self, h: np.ndarray, state: _Filled) -> np.ndarray:
        weighted, vectors = np.zeros_like(h), np.zeros_like(h)
        first = 0
        for at, v in zip(self._parts, state.vectors):
            own, first = slice(first, first + len(at)), first + len(at)
            vectors[at, own], weighted[at, own] = v, v * state.filling[own]
        return self._norms * np.vecdot(vectors[self._columns], weighted[self._rows])

    def averages(self, x: np.ndarray) -> np.ndarray:
        return self._averages(*self._filled(x))

    def chemical_potential(self, x: np.ndarray) -> tuple[float, float]:
        """μ, and the number of particles that observables will see at that μ."""
        h, state = self._filled(x)
        state = self._diagonalised(h, state.mu)
        return state.mu, float(self._weights(state) @ state.filling)

    def _free_energy(self, x: np.ndarray) -> np.ndarray:
        """Its terms. A level gives −T ln 2cosh(ε/2T), and half of that in the Nambu basis."""
        h, state = self._filled(x)
        size, t = abs(state.levels), self.temperature
        of_levels = size / 2 + (t * np.log1p(np.exp(-size / t)) if t else 0)
        return np.array(
            [
                -of_levels.sum() / (2 if self.matrix.is_nambu else 1),
                (h.diagonal().real - state.mu)[self._charges > 0].sum() / 2,
                state.mu * (self.particles or 0),
                -self.counted_twice(x, self._averages(h, state)),
            ]
        )

    def lies_below(self, b: np.ndarray, a: np.ndarray) -> bool:
        before, after = self._free_energy(a), self._free_energy(b)
        return bool(after.sum() < before.sum() - _TIE * abs(before).sum())
