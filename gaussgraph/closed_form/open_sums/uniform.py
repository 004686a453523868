"""A uniform chain whose self-energy is one number: Σ → (aΣ + b)/(cΣ + d) from cell to cell.

The n-th power of the matrix M = [[a, b], [c, d]] is τ^(n−1) (U_{n−1}(x) M − τ U_{n−2}(x)), with
τ² = ad − bc, x = (a + d)/2τ, and the Chebyshev polynomials U.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ...algebra.coefficients import Above, JustAbove, omega
from ...holding import cached_on_owner
from ...symbolic.definitions import Definition
from ...symbolic.open_sums.recursion import Loop, Recursion
from ..factors import factors_in
from ..field import Field, Fraction, Poly, TooLarge, coefficients
from ..floats import has_long_decimals, rounded
from ..poles.radicals import in_radicals, square_root
from ..writing import formula
from .chebyshev import ChebyshevU


class _Moebius(NamedTuple):
    """The map Σ → (aΣ + b)/(cΣ + d) of one cell."""

    a: Fraction
    b: Fraction
    c: Fraction
    d: Fraction
    #: The updates of the other states, times cΣ + d.
    others: list[sp.Expr]


def _map_of(loop: Loop) -> _Moebius | None:
    updates = [loop.whole(k) for k in range(len(loop.states))]
    if (
        loop.inner != 1
        or not loop.is_uniform
        or not all(x is not None and x.is_commutative for x in updates)
    ):
        return None
    field = Field([*updates, loop.states[0]])
    x, k = field(updates[0]), field.index[loop.states[0]]
    numerator, denominator = coefficients(x.numerator, k), coefficients(x.denominator, k)
    if max(numerator, default=2) > 1 or max(denominator) != 1:
        return None
    slope = denominator[1]
    unit = slope.term_content() if len(slope) == 1 and not _has_omega(x, slope) else field.one
    sign = -1 if slope.leading_coefficient() > 0 else 1
    a, b, c, d = (
        field.fraction(sign * side.get(n, 0 * field.one), unit)
        for side in (numerator, denominator)
        for n in (1, 0)
    )
    scale = field.fraction(sign * x.denominator, unit)
    if not a * d - b * c:
        return None
    return _Moebius(a, b, c, d, [formula(field(y) * scale) for y in updates[1:]])


def _has_omega(x: Fraction, p: Poly) -> bool:
    return omega in Fraction(x.field, p, x.field.one).unknowns().values()


def retarded_root(trace: Fraction, determinant: Fraction) -> sp.Expr:
    """√(trace² − 4 determinant), on the branch that is the trace far above the real axis."""
    x = trace * trace - determinant.scaled(4)
    k, roots = x.field.index[omega], []
    for p, n in (factor for factor in factors_in(x.field, x.numerator) if _has_omega(x, factor[0])):
        if (edges := in_radicals(x, p, k)) is None:
            root = formula(trace) * sp.sqrt(1 - 4 * formula(determinant / (trace * trace)))
            return root.xreplace({omega: JustAbove(omega)})
        roots += [
            (omega - e) ** (n // 2) * sp.sqrt(Above(omega - e, omega)) ** (n % 2) for e in edges
        ]
    leading = coefficients(trace.numerator, k)[trace.numerator.degrees()[k]]
    return formula(x.field.fraction(leading, trace.denominator)) * sp.Mul(*roots)


def _finite(loop: Loop, m: _Moebius) -> list[sp.Expr] | None:
    tau, n, start = square_root(m.a * m.d - m.b * m.c), loop.length, loop.starts[0]
    x = formula(m.a + m.d) / (2 * tau)
    (a, b, c, d), now, before = map(formula, m[:4]), ChebyshevU(n, x), ChebyshevU(n - 1, x)
    denominator = tau * now + before * (c * start - a)
    numerator = tau * start * now + before * (b - d * start)
    values = [sp.factor_terms(numerator / denominator, fraction=False)]
    first = dict(zip(loop.states, loop.starts))
    for state, update in zip(loop.states[1:], m.others):
        factor = sp.cancel(update / state)
        product = sp.cancel(update - state * (c * loop.states[0] + d))
        if not factor.has(*loop.states):
            values.append(first[state] * (factor / tau) ** n * tau / denominator)
        elif not product.has(loop.states[0], state):
            values.append(first[state] + product.xreplace(first) * before / denominator)
        else:
            return None
    return values


@cached_on_owner(2)
def solution(loop: Loop, exact: bool = False) -> list[sp.Expr] | None:
    """The last value of each state in closed form, if it has one. From infinity, that is the
    fixed point that attracts, which is the retarded one. Long floats stay floats unless `exact`."""
    values = _exact_solution(loop)
    if values is None or exact or not has_long_decimals([loop]):
        return values
    return list(map(rounded, values))


def _exact_solution(loop: Loop) -> list[sp.Expr] | None:
    with suppress(TooLarge):
        if (m := _map_of(loop)) is not None:
            if not loop.first.is_infinite:
                return _finite(loop, m)
            root = retarded_root(m.a + m.d, m.a * m.d - m.b * m.c)
            return [(formula(m.d - m.a) - root) / formula(m.c.scaled(-2))]
    return None


def solved(
    definitions: Iterable[Definition], finite: bool = True, exact: bool = False
) -> list[Definition]:
    """With fixed points in place of the infinite recursions that have one, and with closed forms
    in place of the `finite` ones too."""

    def value(x: sp.Expr) -> sp.Expr:
        if not isinstance(x, Recursion) or not (finite or x.loop.first.is_infinite):
            return x
        if (values := solution(x.loop, exact)) is not None:
            return values[x.k]
        fixed = x.loop.first.is_infinite and x.loop.starts[x.k] is not sp.nan
        return x.loop.starts[x.k] if fixed else x

    return [Definition(symbol, value(x)) for symbol, x in definitions]
