"""Solving x = f(x) for a vector x, given the residual r(x) = f(x) − x.

Damped iteration follows r, so it ends at stable solutions only, but slowly. Broyden's method learns
the Jacobian of r from its own steps, and converges quickly to a solution nearby, stable or not.

C. G. Broyden, Math. Comp. 19, 577 (1965).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

Residual: TypeAlias = Callable[[np.ndarray], np.ndarray]

#: The share of the residual that a first step takes.
_MIXING = 0.7
#: A damping this strong has met a jump, which no further step can pass.
_STUCK = 1e-6
#: Broyden's method changes no entry of x by more than this in one step. They are of order 1.
_LONGEST_STEP = 0.05
#: It gives up after this many steps that have not halved the residual.
_PATIENCE = 15


def damped(residual: Residual, x: np.ndarray, goal: float, most: int) -> tuple[np.ndarray, bool]:
    """And whether it is stuck. Each entry's step shrinks when it overshoots, and else grows."""
    steps, last = np.full(len(x), _MIXING), np.zeros(len(x))
    for _ in range(most):
        if abs(change := residual(x)).max() < goal:
            break
        steps = np.where(change * last < 0, steps / 2, np.minimum(1.2 * steps, 1))
        x, last = x + steps * change, change
        if steps[abs(change).argmax()] < _STUCK:
            return x, True
    return x, False


def broyden(
    residual: Residual, x: np.ndarray, goal: float, reach: float
) -> tuple[np.ndarray, float]:
    """The best point within `reach` of x, and the largest entry of its residual.

    The step is M r, where M = mixing + Σ u vᵀ stands for −1/Jacobian. Each step Δx adds the term
    that makes M Δr = −Δx.
    """
    r, (u, v) = residual(x), np.zeros((2, 0, len(x)))
    start, best, least = x, x, float(abs(r).max())
    mark, waited = least, 0
    while least > goal and waited < _PATIENCE:
        step = _MIXING * r + (v @ r) @ u
        step *= _LONGEST_STEP / max(abs(step).max(), _LONGEST_STEP)
        x, before = x + step, r
        if abs(x - start).max() > reach:
            break
        r = residual(x)
        row = _MIXING * step + (u @ step) @ v
        if abs(r).max() < least:
            best, least = x, float(abs(r).max())
        if not (overlap := row @ (r - before)):
            break
        miss = step + _MIXING * (r - before) + (v @ (r - before)) @ u
        u, v = np.vstack([u, -miss / overlap]), np.vstack([v, row])
        mark, waited = (least, 0) if least < mark / 2 else (mark, waited + 1)
    return best, least
