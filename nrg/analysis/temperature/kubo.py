"""The conductance of any leads by Kubo's formula, G_ij(iν) = 2πν χ_ij(iν).

χ belongs to the leads' whole charges. Their matrix elements stay of order one along the chain, and
so survive truncation far better than the current's. A discretised band is faithful only at the
Matsubara frequencies, from which G is continued to ν = 0.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from gaussgraph.companion import ANNIHILATION, one_blas_thread

from ...engine.blocks import EmbeddedOperator, Operator, Shell, bare
from ...engine.density import Density, discarded_shares, discarded_weight, traced
from ...engine.iteration import Iteration
from ...engine.run import Tick, least_cutoff
from ...engine.spectra.binning import Binned
from ...engine.spectra.pairs import collect
from ...engine.spill import Shells
from ...problem.discretisation import Discretisation
from ...problem.fock import diagonal
from ...problem.problem import Problem
from ...problem.symmetries.charges import Label
from .thermal import ShiftCurve

#: The Matsubara frequencies, from the first on.
_FREQUENCIES = 6
#: The degrees of numerator and denominator of the functions that continue G.
_DEGREES = (3, 0), (0, 3), (1, 1), (1, 2), (2, 2), (2, 3)
#: G is computed at one in this many temperatures of a grid, and interpolated between them.
_EVERY = 3
#: It is computed at no fewer temperatures than this.
_FEWEST = 5
#: Shells this many times above T only add a capacitance, which vanishes at ν = 0.
_FAR_ABOVE = 1e4


def _matsubara(
    problem: Problem,
    discretisation: Discretisation,
    temperatures: np.ndarray,
    leads: Sequence[str],
    tick: Tick,
) -> tuple[np.ndarray, float, float]:
    """G[i, j, m, T] among the leads and, last, the dots; the `least_cutoff`; and the
    `discarded_weight` at the lowest temperature."""
    impurity = [0] * len(problem.outline.impurity.orbitals)
    charges = [np.array(impurity + [c.lead == name for c in problem.channels]) for name in leads]
    dots = [o[0].kind == ANNIHILATION for o in problem.outline.impurity.orbitals]
    charges.append(np.array(dots + [0] * len(problem.channels)))
    iteration, own = Iteration(problem, discretisation, charges), slice(len(impurity), None)
    first, occupations = iteration.first, problem.first.occupations
    sources = [[bare(first, first.tensor(diagonal(occupations @ x)), False) for x in charges]]

    def products(shell: Shell, n: int, operators: list[Operator]) -> list[EmbeddedOperator]:
        added = (problem.site.occupations @ x[own] if n else None for x in charges)
        return [EmbeddedOperator(shell, *pair) for pair in zip(operators, added)]

    with one_blas_thread(), closing(Shells(problem.settings.memory)) as shells:
        for n, shell in enumerate(iteration):
            shells.append(shell, shell.vectors)
            sources.append([x.kept() for x in products(shell, n, sources[n])])
            tick()
        highest = max(e[-1] for shell in shells.outlines for e in shell.energies.values())
        tables = [
            Binned(len(charges), problem.hamiltonian.dtype, T / 32, highest) for T in temperatures
        ]
        shares = [
            discarded_shares(problem, shells.outlines, discretisation, T) for T in temperatures
        ]
        kept: list[dict[Label, np.ndarray]] = [{} for _ in temperatures]
        coldest: list[Density] = []
        for n in reversed(range(len(shells))):
            shell, collectors = shells[n], []
            coldest.insert(0, Density(kept[0], {}))
            for k in np.flatnonzero(discretisation.scales[n] < _FAR_ABOVE * temperatures):
                collectors.append((Density(kept[k], shares[k][n]), {-1: tables[k].add}))
                kept[k] = traced(shell, collectors[-1][0])
            collect(shell, products(shell, n, sources[n]), collectors, {})
    conductances = []
    for T, (energies, weights) in zip(temperatures, (table.poles() for table in tables)):
        nu = 2 * np.pi * T * np.arange(1, _FREQUENCIES + 1)[:, None]
        conductances.append(4 * np.pi * np.tensordot(nu / (energies - 1j * nu), weights, 1).real)
    cold = replace(problem, temperature=temperatures[0])
    lost = discarded_weight(cold, shells.outlines, coldest, discretisation)
    return (
        np.transpose(conductances, (2, 3, 1, 0)),
        least_cutoff(problem, shells.outlines, discretisation),
        lost,
    )


def kubo(
    problem: Problem,
    discretisation: Discretisation,
    grid: np.ndarray,
    leads: Sequence[str],
    tick: Tick,
) -> ShiftCurve:
    """One z-shift's G[i, j, m] as rows, and then the same with half the states, for the error.

    They are continued to ν = 0 after the z-shifts are averaged.
    """
    from scipy.interpolate import CubicSpline

    T = np.geomspace(grid[0], grid[-1], max(_FEWEST, len(grid) // _EVERY + 1))
    G, cutoff, lost = _matsubara(problem, discretisation, T, leads, tick)
    halved = replace(problem.settings, keep=-(-problem.settings.keep // 2))
    rough = _matsubara(replace(problem, settings=halved), discretisation, T, leads, lambda: None)[0]
    rows = CubicSpline(np.log(T), np.reshape([G, rough], (-1, len(T))), 1)(np.log(grid))
    return ShiftCurve(rows, np.full((3, len(grid)), lost), np.zeros(len(grid)), cutoff)


def _at_zero(values: np.ndarray) -> np.ndarray:
    """Continue values[m, T] to ν = 0, by one Padé approximant for each of the `_DEGREES`."""
    estimates, scale = [], abs(values).max(axis=0) + np.finfo(float).tiny
    for numerator, denominator in _DEGREES:
        m, y = (
            np.arange(1.0, numerator + denominator + 2),
            (values / scale).T[:, : numerator + denominator + 1],
        )
        columns = [m**k + 0 * y for k in range(numerator + 1)]
        columns += [-y * m ** (k + 1) for k in range(denominator)]
        estimates.append(scale * (np.linalg.pinv(np.stack(columns, -1)) @ y[..., None])[:, 0, 0])
    return np.array(estimates)


def continued(rows: np.ndarray, floating: bool) -> tuple[np.ndarray, np.ndarray]:
    """The conductance at ν = 0, and its error, as the middle and the spread of many estimates.

    Adding any share of the dots' charge to a lead's changes G at every frequency but 0. That
    shows the slow relaxation which a continuation alone would miss. With `floating`, the bias is
    split so that no current leaves the two leads.
    """
    size = round((len(rows) / _FREQUENCIES) ** 0.5)
    G, unit, estimates = rows.reshape(size, size, _FREQUENCIES, -1), np.eye(size), []

    def entry(i: int, j: int, share: float) -> np.ndarray:
        left, right = (
            unit[i] + share * unit[-1],
            unit[j] + (1 - share if i == j else share) * unit[-1],
        )
        return _at_zero(np.einsum("i,j,ijmt->mt", left, right, G))

    for share in (0, 0.5):
        if size == 2 or not floating:
            estimates.append(entry(0, 0, share) if size == 2 else -entry(0, 1, share))
            continue
        a, b = entry(0, 0, share), entry(1, 1, share)
        c = (entry(0, 1, share) + entry(1, 0, share)) / 2
        x = np.clip((b + c) / np.maximum(a + b + 2 * c, np.finfo(float).eps), 0, 1)
        estimates.append(x**2 * a + (1 - x) ** 2 * b - 2 * x * (1 - x) * c)
    low, middle, high = np.quantile(np.concatenate(estimates), [0.25, 0.5, 0.75], axis=0)
    return middle, np.maximum(high - middle, middle - low)
