"""Integrals over real energies of a function of the model, times Fermi functions of the leads.

The axis is cut into panels on which the Fermi functions are polynomials to rounding. The model's
function is integrated against those polynomials once, adaptively, and then serves every bias.

A resonance of the width Γ leaves the tail Γ²/E² in a probability, which a grid can miss, but Γ/E in
an amplitude, which is as large as its share of the integral. So amplitudes decide where to refine.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
import scipy.special
from numpy.polynomial import legendre

from ..aliases import Reals, Values
from ..console import progress
from ..errors import ParameterError, warn
from ..model.parameters import common_shape
from .broadcasting import at_points


class Integrand(NamedTuple):
    """`function` takes energies and values, and gives rows of quantities and of amplitudes.

    A `slow` one is given few energies at a time. `bounded` quantities are at most of order 1.
    `error` is the relative error of its values, if that is more than rounding.
    """

    function: Callable[[np.ndarray, Values], tuple[np.ndarray, np.ndarray]]
    slow: bool
    bounded: bool
    error: float = 0


#: Takes E − μ and T, by setting, reservoir and node; gives weights by setting, quantity and node.
Weights: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: The number of Lobatto's nodes in an interval. They include its ends, where a step could hide.
_ORDER = 12
_LAST = np.eye(_ORDER)[-1]
_ROOTS = np.concatenate([[-1], legendre.legroots(legendre.legder(_LAST)).real, [1]])
#: They keep off the ends by a hair.
_NODES = (1 - 1e-11) * _ROOTS
_WEIGHTS = 2 / (_ORDER * (_ORDER - 1) * legendre.legval(_ROOTS, _LAST) ** 2)
#: Where the Fermi functions are read in a panel, and from there to their Legendre coefficients.
_SAMPLES = legendre.leggauss(22)[0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_SAMPLES, len(_SAMPLES) - 1))
#: In units of T: the width of the narrowest panels.
_PANEL = 3
#: In units of T: panels of 1, 2 and 4 times that width reach this far from each μ.
_REACHES = (8, 20, 37)
#: Keeps the panels' ends off round numbers, where poles and edges lie.
_OFF_CENTRE = 0.3719
#: A temperature below this fraction of its μ is lost in rounding, and counts as zero.
COLDEST = 1e-13
#: An interval is done when halving it changes the integral by less than this share of its panel's.
_RELATIVE = 1e-10
#: What is smaller than the largest of its row by this factor may be rounding noise.
_NOISE = 1e-5
#: Such a small amplitude still counts if it turns back at most this often within two intervals.
#: Noise turns at most of their nodes, and the tail of a resonance twice.
_FEW_TURNS = 5
#: Halving ends at this fraction of the energy.
_FINEST = 3e-14
#: Near zero energy it ends at this fraction of the panel.
_FINEST_AT_ZERO = 1e-30
#: What then still changes must be less than this share of the integral.
_UNRESOLVED = 1e-4
#: In an interval narrower than this fraction of its energy, the rounding of the nodes matters.
_NARROW = 1e-4
_NUMBERS_AT_ONCE = 2_000_000
_PANELS_AT_ONCE = 1000
_SLOW_PANELS_AT_ONCE = 4
_MOST_INTERVALS = 2_000_000


def _panels(mu: np.ndarray, temperature: np.ndarray, between: bool) -> np.ndarray:
    """The lower and upper ends of the panels on which all the Fermi functions are polynomials.

    Without `between`, only those within a few dozen T of a μ are kept.
    """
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
    panels = np.stack([points[:-1], points[1:]])
    if between:
        return panels
    reach = _REACHES[-1] * temperature
    begun, over = (
        np.searchsorted(np.sort(x), end)
        for x, end in ((mu - reach, panels[1]), (mu + reach, panels[0]))
    )
    return panels[:, begun > over]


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


class _Samples(NamedTuple):
    """Some intervals, with a row for each. `sums` and `sizes` are the integrals of the quantities
    and amplitudes, and of their moduli."""

    nodes: np.ndarray
    weights: np.ndarray
    quantities: np.ndarray
    amplitudes: np.ndarray
    sums: np.ndarray
    sizes: np.ndarray


def _sampled(
    integrand: Integrand, values: Values, panel: np.ndarray, low: np.ndarray, high: np.ndarray
) -> _Samples:
    nodes, weights = _rule(low, high)
    both = integrand.function(nodes.ravel() + 0j, at_points(values, np.repeat(panel, _ORDER)))
    quantities, amplitudes = rows = [x.reshape(*nodes.shape, -1) for x in both]
    sums, sizes = (
        np.hstack([(weights[:, None] @ f(x))[:, 0] for x in rows]) for f in (np.asarray, abs)
    )
    return _Samples(nodes, weights, quantities, amplitudes, sums, sizes)


def _both_halves(x: np.ndarray) -> np.ndarray:
    """The lower halves of all intervals stand before the upper ones. Each gets the pair's sum."""
    total = np.add(*np.split(x, 2))
    return np.concatenate([total, total])


