"""The elimination rule on dense blocks, and the Green's function from the factors that it leaves.

A block's front is the transport matrix T among its own vertices (1) and their neighbours (2).
Eliminating the block is the rule for one vertex, with matrices:

    T₂₂ → T₂₂ − T₂₁ T₁₁⁻¹ T₁₂.

At a real energy T₁₁ can be singular, since the block alone is a closed system with levels of its
own. So a vertex without a large enough pivot is delayed: it joins the next block. This is the
method of I. S. Duff and J. K. Reid, ACM Trans. Math. Softw. 9, 302 (1983).
"""

from typing import NamedTuple

import numpy as np

from ...jit import compiled
from ..kernel import ROUNDING
from .blas import allocating, divide, helper, subtract_product
from .ordering import Lists, Tree

Array = np.ndarray

#: A pivot is at least this share of the largest entry in its row.
_THRESHOLD = 0.1
#: So many rows are eliminated one by one, before BLAS updates the others.
_PANEL = 12
#: In a front up to this size, calling BLAS takes longer than the work.
_SMALL_FRONT = 16
#: In units of the energy scale: the pivot of a level that lies exactly at ω. It does no harm if
#: the result does not depend on that level, and otherwise shows in the residual.
SHIFT = 1e-100
#: The error is measured on this many combinations of the columns, since one may miss a resonance.
_PROBES = 2


class Factors(NamedTuple):
    """A block's T₁₁ = L₁₁U₁₁, T₁₂ = L₁₁U₁₂ and T₂₁ = L₂₁U₁₁.

    `rows` and `columns` are their vertices. `upper` holds L₁₁, U₁₁ and U₁₂, and `lower` is L₂₁.
    """

    rows: Array
    columns: Array
    upper: Array
    lower: Array


@allocating
def _of(lists: Lists, block: int) -> Array:
    return lists.items[lists.start[block] : lists.start[block + 1]]


@helper
def _size(x: complex) -> float:
    return abs(x.real) + abs(x.imag)


@helper
def _phase(k: int) -> complex:
    """A pattern that no symmetry of a model shares."""
    angle = 2 * np.pi * ((0.3819660112501051 * k * k) % 1)
    return complex(np.cos(angle), np.sin(angle))


@allocating
def _copy(matrix: Array) -> Array:
    """Row by row, which is quicker than numba's copy of a slice."""
    copy = np.empty(matrix.shape, np.complex128)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            copy[i, j] = matrix[i, j]
    return copy


@helper
def _note_places(place: Array, vertices: Array) -> None:
    for k in range(len(vertices)):
        place[vertices[k]] = k


@helper
def _swap_rows(front: Array, rows: Array, a: int, b: int) -> None:
    rows[a], rows[b] = rows[b], rows[a]
    for j in range(len(front)):
        front[a, j], front[b, j] = front[b, j], front[a, j]


@helper
def _take_pivot(front: Array, columns: Array, k: int, own: int, tiny: float) -> bool:
    """Exchange columns so that row k has its pivot on the diagonal, if it has one."""
    row, best, at, beyond = front[k], 0.0, k, 0.0
    for j in range(k, own):
        if _size(row[j]) > best:
            best, at = _size(row[j]), j
    for j in range(own, len(row)):
        beyond = max(beyond, _size(row[j]))
    if best < _THRESHOLD * beyond:
        return False
    if best == 0:
        row[k] += tiny
    if at != k:
        columns[k], columns[at] = columns[at], columns[k]
        for i in range(len(front)):
            front[i, k], front[i, at] = front[i, at], front[i, k]
    return True


@helper
def _eliminate_row(front: Array, k: int, stop: int) -> None:
    """The rule for one vertex, on the rows before `stop`."""
    row, inverse = front[k, k + 1 :], 1 / front[k, k]
    for j in range(len(row)):
        row[j] *= inverse
    for i in range(k + 1, stop):
        coupling, other = front[i, k], front[i, k + 1 :]
        if coupling != 0:
            for j in range(len(row)):
                other[j] -= coupling * row[j]


