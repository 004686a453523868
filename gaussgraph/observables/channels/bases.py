"""The amplitudes of scattering between the channels of the leads.

S = −1 + i Γ^½ G Γ^½ has a row for each mode of a lead. A channel is a unit vector U over those
modes, which the lead supplies. The amplitude between two channels is U_out† S U_in.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...aliases import Values
from ...console import progress
from ...leads.channels.block_channels import LABELS, BlockChannels
from ...leads.lead_block import LeadBlock
from ...model.parameters import common_shape
from ...numeric.broadcasting import chunks
from ...numeric.scattering import Scattering
from .channel_labels import Channels

#: The points that are solved together hold about this many amplitudes.
_ENTRIES_AT_ONCE = 200_000
#: With a slow lead, more points would stall the progress bar.
_SLOW_POINTS = 64


def _channels(
    problem: Scattering, block: LeadBlock, s: np.ndarray, values: Values, evaluate: Evaluator
) -> BlockChannels:
    rows, columns = problem.places_of(block)
    scattered = s[:, : problem.device.start, columns]
    scattered[:, rows, np.arange(len(rows))] += 1
    channels = BlockChannels(block, evaluate)
    limit = partial(problem.limit, evaluate(omega), values, (1,))
    problem.system.lead_of_block(block).find_channels(channels, scattered, limit)
    return channels


def _blocks_and_places(problem: Scattering) -> list[tuple[LeadBlock, list[int], list[int]]]:
    """Each incoming block, its columns, and the columns of its channels.

    Bloch modes are listed block by block. Other channels keep the places of the lead's modes.
    """
    blocks = [x for x in problem.program.blocks if problem.is_incoming(x)]
    columns = [problem.places_of(block)[1] for block in blocks]
    keys = [
        (own[0] if problem.system.lead_of_block(block).has_bloch_modes else column, column)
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
    labels = np.zeros((2, count, size), LABELS)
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
        Channels(leads, holes, *(sides[name][k].copy() for name in LABELS.names or ()))
        for k in range(2)
    )
    return out[..., kept].reshape(*shape, out.shape[1], len(kept)), incoming, outgoing
