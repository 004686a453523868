"""FLINT's matrices, used for their speed alone: the error bounds of results are dropped."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint
import mpmath
import numpy as np
from mpmath.libmp import from_man_exp

from ...algebra.evaluation.precise import binary_parts, mp

Matrix = flint.acb_mat

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def flint_precision(bits: int) -> Iterator[None]:
    """FLINT has one precision for the whole process."""
    with _ONE_AT_A_TIME:
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def from_doubles(matrix: np.ndarray) -> Matrix:
    rows, columns = matrix.shape
    return Matrix(rows, columns, matrix.ravel().tolist())


def to_doubles(matrix: Matrix) -> np.ndarray:
    return np.array(matrix.entries(), complex).reshape(matrix.nrows(), -1)


def ball(x: mpmath.mpc) -> flint.acb:
    return flint.acb(*map(flint.arb, binary_parts(x)))


def from_mpmath(matrix: np.ndarray) -> Matrix:
    """Exactly. A wire has the same few numbers many times."""
    balls = {key: ball(x) for key, x in {id(x): x for x in matrix.flat}.items()}
    return Matrix([[balls[id(x)] for x in row] for row in matrix.tolist()])


def to_mpmath(matrix: Matrix) -> np.ndarray:
    """At mpmath's working precision."""
    bits, make = mp.prec, mp.make_mpc

    def part(x: flint.arb) -> tuple[int, ...]:
        mantissa, exponent = x.man_exp()
        return from_man_exp(int(mantissa), int(exponent), bits, "n")

    entries = [
        make((part(x.real), part(x.imag))) if x.is_finite() else mp.mpc(mp.nan)
        for x in matrix.mid().entries()
    ]
    return np.fromiter(entries, object).reshape(matrix.nrows(), -1)


def adjoint(matrix: Matrix) -> Matrix:
    return matrix.transpose().conjugate()


def is_below(matrix: Matrix, bits: int) -> bool:
    """Whether its norm is less than 2 to the minus `bits`. Not so with a NaN."""
    return bool(squared_norm(matrix) < flint.arb((1, -2 * bits)))


def squared_norm(matrix: Matrix) -> flint.arb:
    entries = matrix.mid().entries()
    return (Matrix([entries]) * Matrix(len(entries), 1, entries).conjugate())[0, 0].real.mid()


def solve(a: Matrix, b: Matrix) -> Matrix:
    return a.solve(b, nonstop=True, algorithm="approx")


def identity(n: int) -> Matrix:
    return from_doubles(np.eye(n, dtype=int))


def generic_columns(rows: int, columns: int) -> Matrix:
    """Of phases, in a pattern that no symmetry of a wire shares."""
    return from_doubles(np.exp(2.4j * np.outer(range(1, rows + 1), range(1, columns + 1))))
