"""The response χ(z) of two quadratic operators with the matrices a and b, as numbers.

At a bosonic frequency z = iν it is the bubble −(T/2) Σ_n g(iω_n), with g(w) = Tr a G(w + z) b G(w).
For any z above the real axis, g has cuts at Im w = 0 and at Im w = −Im z. Outside them, the sum
runs over w = iω_n and w = −z − iω_n. Between them it is an integral along a line half way,

    ∫ dw [f(w) − f(w + z)] g(w)/2πi,

plus the poles of the Fermi function f that lie between that line and the cuts. At a real z, bound
states may pinch the line, so there χ is extrapolated from a few heights above the axis.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...aliases import Values
from ...closed_form.frequency_sums.pole_sums import curie_error
from ...errors import LimitError, warn
from ..matsubara import (
    COLD,
    at_zero_temperature,
    coldest_temperature,
    matsubara_rule,
    on_the_imaginary_axis,
)
from ..program import Program
from ..routes import TOLERANCE, solve

#: The relative accuracy that is promised.
_ACCURACY = 1e-9
#: A χ this much smaller than |a||b|/energy counts as cancelled, and has its error relative to that.
_SMALL = 1e-3
#: A static χ that changes by more than this between the two coldest temperatures diverges.
_DIVERGING = 1e-4
#: The sums run to this multiple of the largest energy, which leaves out a share of its inverse.
_HIGHEST = 1e12
#: A finite sum has this many terms added one by one. The rest is Euler and Maclaurin's integral.
_DIRECT_TERMS = 300
_NODES, _WEIGHTS = leggauss(10)
#: Intervals are split off centre, since the two sides of a pole in the middle would cancel.
_SPLIT = 0.4719
#: In units of T: where the line is cut around each step of the Fermi function.
_AROUND_A_STEP = np.array([-38, -12, -3.1, 0.13, 3.3, 12, 38])
#: An interval is done when splitting it changes the integral by less than this share of its size.
_RELATIVE = 1e-12
#: A node is off by this share of its value, which matters at a small height above a pole.
_ROUNDING = 1e-14
_MOST_INTERVALS = 200_000
#: The heights above a real z, as shares of it, and how many of them one extrapolation takes.
_HEIGHTS = 8.0 ** -np.arange(2, 12)
_FITTED = 5
#: At most this many entries of G are held at once.
_ENTRIES_AT_ONCE = 2_000_000


def _first_frequencies(count: int, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for T Σ_{n<count} of a function that is smooth beyond the first few ω_n."""
    unit = 2 * np.pi * temperature
    if count <= 2 * _DIRECT_TERMS:
        return unit * (np.arange(count) + 0.5), np.full(count, temperature)
    n, weights = np.append(np.arange(_DIRECT_TERMS + 1), [count - 1, count]), np.ones(_DIRECT_TERMS)
    weights = np.append(weights, np.array([1, 1, -1]) / 24)
    weights[_DIRECT_TERMS - 1] -= 1 / 24
    ends = np.geomspace(_DIRECT_TERMS, count, math.ceil(2 * math.log2(count / _DIRECT_TERMS)) + 1)
    half = np.diff(ends)[:, None] / 2
    nodes = np.append(n + 0.5, ends[:-1, None] + half * (1 + _NODES))
    return unit * nodes, temperature * np.append(weights, half * _WEIGHTS)


def _fermi(x: np.ndarray, turns: float) -> np.ndarray:
    """1/(exp(x + 2πi·turns) + 1)."""
    return np.asarray((1 - np.tanh(np.clip(x, -80, 80) / 2 + 1j * np.pi * (turns % 1))) / 2)


