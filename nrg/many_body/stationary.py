"""The steady state of a master equation whose rates may differ by hundreds of orders.

The coherences are eliminated first, which leaves effective rates among the populations. Then the
states are eliminated one by one, as by Grassmann, Taksar and Heyman, Oper. Res. 33, 1107 (1985):

    rate(a → b) += rate(a → k) rate(k → b) / Σ_c rate(k → c)

Nothing is subtracted there, so each population keeps its relative accuracy however small it is.
A derivative rides along as a tiny imaginary part, which differentiates each step exactly.
"""

from typing import NamedTuple

import numpy as np

from gaussgraph.companion import compiled

from .arithmetic import exp, imag, real, solve
from .liouvillian import DEPHASING, LinearSystem, Liouvillian
from .sectors import boltzmann

#: The factor of the derivative in the imaginary part. Its square is far below rounding.
_STEP = 1e-20
#: A rate that is less than this fraction of the terms that cancelled in it has no reliable digits.
_CANCELLED = 1e3 * DEPHASING
#: Where the slowest rate is smaller, those that doubles round to zero may matter.
_UNDERFLOW = 1e-250
#: The error of the populations that rounding may cause in a state that counts as resolved.
_RESOLVED = 1e-5


class BatchSolution(NamedTuple):
    """The steady state at a batch of points, which are on the first axis."""

    #: Re ρ + Im ρ, for each unknown.
    density: np.ndarray
    #: The particle current from each lead, or its derivative by μ/T of the biased lead.
    currents: np.ndarray
    #: Whether the range of doubles was too small, or some states are not connected at all.
    underflowed: np.ndarray
    #: Whether the state depends on rates that have cancelled, as those out of dark states do.
    unresolved: np.ndarray


def _eliminate(
    rates: np.ndarray, sizes: np.ndarray, flux: np.ndarray, errors: np.ndarray, slowest: np.ndarray
) -> None:
    """Solve for the `flux` at each point, given the rates[point, from, to], which are overwritten.

    The state that is left fastest is eliminated first, and `slowest` gets the least such rate.
    Unless `sizes` is empty, it has the sum of the moduli of each rate's terms, and `errors` gets
    the same for the flux.
    """
    n = rates.shape[1]
    for point in range(len(rates)):
        rate, size, y, error = rates[point], sizes[point], flux[point], errors[point]
        order, exits = np.arange(n), y.copy()
        for a in range(n):
            rate[a, a] = 0
            exits[a] = rate[a].sum()
        for k in range(n - 1, 0, -1):
            fastest = 0
            for a in range(k + 1):
                if abs(exits[a].real) > abs(exits[fastest].real):
                    fastest = a
            pivot = exits[fastest]
            slowest[point] = min(slowest[point], abs(pivot.real))
            if pivot.real == 0:
                pivot = pivot + 1
            order[k], order[fastest] = order[fastest], order[k]
            for a in range(n):
                rate[a, k], rate[a, fastest] = rate[a, fastest], rate[a, k]
            for a in range(n):
                rate[k, a], rate[fastest, a] = rate[fastest, a], rate[k, a]
            onward, exits[fastest] = rate[k], exits[k]
            for a in range(k):
                if rate[a, k] == 0:
                    continue
                row, share, total = rate[a], rate[a, k] / pivot, 0 * pivot
                # A step that returns to its start is no step.
                row[k], back, onward[a] = share, onward[a], 0
                for b in range(k):
                    row[b] += share * onward[b]
                    total += row[b]
                exits[a], onward[a] = total, back
            if size.size:
                # Its rows and columns stay in the first order.
                last, cancelled = order[k], 0 * size[0, 0]
                for a in range(k):
                    cancelled += size[last, order[a]]
                    size[order[a], last] /= abs(pivot.real)
                    for b in range(k):
                        size[order[a], order[b]] += size[order[a], last] * abs(rate[k, b].real)
                        size[order[a], order[b]] += abs(rate[a, k].real) * size[last, order[b]]
                if abs(pivot.real) < _CANCELLED * cancelled:
                    error[last] = 1 / DEPHASING**2
        y[order[0]] = 1
        for k in range(1, n):
            for a in range(k):
                y[order[k]] += y[order[a]] * rate[a, k]
                if size.size:
                    error[order[k]] += abs(y[order[a]].real) * size[order[a], order[k]]
                    error[order[k]] += error[order[a]] * abs(rate[a, k].real)


