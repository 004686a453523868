"""The effective model of the vertices K that remain once the vertices E are eliminated.

Its transport matrix is T_KK − Σ(ω), with the self-energy Σ = T_KE T_EE⁻¹ T_EK.
"""

from collections.abc import Mapping

import sympy as sp

from ...algebra.coefficients import omega
from ...algebra.polynomial import Monomial, Op, Polynomial
from ...closed_form.axis import require_retarded
from ...closed_form.bareiss import transport_entries
from ...closed_form.cuts import unwrapped
from ...closed_form.expansion import value_at
from ...closed_form.field import fraction_of
from ...closed_form.floats import has_long_decimals, numbers_of, rounded
from ...closed_form.open_sums.exact import walks
from ...closed_form.writing import formula
from ...errors import ModelError
from ...holding import cached_on_owner
from ...symbolic.definitions import guarded
from ...symbolic.reduction import Reduction


def _as_matrix(reduction: Reduction, entries: Mapping[tuple[Op, Op], sp.Expr]) -> sp.Matrix:
    reduction.require_finite()
    index = {v: k for k, v in enumerate(reduction.remaining)}
    kept = {(index[u], index[v]): x for (u, v), x in entries.items() if u in index and v in index}
    return sp.ImmutableMatrix(sp.SparseMatrix(len(index), len(index), kept))


@cached_on_owner(1)
def self_energy(reduction: Reduction) -> sp.Matrix:
    """Σ(ω) among the remaining vertices: the walks through the eliminated ones."""
    added, holds = walks(reduction)
    entries = {pair: guarded(formula(x), holds) for pair, x in added.items()}
    matrix = _as_matrix(reduction, entries)
    return rounded(matrix) if has_long_decimals(numbers_of(reduction.graph)) else matrix


def bare_matrix(reduction: Reduction) -> sp.Matrix:
    """The transport matrix of the remaining vertices, without the self-energy."""
    entries = transport_entries(reduction.graph)
    return _as_matrix(reduction, {pair: unwrapped(x) for pair, x in entries.items()})


def link(reduction: Reduction, u: Op, v: Op) -> sp.Expr:
    """ω δ_uv − T[u, v]: a continued fraction, or across a chain its closed form."""
    if not reduction.spans_chains:
        return reduction.link(u, v)
    i, j = map(list(reduction.remaining).index, (u, v))
    return omega * int(u == v) - bare_matrix(reduction)[i, j] + self_energy(reduction)[i, j]


def _couplings_at(
    reduction: Reduction, frequency: sp.Expr
) -> tuple[dict[tuple[Op, Op], sp.Expr], sp.Basic]:
    """H's own energies and couplings, and the self-energy at that frequency; and the sizes for
    which that holds."""
    graph, kept = reduction.graph, reduction.remaining
    inner = {(u, v): x for (u, v), x in graph.system.lead_block.items() if u != v}
    couplings = {
        pair: x + inner.get(pair, 0)
        for pair, x in graph.links.items()
        if pair[0] in kept and pair[1] in kept
    }
    added, holds = walks(reduction, frequency)
    for (u, v), x in added.items():
        if (value := value_at(x, frequency)) is sp.zoo:
            raise ModelError(
                f"The self-energy of {u} is infinite at ω = {frequency}, where an eliminated level "
                "lies. Keep that level, or choose another frequency."
            )
        couplings[u, v] = couplings.get((u, v), 0) + value
    return couplings, holds


def hamiltonian(reduction: Reduction, frequency: sp.Expr) -> sp.Expr:
    """The operator whose commutators give the couplings, by [u, H] = Σ_v coupling(u, v)·v.

    Most terms appear twice, as the coupling of u, v and as that of v†, u†. The rows of fermions
    without a dagger count first, and rows of one kind are averaged.
    """
    reduction.require_finite(baths_too=True)
    require_retarded(reduction.graph, frequency)
    couplings: dict[Monomial, dict[int, list[sp.Expr]]] = {}
    entries, holds = _couplings_at(reduction, frequency)
    for (u, v), x in entries.items():
        for monomial, sign in Polynomial.collect([((u.dagger, v), sp.S.One)]).terms.items():
            if monomial:
                couplings.setdefault(monomial, {}).setdefault(u.kind, []).append(sign * x / u.norm)
    terms = {}
    for monomial, by_kind in couplings.items():
        values = by_kind[max(by_kind)]
        terms[monomial] = (
            values[0] if len(set(values)) == 1 else formula(fraction_of(sp.Add(*values) / 2))
        )
    if has_long_decimals([*numbers_of(reduction.graph), frequency]):
        terms = {monomial: rounded(x) for monomial, x in terms.items()}
    if reduction.spans_chains:
        terms = {monomial: guarded(x, holds) for monomial, x in terms.items() if x != 0}
    return Polynomial.collect(terms.items()).as_sympy()
