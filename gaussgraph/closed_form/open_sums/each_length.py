"""A limit or a series of a formula that holds for any length N, taken for each N.

A chain of N sites may have a level at the very energy that is asked for, as every odd chain has at
the centre of its band. The limit for that N is then not the one for the others. So the lengths
are sorted into cases first, and the result is a `Piecewise` if the cases differ.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import sympy as sp

from ...errors import ModelError
from ..cuts import at_point
from ..factors import rational_factors
from ..field import Fraction, Singular, substituted, substitution
from ..writing import formula
from .chebyshev import ChebyshevU, WholeNumber, as_number, period_at, without_remainders

#: The most combinations of the sizes' remainders that are worked out.
_MOST_CASES = 64
#: Single lengths with a level at the energy are looked for below this. A longer one would need
#: parameters that are tuned to it to dozens of digits.
_LONGEST_TRIED = 64

#: Takes the limit or the series of some fractions, and writes the result.
Derivation: TypeAlias = Callable[[Sequence[Fraction]], sp.Expr]


def _with_remainders(
    fractions: Sequence[Fraction], period: int, remainders: Mapping[sp.Symbol, int]
) -> list[Fraction]:
    """The remainders are marked in each U_n and each power such as (−1)^N."""
    marked = {n: period * WholeNumber((n - r) / period) + r for n, r in remainders.items()}

    def mark(g: sp.Expr) -> sp.Expr:
        if isinstance(g, ChebyshevU):
            return ChebyshevU(g.args[0].xreplace(marked), g.args[1])
        return g.base ** g.exp.xreplace(marked) if g.is_Pow else g

    return substituted(fractions, mark)


def _lengths_with_a_level(
    fractions: Sequence[Fraction], symbol: sp.Symbol, point: sp.Expr, size: sp.Symbol
) -> Iterator[int]:
    """The single values of `size` for which a denominator vanishes at the point."""
    try:
        field, pairs = substitution(fractions, lambda g: at_point(g, symbol, point))
    except Singular:
        return
    orders = [generator.order for generator in field.generators]
    for denominator in (p for _, p in pairs if not p.is_constant()):
        for p, _ in rational_factors(denominator, orders):
            factor = Fraction(field, p, field.one)
            if sp.Tuple(*factor.unknowns().values()).free_symbols != {size}:
                continue
            x = without_remainders(formula(factor))
            if x.is_polynomial(size):
                yield from (int(n) for n in sp.roots(x, size) if n.is_Integer and n > 0)
            else:
                values = {n: x.xreplace({size: sp.Integer(n)}) for n in range(1, _LONGEST_TRIED)}
                yield from (n for n, value in values.items() if sp.expand(value.doit()) == 0)


def _by_remainders(
    values: Mapping[tuple[int, ...], sp.Expr], sizes: Sequence[sp.Symbol], period: int
) -> list[tuple[sp.Expr, sp.Basic]]:
    """The branches of a `Piecewise`, in the shortest period that tells the values apart."""

    def is_period(p: int) -> bool:
        return all(x == values[tuple(r % p for r in case)] for case, x in values.items())

    period = next(filter(is_period, sp.divisors(period)))
    conditions: dict[sp.Expr, list[sp.Basic]] = {}
    for case in itertools.product(range(period), repeat=len(sizes)):
        equations = (sp.Eq(sp.Mod(n, period), r) for n, r in zip(sizes, case))
        conditions.setdefault(values[case], []).append(sp.And(*equations))
    *first, last = sorted(conditions, key=lambda x: len(conditions[x]))
    return [*((x, sp.Or(*conditions[x])) for x in first), (last, sp.true)]


def for_each_length(
    derive: Derivation, fractions: Sequence[Fraction], symbol: sp.Symbol, point: sp.Expr
) -> sp.Expr:
    """`derive(fractions)`, which takes `symbol` to `point`, made right for every length."""
    chains = {g for x in fractions for g in x.unknowns().values() if isinstance(g, ChebyshevU)}
    cosines = {u: as_number(u.args[1].xreplace({symbol: point})) for u in chains}
    sizes = sorted(
        {n for u in chains if cosines[u].is_number for n in u.args[0].free_symbols}, key=str
    )
    if not sizes:
        return derive(fractions)
    periods = {x: p for x in cosines.values() if (p := period_at(x))}
    period = math.lcm(*periods.values())
    # The exact arithmetic does not know the relations among numbers such as cos(π/7).
    in_radicals = not any(x.atoms(sp.Function, sp.NumberSymbol) for x in periods)
    if period ** len(sizes) > _MOST_CASES or not in_radicals:
        raise ModelError(
            f"At {symbol} = {point} the chain has a level for some of its lengths, and no one "
            f"formula holds for all. Give {sizes[0]} a number."
        )
    values, single_lengths = {}, set()
    for case in itertools.product(range(period), repeat=len(sizes)):
        marked = _with_remainders(fractions, period, dict(zip(sizes, case)))
        values[case] = without_remainders(derive(marked))
        for size, remainder in zip(sizes, case):
            lengths = _lengths_with_a_level(marked, symbol, point, size)
            single_lengths |= {(size, n) for n in lengths if n % period == remainder}
    result = sp.Piecewise(*_by_remainders(values, sizes, period))
    for size, n in sorted(single_lengths, key=str):
        given = {size: sp.Integer(n)}
        # The formula may not exist for a length that is too short for it.
        with suppress(Singular):
            one = substituted(fractions, lambda g: g.xreplace(given))  # noqa: B023
            value = for_each_length(derive, one, symbol, point)
            if value != result.xreplace(given):
                result = sp.Piecewise((value, sp.Eq(size, n)), (result, True))
    return result
