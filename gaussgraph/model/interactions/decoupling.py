"""Hartree-Fock and Hubbard-I as maps from an interacting model to a quadratic one.

Both replace operators by expectation values, which become parameters of the new model. `decouple`
states the formulas.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import combinations

import sympy as sp

from ...algebra.names import product_name, spin_of, without_spin
from ...algebra.polynomial import ANNIHILATION, Monomial, Op, Polynomial, term_text
from ...algebra.spinors import as_list
from ...algebra.sums import Term, places
from ...aliases import Operators
from ...errors import ModelError, suggestion
from ..model import Model, any_system_of, model_of
from ..system import System
from .charges import SelectionRules
from .means import Means, number_name

METHODS = ("hartree_fock", "hubbard_i")


def _contracted(monomial: Monomial, expectation: Callable[[Monomial], sp.Expr]) -> Iterator[Term]:
    """Wick's six terms, each with one pair replaced by its expectation value."""
    for i, j in combinations(range(4), 2):
        rest = tuple(op for k, op in enumerate(monomial) if k not in (i, j))
        yield rest, (-1) ** (i + j + 1) * expectation((monomial[i], monomial[j]))


def _on_site(monomial: Monomial) -> tuple[Op, Op] | None:
    """The two spins, if it is n↑n↓ of one site."""
    a, b = monomial[2:]
    paired = monomial[:2] == (a.dagger, b.dagger) and spin_of(a.name) * spin_of(b.name) == -1
    return (a, b) if paired and without_spin(a.name) == without_spin(b.name) else None


def _composite(d: Op, other: Op, U: sp.Expr, level: sp.Expr, expectation: Means) -> list[Term]:
    """The terms of Hubbard-I for the spin d, with n the occupation of the other spin.

    The atomic function is 1/(ω − ε − Un − U²n(1 − n)/(ω − ε_f)). So the normalised (n̂ − n)d is a
    vertex with the energy ε_f = ε + U(1 − n).
    """
    n, number = expectation((other.dagger, other)), number_name(other, alone=True)
    f = Op(ANNIHILATION, product_name(["δ" + number, d.name], "()"))
    coupling = U * sp.sqrt(n * (1 - n))
    return [
        ((d.dagger, d), U * n),
        ((f.dagger, f), level + U * (1 - n)),
        ((f.dagger, d), coupling),
        ((d.dagger, f), coupling),
    ]


def is_composite(mode: Op) -> bool:
    """Whether it is a vertex that Hubbard-I has added, and so holds no particle of its own."""
    return mode.name.startswith("(δ")


def _selection_rule(system: System, broken: bool | Operators) -> Callable[[Monomial], bool]:
    if broken is True:
        return lambda monomial: True
    more = [m for x in as_list(broken or []) for m in system.operator(x).terms]
    in_leads = [(u.dagger, v) for block in system.blocks for u, v in block.pairs]
    return SelectionRules([*system.finite_hamiltonian().terms, *more, *in_leads]).allow


def _check(system: System, term: Term) -> None:
    of_leads = [op for op in term[0] if op.name in system.lead_of]
    if len(term[0]) > 4:
        cause = "has more than four operators"
    elif of_leads:
        cause = f"holds the lead's mode {of_leads[0].mode}. Give that site a mode of its own"
    elif any(map(places, term[0])):
        cause = "depends on an open size. Give that a number"
    else:
        return
    raise ModelError(f"The term {term_text(*term)} cannot be decoupled: it {cause}.")


def decouple(model: Model, method: str, *, broken: bool | Operators = False) -> Model:
    """Approximate an interacting model by a quadratic one, in Hartree-Fock or Hubbard-I.

    The new model has expectation values such as ⟨n↓⟩ as further parameters. Formulas keep them as
    symbols, and `gg.self_consistent` finds their values.

    Hartree-Fock replaces each product of four operators by its contractions, and drops the
    constant::

        a b c d → ⟨ab⟩ cd + ⟨cd⟩ ab − ⟨ac⟩ bd − ⟨bd⟩ ac + ⟨ad⟩ bc + ⟨bc⟩ ad

    Hubbard-I gives each spin of a site with U n↑ n↓ the Green's function of the isolated site, and
    lets the rest of the model add its self-energy Σ. With n the occupation of the other spin::

        g = (1 − n)/(ω − ε) + n/(ω − ε − U),        G⁻¹ = g⁻¹ − Σ

    Neither describes the Kondo effect; use `nrg.solve` for that.

    Parameters
    ----------
    model : Model
        A model of fermions and Majoranas. Its interactions must have four operators each, and no
        mode of a lead.
    method : {"hartree_fock", "hubbard_i"}
        Hubbard-I applies to each on-site term whose modes are named like `d_up` and `d_dn`. Other
        interactions are then treated in Hartree-Fock.
    broken : bool, operator, str, or list of them
        By default an expectation value is left out if a symmetry of the model forbids it. True
        keeps them all. Operators keep those that would be allowed with these terms in H, as
        "d_up d_dn" does for pairing.

    Returns
    -------
    Model
        The quadratic model, or `model` itself if it has no interactions. In `params`, ⟨n↓⟩ may be
        typed as "<n_dn>".

    Examples
    --------
    >>> import gaussgraph as gg
    >>> mean_field = gg.decouple(gg.models.anderson(), "hartree_fock")
    >>> list(mean_field.symbols)[-2:]
    ['⟨n↑⟩', '⟨n↓⟩']
    """
    system, chosen = any_system_of(model), re.sub("[- ]", "_", str(method).lower())
    if chosen not in METHODS:
        raise ModelError(f"There is no method {method}. {suggestion(chosen, METHODS)}")
    system.require_fermions()
    quartic = system.hamiltonian.where(lambda monomial: len(monomial) > 2).terms
    if not quartic:
        return model
    for term in quartic.items():
        _check(system, term)
    sites = {m: pair for m in quartic if chosen == "hubbard_i" and (pair := _on_site(m))}
    if chosen == "hubbard_i" and not sites:
        raise ModelError(
            "Hubbard-I needs an on-site term U n↑ n↓, whose two modes are named as d_up and d_dn."
        )
    expectation = Means.of(
        system.hamiltonian, {a: b for pair in sites.values() for a, b in (pair, pair[::-1])}
    )
    allowed = _selection_rule(system, broken)
    terms = [term for term in system.hamiltonian.terms.items() if len(term[0]) < 4]
    for monomial, coefficient in (term for term in quartic.items() if term[0] not in sites):
        contractions = _contracted(
            monomial, lambda pair: expectation(pair) if allowed(pair) else sp.S.Zero
        )
        terms += [(rest, coefficient * value) for rest, value in contractions]
    levels = Polynomial.collect(terms).terms
    for monomial, pair in sites.items():
        for d, other in (pair, pair[::-1]):
            terms += _composite(
                d, other, -quartic[monomial], levels.get((d.dagger, d), sp.S.Zero), expectation
            )
    return model_of(system.with_hamiltonian(Polynomial.collect(terms)))
