"""The loop that runs a program on many frequencies at once.

Vertices are numbered in the order of their elimination. `work[slot, part, lane]` holds the real
(part 0) and imaginary (part 1) values of one slot for a batch of frequencies, one in each lane,
so that every innermost loop is a vector instruction. With n vertices and m links, slot v is
energy(v) − ω, slot n + k the coupling from a vertex to its neighbour `neighbour[k]`, and slot
n + m + k the coupling back. Elimination overwrites the first with 1/pivot and the last with
coupling/pivot, which leaves the LU factors of the transport matrix.
"""

from typing import Any

import numba
import numpy as np

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# The helpers allocate nothing, so they are spared reference counting and wrappers.
_compiled = numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)
_inlined = numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)

ROUNDING = 2.2e-16
#: Past this coupling/pivot, too few digits remain for a first-order error estimate to hold.
_LARGEST_MULTIPLIER = 1e10
Array = np.ndarray


@_inlined
def _add_product(work: Array, target: int, a: int, b: int, lanes: int) -> None:
    for i in range(lanes):
        a_re, a_im, b_re, b_im = work[a, 0, i], work[a, 1, i], work[b, 0, i], work[b, 1, i]
        work[target, 0, i] += a_re * b_re - a_im * b_im
        work[target, 1, i] += a_re * b_im + a_im * b_re


@_inlined
def _multiply(work: Array, target: int, factor: int, lanes: int) -> None:
    for i in range(lanes):
        a_re, a_im = work[target, 0, i], work[target, 1, i]
        b_re, b_im = work[factor, 0, i], work[factor, 1, i]
        work[target, 0, i] = a_re * b_re - a_im * b_im
        work[target, 1, i] = a_re * b_im + a_im * b_re


@_inlined
def _fill(work: Array, target: int, value: complex, lanes: int) -> None:
    for i in range(lanes):
        work[target, 0, i] = value.real
        work[target, 1, i] = value.imag


@_inlined
def _set(notes: Array, row: int, value: float, lanes: int) -> None:
    for i in range(lanes):
        notes[row, i] = value


@_inlined
def _size(work: Array, slot: int, i: int) -> float:
    return abs(work[slot, 0, i]) + abs(work[slot, 1, i])


@_compiled
def _load(
    work: Array,
    sources: Array,
    constants: Array,
    row_of: Array,
    varying: Array,
    at: int,
    lanes: int,
) -> None:
    for slot in range(len(sources)):
        row = row_of[sources[slot]]
        if row < 0:
            _fill(work, slot, constants[sources[slot]], lanes)
        else:
            values = varying[row, at : at + lanes]
            for i in range(lanes):
                work[slot, 0, i] = values[i].real
                work[slot, 1, i] = values[i].imag


@_compiled
def _factorise(work: Array, start: Array, neighbour: Array, notes: Array, lanes: int) -> None:
    """The elimination rule. `notes[0]` adds up coupling/pivot, and is huge for a zero pivot."""
    n, m = len(start) - 1, len(neighbour)
    for v in range(n):
        for i in range(lanes):
            re, im = work[v, 0, i], work[v, 1, i]
            square = re * re + im * im
            # A zero pivot is harmless where its couplings vanish too, as they do for t = 0.
            scale = 1 / square if square > 0 else 0.0
            work[v, 0, i], work[v, 1, i] = -re * scale, im * scale
            notes[1, i] = (abs(re) + abs(im)) * scale if scale > 0 else 1e300
            notes[2, i] = notes[2, i] if scale > 0 else 1.0
        for k in range(start[v], start[v + 1]):
            for i in range(lanes):
                notes[0, i] += (_size(work, n + k, i) + _size(work, n + m + k, i)) * notes[1, i]
            _multiply(work, n + m + k, v, lanes)
        for k in range(start[v], start[v + 1]):
            u = neighbour[k]
            _add_product(work, u, n + m + k, n + k, lanes)
            link = start[u]
            for j in range(k + 1, start[v + 1]):
                while neighbour[link] != neighbour[j]:
                    link += 1
                _add_product(work, n + link, n + m + k, n + j, lanes)
                _add_product(work, n + m + link, n + m + j, n + k, lanes)


@_compiled
def _carry(
    work: Array, start: Array, neighbour: Array, first: int, port: int, links: int, lanes: int
) -> None:
    """Hand a row's or column's couplings (slots `port + v`) on to the vertices that remain."""
    for v in range(first, len(start) - 1):
        for k in range(start[v], start[v + 1]):
            _add_product(work, port + neighbour[k], port + v, links + k, lanes)


@_compiled
def _error(
    work: Array, start: Array, neighbour: Array, x: int, y: int, notes: Array, lanes: int
) -> None:
    """Add to `notes[3]` the squares of what each step's rounding does to the result.

    Rounding changes T by at most ε|L||U|, and the result by x·δT·y, where x and y solve the
    equations from the left and from the right. One pass back gives both.
    """
    n, m = len(start) - 1, len(neighbour)
    for v in range(n - 1, -1, -1):
        for i in range(lanes):
            notes[4, i], notes[5, i] = 0.0, _size(work, y + v, i)
        for k in range(start[v], start[v + 1]):
            u = neighbour[k]
            _add_product(work, x + v, x + u, n + m + k, lanes)
            _add_product(work, y + v, n + k, y + u, lanes)
            for i in range(lanes):
                notes[4, i] += _size(work, x + u, i) * _size(work, n + m + k, i)
                notes[5, i] += _size(work, n + k, i) * _size(work, y + u, i)
        _multiply(work, y + v, v, lanes)
        for i in range(lanes):
            here = _size(work, x + v, i)
            term = (here + notes[4, i]) * notes[5, i] + here * _size(work, y + v, i) * notes[6, i]
            notes[3, i] += term * term


