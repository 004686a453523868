"""States as multiplets, and operators as irreducible tensors, of any number of SU(2) groups.

A multiplet is known by its highest state. Its label is that state's charges, followed by each 2S.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import product
from math import prod, sqrt
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..fock import Sparse, diagonal, largest
from .charges import ConservedCharges, Label
from .generators import SU2Generator, commutator, projections
from .recoupling import Spins, at_the_top

#: What is this much smaller than the rest of its matrix is rounding.
_ROUNDING = 1e-13


class SymmetryGroup:
    """The product of the U(1), Z₂ and SU(2) groups, as rules for adding the labels of sectors."""

    def __init__(self, charges: ConservedCharges, generators: Sequence[SU2Generator]) -> None:
        self.charges, self.generators = charges, generators
        self.count, count = len(charges.is_parity), len(generators)
        self.zero = (0,) * (self.count + count)
        self._is_parity = charges.is_parity + (False,) * count
        self._steps = [
            g.step + tuple(2 * (j == k) for j in range(count)) for k, g in enumerate(generators)
        ]
        self.fuse, self.members = cache(self._fuse), cache(self._members)

    def spins(self, q: Label) -> Spins:
        return q[self.count :]

    def size(self, q: Label) -> int:
        return prod(s + 1 for s in self.spins(q))

    def _lowered(self, q: Sequence[int], most: Sequence[int]) -> Iterator[Label]:
        for times in product(*(range(n + 1) for n in most)):
            moved = (
                x - sum(n * step[k] for n, step in zip(times, self._steps)) for k, x in enumerate(q)
            )
            yield tuple(x % 2 if parity else x for x, parity in zip(moved, self._is_parity))

    def _fuse(self, a: Label, b: Label) -> list[Label]:
        """The multiplets in the product of two."""
        most = list(map(min, self.spins(a), self.spins(b)))
        return list(self._lowered([x + y for x, y in zip(a, b)], most))

    def _members(self, q: Label) -> list[Label]:
        """The charges of each state of a multiplet."""
        return [label[: self.count] for label in self._lowered(q, self.spins(q))]

    def difference(self, a: Label, b: Label) -> Label:
        return next(self._lowered([x - y for x, y in zip(a, b)], ()))


class Tensor(NamedTuple):
    """An irreducible tensor: its components from the highest down, and the highest one's quantum
    numbers."""

    components: list[Sparse]
    shift: Label


def _overlap(a: Sparse, b: Sparse) -> complex:
    return complex(a.conj().multiply(b).sum())


def _cleaned(matrix: Sparse, scale: float) -> Sparse:
    matrix = Sparse(matrix, copy=True)
    matrix.data[abs(matrix.data) <= _ROUNDING * scale] = 0
    matrix.eliminate_zeros()
    return matrix if matrix.data.imag.any() else matrix.real


class Multiplets:
    """The multiplets of a Fock space. Each is numbered by one of the Fock states in its highest
    state."""

    def __init__(self, group: SymmetryGroup, charges: list[Label], raising: list[Sparse]) -> None:
        self.group, self.raising = group, raising
        self.lowering = [Sparse(g.conj().T) for g in raising]
        columns = [projections(g).tolist() for g in raising]
        self.labels = [(*q, *spins) for q, *spins in zip(charges, *columns)]

    @cached_property
    def highest(self) -> Sparse:
        """The highest state of each multiplet, in the column of its number."""
        size = len(self.labels)
        if not self.raising:
            return diagonal(np.ones(size))
        excess = _cleaned(sum(a @ b for a, b in zip(self.lowering, self.raising)), 1)
        part = connected_components(abs(excess), directed=False)[1]
        order = np.argsort(part, kind="stable")
        ends, ordered = np.cumsum(np.bincount(part)).tolist(), excess[order][:, order].tocoo()
        starts, blocks = np.searchsorted(ordered.row, [0, *ends]), []
        for k, (low, high) in enumerate(zip([0, *ends], ends)):
            block, own = np.zeros((high - low,) * 2, excess.dtype), slice(*starts[k : k + 2])
            block[ordered.row[own] - low, ordered.col[own] - low] = ordered.data[own]
            values, vectors = np.linalg.eigh(block)
            blocks.append(scipy.sparse.coo_array(vectors * (values < 0.5)))
        back = np.argsort(order)
        return _cleaned(Sparse(scipy.sparse.block_diag(blocks, "csr"))[back][:, back], 1)

    @cached_property
    def sectors(self) -> dict[Label, np.ndarray]:
        """The numbers of the multiplets, by their label."""
        numbers: dict[Label, list[int]] = {}
        for s in np.unique(self.highest.indices).tolist():
            numbers.setdefault(self.labels[s], []).append(s)
        return {q: np.array(numbers[q]) for q in sorted(numbers)}

    def _ladder(self, top: Sparse, spins: Spins, acts: bool) -> list[Sparse]:
        """All 2S + 1 members, by lowering the highest: S₋|x⟩ for states, or [S₋, x] if it `acts` on
        operators."""
        ladder = [top]
        for lowering, s in zip(self.lowering, spins):
            tops, ladder = ladder, []
            for x in tops:
                ladder.append(x)
                for n in range(1, s + 1):
                    x = (commutator(lowering, x) if acts else lowering @ x) / sqrt(n * (s + 1 - n))
                    ladder.append(x)
        return ladder

    def members(self, q: Label) -> list[Sparse]:
        """For each projection, the states of a sector's multiplets in columns."""
        return self._ladder(self.highest[:, self.sectors[q]], self.group.spins(q), False)

    def tensor(self, top: Sparse) -> Tensor:
        """The irreducible tensor with this highest component."""
        entries = top.tocoo()
        if not entries.nnz:
            return Tensor([top], self.group.zero)
        after, before = (self.labels[x[abs(entries.data).argmax()]] for x in entries.coords)
        shift = self.group.difference(after, before)
        return Tensor(self._ladder(top, self.group.spins(shift), True), shift)

    def decomposed(self, operators: Sequence[Sparse]) -> tuple[list[Tensor], list[np.ndarray]]:
        """Tensors that span the operators. For each, the coefficients [operator, component]."""
        if not self.raising:
            return list(map(self.tensor, operators)), list(np.eye(len(operators))[..., None])
        tensors: list[Tensor] = []
        coefficients: list[np.ndarray] = []
        for k, operator in enumerate(operators):
            rest, done = operator, 0
            while rest.nnz:
                if done == len(tensors):
                    top = rest
                    for raising in self.raising:
                        while (higher := _cleaned(commutator(raising, top), largest(top))).nnz:
                            top = higher
                    tensors.append(self.tensor(top / largest(top)))
                    shape = len(operators), len(tensors[-1].components)
                    coefficients.append(np.zeros(shape, complex))
                for mu, part in enumerate(tensors[done].components):
                    if overlap := _overlap(part, rest):
                        coefficients[done][k, mu] = x = overlap / _overlap(part, part)
                        rest = _cleaned(rest - x * part, largest(operator))
                done += 1
        return tensors, coefficients

    def reduced(self, tensor: Tensor) -> Sparse:
        """The reduced matrix, between the numbers of the multiplets."""
        if not self.raising:
            return tensor.components[0]
        whole, spins = sum(tensor.components), self.group.spins
        matrix = _cleaned(self.highest.conj().T @ whole @ self.highest, largest(whole)).tocoo()
        pairs = zip(*(x.tolist() for x in matrix.coords))
        rank = spins(tensor.shift)
        matrix.data /= [
            at_the_top(spins(self.labels[c]), rank, spins(self.labels[r])) for r, c in pairs
        ]
        return Sparse(matrix)

    def scalar(self, matrix: Sparse) -> Sparse:
        """The matrix of an operator that commutes with the group. No small entry is dropped."""
        return Sparse(self.highest.conj().T @ matrix @ self.highest) if self.raising else matrix
