"""The second route for a small graph: all of it is one block, for many points at once."""

from contextlib import suppress

import numpy as np

from ..kernel import ROUNDING
from ..program import Inputs, Program

Array = np.ndarray

_ENTRIES_AT_ONCE = 100_000
#: Keeps a level that the result does not depend on from making the matrix singular.
_SHIFT = 1e-100


def _ports(entries: np.ndarray, count: int, size: int, table: np.ndarray) -> np.ndarray:
    vectors = np.zeros((len(table), size, count), complex)
    vectors[:, entries[1], entries[0]] = table[:, entries[2]]
    return vectors


def _solved(program: Program, table: Array, z: Array, scale: Array) -> tuple[Array, Array]:
    """The results and the error of each, with the points on the first axis."""
    n, (u, v, source), shift = program.size, program.links, _SHIFT * scale
    diagonal = ((z + 1j * shift)[:, None] * program.has_omega)[:, :, None]
    if program.diagonal:
        rows = columns = np.tile(np.eye(n), (len(z), 1, 1))
    else:
        rows = _ports(program.rows, program.ports[0], n, table)
        columns = _ports(program.columns, program.ports[1], n, table)
    links = np.zeros((len(table), n, n), complex)
    links[:, u, v] = table[:, source]
    matrix = diagonal * np.eye(n) - links
    x, y = np.linalg.solve(matrix.mT, rows), np.linalg.solve(matrix, columns)
    # The residual, the rounding of the inputs and the shift each act on the result through x.
    own = diagonal * y
    change = abs(columns - own + links @ y) + ROUNDING * (abs(links) @ abs(y) + abs(own))
    from_shift = 2 * shift[:, None, None] * (abs(x).mT @ abs(y))
    values, errors = rows.mT @ y, np.sqrt(abs(x).mT ** 2 @ change**2) + from_shift
    values.real[abs(values.real) <= from_shift] = values.imag[abs(values.imag) <= from_shift] = 0
    if program.diagonal:
        values, errors = (np.diagonal(a, axis1=1, axis2=2) for a in (values, errors))
    return values.reshape(len(z), -1), errors.reshape(len(z), -1)


def solve(inputs: Inputs, points: Array, scale: Array) -> tuple[Array, Array]:
    """The results, flattened, and an estimate of their error, which is infinite on failure."""
    program = inputs.program
    out = np.zeros((len(points), np.prod(program.shape)), complex)
    error = np.full(len(points), np.inf)
    is_finite = np.isfinite(inputs.varying[:, points]).all(axis=0)
    finite = np.flatnonzero(is_finite & np.isfinite(inputs.constants).all())
    batch = max(1, _ENTRIES_AT_ONCE // program.size**2)
    for at in (finite[k : k + batch] for k in range(0, len(finite), batch)):
        z = inputs.z[points[at]]
        with suppress(np.linalg.LinAlgError):
            values, errors = _solved(program, inputs.table(points[at]), z, scale[at])
            bound = errors.max(axis=1)
            if inputs.perturbed is not None:
                table = inputs.table(points[at], inputs.perturbed)
                change = _solved(program, table, z, scale[at])[0] - values
                bound += np.sqrt((abs(change) ** 2).mean(axis=1))
            out[at], error[at] = values, bound
    return out, error
