"""Solving for the means of a decoupled model."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import cast

import numpy as np
import scipy.optimize
import scipy.special
import sympy as sp

from ..algebra.coefficients import Mean
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.names import find_name, spin_of
from ..algebra.polynomial import Op, Polynomial
from ..aliases import ArrayLike, Name, Option, Params
from ..console import counted
from ..errors import GaussGraphError, ParameterError, listing
from ..model.arrays import is_array, name_in, with_entries
from ..model.model import Model, any_system_of
from ..model.parameters import checked, common_shape
from ..model.sums.blueprint import Blueprint
from ..model.sums.sizing import sized
from ..model.system import System
from .averages import expect
from .bias import Bias, Temperature

#: The means are solved when none differs from its own value by more than this.
_SOLVED = 1e-9
#: Iteration, which finds stable solutions only, hands over to the root finder at this difference.
_NEARLY, _MOST_ITERATIONS = 3e-3, 80
#: The square of the step of the root finder's differences: far above the error of a mean.
_STEP_SQUARED = 1e-13
#: The default start: how far a spin's occupation is from ½, and each other mean from 0.
_POLARISED, _SEED = 0.4, 0.1
#: In units of U: the atom's temperature where the leads have none.
_COLDEST = 1e-9


class _Point:
    """The equations at one set of values. A complex mean is two real unknowns."""

    def __init__(
        self,
        model: Model,
        means: Sequence[Mean],
        params: dict[str, ArrayLike],
        temperature: Temperature,
        bias: Bias,
    ) -> None:
        self.model, self.means, self.params = model, means, params
        self.options: dict[str, Option] = {"temperature": temperature, "bias": bias}
        self.complex = np.array([not mean.is_real for mean in means])
        self.bounded = np.array([mean.is_occupation for mean in means])

    def packed(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag[self.complex]])

    def unpacked(self, x: np.ndarray) -> np.ndarray:
        values = x[: len(self.means)].astype(complex)
        values.imag[self.complex] = x[len(self.means) :]
        return np.where(self.bounded, np.clip(values.real, 0, 1), values)

    def residual(self, x: np.ndarray) -> np.ndarray:
        params = self.params | {m.name: y for m, y in zip(self.means, self.unpacked(x))}
        operators = (Polynomial({mean.monomial: mean.factor}).as_sympy() for mean in self.means)
        return (
            self.packed(
                np.array(
                    [expect(self.model, y, params, **self.options) for y in operators], complex
                )
            )
            - x
        )

    def relaxed(self, x: np.ndarray) -> np.ndarray:
        """Each unknown's step shrinks when it overshoots, and else grows back."""
        steps, last = np.full(len(x), 0.7), np.zeros(len(x))
        for _ in range(_MOST_ITERATIONS):
            if abs(change := self.residual(x)).max() < _NEARLY:
                break
            steps = np.where(change * last < 0, steps / 2, np.minimum(1.2 * steps, 1))
            x, last = x + steps * change, change
        return x

    def root(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """By Powell's method. Its steps are relative, so it varies 1 plus the shift from x."""
        if (left := abs(self.residual(x)).max()) > _SOLVED / 100:
            options = {"xtol": _SOLVED / 1000, "eps": _STEP_SQUARED, "factor": 0.1}
            found = scipy.optimize.root(
                lambda y: self.residual(x + y - 1), np.ones(len(x)), options=options
            )
            x, left = x + found.x - 1, abs(found.fun).max()
        return x, float(left)

    def solved(self, start: np.ndarray, nearest: bool) -> np.ndarray:
        """The solution `nearest` to the start if that can be had, and else a stable one."""
        x, left = self.root(self.packed(start)) if nearest else (self.packed(start), np.inf)
        x = x if left < _SOLVED else self.packed(start)
        for _ in range(2):
            if not left < _SOLVED:
                x, left = self.root(self.relaxed(x))
        if not left < _SOLVED:
            where = listing(
                f"{n} = {np.asarray(y):.6g}" for n, y in self.params.items() if not is_array(y)
            )
            raise ParameterError(
                f"The means did not converge{f' at {where}' * bool(self.params)}: they stay off by "
                f"{left:.1g}. Give another start, or a temperature that smooths the filling of a "
                "sharp level."
            )
        return self.unpacked(x)

    def usual_start(self) -> np.ndarray:
        """Spins point up, so that any moment is found. Hubbard-I starts as its atom."""
        return np.array(
            [
                self._in_the_atom(mean)
                if mean.partner
                else 0.5 + _POLARISED * spin_of(mean.monomial[0].name)
                if mean.is_occupation
                else _SEED
                for mean in self.means
            ],
            complex,
        )

    def _in_the_atom(self, mean: Mean) -> float:
        """At low T the equations of an isolated dot cannot tell its spin, but this can."""
        empty = dict.fromkeys((m.name for m in self.means), 0)
        system, params = sized(any_system_of(self.model), self.params | empty)
        d, other = mean.monomial[1], cast(Op, mean.partner)
        levels = [system.hamiltonian.terms.get((op.dagger, op), sp.S.Zero) for op in (d, other)]
        evaluate = Evaluator(system.values(params, sp.Tuple(*levels).free_symbols))
        a, b, U = (float(evaluate(x).real) for x in (*levels, levels[1].diff(mean)))
        heat = self.options["temperature"]
        heat = min(heat.values(), default=0) if isinstance(heat, Mapping) else heat
        weights = scipy.special.softmax(
            -np.array([0, a, b, a + b + U]) / (max(heat, _COLDEST * abs(U)) or 1)
        )
        return float(weights[1] + weights[3])


def _starts(
    system: System, means: Sequence[Mean], given: Mapping[Name, ArrayLike]
) -> dict[Mean, np.ndarray]:
    """A mean is named as a parameter, or by its operator."""
    found, known = {}, {mean.name: mean for mean in means}
    operators = {Polynomial({m.monomial: m.factor}).as_sympy(): m for m in means}
    for key, value in given.items():
        mean = known.get(find_name(name_in(key), known) or "")
        with suppress(GaussGraphError):
            mean = mean or operators.get(system.operator(key).as_sympy())
        if mean is None:
            raise ParameterError(f"The model has no mean {key}. Its means are {listing(known)}.")
        found[mean] = checked(mean, value)
    return found


def self_consistent(
    model: Model,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
    start: Params = None,
) -> dict[str, ArrayLike]:
    """`params` by name, with the means of a decoupled model solved for. Arrays broadcast.

    Without a `start`, each point gets a stable solution, magnetic if there is one. With values for
    some means there or in `params`, it gets the nearest, and along an array each point starts from
    the one before. A point that does not converge raises a `ParameterError`.

    >>> import gaussgraph as gg
    >>> found = self_consistent(gg.decouple(gg.models.anderson(), "hartree_fock"), {"U": 0.2})
    >>> round(float(found["⟨n↑⟩"]), 8)
    0.5
    """
    system = any_system_of(model)
    system.require_quadratic()
    if not all(isinstance(x, Mapping | None) for x in (params, start, bias)):
        raise ParameterError('params, start and bias map names to values, as in {"epsilon": 0.5}.')
    means = [s for s in system.symbols.values() if isinstance(s, Mean)]
    named = {
        find_name(n, system.symbols) or n: x
        for n, x in with_entries(params or {}, system.symbols).items()
    }
    own = {mean.name: named.pop(mean.name) for mean in means if mean.name in named}
    starts = _starts(system, means, own) | _starts(system, means, start or {})
    tables = system.bases if isinstance(system, Blueprint) else {}
    varying = {name: x for name, x in named.items() if name not in tables}
    heats = temperature if isinstance(temperature, Mapping) else {"": temperature}
    shape = common_shape(
        [*varying.values(), *heats.values(), *(bias or {}).values(), *starts.values()]
    )

    def at(values: Mapping[str, ArrayLike], place: tuple[int, ...]) -> dict[str, ArrayLike]:
        return {name: np.broadcast_to(x, shape)[place] for name, x in values.items()}

    found = np.zeros((*shape, len(means)), complex)
    follows = bool(starts) and not any(map(np.ndim, starts.values()))
    for place in counted(np.ndindex(shape), math.prod(shape)) if means else ():
        heat = at(heats, place)
        point = _Point(
            model, means, named | at(varying, place), heat.get("", heat), bias and at(bias, place)
        )
        if follows and any(place):
            last = max(k for k, n in enumerate(place) if n)
            first = found[tuple(n - (k == last) for k, n in enumerate(place))]
        elif starts:
            first = np.array(
                [np.broadcast_to(starts.get(m, m.is_occupation / 2), shape)[place] for m in means],
                complex,
            )
        else:
            first = point.usual_start()
        found[place] = point.solved(first, nearest=bool(starts))
    return named | {
        m.name: (x.real if m.is_real else x)[()] for m, x in zip(means, np.moveaxis(found, -1, 0))
    }
