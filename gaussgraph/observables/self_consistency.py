"""Self-consistent expectation values of a decoupled model, at each point of a sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..algebra.coefficients import Mean
from ..algebra.names import find_name
from ..algebra.polynomial import Polynomial
from ..aliases import ArrayLike, Name, Params
from ..console import counted
from ..errors import GaussGraphError, ParameterError, listing
from ..model.arrays import name_in, with_entries
from ..model.model import Model, any_system_of
from ..model.parameters import checked, common_shape
from ..model.system import System
from .bias import Bias, Temperature
from .mean_equations import MeanEquations


def _starts(
    system: System, means: Sequence[Mean], given: Mapping[Name, ArrayLike]
) -> dict[Mean, np.ndarray]:
    """A mean is named as a parameter, or by its operator."""
    starts, known = {}, {mean.name: mean for mean in means}
    operators = {Polynomial({m.monomial: m.factor}).as_sympy(): m for m in means}
    for key, value in given.items():
        mean = known.get(find_name(name_in(key), known) or "")
        with suppress(GaussGraphError):
            mean = mean or operators.get(system.operator(key).as_sympy())
        if mean is None:
            raise ParameterError(f"The model has no mean {key}. Its means are {listing(known)}.")
        starts[mean] = checked(mean, value)
    return starts


def self_consistent(
    model: Model,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
    start: Params = None,
) -> dict[str, ArrayLike]:
    """Solve for the expectation values in a decoupled model, and return them among its `params`.

    Each expectation value ⟨A⟩ that `decouple` introduced must reproduce itself::

        ⟨A⟩ = expect(model, A, params)

    Without a `start`, each point gets a stable solution. For Hartree-Fock in equilibrium, it is the
    one with the lowest free energy among those that several starts reach.

    Parameters
    ----------
    model : Model
        A model from `decouple`.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    temperature, bias
        As in `expect`.
    start : dict, optional
        First guesses for some of the expectation values, by name or by operator. The solution
        nearest to them is taken. Along an array, each point starts from the one before. Values for
        them in `params` are guesses too.

    Returns
    -------
    dict
        `params` by name, with the expectation values added. Pass it to any observable.

    Raises
    ------
    ParameterError
        If a point does not converge.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> mean_field = gg.decouple(gg.models.anderson(), "hartree_fock")
    >>> solution = gg.self_consistent(mean_field, {"U": 0.2})
    >>> print(solution["⟨n↑⟩"].round(8))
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
    varying = {name: x for name, x in named.items() if name not in system.bases}
    temperatures = temperature if isinstance(temperature, Mapping) else {"": temperature}
    shape = common_shape(
        [*varying.values(), *temperatures.values(), *(bias or {}).values(), *starts.values()]
    )

    def at(values: Mapping[str, ArrayLike], place: tuple[int, ...]) -> dict[str, ArrayLike]:
        return {name: np.broadcast_to(x, shape)[place] for name, x in values.items()}

    solved = np.zeros((*shape, len(means)), complex)
    follows = bool(starts) and not any(map(np.ndim, starts.values()))
    for place in counted(np.ndindex(shape), math.prod(shape)) if means else ():
        here = at(temperatures, place)
        point = MeanEquations(
            model, means, named | at(varying, place), here.get("", here), bias and at(bias, place)
        )
        if not starts:
            solved[place] = point.lowest()
            continue
        if follows and any(place):
            last = max(k for k, n in enumerate(place) if n)
            first = solved[tuple(n - (k == last) for k, n in enumerate(place))]
        else:
            first = np.array(
                [np.broadcast_to(starts.get(m, m.is_occupation / 2), shape)[place] for m in means],
                complex,
            )
        solved[place] = point.nearest(first)
    return named | {
        m.name: (x.real if m.is_real else x)[()] for m, x in zip(means, np.moveaxis(solved, -1, 0))
    }
