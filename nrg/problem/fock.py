"""Operators as sparse matrices in the Fock space of a few modes.

An unpaired Majorana is represented by the fermion parity, which anticommutes with every other
operator. Giving it a partner γ₂ that couples to nothing would only add a second, identical copy
of each state, so this halves all work.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from operator import matmul
from typing import TypeAlias

import numpy as np
import scipy.sparse

from gaussgraph.companion import BOSON, RAISING, SPIN, Monomial, Op

Sparse: TypeAlias = scipy.sparse.csr_array


def diagonal(values: np.ndarray) -> Sparse:
    return scipy.sparse.diags_array(np.asarray(values, float), format="csr")


def largest(matrix: Sparse) -> float:
    return float(abs(matrix.data).max(initial=0))


@dataclass(frozen=True)
class Fock:
    """The Fock space of some `orbitals`, each a fermion, a pair of Majoranas, a spin or a boson.

    A state's index has one digit for each orbital: its occupation, or m + s for a spin. Orbital 0
    is the lowest digit. An operator's Jordan-Wigner string runs over the higher ones, so sites that
    are added later stand to the left, and an odd operator O grows as parity ⊗ O.
    """

    orbitals: tuple[tuple[Op, ...], ...]
    unpaired: Op | None = None

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of each orbital's states."""
        ops = (orbital[0] for orbital in self.orbitals)
        tops = ({SPIN: 2 * op.square, BOSON: op.square}.get(op.kind, 1) for op in ops)
        return np.array([top + 1 for top in tops], int)

    @property
    def size(self) -> int:
        return prod(self.lengths.tolist())

    @property
    def strides(self) -> np.ndarray:
        return np.cumprod(self.lengths) // self.lengths

    @property
    def fermionic(self) -> np.ndarray:
        return np.array([orbital[0].is_fermionic for orbital in self.orbitals], bool)

    @cached_property
    def occupations(self) -> np.ndarray:
        return np.arange(self.size)[:, None] // self.strides % self.lengths

    @cached_property
    def parity(self) -> np.ndarray:
        return np.asarray(1 - 2 * (self.occupations @ self.fermionic % 2))

    @cached_property
    def operators(self) -> dict[Op, Sparse]:
        matrices = {}
        for k, orbital in enumerate(self.orbitals):
            filled = np.flatnonzero(self.occupations[:, k])
            op, n = orbital[0], self.occupations[filled, k]
            if op.is_fermionic:
                entries = (-1.0) ** (self.occupations[filled, k + 1 :] @ self.fermionic[k + 1 :])
            else:
                entries = np.sqrt(n * (self.lengths[k] - n if op.kind == SPIN else 1))
            c = Sparse((entries, (filled - self.strides[k], filled)), shape=(self.size,) * 2)
            if op.kind == SPIN:
                plus = op._replace(kind=RAISING)
                matrices[op] = diagonal(self.occupations[:, k] - op.square)
                matrices[plus.dagger], matrices[plus] = c, c.T.tocsr()
            elif len(orbital) == 1:
                matrices[orbital[0]], matrices[orbital[0].dagger] = c, c.T.tocsr()
            else:
                matrices[orbital[0]] = orbital[0].square ** 0.5 * (c + c.T)
                matrices[orbital[1]] = orbital[1].square ** 0.5 * 1j * (c.T - c)
        if self.unpaired is not None:
            matrices[self.unpaired] = diagonal(self.unpaired.square**0.5 * self.parity)
        return matrices

    def matrix(self, terms: Mapping[Monomial, complex]) -> Sparse:
        """The matrix of a polynomial, real if it can be."""
        total = Sparse((self.size,) * 2, dtype=complex)
        for monomial, coefficient in terms.items():
            factors = [self.operators[op] for op in monomial] or [diagonal(np.ones(self.size))]
            total = total + coefficient * reduce(matmul, factors)
        total = total if total.data.imag.any() else total.real
        total.eliminate_zeros()
        return total

    def changes(self, matrix: Sparse) -> np.ndarray:
        """The distinct changes of the occupations that a matrix makes, one in each row."""
        after, before = matrix.nonzero()
        # With digits of twice the range, the difference of two states' numbers tells the change.
        numbers = self.occupations @ (self.strides << np.arange(len(self.orbitals)))
        distinct = np.unique(numbers[after] - numbers[before], return_index=True)[1]
        changes = self.occupations[after[distinct]] - self.occupations[before[distinct]]
        return np.unique(changes, axis=0)
