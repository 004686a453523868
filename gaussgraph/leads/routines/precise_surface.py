"""A periodic wire's g⁻¹ = z − h − V g V† in multi-precision, where doubles are not enough."""

import math

import flint
import mpmath
import numpy as np

from ...algebra.evaluation.precise import mp
from .balls import (
    Matrix,
    adjoint,
    ball,
    flint_precision,
    generic_columns,
    identity,
    is_below,
    solve,
    squared_norm,
    to_doubles,
)
from .bloch_modes import transfer_matrix

#: Decimation looks at what is left of the hopping after so many steps.
_BETWEEN_CHECKS = 4


def energy_unit(h: np.ndarray, v: np.ndarray) -> float:
    """A power of 2, which rounds nothing: an edge would make much of that."""
    return 2.0 ** math.frexp(max(abs(h).max(), abs(v).max()) or 1.0)[1] / 2


def _by_decimation(level: Matrix, forward: Matrix, bits: int) -> Matrix:
    """Eliminate every other cell, until the hopping's square is below 2 to the minus `bits`."""
    backward = adjoint(forward)
    surface = bulk = level
    for step in range(1, 4 * bits):
        ahead, behind = solve(bulk, forward), solve(bulk, backward)
        there_and_back = forward * behind
        surface -= there_and_back
        bulk = (bulk - there_and_back - backward * ahead).mid()
        forward, backward = (forward * ahead).mid(), (backward * behind).mid()
        if not step % _BETWEEN_CHECKS and not squared_norm(forward) > flint.arb(2) ** -bits:
            break
    return surface


def _by_bloch_modes(
    level: Matrix, forward: Matrix, rough: np.ndarray, bits: int, depth: int
) -> Matrix | None:
    """From the decaying solutions, if they solve the wire to `bits`."""
    try:
        transfer = transfer_matrix(level, forward, rough, bits, depth)
    except (ArithmeticError, ValueError):
        return None
    surface, probes = (level - forward * transfer).mid(), generic_columns(level.nrows(), 2)
    onward = (transfer * probes).mid()
    residual = (adjoint(forward) * probes - surface * onward) / (2 + squared_norm(onward)).sqrt()
    return surface if is_below(residual, bits - 6) else None


def precise_surface_inverse(z: mpmath.mpc, cell: Matrix, hopping: Matrix) -> Matrix:
    """g⁻¹ for Im z > 0, to suit mpmath's working precision."""
    rough = np.array([-to_doubles(cell), to_doubles(hopping)])
    rough /= (scale := energy_unit(*rough))
    rough[0] += np.eye(cell.nrows()) * (complex(z) / scale)
    bits, depth = mp.prec, max(0, -int(mp.mag(z.imag / scale))) if z.imag else 0
    enough = 3 * depth + 70
    with flint_precision(max(bits, enough)):
        level, forward = (identity(cell.nrows()) * ball(z) - cell) / scale, hopping / scale
        # A residual acts as a change of the wire, and must be far below Im z. The working
        # precision holds the depth at least twice, for the steps that follow.
        wanted = max(bits - depth, depth + 20)
        with flint_precision(wanted + 2 * depth + 53):
            surface = _by_bloch_modes(level, forward, rough, wanted, depth)
        if surface is None:
            surface = _by_decimation(level, forward, min(bits, enough) + depth)
        return surface * scale
