"""The SU(2) symmetries of H: spin, isospin and flavour alike, whatever the modes are called.

A raising operator is a sum of terms a†b, a†b† and S₊ that all change the charges alike. Its
coefficients are solved for, and the result is checked on the matrix of H itself.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import networkx as nx
import numpy as np

from gaussgraph.companion import ANNIHILATION, RAISING, SPIN, Monomial

from ..chain import WilsonChain
from ..fock import Fock, Sparse, diagonal, largest
from .charges import ConservedCharges, Label

#: Relative to H: a sum whose commutator with H is below this is a candidate.
_SMALL = 1e-10
#: Relative to H: the commutator that a symmetry may have.
_ROUNDING = 4e-15
#: The relations of SU(2) must hold to this.
_WHOLE = 1e-12
#: Chains that agree to this are the same.
_SAME_CHAIN = 1e-14
#: The least share of the largest coefficient that may serve as a pivot.
_PIVOT = 1e-3


@dataclass(frozen=True)
class SU2Generator:
    """The raising operator S₊ of an SU(2): its `matrix` in the first shell, its terms on f₀, and
    the `step` that it adds to the charges."""

    matrix: Sparse
    on_site: dict[Monomial, complex]
    step: Label

    def along_the_chain(self, site: Fock, joining: Sequence[bool], odd: Sequence[bool]) -> Sparse:
        """Its part on the `joining` modes of a site. Pair terms change sign on the `odd` sites."""
        place = {orbital[0].name: k for k, orbital in enumerate(site.orbitals)}
        return site.matrix(
            {
                (a, b): -c if a.kind == b.kind and odd[place[a.name]] else c
                for (a, b), c in self.on_site.items()
                if joining[place[a.name]]
            }
        )

    def holds_for(self, site: Fock, chains: Sequence[WilsonChain], lengths: np.ndarray) -> bool:
        """Whether the chains keep the symmetry: those that it mixes must be equal, and grow in
        step."""
        place = {orbital[0].name: k for k, orbital in enumerate(site.orbitals)}
        return all(
            same_chain(chains[place[a.name]], chains[place[b.name]], a.kind == b.kind)
            and np.array_equal(lengths[:, place[a.name]], lengths[:, place[b.name]])
            for a, b in self.on_site
        )


def same_chain(a: WilsonChain, b: WilsonChain, conjugated: bool) -> bool:
    return np.allclose(a.hopping, b.hopping, _SAME_CHAIN, 0) and np.allclose(
        a.onsite, -b.onsite if conjugated else b.onsite, _SAME_CHAIN, 0
    )


def commutator(a: Sparse, b: Sparse) -> Sparse:
    return a @ b - b @ a


def commute(a: Sparse, b: Sparse, tolerance: float = _WHOLE) -> bool:
    return largest(commutator(a, b)) <= tolerance * largest(a) * largest(b)


def projections(raising: Sparse) -> np.ndarray:
    """2S_z of each state."""
    return np.rint(commutator(raising, raising.conj().T).diagonal().real).astype(int)


def _terms(first: Fock, site_modes: int) -> Iterator[tuple[Monomial, np.ndarray]]:
    """Each possible term, with what it adds to the occupations."""
    ops, unit = [orbital[0] for orbital in first.orbitals], np.eye(len(first.orbitals), dtype=int)
    impurity = len(ops) - site_modes
    for k, op in enumerate(ops):
        if op.kind == SPIN:
            yield (plus := op._replace(kind=RAISING),), unit[k]
            yield (plus.dagger,), -unit[k]
    for (i, a), (j, b) in combinations(enumerate(ops), 2):
        if a.kind == b.kind == ANNIHILATION and (i < impurity) == (j < impurity):
            for x, y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                yield (
                    (a.dagger if x > 0 else a, b.dagger if y > 0 else b),
                    x * unit[i] + y * unit[j],
                )


def _commuting_sums(first: Fock, h: Sparse, terms: list[Monomial]) -> np.ndarray:
    """In rows, the coefficients of the sums that commute with h on a few generic vectors."""
    trial = np.cos(np.arange(4.0 * first.size) ** 2).reshape(-1, 4)
    both, columns = np.hstack([trial, h @ trial]), []
    for term in terms:
        moved = both
        for op in reversed(term):
            moved = first.operators[op] @ moved
        columns.append((h @ moved[:, :4] - moved[:, 4:]).ravel())
    _, sizes, rows = np.linalg.svd(np.transpose(columns), full_matrices=False)
    return np.asarray(rows[sizes <= _SMALL * largest(h) * len(both) ** 0.5].conj())


def _plain_sums(rows: np.ndarray) -> list[np.ndarray]:
    """Sums of the rows with few terms.

    A further symmetry, such as the exchange of two equal leads, gives several rows. A generic sum
    of them has no diagonal S_z.
    """
    rows = rows.copy()
    for k in range(len(rows)):
        sizes = abs(rows[k:])
        column = np.argmax(sizes.max(axis=0) > _PIVOT * sizes.max())
        best = k + int(sizes[:, column].argmax())
        rows[[k, best]] = rows[[best, k]]
        pivot = rows[k] / rows[k, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[k] = pivot
    return [*rows, *(a + b for a, b in combinations(rows, 2))]


def _normalised(first: Fock, terms: Mapping[Monomial, complex]) -> dict[Monomial, complex] | None:
    """Scaled so that [S_z, S₊] = S₊, if it belongs to an SU(2) whose S_z is diagonal."""
    top = max(terms.values(), key=abs)
    terms = {m: c / top for m, c in terms.items() if abs(c) > _SMALL * abs(top)}
    raising = first.matrix(terms)
    step = largest(commutator(commutator(raising, raising.conj().T), raising)) / largest(raising)
    if step < _SMALL:
        return None
    values = np.array(list(terms.values())) * np.sqrt(2 / step)
    terms = dict(
        zip(terms, np.where(abs(values - values.round()) < _SMALL, values.round(), values))
    )
    raising = first.matrix(terms)
    twice = diagonal(projections(raising))
    defects = (
        commutator(raising, raising.conj().T) - twice,
        commutator(twice, raising) - 2 * raising,
    )
    return terms if max(map(largest, defects)) < _WHOLE else None


def find_generators(
    first: Fock, site: Fock, h: Sparse, site_h: Sparse, charges: ConservedCharges
) -> list[SU2Generator]:
    """The SU(2)s that commute with h, and with the pairing `site_h` of every later site."""
    alike: dict[Label, list[Monomial]] = {}
    for term, change in _terms(first, len(site.orbitals)):
        step, back = charges.labels(np.array([change, -change]))
        if step > back:
            alike.setdefault(step, []).append(term)
    generators, everywhere = [], [True] * len(site.orbitals)
    for step, candidates in alike.items():
        for row in _plain_sums(_commuting_sums(first, h, candidates)):
            if terms := _normalised(first, dict(zip(candidates, row))):
                own = {m: c for m, c in terms.items() if m[0] in site.operators}
                g = SU2Generator(first.matrix(terms), own, step)
                if (
                    np.can_cast(g.matrix.dtype, h.dtype)
                    and commute(g.matrix, h, _ROUNDING)
                    and commute(g.along_the_chain(site, everywhere, everywhere), site_h)
                    and commute(site.matrix(own), site_h)
                ):
                    generators.append(g)
    return generators


def independent(generators: Sequence[SU2Generator]) -> list[SU2Generator]:
    """As many as possible whose groups commute with each other."""
    graph = nx.empty_graph(len(generators))
    for (i, a), (j, b) in combinations(enumerate(generators), 2):
        if commute(a.matrix, b.matrix) and commute(a.matrix, b.matrix.conj().T):
            graph.add_edge(i, j)
    best = max(
        map(sorted, nx.find_cliques(graph)),
        key=lambda some: (len(some), sum(generators[k].matrix.nnz for k in some), some),
        default=[],
    )
    return [generators[k] for k in best]
