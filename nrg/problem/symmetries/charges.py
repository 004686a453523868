"""The conserved U(1) charges and Z₂ parities, read off what the terms of H change.

Σ_i w_i n_i is conserved if w·Δn = 0 for the change Δn of the occupations by every term. So the
charges span the null space of those changes, and the parities their null space modulo 2.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from gaussgraph.companion import ANNIHILATION, BOSON, SPIN, Op, spin_in_name

from ..fock import Fock

Label = tuple[int, ...]


@dataclass(frozen=True)
class ConservedCharges:
    """Charge k is Σ_i weights[k, i]·n_i, taken modulo 2 where `is_parity[k]`."""

    weights: np.ndarray
    is_parity: tuple[bool, ...]

    def values(self, occupations: np.ndarray, orbitals: slice = slice(None)) -> np.ndarray:
        """The charges of each row of occupations."""
        sums = occupations @ self.weights[:, orbitals].T
        return np.where(np.array(self.is_parity, bool), sums % 2, sums)

    def labels(self, occupations: np.ndarray, orbitals: slice = slice(None)) -> list[Label]:
        return list(map(tuple, self.values(occupations, orbitals).tolist()))

    def in_labels(self, weights: np.ndarray) -> np.ndarray | None:
        """The x for which x·label = Σ weights·n, or None if that sum is not conserved."""
        whole = self.weights * ~np.array(self.is_parity, bool)[:, None]
        x = np.linalg.lstsq(whole.T, weights)[0] if whole.size else np.zeros(len(whole))
        return x if np.allclose(x @ whole, weights) else None

    def parity_in_labels(self, weights: np.ndarray) -> np.ndarray | None:
        """The same modulo 2."""
        rows, pivots = _reduced_mod_2(np.column_stack([self.weights.T, weights]))
        x = np.zeros(len(self.weights) + 1, int)
        x[pivots] = rows[:, -1]
        return None if len(self.weights) in pivots else x[:-1]

    def offsets(self, fock: Fock) -> np.ndarray:
        """What turns a label into the charge that users read, in which a spin counts by its m."""
        sizes = np.array([o[0].square * (o[0].kind == SPIN) for o in fock.orbitals])
        shifts = -(self.weights @ sizes)
        return np.where(np.array(self.is_parity, bool) | (shifts % 1 != 0), 0, shifts).astype(int)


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
    """What each step of an orbital adds to 2S_z. A fermion's spin is read off its name."""
    ops = (orbital[0] for orbital in orbitals)
    steps = (
        spin_in_name(op.name) if op.kind == ANNIHILATION else 2 * (op.kind == SPIN) for op in ops
    )
    return np.array(list(steps), int)


def conserved(changes: np.ndarray, spins: np.ndarray | int = 0) -> ConservedCharges:
    """All independent charges that none of the `changes` of the occupations alters.

    The `spins` choose the sign of a charge that sums to zero. Beside a local spin, N and 2S_z
    come first.
    """
    n = changes.shape[1]
    weights = []
    for vector in sp.Matrix(changes.T @ changes).nullspace():
        whole = np.array(vector * sp.lcm([x.q for x in vector]), int).ravel()
        weights.append(whole * np.sign(whole.sum() or (whole * spins).sum() or 1))
    count = len(weights)
    rows, pivots = _reduced_mod_2(changes)
    for free in (column for column in range(n) if column not in pivots):
        parity = np.zeros(n, int)
        parity[free], parity[pivots] = 1, rows[:, free]
        before, after = (
            len(_reduced_mod_2(np.array(x, int).reshape(-1, n))[1])
            for x in (weights, [*weights, parity])
        )
        if after > before:
            weights.append(parity)
    if 2 in np.ravel(spins):
        usual = [x for x in (np.abs(spins) % 2, np.asarray(spins)) if not (changes @ x).any()]
        mixed = np.array([*usual, *weights[:count]], int).reshape(-1, n)
        weights[:count] = [mixed[k] for k in sp.Matrix(mixed.T).rref()[1]] if count else []
    return ConservedCharges(
        np.array(weights, int).reshape(len(weights), n),
        tuple(k >= count for k in range(len(weights))),
    )


def names(charges: ConservedCharges, orbitals: tuple[tuple[Op, ...], ...]) -> tuple[str, ...]:
    """Names such as N↑, P↓ or 2Sz, or else the modes that a charge counts."""
    spins = spins_of(orbitals)
    counts = np.array([o[0].is_fermionic for o in orbitals], bool)
    plain = np.array([o[0].kind in (ANNIHILATION, SPIN, BOSON) for o in orbitals], bool)
    known = {"↑": spins == 1, "↓": spins == -1}
    labels = []
    for weights, parity in zip(charges.weights, charges.is_parity):
        letter = "P" if parity else "N"
        arrow = next(
            (a for a, which in known.items() if which.any() and (weights == which)[plain].all()),
            None,
        )
        if (weights == counts).all():
            labels.append(letter)
        elif arrow:
            labels.append(letter + arrow)
        elif not parity and (weights == spins).all():
            labels.append("2Sz")
        else:
            counted = [
                f"{ {1: '', -1: '-'}.get(w, f'{w} ') }{o[0].name}"
                for w, o in zip(weights, orbitals)
                if w
            ]
            labels.append(f"{letter}({', '.join(counted)})")
    return tuple(labels)


def of_the_model(fock: Fock, changes: np.ndarray) -> tuple[str, ...]:
    """The names of the symmetries in the whole Fock space, where an unpaired Majorana has a
    partner."""
    if fock.unpaired is None:
        return names(conserved(changes, spins_of(fock.orbitals)), fock.orbitals)
    flips = (changes @ fock.fermionic)[:, None] % 2
    extended = np.block([[changes, flips], [changes, -flips]])
    orbitals = (*fock.orbitals, (fock.unpaired,))
    return names(conserved(extended, spins_of(orbitals)), orbitals)
