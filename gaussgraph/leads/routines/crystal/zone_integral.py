"""Averages over one momentum, ∫ dk/2π f(k), of many functions at once.

The Green's function of a wire diverges as 1/√(k − a − ib) where one of its channels opens. The
integral is taken on panels by Gauss's rule. A panel that is not smooth is cut at such a branch
point, if it holds one, and else in two. Beside a branch point the variable is u, with::

    k = a ± b (cosh u − 1)

in which the integrand is smooth however small b is. For b = 0 the same map with b = 1 does that.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

#: Takes the number of a function and k, for many points. Gives the values, with one more axis, and
#: a smooth function that vanishes at the branch points, if one is known.
Functions: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray | None]]

_ORDER = 24
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
#: From the values at the nodes to the two last Legendre coefficients, which measure the error.
_TAIL = _ORDER * _WEIGHTS * np.polynomial.legendre.legvander(_NODES, _ORDER - 1).T[-2:]
#: The first panels. Their ends are no points of symmetry.
_FIRST_CUTS = 0.3187 + np.linspace(-np.pi, np.pi, 4)
#: On the real axis, a function that needs narrower panels has a pole, or branch points that meet.
_NARROWEST = 1e-6
#: On the real axis, a smaller b is only that of the i0⁺.
_ON_THE_AXIS = 1e-11
#: Rounding leaves the place of a branch point uncertain by this much.
_UNCERTAIN = 2e-14
#: What rounding leaves in the last Legendre coefficients of a well conditioned function.
_ROUNDING = 2e-15
_SECANT_STEPS = 10
#: A branch point matters if b is below this fraction of its panel.
_CLOSE = 0.05
#: At most so many panels are evaluated together, which bounds the memory.
_PANELS_AT_ONCE = 128


class _Panels(NamedTuple):
    """Intervals of k, each of the function `owner`. One with b > 0 lies beside a branch point a."""

    owner: np.ndarray
    low: np.ndarray
    high: np.ndarray
    a: np.ndarray
    b: np.ndarray

    def where(self, chosen: np.ndarray | slice) -> "_Panels":
        return _Panels(*(x[chosen] for x in self))

    def points(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """k at these nodes between −1 and 1, and its derivative."""
        _, low, high, a, b = (x[:, None] for x in self)
        is_mapped, b = b > 0, np.where(b > 0, b, 1)
        first, last = (2 * np.arcsinh(np.sqrt(abs(k - a) / (2 * b))) for k in (low, high))
        u = (first + last + (last - first) * nodes) / 2
        mapped = a + np.sign(low + high - 2 * a) * 2 * b * np.sinh(u / 2) ** 2
        slope = np.where(is_mapped, abs(last - first) * b * np.sinh(u), high - low) / 2
        return np.where(is_mapped, mapped, (low + high + (high - low) * nodes) / 2), slope


def _joined(parts: list[_Panels]) -> _Panels:
    panels = _Panels(*map(np.concatenate, zip(*parts)))
    return panels.where(panels.low < panels.high)


def _halves(panels: _Panels) -> list[_Panels]:
    middle = panels.points(np.zeros(1))[0][:, 0]
    return [panels._replace(high=middle), panels._replace(low=middle)]


def _cut_at(panels: _Panels, a: np.ndarray, b: np.ndarray) -> list[_Panels]:
    """The half towards a branch point that a panel had before keeps its variable."""
    is_mapped = panels.b > 0
    left = np.where(is_mapped & (panels.a < a), (panels.low + a) / 2, panels.low)
    right = np.where(is_mapped & (panels.a > a), (panels.high + a) / 2, panels.high)
    new = [_Panels(panels.owner, left, a, a, b), _Panels(panels.owner, a, right, a, b)]
    return [panels._replace(high=left), *new, panels._replace(low=right)]


def _branch_points(
    functions: Functions, panels: _Panels, k: np.ndarray, marker: np.ndarray
) -> np.ndarray:
    """A zero a + ib of the marker in each panel, by the secant rule on real k. NaN for none."""
    rows, best = np.arange(len(k)), abs(marker).argmin(axis=1)
    beside = np.where(best > 0, best - 1, 1)
    k0, k1, m0, m1 = (x[rows, at] for x in (k, marker) for at in (beside, best))
    known = (panels.b > 0) & (best == abs(k - panels.a[:, None]).argmin(axis=1))
    zeros, previous = np.full((2, len(k)), np.nan, complex)
    active = ~known
    for _ in range(_SECANT_STEPS):
        zero = k1 - m1 * (k1 - k0) / (m1 - m0)
        active &= (panels.low < zero.real) & (zero.real < panels.high)
        settled = active & (abs(zero - previous) <= _CLOSE * abs(zero.imag) + _UNCERTAIN)
        settled |= active & (zero.real == k1)
        zeros[settled], active = zero[settled], active & ~settled
        if not active.any():
            break
        k0, m0, k1, m1, previous = k1, m1, zero.real, m1.copy(), zero
        m1[active] = functions(panels.owner[active], k1[active])[1]
    return np.where(abs(zeros.imag) < _CLOSE * (panels.high - panels.low), zeros, np.nan)


def zone_averages(
    functions: Functions, heights: np.ndarray, sizes: np.ndarray, tolerance: float
) -> np.ndarray:
    """The average of each function, or NaN if one on the real axis is too singular.

    `heights` has each one's Im ω in units of the hopping, and `sizes` its order of magnitude. The
    `tolerance` bounds the last Legendre coefficients, and the error is about their square.
    """
    count, cuts = len(heights), len(_FIRST_CUTS) - 1
    ends = (np.tile(x, count) for x in (_FIRST_CUTS[:-1], _FIRST_CUTS[1:]))
    waiting = _Panels(np.arange(count).repeat(cuts), *ends, *np.zeros((2, count * cuts)))
    totals, failed = None, np.zeros(count, bool)
    while len(waiting.owner):
        panels = waiting.where(slice(_PANELS_AT_ONCE))
        (k, slope), owner = panels.points(_NODES), panels.owner
        values, marker = functions(owner.repeat(_ORDER), k.ravel())
        values = values.reshape(*k.shape, -1)
        width, height = panels.high - panels.low, heights[owner]
        # Rounding shifts the energy, which changes f by up to f³ or f/height times that.
        steepness = np.minimum(abs(values).max(axis=(1, 2)) ** 2, np.where(height, 1 / height, 0))
        values = values * slope[..., None] / (2 * np.pi)
        error = abs(_TAIL @ values).sum(axis=1).max(axis=1)
        relative = tolerance + _ROUNDING * steepness
        allowed = tolerance * sizes[owner] + relative * (_WEIGHTS @ abs(values)).max(axis=1)
        # No structure is narrower than the height, so there the rest is rounding.
        done = (error <= allowed) | (width < height / 4)
        failed[owner[~np.isfinite(error) | ~done & (height == 0) & (width < _NARROWEST)]] = True
        totals = np.zeros((count, values.shape[-1]), complex) if totals is None else totals
        np.add.at(totals, owner[done], _WEIGHTS @ values[done])
        rough = ~done & ~failed[owner]
        panels, zeros = panels.where(rough), np.full(rough.sum(), np.nan, complex)
        if marker is not None and rough.any():
            zeros = _branch_points(functions, panels, k[rough], marker.reshape(k.shape)[rough])
        cut, b = ~np.isnan(zeros), np.maximum(abs(zeros.imag), _UNCERTAIN)
        b[(height[rough] == 0) & (b < _ON_THE_AXIS)] = 1
        parts = _halves(panels.where(~cut)) + _cut_at(panels.where(cut), zeros.real[cut], b[cut])
        waiting = _joined([waiting.where(slice(_PANELS_AT_ONCE, None)), *parts])
        waiting = waiting.where(~failed[waiting.owner])
    return np.where(failed[:, None], np.nan, np.asarray(totals))
