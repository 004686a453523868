"""The inverse Green's function of the first cell of a semi-infinite periodic wire.

The wire is Σ_j c_j† h c_j + (c_j† V c_{j+1} + h.c.), and g⁻¹ = z − h − V g V† = z − h − V F. The
transfer matrix F takes the decaying Bloch modes ψ_j = λ^j u one cell on. This is in doubles.
"""

import numpy as np
from scipy.linalg import ordqz

from .precise_surface import energy_unit

#: In units of the wire's energies: the least Im z at which doubles tell decaying from growing.
_HEIGHT = 1e-13
#: The relative error of a well conditioned result.
_ROUNDING = 1e-15
#: With a larger relative error than this, a point on the real axis is left to multi-precision.
_LARGEST_ERROR = 1e-11
#: Bloch modes this far apart are near no band edge.
_APART = 0.1
#: A width below so many errors is that of a closed channel.
_CLOSED = 16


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
    return max(abs(alpha[:n, None] * beta[n:] - beta[:n, None] * alpha[n:]).min(), _ROUNDING)


def _with_closed_channels(inverse_g: np.ndarray, error: float) -> np.ndarray:
    """Amplitudes go as the root of a width, and would magnify one that is only rounding."""
    widths, vectors = np.linalg.eigh((inverse_g - inverse_g.conj().T) / 2j)
    widths[widths < _CLOSED * error] = 0
    return np.asarray(
        (inverse_g + inverse_g.conj().T) / 2 + 1j * vectors * widths @ vectors.conj().T
    )


def surface_inverse(z: complex, h: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, float]:
    """g⁻¹ and the error of an entry; NaN where doubles are not enough, as on an edge or a pole.

    On the real axis it is extrapolated from two points just above it.
    """
    unit = energy_unit(h, v)
    h, v, one = h / unit, v / unit, np.eye(len(h))
    on_the_axis = z.imag <= unit * _HEIGHT / 10
    start = z / unit + 1j * _HEIGHT * on_the_axis
    transfer, factors = _transfer(start, h, v)
    low, closest = start * one - h - v @ transfer, _closest(factors)
    size = abs(low).max()

    def higher(steps: int) -> np.ndarray:
        w = start + 1j * _HEIGHT * steps
        return np.asarray(w * one - h - v @ _transfer(w, h, v)[0])

    # Rounding mixes close solutions, and shifts the energy, which counts most where several meet.
    error, allowed = _ROUNDING * np.maximum(size, 1) / closest, _LARGEST_ERROR * size
    with_slope = error <= allowed if on_the_axis else closest < _APART
    slope = higher(1) - low if with_slope else 0 * low
    error += _ROUNDING * abs(slope).max() / _HEIGHT
    if not on_the_axis:
        return unit * low, unit * error
    if error <= allowed:
        error += abs(higher(2) - low - 2 * slope).max()
    if not error <= allowed:
        return np.full(h.shape, np.nan, complex), np.nan
    inverse_g = low - slope if z.imag else _with_closed_channels(low - slope, error)
    return unit * inverse_g, unit * error
