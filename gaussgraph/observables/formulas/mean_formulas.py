"""Expectation values of quadratic operators as formulas, in equilibrium and under bias.

⟨BA⟩ = {A, B}/2 + T Σ_n ⟨⟨A; B⟩⟩(iω_n) + Σ_β ∫ dE/2π (f_β − f_equilibrium) (G Γ_β G†)[A, B†]
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce

import sympy as sp

from ... import limits
from ...algebra.coefficients import conjugate
from ...algebra.polynomial import Op, Polynomial
from ...algebra.terms.wick import wick
from ...aliases import OperatorLike, Params
from ...closed_form.axis import Part, on_the_axis
from ...closed_form.field import Fraction, fraction_of
from ...closed_form.frequency_sums.pole_sums import PoleSum, Reservoir
from ...closed_form.frequency_sums.real_axis import partial_fractions
from ...model.sums.wires import with_wires
from ...model.system import System
from ...numeric.scattering import channel_blocks
from ..bias import Bias, Temperature
from ..thermal.bilinears import current_operator, quadratic_terms, trace_constant
from .equilibrium import Pair, Products, hermitian_parts, matsubara_sum, problem_with
from .exact_problem import ExactProblem
from .steady_state import SteadyState
from .traces import inverse_g


def _injected(problem: ExactProblem, products: Products, incoming: Sequence[Op]) -> Part:
    """Σ c (GΓG†)[A, B†], where Γ = −i(g⁻¹ − g⁻¹†) is that of the `incoming` vertices."""
    rows = sorted({v for _, (pair,) in products for v in pair})
    green = problem.green_matrix(rows, incoming, limits.SQUARED_TERMS)
    pairs = [(u, v) for u, v in problem.system.lead_block if u in incoming and v in incoming]

    def combine(inputs: list[Fraction]) -> Fraction:
        values = iter(inputs)
        g, inverse = dict(zip(green, values)), dict(zip(pairs, values))
        *coefficients, i = values
        terms = (
            c * g[a, u] * i * (inverse[v, u].conjugate() - inverse[u, v]) * g[b, v].conjugate()
            for c, (_, ((a, b),)) in zip(coefficients, products)
            for u, v in pairs
        )
        return reduce(operator.add, terms).real

    numbers = map(fraction_of, (*(c for c, _ in products), sp.I))
    inverses = (inverse_g(problem, *pair) for pair in pairs)
    return Part([*green.values(), *inverses, *numbers], len(green), combine)


def _hermitian_trace(observable: Polynomial) -> Products:
    """Σ c G[u, v] with a Hermitian matrix c, so that its value at −ω_n is the conjugate of that at
    ω_n. In normal order, ab + h.c. has no such matrix, and odd-frequency pairing would remain."""
    matrix: dict[Pair, sp.Expr] = defaultdict(int)
    for (b, a), c in quadratic_terms(observable):
        matrix[a, b.dagger] += c / 2
        matrix[b.dagger, a] += conjugate(c) / 2
    return [(c, (pair,)) for pair, c in matrix.items() if c != 0]


def _of_a_hermitian_operator(state: SteadyState, observable: Polynomial) -> sp.Expr:
    problem, temperatures = state.problem, state.temperatures
    equilibrium = Reservoir(sp.S.Zero, sp.Min(*temperatures))
    products = _hermitian_trace(observable)
    total = PoleSum(unequal_temperatures=len(temperatures) > 1)
    total.add(fraction_of(trace_constant(observable)))
    rest = matsubara_sum(problem, products, equilibrium.temperature, total)
    for reservoir, blocks in state.blocks_of.items():
        if reservoir == equilibrium or not products:
            continue
        incoming = [v for block in blocks for v in channel_blocks(problem.system)[block]]
        part = _injected(problem, products, incoming)
        if (density := partial_fractions(part)) is not None:
            density.add_window(total, reservoir, equilibrium, 1 / (2 * sp.pi))
        else:
            density = on_the_axis([part], state.energy)
            rest += state.window(density / (2 * sp.pi), reservoir, equilibrium)
    return total.written() + rest


def expectation_value(
    system: System,
    factors: Sequence[OperatorLike | Polynomial],
    product: Callable[..., Polynomial],
    params: Params,
    temperature: Temperature,
    bias: Bias,
) -> sp.Expr:
    """That of some `product` of the user's operators."""
    problem, operators = problem_with(system, params, factors)
    observable = product(*operators)
    if bias or isinstance(temperature, Mapping):
        problem.system = with_wires(problem.system, observable.modes())
    state = SteadyState(problem, bias, temperature)

    def of_a_pair(quadratic: Polynomial) -> sp.Expr:
        parts = hermitian_parts(quadratic)
        return sp.Add(*(c * _of_a_hermitian_operator(state, x) for c, x in parts))

    @cache
    def contraction(a: Op, b: Op) -> sp.Expr:
        return of_a_pair(Polynomial({(a, b): sp.S.One}))

    longer = (c * wick(m, contraction) for m, c in observable.terms.items() if len(m) > 2)
    return problem.result(of_a_pair(observable.where(lambda m: len(m) in (0, 2))) + sp.Add(*longer))


def particle_current(
    system: System, lead: str, params: Params, temperature: Temperature, bias: Bias
) -> sp.Expr:
    """−dN/dt through the lead's contact."""
    problem, _ = problem_with(system, params, [])
    problem.system = with_wires(problem.system)
    state, current = SteadyState(problem, bias, temperature), current_operator(problem.system, lead)
    return problem.result(_of_a_hermitian_operator(state, current))
