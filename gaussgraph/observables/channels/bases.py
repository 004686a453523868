"""The basis of channels in each lead, and the amplitudes of scattering between them.

S = −1 + i Γ^½ G Γ^½ has a row for each mode of a lead. A channel is a unit vector U over those
modes, and the amplitude between two channels is U_out† S U_in.

In a wire, ψ†Γψ is the current of an outgoing wave, and F = gV† takes that wave one cell on. Current
is conserved, so Γ^½ F Γ^−½ is unitary among the open channels. Its eigenvalues are the e^{ik}, and
its eigenvectors are the U of the Bloch modes at unit flux. With g† for g it gives the incoming
ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import elementwise, inverse, square_root, to_gmpy
from ...algebra.names import spin_of, without_spin
from ...algebra.polynomial import Op
from ...aliases import Values
from ...console import progress
from ...holding import cached_on_owner
from ...leads.lead_block import LeadBlock
from ...leads.periodic import Wire, wires_of
from ...leads.routines.wire.sectors import (
    Sector,
    conserved_spin,
    sectors,
    smooth_basis,
    with_smooth_phases,
)
from ...model.parameters import common_shape
from ...model.system import System
from ...numeric.broadcasting import chunks
from ...numeric.scattering import CLOSED, Scattering, at_twice_the_height, inverse_g_of, widths
from .channel_labels import Channels

#: The directions of the incoming and the outgoing channels, counted away from the device.
_DIRECTIONS = (-1, 1)
#: A translation that is further than this from unitary is computed again in multi-precision.
_UNITARY = 1e-8
#: The points that are solved together hold about this many amplitudes.
_ENTRIES_AT_ONCE = 200_000
#: With a slow lead, more points would stall the progress bar.
_SLOW_POINTS = 64
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_LABELS = np.dtype(
    [("is_open", bool), *((x, float) for x in ("momentum", "velocity", "spin")), ("axis", float, 3)]
)


def _pauli_matrices(vertices: Sequence[Op]) -> np.ndarray:
    """Twice the spin that a state carries: σ on particles and −σ* on holes."""
    matrices = np.zeros((3, len(vertices), len(vertices)), complex)
    sites = defaultdict(list)
    for k, v in enumerate(vertices):
        name = v.name.replace(", ", "_").removesuffix("]")  # c[-1, up] has a spin too
        if spin := spin_of(name):
            sites[without_spin(name), v != v.mode].append((k, int(spin < 0)))
    for (_, are_holes), members in sites.items():
        at, spins = np.array(members).T
        pauli = -_PAULI.conj() if are_holes else _PAULI
        matrices[:, at[:, None], at] = pauli[:, spins[:, None], spins]
    return matrices


@cached_on_owner(1)
def _wires(system: System) -> dict[tuple[Op, ...], Wire]:
    return {at: wire for lead in system.leads.values() for at, wire in wires_of(lead).items()}


@cached_on_owner(8)
def _sectors(
    wire: Wire, vertices: tuple[Op, ...], *values: complex
) -> tuple[list[Sector], np.ndarray]:
    """Also the axis of the conserved spin. For holes alone, both are those of their electrons."""
    h, v = wire.matrices(values)
    if _are_holes(vertices):
        h, v, vertices = -h.conj(), -v.conj(), tuple(x.mode for x in vertices)
    pauli = _pauli_matrices(vertices)
    axis = conserved_spin(h, v, pauli)
    return sectors(h, v, np.tensordot(axis, pauli, 1)), axis


def _are_holes(vertices: Sequence[Op]) -> bool:
    return all(v != v.mode for v in vertices)


def _translations(inverse_g: np.ndarray, hopping: np.ndarray) -> np.ndarray:
    """Γ^½ F Γ^−½ by direction and point, in doubles; NaN where they are not enough."""
    out = np.full((2, *inverse_g.shape), np.nan, complex)
    finite = np.flatnonzero(np.isfinite(inverse_g).all(axis=(1, 2)))
    inverse_g = inverse_g[finite]
    gamma, vectors = np.linalg.eigh(widths(inverse_g))
    is_open = (gamma > CLOSED * abs(inverse_g).max(axis=(1, 2))[:, None])[:, None]
    root = np.sqrt(np.where(is_open, gamma[:, None], 1))
    left, right = (vectors * is_open * root).conj().mT, vectors * is_open / root
    with suppress(np.linalg.LinAlgError):
        for own, matrix in zip(out, (inverse_g.conj().mT, inverse_g)):
            w = left @ np.linalg.solve(matrix, hopping.conj().T @ right)
            error = abs(w @ w.conj().mT - is_open * np.eye(len(hopping))).max(axis=(1, 2))
            own[finite[error < _UNITARY]] = (vectors @ w @ vectors.conj().mT)[error < _UNITARY]
    return out


def _translations_precisely(block: LeadBlock, wire: Wire, evaluate: Evaluator) -> np.ndarray:
    """The same at a tiny height η. Doubling that doubles only the widths of closed channels."""
    inverse_g, higher = (inverse_g_of(block, x)[0] for x in at_twice_the_height(block, evaluate))
    hopping = elementwise(to_gmpy, wire.matrices(map(evaluate, wire.symbols), precise=True)[1])
    root = square_root(widths(inverse_g))
    inverse_root, g = inverse(root), inverse(inverse_g)
    is_open = 2 * np.eye(len(g)) - (inverse_root @ widths(higher) @ inverse_root).astype(complex)
    each = [(root @ x @ hopping.conj().T @ inverse_root).astype(complex) for x in (g.conj().T, g)]
    return np.asarray(is_open @ np.array(each) @ is_open)[None]


class _BlockChannels:
    """The channels of one block of a lead's g, by direction and point.

    There is a place for as many as the block has vertices. A closed one has a column of zeros.
    """

    def __init__(self, block: LeadBlock, z: np.ndarray) -> None:
        size = len(block.vertices)
        self.block, self.z = block, z
        self.vectors = np.zeros((2, len(z), size, size), complex)
        self.labels = np.full((2, len(z), size), np.array((False, *[np.nan] * 4), _LABELS))

    def from_widths(self, inverse_g: np.ndarray, scattered: np.ndarray) -> None:
        """For a lead without Bloch modes. If all are open, the channels are the lead's modes.

        A channel whose column of S + 1 is not zero is open however narrow it is, as on its edge.
        """
        inverse_g = np.nan_to_num(inverse_g, nan=0, posinf=0, neginf=0)
        unit = abs(inverse_g).max(axis=(1, 2), keepdims=True)
        gamma = widths(inverse_g) / np.where(unit > 0, unit, 1)
        eigenvalues, vectors = np.linalg.eigh(gamma)
        if (closed := eigenvalues <= CLOSED).any():
            part = scattered @ (vectors * closed[:, None] @ vectors.conj().mT)
            eigenvalues, vectors = np.linalg.eigh(gamma + part.conj().mT @ part)
        size = gamma.shape[-1]
        counts = np.broadcast_to((eigenvalues > CLOSED).sum(axis=1), len(self.z))
        self.labels["is_open"] = np.arange(size) < counts[:, None]
        self.vectors[:, counts == size] = np.eye(size)
        for point in np.flatnonzero((counts > 0) & (counts < size)):
            span = smooth_basis(vectors[point, :, size - counts[point] :])
            self.vectors[:, point, :, : counts[point]] = [
                with_smooth_phases(span, direction) for direction in _DIRECTIONS
            ]
        spins = _pauli_matrices(self.block.vertices)[2].diagonal().real
        if spins.all() and not np.ptp(spins):
            self.labels["spin"], self.labels["axis"] = spins[0] / 2, (0, 0, 1)

    def of_a_chain(self, inverse_g: np.ndarray, hopping: np.ndarray) -> None:
        """A single orbital has e^{ik} = gV*, and the velocity Γ."""
        for labels, direction in zip(self.labels[..., 0], _DIRECTIONS):
            labels["momentum"] = -np.angle(hopping * np.exp(1j * direction * np.angle(inverse_g)))
            labels["velocity"] = 2 * direction * inverse_g.imag

    def of_a_wire(
        self, wire: Wire, values: tuple[complex, ...], at: np.ndarray, translations: np.ndarray
    ) -> None:
        """At points with the same `values`. A hole at E is the conjugate of an electron at −E."""
        parts, axis = _sectors(wire, self.block.vertices, *values)
        sign = -1 if _are_holes(self.block.vertices) else 1
        conjugated = np.conj if sign < 0 else np.asarray
        self.labels["axis"][:, at], basis = axis, np.hstack([x.basis for x in parts])
        for vectors, labels, moves, direction in zip(
            self.vectors, self.labels, conjugated(translations), _DIRECTIONS
        ):
            first, moves = 0, basis.conj().T @ moves @ basis
            for sector in parts:
                inside = slice(first, first + len(sector.h))
                for point, translation in zip(at, moves[:, inside, inside]):
                    u, k, v = sector.channels(sign * self.z[point].real, translation, direction)
                    vectors[point, :, first : first + len(k)] = conjugated(u)
                    own = labels[point, first : first + len(k)]
                    own["is_open"], own["spin"] = True, sign * sector.spin
                    own["momentum"], own["velocity"] = sign * k, v
                first += len(sector.h)


def _channels(
    problem: Scattering, block: LeadBlock, s: np.ndarray, values: Values, evaluate: Evaluator
) -> _BlockChannels:
    z, wire = evaluate(omega), _wires(problem.system).get(block.vertices)
    channels, inverse_g = _BlockChannels(block, z), inverse_g_of(block, evaluate)
    if wire is None or wire.size == 1:
        rows, columns = problem.places_of(block)
        scattered = s[:, : problem.device.start, columns]
        scattered[:, rows, np.arange(len(rows))] += 1
        channels.from_widths(inverse_g, scattered)
        if wire is not None and wire.hopping:
            channels.of_a_chain(inverse_g[:, 0, 0], evaluate(wire.hopping[0][1]))
        return channels
    with_values = defaultdict(list)
    for k, (_, *own) in enumerate(zip(*np.broadcast_arrays(z, *map(evaluate, wire.symbols)))):
        with_values[tuple(own)].append(k)
    for same, at in with_values.items():
        translations = _translations(inverse_g[at], wire.matrices(same)[1])
        here = {symbol: x[at] if np.ndim(x) else x for symbol, x in values.items()}
        precisely = partial(_translations_precisely, block, wire)
        problem.fill_in_limits(translations.swapaxes(0, 1), precisely, z[at], here, 1)
        channels.of_a_wire(wire, same, np.array(at), translations)
    return channels


def _blocks_and_places(problem: Scattering) -> list[tuple[LeadBlock, list[int], list[int]]]:
    """Each incoming block, its columns, and the columns of its channels. A wire's stay together."""
    blocks = [x for x in problem.program.blocks if problem.is_incoming(x)]
    columns = [problem.places_of(block)[1] for block in blocks]
    wires = _wires(problem.system)
    keys = [
        (own[0] if block.vertices in wires else column, column)
        for block, own in zip(blocks, columns)
        for column in own
    ]
    place = {column: k for k, (_, column) in enumerate(sorted(keys))}
    return [(block, own, [place[x] for x in own]) for block, own in zip(blocks, columns)]


