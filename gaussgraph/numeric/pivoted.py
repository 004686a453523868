"""The second route, for points with a small pivot: an LU factorisation that exchanges rows."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .kernel import ROUNDING
from .program import Program

_LARGEST_DENSE = 120
_LARGEST_INVERSE = 400
#: Keeps a level that the result does not depend on from making the matrix singular.
_SHIFT = 1e-100


def _ports(entries: np.ndarray, count: int, size: int, table: np.ndarray) -> np.ndarray:
    vectors = np.zeros((len(table), size, count), complex)
    vectors[:, entries[1], entries[0]] = table[:, entries[2]]
    return vectors


def solve(
    program: Program, table: np.ndarray, z: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The results, flattened, and a bound on their error, which is infinite on failure."""
    n, (u, v, source) = program.size, program.links
    out = np.zeros((len(z), np.prod(program.shape)), complex)
    error = np.full(len(z), np.inf)
    if program.diagonal and n > _LARGEST_INVERSE:
        return out, error
    dense = n <= _LARGEST_DENSE or program.diagonal
    finite = np.flatnonzero(np.isfinite(table).all(axis=1))
    batch = max(1, 100_000 // n**2) if dense else 1
    for at in (finite[k : k + batch] for k in range(0, len(finite), batch)):
        shift = _SHIFT * scale[at]
        diagonal = (z[at] + 1j * shift)[:, None] * program.has_omega
        if program.diagonal:
            rows = columns = np.broadcast_to(np.eye(n, dtype=complex), (len(at), n, n))
        else:
            rows = _ports(program.rows, program.ports[0], n, table[at])
            columns = _ports(program.columns, program.ports[1], n, table[at])
        try:
            if dense:
                links = np.zeros((len(at), n, n), complex)
                links[:, u, v] = table[at][:, source]
                matrix = diagonal[:, :, None] * np.eye(n) - links
                x, y = np.linalg.solve(matrix.mT, rows), np.linalg.solve(matrix, columns)
                linked, reach = links @ y, abs(links) @ abs(y)
            else:
                sparse = scipy.sparse.csc_array((table[at[0], source], (u, v)), shape=(n, n))
                factors = scipy.sparse.linalg.splu(
                    (scipy.sparse.diags_array(diagonal[0]) - sparse).tocsc()
                )
                x, y = factors.solve(rows[0], "T")[None], factors.solve(columns[0])[None]
                linked, reach = (sparse @ y[0])[None], (abs(sparse) @ abs(y[0]))[None]
        except (np.linalg.LinAlgError, RuntimeError):
            continue
        # The residual, the rounding of the inputs and the shift each act on the result through x.
        own = diagonal[:, :, None] * y
        change = (
            abs(columns - own + linked)
            + ROUNDING * (reach + abs(own))
            + shift[:, None, None] * abs(y)
        )
        values, bounds = rows.mT @ y, abs(x).mT @ change
        from_shift = 2 * shift[:, None, None] * (abs(x).mT @ abs(y))
        values.real[abs(values.real) <= from_shift] = values.imag[
            abs(values.imag) <= from_shift
        ] = 0
        if program.diagonal:
            values, bounds = (np.diagonal(a, axis1=1, axis2=2) for a in (values, bounds))
        out[at] = values.reshape(len(at), -1)
        error[at] = bounds.reshape(len(at), -1).max(axis=1)
    return out, error
