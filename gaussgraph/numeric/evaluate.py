"""Running a program: fast everywhere, and again by a safer route where that lost accuracy."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..algebra.precise import precision, to_mpmath
from ..errors import ParameterError, listing
from ..model.parameters import Params, as_numbers, by_name, common_shape
from .limit import from_above, run_precisely
from .program import Inputs, Program, Values

#: The relative error that the estimate may reach. The promise to users is 1e-9.
TOLERANCE = 1e-10


def at_points(values: Values, points: Any) -> dict[sp.Symbol, Any]:
    return {symbol: x[points] if np.ndim(x) else x for symbol, x in values.items()}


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


def scalars(values: Values, point: int) -> dict[sp.Symbol, complex]:
    return {symbol: complex(x) for symbol, x in at_points(values, point).items()}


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


def chunks(
    z: np.ndarray, values: Values, length: int
) -> Iterator[tuple[slice, np.ndarray, dict[sp.Symbol, Any]]]:
    """The broadcast points in flat pieces, without making the whole of them."""
    shape = common_shape([z, *values.values()])

    def piece(x: np.ndarray, part: slice) -> np.ndarray:
        if x.shape == shape and x.flags.c_contiguous:
            return x.reshape(-1)[part]
        return np.broadcast_to(x, shape).flat[part]

    for begin in range(0, prod(shape), length):
        part = slice(begin, begin + length)
        yield (
            part,
            piece(z, part).astype(complex),
            {s: piece(x, part) if np.ndim(x) else x for s, x in values.items()},
        )


def broadcast(
    program: Program,
    function: Callable[[np.ndarray, Values], np.ndarray],
    z: np.ndarray,
    values: Values,
    dtype: type,
    trailing: tuple[int, ...] = (),
) -> Any:
    """`function` over all broadcast points, in pieces of a bounded size."""
    shape = common_shape([z, *values.values()])
    out: np.ndarray = np.empty((prod(shape), *trailing), dtype)
    arrays = sum(np.ndim(x) > 0 for x in values.values())
    width = 1 + prod(program.shape) + (len(program.symbolic_inputs) if arrays else 0)
    for part, points, here in chunks(z, values, int(np.clip(2_000_000 // width, 64, 16384))):
        out[part] = function(points, here)
    return out.reshape(shape + trailing)[()]


class Compiled:
    """f(omega, params): a Green's function as numbers. A real ω means ω + i0⁺."""

    def __init__(self, program: Program, digits: int | None = None) -> None:
        if digits is not None and (not hasattr(digits, "__index__") or digits < 1):
            raise ParameterError(f"precision is a number of decimal digits, not {digits!r}.")
        self._program, self._digits = program, digits

    def __call__(self, omega: Any, params: Params = None) -> Any:
        program = self._program
        z, values = as_numbers(omega, "omega"), program.model._values(params, program.symbols)
        if self._digits is not None:
            return self._precisely(
                omega, params, common_shape([z, *values.values()]), program.scales(values)[0]
            )
        return broadcast(
            program, lambda z, here: solve(program, z, here)[:, 0, 0], z, values, complex
        )

    def _precisely(self, omega: Any, params: Params, shape: tuple[int, ...], scale: float) -> Any:
        program, bits = self._program, int(3.33 * (self._digits or 0)) + 4
        known = program.model._symbols | {s.name: s for s in program.symbols}
        given = {
            name: np.broadcast_to(np.array(x, object), shape)
            for name, x in by_name(params, known).items()
        }
        out = np.empty(shape, object)
        for at, z in np.ndenumerate(np.broadcast_to(np.array(omega, object), shape)):

            def function(w: Any, at: tuple[int, ...] = at) -> np.ndarray:
                here = {name: _exact(x[at]) for name, x in given.items()}
                return run_precisely(
                    program, w, program.model._values(here, program.symbols, precise=True)
                )

            with precision(10 * bits + 600):
                point = _exact(z)
                if point.imag < 0 and not program.has_omega.all():
                    raise ParameterError(
                        "With leads, the retarded function is defined for Im ω ≥ 0 only."
                    )
                value = from_above(function, point, max(scale, float(abs(point))), bits)[0, 0]
            with precision(bits):
                out[at] = to_mpmath(value)
        return out[()]


def _exact(x: Any) -> Any:
    """A number in mpmath, with no detour through a double."""
    return mpmath.mpc(
        x._to_mpmath(mpmath.mp.prec) if isinstance(x, sp.Basic) else mpmath.mpmathify(x)
    )
