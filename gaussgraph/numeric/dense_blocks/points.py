"""A program's blocks at many points, each with the error that its residual implies."""

from math import prod

import numpy as np

from ...algebra.evaluation.cores import on_all_cores
from ..kernel import CAN_RUN
from ..program import Inputs
from . import fronts

#: A thread takes points with about this many vertices in all, to be worth its start.
_VERTICES_AT_ONCE = 4000


def solve(inputs: Inputs, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The results, flattened, and the error of a typical one, which is infinite on failure."""
    program = inputs.program
    out, error = np.zeros((len(points), prod(program.shape)), complex), np.full(len(points), np.inf)
    if not (CAN_RUN and len(points)):
        return out, error
    graph = program.tree, program.links, (program.rows, program.columns), program.diagonal
    step = max(1, _VERTICES_AT_ONCE // program.size)

    def some(first: int) -> None:
        at = points[first : first + step]
        table, doubts = inputs.table(at), inputs.doubts(at)
        for k in np.flatnonzero(np.isfinite(doubts).all(axis=1)):
            omega, results = inputs.z[at[k]] * program.has_omega, out[first + k]
            numbers = table[k], doubts[k], omega, float(scale[first + k])
            error[first + k] = fronts.run(*graph, *numbers, results.reshape(-1, program.shape[-1]))

    on_all_cores(some, range(0, len(points), step))
    return out, error
