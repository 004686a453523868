"""Transmissions and conductances, as sums of scattering probabilities.

With T_ij = Σ|S_ij|² over the channels of a block of the scattering matrix, and N_i open channels,

    dI_i/dV_j = δ_ij N_i − T^ee_ij + T^he_ij.

At a temperature this is averaged over the energy with the weight −∂f/∂E.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import sympy as sp

from ..aliases import ArrayLike, Params, Reals, Values
from ..model.model import Model
from ..model.parameters import as_reals, as_temperature, common_shape
from ..model.system import System
from ..numeric.broadcasting import broadcast
from ..numeric.integrals import COLDEST, fermi, integrals
from ..numeric.scattering import (
    ELECTRONS,
    HOLES,
    ChannelBlock,
    Scattering,
    channel_blocks,
    scattering,
)
from .entry import formula_or_numbers, lead_names
from .formulas import transport_formulas


def conductance(
    model: Model,
    i: str,
    j: str,
    energy: ArrayLike,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The differential conductance dI_i/dV_j between two normal leads, in e²/h.

    The current I_i flows from lead i into the device, and all leads but j are grounded::

        dI_i/dV_j = δ_ij N_i − T^ee_ij + T^he_ij    at the energy E = eV_j

    N_i is the number of open channels of lead i, and T^ee and T^he are the probabilities of
    `transmission`. So the conductance between two different leads of a normal device is negative.

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    i, j : str
        The names of the lead whose current is measured, and of the lead that is biased.
    energy : ArrayLike
        The bias eV_j. A sympy symbol gives the formula.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `energy`.
    temperature : ArrayLike
        k_B T of the leads, in the unit of the energies. A sympy symbol gives the formula.
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of `energy`, `temperature` and the parameters.

    Examples
    --------
    A Majorana zero mode gives a peak of 2e²/h:

    >>> import gaussgraph as gg
    >>> chain = gg.models.kitaev_chain(leads=True)
    >>> print(gg.conductance(chain, "L", "L", 0).round(12))
    2.0
    """
    i, j = lead_names(model, i, j)

    def formula(system: System, params: Params) -> sp.Expr:
        return transport_formulas.conductance(system, i, j, energy, params, temperature)

    def numbers(system: System, params: Params) -> Reals:
        system.require_normal(i, j)
        if i == j:
            # N − T^ee_jj is the probability to leave in any other way, which cancels no digits.
            # Andreev reflection is one of those ways, and counts once more as T^he_jj.
            factors = dict.fromkeys(_other_exits(system, j), 1) | {(j, HOLES): 2}
        else:
            factors = {(i, ELECTRONS): -1, (i, HOLES): 1}
        return _sum_of_probabilities(system, params, j, factors, energy, temperature)

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[energy, temperature]
    )


def transmission(
    model: Model,
    i: str,
    j: str,
    energy: ArrayLike,
    params: Params = None,
    *,
    andreev: bool = False,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The probability that an electron from lead j leaves through lead i, summed over channels.

    It is a sum over one block of the `scattering_matrix`::

        T^ee_ij = Σ |S^ee_ij|²,    T^he_ij = Σ |S^he_ij|²

    For i = j it is the probability of reflection.

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    i, j : str
        The names of the outgoing and the incoming lead. Both must be normal.
    energy : ArrayLike
        The electron's energy, from the Fermi level. A sympy symbol gives the formula.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `energy`.
    andreev : bool
        Whether the electron leaves as a hole (T^he) rather than as an electron (T^ee).
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of `energy` and the parameters.

    Examples
    --------
    A level between two equal leads transmits perfectly on resonance:

    >>> import gaussgraph as gg
    >>> d, l, r = gg.fermions("d l r")
    >>> H = gg.plus_hc(gg.dag(l) * d + gg.dag(r) * d)
    >>> level = gg.Model(H, leads={"L": gg.WideBand(l), "R": gg.WideBand(r)})
    >>> gg.transmission(level, "R", "L", [0, 2]).round(12)
    array([1. , 0.5])
    >>> gg.transmission(level, "R", "L", gg.omega)
    4/(omega**2 + 4)
    """
    i, j = lead_names(model, i, j)

    def formula(system: System, params: Params) -> sp.Expr:
        return transport_formulas.transmission(system, i, j, energy, params, andreev)

    def numbers(system: System, params: Params) -> Reals:
        system.require_normal(i, j)
        if i != j or andreev:
            factors = {(i, HOLES if andreev else ELECTRONS): 1}
            return _sum_of_probabilities(system, params, j, factors, energy)
        # S is −1 in a closed channel, so the reflection is N less all that leaves in other ways.
        factors = dict.fromkeys(_other_exits(system, j), -1)
        return _sum_of_probabilities(system, params, j, factors, energy, plus_open_channels=True)

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[energy]
    )


def _other_exits(system: System, lead: str) -> list[ChannelBlock]:
    """The ways in which an electron from that lead can leave, other than by normal reflection."""
    return [block for block in channel_blocks(system) if block != (lead, ELECTRONS)]


def _sum_of_probabilities(
    system: System,
    params: Params,
    source: str,
    factor_of: Mapping[ChannelBlock, int],
    energy: ArrayLike,
    temperature: ArrayLike = 0,
    plus_open_channels: bool = False,
) -> Reals:
    """Σ factor × the probability that an electron from the lead `source` leaves in each block.

    At a temperature it is averaged with −∂f/∂E. `plus_open_channels` adds the number N of that
    lead's open channels, and is for T = 0 only.
    """
    s_matrix = scattering(system, ((source, ELECTRONS),))
    factors = np.array([factor_of.get(block, 0) for block in s_matrix.rows], float)
    energy, temperature = as_reals(energy, "energy"), as_temperature(temperature)
    values = system.values(params, s_matrix.symbols)
    is_warm = temperature > COLDEST * abs(energy)
    out = np.zeros(common_shape([energy, temperature, *values.values()]))
    if not is_warm.all():
        at_each_energy = partial(s_matrix.weighted_probability, factors, plus_open_channels)
        out += broadcast(s_matrix.program, at_each_energy, energy, values, float)
    if is_warm.any():
        # All points are averaged together: the cold ones at a stand-in T, whose result is dropped.
        stand_in = np.maximum(temperature.max(), 2 * COLDEST * abs(energy))
        temperature = temperature if is_warm.all() else np.where(is_warm, temperature, stand_in)
        out = np.where(
            is_warm, _thermal_average(s_matrix, factors, energy, temperature, values), out
        )
    return out[()]


def _thermal_average(
    s_matrix: Scattering,
    factors: np.ndarray,
    mu: np.ndarray,
    temperature: np.ndarray,
    values: Values,
) -> Reals:
    """∫ dE (−∂f/∂E) Σ factor × probability, for a Fermi function f at μ."""
    used = np.flatnonzero(factors)

    def probabilities(s: np.ndarray, values: Values) -> np.ndarray:
        return s_matrix.probabilities(s)[:, used, 0]

    def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """factor × (−∂f/∂E) at x = E − μ, where −∂f/∂E = f (1 − f)/T."""
        return np.asarray(factors[used, None] * fermi(x, t) * fermi(-x, t) / t)

    reservoirs = [(mu.astype(float), temperature)]
    return integrals(s_matrix.integrand(probabilities), weights, values, reservoirs, between=False)
