"""From raw poles to a smooth spectrum and its Green's function.

The kernel is a Gaussian of width b in u = asinh(b·ω/ω₀). That is a log-Gaussian for |ω| ≫ ω₀ and
a plain Gaussian of width ω₀ below. It is symmetric and normalised, so it keeps both the total
weight and a flat spectrum as they are.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.ndimage import convolve1d

from gaussgraph import ParameterError
from gaussgraph.companion import hilbert

from ..engine.spectra.binning import Poles
from ..problem.settings import Settings

#: The least width in ln ω that a user may ask for.
_NARROWEST = 0.01
#: The largest.
_WIDEST = 5
#: Up to this width, a spectrum can be extrapolated to zero width.
_SMALL = 0.6
_STEPS_PER_WIDTH = 16
_REACH = 5 * _STEPS_PER_WIDTH


class Smooth:
    """A broadened matrix spectrum, linear between the points of `mesh`."""

    def __init__(self, poles: Poles, width: float, floor: float) -> None:
        unit, step = floor / width, width / _STEPS_PER_WIDTH
        place = np.arcsinh(poles.energies / unit) / step
        half = int(abs(place).max(initial=0)) + 2 * _REACH
        self.mesh = unit * np.sinh(step * np.arange(-half, half + 1))
        cell = np.gradient(self.mesh)

        node = np.floor(place).astype(int) + half
        beyond = (poles.energies - self.mesh[node]) / (self.mesh[node + 1] - self.mesh[node])
        columns = np.tile(np.arange(len(node)), 2)
        sharing = scipy.sparse.csr_array(
            (np.concatenate([1 - beyond, beyond]), (np.concatenate([node, node + 1]), columns)),
            shape=(len(self.mesh), len(node)),
        )
        weights = sharing @ poles.weights.reshape(len(node), -1)

        bell = np.exp(-((np.arange(-_REACH, _REACH + 1) / _STEPS_PER_WIDTH) ** 2))
        factor = 1 / np.sqrt(cell * bell.sum())
        for _ in range(40):  # Sinkhorn's iteration for the symmetric normalisation.
            factor = np.sqrt(factor / convolve1d(factor * cell, bell, mode="constant"))
        spread = convolve1d(factor[:, None] * weights, bell, axis=0, mode="constant")
        self.density = (factor[:, None] * spread).reshape(len(self.mesh), *poles.weights.shape[1:])

    def green(self, z: np.ndarray) -> np.ndarray:
        return hilbert(z, self.mesh, self.density)


def raw_green(poles: Poles, z: np.ndarray) -> np.ndarray:
    """Σ_p w_p/(z − E_p), without broadening."""
    out = np.empty((len(z), *poles.weights.shape[1:]), complex)
    step = max(1, 2_000_000 // max(len(poles.energies), 1))
    for k in range(0, len(z), step):
        out[k : k + step] = np.tensordot(
            1 / (z[k : k + step, None] - poles.energies), poles.weights, 1
        )
    return out


def smooth_share(z: np.ndarray, floor: float) -> np.ndarray:
    """1 on the real axis, falling to 0 where Im z alone hides the discreteness of the poles."""
    height = np.minimum(z.imag / np.maximum(abs(z.real) / 2, floor), 1)
    return np.asarray(1 - height**2 * (3 - 2 * height))


def kernel_width(given: float | None, settings: Settings) -> float:
    """The width in ln ω. By default, about the least that hides the discreteness of the mesh."""
    if given is None:
        return float(np.log(settings.Lambda) * max(1.2 / len(settings.z), 0.15) ** 0.75 * 0.8)
    if not _NARROWEST <= given <= _WIDEST:
        raise ParameterError(
            f"broadening is a width in ln ω between {_NARROWEST} and {_WIDEST}, not {given!r}."
        )
    return given


def can_be_narrowed(settings: Settings) -> bool:
    """Whether the default width is small, and a narrower one still gives a smooth spectrum."""
    return len(settings.z) >= 4 and kernel_width(None, settings) <= _SMALL


def unbroadened(function: Callable[[float], np.ndarray], width: float) -> np.ndarray:
    """`function(width)`, extrapolated linearly in width² to zero. The factor exp(−width²) keeps an
    ω² law from overshooting."""
    narrow = function(width / np.sqrt(2))
    return np.asarray(narrow + np.exp(-(width**2)) * (narrow - function(width)))
