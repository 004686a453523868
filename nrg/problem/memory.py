"""Refusing a run that the memory cannot hold."""

import os

import numpy as np

from gaussgraph.errors import LimitError

from .problem import Problem

#: The share of a shell's states in the largest sector of one parity, and of one charge.
_PARITY_SHARE, _CHARGE_SHARE = 0.5, 0.35
#: Bytes, where the system does not tell.
_ASSUMED = 64 * 10**9


def check_memory(problem: Problem) -> None:
    states = problem.last_shell_size
    share = np.prod(
        [_PARITY_SHARE if parity else _CHARGE_SHARE for parity in problem.charges.is_parity]
    )
    # The eigenvectors of all blocks, and the workspace for the largest.
    needed = (
        problem.hamiltonian.dtype.itemsize
        * float(max(states, problem.first.size)) ** 2
        * (share + 3 * share**2)
    )
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        available = _ASSUMED
    if needed > available:
        raise LimitError(
            f"One shell of {states:,} states needs about {needed / 1e9:,.0f} GB of memory, past "
            f"this machine's {available / 1e9:.0f} GB. Lower keep, and raise Lambda to "
            "make up for it."
        )
