"""Block matrices: a shell's eigenstates, and the ways an operator enters their basis.

A sector is put together from a site's multiplets and the previous shell's sectors. In the first
shell the site is empty, and the multiplets of the impurity and f₀ stand for a previous shell.
"""

from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..problem.fock import Sparse
from ..problem.symmetries.charges import Label
from ..problem.symmetries.multiplets import Multiplets, SymmetryGroup, Tensor
from ..problem.symmetries.recoupling import on_the_chain, on_the_site
from .sites import SiteOperator

#: A multiplet of the new site, and a sector of the last shell.
Part = tuple[int, Label]
#: The first shell's blocks stay sparse if they have more entries than this.
_DENSE = 256**2


class Operator(NamedTuple):
    """A tensor's reduced matrices, by the sector that it acts on and the one that it leads to."""

    shift: Label
    is_odd: bool
    blocks: dict[Label, dict[Label, np.ndarray | Sparse]]


@dataclass
class Shell:
    """The eigenstates of the chain up to one site. The lowest `kept` of each sector are kept."""

    group: SymmetryGroup
    #: The label and the fermion parity of each multiplet of the site.
    site: dict[int, Label]
    parity: np.ndarray
    #: For each sector, the rows of its parts.
    parts: dict[Label, dict[Part, slice]]
    energies: dict[Label, np.ndarray]
    vectors: MutableMapping[Label, np.ndarray]
    kept: dict[Label, int]
    #: The lowest level, measured from that of the previous shell; `energies` are measured from it.
    ground: float = 0

    @property
    def truncated(self) -> bool:
        return any(self.kept[q] < len(e) for q, e in self.energies.items())

    @property
    def highest_kept(self) -> float:
        return float(max(e[: self.kept[q]].max(initial=0) for q, e in self.energies.items()))

    def levels(self) -> np.ndarray:
        """Those of all states, in ascending order."""
        each = (np.tile(e, self.group.size(q)) for q, e in self.energies.items())
        return np.sort(np.concatenate(list(each)))


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def bare_blocks(
    multiplets: Multiplets, matrix: Sparse
) -> Iterator[tuple[Label, Label, np.ndarray | Sparse]]:
    """Split a matrix between the first shell's multiplets into (sector, target sector, block)."""
    labels, sectors = multiplets.labels, multiplets.sectors
    pairs = {(labels[c], labels[r]) for r, c in zip(*(x.tolist() for x in matrix.nonzero()))}
    source = matrix.toarray() if len(labels) ** 2 <= 4 * _DENSE else matrix
    for q, to in sorted(pairs):
        yield q, to, source[sectors[to]][:, sectors[q]]


def bare(multiplets: Multiplets, tensor: Tensor, is_odd: bool) -> Operator:
    """A tensor of the impurity and f₀, before the first diagonalisation."""
    operator = Operator(tensor.shift, is_odd, {})
    for q, to, block in bare_blocks(multiplets, multiplets.reduced(tensor)):
        operator.blocks.setdefault(q, {})[to] = block
    return operator


class EmbeddedOperator:
    """An operator O of the previous shell as 1 ⊗ O, or parity ⊗ O if it is odd, in this shell's
    product basis.

    `own` adds a diagonal operator of the new site, given by its value in each multiplet.
    """

    def __init__(self, shell: Shell, source: Operator, own: np.ndarray | None = None) -> None:
        self.shell, self.source = shell, source
        #: For each sector and target: the rows in both, a factor, and a block unless that is 1.
        self.terms: dict[tuple[Label, Label], list[tuple[slice, slice, float, Sparse | None]]] = {}
        group = shell.group
        spins, rank = group.spins, group.spins(source.shift)
        for q, parts in shell.parts.items():
            targets = [
                (to, shell.parts[to]) for to in group.fuse(q, source.shift) if to in shell.parts
            ]
            for (s, old), rows in parts.items():
                sign = shell.parity[s] if source.is_odd else 1
                for old_to, block in source.blocks.get(old, {}).items():
                    inner = spins(old), spins(old_to), spins(shell.site[s]), rank, spins(q)
                    for to, there in targets:
                        if (s, old_to) in there and (factor := on_the_chain(*inner, spins(to))):
                            term = rows, there[s, old_to], sign * factor, block
                            self.terms.setdefault((q, to), []).append(term)
                if own is not None and own[s]:
                    self.terms.setdefault((q, q), []).append((rows, rows, own[s], None))

    def between(self, q: Label, to: Label, rows: slice, columns: slice) -> np.ndarray:
        """The matrix from the eigenstates `columns` of q to those in `rows` of `to`."""
        left, right = self.shell.vectors[to][:, rows], self.shell.vectors[q][:, columns]
        terms = self.terms.get((q, to), [])
        kinds = (block.dtype for *_, block in terms if block is not None)
        acted, used = np.zeros((len(left), right.shape[1]), np.result_type(right, *kinds)), set()
        for start, end, factor, block in terms:
            if block is None:
                acted[end] += factor * right[start]
            elif end.start in used or not isinstance(block, np.ndarray):
                acted[end] += (factor * block) @ right[start]
            else:
                np.matmul(block if factor == 1 else factor * block, right[start], out=acted[end])
            used.add(end.start)
        return np.asarray(adjoint(left) @ acted)

    def kept(self) -> Operator:
        """The operator among the kept states."""
        count, operator = self.shell.kept, self.source._replace(blocks={})
        for q, to in self.terms:
            if count[q] and count[to]:
                block = self.between(q, to, slice(count[to]), slice(count[q]))
                operator.blocks.setdefault(q, {})[to] = block
        return operator


def site_operator(shell: Shell, operator: SiteOperator) -> Operator:
    """An odd operator of the newest site, among the kept states."""
    group, count, reduced = shell.group, shell.kept, Operator(operator.shift, True, {})
    spins, rank = group.spins, group.spins(operator.shift)
    for q, parts in shell.parts.items():
        for to in group.fuse(q, operator.shift) if count[q] else ():
            if not count.get(to):
                continue
            there, factors = shell.parts[to], []
            for (s, old), rows in parts.items():
                for after, value in operator.moves.get(s, ()):
                    if (after, old) in there:
                        sites = spins(shell.site[s]), spins(shell.site[after])
                        factor = value * on_the_site(spins(old), *sites, rank, spins(q), spins(to))
                        left = shell.vectors[to][there[after, old], : count[to]]
                        factors.append((left, factor * shell.vectors[q][rows, : count[q]]))
            if factors:
                left, right = map(np.concatenate, zip(*factors))
                reduced.blocks.setdefault(q, {})[to] = adjoint(left) @ right
    return reduced


def trace_out_site(
    shell: Shell,
    q: Label,
    density: np.ndarray | None,
    weights: np.ndarray | None,
    into: dict[Label, np.ndarray],
) -> None:
    """Add a sector's density matrix, `density` on kept and `weights` on discarded states, to that
    of the previous shell. Each holds for one state of a multiplet."""
    kept, vectors = shell.kept[q], shell.vectors[q]
    columns = [] if density is None else [vectors[:, :kept] @ density]
    columns += [] if weights is None else [vectors[:, kept:] * weights]
    weighted = np.hstack(columns) if columns[1:] else columns[0]
    vectors = vectors[:, kept if density is None else 0 :][:, : weighted.shape[1]]
    for (_, old), rows in shell.parts[q].items():
        share = shell.group.size(q) / shell.group.size(old)
        into[old] = into.get(old, 0) + share * (weighted[rows] @ adjoint(vectors[rows]))
