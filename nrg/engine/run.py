"""The NRG for one z-shift, from the first shell to the arrays that a result keeps."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from gaussgraph.companion import one_blas_thread

from ..problem.chain import BELOW_THE_GAP
from ..problem.discretisation import Discretisation
from ..problem.fock import Sparse
from ..problem.problem import Problem
from .blocks import Shell
from .density import densities, discarded_weight, may_have_weight
from .iteration import Iteration
from .local import (
    GroundState,
    SubgapLevel,
    ground_energy,
    ground_state,
    local_densities,
    subgap_levels,
)
from .spectra.binning import Poles
from .spectra.weights import correlators
from .spill import Shells

FLOW_LEVELS = 128
_NEAR_THE_GAP = 10
#: With a larger discarded weight, expectation values are off by a per cent or more.
MOST_DISCARDED = 1e-3
#: Below this one they are not. In between it depends on the model, so the error is measured.
_HARMLESS = 5e-5
#: The error of a probability is at most about this many times the discarded weight. It comes near
#: that when the cut runs through the many close levels of four flavours.
_OF_DISCARDED = 100
#: Halving the states changes a probability by about this many times its error.
_OF_HALVING = 5
#: A state with a smaller probability is not held to a relative error.
_RARE = 1e-3

#: Called after each shell, for the progress bar.
Tick = Callable[[], object]


@dataclass(frozen=True)
class ShiftOutput:
    """All that is kept of the NRG for one z-shift."""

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
    scales: np.ndarray
    #: The scale of the first hopping that was left out; 0 for a model without a chain.
    end: float
    #: At T = 0, whether the levels were still moving at the end.
    flowing: bool
    lost_term: float
    #: Whether it is a run of format version 1 that today's method would make differently.
    outdated: bool = False
    currents: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: With a gap: those of each group's `poles` that join two levels within it.
    bound: list[Poles] = field(default_factory=list)
    #: The density matrix of the impurity with f₀, unless it is too large.
    local: Sparse | None = None
    #: Only with a gap, or without leads.
    ground: GroundState | None = None
    #: What is added to each group's self-energy. Before format version 3 there were none.
    self_energy_offsets: list[np.ndarray] = field(default_factory=list)
    #: The estimated error of any probability in `density`, from truncation.
    density_error: float = 0.0
    #: The same as a fraction of that probability, as far as the thermal weights cause it.
    relative_density_error: float = 0.0
    #: Without the constant in H and the bare chains. Files from before version 0.4.0 have none.
    ground_energy: float | None = None
    #: Only with a gap that the chain reaches.
    subgap: list[SubgapLevel] = field(default_factory=list)


def _flow(shells: list[Shell], offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest levels of each shell, and their charges.

    Each state of a multiplet has its own entry. Equal levels are sorted by their charges.
    """
    levels = np.full((len(shells), FLOW_LEVELS), np.nan)
    charges = np.zeros((len(shells), FLOW_LEVELS, len(offsets)), np.int16)
    for n, shell in enumerate(shells):
        top = shell.levels()[:FLOW_LEVELS][-1]
        states = sorted(
            (energy, label)
            for q, energies in shell.energies.items()
            if energies[0] <= top
            for energy in energies[energies <= top].tolist()
            for label in shell.group.members(q)
        )[:FLOW_LEVELS]
        energies, labels = zip(*states)
        levels[n, : len(states)], charges[n, : len(states)] = energies, labels + offsets
    return levels, charges


def _forward(iteration: Iteration, shells: Shells, tick: Tick) -> None:
    """Keep each shell, with only those discarded vectors that ρ or a spectrum will need."""
    problem, discretisation = iteration.problem, iteration.discretisation
    for n, shell in enumerate(iteration):
        vectors = {
            q: v
            if problem.probes or may_have_weight(problem.temperature, discretisation, shell, q, n)
            else v[:, : shell.kept[q]].copy("F")
            for q, v in shell.vectors.items()
        }
        shells.append(shell, vectors)
        tick()


