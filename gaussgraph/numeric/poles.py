"""The poles of diagonal Green's functions on the real axis, from its values above it.

At the height η, a pole of weight w spoils the smoothness of G by about w/η over a width η,
whatever the background. Halving the intervals that are not smooth, and their height with them,
closes in on every pole, inside a continuum too. Two things shorten the search:

- An interval on which G is one pole and a smooth rest is left at once, or shrinks onto that pole.
- G has a square root at each band edge of a lead, which would never look smooth. Between two edges
  the search runs in an angle θ with ω = a − b cos θ. G dω/dθ has the same poles, and no roots.

The rounding errors of a strong pole can hide a weak one beside it from this search. The weak one
shows once the strong one has been fitted, with more digits, and subtracted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import Values
from ..errors import warn
from .crystal_levels import possible_levels
from .program import Inputs, Program
from .routes import TOLERANCE, solve

#: The (energy, weight) pairs of one operator.
Peaks = list[tuple[float, float]]

#: Weaker poles are not reported.
SMALLEST_WEIGHT = 1e-9
#: In units of the model's largest energy: narrower resonances are poles, and closer poles one.
RESOLUTION = 1e-10

_ANGLES = (np.arange(16) + 0.5) * np.pi / 16
_NODES = np.cos(_ANGLES)
_LAST_COEFFICIENTS = np.cos(np.outer([13, 14, 15], _ANGLES)) / 8
_LARGEST_DENSE = 4000
#: In units of the largest energy, or of the whole weight: what rounding makes of a zero.
_ZERO = 1e-14
#: In units of the largest energy: how far rounding splits a degenerate level.
_DEGENERATE = 1e-13
#: Rounding moves a pole by up to this fraction of its energy or of the couplings.
_POLE_NOISE = 1e-15
#: The error of a slow lead's g moves it by up to this fraction of the lead's energies.
_SLOW_LEAD_NOISE = 1e-14
#: The search covers this multiple of the largest energy.
_REACH = 1024
#: Its first cuts are off centre by this fraction, which keeps its intervals off round numbers.
_OFF_CENTRE = 0.137
#: G is sampled at this multiple of an interval's half width above it.
_HEIGHT = 0.3
#: The search ends at intervals of this fraction of RESOLUTION.
_FINEST = 2e-3
#: An interval may hold a pole if η·G has this share of the smallest weight in its last Chebyshev
#: coefficients.
_ROUGH = 1e-3
#: The same once a pole is divided out, which also weakens the trace of one beside it.
_ROUGH_BESIDE_A_POLE = 3e-5
#: With more relative noise than this, a pole may hide in those coefficients.
_NOISY = 1e-5
#: Then an interval may also hold one if η·G varies by this share of its size.
_VARYING = 0.3
#: A single pole is located if it explains all but this share of the roughness.
_LOCATED = 0.03
#: The interval then shrinks by this factor. A weak pole that the first could hide stays inside.
_ZOOM = 8
#: Rounding excuses a roughness of at most this share.
_MOST_NOISE = 0.02
#: In units of the largest energy: a pole is fitted from this height downwards.
_HIGHEST_FIT = 1e-5
#: With a slow lead it starts here, where doubles are still enough and may already converge.
_HIGHEST_SLOW_FIT = 3e-3
#: Each height of the fit is this many times lower than the one before.
_DESCENT = 3
#: A fit takes this many heights.
_FIT_POINTS = 5
#: Two fits that agree to this fraction end the descent.
_CONVERGED = 1e-9
#: At a band edge G diverges more weakly, and the weights of two fits differ by more than this.
_STEADY = 0.1
#: What is left beside a pole holds another if two fits agree on its weight to this fraction.
_NEIGHBOUR = 0.01


def poles(program: Program, values: Values) -> list[Peaks]:
    """For each diagonal entry of the program's result, by ascending energy."""
    scale = float(program.energy_scale(values))
    peaks = (_levels if is_diagonalised(program) else _search)(program, values, scale)
    return [
        [(0.0 if abs(e) < _ZERO * scale else float(e), float(w)) for e, w in own] for own in peaks
    ]


