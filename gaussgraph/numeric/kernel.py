"""The loop that runs a program, on eight frequencies at a time.

Vertices are numbered in the order of their elimination. With n vertices and m links, slot v of
`work` is energy(v) − ω, slot n + k the coupling from a vertex to its neighbour `neighbour[k]`,
and slot n + m + k the coupling back. Elimination overwrites the first with 1/pivot and the last
with coupling/pivot, which leaves the LU factors of the transport matrix. A slot holds the real
parts of its eight numbers and then the imaginary parts.
"""

from typing import Any

import numba
import numpy as np

from ..jit import compiled
from .lanes import WIDTH, if_positive, load, magnitude, spread, store

Array = np.ndarray
#: Eight doubles, in the type of `lanes`, which exists only inside numba.
Real = Any
Complex = tuple[Real, Real]

#: The vector instructions exist only in compiled code, so with numba switched off it cannot.
CAN_RUN = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
ROUNDING = 2.2e-16
#: Stands for 1/pivot where that is infinite, since 0 × ∞ would be NaN.
_HUGE = 1e300
#: Past this coupling/pivot, too few digits remain for a first-order error estimate to hold.
_LARGEST_MULTIPLIER = 1e10

# The helpers allocate nothing, so they are spared reference counting and wrappers.
_BARE: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_helper: Any = numba.njit(forceinline=True, **_BARE)


@_helper
def _get(work: Array, slot: int) -> Complex:
    return load(work, 2 * WIDTH * slot), load(work, 2 * WIDTH * slot + WIDTH)


@_helper
def _put(work: Array, slot: int, value: Complex) -> None:
    store(work, 2 * WIDTH * slot, value[0])
    store(work, 2 * WIDTH * slot + WIDTH, value[1])


@_helper
def _constant(value: complex) -> Complex:
    return spread(value.real), spread(value.imag)


@_helper
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@_helper
def _plus(c: Complex, a: Complex, b: Complex) -> Complex:
    """c + a·b."""
    return c[0] + a[0] * b[0] - a[1] * b[1], c[1] + a[0] * b[1] + a[1] * b[0]


@_helper
def _add(work: Array, slot: int, a: Complex, b: Complex) -> None:
    _put(work, slot, _plus(_get(work, slot), a, b))


@_helper
def _size(a: Complex) -> Real:
    return magnitude(a[0]) + magnitude(a[1])


@_helper
def _factorise(work: Array, start: Array, neighbour: Array, has_omega: Array, z: Complex) -> Real:
    """The elimination rule. Returns the sum of all coupling/pivot, huge for a zero pivot."""
    n, m = len(start) - 1, len(neighbour)
    zero = growth = spread(0.0)
    for v in range(n):
        energy = _get(work, v)
        re, im = (
            (z[0] - energy[0], energy[1] - z[1]) if has_omega[v] else (zero - energy[0], energy[1])
        )
        square = re * re + im * im
        # A zero pivot is harmless where its couplings vanish too, as they do for t = 0.
        scale = if_positive(square, spread(1.0) / square, zero)
        inverse = re * scale, im * scale
        weight = if_positive(scale, _size(inverse), spread(_HUGE))
        _put(work, v, inverse)
        for k in range(start[v], start[v + 1]):
            there, back = _get(work, n + m + k), _get(work, n + k)
            growth = growth + (_size(there) + _size(back)) * weight
            passage = _times(there, inverse)
            _put(work, n + m + k, passage)
            _add(work, neighbour[k], passage, back)
        for k in range(start[v], start[v + 1] - 1):
            passage, back, link = _get(work, n + m + k), _get(work, n + k), start[neighbour[k]]
            for j in range(k + 1, start[v + 1]):
                while neighbour[link] != neighbour[j]:
                    link += 1
                _add(work, n + link, passage, _get(work, n + j))
                _add(work, n + m + link, _get(work, n + m + j), back)
    return growth


@_helper
def _carry(
    work: Array, start: Array, neighbour: Array, first: int, port: int, is_row: bool
) -> Real:
    """Hand a row's or column's couplings, slots `port + v`, on to the vertices that remain.

    The result is positive where they meet a zero pivot.
    """
    n, m = len(start) - 1, len(neighbour)
    zero = lost = spread(0.0)
    for v in range(first, n):
        value, inverse = _get(work, port + v), _get(work, v)
        lost = lost + if_positive(_size(inverse), zero, _size(value))
        if is_row:
            value = _times(value, inverse)
            _put(work, port + v, value)
        for k in range(start[v], start[v + 1]):
            _add(work, port + neighbour[k], value, _get(work, n + k if is_row else n + m + k))
    return lost


@_helper
def _error(work: Array, start: Array, neighbour: Array, x: int, y: int, frequency: Real) -> Real:
    """The sum of the squares of what each step's rounding does to the result, in units of ε.

    Rounding changes T by at most ε|L||U|, and the result by x·δT·y, where x and y solve the
    equations from the left and from the right. One backward sweep gives both.
    """
    n, m = len(start) - 1, len(neighbour)
    total = spread(0.0)
    for v in range(n - 1, -1, -1):
        left, right = _get(work, x + v), _get(work, y + v)
        left_terms, right_terms = _size(left), _size(right)
        for k in range(start[v], start[v + 1]):
            passage, back = _get(work, n + m + k), _get(work, n + k)
            x_u, y_u = _get(work, x + neighbour[k]), _get(work, y + neighbour[k])
            left, right = _plus(left, x_u, passage), _plus(right, back, y_u)
            left_terms = left_terms + _size(x_u) * _size(passage)
            right_terms = right_terms + _size(back) * _size(y_u)
        right = _times(right, _get(work, v))
        _put(work, x + v, left)
        _put(work, y + v, right)
        term = (_size(left) + left_terms) * right_terms + _size(left) * _size(right) * frequency
        total = total + term * term
    return total


