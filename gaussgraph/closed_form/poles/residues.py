"""The poles of a fraction N(ω)/D(ω): the zeros of each factor of D, with the residues N/D′."""

import operator
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from typing import TypeAlias

import flint
import sympy as sp

from ...algebra.branches import Cut, GapRoot
from ...algebra.coefficients import omega
from ...errors import ModelError
from ..axis import REAL_OMEGA, Region, edges_of, in_region, regions
from ..cuts import Held, Positive, unwrapped
from ..expansion import value_at
from ..factors import (
    Factors,
    exact_quotient,
    factors_in,
    lowest_terms,
    mirrored,
    parts,
    with_real_lead,
)
from ..field import Fraction, Poly, Singular, TooLarge, coefficients, fraction_of, substituted
from ..open_sums.chebyshev import ChebyshevU
from ..writing import formula
from .cosines import standing_waves
from .polynomial_root import PolynomialRoot
from .radicals import in_radicals, roots_of

#: An energy and its residue, or the equation of several and their residue as a function of ω.
Pole: TypeAlias = tuple[sp.Basic, sp.Expr]

#: At thirty digits, a number with less than this share of imaginary part is real.
_IMAGINARY = 1e-20


def _whole(x: Fraction, p: Poly) -> Fraction:
    return Fraction(x.field, p, x.field.one)


def _with_omega(x: Fraction, p: Poly) -> list[int]:
    """The generators of p that depend on the frequency."""
    return [k for k, g in _whole(x, p).unknowns().items() if g.has(omega)]


def _bare(x: Fraction, p: Poly) -> sp.Expr:
    """p without the factors that hold no frequency."""
    value = formula(_whole(x, p))
    kept = (f for f in sp.Mul.make_args(value) if f.has(omega, REAL_OMEGA))
    return sp.Mul(*kept).xreplace({REAL_OMEGA: omega})


def _in_powers_of_omega(x: Fraction, p: Poly) -> sp.Expr:
    """A polynomial in ω, with a leading coefficient that is as plain as can be."""
    by_power = coefficients(p, x.field.index[omega])
    leading = by_power[max(by_power)]
    unit = leading.term_content() * with_real_lead(leading, x.field.i)[0]
    return sp.Add(*(formula(x.field.fraction(c, unit)) * omega**n for n, c in by_power.items()))


def _slope(x: Fraction) -> Fraction:
    """d/dω, through the roots and logarithms too."""
    moving = {k: g for k, g in x.unknowns().items() if g.has(omega)}
    rates = {k: _rate(g) for k, g in moving.items()}
    partials = [
        Fraction(
            x.field,
            x.numerator.derivative(k) * x.denominator - x.numerator * x.denominator.derivative(k),
            x.denominator**2,
        )
        for k in moving
    ]
    whole, *moved = substituted([x, *partials], lambda g: g, *rates.values())
    terms = (a * whole.field(rate) for a, rate in zip(moved, rates.values()))
    return reduce(operator.add, terms, whole.scaled(0))


def _rate(g: sp.Expr) -> sp.Expr:
    if isinstance(g, sp.sign):
        return sp.S.Zero
    if isinstance(g, ChebyshevU):
        n, x = g.args
        return x.diff(omega) * (n * x * g - (n + 1) * ChebyshevU(n - 1, x)) / (x**2 - 1)
    if isinstance(g, Held):
        return Held(g.args[0].diff(omega))
    if g.is_Pow and isinstance(g.base, Positive):
        return g.exp * g * unwrapped(g.base).diff(omega) / unwrapped(g.base)
    return sp.factor(unwrapped(g).diff(omega)) if isinstance(g, sp.log) else g.diff(omega)


def residue_function(x: Fraction, factor: Poly, multiplicity: int) -> Fraction:
    """A function of ω that is x's residue at each zero of the `factor` of its denominator.

    With the factor f as the variable, it is the (m − 1)-th Taylor coefficient of x f^m/f′.
    """
    rest = x.denominator
    for _ in range(multiplicity):
        rest = exact_quotient(rest, factor, x.field.i) or rest
    regular = Fraction(x.field, x.numerator, rest)
    regular, slope = substituted([regular, _slope(_whole(x, factor))], lambda g: g)
    residue = regular / slope
    for n in range(1, multiplicity):
        residue, slope = substituted([_slope(residue), slope], lambda g: g)
        residue = (residue / slope).scaled(flint.fmpq(1, n))
    return residue


