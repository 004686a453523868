"""Finding the branch cuts in a lead's g: √(w² − x²) and ln((x + w)/(x − w)), with x = ω − centre.

In those, g⁻¹ is a rational function, which exact arithmetic can take to the real axis.
"""

import sympy as sp

from ..algebra.branches import BandAngle, BandLog, Cut, GapRoot
from ..algebra.coefficients import Above, conjugate, omega
from ..holding import cached_on_owner
from ..model.system import System
from .open_sums.chebyshev import ChebyshevU, chebyshev_at

#: The two sides of a cut differ by far more than this fraction.
_SAME = 1e-14


class Held(sp.Function):
    """An expression that counts as one unknown, such as a g with special functions."""

    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if isinstance(x, sp.atan) and x.is_positive else None


class Positive(sp.Function):
    """x, where it is known to be positive."""

    nargs = 1
    is_positive = is_real = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if x.is_number or x.is_nonnegative else None


def held_angle(x: sp.Expr) -> BandAngle | None:
    """That of a superconductor with a finite band. Within the gap it is a plain arctangent."""
    return x.args[0] if isinstance(x, Held) and isinstance(x.args[0], BandAngle) else None


def unwrapped(x: sp.Expr) -> sp.Expr:
    return x.replace(lambda part: isinstance(part, Held | Positive), lambda part: part.args[0])


