"""The reduced density matrices of the impurity, and the quantum numbers of the ground state."""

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
    charges, first = problem.charges, problem.first
    window = ground_window(problem, discretisation.scales[n])
    labels = np.array(
        [
            label
            for q, levels in last.energies.items()
            for label in last.group.members(q) * int((levels <= window).sum())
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
