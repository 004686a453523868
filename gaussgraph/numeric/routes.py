"""Running a program: fast everywhere, and again by a safer route where that lost accuracy."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra.coefficients import omega
from ..algebra.evaluation.precise import mp, precision
from ..aliases import Values
from ..errors import ParameterError, listing
from .broadcasting import scalars
from .program import Inputs, Program
from .safer import closed_limit
from .safer.multiprecision import from_above, from_nearby, run_precisely

#: The relative error that the estimate may reach. The promise to users is 1e-9.
TOLERANCE = 1e-10
#: Below this relative error a point is no pole and no zero, so more digits will do and no limit is
#: needed. It gets these bits, at a height, in units of its scale, that does not show even as
#: near to an edge as that error allows.
_SOME_DIGITS, _MORE_BITS, _HEIGHT = 1e-4, 127, 1e-50
#: In units of the inverse scale: the rounding noise of a result that vanishes by symmetry.
_VANISHING = 1e-14
_INPUTS_AT_ONCE = 100_000


class _Job(NamedTuple):
    """The arguments of `solve`."""

    program: Program
    z: np.ndarray
    values: Values
    tolerance: np.ndarray
    continuous: bool


def solve(
    program: Program,
    z: np.ndarray,
    values: Values,
    tolerance: float | np.ndarray = TOLERANCE,
    continuous: bool = False,
    leads_in_doubles: bool = False,
) -> np.ndarray:
    """The results at the points z. Each value is a number, or an array like z.

    With `continuous` the imaginary part is what must be accurate, and poles are left out of it.
    With `leads_in_doubles`, a point at which doubles cannot give a lead's g is left as NaN. So is
    any doubtful one with a periodic lead, whose widths the caller then needs to more digits too.
    """
    if not program.size:
        return np.zeros((len(z), *program.shape), complex)
    require_retarded(program, z.imag.min(initial=0))
    with np.errstate(all="ignore"):
        job = _Job(program, z, values, np.broadcast_to(tolerance, z.shape), continuous)
        inputs = Inputs(program, z, values)
        out, error = _by_the_kernel(job, inputs)
        doubtful = np.flatnonzero(
            ~(error <= job.tolerance * _magnitude(out.imag if continuous else out))
        )
        if leads_in_doubles:
            of_leads = np.array([program.inputs[k].has(omega) for k in inputs.moving], bool)
            skipped = ~np.isfinite(inputs.varying[of_leads]).all(axis=0)
            out[skipped], doubtful = np.nan, doubtful[~skipped[doubtful]]
        step = max(1, _INPUTS_AT_ONCE // len(program.inputs))
        pieces = (doubtful[k : k + step] for k in range(0, len(doubtful), step))
        failed = [x for points in pieces for x in _with_pivoting(job, inputs, points, out, error)]
        points = np.array([point for point, *_ in failed], int)
        done = closed_limit.mend(program, z, values, points, out, continuous)
        for point, scale, lost in failed:
            if leads_in_doubles and program.wires:
                out[point] = np.nan
            elif not done[point]:
                out[point] = _in_multiprecision(job, point, scale, out[point], lost)
    return out.reshape(len(z), *program.shape)


def require_retarded(program: Program, lowest_height: float) -> None:
    if lowest_height < 0 and not program.has_omega.all():
        raise ParameterError(
            "With leads, the retarded function is defined for Im ω ≥ 0 only. The advanced one is "
            "the conjugate of ⟨⟨b†; a†⟩⟩ at the conjugate frequency."
        )


def _by_the_kernel(job: _Job, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The first route: the results at all points, and their estimated errors."""
    from . import kernel  # numba takes a while to load, and formulas do without it

    program = job.program
    run = partial(
        kernel.run,
        program.start,
        program.neighbour,
        program.sources,
        program.has_omega,
        (*program.ports, program.span),
        program.diagonal,
        inputs.constants,
        inputs.moving,
    )
    out, error = run(inputs.varying, job.z)
    if program.wires:
        error += _magnitude(run(inputs.shaken, job.z)[0] - out)
    return out, error


def _with_pivoting(
    job: _Job, inputs: Inputs, points: np.ndarray, out: np.ndarray, error: np.ndarray
) -> Iterator[tuple[int, float, float]]:
    """The second route, which mends `out` at these points.

    It returns those that still fail, each with its energy scale and the kernel's relative error.
    """
    from .safer import pivoted

    table = inputs.table(points)
    scale = np.maximum(job.program.scale(table), abs(job.z[points]))
    _require_finite(scale, job.values)
    scale[scale == 0] = 1
    bad = ~_good(job, points, out[points], error[points], scale)
    points, table, scale = points[bad], table[bad], scale[bad]
    lost = error[points] / abs(out[points]).min(axis=1)
    out[points], bound = pivoted.solve(job.program, table, job.z[points], scale)
    if job.program.wires:
        shaken, _ = pivoted.solve(
            job.program, inputs.table(points, shaken=True), job.z[points], scale
        )
        bound += _magnitude(shaken - out[points])
    bad = ~_good(job, points, out[points], bound, scale)
    return zip(points[bad], scale[bad], lost[bad])


def _in_multiprecision(
    job: _Job, point: int, scale: float, rough: np.ndarray, lost: float
) -> np.ndarray:
    """The last route, for one point whose `rough` result had the relative error `lost`."""
    function = partial(run_precisely, job.program, values=scalars(job.values, point))
    if not (lost < _SOME_DIGITS and abs(rough).min() > 0):
        first_try = job.program.is_slow and job.z[point].imag == 0
        if first_try and (found := from_nearby(function, job.z[point], scale)) is not None:
            return found.ravel()
        return from_above(function, job.z[point], scale, without_poles=job.continuous).ravel()
    with precision(_MORE_BITS):
        found = function(mp.mpc(job.z[point] + 1j * _HEIGHT * scale)).ravel().astype(complex)
    return np.where(_is_real(job, rough.imag), found.real, found)


def _is_real(job: _Job, imaginary: np.ndarray) -> np.ndarray:
    """A zero in doubles is exact, unless a wire may have dropped a width below its error."""
    return np.asarray((imaginary == 0) & (not job.program.wires))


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
    job: _Job, points: np.ndarray, out: np.ndarray, error: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    size = _magnitude(out)
    if job.continuous:
        imaginary = _magnitude(out.imag)
        size = np.where(_is_real(job, imaginary), size, imaginary + np.minimum(size, 1 / scale))
    # What vanishes by symmetry has no relative error; it is enough that it is rounding noise.
    vanishes = (size <= error) & (error * scale <= _VANISHING)
    return np.asarray((error <= job.tolerance[points] * size) | vanishes)
