"""Many points at one real frequency, as in a map on a zero mode: the limit once, in closed form.

With G = P/Q, the Laurent series that holds for generic parameters holds wherever the lowest
coefficient of Q does not vanish. Points at which that or any other digit is in doubt are left over.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
import sympy as sp

from ... import limits
from ...algebra.coefficients import JustAbove, omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.numeric_matrix import NumericMatrix
from ...aliases import Values
from ...closed_form.bareiss import exact_results
from ...closed_form.cuts import unwrapped
from ...closed_form.expansion import expansion
from ...closed_form.field import Fraction, Singular, fraction_of
from ...errors import GaussGraphError
from ...holding import cached_on_owner
from ..broadcasting import at_points
from ..program import Program

#: For fewer points, multi-precision is quicker.
_FEWEST = 24
#: The share of its terms that the lowest coefficient of Q must keep, to count as not zero.
_NOT_ZERO = 1e-11
#: The share of its terms that a result must keep, to count as accurate.
_ACCURATE = 1e-5


class _Series(NamedTuple):
    """residue/(ω − z) + constant, each as its real and imaginary part."""

    lowest: Fraction
    residue: tuple[Fraction, Fraction]
    constant: tuple[Fraction, Fraction]


def _series(x: Fraction, z: sp.Expr) -> _Series | None:
    zero = fraction_of(sp.S.Zero)
    if not x:
        return _Series(fraction_of(sp.S.One), (zero, zero), (zero, zero))
    whole = expansion(x, omega, z, sp.S.One)
    of_denominator = expansion(Fraction(x.field, x.field.one, x.denominator), omega, z, None)
    if whole.stride > 1 or whole.lowest < -1 or len(of_denominator.coefficients) != 1:
        return None
    terms = dict(enumerate(whole.coefficients, whole.lowest))
    parts = [(y.real, y.imag) if y else (zero, zero) for y in (terms.get(-1), terms.get(0))]
    return _Series(of_denominator.coefficients[0], *parts)


@cached_on_owner(64)
def _all_series(
    program: Program, z: float, fixed: tuple[tuple[sp.Symbol, complex], ...]
) -> list[_Series] | None:
    """Each double counts as the fraction that it is."""

    def as_it_is(x: complex) -> sp.Expr:
        return sp.Rational(x.real) + sp.I * sp.Rational(x.imag)

    formulas = _formulas(program) or ()
    floats = {f: as_it_is(complex(f)) for x in formulas for f in x.atoms(sp.Float)}
    values = floats | {s: as_it_is(x) for s, x in fixed}
    try:
        rows = exact_results(program.elimination, limits.SQUARED_TERMS, values)
        series = [_series(x, as_it_is(z)) for row in rows for x in row]
    except (GaussGraphError, Singular):
        return None
    return None if None in series else cast(list[_Series], series)


def _value(x: Fraction, evaluate: Evaluator, share: float) -> np.ndarray:
    """NaN where less than that share of the terms is left, in the numerator or the denominator."""
    unknowns, sides = {k: evaluate(unwrapped(g)) for k, g in x.unknowns().items()}, []
    for p in (x.numerator, x.denominator):
        total = size = np.zeros(())
        for powers, number in p.terms():
            term = math.prod(
                (y ** int(powers[k]) for k, y in unknowns.items() if powers[k]),
                start=int(number.p) / int(number.q),
            )
            total, size = total + term, size + abs(term)
        sides.append(np.where(abs(total) >= share * size, total, np.nan))
    return np.asarray(sides[0] / sides[1])


def _evaluated(series: _Series, evaluate: Evaluator, without_poles: bool) -> np.ndarray:
    """As `from_above` has it: a part that diverges is infinite. NaN where it is in doubt."""
    r, s, re, im = (
        _value(x, evaluate, _ACCURATE).real for x in (*series.residue, *series.constant)
    )
    inverse = _value(series.lowest, evaluate, _NOT_ZERO)
    sound = np.isfinite(inverse + r + s + re + im)
    if not without_poles:
        re, im = np.where(s == 0, re, s * np.inf), np.where(r == 0, im, -r * np.inf)
    limit = np.empty(np.broadcast(sound, re, im).shape, complex)
    limit.real, limit.imag = re, im
    return np.where(sound, limit, np.nan)


def _alike(z: np.ndarray, values: Values, points: np.ndarray) -> Iterator[np.ndarray]:
    """Those with one frequency, at which the same parameters vanish."""
    keys = np.stack([z[points].real, *(x[points] == 0 for x in values.values() if np.ndim(x))], 1)
    _, group, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return (points[group.ravel() == k] for k in np.flatnonzero(counts >= _FEWEST))


def _formulas(program: Program) -> list[sp.Expr] | None:
    """All the entries of the transport matrix, if they have closed forms."""
    inverses = [block.inverse for block in program.blocks]
    if any(isinstance(x, NumericMatrix) or x.has(JustAbove) for x in inverses):
        return None
    return [*program.coefficients, *program.elimination.graph.couplings.values(), *inverses]


def fill_in(
    program: Program,
    z: np.ndarray,
    values: Values,
    points: np.ndarray,
    out: np.ndarray,
    without_poles: bool,
) -> np.ndarray:
    """Overwrites `out` at some of the points, and returns the others."""
    if len(points) < _FEWEST or program.diagonal or program.in_blocks or not _formulas(program):
        return points
    done = np.zeros(len(z), bool)
    own = {s: x for s, x in values.items() if s in program.symbols}
    for group in _alike(z, own, points[z[points].imag == 0]):
        here = at_points(own, group)
        fixed = tuple(
            (s, complex(np.ravel(x)[0])) for s, x in here.items() if np.all(x == np.ravel(x)[0])
        )
        if entries := _all_series(program, float(z[group[0]].real), fixed):
            with suppress(KeyError, OverflowError):  # A logarithm's edge, or a huge fraction.
                evaluate = Evaluator(here)
                each = (_evaluated(series, evaluate, without_poles) for series in entries)
                results = np.stack([np.broadcast_to(x, group.shape) for x in each], axis=1)
                done[group] = sound = ~np.isnan(results).any(axis=1)
                out[group[sound]] = results[sound].reshape(-1, *program.shape)
    return np.asarray(points[~done[points]])
