"""The second route, for points with a small pivot: an LU factorisation that exchanges rows."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..kernel import ROUNDING
from ..program import Program

Array = np.ndarray
#: The solutions x and y from the left and the right, links·y, and |links|·|y|.
Solved = tuple[Array, Array, Array, Array]

_LARGEST_DENSE = 100
_LARGEST_INVERSE = 400
_ENTRIES_AT_ONCE = 100_000
#: Keeps a level that the result does not depend on from making the matrix singular.
_SHIFT = 1e-100


def _ports(entries: np.ndarray, count: int, size: int, table: np.ndarray) -> np.ndarray:
    vectors = np.zeros((len(table), size, count), complex)
    vectors[:, entries[1], entries[0]] = table[:, entries[2]]
    return vectors


def _dense(program: Program, table: Array, diagonal: Array, rows: Array, columns: Array) -> Solved:
    u, v, source = program.links
    links = np.zeros((len(table), program.size, program.size), complex)
    links[:, u, v] = table[:, source]
    matrix = diagonal[:, :, None] * np.eye(program.size) - links
    x, y = np.linalg.solve(matrix.mT, rows), np.linalg.solve(matrix, columns)
    return x, y, links @ y, abs(links) @ abs(y)


def _sparse(program: Program, table: Array, diagonal: Array, rows: Array, columns: Array) -> Solved:
    u, v, source = program.links
    links = scipy.sparse.csc_array((table[0, source], (u, v)), shape=(program.size,) * 2)
    matrix = scipy.sparse.diags_array(diagonal[0], format="csc") - links
    # Wide panels only pay off when the factors are far denser than a chain's.
    narrow = len(program.neighbour) < 8 * program.size
    factors = scipy.sparse.linalg.splu(matrix, **({"relax": 1, "panel_size": 1} if narrow else {}))
    x, y = factors.solve(rows[0], "T"), factors.solve(columns[0])
    return x[None], y[None], (links @ y)[None], (abs(links) @ abs(y))[None]


def solve(program: Program, table: Array, z: Array, scale: Array) -> tuple[Array, Array]:
    """The results, flattened, and an estimate of their error, which is infinite on failure."""
    n = program.size
    out = np.zeros((len(z), np.prod(program.shape)), complex)
    error = np.full(len(z), np.inf)
    if program.diagonal and n > _LARGEST_INVERSE:
        return out, error
    route = _dense if n <= _LARGEST_DENSE or program.diagonal else _sparse
    finite = np.flatnonzero(np.isfinite(table).all(axis=1))
    batch = max(1, _ENTRIES_AT_ONCE // n**2) if route is _dense else 1
    for at in (finite[k : k + batch] for k in range(0, len(finite), batch)):
        shift = _SHIFT * scale[at]
        diagonal = (z[at] + 1j * shift)[:, None] * program.has_omega
        if program.diagonal:
            rows = columns = np.tile(np.eye(n), (len(at), 1, 1))
        else:
            rows = _ports(program.rows, program.ports[0], n, table[at])
            columns = _ports(program.columns, program.ports[1], n, table[at])
        try:
            x, y, linked, reach = route(program, table[at], diagonal, rows, columns)
        except (np.linalg.LinAlgError, RuntimeError):
            continue
        # The residual, the rounding of the inputs and the shift each act on the result through x.
        own = diagonal[:, :, None] * y
        change = abs(columns - own + linked) + ROUNDING * (reach + abs(own))
        from_shift = 2 * shift[:, None, None] * (abs(x).mT @ abs(y))
        values, errors = rows.mT @ y, np.sqrt(abs(x).mT ** 2 @ change**2) + from_shift
        values.real[abs(values.real) <= from_shift] = values.imag[
            abs(values.imag) <= from_shift
        ] = 0
        if program.diagonal:
            values, errors = (np.diagonal(a, axis1=1, axis2=2) for a in (values, errors))
        out[at] = values.reshape(len(at), -1)
        error[at] = errors.reshape(len(at), -1).max(axis=1)
    return out, error
