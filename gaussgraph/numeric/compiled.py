"""The function that `GreenFunction.lambdify` returns."""

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation.precise import for_the_user, mp, precision
from ..aliases import ArrayLike, Complexes, Evaluated, ExprLike, Params
from ..errors import ParameterError
from ..model.parameters import as_numbers, by_name, common_shape
from .broadcasting import broadcast
from .multiprecision import from_above, run_precisely
from .program import Program
from .routes import require_retarded, solve

_BITS_PER_DIGIT = 3.33


class Compiled:
    """f(omega, params): a Green's function as numbers. A real ω means ω + i0⁺."""

    def __init__(self, program: Program, digits: int | None = None) -> None:
        if digits is not None and (not hasattr(digits, "__index__") or digits < 1):
            raise ParameterError(f"precision is a number of decimal digits, not {digits!r}.")
        self._program, self._digits = program, digits

    def __call__(self, omega: ArrayLike, params: Params = None) -> Complexes:
        program = self._program
        z, values = as_numbers(omega, "omega"), program.system.values(params, program.symbols)
        if self._digits is not None:
            return self._precisely(
                omega, params, common_shape([z, *values.values()]), program.scales(values)[0]
            )
        return broadcast(
            program, lambda z, here: solve(program, z, here)[:, 0, 0], z, values, complex
        )

    def _precisely(
        self, omega: ArrayLike, params: Params, shape: tuple[int, ...], scale: float
    ) -> Evaluated:
        program, bits = self._program, int(_BITS_PER_DIGIT * (self._digits or 0)) + 4
        known = program.system.symbols_with(program.symbols)
        given = {
            name: np.broadcast_to(np.array(x, object), shape)
            for name, x in by_name(params, known).items()
        }
        out = np.empty(shape, object)
        for at, z in np.ndenumerate(np.broadcast_to(np.array(omega, object), shape)):

            def function(w: mpmath.mpc, at: tuple[int, ...] = at) -> np.ndarray:
                here = {name: _exact(x[at]) for name, x in given.items()}
                return run_precisely(
                    program, w, program.system.values(here, program.symbols, precise=True)
                )

            with precision(10 * bits + 600):
                point = _exact(z)
                require_retarded(program, point.imag)
                value = from_above(function, point, max(scale, float(abs(point))), bits)[0, 0]
            with precision(bits):
                out[at] = for_the_user(value)
        return out[()]


def _exact(x: ExprLike) -> mpmath.mpc:
    """A number in mpmath, with no detour through a double."""
    return mp.mpc(x._to_mpmath(mp.prec) if isinstance(x, sp.Basic) else mp.mpmathify(x))
