"""The parts into which a wire falls by its symmetries, such as spins or transverse modes.

Bands of different sectors cross freely, and those of one sector repel. So the channels of a wire
keep their identity from one energy to the next if they are sorted by sector, and then by momentum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ..routines.wire.dispersion import bands_at, bloch_matrices

#: In units of the wire's largest energy: a smaller coupling between two sectors is rounding.
_UNCOUPLED = 1e-11
#: Momenta that are closer than this are equal.
_SAME_MOMENTUM = 1e-9
#: The end of the Brillouin zone. Rounding must not move a momentum of π to −π.
_ZONE_END = np.pi + _SAME_MOMENTUM
#: In units of the wire's largest energy: a slower band has an extremum, and a closer one is met.
_NEARLY_ZERO = 1e-7
#: In the same unit: a smaller velocity is the rounding error of a mode on its threshold.
_AT_REST = 1e-14


def with_fixed_phases(vectors: np.ndarray) -> np.ndarray:
    """The largest entry of each column is positive; of equal ones, the first."""
    sizes = abs(vectors) * 0.999 ** np.arange(len(vectors))[:, None]
    largest = vectors[sizes.argmax(axis=0), np.arange(vectors.shape[1])]
    return np.asarray(vectors * abs(largest) / largest)


def smooth_basis(vectors: np.ndarray) -> np.ndarray:
    """A basis of the columns' span that depends on the span alone, but for its phases.

    It diagonalises a fixed matrix, which is generic so that no two eigenvalues meet.
    """
    j = np.arange(len(vectors))
    diagonal = j + np.sin(2.4 * j * j) / 2
    return np.asarray(vectors @ np.linalg.eigh(vectors.conj().T * diagonal @ vectors)[1])


def with_smooth_phases(vectors: np.ndarray, direction: int) -> np.ndarray:
    """Each column has a positive overlap with a fixed vector, which is generic so that none is 0.

    The two directions get conjugate vectors, which keeps S symmetric for a real Hamiltonian.
    """
    j = np.arange(len(vectors))
    overlaps = np.exp(-2.4j * direction * j * j) / np.sqrt(1 + j) @ vectors
    return np.asarray(vectors * np.exp(-1j * np.angle(overlaps)))


@dataclass(frozen=True)
class Sector:
    """Orthonormal columns that h and V keep among themselves, and both matrices in that basis."""

    basis: np.ndarray
    h: np.ndarray
    v: np.ndarray
    #: ±½, or NaN if the wire conserves no component of the spin.
    spin: float

    def channels(
        self, energy: float, translation: np.ndarray, direction: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The vectors, momenta and velocities of the modes that run in one `direction`, ±1.

        `translation` is in the sector's basis. It has the eigenvalue e^{ik} on each of them, and is
        0 on the closed channels.
        """
        if len(translation) == 1:
            factors = translation[abs(translation) > 0.5]
            velocities = -2 * (self.v[0, 0] * factors).imag
            return self.basis[:, : len(factors)], np.angle(factors), velocities
        _, _, factors, vectors, *_ = lapack.zgees(bool, translation)
        is_open = abs(factors) > 0.5
        k = _ZONE_END - (_ZONE_END - direction * np.angle(factors[is_open])) % (2 * np.pi)
        order = np.argsort(k)
        k, vectors = k[order], self.basis @ vectors[:, is_open][:, order]
        for same in np.split(np.arange(len(k)), np.flatnonzero(np.diff(k) > _SAME_MOMENTUM) + 1):
            if len(same) > 1:
                vectors[:, same] = smooth_basis(vectors[:, same])
        order = (np.arange(len(k)) + self._passages(energy, direction)) % max(len(k), 1)
        k = direction * k[order]
        velocities = [self._velocity(energy, x, direction) for x in k]
        return with_smooth_phases(vectors[:, order], direction), k, np.array(velocities)

    def _velocity(self, energy: float, k: float, direction: int) -> float:
        """dE/dk of the band through (k, energy). A band that runs the other way may cross it."""
        hamiltonian, velocity = bloch_matrices(self.h, self.v, k)
        window = {"vl": energy - self._resolution, "vu": energy + self._resolution}
        _, modes, count, *_ = lapack.zheevr(hamiltonian, range="V", **window)
        speeds = direction * modes[:, :count].conj().T @ velocity @ modes[:, :count]
        if not count:
            return np.nan
        speed = float(np.linalg.eigvalsh(speeds)[-1] if count > 1 else speeds[0, 0].real)
        return direction * speed if speed > _AT_REST * self._unit else 0.0

    @cached_property
    def _unit(self) -> float:
        return float(max(abs(self.h).max(), abs(self.v).max()))

    @property
    def _resolution(self) -> float:
        return _NEARLY_ZERO * self._unit

    @cached_property
    def _zone_crossings(self) -> dict[int, np.ndarray]:
        """The energies at which a mode of each direction passes the end of the zone."""
        ends = {x: bands_at(self.h, self.v, x * _ZONE_END) for x in (-1, 1)}
        return {x: levels[x * speeds > self._resolution] for x, (levels, speeds) in ends.items()}

    def _passages(self, energy: float, direction: int) -> int:
        """How often a mode has left the zone at one end, on the way up to this energy.

        It comes back at the other end, and must keep its place in the order.
        """
        return int(np.count_nonzero(self._zone_crossings[direction] < energy))


