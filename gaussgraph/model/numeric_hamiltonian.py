"""A quadratic Hamiltonian of plain numbers. It stays a matrix until a formula needs its terms."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse
import sympy as sp

from ..algebra.polynomial import Monomial, Op, Polynomial
from ..aliases import MatrixLike, Option
from ..holding import PicklesWithoutCaches
from ..text.matrices import matrix_entries, pairing_terms

#: Entries that differ by less than this share of themselves are equal.
_EQUAL = 1e-12
#: A few roundings of the largest entry, as a rotation of the matrix leaves in those that vanish.
_NOISE = 2e-15


def matrix_size(matrix: MatrixLike, name: str) -> int:
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    return int(shape[0] if shape == shape[:1] * 2 != () else matrix_entries(matrix, name)[0])


def polynomial_of(h: MatrixLike, delta: MatrixLike | None, ops: Sequence[Op]) -> Polynomial:
    """Σ_ij h_ij c_i† c_j + Σ_{i<j} (Δ_ij c_i† c_j† + h.c.), term by term."""
    hopping = matrix_entries(h, "h")[1]
    pairing = {} if delta is None else matrix_entries(delta, "delta")[1]
    normal = Polynomial.collect(((ops[i].dagger, ops[j]), x) for (i, j), x in hopping.items())
    return normal + pairing_terms(pairing, ops) if pairing else normal


class NumericHamiltonian(PicklesWithoutCaches, Polynomial):
    """The polynomial of a Hermitian `h` and an antisymmetric `delta` over the fermions `ops`."""

    h: scipy.sparse.csr_array
    delta: scipy.sparse.csr_array
    ops: Sequence[Op]

    def __init__(
        self, h: scipy.sparse.csr_array, delta: scipy.sparse.csr_array, ops: Sequence[Op]
    ) -> None:
        vars(self).update(h=h, delta=delta, ops=ops)

    @cached_property
    def terms(self) -> dict[Monomial, sp.Expr]:
        return polynomial_of(self.h, self.delta, self.ops).terms

    def __eq__(self, other: object) -> bool:
        if isinstance(other, NumericHamiltonian) and self.ops == other.ops:
            return not ((self.h != other.h).nnz or (self.delta != other.delta).nnz)
        return isinstance(other, Polynomial) and self.terms == other.terms

    def touching(self, modes: Collection[Op]) -> Polynomial:
        is_given = np.array([op in modes for op in self.ops])

        def part(matrix: scipy.sparse.coo_array) -> scipy.sparse.coo_array:
            kept = is_given[matrix.row] | is_given[matrix.col]
            places = matrix.row[kept], matrix.col[kept]
            return scipy.sparse.coo_array((matrix.data[kept], places), matrix.shape)

        return polynomial_of(part(self.h.tocoo()), part(self.delta.tocoo()), self.ops)

    def modes(self) -> set[Op]:
        used = np.flatnonzero(np.diff(self.h.indptr) + np.diff(self.delta.indptr))
        return {self.ops[k] for k in used.tolist()}

    def symbols(self) -> set[sp.Symbol]:
        return set()

    def nambu(self) -> scipy.sparse.coo_array:
        """M of [Ψ, H] = MΨ, where Ψ is the `ops` and then their holes."""
        rows = [[self.h, self.delta], [-self.delta.conj(), -self.h.conj()]]
        return scipy.sparse.block_array(rows, format="coo", dtype=complex)


def _plain(matrix: Option) -> scipy.sparse.csr_array | None:
    """A copy of a square numpy or scipy matrix of finite numbers. Integers stay exact."""
    if not (isinstance(matrix, np.ndarray) or scipy.sparse.issparse(matrix)):
        return None
    kind = {"i": int, "u": int, "f": float, "c": complex}.get(matrix.dtype.kind)
    shape = matrix.shape
    if not kind or not np.can_cast(matrix.dtype, kind) or shape != shape[:1] * 2 or not shape:
        return None
    copy = scipy.sparse.csr_array(matrix.astype(kind), copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy if shape[0] and np.isfinite(copy.data).all() else None


def _evened_out(
    matrix: scipy.sparse.csr_array, mirrored: scipy.sparse.csr_array, noise: float
) -> scipy.sparse.csr_array | None:
    """The mean of two matrices that differ by rounding at most."""
    difference = abs(matrix - mirrored)
    if not difference.count_nonzero():
        return matrix
    if matrix.dtype.kind == "i" or (difference - _EQUAL * abs(matrix)).max() > noise:
        return None
    return scipy.sparse.csr_array((matrix + mirrored) / 2)


def plain_matrices(
    h: MatrixLike, delta: MatrixLike | None
) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array] | None:
    """h and Δ for a `NumericHamiltonian`. None for symbols, and for faults that need a message."""
    if (hopping := _plain(h)) is None:
        return None
    pairing = scipy.sparse.csr_array(hopping.shape) if delta is None else _plain(delta)
    if pairing is None or pairing.shape != hopping.shape:
        return None
    noise = _NOISE * max(abs(x.data).max(initial=0) for x in (hopping, pairing))
    hopping = _evened_out(hopping, hopping.conj().T, noise)
    pairing = _evened_out(pairing, -pairing.T, noise)
    return None if hopping is None or pairing is None else (hopping, pairing)
