"""Putting a lead in the place of a discrete bath.

If a lead names the family c, the sum over its levels becomes one coupling to the lead's mode::

    Σ_k [ε_k c_k† c_k + (V_k c_k† d + h.c.)]   →   V c† d + h.c.

Each operator with a sum of its own becomes that mode, so Σ_kq J c_k† c_q S → J c† c S.
"""

from collections.abc import Mapping, Sequence, Set
from functools import reduce
from operator import mul
from typing import cast

import sympy as sp

from ...algebra.members import Member
from ...algebra.names import indexed, spin_of
from ...algebra.polynomial import Monomial, Op, Polynomial, term_text
from ...algebra.sums import Index, carried
from ...errors import ModelError
from ...leads.lead import Lead


def with_all_spins(hamiltonian: Polynomial, leads: Mapping[str, Lead]) -> dict[str, Lead]:
    """A lead that names the family c holds c[k, "up"] and c[k, "dn"]."""
    members = [op.name for op in sorted(hamiltonian.modes()) if isinstance(op.name, Member)]
    completed = {}
    for name, lead in leads.items():
        own = (
            {x.without_index for x in members if x.family == mode} or {mode} for mode in lead.modes
        )
        modes = tuple(x for some in own for x in sorted(some, key=lambda x: (-spin_of(x), x)))
        completed[name] = lead if modes == lead.modes else type(lead)(*modes, **lead.settings)
    return completed


def with_bands(hamiltonian: Polynomial, leads: Mapping[str, Lead]) -> Polynomial:
    """Each family that a lead holds becomes one mode. Its levels are dropped."""
    owner = {mode: name for name, lead in leads.items() for mode in lead.modes}

    def mode_of(op: Op) -> str | None:
        name = op.name.without_index if isinstance(op.name, Member) else None
        return name if name in owner else None

    baths = {cast(Member, op.name) for op in hamiltonian.modes() if mode_of(op)}
    if not baths:
        return hamiltonian
    terms = []
    for monomial, coefficient in hamiltonian.terms.items():
        own = [op for op in monomial if mode_of(op)]
        single = [op for op in monomial if op.name not in owner and not carried((op,))]
        text = term_text(monomial, coefficient)
        if any(
            bath.indices_of(op.name) and _same_labels(bath, op) for bath in baths for op in single
        ):
            raise ModelError(f"The term {text} picks one level out of a lead's band. Leave it out.")
        if not own:
            terms.append((monomial, coefficient))
        elif _have_their_own_sums(own, monomial):
            ops = (Polynomial.of(op._replace(name=mode_of(op) or op.name)) for op in monomial)
            coupling = _coupling(coefficient, carried(monomial), text)
            terms += reduce(mul, ops).scaled(coupling).terms.items()
        elif not _is_of_the_band(monomial, [leads[owner[str(mode_of(op))]] for op in own]):
            raise ModelError(
                f"A lead can take the place of a bath's levels, but not of the term {text}. Each "
                "of its operators needs a sum of its own, as in Σ_kq c_k† c_q. A gap is a setting "
                "of gg.Superconductor."
            )
    return Polynomial.collect(terms)


def _same_labels(bath: Member, op: Op) -> bool:
    """Whether the indices that do not run are the same."""
    pairs = zip(bath.indices, bath.indices_of(op.name) or ())
    return all(a == b for a, b in pairs if a not in bath.open_indices)


def _have_their_own_sums(operators: Sequence[Op], monomial: Monomial) -> bool:
    """Whether each has one index that no other operator has, and no further sum is in the term."""
    indices = carried(monomial)
    return (
        all(len(carried((op,))) == (op in operators) for op in monomial)
        and len(indices) == len(operators)
        and not any(end.has(Index) for k in indices for end in k.ends)
    )


def _is_of_the_band(monomial: Monomial, leads: Sequence[Lead]) -> bool:
    """A level, or a superconductor's pairing."""
    if not len(monomial) == len(leads) == 2 or leads[0] is not leads[1]:
        return False
    a, b = monomial
    return a == b.dagger or (a.kind == b.kind and leads[0].superconducting)


def _coupling(coefficient: sp.Expr, indices: Set[Index], term: str) -> sp.Expr:
    """Without the indices, and without the 1/√N for each that keeps the band's weight finite."""
    rule = {}
    for entry in (i for i in coefficient.atoms(sp.Indexed) if i.has(*indices)):
        rest = [x for x in entry.indices if not x.has(*indices)]
        rule[entry] = sp.Symbol(indexed(entry.base.name, rest), **entry.assumptions0)
    coupling, ends = coefficient.xreplace(rule), [k.ends for k in indices]
    by_count = sp.prod(sp.sqrt(last - first + 1) for first, last in ends)
    by_last = sp.prod(sp.sqrt(last) for _, last in ends)
    for factor in (1, by_count, by_last) if not coupling.has(Index) else ():
        scaled = sp.powsimp(coupling * factor, force=True) if factor != 1 else coupling
        if not any(scaled.free_symbols & k.free_symbols for k in indices):
            return scaled
    k = min(map(str, indices))
    raise ModelError(
        f"A lead has one coupling for all its levels, but that of {term} depends on {k} or on "
        f"their number. Write it as V[{k}] or V/sqrt(N), and put the dependence into the lead's g."
    )