@helper
def _update(others: Array, eliminated: Array) -> None:
    """The rule for all the `eliminated` rows at once, on the `others`. Both start at the pivots."""
    count = len(eliminated)
    divide(others[:, :count], eliminated[:, :count], True, False)
    subtract_product(others[:, count:], others[:, :count], eliminated[:, count:])


@helper
def _eliminate_block(front: Array, rows: Array, columns: Array, own: int, tiny: float) -> int:
    """Eliminate those of the first `own` rows that have a pivot, and return their number."""
    done, untried, is_small = 0, own, len(front) <= _SMALL_FRONT
    while done < untried:
        first, stop = done, min(done + _PANEL, untried)
        updated, hopeful = len(front) if is_small else stop, stop
        while done < hopeful:
            if _take_pivot(front, columns, done, own, tiny):
                _eliminate_row(front, done, updated)
                done += 1
            else:
                hopeful -= 1
                _swap_rows(front, rows, done, hopeful)
        _update(front[updated:own, first:], front[first:done, first:])
        for delayed in range(stop - 1, done - 1, -1):
            untried -= 1
            _swap_rows(front, rows, delayed, untried)
    if not is_small:
        _update(front[own:, :], front[:done, :])
    return done


@allocating
def _vertices_of_front(tree: Tree, block: int, factors: list[Factors]) -> tuple[Array, Array, int]:
    """Those of its rows and of its columns, and how many are the block's own or delayed."""
    vertices, around = _of(tree.vertices, block), _of(tree.around, block)
    own = len(vertices)
    for child in _of(tree.children, block):
        own += len(factors[child].lower) - len(_of(tree.around, child))
    rows, columns = np.empty(own + len(around), np.int64), np.empty(own + len(around), np.int64)
    for k, v in enumerate(vertices):
        rows[k] = columns[k] = v
    for k, v in enumerate(around):
        rows[own + k] = columns[own + k] = v
    at = len(vertices)
    for child in _of(tree.children, block):
        below = factors[child]
        for k in range(len(below.upper), len(below.rows) - len(_of(tree.around, child))):
            rows[at], columns[at] = below.rows[k], below.columns[k]
            at += 1
    return rows, columns, own


@allocating
def _factorise(tree: Tree, links: Array, inputs: Array, omega: Array, tiny: float) -> list[Factors]:
    """`omega` is the frequency of each vertex, which is 0 for a lead's."""
    row_at, column_at = np.empty(len(omega), np.int64), np.empty(len(omega), np.int64)
    places, no_front = np.empty(len(omega), np.uint64), np.empty((0, 0), np.complex128)
    factors, fronts = [Factors(row_at, row_at, no_front, no_front)][:0], [no_front][:0]
    for block in range(len(tree.has_ports)):
        rows, columns, own = _vertices_of_front(tree, block, factors)
        _note_places(row_at, rows)
        _note_places(column_at, columns)
        front = np.zeros((len(rows), len(rows)), np.complex128)
        for k, v in enumerate(_of(tree.vertices, block)):
            front[k, k] = omega[v]
        for k in _of(tree.links, block):
            front[row_at[links[0, k]], column_at[links[1, k]]] -= inputs[links[2, k]]
        for child in _of(tree.children, block):
            below, done = factors[child], len(factors[child].upper)
            for j, v in enumerate(below.columns[done:]):
                places[j] = column_at[v]
            remaining, fronts[child] = fronts[child], no_front
            for i in range(done, len(remaining)):
                target, source = front[row_at[below.rows[i]]], remaining[i, done:]
                for j in range(len(source)):
                    target[places[j]] += source[j]
        done = _eliminate_block(front, rows, columns, own, tiny)
        factors.append(Factors(rows, columns, _copy(front[:done, :]), _copy(front[done:, :done])))
        fronts.append(front)
    return factors


@helper
def _gather(matrix: Array, place: Array, vertices: Array, into: Array) -> None:
    for i, v in enumerate(vertices):
        for j in range(matrix.shape[1]):
            into[i, j] = matrix[place[v], j]


