"""Refusing a run that the memory cannot hold."""

import os

import numpy as np

from gaussgraph.errors import LimitError

from .problem import Problem


def check_memory(problem: Problem) -> None:
    states = problem.last_shell_size
    share = np.prod([0.5 if parity else 0.35 for parity in problem.charges.is_parity])
    # The eigenvectors of all blocks, and the workspace for the largest.
    needed = (
        problem.hamiltonian.dtype.itemsize
        * float(max(states, problem.first.size)) ** 2
        * (share + 3 * share**2)
    )
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        available = 64 * 10**9
    if needed > available:
        raise LimitError(
            f"One shell of {states:,} states needs about {needed / 1e9:,.0f} GB of memory, past "
            f"this machine's {available / 1e9:.0f} GB. Lower keep, and raise Lambda to "
            "make up for it."
        )
