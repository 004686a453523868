"""The bands of an infinite wire: the eigenvalues of H(k) = h + V e^{ik} + V† e^{−ik}."""

import numpy as np

#: Each band is searched for extrema between these momenta, none of which is 0 or π.
_MOMENTA = np.linspace(-np.pi, np.pi, 65) + 0.0137
#: Each step halves the error in the momentum of an extremum, whose square is that in its energy.
_BISECTIONS = 28


def bloch_matrices(
    h: np.ndarray, v: np.ndarray, k: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """H(k) and the velocity dH/dk, on the two last axes."""
    ahead = v * np.exp(1j * k)[..., None, None]
    return h + ahead + ahead.conj().mT, 1j * (ahead - ahead.conj().mT)


def bands_at(h: np.ndarray, v: np.ndarray, k: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The energies in ascending order and their velocities, on the last axis."""
    hamiltonian, velocity = bloch_matrices(h, v, k)
    energies, vectors = np.linalg.eigh(hamiltonian)
    return energies, (vectors.conj() * (velocity @ vectors)).real.sum(axis=-2)


def band_edges(h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The energies at which a band has an extremum, or crosses another.

    Two extrema of one band can be missed if their momenta are closer than 0.1.
    """
    rises = bands_at(h, v, _MOMENTA)[1] > 0
    place, band = np.nonzero(rises[:-1] != rises[1:])
    k, step, before = _MOMENTA[place], _MOMENTA[1] - _MOMENTA[0], rises[place, band]
    for _ in range(_BISECTIONS):
        step /= 2
        energies, velocities = (x[np.arange(len(k)), band] for x in bands_at(h, v, k + step))
        k = k + step * ((velocities > 0) == before)
    return np.asarray(energies)
