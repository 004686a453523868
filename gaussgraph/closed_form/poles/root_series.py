"""The series of one root of a polynomial in a small parameter x, by Newton's polygon.

The roots are counted by ascending real part, for small x > 0. Each round finds the next term c·x^γ
of the chosen root, and shifts it out. Degenerate levels come apart in the round that splits them.
"""

from collections.abc import Iterator, Sequence
from functools import cmp_to_key

import sympy as sp

from ...errors import ModelError

_U = sp.Dummy("u")
#: A coefficient that is no polynomial in x is expanded this far beyond the order, for each root.
_SPARE_ORDERS = 2


class _UndecidedError(Exception):
    """The order of two roots depends on the parameters."""


def _sign(x: sp.Expr) -> int:
    """For generic parameters, so that what cannot be negative is positive."""
    x = sp.factor(x) if x.free_symbols else x
    if x.is_zero or x.is_nonnegative or x.is_nonpositive:
        return 0 if x.is_zero else 1 if x.is_nonnegative else -1
    raise _UndecidedError


def _compare(a: sp.Expr, b: sp.Expr) -> int:
    real, imaginary = (a - b).as_real_imag()
    return _sign(real) or _sign(imaginary)


def _roots(polynomial: sp.Poly) -> Iterator[sp.Expr]:
    """With repeats. Of ±t for a real t, the first is −|t|."""
    factors = [(f.monic(), n) for f, n in polynomial.factor_list()[1]]
    linear = {-f.TC(): n for f, n in factors if f.degree() == 1}
    for root, n in linear.items():
        is_paired = linear.get(-root) == n and root.is_real and root.is_positive is None
        sign = -1 if root.could_extract_minus_sign() else 1
        yield from [sign * abs(root) if is_paired else root] * n
    for factor, n in (pair for pair in factors if pair[0].degree() > 1):
        roots = sp.roots(factor, multiple=True, cubics=False, quartics=False)
        if len(roots) < factor.degree():
            if factor.free_symbols - {_U} or not factor.domain.is_Exact:
                raise _UndecidedError
            roots = factor.all_roots()
        yield from roots * n


def ordered_roots(coefficients: Sequence[sp.Expr]) -> list[sp.Expr] | None:
    """All roots in square roots, if they have such, and if their order is certain."""
    try:
        roots = sorted(_roots(sp.Poly(coefficients, _U)), key=cmp_to_key(_compare))
    except (_UndecidedError, sp.polys.polyerrors.BasePolynomialError, NotImplementedError):
        return None
    return None if any(root.has(sp.CRootOf) for root in roots) else roots


def _leading_terms(c: Sequence[sp.Expr], x: sp.Symbol, count: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """(coefficient, exponent) of the `count` smallest roots of Σ c_k u^k, in their order."""
    lowest = {k: y.leadterm(x) for k, y in enumerate(c[: count + 1]) if y != 0}
    start = min(lowest)
    terms = [(sp.S.Zero, sp.oo)] * start
    while start < count:
        slopes = {
            k: (lowest[start][1] - e) / (k - start) for k, (_, e) in lowest.items() if k > start
        }
        exponent = max(slopes.values())
        edge = [start, *(k for k, slope in slopes.items() if slope == exponent)]
        polynomial = sp.Poly(sum(lowest[k][0] * _U ** (k - start) for k in edge), _U)
        terms += [(root, exponent) for root in _roots(polynomial)]
        start = max(edge)

    def compare(a: tuple[sp.Expr, sp.Expr], b: tuple[sp.Expr, sp.Expr]) -> int:
        first, second = (c if e == min(a[1], b[1]) else sp.S.Zero for c, e in (a, b))
        # Two roots that differ in their widths alone may be ordered by a later term.
        if first != second and not _sign(sp.re(first - second)):
            raise _UndecidedError
        return _compare(first, second)

    return sorted(terms, key=cmp_to_key(compare))


def root_series(
    coefficients: Sequence[sp.Expr], k: int, x: sp.Symbol, order: int | None
) -> sp.Expr:
    """The terms below x^order of the k-th root, or for None the first one."""
    count, series = len(coefficients) - 1, sp.S.Zero
    enough = count * ((order or count) + _SPARE_ORDERS)
    c = [y if y.is_polynomial(x) else y.series(x, 0, enough).removeO() for y in coefficients[::-1]]
    while True:
        try:
            terms = _leading_terms(list(map(sp.expand, c)), x, count)
        except (_UndecidedError, NotImplementedError):
            raise ModelError(
                "This root has no series that holds for all values of the other parameters, since "
                "the roots' order or their leading terms depend on them. Give them numbers, or "
                "declare them positive."
            ) from None
        coefficient, exponent = terms[k]
        if order is None or exponent >= order:
            return coefficient * x**exponent if order is None and coefficient else series
        count, k = terms.count(terms[k]), k - terms.index(terms[k])
        series += (term := sp.factor(sp.radsimp(coefficient)) * x**exponent)
        for first in range(len(c) - 1):  # Horner's shift of the origin.
            for j in range(len(c) - 2, first - 1, -1):
                c[j] = sp.expand(c[j] + term * c[j + 1])
        c = [
            sp.Add(*(sp.cancel(y) * p for p, y in sp.collect(z, x, evaluate=False).items()))
            for z in c
        ]
