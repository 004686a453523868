"""Runs of format version 1, whose scale was that of a flat band as wide as the widest edge."""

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
    """With the scales filled in, and marked if today's method would make another run."""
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
    """Twists from before version 3 have fewer probes, to which newer ones beside them are cut."""
    outline = min(records, key=lambda record: bool(record.runs[0].anchors)).outline
    found = []
    for record in records:
        if record.outline.groups != outline.groups:
            (run,), pairs = record.runs, zip(record.outline.groups, outline.groups)
            places = [[own.index(probe) for probe in common] for own, common in pairs]
            poles = [Poles(E, w[:, k][:, :, k]) for (E, w), k in zip(run.poles, places)]
            record = replace(record, runs=[replace(run, poles=poles)])
        found.append(replace(record, outline=outline))
    return found
