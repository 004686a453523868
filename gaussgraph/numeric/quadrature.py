"""Sums over the Matsubara frequencies."""

import numpy as np
from scipy.special import erfc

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
