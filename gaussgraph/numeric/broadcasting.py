"""Arrays of frequencies and parameters, taken in flat pieces."""

from collections.abc import Callable, Iterator
from math import prod

import numpy as np
import sympy as sp

from ..aliases import Evaluated, Values
from ..console import progress
from ..model.parameters import common_shape
from .program import Program

#: A piece is long enough to hide Python's overhead, and short enough to stay in the cache.
_NUMBERS_AT_ONCE, _POINTS_AT_ONCE = 2_000_000, (64, 16384)


def at_points(values: Values, points: int | np.ndarray) -> dict[sp.Symbol, Evaluated]:
    return {symbol: x[points] if np.ndim(x) else x for symbol, x in values.items()}


def scalars(values: Values, point: int) -> dict[sp.Symbol, complex]:
    return {symbol: complex(x) for symbol, x in at_points(values, point).items()}


def chunks(
    z: np.ndarray, values: Values, length: int
) -> Iterator[tuple[slice, np.ndarray, dict[sp.Symbol, Evaluated]]]:
    """The broadcast points in flat pieces, without making the whole of them."""
    shape = common_shape([z, *values.values()])

    def piece(x: np.ndarray, part: slice) -> np.ndarray:
        if x.shape == shape and x.flags.c_contiguous:
            return x.reshape(-1)[part]
        return np.broadcast_to(x, shape).flat[part]

    for begin in range(0, prod(shape), length):
        part = slice(begin, begin + length)
        yield (
            part,
            piece(z, part).astype(complex),
            {s: piece(x, part) if np.ndim(x) else x for s, x in values.items()},
        )


def broadcast(
    program: Program,
    function: Callable[[np.ndarray, Values], np.ndarray],
    z: np.ndarray,
    values: Values,
    dtype: type,
    trailing: tuple[int, ...] = (),
) -> Evaluated:
    """`function` over all broadcast points, in pieces of a bounded size."""
    shape = common_shape([z, *values.values()])
    out: np.ndarray = np.empty((prod(shape), *trailing), dtype)
    arrays = sum(np.ndim(x) > 0 for x in values.values())
    width = 1 + prod(program.shape) + (len(program.symbolic_inputs) if arrays else 0)
    length = (
        _POINTS_AT_ONCE[0]
        if program.is_slow
        else int(np.clip(_NUMBERS_AT_ONCE // width, *_POINTS_AT_ONCE))
    )
    with progress(len(out)) as count:
        for part, points, here in chunks(z, values, length):
            out[part] = function(points, here)
            count(len(points))
    return out.reshape(shape + trailing)[()]