@helper
def _scatter(matrix: Array, place: Array, vertices: Array, values: Array) -> None:
    for i, v in enumerate(vertices):
        for j in range(matrix.shape[1]):
            matrix[place[v], j] = values[i, j]


@allocating
def _solve(factors: list[Factors], place: Array, sources: Array) -> Array:
    """T⁻¹·sources on the vertices of these blocks, where vertex v has the row `place[v]`."""
    sources, solution = _copy(sources), np.empty_like(sources)
    largest = 0
    for block in factors:
        largest = max(largest, len(block.rows))
    work = np.empty((largest, sources.shape[1]), np.complex128)
    for rows, _, upper, lower in factors:
        own, around = work[: len(upper)], work[len(upper) : len(rows)]
        _gather(sources, place, rows, work)
        if own.any():
            divide(own, upper[:, : len(upper)], False, True)
            subtract_product(around, lower, own)
            _scatter(sources, place, rows, work)
    for k in range(len(factors) - 1, -1, -1):
        rows, columns, upper, _ = factors[k]
        done = len(upper)
        own, around = work[:done], work[done : len(rows)]
        _gather(sources, place, rows[:done], own)
        _gather(solution, place, columns[done:], around)
        subtract_product(own, upper[:, done:], around)
        divide(own, upper[:, :done], True, True)
        _scatter(solution, place, columns[:done], own)
    return solution


@allocating
def _between_ports(
    tree: Tree, factors: list[Factors], ports: tuple[Array, Array], inputs: Array, out: Array
) -> None:
    """rows·T⁻¹·columns. Only the blocks from the ports up to the root take part."""
    (rows, columns), count = ports, 0
    place, needed = np.full(len(tree.vertices.items), -1), factors[:0]
    for k, block in enumerate(factors):
        if tree.has_ports[k]:
            needed.append(block)
            for vertices in (block.rows, block.columns):
                for v in vertices:
                    if place[v] < 0:
                        place[v], count = count, count + 1
    sources = np.zeros((count, out.shape[1]), np.complex128)
    for k in range(columns.shape[1]):
        sources[place[columns[1, k]], columns[0, k]] = inputs[columns[2, k]]
    solution = _solve(needed, place, sources)
    for k in range(rows.shape[1]):
        for j in range(out.shape[1]):
            out[rows[0, k], j] += inputs[rows[2, k]] * solution[place[rows[1, k]], j]


@helper
def _squares(matrix: Array) -> float:
    total = 0.0
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            total += matrix[i, j].real ** 2 + matrix[i, j].imag ** 2
    return total


@helper
def _cancelled(block: Factors, green: Array) -> float:
    """The sum over a block's vertices of the squares of the terms that make up their G[v, v]."""
    upper, lower, done, total = block.upper, block.lower, len(block.upper), 0.0
    largest = 0.0
    for i in range(done, len(green)):
        largest = max(largest, _squares(green[i : i + 1, done:]) / len(lower))
    for k in range(done):
        through = _squares(upper[k : k + 1, done:]) * largest * _squares(lower[:, k : k + 1])
        total += (1 + through) / _size(upper[k, k]) ** 2
    return total


