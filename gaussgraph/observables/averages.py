"""Expectation values, in equilibrium and under bias.

In equilibrium they are Matsubara sums, in which bound states need no special care:

    ⟨BA⟩ = {A, B}/2 + T Σ_n ⟨⟨A; B⟩⟩(iω_n).

A bias adds an integral over the scattering states that come in from each channel block β:

    δ⟨BA⟩ = Σ_β ∫ dE/2π (f_β − f_equilibrium) (G Γ_β G†)[A, B†].

Both states are Gaussian, so longer products follow from these by Wick's theorem.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import Op, Polynomial
from ..algebra.sums import Term
from ..algebra.terms.wick import wick
from ..aliases import ArrayLike, Complexes, Evaluated, OperatorLike, Params, Reals, Values
from ..console import counted
from ..errors import ModelError
from ..model.model import Model
from ..model.parameters import as_temperature, by_name, common_shape
from ..model.system import System
from ..numeric.broadcasting import at_points, chunks
from ..numeric.integrals import fermi_difference, integrals
from ..numeric.matsubara import (
    at_zero_temperature,
    coldest_temperature,
    matsubara_sum,
    on_the_imaginary_axis,
)
from ..numeric.program import Program
from ..numeric.scattering import Scattering, scattering
from .bias import Bias, Temperature, reservoirs
from .entry import formula_or_numbers, lead_names
from .formulas import mean_formulas
from .programs import program_between, singles
from .thermal.bilinears import current_operator

#: A longer operator is split into groups of this many terms, so that each matrix G stays small.
_TERMS_AT_ONCE = 8


class _TermGroup(NamedTuple):
    """Terms c·BA, the program of G among their vertices, and where each A and B† stands in G."""

    coefficients: list[sp.Expr]
    program: Program
    a: list[int]
    b: list[int]


def _quadratic_terms(system: System, operator: Polynomial) -> list[Term]:
    """All but the constant."""
    system.require_quadratic()
    return [term for term in operator.terms.items() if term[0]]


def _vertices(terms: Sequence[Term]) -> tuple[list[Op], list[int], list[int]]:
    """Those of the terms BA, and the place among them of each A and of each B†."""
    vertices = sorted({v for (b, a), _ in terms for v in (a, b.dagger)})
    place = {v: k for k, v in enumerate(vertices)}
    return vertices, [place[a] for (_, a), _ in terms], [place[b.dagger] for (b, _), _ in terms]


def _term_group(system: System, terms: Sequence[Term]) -> _TermGroup:
    vertices, a, b = _vertices(terms)
    program = program_between(system, singles(vertices), singles(vertices))
    return _TermGroup([coefficient for _, coefficient in terms], program, a, b)


def _summand(
    groups: Sequence[_TermGroup], values: Values, scale: float, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Σ c [⟨⟨A; B⟩⟩(iy) + ⟨⟨A; B⟩⟩(−iy)], and the sum of the moduli of its terms."""
    evaluate, total, moduli = Evaluator(values), np.zeros(len(y), complex), np.zeros(len(y))
    for coefficients, program, a, b in groups:
        green = on_the_imaginary_axis(program, y, values, scale)
        c = np.array([evaluate(x) for x in coefficients])
        total += (green[:, a, b] + green[:, b, a].conj()) @ c
        moduli += (abs(green[:, a, b]) + abs(green[:, b, a])) @ abs(c)
    return total, moduli


