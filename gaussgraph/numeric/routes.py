"""Running a program: fast everywhere, and again by a safer route where that lost accuracy."""

from functools import partial
from typing import Any

import mpmath
import numpy as np

from ..algebra.precise import precision
from ..errors import ParameterError, listing
from .broadcasting import scalars
from .multiprecision import from_above, run_precisely
from .program import Inputs, Program, Values

#: The relative error that the estimate may reach. The promise to users is 1e-9.
TOLERANCE = 1e-10


def solve(
    program: Program,
    z: np.ndarray,
    values: Values,
    tolerance: Any = TOLERANCE,
    continuous: bool = False,
) -> np.ndarray:
    """The results at the points z. Each value is a number, or an array like z.

    With `continuous` the imaginary part is what must be accurate, and poles are left out of it.
    """
    from . import kernel, pivoted  # numba takes a while to load, and formulas do without it

    if not program.size:
        return np.zeros((len(z), *program.shape), complex)
    if z.imag.min(initial=0) < 0 and not program.has_omega.all():
        raise ParameterError(
            "With leads, the retarded function is defined for Im ω ≥ 0 only. The advanced one is "
            "the conjugate of ⟨⟨b†; a†⟩⟩ at the conjugate frequency."
        )
    with np.errstate(all="ignore"):
        inputs = Inputs(program, z, values)
        out, error = kernel.run(
            program.start,
            program.neighbour,
            program.sources,
            program.has_omega,
            (*program.ports, program.span),
            program.diagonal,
            inputs.constants,
            inputs.moving,
            inputs.varying,
            z,
        )
        tolerance = np.broadcast_to(tolerance, z.shape)
        doubtful = np.flatnonzero(
            ~(error <= tolerance * _magnitude(out.imag if continuous else out))
        )
        step = max(1, 100_000 // len(program.inputs))
        for points in (doubtful[k : k + step] for k in range(0, len(doubtful), step)):
            table = inputs.table(points)
            scale = np.maximum(program.scale(table), abs(z[points]))
            _require_finite(scale, values)
            scale[scale == 0] = 1
            keep = ~_good(out[points], error[points], tolerance[points], scale, continuous)
            points, table, scale = points[keep], table[keep], scale[keep]
            before = error[points] / abs(out[points]).min(axis=1)
            out[points], bound = pivoted.solve(program, table, z[points], scale)
            keep = ~_good(out[points], bound, tolerance[points], scale, continuous)
            for point, size, bad in zip(points[keep], scale[keep], before[keep]):
                function = partial(run_precisely, program, values=scalars(values, point))
                if bad < 1e-4 and abs(out[point]).min() > 0:
                    # Some digits were right, so this is no pole and no zero: more digits will do.
                    real = out[point].imag == 0
                    with precision(127):
                        out[point] = function(mpmath.mpc(z[point] + 1e-30j * size)).ravel()
                    out[point, real] = out[point, real].real
                else:
                    out[point] = from_above(
                        function, z[point], size, without_poles=continuous
                    ).ravel()
    return out.reshape(len(z), *program.shape)


def _require_finite(scale: np.ndarray, values: Values) -> None:
    if not np.isfinite(scale).all():
        raise ParameterError(
            f"A coefficient of H is not finite at these values of {listing(values)}. "
            "Look for a division by zero."
        )


def _magnitude(out: np.ndarray) -> np.ndarray:
    """The size of each point's results; NaN, which fails every test, if one is infinite."""
    size = abs(out[:, 0]) if out.shape[1] == 1 else np.sqrt((abs(out) ** 2).mean(axis=1))
    return np.asarray(size + 0 * size)


def _good(
    out: np.ndarray, error: np.ndarray, tolerance: np.ndarray, scale: np.ndarray, continuous: bool
) -> np.ndarray:
    size = _magnitude(out)
    if continuous:
        imaginary = _magnitude(out.imag)
        size = np.where(imaginary == 0, size, imaginary + np.minimum(size, 1 / scale))
    # What vanishes by symmetry has no relative error; it is enough that it is rounding noise.
    vanishes = (size <= error) & (error * scale <= 1e-14)
    return np.asarray((error <= tolerance * size) | vanishes)
