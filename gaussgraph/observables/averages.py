"""Thermal means of quadratic operators, from ⟨BA⟩ = {A, B}/2 + T Σ_n ⟨⟨A; B⟩⟩(iω_n).

On the imaginary axis bound states need no special care.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import Monomial, Op, Polynomial, term_text
from ..algebra.sums import Term
from ..aliases import ArrayLike, Complexes, Evaluated, OperatorLike, Params, Reals, Values
from ..console import counted
from ..errors import ModelError
from ..model.model import Model, system_of
from ..model.parameters import as_temperature, common_shape
from ..model.sums.sizing import takes_sizes
from ..model.system import System
from ..numeric.broadcasting import at_points, chunks
from ..numeric.integrals import fermi_difference, integrals
from ..numeric.program import Program
from ..numeric.quadrature import matsubara_rule
from ..numeric.routes import TOLERANCE, solve
from .bias import Bias, Temperature, reservoirs
from .programs import program_between, singles
from .scattering import Scattering, scattering

#: T = 0 is this fraction of the largest energy, so a zero mode is half filled despite rounding.
_COLDEST = 1e-9
#: The sums run to this multiple of the largest energy, which leaves out a weight of its inverse.
_HIGHEST = 1e12
#: A node's weight goes as its y, so it may have the relative error of this × extent/y.
_NODE_NOISE = 1e-14
_TERMS_AT_ONCE = 8


def _matsubara_sums(
    program: Program, temperature: float, values: Values, coldest: float
) -> np.ndarray:
    """T Σ_n of the program's square matrix, over all n."""
    scale, extent = program.scales(values)
    y, weights = matsubara_rule(max(temperature, coldest * scale), _HIGHEST * extent)
    # Multi-precision is slow for a periodic lead, and the lowest nodes have little weight.
    tolerance = np.maximum(TOLERANCE, program.is_slow * _NODE_NOISE * extent / y)
    upper = np.tensordot(weights, solve(program, 1j * y, values, tolerance), 1)
    return np.asarray(upper + upper.conj().T)


def _pairs(system: System, operator: Polynomial) -> list[Term]:
    for monomial, coefficient in operator.terms.items():
        if len(monomial) not in (0, 2):
            raise ModelError(
                f"The term {term_text(monomial, coefficient)} is not a product of two operators."
            )
    system.require_quadratic()
    return [term for term in operator.terms.items() if term[0]]


def _vertices(terms: Sequence[Term]) -> list[Op]:
    return sorted({v for (b, a), _ in terms for v in (a, b.dagger)})


def _in_equilibrium(
    system: System,
    operator: Polynomial,
    params: Params,
    temperature: ArrayLike,
    coldest: float = _COLDEST,
) -> Evaluated:
    terms = _pairs(system, operator)
    groups: list[tuple[Program, dict[Op, int], list[tuple[Monomial, sp.Expr]]]] = []
    for group in (terms[k : k + _TERMS_AT_ONCE] for k in range(0, len(terms), _TERMS_AT_ONCE)):
        vertices = _vertices(group)
        program = program_between(system, singles(vertices), singles(vertices))
        groups.append((program, {v: k for k, v in enumerate(vertices)}, group))
    values = system.values(params, operator.symbols().union(*(g[0].symbols for g in groups)))
    temperatures = as_temperature(temperature)
    out = np.empty(common_shape([temperatures, *values.values()]), complex)
    for part, t, here in counted(chunks(temperatures, values, 1), out.size):
        point = at_points(here, 0)
        evaluate = Evaluator(point)
        total = evaluate(operator.terms.get((), sp.S.Zero))
        for program, index, group in groups:
            sums = _matsubara_sums(program, t[0].real, point, coldest)
            for (b, a), coefficient in group:
                total += evaluate(coefficient) * (
                    a.norm * (a == b.dagger) / 2 + sums[index[a], index[b.dagger]]
                )
        out.flat[part] = total
    return (out.real if operator == operator.dagger() else out)[()]


