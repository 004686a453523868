"""Bringing runs from files of format versions 1 and 2 into today's form."""

from dataclasses import replace

import numpy as np

from gaussgraph.companion import system_of

from ..engine.spectra.binning import Poles
from ..problem.channels import find_channels
from ..problem.preparation import numbers
from ..problem.settings import shell_scale
from .record import Record

#: Below this fraction of the band, rounding could split a ground multiplet.
_UNSAFE = 1e-11


def from_version_1(record: Record) -> Record:
    """Fill in the shells' scales, which in version 1 were those of a flat band as wide as the
    widest edge. A run that today's method would make differently is marked as outdated."""
    system, width, Lambda = (
        system_of(record.model),
        record.outline.half_width,
        record.settings.Lambda,
    )
    evaluate = record.point.evaluator(system)
    channels = find_channels(system, numbers(system.hamiltonian, evaluate), evaluate)
    other_mesh = any(not np.allclose(c.measures.extents, width, atol=0) for c in channels)
    outdated = bool(channels) and (other_mesh or record.point.temperature < _UNSAFE * width)
    runs = []
    for run in record.runs:
        scales = shell_scale(width, Lambda, run.z, np.arange(len(run.levels)))
        end = float(scales[-1]) if channels else 0.0
        runs.append(replace(run, scales=scales, end=end, outdated=outdated))
    return replace(record, runs=runs)


def with_one_outline(records: list[Record]) -> list[Record]:
    """Cut all z-shifts to the same probes. Those from before format version 3 have fewer."""
    outline = min(records, key=lambda record: bool(record.runs[0].self_energy_offsets)).outline
    matched = []
    for record in records:
        if record.outline.groups != outline.groups:
            (run,), pairs = record.runs, zip(record.outline.groups, outline.groups)
            places = [[own.index(probe) for probe in common] for own, common in pairs]
            poles = [Poles(E, w[:, k][:, :, k]) for (E, w), k in zip(run.poles, places)]
            record = replace(record, runs=[replace(run, poles=poles)])
        matched.append(replace(record, outline=outline))
    return matched
