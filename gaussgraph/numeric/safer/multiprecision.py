"""The last route: the same steps in multi-precision, and the limit ω + i0⁺ read off from them.

Above the real axis no pivot is smaller than η = Im ω, so with about three times as many digits
as η has zeros, elimination without pivoting is safe.
"""

import math
from collections.abc import Callable

import gmpy2
import mpmath
import numpy as np

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import mp, precision, to_gmpy
from ...aliases import Values
from ...symbolic.elimination import eliminate
from ..program import Program

#: Takes an mpmath z and gives an array of gmpy2 numbers, at the working precision.
Precise = Callable[[mpmath.mpc], np.ndarray]

#: The two heights differ by this power of 2.
_STRIDE = 60
#: The first try for a periodic lead, in bits: the height, that stride, and the agreement asked.
_NEARBY = 104, 6, 34
#: The same along the axis, for each side: the distance and the height. Steep approaches cost less.
#: The sides differ in both, so that no symmetry makes them agree before they have settled.
_BESIDE, _FLAT, _STEEP = (104, 106), (144, 146), (108, 114)
#: With a periodic lead, a point gets twice the bits of its height, and these.
_SPARE = 22
#: How close to a whole power of √η a zero or a divergence must be.
_WHOLE_POWER = 1e-5
#: Along the real axis the distance is 2 to the minus these, and the height is 2 to the minus the
#: third of the distance. A probability has settled when it changes by less than the fourth.
_FIRST_DEPTH, _LAST_DEPTH, _FLATNESS, _SETTLED = 140, 400, 50, 1e-11


def run_precisely(program: Program, z: mpmath.mpc, values: Values) -> np.ndarray:
    """The program's result at one point off the real axis, at the working precision."""
    return run_steps(program, z, Evaluator({**values, omega: z}, precise=True))


def run_steps(program: Program, z: mpmath.mpc, evaluate: Evaluator) -> np.ndarray:
    """The same with an evaluator at z, which keeps the leads' g for the caller."""
    numbers = [evaluate.as_gmpy(x) for x in program.inputs]
    n, (rows, columns), frequency = program.size, program.ports, to_gmpy(z)
    links = {(u, v): numbers[k] for u, v, k in program.links.T.tolist()}
    ports = [] if program.diagonal else list(range(n, n + rows + columns))
    if ports:
        links |= {(n + a, v): numbers[k] for a, v, k in program.rows.T.tolist()}
        links |= {(v, n + rows + b): numbers[k] for b, v, k in program.columns.T.tolist()}
    factors = []
    for v, (around, has_omega) in enumerate(zip(program.neighbours, program.has_omega.tolist())):
        pivot = (frequency if has_omega else 0) - links.get((v, v), 0)
        if program.diagonal:
            factors.append(
                (pivot, [(u, links.get((v, u), 0), links.get((u, v), 0)) for u in around])
            )
        eliminate(links, v, around + ports if v >= n - program.span else around, pivot)
    if program.diagonal:
        return _pass_back(factors)
    zero = gmpy2.mpc(0)
    return np.array([[links.get((a, b), zero) for b in ports[rows:]] for a in ports[:rows]], object)


def _pass_back(
    factors: list[tuple[gmpy2.mpc, list[tuple[int, gmpy2.mpc, gmpy2.mpc]]]],
) -> np.ndarray:
    g: dict[tuple[int, int], gmpy2.mpc] = {}
    for v, (pivot, around) in reversed(list(enumerate(factors))):
        for u, _, _ in around:
            g[v, u] = sum(out * g[w, u] for w, out, _ in around) / pivot
            g[u, v] = sum(g[u, w] * back for w, _, back in around) / pivot
        g[v, v] = (1 + sum(out * g[u, v] for u, out, _ in around)) / pivot
    return np.array([g[v, v] for v in range(len(factors))], object)


def _trend(
    far: gmpy2.mpfr, near: gmpy2.mpfr, noise: gmpy2.mpfr, bits: int, stride: int
) -> gmpy2.mpfr | None:
    """The limit of a real number from its values at two heights; None if they do not tell."""
    if abs(far - near) <= gmpy2.mul_2exp(abs(near), -bits - 2):
        return near
    if far and near:
        # A zero or a divergence goes as a power of √η.
        power = float(gmpy2.log2(abs(near / far))) / (stride / 2)
        if round(power) and abs(power - round(power)) < _WHOLE_POWER:
            return gmpy2.mpfr(0) if power < 0 else gmpy2.inf(gmpy2.sign(near))
    return gmpy2.mpfr(0) if abs(near) <= noise else None


def _limits(
    far: np.ndarray, near: np.ndarray, floor: gmpy2.mpfr, bits: int, stride: int = _STRIDE
) -> tuple[np.ndarray, np.ndarray]:
    """The limit of each entry, and whether two heights told it. Below `floor` lies noise."""
    result, certain = near.copy(), np.ones(near.shape, bool)
    for k, (a, b) in enumerate(zip(map(gmpy2.mpc, far.flat), map(gmpy2.mpc, near.flat))):
        noise = max(floor, gmpy2.mul_2exp(min(abs(a), abs(b)), -bits - 25))
        re, im = (
            _trend(x, y, noise, bits, stride) for x, y in ((a.real, b.real), (a.imag, b.imag))
        )
        certain.flat[k] = re is not None and im is not None
        result.flat[k] = gmpy2.mpc(b.real if re is None else re, b.imag if im is None else im)
    return result, certain


