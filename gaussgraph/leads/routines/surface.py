"""The inverse Green's function of the first cell of a semi-infinite periodic wire.

The wire is Σ_j c_j† h c_j + (c_j† V c_{j+1} + h.c.), and g⁻¹ = z − h − V g V†.
"""

import math

import gmpy2
import numpy as np
from scipy.linalg import ordqz

from ...algebra.evaluation.precise import elementwise

#: In units of the wire's energies: the least Im z at which doubles tell decaying from growing.
_HEIGHT = 1e-13
#: Past this relative curvature over three such heights, they do not give the limit.
_CURVED = 1e-11
#: Newton's method at an edge: its digits, its patience, and the step at which it is done.
_RESIDUAL_BITS, _MOST_STEPS, _SETTLED = 160, 40, 2e-14
#: A step that is half the last one to the first fraction is lengthened by the second.
_HALVING, _LONGER = 0.02, 1.9
#: It is not tried near a pole of g, nor where its matrix of orbitals² rows would be slow.
_LARGEST_TRANSFER, _MOST_ORBITALS = 1e3, 32


def energy_unit(h: np.ndarray, v: np.ndarray) -> float:
    """A power of 2, which rounds nothing: an edge would make much of that."""
    return 2.0 ** math.frexp(max(abs(h).max(), abs(v).max()) or 1.0)[1] / 2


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


def _at_an_edge(z: complex, h: np.ndarray, v: np.ndarray, start: np.ndarray) -> np.ndarray:
    """g⁻¹ by Newton's method on V† − (z − h)F + VF² = 0, with the residual in more digits.

    At an edge two solutions meet. The `start`, from just above the axis, is nearer to the retarded
    one, and until the two are told apart each step halves the error, so that it can be lengthened.
    """
    one = np.eye(len(h))
    with gmpy2.context(precision=_RESIDUAL_BITS):
        f, forward, backward = (elementwise(gmpy2.mpc, x) for x in (start, v, v.conj().T))
        level = elementwise(gmpy2.mpc, one * z) - h
        last = np.zeros_like(start)
        for _ in range(_MOST_STEPS):
            inverse_g = level - forward @ f
            residual, found = (backward - inverse_g @ f).astype(complex), inverse_g.astype(complex)
            jacobian = np.kron(found, one) - np.kron(v, f.astype(complex).T)
            try:
                step = np.linalg.solve(jacobian, residual.ravel()).reshape(h.shape)
            except np.linalg.LinAlgError:
                break
            if abs(step).max() < _SETTLED:
                widths = np.linalg.eigvalsh(-1j * (found - found.conj().T))
                return found if widths.min() > -_CURVED * abs(found).max() else found * np.nan
            halving = abs(step - last / 2).max() < _HALVING * abs(step).max()
            f, last = f + step * (_LONGER if halving else 1), step * (not halving)
    return start * np.nan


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
    tame = abs(transfers[0]).max() < _LARGEST_TRANSFER and len(h) <= _MOST_ORBITALS
    return scale * _at_an_edge(z, h, v, transfers[0]) if tame else low * np.nan
