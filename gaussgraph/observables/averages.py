"""Thermal means of quadratic operators, from ⟨BA⟩ = {A, B}/2 + T Σ_n ⟨⟨A; B⟩⟩(iω_n).

On the imaginary axis bound states need no special care.
"""

from typing import Any

import numpy as np
import sympy as sp

from ..algebra.evaluator import Evaluator
from ..algebra.polynomial import Monomial, Polynomial, term_text
from ..errors import ModelError, ParameterError
from ..leads.periodic import Periodic
from ..model.model import Model, require_model
from ..model.parameters import Params, as_reals, common_shape
from ..numeric.broadcasting import at_points, chunks
from ..numeric.program import Program, Values
from ..numeric.quadrature import matsubara_rule
from ..numeric.routes import TOLERANCE, solve
from .programs import program_between, singles

#: T = 0 is this fraction of the largest energy, so a zero mode is half filled despite rounding.
_COLDEST = 1e-9
_TERMS_AT_ONCE = 8


def as_temperature(temperature: Any) -> np.ndarray:
    values = as_reals(temperature, "temperature")
    if np.any(values < 0):
        raise ParameterError("temperature must not be negative.")
    return values


def _matsubara_sums(program: Program, temperature: float, values: Values) -> np.ndarray:
    """T Σ_n of the program's square matrix, over all n."""
    scale, extent = program.scales(values)
    y, weights = matsubara_rule(max(temperature, _COLDEST * scale), 1e12 * extent)
    # Multi-precision is slow for a periodic lead, and the lowest nodes have little weight.
    slow = any(isinstance(lead, Periodic) for lead in program.model._leads.values())
    tolerance = np.maximum(TOLERANCE, slow * 1e-14 * extent / y)
    upper = np.tensordot(weights, solve(program, 1j * y, values, tolerance), 1)
    return np.asarray(upper + upper.conj().T)


def _mean(model: Model, operator: Polynomial, params: Params, temperature: Any) -> Any:
    for monomial, coefficient in operator.terms.items():
        if len(monomial) not in (0, 2):
            raise ModelError(
                f"The term {term_text(monomial, coefficient)} is not a product of two operators."
            )
    model._require_quadratic()
    terms = [term for term in operator.terms.items() if term[0]]
    groups: list[tuple[Program, dict[Any, int], list[tuple[Monomial, sp.Expr]]]] = []
    for group in (terms[k : k + _TERMS_AT_ONCE] for k in range(0, len(terms), _TERMS_AT_ONCE)):
        vertices = sorted({v for (b, a), _ in group for v in (a, b.dagger)})
        program = program_between(model, singles(vertices), singles(vertices))
        groups.append((program, {v: k for k, v in enumerate(vertices)}, group))
    values = model._values(params, operator.symbols().union(*(g[0].symbols for g in groups)))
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


def _device_mean(model: Model, operator: Polynomial, params: Params, temperature: Any) -> Any:
    for mode in operator.modes():
        if mode.name in model._lead_of and not model._leads[model._lead_of[mode.name]].normalised:
            raise ModelError(
                f"{mode} stands for a whole band, so a mean with it depends on the cutoff."
            )
    return _mean(model, operator, params, temperature)


def expect(model: Model, operator: Any, params: Params = None, *, temperature: Any = 0) -> Any:
    """The equilibrium mean of a quadratic operator; real if the operator is Hermitian."""
    return _device_mean(model, require_model(model)._operator(operator), params, temperature)


def occupation(model: Model, a: Any, params: Params = None, *, temperature: Any = 0) -> Any:
    """⟨a† a⟩ in equilibrium, bound states included."""
    operator = require_model(model)._operator(a)
    return _device_mean(model, operator.dagger() * operator, params, temperature).real


def pair_amplitude(
    model: Model, a: Any, b: Any, params: Params = None, *, temperature: Any = 0
) -> Any:
    """⟨a b⟩ in equilibrium, bound states included."""
    return _device_mean(
        model, require_model(model)._operator(a) * model._operator(b), params, temperature
    )


def josephson_current(
    model: Model, lead: str, params: Params = None, *, temperature: Any = 0
) -> Any:
    """The equilibrium particle current −dN/dt from a lead into the device, in units of energy/ħ.

    For a superconductor with the phase φ it is −2 ∂F/∂φ, with F the free energy.
    """
    modes = require_model(model)._lead(lead).particles
    number = Polynomial({(c.dagger, c): sp.S.One for c in modes})
    contact = model._polynomial.where(lambda monomial: any(op.mode in modes for op in monomial))
    return _mean(
        model, (number * contact - contact * number).scaled(sp.I), params, temperature
    ).real
