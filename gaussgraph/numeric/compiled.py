"""The function that `GreenFunction.lambdify` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation.precise import elementwise, for_the_user, mp, precision
from ..aliases import ArrayLike, Complexes, Evaluated, ExprLike, Params, Values
from ..errors import ParameterError
from ..holding import PicklesWithoutCaches, cached_on_owner
from ..model.parameters import as_numbers, by_name, common_shape
from ..model.sums.sizing import for_each_size, sized
from ..model.system import System
from ..symbolic.correlator import Correlator
from ..symbolic.elimination import Elimination
from ..text.indices import Whole
from .broadcasting import broadcast
from .fallbacks.limit import from_above
from .fallbacks.multiprecision import run_precisely
from .program import Program
from .routes import require_retarded, solve

_BITS_PER_DIGIT = 3.33
#: The programs of this many sizes are kept.
_MOST_KEPT = 8


def checked_digits(digits: int | None) -> int | None:
    if digits is not None and (not hasattr(digits, "__index__") or digits < 1):
        raise ParameterError(f"precision is a number of decimal digits, not {digits!r}.")
    return digits


class Compiled:
    """A Green's function that is ready to give numbers, as `f(omega, params)`.

    `GreenFunction.lambdify` returns it.
    """

    def __init__(self, program: Program, digits: int | None = None, matrix: bool = False) -> None:
        self._program, self._digits = program, checked_digits(digits)
        self._trailing = program.shape if matrix else ()

    def __call__(self, omega: ArrayLike, params: Params = None) -> Complexes:
        """Evaluate G(ω).

        Parameters
        ----------
        omega : ArrayLike
            The frequencies. A real one means ω + i0⁺.
        params : dict, optional
            Values that replace the model's defaults, by name or symbol. Arrays broadcast against
            `omega`.

        Returns
        -------
        complex or numpy.ndarray
            G, with the broadcast shape of `omega` and the parameters. A matrix of Green's
            functions adds two axes at the end.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> f = gg.green(gg.models.dot_majorana(), "d").lambdify()
        >>> f(0, {"Gamma": [1, 2]}).imag.round(9)
        array([-0.5 , -0.25])
        """
        program = self._program
        z, values = as_numbers(omega, "omega"), program.system.values(params, program.symbols)
        if self._digits is not None:
            shape = common_shape([z, *values.values()])
            return self._precisely(omega, params, shape, program.energy_scale(values).max())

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
            with precision(10 * bits + 600):
                point, here = _exact(z), {name: _exact(x[at]) for name, x in given.items()}
                require_retarded(program, point.imag)
                values = program.system.values(here, program.symbols, precise=True)
                largest = max(scale, float(abs(point)))
                value = from_above(partial(run_precisely, program), point, values, largest, bits)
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

    @cached_on_owner(_MOST_KEPT)
    def _compiled(self, system: System, *sizes: Whole) -> Compiled:
        correlator = self._correlator.of(system, {})
        program = Program(correlator.elimination(correlator.graph(system)))
        return Compiled(program, self._digits, correlator.matrix)

    def __call__(self, omega: ArrayLike, params: Params = None) -> Complexes:
        operators = [v for x in (*self._correlator.a, *self._correlator.b) for v in x]

        def one(params: Params) -> Complexes:
            system, rest = sized(self._system, params, operators)
            return self._compiled(system, *system.sizes.values())(omega, rest)

        return for_each_size(self._system, params, one, trailing=2 * self._correlator.matrix)


def lambdified(
    system: System, correlator: Correlator, elimination: Elimination, digits: int | None
) -> Compiled | AnySize:
    """The numeric function of a correlator, whose `elimination` serves if no size is open."""
    if system.has_open_sums:
        return AnySize(system, correlator, checked_digits(digits))
    return Compiled(Program(elimination), digits, correlator.matrix)
