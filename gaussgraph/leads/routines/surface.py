"""The inverse Green's function of the first cell of a semi-infinite periodic wire.

The wire is Σ_j c_j† h c_j + (c_j† V c_{j+1} + h.c.), and g⁻¹ = z − h − V g V†.
"""

import mpmath
import numpy as np
from scipy.linalg import ordqz

from ...algebra.evaluation.precise import elementwise, inverse, mp, precision, to_gmpy, to_mpmath

#: In units of the wire's energies: the least Im z at which doubles tell decaying from growing.
_HEIGHT = 1e-13
#: Past this relative curvature over three such heights, they do not give the limit.
_CURVED = 1e-11


def _above_the_axis(z: complex, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """From the decaying solutions of the bulk equation, which the QZ form sorts out."""
    n = len(h)
    one, zero = np.eye(n), np.zeros((n, n))
    a = np.block([[zero, one], [-v.conj().T, z * one - h]])
    b = np.block([[one, zero], [zero, v]])
    try:
        *_, alpha, beta, _, basis = ordqz(a, b, sort=lambda x, y: abs(x) < abs(y), output="complex")
        if np.count_nonzero(abs(alpha) < abs(beta)) == n:
            return z * one - h - v @ np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T).T
    except (ValueError, np.linalg.LinAlgError):
        pass
    return np.full((n, n), np.nan, complex)


def surface_inverse(z: complex, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """g⁻¹ in double precision, or NaN where that is not enough, as at a band edge."""
    scale = max(abs(h).max(), abs(v).max()) or 1.0
    z, h, v = z / scale, h / scale, v / scale
    if z.imag > _HEIGHT / 10:
        return scale * _above_the_axis(z, h, v)
    low, middle, high = (_above_the_axis(z + 1j * k * _HEIGHT, h, v) for k in (1, 2, 3))
    smooth = abs(low - 2 * middle + high).max() <= _CURVED * abs(low).max()
    return scale * (2 * low - middle) if smooth else low * np.nan


def precise_surface_inverse(z: mpmath.mpc, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """g⁻¹ in mpmath for Im z > 0, by eliminating every other cell until the ends decouple."""
    bits = mp.prec
    with precision(2 * bits):
        forward, backward = (
            elementwise(to_gmpy, v),
            elementwise(lambda x: to_gmpy(x.conjugate()), v.T),
        )
        surface = bulk = elementwise(to_gmpy, np.eye(len(h), dtype=int).astype(object) * z - h)
        negligible = to_gmpy(mp.ldexp(z.imag, -bits)).real
        for _ in range(4 * bits):
            if not max(map(abs, forward.flat)) > negligible:
                break
            g = inverse(bulk)
            ahead, behind = forward @ g, backward @ g
            there_and_back = ahead @ backward
            surface = surface - there_and_back
            bulk = bulk - there_and_back - behind @ forward
            forward, backward = ahead @ forward, behind @ backward
        return elementwise(to_mpmath, surface)
