"""Exact results that the long checks compare with."""

import numpy as np
from scipy.integrate import quad


def anderson_susceptibilities(ratio):
    """Γχ of S_z and of n, for a symmetric Anderson dot with U/Γ = `ratio`, a wide band and T = 0.

    The closed forms of Zlatić and Horvatić, Phys. Rev. B 28, 6904 (1983).
    """
    u = ratio / np.pi
    spin = quad(
        lambda x: np.exp(-x * x / (2 * u)) * np.cos(np.pi * x / 2) / (1 - x * x),
        0,
        60,
        points=[1],
        limit=400,
    )[0]
    charge = quad(lambda x: np.exp(-x * x / (2 * u)) * np.cosh(np.pi * x / 2) / (1 + x * x), 0, 60)[
        0
    ]
    scale, growth = np.sqrt(2 / (np.pi * u)) / np.pi, np.exp(np.pi**2 * u / 8)
    return scale * growth * spin / 2, 2 * scale * charge / growth
