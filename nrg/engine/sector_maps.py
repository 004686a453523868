"""A discrete symmetry U along the iteration: U|ψ⟩ gives one sector's eigenstates from another's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..problem.discretisation import Discretisation
from ..problem.fock import Sparse
from ..problem.problem import Problem
from ..problem.symmetries.charges import Label
from ..problem.symmetries.discrete import Relabelling, along_the_chain
from ..problem.symmetries.generators import same_chain
from ..problem.symmetries.multiplets import Multiplets
from .blocks import Shell, adjoint, bare_blocks

#: A block of U that is a multiple of 1 to this accuracy is stored as a number.
_SCALAR = 1e-12
#: A symmetry is no longer used once rounding has made U this far from unitary.
_BROKEN = 1e-11


@dataclass
class SectorMap:
    """A discrete symmetry on the kept states: where each sector is sent, and by what matrix or
    phase."""

    sites: Iterator[Relabelling]
    blocks: dict[Label, tuple[Label, np.ndarray | Sparse | complex]]
    site: Relabelling

    def target(self, shell: Shell, q: Label) -> Label:
        s, old = next(iter(shell.parts[q]))
        return shell.group.fuse(self.blocks[old][0], shell.site[self.site.image[s]])[0]

    def moved(self, shell: Shell, q: Label, to: Label, vectors: np.ndarray) -> np.ndarray:
        """The image of vectors of the sector q, in the product basis of the sector `to`."""
        image = np.empty_like(vectors)
        for (s, old), rows in shell.parts[q].items():
            factor = self.site.sign[s] * self.blocks[old][1]
            there = image[shell.parts[to][self.site.image[s], self.blocks[old][0]]]
            if factor.ndim:
                there[...] = factor @ vectors[rows]
            else:
                np.multiply(factor, vectors[rows], out=there)
        return image

    def follow(self, shell: Shell, copied: set[Label]) -> bool:
        """Transform the symmetry into the shell's kept eigenstates. False if rounding has broken
        it."""
        blocks: dict[Label, tuple[Label, np.ndarray | Sparse | complex]] = {}
        for q, kept in shell.kept.items():
            to = self.target(shell, q)
            if shell.kept[to] != kept:
                return False
            if q in copied or not kept:
                blocks[q] = (to, 1.0)
                continue
            ours, theirs = shell.vectors[q][:, :kept], adjoint(shell.vectors[to][:, :kept])
            # Between copies the matrix is mostly ±1, which one generic vector is enough to show.
            trial = (2 + np.cos(np.arange(kept)[:, None] ** 2.0)) / 2
            factors = theirs @ self.moved(shell, q, to, ours @ trial) / trial
            if abs(factors - factors[0]).max() < _SCALAR:
                matrix = factors[0, 0] / abs(factors[0, 0])
                defect = abs(abs(factors[0, 0]) - 1)
            else:
                matrix = theirs @ self.moved(shell, q, to, ours)
                defect = abs(np.linalg.norm(matrix, axis=0) - 1).max()
            if not defect < _BROKEN:
                return False
            blocks[q] = (to, matrix)
        self.blocks, self.site = blocks, next(self.sites)
        return True


def sector_maps_of(
    problem: Problem, discretisation: Discretisation, first: Multiplets
) -> list[SectorMap]:
    """One for each discrete symmetry of the first shell that holds for the chains too."""
    # Conjugation would fill the empty mode of a chain that waits.
    chains, lengths = discretisation.chains, discretisation.lengths
    in_step = bool((lengths == lengths[:, :1]).all())
    return [
        SectorMap(
            along_the_chain(discrete, problem.first, problem.site),
            {q: (to, block) for q, to, block in bare_blocks(first, discrete.first.matrix())},
            Relabelling(np.zeros(1, int), np.ones(1)),
        )
        for discrete in problem.discrete_symmetries
        if all(
            same_chain(a, chains[k], discrete.conjugates) for a, k in zip(chains, discrete.exchange)
        )
        and np.array_equal(lengths, lengths[:, discrete.exchange])
        and (in_step or not discrete.conjugates)
    ]