def conserved_spin(h: np.ndarray, v: np.ndarray, pauli: np.ndarray) -> np.ndarray:
    """The axis n for which n·σ commutes with h and V, or NaN. It is z if that will do.

    Its largest component is positive.
    """
    unit = max(abs(h).max(), abs(v).max()) or 1.0
    commutators = np.hstack([(pauli @ x - x @ pauli).reshape(3, -1) for x in (h / unit, v / unit)])
    least = np.linalg.eigh((commutators.conj() @ commutators.T).real)[1][:, :1]
    for axis in (np.array([0.0, 0, 1]), with_fixed_phases(least)[:, 0]):
        is_a_spin = np.allclose((abs(np.tensordot(axis, pauli, 1)) ** 2).sum(axis=1), 1)
        if is_a_spin and abs(axis @ commutators).max() < _UNCOUPLED:
            return axis + 0.0
    return np.full(3, np.nan)


def sectors(h: np.ndarray, v: np.ndarray, spin: np.ndarray) -> list[Sector]:
    """Spin up first, and then by ascending mean energy. `spin` is the conserved n·σ, or NaN.

    A generic Hermitian polynomial in h, V and the spin commutes with every symmetry. So each of its
    eigenvectors lies in one sector, which holds all that h and V link to it.
    """
    unit = max(abs(h).max(), abs(v).max()) or 1.0
    a, b = h / unit, v / unit
    generic = a / 2 + (0.37 + 0.23j) * b + (0.11 - 0.07j) * a @ b + 0.13 * b @ b.conj().T
    vectors = np.linalg.eigh(generic + generic.conj().T + 0.618 * np.nan_to_num(spin))[1]
    vectors = with_fixed_phases(vectors)
    h, v = (vectors.conj().T @ x @ vectors for x in (h, v))
    spins = np.round((vectors.conj() * (spin @ vectors)).real.sum(axis=0)) / 2
    count, labels = connected_components(abs(h) + abs(v) > _UNCOUPLED * unit, directed=False)
    parts = [
        Sector(vectors[:, own], h[np.ix_(own, own)], v[np.ix_(own, own)], spins[own][0])
        for own in (labels == label for label in range(count))
    ]

    def order(x: Sector) -> tuple[float, float]:
        return -np.nan_to_num(x.spin), round(x.h.diagonal().real.mean() / unit / _NEARLY_ZERO)

    return sorted(parts, key=order)
