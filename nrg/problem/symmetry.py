"""The conserved U(1) charges and Z₂ parities, read off what the terms of H change."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from gaussgraph.algebra.names import spin_of
from gaussgraph.algebra.polynomial import Op

from .fock import Fock

Label = tuple[int, ...]


@dataclass(frozen=True)
class Charges:
    """Charge k is Σ_i weights[k, i]·n_i, taken modulo 2 where `is_parity[k]`.

    The engine knows sectors only as labels that `fuse`, and each sector as a plain matrix block.
    """

    weights: np.ndarray
    is_parity: tuple[bool, ...]

    def labels(self, occupations: np.ndarray, orbitals: slice = slice(None)) -> list[Label]:
        values = occupations @ self.weights[:, orbitals].T
        return list(
            map(tuple, np.where(np.array(self.is_parity, bool), values % 2, values).tolist())
        )

    def fuse(self, a: Label, b: Label) -> Label:
        return tuple((x + y) % 2 if parity else x + y for x, y, parity in zip(a, b, self.is_parity))


def _reduced_mod_2(rows: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Reduced row echelon form over GF(2), and its pivot columns."""
    rows, pivots = rows % 2, list[int]()
    for column in range(rows.shape[1]):
        k = len(pivots)
        if len(below := np.flatnonzero(rows[k:, column])):
            rows[[k, k + below[0]]] = rows[[k + below[0], k]]
            rows = (rows + np.outer(rows[:, column] * (np.arange(len(rows)) != k), rows[k])) % 2
            pivots.append(column)
    return rows[: len(pivots)], pivots


def spins_of(orbitals: tuple[tuple[Op, ...], ...]) -> np.ndarray:
    """2S_z of each orbital, going by its name. A Majorana has none."""
    return np.array([0 if o[0].square else spin_of(o[0].name) for o in orbitals], int)


def conserved(changes: np.ndarray, spins: np.ndarray | int = 0) -> Charges:
    """All independent charges that none of the `changes` of the occupations alters.

    The `spins` only choose the sign of a charge that sums to zero.
    """
    n = changes.shape[1]
    found = []
    for vector in sp.Matrix(changes.T @ changes).nullspace():
        whole = np.array(vector * sp.lcm([x.q for x in vector]), int).ravel()
        found.append(whole * np.sign(whole.sum() or (whole * spins).sum() or 1))
    count = len(found)
    rows, pivots = _reduced_mod_2(changes)
    for free in (column for column in range(n) if column not in pivots):
        parity = np.zeros(n, int)
        parity[free], parity[pivots] = 1, rows[:, free]
        before, after = (
            len(_reduced_mod_2(np.array(x, int).reshape(-1, n))[1])
            for x in (found, [*found, parity])
        )
        if after > before:
            found.append(parity)
    return Charges(
        np.array(found, int).reshape(len(found), n), tuple(k >= count for k in range(len(found)))
    )


def names(charges: Charges, orbitals: tuple[tuple[Op, ...], ...]) -> tuple[str, ...]:
    """Names such as N↑, P↓ or 2Sz, or else the modes that a charge counts."""
    spins = spins_of(orbitals)
    fermion = np.array([not o[0].square for o in orbitals], bool)
    known = {"↑": spins == 1, "↓": spins == -1}
    found = []
    for weights, parity in zip(charges.weights, charges.is_parity):
        letter = "P" if parity else "N"
        arrow = next(
            (a for a, which in known.items() if which.any() and (weights == which)[fermion].all()),
            None,
        )
        if (weights == 1).all():
            found.append(letter)
        elif arrow:
            found.append(letter + arrow)
        elif not parity and (weights == spins).all():
            found.append("2Sz")
        else:
            counted = [
                f"{ {1: '', -1: '-'}.get(w, f'{w} ') }{o[0].name}"
                for w, o in zip(weights, orbitals)
                if w
            ]
            found.append(f"{letter}({', '.join(counted)})")
    return tuple(found)


def of_the_model(fock: Fock, changes: np.ndarray) -> tuple[str, ...]:
    """The symmetries in the whole Fock space, where an unpaired Majorana has its partner."""
    if fock.unpaired is None:
        return names(conserved(changes, spins_of(fock.orbitals)), fock.orbitals)
    flips = changes.sum(axis=1, keepdims=True) % 2
    extended = np.block([[changes, flips], [changes, -flips]])
    orbitals = (*fock.orbitals, (fock.unpaired,))
    return names(conserved(extended, spins_of(orbitals)), orbitals)
