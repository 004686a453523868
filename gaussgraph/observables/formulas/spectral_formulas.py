"""The spectral function ρ_a(ω) = −Im⟨⟨a; a†⟩⟩/π and its delta peaks, as formulas."""

from contextlib import suppress

import sympy as sp

from ... import limits
from ...aliases import OperatorLike, Params
from ...closed_form.axis import Part, on_the_axis
from ...closed_form.field import TooLarge
from ...closed_form.open_sums import end_states
from ...closed_form.open_sums.bridges import NoClosedFormError
from ...closed_form.open_sums.exact import names_a_chain
from ...closed_form.poles import residues
from ...model.system import System
from ..programs import Frozen, between
from .exact_problem import ExactProblem
from .named_green import named_green


def _problem_for(
    system: System, a: OperatorLike, energy: object, params: Params
) -> tuple[ExactProblem, Frozen]:
    operator = system.linear(a)
    symbols = (s for c in operator.values() for s in c.free_symbols)
    problem = ExactProblem(system, params, energy, *symbols)
    return problem, problem.operator(operator)


def _divided_by_pi(x: sp.Expr) -> sp.Expr:
    if isinstance(x, sp.Piecewise):
        return sp.Piecewise(*((_divided_by_pi(value), where) for value, where in x.args))
    return x / sp.pi


def ldos(system: System, a: OperatorLike, energy: object, params: Params) -> sp.Expr:
    """The continuous part of ρ_a. Past the size limit, ⟨⟨a; a†⟩⟩ stands in it by name."""
    problem, operator = _problem_for(system, a, energy, params)
    try:
        green = problem.green([operator], [operator], limits.SQUARED_TERMS, at_energy=True)
        density = on_the_axis([Part(green, 1, lambda g: g[0].imag.scaled(-1))], problem.energy)
    except TooLarge:
        density = -sp.im(
            named_green(problem.system, operator, operator, problem.energy), evaluate=False
        )
    return problem.result(_divided_by_pi(density))


def bound_states(system: System, a: OperatorLike, params: Params) -> list[residues.Pole]:
    """The real poles of ⟨⟨a; a†⟩⟩, each with its residue."""
    problem, operator = _problem_for(system, a, 0, params)
    (green,) = problem.green([operator], [operator], limits.EXACT_TERMS)
    poles = None
    if problem.system.has_open_sums and names_a_chain(green, problem.system):
        with suppress(NoClosedFormError):
            elimination = between(problem.system, (operator,), (operator,))
            poles = [(energy, weights[0]) for energy, weights in end_states.poles(elimination)]
    if poles is None:
        poles = residues.poles(green, only_real=True)
    return [(problem.for_user(energy), problem.result(weight)) for energy, weight in poles]
