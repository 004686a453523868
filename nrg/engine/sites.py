"""The site that one step of the iteration adds: its multiplets, and its operators' reduced
matrices."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem.channels import pairing_terms
from ..problem.fock import Sparse, diagonal
from ..problem.problem import Problem
from ..problem.symmetries.charges import Label
from ..problem.symmetries.multiplets import Multiplets, SymmetryGroup, Tensor

#: For each multiplet of a site, those that an operator leads to, with its reduced element.
Moves = dict[int, list[tuple[int, complex]]]
#: Names a tensor of a site's annihilators: its first mode, and a count among those with that mode.
End = tuple[int, int]


class SiteOperator(NamedTuple):
    shift: Label
    moves: Moves


def _moves(matrix: Sparse) -> Moves:
    entries, moves = matrix.tocoo(), Moves()
    for after, before, value in zip(*(x.tolist() for x in (*entries.coords, entries.data))):
        if value:
            moves.setdefault(before, []).append((after, value))
    return moves


class Site:
    """One mode of each `joining` chain; the modes of the other chains stay empty.

    `odd` says which chains are at an odd site, where the pair terms of isospin change sign.
    """

    def __init__(
        self,
        problem: Problem,
        group: SymmetryGroup,
        joining: tuple[bool, ...],
        odd: tuple[bool, ...],
    ) -> None:
        self.problem, self.fock, self.joining = problem, problem.site, np.array(joining, bool)
        own = slice(len(problem.outline.impurity.orbitals), None)
        self.multiplets = Multiplets(
            group,
            problem.charges.labels(self.fock.occupations, own),
            [g.along_the_chain(self.fock, joining, odd) for g in group.generators],
        )
        numbers = np.sort(np.concatenate(list(self.multiplets.sectors.values())))
        empty = ~self.fock.occupations[numbers][:, ~self.joining].any(axis=1)
        self.labels = {s: self.multiplets.labels[s] for s in numbers[empty].tolist()}
        self.modes = np.flatnonzero(self.joining).tolist()
        self.lowering = [self.fock.operators[self.fock.orbitals[k][0]] for k in self.modes]

    @cached_property
    def pairing(self) -> Moves:
        pairing = self.fock.matrix(pairing_terms(self.problem.channels))
        return _moves(self.multiplets.scalar(pairing))

    @cached_property
    def tensors(self) -> dict[End, Tensor]:
        """The irreducible tensors that span the site's annihilators."""
        tensors, coefficients = self.multiplets.decomposed(self.lowering)
        modes = [self.modes[c.any(axis=1).argmax()] for c in coefficients]
        return {(k, modes[:j].count(k)): x for j, (k, x) in enumerate(zip(modes, tensors))}

    @cached_property
    def ends(self) -> dict[End, SiteOperator]:
        return {
            k: SiteOperator(tensor.shift, _moves(self.multiplets.reduced(tensor)))
            for k, tensor in self.tensors.items()
        }

    def hops(self, before: "Site") -> dict[End, Moves]:
        """The U† for which Σ U_μ† T_μ + h.c. is the hopping, for each tensor T of the site before.

        That hopping is Σ (a†P) ⊗ a + h.c., with the new site's parity P.
        """
        parity, partners = diagonal(self.fock.parity), {}
        pairs = [pair for a in self.lowering for pair in ((a, parity @ a), (a.T, a.T @ parity))]
        whole = [sum(tensor.components) for tensor in before.tensors.values()]
        for k, tensor in before.tensors.items():
            top = tensor.components[0]
            # Under isospin the tensors hold the creators too, and so the whole Hermitian sum.
            share = 0.5 if any(top.T.multiply(x).count_nonzero() for x in whole) else 1
            share /= (abs(top.data) ** 2).sum()
            parts = (share * top.multiply(a).sum() * partner for a, partner in pairs)
            partner = self.multiplets.tensor(Sparse(sum(parts)))
            partners[k] = _moves(self.multiplets.reduced(partner).conj().T)
        return partners
