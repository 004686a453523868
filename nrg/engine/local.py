"""The impurity's reduced density matrices, the ground state, and the levels within a gap."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from gaussgraph.companion import ANNIHILATION, SPIN

from ..problem.discretisation import Discretisation
from ..problem.fock import Sparse
from ..problem.problem import Problem
from ..problem.symmetries.charges import Label, spins_of
from ..problem.symmetries.multiplets import Multiplets
from .blocks import Shell
from .iteration import ground_window

#: The density matrix of the impurity with f₀ is kept if it has at most this many entries.
MOST_LOCAL_ENTRIES = 300_000
#: Excited levels that differ by less than this fraction of their energy are one.
_DEGENERATE = 1e-8
#: A level within this fraction of the gap's edge cannot be told from the continuum.
_AT_THE_EDGE = 1e-3


class GroundState(NamedTuple):
    """The quantum numbers of the ground state, from `Result.ground_state`.

    Attributes
    ----------
    spin : float or None
        The largest S_z among the ground states, which with spin symmetry is their spin. It is None
        if S_z is not conserved.
    parity : int or None
        The fermion parity, +1 or −1, relative to that of the leads alone. It is None if it is not
        conserved, or differs among the ground states.
    degeneracy : int
        The number of ground states.
    """

    spin: float | None
    parity: int | None
    degeneracy: int


class SubgapLevel(NamedTuple):
    """A many-body level within the gap. Its quantum numbers are those of a `GroundState`."""

    #: Above the ground state.
    energy: float
    #: The largest S_z among its states, or None if that is not conserved.
    spin: float | None
    #: The fermion parity, +1 or −1, or None if its states have both.
    parity: int | None
    #: The number of its states.
    degeneracy: int


def local_densities(
    problem: Problem, first: Multiplets, blocks: dict[Label, np.ndarray]
) -> tuple[np.ndarray, Sparse | None, np.ndarray]:
    """The impurity's density matrix, that with f₀, and the superconductors' currents."""
    size, currents = problem.outline.impurity.size, np.zeros(len(problem.currents))
    impurity, entries, count = np.zeros((size, size), problem.hamiltonian.dtype), [], 0
    for q, block in blocks.items():
        for member in first.members(q):
            states = np.flatnonzero(np.diff(member.tocsr().indptr))
            basis = member.tocsr()[states]
            density = (basis.conj() @ (basis @ block).T).T
            for k, current in enumerate(problem.currents):
                currents[k] += current[states][:, states].multiply(density.T).sum().real
            site, own = np.divmod(states, size)
            for rows in (site == s for s in np.unique(site)):
                impurity[np.ix_(own[rows], own[rows])] += density[np.ix_(rows, rows)]
            if (count := count + density.size) <= MOST_LOCAL_ENTRIES:
                grid = np.meshgrid(states, states, indexing="ij")
                entries.append([x.ravel() for x in (density, *grid)])
    if count > MOST_LOCAL_ENTRIES:
        return impurity, None, currents
    values, *places = map(np.concatenate, zip(*entries))
    whole = scipy.sparse.coo_array((values, tuple(places)), (problem.first.size,) * 2)
    return impurity, whole.tocsr(), currents


def ground_state(
    problem: Problem, discretisation: Discretisation, last: Shell, n: int
) -> GroundState:
    """The ground state of the shell n, at which every chain has reached its gap."""
    window = ground_window(problem, discretisation.scales[n])
    return _quantum_numbers(problem, discretisation, last, n, (0, window))


def subgap_levels(
    problem: Problem, discretisation: Discretisation, last: Shell, n: int
) -> list[SubgapLevel]:
    """The levels of that shell below the gap."""
    levels, window = last.levels(), ground_window(problem, discretisation.scales[n])
    levels = levels[levels < (1 - _AT_THE_EDGE) * problem.outline.gap]
    ends = np.flatnonzero(np.diff(levels) > window + _DEGENERATE * levels[:-1]) + 1
    return [
        SubgapLevel(float(x[0]), *_quantum_numbers(problem, discretisation, last, n, x[[0, -1]]))
        for x in np.split(levels, ends)
        if len(x)
    ]


def ground_energy(problem: Problem, discretisation: Discretisation, shells: list[Shell]) -> float:
    """That of the last shell, less that of the bare chains.

    A bare level ξ contributes (ξ − √(ξ² + |Δ|²))/2, with the gap Δ of a superconductor.
    """
    lengths = discretisation.lengths[len(shells) - 1] if problem.channels else ()
    bare = 0.0
    for channel, chain, length in zip(problem.channels, discretisation.chains, lengths):
        levels = chain.levels(length)
        bare += (levels - np.hypot(levels, abs(channel.pairing))).sum() / 2
    return float(sum(shell.ground for shell in shells) - bare)


def _quantum_numbers(
    problem: Problem,
    discretisation: Discretisation,
    last: Shell,
    n: int,
    between: tuple[float, float] | np.ndarray,
) -> GroundState:
    """The spin, the parity and the number of the states `between` two energies, both included."""
    charges, first, (low, high) = problem.charges, problem.first, between
    labels = np.array(
        [
            label
            for q, levels in last.energies.items()
            for label in last.group.members(q) * int(((low <= levels) & (levels <= high)).sum())
        ],
        int,
    )
    steps, ops = spins_of(first.orbitals), [orbital[0] for orbital in first.orbitals]
    spin = parity = None
    named = all(step or op.kind != ANNIHILATION for step, op in zip(steps, ops))
    if named and (x := charges.in_labels(steps)) is not None:
        sizes = sum(op.square for op in ops if op.kind == SPIN)
        spin = abs(np.rint(labels @ x) / 2 - sizes).max().item()
    if (x := charges.parity_in_labels(first.fermionic)) is not None:
        filled = (
            (chain.levels(length) < 0).sum()
            for channel, chain, length in zip(
                problem.channels, discretisation.chains, discretisation.lengths[n]
            )
            if not channel.pairing
        )
        signs = set((1 - 2 * ((labels @ x + sum(filled)) % 2)).tolist())
        parity = signs.pop() if len(signs) == 1 else None
    return GroundState(spin, parity, len(labels) * problem.outline.copies)
