"""Eigenvectors of a Bogoliubov-de Gennes matrix near zero energy, as true quasiparticles.

The levels ±E belong to a fermion and its conjugate, (u, v) and (v*, u*). Where E is as small as the
rounding errors, an eigensolver returns arbitrary mixtures of the two, which are no fermions. In the
basis of Majoranas conjugation is plain complex conjugation, so there the pairs can be rebuilt.

The matrix has been divided by its norm, and the tolerances are in that unit.
"""

from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse

from .parity import to_majoranas

#: What rounding makes of a level at zero.
ZERO = 1e-14
#: Above this energy, an eigensolver mixes the levels ±E by less than 10⁻⁹.
NEAR_ZERO = 2.0**-20
#: A direction counts as part of a subspace if its singular value is above this.
_INDEPENDENT = 1e-3


@lru_cache(maxsize=4)
def _unitary(size: int, fermion_count: int) -> tuple[scipy.sparse.sparray, scipy.sparse.sparray]:
    """The change from (c, c†, γ) to Majoranas, and its inverse."""
    lengths = np.where(np.arange(size) < 2 * fermion_count, np.sqrt(0.5), 1)
    change = scipy.sparse.diags_array(lengths) @ to_majoranas(size, fermion_count)
    return change, change.conj().T


def _as_fermions(majoranas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact zero modes, localised and joined two by two; and the one that may be left over."""
    position = np.arange(len(majoranas))[:, None]
    local = majoranas @ np.linalg.eigh(majoranas.T @ (position * majoranas))[1]
    paired = local.shape[1] // 2 * 2
    return (local[:, :paired:2] + 1j * local[:, 1:paired:2]) / np.sqrt(2), local[:, paired:]


def with_conjugate_pairs(
    matrix: np.ndarray | scipy.sparse.sparray,
    fermion_count: int,
    energies: np.ndarray,
    vectors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The ascending eigenpairs, with those near zero rebuilt. Missing partners are added."""
    first, last = np.searchsorted(energies, [-NEAR_ZERO, NEAR_ZERO])
    if first == last:
        return energies, vectors
    change, back = _unitary(len(vectors), fermion_count)
    mixed = change @ vectors[:, first:last]
    real, weights, _ = np.linalg.svd(np.hstack([mixed.real, mixed.imag]), full_matrices=False)
    real = real[:, weights > _INDEPENDENT]
    coupling = (real.T @ (change @ (matrix @ (back @ real)))).imag
    levels, mixing = np.linalg.eigh(0.5j * (coupling - coupling.T))
    levels, mixing = levels[levels > ZERO], mixing[:, levels > ZERO]
    uncoupled = scipy.linalg.qr(np.hstack([mixing.real, mixing.imag]))[0] if levels.size else None
    zero = real if uncoupled is None else real @ uncoupled[:, 2 * len(levels) :]
    fermions, unpaired = _as_fermions(zero)
    upper = np.hstack([fermions, real @ mixing])
    rebuilt = back @ np.hstack([upper[:, ::-1].conj(), unpaired, upper])
    levels = np.concatenate([-levels[::-1], np.zeros(zero.shape[1]), levels])
    return (
        np.concatenate([energies[:first], levels, energies[last:]]),
        np.hstack([vectors[:, :first], rebuilt, vectors[:, last:]]),
    )


def with_both_signs(
    fermion_count: int, energies: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ascending eigenpairs, with those of the rarer sign replaced by the others' conjugates.

    Where many levels are equally far from zero, an eigensolver may return those of one sign only.
    """
    below, above = energies < -NEAR_ZERO, energies >= NEAR_ZERO
    more, fewer = (below, above) if below.sum() > above.sum() else (above, below)
    change, back = _unitary(len(vectors), fermion_count)
    energies = np.append(energies[~fewer], -energies[more])
    vectors = np.hstack([vectors[:, ~fewer], back @ (change @ vectors[:, more]).conj()])
    order = np.argsort(energies, kind="stable")
    return energies[order], vectors[:, order]
