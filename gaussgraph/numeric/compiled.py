"""The function that `GreenFunction.lambdify` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation.precise import elementwise, for_the_user, mp, precision
from ..aliases import ArrayLike, Complexes, Evaluated, ExprLike, Params, Values
from ..errors import ParameterError
from ..holding import PicklesWithoutCaches
from ..model.parameters import as_numbers, by_name, common_shape
from ..model.sums.sizing import for_each_size, sized
from ..model.system import System
from ..symbolic.correlator import Correlator
from ..text.indices import Whole
from .broadcasting import broadcast
from .program import Program
from .routes import require_retarded, solve
from .safer.multiprecision import from_above, run_precisely

_BITS_PER_DIGIT = 3.33
#: The programs of this many sizes are kept.
_MOST_KEPT = 8


def checked_digits(digits: int | None) -> int | None:
    if digits is not None and (not hasattr(digits, "__index__") or digits < 1):
        raise ParameterError(f"precision is a number of decimal digits, not {digits!r}.")
    return digits


class Compiled:
    """f(omega, params): a Green's function as numbers. A real ω means ω + i0⁺.

    A `matrix` has two last axes.
    """

    def __init__(self, program: Program, digits: int | None = None, matrix: bool = False) -> None:
        self._program, self._digits = program, checked_digits(digits)
        self._trailing = program.shape if matrix else ()

    def __call__(self, omega: ArrayLike, params: Params = None) -> Complexes:
        program = self._program
        z, values = as_numbers(omega, "omega"), program.system.values(params, program.symbols)
        if self._digits is not None:
            return self._precisely(
                omega, params, common_shape([z, *values.values()]), program.scales(values)[0]
            )

        def function(z: np.ndarray, here: Values) -> np.ndarray:
            return solve(program, z, here).reshape(len(z), *self._trailing)

        return broadcast(program, function, z, values, complex, self._trailing)

    def _precisely(
        self, omega: ArrayLike, params: Params, shape: tuple[int, ...], scale: float
    ) -> Evaluated:
        program, bits = self._program, int(_BITS_PER_DIGIT * (self._digits or 0)) + 4
        known = program.system.symbols_with(program.symbols)
        given = {
            name: np.broadcast_to(np.array(x, object), shape)
            for name, x in by_name(params, known).items()
        }
        out = np.empty(shape + program.shape, object)
        for at, z in np.ndenumerate(np.broadcast_to(np.array(omega, object), shape)):

            def function(w: mpmath.mpc, at: tuple[int, ...] = at) -> np.ndarray:
                here = {name: _exact(x[at]) for name, x in given.items()}
                return run_precisely(
                    program, w, program.system.values(here, program.symbols, precise=True)
                )

            with precision(10 * bits + 600):
                point = _exact(z)
                require_retarded(program, point.imag)
                value = from_above(function, point, max(scale, float(abs(point))), bits)
            with precision(bits):
                out[at] = elementwise(for_the_user, value)
        return out.reshape(shape + self._trailing)[()]


def _exact(x: ExprLike) -> mpmath.mpc:
    """A number in mpmath, with no detour through a double."""
    return mp.mpc(x._to_mpmath(mp.prec) if isinstance(x, sp.Basic) else mp.mpmathify(x))


@dataclass(frozen=True, eq=False)
class AnySize(PicklesWithoutCaches):
    """f(omega, params), where `params` give the sizes too. Each size is compiled once."""

    _system: System
    _correlator: Correlator
    _digits: int | None

    @cached_property
    def _compiled(self) -> Callable[[System], Compiled]:
        @lru_cache(maxsize=_MOST_KEPT)
        def compiled(system: System, *sizes: Whole) -> Compiled:
            asked = self._correlator.of(system, {})
            return Compiled(
                Program(asked.elimination(asked.graph(system))), self._digits, asked.matrix
            )

        return lambda system: compiled(system, *system.sizes.values())

    def __call__(self, omega: ArrayLike, params: Params = None) -> Complexes:
        operators = [v for x in (*self._correlator.a, *self._correlator.b) for v in x]

        def one(params: Params) -> Complexes:
            system, rest = sized(self._system, params, operators)
            return self._compiled(system)(omega, rest)

        return for_each_size(self._system, params, one, trailing=2 * self._correlator.matrix)
