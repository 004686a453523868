"""The discretisation error of a curve against T, measured on a model whose exact curve is known.

A level at zero energy is put on each chain, as strongly coupled as the impurity. Its phase shift of
π/2 makes it the most sensitive to the mesh. All its curves are Matsubara sums over ln G(iy), so
their errors follow from the difference between G on the chain and G on the continuous band.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from ...problem.chain import WilsonChain, fine_bath
from ...problem.channels import Channel
from ...problem.discretisation import Discretisation
from ...problem.problem import Problem

#: The step in ln y.
_STEP = 0.05
#: The number of terms in a Matsubara sum.
_TERMS = 160
#: A smooth window ends the sum around this multiple of T.
_CENTRE = 80 * np.pi
#: The width of that window in ln y.
_WIDTH = 0.25


class DiscretisationErrors(NamedTuple):
    """The errors, with one row for each chain and one column for each temperature."""

    entropy: np.ndarray
    #: Of T ∂n/∂μ, which times S_z² is a share of Tχ.
    variance: np.ndarray
    transmission: np.ndarray


def _strength(problem: Problem, channel: Channel) -> float:
    """V² in the coupling V f₀†d + h.c., and its like for an exchange."""
    f, h = problem.first.operators[channel.mode], problem.hamiltonian
    return float(2 * (abs((f @ h - h @ f).data) ** 2).sum() / problem.first.size)


def _on_the_chain(chain: WilsonChain, z: np.ndarray) -> np.ndarray:
    g = np.zeros(len(z), complex)
    for onsite, hopping in zip(chain.onsite[::-1], chain.hopping[::-1]):
        g = 1 / (z - onsite - hopping**2 * g)
    return g


def _on_the_band(channel: Channel, z: np.ndarray) -> np.ndarray:
    levels, weights = fine_bath(channel.band, z.imag.min())
    return np.array([weights @ (1 / (x - levels)) for x in z]) / weights.sum()


def _errors(y: np.ndarray, discrete: np.ndarray, true: np.ndarray, T: np.ndarray) -> np.ndarray:
    """The errors of S, T ∂n/∂μ and the transmission, from the level's `discrete` and `true`
    self-energies on the logarithmic mesh iy.

    Each is a Matsubara sum over a derivative, and differs from the integral only through its lowest
    terms. So a smooth window ends the sum, and an integral by parts stands for the rest.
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


def discretisation_errors(
    problem: Problem, discretisation: Discretisation, T: np.ndarray
) -> DiscretisationErrors:
    top = 2 * np.pi * (_TERMS + 1) * T.max()
    y = np.exp(np.arange(np.log(T.min()), np.log(top), _STEP))
    known: dict[tuple[int, float], np.ndarray] = {}
    errors = np.zeros((3, len(discretisation.chains), len(T)))
    for k, (channel, chain) in enumerate(zip(problem.channels, discretisation.chains)):
        V2 = _strength(problem, channel)
        if (id(chain), V2) not in known:
            pair = V2 * _on_the_chain(chain, 1j * y), V2 * _on_the_band(channel, 1j * y)
            known[id(chain), V2] = _errors(y, *pair, T)
        errors[:, k] = known[id(chain), V2]
    return DiscretisationErrors(*errors)
