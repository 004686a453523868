"""Exact fractions of multivariate polynomials, on FLINT."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import TypeAlias

import flint
import sympy as sp

from ..algebra.coefficients import conjugate
from ..errors import LimitError
from .generators import Scan

Poly: TypeAlias = flint.fmpq_mpoly

#: One product of two polynomials may take this many products of machine words: under a second.
MOST_WORK = 30_000_000


class TooLarge(LimitError):
    """A closed form is past the stated size."""

    def __init__(
        self,
        what: str = "takes too long to multiply out",
        give: str = "more of the parameters numbers",
    ) -> None:
        super().__init__(
            f"The closed form {what}. Give {give} with subs, or use the continued fraction or "
            "lambdify()."
        )

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return LimitError, self.args


class Singular(ZeroDivisionError):
    """A substitution has met a zero denominator or an infinite unknown."""


def weight(p: Poly) -> int:
    """The terms, each counted by the machine words of a coefficient."""
    if p.is_zero():
        return 0
    bits = max(p.coefficient(k).height_bits() for k in (0, len(p) // 2, len(p) - 1))
    return int(len(p) * (1 + bits // 256))


def times(a: Poly, b: Poly) -> Poly:
    if weight(a) * weight(b) > MOST_WORK:
        raise TooLarge
    return a * b


def coefficients(p: Poly, k: int) -> dict[int, Poly]:
    """The non-zero coefficients of the powers of the k-th unknown."""
    by_power, x, power = {}, p.context().gen(k), 0
    while not p.is_zero():
        p, rest = divmod(p, x)
        if not rest.is_zero():
            by_power[power] = rest
        power += 1
    return by_power


def ring(count: int) -> flint.fmpq_mpoly_ctx:
    return flint.fmpq_mpoly_ctx.get(("x", count), "lex")


class Field:
    """The rational functions of the generators that some expressions need."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._scan = Scan()
        for x in expressions:
            self._scan(x)
        self.generators, self._meanings = self._scan.generators()
        self.index = {generator.expr: k for k, generator in enumerate(self.generators)}
        self.ring = ring(len(self.generators))
        self.one, self.i = self.ring.constant(1), self.index[sp.I]
        #: The square of each root, as a numerator and a denominator.
        self.squares = {
            k: self._pair(generator.square)
            for k, generator in enumerate(self.generators)
            if generator.square is not None
        }

    def _pair(self, x: sp.Expr) -> tuple[Poly, Poly]:
        if x.is_Rational:
            return self.ring.constant(flint.fmpq(x.p, x.q)), self.one
        if x.is_Symbol or x.is_Pow:
            if x.is_Pow:
                (numerator, denominator), power = self._pair(x.base), int(x.exp)
            else:
                unknown, power = self._meanings[x]
                numerator, denominator = self.ring.gen(self.index[unknown]), self.one
            if len(numerator) ** min(abs(power), 4) * abs(power) > MOST_WORK:
                raise TooLarge
            return (
                (numerator**power, denominator**power)
                if power > 0
                else (denominator**-power, numerator**-power)
            )
        numerator, denominator = self._pair(x.args[0])
        for a, b in map(self._pair, x.args[1:]):
            numerator = (
                times(numerator, a) if x.is_Mul else times(numerator, b) + times(a, denominator)
            )
            numerator, denominator = coprime(numerator, times(denominator, b))
        return numerator, denominator

    def __call__(self, x: sp.Expr) -> "Fraction":
        """One of the expressions that the field was made for."""
        return self.fraction(*self._pair(self._scan(x)))

    def fraction(self, numerator: Poly, denominator: Poly) -> "Fraction":
        """With the squares of the roots put in, and common factors cancelled."""
        return Fraction(self, *coprime(*self.reduced(numerator, denominator)))

    def reduced(self, *polys: Poly) -> list[Poly]:
        """With the squares of the roots put in; all are multiplied by one common factor."""
        results = list(polys)
        for k, (a, b) in self.squares.items():
            if (pairs := max(int(p.degrees()[k]) for p in results) // 2) > 0:
                root = self.ring.gen(k)
                results = [
                    sum(
                        (
                            times(c, root ** (n % 2) * a ** (n // 2) * b ** (pairs - n // 2))
                            for n, c in coefficients(p, k).items()
                        ),
                        0 * p,
                    )
                    for p in results
                ]
        return results

    @cached_property
    def conjugates(self) -> list[tuple[Poly, Poly]]:
        """The complex conjugate of each generator, as a numerator and a denominator."""
        images = []
        for generator, x in zip(self.generators, self.ring.gens()):
            if generator.angle is not None:
                images.append((self.one, x))
            elif generator.expr is sp.I:
                images.append((-x, self.one))
            else:
                k = self.index.get(conjugate(generator.expr), self.index[generator.expr])
                images.append((self.ring.gen(k), self.one))
        return images


def coprime(numerator: Poly, denominator: Poly) -> tuple[Poly, Poly]:
    if not denominator.is_constant():
        common = numerator.gcd(denominator)
        numerator, denominator = numerator / common, denominator / common
    if denominator.is_zero():
        raise Singular
    leading = denominator.leading_coefficient()
    return numerator / leading, denominator / leading


def composed(polys: Sequence[Poly], images: Sequence[tuple[Poly, Poly]]) -> list[Poly]:
    """With a fraction for each unknown; all are multiplied by one common denominator."""
    target = images[0][0].context()
    degrees = [max(0, *column) for column in zip(*(p.degrees() for p in polys))]
    divided = [
        k for k, (_, denominator) in enumerate(images) if degrees[k] and not denominator.is_one()
    ]
    growth = prod(
        math.comb(int(n) + len(a) + len(b) - 2, int(n))
        for n, (a, b) in zip(degrees, images)
        if len(a)
    )
    if growth * max(map(weight, polys)) > 100 * MOST_WORK:
        raise TooLarge
    if divided:
        larger = ring(len(images) + len(divided))
        polys = [
            larger.from_dict({(*m, *(degrees[k] - m[k] for k in divided)): c for m, c in p.terms()})
            for p in polys
        ]
    values = [numerator for numerator, _ in images] + [images[k][1] for k in divided]
    return [p.compose(*values, ctx=target) for p in polys]


@dataclass(frozen=True)
class Fraction:
    """A ratio of two polynomials, in which no root stands squared."""

    field: Field
    numerator: Poly
    denominator: Poly

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __add__(self, other: "Fraction") -> "Fraction":
        common = self.denominator.gcd(other.denominator)
        mine, theirs = self.denominator / common, other.denominator / common
        numerator = times(self.numerator, theirs) + times(other.numerator, mine)
        return self.field.fraction(numerator, times(self.denominator, theirs))

    def __sub__(self, other: "Fraction") -> "Fraction":
        return self + other.scaled(-1)

    def __mul__(self, other: "Fraction | int") -> "Fraction":
        if isinstance(other, int):
            return self.scaled(other)
        return self.field.fraction(
            times(self.numerator, other.numerator), times(self.denominator, other.denominator)
        )

    def __truediv__(self, other: "Fraction") -> "Fraction":
        return self * Fraction(self.field, other.denominator, other.numerator)

    def scaled(self, factor: int | flint.fmpq | Poly) -> "Fraction":
        return self.field.fraction(self.numerator * factor, self.denominator)

    def conjugate(self) -> "Fraction":
        return self.field.fraction(
            *composed([self.numerator, self.denominator], self.field.conjugates)
        )

    @property
    def real(self) -> "Fraction":
        return (self + self.conjugate()).scaled(flint.fmpq(1, 2))

    @property
    def imag(self) -> "Fraction":
        return self.scaled(-self.field.ring.gen(self.field.i)).real

    @property
    def size(self) -> int:
        return len(self.numerator) + len(self.denominator)

    def unknowns(self) -> dict[int, sp.Expr]:
        """The generators that it holds, by their numbers."""
        degrees = zip(self.numerator.degrees(), self.denominator.degrees())
        return {k: self.field.generators[k].expr for k, pair in enumerate(degrees) if max(pair) > 0}

    def has(self, kind: type[sp.Expr]) -> bool:
        """Whether one of its generators is of this kind."""
        return any(isinstance(g, kind) for g in self.unknowns().values())

    def roots(self) -> list[int]:
        """The numbers of the roots that it holds, apart from i."""
        return [k for k in self.unknowns() if k in self.field.squares and k != self.field.i]


def substitution(
    fractions: Sequence[Fraction], rule: Callable[[sp.Expr], sp.Expr], *also: sp.Expr
) -> tuple[Field, list[list[Poly]]]:
    """The numerator and denominator of each fraction with rule(x) for each generator x, uncancelled
    and in one new field, which holds the expressions `also` too."""
    images = {x: rule(x) for f in fractions for x in f.unknowns().values()}
    if any(x.has(sp.zoo, sp.nan, sp.oo, -sp.oo) for x in images.values()):
        raise Singular
    field = Field([*images.values(), *also])
    values = {x: field(image) for x, image in images.items()}
    pairs = {x: (value.numerator, value.denominator) for x, value in values.items()}
    results = []
    for f in fractions:
        own = [
            pairs.get(generator.expr, (field.one, field.one)) for generator in f.field.generators
        ]
        results.append(field.reduced(*composed([f.numerator, f.denominator], own)))
    return field, results


def substituted(
    fractions: Sequence[Fraction], rule: Callable[[sp.Expr], sp.Expr], *also: sp.Expr
) -> list[Fraction]:
    field, pairs = substitution(fractions, rule, *also)
    return [field.fraction(*pair) for pair in pairs]


def fraction_of(x: sp.Expr) -> Fraction:
    return Field([x])(x)
