"""The unknowns in which a set of expressions is rational, with their relations.

√Γ is an unknown whose square stands for Γ. Any other root, and i, come with their squares. Sines
are written in phases e^{iφ}, whose conjugate is their inverse, and a complex symbol has its
conjugate beside it. Whatever is left is an unknown of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ..algebra.branches import GapRoot
from ..algebra.coefficients import conjugate, exact, omega
from .cuts import Positive

#: Angles whose ratio needs larger numbers than this get phases of their own.
_MOST_HARMONICS = 24
#: e^{iπ/n} is written in square roots for the divisors of this.
_CONSTRUCTIBLE = 12
_TRIAL_DIVISION = 10_000


@dataclass(frozen=True)
class Generator:
    """An unknown. Its `square` is rational in those that come after it."""

    expr: sp.Expr
    square: sp.Expr | None = None
    #: For a phase, the φ of e^{iφ}.
    angle: sp.Expr | None = None
    #: For the root of a positive symbol, the power that gives that symbol.
    order: int = 1


def common_unit(numbers: Sequence[sp.Rational]) -> sp.Rational:
    """The largest of which all are whole multiples. Sympy's `gcd` of a list stops once it is 1."""
    return sp.Rational(math.gcd(*(x.p for x in numbers)), math.lcm(*(x.q for x in numbers)))


class Scan:
    """Rewrites expressions as rational functions of placeholders, and knows their meanings."""

    def __init__(self) -> None:
        self.roots: dict[sp.Expr, sp.Expr] = {}
        self.plain: dict[sp.Expr, None] = {}
        #: (base, exponent) of positive atoms, and (angle, multiple) of phases.
        self.powers: dict[tuple[sp.Expr, sp.Rational], sp.Dummy] = {}
        self.phases: dict[tuple[sp.Expr, sp.Rational], sp.Dummy] = {}
        self.blanks: dict[sp.Expr, sp.Dummy] = {}
        self._known: dict[sp.Expr, sp.Expr] = {}
        self._root(sp.I, sp.S.NegativeOne)

    def __call__(self, x: sp.Expr) -> sp.Expr:
        if x not in self._known:
            self._known[x] = self._rational(x)
        return self._known[x]

    def _rational(self, x: sp.Expr) -> sp.Expr:
        if x.is_Rational or x.is_Float:
            return exact(x)
        if x.is_Add or x.is_Mul:
            return x.func(*map(self, x.args))
        if x.is_Pow and (exponent := exact(x.exp)).is_Rational:
            return self._power(x.base, exponent)
        if x.is_Atom and x.is_nonnegative:
            return self._power(x, sp.S.One)
        if isinstance(x, Positive):
            return self(x.args[0])
        if isinstance(x, sp.exp):
            return sp.Mul(*map(self._exponential, sp.Add.make_args(sp.expand(exact(x.args[0])))))
        if isinstance(x, sp.cos | sp.sin | sp.tan | sp.cot) and x.args[0].is_extended_real:
            return self(x.rewrite(sp.exp, deep=False))
        if isinstance(x, sp.re | sp.im):
            z, mirrored = self(x.args[0]), self(conjugate(x.args[0]))
            return (z + mirrored) / 2 if isinstance(x, sp.re) else self(sp.I) * (mirrored - z) / 2
        if isinstance(x, sp.Abs):
            return self._root(x, x.args[0] * conjugate(x.args[0]))
        if isinstance(x, sp.sign) and x.args[0].is_extended_real:
            return self._root(x, sp.S.One)
        if isinstance(x, GapRoot):
            return self._root(x, x.args[1] ** 2 - x.args[0] ** 2)
        return self._unknown(x)

    def _unknown(self, x: sp.Expr) -> sp.Expr:
        for y in (x, conjugate(x)):
            if y not in self.blanks:
                self.blanks[y], self.plain[y] = sp.Dummy(), None
        return self.blanks[x]

    def _root(self, x: sp.Expr, square: sp.Expr) -> sp.Expr:
        if x not in self.roots:
            self.roots[x] = self(square)
            self.blanks[x] = sp.Dummy()
            if x is not sp.I and conjugate(x) != x:
                self._unknown(conjugate(x))
        return self.blanks[x]

    def _power(self, base: sp.Expr, exponent: sp.Rational) -> sp.Expr:
        base = exact(base) if base.is_Float else base
        if base.is_Atom and base.is_nonnegative and not base.is_Rational:
            return self.powers.setdefault((base, exponent), sp.Dummy())
        if exponent.q == 1:
            return self(base) ** exponent
        if exponent.q > 2:
            return self._unknown(base ** sp.Rational(1, exponent.q)) ** exponent.p
        if not base.is_Rational:
            return self._root(sp.sqrt(base), base) ** exponent.p
        primes = sp.factorrat(base, limit=_TRIAL_DIVISION).items()
        roots = (self._root(sp.sqrt(p), sp.Integer(p)) if p > 0 else self(sp.I) for p, _ in primes)
        return sp.Mul(*(root**k for root, (_, k) in zip(roots, primes))) ** exponent.p

    def _exponential(self, term: sp.Expr) -> sp.Expr:
        multiple, angle = (term / sp.I).as_coeff_Mul()
        if not angle.is_extended_real:
            sign = -1 if term.could_extract_minus_sign() else 1
            value = sp.exp(sign * term)
            return (self._unknown(value) if isinstance(value, sp.exp) else self(value)) ** sign
        if angle == sp.pi and _CONSTRUCTIBLE % multiple.q == 0:
            return self(sp.cos(multiple * sp.pi) + sp.I * sp.sin(multiple * sp.pi))
        return self.phases.setdefault((angle, multiple), sp.Dummy())

    def generators(self) -> tuple[list[Generator], dict[sp.Dummy, tuple[sp.Expr, int]]]:
        """The unknowns, roots first and then ω, and each placeholder as a power of one of them."""
        roots = {x: Generator(x, square) for x, square in reversed(self.roots.items())}
        meanings = {blank: (x, 1) for x, blank in self.blanks.items()}
        others = {x: Generator(x) for x in self.plain}
        for (base, exponent), blank in self.powers.items():
            order = math.lcm(*(e.q for b, e in self.powers if b == base))
            x = base ** sp.Rational(1, order)
            others[x], meanings[blank] = Generator(x, order=order), (x, int(exponent * order))
        for (angle, multiple), blank in self.phases.items():
            multiples = [abs(m) for a, m in self.phases if a == angle]
            unit = common_unit(multiples)
            unit = unit if max(multiples) <= _MOST_HARMONICS * unit else abs(multiple)
            x = sp.exp(sp.I * unit * angle, evaluate=False)
            others[x], meanings[blank] = Generator(x, angle=unit * angle), (x, int(multiple / unit))
        rest = sorted(
            others, key=lambda x: (getattr(x, "name", "") != omega.name, sp.default_sort_key(x))
        )
        return [*roots.values(), *(others[x] for x in rest)], meanings
