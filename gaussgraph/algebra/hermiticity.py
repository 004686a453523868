"""What makes a polynomial a Hamiltonian, and the errors that say why one is not.

H must be finite, have an even number of fermions in each term, and obey H = H†. Coefficients that
look different are compared at a few random values of their parameters.
"""

import random
from collections.abc import Mapping
from functools import cache

import numpy as np
import sympy as sp

from ..errors import ModelError, listing
from .coefficients import conjugate
from .evaluation.evaluator import Evaluator
from .polynomial import ANNIHILATION, CREATION, SPIN, Monomial, Polynomial, is_odd, term_text
from .sums import Index

#: Coefficients that differ by less than this, relative to their largest term, are equal.
_EQUAL = 1e-12
#: A few roundings of H's largest number, as a rotation of its matrix leaves in entries that vanish.
_NOISE = 2e-15


def _trial_value(symbol: sp.Symbol, trial: int, force_real: bool) -> complex:
    draw = random.Random(f"{symbol.name} {trial}")
    value = draw.randint(1, 9) if symbol.is_integer else draw.uniform(0.2, 0.9)
    if symbol.is_nonpositive or (trial % 2 and not symbol.is_nonnegative):
        value = -value
    if symbol.is_imaginary:
        return 1j * value
    return (
        value if symbol.is_extended_real or force_real else complex(value, draw.uniform(0.2, 0.9))
    )


def coefficients_agree(a: sp.Expr, b: sp.Expr, force_real: bool = False) -> bool:
    """Whether two coefficients are equal up to rounding, tried at generic parameter values."""
    if a == b:
        return True
    plain = {i: sp.Symbol(str(i), integer=True) for i in a.atoms(Index) | b.atoms(Index)}
    a, b = a.xreplace(plain), b.xreplace(plain)
    symbols = a.free_symbols | b.free_symbols
    for trial in range(4 if symbols else 1):
        evaluate = Evaluator({s: _trial_value(s, trial, force_real) for s in symbols})
        with np.errstate(all="ignore"):
            scale = max(abs(evaluate(term)) for x in (a, b) for term in sp.Add.make_args(x))
            if not abs(evaluate(a) - evaluate(b)) <= _EQUAL * scale:
                return False
    return True


def check_terms(hamiltonian: Polynomial) -> None:
    """Raise if a term is odd or not finite."""
    for coefficient in {c for c in hamiltonian.terms.values() if not c.is_Float}:
        if coefficient.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            monomial = next(m for m, c in hamiltonian.terms.items() if c is coefficient)
            raise ModelError(f"The term {term_text(monomial, coefficient)} of H is not finite.")
    for monomial, coefficient in hamiltonian.terms.items():
        if is_odd(monomial):
            raise ModelError(
                f"H has an odd term: {term_text(monomial, coefficient)}. Every term needs an even "
                "number of fermions; look for one that is missing, or taken for a parameter."
            )


def _is_plainly_hermitian(terms: Mapping[Monomial, sp.Expr]) -> bool:
    """A quick look at hoppings alone, which large lattices are made of."""
    if any(len(m) != 2 or (m[0].kind, m[1].kind) != (CREATION, ANNIHILATION) for m in terms):
        return False
    h = {(a.name, b.name): x for (a, b), x in terms.items()}
    conjugated = cache(conjugate)
    return all(
        (y := conjugated(x)) is h.get((b, a)) or y == h.get((b, a)) for (a, b), x in h.items()
    )


def hermitian(hamiltonian: Polynomial) -> Polynomial:
    """H itself, with rounding errors in its numbers evened out; an error if H ≠ H†."""
    if _is_plainly_hermitian(hamiltonian.terms):
        return hamiltonian
    terms, adjoint = dict(hamiltonian.terms), hamiltonian.dagger().terms
    differing = [m for m in terms | adjoint if terms.get(m) != adjoint.get(m)]
    if not differing:
        return hamiltonian
    evaluate, agree = Evaluator({}), cache(coefficients_agree)
    scale = max((abs(evaluate(c)) for m, c in terms.items() if m and c.is_number), default=0)
    for monomial in sorted(differing, key=lambda m: (m not in terms, not m)):
        own, mirrored = terms.get(monomial, sp.S.Zero), adjoint.get(monomial, sp.S.Zero)
        rounded = (
            own.is_number and mirrored.is_number and (own.has(sp.Float) or mirrored.has(sp.Float))
        )
        noise = rounded and abs(evaluate(own) - evaluate(mirrored)) <= _NOISE * scale
        if not (noise or agree(own, mirrored)):
            raise ModelError(_why_not_hermitian(hamiltonian, monomial, own, mirrored))
        if rounded:
            terms[monomial] = sp.sympify(complex(evaluate(own) + evaluate(mirrored)) / 2)
    return Polynomial.collect(terms.items())


def _why_not_hermitian(
    hamiltonian: Polynomial, monomial: Monomial, own: sp.Expr, mirrored: sp.Expr
) -> str:
    term = term_text(monomial, own)
    partner = Polynomial({monomial: own}).dagger()
    unreal = sorted(str(s) for s in own.free_symbols | mirrored.free_symbols if not s.is_real)
    if unreal and coefficients_agree(own, mirrored, force_real=True):
        return (
            f"H is not Hermitian in {term}, because {listing(unreal)} may be complex. "
            f'Declare it real: sp.Symbol("{unreal[0]}", real=True).'
        )
    if [op.kind for op in monomial] == [CREATION, ANNIHILATION] and monomial[0].mode == monomial[1]:
        mode = monomial[1]
        if not coefficients_agree(own, mirrored, force_real=True) and own.has(sp.I):
            return (
                f"H is not Hermitian: the energy in {term} must be real. For a width Gamma, "
                f"couple {mode} to a lead: plus_hc(sqrt(Gamma)*dag(c)*{mode}) with "
                'leads={"bath": gg.WideBand(c)}, or kind = "wide_band" in a file.'
            )
    if coefficients_agree(own, -mirrored, force_real=True) and monomial in partner.terms:
        fix = "Multiply it by the imaginary unit I."
        if any(op.mode.kind == SPIN for op in monomial):
            fix = "It may come from a product of spins: write S_x*S_y + S_y*S_x for S_x*S_y."
        return f"H is not Hermitian: {term} is anti-Hermitian. {fix}"
    if monomial in partner.terms:
        return (
            f"H is not Hermitian: the coefficient of {term} must be real. Declare its symbols "
            "real, and those under a root positive."
        )
    missing, needed = next(iter(partner.terms.items()), ((), sp.S.Zero))
    present = hamiltonian.terms.get(missing)
    if present is None:
        return (
            f"H is not Hermitian: {term} has no partner {term_text(missing, needed)}. "
            "Wrap it in plus_hc(...), or write (... + h.c.) in a file."
        )
    hint = (
        " Symbols under a root must be declared positive."
        if conjugate(own).has(sp.conjugate) and not unreal
        else ""
    )
    return (
        f"H is not Hermitian: {term} needs the partner {term_text(missing, needed)}, but H has "
        f"{term_text(missing, present)}. Write one of them and wrap it in plus_hc(...).{hint}"
    )
