"""Multi-precision complex numbers: mpmath for functions, gmpy2 where speed matters."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmpy2
import mpmath
import numpy as np

from ...aliases import ArrayLike

#: A real number as mantissa and exponent, or as a float if it has none.
Binary = tuple[int, int] | float

_I = gmpy2.mpc(1j)
#: A link this far below the geometric mean of its two levels needs no rotation.
_NEGLIGIBLE = 1e-18


class _OwnContext(threading.local):
    """mpmath with a precision of its own in each thread. The global one belongs to the user."""

    def __init__(self) -> None:
        self.context = mpmath.MPContext()

    def __getattr__(self, name: str) -> object:
        return getattr(self.context, name)


mp: mpmath.MPContext = _OwnContext()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work to `bits` in both libraries, in this thread alone."""
    with mp.workprec(bits), gmpy2.context(precision=bits):
        yield


def binary_parts(x: mpmath.mpc) -> tuple[Binary, Binary]:
    """The real and the imaginary part."""
    real, imaginary = getattr(x, "_mpc_", None) or mp.mpc(x.real, x.imag)._mpc_
    return _binary(real), _binary(imaginary)


def _binary(raw: tuple[int, int, int, int]) -> Binary:
    sign, mantissa, exponent, _ = raw
    if mantissa or not exponent:
        return int(-mantissa if sign else mantissa), int(exponent)
    return float(mp.make_mpf(raw))


def to_gmpy(x: mpmath.mpc) -> gmpy2.mpc:
    a, b = binary_parts(x)
    real = a if isinstance(a, float) else gmpy2.mul_2exp(*a)
    # The constructor takes twenty times as long.
    return gmpy2.mpc(real, b) if isinstance(b, float) else real + gmpy2.mul_2exp(*b) * _I


def to_mpmath(x: gmpy2.mpc) -> mpmath.mpc:
    x = gmpy2.mpc(x)
    return mp.mpc(
        *(
            mp.mpf(tuple(map(int, part.as_mantissa_exp())))
            if gmpy2.is_finite(part)
            else float(part)
            for part in (x.real, x.imag)
        )
    )


def elementwise(function: Callable[..., object], matrix: ArrayLike) -> np.ndarray:
    """`function` of each entry, as an array of objects."""
    return np.asarray(np.frompyfunc(function, 1, 1)(np.asarray(matrix, object)), object)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a small array of objects, by Gauss-Jordan with row pivoting."""
    n = len(matrix)
    work = np.hstack([matrix, np.eye(n, dtype=int).astype(object)])
    for k in range(n):
        best = k + int(np.argmax([abs(x) for x in work[k:, k]]))
        work[[k, best]] = work[[best, k]]
        row = work[k] * (1 / work[k, k])
        work -= np.outer(work[:, k], row)
        work[k] = row
    return work[:, n:]


def square_root(matrix: np.ndarray) -> np.ndarray:
    """Of a Hermitian array of gmpy2 numbers; a negative eigenvalue counts as zero.

    Jacobi's rotations give each eigenvalue the digits of a double, however far apart they are.
    """
    n = len(matrix)
    work = np.hstack([matrix, np.eye(n, dtype=int).astype(object)]).tolist()
    noise, rotated = gmpy2.mul_2exp(abs(matrix).max(), -gmpy2.get_context().precision), True
    while rotated:
        rotated = False
        for p, q in itertools.combinations(range(n), 2):
            a, b, link = work[p][p].real, work[q][q].real, work[p][q]
            if not (size := abs(link)) > noise + _NEGLIGIBLE * gmpy2.sqrt(abs(a * b)):
                continue
            gap, rotated = (b - a) / 2, True
            tangent = 1 / (gap + gmpy2.copy_sign(gmpy2.hypot(gap, size), gap))
            cosine = gmpy2.rec_sqrt(1 + (size * tangent) ** 2)
            sine, shift = link * tangent * cosine, size**2 * tangent
            rows, back = list(zip(work[p], work[q])), sine.conjugate()
            work[p] = [x * cosine - y * sine for x, y in rows]
            work[q] = [y * cosine + x * back for x, y in rows]
            for row, x, y in zip(work, work[p], work[q]):
                row[p], row[q] = x.conjugate(), y.conjugate()
            work[p][p], work[q][q], work[p][q], work[q][p] = a - shift, b + shift, 0, 0
    roots = np.array([gmpy2.sqrt(max(work[k][k].real, 0)) for k in range(n)], object)
    vectors = np.array(work, object)[:, n:]
    return np.asarray(vectors.conj().T * roots @ vectors)


def for_the_user(x: gmpy2.mpc) -> mpmath.mpc:
    """A number of the global mpmath, with all the digits of the working precision."""
    return mpmath.mp.make_mpc(to_mpmath(x)._mpc_)
