"""The master equation as a real linear system, in units in which no entry is large.

    dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}),    L(b, a) = t(b, a) √F(b, a)

There is one jump operator L for each channel of a lead and each direction. F is the probability
that the lead has the electron, or room for it. This is the form of Kiršanskas, Franckié and Wacker,
Phys. Rev. B 97, 035432 (2018). Pauli's equation is its part among the populations.

A state a that is left only by thermal activation, at a rate ∝ exp(−s_a), has the `barrier` s_a.
The unknowns are y_ab = ρ_ab exp(−(s_a + s_b)/2), whose diagonal is the flux through each state.
A Hermitian y is stored as the real matrix Re y + Im y.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from gaussgraph.companion import compiled

from .arithmetic import exp, imag, real
from .tunnelling import Transition

#: Coherences decay faster by this fraction, which keeps their equations regular if some are steady.
DEPHASING = 1e-14
#: A function that adds terms to the arrays that it is given.
Loop: TypeAlias = Callable[..., None]


class Jump(NamedTuple):
    """The steps from one sector to another, as a lead gives (`sign` = +1) or takes an electron."""

    lead: int
    sign: int
    after: slice
    before: slice
    #: t, with the axes (device, channel, after, before).
    amplitudes: np.ndarray
    #: Its part of the list of all `Steps`, in the order of (after, before).
    steps: slice


class Steps(NamedTuple):
    """All steps between two states, lead after lead. Nothing here depends on the biases.

    A device is one point of the grid of parameters. Points with other biases share it.
    """

    jumps: list[Jump]
    #: The rows hold the lead, the sign, the state after and the state before of each step.
    labels: np.ndarray
    #: Σ|t|² over the channels, with the axes (device, step).
    strengths: np.ndarray
    #: E_after − E_before, and ∞ for a forbidden step.
    costs: np.ndarray

    @staticmethod
    def of(transitions: Iterable[Transition], energies: np.ndarray) -> "Steps":
        """Each transition in both directions."""
        jumps: list[Jump] = []
        count = 0
        for lead, target, source, t in transitions:
            for sign, to, start, x in (-1, target, source, t), (1, source, target, t.conj().mT):
                steps = slice(count, count := count + _size(to) * _size(start))
                jumps.append(Jump(lead, sign, to, start, x, steps))
        labels, strengths = np.empty((4, count), np.int32), np.empty((len(energies), count))
        for lead, sign, to, start, x, steps in jumps:
            labels[:2, steps] = [[lead], [sign]]
            labels[2:, steps] = np.mgrid[to, start].reshape(2, -1)
            strengths[:, steps] = np.einsum("pkba,pkba->pba", x.conj(), x).real.reshape(len(x), -1)
        costs = energies.take(labels[2], axis=1) - energies.take(labels[3], axis=1)
        costs[strengths == 0] = np.inf
        return Steps(jumps, labels, strengths, costs)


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
    def starts(self) -> dict[int, int]:
        """The first unknown of each sector, by its first state."""
        sizes = [_size(states) ** (1 + self.coherent) for states in self.sectors]
        return dict(zip((x.start for x in self.sectors), np.cumsum([0, *sizes]).tolist()))

    def of(self, states: slice) -> slice:
        """The unknowns of a sector."""
        start = self.starts[states.start]
        return slice(start, start + _size(states) ** (1 + self.coherent))

    @cached_property
    def count(self) -> int:
        return int(self.of(self.sectors[-1]).stop)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The row and the column in ρ of each unknown."""
        if not self.coherent:
            return np.tile(np.arange(self.count), (2, 1))
        return np.hstack([np.mgrid[states, states].reshape(2, -1) for states in self.sectors])


@compiled()
def _fill_exponents(
    exponents: np.ndarray,
    least: np.ndarray,
    labels: np.ndarray,
    costs: np.ndarray,
    devices: np.ndarray,
    biases: np.ndarray,
    betas: np.ndarray,
) -> None:
    """The x of F = 1/(1 + e^x) for each step, and the `least` x of the steps out of each state."""
    for point, device in enumerate(devices):
        for step in range(labels.shape[1]):
            lead, sign, before = labels[0, step], labels[1, step], labels[3, step]
            x = (costs[device, step] - sign * biases[point, lead]) * betas[point, lead]
            exponents[point, step], least[point, before] = x, min(least[point, before], x)


