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


def _angle(factor: Fraction, u: ChebyshevU, k: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """θ of the k-th zero, and U_n/U_{n−1} there, for the highest U = U_n of the factor."""
    n, x = u.args
    lower = ChebyshevU(n - 1, x)
    for ratio, theta in ((0, k / (n + 1)), (-1, 2 * k / (2 * n + 1)), (1, (2 * k - 1) / (2 * n + 1))):
        if not substituted([factor], lambda g, r=ratio: r * lower if g == u else g)[0]:  # type: ignore[misc]
            return sp.pi * theta, sp.Integer(ratio)
    return None


def standing_waves(factor: Fraction, residue: Fraction) -> list[tuple[sp.Expr, sp.Expr]] | None:
    """The zeros of the factor for k = 1, …, n, each with the `residue` there. Beyond n, that is 0.

    There is one pair for each band. The result is None if the zeros are no plain cosines.
    """
    chains = [g for g in factor.unknowns().values() if isinstance(g, ChebyshevU)]
    if not chains:
        return None
    u = max(chains, key=lambda g: g.args[0].as_coeff_Add()[0])
    (n, x), unknowns = u.args, residue.unknowns().values()
    name, taken = "k", {s.name for g in (*unknowns, u) for s in g.free_symbols}
    while name in taken:
        name += "'"
    k, cosine = sp.Symbol(name, integer=True, positive=True), sp.Dummy(real=True)
    others = [g for g in unknowns if isinstance(g, ChebyshevU)]
    if (zero := _angle(factor, u, k)) is None or any(g.args[1] != x for g in others):
        return None
    theta, ratio = zero
    band = fraction_of(x - cosine)
    if any(g.has(omega) and g != omega for g in band.unknowns().values()):
        return None
    if (energies := in_radicals(band, band.numerator, band.field.index[omega])) is None:
        return None

    # By U_n² − 2x U_n U_{n−1} + U_{n−1}² = 1, U_{n−1} is ±1 or ±1/√(2 ∓ 2x), with alternating signs.
    size = 1 / sp.sqrt(2 - 2 * ratio * cosine) if ratio else sp.S.One
    sine, lower = sp.Dummy(real=True), sp.sign(sp.Dummy(real=True))
    waves: dict[sp.Expr, sp.Expr] = {}

    def at_the_zero(g: sp.Expr, energy: sp.Expr) -> sp.Expr:
        if not isinstance(g, ChebyshevU):
            return g.xreplace({omega: energy})
        if (m := g.args[0] - n).is_Integer:
            return lower * size * (ratio * sp.chebyshevu(m, cosine) - sp.chebyshevu(m - 1, cosine))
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
        pairs.append((energy.xreplace(meanings), sp.Piecewise((written.xreplace(meanings), k <= n), (0, True))))
    return pairs
