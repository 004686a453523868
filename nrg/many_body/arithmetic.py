"""Array operations for doubles, and for gmpy2's numbers in arrays of objects.

Those have the same 53 bits, but a range of exponents wide enough for any Boltzmann factor.
"""

import gmpy2
import numpy as np


def exp(x: np.ndarray, wide: bool) -> np.ndarray:
    """e^x in doubles, or else with the `wide` range."""
    return np.asarray(np.frompyfunc(gmpy2.exp, 1, 1)(x) if wide else np.exp(x))


def real(x: np.ndarray) -> np.ndarray:
    return np.frompyfunc(lambda z: z.real, 1, 1)(x) if x.dtype == object else x.real


def imag(x: np.ndarray) -> np.ndarray:
    return np.frompyfunc(lambda z: z.imag, 1, 1)(x) if x.dtype == object else x.imag


def solve(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A⁻¹B for a stack of matrices A whose largest entries are on the diagonal."""
    if matrices.dtype != object:
        return np.linalg.solve(matrices, columns)
    size, rows = matrices.shape[1], np.concatenate([matrices, columns], axis=2)
    for k in range(size):
        rows[:, k, k:] /= rows[:, k, k, None].copy()
        rows[:, k + 1 :, k:] -= rows[:, k + 1 :, k, None] * rows[:, k, None, k:]
    solution = rows[:, :, size:]
    for k in reversed(range(size)):
        solution[:, :k] -= rows[:, :k, k, None] * solution[:, k, None]
    return solution
