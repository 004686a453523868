"""Transmission, conductance, current, noise, Fano factor and scattering matrix, as formulas.

All but the scattering matrix are read from the trace formula of `traces`. With its matrix A for
the weights τ, and with N_α open channels in the incoming block α,

    Tr_α A = τ_α N_α − Σ_β τ_β T_βα.
"""

import itertools
from collections.abc import Iterable

import sympy as sp

from ... import limits
from ...algebra.coefficients import omega
from ...algebra.polynomial import Op
from ...aliases import Params
from ...closed_form.expansion import value_at
from ...closed_form.field import Fraction, Singular, TooLarge, substituted
from ...closed_form.frequency_sums.pole_sums import PoleSum, Reservoir
from ...closed_form.writing import formula
from ...errors import ModelError, ParameterError
from ...model.sums.wires import with_wires
from ...model.system import System
from ...numeric.scattering import ChannelBlock, channel_blocks
from ..bias import Bias, Temperature
from ..programs import singles
from .exact_problem import ExactProblem
from .named_green import named_green
from .steady_state import SteadyState
from .traces import Flow, flow_in_partial_fractions, is_diagonal, mean_flow, trace_ratio, width


def _problem_for(system: System, params: Params, energy: object, *leads: str) -> ExactProblem:
    """Infinite chains become leads. The named `leads` must be normal, and the energy real."""
    problem = ExactProblem(system, params, energy)
    problem.system = with_wires(problem.system)
    problem.system.require_normal(*leads)
    if not problem.energy.is_extended_real:
        raise ParameterError(f"energy must be real, not {energy}.")
    return problem


def _vertices(problem: ExactProblem, blocks: Iterable[ChannelBlock]) -> list[Op]:
    vertices = channel_blocks(problem.system)
    return [v for block in blocks for v in vertices[block]]


def _charge_flow(problem: ExactProblem, lead: str, incoming: Iterable[ChannelBlock]) -> Flow:
    """The charge that leaves a lead: τ is +1 on its electrons and −1 on its holes."""
    electrons, holes = (_vertices(problem, [(lead, k)]) for k in (0, 1))
    weights = dict.fromkeys(electrons, 1) | dict.fromkeys(holes, -1)
    return Flow(_vertices(problem, incoming), weights)


def _arrivals(problem: ExactProblem, block: ChannelBlock, incoming: Iterable[ChannelBlock]) -> Flow:
    """The particles that arrive in one block: τ is −1 there."""
    return Flow(_vertices(problem, incoming), dict.fromkeys(_vertices(problem, [block]), -1))


def transmission(
    system: System, i: str, j: str, energy: object, params: Params, andreev: bool
) -> sp.Expr:
    """T_ij from the electrons of lead j to those of lead i, or with `andreev` to its holes."""
    problem = _problem_for(system, params, energy, j, i)
    flow = _arrivals(problem, (i, int(andreev)), [(j, 0)])
    if i != j or andreev:
        return problem.result(mean_flow(problem, flow))
    if not is_diagonal(problem, flow.incoming):
        raise ModelError("The number of open channels of a periodic lead has no closed form.")
    return problem.result(mean_flow(problem, flow, counted=flow.incoming))


def conductance(
    system: System, i: str, j: str, energy: object, params: Params, temperature: object = 0
) -> sp.Expr:
    """dI_i/dV_j = δ_ij N_i − T^ee_ij + T^he_ij, averaged with the weight −∂f/∂E."""
    problem = _problem_for(system, params, energy, j, i)
    flow, warmth = _charge_flow(problem, i, [(j, 0)]), problem.temperature(temperature)
    if warmth == 0:
        return problem.result(mean_flow(problem, flow))
    bias = problem.energy
    if (rational := flow_in_partial_fractions(problem, flow)) is not None:
        rational.add_average(total := PoleSum(), Reservoir(bias, warmth))
        return problem.result(total.written())
    state = SteadyState(problem, {j: bias}, warmth)
    problem.energy = state.energy
    weight = 1 / (4 * warmth * sp.cosh((state.energy - bias) / (2 * warmth)) ** 2)
    return problem.result(state.integral(mean_flow(problem, flow) * weight))


def fano(system: System, lead: str, params: Params) -> sp.Expr:
    """S/2|I| at zero temperature, for a small bias on this lead alone."""
    problem, biased = _problem_for(system, params, 0, lead), (lead, 0)
    others = [block for block in channel_blocks(problem.system) if block != biased]
    filled, empty = _charge_flow(problem, lead, [biased]), _charge_flow(problem, lead, others)
    try:
        return problem.result(trace_ratio(problem, [filled, empty], [filled]))
    except Singular:
        raise ModelError(f"No current flows from {lead}, so it has no Fano factor.") from None


def _steady_state(
    system: System, params: Params, bias: Bias, temperature: Temperature, *leads: str
) -> SteadyState:
    """Its problem has the energy to integrate over."""
    state = SteadyState(_problem_for(system, params, 0, *leads), bias, temperature)
    state.problem.energy = state.energy
    return state


