"""Diagonalising a Hamiltonian sector by sector, at all points of a grid.

A sector holds the Fock states with the same conserved charges. All sectors of one size are
diagonalised together, for a batch of points, by one call of LAPACK.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaussgraph import LimitError

from ..problem.fock import Fock, Sparse
from ..problem.memory import available_memory
from ..problem.symmetries.charges import conserved
from .grid_operator import GridOperator, batches
from .lanczos import lowest_states

#: Where only the lowest states are wanted, Lanczos is the faster method above this size.
_LARGEST_DENSE = 256
#: It is so only while the sector has this many times more states than are wanted.
_STATES_PER_WANTED = 50
#: LAPACK takes some minutes for a sector of this size.
LARGEST_SECTOR = 8192
#: Rounding splits a degenerate level by up to this fraction of the norm of H.
_ROUNDING = 2e-14


class SectorStates(NamedTuple):
    """The eigenstates of all sectors of one size. One that was not computed has the energy ∞."""

    #: The Fock states, with the axes (sector, state).
    basis: np.ndarray
    #: With the axes (point, sector, level).
    energies: np.ndarray
    #: With the axes (point, sector, state, level).
    vectors: np.ndarray


def sectors_by_size(fock: Fock, changes: np.ndarray) -> list[np.ndarray]:
    """For each size, the Fock states of each sector that none of the `changes` leaves.

    Fermion parity always separates sectors, unless an unpaired Majorana stands for it.
    """
    charges = conserved(changes).values(fock.occupations)
    order = np.lexsort([np.arange(fock.size), *charges.T])
    starts = np.flatnonzero(np.r_[True, np.diff(charges[order], axis=0).any(axis=1)])
    sizes = np.diff(starts, append=fock.size)
    return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def _dense(hamiltonian: GridOperator, basis: np.ndarray, kept: int) -> SectorStates:
    """The `kept` lowest states of each of these sectors."""
    (sectors, size), points = basis.shape, len(hamiltonian.coefficients)
    states = basis.ravel()
    blocks = [matrix[states][:, states].tocoo() for matrix in hamiltonian.matrices]
    places = np.concatenate([x.row.astype(int) * size + x.col % size for x in blocks])
    terms = np.repeat(np.arange(len(blocks)), [x.nnz for x in blocks])
    entries = Sparse(
        (np.concatenate([x.data for x in blocks]), (places, terms)),
        shape=(sectors * size**2, len(blocks)),
    )
    energies = np.empty((points, sectors, kept))
    vectors = np.empty((points, sectors, size, kept), hamiltonian.dtype)
    for batch in batches(points, sectors * size**2):
        matrices = (entries @ hamiltonian.coefficients[batch].T).T
        levels, columns = np.linalg.eigh(matrices.reshape(-1, sectors, size, size))
        energies[batch], vectors[batch] = levels[..., :kept], columns[..., :kept]
    return SectorStates(basis, energies, vectors)


def _sparse(
    hamiltonian: GridOperator, bases: Sequence[np.ndarray], others: np.ndarray, count: int
) -> list[SectorStates]:
    """The states of large sectors that are among the `count` lowest, beside the `others`."""
    points = len(hamiltonian.coefficients)
    blocks = [[matrix[basis][:, basis] for matrix in hamiltonian.matrices] for basis in bases]
    sectors = [
        SectorStates(
            basis[None],
            np.full((points, 1, count), np.inf),
            np.zeros((points, 1, len(basis), count), hamiltonian.dtype),
        )
        for basis in bases
    ]
    for point, (_, *coefficients) in enumerate(hamiltonian.coefficients):
        matrices = [
            sum((c * matrix for c, matrix in zip(coefficients, varying)), constant)
            for constant, *varying in blocks
        ]
        solved = lowest_states(matrices, hamiltonian.bounds[point], others[point], count)
        for sector, (energies, vectors) in zip(sectors, solved):
            sector.energies[point, 0, : len(energies)] = energies
            sector.vectors[point, 0, :, : len(energies)] = vectors
    return sectors


def _all_energies(groups: Sequence[SectorStates], points: int) -> np.ndarray:
    rows = (x.energies.reshape(points, np.prod(x.energies.shape[1:])) for x in groups)
    return np.concatenate([np.empty((points, 0)), *rows], axis=1)


def _require_memory(hamiltonian: GridOperator, bases: list[np.ndarray], count: int) -> None:
    points = len(hamiltonian.coefficients)
    entries = points * sum(basis.size * min(count, basis.shape[1]) for basis in bases)
    if (needed := entries * hamiltonian.dtype.itemsize) > available_memory() / 2:
        raise LimitError(
            f"The eigenvectors at {points:,} points need {needed / 1e9:,.1f} GB, which is more "
            "than half of the memory. Split the grid, or ask nrg.diagonalize for a smaller count."
        )


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The eigenstates at each point of a grid. They are numbered sector after sector."""

    fock: Fock
    groups: list[SectorStates]
    #: With the axes (point, state). Levels that only rounding has split are equal.
    energies: np.ndarray

    @staticmethod
    def of(fock: Fock, hamiltonian: GridOperator, changes: np.ndarray, count: int) -> "Eigenbasis":
        """At least the `count` lowest states, and the lowest one of each sector.

        The sectors are those of the charges that the `changes` of the occupations conserve.
        """
        bases, points = sectors_by_size(fock, changes), len(hamiltonian.coefficients)
        _require_memory(hamiltonian, bases, count)
        largest = max(_LARGEST_DENSE, _STATES_PER_WANTED * count)
        small = [basis for basis in bases if basis.shape[1] <= largest]
        if small and (size := small[-1].shape[1]) > LARGEST_SECTOR:
            raise LimitError(
                f"A sector has {size:,} states, and the limit for finding all of them is "
                f"{LARGEST_SECTOR:,}. Ask for the lowest few, as with count=4."
            )
        groups = [_dense(hamiltonian, basis, min(count, basis.shape[1])) for basis in small]
        if large := [sector for basis in bases[len(small) :] for sector in basis]:
            groups += _sparse(hamiltonian, large, _all_energies(groups, points), count)
        energies = _all_energies(groups, points)
        return Eigenbasis(fock, groups, _merged(energies, _ROUNDING * hamiltonian.bounds))

    @cached_property
    def parity(self) -> np.ndarray:
        """That of each eigenstate."""
        return np.concatenate(
            [np.repeat(self.fock.parity[x.basis[:, 0]], x.vectors.shape[-1]) for x in self.groups]
        )

    def columns(self, points: slice, states: np.ndarray) -> np.ndarray:
        """The `states` at each point as vectors, with the axes (point, Fock state, eigenstate)."""
        dtype, start = self.groups[0].vectors.dtype, 0
        columns = np.zeros((len(states), self.fock.size, states.shape[1]), dtype)
        for basis, _, vectors in self.groups:
            sectors, levels = len(basis), vectors.shape[-1]
            point, column = np.nonzero((start <= states) & (states < start + sectors * levels))
            sector, level = np.divmod(states[point, column] - start, levels)
            own = vectors[points][point, sector, :, level]
            columns[point[:, None], basis[sector], column[:, None]] = own
            start += sectors * levels
        return columns


def _merged(energies: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """Each run of levels that lie within the tolerance takes the energy of its lowest."""
    order = np.argsort(energies, axis=1)
    levels = np.take_along_axis(energies, order, 1)
    is_first = np.ones(levels.shape, bool)
    is_first[:, 1:] = levels[:, 1:] > levels[:, :-1] + tolerances[:, None]
    merged = np.empty_like(energies)
    np.put_along_axis(
        merged, order, np.maximum.accumulate(np.where(is_first, levels, -np.inf), 1), 1
    )
    return merged


def boltzmann(energies: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """The thermal weights of the levels on the last axis. At T = 0 the ground states share them."""
    above = energies - energies.min(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        weights = np.where(above > 0, np.exp(-above / temperature[..., None]), 1)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
