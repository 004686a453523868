"""The levels of a uniform chain of open length, which are standing waves.

With x = cos θ and U_n(x) = sin((n + 1)θ)/sin θ, the zeros of U_n lie at θ = kπ/(n + 1). Those of
U_n ± U_{n−1}, which a chain with a matched end has, lie at the multiples of π/(2n + 1).
"""

import sympy as sp

from ...algebra.coefficients import omega
from ..field import Fraction, fraction_of, substituted
from ..open_sums.chebyshev import ChebyshevU
from ..writing import formula
from .radicals import in_radicals

#: A factor may be written in degrees that are lower than the chain's length by up to this.
_MOST_SHIFT = 2


def _in_units_of_the_lower(m: sp.Expr, ratio: int, x: sp.Expr) -> sp.Expr:
    """U_{n+m}/U_{n−1}, where U_n/U_{n−1} = ratio."""
    return ratio * sp.chebyshevu(m, x) - sp.chebyshevu(m - 1, x)


def _boundary_condition(factor: Fraction, highest: ChebyshevU) -> tuple[sp.Expr, int] | None:
    """n and the ratio for which the factor is U_n − ratio·U_{n−1}."""
    degree, x = highest.args

    def vanishes(n: sp.Expr, ratio: int) -> bool:
        def rule(g: sp.Expr) -> sp.Expr:
            is_own = isinstance(g, ChebyshevU) and g.args[1] == x and (g.args[0] - n).is_Integer
            return _in_units_of_the_lower(g.args[0] - n, ratio, x) if is_own else g

        return not substituted([factor], rule)[0]

    tries = ((degree + m, ratio) for m in range(_MOST_SHIFT + 1) for ratio in (0, 1, -1))
    return next((pair for pair in tries if vanishes(*pair)), None)


def standing_waves(factor: Fraction, residue: Fraction) -> list[tuple[sp.Expr, sp.Expr]] | None:
    """The zeros of the factor for k = 1, …, n, each with the `residue` there. Beyond n, that is 0.

    There is one pair for each band. The result is None if the zeros are no plain cosines.
    """
    chains = [g for g in factor.unknowns().values() if isinstance(g, ChebyshevU)]
    if not chains:
        return None
    u = max(chains, key=lambda g: g.args[0].as_coeff_Add()[0])
    x, unknowns = u.args[1], residue.unknowns().values()
    name, taken = "k", {s.name for g in (*unknowns, u) for s in g.free_symbols}
    while name in taken:
        name += "'"
    k, cosine = sp.Symbol(name, integer=True, positive=True), sp.Dummy(real=True)
    others = [g for g in unknowns if isinstance(g, ChebyshevU)]
    if (zero := _boundary_condition(factor, u)) is None or any(g.args[1] != x for g in others):
        return None
    n, ratio = zero
    theta = sp.pi * ((2 * k - int(ratio > 0)) / (2 * n + 1) if ratio else k / (n + 1))
    band = fraction_of(x - cosine)
    if any(g.has(omega) and g != omega for g in band.unknowns().values()):
        return None
    if (energies := in_radicals(band, band.numerator, band.field.index[omega])) is None:
        return None

    # By U_n² − 2x U_n U_{n−1} + U_{n−1}² = 1, U_{n−1} is ±1 or ±1/√(2 ∓ 2x), by turns.
    size = 1 / sp.sqrt(2 - 2 * ratio * cosine) if ratio else sp.S.One
    sine, lower = sp.Dummy(real=True), sp.sign(sp.Dummy(real=True))
    waves: dict[sp.Expr, sp.Expr] = {}

    def at_the_zero(g: sp.Expr, energy: sp.Expr) -> sp.Expr:
        if not isinstance(g, ChebyshevU):
            return g.xreplace({omega: energy})
        if (m := g.args[0] - n).is_Integer:
            return lower * size * _in_units_of_the_lower(m, ratio, cosine)
        # A site counts from the near end or from the far one, where sin(θ(n + 1 − j)) = ±sin θj.
        is_far = not ratio and g.args[0].has(*n.free_symbols)
        wave = sp.sin(((n - g.args[0]) if is_far else (g.args[0] + 1)) * theta)
        return waves.setdefault(wave, sp.Dummy(real=True)) / sine * (lower if is_far else 1)

    pairs = []
    for energy in energies:
        (weight,) = substituted([residue], lambda g, e=energy: at_the_zero(g, e))  # type: ignore[misc]
        sines = {1 - cosine**2: sine**2, cosine**2 - 1: -(sine**2), lower: (-1) ** (k + 1)}
        written = formula(weight).xreplace(sines)
        meanings = {cosine: sp.cos(theta), sine: sp.sin(theta)} | {d: w for w, d in waves.items()}
        pairs.append(
            (
                energy.xreplace(meanings),
                sp.Piecewise((written.xreplace(meanings), k <= n), (0, True)),
            )
        )
    return pairs