@_compiled
def _invert(work: Array, start: Array, neighbour: Array, g: int, notes: Array, lanes: int) -> None:
    """The entries of T⁻¹ on the vertices and links, in slots from `g`, by one pass back.

    This is Takahashi's recurrence. `notes[5]` gets the largest term that it cancelled.
    """
    n, m = len(start) - 1, len(neighbour)
    for slot in range(g, g + n + 2 * m):
        _fill(work, slot, 0j, lanes)
    _set(notes, 5, 0.0, lanes)
    for v in range(n - 1, -1, -1):
        _set(notes, 4, 1.0, lanes)
        for k in range(start[v], start[v + 1]):
            link = start[neighbour[k]]
            for j in range(k, start[v + 1]):
                there = back = g + neighbour[k]
                if j > k:
                    while neighbour[link] != neighbour[j]:
                        link += 1
                    there, back = g + n + link, g + n + m + link
                    _add_product(work, g + n + k, n + j, back, lanes)
                    _add_product(work, g + n + m + j, back, n + m + k, lanes)
                _add_product(work, g + n + j, n + k, there, lanes)
                _add_product(work, g + n + m + k, there, n + m + j, lanes)
                for i in range(lanes):
                    notes[4, i] += (
                        _size(work, n + k, i) * _size(work, there, i) * _size(work, n + m + j, i)
                    )
        _fill(work, g + v, 1 + 0j, lanes)
        for k in range(start[v], start[v + 1]):
            _multiply(work, g + n + k, v, lanes)
            _add_product(work, g + v, n + k, g + n + m + k, lanes)
        _multiply(work, g + v, v, lanes)
        for i in range(lanes):
            notes[5, i] = max(notes[5, i], notes[4, i] * _size(work, v, i))


@_compiled
def _probe(work: Array, target: int, ports: int, count: int, span: int, lanes: int) -> None:
    """A generic combination of the rows or columns, whose error stands for those of all."""
    scratch = len(work) - 1
    for port in range(count):
        _fill(work, scratch, complex(np.cos(2.4 * port * port), np.sin(2.4 * port * port)), lanes)
        for v in range(span):
            _add_product(work, target + v, ports + port * span + v, scratch, lanes)


@numba.njit(cache=True, nogil=True, **_OPTIONS)
def run(
    start: Array,
    neighbour: Array,
    sources: Array,
    has_omega: Array,
    shape: tuple[int, int, int],
    diagonal: bool,
    constants: Array,
    row_of: Array,
    varying: Array,
    z: Array,
    batch: int,
) -> tuple[Array, Array]:
    """The results at each z, flattened, and an estimate of their absolute error.

    `shape` counts the rows, the columns, and the last vertices that these touch. Slot s starts as
    input `sources[s]`, which is `varying[row_of[...]]` or else one of the `constants`.
    """
    n, m = len(start) - 1, len(neighbour)
    rows, columns, span = shape
    first, left = n - span, n + 2 * m
    right = left + rows * span
    x = right + columns * span
    y, g = x + n, x + 2 * n
    work = np.empty((g + (n + 2 * m) * diagonal + 1, 2, batch))
    notes = np.empty((7, batch))
    out = np.empty((len(z), n if diagonal else rows * columns), np.complex128)
    error = np.empty(len(z))
    for at in range(0, len(z), batch):
        lanes = min(batch, len(z) - at)
        here = z[at : at + lanes]
        _load(work, sources, constants, row_of, varying, at, lanes)
        for i in range(lanes):
            notes[0, i] = notes[2, i] = notes[3, i] = 0.0
            notes[4, i], notes[5, i] = here[i].real, here[i].imag
            notes[6, i] = abs(here[i].real)
        for v in range(n):
            if has_omega[v]:
                for i in range(lanes):
                    work[v, 0, i] -= notes[4, i]
                    work[v, 1, i] -= notes[5, i]
        _factorise(work, start, neighbour, notes, lanes)

        for b in range(columns):
            _carry(work, start, neighbour, first, right + b * span - first, n + m, lanes)
        for a in range(rows):
            port = left + a * span - first
            for v in range(first, n):
                for i in range(lanes):
                    lost = (
                        notes[2, i] > 0 and _size(work, v, i) == 0 and _size(work, port + v, i) > 0
                    )
                    notes[0, i] += 1e300 * lost
                _multiply(work, port + v, v, lanes)
                for k in range(start[v], start[v + 1]):
                    _add_product(work, port + neighbour[k], port + v, n + k, lanes)
        for entry in range(0 if diagonal else rows * columns):
            a, b = divmod(entry, columns)
            _fill(work, x, 0j, lanes)
            for v in range(span):
                _add_product(work, x, left + a * span + v, right + b * span + v, lanes)
            for i in range(lanes):
                out[at + i, entry] = complex(work[x, 0, i], work[x, 1, i])

        for slot in range(x, g):
            _fill(work, slot, 0j, lanes)
        _probe(work, x + first, left, rows, span, lanes)
        _probe(work, y + first, right, columns, span, lanes)
        _error(work, start, neighbour, x, y, notes, lanes)
        if diagonal:
            _invert(work, start, neighbour, g, notes, lanes)
            for i in range(lanes):
                notes[3, i] += notes[5, i] ** 2
                for v in range(n):
                    out[at + i, v] = complex(work[g + v, 0, i], work[g + v, 1, i])
        for i in range(lanes):
            sound = notes[0, i] < _LARGEST_MULTIPLIER
            error[at + i] = ROUNDING * np.sqrt(notes[3, i]) if sound else np.inf
    return out, error