@_helper
def _invert(work: Array, start: Array, neighbour: Array, g: int) -> Real:
    """The entries of T⁻¹ on the vertices and links, in slots from `g`, by selected inversion.

    This is Takahashi's recurrence. It returns the largest term that it had to cancel.
    """
    n, m = len(start) - 1, len(neighbour)
    for slot in range(g + n, g + n + 2 * m):
        _put(work, slot, _constant(0j))
    largest = spread(0.0)
    for v in range(n - 1, -1, -1):
        terms, own, inverse = spread(1.0), _constant(1 + 0j), _get(work, v)
        for k in range(start[v], start[v + 1]):
            passage, back, link = _get(work, n + m + k), _get(work, n + k), start[neighbour[k]]
            for j in range(k, start[v + 1]):
                ahead = _get(work, g + neighbour[k])
                if j > k:
                    while neighbour[link] != neighbour[j]:
                        link += 1
                    ahead, behind = _get(work, g + n + link), _get(work, g + n + m + link)
                    _add(work, g + n + k, _get(work, n + j), behind)
                    _add(work, g + n + m + j, behind, passage)
                _add(work, g + n + j, back, ahead)
                _add(work, g + n + m + k, ahead, _get(work, n + m + j))
                terms = terms + _size(back) * _size(ahead) * _size(_get(work, n + m + j))
            _put(work, g + n + k, _times(_get(work, g + n + k), inverse))
            own = _plus(own, back, _get(work, g + n + m + k))
        _put(work, g + v, _times(own, inverse))
        terms = terms * _size(inverse)
        largest = if_positive(largest - terms, largest, terms)
    return largest


@_helper
def _gather(work: Array, slot: int, values: Array, at: int) -> None:
    """Eight values from `at` on; past the end, the last one again."""
    for lane in range(WIDTH):
        value = values[min(at + lane, len(values) - 1)]
        work[2 * WIDTH * slot + lane] = value.real
        work[2 * WIDTH * slot + WIDTH + lane] = value.imag


@compiled(nogil=True)
def run(
    start: Array,
    neighbour: Array,
    sources: Array,
    has_omega: Array,
    shape: tuple[int, int, int],
    diagonal: bool,
    constants: Array,
    moving: Array,
    varying: Array,
    z: Array,
    out: Array,
    error: Array,
) -> None:
    """Fills `out` with the flattened results at each z, and `error` with their estimated error.

    `shape` counts the rows, the columns, and the last vertices that these touch. Slot s starts as
    input `sources[s]`: one of the `constants`, or the row k of `varying` if it is `moving[k]`.
    """
    n, m = len(start) - 1, len(neighbour)
    rows, columns, span = shape
    first, ports, x = n - span, n + 2 * m, len(sources)
    y, spare, g = x + n, x + 2 * n, x + 2 * n + 1
    results = n if diagonal else rows * columns
    work = np.empty(2 * WIDTH * (g + (ports if diagonal else results)))
    inputs = np.empty(2 * WIDTH * len(constants))
    for k in range(len(constants)):
        _put(inputs, k, _constant(constants[k]))
    # A generic combination of the rows, and one of the columns, stand for all in the error.
    phases = np.empty(rows + columns, np.complex128)
    for port in range(rows + columns):
        phases[port] = complex(np.cos(2.4 * port * port), np.sin(2.4 * port * port))
    for at in range(0, len(z), WIDTH):
        for k in range(len(moving)):
            _gather(inputs, moving[k], varying[k], at)
        for slot in range(x):
            _put(work, slot, _get(inputs, sources[slot]))
        for slot in range(x, spare):
            _put(work, slot, _constant(0j))
        _gather(work, spare, z, at)
        here = _get(work, spare)
        growth = _factorise(work, start, neighbour, has_omega, here)

        for port in range(rows + columns):
            slots = ports + port * span - first
            lost = _carry(work, start, neighbour, first, slots, port < rows)
            growth = if_positive(lost, spread(np.inf), growth)
            for v in range(first, n):
                _add(
                    work,
                    (x if port < rows else y) + v,
                    _constant(phases[port]),
                    _get(work, slots + v),
                )
        squares = _error(work, start, neighbour, x, y, magnitude(here[0]))

        if diagonal:
            cancelled = _invert(work, start, neighbour, g)
            squares = squares + cancelled * cancelled
        else:
            for entry in range(results):
                a, b = ports + entry // columns * span, ports + (rows + entry % columns) * span
                total = _constant(0j)
                for v in range(span):
                    total = _plus(total, _get(work, a + v), _get(work, b + v))
                _put(work, g + entry, total)

        _put(work, spare, (squares, growth))
        for lane in range(min(WIDTH, len(z) - at)):
            for entry in range(results):
                real = 2 * WIDTH * (g + entry) + lane
                out[at + lane, entry] = complex(work[real], work[real + WIDTH])
            real = 2 * WIDTH * spare + lane
            sound = work[real + WIDTH] < _LARGEST_MULTIPLIER
            error[at + lane] = ROUNDING * np.sqrt(work[real]) if sound else np.inf