def modulo(function: Fraction, polynomial: Fraction) -> Fraction:
    """The same at the zeros of the polynomial, and of a lower degree if that is shorter."""
    function, polynomial = substituted([function, polynomial], lambda g: g)
    lower = (p % polynomial.numerator for p in (function.numerator, function.denominator))
    return min(function, function.field.fraction(*lower), key=lambda y: y.size)


def denominator_factors(x: Fraction) -> tuple[Factors, Factors]:
    """The denominator's factors that are polynomials in ω, and those with a lead's function."""
    plain, others = Factors(), Factors()
    for factor, n in factors_in(x.field, x.denominator):
        moving = [x.field.generators[k].expr for k in _with_omega(x, factor)]
        if moving == [omega]:
            plain.append((factor, n))
        # A root or a logarithm alone is a branch point.
        elif moving and (len(factor) > 1 or not isinstance(moving[0], Cut)):
            others.append((factor, n))
    return plain, others


def _is_an_edge(x: Fraction, root: sp.Expr) -> bool:
    return any(sp.expand((a**2 - w**2).subs(omega, root)) == 0 for a, w in edges_of([x]))


def _is_real(x: Fraction, p: Poly) -> bool:
    """Up to a factor without the frequency."""
    ratio = _whole(x, p) / _whole(x, p).conjugate()
    return not any(g.has(REAL_OMEGA) for g in lowest_terms(ratio).unknowns().values())


def _on_the_axis(x: Fraction, p: Poly, region: Region) -> Fraction:
    return substituted([_whole(x, p)], in_region(region, REAL_OMEGA))[0]


def gap_regions(x: Fraction, p: Poly) -> list[Region]:
    """The regions outside the continuum, where the factor p is real and so may vanish."""
    real_regions = []
    for region in regions(edges_of([_whole(x, p)])):
        y = _on_the_axis(x, p, region)
        if _is_real(y, y.numerator):
            real_regions.append(region)
    return real_regions


def _may_be_real(number: sp.Expr) -> bool:
    real, imaginary = number.evalf(30).as_real_imag()
    return bool(abs(imaginary) <= _IMAGINARY * abs(real))


def _on_the_sheet(root: sp.Expr) -> sp.Basic:
    """Whether a square root is the principal one, without the factors that do not matter.

    Its real part is zero only on the cut. A pole on that sheet is real, so nothing more is asked.
    """
    if root.is_number:
        return sp.true if complex(root.evalf(30)).real > 0 else sp.false
    real, others = sp.S.One, []
    for factor in sp.Mul.make_args(root):
        base, n = factor.as_base_exp()
        if base.is_extended_real and n.is_Integer:
            real *= 1 if base.is_nonnegative or n.is_even else base
        elif not factor.is_nonnegative:
            others.append(factor)
    if len(others) == 1 and abs(others[0].as_base_exp()[1]) == sp.S.Half:
        others = []
    return sp.re(real * sp.Mul(*others), evaluate=False) > 0 if others else sp.Gt(real, 0)


def _beside_one_root(
    x: Fraction, factor: Poly, residue: Fraction, region: Region
) -> list[Pole] | None:
    """The zeros of a + b·root, among those of a² − b²·root², if in radicals or numbers."""
    moving = [k for k in _with_omega(x, factor) if x.field.generators[k].expr != omega]
    cut = x.field.generators[k := moving[0]].expr
    a, b = (_whole(x, p) for p in parts(factor, k))
    if len(moving) > 1 or not isinstance(cut, GapRoot) or k not in x.field.squares or not (a and b):
        return None
    norm, value = _whole(x, factor) * _whole(x, mirrored(factor, k)), (a / b).scaled(-1)
    pairs, held = list[Pole](), sp.Dummy()
    (function,) = substituted([residue], lambda g: held if g == cut else g)
    for p, _ in denominator_factors(Fraction(x.field, x.field.one, norm.numerator))[0]:
        roots = in_radicals(x, p, x.field.index[omega])
        if roots is None and _bare(x, p).free_symbols != {omega}:
            return None
        for root in roots or roots_of(x, p, x.field.index[omega]):
            if root.is_number and not _may_be_real(root):
                continue
            s = _put_in(value, {omega: root})
            s = cut.xreplace({omega: root}) if s.has(sp.nan, sp.zoo) else s
            # Around a band the root is −i x √(1 − w²/x²).
            distance = cut.args[0].xreplace({omega: root})
            if not region[cut.args[:2]] and distance == 0:
                continue
            holds = _on_the_sheet(s if region[cut.args[:2]] else _tidied(sp.I * s / distance))
            if holds != sp.false:
                weight = _put_in(function, {omega: root, held: s})
                if weight != 0:
                    pairs.append((root, sp.Piecewise((weight, holds), (0, True))))
    return pairs