# Sums may be reordered, so that the processor adds several terms at once.
_eliminate_in_doubles = compiled(fastmath={"reassoc"}, error_model="numpy")(_eliminate)


def _without_coherences(
    matrices: list[np.ndarray], is_population: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The effective rates, the sizes of their terms, and the coherences for each population.

    `matrices` holds that of the equations, and perhaps its derivative.
    """
    parts = np.flatnonzero(is_population), np.flatnonzero(~is_population)
    (pp, pc, cp, cc), *derivatives = (
        [rows.take(columns, 2) for rows in (matrix.take(x, 1) for x in parts) for columns in parts]
        for matrix in matrices
    )
    coherences = -solve(cc, cp)
    sizes = abs(pp) + abs(pc) @ abs(coherences)
    if derivatives:
        d_pp, d_pc, d_cp, d_cc = derivatives[0]
        coherences = coherences - 1j * _STEP * solve(cc, d_cp + d_cc @ coherences)
        pp, pc = pp + 1j * _STEP * d_pp, pc + 1j * _STEP * d_pc
    return pp + pc @ coherences, sizes, coherences


def _with_derivative(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] + 1j * _STEP * parts[1] if len(parts) > 1 else parts[0]


def stationary(equations: Liouvillian, biased: int | None = None) -> BatchSolution:
    """The steady state and its currents, or their derivatives if a lead is `biased`."""
    systems: list[LinearSystem] = [equations.system(lead) for lead in dict.fromkeys((None, biased))]
    matrices, currents = ([*part] for part in zip(*systems))
    (a, b), barriers, wide = equations.unknowns.pairs, equations.barriers, equations.wide
    points = len(barriers)
    if equations.unknowns.coherent:
        rates, sizes, coherences = _without_coherences(matrices, a == b)
    else:
        rates, sizes = _with_derivative(matrices), np.empty((points, 0, 0))
    if equations.relaxation:
        thermal = boltzmann(equations.energies, equations.temperatures.max(axis=1))
        rates += equations.relaxation * thermal[:, :, None] * np.exp(barriers)[:, None]
    flux, errors = np.zeros(barriers.shape, rates.dtype), np.zeros(barriers.shape, sizes.dtype)
    slowest = np.ones(points, matrices[0].dtype)
    if wide:
        errors = errors.astype(object)
    eliminate = _eliminate if wide else _eliminate_in_doubles
    eliminate(np.ascontiguousarray(rates.mT), np.ascontiguousarray(sizes.mT), flux, errors, slowest)
    y = np.empty((points, len(a)), flux.dtype)
    y[:, a == b] = flux
    if equations.unknowns.coherent:
        y[:, a != b] = (coherences @ flux[..., None])[..., 0]

    highest = barriers.max(axis=1, keepdims=True)
    lifetimes = exp((barriers[:, a] + barriers[:, b]) / 2 - highest, wide)
    trace = (flux * lifetimes[:, a == b]).sum(axis=1, keepdims=True)
    underflowed = slowest * abs(real(trace[:, 0])) <= (0 if wide else _UNDERFLOW)
    trace[underflowed] = 1
    error = DEPHASING * (errors * lifetimes[:, a == b]).sum(axis=1) / abs(real(trace[:, 0]))
    y = y / trace
    flows = (_with_derivative(currents) @ y[..., None])[..., 0]
    flows = real(flows) if biased is None else imag(flows) / _STEP
    half = exp(-highest / 2, wide)
    return BatchSolution(
        (real(y) * lifetimes).astype(float),
        (flows * half * half).astype(float),
        underflowed,
        (error > _RESOLVED) | (errors.max(axis=1) * DEPHASING**2 >= 1),
    )
