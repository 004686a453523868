"""The master equation as a real linear system, in units in which no entry is large.

    dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}),    L(b, a) = t(b, a) √F(b, a)

There is one jump operator L for each channel of a lead and each direction. F is the probability
that the lead has the electron, or room for it. This is the form of Kiršanskas, Franckié and Wacker,
Phys. Rev. B 97, 035432 (2018). Pauli's equation is its part among the populations.

A state a that is left only by thermal activation, at a rate ∝ exp(−s_a), has the `barrier` s_a.
The unknowns are y_ab = ρ_ab exp(−(s_a + s_b)/2), whose diagonal is the flux through each state.
A Hermitian y is stored as the real matrix Re y + Im y.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arithmetic import exp, imag, real
from .tunnelling import Transition

#: Coherences decay faster by this fraction, which keeps their equations regular if some are steady.
DEPHASING = 1e-14


class Jump(NamedTuple):
    """The steps from one sector to another, as a lead gives (`sign` = +1) or takes an electron.

    The first axis of the arrays runs over the devices, which points with other biases may share.
    """

    lead: int
    sign: int
    after: slice
    before: slice
    #: t, with the axes (device, channel, after, before).
    amplitudes: np.ndarray
    #: Σ|t|² over the channels.
    strengths: np.ndarray
    #: E_after − E_before, and ∞ for a forbidden step.
    costs: np.ndarray


def jumps_of(transitions: Iterable[Transition], energies: np.ndarray) -> Iterator[Jump]:
    """Each transition in both directions."""
    for lead, target, source, t in transitions:
        for sign, after, before, amplitudes in (
            (-1, target, source, t),
            (1, source, target, np.ascontiguousarray(t.conj().mT)),
        ):
            strengths = np.einsum("pkba,pkba->pba", amplitudes.conj(), amplitudes).real
            costs = energies[:, after, None] - energies[:, None, before]
            costs[strengths == 0] = np.inf
            yield Jump(lead, sign, after, before, amplitudes, strengths, costs)


class LinearSystem(NamedTuple):
    """0 = matrix·y, and the particle currents from the leads are currents·y."""

    #: With the axes (point, equation, unknown).
    matrix: np.ndarray
    #: With the axes (point, lead, unknown).
    currents: np.ndarray


def _size(states: slice) -> int:
    return int(states.stop - states.start)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The entries of ρ that are kept: each sector's whole block, or only the populations."""

    sectors: list[slice]
    coherent: bool

    @cached_property
    def _starts(self) -> dict[int, int]:
        sizes = [_size(states) ** (1 + self.coherent) for states in self.sectors]
        return dict(zip((x.start for x in self.sectors), np.cumsum([0, *sizes]).tolist()))

    def of(self, states: slice) -> slice:
        """The unknowns of a sector."""
        start = self._starts[states.start]
        return slice(start, start + _size(states) ** (1 + self.coherent))

    @property
    def count(self) -> int:
        return int(self.of(self.sectors[-1]).stop)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The row and the column in ρ of each unknown."""
        if not self.coherent:
            return np.tile(np.arange(self.count), (2, 1))
        return np.hstack([np.mgrid[states, states].reshape(2, -1) for states in self.sectors])


@dataclass(frozen=True, eq=False)
class Liouvillian:
    """The equations at a batch of points. All rates and energies are in units of a typical Γ."""

    unknowns: Unknowns
    jumps: Sequence[Jump]
    #: The number of each point's device in the `jumps`.
    devices: np.ndarray
    #: With the axes (point, state).
    energies: np.ndarray
    #: With the axes (point, lead).
    biases: np.ndarray
    temperatures: np.ndarray
    #: Whether to compute in gmpy2's numbers.
    wide: bool = False
    #: The rate at which the caller lets every state decay as well.
    relaxation: float = 0

    def at(self, points: np.ndarray) -> "Liouvillian":
        """The same at some of the points."""
        arrays = self.devices, self.energies, self.biases, self.temperatures
        return Liouvillian(self.unknowns, self.jumps, *(x[points] for x in arrays))

    def _exponents(self, jump: Jump, costs: np.ndarray) -> np.ndarray:
        """The x of F = 1/(1 + e^x), for steps that cost the device these energies."""
        exponents = costs[self.devices]
        exponents -= jump.sign * self.biases[:, jump.lead, None, None]
        exponents *= 1 / self.temperatures[:, jump.lead, None, None]
        return np.asarray(exponents)

    @cached_property
    def barriers(self) -> np.ndarray:
        """The s of each state: the least activation energy of a step out of it, in units of T."""
        least = np.full(
            self.energies.shape, -np.log(self.relaxation) if self.relaxation else np.inf
        )
        for jump in self.jumps:
            cheapest = self._exponents(jump, jump.costs.min(axis=1, keepdims=True))[:, 0]
            least[:, jump.before] = np.minimum(least[:, jump.before], cheapest)
        return np.where(np.isfinite(least), np.maximum(least, 0), 0)

    def _inverse_weights(self, jump: Jump) -> np.ndarray:
        """exp(−s_a)/F(b, a), which is at least 1."""
        s, exponents = self.barriers[:, None, jump.before], self._exponents(jump, jump.costs)
        exponents -= s
        with np.errstate(over="ignore"):
            inverse = exp(exponents, self.wide)
        inverse += exp(-s, self.wide)
        return inverse

    def _slopes(self, jump: Jump) -> np.ndarray:
        """The derivative of ln F by μ/T."""
        with np.errstate(over="ignore"):
            return np.asarray(jump.sign / (1 + np.exp(-self._exponents(jump, jump.costs))))

    def system(self, biased: int | None = None) -> LinearSystem:
        """The equations, or else their derivative by μ/T of the lead number `biased`."""
        points, size = len(self.energies), self.unknowns.count
        dtype = object if self.wide else float
        system = LinearSystem(
            np.zeros((points, size, size), dtype),
            np.zeros((points, self.biases.shape[1], size), dtype),
        )
        jumps = [jump for jump in self.jumps if biased in (None, jump.lead)]
        if self.unknowns.coherent:
            self._add_dissipators(system, jumps, biased is not None)
            if biased is None:
                self._add_precession(system.matrix)
        else:
            self._add_rates(system, jumps, biased is not None)
        return system

    def _add_rates(self, system: LinearSystem, jumps: list[Jump], differentiated: bool) -> None:
        """Pauli's rates. The diagonal, which only conserves the probability, is never needed."""
        for jump in jumps:
            rates = jump.strengths[self.devices] / self._inverse_weights(jump)
            if differentiated:
                rates *= self._slopes(jump)
            system.matrix[:, jump.after, jump.before] += rates
            system.currents[:, jump.lead, jump.before] += jump.sign * np.einsum("pba->pa", rates)

    def _scales(self, states: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The equation of y_ab is divided by the largest of exp(−s_a), exp(−s_b) and |E_a − E_b|.

        This gives those three after the division, the last with its sign.
        """
        s, energies = self.barriers[:, states], self.energies[:, states]
        splittings = energies[:, :, None] - energies[:, None]
        with np.errstate(divide="ignore"):
            logarithms = np.log(abs(splittings))
        largest = np.maximum(np.maximum(-s[:, :, None], -s[:, None]), logarithms)
        left = exp(-s[:, :, None] - largest, self.wide)
        gain = exp(-(s[:, :, None] + s[:, None]) / 2 - largest, self.wide)
        return left, gain, np.sign(splittings) * exp(logarithms - largest, self.wide)

    def _add_dissipators(
        self, system: LinearSystem, jumps: list[Jump], differentiated: bool
    ) -> None:
        """Σ (A y B† − ½{B†A, y}), with A = B = L, or with one of them differentiated."""
        points = len(self.energies)
        gains, losses = defaultdict(list), defaultdict(list)
        for jump in jumps:
            a = b = jump.amplitudes[self.devices] * self._inverse_weights(jump)[:, None] ** -0.5
            if differentiated:
                derivative = a * self._slopes(jump)[:, None] / 2
                a, b = np.hstack([derivative, a]), np.hstack([a, derivative])
            rows = (x.reshape(points, -1, _size(jump.before)) for x in (b.conj(), a))
            decay = next(rows).mT @ next(rows)
            flow = (real(decay) + imag(decay)).reshape(points, -1)
            system.currents[:, jump.lead, self.unknowns.of(jump.before)] += jump.sign * flow
            gains[jump.after.start, jump.before.start].append((a, b))
            losses[jump.before.start].append(decay)
        sectors = {states.start: states for states in self.unknowns.sectors}
        scales = {start: self._scales(states) for start, states in sectors.items()}
        for (after, before), factors in gains.items():
            a, b = (np.hstack(x) for x in zip(*factors))
            product = a.reshape(*a.shape[:2], -1).mT @ b.conj().reshape(*b.shape[:2], -1)
            block = product.reshape(points, *a.shape[2:], *b.shape[2:]).swapaxes(2, 3)
            block = real(block) + imag(block).mT if block.dtype != float else block
            own = self._block(system.matrix, sectors[after], sectors[before])
            own += block * scales[after][1][..., None, None]
        for start, decays in losses.items():
            # The entries of Ky + yK, for K = ½ Σ B†A and 2y = R + Rᵀ + i(R − Rᵀ).
            decay, left = np.sum(decays, axis=0) / 2, scales[start][0]
            own = self._block(system.matrix, sectors[start], sectors[start])
            for each in range(own.shape[1]):
                factor = left[:, :, each, None]
                own[:, :, each, :, each] -= factor * real(decay)
                own[:, :, each, each, :] -= factor * imag(decay)
                own[:, each, :, each, :] -= factor * real(decay)
                own[:, each, :, :, each] += factor * imag(decay)

    def _block(self, matrix: np.ndarray, after: slice, before: slice) -> np.ndarray:
        """A view of the entries that lead from y_cd to y_ab, with the axes (point, a, b, c, d)."""
        block = matrix[:, self.unknowns.of(after), self.unknowns.of(before)]
        return block.reshape(len(matrix), *[_size(after)] * 2, *[_size(before)] * 2)

    def _add_precession(self, matrix: np.ndarray) -> None:
        """−i[H, y], with the `relaxation` and the `DEPHASING` of the coherences."""
        for states in self.unknowns.sectors:
            own, (a, b) = self._block(matrix, states, states), np.indices([_size(states)] * 2)
            left, _, splittings = self._scales(states)
            decay = own[:, a, b, a, b] * (1 + DEPHASING)
            if self.relaxation:
                s = self.barriers[:, states, None]
                decay -= self.relaxation * np.exp(s) * left
            # Between two states that nothing reaches or leaves, the coherence is zero.
            own[:, a, b, a, b] = np.where(decay == 0, -1, decay)
            own[:, a, b, b, a] -= splittings