def _tidied(x: sp.Expr) -> sp.Expr:
    return x if x.is_number or x.has(PolynomialRoot) else formula(fraction_of(x))


def _put_in(function: Fraction, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    if not any(value.has(PolynomialRoot) for value in values.values()):
        with suppress(Singular, TooLarge):
            return formula(substituted([function], lambda g: g.xreplace(values))[0])
    return formula(function).xreplace(values)


def _equation(x: Fraction, p: Poly, gaps: list[Region]) -> sp.Expr:
    """The factor p; in plain roots and logarithms if it can vanish in one region alone."""
    y = _on_the_axis(x, p, gaps[0]) if len(gaps) == 1 else _whole(x, p)
    return _bare(y, y.numerator)


def _require_own_poles(x: Fraction) -> None:
    for k in _with_omega(x, x.numerator):
        g = x.field.generators[k].expr
        entire = g == omega or isinstance(g, Cut | sp.chebyshevu)
        if not entire and x.numerator.degrees()[k] > x.denominator.degrees()[k]:
            raise ModelError(
                "This G has the poles of a lead's own g, which is not made of a band's roots and "
                "logarithms. bound_states finds them as numbers."
            )


def secular(x: Fraction) -> sp.Expr:
    """The product of the factors of the denominator whose zeros are poles."""
    _require_own_poles(x)
    x = lowest_terms(x)
    plain, others = denominator_factors(x)
    k = x.field.index.get(omega, 0)

    def has_edges_only(p: Poly) -> bool:
        roots = in_radicals(x, p, k) if edges_of([x]) else None
        return roots is not None and all(_is_an_edge(x, z) for z in roots)

    kept = [(p, n) for p, n in plain if not has_edges_only(p)]
    equations = (_equation(x, p, gap_regions(x, p)) ** n for p, n in others)
    return sp.Mul(*(_in_powers_of_omega(x, p) ** n for p, n in kept), *equations)


def _beside_a_lead(x: Fraction, p: Poly, multiplicity: int, gaps: list[Region]) -> list[Pole]:
    """The poles of a factor that holds a lead's function: solved for, or as their equation."""
    residue = residue_function(x, p, multiplicity)
    if multiplicity == 1 and (levels := standing_waves(_whole(x, p), residue)) is not None:
        return levels
    if len(gaps) == 1:
        if (solved := _beside_one_root(x, p, residue, gaps[0])) is not None:
            return solved
        (residue,) = substituted([residue], in_region(gaps[0], REAL_OMEGA))
    equation = sp.Eq(_equation(x, p, gaps), 0, evaluate=False)
    return [(equation, formula(residue).xreplace({REAL_OMEGA: omega}))]


def _of_a_polynomial(x: Fraction, p: Poly, multiplicity: int) -> list[Pole]:
    """The poles of a factor that is a polynomial in ω."""
    residue = residue_function(x, p, multiplicity)
    roots = [z for z in roots_of(x, p, x.field.index[omega]) if not _is_an_edge(x, z)]
    if x.has(sp.chebyshevu):
        # For some lengths, a chain may have a level of its own at the same energy.
        weights = [value_at(residue, z) for z in roots]
    else:
        reduced = modulo(residue, _whole(x, p))
        weights = [_put_in(reduced, {omega: z}) for z in roots]
    return [(z, weight) for z, weight in zip(roots, weights) if weight != 0 or multiplicity > 1]


def poles(x: Fraction, only_real: bool = False) -> list[Pole]:
    """Where a root's sheet depends on the parameters, the residue is 0 on the wrong one."""
    _require_own_poles(x)
    x, pairs = lowest_terms(x), list[Pole]()
    plain, others = denominator_factors(x)
    for p, n in plain:
        if not only_real or gap_regions(x, p):
            pairs += _of_a_polynomial(x, p, n)
    for p, n in others:
        gaps = gap_regions(x, p)
        generators = (x.field.generators[k].expr for k in _with_omega(x, p))
        if only_real and not all(
            isinstance(g, Cut | sp.chebyshevu) or g == omega for g in generators
        ):
            raise ModelError(
                "The bound states need a lead whose g is made of a band's roots and logarithms. "
                "Leave out symbolic=True."
            )
        if gaps or not only_real:
            pairs += _beside_a_lead(x, p, n, gaps)
    return in_order(pairs)


def in_order(pairs: list[Pole]) -> list[Pole]:
    """By their energies, if those are numbers."""
    if all(isinstance(z, sp.Expr) and z.is_number for z, _ in pairs):
        pairs.sort(key=lambda pole: complex(pole[0]).real)
    return pairs