def in_channels(
    problem: Scattering, z: np.ndarray, values: Values, on_the_device: bool
) -> tuple[np.ndarray, Channels, Channels]:
    """S between the channels, and the labels of the incoming and the outgoing ones.

    With `on_the_device`, the rows are the amplitudes i G Γ^½ U_in on the problem's device vertices.
    Without it, all leads must be incoming. Channels that are closed at all points are left out. One
    that is closed at some has S = −1 there, and no amplitude on the device.
    """
    shape, (height, size) = common_shape([z, *values.values()]), problem.program.ports
    rows = problem.device if on_the_device else slice(0, size)
    count, places = int(np.prod(shape)), _blocks_and_places(problem)
    out = np.zeros((count, len(range(height)[rows]), size), complex)
    labels = np.zeros((2, count, size), _LABELS)
    length = _SLOW_POINTS if problem.program.is_slow else max(1, _ENTRIES_AT_ONCE // height // size)
    with progress(count) as done, np.errstate(all="ignore"):
        for part, points, here in chunks(z, values, length):
            s, evaluate = problem.amplitudes_and_leads(points, here)
            bases = np.zeros((2, len(points), size, size), complex)
            for block, columns, own in places:
                channels = _channels(problem, block, s, here, evaluate)
                bases[:, :, np.array(columns)[:, None], own] = channels.vectors
                labels[:, part, own] = channels.labels
            states = s[:, rows] @ bases[0]
            out[part] = 1j * states if on_the_device else bases[1].conj().mT @ states
            done(len(points))
    is_open = labels["is_open"]
    labels[~is_open] = (False, *[np.nan] * 4)
    kept = np.flatnonzero(is_open.any(axis=(0, 1)))
    if not on_the_device:
        out = (out - ~is_open[0, :, None] * np.eye(size))[:, kept]
    owners = [x for x, own in problem.columns.items() for _ in range(size)[own]]
    leads = np.array([owners[k][0] for k in kept], str)
    holes = np.array([owners[k][1] for k in kept], bool)
    sides = labels[..., kept].reshape(2, *shape, len(kept))
    incoming, outgoing = (
        Channels(leads, holes, *(sides[name][k].copy() for name in _LABELS.names or ()))
        for k in range(2)
    )
    return out[..., kept].reshape(*shape, out.shape[1], len(kept)), incoming, outgoing
