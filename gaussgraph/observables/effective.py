"""What remains of a flow graph in closed form: its matrix, its self-energy and its Hamiltonian."""

from collections.abc import Mapping

import sympy as sp

from .. import limits
from ..algebra.coefficients import omega
from ..algebra.polynomial import Monomial, Op, Polynomial
from ..closed_form.bareiss import schur_complement, transport_entries
from ..closed_form.cuts import unwrapped
from ..closed_form.expansion import limit
from ..closed_form.field import Fraction, fraction_of
from ..closed_form.writing import formula
from ..errors import ModelError
from ..symbolic.reduction import Reduction


def _self_energy(reduction: Reduction) -> dict[tuple[Op, Op], Fraction]:
    """Only the walks through eliminated vertices."""
    kept = reduction.remaining
    entries = {
        (u, v): x
        for (u, v), x in transport_entries(reduction.graph).items()
        if u not in kept or v not in kept
    }
    found = schur_complement(entries, reduction.steps, limits.EXACT_TERMS)
    return {pair: x.scaled(-1) for pair, x in found.items() if x}


def _as_matrix(reduction: Reduction, entries: Mapping[tuple[Op, Op], sp.Expr]) -> sp.Matrix:
    index = {v: k for k, v in enumerate(reduction.remaining)}
    kept = {(index[u], index[v]): x for (u, v), x in entries.items() if u in index and v in index}
    return sp.ImmutableMatrix(sp.SparseMatrix(len(index), len(index), kept))


def self_energy(reduction: Reduction) -> sp.Matrix:
    return _as_matrix(reduction, {pair: formula(x) for pair, x in _self_energy(reduction).items()})


def bare_matrix(reduction: Reduction) -> sp.Matrix:
    """The transport matrix of the remaining vertices, without the self-energy."""
    entries = transport_entries(reduction.graph)
    return _as_matrix(reduction, {pair: unwrapped(x) for pair, x in entries.items()})


def _couplings_at(reduction: Reduction, frequency: sp.Expr) -> dict[tuple[Op, Op], sp.Expr]:
    """H's own energies and couplings, and the self-energy at that frequency."""
    graph, kept = reduction.graph, reduction.remaining
    inner = {(u, v): x for (u, v), x in graph.system.lead_block.items() if u != v}
    found = {
        pair: x + inner.get(pair, 0)
        for pair, x in graph.links.items()
        if pair[0] in kept and pair[1] in kept
    }
    for (u, v), x in _self_energy(reduction).items():
        if (value := limit(x, omega, frequency)) is None:
            raise ModelError(
                f"The self-energy of {u} is infinite at ω = {frequency}, where an eliminated level "
                "lies. Keep that level, or choose another frequency."
            )
        found[u, v] = found.get((u, v), 0) + formula(value)
    return found


def hamiltonian(reduction: Reduction, frequency: sp.Expr) -> sp.Expr:
    """The operator whose commutators give the couplings, by [u, H] = Σ_v coupling(u, v)·v.

    Most terms are told twice, by u, v and by v†, u†. The rows of fermions without a dagger count
    first, and rows of one kind are averaged.
    """
    told: dict[Monomial, dict[int, list[sp.Expr]]] = {}
    for (u, v), x in _couplings_at(reduction, frequency).items():
        for monomial, sign in Polynomial.collect([((u.dagger, v), sp.S.One)]).terms.items():
            if monomial:
                told.setdefault(monomial, {}).setdefault(u.kind, []).append(sign * x / u.norm)
    terms = {}
    for monomial, by_kind in told.items():
        values = by_kind[max(by_kind)]
        terms[monomial] = (
            values[0] if len(set(values)) == 1 else formula(fraction_of(sp.Add(*values) / 2))
        )
    return Polynomial.collect(terms.items()).as_sympy()
