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


def binary_parts(x: mpmath.mpc) -> Iterator[tuple[int, int] | float]:
    """The real and the imaginary part, each as mantissa and exponent, or a float if it has none."""
    raw = getattr(x, "_mpc_", None) or mp.mpc(x.real, x.imag)._mpc_
    for name, (sign, mantissa, exponent, _) in zip(("real", "imag"), raw):
        if mantissa or not exponent:
            yield int(-mantissa if sign else mantissa), int(exponent)
        else:
            yield float(getattr(x, name))


def to_gmpy(x: mpmath.mpc) -> gmpy2.mpc:
    real, imaginary = (
        gmpy2.mul_2exp(gmpy2.mpfr(part[0]), part[1]) if isinstance(part, tuple) else part
        for part in binary_parts(x)
    )
    return gmpy2.mpc(real, imaginary)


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
