"""Thermal sums and integrals."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfc

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
#: In units of T. Beyond ±36 the slope of the Fermi function is below rounding.
_FERMI_WINDOW = np.array([-36, -18, -9, -4.5, -1.3, 1.7, 4.5, 9, 18, 36.0])
#: The sharpest features of these models sit at E = 0, so the intervals close in on it.
_NEAR_ZERO = [-1e-2, -1e-4, -1e-6, 1e-6, 1e-4, 1e-2]
#: An interval is done when halving it changes the integral by less than these.
_RELATIVE, _ABSOLUTE = 1e-10, 1e-16
_MOST_HALVINGS = 44
#: The Matsubara integral reaches at least this far beyond its window, where a tail 1/y² has died.
_LEAST_RANGE = 1e10


def matsubara_rule(temperature: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes y and weights with Σ weight·F(y) = T Σ_{n≥0} F(ω_n), for F analytic off the axis.

    A smooth window splits the sum. Below it the terms are added one by one. Above it they vary
    so slowly that their sum is an integral, taken by the trapezoidal rule in ln y.
    """
    width, step, centre = 0.25, 0.14, 80 * np.pi * temperature
    direct = (2 * np.arange(160) + 1) * np.pi * temperature
    u = np.arange(-5.5 * width, np.log(max(highest / centre, _LEAST_RANGE)), step)
    spread = centre * np.exp(u)
    return np.concatenate([direct, spread]), np.concatenate(
        [
            temperature * erfc(np.log(direct / centre) / width) / 2,
            step * spread * erfc(-u / width) / (4 * np.pi),
        ]
    )


def thermal_average(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    energy: np.ndarray,
    temperature: np.ndarray,
) -> np.ndarray:
    """∫ dE (−f′(E − energy)) function(E, point) for each point, by adaptive Gauss rules."""

    def rule(point: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        half = (high - low)[:, None] / 2
        x = low[:, None] + half * (1 + _NODES)
        e = energy[point, None] + temperature[point, None] * x
        values = function(e.ravel(), np.repeat(point, len(_NODES))).reshape(x.shape)
        return np.asarray((half * values / (4 * np.cosh(x / 2) ** 2)) @ _WEIGHTS)

    near_zero = np.add.outer(-energy / temperature, _NEAR_ZERO)
    edges = np.sort(np.hstack([np.tile(_FERMI_WINDOW, (len(energy), 1)), near_zero.clip(-36, 36)]))
    point = np.repeat(np.arange(len(energy)), edges.shape[1] - 1)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    point, low, high = point[high > low], low[high > low], high[high > low]
    whole, total = rule(point, low, high), np.zeros(len(energy))
    for depth in range(_MOST_HALVINGS + 1):
        middle = (low + high) / 2
        left, right = rule(point, low, middle), rule(point, middle, high)
        size = abs(total) + np.bincount(point, abs(left + right), len(energy))
        open_ = (abs(left + right - whole) > _RELATIVE * size[point] + _ABSOLUTE) & (
            depth < _MOST_HALVINGS
        )
        total += np.bincount(point[~open_], (left + right)[~open_], len(energy))
        if not open_.any():
            break
        point, whole = np.tile(point[open_], 2), np.concatenate([left[open_], right[open_]])
        low, high = (
            np.concatenate([low[open_], middle[open_]]),
            np.concatenate([middle[open_], high[open_]]),
        )
    return total
