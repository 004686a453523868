"""Arrays of frequencies and parameters, taken in flat chunks."""

from collections.abc import Callable, Iterator
from math import prod

import numpy as np
import sympy as sp

from ..algebra.evaluation.cores import cores
from ..aliases import Evaluated, Values
from ..console import progress
from ..model.parameters import common_shape
from .program import Program

#: A chunk of points holds about this many numbers, so that it stays in the processor's cache.
_NUMBERS_AT_ONCE = 2_000_000
#: Fewer points would not hide Python's overhead. With a slow lead, more would stall the progress.
_FEWEST_POINTS = 64
#: More points gain nothing.
_MOST_POINTS = 16384
#: A core takes about a second for points with this many vertices in all, if the graph is wide.
_VERTICES_AT_ONCE = 200_000


def at_points(values: Values, points: int | np.ndarray) -> dict[sp.Symbol, Evaluated]:
    return {symbol: x[points] if np.ndim(x) else x for symbol, x in values.items()}


def scalars(values: Values, point: int) -> dict[sp.Symbol, complex]:
    return {symbol: complex(x) for symbol, x in at_points(values, point).items()}


def chunks(
    z: np.ndarray, values: Values, length: int
) -> Iterator[tuple[slice, np.ndarray, dict[sp.Symbol, Evaluated]]]:
    """The broadcast points in flat chunks, without making the whole of them."""
    shape = common_shape([z, *values.values()])

    def flat(x: np.ndarray, part: slice) -> np.ndarray:
        if x.shape == shape and x.flags.c_contiguous:
            return x.reshape(-1)[part]
        return np.broadcast_to(x, shape).flat[part]

    for begin in range(0, prod(shape), length):
        part = slice(begin, begin + length)
        yield (
            part,
            flat(z, part).astype(complex),
            {s: flat(x, part) if np.ndim(x) else x for s, x in values.items()},
        )


def broadcast(
    program: Program,
    function: Callable[[np.ndarray, Values], np.ndarray],
    z: np.ndarray,
    values: Values,
    dtype: type,
    trailing: tuple[int, ...] = (),
) -> Evaluated:
    """`function` over all broadcast points, in chunks of a bounded size."""
    shape = common_shape([z, *values.values()])
    out: np.ndarray = np.empty((prod(shape), *trailing), dtype)
    arrays = sum(np.ndim(x) > 0 for x in values.values())
    width = 1 + prod(program.shape) + (len(program.with_symbols) if arrays else 0)
    width += program.input_count - program.first_of_leads
    length = (
        _FEWEST_POINTS
        if program.is_slow
        else int(np.clip(_NUMBERS_AT_ONCE // width, _FEWEST_POINTS, _MOST_POINTS))
    )
    if program.in_blocks:
        length = min(length, cores() * max(1, _VERTICES_AT_ONCE // program.size))
    with progress(len(out)) as count:
        for part, points, here in chunks(z, values, length):
            out[part] = function(points, here)
            count(len(points))
    return out.reshape(shape + trailing)[()]
