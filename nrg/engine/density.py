"""The full thermal density matrix, on the discarded states of all shells, traced back to the
impurity.

    ρ = Σ_n Σ_s Σ_e exp(−E_ns/T)/Z |s, e; n⟩⟨s, e; n|

Here s is a discarded state of the shell n, and e a state of the later sites. See Weichselbaum and
von Delft, Phys. Rev. Lett. 99, 076402 (2007).

This ρ neglects the hoppings of the later sites, which lower the free energy by about Σ (t_m/T)² T.
So a state that is discarded early gets too little weight. The weights `with_hoppings` correct that
as for a bare chain, and the change in ρ estimates the error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..problem.discretisation import Discretisation
from ..problem.problem import Problem
from ..problem.symmetries.charges import Label
from .blocks import Shell, trace_out_site
from .iteration import ground_window
from .spill import Shells

#: A sector's discarded states are left out of ρ if they hold less than this together.
_NEGLIGIBLE = 1e-16
#: In units of T: a level above this, and above the entropy of the later sites, has no weight.
_COLD = 50
#: Weights below exp(−this) become zero, which keeps slow denormal numbers out of the products.
_UNDERFLOW = 80
#: The discarded weight is estimated from this top share of the kept states.
_TOP = 0.1
#: Only shells whose scale is this many times above T count for it.
_WELL_ABOVE = 5
#: In units of T: a level of a bare chain above this is not moved by the later sites.
_UNMOVED = 1e6


class Density(NamedTuple):
    """ρ in one shell: a matrix on the kept states, and weights on the discarded ones."""

    kept: dict[Label, np.ndarray]
    discarded: dict[Label, np.ndarray]


def may_have_weight(
    T: float, discretisation: Discretisation, shell: Shell, q: Label, n: int
) -> bool:
    """Whether the discarded states of a sector can matter to ρ, judged before the run has ended."""
    discarded = shell.energies[q][shell.kept[q] :]
    reach = T * (_COLD + discretisation.later_entropy(n))
    return not any(shell.kept.values()) or (len(discarded) > 0 and discarded[0] < reach)


def _later_sites(
    problem: Problem, discretisation: Discretisation, n: int, last: int, T: float
) -> float:
    """ln Z of the sites after the shell n. Their hoppings are neglected, but a gap is not."""
    total = 0.0
    for k, (channel, chain) in enumerate(zip(problem.channels, discretisation.chains)):
        short, long = discretisation.lengths[[n, last], k]
        if min(channel.measures.gaps):
            for sign, length in ((1, long), (-1, short)):
                total += sign * np.logaddexp(0, -chain.levels(length) / T).sum()
        else:
            total += (long - short) * np.logaddexp(channel.gap / (2 * T), -channel.gap / (2 * T))
    return total


def _later_sites_with_hoppings(
    problem: Problem, discretisation: Discretisation, n: int, last: int, T: float
) -> float:
    """ln Z of the whole bare chains, less that of their sites in the shell n."""
    total = 0.0
    for k, (channel, chain) in enumerate(zip(problem.channels, discretisation.chains)):
        short, long = discretisation.lengths[[n, last], k]
        part, whole = (
            np.sort(np.hypot(chain.levels(length), abs(channel.pairing)))[::-1] / (2 * T)
            for length in (short, long)
        )
        # The highest levels are the same in both, and would only add their rounding errors.
        same = min(np.count_nonzero(part > _UNMOVED), np.count_nonzero(whole > _UNMOVED))
        total += np.logaddexp(whole, -whole)[same:].sum() - np.logaddexp(part, -part)[same:].sum()
        total -= chain.onsite[short:long].sum() / (2 * T)
    return total


def discarded_shares(
    problem: Problem,
    shells: list[Shell],
    discretisation: Discretisation,
    T: float,
    with_hoppings: bool = False,
) -> list[dict[Label, np.ndarray]]:
    """The weight in ρ of each discarded state, summed over the states of the later sites."""
    later_sites = _later_sites_with_hoppings if with_hoppings else _later_sites
    all_shells = T > 0 and (with_hoppings or problem.settings.method == "fdm")
    last, size, above = len(shells) - 1, shells[0].group.size, 0.0
    logs: list[dict[Label, np.ndarray]] = [{} for _ in shells]
    for n in range(last, -1 if all_shells else last - 1, -1):
        shell = shells[n]
        levels = {q: energies[shell.kept[q] :] + above for q, energies in shell.energies.items()}
        if not T:
            window = ground_window(problem, discretisation.scales[n])
            logs[n] = {q: np.where(x <= window, 0, -np.inf) for q, x in levels.items()}
        elif sectors := [q for q in levels if may_have_weight(T, discretisation, shell, q, n)]:
            later = later_sites(problem, discretisation, n, last, T)
            logs[n] = {q: later - levels[q] / T for q in sectors}
        above -= shell.ground
    total = logsumexp(
        np.concatenate([x + np.log(size(q)) for shell in logs for q, x in shell.items()])
    )
    weights = [
        {q: np.exp(np.where(x - total > -_UNDERFLOW, x - total, -np.inf)) for q, x in shell.items()}
        for shell in logs
    ]
    return [{q: w for q, w in shell.items() if w.sum() > _NEGLIGIBLE} for shell in weights]


def traced(shell: Shell, density: Density) -> dict[Label, np.ndarray]:
    """ρ on the kept states of the shell before."""
    earlier: dict[Label, np.ndarray] = {}
    for q in sorted(density.kept.keys() | density.discarded.keys()):
        trace_out_site(shell, q, density.kept.get(q), density.discarded.get(q), earlier)
    return earlier


def densities(
    problem: Problem, shells: Shells, discretisation: Discretisation, with_hoppings: bool = False
) -> tuple[list[Density], dict[Label, np.ndarray]]:
    """ρ in each shell, and on the multiplets of the impurity and f₀."""
    per_shell: list[Density] = []
    kept: dict[Label, np.ndarray] = {}
    shares = discarded_shares(
        problem, shells.outlines, discretisation, problem.temperature, with_hoppings
    )
    for n, weights in reversed(list(enumerate(shares))):
        per_shell.append(Density(kept, weights))
        kept = traced(shells[n], per_shell[-1])
    return per_shell[::-1], kept


def discarded_weight(
    problem: Problem, shells: list[Shell], per_shell: list[Density], discretisation: Discretisation
) -> float:
    """The largest weight that ρ has in the highest tenth of a shell's kept states.

    It estimates the weight lost to truncation. Shells near the temperature are left out, since
    there the weight moves to the discarded states by design.
    """
    worst = 0.0
    for n, (shell, density) in enumerate(zip(shells[:-1], per_shell)):
        if shell.truncated and density.kept:
            levels = shell.levels()
            top = np.quantile(levels[levels <= shell.highest_kept], 1 - _TOP)
            weights = (
                shell.group.size(q)
                * block.diagonal().real
                @ (shell.energies[q][: len(block)] >= top)
                for q, block in density.kept.items()
            )
            if discretisation.scales[n] > _WELL_ABOVE * problem.temperature:
                worst = max(worst, sum(weights))
    return float(worst)