def is_diagonalised(program: Program) -> bool:
    """Whether its poles are eigenvalues. Then they need only its rows, and no columns."""
    return not program.blocks and program.size <= _LARGEST_DENSE


def _clusters(energies: np.ndarray, gap: float) -> list[np.ndarray]:
    groups = np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > gap) + 1)
    return [group for group in groups if len(group)]


def _levels(program: Program, values: Values, scale: float) -> list[Peaks]:
    """Without a lead, the poles are the eigenvalues of the couplings."""
    table = Inputs(program, np.zeros(1, complex), values).table(np.arange(1))[0]
    (u, v, source), root = program.links, np.sqrt([op.norm for op in program.position])
    matrix = np.zeros((program.size, program.size), complex)
    matrix[u, v] = table[source] * root[v] / root[u]
    energies, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    rows = np.zeros((program.ports[0], program.size), complex)
    rows[program.rows[0], program.rows[1]] = table[program.rows[2]]
    levels = _clusters(energies, _DEGENERATE * scale)
    means = [energies[level].mean() for level in levels]
    weights = np.add.reduceat(abs((rows * root) @ vectors) ** 2, [x[0] for x in levels], axis=1)
    return [
        [(e, w) for e, w in zip(means, own) if w > least]
        for own, least in zip(weights, _ZERO * weights.sum(axis=1))
    ]


@dataclass(frozen=True)
class _Spectrum:
    """The diagonal of a program's G at one value of each parameter."""

    program: Program
    values: Values
    scale: float
    #: For each entry, the least weight that is reported.
    smallest: np.ndarray
    #: How far rounding and the leads' errors may move a pole at zero energy.
    noise: float

    def __call__(self, z: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
        return solve(self.program, z, self.values, tolerance).diagonal(0, 1, 2)

    def relative_noise(self, z: np.ndarray) -> np.ndarray:
        """That of G beside a pole."""
        return np.asarray((self.noise + _POLE_NOISE * abs(z.real)) / z.imag)


def _search(program: Program, values: Values, scale: float) -> list[Peaks]:
    extent = max(scale, float(program.band_scale(values)), program.intrinsic_scale(values))
    # About 1 for a normalised mode. The mode of a lead may have any unit.
    whole_weights = 2 * scale * abs(solve(program, np.array([2j * scale]), values)[0].diagonal())
    # With fast leads, the search is quick enough without knowing the edges.
    edges = _band_edges(program, values, scale) if program.is_slow else np.zeros(0)
    noise = _POLE_NOISE * scale + _SLOW_LEAD_NOISE * min(abs(edges).max(initial=0), scale)
    spectrum = _Spectrum(program, values, scale, SMALLEST_WEIGHT * whole_weights, noise)
    if program.integration_error:
        levels, edges = possible_levels(program, values, scale)
        places = np.array([levels[x].mean() for x in _clusters(levels, RESOLUTION * scale)])
        widths = np.full(len(places), RESOLUTION * scale / 10)
    else:
        places, widths = _rough_places(spectrum, _between_edges(edges, extent))
    peaks: list[Peaks] = [[] for _ in whole_weights]
    ceiling = scale * (_HIGHEST_SLOW_FIT if program.is_slow else _HIGHEST_FIT)
    for k, (x, width) in enumerate(zip(places, widths)):
        to_edges = abs(edges - x)
        distances = np.append(np.delete(abs(places - x), k), to_edges[to_edges > width])
        highest = min(distances.min(initial=np.inf) / 3, ceiling)
        pole = _fitted_pole(spectrum, x, highest, width)
        offsets, weights = pole.offsets, pole.weights
        is_peak = (weights.real > spectrum.smallest) & (abs(offsets) < RESOLUTION * scale + width)
        # The entry with most weight gives all of them one energy.
        energy = x + offsets[np.argmax(is_peak * weights.real / whole_weights)].real
        for own in np.flatnonzero(is_peak):
            peaks[own].append((energy, weights[own].real))
        if is_peak.any() and not program.integration_error:
            reach = min(distances.min(initial=np.inf) / 3, scale * _HIGHEST_SLOW_FIT)
            for entry, peak in _hidden_neighbours(spectrum, pole, is_peak, reach):
                peaks[entry].append(peak)
    return [sorted(own) for own in peaks]


def _band_edges(program: Program, values: Values, scale: float) -> np.ndarray:
    """Those of the leads, in ascending order. One that is missing or too many costs only time."""
    evaluate, lead_of = Evaluator(values), program.system.lead_of_block
    edges = np.sort([x for own in program.blocks for x in lead_of(own).band_edges(own, evaluate)])
    return edges[[x[0] for x in _clusters(edges, RESOLUTION * scale)]]


@dataclass(frozen=True)
class _FittedPole:
    """For each entry, a pole at x + offset with its weight, which is 0 if there is none."""

    x: float
    offsets: np.ndarray
    weights: np.ndarray
    #: The relative error of each weight.
    errors: np.ndarray
    #: The heights above x at which G was taken, in descending order, and G there.
    heights: np.ndarray
    g: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.weights / ((z - self.x)[:, None] - self.offsets))


