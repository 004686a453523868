"""The thermal density matrix on the discarded states, traced back to the impurity.

See Weichselbaum and von Delft, Phys. Rev. Lett. 99, 076402 (2007).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..problem.problem import Problem
from ..problem.symmetry import Label
from ..problem.twist import Twist
from .blocks import Shell, adjoint, trace_out_site, weighted_vectors
from .iteration import DEGENERATE
from .spill import Shells

#: A sector's discarded states are left out of ρ if they hold less than this together.
_NEGLIGIBLE = 1e-16
#: In units of T: a level above this, and above the entropy of the later sites, has no weight.
_COLD = 50
#: Weights below exp(−this) become zero, which keeps slow denormal numbers out of the products.
_UNDERFLOW = 80
#: The weight in this top share of the kept states is watched, in shells this many times above T.
_TOP, _WELL_ABOVE = 0.1, 5


class Density(NamedTuple):
    """ρ in one shell: a matrix on the kept states, and weights on the discarded ones."""

    kept: dict[Label, np.ndarray]
    discarded: dict[Label, np.ndarray]


def may_have_weight(problem: Problem, twist: Twist, shell: Shell, q: Label, n: int) -> bool:
    """Whether the discarded states of a sector can matter to ρ, judged before the run has ended."""
    discarded = shell.energies[q][shell.kept[q] :]
    reach = problem.temperature * (_COLD + twist.later_entropy(n))
    return not any(shell.kept.values()) or (len(discarded) > 0 and discarded[0] < reach)


def _weights(problem: Problem, shells: list[Shell], twist: Twist) -> list[dict[Label, np.ndarray]]:
    """Each discarded state's share, which counts the states of the sites after it too."""
    last, T = len(shells) - 1, problem.temperature
    logs: list[dict[Label, np.ndarray]] = [{} for _ in shells]
    above, gaps = 0.0, np.array([abs(channel.pairing) for channel in problem.channels])
    # ln Z of one mode of a later site, whose pairing is not small beside its hopping.
    free = np.logaddexp(gaps / (2 * T), -gaps / (2 * T)) if T else gaps
    for n in range(last, -1 if T and problem.settings.method == "fdm" else last - 1, -1):
        for q, energies in shells[n].energies.items():
            levels = energies[shells[n].kept[q] :] + above
            if not T:
                logs[n][q] = np.where(levels <= DEGENERATE * twist.scales[n], 0, -np.inf)
            elif may_have_weight(problem, twist, shells[n], q, n):
                logs[n][q] = (twist.lengths[last] - twist.lengths[n]) @ free - levels / T
        above -= shells[n].ground
    total = logsumexp(np.concatenate([x for shell in logs for x in shell.values()]))
    weights = [
        {q: np.exp(np.where(x - total > -_UNDERFLOW, x - total, -np.inf)) for q, x in shell.items()}
        for shell in logs
    ]
    return [{q: w for q, w in shell.items() if w.sum() > _NEGLIGIBLE} for shell in weights]


def densities(
    problem: Problem, shells: Shells, twist: Twist
) -> tuple[list[Density], np.ndarray, np.ndarray]:
    """ρ in each shell, the impurity's reduced density matrix, and the superconductors' currents."""
    found: list[Density] = []
    kept: dict[Label, np.ndarray] = {}
    size = problem.outline.impurity.size
    impurity = np.zeros((size, size), problem.hamiltonian.dtype)
    currents = np.zeros(len(problem.currents))
    for n, weights in reversed(list(enumerate(_weights(problem, shells.outlines, twist)))):
        shell, earlier = shells[n], dict[Label, np.ndarray]()
        found.append(Density(kept, weights))
        for q in sorted(kept.keys() | weights.keys()):
            block = kept.get(q, np.zeros((shell.kept[q],) * 2))
            if n:
                trace_out_site(shell, q, block, weights.get(q), earlier)
                continue
            weighted, vectors = weighted_vectors(shell, q, block, weights.get(q))
            for k, current in enumerate(problem.currents):
                currents[k] += np.vdot(
                    vectors, current[shell.states[q]][:, shell.states[q]] @ weighted
                ).real
            site, own = np.divmod(shell.states[q], size)
            for s in np.unique(site):
                impurity[np.ix_(own[site == s], own[site == s])] += weighted[site == s] @ adjoint(
                    vectors[site == s]
                )
        kept = earlier
    return found[::-1], impurity, currents


def discarded_weight(
    problem: Problem, shells: list[Shell], found: list[Density], twist: Twist
) -> float:
    """The largest weight that ρ has in the highest tenth of a shell's kept states.

    It estimates the weight lost to truncation. Shells near the temperature are left out, since
    there the weight moves to the discarded states by design.
    """
    worst = 0.0
    for n, (shell, density) in enumerate(zip(shells[:-1], found)):
        if shell.truncated and density.kept:
            levels = np.concatenate([shell.energies[q][: shell.kept[q]] for q in density.kept])
            weights = np.concatenate([block.diagonal().real for block in density.kept.values()])
            if twist.scales[n] > _WELL_ABOVE * problem.temperature:
                worst = max(worst, weights[levels >= np.quantile(levels, 1 - _TOP)].sum())
    return float(worst)
