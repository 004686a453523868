"""Thermal means of quadratic operators, from ⟨BA⟩ = {A, B}/2 + T Σ_n ⟨⟨A; B⟩⟩(iω_n).

On the imaginary axis bound states need no special care.
"""

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import Monomial, Op, Polynomial, term_text
from ..aliases import ArrayLike, Complexes, Evaluated, OperatorLike, Params, Reals, Values
from ..errors import ModelError
from ..leads.periodic import Periodic
from ..model.model import Model, system_of
from ..model.parameters import as_temperature, common_shape
from ..model.sums.sizing import takes_sizes
from ..model.system import System
from ..numeric.broadcasting import at_points, chunks
from ..numeric.program import Program
from ..numeric.quadrature import matsubara_rule
from ..numeric.routes import TOLERANCE, solve
from .programs import program_between, singles

#: T = 0 is this fraction of the largest energy, so a zero mode is half filled despite rounding.
_COLDEST = 1e-9
#: The sums run to this multiple of the largest energy, which leaves out a weight of its inverse.
_HIGHEST = 1e12
#: A node's weight goes as its y, so it may have the relative error of this × extent/y.
_NODE_NOISE = 1e-14
_TERMS_AT_ONCE = 8


def _matsubara_sums(program: Program, temperature: float, values: Values) -> np.ndarray:
    """T Σ_n of the program's square matrix, over all n."""
    scale, extent = program.scales(values)
    y, weights = matsubara_rule(max(temperature, _COLDEST * scale), _HIGHEST * extent)
    # Multi-precision is slow for a periodic lead, and the lowest nodes have little weight.
    slow = any(isinstance(lead, Periodic) for lead in program.system.leads.values())
    tolerance = np.maximum(TOLERANCE, slow * _NODE_NOISE * extent / y)
    upper = np.tensordot(weights, solve(program, 1j * y, values, tolerance), 1)
    return np.asarray(upper + upper.conj().T)


def _mean(
    system: System, operator: Polynomial, params: Params, temperature: ArrayLike
) -> Evaluated:
    for monomial, coefficient in operator.terms.items():
        if len(monomial) not in (0, 2):
            raise ModelError(
                f"The term {term_text(monomial, coefficient)} is not a product of two operators."
            )
    system.require_quadratic()
    terms = [term for term in operator.terms.items() if term[0]]
    groups: list[tuple[Program, dict[Op, int], list[tuple[Monomial, sp.Expr]]]] = []
    for group in (terms[k : k + _TERMS_AT_ONCE] for k in range(0, len(terms), _TERMS_AT_ONCE)):
        vertices = sorted({v for (b, a), _ in group for v in (a, b.dagger)})
        program = program_between(system, singles(vertices), singles(vertices))
        groups.append((program, {v: k for k, v in enumerate(vertices)}, group))
    values = system.values(params, operator.symbols().union(*(g[0].symbols for g in groups)))
    temperatures = as_temperature(temperature)
    out = np.empty(common_shape([temperatures, *values.values()]), complex)
    for part, t, here in chunks(temperatures, values, 1):
        point = at_points(here, 0)
        evaluate = Evaluator(point)
        total = evaluate(operator.terms.get((), sp.S.Zero))
        for program, index, group in groups:
            sums = _matsubara_sums(program, t[0].real, point)
            for (b, a), coefficient in group:
                total += evaluate(coefficient) * (
                    a.norm * (a == b.dagger) / 2 + sums[index[a], index[b.dagger]]
                )
        out.flat[part] = total
    return (out.real if operator == operator.dagger() else out)[()]


def _device_mean(
    system: System, operator: Polynomial, params: Params, temperature: ArrayLike
) -> Evaluated:
    for mode in operator.modes():
        if mode.name in system.lead_of and not system.leads[system.lead_of[mode.name]].normalised:
            raise ModelError(
                f"{mode} stands for a whole band, so a mean with it depends on the cutoff."
            )
    return _mean(system, operator, params, temperature)


@takes_sizes("operator", arrays=True)
def expect(
    model: Model, operator: OperatorLike, params: Params = None, *, temperature: ArrayLike = 0
) -> Reals | Complexes:
    """The equilibrium mean of a quadratic operator; real if the operator is Hermitian."""
    system = system_of(model)
    return _device_mean(system, system.operator(operator), params, temperature)


@takes_sizes("a", arrays=True)
def occupation(
    model: Model, a: OperatorLike, params: Params = None, *, temperature: ArrayLike = 0
) -> Reals:
    """⟨a† a⟩ in equilibrium, bound states included."""
    system = system_of(model)
    operator = system.operator(a)
    return _device_mean(system, operator.dagger() * operator, params, temperature).real


@takes_sizes("a", "b", arrays=True)
def pair_amplitude(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
) -> Reals | Complexes:
    """⟨a b⟩ in equilibrium, bound states included."""
    system = system_of(model)
    return _device_mean(system, system.operator(a) * system.operator(b), params, temperature)


@takes_sizes(arrays=True)
def josephson_current(
    model: Model, lead: str, params: Params = None, *, temperature: ArrayLike = 0
) -> Reals:
    """The equilibrium particle current −dN/dt from a lead into the device, in units of energy/ħ.

    For a superconductor with the phase φ it is −2 ∂F/∂φ, with F the free energy.
    """
    system = system_of(model)
    modes = system.lead(lead).particles
    number = Polynomial({(c.dagger, c): sp.S.One for c in modes})
    contact = system.hamiltonian.where(lambda monomial: any(op.mode in modes for op in monomial))
    return _mean(
        system, (number * contact - contact * number).scaled(sp.I), params, temperature
    ).real
