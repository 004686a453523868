"""Running a program: fast at all points, and again with more care where that lost accuracy.

1. The compiled kernel eliminates without pivoting, and estimates its own rounding error.
2. A point whose error is too large is solved again in dense blocks, with pivoting. A wide graph
   starts here, since blocks are then quicker too. A large one is refined near a level.
3. What still fails lies on a pole, a zero or a band edge. There the limit ω + i0⁺ is taken: in
   closed form if many points share their frequency, and otherwise in multi-precision.
"""

from functools import partial
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from ..algebra.evaluation.cores import cores, on_all_cores
from ..aliases import Values
from ..errors import ParameterError, listing
from .broadcasting import at_points, scalars
from .fallbacks import closed_limit
from .fallbacks.limit import from_above
from .fallbacks.multiprecision import run_precisely, warn_if_slow
from .program import Inputs, Program

#: The relative error that the estimate may reach. The promise to users is 1e-9.
TOLERANCE = 1e-10
#: In units of the inverse energy scale: the rounding noise of a result that vanishes by symmetry.
_VANISHING = 1e-14
#: Up to this many vertices, one block for many points at once is quicker than a tree of them.
_ONE_BLOCK = 100
#: With fewer multiplications, the kernel is done before a thread has started.
_WORTH_A_THREAD = 1e7


class _Accuracy(NamedTuple):
    """The relative error that each point may have. With `continuous`, it is that of Im G."""

    tolerance: np.ndarray
    continuous: bool


def solve(
    program: Program,
    z: np.ndarray,
    values: Values,
    tolerance: float | np.ndarray = TOLERANCE,
    continuous: bool = False,
) -> np.ndarray:
    """The results at the points z. Each value is a number, or an array like z.

    With `continuous` the imaginary part is what must be accurate, and poles are left out of it.
    """
    require_retarded(program, z.imag.min(initial=0))
    with np.errstate(all="ignore"):
        inputs = Inputs(program, z, values)
        out, failed = solve_in_doubles(inputs, tolerance, continuous)
        recompute(inputs, out, failed, continuous)
    return out


def require_retarded(program: Program, lowest_height: float) -> None:
    if lowest_height < 0 and program.blocks:
        raise ParameterError(
            "With leads, the retarded function is defined for Im ω ≥ 0 only. The advanced one is "
            "the conjugate of ⟨⟨b†; a†⟩⟩ at the conjugate frequency."
        )


def solve_in_doubles(
    inputs: Inputs, tolerance: float | np.ndarray = TOLERANCE, continuous: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The first two routes: the results, and the points at which they are not accurate."""
    program, count = inputs.program, len(inputs.z)
    if not program.size:
        return np.zeros((count, *program.shape), complex), np.zeros(0, int)
    accuracy = _Accuracy(np.broadcast_to(tolerance, count), continuous)
    if program.in_blocks:
        out, error = np.zeros((count, prod(program.shape)), complex), np.full(count, np.inf)
    else:
        out, error = _by_the_kernel(inputs)
    size = _magnitude(out.imag if continuous else out)
    failed = np.flatnonzero(~(error <= accuracy.tolerance * size))
    if len(failed):
        failed = _with_pivoting(inputs, accuracy, failed, out, error)
    return out.reshape(count, *program.shape), failed


def recompute(inputs: Inputs, out: np.ndarray, points: np.ndarray, continuous: bool) -> None:
    """The last route, which overwrites `out` at these points."""
    program, z, values = inputs.program, inputs.z, inputs.values
    left = closed_limit.fill_in(program, z, values, points, out, continuous)
    if not len(left):
        return
    function = partial(run_precisely, program)
    for point, scale in zip(left, _scale(inputs, left)):
        warn_if_slow(program, z[point].real, scale)
        here = scalars(values, point)
        out[point] = from_above(function, z[point], here, scale, without_poles=continuous)


def _by_the_kernel(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The flattened results at all points, and their estimated errors."""
    from . import kernel  # numba takes a while to load, and formulas do without it

    program, count = inputs.program, len(inputs.z)

    def run(varying: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        out, error = np.zeros((count, prod(program.shape)), complex), np.full(count, np.inf)
        steps = program.start, program.neighbour, program.sources, program.has_omega
        shape = (*program.ports, program.span)

        def some(at: slice) -> None:
            numbers = inputs.constants, inputs.moving, np.ascontiguousarray(varying[:, at])
            kernel.run(*steps, shape, program.diagonal, *numbers, inputs.z[at], out[at], error[at])

        if kernel.CAN_RUN and count * program.operations < 2 * _WORTH_A_THREAD:
            some(slice(None))
        elif kernel.CAN_RUN:
            share = max(count / cores(), _WORTH_A_THREAD / program.operations)
            step = kernel.WIDTH * ceil(share / kernel.WIDTH)
            on_all_cores(some, [slice(k, k + step) for k in range(0, count, step)])
        return out, error

    out, error = run(inputs.varying)
    if inputs.perturbed is not None:
        error += _magnitude(run(inputs.perturbed)[0] - out)
    return out, error


def _with_pivoting(
    inputs: Inputs, accuracy: _Accuracy, points: np.ndarray, out: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """Overwrites `out` at those of the points that need it, and returns those that still fail."""
    if inputs.program.size <= _ONE_BLOCK:
        from .fallbacks.pivoted import solve as pivoted
    else:
        from .dense_blocks.points import solve as pivoted

    scale = _scale(inputs, points)
    bad = ~_is_accurate(inputs, accuracy, points, out[points], error[points], scale)
    points, scale = points[bad], scale[bad]
    out[points], bound = pivoted(inputs, points, scale)
    if inputs.program.size > _ONE_BLOCK:
        from .dense_blocks.refinement import refine

        bad = ~_is_accurate(inputs, accuracy, points, out[points], bound, scale)
        for k in np.flatnonzero(bad & np.isfinite(bound)):
            bound[k] = refine(inputs, points[k], scale[k], accuracy.continuous, out[points[k]])
    return np.asarray(points[~_is_accurate(inputs, accuracy, points, out[points], bound, scale)])


def _scale(inputs: Inputs, points: np.ndarray) -> np.ndarray:
    """The largest energy at each of the points, the frequency included."""
    scale = inputs.program.energy_scale(at_points(inputs.values, points))
    if not np.isfinite(scale).all():
        raise ParameterError(
            f"A coefficient of H is not finite at these values of {listing(inputs.values)}. "
            "Look for a division by zero."
        )
    return np.asarray(np.maximum(scale, abs(inputs.z[points])))


def _magnitude(out: np.ndarray) -> np.ndarray:
    """The size of each point's results; NaN, which fails every test, if one is infinite."""
    size = abs(out[:, 0]) if out.shape[1] == 1 else np.sqrt((abs(out) ** 2).mean(axis=1))
    return np.asarray(size + 0 * size)


def _is_accurate(
    inputs: Inputs,
    accuracy: _Accuracy,
    points: np.ndarray,
    out: np.ndarray,
    error: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    size = _magnitude(out)
    if accuracy.continuous:
        imaginary = _magnitude(out.imag)
        # A zero in doubles is exact, unless a lead may have dropped a width below its error.
        is_real = (imaginary == 0) & (inputs.perturbed is None)
        size = np.where(is_real, size, imaginary + np.minimum(size, 1 / scale))
    # What vanishes by symmetry has no relative error; it is enough that it is rounding noise.
    vanishes = (size <= error) & (error * scale <= _VANISHING)
    return np.asarray((error <= accuracy.tolerance[points] * size) | vanishes)
