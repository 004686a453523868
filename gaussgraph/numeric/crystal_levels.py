"""Where a model with a crystal may have bound states, from a few dozen values of the crystal's g.

The search of `poles` asks for thousands of values, and each costs an integral here. But a bound
state is a zero of the Hermitian part of::

        ⎛ E − H    1 ⎞
    N = ⎝   1     −g ⎠

in which E stands on the device's vertices only, and the 1 joins those of the leads to their g. In
a gap the eigenvalues of N rise with E, so each one that changes its sign gives one level.
"""

from functools import cache, partial
from itertools import pairwise

import numpy as np

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import Values
from ..leads.crystal import SitesOfCrystal
from ..leads.lead_block import LeadBlock
from .program import Program

#: In units of the largest energy: how far from a band edge the search starts, and its height.
_MARGIN = 1e-9
_HEIGHT = 1e-12
#: Where a lead has states, the eigenvalues need not rise, and are compared at so many energies.
_SAMPLES = 12
#: A zero is first placed to this fraction of its interval, to see whether its state can decay.
_ROUGHLY = 1e-4
#: It cannot be bound if it leaks more than this.
_LEAKING = 1e-3


def has_crystal(program: Program) -> bool:
    return any(isinstance(block.inverse, SitesOfCrystal) for block in program.blocks)


def _own_values(crystal: SitesOfCrystal, values: Values) -> tuple[complex, ...]:
    return tuple(complex(values[s]) for s in crystal.symbols)


def _green(block: LeadBlock, z: complex, values: Values) -> np.ndarray:
    if isinstance(block.inverse, SitesOfCrystal):
        return block.inverse.green([z], _own_values(block.inverse, values))[0]
    return np.linalg.inv(block.inverse_at(Evaluator({**values, omega: z}))[0])


class _BorderedMatrix:
    """N, scaled so that its entries are pure numbers. The `unit` is the largest energy."""

    def __init__(self, program: Program, values: Values, unit: float) -> None:
        self._program, self._values, self._unit, n = program, values, unit, program.size
        table, evaluate = np.zeros(program.input_count, complex), Evaluator(values)
        table[: len(program.coefficients)] = [evaluate(x) for x in program.coefficients]
        for _, slots, couplings in program.leads:
            table[slots] = table[list(couplings)]
        self._sizes = [abs(_green(x, 1j * unit, values)).max() for x in program.blocks]
        on_leads = [program.position[v] for block in program.blocks for v in block.vertices]
        scales = np.full(n, unit**-0.5)
        scales[on_leads] = np.repeat(self._sizes, [len(x.vertices) for x in program.blocks]) ** 0.5
        (u, v, source), root = program.links, np.sqrt([op.norm for op in program.position])
        self._constant = np.zeros((n + len(on_leads),) * 2, complex)
        self._constant[u, v] = -table[source] * root[v] / root[u] * scales[u] * scales[v]
        border = n + np.arange(len(on_leads))
        self._constant[on_leads, border] = self._constant[border, on_leads] = 1
        #: No level lies beyond the leads' bands by more than this.
        self.reach = unit * (1 + abs(self._constant).sum(axis=1).max()) ** 2

    def __call__(self, energy: float) -> np.ndarray:
        matrix, start = self._constant.copy(), self._program.size
        device = np.flatnonzero(self._program.has_omega)
        matrix[device, device] += energy / self._unit
        for block, size in zip(self._program.blocks, self._sizes):
            own = slice(start, start + len(block.vertices))
            g = _green(block, energy + 1j * _HEIGHT * self._unit, self._values)
            matrix[own, own], start = -g / size, own.stop
        return matrix


def _zeros(matrix: _BorderedMatrix, energies: np.ndarray, unit: float) -> list[float]:
    """Those between neighbouring energies whose states do not leak into a lead."""
    from scipy.optimize import brentq

    @cache
    def states(energy: float) -> tuple[np.ndarray, np.ndarray]:
        n = matrix(energy)
        levels, vectors = np.linalg.eigh((n + n.conj().T) / 2)
        return levels, (vectors.conj().T @ n @ vectors).diagonal().imag

    def level(k: int, energy: float) -> float:
        return float(states(energy)[0][k])

    zeros = []
    for low, high in pairwise(energies):
        for k in np.flatnonzero((states(low)[0] < 0) != (states(high)[0] < 0)).tolist():
            zero = partial(brentq, partial(level, k), low, high, disp=False)
            is_gap = max(states(x)[1].max() for x in (low, high)) < _LEAKING
            if is_gap or states(zero(xtol=_ROUGHLY * (high - low)))[1][k] < _LEAKING:
                zeros.append(zero(xtol=_HEIGHT * unit / 100))
    return zeros


def possible_levels(
    program: Program, values: Values, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Energies among which all bound states are, and the edges of the crystals' bands."""
    crystals = [x.inverse for x in program.blocks if isinstance(x.inverse, SitesOfCrystal)]
    solvers = [x.solver(_own_values(x, values))[0] for x in crystals]
    unit = max(scale, *(x.unit for x in solvers))
    matrix, margin = _BorderedMatrix(program, values, unit), _MARGIN * unit
    edges = np.unique(np.concatenate([x.bands.ravel() for x in solvers]))
    ends = [-matrix.reach, *edges, matrix.reach]
    only_bulk = len(crystals) == len(program.blocks) and all(x.surface is None for x in crystals)
    levels = [energy for x in solvers for energy in x.flat_bands]
    for low, high in pairwise(ends):
        middle = np.array([(low + high) / 2])
        if high - low < 2 * margin or any(x.needs_broadening(middle)[0] for x in solvers):
            continue
        is_gap = only_bulk and not any(x.is_in_a_band(middle)[0] for x in solvers)
        steps = np.linspace(0, 1, 2 if is_gap else _SAMPLES)
        levels += _zeros(matrix, low + margin + (high - low - 2 * margin) * steps, unit)
    return np.sort(levels), edges