@dataclass(frozen=True)
class Bubble:
    """The `program` gives G among the vertices of `a` and `b`, at one set of `values`.

    The device's largest energy is `scale`, and with its leads `extent`.
    """

    program: Program
    a: np.ndarray
    b: np.ndarray
    values: Values
    scale: float
    extent: float

    def _green(self, w: np.ndarray) -> np.ndarray:
        """All w lie on one side of the real axis."""
        if w[0].imag < 0:
            return self._green(w.conj()).conj().mT
        if not w.real.any():
            return on_the_imaginary_axis(self.program, w.imag, self.values, self.scale)
        tolerance = np.maximum(TOLERANCE, 10 * _ROUNDING * np.minimum(self.scale / w.imag, 1e9))
        return solve(self.program, w, self.values, tolerance)

    def _trace(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Tr a G(first) b G(second)."""
        step, traces = max(1, _ENTRIES_AT_ONCE // self.a.size), [np.zeros(0)]
        for part in (slice(k, k + step) for k in range(0, len(first), step)):
            left = self._green(first[part])
            right = left if first is second else self._green(second[part])
            traces.append(np.einsum("nuv,nvu->n", self.a @ left, self.b @ right))
        return np.concatenate(traces)

    def _size(self, value: complex, z: complex) -> float:
        ordinary = abs(self.a).max() * abs(self.b).max() / max(self.extent, abs(z))
        return float(max(abs(value), _SMALL * ordinary))

    def _outside(self, z: complex, temperature: float) -> complex:
        y, weights = matsubara_rule(temperature, _HIGHEST * max(self.extent, temperature, abs(z)))
        up, down = 1j * y, -1j * y
        terms = self._trace(up + z if z else up, up) + self._trace(down, down - z if z else down)
        return complex(weights[0] @ terms)

    def _between(self, z: complex, temperature: float) -> complex:
        """Distances from the two cuts are in units of 2πT, and keep clear of the poles of f."""
        unit = 2 * np.pi * temperature
        middle = z.imag / unit / 2
        shift = 1 / 4 if abs(middle % 1 - 1 / 2) < 1 / 8 else 0
        below, above = middle + shift, middle - shift
        y, weights = _first_frequencies(math.floor(below + 1 / 2), temperature)
        crossed = weights @ self._trace(z - 1j * y, -1j * y)
        y, weights = _first_frequencies(math.floor(above + 1 / 2), temperature)
        crossed += weights @ self._trace(1j * y, 1j * y - z)

        def integrals(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            half = (high - low)[:, None] / 2
            u = (low[:, None] + half * (1 + _NODES)).ravel()
            window = _fermi(u / temperature, -below) - _fermi((u + z.real) / temperature, above)
            g = self._trace(u + z.real + 1j * unit * above, u - 1j * unit * below)
            terms = (window * g).reshape(len(low), -1) * half / (2j * np.pi)
            return terms @ _WEIGHTS, abs(terms) @ _WEIGHTS

        ends = np.unique(np.add.outer([0, -z.real], temperature * _AROUND_A_STEP))
        low, high, total = ends[:-1], ends[1:], crossed
        whole, noise = integrals(low, high)[0], _ROUNDING * (1 + abs(ends).max() / z.imag)
        while len(low):
            if len(low) > _MOST_INTERVALS:
                raise LimitError(
                    f"The response at z = {z.real:.6g} has too many poles to integrate over. Give "
                    "z an imaginary part."
                )
            split = low + _SPLIT * (high - low)
            low, high = np.append(low, split), np.append(split, high)
            parts, sizes = integrals(low, high)
            both, size = (x.reshape(2, -1).sum(axis=0) for x in (parts, sizes))
            allowed = _RELATIVE * self._size(total, z) + max(noise, TOLERANCE) * size
            done = abs(both - whole) <= allowed
            total += both[done].sum()
            low, high, whole = (x[np.tile(~done, 2)] for x in (low, high, parts))
        return complex(total)

    def _warm(self, z: complex, temperature: float) -> complex:
        """At T > 0, for z = 0 or above the real axis."""
        return -(self._outside(z, temperature) + (self._between(z, temperature) if z else 0)) / 2

    def _above_the_axis(self, z: complex, temperature: float) -> complex:
        """T = 0 is resolved as in a Matsubara sum."""
        if temperature > 0:
            return self._warm(z, temperature)
        unit = min(self.scale, abs(z) or self.scale)
        for tiny in (COLD * unit, float(coldest_temperature(unit))):
            cold, warmer = self._warm(z, tiny), self._warm(z, 3 * tiny)
            if abs(cold - warmer) <= _ACCURACY * self._size(cold, z):
                return cold
        if not z and abs(cold - warmer) > _DIVERGING * self._size(cold, z):
            raise curie_error()
        return complex(at_zero_temperature(np.asarray(cold), np.asarray(warmer)))

    def __call__(self, z: complex, temperature: float) -> complex:
        if z.imag or not z:
            return self._above_the_axis(z, temperature)
        samples, limits = list[complex](), list[complex]()
        for k, height in enumerate(_HEIGHTS, 1):
            samples.append(self._above_the_axis(z + 1j * height * abs(z), temperature))
            heights = _HEIGHTS[:k][-_FITTED:]
            lagrange = [np.prod([h / (h - own) for h in heights if h != own]) for own in heights]
            limits.append(complex(np.dot(lagrange, samples[-_FITTED:])))
            if k > 2 and abs(limits[-1] - limits[-2]) <= _ACCURACY * self._size(limits[-1], z):
                return limits[-1]
        changes = abs(np.diff(limits)) / [self._size(x, z) for x in limits[1:]]
        warn(
            f"z = {z.real:.9g} lies on a pole or a threshold of the response, or very near one. "
            f"The value has a relative error of about {changes.min():.0e} or more. Give z a small "
            "imaginary part."
        )
        return limits[1 + int(changes.argmin())]