def _add_rates(
    rates: np.ndarray,
    currents: np.ndarray,
    labels: np.ndarray,
    strengths: np.ndarray,
    devices: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Pauli's rates[point, from, to]. Their diagonal is never needed."""
    for point, device in enumerate(devices):
        for step in range(labels.shape[1]):
            rate, before = weights[point, step] * strengths[device, step], labels[3, step]
            rates[point, before, labels[2, step]] += rate
            currents[point, labels[0, step], before] += rate * labels[1, step]


def _add_jump(
    matrix: np.ndarray,
    decay: np.ndarray,
    t: np.ndarray,
    roots: np.ndarray,
    slopes: np.ndarray,
    scales: np.ndarray,
    starts: tuple[int, int, int],
) -> None:
    """Add L y L†, which leads from y_cd to y_ab, to the `matrix`, and add L†L to `decay`.

    L = t × `roots`. Unless the `slopes` of ln F are empty, the derivatives are added instead.
    `starts` has the first unknown after and before the jump, and the jump's first step.
    """
    (points, channels, m, n), (after, before, step) = t.shape, starts
    for p, a, b in np.ndindex(points, m, m):
        ab = after + a * m + b
        for c in range(n):
            for d in range(n):
                ac, bd = step + a * n + c, step + b * n + d
                cd, dc = before + c * n + d, before + d * n + c
                z, weight = 0j, roots[p, ac] * roots[p, bd]
                for k in range(channels):
                    z += t[p, k, a, c] * t[p, k, b, d].conjugate()
                if slopes.size:
                    weight *= (slopes[p, ac] + slopes[p, bd]) / 2
                matrix[p, ab, cd] += weight * z.real * scales[p, ab]
                if z.imag:
                    matrix[p, ab, dc] += weight * z.imag * scales[p, ab]
                if a == b:
                    decay[p, dc] += weight * z


def _add_decay(
    matrix: np.ndarray, decay: np.ndarray, scales: np.ndarray, start: int, n: int
) -> None:
    """Add −½{K, y} for a sector of n states, with K = `decay` and 2y = R + Rᵀ + i(R − Rᵀ)."""
    for p, a, b in np.ndindex(len(matrix), n, n):
        ab, ba = start + a * n + b, start + b * n + a
        for c in range(n):
            cb, bc = start + c * n + b, start + b * n + c
            k = scales[p, ab] * decay[p, start + a * n + c] / 2
            matrix[p, ab, cb] -= k.real
            matrix[p, ab, bc] -= k.imag
            matrix[p, ba, bc] -= k.real
            matrix[p, ba, cb] += k.imag


#: The loops compiled for doubles. With gmpy2's numbers they run as they are written.
_IN_DOUBLES: dict[Loop, Loop] = {x: compiled()(x) for x in (_add_rates, _add_jump, _add_decay)}


@dataclass(frozen=True, eq=False)
class Liouvillian:
    """The equations at a batch of points. All rates and energies are in units of a typical Γ."""

    unknowns: Unknowns
    steps: Steps
    #: The number of each point's device in the `steps`.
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
        return Liouvillian(self.unknowns, self.steps, *(x[points] for x in arrays))

    @cached_property
    def _exponents(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of F = 1/(1 + e^x) for each step, and the least x out of each state."""
        _, labels, _, costs = self.steps
        exponents = np.empty((len(self.devices), costs.shape[1]))
        least = np.full(
            self.energies.shape, -np.log(self.relaxation) if self.relaxation else np.inf
        )
        biases, betas = map(np.ascontiguousarray, (self.biases, 1 / self.temperatures))
        _fill_exponents(exponents, least, labels, costs, self.devices, biases, betas)
        return exponents, least

    @cached_property
    def barriers(self) -> np.ndarray:
        """The s of each state: the least activation energy of a step out of it, in units of T."""
        least = self._exponents[1]
        return np.where(np.isfinite(least), np.maximum(least, 0), 0)

    @cached_property
    def _weights(self) -> np.ndarray:
        """F(b, a) exp(s_a) for each step, which is at most 1."""
        s, before = self.barriers, self.steps.labels[3]
        with np.errstate(over="ignore"):
            inverse = exp(self._exponents[0] - s.take(before, axis=1), self.wide)
        inverse += exp(-s, self.wide).take(before, axis=1)
        return np.asarray(np.divide(1, inverse, out=inverse))

    def _slopes(self, biased: int) -> np.ndarray:
        """For each step, the derivative of ln F by μ/T of the lead number `biased`."""
        (lead, sign, *_), exponents = self.steps.labels, self._exponents[0]
        own, slopes = slice(*np.searchsorted(lead, [biased, biased + 1])), np.zeros_like(exponents)
        with np.errstate(over="ignore"):
            slopes[:, own] = sign[own] / (1 + np.exp(-exponents[:, own]))
        return slopes

    def _run(self, loop: Loop, *arguments: object) -> None:
        (loop if self.wide else _IN_DOUBLES[loop])(*arguments)

    def system(self, biased: int | None = None) -> LinearSystem:
        """The equations, or else their derivative by μ/T of the lead number `biased`."""
        points, size = len(self.energies), self.unknowns.count
        dtype = object if self.wide else float
        matrix = np.zeros((points, size, size), dtype)
        currents = np.zeros((points, self.biases.shape[1], size), dtype)
        if self.unknowns.coherent:
            self._add_dissipators(matrix, currents, biased)
            if biased is None:
                self._add_precession(matrix)
            return LinearSystem(matrix, currents)
        weights = self._weights if biased is None else self._weights * self._slopes(biased)
        _, labels, strengths, _ = self.steps
        self._run(_add_rates, matrix, currents, labels, strengths, self.devices, weights)
        return LinearSystem(matrix.mT, currents)

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The equation of y_ab is divided by the largest of exp(−s_a), exp(−s_b) and |E_a − E_b|.

        After that, its decay has the factor exp(−s_a), its gain exp(−(s_a + s_b)/2), and its
        precession E_a − E_b. This gives those three, with the axes (point, unknown).
        """
        a, b = self.unknowns.pairs
        s_a, s_b = self.barriers.take(a, axis=1), self.barriers.take(b, axis=1)
        splittings = self.energies.take(a, axis=1) - self.energies.take(b, axis=1)
        with np.errstate(divide="ignore"):
            logarithms = np.log(abs(splittings))
        largest = np.maximum(np.maximum(-s_a, -s_b), logarithms)
        decay, gain = exp(-s_a - largest, self.wide), exp(-(s_a + s_b) / 2 - largest, self.wide)
        return decay, gain, np.sign(splittings) * exp(logarithms - largest, self.wide)

    def _add_dissipators(
        self, matrix: np.ndarray, currents: np.ndarray, biased: int | None
    ) -> None:
        """Σ (L y L† − ½{L†L, y}), or its derivative."""
        roots, (of_decay, of_gain, _) = self._weights**0.5, self._scales
        slopes = np.empty((len(matrix), 0)) if biased is None else self._slopes(biased)
        first, (points, leads, size) = self.unknowns.starts, currents.shape
        # Σ L†L of each lead's jumps that give an electron, and of those that take one.
        decays = np.zeros((2, leads, points, size), object if self.wide else complex)
        for lead, sign, after, before, amplitudes, steps in self.steps.jumps:
            if biased in (None, lead):
                own = decays[int(sign < 0), lead]
                t = np.ascontiguousarray(amplitudes[self.devices], complex)
                starts = first[after.start], first[before.start], steps.start
                self._run(_add_jump, matrix, own, t, roots, slopes, of_gain, starts)
        flow, decay = decays[0] - decays[1], decays.sum(axis=(0, 1))
        currents += (real(flow) + imag(flow)).swapaxes(0, 1)
        for states in self.unknowns.sectors:
            self._run(_add_decay, matrix, decay, of_decay, first[states.start], _size(states))

    def _add_precession(self, matrix: np.ndarray) -> None:
        """−i[H, y], with the `relaxation` and the `DEPHASING` of the coherences."""
        (a, b), (of_decay, _, splittings) = self.unknowns.pairs, self._scales
        ab, ba = np.arange(len(a)), np.lexsort([a, b])
        decay = matrix[:, ab, ab] * (1 + DEPHASING)
        if self.relaxation:
            decay -= self.relaxation * np.exp(self.barriers[:, a]) * of_decay
        # Between two states that nothing reaches or leaves, the coherence is zero.
        matrix[:, ab, ab] = np.where(decay == 0, -1, decay)
        matrix[:, ab, ba] -= splittings
