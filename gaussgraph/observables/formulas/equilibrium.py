"""What the formulas of all equilibrium quantities share: a constant plus a Matsubara sum."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import sympy as sp

from ... import limits
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.polynomial import Op, Polynomial
from ...algebra.sums import bound_in
from ...aliases import OperatorLike, Params
from ...closed_form.field import Fraction, TooLarge, substituted
from ...closed_form.frequency_sums.imaginary_axis import HEIGHT, Summand
from ...closed_form.frequency_sums.pole_sums import PoleSum
from ...closed_form.frequency_sums.special_functions import re
from ...closed_form.frequency_sums.unsummed import unsummed
from ...model.system import System
from ..programs import singles
from .exact_problem import ExactProblem
from .named_green import named_green

Pair: TypeAlias = tuple[Op, Op]
#: Σ coefficient × G[u, v] × G[u′, v′] × …, where G[u, v] = ⟨⟨u; v†⟩⟩.
Products: TypeAlias = Sequence[tuple[sp.Expr, tuple[Pair, ...]]]


def problem_with(
    system: System, params: Params, operators: Iterable[OperatorLike | Polynomial]
) -> tuple[ExactProblem, list[Polynomial]]:
    """The exact problem, and the operators with its values put in."""
    typed = [system.operator(x) for x in operators]
    problem = ExactProblem(system, params, 0, *(s for x in typed for s in x.symbols()))
    problem.system.require_quadratic()
    return problem, [problem.polynomial(x) for x in typed]


def hermitian_parts(whole: Polynomial) -> list[tuple[sp.Expr, Polynomial]]:
    """O = O₁ + iO₂, as each factor with its Hermitian operator."""
    adjoint = whole.dagger()
    parts = [(sp.S.One, (whole + adjoint).scaled(sp.S.Half))]
    parts.append((sp.I, (whole - adjoint).scaled(-sp.I / 2)))
    return [(factor, x) for factor, x in parts if x.terms]


def energy_scale(system: System) -> sp.Expr:
    """A sum of the model's energies, beyond which its Green's functions are series in 1/ω."""
    energies = set[sp.Expr]()
    for term in system.hamiltonian.terms.items():
        leads = [
            system.leads[system.lead_of[op.name]] for op in term[0] if op.name in system.lead_of
        ]
        roots = sum(not lead.normalised for lead in leads)
        is_an_energy = roots < 2 and all(x.normalised or x.dimensionless for x in leads)
        if term[0] and is_an_energy and not term[1].has(*bound_in(term)):
            energies.add(sp.Abs(term[1] ** (1 + roots), evaluate=term[1].is_number))
    for lead in system.leads.values():
        stated = [*lead.energies(), lead.settings.get("dynes", sp.S.Zero)]
        if not (lead.energies() or lead.dimensionless):
            stated = list(lead.symbols()) or [sp.Float(lead.intrinsic_energy(Evaluator({})))]
        energies |= {sp.Abs(x, evaluate=x.is_number) for x in stated}
    return sp.Add(*energies)


def by_denominator(products: Products, *factors: Mapping[Pair, Fraction]) -> list[Fraction]:
    """The sums of the products that share a denominator. `factors` has the G of each place.

    Over one denominator, i² = −1 and the squares of roots would hide the common factors.
    """
    sums: dict[str, Fraction] = {}
    for coefficient, pairs in products:
        first, *others = entries = [green[pair] for green, pair in zip(factors, pairs)]
        if all(entries):
            term = reduce(operator.mul, others, first * first.field(coefficient))
            key = str(term.denominator / term.denominator.term_content())
            sums[key] = sums[key] + term if key in sums else term
    return [x for x in sums.values() if x]


def green_entries(problem: ExactProblem, products: Products) -> Mapping[Pair, Fraction]:
    """The entries of G that the products hold, in a field that has their coefficients too."""
    pairs = sorted({pair for _, some in products for pair in some})
    rows, columns = (sorted({pair[k] for pair in pairs}) for k in (0, 1))
    green = problem.green_matrix(rows, columns, limits.SQUARED_TERMS)
    coefficients = (c for c, _ in products)
    return dict(
        zip(pairs, substituted([green[pair] for pair in pairs], lambda g: g, *coefficients))
    )


def matsubara_sum(
    problem: ExactProblem, products: Products, temperature: sp.Expr, total: PoleSum
) -> sp.Expr:
    """T Σ_{n≥0} 2 Re of the products at iω_n. If the sum has a closed form, that is added to the
    `total` and 0 is returned. Past the size limit, the Green's functions stand in it by name."""
    if not products:
        return sp.S.Zero
    try:
        green = green_entries(problem, products)
        summand = Summand(by_denominator(products, green, green))
        if summand.add_to(total, temperature):
            return sp.S.Zero
        function = summand.written()
    except TooLarge:

        def named(pair: Pair) -> sp.Expr:
            a, b = singles(pair)
            return named_green(problem.system, a, b, sp.I * HEIGHT)

        function = 2 * re(sp.Add(*(c * sp.Mul(*map(named, pairs)) for c, pairs in products)))
    return unsummed(function, HEIGHT, temperature, energy_scale(problem.system))
