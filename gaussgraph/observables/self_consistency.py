"""Self-consistent expectation values of a decoupled model, at each point of a sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from ..algebra.coefficients import Mean
from ..algebra.names import find_name
from ..aliases import ArrayLike, Name, Params
from ..console import counted
from ..errors import GaussGraphError, ModelError, ParameterError, listing
from ..model.arrays import name_in, with_entries
from ..model.interactions.chemical_potential import MU
from ..model.model import Model, any_system_of
from ..model.parameters import as_reals, as_temperature, checked, common_shape
from ..model.sums.sizing import sized
from ..model.system import System
from .bias import Bias, Temperature, reservoirs
from .mean_field.mean_equations import MeanEquations
from .mean_field.mean_field_state import MeanFieldState
from .mean_field.with_leads import StateWithLeads
from .mean_field.without_leads import StateWithoutLeads

#: Observables must find the number of particles to within this.
_PARTICLES_MET = 1e-6


def _starts(
    system: System, means: Sequence[Mean], given: Mapping[Name, ArrayLike]
) -> dict[Mean, np.ndarray]:
    """A mean is named as a parameter, or by its operator."""
    starts, known = {}, {mean.name: mean for mean in means}
    operators = {frozenset([(m.monomial, m.factor)]): m for m in means}
    for key, value in given.items():
        mean = known.get(find_name(name_in(key), known) or "")
        with suppress(GaussGraphError):
            mean = mean or operators.get(frozenset(system.operator(key).terms.items()))
        if mean is None:
            raise ParameterError(f"The model has no mean {key}. Its means are {listing(known)}.")
        starts[mean] = checked(mean, value)
    return starts


def _state(
    system: System,
    means: Sequence[Mean],
    params: Mapping[str, ArrayLike],
    temperature: Temperature,
    bias: Bias,
    particles: float | None,
) -> MeanFieldState:
    """At one point of a sweep."""
    modes = {op for mean in means for op in mean.monomial}
    system, rest = sized(system, {**params, **{mean.name: 0 for mean in means}}, modes)
    if system.leads and particles is not None:
        raise ModelError(
            f"particles= needs a model without leads, but this one has {listing(system.leads)}. "
            "Leads fix the chemical potential: shift the levels to change the filling."
        )
    if system.leads:
        return StateWithLeads(system, means, rest, temperature, bias)
    reservoirs(system, bias, temperature)  # It rejects the name of a lead that is not there.
    heat = 0 if isinstance(temperature, Mapping) else float(as_temperature(temperature))
    return StateWithoutLeads(system, means, rest, heat, particles)


def _chemical_potential(state: StateWithoutLeads, solution: np.ndarray) -> float:
    mu, seen = state.chemical_potential(solution)
    if abs(seen - (state.particles or 0)) > _PARTICLES_MET:
        raise ParameterError(
            f"No chemical potential gives {state.particles:g} particles: the last of them would "
            f"fill the level at {mu:.6g} only in part. Give a temperature."
        )
    return mu


def self_consistent(
    model: Model,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
    start: Params = None,
    particles: ArrayLike | None = None,
) -> dict[str, ArrayLike]:
    """Solve for the expectation values in a decoupled model, and return them among its `params`.

    Each expectation value ⟨A⟩ that `decouple` introduced must reproduce itself::

        ⟨A⟩ = expect(model, A, params)

    All of them come from one density matrix, and are mixed by Broyden's method.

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
        First guesses for some of the expectation values, by name or by operator. A solution
        within about 0.1 of them is taken even if it is unstable, and otherwise the stable one that
        they lead to. Along an array, each point starts from the one before. Values for them in
        `params` are guesses too.
    particles : ArrayLike, optional
        The mean number of fermions in a model without leads. By default it is free, and the
        chemical potential is 0.

    Returns
    -------
    dict
        `params` by name, with the expectation values added. Pass it to any observable. With
        `particles` it also has the "chemical_potential" μ. Observables then use H − μN, so their
        energies are measured from μ.

    Raises
    ------
    ParameterError
        If a point does not converge, or if at T = 0 no μ gives that number of `particles`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> mean_field = gg.decouple(gg.models.anderson(), "hartree_fock")
    >>> solution = gg.self_consistent(mean_field, {"U": 0.2})
    >>> print(solution["⟨n↑⟩"].round(8))
    0.5

    A dot that is cut off from its lead, with one electron:

    >>> up, dn = (gg.dag(d) * d for d in gg.fermions("d_up d_dn"))
    >>> solution = gg.self_consistent(gg.decouple(gg.Model(up * dn), "hartree_fock"), particles=1)
    >>> print(solution["⟨n↑⟩"], solution["⟨n↓⟩"], solution["chemical_potential"])
    1.0 0.0 0.5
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
    numbers = {} if particles is None else {"": as_reals(particles, "particles")}
    if numbers and MU.name in system.symbols:
        raise ModelError(f"particles= returns μ as {MU}, which is a parameter here. Rename that.")
    if numbers:
        named.pop(MU.name, None)
    varying = {name: x for name, x in named.items() if name not in system.bases}
    temperatures = temperature if isinstance(temperature, Mapping) else {"": temperature}
    arrays = varying, temperatures, bias or {}, starts, numbers
    shape = common_shape(x for given in arrays for x in given.values())

    def at(values: Mapping[str, ArrayLike], place: tuple[int, ...]) -> dict[str, ArrayLike]:
        return {name: np.broadcast_to(x, shape)[place] for name, x in values.items()}

    def start_at(place: tuple[int, ...]) -> np.ndarray:
        if follows and any(place):
            last = max(k for k, n in enumerate(place) if n)
            return solved[tuple(n - (k == last) for k, n in enumerate(place))]
        guesses = (starts.get(mean, mean.is_occupation / 2) for mean in means)
        return np.array([np.broadcast_to(x, shape)[place] for x in guesses], complex)

    solved, mu = np.zeros((*shape, len(means)), complex), np.zeros(shape)
    follows = bool(starts) and not any(map(np.ndim, starts.values()))
    for place in counted(np.ndindex(shape), math.prod(shape)) if means or numbers else ():
        here, values = at(temperatures, place), named | at(varying, place)
        count = float(np.broadcast_to(numbers[""], shape)[place]) if numbers else None
        state = _state(system, means, values, here.get("", here), bias and at(bias, place), count)
        if means:
            equations = MeanEquations(state)
            solved[place] = equations.nearest(start_at(place)) if starts else equations.lowest()
        if numbers:
            mu[place] = _chemical_potential(cast(StateWithoutLeads, state), solved[place])
    solution = {
        m.name: (x.real if m.is_real else x)[()] for m, x in zip(means, np.moveaxis(solved, -1, 0))
    }
    return named | solution | ({MU.name: mu[()]} if numbers else {})
