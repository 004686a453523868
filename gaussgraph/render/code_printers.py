"""Expressions as source text in Python, C and Mathematica.

Only the functions listed here can be exported; any other raises an error. Python and C must compute
in doubles throughout, since their integers overflow silently and C rounds their quotients.
"""

from collections.abc import Sequence
from typing import ClassVar, NoReturn

import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import CodePrinter
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.numpy import NumPyPrinter

from ..algebra.branches import Cut
from ..algebra.coefficients import Above
from ..aliases import Option
from ..closed_form.frequency_sums.special_functions import LogGamma, Polygamma, im, re
from ..closed_form.poles.polynomial_root import ROOT_DIGITS, PolynomialRoot
from ..errors import ModelError
from .double_range import Scaled, fits_a_double, rescaled

#: Whole numbers from here on do not fit a 32-bit integer, and are written as doubles.
_INTEGER_LIMIT = 2**31
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
#: Each function in Python, C and Mathematica. {z} and {w} are its arguments, {x} and {y} the same
#: where they must be real, and {c} is the first as a complex number.
_FUNCTIONS: dict[str, tuple[str | None, str | None, str | None]] = {
    **{f: (f"numpy.{f}({{z}})", f"{f}({{z}})", f"{f.title()}[{{z}}]") for f in _TRIGONOMETRIC},
    **{
        f"a{f}": (f"numpy.arc{f}({{c}})", f"a{f}({{c}})", f"Arc{f.title()}[{{z}}]")
        for f in _TRIGONOMETRIC
    },
    "exp": ("numpy.exp({z})", "exp({z})", "Exp[{z}]"),
    "log": ("numpy.log({c})", "log({c})", "Log[{z}]"),
    "conjugate": ("numpy.conj({z})", "conj({z})", "Conjugate[{z}]"),
    "Abs": ("abs({z})", "cabs({z})", "Abs[{z}]"),
    "re": ("numpy.real({z})", "creal({z})", "Re[{z}]"),
    "im": ("numpy.imag({z})", "cimag({z})", "Im[{z}]"),
    "arg": ("numpy.angle({c})", "carg({c})", "Arg[{z}]"),
    "sign": ("numpy.sign({z})", "(({z}) == 0 ? 0 : ({z})/cabs({z}))", "Sign[{z}]"),
    "Max": ("numpy.maximum({x}, {y})", "fmax({x}, {y})", "Max[{x}, {y}]"),
    "Min": ("numpy.minimum({x}, {y})", "fmin({x}, {y})", "Min[{x}, {y}]"),
    "Heaviside": (
        "numpy.heaviside({x}, {y})",
        "({x} == 0 ? {y} : {x} > 0 ? 1.0 : 0.0)",
        "If[{x} == 0, {y}, UnitStep[{x}]]",
    ),
    "floor": ("numpy.floor({x})", "floor({x})", "Floor[{x}]"),
    "ceiling": ("numpy.ceil({x})", "ceil({x})", "Ceiling[{x}]"),
    "Mod": ("numpy.mod({x}, {y})", "({x} - {y}*floor({x}/{y}))", "Mod[{x}, {y}]"),
    "atan2": ("numpy.arctan2({x}, {y})", "atan2({x}, {y})", "ArcTan[{y}, {x}]"),
    "erf": ("scipy.special.erf({z})", "erf({x})", "Erf[{z}]"),
    "erfc": ("scipy.special.erfc({z})", "erfc({x})", "Erfc[{z}]"),
    "erfi": ("scipy.special.erfi({z})", None, "Erfi[{z}]"),
    "gamma": ("scipy.special.gamma({z})", "tgamma({x})", "Gamma[{z}]"),
    "Polygamma": (None, None, "PolyGamma[{z}, {w}]"),
    "LogGamma": (None, None, "LogGamma[{z}]"),
    "elliptic_k": ("scipy.special.elliprf(0, (1 - ({z}) + 1e-300j), 1)", None, "EllipticK[{z}]"),
    "besselj": ("scipy.special.jv({x}, {w} + 0j)", None, "BesselJ[{x}, {w}]"),
}
#: Those among them that are not sympy's own classes.
_OF_OURS = (re, im, Polygamma, LogGamma)
#: The functions that are 1/f(z), and their inverses, which are those of f at 1/z.
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin"}
_RECIPROCALS |= {f"{name}h": f"{f}h" for name, f in _RECIPROCALS.items()}
#: On one of their two cuts, numpy and C take the other side than sympy. There f(−z) is used.
_OTHER_SIDE = dict.fromkeys((sp.asin, sp.acos, sp.atanh), 1) | dict.fromkeys(
    (sp.atan, sp.asinh), -sp.I
)