def from_above(
    function: Precise, z: mpmath.mpc, scale: float, bits: int = 53, without_poles: bool = False
) -> np.ndarray:
    """`function` at z to `bits`, as gmpy2 numbers; on the real axis, its limit from above.

    A part that diverges is infinite. `without_poles` first takes out a simple pole at z.
    """
    size = max(0, math.ceil(math.log2(scale)))
    if z.imag != 0:
        depth = max(0, int(mp.log(scale / abs(mp.mpf(z.imag)), 2)))
        with precision(3 * depth + bits + 70):
            return function(mp.mpc(z))

    def regular(w: mpmath.mpc) -> np.ndarray:
        return np.asarray(2 * function(mp.mpc(w.real, 2 * w.imag)) - function(w))

    depth = 2 * bits + 34
    for _ in range(3):
        with precision(3 * (depth + _STRIDE + size) + bits + 30):
            far, near = (
                function(mp.mpc(z.real, mp.ldexp(min(scale, 1), -k)))
                for k in (depth, depth + _STRIDE)
            )
            floor = gmpy2.mul_2exp(gmpy2.mpfr(1 / scale), -depth - 2 * _STRIDE)
            result, certain = _limits(far, near, floor, bits)
        if certain.all():
            break
        # An energy of the model lies near these heights: look from closer.
        depth = 2 * (depth + _STRIDE)
    if without_poles and any(gmpy2.is_infinite(x.imag) for x in result.flat):
        return from_above(regular, z, scale, bits)
    return result


def _real_parts(numbers: np.ndarray) -> list[gmpy2.mpfr]:
    return [part for x in numbers.flat for part in (x.real, x.imag)]


def from_nearby(function: Precise, z: complex, scale: float) -> np.ndarray | None:
    """The same limit from greater heights, which cost a periodic lead less: if they give it to the
    promised accuracy, and it is no pole."""
    depth, stride, bits = _NEARBY
    with precision(2 * (depth + stride) + _SPARE):
        far, near = (function(mp.mpc(z.real, mp.ldexp(scale, -k))) for k in (depth, depth + stride))
        result, certain = _limits(far, near, gmpy2.mpfr(0), bits, stride)
        # A rounding error off an edge, one part of G may be too small to settle by itself.
        certain |= abs(far - near) < np.minimum(abs(near), 1 / scale) / 2**bits
        # An edge diverges as 1/√η at most. A pole, as 1/η, may yet have a width below these.
        pole = any(
            gmpy2.is_infinite(limit) and abs(low) > abs(high) * 2 ** (0.75 * stride)
            for limit, high, low in zip(*map(_real_parts, (result, far, near)))
        )
    return result if certain.all() and not pole else None


def bits_for_transport(depth: int, sparing: bool) -> int:
    """At a height of 2 to the minus `depth`. Rounding acts as a change of H that is larger by up
    to 1/η, and twice the depth keeps that below η. A periodic lead gets no more than that."""
    return 2 * depth + _SPARE if sparing else 3 * depth + 130


def along_the_axis(
    function: Callable[[mpmath.mpc], gmpy2.mpfr],
    energy: float,
    scale: float,
    nearby: bool = False,
    steep: bool = False,
) -> float:
    """The limit of function(E + i0⁺) for real E → `energy`; at a step, the mean of both sides.

    Where bands touch, it differs from the limit from above, and is approached as a small power of
    the distance. So the distance falls in equal ratios, and Aitken's rule sums the rest. With
    `nearby`, a greater distance is tried first. It will do if the sides agree there, or differ by
    whole channels. `steep` begins with a cheaper try, which is useless at a step.
    """
    size = max(0, math.ceil(math.log2(scale)))
    means: list[float] = []

    def sides(unit: float, distances: tuple[int, int], heights: tuple[int, int]) -> list[float]:
        return [
            float(function(mp.mpc(float(energy) + mp.ldexp(step, -x), mp.ldexp(unit, -y))))
            for step, x, y in zip((unit, -unit), distances, heights)
        ]

    tries = [_STEEP, _FLAT] if steep else [_FLAT]
    for heights in tries if nearby else ():
        with precision(bits_for_transport(max(heights), True)):
            above, below = sides(scale, _BESIDE, heights)
        jump, mean = abs(above - below), (above + below) / 2
        if abs(jump - np.rint(jump)) < 2.0 ** -_NEARBY[2]:
            vanishes = jump < 0.5 and min(abs(above), abs(below)) < min(_SETTLED, jump)
            return 0.0 if vanishes else mean
        means = [mean]
    for depth in range(_FIRST_DEPTH, _LAST_DEPTH, _STRIDE):
        with precision(bits_for_transport(depth + _FLATNESS + size, nearby)):
            means.append(sum(sides(min(scale, 1), (depth,) * 2, (depth + _FLATNESS,) * 2)) / 2)
        changes = np.diff(means[-3:])
        if len(changes) and abs(changes[-1]) < _SETTLED:
            return 0.0 if abs(means[-1]) < _SETTLED else means[-1]
    ratio = changes[1] / changes[0]
    return float(means[-1] + (changes[1] * ratio / (1 - ratio) if 0 < ratio < 1 else 0))