@allocating
def _selected_inversion(tree: Tree, factors: list[Factors], out: Array) -> float:
    """T⁻¹[v, v] for all v, from the root down. Returns the sum of the squares of the terms.

    With G₂₂ from the block above, G₂₁ = −G₂₂T₂₁T₁₁⁻¹ and (G₁₁ G₁₂) = T₁₁⁻¹[(1 0) − T₁₂(G₂₁ G₂₂)].
    """
    row_at, column_at = np.empty(len(out), np.int64), np.empty(len(out), np.int64)
    places, total = np.empty(len(out), np.uint64), 0.0
    roots = np.ones(len(factors), np.bool_)
    for child in tree.children.items[tree.children.start[0] :]:
        roots[child] = False
    waiting = [
        (k, np.zeros((len(x.rows), len(x.rows)), np.complex128))
        for k, x in enumerate(factors)
        if roots[k]
    ]
    while waiting:
        block, green = waiting.pop()
        rows, columns, upper, lower = factors[block]
        done = len(upper)
        total += _cancelled(factors[block], green)
        for k in range(done):
            green[k, k] = 1
        subtract_product(green[done:, :done], green[done:, done:], lower)
        divide(green[:, :done], upper[:, :done], False, False)
        subtract_product(green[:done, :], upper[:, done:], green[done:, :])
        divide(green[:done, :], upper[:, :done], True, True)
        _note_places(row_at, rows)
        _note_places(column_at, columns)
        for v in _of(tree.vertices, block):
            out[v] = green[column_at[v], row_at[v]]
        for child in _of(tree.children, block):
            below, done = factors[child], len(factors[child].upper)
            for j, v in enumerate(below.rows[done:]):
                places[j] = row_at[v]
            inner = np.zeros((len(below.rows), len(below.rows)), np.complex128)
            for i in range(done, len(inner)):
                target, source = inner[i, done:], green[column_at[below.columns[i]]]
                for j in range(len(target)):
                    target[j] = source[places[j]]
            waiting.append((child, inner))
    return total


@allocating
def _error_of(
    factors: list[Factors], links: Array, inputs: Array, doubts: Array, omega: Array, probes: Array
) -> tuple[Array, Array]:
    """y = T⁻¹·probes, and its error T⁻¹·r. The residual r includes the `doubts` about T itself."""
    place = np.arange(len(omega))
    y = _solve(factors, place, probes)
    residual, doubt = _copy(probes), np.empty(probes.shape)
    for v in range(len(omega)):
        for j in range(_PROBES):
            residual[v, j] -= omega[v] * y[v, j]
            doubt[v, j] = (ROUNDING * _size(omega[v] * y[v, j])) ** 2
    for k in range(links.shape[1]):
        u, v, source = links[0, k], links[1, k], links[2, k]
        for j in range(_PROBES):
            residual[u, j] += inputs[source] * y[v, j]
            doubt[u, j] += (doubts[source] * _size(y[v, j])) ** 2
    for v in range(len(omega)):
        for j in range(_PROBES):
            residual[v, j] += np.sqrt(doubt[v, j]) * _phase(_PROBES * v + j + 1)
    return y, _solve(factors, place, residual)


@compiled(nogil=True, error_model="numpy")
def run(
    tree: Tree,
    links: Array,
    ports: tuple[Array, Array],
    diagonal: bool,
    inputs: Array,
    doubts: Array,
    omega: Array,
    scale: float,
    out: Array,
) -> float:
    """Fills the matrix `out` at one point, and returns the error of a typical entry.

    `links` and `ports` are those of a `Program`, and `doubts` is the error of each input. With
    `diagonal`, `out` is one row with T⁻¹[v, v] for all v.
    """
    factors = _factorise(tree, links, inputs, omega, SHIFT * scale)
    (rows, columns), probes = ports, np.zeros((len(omega), _PROBES), np.complex128)
    for k in range(columns.shape[1]):
        for j in range(_PROBES):
            phase = _phase(_PROBES * (k if diagonal else columns[0, k]) + j)
            probes[columns[1, k], j] += phase * inputs[columns[2, k]]
    y, error = _error_of(factors, links, inputs, doubts, omega, probes)
    if diagonal:
        terms = _selected_inversion(tree, factors, out[0])
        of_factors = _squares(error) / _squares(y) * _squares(out)
        return np.sqrt((of_factors + ROUNDING**2 * terms) / out.size)
    _between_ports(tree, factors, ports, inputs, out)
    of_rows = np.zeros((len(out), _PROBES), np.complex128)
    for k in range(rows.shape[1]):
        for j in range(_PROBES):
            of_rows[rows[0, k], j] += inputs[rows[2, k]] * error[rows[1, k], j]
    length = 0.0
    for x in of_rows.flat:
        length = np.hypot(length, abs(x))  # Squares would underflow deep in a gap.
    return length / np.sqrt(_PROBES * out.size)
