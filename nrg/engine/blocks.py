"""Block matrices: a shell's eigenstates, and the three ways an operator enters their basis.

A sector is put together from a site's states and the previous shell's sectors. With multiplets, the
plain signs here would become recoupling factors.
"""

from collections.abc import Hashable, MutableMapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..problem.fock import Sparse
from ..problem.symmetry import Label


class Part(NamedTuple):
    """The rows of a sector that hold one state of the new site times a sector of the last shell."""

    old: Label
    rows: slice


#: For each sector that it acts on, the sector that it leads to and the matrix between them.
Operator = dict[Label, tuple[Label, np.ndarray]]


@dataclass
class Shell:
    """The eigenstates of the chain up to one site. The lowest `kept` of each sector go on."""

    #: For each sector, its parts by the state of the site; in the first shell, its Fock states.
    parts: dict[Label, dict[int, Part]]
    states: dict[Label, np.ndarray]
    #: The sector of each (state of the site, old sector); in the first shell, of each Fock state.
    home: dict[Hashable, Label]
    energies: dict[Label, np.ndarray]
    vectors: MutableMapping[Label, np.ndarray]
    kept: dict[Label, int]
    #: The lowest level, measured from that of the previous shell; `energies` are measured from it.
    ground: float

    @property
    def truncated(self) -> bool:
        return any(self.kept[q] < len(e) for q, e in self.energies.items())

    @property
    def highest_kept(self) -> float:
        return float(max(e[: self.kept[q]].max(initial=0) for q, e in self.energies.items()))


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


class Product:
    """An operator in a shell's product basis, ready to act on eigenvectors."""

    def __init__(self, shell: Shell, source: Sparse | Operator, signs: np.ndarray) -> None:
        """`source` is a Fock-space matrix for the first shell, and for a later one its blocks in
        the previous shell; `signs` is then the site's parity, or ones for an even operator."""
        self.shell, self.source, self.signs = shell, source, signs
        self.target: dict[Label, Label] = {}
        if isinstance(source, dict):
            for q, parts in shell.parts.items():
                for s, part in parts.items():
                    if part.old in source:
                        self.target[q] = shell.home[s, source[part.old][0]]
        else:
            self.target = {
                shell.home[c]: shell.home[r]
                for r, c in zip(*map(np.ndarray.tolist, source.nonzero()))
            }

    def between(self, q: Label, rows: slice, columns: slice) -> np.ndarray:
        """The matrix from the eigenstates `columns` of q to those in `rows` of its target."""
        shell, to = self.shell, self.target[q]
        left, right = shell.vectors[to][:, rows], shell.vectors[q][:, columns]
        if not isinstance(self.source, dict):
            return np.asarray(
                adjoint(left) @ (self.source[shell.states[to]][:, shell.states[q]] @ right)
            )
        acted = np.zeros(
            (len(left), right.shape[1]), np.result_type(right, next(iter(self.source.values()))[1])
        )
        for s, part in shell.parts[q].items():
            if part.old in self.source:
                block = self.source[part.old][1]
                np.matmul(
                    block if self.signs[s] > 0 else -block,
                    right[part.rows],
                    out=acted[shell.parts[to][s].rows],
                )
        return np.asarray(adjoint(left) @ acted)

    def kept(self) -> Operator:
        """The operator among the kept states."""
        count = self.shell.kept
        return {
            q: (to, self.between(q, slice(count[to]), slice(count[q])))
            for q, to in self.target.items()
            if count[q] and count[to]
        }


def site_operator(shell: Shell, matrix: np.ndarray, everything: bool = False) -> Operator:
    """An operator of the newest site among the kept states, or among all."""
    count = {q: len(e) for q, e in shell.energies.items()} if everything else shell.kept
    entries = list(zip(*map(np.ndarray.tolist, np.nonzero(matrix))))
    found: Operator = {}
    for q, parts in shell.parts.items():
        for after, before in entries if count[q] else ():
            if before in parts and count[to := shell.home[after, parts[before].old]]:
                left = shell.vectors[to][shell.parts[to][after].rows, : count[to]]
                term = adjoint(left) @ shell.vectors[q][parts[before].rows, : count[q]]
                term *= matrix[after, before]
                found[q] = (to, found[q][1] + term if q in found else term)
    return found


def trace_out_site(
    shell: Shell,
    q: Label,
    density: np.ndarray,
    weights: np.ndarray | None,
    into: dict[Label, np.ndarray],
) -> None:
    """Add a sector's density matrix, `density` on kept and `weights` on discarded states, to that
    of the previous shell."""
    weighted, vectors = weighted_vectors(shell, q, density, weights)
    for old, rows in shell.parts[q].values():
        into[old] = into.get(old, 0) + weighted[rows] @ adjoint(vectors[rows])


def weighted_vectors(
    shell: Shell, q: Label, density: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """V ρ and V, over the columns that have weight."""
    kept, vectors = shell.kept[q], shell.vectors[q]
    weighted = vectors[:, :kept] @ density
    if weights is not None:
        weighted = np.hstack([weighted, vectors[:, kept:] * weights])
    return weighted, vectors[:, : weighted.shape[1]]
