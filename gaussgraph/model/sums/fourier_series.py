"""The Fourier series in k of a matrix entry as the user typed it. A polynomial is discretised."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TypeAlias

import sympy as sp

from ... import limits
from ...algebra.coefficients import conjugate, exact
from ...errors import ModelError, abridge

#: The coefficient of each e^{if·k}, by its frequencies f, which need not be whole yet.
Series: TypeAlias = dict[tuple[sp.Expr, ...], sp.Expr]


def _sum(parts: Iterable[Series]) -> Series:
    terms = defaultdict(list)
    for key, coefficient in itertools.chain.from_iterable(part.items() for part in parts):
        terms[key].append(coefficient)
    totals = {key: sp.Add(*some) for key, some in terms.items()}
    return {key: x for key, x in totals.items() if not (sp.expand(x) if x.is_Add else x).is_zero}


def _product(a: Series, b: Series) -> Series:
    return _sum({tuple(map(operator.add, f, g)): x * y for g, y in b.items()} for f, x in a.items())


def _plane_wave(phase: sp.Expr, k: Sequence[sp.Symbol], whole: sp.Expr) -> Series:
    """e^{i·phase}, with the powers of k after the frequencies."""
    frequencies = [exact(sp.expand(phase.diff(q))) for q in k]
    if any(f.has(*k) for f in frequencies):
        raise _no_series(whole)
    rest = phase.xreplace(dict.fromkeys(k, sp.S.Zero))
    return {(*frequencies, *[sp.S.Zero] * len(k)): sp.exp(sp.I * rest)}


def _no_series(x: sp.Expr) -> ModelError:
    return ModelError(
        f"{abridge(str(x))} would need hoppings of infinite range. Write h with sines, cosines and "
        "exp(I*k) of the momenta, or as a polynomial in them."
    )


def _expanded(x: sp.Expr, k: Sequence[sp.Symbol]) -> Series:
    """In terms e^{if·k} kⁿ. A key holds the frequencies f, and then the powers n."""
    zeros = (sp.S.Zero,) * len(k)
    if not x.has(*k):
        return _sum([{zeros + zeros: x}])
    if x in k:
        return {zeros + tuple(sp.Integer(q == x) for q in k): sp.S.One}
    if x.is_Add or x.is_Mul:
        parts = [_expanded(part, k) for part in x.args]
        return _sum(parts) if x.is_Add else reduce(_product, parts)
    if isinstance(x, sp.exp):
        return _plane_wave(sp.expand(x.args[0] / sp.I), k, x)
    if isinstance(x, sp.cos | sp.sin):
        weights = (sp.S.Half, sp.S.Half) if isinstance(x, sp.cos) else (-sp.I / 2, sp.I / 2)
        waves = (_plane_wave(sign * x.args[0], k, x) for sign in (1, -1))
        return _sum({f: w * c for f, c in wave.items()} for w, wave in zip(weights, waves))
    if isinstance(x, sp.conjugate | sp.re | sp.im) and not (y := conjugate(x.args[0])).has(x):
        z = x.args[0]
        return _expanded({sp.re: (z + y) / 2, sp.im: sp.I * (y - z) / 2}.get(x.func, y), k)
    if x.is_Pow and (n := exact(x.exp)).is_Integer and 0 < n <= limits.EXPONENT:
        if isinstance(x.base, sp.Abs) and n.is_even:
            square = _product(*(_expanded(f(x.base.args[0]), k) for f in (sp.S, conjugate)))
            return reduce(_product, [square] * (n // 2))
        return reduce(_product, [_expanded(x.base, k)] * n)
    raise _no_series(x)


def _difference(axis: int, power: int, spacing: sp.Expr, dimension: int) -> Series:
    """kⁿ on the lattice: (2 − 2 cos ka)/a² for each k², and sin(ka)/a for a k that is left."""

    def at(step: int) -> tuple[sp.Expr, ...]:
        return tuple(sp.Integer(step * (n == axis)) for n in range(dimension))

    square = {at(0): 2 / spacing**2, at(1): -1 / spacing**2, at(-1): -1 / spacing**2}
    linear = {at(1): -sp.I / (2 * spacing), at(-1): sp.I / (2 * spacing)}
    return reduce(_product, [square] * (power // 2) + [linear] * (power % 2))


def fourier_series(
    x: sp.Expr, k: Sequence[sp.Symbol], spacings: Sequence[sp.Expr] | None
) -> Series:
    """The frequencies are in units of the `spacings`, which a polynomial needs."""
    parts, d = [], len(k)
    for key, coefficient in _expanded(x, k).items():
        if spacings is None and any(key[d:]):
            raise ModelError(
                f"{abridge(str(x))} is not periodic in the momentum. To put a continuum "
                "Hamiltonian on a lattice, give the lattice constant, as in spacing=0.1."
            )
        units = spacings or [sp.S.One] * d
        wave = {tuple(f / exact(a) for f, a in zip(key, units)): coefficient}
        powers = ((axis, int(n)) for axis, n in enumerate(key[d:]) if n)
        parts.append(reduce(_product, (_difference(i, n, units[i], d) for i, n in powers), wave))
    return _sum(parts)
