"""Terms as the user wrote them, before normal ordering, and two mistakes that show only there.

A pair of fermions that is written in both orders keeps only the difference of its coefficients::

    A x y + B y x = (A − B) x y + constant,        A c† c† = 0

So the part of a Bogoliubov-de Gennes matrix without particle-hole symmetry cancels out of H. And
adding the Hermitian conjugate doubles the terms that are Hermitian already.
"""

import cmath
from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from typing import TypeAlias

import sympy as sp
from sympy.physics.quantum.fermion import FermionOp

from ..coefficients import conjugate
from ..polynomial import Polynomial, expand_terms, is_odd, term_text
from ..sums import Entry
from .monomials import MAJORANA, Monomial

#: Coefficients by product of operators. A pair keeps its order; longer products are normal-ordered.
Written: TypeAlias = Mapping[Monomial, sp.Expr]

#: Numbers that differ by less than this, relative to their size, are equal up to rounding.
_ROUNDING = 1e-9
#: A coefficient that is below this fraction of the largest one is a rounded zero.
_NOISE = 1e-13
#: The indices of nested open sums are sampled this far apart, so that c[i + 1] is not c[j].
_APART = 7
#: A product that has more terms than this is not checked.
_MOST_TERMS = 5_000
#: Nor is a coefficient with more symbols and numbers multiplied out.
_MOST_FACTORS = 60


def added(parts: Iterable[Written]) -> Written:
    summands: dict[Monomial, list[sp.Expr]] = {}
    for part in parts:
        for monomial, coefficient in part.items():
            summands.setdefault(monomial, []).append(coefficient)
    totals = {m: some[0] if len(some) == 1 else sp.Add(*some) for m, some in summands.items()}
    return {m: c for m, c in totals.items() if not (c.is_Number and not c)}


def multiplied(a: Written, b: Written) -> Written:
    """The product. That of two combinations of fermions, such as (c + c†)(c − c†), is left out:
    its terms are meant to cancel."""
    combinations = all(len(x) > 1 and all(map(is_odd, x)) for x in (a, b))
    if combinations or (min(len(a), len(b)) > 1 and len(a) * len(b) > _MOST_TERMS):
        return {}
    return added(_product(m + n, x * y) for m, x in a.items() for n, y in b.items())


def _product(monomial: Monomial, coefficient: sp.Expr) -> Written:
    if len(monomial) <= 2:
        return {monomial: coefficient}
    ordered = Polynomial.collect([(monomial, coefficient)])
    return ordered.where(lambda m: len(m) == len(monomial)).terms


def adjoint(terms: Written) -> Written:
    return added(
        _product(tuple(op.dagger for op in reversed(m)), conjugate(c)) for m, c in terms.items()
    )


def sample_index(first: sp.Expr, last: sp.Expr, outer: Collection[object]) -> sp.Expr | None:
    """One value that stands for a sum's range, or None if that is empty. It keeps away from the
    values of the `outer` sums, since the diagonal of Σ_ij is no mistake."""
    length = last - first + 1
    if not length.is_Integer:
        offset = 1 + _APART * len(outer)
        if not first.is_infinite:
            return first + offset
        return sp.Integer(offset) if last.is_infinite else last - offset
    if not outer:  # The second value, since the first is often 0 and makes sin(k) vanish.
        return first + min(length - 1, 1) if length > 0 else None
    from_the_end = (last - k for k in range(min(length, len(outer) + 1)))
    return next((value for value in from_the_end if value not in outer), None)


def as_written(x: sp.Expr, outer: tuple[sp.Expr, ...] = ()) -> Written:
    """The terms of a sympy expression, with one summand for each `sympy.Sum`."""
    if x.is_Add and not x.is_commutative:
        return added(as_written(term, outer) for term in x.args)
    if x.is_Mul and not x.is_commutative:
        if all(isinstance(factor, FermionOp) or factor.is_commutative for factor in x.args):
            return _product(*next(expand_terms(x)))  # The same, and quicker for large lattices.
        return reduce(multiplied, (as_written(factor, outer) for factor in x.args))
    if isinstance(x, sp.Sum) and not x.is_commutative and len(x.limits[-1]) == 3:
        *inner, (j, first, last) = x.limits
        if (value := sample_index(first, last, outer)) is None:
            return {}
        summand = sp.Sum(x.function, *inner) if inner else x.function
        return as_written(summand.xreplace({j: value}), (*outer, value))
    return Polynomial.of(x).terms


def _summands(x: sp.Expr) -> set[sp.Expr]:
    small = sum(part.is_Atom for part in sp.preorder_traversal(x)) <= _MOST_FACTORS
    return set(sp.Add.make_args(sp.expand_mul(x) if small else x))


def _equal(a: sp.Expr, b: sp.Expr) -> bool:
    if a.is_number and b.is_number and not (a.has(sp.Function) or b.has(sp.Function)):
        return cmath.isclose(complex(a), complex(b), rel_tol=_ROUNDING)
    return a == b or _summands(a) == _summands(b)


