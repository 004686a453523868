"""The free energy of a quadratic model, as a Matsubara sum over the determinant of its N vertices.

    F = H_∞ − (N/2) T ln 2 − T Σ_{n≥0} ln|det T(iω_n)/det T₀(iω_n)|

T is the transport matrix, T₀ is that without H, and H_∞ is ⟨H⟩ at infinite temperature.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.names import find_name
from ...aliases import ArrayLike, Params, Reals, Values
from ...console import counted
from ...errors import ParameterError
from ...holding import cached_on_owner
from ...model.arrays import name_in
from ...model.model import Model, any_system_of
from ...model.parameters import as_temperature, common_shape
from ...model.sums.sizing import for_each_size
from ...model.system import System
from ...numeric.matsubara import coldest_temperature, matsubara_sum
from ...numeric.program import Program
from ...numeric.thermal.determinant import log_determinant
from ...symbolic.elimination import solve_for
from ..entry import numbers_only, wants_formula
from . import free_energy_formulas
from .partition_function import (
    WHOLE_BAND,
    at_infinite_temperature,
    bulk_error,
    cutoff_error,
    device_vertices,
    require_same_bulk,
    whole_graph,
)

#: In units of the largest energy: from here on, the summand is lost in rounding.
_FARTHEST = 1e6
#: Two heights in those units, from which the summand's term in 1/y is read.
_FAR = np.array([1e4, 1e5])
#: That term makes the sum diverge, unless it is below this share of the largest energy.
_NEGLIGIBLE = 1e-8


@cached_on_owner(1)
def _program(system: System) -> Program:
    """It knows the graph's symbols and energies."""
    graph = whole_graph(system)
    everything = [dict.fromkeys(graph.vertices, sp.S.One)]
    return Program(solve_for(graph, everything, everything, hold=False))


class _Term(NamedTuple):
    """The model at the `params` with the sign 1, or at the reference with −1."""

    sign: int
    system: System
    values: Values


def _require_cancelling_chains(model: System, terms: Sequence[_Term]) -> None:
    require_same_bulk(model, *(term.system for term in terms))
    first, last = terms[0], terms[-1]
    chains = (lead for name, lead in first.system.leads.items() if name not in model.leads)
    for symbol in (s for lead in chains for s in lead.symbols()):
        if np.any(first.values[symbol] != last.values[symbol]):
            raise bulk_error()


