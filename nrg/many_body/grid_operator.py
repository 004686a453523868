"""An operator in Fock space whose coefficients vary over a grid of parameters.

    O(point) = Σ_k c_k(point) M_k

The sparse matrices M_k are built once. Only the real numbers c_k differ from point to point.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import TypeAlias

import numpy as np
import sympy as sp

from gaussgraph import ModelError, ParameterError
from gaussgraph.companion import (
    Evaluator,
    Monomial,
    OperatorLike,
    Params,
    Polynomial,
    System,
    common_shape,
    counted,
    listing,
)

from ..problem.fock import Fock, Sparse

#: Each term's coefficient: one number for the whole grid, or one for each point.
GridTerms: TypeAlias = dict[Monomial, np.ndarray]
#: The arrays of one batch of points have about this many entries, so that they stay in the cache.
_BATCH_ENTRIES = 200_000
#: So many terms are added one by one.
_TERMS_AT_ONCE = 8


def batch_length(entries: int) -> int:
    """The number of points in a batch, if each takes that many entries of an array."""
    return max(1, _BATCH_ENTRIES // entries)


def batches(points: int, entries: int) -> Iterator[slice]:
    """Slices of the points, each of that `batch_length`."""
    length = batch_length(entries)
    starts = range(0, points, length)
    return (slice(start, start + length) for start in counted(starts, len(starts)))


@dataclass(frozen=True, eq=False)
class ParameterGrid:
    """The values of a model's parameters. Its points are numbered as in a flattened array."""

    system: System
    values: Mapping[sp.Symbol, np.ndarray]

    @staticmethod
    def of(system: System, params: Params, needed: set[sp.Symbol]) -> "ParameterGrid":
        values = system.values(params, needed)
        return ParameterGrid(system, {symbol: np.array(x) for symbol, x in values.items()})

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return common_shape(self.values.values())

    @property
    def size(self) -> int:
        return prod(self.shape)

    def flat(self, value: np.ndarray) -> np.ndarray:
        """One entry for each point."""
        return np.broadcast_to(value, self.shape).ravel()

    def terms(self, polynomial: Polynomial) -> GridTerms:
        """The polynomial's terms, without those that vanish at every point."""
        params = {symbol.name: x for symbol, x in self.values.items()}
        evaluate = Evaluator(self.system.values(params, polynomial.symbols()))
        with np.errstate(all="ignore"):
            terms = {m: np.asarray(evaluate(c)) for m, c in polynomial.terms.items()}
        if not all(np.isfinite(c).all() for c in terms.values()):
            raise ParameterError(
                "A coefficient is not finite at these parameters. Look for a division by zero."
            )
        return {m: self.flat(c) if c.ndim else c for m, c in terms.items() if c.any()}

    def device_operator(self, operator: OperatorLike) -> Polynomial:
        """The user's operator, which must not act on a lead."""
        polynomial = self.system.operator(operator)
        if in_leads := {op.name for op in polynomial.modes()} & self.system.lead_of.keys():
            raise ModelError(
                f"These are states of the device alone, and {listing(sorted(in_leads))} belongs to "
                "a lead. Use operators of the device."
            )
        return polynomial


def _matrix(fock: Fock, terms: list[tuple[Monomial, complex]]) -> Sparse:
    """Summed in halves, since adding each term to the whole would copy that again and again."""
    if len(terms) <= _TERMS_AT_ONCE:
        return fock.matrix(dict(terms))
    return _matrix(fock, terms[: len(terms) // 2]) + _matrix(fock, terms[len(terms) // 2 :])


@dataclass(frozen=True, eq=False)
class GridOperator:
    """Σ_k coefficients[point, k] matrices[k]. The first matrix has all the constant terms."""

    matrices: list[Sparse]
    coefficients: np.ndarray

    @staticmethod
    def of(fock: Fock, terms: GridTerms, points: int) -> "GridOperator":
        """Terms share a matrix if their real or imaginary parts agree up to the sign.

        So a term and its conjugate do, and the matrices of a real Hamiltonian are real.
        """
        constant = {m: complex(c) for m, c in terms.items() if not c.ndim}
        shared: dict[bytes, dict[Monomial, complex]] = {}
        for monomial, coefficient in terms.items():
            for part, unit in ((coefficient.real, 1), (coefficient.imag, 1j)):
                if part.ndim and part.any():
                    sign = np.sign(part[np.flatnonzero(part)[0]])
                    factors = shared.setdefault((sign * part + 0.0).tobytes(), {})
                    factors[monomial] = factors.get(monomial, 0) + sign * unit
        return GridOperator(
            [_matrix(fock, list(factors.items())) for factors in (constant, *shared.values())],
            np.column_stack([np.ones(points), *map(np.frombuffer, shared)]),
        )

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(matrix.dtype for matrix in self.matrices))

    @cached_property
    def bounds(self) -> np.ndarray:
        """At each point, the largest sum of moduli in a row. No eigenvalue exceeds it."""
        rows = [abs(matrix).sum(axis=1).max() for matrix in self.matrices]
        return np.asarray(abs(self.coefficients) @ rows)

    def changes(self, fock: Fock) -> np.ndarray:
        """The changes of the occupations that it makes anywhere on the grid, one in each row."""
        return np.vstack([fock.changes(matrix) for matrix in self.matrices])

    def times(self, vectors: np.ndarray, points: slice | np.ndarray) -> np.ndarray:
        """O·vectors at these points, with the axes (point, Fock state, column)."""
        columns = vectors.swapaxes(0, 1)
        flat = columns.reshape(len(columns), -1)
        total = sum(
            (matrix @ flat).reshape(columns.shape) * c[:, None]
            for matrix, c in zip(self.matrices, self.coefficients[points].T)
        )
        return np.swapaxes(total, 0, 1)
