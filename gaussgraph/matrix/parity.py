"""The fermion parity of a ground state, as the sign of a Pfaffian.

With c = (a + ib)/√2, a quadratic Hamiltonian is H = (i/2) Σ A_jk γ_j γ_k in the Majoranas
γ = (a₁, b₁, a₂, b₂, …). A is real and antisymmetric, and the ground state's parity is sign Pf A
(A. Yu. Kitaev, arXiv:cond-mat/0010440).
"""

from functools import lru_cache

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..aliases import MatrixLike

#: Rows enter the elimination at least this many at a time, since slicing a sparse matrix is slow.
_ROWS_AT_ONCE = 64


@lru_cache(maxsize=4)
def to_majoranas(size: int, fermion_count: int) -> scipy.sparse.csr_array:
    """The matrix from (c, c†, γ) to (c₁ + c₁†, −i(c₁ − c₁†), …, γ).

    It lacks the factors 1/√2 that would make it unitary, so that its products are exact.
    """
    n, rest = np.arange(fermion_count), np.arange(2 * fermion_count, size)
    rows = np.concatenate([2 * n, 2 * n, 2 * n + 1, 2 * n + 1, rest])
    columns = np.concatenate([n, n + fermion_count, n, n + fermion_count, rest])
    entries = np.repeat([1, 1, -1j, 1j, 1], [fermion_count] * 4 + [len(rest)])
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(size, size))


def ground_state_parity(matrix: MatrixLike, fermion_count: int) -> int:
    """±1 for a matrix in the basis (c, c†, γ), and 0 if there are ground states of both parities.

    The first two γ count as the fermion (γ₁ + iγ₂)/√2, and so on.
    """
    bogoliubov = scipy.sparse.csr_array(matrix)
    change = to_majoranas(bogoliubov.shape[0], fermion_count)
    return pfaffian_sign((change @ bogoliubov @ change.conj().T).imag)


def _permutation_sign(order: list[int]) -> int:
    sign = 1
    for k in range(len(order)):
        while (target := order[k]) != k:
            order[k], order[target], sign = order[target], target, -sign
    return sign


def pfaffian_sign(antisymmetric: MatrixLike) -> int:
    """The sign of the Pfaffian of a real matrix, by the pivoted elimination of Parlett and Reid.

    See M. Wimmer, arXiv:1102.3440. The matrix is ordered into a band, of which only the `front`
    that the elimination has reached is held as a dense array. So the cost for a wire is linear in
    its length. Zeros stay exact, which keeps the sign of an exponentially small splitting.
    """
    matrix = scipy.sparse.csr_array(antisymmetric, dtype=float, copy=True)
    matrix.eliminate_zeros()
    size = matrix.shape[0]
    if size % 2 or not matrix.nnz:
        return int(size == 0)
    order = reverse_cuthill_mckee(matrix)
    matrix, sign = matrix[order][:, order], _permutation_sign(order.tolist())
    matrix.data /= abs(matrix.data).max()
    band = int(abs(np.subtract(*matrix.nonzero())).max())

    def with_whole_row(front: np.ndarray, start: int, row: int) -> np.ndarray:
        """The front from `start` on, extended to all the entries of its `row`."""
        if len(front) > row + band or start + len(front) == size:
            return front
        end = start + row + band + _ROWS_AT_ONCE
        wider = matrix[start:end, start:end].toarray()
        wider[: len(front), : len(front)] = front
        return wider

    front = np.zeros((0, 0))
    for start in range(0, size, 2):
        front = with_whole_row(front, start, 1)
        partner = int(abs(front[0, 1:]).argmax()) + 1
        front = with_whole_row(front, start, partner)
        if partner != 1:
            front[[1, partner]] = front[[partner, 1]]
            front[:, [1, partner]] = front[:, [partner, 1]]
            sign = -sign
        if (pivot := front[0, 1]) == 0:
            return 0
        sign *= 1 if pivot > 0 else -1
        update = np.outer(front[1, 2:], front[0, 2:] / pivot)
        front = front[2:, 2:] + (update - update.T)
    return sign
