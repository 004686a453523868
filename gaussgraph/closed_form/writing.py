"""A fraction as papers write it: factored, in |t|², cosines and half angles, and with Re² + Im²."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from math import prod
from typing import NamedTuple

import flint
import sympy as sp

from .. import limits
from ..algebra.coefficients import conjugate, omega
from .cuts import unwrapped
from .factors import factors_in, lowest_terms, with_real_lead
from .field import Field, Fraction, Poly, TooLarge, coefficients, ring
from .generators import common_unit
from .shortening import Shortener, Written, constant, product, shortest, total

#: A sum of two squares of up to this many terms is also tried multiplied out.
_FEW = 120


class Product(NamedTuple):
    """A number or phase, times powers."""

    unit: sp.Expr
    powers: list[tuple[Written, int]]


class _Chart:
    """Collects a polynomial in unknowns that are added as they come. The first is i."""

    def __init__(self) -> None:
        self.orders: dict[sp.Expr, int] = {sp.I: 1}
        self.terms: list[tuple[dict[sp.Expr, int], flint.fmpq]] = []

    def add(self, powers: dict[sp.Expr, int], number: flint.fmpq) -> None:
        for x in powers:
            self.orders.setdefault(x, 1)
        self.terms.append((powers, number))

    def polynomial(self) -> Poly:
        terms: dict[tuple[int, ...], flint.fmpq] = defaultdict(flint.fmpq)
        for powers, number in self.terms:
            terms[tuple(powers.get(x, 0) for x in self.orders)] += number
        context = ring(len(self.orders))
        return context.from_dict(terms) % (context.gen(0) ** 2 + 1)


def _product_of(p: Poly, orders: dict[sp.Expr, int], i: int, unit: sp.Expr) -> Product:
    number, powers = Shortener(list(map(unwrapped, orders)), list(orders.values()), i).powers(p)
    return Product(unit * number, powers)


def _complex_pairs(x: Fraction) -> list[tuple[int, int]]:
    """The numbers of each complex unknown and of its conjugate, where x holds both."""
    held = {g: k for k, g in x.unknowns().items() if x.field.generators[k].angle is None}
    return [
        (k, held[conjugate(g)])
        for g, k in held.items()
        if not isinstance(g, sp.conjugate) and held.get(conjugate(g), k) != k
    ]


def _real_and_imaginary(angle: sp.Expr, factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if factor == 1:
        return sp.cos(angle, evaluate=False), sp.sin(angle, evaluate=False)
    z = unwrapped(factor) * sp.exp(sp.I * angle)
    return sp.re(z, evaluate=False), sp.im(z, evaluate=False)


def _charted(x: Fraction, p: Poly, real: bool) -> tuple[_Chart, sp.Expr]:
    """With z z* as |z|². With `real`, what is left of them and of the phases stands as real and
    imaginary parts, after a common phase, which is returned, has been taken out."""
    field, pairs, chart = x.field, _complex_pairs(x), _Chart()
    names = list(field.index)
    chart.orders |= {generator.expr: generator.order for generator in field.generators}
    angles = {k: g.angle for k, g in enumerate(field.generators) if g.angle is not None and real}
    terms = [([int(n) for n in monomial], number) for monomial, number in p.terms()]
    # Twice the middle power of each phase.
    middles = {k: min(m[k] for m, _ in terms) + max(m[k] for m, _ in terms) for k in angles}

    @cache
    def parts_of(charge: tuple[int, ...]) -> tuple[sp.Expr, sp.Expr]:
        factor = sp.Mul(*(names[pair[n < 0]] ** abs(n) for pair, n in zip(pairs, charge)))
        turns = zip(angles.values(), charge[len(pairs) :])
        return _real_and_imaginary(sp.Add(*(angle * n / 2 for angle, n in turns)), factor)

    moduli = [sp.Abs(unwrapped(names[k]), evaluate=False) ** 2 for k, _ in pairs]
    for m, number in terms:
        charge = (*(m[k] - m[j] for k, j in pairs), *(2 * m[k] - middles[k] for k in angles))
        powers = {}
        for (k, j), modulus in zip(pairs, moduli):
            powers[modulus] = both = min(m[k], m[j])
            m[k], m[j] = (0, 0) if real else (m[k] - both, m[j] - both)
        powers |= {x: n for k, (x, n) in enumerate(zip(names, m)) if n and k not in angles}
        if not (real and any(charge)):
            chart.add(powers, number)
            continue
        sign = 1 if next(filter(None, charge)) > 0 else -1
        re, im = parts_of(tuple(sign * n for n in charge))
        chart.add(powers | {re: 1}, number)
        chart.add(powers | {im: 1, sp.I: powers.get(sp.I, 0) + 1}, sign * number)
    return chart, sp.exp(sp.I * sp.Add(*(angles[k] * n / 2 for k, n in middles.items())))


def _in_one_angle(p: Poly, orders: dict[sp.Expr, int]) -> Iterator[tuple[Poly, dict[sp.Expr, int]]]:
    """If all angles are multiples of one θ: in powers of cos θ, of cos(θ/2), and of sin(θ/2)."""
    trig = {
        k: x for k, x in enumerate(orders) if isinstance(x, sp.cos | sp.sin) and p.degrees()[k] > 0
    }
    angles = [x.args[0] for x in trig.values()]
    ratios = [sp.cancel(angle / angles[0]) for angle in angles]
    if not ratios or not all(ratio.is_Rational for ratio in ratios):
        return
    step = common_unit(ratios)
    theta, context = sp.expand(step * angles[0]), ring(len(orders) + 2)
    if max(map(abs, ratios)) > _FEW * step:
        return
    *images, h, sine = context.gens()
    for meaning, cosine in (
        (sp.cos(theta / 2), 2 * h * h - 1),
        (sp.sin(theta / 2), 1 - 2 * h * h),
        (sp.cos(theta), h),
    ):
        for (k, x), ratio in zip(trig.items(), ratios):
            # Chebyshev's recursion holds for cos nθ and sin nθ alike.
            before, now = (context.constant(1), cosine) if isinstance(x, sp.cos) else (0 * h, sine)
            for _ in range(int(abs(ratio) / step) - 1):
                before, now = now, 2 * cosine * now - before
            images[k] = -now if ratio < 0 and isinstance(x, sp.sin) else now
        blank = {sp.Dummy() if k in trig else x: n for k, (x, n) in enumerate(orders.items())}
        named = {x: n for x, n in blank.items() if x not in (meaning, sp.sin(theta))}
        if len(named) == len(orders):
            yield p.compose(*images, ctx=context), named | {meaning: 1, sp.sin(theta): 1}


def _is_plain(x: Fraction) -> bool:
    """Whether it has no phase and no conjugates."""
    return not (
        _complex_pairs(x) or any(x.field.generators[k].angle is not None for k in x.unknowns())
    )


def _written(whole: Fraction, p: Poly, real: bool) -> Product:
    """One side of a fraction. With `real`, its phases and complex symbols show no i."""
    chart, phase = _charted(whole, p, real)
    q = chart.polynomial()
    kept = [k for k, degree in enumerate(q.degrees()) if degree > 0 or k == 0]
    used = {x: n for k, (x, n) in enumerate(chart.orders.items()) if k in kept}
    q = q.project_to_context(ring(len(kept)), {old: new for new, old in enumerate(kept)})
    ways = (_product_of(r, named, 0, phase) for r, named in (*_in_one_angle(q, used), (q, used)))
    return min(ways, key=lambda way: product(*way.powers).length)


def _quotient(numerator: Product, denominator: Product) -> Written:
    unit = sp.powsimp(numerator.unit / denominator.unit)
    unit = unit if unit.is_Rational else sp.factor_terms(sp.expand(sp.radsimp(unit)))
    return product(
        (constant(unit), 1), *numerator.powers, *((way, -n) for way, n in denominator.powers)
    )


def _plain(x: Fraction, real: bool) -> Written:
    if not x:
        return constant(sp.S.Zero)

    def way(in_parts: bool) -> Written:
        numerator, denominator = (_written(x, p, in_parts) for p in (x.numerator, x.denominator))
        if (numerator.unit / denominator.unit).is_negative and x.size <= _FEW:
            # A factor such as t² − Δ² can take the sign in.
            others = [_written(x, -p, in_parts) for p in (x.numerator, x.denominator)]
            if (others[0].unit / others[1].unit).is_positive:
                numerator, denominator = others
        return _quotient(numerator, denominator)

    in_parts = way(True)
    if real or _is_plain(x):
        return in_parts
    # What is real must show it: under a root, rounding in the phases would choose the branch.
    built = in_parts.build()
    blanked = built.xreplace({part: sp.Dummy() for part in built.atoms(sp.re, sp.im)})
    in_parts = Written(in_parts.length, lambda: built)
    return shortest([in_parts, way(False)]) if blanked.has(sp.I) else in_parts


def formula(x: Fraction) -> sp.Expr:
    """Cancelled and factored."""
    return _plain(lowest_terms(x), real=False).build()


def _centred(field: Field, p: Poly) -> Fraction:
    """p without its common phase, as far as whole powers allow."""
    denominator = field.one
    for k, generator in enumerate(field.generators):
        if generator.angle is not None:
            denominator *= field.ring.gen(k) ** (max(0, p.degrees()[k]) // 2)
    return field.fraction(p / reduce(flint.fmpq.gcd, p.coeffs()), denominator)


def _squares(x: Fraction, amplitudes: Iterable[Poly]) -> Written:
    """x, with the squared modulus of each factor of the amplitudes as Re² + Im² if shorter."""
    moduli = []
    for amplitude in amplitudes:
        for factor, _ in factors_in(x.field, amplitude):
            z = _centred(x.field, factor)
            re, im = z.real, z.imag
            if not (re and im) or len(factor) < 2:
                continue
            norm, count, parts = z * z.conjugate(), 0, [(re, 2), (im, 2)]
            if z.roots() and z.size <= _FEW:
                # The square of a root may be common to both, and would give 0/0 at the edge.
                both = (re * re).numerator.gcd((im * im).numerator)
                squares = (a for a, _ in x.field.squares.values() if not a.is_constant())
                shared = prod((a for a in squares if (both % a).is_zero()), start=x.field.one)
                common = x.field.fraction(shared, x.field.one)
                norm, parts = norm / common, [(y * y / common, 1) for y in (re, im)]
            core = max(
                (f for f, _ in factors_in(x.field, norm.numerator)), key=len, default=x.field.one
            )
            for sign, p in ((1, x.numerator), (-1, x.denominator)):
                while len(core) > 1 and (split := divmod(p, core))[1].is_zero():
                    p, count = split[0], count + sign
                    x = x / norm if sign > 0 else x * norm
            if count:
                moduli.append((norm, parts, count))
    if x.size > limits.PRINTED_TERMS:
        raise TooLarge(f"is past the limit of {limits.PRINTED_TERMS:,} terms")
    return product((_plain(x, True), 1), *((_modulus(y, some), n) for y, some, n in moduli))


def _modulus(norm: Fraction, parts: Iterable[tuple[Fraction, int]]) -> Written:
    ways = [total(*(product((_plain(part, True), n)) for part, n in parts))]
    return shortest([*ways, _plain(norm, True)] if norm.size <= _FEW else ways)


def _has_real_parts(x: Fraction) -> bool:
    denominator = Fraction(x.field, x.denominator, x.field.one)
    ratio = denominator / denominator.conjugate()
    return len(ratio.numerator) == len(ratio.denominator) == 1


def real_formula(x: Fraction, amplitudes: Sequence[Poly]) -> Written:
    """A real fraction, visibly so. It may hold the squared moduli of the `amplitudes`."""
    ways = [_squares(x, amplitudes)] if x else []
    if x.size <= _FEW:
        ways.append(_plain(x, True))
    if x.roots():
        shorter = lowest_terms(x, _has_real_parts)
        if shorter.size < x.size:
            ways.append(_squares(shorter, amplitudes))
    return shortest(ways)


def _has_a_lead(x: Fraction) -> bool:
    return any(g.has(omega) and g != omega for g in x.unknowns().values())


def ratio(x: Fraction) -> sp.Expr:
    """Cancelled, in powers of ω, with 1 before the highest in the denominator.

    Beside a lead's function of ω, a sum there may vanish without harm, and is not divided by.
    A chain of open length has no fixed degree in ω, and stays in its Chebyshev polynomials.
    """
    if x.has(sp.chebyshevu):
        return formula(x)
    x = lowest_terms(x)
    if (k := x.field.index.get(omega)) is None or not x:
        return formula(x)
    top, bottom = coefficients(x.numerator, k), coefficients(x.denominator, k)
    leading = bottom[max(bottom)]
    if len(leading) > 1 and _has_a_lead(x):
        leading = with_real_lead(leading, x.field.i)[0]
    numerator, denominator = (
        sp.Add(*(formula(x.field.fraction(c, leading)) * omega**n for n, c in side.items()))
        for side in (top, bottom)
    )
    return numerator / denominator
