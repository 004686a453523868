"""Checks that a table holds a density of states on the real axis.

Two kinds of table come close to one. Smearing (Methfessel-Paxton, or the corrected tetrahedron
method) leaves small negative dips beside a band. And a function on the Matsubara frequencies
ωₙ = (2n + 1)πT has one sign like a density, but is a different function of the same ρ::

    −Im g(iω) = ω ∫ ρ(ε) dε / (ω² + ε²)

So ω Im g(iω) never falls in size, and tends to a constant.
"""

import re

import numpy as np

#: Rounding may leave a density this far below zero, as a fraction of its peak.
_ROUNDING = 1e-5
#: The deepest dip that smearing explains, as a fraction of the peak. First-order Methfessel-Paxton
#: smearing of a single level reaches 5.5 %.
_DEEPEST_DIP = 0.06
#: The largest weight of all dips, as a fraction of the positive weight. That level has 6.6 %.
_HEAVIEST_DIPS = 0.07

_MATSUBARA_TITLE = re.compile(r"(?i)matsubara|(?<![a-z])(i[*_\\]?(w|ω|omega)_?n?|(w|ω|omega)_?n)\b")
#: A shorter table has no shape to judge by.
_FEWEST_ROWS = 8
#: Noise in ω Im g, as from Monte Carlo data, may reach this fraction after averaging.
_NOISE = 0.1
#: On a Matsubara grid, ω Im g counts as levelling off if it grows more slowly than this power of ω.
#: The density of states of a wire, ε^(−1/2), gives the power 1/2.
_LEVELLING_OFF = 0.4


def is_nonnegative(rho: np.ndarray) -> bool:
    """Whether ρ has some weight, and is nowhere negative beyond rounding."""
    return bool(rho.min() > -_ROUNDING * rho.max())


def dip_weight(x: np.ndarray, rho: np.ndarray) -> float:
    """The weight that ρ gains when its negative values are set to zero, relative to the result."""
    return float(np.trapezoid(np.maximum(-rho, 0), x) / np.trapezoid(np.maximum(rho, 0), x))


def has_only_smearing_dips(x: np.ndarray, rho: np.ndarray) -> bool:
    """Whether the negative values are shallow, have little weight, and lie in the tails of a band.

    A single negative row between two large values is a faulty row, since smearing is smooth.
    """
    peak = rho.max()
    if not rho.min() > -_DEEPEST_DIP * peak:
        return False
    inside_a_band = np.minimum(rho[:-2], rho[2:]) > peak / 2
    faulty = inside_a_band & (rho[1:-1] < -_ROUNDING * peak)
    return not faulty.any() and dip_weight(x, rho) < _HEAVIEST_DIPS


def _starts_with_odd_multiples(x: np.ndarray) -> bool:
    """Whether the first four are successive odd multiples of one πT. The rest may be sparse."""
    first = x[:4]
    multiples = 6 * first / (first[-1] - first[0])
    start = 2 * np.floor(multiples[0] / 2) + 1
    return bool(np.allclose(multiples, start + 2 * np.arange(4), rtol=0, atol=0.05))


def looks_like_matsubara(x: np.ndarray, values: np.ndarray, imaginary: bool, title: str) -> bool:
    """Whether `values` at the ascending `x` seem to lie on the imaginary axis.

    `imaginary` says that they are declared an imaginary part, and `title` is the text above them.
    The grid alone does not tell, since the midpoints of a histogram are odd multiples too.
    """
    if x[-1] <= 0:
        x, values = -x[::-1], values[::-1]
    if x[0] < 0:
        is_odd = np.allclose(values, -values[::-1], rtol=0, atol=_NOISE * abs(values).max())
        if not is_odd:
            return False
    if _MATSUBARA_TITLE.search(title):
        return True
    x, values = x[x > 0], values[x > 0]
    if len(x) < _FEWEST_ROWS:
        return False
    omega, moment = (
        np.array([abs(np.median(part)) for part in np.array_split(y, _FEWEST_ROWS)])
        for y in (x, x * values)
    )
    middle = _FEWEST_ROWS // 2
    if not moment[middle] or np.any(moment < (1 - _NOISE) * np.maximum.accumulate(moment)):
        return False
    power = np.log(moment[-1] / moment[middle]) / np.log(omega[-1] / omega[middle])
    if _starts_with_odd_multiples(x):
        return imaginary or bool(power < _LEVELLING_OFF)
    return bool(abs(power) < _NOISE and x[-1] > _FEWEST_ROWS * x[0])
