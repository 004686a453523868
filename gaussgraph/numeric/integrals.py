"""Integrals over real energies of a function of the model, times Fermi functions of the leads.

The axis is cut into panels on which the Fermi functions are polynomials to rounding. The model's
function is integrated against those polynomials once, adaptively, and then serves every bias.

A resonance of the width Γ leaves the tail Γ²/E² in a probability, which a grid can miss, but Γ/E in
an amplitude, which is as large as its share of the integral. So amplitudes decide where to refine.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse
import scipy.special
from numpy.polynomial import legendre

from ..aliases import Reals, Values
from ..console import progress
from ..errors import ParameterError
from ..model.parameters import common_shape
from .broadcasting import at_points

#: Takes energies and values, and gives a row of quantities and a row of amplitudes for each.
Integrand: TypeAlias = Callable[[np.ndarray, Values], tuple[np.ndarray, np.ndarray]]
#: Takes E − μ and T, by setting, reservoir and node; gives weights by setting, quantity and node.
Weights: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: Lobatto's nodes include the ends, where a step could hide. They keep off them by a hair.
_ORDER, _INSIDE = 12, 1 - 1e-11
_LAST = np.eye(_ORDER)[-1]
_ROOTS = np.concatenate([[-1], legendre.legroots(legendre.legder(_LAST)), [1]])
_NODES, _WEIGHTS = (
    _INSIDE * _ROOTS,
    2 / (_ORDER * (_ORDER - 1) * legendre.legval(_ROOTS, _LAST) ** 2),
)
#: Where the Fermi functions are read in a panel, and from there to their Legendre coefficients.
_SAMPLES = legendre.leggauss(22)[0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_SAMPLES, len(_SAMPLES) - 1))
#: In units of T: panels of 1, 2 and 4 times the first width reach this far from each μ.
_PANEL, _REACHES = 3, (8, 20, 37)
#: Keeps the panels' ends off round numbers, where poles and edges lie.
_OFF_CENTRE = 0.3719
#: A temperature below this fraction of its μ is lost in rounding, and counts as zero.
COLDEST = 1e-13
#: An interval is done when halving it changes the integral by less than this share of its panel's.
#: What is smaller than the largest of its row by the second factor is rounding noise.
_RELATIVE, _NOISE = 1e-10, 1e-5
#: Halving ends at this fraction of the energy, or of the panel near zero. What then still changes
#: must be less than the third share of the panel's integral.
_FINEST, _FINEST_AT_ZERO, _UNRESOLVED = 3e-14, 1e-30, 1e-4
#: In an interval narrower than this fraction of its energy, the rounding of the nodes matters.
_NARROW = 1e-4
_NUMBERS_AT_ONCE, _PANELS_AT_ONCE, _MOST_INTERVALS = 2_000_000, 1000, 2_000_000


def _panels(mu: np.ndarray, temperature: np.ndarray, between: bool) -> np.ndarray:
    """Their two ends. Without `between`, only those within reach of a μ."""
    mu, temperature = np.unique(np.stack([mu.ravel(), temperature.ravel()]), axis=1)
    marks, warm = [mu[temperature == 0]], temperature > 0
    if warm.any():
        unit, start = _PANEL * temperature[warm].min(), _OFF_CENTRE * temperature[warm].min()
        width = unit * 2 ** np.floor(np.log2(temperature[warm] / temperature[warm].min()))
        for factor, reach in zip((1, 2, 4), _REACHES):
            ends = (mu[warm] - start + np.outer([-reach, reach], temperature[warm])) / (
                factor * width
            )
            steps = np.floor(ends[0])[:, None] + np.arange(int(2 * reach * 2 / _PANEL / factor) + 3)
            cells = (
                np.minimum(steps, np.ceil(ends[1])[:, None])
                * np.round(factor * width / unit)[:, None]
            )
            marks.append(start + unit * cells.ravel())
    points = np.unique(np.concatenate(marks))
    found = np.stack([points[:-1], points[1:]])
    if between:
        return found
    reach = _REACHES[-1] * temperature
    begun, over = (
        np.searchsorted(np.sort(x), end)
        for x, end in ((mu - reach, found[1]), (mu + reach, found[0]))
    )
    return found[:, begun > over]


def _rule(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, a row for each interval."""
    half = (high - low)[:, None] / 2
    nodes, weights = low[:, None] + half * (1 + _NODES), half * _WEIGHTS
    if (narrow := (half[:, 0] < _NARROW * abs(low)) & (np.diff(nodes) > 0).all(axis=1)).any():
        rounded = (nodes[narrow] - low[narrow, None]) / half[narrow] - 1
        weights[narrow] = (
            2 * half[narrow] * np.linalg.inv(legendre.legvander(rounded, _ORDER - 1))[:, 0]
        )
    return nodes, weights


