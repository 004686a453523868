"""The poles of a diagonal Green's function on the real axis, from its values above it.

At the height η, a pole of weight w spoils the smoothness of G by about w/η over a width η,
whatever the background. Halving the intervals that are not smooth, and their height with them,
closes in on every pole, inside a continuum too, and needs to know nothing of the leads.
"""

from functools import partial

import numpy as np

from ..aliases import Values
from .broadcasting import scalars
from .program import Inputs, Program
from .routes import TOLERANCE, solve
from .safer.multiprecision import from_above, run_precisely

#: Weaker poles are not reported.
SMALLEST_WEIGHT = 1e-9
#: In units of the model's largest energy: narrower resonances are poles, and closer poles one.
RESOLUTION = 1e-10

_ANGLES = (np.arange(16) + 0.5) * np.pi / 16
_LAST_COEFFICIENTS = np.cos(np.outer(_ANGLES, [14, 15])) / 8
_LARGEST_DENSE = 4000
#: In units of the largest energy or the whole weight: what rounding makes of a zero, and how far it
#: splits a degenerate level.
_ZERO, _DEGENERATE = 1e-14, 1e-13
#: Rounding moves a pole by up to this fraction of its energy or of the couplings.
_POLE_NOISE = 1e-15
#: The search covers this multiple of the largest energy. It starts off centre by a fraction that
#: keeps its intervals off round numbers, and ends at intervals this far below RESOLUTION.
_REACH, _OFF_CENTRE, _FINEST = 1024, 0.137, 2e-3
#: An interval holds a pole if η·G has this share of the smallest weight in its last Chebyshev
#: coefficients, or varies by this share of its size. Noise may excuse at most the third.
_ROUGH, _VARYING, _MOST_NOISE = 1e-3, 0.3, 0.02
#: At a band edge G diverges more weakly, and the apparent weight changes by more than this with η.
_STEADY = 0.1


def poles(program: Program, values: Values) -> list[tuple[float, float]]:
    """(energy, weight) pairs in ascending order."""
    scale, extent = program.scales(values)
    if program.has_omega.all() and program.size <= _LARGEST_DENSE:
        found = _levels(program, values, scale)
    else:
        found = _search(program, values, scale, extent)
    return [(0.0 if abs(e) < _ZERO * scale else float(e), float(w)) for e, w in found]


def _clusters(energies: np.ndarray, gap: float) -> list[np.ndarray]:
    groups = np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > gap) + 1)
    return [group for group in groups if len(group)]


def _ports(program: Program, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    row, column = np.zeros((2, program.size), complex)
    row[program.rows[1]], column[program.columns[1]] = (
        table[program.rows[2]],
        table[program.columns[2]],
    )
    return row, column


def _levels(program: Program, values: Values, scale: float) -> list[tuple[float, float]]:
    """Without a lead, the poles are the eigenvalues of the couplings."""
    table = Inputs(program, np.zeros(1, complex), values).table(np.arange(1))[0]
    (u, v, source), root = program.links, np.sqrt([op.norm for op in program.position])
    matrix = np.zeros((program.size, program.size), complex)
    matrix[u, v] = table[source] * root[v] / root[u]
    energies, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    row, _ = _ports(program, table)
    weights = abs((row * root) @ vectors) ** 2
    found = [
        (energies[g].mean(), weights[g].sum()) for g in _clusters(energies, _DEGENERATE * scale)
    ]
    return [(e, w) for e, w in found if w > _ZERO * weights.sum()]


def _search(
    program: Program, values: Values, scale: float, extent: float
) -> list[tuple[float, float]]:
    row, column = _ports(program, Inputs(program, np.ones(1) * 1j, values).table(np.arange(1))[0])
    smallest = SMALLEST_WEIGHT * abs(row @ column)
    places = _rough_places(program, values, scale, extent, smallest)
    function = partial(run_precisely, program, values=scalars(values, 0))
    found = []
    for k, x in enumerate(places):
        nearest = np.delete(abs(places - x), k).min(initial=np.inf)
        height = np.clip(nearest / 1000, RESOLUTION * scale / 10, 10 * RESOLUTION * scale)
        z = x + 1j * height * np.array([1, 2, 4, 8])
        g = np.array([complex(from_above(function, point, scale)[0, 0]) for point in z])
        (pole, weight), (_, from_higher) = _fit(z[:3] - x, g[:3]), _fit(z[1:] - x, g[1:])
        if (
            weight.real > smallest
            and abs(from_higher / weight - 1) < _STEADY
            and abs(pole) < height
        ):
            found.append((x + pole.real, weight.real))
    return found


def _rough_places(
    program: Program, values: Values, scale: float, extent: float, smallest: float
) -> np.ndarray:
    """The energies at which G is not smooth, however closely one looks."""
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
    return np.array([centres[g].mean() for g in _clusters(centres, RESOLUTION * scale)])


def _fit(z: np.ndarray, g: np.ndarray) -> tuple[complex, complex]:
    """The pole p and weight w of the function w/(z − p) + background through three points."""
    slopes = (g[1:] - g[0]) / (z[1:] - z[0])
    with np.errstate(all="ignore"):
        pole = (slopes[0] * z[1] - slopes[1] * z[2]) / (slopes[0] - slopes[1])
    return pole, -slopes[0] * (z[0] - pole) * (z[1] - pole)
