"""One twist of one problem, from the first shell to the arrays that a result keeps."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from ..problem.problem import Problem
from .binning import Poles
from .blocks import Shell
from .density import densities, discarded_weight, may_have_weight
from .iteration import Iteration
from .spill import Shells
from .weights import correlators

FLOW_LEVELS = 128

#: Called after each shell, for the progress bar.
Tick = Callable[[], object]


@dataclass(frozen=True)
class Run:
    """What remains of one twist."""

    z: float
    #: The impurity's reduced density matrix.
    density: np.ndarray
    #: The lowest levels of each shell, padded with NaN, and their charges.
    levels: np.ndarray
    charges: np.ndarray
    poles: list[Poles]
    truncated: bool
    discarded_weight: float
    #: The least ratio of a shell's highest kept level to its scale.
    cutoff: float


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """The blocks are too small for threads to pay, and the cores go to twists and points."""
    limit: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limit


def _flow(shells: list[Shell], count: int) -> tuple[np.ndarray, np.ndarray]:
    levels = np.full((len(shells), FLOW_LEVELS), np.nan)
    charges = np.zeros((len(shells), FLOW_LEVELS, count), np.int16)
    for n, shell in enumerate(shells):
        energies = np.concatenate(list(shell.energies.values()))
        labels = np.repeat(
            np.array(list(shell.energies)), list(map(len, shell.energies.values())), axis=0
        )
        lowest = np.argsort(energies, kind="stable")[:FLOW_LEVELS]
        levels[n, : len(lowest)], charges[n, : len(lowest)] = energies[lowest], labels[lowest]
    return levels, charges


def run(problem: Problem, z: float, tick: Tick = lambda: None) -> Run:
    """`tick` is called after each shell."""
    with one_thread(), tempfile.TemporaryFile() as file:
        shells = Shells(problem.settings.memory, file)
        for n, shell in enumerate(Iteration(problem, z)):
            whole = {
                q for q in shell.energies if problem.probes or may_have_weight(problem, shell, q, n)
            }
            shells.append(
                shell,
                {
                    q: v if q in whole else v[:, : shell.kept[q]].copy("F")
                    for q, v in shell.vectors.items()
                },
            )
            tick()
        found, impurity = densities(problem, shells, z)
        poles = correlators(problem, shells, found, z) if problem.probes else []
    cutoffs = [
        max(e[: shell.kept[q]].max(initial=0) for q, e in shell.energies.items())
        / problem.scale(z, n)
        for n, shell in enumerate(shells.outlines[:-1])
        if shell.truncated
    ]
    levels, charges = _flow(shells.outlines, len(problem.charges.is_parity))
    lost = discarded_weight(problem, shells.outlines, found, z)
    return Run(
        z,
        impurity,
        levels,
        charges,
        poles,
        bool(cutoffs),
        lost,
        float(min(cutoffs, default=np.inf)),
    )
