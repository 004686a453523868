"""The Green's function ∫ ρ(ε) dε / (z − ε) of a density that is linear between knots."""

import cmath

import mpmath
import numpy as np

from ...algebra.evaluation.evaluator import edge_log
from ...algebra.evaluation.precise import mp
from ...aliases import ArrayLike
from ...jit import compiled

#: From this many half-lengths of a segment on, the logarithms cancel and their series is exact.
_FAR = 30


@compiled()
def _log(x: complex) -> complex:
    # At a knot the two segments' divergences cancel, and this finite part is what remains.
    return cmath.log(x) if x != 0 else 0.5j * np.pi


@compiled()
def _transform(z: np.ndarray, knots: np.ndarray, density: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(z)):
        for k in range(len(knots) - 1):
            half = (knots[k + 1] - knots[k]) / 2
            distance = z[i] - knots[k] - half
            square = distance.real**2 + distance.imag**2
            if square > (_FAR * half) ** 2:
                u = distance.conjugate() * (half / square)
                v = u * u
                slope = v * (1 / 3 + v * (1 / 5 + v * (1 / 7 + v * (1 / 9))))
                mean = u * (1 + slope)
            else:
                mean = (_log(z[i] - knots[k]) - _log(z[i] - knots[k + 1])) / 2
                slope = mean * distance / half - 1
            for c in range(density.shape[1]):
                out[i, c] += (mean - slope) * density[k, c] + (mean + slope) * density[k + 1, c]


def hilbert(z: ArrayLike, knots: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The transform at each z, taken from above on the real axis. ρ's first axis is the knots."""
    z = np.asarray(z, complex) + 0j
    columns = np.ascontiguousarray(density.reshape(len(knots), -1))
    flat = np.zeros((z.size, columns.shape[1]), complex)
    _transform(z.ravel(), np.ascontiguousarray(knots, float), columns, flat)
    return flat.reshape(z.shape + density.shape[1:])


def precise_hilbert(
    z: mpmath.mpc, knots: np.ndarray, density: np.ndarray, in_limit: bool
) -> mpmath.mpc:
    """The same for one mpmath number, summed by parts over the changes of slope."""
    x, rho = [mp.mpf(v) for v in knots], [mp.mpf(v) for v in density]
    slopes = [0, *((rho[k + 1] - rho[k]) / (x[k + 1] - x[k]) for k in range(len(x) - 1)), 0]
    first, last = (edge_log(z - x[end], in_limit) + 1 for end in (0, -1))
    total = rho[0] * first - rho[-1] * last
    return total + mp.fsum(
        (slopes[k + 1] - slopes[k]) * (z - x[k]) * mp.log(z - x[k]) for k in range(len(x))
    )
