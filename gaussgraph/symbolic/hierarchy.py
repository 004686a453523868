"""The exact equations of motion of an interacting model, which never close.

ω⟨⟨A; b⟩⟩ = ⟨{A, b}⟩ + ⟨⟨[A, H]; b⟩⟩,  where [A, H] holds longer products than A does.
"""

from typing import NamedTuple

import sympy as sp

from .. import limits
from ..algebra.coefficients import omega
from ..algebra.polynomial import Monomial, Polynomial
from ..errors import LimitError
from ..model.interactions.means import Means, with_numbers
from ..model.system import System
from .elimination import Combination


class Equation(NamedTuple):
    """bare·⟨⟨A; b⟩⟩ = source + Σ coupling·⟨⟨A′; b⟩⟩, with A and A′ ordered by `with_numbers`."""

    operator: Monomial
    bare: sp.Expr
    source: sp.Expr
    couplings: dict[Monomial, sp.Expr]


def _commutator(system: System, operator: Polynomial) -> Polynomial:
    terms = {m: c for op in operator.modes() for m, c in system.terms_with.get(op.name, ())}
    return operator * Polynomial(terms) - Polynomial(terms) * operator


def hierarchy(system: System, start: Combination, depth: int) -> list[Equation]:
    """The equations of the operators that fewer than `depth` commutators reach.

    A product with a lead's mode gets none, since a lead is known by its g alone.
    """
    expectation = Means.of(system.hamiltonian, {})
    b = Polynomial({(v,): c for v, c in start.items()}).dagger()
    equations: dict[Monomial, Equation] = {}
    reached: list[Monomial] = [(v,) for v in start]
    for _ in range(depth):
        for monomial in (m for m in dict.fromkeys(reached) if m not in equations):
            if len(monomial) > 1 and any(op.name in system.lead_of for op in monomial):
                continue
            if len(equations) >= limits.EQUATIONS:
                raise LimitError(f"This depth is past the limit of {limits.EQUATIONS:,} equations.")
            operator, bare = Polynomial({monomial: with_numbers(monomial)[2]}), omega
            couplings = {
                m: c * with_numbers(m)[2] for m, c in _commutator(system, operator).terms.items()
            }
            for (u, v), x in system.lead_block.items():
                if (u,) == monomial == (v,):
                    bare = x
                elif (u,) == monomial:
                    couplings[v,] = couplings.get((v,), 0) - x
            source = sp.Add(
                *(c * expectation(m) for m, c in (operator * b + b * operator).terms.items())
            )
            equations[monomial] = Equation(monomial, bare, source, couplings)
            reached += sorted(couplings, key=lambda m: (len(m), m))
    return list(equations.values())