def _at_one_point(
    terms: Sequence[_Term], constants: Sequence[sp.Expr], temperature: float
) -> float:
    programs = [_program(term.system) for term in terms]
    scale = max(float(x.energy_scale(term.values)) for x, term in zip(programs, terms))
    extent = max(scale, temperature)
    for program, term in zip(programs, terms):
        bands = float(program.band_scale(term.values)), program.intrinsic_scale(term.values)
        extent = max(extent, *bands)
    temperature = temperature or float(coldest_temperature(scale))
    count = sum(x.size for x in programs)

    def logarithms(y: np.ndarray) -> np.ndarray:
        graphs = (x.elimination.graph for x in programs)
        return np.sum([t.sign * log_determinant(g, y, t.values) for g, t in zip(graphs, terms)], 0)

    def summand(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near, f = y < _FARTHEST * extent, np.zeros(len(y))
        with np.errstate(all="ignore"):
            f[near] = logarithms(y[near])
        # Right beside its zero mode a wire has no g in doubles. Those nodes weigh next to nothing.
        if (lost := ~np.isfinite(f)).any():
            if (highest := y[lost].max()) > _NEGLIGIBLE * extent:
                raise ParameterError(
                    f"A coefficient of H, or a lead's g at ω = {highest:.3g}i, is not finite. Look "
                    "for a division by zero."
                )
            f[lost] = f[y > highest][y[y > highest].argmin()]
        return f, np.full(len(y), count)

    def constant(weight: float) -> np.ndarray:
        at = (Evaluator({**term.values, WHOLE_BAND: weight}) for term in terms)
        return np.array([t.sign * f(x).real for t, f, x in zip(terms, at, constants)])

    of_bands = constant(extent) - constant(0)
    slope = np.diff(_FAR**2 * logarithms(_FAR * extent))[0] / np.diff(_FAR)[0]
    if abs(slope) > _NEGLIGIBLE * count or abs(of_bands.sum()) > _NEGLIGIBLE * extent:
        raise cutoff_error(len(terms) > 1)
    vertices = sum(term.sign * device_vertices(term.system) for term in terms)
    total = matsubara_sum(summand, temperature, scale, extent).real
    return float(constant(0).sum() - vertices * temperature * np.log(2) / 2 - total)


def _numbers(model: Model, settings: Mapping[int, Params], temperature: ArrayLike) -> Reals:
    terms, constants = [], []
    for sign, given in settings.items():
        system, params = numbers_only(model, given, lambda *both: both, many_sizes=False)
        constants.append(at_infinite_temperature(system))
        needed = _program(system).symbols | constants[-1].free_symbols - {WHOLE_BAND}
        terms.append(_Term(sign, system, system.values(params, needed)))
    _require_cancelling_chains(any_system_of(model), terms)
    temperatures = as_temperature(temperature)
    out = np.empty(common_shape([temperatures, *(x for t in terms for x in t.values.values())]))
    for at in counted(np.ndindex(out.shape), out.size):
        here = [
            term._replace(
                values={s: np.broadcast_to(x, out.shape)[at] for s, x in term.values.items()}
            )
            for term in terms
        ]
        out[at] = _at_one_point(
            here, constants, float(np.broadcast_to(temperatures, out.shape)[at])
        )
    return out[()]


def _overridden(system: System, params: Params, reference: Params) -> Params:
    """The `params`, with the values of the `reference` in place of theirs."""
    if not isinstance(reference, Mapping) or not isinstance(params or {}, Mapping):
        raise ParameterError('params and reference map names to values, as in {"phi": 0}.')

    def name(key: object) -> str:
        return find_name(name_in(key), system.symbols) or name_in(key)

    replaced = set(map(name, reference))
    return {**{k: x for k, x in (params or {}).items() if name(k) not in replaced}, **reference}


def free_energy(
    model: Model,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    reference: Params = None,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The free energy of a quadratic model in equilibrium, less that of its uncoupled leads::

        F = −T ln Z + T ln Z_leads,    Z = Tr exp(−H/T)

    Energies count from the Fermi level, so it is the grand potential. At T = 0 it is the energy of
    the ground state. Its derivative by a parameter λ is ⟨∂H/∂λ⟩.

    Parameters
    ----------
    model : Model
        A quadratic model, with any leads or none.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    temperature : ArrayLike
        k_B T. A sympy symbol gives the formula.
    reference : dict, optional
        Other values for some of the parameters. The free energy there is subtracted, so that
        ``reference={"phi": 0}`` gives F(φ) − F(0).
    symbolic : bool
        Whether to return a formula, in the parameters that `params` does not give.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        With the broadcast shape of the parameters, the reference and the temperature.

    Raises
    ------
    ModelError
        If F is infinite. With a wide band or an infinite chain only differences are finite, so
        give a `reference` that has the same couplings to the band, or the same chain.

    Notes
    -----
    H's constant term counts, except for a sum over an infinite chain or a lead's levels. Each
    Majorana has √2 states.

    Examples
    --------
    >>> import gaussgraph as gg, sympy as sp
    >>> d, (epsilon, T) = gg.fermions("d"), sp.symbols("epsilon T", real=True)
    >>> level = gg.Model(epsilon * gg.dag(d) * d)
    >>> gg.free_energy(level, temperature=T)
    -T*log(2*cosh(epsilon/(2*T))) + epsilon/2
    >>> gg.free_energy(level, {"epsilon": [-2, -1]}).round(9)
    array([-2., -1.])
    """
    system = any_system_of(model)

    def at_reference(params: Params) -> Params:
        return None if reference is None else _overridden(system, params, reference)

    def numbers(params: Params) -> Reals:
        settings = {1: params} if reference is None else {1: params, -1: at_reference(params)}
        return _numbers(model, settings, temperature)

    if wants_formula(symbolic, [temperature]):
        return free_energy_formulas.free_energy(system, params, at_reference(params), temperature)
    return for_each_size(system, params, numbers)