def _in_equilibrium(
    system: System,
    operator: Polynomial,
    params: Params,
    temperature: ArrayLike,
    scale_from: Program | None = None,
) -> Evaluated:
    """T = 0 is resolved on the energy scale of the operator's own programs, or of `scale_from`."""
    terms = _quadratic_terms(system, operator)
    groups = [
        _term_group(system, terms[k : k + _TERMS_AT_ONCE])
        for k in range(0, len(terms), _TERMS_AT_ONCE)
    ]
    programs = [group.program for group in groups]
    values = system.values(params, operator.symbols().union(*(x.symbols for x in programs)))
    constant = operator.terms.get((), sp.S.Zero)
    constant += sp.Add(*(c * a.norm / 2 for (b, a), c in terms if a == b.dagger))
    temperatures = as_temperature(temperature)
    out = np.empty(common_shape([temperatures, *values.values()]), complex)
    for place, t, chunk in counted(chunks(temperatures, values, 1), out.size):
        point = at_points(chunk, 0)
        out.flat[place] = Evaluator(point)(constant)
        if programs:
            scale = max(float(x.energy_scale(point)) for x in programs)
            extent = max(scale, float(programs[0].band_scale(point)))
            scale = float(scale_from.energy_scale(point)) if scale_from else scale
            summand = partial(_summand, groups, point, scale)
            out.flat[place] += matsubara_sum(summand, t[0].real, scale, max(scale, extent))
    return (out.real if operator == operator.dagger() else out)[()]


def _change_by_bias(
    problem: Scattering,
    terms: Sequence[Term],
    values: Values,
    temperature: np.ndarray,
    baths: Sequence[tuple[np.ndarray, np.ndarray]],
    part: Callable[[np.ndarray], np.ndarray],
) -> Reals:
    """The real or imaginary `part` of what the `baths` add to the equilibrium at `temperature`."""
    _, a, b = _vertices(terms)

    def coefficients(values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Scaled to order 1 on the last axis, and the factor that was taken out."""
        evaluate = Evaluator(values)
        c = np.stack(np.broadcast_arrays(*(evaluate(x) for _, x in terms)), axis=-1)
        largest = abs(c).max(axis=-1)
        return c / np.where(largest > 0, largest, 1)[..., None], largest

    def densities(s: np.ndarray, values: Values) -> np.ndarray:
        states = s[:, problem.device]
        products = states[:, a] * states[:, b].conj() * coefficients(values)[0][..., None]
        return np.stack(
            [part(products[..., x].sum(axis=(1, 2))) for x in problem.columns.values()], 1
        )

    def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        cold, warmer = (fermi_difference(x, t, k)[:, 2:] for k in (0, 1))
        return -at_zero_temperature(cold, warmer) / (2 * np.pi)

    # The equilibrium must be that of the Matsubara sum, or a narrow level at 0 would count twice.
    scale = problem.program.energy_scale(values)
    temperatures = [temperature] * 2
    if not temperature.all():
        coldest = coldest_temperature(scale)
        temperatures = [np.where(temperature > 0, temperature, k * coldest) for k in (1, 3)]
    levels = [*((np.zeros(()), t) for t in temperatures), *baths]
    change = integrals(problem.integrand(densities), weights, values, levels)
    return np.asarray(change * coefficients(values)[1] / scale)[()]


def _expectation_value(
    system: System, operator: Polynomial, params: Params, temperature: Temperature, bias: Bias
) -> Evaluated:
    """A state that no lead reaches is in equilibrium at μ = 0 with the coldest lead."""
    if bias is None and not isinstance(temperature, Mapping):
        return _in_equilibrium(system, operator, params, temperature)
    baths = list(reservoirs(system, bias, temperature).values())
    if isinstance(temperature, Mapping):
        temperature = reduce(np.minimum, [t for _, t in baths] or [np.zeros(())])
    if not baths or not (terms := _quadratic_terms(system, operator)):
        return _in_equilibrium(system, operator, params, temperature)
    problem = scattering(system, None, tuple(_vertices(terms)[0]))
    values = system.values(params, problem.symbols | operator.symbols())
    value = _in_equilibrium(system, operator, params, temperature, problem.program)
    change = partial(_change_by_bias, problem, terms, values, as_temperature(temperature), baths)
    return value + change(np.real) + (1j * change(np.imag) if np.iscomplexobj(value) else 0)


def _by_wick(
    system: System, operator: Polynomial, params: Params, temperature: Temperature, bias: Bias
) -> Evaluated:
    """The expectation value of any polynomial, from those of quadratic ones."""
    quadratic = operator.where(lambda monomial: len(monomial) in (0, 2))
    if quadratic == operator:
        return _expectation_value(system, operator, params, temperature, bias)
    given = by_name(params, system.symbols_with(operator.symbols()))

    def value_of(part: Polynomial) -> Evaluated:
        known = system.symbols_with(part.symbols())
        own = {name: x for name, x in given.items() if name in known}
        return _expectation_value(system, part, own, temperature, bias)

    @cache
    def contraction(a: Op, b: Op) -> Evaluated:
        if (b.dagger, a.dagger) < (a, b):
            return np.conj(contraction(b.dagger, a.dagger))
        return value_of(Polynomial({(a, b): sp.S.One}))

    values = system.values(params, operator.symbols())
    total = value_of(quadratic) + np.zeros(common_shape(values.values()))
    evaluate = Evaluator(values)
    for monomial, coefficient in operator.terms.items():
        if len(monomial) > 2:
            total = total + evaluate(coefficient) * wick(monomial, contraction)
    return (total.real if operator == operator.dagger() else total)[()]


def _require_normalised(system: System, operator: Polynomial) -> Polynomial:
    for mode in operator.modes():
        name = system.lead_of.get(mode.name)
        if name is not None and not system.leads[name].normalised:
            raise ModelError(
                f"{mode} stands for a whole band, so an expectation value that contains it "
                "depends on the cutoff. Use a Chain or a Periodic lead for it."
            )
    return operator


def _of_a_product(
    model: Model,
    factors: Sequence[OperatorLike],
    product: Callable[..., Polynomial],
    params: Params,
    temperature: Temperature,
    bias: Bias,
    symbolic: bool,
) -> Evaluated | sp.Expr:
    """The expectation value of some `product` of the user's operators."""

    def formula(system: System, params: Params) -> sp.Expr:
        def checked(*operators: Polynomial) -> Polynomial:
            return _require_normalised(system, product(*operators))

        return mean_formulas.expectation_value(system, factors, checked, params, temperature, bias)

    def numbers(system: System, params: Params) -> Evaluated:
        operator = _require_normalised(system, product(*map(system.operator, factors)))
        return _by_wick(system, operator, params, temperature, bias)

    variables = [temperature, bias]
    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=variables, operators=factors
    )


