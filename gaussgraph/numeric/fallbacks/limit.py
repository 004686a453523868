"""The limit ω + i0⁺ at points where doubles give 0 × ∞: on a pole, a zero or a band edge.

A function is evaluated in multi-precision at points that approach the real energy E, and the limit
is read from how its values change. There are two paths, because they can give different limits:

- `from_above` takes E + iη with η → 0. This defines the retarded Green's function.
- `along_the_axis` takes E ± δ + iη with η ≪ δ → 0. This is what transport measures, since a height
  η acts as absorption, and would not conserve the current.
"""

import math
from collections.abc import Callable, Sequence

import gmpy2
import mpmath
import numpy as np

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import mp, precision
from ...aliases import Values

#: Takes a precise evaluator at one ω above the real axis, and gives an array of numbers.
Precise = Callable[[Evaluator], np.ndarray]

#: Each point is closer to E than the one before by 2 to this power.
_STRIDE = 60
#: How often `from_above` starts again from lower heights.
_ATTEMPTS = 3
#: How close to a whole power of √η a zero or a divergence must be.
_WHOLE_POWER = 1e-5
#: Along the axis, δ is the energy scale over 2 to each of these powers in turn.
_DEPTHS = range(140, 400, _STRIDE)
#: Along the axis, η is δ over 2 to this power.
_FLATNESS = 50
#: Along the axis, a value has settled when it changes by less than this.
_SETTLED = 1e-11


def _working_bits(depth: int, scale: float, bits: int) -> int:
    """For a result to `bits`, at the height min(scale, 1)/2^depth."""
    return 3 * (depth + max(0, math.ceil(math.log2(scale)))) + bits + 70


def _near(energy: float, step: mpmath.mpc, values: Values, scale: float) -> Evaluator:
    """At a small `step` from a real energy, in units of min(scale, 1)."""
    unit = min(float(scale), 1)
    return Evaluator({**values, omega: energy + unit * step}, precise=True, in_limit=True)


def from_above(
    function: Precise,
    z: mpmath.mpc,
    values: Values,
    scale: float,
    bits: int = 53,
    without_poles: bool = False,
) -> np.ndarray:
    """`function` at z to `bits`, as gmpy2 numbers; on the real axis, its limit from above.

    `scale` is the model's largest energy. A part that diverges is infinite. `without_poles` first
    takes out a simple pole at z, since 2 f(z + 2iη) − f(z + iη) has none.
    """
    if z.imag != 0:
        depth = max(0, int(mp.log(scale / abs(mp.mpf(z.imag)), 2)))
        with precision(_working_bits(depth, 1, bits)):
            return function(Evaluator({**values, omega: z}, precise=True))

    def at(depth: int) -> np.ndarray:
        return function(_near(z.real, mp.mpc(0, mp.ldexp(1, -depth)), values, scale))

    limit = _vertical_limit(at, scale, bits)
    if without_poles and any(gmpy2.is_infinite(x.imag) for x in limit.flat):
        return _vertical_limit(lambda depth: 2 * at(depth - 1) - at(depth), scale, bits)
    return limit


def _vertical_limit(at: Callable[[int], np.ndarray], scale: float, bits: int) -> np.ndarray:
    """From the values `at` two heights, each given as a power of ½."""
    depth = 2 * bits + 34
    for _ in range(_ATTEMPTS):
        # A further factor η keeps rounding below `floor`, where it cannot pass for a divergence.
        with precision(_working_bits(depth + _STRIDE, scale, bits) + depth + _STRIDE):
            far, near = at(depth), at(depth + _STRIDE)
            floor = gmpy2.mul_2exp(gmpy2.mpfr(1 / scale), -depth - 2 * _STRIDE)
            limit, certain = _extrapolated(far, near, floor, bits)
        if certain:
            break
        # An energy of the model lies near these heights: look from closer.
        depth = 2 * (depth + _STRIDE)
    return limit


def _extrapolated(
    far: np.ndarray, near: np.ndarray, floor: gmpy2.mpfr, bits: int
) -> tuple[np.ndarray, bool]:
    """The limit of each entry, and whether two heights told them all. Below `floor` lies noise."""
    limit, certain = near.copy(), True
    for k, (a, b) in enumerate(zip(map(gmpy2.mpc, far.flat), map(gmpy2.mpc, near.flat))):
        noise = max(floor, gmpy2.mul_2exp(min(abs(a), abs(b)), -bits - 25))
        re, im = (_trend(x, y, floor, noise, bits) for x, y in ((a.real, b.real), (a.imag, b.imag)))
        certain &= re is not None and im is not None
        limit.flat[k] = gmpy2.mpc(b.real if re is None else re, b.imag if im is None else im)
    return limit, certain


def _trend(
    far: gmpy2.mpfr, near: gmpy2.mpfr, floor: gmpy2.mpfr, noise: gmpy2.mpfr, bits: int
) -> gmpy2.mpfr | None:
    """The limit of a real number from its values at two heights; None if they do not tell."""
    if abs(far - near) <= gmpy2.mul_2exp(abs(near), -bits - 2):
        return near
    if far and abs(near) > floor:
        # A zero or a divergence is a power of √η.
        power = float(gmpy2.log2(abs(near / far))) / (_STRIDE / 2)
        if round(power) and abs(power - round(power)) < _WHOLE_POWER:
            return gmpy2.mpfr(0) if power < 0 else gmpy2.inf(gmpy2.sign(near))
    return gmpy2.mpfr(0) if abs(near) <= noise else None


def along_the_axis(
    function: Precise, energy: float, values: Values, scale: float, sides: Sequence[int] = (1, -1)
) -> np.ndarray:
    """The limit of function(E + i0⁺) for real E → `energy`, averaged over the `sides`.

    `function` gives doubles of order 1, such as probabilities. At a step, the result is the middle.
    Where bands touch, the limit is approached as a small power of the distance. So the distance
    falls in equal ratios, and Aitken's rule sums what remains.
    """
    terms: list[np.ndarray] = []
    for depth in _DEPTHS:
        with precision(_working_bits(depth + _FLATNESS, scale, 53)):
            steps = (mp.ldexp(1, -depth) * mp.mpc(side, 2.0**-_FLATNESS) for side in sides)
            each = [function(_near(float(energy), step, values, scale)) for step in steps]
        terms.append(np.mean(each, axis=0))
        if len(terms) > 1 and np.all((change := abs(terms[-1] - terms[-2])) < _SETTLED):
            return np.where(abs(terms[-1]) <= change, 0, terms[-1])
    before, last = np.diff(terms[-3:], axis=0)
    with np.errstate(all="ignore"):
        ratio = last / before
        return np.asarray(terms[-1] + np.where(abs(ratio) < 1, last * ratio / (1 - ratio), 0))