def _fitted_pole(
    spectrum: _Spectrum, x: float, highest: float, lowest: float, known: _FittedPole | None = None
) -> _FittedPole:
    """The pole of G near x, apart from one that is `known`.

    A band edge close by spoils a fit from high above, and rounding one from too low. So the fits
    descend, and the one that agrees best with the one before is taken.
    """
    highest, count = max(highest, lowest * _DESCENT**_FIT_POINTS), len(spectrum.smallest)
    heights = highest / _DESCENT ** np.arange(1.5 + np.log(highest / lowest) / np.log(_DESCENT))
    g, before = np.zeros((0, count), complex), np.full(count, np.nan)
    best, least_change = np.zeros((2, count), complex), np.full(count, _STEADY)
    tolerance = _CONVERGED if spectrum.program.is_slow else TOLERANCE / 10
    for end in range(_FIT_POINTS, len(heights) + 1):
        z = x + 1j * heights[len(g) : end]
        g = np.vstack([g, spectrum(z, tolerance) - (known(z) if known else 0)])
        fit = _fit(1j * heights[end - _FIT_POINTS : end], g[-_FIT_POINTS:])
        with np.errstate(all="ignore"):
            change = abs(before - fit[1]) / abs(fit[1])
        better, before = change < least_change, fit[1]
        best[:, better], least_change[better] = fit[:, better], change[better]
        has_no_pole = abs(g[-1]) * heights[end - 1] < spectrum.smallest / 2
        best[:, has_no_pole] = 0
        if (has_no_pole | (least_change < _CONVERGED)).all():
            break
    return _FittedPole(x, best[0], best[1], least_change, heights[: len(g)], g)


