"""Roots and logarithms of the frequency that stay on the retarded branch.

With x = ω − centre + i0⁺ and a half-width w, they are evaluated as::

    √(w² − x²) = −i √(x − w) √(x + w),        ln((x + w)/(x − w)) = ln(x + w) − ln(x − w)

whose only cuts lie on the real axis.
"""

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from .coefficients import Above


class Cut(sp.Function):
    """A function of x = ω − centre with a cut across the band or gap |x| < w, taken from above.

    The arguments are x, w and the frequency. It prints as papers write it, and turns into plain
    sympy as soon as the side of the edge is known, or the frequency is a number.
    """

    nargs = 3

    @staticmethod
    def printed(x: sp.Expr, w: sp.Expr) -> sp.Expr:
        """The form that holds above the real axis."""
        raise NotImplementedError

    @staticmethod
    def split(from_top: sp.Expr, from_bottom: sp.Expr) -> sp.Expr:
        """The form in x − w and x + w, which holds on the real axis too."""
        raise NotImplementedError

    @staticmethod
    def on_the_axis(x: sp.Expr, w: sp.Expr, inside: bool, positive: type[sp.Expr]) -> sp.Expr:
        """For real x on a known side of the edges. `positive` marks what is positive there."""
        raise NotImplementedError

    @classmethod
    def eval(cls, x: sp.Expr, w: sp.Expr, frequency: sp.Expr) -> sp.Expr | None:
        if x.is_number and sp.im(x).is_positive:
            return cls.printed(x, w)
        if x.is_extended_real and (inside := is_inside(x, w)) is not None:
            return cls.on_the_axis(x, w, inside, sp.Id)
        if frequency.is_number or sp.expand(x**2 - w**2) == 0:
            return cls.split(x - w, x + w)
        return None

    @property
    def retarded(self) -> sp.Expr:
        x, w, frequency = self.args
        return self.split(Above(x - w, frequency), Above(x + w, frequency))

    def _sympystr(self, printer: StrPrinter) -> str:
        return str(printer._print(self.printed(*self.args[:2])))

    def _pretty(self, printer: PrettyPrinter) -> prettyForm:
        return printer._print(self.printed(*self.args[:2]))

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = printer._print(self.printed(*self.args[:2]))
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _pythoncode(self, printer: Printer) -> str:
        return f"({printer._print(self.retarded)})"

    _numpycode = _mpmathcode = _lambdacode = _cmathcode = _pythoncode


def is_inside(x: sp.Expr, w: sp.Expr) -> bool | None:
    """Whether |x| < |w|; None on the edge, or if it depends on the parameters."""
    margin = sp.expand(w**2 - x**2)
    if margin == 0:
        return None
    return True if x == 0 or margin.is_nonnegative else False if margin.is_nonpositive else None


class GapRoot(Cut):
    """√(w² − x²), which beyond the edges is −i sign(x) √(x² − w²)."""

    @staticmethod
    def printed(x: sp.Expr, w: sp.Expr) -> sp.Expr:
        return sp.sqrt(w**2 - x**2)

    @staticmethod
    def split(from_top: sp.Expr, from_bottom: sp.Expr) -> sp.Expr:
        return -sp.I * sp.sqrt(from_top) * sp.sqrt(from_bottom)

    @staticmethod
    def on_the_axis(x: sp.Expr, w: sp.Expr, inside: bool, positive: type[sp.Expr]) -> sp.Expr:
        if inside:
            return sp.sqrt(positive(w**2 - x**2))
        root = -sp.I * sp.sign(x) * sp.sqrt(positive(x**2 - w**2))
        for modulus in (f for f in root.args if isinstance(f, sp.Abs)):
            root = root.subs(sp.sign(modulus.args[0]) * modulus, modulus.args[0])
        return root

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (-self.args[0], self.args[1], sp.S.Zero)[argindex - 1] / self

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return (
            (self.args[1] ** 2 - self.args[0] ** 2) ** (exponent / 2) if exponent.is_even else None
        )


class BandLog(Cut):
    """ln((x + w)/(x − w)) for w > 0, which has the imaginary part −π between the edges."""

    @staticmethod
    def printed(x: sp.Expr, w: sp.Expr) -> sp.Expr:
        return sp.log((x + w) / (x - w))

    @staticmethod
    def split(from_top: sp.Expr, from_bottom: sp.Expr) -> sp.Expr:
        return sp.log(from_bottom) - sp.log(from_top)

    @staticmethod
    def on_the_axis(x: sp.Expr, w: sp.Expr, inside: bool, positive: type[sp.Expr]) -> sp.Expr:
        if inside:
            return sp.log(positive((w + x) / (w - x))) - sp.I * sp.pi
        return sp.log(positive((x + w) / (x - w)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, w, _ = self.args
        return (-2 * w, 2 * x, sp.S.Zero)[argindex - 1] / (x**2 - w**2)


class BandAngle(Cut):
    """arctan(w/x), for a `GapRoot` x and a half-width w. Beyond the gap x is imaginary."""

    @staticmethod
    def printed(x: sp.Expr, w: sp.Expr) -> sp.Expr:
        return sp.atan(w / x)

    @staticmethod
    def in_logarithms(x: sp.Expr, w: sp.Expr, frequency: sp.Expr) -> sp.Expr:
        return sp.I / 2 * BandLog.split(*(Above(sp.I * x + y, frequency) for y in (-w, w)))

    @classmethod
    def eval(cls, x: sp.Expr, w: sp.Expr, frequency: sp.Expr) -> sp.Expr | None:
        if x.is_positive:
            return cls.printed(x, w)
        return cls.in_logarithms(x, w, frequency) if frequency.is_number else None

    @property
    def retarded(self) -> sp.Expr:
        return self.in_logarithms(*self.args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, w, _ = self.args
        return (-w, x, sp.S.Zero)[argindex - 1] / (x**2 + w**2)