def _driven(
    found: Scattering,
    terms: Sequence[Term],
    values: Values,
    levels: Sequence[tuple[np.ndarray, np.ndarray]],
    part: Callable[[np.ndarray], np.ndarray],
) -> Reals:
    """A `part` of what the leads add to the equilibrium of the first of the `levels`:
    ⟨BA⟩ gains Σ ∫ dE/2π (f − f_reference) (G Γ G†)[A, B†], summed over the outlets."""
    rows = [[_vertices(terms).index(v) for v in (a, b.dagger)] for (b, a), _ in terms]

    def products(s: np.ndarray) -> np.ndarray:
        waves = s[:, found.device]
        each = waves[:, [a for a, _ in rows]] * waves[:, [b for _, b in rows]].conj()
        return np.stack([each[..., x].sum(axis=-1) for x in found.columns.values()], 1)

    def integrand(z: np.ndarray, here: Values) -> tuple[np.ndarray, np.ndarray]:
        quantities, probes = found.integrand(products)(z, here)
        evaluate = Evaluator(here)
        each = [
            quantities[..., k] * np.reshape(evaluate(c), (-1, 1)) for k, (_, c) in enumerate(terms)
        ]
        return part(np.sum(each, axis=0)), probes

    def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.asarray(-fermi_difference(x, t, 0)[:, 1:] / (2 * np.pi))

    return integrals(integrand, weights, values, levels, slow=found.program.is_slow)


def _mean(
    system: System, operator: Polynomial, params: Params, temperature: Temperature, bias: Bias
) -> Evaluated:
    """A state that no lead reaches is in equilibrium at μ = 0 with the coldest lead."""
    if bias is None and not isinstance(temperature, Mapping):
        return _in_equilibrium(system, operator, params, temperature)
    baths = reservoirs(system, bias, temperature)
    if isinstance(temperature, Mapping):
        temperature = reduce(np.minimum, [t for _, t in baths.values()] or [np.zeros(())])
    if not baths or not (terms := _pairs(system, operator)):
        return _in_equilibrium(system, operator, params, temperature)
    waves = scattering(system, None, tuple(_vertices(terms)))
    values = system.values(params, waves.symbols | operator.symbols())
    reference = as_temperature(temperature)
    if 0 not in (shape := common_shape(values.values())):
        # Both parts must take the same temperature for 0, or a narrow level there is counted twice.
        points = chunks(np.zeros(()), values, 1)
        scales = np.reshape([waves.program.scales(at_points(x, 0))[0] for *_, x in points], shape)
        if (reference < (coldest := _COLDEST * 4 ** np.floor(np.log2(scales) / 2))).any():
            reference = np.maximum(reference, coldest)
    found = _in_equilibrium(system, operator, params, reference, coldest=0)
    driven = partial(_driven, waves, terms, values, [(np.zeros(()), reference), *baths.values()])
    return found + driven(np.real) + (1j * driven(np.imag) if np.iscomplexobj(found) else 0)


def _device_mean(
    system: System, operator: Polynomial, params: Params, temperature: Temperature, bias: Bias
) -> Evaluated:
    for mode in operator.modes():
        if mode.name in system.lead_of and not system.leads[system.lead_of[mode.name]].normalised:
            raise ModelError(
                f"{mode} stands for a whole band, so a mean with it depends on the cutoff."
            )
    return _mean(system, operator, params, temperature, bias)


@takes_sizes("operator", arrays=True)
def expect(
    model: Model,
    operator: OperatorLike,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
) -> Reals | Complexes:
    """The mean of a quadratic operator; real if the operator is Hermitian.

    With a `bias`, which maps leads to eV, or a `temperature` for each lead, it is that of the
    steady state. A state that no lead reaches is in equilibrium at μ = 0 with the coldest lead.
    """
    system = system_of(model)
    return _device_mean(system, system.operator(operator), params, temperature, bias)


@takes_sizes("a", arrays=True)
def occupation(
    model: Model,
    a: OperatorLike,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
) -> Reals:
    """⟨a† a⟩, bound states included. See `expect`."""
    system = system_of(model)
    operator = system.operator(a)
    return _device_mean(system, operator.dagger() * operator, params, temperature, bias).real


@takes_sizes("a", "b", arrays=True)
def pair_amplitude(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
) -> Reals | Complexes:
    """⟨a b⟩, bound states included. See `expect`."""
    system = system_of(model)
    return _device_mean(system, system.operator(a) * system.operator(b), params, temperature, bias)


@takes_sizes(arrays=True)
def josephson_current(
    model: Model, lead: str, params: Params = None, *, temperature: ArrayLike = 0
) -> Reals:
    """The equilibrium particle current −dN/dt from a lead into the device, in units of energy/ħ.

    For a superconductor with the phase φ it is −2 ∂F/∂φ, with F the free energy.
    """
    return particle_current(system_of(model), lead, params, temperature, None)


def particle_current(
    system: System, lead: str, params: Params, temperature: Temperature, bias: Bias
) -> Reals:
    """−dN/dt through the lead's contact."""
    modes = system.lead(lead).particles
    number = Polynomial({(c.dagger, c): sp.S.One for c in modes})
    contact = system.hamiltonian.where(lambda monomial: any(op.mode in modes for op in monomial))
    return _mean(
        system, (number * contact - contact * number).scaled(sp.I), params, temperature, bias
    ).real
