"""The scattering matrix as numbers, from the Green's function between the leads' own vertices.

    S = −1 + i Γ^½ G Γ^½,    Γ = −i(g⁻¹ − g⁻¹†).

This is the Fisher-Lee relation, and the one formula from which all numeric transport is read. A
closed channel has no width, and so has S = −1.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import Op
from ..aliases import Values
from ..errors import ModelError
from ..holding import cached_on_owner
from ..leads.channels.widths import count_open_channels, inverse_g_of, root_of_widths
from ..leads.lead_block import LeadBlock
from ..model.system import System
from ..symbolic.elimination import solve_for
from ..symbolic.graph import close
from .broadcasting import scalars
from .fallbacks.limit import Precise, along_the_axis
from .fallbacks.multiprecision import run_precisely, warn_if_slow
from .integrals import Integrand
from .program import Inputs, Program, generic_phases
from .routes import recompute, solve_in_doubles

#: Some rows or columns of S: a lead's name, and ELECTRONS or HOLES. A superconductor mixes the two,
#: so all its channels stand under ELECTRONS. (A `LeadBlock` is smaller: what one g⁻¹ links.)
ChannelBlock = tuple[str, int]
ELECTRONS = 0
HOLES = 1


def channel_blocks(system: System) -> dict[ChannelBlock, list[Op]]:
    """The vertices of the leads, grouped as the rows of S are."""
    blocks: dict[ChannelBlock, list[Op]] = {}
    for name, lead in system.leads.items():
        blocks[name, ELECTRONS] = lead.particles
        holes = [c.dagger for c in lead.particles]
        blocks.setdefault((name, ELECTRONS if lead.superconducting else HOLES), []).extend(holes)
    return blocks


def _slices(blocks: Mapping[ChannelBlock, list[Op]]) -> dict[ChannelBlock, slice]:
    ends = list(itertools.accumulate(map(len, blocks.values()), initial=0))
    return dict(zip(blocks, map(slice, ends, ends[1:])))


class Scattering:
    """The columns of S that belong to the `incoming` channel blocks.

    Below the rows of S come those of the `device` vertices. They hold G Γ^½, the amplitudes of the
    scattering states. `rows`, `columns` and `device` say where each part lies.
    """

    def __init__(
        self, system: System, incoming: Sequence[ChannelBlock], device: Sequence[Op]
    ) -> None:
        self.system, self.vertices = system, channel_blocks(system)
        self.rows = _slices(self.vertices)
        self.columns = _slices({block: self.vertices[block] for block in incoming})
        rows = [v for vertices in self.vertices.values() for v in vertices]
        columns = [v for block in incoming for v in self.vertices[block]]
        self.device = slice(len(rows), None)
        self._row_of = {v: k for k, v in enumerate(rows)}
        self._column_of = {v: k for k, v in enumerate(columns)}
        graph = close(system, columns)  # all that the equations of motion reach from the columns
        self.program = Program(
            solve_for(
                graph,
                [{v: sp.S.One} for v in (*rows, *device)],
                [{v: sp.S.One} for v in columns],
            )
        )
        self.symbols = self.program.symbols.union(*(x.symbols() for x in system.leads.values()))

    def _from_green(self, green: np.ndarray, evaluate: Evaluator) -> np.ndarray:
        """S = −1 + i Γ^½ G Γ^½, in doubles or in multi-precision. It overwrites `green`."""
        for block in self.program.blocks:
            root = root_of_widths(inverse_g_of(block, evaluate))
            times = np.multiply if len(block.vertices) == 1 else np.matmul
            rows = [self._row_of[v] for v in block.vertices]
            green[:, rows] = times(1j * root, green[:, rows])
            if self.is_incoming(block):
                columns = [self._column_of[v] for v in block.vertices]
                green[:, :, columns] = times(green[:, :, columns], root)
        for v, column in self._column_of.items():
            green[:, self._row_of[v], column] -= 1
        return green

    def _in_doubles(self, z: np.ndarray, values: Values) -> tuple[np.ndarray, Evaluator]:
        """S at real energies, and the evaluator that holds the leads' g⁻¹ there.

        S is not finite where it is 0 × ∞, or where the widths need more digits than doubles have.
        """
        with np.errstate(all="ignore"):
            inputs = Inputs(self.program, z, values)
            green, failed = solve_in_doubles(inputs)
            green[failed] = np.nan
            if len(failed) and inputs.perturbed is None:
                # G may need more digits where the widths do not, as on a level of the device.
                points = failed[inputs.leads_are_finite()[failed]]
                recompute(inputs, green, points, continuous=False)
            return self._from_green(green, inputs.evaluate), inputs.evaluate

    def _precisely(self, evaluate: Evaluator) -> np.ndarray:
        """S at the one point of a precise evaluator, rounded to doubles."""
        green = run_precisely(self.program, evaluate)[None]
        return self._from_green(green, evaluate).astype(complex)

    def limit(
        self, z: np.ndarray, values: Values, sides: Sequence[int], function: Precise, point: int
    ) -> np.ndarray:
        """The limit of `function` along the real axis, at one of the points.

        A side is 1 for higher energies or −1 for lower ones. Two sides are averaged.
        """
        here = scalars(values, point)
        of_device = float(self.program.energy_scale(here))
        warn_if_slow(self.program, z[point].real, of_device)
        scale = max(of_device, float(self.program.band_scale(here)))
        return along_the_axis(function, z[point].real, here, scale, sides)

    def fill_in_limits(
        self, out: np.ndarray, function: Precise, z: np.ndarray, values: Values, *sides: int
    ) -> None:
        """Where `out` is not finite, it becomes the `limit` of `function`."""
        finite = np.isfinite(out).all(axis=tuple(range(1, out.ndim)))
        for point in np.flatnonzero(~finite).tolist():
            out[point] = self.limit(z, values, sides, function, point)[0]

    def amplitudes_and_leads(self, z: np.ndarray, values: Values) -> tuple[np.ndarray, Evaluator]:
        """S at real energies, and the evaluator that holds the leads' g⁻¹ there.

        On a band edge S is the limit from higher energies.
        """
        s, evaluate = self._in_doubles(z, values)
        self.fill_in_limits(s, self._precisely, z, values, 1)
        return s, evaluate

    def probabilities(self, s: np.ndarray) -> np.ndarray:
        """Σ|S|² over each block, by point, outgoing and incoming channel block."""
        return self.summed_over_blocks(s.real**2 + s.imag**2)

    def summed_over_blocks(self, table: np.ndarray) -> np.ndarray:
        """The sums over each block of a real `table` that has the shape of S."""
        sums = table.reshape(len(table), -1) @ self._block_sums
        return np.asarray(sums.reshape(len(table), len(self.rows), len(self.columns)))

    @cached_property
    def _block_sums(self) -> np.ndarray:
        return self._by_blocks(list(self.rows.values()), np.ones(self.program.shape))

    def _by_blocks(self, rows: Sequence[slice], weights: np.ndarray) -> np.ndarray:
        """The matrix that takes the flattened S to the weighted sum over each of its blocks."""
        blocks = list(itertools.product(rows, self.columns.values()))
        sums = np.zeros((*weights.shape, len(blocks)), weights.dtype)
        for k, block in enumerate(blocks):
            sums[(*block, k)] = weights[block]
        return sums.reshape(weights.size, -1)

    def weighted_probability(
        self, factors: np.ndarray, plus_open_channels: bool, z: np.ndarray, values: Values
    ) -> np.ndarray:
        """Σ_i factors[i] × the probability to scatter from the one incoming block into block i.

        `plus_open_channels` adds the number of open incoming channels. At a step in the energy, the
        result is the middle of the step.
        """

        def total(s: np.ndarray, evaluate: Evaluator) -> np.ndarray:
            channels = self._open_channels(evaluate) if plus_open_channels else 0
            return np.asarray(self.probabilities(s)[:, :, 0] @ factors + channels)

        with np.errstate(all="ignore"):
            out = total(*self._in_doubles(z, values))
        self.fill_in_limits(out, lambda at: total(self._precisely(at), at), z, values, 1, -1)
        return out

    def _open_channels(self, evaluate: Evaluator) -> np.ndarray:
        """The number of open incoming channels at each point; NaN where g⁻¹ is not finite."""
        incoming = filter(self.is_incoming, self.program.blocks)
        return np.asarray(sum(count_open_channels(block, evaluate) for block in incoming))

    def is_incoming(self, block: LeadBlock) -> bool:
        return block.vertices[0] in self._column_of

    def places_of(self, block: LeadBlock) -> tuple[list[int], list[int]]:
        """The rows and the columns of an incoming block's vertices."""
        return [self._row_of[v] for v in block.vertices], [
            self._column_of[v] for v in block.vertices
        ]

    def integrand(self, quantities: Callable[[np.ndarray, Values], np.ndarray]) -> Integrand:
        """For an integral over the energy of some `quantities` of S, which are of order 1.

        To that end the amplitudes on the device are in units of 1/√(energy scale). Each block of
        S, and each lead's g, shows where the grid of energies must be finer.
        """

        def function(z: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
            s, evaluate = self.amplitudes_and_leads(z, values)
            if s[:, self.device].size:
                s[:, self.device] *= np.sqrt(self.program.energy_scale(values)).reshape(-1, 1, 1)
            probes = s.reshape(len(z), -1) @ self._block_probes
            return quantities(s, values), np.column_stack([probes, *self._bands(evaluate, values)])

        is_bounded = self.program.shape[0] == self.device.start
        return Integrand(function, self.program.is_slow, is_bounded, self.program.integration_error)

    @cached_property
    def _block_probes(self) -> np.ndarray:
        """One generic combination of the entries of each block that scattering reaches."""
        reached = self.program.position.keys()
        rows = [self.rows[x] for x, own in self.vertices.items() if not reached.isdisjoint(own)]
        if self.program.shape[0] > self.device.start:
            rows.append(self.device)
        phases = generic_phases(range(math.prod(self.program.shape)))
        return self._by_blocks(rows, phases.reshape(self.program.shape))

    def _bands(self, evaluate: Evaluator, values: Values) -> list[np.ndarray]:
        """A bounded function of each lead's g⁻¹, which reveals a band however narrow it is."""
        with np.errstate(all="ignore"):
            blocks = (x.block for x in self.program.leads)
            varying = {x: g for x in blocks if len(g := inverse_g_of(x, evaluate)) > 1}
            if not varying:
                return []
            typical = Evaluator({**values, omega: 1j * self.program.energy_scale(values)})
            bounded = (
                1 / (g.diagonal(0, 1, 2) / abs(inverse_g_of(x, typical).diagonal(0, 1, 2)) + 1j)
                for x, g in varying.items()
            )
            return [np.nan_to_num(x, nan=0, posinf=0, neginf=0) for x in bounded]


@cached_on_owner(16)
def scattering(
    system: System, incoming: tuple[ChannelBlock, ...] | None = None, device: tuple[Op, ...] = ()
) -> Scattering:
    """The system's S, prepared once for all energies. By default it has all its columns."""
    if not system.leads:
        raise ModelError('The model has no lead. Give it one, as in leads={"L": gg.WideBand(l)}.')
    return Scattering(
        system, tuple(channel_blocks(system)) if incoming is None else incoming, device
    )
