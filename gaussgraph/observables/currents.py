"""Steady currents under bias and their noise, as integrals of the scattering matrix.

With the Fermi function f_β of each channel block β, and T_αβ = Σ|S_αβ|²,

    I_i = ∫ dE Σ_β T_iβ (f_i − f_β),
    S_ij = ∫ dE Σ_βγ Tr(A_i[β, γ] A_j[γ, β]) f_β (1 − f_γ).

Here A_i = τ_i − S†τ_i S, where τ_i is +1 on the electrons of lead i and −1 on its holes.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from ..aliases import Params, Reals, Values
from ..errors import ParameterError
from ..model.model import Model
from ..model.parameters import common_shape
from ..model.system import System
from ..numeric.broadcasting import broadcast
from ..numeric.integrals import fermi, fermi_difference, integrals
from ..numeric.scattering import Scattering, scattering
from .averages import particle_current
from .bias import Bias, Temperature, reservoirs
from .entry import formula_or_numbers, lead_names
from .formulas import mean_formulas, transport_formulas

#: Below this conductance no current flows, as far as doubles can tell.
_NO_CURRENT = 1e-28


def current(
    model: Model,
    lead: str,
    bias: Bias,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    heat: bool = False,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The steady current from a lead into the device, in (e/h) × energy.

    It is the Landauer-Büttiker current, summed over the electrons and the holes β of all leads::

        I_i = ∫ dE Σ_β T_iβ(E) [f_i(E) − f_β(E)]

    Superconductors are grounded. The current of one includes its supercurrent.

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    lead : str
        The name of the lead whose current is measured.
    bias : dict
        eV of each lead, by name. A lead that is not named has 0. A symbol gives the formula.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against the biases.
    temperature : ArrayLike or dict
        k_B T of all leads, or of each by name.
    heat : bool
        Whether to return the heat current that leaves the lead, in energy²/h.
    symbolic : bool
        Whether to return a formula. With wide bands it is in digamma functions, or at T = 0 in
        arctangents. With other leads it is an `Integral` over the energy of a closed form.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the biases, the temperatures and the parameters.

    Examples
    --------
    At a small bias, a Majorana gives I = 2V:

    >>> import gaussgraph as gg
    >>> I = gg.current(gg.models.dot_majorana(), "metal", {"metal": 1e-6})
    >>> print((I / 1e-6).round(6))
    2.0
    """
    (lead,) = lead_names(model, lead)

    def formula(system: System, params: Params) -> sp.Expr:
        if lead in system.leads and system.leads[lead].superconducting and not heat:
            return (
                2 * sp.pi * mean_formulas.particle_current(system, lead, params, temperature, bias)
            )
        return transport_formulas.current(system, lead, bias, params, temperature, heat)

    def numbers(system: System, params: Params) -> Reals:
        if system.lead(lead).superconducting and not heat:
            return 2 * np.pi * particle_current(system, lead, params, temperature, bias or {})
        return _landauer_current(system, lead, bias, params, temperature, heat)

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[bias, temperature]
    )


def _landauer_current(
    system: System, lead: str, bias: Bias, params: Params, temperature: Temperature, heat: bool
) -> Reals:
    problem, baths = scattering(system), reservoirs(system, bias, temperature)
    own, values = list(baths).index((lead, 0)), system.values(params, problem.symbols)
    if len(baths) == 1:
        return np.zeros(common_shape([*baths[lead, 0], *values.values()]))[()]
    # A superconductor's quasiparticles are counted at E and again at −E.
    copies = 2 if system.leads[lead].superconducting else 1

    def probabilities(s: np.ndarray, values: Values) -> np.ndarray:
        return np.delete(problem.probabilities(s)[:, own], own, 1)

    def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        carried = x[:, own, None] / copies if heat else 1
        return np.delete(carried * fermi_difference(x, t, own), own, 1)

    return integrals(problem.integrand(probabilities), weights, values, list(baths.values()))


def _current_matrix(problem: Scattering, lead: str, s: np.ndarray) -> np.ndarray:
    """A = τ − S†τS. In the incoming amplitudes a, the lead's current is ½ a†Aa."""
    signs = np.zeros(s.shape[1])
    signs[problem.rows[lead, 0]], signs[problem.rows[lead, 1]] = 1, -1
    rows = s[:, signs != 0]
    return np.asarray(np.diag(signs) - rows.conj().mT * signs[signs != 0] @ rows)


