"""Finding a basis in which a uniform chain falls apart into chains with one link from cell to cell.

The chain's equations are  D ψ_j − X ψ_{j+1} − Y ψ_{j−1} = source.  If X and Y have the rank 1, the
self-energy is one number, as in Kitaev's chain at Δ = ±t. Otherwise the cell is split into the
eigenspaces of a matrix that commutes with all three, such as a spin component.

At one given frequency the rows and the columns may have different bases. That finds the two scalar
recursions of a chiral chain at ω = 0, in which the equations of one Majorana hold only the other.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ..factors import factors_in
from ..field import fraction_of
from ..poles.radicals import in_radicals
from .exact_matrices import echelon, inverse, null_space, product

#: A larger cell is not searched.
_LARGEST_CELL = 8
#: A singular value below this share of the largest entry is rounding.
_VANISHING = 1e-10


class ChainSector(NamedTuple):
    """D, X and Y on the vectors `columns`. In the cell's own basis, a matrix M of this sector is
    `to_rows` · M · `to_columns`."""

    onsite: sp.Matrix
    forward: sp.Matrix
    backward: sp.Matrix
    columns: sp.Matrix
    to_rows: sp.Matrix
    to_columns: sp.Matrix


def _commuting(matrices: Sequence[sp.Matrix]) -> Iterator[sp.Matrix]:
    """A basis of the matrices that commute with all of these."""
    size = matrices[0].rows
    unit = sp.eye(size)
    equations = (sp.kronecker_product(m, unit) - sp.kronecker_product(unit, m.T) for m in matrices)
    basis = null_space(sp.Matrix.vstack(*equations))
    return (basis[:, k].reshape(size, size) for k in range(basis.cols))


def _eigenspaces(matrix: sp.Matrix) -> list[sp.Matrix] | None:
    """Their bases, if there are several, in square roots, and they span the whole space."""
    x, unit = (
        fraction_of((omega * sp.eye(matrix.rows) - matrix).det("berkowitz")),
        sp.eye(matrix.rows),
    )
    k, spaces = x.field.index[omega], []
    for factor, _ in factors_in(x.field, x.numerator):
        if factor.degrees()[k] > 0:
            if (values := in_radicals(x, factor, k)) is None:
                return None
            spaces += [null_space(matrix - value * unit) for value in values]
    return spaces if len(spaces) > 1 and sum(x.cols for x in spaces) == matrix.rows else None


def _may_split(matrices: Sequence[sp.Matrix]) -> bool:
    """A quick test at generic numbers: each link needs a commuting matrix of its own."""
    symbols = sorted(set().union(*(m.free_symbols for m in matrices)), key=str)
    evaluate = Evaluator({s: (1 + 0.3719 * k) ** -0.5 for k, s in enumerate(symbols, 1)})
    numbers = [np.array([[evaluate(x) for x in row] for row in m.tolist()]) for m in matrices]
    numbers, unit = [m / (abs(m).max() or 1) for m in numbers], np.eye(matrices[0].rows)
    equations = np.vstack([np.kron(m, unit) - np.kron(unit, m.T) for m in numbers])
    commuting = unit.size - np.linalg.matrix_rank(equations, _VANISHING)
    return bool(commuting >= np.linalg.matrix_rank(numbers[-1], _VANISHING))


def _split(matrices: Sequence[sp.Matrix]) -> list[sp.Matrix] | None:
    """The bases of invariant subspaces in which the last two matrices have at most the rank 1."""
    if not _may_split(matrices):
        return None
    if all(len(echelon(m)[1]) <= 1 for m in matrices[-2:]):
        return [sp.eye(matrices[0].rows)]
    candidates = sorted(_commuting(matrices), key=sp.count_ops)
    if (spaces := next(filter(None, map(_eigenspaces, candidates)), None)) is None:
        return None
    bases = []
    for space, dual in zip(spaces, _duals(spaces)):
        if (inner := _split([product(dual, m, space) for m in matrices])) is None:
            return None
        bases += [product(space, basis) for basis in inner]
    return bases


def _duals(spaces: Sequence[sp.Matrix]) -> Iterator[sp.Matrix]:
    """The rows of the inverse of the whole basis that belong to each space."""
    whole, first = inverse(sp.Matrix.hstack(*spaces)), 0
    assert whole is not None
    for space in spaces:
        yield whole[first : (first := first + space.cols), :]


def sectors(onsite: sp.Matrix, forward: sp.Matrix, backward: sp.Matrix) -> list[ChainSector] | None:
    """Those of D, X and Y, or None if some part keeps more than one link.

    D is ω − h, or that at one frequency.
    """
    if onsite.rows > _LARGEST_CELL:
        return None
    unit = reference = undo = sp.eye(onsite.rows)
    if not onsite.has(omega):
        # Any invertible combination turns the search for two bases into that for one.
        for reference in (onsite, forward + backward, onsite + forward + 2 * backward):
            if (undo := inverse(reference)) is not None:
                break
        else:
            return None
    matrices = [product(undo, m) for m in (onsite, forward, backward)]
    constant = [matrices[0] - omega * unit, *matrices[1:]] if onsite.has(omega) else matrices
    if (spaces := _split(constant)) is None:
        return None
    parts = []
    for space, dual in zip(spaces, _duals(spaces)):
        d, x, y = (product(dual, m, space) for m in matrices)
        parts.append(ChainSector(d, x, y, space, product(reference, space), dual))
    return parts
