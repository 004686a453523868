"""The inverse Green's function of the first cell of a semi-infinite periodic wire.

The wire is Σ_j c_j† h c_j + (c_j† V c_{j+1} + h.c.), and g⁻¹ = z − h − V g V†.
"""

import numpy as np
from scipy.linalg import ordqz

from ...algebra.evaluation.precise import mp, precision
from .balls import from_doubles, to_doubles
from .precise_surface import energy_unit, precise_surface_inverse

#: In units of the wire's energies: the least Im z at which doubles tell decaying from growing.
_HEIGHT = 1e-13
#: Past this relative curvature over three such heights, they do not give the limit.
_CURVED = 1e-11
#: At an edge, two lower heights in multi-precision must then agree this well.
_EDGE_HEIGHTS, _EDGE_BITS, _SETTLED = (2.0**-104, 2.0**-110), 242, 1e-13
#: They are not tried near a pole of g, where doubles could not hold the result.
_LARGEST_TRANSFER = 1e3


def _transfer(z: complex, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """F, which takes a decaying solution one cell on. The QZ form sorts those solutions out."""
    n = len(h)
    one, zero = np.eye(n), np.zeros((n, n))
    a = np.block([[zero, one], [-v.conj().T, z * one - h]])
    b = np.block([[one, zero], [zero, v]])
    try:
        *_, alpha, beta, _, basis = ordqz(a, b, sort=lambda x, y: abs(x) < abs(y), output="complex")
        if np.count_nonzero(abs(alpha) < abs(beta)) == n:
            return np.asarray(np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T).T)
    except (ValueError, np.linalg.LinAlgError):
        pass
    return np.full((n, n), np.nan, complex)


def _at_an_edge(z: complex, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    wire = from_doubles(h), from_doubles(v)
    with precision(_EDGE_BITS):
        far, near = (
            to_doubles(precise_surface_inverse(mp.mpc(z) + 1j * height, *wire))
            for height in _EDGE_HEIGHTS
        )
    return near if abs(far - near).max() <= _SETTLED * abs(near).max() else near * np.nan


def surface_inverse(z: complex, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """g⁻¹ in double precision, or NaN where that is not enough, as on a pole."""
    scale = energy_unit(h, v)
    z, h, v, one = z / scale, h / scale, v / scale, np.eye(len(h))
    if z.imag > _HEIGHT / 10:
        return np.asarray(scale * (z * one - h - v @ _transfer(z, h, v)))
    points = z + 1j * _HEIGHT * np.arange(1, 4)
    transfers = [_transfer(w, h, v) for w in points]
    low, middle, high = (w * one - h - v @ f for w, f in zip(points, transfers))
    if abs(low - 2 * middle + high).max() <= _CURVED * abs(low).max():
        return np.asarray(scale * (2 * low - middle))
    tame = abs(transfers[0]).max() < _LARGEST_TRANSFER
    return scale * _at_an_edge(z, h, v) if tame else low * np.nan