def _correlations(problem: Scattering, i: str, j: str, s: np.ndarray) -> np.ndarray:
    """Tr A_i[β, γ] A_j[γ, β] for each two channel blocks β and γ."""
    first = _current_matrix(problem, i, s)
    second = first if i == j else _current_matrix(problem, j, s)
    return problem.summed_over_blocks((first * second.conj()).real)


def noise(
    model: Model,
    i: str,
    j: str,
    bias: Bias,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The current noise between two normal leads at zero frequency, in (e²/h) × energy.

    The convention is the one in which Poisson noise is 2|I|, and thermal noise is 4TG::

        S_ij = ∫ dt ⟨δI_i(t) δI_j(0) + δI_j(0) δI_i(t)⟩

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    i, j : str
        The names of the two leads. They may be the same.
    bias : dict
        eV of each lead, by name. A lead that is not named has 0. A symbol gives the formula.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against the biases.
    temperature : ArrayLike or dict
        k_B T of all leads, or of each by name.
    symbolic : bool
        Whether to return a sympy `Integral` over the energy, with its integrand in closed form.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the biases, the temperatures and the parameters.

    Examples
    --------
    Without a bias the noise is thermal:

    >>> import gaussgraph as gg
    >>> dot, T = gg.models.dot_majorana(), 0.1
    >>> S = gg.noise(dot, "metal", "metal", {}, temperature=T)
    >>> print((S / T / gg.conductance(dot, "metal", "metal", 0, temperature=T)).round(6))
    4.0
    """
    i, j = lead_names(model, i, j)

    def formula(system: System, params: Params) -> sp.Expr:
        return transport_formulas.noise(system, i, j, bias, params, temperature)

    def numbers(system: System, params: Params) -> Reals:
        system.require_normal(i, j)
        problem, baths = scattering(system), reservoirs(system, bias, temperature)

        def correlations(s: np.ndarray, values: Values) -> np.ndarray:
            return _correlations(problem, i, j, s).reshape(len(s), -1)

        def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
            return np.asarray(fermi(x, t)[:, :, None] * fermi(-x, t)[:, None])

        values = system.values(params, problem.symbols)
        return integrals(problem.integrand(correlations), weights, values, list(baths.values()))

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[bias, temperature]
    )


def fano(
    model: Model, lead: str, params: Params = None, *, symbolic: bool = False
) -> Reals | sp.Expr:
    """The Fano factor of a normal lead, at T = 0 and for a small bias on that lead alone.

    It is the `noise` in units of that of a Poisson process::

        F = S_ii / 2|I_i|

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    lead : str
        The name of the lead.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the parameters.

    Examples
    --------
    Perfect Andreev reflection from a Majorana is free of noise:

    >>> import gaussgraph as gg
    >>> gg.fano(gg.models.dot_majorana(), "metal", symbolic=True)
    0
    """
    (lead,) = lead_names(model, lead)

    def formula(system: System, params: Params) -> sp.Expr:
        return transport_formulas.fano(system, lead, params)

    def numbers(system: System, params: Params) -> Reals:
        system.require_normal(lead)
        problem = scattering(system)
        electrons, holes = (list(problem.rows).index((lead, k)) for k in (0, 1))

        def ratio(z: np.ndarray, values: Values) -> np.ndarray:
            s, _ = problem.amplitudes_and_leads(z, values)
            leaving = problem.probabilities(s)[:, :, electrons]
            conductance = np.delete(leaving, electrons, 1).sum(axis=1) + leaving[:, holes]
            if np.any(conductance < _NO_CURRENT):
                raise ParameterError(
                    f"The conductance of {lead} vanishes at zero bias. "
                    "symbolic=True takes the limit."
                )
            shot_noise = _correlations(problem, lead, lead, s)[:, electrons]
            return np.asarray(np.delete(shot_noise, electrons, 1).sum(axis=1) / conductance)

        values = system.values(params, problem.symbols)
        return broadcast(problem.program, ratio, np.zeros(()), values, float)

    return formula_or_numbers(model, params, formula, numbers, symbolic=symbolic)
