"""The lowest eigenstates of large sparse sectors, by ARPACK's restarted Lanczos method.

One start vector reaches only one state of a degenerate level. So the states are found one at a
time, each from a new random vector, with those before it moved to the top of the spectrum.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..problem.fock import Sparse

#: The residual |Hv − Ev| at which a state has converged, relative to the norm of H.
_RESIDUAL = 1e-14


def _next_state(
    matrix: Sparse, bound: float, known: np.ndarray, random: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The lowest eigenstate that is orthogonal to the columns of `known`."""
    adjoint = known.conj().T

    def times(v: np.ndarray) -> np.ndarray:
        # ARPACK's tolerance is relative to the eigenvalue, so the spectrum is moved to [−3, −1].
        return np.asarray(matrix @ v / bound - 2 * v + known @ (3 * (adjoint @ v)))

    operator = LinearOperator(matrix.shape, times, dtype=matrix.dtype)
    start = random.standard_normal(matrix.shape[0]).astype(matrix.dtype)
    vector = eigsh(operator, 1, which="SA", v0=start, tol=_RESIDUAL)[1][:, 0]
    return float((vector.conj() * (matrix @ vector)).sum().real), vector


def lowest_states(
    matrices: Sequence[Sparse], bound: float, others: np.ndarray, count: int
) -> list[tuple[list[float], np.ndarray]]:
    """Each sector's energies and vectors, as far as needed for the `count` lowest of all.

    `others` are the levels of the remaining sectors, and no eigenvalue exceeds ±`bound`.
    """
    random = np.random.default_rng(0)
    energies: list[list[float]] = [[] for _ in matrices]
    vectors = [np.empty((matrix.shape[0], 0), matrix.dtype) for matrix in matrices]
    while True:
        # No missing state lies below the least of the sectors' highest known levels.
        highest = [max(levels, default=-np.inf) for levels in energies]
        sector = int(np.argmin(highest))
        if (np.concatenate([others, *energies]) <= highest[sector]).sum() >= count:
            return list(zip(energies, vectors))
        energy, vector = _next_state(matrices[sector], bound or 1, vectors[sector], random)
        energies[sector].append(energy)
        vectors[sector] = np.column_stack([vectors[sector], vector])
