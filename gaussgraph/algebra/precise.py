"""Multi-precision complex numbers: mpmath for functions, gmpy2 where speed matters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmpy2
import mpmath
import numpy as np

from ..aliases import ArrayLike


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work to `bits` in both libraries."""
    with mpmath.workprec(bits), gmpy2.context(precision=bits):
        yield


def to_gmpy(x: mpmath.mpc) -> gmpy2.mpc:
    parts = []
    for part in (x.real, x.imag):
        sign, mantissa, exponent, _ = mpmath.mpf(part)._mpf_
        if not mantissa:
            parts.append(gmpy2.mpfr(float(part)))
        else:
            parts.append(gmpy2.mul_2exp(gmpy2.mpfr(-mantissa if sign else mantissa), int(exponent)))
    return gmpy2.mpc(*parts)


def to_mpmath(x: gmpy2.mpc) -> mpmath.mpc:
    x = gmpy2.mpc(x)
    return mpmath.mpc(
        *(
            mpmath.mpf(tuple(map(int, part.as_mantissa_exp())))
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