def _hidden_neighbours(
    spectrum: _Spectrum, pole: _FittedPole, entries: np.ndarray, reach: float
) -> Iterator[tuple[int, tuple[float, float]]]:
    """The weak peaks within `reach` of a strong `pole` of some `entries`, each with its entry."""
    count = int(np.log(reach / pole.heights[0]) / np.log(_DESCENT)) if reach > 0 else 0
    above = pole.heights[0] * float(_DESCENT) ** np.arange(count, 0, -1)
    g = np.vstack([spectrum(pole.x + 1j * above, TOLERANCE), pole.g]) if len(above) else pole.g
    z = 1j * np.append(above, pole.heights)
    rest = g - pole(pole.x + z)
    windows = [slice(k, k + _FIT_POINTS) for k in range(len(z) - _FIT_POINTS + 1)]
    offsets, weights = np.stack([_fit(z[own], rest[own]) for own in windows], axis=1)
    with np.errstate(all="ignore"):
        changes = abs(weights[:-1] / weights[1:] - 1)
    least = spectrum.smallest + pole.errors * abs(pole.weights) / _STEADY
    is_pole = (changes < _NEIGHBOUR) & ((weights.real > least) & (abs(offsets) < reach))[1:]
    resolution = RESOLUTION * spectrum.scale
    for entry in np.flatnonzero(entries & is_pole.any(axis=0)).tolist():
        k = 1 + np.where(is_pole[:, entry], changes[:, entry], np.inf).argmin()
        x, expected = pole.x + offsets[k, entry].real, weights[k, entry]
        for _ in range(2):  # The first fit finds the place from which the second is accurate.
            highest = max(abs(offsets[k, entry]), resolution)
            fit = _fitted_pole(spectrum, x, highest, _FINEST * resolution, pole)
            offset, weight = fit.offsets[entry], fit.weights[entry]
            x += offset.real
        if abs(weight / expected - 1) > _STEADY:
            warn(
                f"Beside the peak at {pole.x:.9g} lie weaker peaks or narrow resonances that "
                f"cannot be resolved. Their total weight of {expected.real:.1e} is left out."
            )
        elif abs(offset.imag) < resolution:
            yield entry, (x, weight.real)


