"""The inverse Green's function of the first cell of a semi-infinite periodic wire, in doubles.

The wire is Σ_j c_j† h c_j + (c_j† V c_{j+1} + h.c.), and g⁻¹ = z − h − V g V†. If V is a number,
each eigenvector of h is a chain of its own. Any other wire needs its Bloch modes: from the standard
eigenproblem of `schur_modes`, or from the QZ algorithm of `pencil` where that is not accurate.
"""

from functools import cached_property

import numpy as np

from ....algebra.evaluation.cores import on_all_cores
from ..precise_surface import energy_unit
from .pencil import LARGEST_ERROR, ROUNDING, by_the_pencil, is_on_the_axis
from .schur_modes import by_schur_vectors, factorised

#: A width below so many errors is that of a closed channel.
_CLOSED = 16
#: The points that are solved together hold about this many numbers, to stay in the cache.
_ENTRIES_AT_ONCE = 20_000


class Bulk:
    """The infinite wire with the cell h and the hopping V, of which a lead is one half."""

    def __init__(self, h: np.ndarray, v: np.ndarray) -> None:
        self.is_finite = bool(np.isfinite([h, v]).all())
        self.unit = energy_unit(h, v) if self.is_finite else 1.0
        self.h, self.v = ((x if x.imag.any() else x.real) / self.unit for x in (h, v))
        self.is_separable = np.array_equal(v, v[0, 0] * np.eye(len(v)))
        #: Then one half is the transpose of the other, as for a strip in the Landau gauge.
        self.is_symmetric = np.array_equal(h, h.T) and np.array_equal(v, v.T)

    def surface_inverse(self, z: np.ndarray, both_ways: bool) -> tuple[np.ndarray, np.ndarray]:
        """g⁻¹ and the error of an entry; NaN where doubles are not enough, as on an edge or a pole.

        The first axis has the half that runs forward, and with `both_ways` that with V† for V. The
        second has the points z.
        """
        errors = np.full((1 + both_ways, len(z)), np.nan)
        inverse_g = np.full((*errors.shape, *self.h.shape), np.nan, complex)
        z, step = z / self.unit, max(1, _ENTRIES_AT_ONCE // self.h.size)
        finite = np.flatnonzero(np.isfinite(z) & self.is_finite)

        def solve(at: np.ndarray) -> None:
            with np.errstate(all="ignore"):
                inverse_g[:, at], errors[:, at] = self._solved(z[at], both_ways)

        on_all_cores(solve, [finite[k : k + step] for k in range(0, len(finite), step)])
        inverse_g *= self.unit
        return inverse_g, self.unit * errors

    def _solved(self, z: np.ndarray, both_ways: bool) -> tuple[np.ndarray, np.ndarray]:
        if self.is_separable:
            return self._by_chains(z)
        if both_ways and self.is_symmetric:
            (inverse_g,), errors = self._solved(z, both_ways=False)
            return np.array([inverse_g, inverse_g.mT]), errors
        inverse_g, errors = by_schur_vectors(z, self.h, self.v, *self._factors, both_ways)
        size = np.maximum(abs(inverse_g).max(axis=(2, 3)), 1)
        for backward, k in np.argwhere(~(errors <= LARGEST_ERROR * size)):
            hopping = self.v.conj().T if backward else self.v
            inverse_g[backward, k], errors[backward, k] = by_the_pencil(z[k], self.h, hopping)
        if (real := (z.imag == 0) & np.isfinite(errors)).any():
            inverse_g[real] = _with_closed_channels(inverse_g[real], errors[real])
        return inverse_g, errors

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        return factorised(self.v)

    @cached_property
    def _transverse_modes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.h)

    def _by_chains(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each transverse mode has the g⁻¹ = [x + √(x − 2t) √(x + 2t)]/2 of a chain, x = z − ε."""
        (levels, modes), t = self._transverse_modes, abs(self.v[0, 0])
        x = z[:, None] - levels + 0j
        root = np.sqrt(x - 2 * t) * np.sqrt(x + 2 * t)
        chains = (x + root) / 2
        level, width = (modes * f[:, None] @ modes.conj().T for f in (chains.real, chains.imag))
        inverse_g = (level + level.conj().mT) / 2 + 1j * width
        # Rounding shifts each ε, and the slope of g⁻¹ is g⁻¹/root.
        shift = ROUNDING * np.maximum(abs(z), max(abs(levels).max(), t))
        errors = shift * (1 + abs(chains / root) @ abs(modes.T) ** 2).max(axis=1)
        is_accurate = errors <= LARGEST_ERROR * abs(inverse_g).max(axis=(1, 2))
        failed = ~np.where(is_on_the_axis(z), is_accurate, np.isfinite(errors))
        inverse_g[failed] = errors[failed] = np.nan
        return inverse_g, errors


def _with_closed_channels(inverse_g: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Amplitudes go as the root of a width, and would magnify one that is only rounding."""
    widths, vectors = np.linalg.eigh((inverse_g - inverse_g.conj().mT) / 2j)
    widths[widths < _CLOSED * errors[:, None]] = 0
    level = (inverse_g + inverse_g.conj().mT) / 2
    return np.asarray(level + 1j * vectors * widths[:, None] @ vectors.conj().mT)