class Printer(CodePrinter):
    """What the three languages share."""

    title: ClassVar[str]
    column: ClassVar[int]
    #: An expression as a real number, as a complex one, and as a choice between two values.
    as_real: ClassVar[str]
    as_complex: ClassVar[str]
    choice: ClassVar[str]

    def code(self, x: sp.Basic) -> str:
        """The source text of a whole expression."""
        return str(self.doprint(rescaled(x)))

    def _print(self, x: sp.Basic, **more: Option) -> str:
        if isinstance(x, Scaled):
            return "({}*{})".format(*map(self._print, x.args))
        if isinstance(x, Above):
            return self._above(x)
        if isinstance(x, Cut):
            return f"({self._print(x.retarded)})"
        if isinstance(x, sp.Indexed):
            return self._entry(str(x.base), x.indices)
        if isinstance(x, sp.chebyshevu):
            return self._chebyshev(*map(self._print, x.args))
        if isinstance(x, sp.KroneckerDelta):
            return self.choice.format(self._print(sp.Eq(*x.args, evaluate=False)), 1, 0)
        if x is sp.zoo:
            return self._print(sp.oo)
        if isinstance(x, PolynomialRoot) and x.is_number:
            return f"({self._print(x.evalf(17))})"
        if isinstance(x, PolynomialRoot):
            return self._root(int(x.args[0]), [self._print(c) for c in x.args[1:]])
        if isinstance(x, sp.Piecewise):
            return self._piecewise(x)
        if isinstance(x, sp.Expr) and x.args and not (x.is_Add or x.is_Mul or x.is_Pow):
            return self._function(x)
        return str(super()._print(x, **more))

    def _entry(self, base: str, indices: Sequence[sp.Expr]) -> str:
        raise NotImplementedError

    def _chebyshev(self, n: str, x: str) -> str:
        """U_n(x) = sin((n + 1)θ)/sin θ, with x = cos θ."""
        sin, acos = (str(_FUNCTIONS[name][self.column]) for name in ("sin", "acos"))
        angle = acos.format(z=x, c=self.as_complex.format(x))
        return f"({sin.format(z=f'({n} + 1)*{angle}')}/{sin.format(z=angle)})"

    def _cannot_export(self, x: sp.Basic, cause: str) -> NoReturn:
        raise ModelError(
            f"The export to {self.title} {cause} {type(x).__name__}. Make that coefficient a "
            "parameter, or use lambdify()."
        )

    def _root(self, k: int, coefficients: list[str]) -> str:
        raise ModelError(
            f"{self.title} has no function for the root of a polynomial. Export the equation."
        )

    def _real(self, x: sp.Expr, inside: sp.Basic) -> str:
        if not x.is_extended_real:
            self._cannot_export(inside, "needs symbols that are declared real in")
        return self.as_real.format(self._print(x))

    def _function(self, x: sp.Expr) -> str:
        name, arguments = type(x).__name__, x.args
        known = type(x) is getattr(sp, name, None) or isinstance(x, _OF_OURS)
        if known and name in _RECIPROCALS:
            return (
                f"(1/{self._function(getattr(sp, _RECIPROCALS[name])(*arguments, evaluate=False))})"
            )
        if known and name[0] == "a" and name[1:] in _RECIPROCALS:
            inverse = getattr(sp, f"a{_RECIPROCALS[name[1:]]}")
            return self._function(inverse(1 / arguments[0], evaluate=False))
        if (
            not known
            or name not in _FUNCTIONS
            or (template := _FUNCTIONS[name][self.column]) is None
        ):
            self._cannot_export(x, "has no function")
        if len(arguments) > 2:
            arguments = (arguments[0], x.func(*arguments[1:], evaluate=False))
        texts = {"z": self._print(arguments[0]), "w": self._print(arguments[-1])}
        texts["c"] = self.as_complex.format(texts["z"])
        texts |= {k: self._real(a, x) for k, a in zip("xy", arguments) if f"{{{k}}}" in template}
        if type(x) not in _OTHER_SIDE or x.is_extended_real:
            return template.format(**texts)
        z = self._print(-arguments[0])
        mirrored = template.format(z=z, c=self.as_complex.format(z))
        beyond = sp.Gt(
            sp.re(arguments[0] / _OTHER_SIDE[type(x)], evaluate=False), 1, evaluate=False
        )
        start = self._print(sp.pi) if isinstance(x, sp.acos) else ""
        return self.choice.format(
            self._print(beyond), f"{start}-{mirrored}", template.format(**texts)
        )

    def _piecewise(self, x: sp.Piecewise) -> str:
        text = self._print(sp.nan)
        for value, condition in reversed(x.args):
            shown = self._print(value)
            text = (
                shown
                if condition == sp.true
                else self.choice.format(self._print(condition), shown, text)
            )
        return text

    def _above(self, x: Above) -> str:
        return f"({self._print(x.args[0])} + {self._print(sp.Float(x.offset))}*{self._print(sp.I)})"

    def _print_Relational(self, x: sp.Rel) -> str:
        return f"({self._real(x.lhs, x)} {x.rel_op} {self._real(x.rhs, x)})"

    def _is_root(self, x: sp.Pow) -> bool:
        """Whether real arithmetic could give NaN."""
        return not (x.exp.is_integer or x.base.is_nonnegative or isinstance(x.base, Above))


