"""The few eigenvectors of a large sparse Hermitian matrix M that lie nearest to an energy.

ARPACK finds the largest eigenvalues of (M − σ)⁻¹. One run can miss copies of a degenerate level,
so the levels in the window are counted independently, by Sylvester's law of inertia. While some
are missing, ARPACK runs again on the space orthogonal to those that are known.

ARPACK converges slowly where levels crowd far from σ, as at the edge of a band. For a long, thin
model, LAPACK's band solver then gives the levels, and inverse iteration their vectors.

M has been divided by its norm, and all tolerances here are in that unit.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

#: σ lies this far from the target, which may be a level itself, as 0 is for a Majorana. A smaller
#: distance would let that level's 1/(E − σ) drown the others in rounding errors.
_OFFSET = 1e-8 / np.pi
#: The relative accuracy that is asked of ARPACK.
_ARPACK_TOLERANCE = 1e-13
#: A vector counts as an eigenvector if |Mψ − Eψ| is below this.
_RESIDUAL = 1e-11
#: Levels that are closer than this to the edge of the window count as equally near.
_EDGE = 1e-10
#: After this many restarts, a larger Krylov space helps more than further restarts.
_RESTARTS = 50
#: Smaller Krylov spaces need too many restarts.
_SMALLEST_KRYLOV = 40
#: Once the Krylov spaces add up to this share of the rows, a dense solver is the faster way on.
_MOST_KRYLOV = 0.1
#: Inverse iteration takes place this far from a level, which is a little more than its error.
_BESIDE_A_LEVEL = 1e-13 / np.pi
#: Each of its steps gains a factor of 100 or more on the levels that `_RESIDUAL` tells apart.
_INVERSE_ITERATIONS = 4


def _shifted(matrix: scipy.sparse.sparray, energy: float) -> scipy.sparse.csc_array:
    return scipy.sparse.csc_array(matrix - energy * scipy.sparse.eye_array(matrix.shape[0]))


def _levels_below(matrix: scipy.sparse.sparray, energy: float) -> float:
    """The number of negative pivots in M − E = LDL†, or NaN if it has no such factorisation."""
    try:
        factors = splu(
            _shifted(matrix, energy),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return np.nan
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return int((factors.U.diagonal().real < 0).sum()) if symmetric else np.nan


def _further_vectors(
    solve: Callable[[np.ndarray], np.ndarray], known: np.ndarray, count: int, krylov: int
) -> np.ndarray:
    """ARPACK's next `count` eigenvectors, or as many of them as have converged."""
    size, adjoint = len(known), known.conj().T

    def deflated(x: np.ndarray) -> np.ndarray:
        y = solve(x - known @ (adjoint @ x))
        return y - known @ (adjoint @ y)

    inverse = LinearOperator((size, size), deflated if known.size else solve, dtype=known.dtype)
    start = np.random.default_rng(known.shape[1]).normal(size=size).astype(known.dtype)
    try:
        return eigsh(
            inverse, count, v0=start, ncv=krylov, maxiter=_RESTARTS, tol=_ARPACK_TOLERANCE
        )[1]
    except ArpackError as error:
        return getattr(error, "eigenvectors", known[:, :0])


