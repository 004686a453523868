"""The means of a decoupled model along sweeps, from the starts that the user gives."""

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
from ..model.sums.system_with_sums import SystemWithSums
from ..model.system import System
from .bias import Bias, Temperature
from .mean_equations import MeanEquations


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

    Without a `start`, each point gets a stable solution: for Hartree-Fock in equilibrium, the
    lowest in free energy of those that several starts reach. With values for some means there or in
    `params`, it gets the nearest, and along an array each point starts from the one before. A
    point that does not converge raises a `ParameterError`.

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
    tables = system.bases if isinstance(system, SystemWithSums) else {}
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
        point = MeanEquations(
            model, means, named | at(varying, place), heat.get("", heat), bias and at(bias, place)
        )
        if not starts:
            found[place] = point.lowest()
            continue
        if follows and any(place):
            last = max(k for k, n in enumerate(place) if n)
            first = found[tuple(n - (k == last) for k, n in enumerate(place))]
        else:
            first = np.array(
                [np.broadcast_to(starts.get(m, m.is_occupation / 2), shape)[place] for m in means],
                complex,
            )
        found[place] = point.nearest(first)
    return named | {
        m.name: (x.real if m.is_real else x)[()] for m, x in zip(means, np.moveaxis(found, -1, 0))
    }