def current(
    system: System, lead: str, bias: Bias, params: Params, temperature: Temperature, heat: bool
) -> sp.Expr:
    """I = Σ_α ∫ dE T_eα (f_e − f_α) for the lead's electrons e; with `heat`, times E − μ."""
    state = _steady_state(system, params, bias, temperature, lead)
    problem, own, integrals = state.problem, state.reservoir_of[lead, 0], []
    carried = omega - own.mu if heat else sp.S.One
    total = PoleSum(unequal_temperatures=len(state.temperatures) > 1)
    for other, blocks in state.blocks_of.items():
        if other == own:
            continue
        flow = _arrivals(problem, (lead, 0), blocks)
        if (rational := flow_in_partial_fractions(problem, flow, carried)) is not None:
            rational.add_window(total, own, other)
        else:
            function = carried.xreplace({omega: state.energy}) * mean_flow(problem, flow)
            integrals.append(state.window(function, own, other))
    if not state.is_cold:
        integrals = [state.integral(sp.Add(*(x.function for x in integrals if x != 0)))]
    return problem.result(total.written() + sp.Add(*integrals))


def noise(
    system: System, i: str, j: str, bias: Bias, params: Params, temperature: Temperature
) -> sp.Expr:
    """S_ij = Σ_αβ ∫ dE Tr A_i[α, β] A_j[β, α] f_α (1 − f_β).

    At zero temperature with one bias V, it is written as an integral from 0 to |V|.
    """
    state = _steady_state(system, params, bias, temperature, i, j)
    problem, blocks_of = state.problem, state.blocks_of

    def correlation(filled: list[ChannelBlock], empty: list[ChannelBlock]) -> sp.Expr:
        flows = [_charge_flow(problem, i, filled), _charge_flow(problem, j, empty)]
        return trace_ratio(problem, flows)

    biased = [(mu, t) for mu, t in blocks_of if mu]
    if state.is_cold and len({abs(mu) for mu, _ in biased}) == 1:
        mu, t = min(biased, key=lambda reservoir: reservoir[0].could_extract_minus_sign())
        empty = [block for block in state.reservoir_of if block not in blocks_of[Reservoir(mu, t)]]
        integral = state.integral(2 * correlation(blocks_of[Reservoir(mu, t)], empty), 0, mu)
        return problem.result(integral if mu.is_nonnegative else sp.sign(mu) * integral)
    terms = []
    for a, b in itertools.combinations_with_replacement(blocks_of, 2):
        f, g = state.fermi(a), state.fermi(b)
        if a != b:
            terms.append(correlation(blocks_of[a], blocks_of[b]) * (f * (1 - g) + g * (1 - f)))
        elif a[1] != 0:
            terms.append(correlation(blocks_of[a], blocks_of[a]) * (f * (1 - f)))
    return problem.result(state.integral(sp.Add(*terms)))


def _amplitude(green: Fraction, energy: sp.Expr, factor: sp.Expr, delta: int) -> sp.Expr:
    """factor·G − δ at the energy, over one denominator if the factor allows."""

    def write(value: Fraction) -> sp.Expr:
        if factor.has(sp.Piecewise, sp.im):
            return factor * formula(value) - delta
        (value,) = substituted([value], lambda g: g, factor)
        return formula(value * value.field(factor) - value.field(sp.Integer(delta)))

    if (amplitude := value_at(green, energy, write)).has(sp.zoo):
        raise ModelError(f"G is infinite at the energy {energy}. Give that as a number.")
    return amplitude


def scattering_matrix(
    system: System, energy: object, params: Params
) -> tuple[sp.Matrix, list[ChannelBlock]]:
    """S = −1 + i Γ^½ G Γ^½ among the normal leads, and the block of each row."""
    problem = _problem_for(system, params, energy)
    system = problem.system
    block_of = {
        v: block
        for block, vertices in channel_blocks(system).items()
        if not system.leads[block[0]].superconducting
        for v in vertices
    }
    vertices = list(block_of)
    if not vertices or any((v, v) in system.lead_green for v in vertices):
        raise ModelError("The formula of S needs normal leads whose orbitals are not linked.")
    widths = {v: width(problem, v, v) for v in vertices}
    try:
        green = problem.green_matrix(vertices, vertices, limits.EXACT_TERMS)
    except TooLarge:
        green = {}

    def entry(u: Op, v: Op) -> sp.Expr:
        factor = sp.I * (widths[u] if widths[u] == widths[v] else sp.sqrt(widths[u] * widths[v]))
        if green:
            return _amplitude(green[u, v], problem.energy, factor, int(u == v))
        a, b = singles([u, v])
        return factor * named_green(system, a, b, problem.energy) - int(u == v)

    rows = [[problem.result(entry(u, v)) for v in vertices] for u in vertices]
    return sp.Matrix(rows), list(block_of.values())