def least_cutoff(problem: Problem, shells: list[Shell], discretisation: Discretisation) -> float:
    """The least ratio of a shell's highest kept level to its scale.

    Near a band's gap the hoppings only pair its sites up, and say nothing of the error.
    """
    gaps = [x for channel in problem.channels for x in channel.measures.gaps if x < np.inf]
    pairs = zip(
        shells[:-1],
        discretisation.scales[discretisation.scales > _NEAR_THE_GAP * max(gaps, default=0)],
    )
    return float(min((s.highest_kept / scale for s, scale in pairs if s.truncated), default=np.inf))


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    """The trace distance of two density matrices: the most that any probability differs."""
    return float(abs(np.linalg.eigvalsh(a - b)).sum() / 2)


def _relative_change(a: np.ndarray, b: np.ndarray) -> float:
    """The largest fraction by which an eigenvalue differs between two density matrices."""
    p, q = np.linalg.eigvalsh(a), np.linalg.eigvalsh(b)
    return float((abs(p - q) / np.maximum(q, _RARE)).max())


def _impurity_density(iteration: Iteration, shells: Shells, with_hoppings: bool) -> np.ndarray:
    _, blocks = densities(iteration.problem, shells, iteration.discretisation, with_hoppings)
    return local_densities(iteration.problem, iteration.first, blocks)[0]


def _with_half_the_states(iteration: Iteration, outlines: list[Shell]) -> np.ndarray:
    """The impurity's density matrix from a run that keeps half as many states as these shells."""
    problem = iteration.problem
    kept = max(sum(s.group.size(q) * k for q, k in s.kept.items()) for s in outlines)
    keep = min(problem.settings.keep, kept * problem.outline.copies)
    halved = replace(problem, settings=replace(problem.settings, keep=-(-keep // 2)), probes={})
    rough = Iteration(halved, iteration.discretisation)
    with closing(Shells(problem.settings.memory)) as shells:
        _forward(rough, shells, lambda: None)
        return _impurity_density(rough, shells, with_hoppings=False)


def run(problem: Problem, discretisation: Discretisation, tick: Tick) -> ShiftOutput:
    """Diagonalise the shells, trace the density matrix back, and collect the spectral weights."""
    iteration = Iteration(problem, discretisation)
    with one_blas_thread(), closing(Shells(problem.settings.memory)) as shells:
        _forward(iteration, shells, tick)
        truncated = any(shell.truncated for shell in shells.outlines[:-1])
        per_shell, blocks = densities(problem, shells, discretisation)
        impurity, local, currents = local_densities(problem, iteration.first, blocks)
        density_error = relative_error = 0.0
        if truncated and problem.temperature:
            corrected = _impurity_density(iteration, shells, with_hoppings=True)
            density_error = _distance(impurity, corrected)
            relative_error = _relative_change(impurity, corrected)
        poles, bound = correlators(iteration, shells, per_shell) if problem.probes else ([], [])
    outlines, scales = shells.outlines, discretisation.scales[: len(shells)]
    discarded = discarded_weight(problem, outlines, per_shell, discretisation)
    if _HARMLESS < discarded <= MOST_DISCARDED:
        with one_blas_thread():
            rough = _with_half_the_states(iteration, outlines)
        from_halving = min(_distance(impurity, rough) / _OF_HALVING, _OF_DISCARDED * discarded)
        density_error = max(density_error, from_halving)
    is_cut_off = bool(discretisation.chains and scales[-1] > BELOW_THE_GAP * problem.outline.gap)
    last = problem, discretisation, outlines[-1], len(scales) - 1
    return ShiftOutput(
        discretisation.z,
        impurity,
        *_flow(outlines, problem.charges.offsets(problem.first)),
        poles,
        truncated=truncated,
        discarded_weight=discarded,
        cutoff=least_cutoff(problem, outlines, discretisation),
        scales=scales,
        end=float(scales[-1]) if is_cut_off else 0.0,
        flowing=is_cut_off and not (problem.temperature or iteration.flow.has_stopped()),
        lost_term=problem.lost_term,
        currents=currents,
        bound=bound,
        local=local,
        ground=None if is_cut_off else ground_state(*last),
        density_error=density_error,
        relative_density_error=relative_error,
        ground_energy=ground_energy(problem, discretisation, outlines),
        subgap=[] if is_cut_off else subgap_levels(*last),
    )
