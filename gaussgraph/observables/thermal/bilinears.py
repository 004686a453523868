"""A quadratic operator as a constant plus a matrix over the vertices, O = O_∞ + ½ Σ o[u, v] u†v."""

from collections.abc import Mapping

import sympy as sp

from ...algebra.polynomial import Op, Polynomial, term_text
from ...algebra.sums import Term, bound_in
from ...errors import ModelError
from ...model.system import System


def quadratic_terms(operator: Polynomial) -> list[Term]:
    """All but the constant."""
    for term in operator.terms.items():
        if len(term[0]) not in (0, 2):
            raise ModelError(f"The term {term_text(*term)} is not a product of two operators.")
        if bound_in(term):
            raise ModelError(f"{term_text(*term)} is a sum of open length. Give that a number.")
    return [term for term in operator.terms.items() if term[0]]


def trace_constant(operator: Polynomial, weights: Mapping[str, sp.Expr] = {}) -> sp.Expr:
    """O_∞, the expectation value at infinite temperature. `weights` has each {c, c†} ≠ 1."""
    diagonal = (
        c * weights.get(a.name, a.norm) / 2
        for (b, a), c in quadratic_terms(operator)
        if a == b.dagger
    )
    return sp.Add(operator.terms.get((), sp.S.Zero), *diagonal)


def nambu_matrix(operator: Polynomial) -> dict[tuple[Op, Op], sp.Expr]:
    """The entries o[u, v]. Each term stands in it twice, once for particles and once for holes."""
    matrix: dict[tuple[Op, Op], sp.Expr] = {}
    for (p, q), c in quadratic_terms(operator):
        for pair, x in (((p.dagger, q), c), ((q.dagger, p), -c)):
            matrix[pair] = matrix.get(pair, 0) + x
    return matrix


def current_operator(system: System, lead: str) -> Polynomial:
    """−dN/dt = i[N, H] through the lead's contact."""
    modes = system.lead(lead).particles
    number = Polynomial({(c.dagger, c): sp.S.One for c in modes})
    contact = system.hamiltonian.touching(set(modes))
    return (number * contact - contact * number).scaled(sp.I)
