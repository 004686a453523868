"""Iterative refinement, for a point so near a level of a wide device that doubles lose digits.

The residual of y = T⁻¹b is taken in extended precision, and the blocks solve for the correction.
Multi-precision would take minutes.

Selected inversion has no such residual. But at a real ω only the leads' widths Γ = −i(T − T†) make
a density, and Im G = −GΓG†/2 needs no more than the columns of the leads.
"""

import numpy as np
import scipy.sparse

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import precision
from ..broadcasting import scalars
from ..fallbacks.multiprecision import precise_inputs
from ..kernel import ROUNDING
from ..program import Inputs, generic_phases
from . import fronts
from .residual import add_product

#: The relative error that the entries of T are taken to have. It covers the height of the leads.
_EXTENDED_ROUNDING = 1e-19
#: In units of the energy scale: the leads' g is taken this far above the axis, with so many bits.
#: Even the root of the height, as on a band edge, is below the rounding.
_HEIGHT = 2.0**-140
_BITS = 300
#: Each gains as many digits as the first solution had.
_CORRECTIONS = 2
#: The columns that are solved together hold about this many numbers, which bounds the memory.
_NUMBERS_AT_ONCE = 2_000_000


class _ExtendedMatrix:
    """T at one point: in doubles for the blocks, and in extended precision for the residual."""

    def __init__(self, inputs: Inputs, point: int, scale: float) -> None:
        self.program, self.scale = inputs.program, scale
        program, (u, v, source) = self.program, inputs.program.links
        z, values = complex(inputs.z[point]), scalars(inputs.values, point)
        with precision(_BITS):
            above = complex(z.real, z.imag or _HEIGHT * scale)
            precise = precise_inputs(program, Evaluator(values | {omega: above}, precise=True))
            self.table = np.array(precise, complex)
            rests = [complex(x - complex(x)) for x in precise]
        device = np.flatnonzero(program.has_omega)
        frequency = np.array([device, device, np.full_like(device, len(rests))])
        #: −T as its links, its entries in doubles, and what those leave of the true entries.
        self.extended = (
            np.hstack([program.links, frequency]),
            np.append(self.table, -z),
            np.array([*rests, 0], complex),
        )
        self.omega, self.doubts = z * program.has_omega, _EXTENDED_ROUNDING * abs(self.table)
        # An entry of which doubles have no digit may be the height alone, which must not broaden.
        is_new = abs(self.table - inputs.table(np.array([point]))[0]) > abs(self.table) / 2
        self.doubts[is_new] = abs(self.table[is_new])
        self.links, self.rests, self.variance = (
            scipy.sparse.csr_array((x[source], (u, v)), shape=(program.size,) * 2)
            for x in (self.table, np.array(rests), self.doubts**2)
        )

    def _in_doubles(self, sources: np.ndarray) -> np.ndarray:
        """T⁻¹·sources, as a program whose rows are all vertices and whose columns are those."""
        program, (v, column) = self.program, np.nonzero(sources)
        table = np.concatenate([self.table, [1], sources[v, column]])
        one, every = len(self.table), np.arange(program.size)
        rows = np.array([every, every, np.full_like(every, one)])
        columns = np.array([column, v, np.arange(one + 1, len(table))])
        tree = program.tree._replace(has_ports=np.ones_like(program.tree.has_ports))
        numbers, out = (table, self.doubts, self.omega), np.zeros(sources.shape, complex)
        fronts.run(tree, program.links, (rows, columns), False, *numbers, self.scale, out)
        return out

    def solved(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T⁻¹·sources, and a sample of its error: the last correction, which has the doubts too."""
        y = np.zeros(sources.shape, complex)
        for _ in range(1 + _CORRECTIONS):
            y += self._in_doubles(self._residual(sources, y))
        squares = abs(y) ** 2
        own = abs(_EXTENDED_ROUNDING * self.omega[:, None]) ** 2 * squares
        phases = generic_phases(range(y.size)).reshape(y.shape)
        doubt = np.sqrt(self.variance @ squares + own) * phases
        return y, self._in_doubles(self._residual(sources, y) + doubt)

    def _residual(self, sources: np.ndarray, y: np.ndarray) -> np.ndarray:
        residual = sources.copy()
        add_product(residual, *self.extended, y)
        return residual

    def batches(self, count: int) -> list[slice]:
        step = max(1, _NUMBERS_AT_ONCE // self.program.size)
        return [slice(k, k + step) for k in range(0, count, step)]


def _between_ports(matrix: _ExtendedMatrix) -> tuple[np.ndarray, float]:
    program = matrix.program
    rows, columns = (
        scipy.sparse.csr_array((matrix.table[k], (port, v)), shape=(count, program.size))
        for (port, v, k), count in zip((program.rows, program.columns), program.ports)
    )
    out, errors = np.empty((2, *program.ports), complex)
    for some in matrix.batches(program.ports[1]):
        y, error = matrix.solved(columns[some].toarray().T)
        out[:, some] = rows @ y
        errors[:, some] = abs(rows @ error) + ROUNDING * abs(rows) @ abs(y)
    return out.ravel(), float(np.hypot.reduce(abs(errors).ravel()) / np.sqrt(errors.size))


def _densities(matrix: _ExtendedMatrix) -> tuple[np.ndarray, float]:
    """i Im G[v, v] for all v."""
    program = matrix.program
    leads = np.flatnonzero(~program.has_omega)
    parts = (x[leads][:, leads].toarray() for x in (matrix.links, matrix.rests))
    widths, channels = np.linalg.eigh(1j * sum(x - x.conj().T for x in parts))
    doubt = ROUNDING * abs(widths).max() + 2 * matrix.doubts[program.first_of_leads :].max()
    density, errors = np.zeros((2, program.size))
    for some in matrix.batches(len(leads)):
        sources = np.zeros((program.size, len(widths[some])), complex)
        sources[leads] = channels[:, some]
        y, error = map(abs, matrix.solved(sources))
        density += y**2 @ widths[some]
        errors += (error * (2 * y + error)) @ abs(widths[some]) + doubt * (y**2).sum(axis=1)
    norms = 2 * np.array([v.norm for v in program.position])
    return -1j * density / norms, float(np.sqrt(np.mean((errors / norms) ** 2)))


def refine(inputs: Inputs, point: int, scale: float, continuous: bool, out: np.ndarray) -> float:
    """Overwrites the flattened results `out`, and returns their error, which may be infinite."""
    program = inputs.program
    has_density = continuous and program.blocks and not inputs.z[point].imag
    if (program.diagonal and not has_density) or not np.isfinite(out).all():
        return np.inf
    matrix = _ExtendedMatrix(inputs, point, scale)
    results, error = (_densities if program.diagonal else _between_ports)(matrix)
    out[:] = results + out.real if program.diagonal else results
    return error
