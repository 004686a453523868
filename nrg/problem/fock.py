"""Operators as sparse matrices in the Fock space of a few modes.

An unpaired Majorana is represented by the fermion parity, which anticommutes with every other
operator. Giving it a partner γ₂ that couples to nothing would only add a second, identical copy
of each state, so this halves all work.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse

from gaussgraph.algebra.polynomial import Monomial, Op

Sparse: TypeAlias = scipy.sparse.csr_array


@dataclass(frozen=True)
class Fock:
    """Each of the `orbitals` is one fermion or a pair of Majoranas, and one bit of a state.

    Orbital 0 is the lowest bit. An operator's string runs over the higher bits, so sites that
    are added later stand to the left, and an odd operator O grows as parity ⊗ O.
    """

    orbitals: tuple[tuple[Op, ...], ...]
    unpaired: Op | None = None

    @property
    def size(self) -> int:
        return int(2 ** len(self.orbitals))

    @cached_property
    def occupations(self) -> np.ndarray:
        return (np.arange(self.size)[:, None] >> np.arange(len(self.orbitals))) & 1

    @property
    def parity(self) -> np.ndarray:
        return np.asarray(1 - 2 * (self.occupations.sum(axis=1) % 2))

    @cached_property
    def operators(self) -> dict[Op, Sparse]:
        found = {}
        for k, orbital in enumerate(self.orbitals):
            filled = np.flatnonzero(self.occupations[:, k])
            signs = (-1.0) ** self.occupations[filled, k + 1 :].sum(axis=1)
            c = Sparse((signs, (filled - 2**k, filled)), shape=(self.size,) * 2)
            if len(orbital) == 1:
                found[orbital[0]], found[orbital[0].dagger] = c, c.T.tocsr()
            else:
                found[orbital[0]] = orbital[0].square ** 0.5 * (c + c.T)
                found[orbital[1]] = orbital[1].square ** 0.5 * 1j * (c.T - c)
        if self.unpaired is not None:
            found[self.unpaired] = scipy.sparse.diags_array(
                self.unpaired.square**0.5 * self.parity, format="csr"
            )
        return found

    def matrix(self, terms: Mapping[Monomial, complex]) -> Sparse:
        """The matrix of a polynomial, real if it can be."""
        total = Sparse((self.size,) * 2, dtype=complex)
        for monomial, coefficient in terms.items():
            product = scipy.sparse.eye_array(self.size, format="csr")
            for op in monomial:
                product = product @ self.operators[op]
            total = total + coefficient * product
        total = total if total.data.imag.any() else total.real
        total.eliminate_zeros()
        return total

    def changes(self, matrix: Sparse) -> np.ndarray:
        """The distinct changes of the occupations that a matrix makes, one in each row."""
        after, before = matrix.nonzero()
        return np.unique(self.occupations[after] - self.occupations[before], axis=0)
