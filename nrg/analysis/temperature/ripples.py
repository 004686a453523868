"""The error that a twist's mesh leaves in a curve against T, measured where the truth is known.

A level at zero energy is put on each chain, as strongly coupled as the impurity. Its phase shift of
π/2 makes it the most sensitive to the mesh. All its curves are Matsubara sums over ln G(iy), so
their errors follow from G on the chain less G on the band itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from ...problem.chain import Chain, fine_star
from ...problem.channels import Channel
from ...problem.problem import Problem
from ...problem.twist import Twist

#: The step in ln y.
_STEP = 0.05
#: The terms of a sum, and the centre and logarithmic width of the window, in units of T.
_TERMS, _CENTRE, _WIDTH = 160, 80 * np.pi, 0.25


class Ripples(NamedTuple):
    """The errors, with one row for each chain and one column for each temperature."""

    entropy: np.ndarray
    #: Of T ∂n/∂μ, which times S_z² is a share of Tχ.
    variance: np.ndarray
    transmission: np.ndarray


def _strength(problem: Problem, channel: Channel) -> float:
    """V² in the coupling V f₀†d + h.c., and its like for an exchange."""
    f, h = problem.first.operators[channel.mode], problem.hamiltonian
    return float(2 * (abs((f @ h - h @ f).data) ** 2).sum() / problem.first.size)


def _on_the_chain(chain: Chain, z: np.ndarray) -> np.ndarray:
    g = np.zeros(len(z), complex)
    for onsite, hopping in zip(chain.onsite[::-1], chain.hopping[::-1]):
        g = 1 / (z - onsite - hopping**2 * g)
    return g


def _on_the_band(channel: Channel, z: np.ndarray) -> np.ndarray:
    levels, weights = fine_star(channel.band, z.imag.min())
    return np.array([weights @ (1 / (x - levels)) for x in z]) / weights.sum()


def _errors(y: np.ndarray, discrete: np.ndarray, true: np.ndarray, T: np.ndarray) -> np.ndarray:
    """From the level's two self-energies on the logarithmic mesh iy.

    Each is a sum over a derivative, which only the lowest terms keep from being its integral. So
    a smooth window ends it, and an integral by parts stands for the rest.
    """
    from scipy.interpolate import CubicSpline

    f = CubicSpline(np.log(y), np.log(abs((1j * y - discrete) / (1j * y - true))))
    g = CubicSpline(np.log(y), (1 / (1j * y - discrete) - 1 / (1j * y - true)).imag)
    n = (2 * np.arange(_TERMS) + 1) * np.pi
    u, cut = np.log(np.outer(T, n)), np.log(n / _CENTRE) / _WIDTH
    # The window and its slope, which is summed in place of being integrated.
    window, slope = erfc(cut) / 2, -np.exp(-(cut**2)) / (np.sqrt(np.pi) * _WIDTH)
    entropy = 2 * (window * (f(u) + f(u, 1)) + slope * f(u))
    variance = -2 * (window * (f(u, 2) - f(u, 1)) + slope * f(u, 1)) / n**2
    spectrum = 2 * np.pi * (window * g(u, 1) + slope * g(u)) / n
    width = np.interp(np.pi * T, y, -true.imag)
    return np.array([entropy.sum(axis=1), variance.sum(axis=1), width * spectrum.sum(axis=1)])


def ripples(problem: Problem, twist: Twist, T: np.ndarray) -> Ripples:
    top = 2 * np.pi * (_TERMS + 1) * T.max()
    y = np.exp(np.arange(np.log(T.min()), np.log(top), _STEP))
    known: dict[tuple[int, float], np.ndarray] = {}
    found = np.zeros((3, len(twist.chains), len(T)))
    for k, (channel, chain) in enumerate(zip(problem.channels, twist.chains)):
        V2 = _strength(problem, channel)
        if (id(chain), V2) not in known:
            pair = V2 * _on_the_chain(chain, 1j * y), V2 * _on_the_band(channel, 1j * y)
            known[id(chain), V2] = _errors(y, *pair, T)
        found[:, k] = known[id(chain), V2]
    return Ripples(*found)