@dataclass(frozen=True)
class _Intervals:
    """Intervals of θ, each with its own ω = origin + 4·length·f(θ/2)².

    f is `sin` between two band edges and `sinh` beyond the last, by a `curvature` of −1 or 1.
    With a `curvature` of 0, ω = θ.
    """

    centre: np.ndarray
    half: np.ndarray
    origin: np.ndarray
    length: np.ndarray
    curvature: np.ndarray

    def frequencies(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ω and dω/dθ by interval, at these offsets from the centre in units of the half width."""
        theta = self.centre[:, None] + self.half[:, None] * offsets
        if not self.curvature.any():
            return theta, np.ones(theta.shape)
        c = np.sqrt(self.curvature + 0j)[:, None]
        length = (self.length * self.curvature)[:, None]
        z = self.origin[:, None] + 4 * length * np.sinh(c * theta / 2) ** 2
        return z, 2 * length * c * np.sinh(c * theta)

    def parts(self, which: np.ndarray, offsets: np.ndarray, shares: np.ndarray) -> "_Intervals":
        """Smaller ones, whose centres and widths are in units of the old half widths."""
        half, maps = self.half[which], (self.origin, self.length, self.curvature)
        centre = self.centre[which] + offsets * half
        return _Intervals(centre, shares * half, *(x[which] for x in maps))


def _between_edges(edges: np.ndarray, extent: float) -> _Intervals:
    """The real axis, cut at the edges, and once more between them."""
    if len(edges):
        far = np.arcsinh(np.sqrt(_REACH) / 2)
        rows = [(-far, far, edges[0], -extent, 1), (far, far, edges[-1], extent, 1)]
        rows += [(np.pi / 2, np.pi / 2, a, (b - a) / 4, -1) for a, b in pairwise(edges)]
    else:
        rows = [(0, _REACH * extent, 0, 0, 0)]
    which = np.arange(len(rows)).repeat(2)
    sides = np.tile([-1 - _OFF_CENTRE, 1 - _OFF_CENTRE], len(rows)) / 2
    return _Intervals(*np.array(rows, float).T).parts(which, sides, 1 - abs(sides))


def _rough_places(spectrum: _Spectrum, intervals: _Intervals) -> tuple[np.ndarray, np.ndarray]:
    """The energies at which G is not smooth however closely one looks, and their uncertainties."""
    finest, ends = _FINEST * RESOLUTION * spectrum.scale, []
    finest = max(finest, spectrum.noise / _MOST_NOISE / 2)
    while len(intervals.centre):
        is_rough, pole = _roughness(spectrum, intervals)
        low, high = intervals.frequencies(np.array([-1, 1]))[0].real.T
        is_located = np.isfinite(pole)
        is_rough &= ~is_located | (np.maximum(abs(pole.real) - 1, abs(pole.imag)) < 1 / _ZOOM)
        half = (high - low) / 2
        # Two poles that are resolved cannot pass for one in the middle of such an interval.
        is_alone = (abs(pole.real) < 0.5) & (half <= _ZOOM * RESOLUTION * spectrum.scale)
        ends_here = is_alone | (half <= finest)
        places = intervals.frequencies(np.nan_to_num(pole.real)[:, None])[0].real[:, 0]
        ends += list(zip(*(x[is_rough & ends_here] for x in (places, np.minimum(half, finest)))))
        goes_on = is_rough & ~ends_here
        halved, zoomed = np.flatnonzero(goes_on & ~is_located), np.flatnonzero(goes_on & is_located)
        sides = np.tile([-0.5, 0.5], len(halved))
        intervals = intervals.parts(
            np.append(halved.repeat(2), zoomed),
            np.append(sides, pole[zoomed].real.clip(1 / _ZOOM - 1, 1 - 1 / _ZOOM)),
            np.append(abs(sides), np.full(len(zoomed), 1 / _ZOOM)),
        )
    centres, halves = np.reshape(sorted(ends), (-1, 2)).T
    groups = _clusters(centres, RESOLUTION * spectrum.scale)
    merged = [(centres[x].mean(), np.ptp(centres[x]) + halves[x].max()) for x in groups]
    return tuple(np.reshape(merged, (-1, 2)).T)


def _roughness(spectrum: _Spectrum, intervals: _Intervals) -> tuple[np.ndarray, np.ndarray]:
    """Whether each interval may hold a pole. And where one pole explains all, its offset, or NaN.

    The last Chebyshev coefficients of a smooth function vanish. With one pole at p, those of
    (θ − p) G do.
    """
    z, slope = intervals.frequencies(_NODES + 1j * _HEIGHT)
    noise = np.minimum(spectrum.relative_noise(z), _MOST_NOISE)
    g = spectrum(z.ravel(), np.maximum(3 * noise.ravel(), TOLERANCE)).reshape(*z.shape, -1)
    # In units of the smallest weight, by interval, node and entry.
    g = g * (slope * intervals.half[:, None] / 2)[..., None] / spectrum.smallest
    size, spread = (abs(x).max(axis=1) for x in (g, g - g.mean(axis=1, keepdims=True)))
    rounding = (noise[..., None] * abs(g)).max(axis=1)
    plain, times_theta = _LAST_COEFFICIENTS @ g, _LAST_COEFFICIENTS * _NODES @ g
    roughness = abs(plain[:, 1:]).sum(axis=1) / (_ROUGH + rounding)
    is_noisy = noise.max(axis=1, keepdims=True) > _NOISY
    is_rough = (roughness > 1) | is_noisy & (spread > _VARYING * np.maximum(size, 1))
    a, b = (x / (_ROUGH_BESIDE_A_POLE + rounding)[:, None] for x in (plain, times_theta))
    with np.errstate(all="ignore"):
        pole = (a.conj() * b).sum(axis=(1, 2)) / (abs(a) ** 2).sum(axis=(1, 2))
    rest = abs(b - pole[:, None, None] * a).sum(axis=1).max(axis=1)
    is_located = (rest < 1) & (roughness.max(axis=1) * _LOCATED > 1)
    return is_rough.any(axis=1), np.where(is_located, pole + 1j * _HEIGHT, np.nan)


def _fit(z: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The pole p and the weight w of w/(z − p) plus a polynomial, through each column of g.

    The highest divided difference of a polynomial of lower degree vanishes, as does that of
    (z − p) g.
    """
    unit = abs(z).max()
    z = z / unit
    factors = 1 / (z[:, None] - z + np.eye(len(z))).prod(axis=1)
    with np.errstate(all="ignore"):
        pole = (factors * z) @ g / (factors @ g)
        return unit * np.array([pole, -(factors @ g) * np.prod(pole - z[:, None], axis=0)])