class _DoublePrinter(Printer):
    """What Python and C share: no arithmetic is left to the machine's integers."""

    def _print(self, x: sp.Basic, **more: Option) -> str:
        if isinstance(x, sp.log) and isinstance(cosh := x.args[0] / 2, sp.cosh):
            # A free energy's ln 2cosh(E/2T), whose cosh would overflow at a low temperature.
            size = sp.Abs(cosh.args[0], evaluate=False)
            return f"({self._print(size + sp.log(1 + sp.exp(-2 * size)))})"
        if isinstance(x, sp.Rational) and max(abs(x.p), x.q) >= _INTEGER_LIMIT:
            return self._print_Float(x)
        if isinstance(x, sp.Add | sp.Mul) and x.free_symbols and x.is_rational:
            numerator, denominator = x.as_numer_denom()
            # Dividing last keeps a whole quotient exact, whereas (1/49)*49 is less than 1.
            if denominator.is_Integer and denominator > 1:
                return f"(({self._print(numerator)})/{self._print_Float(denominator)})"
        return super()._print(x, **more)

    def _print_Float(self, x: sp.Number) -> str:
        if not fits_a_double(x):
            raise ModelError(
                f"The export to {self.title} computes in doubles, which cannot hold the formula's "
                f"number {sp.Float(x, 3)!s}. Choose a unit of energy in which the model's numbers "
                "are nearer to 1, or make them parameters."
            )
        return repr(x.p / x.q if x.is_Rational else float(x))


class Python(_DoublePrinter, NumPyPrinter):
    title, column = "Python", 0
    as_real, as_complex = "numpy.real({})", "({} + 0j)"
    choice = "(1.0*numpy.where({}, {}, {}))"

    def _entry(self, base: str, indices: Sequence[sp.Expr]) -> str:
        for k in indices:
            is_int = k.is_integer and k.is_polynomial() and not k.has(sp.Pow)
            base += f"[{self._print(k)}]" if is_int else f"[int({self._print(k)})]"
        return base

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if self._is_root(x):
            return f"{self.as_complex.format(self._print(x.base))}**({self._print(x.exp)})"
        if x.base.is_integer and x.exp != sp.S.Half:
            return f"(1.0*({self._print(x.base)}))**({self._print(x.exp)})"
        return str(super()._print_Pow(x, rational))

    def _root(self, k: int, coefficients: list[str]) -> str:
        roots = f"numpy.roots([{', '.join(coefficients)}]) + 0j"
        order = f"lambda z: (round(z.real / (abs(roots).max() or 1), {ROOT_DIGITS}), z.imag)"
        return f"(lambda roots: sorted(roots, key={order})[{k}])({roots})"

    def _print_And(self, x: sp.And) -> str:
        return f"({' & '.join(map(self._print, x.args))})"

    def _print_Or(self, x: sp.Or) -> str:
        return f"({' | '.join(map(self._print, x.args))})"


class C(_DoublePrinter, C99CodePrinter):
    """Relies on tgmath.h to choose the complex version of each function."""

    title, column = "C", 1
    as_real, as_complex, choice = "creal({})", "({} + 0.0*I)", "(1.0*({} ? {} : {}))"

    def __init__(self) -> None:
        super().__init__({"math_macros": {}})

    def _print_Pow(self, x: sp.Pow) -> str:
        if self._is_root(x):
            return f"pow({self.as_complex.format(self._print(x.base))}, {self._print(x.exp)})"
        return str(super()._print_Pow(x))

    def _entry(self, base: str, indices: Sequence[sp.Expr]) -> str:
        if len(indices) > 1:
            raise ModelError("The export to C takes arrays with one index. Give N a number.")
        return f"{base}[(int) ({self._print(indices[0])})]"

    def _print_ImaginaryUnit(self, x: sp.Expr) -> str:
        return "I"

    def _print_NumberSymbol(self, x: sp.Expr) -> str:
        return repr(float(x))

    _print_Pi = _print_Exp1 = _print_NumberSymbol


class Mathematica(Printer, MCodePrinter):
    title, column = "Mathematica", 2
    as_real, as_complex, choice = "({})", "({})", "If[{}, {}, {}]"

    def _root(self, k: int, coefficients: list[str]) -> str:
        terms = (f"({c})*#^{n}" if n else f"({c})" for n, c in enumerate(reversed(coefficients)))
        return f"Root[{' + '.join(terms)} &, {k + 1}]"

    def _entry(self, base: str, indices: Sequence[sp.Expr]) -> str:
        return f"{base}[[{', '.join(f'{self._print(k)} + 1' for k in indices)}]]"

    def _above(self, x: Above) -> str:
        value = self._print(x.args[0])
        return f"({value} + I*10^-100)" if x.offset else f"({value})"

    def _print_Float(self, x: sp.Float) -> str:
        text = repr(float(x)) if fits_a_double(x) else str(sp.Float(x, 17))
        return text.replace("e+", "*^").replace("e", "*^")