def _moments(integrand: Integrand, values: Values, panels: np.ndarray) -> np.ndarray:
    """∫ quantity × P_k over each panel, with the values at that panel's place in `values`."""
    count, length = panels.shape[1], panels[1] - panels[0]

    def sampled(panel: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """The nodes, the weighted quantities there, and the integrals of all and of their sizes."""
        nodes, weights = _rule(low, high)
        found = integrand(nodes.ravel() + 0j, at_points(values, np.repeat(panel, _ORDER)))
        rows = [x.reshape(*nodes.shape, -1) for x in found]
        sums, sizes = (
            np.hstack([(weights[:, None] @ f(x))[:, 0] for x in rows]) for f in (np.asarray, abs)
        )
        return nodes, weights[..., None] * rows[0], sums, sizes

    def by_panel(panel: np.ndarray, rows: np.ndarray) -> np.ndarray:
        gather = scipy.sparse.csr_array(
            (np.ones(len(panel)), (panel, np.arange(len(panel)))), (count, len(panel))
        )
        return np.asarray(gather @ rows.reshape(len(panel), -1)).reshape(count, *rows.shape[1:])

    panel, (low, high) = np.arange(count), panels
    _, weighted, whole, _ = sampled(panel, low, high)
    moments, settled = np.zeros((count, len(_SAMPLES), weighted.shape[-1])), np.zeros(whole.shape)
    while len(panel):
        middle = (low + high) / 2
        panel, low, high = np.tile(panel, 2), np.append(low, middle), np.append(middle, high)
        nodes, weighted, parts, sizes = sampled(panel, low, high)
        change = np.tile(abs(np.add(*np.split(parts, 2)) - whole), (2, 1))
        size = settled + by_panel(panel, sizes)
        size = np.maximum(size, _NOISE * size.max(axis=1, keepdims=True))[panel]
        finest = high - low < np.maximum(_FINEST * abs(low), _FINEST_AT_ZERO * length[panel])
        finest = np.tile(np.logical_or(*np.split(finest, 2)), 2)
        rough = (change > _RELATIVE * size).any(axis=1)
        unresolved = (change > _UNRESOLVED * size)[:, : moments.shape[-1]].any(axis=1)
        # Two biases that differ by rounding leave a panel with nothing to halve.
        _require_resolved(low, finest & unresolved & (length[panel] > _FINEST * abs(low)))
        done = finest | ~rough
        x = 2 * (nodes[done] - panels[0, panel[done], None]) / length[panel[done], None] - 1
        moments += (
            by_panel(panel[done], legendre.legvander(x, len(_SAMPLES) - 1).mT @ weighted[done])
            if done.any()
            else 0
        )
        settled += by_panel(panel[done], sizes[done]) if done.any() else 0
        panel, low, high, whole = (y[~done] for y in (panel, low, high, parts))
    return moments


def _require_resolved(energies: np.ndarray, failed: np.ndarray) -> None:
    if failed.any() or len(failed) > _MOST_INTERVALS:
        raise ParameterError(
            f"Near the energy {energies[failed.argmax()]:.6g} the integrand has structure "
            "too narrow for double precision. Give that state a larger width, or decouple it."
        )


def _weighted(
    moments: np.ndarray,
    weights: Weights,
    panels: np.ndarray,
    mu: np.ndarray,
    temperature: np.ndarray,
) -> np.ndarray:
    """By set of values and by setting. E − μ is exact where it is small."""
    at_nodes = np.einsum("gpkq,kn->gqpn", moments, _TO_LEGENDRE, optimize=True)
    inside = (panels[1] - panels[0])[:, None] * (1 + _SAMPLES) / 2
    step, found = max(1, _NUMBERS_AT_ONCE // max(at_nodes[0].size, inside.size * mu.shape[1])), []
    for part in (slice(k, k + step) for k in range(0, len(mu), step)):
        x = (panels[0] - mu[part, :, None])[..., None] + inside
        table = weights(x.reshape(*x.shape[:2], -1), temperature[part, :, None])
        found.append(at_nodes.reshape(len(at_nodes), -1) @ table.reshape(len(table), -1).T)
    return np.hstack(found)


def integrals(
    integrand: Integrand,
    weights: Weights,
    values: Values,
    reservoirs: Sequence[tuple[np.ndarray, np.ndarray]],
    between: bool = True,
    slow: bool = False,
) -> Reals:
    """∫ dE Σ weights × quantities at all broadcast points, for `reservoirs` of (μ, T).

    The weights must vanish beyond the outermost, and without `between` far from all. A `slow`
    integrand is given little at a time.
    """
    shapes = common_shape(values.values()), common_shape(x for pair in reservoirs for x in pair)
    shape = common_shape([np.broadcast_to(0, x) for x in shapes])
    if not math.prod(shape):
        return np.empty(shape)
    mu, temperature = (
        np.stack([np.broadcast_to(x, shapes[1]).ravel() for x in side], 1)
        for side in zip(*reservoirs)
    )
    temperature = np.where(temperature > COLDEST * abs(mu), temperature, 0)
    flat = {
        s: np.broadcast_to(x, shapes[0]).ravel() if np.ndim(x) else x for s, x in values.items()
    }
    group, setting = (
        np.broadcast_to(np.arange(math.prod(x)).reshape(x), shape).ravel() for x in shapes
    )
    points = np.argsort(group, kind="stable").reshape(math.prod(shapes[0]), -1)
    sets, which = np.unique(setting[points], axis=0, return_inverse=True)
    out, most = np.zeros(len(group)), 4 if slow else _PANELS_AT_ONCE
    with progress(len(points)) as count:
        for k, own in enumerate(sets):
            groups, panels = np.flatnonzero(which == k), _panels(mu[own], temperature[own], between)
            at_once = max(1, most // max(1, panels.shape[1]))
            for first, start in itertools.product(
                range(0, len(groups), at_once), range(0, panels.shape[1], most)
            ):
                some, part = groups[first : first + at_once], panels[:, start : start + most]
                here = at_points(flat, np.repeat(some, part.shape[1]))
                moments = _moments(integrand, here, np.tile(part, len(some)))
                moments = moments.reshape(len(some), -1, *moments.shape[1:])
                out[points[some]] += _weighted(moments, weights, part, mu[own], temperature[own])
                count(len(some) * part.shape[1] / panels.shape[1])
    return out.reshape(shape)[()]


def fermi(x: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """Of x = E − μ."""
    with np.errstate(all="ignore"):
        return np.asarray(scipy.special.expit(-x / temperature))


def fermi_difference(x: np.ndarray, temperature: np.ndarray, k: int) -> np.ndarray:
    """f_k − f of each reservoir, in a form that keeps its digits where both are nearly 1."""
    full, empty = fermi(x, temperature), fermi(-x, temperature)
    return np.asarray(full[:, k, None] * empty - empty[:, k, None] * full)
