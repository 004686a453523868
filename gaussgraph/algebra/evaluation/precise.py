"""Multi-precision complex numbers: mpmath for functions, gmpy2 where speed matters."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmpy2
import mpmath
import numpy as np

from ...aliases import ArrayLike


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


def to_gmpy(x: mpmath.mpc) -> gmpy2.mpc:
    parts = []
    for part in (x.real, x.imag):
        sign, mantissa, exponent, _ = mp.mpf(part)._mpf_
        if not mantissa:
            parts.append(gmpy2.mpfr(float(part)))
        else:
            parts.append(gmpy2.mul_2exp(gmpy2.mpfr(-mantissa if sign else mantissa), int(exponent)))
    return gmpy2.mpc(*parts)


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


def for_the_user(x: gmpy2.mpc) -> mpmath.mpc:
    """A number of the global mpmath, with all the digits of the working precision."""
    return mpmath.mp.make_mpc(to_mpmath(x)._mpc_)
