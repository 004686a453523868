"""The poles of a diagonal Green's function on the real axis, from its values above it.

At the height η, a pole of weight w spoils the smoothness of G by about w/η over a width η,
whatever the background. Halving the intervals that are not smooth, and their height with them,
closes in on every pole, inside a continuum too, and needs to know nothing of the leads.
"""

import numpy as np

from ..aliases import Values
from .program import Inputs, Program
from .routes import TOLERANCE, solve

#: Weaker poles are not reported.
SMALLEST_WEIGHT = 1e-9
#: In units of the model's largest energy: narrower resonances are poles, and closer poles one.
RESOLUTION = 1e-10

_ANGLES = (np.arange(16) + 0.5) * np.pi / 16
_LAST_COEFFICIENTS = np.cos(np.outer(_ANGLES, [14, 15])) / 8
_LARGEST_DENSE = 4000
#: In units of the largest energy, or of the whole weight: what rounding makes of a zero.
_ZERO = 1e-14
#: In units of the largest energy: how far rounding splits a degenerate level.
_DEGENERATE = 1e-13
#: Rounding moves a pole by up to this fraction of its energy or of the couplings.
_POLE_NOISE = 1e-15
#: The search covers this multiple of the largest energy.
_REACH = 1024
#: It starts off centre by this fraction, which keeps its intervals off round numbers.
_OFF_CENTRE = 0.137
#: It ends at intervals of this fraction of RESOLUTION.
_FINEST = 2e-3
#: An interval may hold a pole if η·G has this share of the smallest weight in its last Chebyshev
#: coefficients.
_ROUGH = 1e-3
#: It may also hold one if η·G varies by this share of its size.
_VARYING = 0.3
#: Rounding excuses a roughness of at most this share.
_MOST_NOISE = 0.02
#: In units of the largest energy: a pole is fitted from this height downwards.
_HIGHEST_FIT = 1e-5
#: Each height of the fit is this many times lower than the one before.
_DESCENT = 3
#: A fit takes this many heights.
_FIT_POINTS = 5
#: Two fits that agree to this fraction end the descent.
_CONVERGED = 1e-9
#: At a band edge G diverges more weakly, and the weights of two fits differ by more than this.
_STEADY = 0.1


def poles(program: Program, values: Values) -> list[tuple[float, float]]:
    """(energy, weight) pairs in ascending order."""
    scale = float(program.energy_scale(values))
    if not program.blocks and program.size <= _LARGEST_DENSE:
        peaks = _levels(program, values, scale)
    else:
        peaks = _search(program, values, scale)
    return [(0.0 if abs(e) < _ZERO * scale else float(e), float(w)) for e, w in peaks]


def _clusters(energies: np.ndarray, gap: float) -> list[np.ndarray]:
    groups = np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > gap) + 1)
    return [group for group in groups if len(group)]


def _levels(program: Program, values: Values, scale: float) -> list[tuple[float, float]]:
    """Without a lead, the poles are the eigenvalues of the couplings."""
    table = Inputs(program, np.zeros(1, complex), values).table(np.arange(1))[0]
    (u, v, source), root = program.links, np.sqrt([op.norm for op in program.position])
    matrix = np.zeros((program.size, program.size), complex)
    matrix[u, v] = table[source] * root[v] / root[u]
    energies, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    row = np.zeros(program.size, complex)
    row[program.rows[1]] = table[program.rows[2]]
    weights = abs((row * root) @ vectors) ** 2
    levels = [
        (energies[g].mean(), weights[g].sum()) for g in _clusters(energies, _DEGENERATE * scale)
    ]
    return [(e, w) for e, w in levels if w > _ZERO * weights.sum()]


def _search(program: Program, values: Values, scale: float) -> list[tuple[float, float]]:
    extent = max(scale, float(program.band_scale(values)), program.intrinsic_scale(values))
    # About 1 for a normalised mode. The mode of a lead may have any unit.
    whole_weight = 2 * scale * abs(solve(program, np.array([2j * scale]), values)).max()
    smallest = SMALLEST_WEIGHT * whole_weight
    places, widths = _rough_places(program, values, scale, extent, smallest)
    peaks = []
    for k, (x, width) in enumerate(zip(places, widths)):
        nearest = np.delete(abs(places - x), k).min(initial=np.inf)
        pole, weight = _fitted_pole(
            program, values, x, min(nearest / 3, _HIGHEST_FIT * scale), width
        )
        if weight.real > smallest and abs(pole) < RESOLUTION * scale + width:
            peaks.append((x + pole.real, weight.real))
    return peaks


def _fitted_pole(
    program: Program, values: Values, x: float, highest: float, lowest: float
) -> tuple[complex, complex]:
    """The offset from x and the weight of a pole near x. The weight is 0 if there is none.

    A band edge close by spoils a fit from high above, and rounding one from too low. So the fits
    descend, and the one that agrees best with the one before is taken.
    """
    highest = max(highest, lowest * _DESCENT**_FIT_POINTS)
    heights = highest / _DESCENT ** np.arange(1.5 + np.log(highest / lowest) / np.log(_DESCENT))
    g, fits, best = np.zeros(0, complex), [], (_STEADY, 0j, 0j)
    for end in range(_FIT_POINTS, len(heights) + 1):
        z = x + 1j * heights[len(g) : end]
        g = np.append(g, solve(program, z, values, TOLERANCE / 10))
        fits.append(_fit(1j * heights[end - _FIT_POINTS : end], g[-_FIT_POINTS:]))
        if len(fits) > 1 and (change := abs(fits[-2][1] - fits[-1][1])) < best[0] * abs(
            fits[-1][1]
        ):
            best = change / abs(fits[-1][1]), *fits[-1]
        if best[0] < _CONVERGED:
            break
    return best[1:]


def _rough_places(
    program: Program, values: Values, scale: float, extent: float, smallest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The energies at which G is not smooth however closely one looks, and their uncertainties."""
    half, centres = _REACH * extent, np.array([_OFF_CENTRE * extent])
    while len(centres) and half > _FINEST * RESOLUTION * scale:
        half /= 2
        centres = np.add.outer(centres, [-half, half]).ravel()
        height = half / 2
        noise = np.minimum(_POLE_NOISE * (scale + abs(centres)) / height, _MOST_NOISE)
        z = np.add.outer(centres, half * np.cos(_ANGLES)).ravel() + 1j * height
        tolerance = np.repeat(np.maximum(3 * noise, TOLERANCE), len(_ANGLES))
        g = height * solve(program, z, values, tolerance).reshape(len(centres), -1)
        size, spread = abs(g).max(axis=1), abs(g - g.mean(axis=1, keepdims=True)).max(axis=1)
        rough = abs(g @ _LAST_COEFFICIENTS).sum(axis=1) > _ROUGH * smallest + noise * size
        centres = centres[rough | (spread > _VARYING * np.maximum(size, smallest))]
    clusters = [centres[group] for group in _clusters(centres, RESOLUTION * scale)]
    return np.array([x.mean() for x in clusters]), np.array([np.ptp(x) + half for x in clusters])


def _fit(z: np.ndarray, g: np.ndarray) -> tuple[complex, complex]:
    """The pole p and the weight w of w/(z − p) plus a polynomial, through the points.

    The highest divided difference of a polynomial of lower degree vanishes, as does that of
    (z − p) g.
    """
    unit = abs(z).max()
    z = z / unit
    factors = 1 / (z[:, None] - z + np.eye(len(z))).prod(axis=1)
    with np.errstate(all="ignore"):
        pole = (factors @ (z * g)) / (factors @ g)
        return unit * pole, -unit * (factors @ g) * np.prod(pole - z)