def _eigenpairs_in(matrix: scipy.sparse.sparray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The orthonormal eigenvectors in the span of some columns, by the Rayleigh-Ritz method."""
    basis = scipy.linalg.qr(span, mode="economic", check_finite=False)[0] if span.size else span
    image = matrix @ basis
    energies, mixing = np.linalg.eigh(basis.conj().T @ image)
    vectors = basis @ mixing
    accurate = np.linalg.norm(image @ mixing - vectors * energies, axis=0) < _RESIDUAL
    return energies[accurate], vectors[:, accurate]


def _lower_band(matrix: scipy.sparse.sparray) -> scipy.sparse.coo_array:
    """The lower triangle of the reordered matrix, with a row for each of its diagonals."""
    order = reverse_cuthill_mckee(scipy.sparse.csr_array(matrix), symmetric_mode=True)
    lower = scipy.sparse.tril(matrix[order][:, order], format="coo")
    diagonals = lower.row - lower.col
    shape = (diagonals.max(initial=0) + 1, len(order))
    return scipy.sparse.coo_array((lower.data, (diagonals, lower.col)), shape)


def _by_inverse_iteration(matrix: scipy.sparse.sparray, levels: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the eigenvectors of these levels."""
    vectors = np.random.default_rng(0).normal(size=(matrix.shape[0], len(levels)))
    vectors = vectors.astype(matrix.dtype, order="F")
    for k, level in enumerate(levels):
        solve, known = splu(_shifted(matrix, level + _BESIDE_A_LEVEL)).solve, vectors[:, :k]
        for _ in range(_INVERSE_ITERATIONS):
            x = solve(vectors[:, k])
            x -= known @ (known.conj().T @ x)
            vectors[:, k] = x / np.linalg.norm(x)
    return vectors


def _from_the_band(
    matrix: scipy.sparse.sparray, band: np.ndarray, count: int, near: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The `count` nearest eigenpairs, or None if some vector is not accurate."""
    levels = scipy.linalg.eigvals_banded(band, lower=True, check_finite=False)
    # Some more, so that the caller can share a tie between both sides.
    nearest = np.sort(levels[np.argsort(abs(levels - near))[: 2 * count]])
    try:
        energies, vectors = _eigenpairs_in(matrix, _by_inverse_iteration(matrix, nearest))
    except RuntimeError:  # A shift is exactly a level.
        return None
    is_complete = len(energies) == len(nearest) and abs(energies - nearest).max() < _RESIDUAL
    return (energies, vectors) if is_complete else None


def nearest_eigenpairs(
    matrix: scipy.sparse.sparray, count: int, near: float
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, among them the `count` nearest to `near`, and their eigenvectors."""
    size = matrix.shape[0]
    # A target beyond Gershgorin's bounds has the same levels as one on them, and converges slowly.
    centres = matrix.diagonal().real
    radii = abs(matrix).sum(axis=1) - abs(centres)
    near = float(np.clip(near, (centres - radii).min(), (centres + radii).max()))
    try:
        solve = splu(_shifted(matrix, near + _OFFSET)).solve
    except RuntimeError:  # σ is exactly a level.
        solve = splu(_shifted(matrix, near - _OFFSET / 2)).solve
    energies, vectors = np.zeros(0), np.zeros((size, 0), matrix.dtype)
    krylov, spent = max(3 * count, _SMALLEST_KRYLOV), 0
    while spent < _MOST_KRYLOV * size:
        spent += krylov
        further, known = _further_vectors(solve, vectors, count, krylov), len(energies)
        energies, vectors = _eigenpairs_in(matrix, np.hstack([vectors, further]))
        converged = len(energies) == known + count
        if len(energies) >= count:
            distances = np.sort(abs(energies - near))
            radius = distances[count - 1] - _EDGE
            # A whole run that found nothing in the window shows that nothing is left there.
            if radius <= 0 or (known and converged and _all_beyond(matrix, further, near, radius)):
                return energies, vectors
            inside = _levels_below(matrix, near + radius) - _levels_below(matrix, near - radius)
            if inside == np.count_nonzero(distances < radius):
                return energies, vectors
        if not converged:
            band = _lower_band(matrix)
            # Per row, LAPACK's work is about the size of the band, and ARPACK's next run this.
            is_cheaper = np.prod(band.shape) < _RESTARTS * (2 * krylov) ** 2
            if is_cheaper and (pairs := _from_the_band(matrix, band.toarray(), count, near)):
                return pairs
            krylov *= 2
    return np.linalg.eigh(matrix.toarray())


def _all_beyond(
    matrix: scipy.sparse.sparray, vectors: np.ndarray, near: float, radius: float
) -> bool:
    """Whether these eigenvectors lie farther from σ than any level in the window can."""
    energies = (vectors.conj() * (matrix @ vectors)).sum(axis=0).real
    return bool(abs(energies - near).min() > radius + 2 * _OFFSET)