def _text(monomial: Monomial, coefficient: sp.Expr) -> str:
    """A term for a message, in the order in which it was written."""
    number = term_text((), coefficient)
    prefix = {"1": "", "-1": "-"}.get(number, number + "*")
    return prefix + "*".join(map(str, monomial))


def _pairs(terms: Written) -> Written:
    """The products of two fermions or Majoranas, without those that are rounding errors."""
    pairs: Written = {
        m: c for m, c in terms.items() if len(m) == 2 and all(op.is_fermionic for op in m)
    }
    sizes = {c: abs(complex(c)) for c in set(pairs.values()) if c.is_number and c.has(sp.Float)}
    noise = _NOISE * max(sizes.values(), default=0)
    return (
        {m: c for m, c in pairs.items() if c not in sizes or sizes[c] > noise} if sizes else pairs
    )


def cancellation(terms: Written, *, of_a_matrix: bool = False) -> str | None:
    """A warning's text, if a term cancels by anticommutation.

    With `of_a_matrix` the terms are those of one ψ† h ψ, where the two orders of a pair must have
    opposite coefficients. Elsewhere a part of them must be the same to count as a mistake.
    """
    pairs = _pairs(terms)
    for (x, y), a in pairs.items():
        if x == y and x.kind != MAJORANA:
            return _cancels(f"The term {_text((x, y), a)} is zero, because {x}*{x} = 0")
        if x < y and (b := pairs.get((y, x))) is not None and not _equal(a, -b):
            shared = x.kind != MAJORANA and any(s.free_symbols for s in _summands(a) & _summands(b))
            if of_a_matrix or shared or _equal(a, b):
                extent = "" if _equal(a, b) else " in part"
                return _cancels(
                    f"The terms {_text((x, y), a)} and {_text((y, x), b)} cancel{extent}, because "
                    "fermions anticommute"
                )
    return None


def lost_parameter(terms: Written, hamiltonian: Polynomial) -> str | None:
    """A warning's text, if normal ordering removes a parameter, as from Σ_k Δ c_k† c_−k†."""
    written = Polynomial(dict(_pairs(terms))).symbols()
    plain = {s for s in written if s.is_Symbol and not isinstance(s, Entry) and not s.is_integer}
    kept = {s.name for s in hamiltonian.where(bool).symbols()}
    lost = sorted(s.name for s in plain if s.name not in kept)
    return _cancels(f"All terms with {lost[0]} cancel") if lost else None


def _cancels(what: str) -> str:
    return (
        f"{what}. H is built without that part. A Bogoliubov-de Gennes matrix in the basis "
        "(c, c†) must be [[h, Δ], [Δ†, −hᵀ]] with Δ antisymmetric. One in momentum space "
        "pairs c_k with c_−k†: give it to gg.Model.from_bloch."
    )


def doubled_term(terms: Written) -> str | None:
    """The text of a term that adding the Hermitian conjugate would double by mistake.

    It is no mistake if the conjugate evens out a matrix that is not Hermitian, or if each such term
    is written with a factor 1/2.
    """
    candidates = added(
        _ordered_unless_fermions(m, c) for m, c in terms.items() if _may_be_doubled(m, terms)
    )
    mirrored = added(_ordered_unless_fermions(m, c) for m, c in adjoint(candidates).items())
    both = {m: c for m, c in candidates.items() if m in mirrored}
    if not all(_equal(_as_if_real(c), _as_if_real(mirrored[m])) for m, c in both.items()):
        return None
    whole = (m for m, c in both.items() if not all(map(_is_halved, _summands(c))))
    return next((_text(m, both[m]) for m in whole), None)


def _has_a_fermion(monomial: Monomial) -> bool:
    return any(op.is_fermionic and op.kind != MAJORANA for op in monomial)


def _may_be_doubled(monomial: Monomial, terms: Written) -> bool:
    if len(monomial) == 2 and _has_a_fermion(monomial):
        return (monomial[1].dagger, monomial[0].dagger) in terms
    return bool(monomial) and not is_odd(monomial)


def _ordered_unless_fermions(monomial: Monomial, coefficient: sp.Expr) -> Written:
    """c₁ c₂† is not taken for the conjugate of c₁† c₂: a bond between Nambu spinors has both."""
    if _has_a_fermion(monomial):
        return {monomial: coefficient}
    return Polynomial.collect([(monomial, coefficient)]).where(bool).terms


def _as_if_real(x: sp.Expr) -> sp.Expr:
    """A symbol without assumptions is usually meant to be real."""
    return x.xreplace({z: z.args[0] for z in x.atoms(sp.conjugate) if not z.has(sp.I)})


def _is_halved(x: sp.Expr) -> bool:
    factor, rest = x.as_coeff_Mul()
    return bool(rest.free_symbols) and (
        factor.q % 2 == 0 if factor.is_Rational else abs(factor) == 0.5
    )
