"""Where a model with a crystal may have bound states, from a few dozen values of the crystal's g.

The search of `poles` asks for thousands of values, and each costs an integral here. But a bound
state is a zero of the Hermitian part of::

        ⎛ E − H    1 ⎞
    N = ⎝   1     −g ⎠

in which E stands on the device's vertices only, and the 1 joins those of the leads to their g. In
a gap the eigenvalues of N rise with E, so each one that changes its sign gives one level.

Where a lead has states, the eigenvalue of a state that leaks may fall, and hide a rising one.
But Im N ≥ 0, and it vanishes on a bound state. So Re N + λ Im N has the same bound states, and a
large λ lifts the leaking ones out of the way.
"""

from collections.abc import Mapping
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import Values
from ..errors import warn
from ..leads.lead import BulkSpectrum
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
#: The λ that lifts leaking states. A larger one would magnify the error of g too much.
_LIFT = 1e3


class _BorderedMatrix:
    """N, scaled so that its entries are pure numbers. The `unit` is the largest energy."""

    def __init__(
        self, program: Program, values: Values, unit: float, bulks: Mapping[LeadBlock, BulkSpectrum]
    ) -> None:
        self._bulks = bulks
        self._program, self._values, self._unit, n = program, values, unit, program.size
        table, evaluate = np.zeros(program.input_count, complex), Evaluator(values)
        table[: len(program.coefficients)] = [evaluate(x) for x in program.coefficients]
        for _, slots, couplings in program.leads:
            table[slots] = table[list(couplings)]
        self._sizes = [abs(self._green(x, 1j * unit)).max() for x in program.blocks]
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

    def _green(self, block: LeadBlock, z: complex) -> np.ndarray:
        if block in self._bulks:
            return np.asarray(self._bulks[block].green([z])[0])
        return np.linalg.inv(block.inverse_at(Evaluator({**self._values, omega: z}))[0])

    def __call__(self, energy: float) -> np.ndarray:
        matrix, start = self._constant.copy(), self._program.size
        device = np.flatnonzero(self._program.has_omega)
        matrix[device, device] += energy / self._unit
        for block, size in zip(self._program.blocks, self._sizes):
            own = slice(start, start + len(block.vertices))
            g = self._green(block, energy + 1j * _HEIGHT * self._unit)
            matrix[own, own], start = -g / size, own.stop
        return matrix


def _zeros(
    matrix: _BorderedMatrix, energies: np.ndarray, unit: float, lift: float = 0
) -> list[float]:
    """Those of Re N + lift·Im N between neighbouring energies whose states do not leak.

    With a lift they are placed only roughly, and some of them may leak.
    """
    from scipy.optimize import brentq

    @cache
    def states(energy: float) -> tuple[np.ndarray, np.ndarray]:
        n = matrix(energy)
        lifted = (1 - 1j * lift) * n
        levels, vectors = np.linalg.eigh((lifted + lifted.conj().T) / 2)
        return levels, (vectors.conj().T @ n @ vectors).diagonal().imag

    def level(k: int, energy: float) -> float:
        return float(states(energy)[0][k])

    zeros = []
    for low, high in pairwise(energies):
        for k in np.flatnonzero((states(low)[0] < 0) != (states(high)[0] < 0)).tolist():
            zero = partial(brentq, partial(level, k), low, high, disp=False)
            is_gap = max(states(x)[1].max() for x in (low, high)) < _LEAKING
            if lift:
                zeros += [] if is_gap else [zero(xtol=_ROUGHLY * (high - low))]
            elif is_gap or states(zero(xtol=_ROUGHLY * (high - low)))[1][k] < _LEAKING:
                zeros.append(zero(xtol=_HEIGHT * unit / 100))
    return zeros


def possible_levels(
    program: Program, values: Values, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Energies among which all bound states are, and the edges of the crystals' bands."""
    lead_of = program.system.lead_of_block
    bulks = {x: bulk for x in program.blocks if (bulk := lead_of(x).bulk_spectrum(x, values))}
    crystals = bulks.values()
    unit = max(scale, *(x.unit for x in crystals))
    matrix, margin = _BorderedMatrix(program, values, unit, bulks), _MARGIN * unit
    bands = np.concatenate([x.bands for x in crystals])
    edges = np.unique(bands)
    ends = [-matrix.reach, *edges, matrix.reach]
    only_bulk = len(bulks) == len(program.blocks) and not any(x.has_surface for x in crystals)
    levels = [energy for x in crystals for energy in x.flat_bands]
    for low, high in pairwise(ends):
        middle = np.array([(low + high) / 2])
        if high - low < 2 * margin:
            continue
        if any(x.needs_broadening(middle)[0] for x in crystals):
            # One site, or one level on it, has no state that is cut off from the band.
            if program.size > 2 or sum(len(x.vertices) for x in bulks) > 1:
                warn(
                    "In three dimensions, bound_states looks only outside the crystal's bands. A "
                    "level inside them that is cut off from the crystal is not listed."
                )
            continue
        is_gap = only_bulk and not ((bands[:, 0] < middle) & (middle < bands[:, 1])).any()
        steps = np.linspace(0, 1, 2 if is_gap else _SAMPLES)
        energies = low + margin + (high - low - 2 * margin) * steps
        if not is_gap:
            # The lift moves a zero a little, so it only says where else to compare the signs.
            near = np.array(_zeros(matrix, energies, unit, _LIFT))
            beside = near[:, None] + _ROUGHLY * (high - low) * np.array([-1, 1])
            energies = np.union1d(energies, beside.clip(energies[0], energies[-1]))
        levels += _zeros(matrix, energies, unit)
    return np.sort(levels), edges