def at_point(x: sp.Expr, symbol: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """A generator's value. A held g comes without its tiny height where that changes nothing, and
    as NaN where it has a zero or a singularity."""
    if isinstance(x, ChebyshevU):
        return chebyshev_at(*(part.xreplace({symbol: point}) for part in x.args))
    value = x.xreplace({symbol: point})
    if not (isinstance(x, Held) and symbol == omega and point.is_extended_real):
        return value
    bare = x.args[0].replace(lambda f: isinstance(f, Above), lambda f: f.args[0])
    bare = bare.xreplace({omega: point})
    if bare == 0 or bare.has(sp.nan, sp.zoo, sp.oo):
        return sp.nan
    for side in (bare, conjugate(bare)) if bare.is_number else ():
        if abs(complex(side.evalf(30)) / complex(unwrapped(value).evalf(30)) - 1) < _SAME:
            return Held(side)
    return value


def _analytic(x: sp.Expr, mirrored: bool = False) -> sp.Expr:
    """The same function above the real axis, with no wrappers and no conjugate of ω.

    With `mirrored` its conjugate, since off their cuts sympy's functions commute with that.
    """
    if not x.has(omega):
        return conjugate(x) if mirrored else x
    if isinstance(x, Above | sp.conjugate):
        return _analytic(x.args[0], mirrored != isinstance(x, sp.conjugate))
    if x.is_Symbol:
        return sp.conjugate(x) if mirrored else x
    return x.func(*(_analytic(part, mirrored) for part in x.args))


def _linear(x: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """k and y with x = k·y, for y = ω − edge, if the sign of k is known."""
    slope = x.diff(omega)
    if slope.has(omega) or not (slope.is_positive or slope.is_negative):
        return None
    edge = sp.expand(omega - x / slope)
    return None if edge.has(sp.I, omega) else (slope, omega - edge)


def _root(x: sp.Pow) -> sp.Expr:
    """A root of ω − edge, marked as `Above`, or of w² − (ω − centre)²."""
    if line := _linear(x.base):
        slope, y = line
        return (sp.sqrt(abs(slope)) * (1 if slope.is_positive else -sp.I)) ** x.exp.p * Above(
            y, omega
        ) ** x.exp
    curvature = -x.base.diff(omega, 2) / 2
    if curvature.is_positive and not curvature.has(omega):
        centre = sp.expand(x.base.diff(omega).subs(omega, 0) / (2 * curvature))
        square = sp.factor(x.base.subs(omega, centre) / curvature)
        if square.is_nonnegative and centre.is_real:
            return (sp.sqrt(curvature) * GapRoot(omega - centre, sp.sqrt(square), omega)) ** x.exp.p
    return x


def _logarithm(x: sp.log) -> sp.Expr:
    """As logarithms of ω − edge, marked as `Above`. Both parts of a ratio lie on one side."""
    lines = [_linear(part) for part in sp.together(x.args[0]).as_numer_denom() if part.has(omega)]
    if len(lines) == 1 and (line := _linear(x.args[0])):
        slope, y = line
        return (
            sp.log(abs(slope))
            + sp.log(Above(y, omega))
            - (0 if slope.is_positive else sp.I * sp.pi)
        )
    if (
        len(lines) == 2
        and lines[0]
        and lines[1]
        and (ratio := lines[0][0] / lines[1][0]).is_positive
    ):
        return sp.log(ratio) + sp.log(Above(lines[0][1], omega)) - sp.log(Above(lines[1][1], omega))
    return x


def _paired_roots(x: sp.Mul) -> sp.Expr:
    """The outermost edges together, then the next. Any other pairing would be right too."""
    roots = [f for f in x.args if f.is_Pow and isinstance(f.base, Above) and not f.exp.is_Integer]
    if not roots or len(roots) % 2:
        return x
    rest = x / sp.Mul(*roots) * sp.Mul(*(f.base ** (f.exp - sp.S.Half) for f in roots))
    edges = sorted((omega - root.base.args[0] for root in roots), key=sp.default_sort_key)
    for low, high in zip(edges[: len(edges) // 2], reversed(edges)):
        width = sp.expand((high - low) / 2)
        width = -width if width.could_extract_minus_sign() else width
        rest *= sp.I * GapRoot(sp.expand(omega - (low + high) / 2), width, omega)
    return rest


def _paired_logarithms(x: sp.Expr) -> sp.Expr:
    """Each logarithm as a `BandLog` and the logarithm at the highest edge, which then cancels."""
    edges = [f.args[0].args[0] for f in x.atoms(sp.log) if isinstance(f.args[0], Above)]
    for last in edges:
        # A flat band's half-width is positive even if its symbol does not say so.
        if not any(sp.expand(y - last).could_extract_minus_sign() for y in edges):
            common = sp.Dummy()
            rule = {
                sp.log(Above(y, omega)): common
                + BandLog(sp.expand((y + last) / 2), sp.expand((y - last) / 2), omega)
                for y in edges
                if y != last
            } | {sp.log(Above(last, omega)): common}
            paired = sp.cancel(x.xreplace(rule))
            return x if paired.has(common) else paired
    return x


def _is_rational(x: sp.Expr) -> bool:
    """In ω and the cuts."""
    if x.is_Add or x.is_Mul or (x.is_Pow and x.exp.is_Integer):
        return all(map(_is_rational, x.args))
    return x.is_Symbol or isinstance(x, Cut) or not x.has(omega)


def with_cuts(x: sp.Expr) -> sp.Expr:
    """An entry of g⁻¹ as a rational function of ω and of `Cut`s; if it is none, as one unknown."""
    if not x.has(Above):
        return x
    y = _analytic(x)
    y = y.replace(lambda f: f.is_Pow and f.has(omega) and f.exp.is_Rational and f.exp.q == 2, _root)
    y = y.replace(lambda f: isinstance(f, sp.log) and f.has(omega), _logarithm)
    y = _paired_logarithms(y.replace(lambda f: f.is_Mul, _paired_roots))
    y = y.replace(Above, lambda z, _: z)
    # The edges of an angle are no band's, so it is an unknown of its own.
    return (
        y.xreplace({f: Held(f) for f in y.atoms(BandAngle)}) if _is_rational(y) else 1 / Held(1 / x)
    )


@cached_on_owner(1000)
def lead_entry(system: System, x: sp.Expr) -> sp.Expr:
    """`with_cuts` for an entry of the system's g⁻¹, of which many are equal."""
    return with_cuts(x)
