"""Sums T Σ_{n≥0} F(ω_n) over the fermionic Matsubara frequencies ω_n = (2n + 1)πT.

A smooth window splits the sum. Below it the terms are added one by one. Above it they vary so
slowly that their sum is an integral, which the trapezoidal rule takes in ln ω.

T = 0 needs care, since rounding moves a zero mode slightly off zero, and it must stay half filled.
There the sum is (3 S(3T) − S(T))/2 at a tiny T. That is the sum for an occupation function which is
flat at zero energy and steps to 0 or 1 just beside it.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.special import erfc

from ..aliases import Values
from ..closed_form.frequency_sums.unsummed import DIRECT_TERMS, STEP, WINDOW_CENTRE, WINDOW_WIDTH
from ..errors import ParameterError, warn
from .program import Program
from .routes import TOLERANCE, solve

#: Takes frequencies y. Gives F(y), and the sum of the moduli of the terms that F is made of.
#: Both may have a row for each of several sums, which then come as an array.
Summand = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

#: In units of the energy scale: the T that stands for 0. Levels beyond 100 times it are resolved.
_COLDEST = 1e-13
#: That takes more digits, so this T is tried first. It will do unless a level lies near it.
COLD = 1e-9
#: If S(T) and S(3T) differ by more than this even at the coldest T, a level is not resolved.
_UNRESOLVED = 0.02
#: The sums run to this multiple of the largest energy, which leaves out a weight of its inverse.
_HIGHEST = 1e12
#: The nodes may span this ratio, beyond which the square of one would leave the range of doubles.
_LEAST = 1e-140
#: From this multiple of the largest energy on, F falls as 1/y².
_ASYMPTOTIC = 1e3
#: Where F is less than this fraction of its terms, too few of its digits are left.
_CANCELLED = 1e-11
#: A node's weight is about its y, so G may be off by this × scale/y unless a level lies near.
_NODE_NOISE = 1e-13
#: No node may be off by more than this, so that it shows whether a level lies near.
_ROUGHEST = 1e-3


def matsubara_rule(temperature: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes y, and their weights at T and at 3T, whose frequencies are every third of these."""
    if temperature < _LEAST * highest:
        raise ParameterError(
            f"The temperature {temperature:.3g} is too far below the model's energies for doubles. "
            "Give temperature=0."
        )
    n, centre = np.arange(DIRECT_TERMS), WINDOW_CENTRE * np.pi * temperature
    direct = (2 * n + 1) * np.pi * temperature
    u = np.arange(-5.5 * WINDOW_WIDTH, np.log(highest / centre), STEP)
    spread = centre * np.exp(u)
    of_direct = temperature * erfc(np.log(direct / centre) / WINDOW_WIDTH) / 2
    of_spread = STEP * spread * erfc(-u / WINDOW_WIDTH) / (4 * np.pi)
    weights = [np.append(of_direct, of_spread), np.append(3 * (n % 3 == 1) * of_direct, of_spread)]
    return np.append(direct, spread), np.array(weights)


def _sums(
    summand: Summand, temperature: float, scale: float, extent: float
) -> tuple[complex, complex, float]:
    """S(T) and S(3T), and the size that such a sum has if nothing cancels."""
    extent = max(extent, temperature)
    y, weights = matsubara_rule(temperature, _HIGHEST * extent)
    f, terms = summand(y)
    # Far out, rounding in terms that cancel would add up. There the known tail takes their place.
    has_digits = (abs(f) > _CANCELLED * terms) | (y < _ASYMPTOTIC * extent)
    last = (y * has_digits).argmax(axis=-1, keepdims=True)
    f = np.where(y > y[last], np.take_along_axis(f, last, -1) * (y[last] / y) ** 2, f)
    cold, warmer = weights @ f.T
    return cold, warmer, (y * terms)[..., y <= max(scale, y[0])].max()


def coldest_temperature(scale: np.ndarray | float) -> np.ndarray:
    """The T that stands for 0. It is rounded, so that the points of a sweep share a few values."""
    return np.asarray(_COLDEST * 4 ** np.floor(np.log2(scale) / 2))


def at_zero_temperature(cold: np.ndarray, warmer: np.ndarray) -> np.ndarray:
    """From the values of something that is linear in the Fermi function, at a tiny T and at 3T."""
    return (3 * warmer - cold) / 2


def matsubara_sum(summand: Summand, temperature: float, scale: float, extent: float) -> complex:
    """T Σ_{n≥0} F(ω_n). The device's largest energy is `scale`, and with its leads `extent`."""
    if temperature > 0:
        return _sums(summand, temperature, scale, extent)[0]
    cold, warmer, size = _sums(summand, COLD * scale, scale, extent)
    if np.max(abs(cold - warmer)) <= TOLERANCE * size:
        return cold
    cold, warmer, size = _sums(summand, float(coldest_temperature(scale)), scale, extent)
    if np.max(abs(cold - warmer)) > _UNRESOLVED * size:
        warn(
            "A level lies within about 1e-12 of the model's largest energy from zero, where T = 0 "
            "cannot tell it from a zero mode. It counts as partly filled. Give a temperature."
        )
    return cast(complex, at_zero_temperature(np.asarray(cold), np.asarray(warmer)))


def on_the_imaginary_axis(
    program: Program, y: np.ndarray, values: Values, scale: float
) -> np.ndarray:
    """The program's results at iy, each as accurate as its weight in a Matsubara sum requires."""
    tolerance = np.clip(_NODE_NOISE * scale / y, TOLERANCE, _ROUGHEST)
    green = solve(program, 1j * y, values, tolerance)
    share = y * abs(green).reshape(len(y), -1).max(axis=1)
    allowed = TOLERANCE * share[y <= max(scale, y[0])].max()
    if (again := (tolerance > TOLERANCE) & (share * tolerance > allowed)).any():
        green[again] = solve(program, 1j * y[again], values)
    return green
