"""Discrete symmetries that map one sector onto another: spin flip, particle-hole and the like.

Sectors related by such a symmetry have the same levels, so only one of them is diagonalised. The
candidates are the exchanges of orbitals, with or without conjugation. The signs are solved for, and
U H U† = H is checked on the matrix of H itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, product

import networkx as nx
import numpy as np
import scipy.sparse

from gaussgraph.companion import ANNIHILATION, BOSON

from ..fock import Fock, Sparse
from .charges import Label

_MOST_CANDIDATES = 800
#: Entries of H that differ by a few roundings are equal.
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Relabelling:
    """The unitary |state⟩ → sign[state] |image[state]⟩."""

    image: np.ndarray
    sign: np.ndarray

    def matrix(self) -> Sparse:
        return Sparse((self.sign, (self.image, np.arange(len(self.image)))))


@dataclass(frozen=True)
class DiscreteSymmetry:
    """A unitary symmetry of the first shell. It sends mode k of f₀ to mode `exchange[k]`, or to its
    conjugate."""

    first: Relabelling
    exchange: tuple[int, ...]
    conjugates: bool


def _exchanges(items: Sequence[int]) -> Iterator[dict[int, int]]:
    """All ways to swap items in pairs."""
    if not items:
        yield {}
        return
    first, *rest = items
    for partner in items:
        for others in _exchanges([item for item in rest if item != partner]):
            yield {first: partner, partner: first} | others


def _relabelling(fock: Fock, exchange: Sequence[int], conjugated: Sequence[bool]) -> Relabelling:
    n = fock.occupations
    crossings = sum(
        (
            n[:, i] * n[:, j]
            for i, j in combinations(range(len(exchange)), 2)
            if exchange[i] > exchange[j]
        ),
        np.zeros(len(n), int),
    )
    flipped = np.where(conjugated, fock.lengths - 1 - n, n)
    return Relabelling(flipped @ fock.strides[list(exchange)], (-1.0) ** crossings)


def _odd_digits(fock: Fock) -> np.ndarray:
    """For each state, one bit for each orbital."""
    return np.asarray(fock.occupations % 2 @ (1 << np.arange(len(fock.orbitals))))


def _sign(bits: np.ndarray) -> np.ndarray:
    return 1 - 2 * (np.bitwise_count(bits).astype(int) % 2)


def _with_signs(fock: Fock, plain: Relabelling, mask: int) -> Relabelling:
    return Relabelling(plain.image, plain.sign * _sign(_odd_digits(fock) & mask))


def _make_commute(fock: Fock, h: Sparse, plain: Relabelling) -> Relabelling | None:
    """`plain` with a sign for each orbital such that it commutes with h, if there are such."""
    entries = scipy.sparse.triu(h, 1).tocoo()
    if not entries.nnz:
        return plain
    r, c = entries.coords
    ratio = h[plain.image[r], plain.image[c]] * plain.sign[r] * plain.sign[c] / entries.data
    if abs(ratio**2 - 1).max() > 4 * _ROUNDING:
        return None
    masks, odd = np.arange(2 ** len(fock.orbitals)), _odd_digits(fock)
    for flipped, sign in np.unique(np.array([odd[r] ^ odd[c], np.sign(ratio.real)], int), axis=1).T:
        masks = masks[_sign(masks & flipped) == sign]
    return _with_signs(fock, plain, int(masks[0])) if len(masks) else None


def find_discrete_symmetries(
    fock: Fock, h: Sparse, labels: list[Label], site_modes: int
) -> list[DiscreteSymmetry]:
    """Symmetries of h, each of which joins sectors that the ones before it did not."""
    count, diagonal = len(fock.orbitals), h.diagonal().real
    impurity = count - site_modes
    bosons = [orbital[0].kind == BOSON for orbital in fock.orbitals]
    fermions = [k for k in range(impurity) if fock.orbitals[k][0].kind == ANNIHILATION]
    # A spin turns over by itself, as a pair of Majoranas does.
    pairs = [k for k in range(impurity) if k not in fermions and not bosons[k]]
    joined, symmetries = nx.utils.UnionFind(labels), []
    for inner, conjugates, flips in product(
        islice(_exchanges(fermions), _MOST_CANDIDATES),
        (False, True),
        product((False, True), repeat=len(pairs)),
    ):
        conjugated = [
            flips[pairs.index(k)] if k in pairs else conjugates and not bosons[k]
            for k in range(count)
        ]
        for outer in _exchanges(range(impurity, count)):
            exchange = [(inner | outer).get(k, k) for k in range(count)]
            plain = _relabelling(fock, exchange, conjugated)
            if abs(diagonal[plain.image] - diagonal).max() > _ROUNDING * abs(diagonal).max():
                continue
            moves = {
                (labels[state], labels[image]) for state, image in enumerate(plain.image.tolist())
            }
            useful = len(moves) == len(dict(moves)) and any(
                joined[a] != joined[b] for a, b in moves
            )
            if useful and (first := _make_commute(fock, h, plain)) is not None:
                symmetries.append(
                    DiscreteSymmetry(
                        first, tuple(k - impurity for k in exchange[impurity:]), conjugates
                    )
                )
                for a, b in moves:
                    joined.union(a, b)
    return symmetries


def along_the_chain(discrete: DiscreteSymmetry, first: Fock, site: Fock) -> Iterator[Relabelling]:
    """How the symmetry acts on the sites 1, 2, …, so that each hopping keeps its form."""
    modes = [orbital[0] for orbital in site.orbitals]

    def signs(u: Relabelling, matrices: list[Sparse]) -> tuple[float, ...]:
        """σ_k in U A_k U† = σ_k A_exchange[k], or its conjugate."""
        images = [matrices[k].T if discrete.conjugates else matrices[k] for k in discrete.exchange]
        moved = [u.matrix() @ a @ u.matrix().T for a in matrices]
        return tuple(float(np.sign((a * b).sum())) for a, b in zip(moved, images))

    lowering = [site.operators[mode] for mode in modes]
    hopping = [Sparse(a.T * site.parity) for a in lowering]
    plain = _relabelling(site, discrete.exchange, [discrete.conjugates] * len(modes))
    choices = (_with_signs(site, plain, mask) for mask in range(site.size))
    # The new site's factor a†P must change sign just where the previous site's operator does.
    table = {signs(u, hopping): (u, signs(u, lowering)) for u in choices}
    previous = signs(discrete.first, [first.operators[mode] for mode in modes])
    while True:
        relabelling, previous = table[previous]
        yield relabelling