def expect(
    model: Model,
    operator: OperatorLike,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
    symbolic: bool = False,
) -> Reals | Complexes | sp.Expr:
    """The expectation value of an operator, in equilibrium or in the steady state.

    Bound states are included. In equilibrium each pair is a sum over Matsubara frequencies::

        ⟨BA⟩ = {A, B}/2 + T Σ_n ⟨⟨A; B⟩⟩(iω_n)

    A longer product follows from Wick's theorem, and an odd one vanishes::

        ⟨ABCD⟩ = ⟨AB⟩⟨CD⟩ − ⟨AC⟩⟨BD⟩ + ⟨AD⟩⟨BC⟩

    Under a bias, a state that no lead reaches is in equilibrium at μ = 0 with the coldest lead.

    Parameters
    ----------
    model : Model
        A quadratic model.
    operator : expression or str
        Any polynomial in the modes, such as ``"d1† d2 + h.c."`` or ``"d1† d1 d2† d2"``.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    temperature : ArrayLike or dict
        k_B T of all leads, or of each by name. At 0, a zero mode is half filled.
    bias : dict, optional
        eV of each lead, by name. A lead that is not named has 0.
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols. A
        sympy symbol as the temperature or as a bias asks for it too.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the parameters, the temperatures and the biases. They
        are real if the operator is Hermitian.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> a, b = gg.fermions("a b")
    >>> dimer = gg.Model(-gg.plus_hc(gg.dag(a) * b))
    >>> print(gg.expect(dimer, "a† b + b† a").round(9))
    1.0

    The dimer holds one electron, which is never on both sites:

    >>> print(abs(gg.expect(dimer, "a† a b† b")).round(9))
    0.0
    """
    return _of_a_product(model, [operator], lambda x: x, params, temperature, bias, symbolic)


