"""A wire's g⁻¹ by the QZ algorithm: the safe route in doubles, which inverts no part of the wire.

The wire is Σ_j c_j† h c_j + (c_j† V c_{j+1} + h.c.), and g⁻¹ = z − h − V g V† = z − h − V F. The
transfer matrix F takes the decaying Bloch modes ψ_j = λ^j u one cell on. All energies are in units
of the wire's largest.
"""

import numpy as np
from scipy.linalg import ordqz

#: The least Im z at which doubles tell decaying from growing.
_HEIGHT = 1e-13
#: The relative error of a well conditioned result.
ROUNDING = 1e-15
#: With a larger relative error than this, a point on the real axis is left to multi-precision.
LARGEST_ERROR = 1e-11
#: Bloch modes this far apart are near no band edge.
_APART = 0.1


def _transfer(z: complex, h: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F, which takes a decaying solution one cell on. The QZ form sorts those solutions out.

    Also each solution's factor per cell as a numerator and a denominator, the decaying ones first.
    """
    n = len(h)
    a, b = np.eye(2 * n, k=n, dtype=complex), np.eye(2 * n, dtype=complex)
    a[n:, :n], a[n:, n:], b[n:, n:] = -v.conj().T, z * b[:n, :n] - h, v
    try:
        *_, alpha, beta, _, basis = ordqz(a, b, sort=lambda x, y: abs(x) < abs(y), output="complex")
        if np.count_nonzero(abs(alpha) < abs(beta)) == n:
            return np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T).T, np.array([alpha, beta])
    except (ValueError, np.linalg.LinAlgError):
        pass
    return np.full((n, n), np.nan, complex), np.eye(2).repeat(n, axis=1)


def _closest(factors: np.ndarray) -> float:
    """The least distance on Riemann's sphere between a decaying solution and a growing one."""
    n, (alpha, beta) = factors.shape[1] // 2, factors / np.hypot(*abs(factors))
    return max(abs(alpha[:n, None] * beta[n:] - beta[:n, None] * alpha[n:]).min(), ROUNDING)


def is_on_the_axis(z: complex | np.ndarray) -> np.ndarray:
    """Whether doubles cannot tell Im z from 0."""
    return np.asarray(z.imag <= _HEIGHT / 10)


def by_the_pencil(z: complex, h: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, float]:
    """g⁻¹ and the error of an entry; NaN where doubles are not enough, as on an edge or a pole.

    On the real axis it is extrapolated from two points just above it.
    """
    one, on_the_axis = np.eye(len(h)), bool(is_on_the_axis(z))
    start = z + 1j * _HEIGHT * on_the_axis
    transfer, factors = _transfer(start, h, v)
    low, closest = start * one - h - v @ transfer, _closest(factors)
    size = abs(low).max()

    def higher(steps: int) -> np.ndarray:
        w = start + 1j * _HEIGHT * steps
        return np.asarray(w * one - h - v @ _transfer(w, h, v)[0])

    # Rounding mixes close solutions, and shifts the energy, which counts most where several meet.
    error, allowed = ROUNDING * np.maximum(size, 1) / closest, LARGEST_ERROR * size
    with_slope = error <= allowed if on_the_axis else closest < _APART
    slope = higher(1) - low if with_slope else 0 * low
    error += ROUNDING * abs(slope).max() / _HEIGHT
    if not on_the_axis:
        return low, error
    if error <= allowed:
        error += abs(higher(2) - low - 2 * slope).max()
    if not error <= allowed:
        return np.full(h.shape, np.nan, complex), np.nan
    return low - slope, error
