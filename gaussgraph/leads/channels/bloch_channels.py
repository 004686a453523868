"""The channels of a wire with several orbitals, which are its Bloch modes.

In a wire, ψ†Γψ is the current of an outgoing wave, and F = gV† takes that wave one cell on. Current
is conserved, so Γ^½ F Γ^−½ is unitary among the open channels. Its eigenvalues are the e^{ik}, and
its eigenvectors are the U of the Bloch modes at unit flux. With g† for g it gives the incoming
ones.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import elementwise, inverse, square_root, to_gmpy
from ...algebra.polynomial import Op
from ...holding import cached_on_owner
from ..lead_block import LeadBlock
from ..routines.wire.unit_cell import Wire
from .block_channels import DIRECTIONS, BlockChannels, Limit, pauli_matrices
from .widths import CLOSED, at_twice_the_height, inverse_g_of, widths
from .wire_sectors import Sector, conserved_spin, sectors

#: A translation that is further than this from unitary is computed again in multi-precision.
_UNITARY = 1e-8


@cached_on_owner(8)
def _sectors(
    wire: Wire, vertices: tuple[Op, ...], *values: complex
) -> tuple[list[Sector], np.ndarray]:
    """Also the axis of the conserved spin. For holes alone, both are those of their electrons."""
    h, v = wire.matrices(values)
    if _are_holes(vertices):
        h, v, vertices = -h.conj(), -v.conj(), tuple(x.mode for x in vertices)
    pauli = pauli_matrices(vertices)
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
    return np.asarray(is_open @ np.array(each) @ is_open)


def _fill_in(
    channels: BlockChannels,
    wire: Wire,
    values: tuple[complex, ...],
    at: np.ndarray,
    translations: np.ndarray,
) -> None:
    """At points with the same `values`. A hole at E is the conjugate of an electron at −E."""
    parts, axis = _sectors(wire, channels.block.vertices, *values)
    sign = -1 if _are_holes(channels.block.vertices) else 1
    conjugated = np.conj if sign < 0 else np.asarray
    channels.labels["axis"][:, at], basis = axis, np.hstack([x.basis for x in parts])
    for vectors, labels, moves, direction in zip(
        channels.vectors, channels.labels, conjugated(translations), DIRECTIONS
    ):
        first, moves = 0, basis.conj().T @ moves @ basis
        for sector in parts:
            inside = slice(first, first + len(sector.h))
            for point, translation in zip(at, moves[:, inside, inside]):
                u, k, v = sector.channels(sign * channels.z[point].real, translation, direction)
                vectors[point, :, first : first + len(k)] = conjugated(u)
                own = labels[point, first : first + len(k)]
                own["is_open"], own["spin"] = True, sign * sector.spin
                own["momentum"], own["velocity"] = sign * k, v
            first += len(sector.h)


def find_bloch_channels(channels: BlockChannels, wire: Wire, limit: Limit) -> None:
    """Fill in the vectors and the labels of `channels`, whose block is that of the `wire`."""
    with_values = defaultdict(list)
    arguments = np.broadcast_arrays(channels.z, *map(channels.evaluate, wire.symbols))
    for point, (_, *values) in enumerate(zip(*arguments)):
        with_values[tuple(values)].append(point)
    precisely = partial(_translations_precisely, channels.block, wire)
    for same, at in with_values.items():
        translations = _translations(channels.inverse_g[at], wire.matrices(same)[1])
        for k in np.flatnonzero(~np.isfinite(translations).all(axis=(0, 2, 3))):
            translations[:, k] = limit(precisely, at[k])
        _fill_in(channels, wire, same, np.array(at), translations)
