"""Hamiltonians given as matrices."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import sympy as sp

from ..algebra.hermiticity import coefficients_agree
from ..algebra.operators import as_expression
from ..algebra.polynomial import Op, Polynomial
from ..aliases import MatrixLike
from ..errors import ModelError


def as_sympy_number(x: complex) -> sp.Expr:
    """What `sympify` gives, without its questions to sympy's assumptions, which are slow."""
    if not x.imag or not np.isfinite(x):
        return sp.Float(x.real) if np.isfinite(x) else sp.sympify(x)
    imaginary = sp.Mul(sp.Float(x.imag), sp.I, evaluate=False)
    return sp.Add._from_args((sp.Float(x.real), imaginary), True) if x.real else imaginary  # noqa: SLF001


def matrix_entries(matrix: MatrixLike, name: str) -> tuple[int, dict[tuple[int, int], sp.Expr]]:
    """The size and the non-zero entries of a square sympy, numpy, sparse or nested-list matrix."""
    if isinstance(matrix, sp.MatrixBase):
        shape, entries = matrix.shape, matrix.todok()
    elif scipy.sparse.issparse(matrix):
        sparse = scipy.sparse.csr_array(matrix)
        shape, entries = sparse.shape, dict(sparse.todok().items())
    else:
        dense = matrix if isinstance(matrix, np.ndarray) else np.array(matrix, object)
        dense = np.atleast_2d(np.asarray(dense))
        shape, entries = dense.shape, {at: dense[at] for at in zip(*np.nonzero(dense != 0))}
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ModelError(f"{name} must be a square matrix, but its shape is {shape}.")
    converted, known = {}, dict[complex, sp.Expr]()
    for (i, j), x in entries.items():
        value = x.item() if isinstance(x, np.generic) else x
        if type(value) not in (float, complex):
            converted[int(i), int(j)] = as_expression(value, f"{name}[{i}, {j}]")
        else:
            converted[int(i), int(j)] = known.get(value) or known.setdefault(
                value, as_sympy_number(value)
            )
    return shape[0], converted


def pairing_terms(delta: dict[tuple[int, int], sp.Expr], modes: Sequence[Op]) -> Polynomial:
    """Σ_{i<j} Δ_ij c_i† c_j† + h.c. for an antisymmetric Δ."""
    for (i, j), value in delta.items():
        if i == j and not coefficients_agree(value, -value):
            raise ModelError(
                f"The pairing matrix must be antisymmetric, but Δ[{i}, {i}] = {value}. A mode "
                "cannot pair with itself: for s-wave pairing, give each spin a row of its own."
            )
        if not coefficients_agree(value, -delta.get((j, i), sp.S.Zero)):
            raise ModelError(
                f"The pairing matrix must be antisymmetric, but Δ[{i}, {j}] = {value} and "
                f"Δ[{j}, {i}] = {delta.get((j, i), 0)}. For one triangle, pass Δ − Δ.T."
            )
    pairs = Polynomial.collect(
        ((modes[i].dagger, modes[j].dagger), value) for (i, j), value in delta.items() if i < j
    )
    return pairs + pairs.dagger()
