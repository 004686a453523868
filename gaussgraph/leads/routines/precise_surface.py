"""A periodic wire's g⁻¹ = z − h − V g V† in multi-precision, where doubles are not enough.

FLINT's matrices are used for their speed alone, and the error bounds of results are dropped.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint
import mpmath
import numpy as np

from ...algebra.evaluation.precise import binary_parts, elementwise, mp
from .surface import energy_unit

#: Decimation looks at what is left of the hopping after so many steps.
_BETWEEN_CHECKS = 4
#: A wave that decays more slowly than this per cell makes decimation the dearer way.
_SLOW_DECAY = 1e-4
#: A wave number that is special to no wire.
_GENERIC = 0.7390851
#: A polynomial is zero within so many bounds of its rounding.
_ROUNDINGS = 256
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def _flint_precision(bits: int) -> Iterator[None]:
    """FLINT has one precision for the whole process."""
    with _ONE_AT_A_TIME:
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def _ball(x: mpmath.mpc) -> flint.acb:
    return flint.acb(*map(flint.arb, binary_parts(x)))


def _balls(matrix: np.ndarray) -> flint.acb_mat:
    return flint.acb_mat(elementwise(_ball, matrix).tolist())


def _midpoint(x: flint.acb) -> mpmath.mpc:
    if not x.mid().is_finite():
        return mp.mpc(mp.nan)
    return mp.mpc(*(tuple(map(int, part.mid().man_exp())) for part in (x.real, x.imag)))


def _squared_norm(matrix: flint.acb_mat) -> flint.arb:
    return (matrix * matrix.transpose().conjugate()).trace().real.mid()


def _solve(a: flint.acb_mat, b: flint.acb_mat) -> flint.acb_mat:
    return a.solve(b, nonstop=True, algorithm="approx")


def _identity(n: int) -> flint.acb_mat:
    return flint.acb_mat(np.eye(n, dtype=int).tolist())


def _by_decimation(level: flint.acb_mat, forward: flint.acb_mat, bits: int) -> flint.acb_mat:
    """Eliminate every other cell, until the hopping's square is below 2 to the minus `bits`."""
    backward = forward.transpose().conjugate()
    surface = bulk = level
    for step in range(1, 4 * bits):
        ahead, behind = _solve(bulk, forward), _solve(bulk, backward)
        there_and_back = forward * behind
        surface -= there_and_back
        bulk = (bulk - there_and_back - backward * ahead).mid()
        forward, backward = (forward * ahead).mid(), (backward * behind).mid()
        if not step % _BETWEEN_CHECKS and not _squared_norm(forward) > flint.arb(2) ** -bits:
            break
    return surface


def _roots(polynomial: flint.acb_poly, starts: np.ndarray) -> Iterator[flint.acb]:
    """By Cauchy's parabolas, which part a close pair at once. Each root found is divided out, so
    together they give back the polynomial, even where a multiple one has few digits."""
    for start in sorted(starts.tolist(), key=abs):
        polynomial = flint.acb_poly([c.mid() for c in polynomial.coeffs()])
        x, slope = flint.acb(start), polynomial.derivative()
        curvature = slope.derivative()
        for _ in range(flint.ctx.prec):
            value = polynomial(x)
            if not abs(a := value.mid()) > _ROUNDINGS * value.rad():
                break
            b = slope(x).mid()
            root = (b * b - 2 * a * curvature(x)).mid().sqrt()
            x = (x - 2 * a / (b + root if (root / b).real > 0 else b - root)).mid()
        yield x
        polynomial //= flint.acb_poly([-x, 1])


def _by_waves(level: flint.acb_mat, forward: flint.acb_mat, bits: int) -> flint.acb_mat | None:
    """From the decaying solutions ψ_j = λ^j u, if one is slow and they solve the wire to `bits`.

    With σ on the unit circle, (u, λu) is an eigenvector of `cayley` for ½(λ + σ)/(λ − σ). That is
    finite even for a singular hopping, and its real part is negative where |λ| < 1.
    """
    n, backward = level.nrows(), forward.transpose().conjugate()
    sigma, unit = flint.acb(0, _GENERIC).exp().mid(), _identity(n)
    g = _solve(level - forward * sigma - backward / sigma, unit)
    left, right = g * backward / sigma, g * forward
    blocks = (-left - unit / 2, right), (-left * sigma, right * sigma + unit / 2)
    rows = [x + y for a, b in blocks for x, y in zip(a.tolist(), b.tolist())]
    rough = np.array(rows, complex)
    if not np.isfinite(rough).all():
        return None
    starts = np.linalg.eigvals(rough)
    if np.all(abs(starts.real) > _SLOW_DECAY * abs(starts - 0.5) ** 2):
        return None
    cayley = flint.acb_mat(rows).mid()
    growing = [x for x in _roots(cayley.charpoly(), starts) if x.real > 0]
    if len(growing) != n:
        return None
    # No growing solution is zero on its second cell, so these columns hold every decaying one.
    waves = flint.acb_mat(np.eye(2 * n, n, dtype=int).tolist())
    for x in growing:
        waves = (cayley * waves - waves * x).mid()
    cells = waves.tolist()
    here, next_cell = (flint.acb_mat(part).transpose() for part in (cells[:n], cells[n:]))
    transfer = _solve(here, next_cell).transpose()
    surface = level - forward * transfer
    allowed = (1 + _squared_norm(transfer)) * flint.arb(2) ** -bits
    return surface if _squared_norm(backward - surface * transfer) < allowed**2 else None


def precise_surface_inverse(z: mpmath.mpc, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """g⁻¹ in mpmath for Im z > 0."""
    scale = energy_unit(h.astype(complex), v.astype(complex))
    bits, depth = mp.prec, max(0, -int(mp.mag(z.imag / scale))) if z.imag else 0
    enough = 3 * depth + 70
    with _flint_precision(max(bits, enough)):
        level, forward = (_identity(len(h)) * _ball(z) - _balls(h)) / scale, _balls(v) / scale
        # A residual acts as a change of the wire, and must be far below Im z. The working
        # precision holds the depth at least twice, for the steps that follow.
        wanted = max(bits - depth, depth + 53)
        with _flint_precision(wanted + 2 * depth + 53):
            surface = _by_waves(level, forward, wanted)
        if surface is None:
            surface = _by_decimation(level, forward, min(bits, enough) + depth)
        entries = (surface * scale).entries()
        return elementwise(_midpoint, np.array(entries, object).reshape(h.shape))
