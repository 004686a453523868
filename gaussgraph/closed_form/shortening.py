"""The shortest way that a few tries find to write a polynomial.

It is factored, and each factor is either multiplied out or collected in one of its unknowns, with
the same done to the coefficients. Only the winner is built as a sympy expression.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import flint
import sympy as sp

from ..algebra.coefficients import omega
from .factors import (
    Factors,
    exact_quotient,
    gaussian_factors,
    gaussian_product,
    parts,
    rational_factors,
    with_real_lead,
)
from .field import Poly, coefficients

#: How deep brackets may nest.
_DEPTH = 3
#: Up to this many terms, collecting in each unknown is tried in full.
_THOROUGH = 14
#: Past this many, an unknown is judged without factoring its coefficients.
_HASTY = 200
#: After this many factorisations every unknown is judged so, and after twice as many no more
#: brackets are opened inside others. A page of formula takes fewer.
_PATIENCE = 150


class Written(NamedTuple):
    """A way to write something, and its length in symbols, numbers and exponents."""

    length: float
    build: Callable[[], sp.Expr]


def shortest(ways: Iterable[Written]) -> Written:
    return min(ways, key=lambda way: way.length)


def constant(x: sp.Expr) -> Written:
    return Written(0 if x in (1, -1) else len(sp.Add.make_args(x)) + x.has(sp.exp), lambda: x)


def _power(base: sp.Expr, n: int) -> sp.Expr:
    """A number that is common to the terms of a sum comes out, so that it can cancel."""
    if not base.is_Add or n == 1:
        return base**n
    number, base = base.primitive()
    if all(term.could_extract_minus_sign() for term in base.args):
        number, base = -number, -base
    return number**n * base**n


def product(*powers: tuple[Written, int]) -> Written:
    length = sum(way.length + (abs(n) > 1 and way.length > 0) / 2 for way, n in powers)
    return Written(length, lambda: sp.Mul(*(_power(way.build(), n) for way, n in powers)))


def total(*terms: Written) -> Written:
    length = sum(max(term.length, 1) for term in terms) + (len(terms) - 1) / 2
    return Written(length, lambda: sp.Add(*(term.build() for term in terms)))


def _rational(number: flint.fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def _balance(p: Poly) -> int:
    """How many more terms are positive than negative."""
    return sum(1 if c > 0 else -1 for c in p.coeffs())


class Shortener:
    """For polynomials in unknowns with these `meanings`, of which some are roots of `orders`.

    The unknown number `i` is the imaginary unit.
    """

    def __init__(self, meanings: Sequence[sp.Expr], orders: Sequence[int], i: int) -> None:
        self.meanings, self.orders, self.i = meanings, orders, i
        self._factored: dict[str, tuple[Poly, Factors]] = {}
        self._best: dict[tuple[str, int], Written] = {}

    def _expanded(self, p: Poly) -> Written:
        terms = list(p.terms())
        length = (len(terms) - 1) / 2
        for monomial, number in terms:
            powers = sum(1 + (n != order) / 2 for n, order in zip(monomial, self.orders) if n)
            length += max(1, powers + (abs(number) != 1))

        def build() -> sp.Expr:
            return sp.Add(
                *(
                    sp.Mul(_rational(c), *(x ** int(n) for x, n in zip(self.meanings, m) if n))
                    for m, c in terms
                )
            )

        return Written(length, build)

    def _turned(self, f: Poly) -> Poly:
        """f or i·f: ω stays real, and else few terms have the i, widths before energies."""

        def awkward(p: Poly) -> tuple[int, float]:
            imaginary = parts(p, self.i)[1].monoms()
            used = [{x: n for x, n in zip(self.meanings, m) if n} for m in imaginary]
            widths = (
                any(x.has(omega) for x in some)
                or all(x.is_positive or n % 2 == 0 for x, n in some.items())
                for some in used
            )
            highest = max((some.get(omega, 0) for some in used), default=0)
            return highest, sum(1 - width / 10 for width in widths)

        if not f.degrees()[self.i]:
            return f
        return min(f, gaussian_product(f, f.context().gen(self.i), self.i), key=awkward)

    def _merged(self, factors: Factors) -> Factors:
        """Factors stay together where that is shorter, as in t² − Δ²."""
        kept: Factors = []
        for f, n in factors:
            for k, (g, m) in enumerate(kept):
                if m == n and min(len(f), len(g)) > 1 and len(f) * len(g) <= _HASTY:
                    both = gaussian_product(f, g, self.i)
                    together, *apart = (self._expanded(p).length for p in (both, f, g))
                    if together < sum(apart):
                        f = both
                        del kept[k]
                        break
            kept.append((f, n))
        return kept

    def _factors(self, p: Poly, whole: bool) -> tuple[Poly, Factors]:
        """The number in front, and factors that are mostly positive.

        Only the `whole` polynomial is worth the search for complex factors.
        """
        if (key := str(p)) in self._factored:
            return self._factored[key]
        i, number, kept = self.i, with_real_lead(p, self.i)[0], Factors()
        factors = gaussian_factors(p, self.orders, i) if whole else rational_factors(p, self.orders)
        for f, n in self._merged(factors):
            if all(part.is_constant() for part in parts(f, i)):
                continue
            f = self._turned(f / reduce(flint.fmpq.gcd, f.coeffs()))
            f = -f if _balance(f) < 0 else f
            kept.append((f, n))
            for _ in range(n):
                number = exact_quotient(number, with_real_lead(f, i)[0], i) or number
        for k, (f, n) in enumerate(kept):
            if (
                number.leading_coefficient() < 0
                and n % 2
                and (_balance(f) == 0 or (len(kept) == 1 and _balance(f) < len(f)))
            ):
                number, kept[k] = -number, (-f, n)
        self._factored[key] = number, kept
        return number, kept

    def _collected(self, p: Poly, k: int, inner: Callable[[Poly], Written]) -> Written:
        x = p.context().gen(k)
        return total(*(inner(c * x**n) for n, c in coefficients(p, k).items()))

    def _without_monomial(self, p: Poly) -> Written:
        monomial = p.term_content()
        return product((self._expanded(monomial), 1), (self._expanded(p / monomial), 1))

    def _irreducible(self, p: Poly, depth: int) -> Written:
        if not depth or len(p) < 3 or (depth < _DEPTH and len(self._factored) > 2 * _PATIENCE):
            return self._expanded(p)
        if (key := (str(p), depth)) not in self._best:
            used = [k for k, n in enumerate(p.degrees()) if n > 0]
            hasty = len(p) > _HASTY or len(self._factored) > _PATIENCE
            if hasty or len(p) > _THOROUGH:
                quick = self._without_monomial if hasty else partial(self, depth=0)
                used = [min(used, key=lambda k: self._collected(p, k, quick).length)]
            ways = (self._collected(p, k, partial(self, depth=depth - 1)) for k in used)
            self._best[key] = shortest([self._expanded(p), *ways])
        return self._best[key]

    def __call__(self, p: Poly, depth: int = _DEPTH) -> Written:
        if len(p) < 2:
            return constant(sp.S.Zero) if p.is_zero() else self._expanded(p)
        number, factors = self.powers(p, depth)
        return product((constant(number), 1), *factors)

    def powers(self, p: Poly, depth: int = _DEPTH) -> tuple[sp.Expr, list[tuple[Written, int]]]:
        """The number in front, and each factor with its exponent."""
        number, factors = self._factors(p, whole=depth == _DEPTH)
        return self._expanded(number).build(), [
            (self._expanded(f**n), 1) if len(f) == 1 else (self._irreducible(f, depth), n)
            for f, n in factors
        ]