def occupation(
    model: Model,
    a: OperatorLike,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The occupation ⟨a†a⟩ of a mode, bound states included.

    Parameters
    ----------
    model : Model
        A quadratic model.
    a : expression or str
        A mode, or a linear combination of modes.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    temperature, bias, symbolic
        As in `expect`.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the parameters, the temperatures and the biases.

    Examples
    --------
    A level at ε with the width Γ has n = ½ − arctan(ε/Γ)/π:

    >>> import gaussgraph as gg
    >>> d, c = gg.fermions("d c")
    >>> level = gg.Model(gg.dag(d) * d + gg.plus_hc(gg.dag(c) * d), {"L": gg.WideBand(c)})
    >>> print(gg.occupation(level, d).round(9))
    0.25
    >>> import sympy as sp
    >>> gg.occupation(level, d, temperature=sp.Symbol("T"))
    -im(polygamma(0, 1/2 + (1 + I)/(2*pi*T)))/pi + 1/2
    """
    value = _of_a_product(model, [a], lambda x: x.dagger() * x, params, temperature, bias, symbolic)
    return value if isinstance(value, sp.Expr) else value.real


def pair_amplitude(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    bias: Bias = None,
    symbolic: bool = False,
) -> Reals | Complexes | sp.Expr:
    """The pair amplitude ⟨ab⟩ of two modes, bound states included.

    Parameters
    ----------
    model : Model
        A quadratic model.
    a, b : expression or str
        Two modes, or linear combinations of modes.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    temperature, bias, symbolic
        As in `expect`.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the parameters, the temperatures and the biases.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> up, dn = gg.fermions("d_up d_dn")
    >>> paired = gg.Model(gg.plus_hc(gg.dag(up) * gg.dag(dn)))
    >>> print(gg.pair_amplitude(paired, up, dn).real.round(9))
    0.5
    """
    return _of_a_product(model, [a, b], lambda x, y: x * y, params, temperature, bias, symbolic)


def josephson_current(
    model: Model,
    lead: str,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The equilibrium particle current from a lead into the device, in energy/ħ.

    For a superconductor with the phase φ it is a derivative of the free energy F::

        I = −dN/dt = −2 ∂F/∂φ

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    lead : str
        The name of the lead.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    temperature : ArrayLike
        k_B T. A sympy symbol gives the formula.
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Values with the broadcast shape of the parameters and the temperature.

    Examples
    --------
    A perfect point contact carries Δ sin(φ/2):

    >>> import gaussgraph as gg, sympy as sp
    >>> l, r = gg.fermions("l_up l_dn"), gg.fermions("r_up r_dn")
    >>> H = gg.plus_hc(gg.dag(l[0]) * r[0] + gg.dag(l[1]) * r[1])
    >>> left, right = gg.Superconductor(l, gap=1, phase=sp.pi / 3), gg.Superconductor(r, gap=1)
    >>> print(gg.josephson_current(gg.Model(H, {"L": left, "R": right}), "R").round(9))
    0.5
    """
    (lead,) = lead_names(model, lead)

    def formula(system: System, params: Params) -> sp.Expr:
        return mean_formulas.particle_current(system, lead, params, temperature, None)

    def numbers(system: System, params: Params) -> Reals:
        return particle_current(system, lead, params, temperature, None)

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[temperature]
    )


def particle_current(
    system: System, lead: str, params: Params, temperature: Temperature, bias: Bias
) -> Reals:
    """−dN/dt through the lead's contact."""
    operator = current_operator(system, lead)
    return _expectation_value(system, operator, params, temperature, bias).real