def _shows_a_resonance(samples: _Samples, change: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Whether one of the `suspect` columns, which may be noise, has a pole in each interval.

    The quantities count too, since the tail of an amplitude cancels if its pole is in the middle.
    """
    interval, column = np.nonzero(suspect & (change > _UNRESOLVED * _both_halves(samples.sizes)))
    columns = np.concatenate([samples.quantities, samples.amplitudes], axis=-1)
    steps = np.diff(columns[interval, :, column])
    turns = np.full(suspect.shape, _ORDER)
    turns[interval, column] = ((steps[:, 1:] * steps[:, :-1].conj()).real <= 0).sum(axis=1)
    return np.asarray((_both_halves(turns) <= _FEW_TURNS).any(axis=1))


def _moments(
    integrand: Integrand, values: Values, panels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """∫ quantity × P_k over each panel, with the values at that panel's place in `values`.

    The second array is the same for what resonances that doubles cannot resolve might add.
    """
    count, length = panels.shape[1], panels[1] - panels[0]
    tolerance = max(_RELATIVE, integrand.error)

    def by_panel(panel: np.ndarray, rows: np.ndarray) -> np.ndarray:
        gather = scipy.sparse.csr_array(
            (np.ones(len(panel)), (panel, np.arange(len(panel)))), (count, len(panel))
        )
        return np.asarray(gather @ rows.reshape(len(panel), -1)).reshape(count, *rows.shape[1:])

    def projected(panel: np.ndarray, nodes: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        x = 2 * (nodes - panels[0, panel, None]) / length[panel, None] - 1
        return by_panel(panel, legendre.legvander(x, len(_SAMPLES) - 1).mT @ weighted)

    panel, (low, high) = np.arange(count), panels
    first = _sampled(integrand, values, panel, low, high)
    whole, settled, quantities = first.sums, np.zeros(first.sums.shape), first.quantities.shape[-1]
    moments, doubts = np.zeros((2, count, len(_SAMPLES), quantities))
    while len(panel):
        middle = (low + high) / 2
        panel, low, high = np.tile(panel, 2), np.append(low, middle), np.append(middle, high)
        halves = _sampled(integrand, values, panel, low, high)
        change = abs(_both_halves(halves.sums) - np.tile(whole, (2, 1)))
        own_size = (settled + by_panel(panel, halves.sizes))[panel]
        size = np.maximum(own_size, _NOISE * own_size.max(axis=1, keepdims=True))
        rough = (change > tolerance * size).any(axis=1)
        if (suspect := (change > tolerance * own_size) & ~rough[:, None]).any():
            rough |= _shows_a_resonance(halves, change, suspect)
        finest = high - low < np.maximum(_FINEST * abs(low), _FINEST_AT_ZERO * length[panel])
        finest = _both_halves(finest)
        # Two biases that differ by rounding leave a panel with nothing to halve.
        stuck = finest & rough & (length[panel] > _FINEST * abs(low))
        unresolved = stuck & (change > _UNRESOLVED * size)[:, :quantities].any(axis=1)
        if unresolved.any() or len(panel) > _MOST_INTERVALS:
            raise _too_narrow(f"Near the energy {low[unresolved.argmax()]:.6g}")
        if integrand.bounded and stuck.any():
            # A width Γ changes a probability by Γ²/δ² at the distance δ, and its integral by Γ.
            hidden = np.sqrt(change[stuck, :quantities] * (high - low)[stuck, None])
            doubts += projected(panel[stuck], low[stuck, None], hidden[:, None])
        elif stuck.any():
            # However narrow it is, a level that a lead reaches is filled by that lead.
            largest = own_size[stuck, :quantities].max(axis=1, keepdims=True)
            if (lost := (change[stuck, :quantities] > _UNRESOLVED * largest).any(axis=1)).any():
                warn(
                    f"The state near the energy {low[stuck][lost][0]:.6g} is too narrow for double "
                    "precision, so it counts as decoupled from the leads and ignores their bias."
                )
        if (done := finest | ~rough).any():
            weighted = halves.weights[done, :, None] * halves.quantities[done]
            moments += projected(panel[done], halves.nodes[done], weighted)
            settled += by_panel(panel[done], halves.sizes[done])
        panel, low, high, whole = (x[~done] for x in (panel, low, high, halves.sums))
    return moments, doubts


def _too_narrow(where: str) -> ParameterError:
    return ParameterError(
        f"{where} the integrand has structure too narrow for double precision. Give that state a "
        "larger width, or decouple it."
    )


def _weighted(
    moments: np.ndarray,
    weights: Weights,
    panels: np.ndarray,
    mu: np.ndarray,
    temperature: np.ndarray,
) -> np.ndarray:
    """∫ Σ weights × quantities from the `moments` of the panels, by group and by setting.

    E − μ is taken from the start of each panel, so it keeps its digits where it is small.
    """
    at_nodes = np.einsum("gpkq,kn->gqpn", moments, _TO_LEGENDRE, optimize=True)
    inside = (panels[1] - panels[0])[:, None] * (1 + _SAMPLES) / 2
    step, sums = max(1, _NUMBERS_AT_ONCE // max(at_nodes[0].size, inside.size * mu.shape[1])), []
    for part in (slice(k, k + step) for k in range(0, len(mu), step)):
        x = (panels[0] - mu[part, :, None])[..., None] + inside
        table = weights(x.reshape(*x.shape[:2], -1), temperature[part, :, None])
        sums.append(at_nodes.reshape(len(at_nodes), -1) @ table.reshape(len(table), -1).T)
    return np.hstack(sums)


def integrals(
    integrand: Integrand,
    weights: Weights,
    values: Values,
    reservoirs: Sequence[tuple[np.ndarray, np.ndarray]],
    between: bool = True,
) -> Reals:
    """∫ dE Σ weights × quantities at all broadcast points, for `reservoirs` of (μ, T).

    The weights must vanish beyond the outermost μ, as f_L − f_R does. Without `between` they must
    also vanish between two distant μ, as −∂f/∂E does.

    Each point has a `group`, which numbers its parameter values, and a `setting`, which numbers its
    μ and T. The integrand is sampled once for each group, and then serves all its settings.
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
    out, doubt = np.zeros((2, len(group)))
    most = _SLOW_PANELS_AT_ONCE if integrand.slow else _PANELS_AT_ONCE
    with progress(len(points)) as count:
        for k, own in enumerate(sets):
            groups, panels = np.flatnonzero(which == k), _panels(mu[own], temperature[own], between)
            at_once = max(1, most // max(1, panels.shape[1]))
            for first, start in itertools.product(
                range(0, len(groups), at_once), range(0, panels.shape[1], most)
            ):
                some, part = groups[first : first + at_once], panels[:, start : start + most]
                here = at_points(flat, np.repeat(some, part.shape[1]))
                both = _moments(integrand, here, np.tile(part, len(some)))
                moments, doubts = (x.reshape(len(some), -1, *x.shape[1:]) for x in both)
                where = part, mu[own], temperature[own]
                out[points[some]] += _weighted(moments, weights, *where)
                if doubts.any():
                    doubt[points[some]] += abs(_weighted(doubts, weights, *where))
                count(len(some) * part.shape[1] / panels.shape[1])
    if np.any((doubt > _UNRESOLVED * abs(out)) & (out != 0)):
        raise _too_narrow("At an energy that matters,")
    return out.reshape(shape)[()]


def separate_integrals(
    integrand: Integrand, weights: Weights, values: Values, mu: np.ndarray, temperature: np.ndarray
) -> np.ndarray:
    """∫ dE weight × quantity for each quantity, at one point and one setting of the reservoirs."""
    temperature = np.where(temperature > COLDEST * abs(mu), temperature, 0)
    panels, total = _panels(mu, temperature, between=True), np.zeros(())
    at_once = _SLOW_PANELS_AT_ONCE if integrand.slow else _PANELS_AT_ONCE
    for start in range(0, panels.shape[1], at_once):
        part = panels[:, start : start + at_once]
        at_nodes = np.einsum("pkq,kn->qpn", _moments(integrand, values, part)[0], _TO_LEGENDRE)
        x = (part[0] - mu[:, None])[..., None] + np.outer(part[1] - part[0], 1 + _SAMPLES) / 2
        table = weights(x.reshape(1, len(mu), -1), temperature[None, :, None])[0]
        total = total + (at_nodes.reshape(len(at_nodes), -1) * table).sum(axis=1)
    return total


def fermi(x: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """The Fermi function 1/(exp(x/T) + 1) of x = E − μ."""
    with np.errstate(all="ignore"):
        return np.asarray(scipy.special.expit(-x / temperature))


def fermi_difference(x: np.ndarray, temperature: np.ndarray, k: int) -> np.ndarray:
    """f_k − f of each reservoir, in a form that keeps its digits where both are nearly 1."""
    full, empty = fermi(x, temperature), fermi(-x, temperature)
    return np.asarray(full[:, k, None] * empty - empty[:, k, None] * full)
