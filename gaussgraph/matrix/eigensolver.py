"""The levels and eigenvectors of a one-particle matrix over a grid of parameters.

LAPACK takes small matrices and whole spectra, and ARPACK a few levels of a large matrix.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from ..console import counted
from ..errors import ParameterError
from .operator_matrix import OperatorMatrix
from .parity import ground_state_parity
from .shift_invert import nearest_eigenpairs
from .zero_modes import ZERO, with_both_signs, with_conjugate_pairs

#: Up to this many rows, LAPACK finds all levels as fast as ARPACK finds a few.
_LARGEST_SMALL = 400
#: It is also faster for more than this share of the levels.
_FEW = 0.1
#: A larger dense matrix takes over 6 GB, and hours.
_LARGEST_DENSE = 20_000
#: Dense matrices go to LAPACK in batches of about this many entries.
_ENTRIES_AT_ONCE = 200_000
#: In units of the norm: levels whose distances from the target differ by less are equally near.
_TIE = 1e-12


def _window(energies: np.ndarray, count: int, near: float | np.ndarray) -> np.ndarray:
    """The places of the `count` nearest among ascending levels. A tie is shared by both sides."""
    excess = 2 * near - energies[..., :-count] - energies[..., count:]
    first = ((excess > _TIE).sum(axis=-1) + (excess > -_TIE).sum(axis=-1) + 1) // 2
    return first[..., None] + np.arange(count)


def _all_levels(matrix: OperatorMatrix, entries: np.ndarray) -> np.ndarray:
    matrices, n = matrix.dense(entries), matrix.fermion_count
    if matrix.size == 2 * n and np.isrealobj(entries):
        # For real h and Δ, the levels are ± the singular values of h + Δ, which is half as large.
        levels = np.linalg.svdvals(matrices[:, :n, :n] + matrices[:, :n, n:])
        return np.hstack([-levels, levels[:, ::-1]])
    levels = np.linalg.eigvalsh(matrices)
    return (levels - levels[:, ::-1]) / 2 if matrix.is_nambu else levels


class Eigensystem:
    """The `count` levels nearest to `near`, for the `entries` of a matrix at each point.

    LAPACK's vectors cost three times as much as its levels, so they wait until they are asked for.
    """

    def __init__(self, matrix: OperatorMatrix, entries: np.ndarray, count: int, near: float):
        self._matrix, self._count, self._shape = matrix, count, entries.shape[:-1]
        norms = matrix.norm(entries).reshape(-1, 1)
        # A power of two, by which division is exact.
        units = np.ldexp(1.0, np.frexp(norms)[1])
        self._entries = entries.reshape(len(units), entries.shape[-1]) / units
        self._targets = np.clip(near, -units, units) / units
        if matrix.size > _LARGEST_SMALL and count <= _FEW * matrix.size:
            levels, self.vectors = self._sparse_eigenpairs()
        else:
            levels = self._dense_levels()
            self._places = _window(levels, count, self._targets)
            levels = np.take_along_axis(levels, self._places, axis=-1)
        levels[abs(levels) < ZERO] = 0
        self.energies = (levels * units).reshape(*self._shape, count)

    def _batches(self) -> list[slice]:
        length = max(_ENTRIES_AT_ONCE // self._matrix.size**2, 1)
        return [slice(k, k + length) for k in range(0, len(self._entries), length)]

    def _dense_levels(self) -> np.ndarray:
        if (size := self._matrix.size) > _LARGEST_DENSE:
            raise ParameterError(
                f"The matrix has {size} rows, too many to diagonalise whole. Ask for the levels "
                "near one energy, as with count=20."
            )
        levels, batches = np.empty((len(self._entries), size)), self._batches()
        for batch in counted(batches, len(batches)):
            levels[batch] = _all_levels(self._matrix, self._entries[batch])
        return levels

    def _empty_vectors(self) -> np.ndarray:
        return np.empty((len(self._entries), self._matrix.size, self._count), complex)

    def _sparse_eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        levels, vectors = np.empty((len(self._entries), self._count)), self._empty_vectors()
        for k, entries in counted(enumerate(self._entries), len(levels)):
            matrix, near = self._matrix.sparse(entries), self._targets[k, 0]
            energies, columns = nearest_eigenpairs(matrix, self._count, near)
            if self._matrix.is_nambu:
                energies, columns = with_conjugate_pairs(
                    matrix, self._matrix.fermion_count, energies, columns
                )
            places = _window(energies, self._count, near)
            is_lopsided = abs(np.sign(energies[places]).sum()) > 1
            if self._matrix.is_nambu and near == 0 and is_lopsided:
                energies, columns = with_both_signs(
                    self._matrix.fermion_count, energies[places], columns[:, places]
                )
                places = _window(energies, self._count, near)
            levels[k], vectors[k] = energies[places], columns[:, places]
        return levels, vectors.reshape(*self._shape, *vectors.shape[1:])

    @cached_property
    def vectors(self) -> np.ndarray:
        """Orthonormal columns, with the last axes (row, state)."""
        vectors, batches = self._empty_vectors(), self._batches()
        fermions = self._matrix.fermion_count
        for batch in counted(batches, len(batches)):
            matrices = self._matrix.dense(self._entries[batch])
            solved = zip(matrices, *np.linalg.eigh(matrices), self._places[batch], vectors[batch])
            for matrix, energies, columns, places, out in solved:
                if self._matrix.is_nambu:
                    columns = with_conjugate_pairs(matrix, fermions, energies, columns)[1]
                out[:] = columns[:, places[0] : places[-1] + 1]
        return vectors.reshape(*self._shape, *vectors.shape[1:])

    def parities(self) -> np.ndarray:
        """That of the ground state at each point, and 0 where both parities are ground states."""
        parities = []
        for entries in counted(self._entries, len(self._entries)):
            h = self._matrix.sparse(entries)
            doubled = h if self._matrix.is_nambu else scipy.sparse.block_diag([h, -h.T])
            parities.append(ground_state_parity(doubled, self._matrix.fermion_count))
        return np.array(parities, int).reshape(self._shape)
