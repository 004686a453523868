"""The response of two quadratic operators as a formula.

At a bosonic frequency iν it is −(T/2) Σ_n Tr a G(iω_n + iν) b G(iω_n). The static response is that
at ν = 0. For a rational G, the sum is continued to any z by the poles of the retarded G::

    χ(z) = −(i/2π) Σ Res [F₁(ω) W(ω) + F₂(ω) W(ω − z)],
    F₁ = Tr a Gᴿ(ω + z) b Gᴿ(ω) + Tr a Gᴿ(ω) b Gᴬ(ω − z),    F₂ = Tr a Gᴿ(ω) b (Gᴿ − Gᴬ)(ω − z).

W is the digamma function of `closed_form/frequency_sums/pole_sums.py`.
"""

import sympy as sp

from ...algebra.coefficients import omega
from ...algebra.polynomial import Polynomial
from ...aliases import Params
from ...closed_form.axis import REAL_OMEGA
from ...closed_form.factors import lowest_terms
from ...closed_form.field import Fraction, Singular, substituted
from ...closed_form.frequency_sums.pole_sums import PoleSum, Reservoir, is_rational, pole_terms
from ...closed_form.poles.residues import denominator_factors
from ...errors import ModelError, ParameterError
from ...model.system import System
from ..formulas.equilibrium import (
    Products,
    by_denominator,
    green_entries,
    matsubara_sum,
    problem_with,
)
from ..formulas.exact_problem import ExactProblem
from .bilinears import nambu_matrix

#: The frequency z while the formula is derived. The result is analytic in it.
_Z = sp.Dummy("z", real=True)


def _trace(A: Polynomial, B: Polynomial, factor: sp.Expr) -> Products:
    """factor × Tr a G b G."""
    return [
        (factor * x * y, ((v, p), (q, u)))
        for (u, v), x in nambu_matrix(A).items()
        for (p, q), y in nambu_matrix(B).items()
    ]


def _static(problem: ExactProblem, A: Polynomial, B: Polynomial, temperature: sp.Expr) -> sp.Expr:
    """The terms at −ω_n are the conjugates of those of A† and B† at ω_n."""
    value = sp.S.Zero
    for phase, sign in ((sp.S.One, 1), (sp.I, -1)):
        weight, total = -1 / (4 * phase), PoleSum()
        products = [*_trace(A, B, weight), *_trace(A.dagger(), B.dagger(), sign * weight)]
        rest = matsubara_sum(problem, products, temperature, total)
        value += phase * (total.written() + rest)
    return value


def _dynamic(problem: ExactProblem, A: Polynomial, B: Polynomial, temperature: sp.Expr) -> sp.Expr:
    """In terms of `_Z`."""
    if not (products := _trace(A, B, sp.S.One)):
        return sp.S.Zero
    mirrored = [(c, tuple(pair[::-1] for pair in pairs)) for c, pairs in products]
    green = green_entries(problem, [*products, *mirrored])
    if not all(map(is_rational, green.values())):
        raise ModelError(
            "The response at z ≠ 0 has a formula only for a finite model with no leads or with "
            "wide bands. Take z = 0, or give numbers and leave out symbolic=True."
        )

    def shifted(shift: sp.Expr) -> list[Fraction]:
        return substituted(list(green.values()), lambda g: g.xreplace({omega: REAL_OMEGA + shift}))

    copies = [
        *shifted(sp.S.Zero),
        *shifted(_Z),
        *shifted(-_Z),
        *(x.conjugate() for x in shifted(-_Z)),
    ]
    coefficients = (c for c, _ in products)
    moved = iter(substituted(copies, lambda g: g.xreplace({REAL_OMEGA: omega}), _Z, *coefficients))
    here, above, below, conjugates = (dict(zip(green, moved)) for _ in range(4))
    advanced = {pair: conjugates[pair[::-1]] for pair in green}
    total = PoleSum(real=False)
    for factors, sign, mu in (
        ((above, here), 1, sp.S.Zero),
        ((here, advanced), 1, sp.S.Zero),
        ((here, below), 1, _Z),
        ((here, advanced), -1, _Z),
    ):
        for x in map(lowest_terms, by_denominator(products, *factors)):
            own = [f for f in denominator_factors(x)[0] if not f[0].degrees()[x.field.index[_Z]]]
            for term in pole_terms(x, own):
                term = term._replace(is_real=term.is_real and mu == 0)
                total.add_pole(term, -sign * sp.I / (2 * sp.pi), Reservoir(mu, temperature))
    return total.written()


def response(
    system: System,
    pair: tuple[Polynomial, Polynomial],
    z: object,
    params: Params,
    temperature: object,
) -> sp.Expr:
    """χ(z) = −⟨⟨A; B⟩⟩."""
    problem, (A, B) = problem_with(system, params, pair)
    frequency, warmth = problem.value(z, "z"), problem.temperature(temperature)
    if sp.im(frequency).is_extended_negative:
        raise ParameterError(f"The response is defined for Im z ≥ 0 only, not at {frequency}.")
    if frequency == 0:
        return problem.result(_static(problem, A, B, warmth))
    try:
        return problem.result(_dynamic(problem, A, B, warmth).xreplace({_Z: frequency}))
    except Singular:
        raise ModelError(
            "Two poles of G coincide here in a way that the formula cannot separate. Keep one more "
            "parameter as a symbol, or leave out symbolic=True."
        ) from None
