"""A root of a polynomial that has none in radicals."""

import math
from collections.abc import Sequence
from functools import lru_cache

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ...algebra.coefficients import omega
from ...algebra.evaluation.precise import mp, precision
from ...aliases import ArrayLike, Evaluated
from .root_series import ordered_roots, root_series

#: Real parts that agree to this many digits count as equal when the roots are put in order.
ROOT_DIGITS = 9
_MOST_ITERATIONS = 2000
#: The roots are computed in multiples of this many bits.
_BITS = 256
#: The starting values are moved apart by this fraction.
_NUDGE = 1e-10


def _in_order(roots: Sequence[complex]) -> list[int]:
    size = max(abs(complex(z)) for z in roots) or 1
    scaled = [complex(z) / size for z in roots]
    return sorted(
        range(len(roots)), key=lambda k: (round(scaled[k].real, ROOT_DIGITS), scaled[k].imag)
    )


# A function of a few numbers alone. One `evalf` of the poles and residues of seven sites asks for
# the same roots 373 times, and finding them takes 3.5 ms.
@lru_cache(maxsize=16)
def _roots(coefficients: tuple[sp.Expr, ...], bits: int) -> list[mpmath.mpc]:
    """In order. A part that is only rounding is zero."""
    with precision(2 * bits):
        values = [mp.convert(c._to_mpmath(2 * bits)) for c in coefficients]
        # In units of the roots' size, so that no coefficient leaves the range of doubles.
        unit = max(mp.root(abs(x / values[0]), n) for n, x in enumerate(values) if n) or 1
        values = [x / values[0] / unit**n for n, x in enumerate(values)]
        start = np.roots([complex(x) for x in values])
        # Off the axis and apart, so that the iteration can split a pair.
        guesses = [mp.mpc(z) * (1 + _NUDGE * 1j**k * (k + 1)) for k, z in enumerate(start)]
    with precision(bits):
        roots = mp.polyroots(values, _MOST_ITERATIONS, extraprec=2 * bits, roots_init=guesses)
        return [unit * mp.mpc(roots[k]) for k in _in_order(roots)]


class PolynomialRoot(sp.Function):
    """A root of a polynomial that has none in square roots. It prints as `RootOf(polynomial, k)`.

    `GreenFunction.poles` gives such energies. Unlike sympy's `CRootOf`, the coefficients may hold
    symbols and complex numbers. It works with `subs`, `diff`, `series`, `evalf` and
    `sympy.lambdify`.

    Parameters
    ----------
    k : int
        Which root it is, counted from 0 by ascending real part.
    *coefficients : sympy.Expr
        c_n, …, c_0 of the polynomial Σ c_j ω^j.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> model = gg.Model.from_matrices([[1, 1, 0], [1, 0, 1], [0, 1, 0]])
    >>> energy, weight = gg.green(model, "c0").poles()[0]
    >>> energy, energy.evalf(6)
    (RootOf(omega**3 - omega**2 - 2*omega + 1, 0), -1.24698)
    """

    @classmethod
    def eval(cls, k: sp.Expr, *coefficients: sp.Expr) -> sp.Expr | None:
        """Where values for the parameters have made 0 a root, the others may be plain too."""
        if coefficients[-1] != 0 or coefficients[0] == 0:
            return None
        roots = ordered_roots(coefficients)
        return None if roots is None else roots[int(k)]

    @property
    def polynomial(self) -> sp.Expr:
        """The polynomial, in `gg.omega`."""
        return sp.Add(*(c * omega**n for n, c in enumerate(reversed(self.args[1:]))))

    @staticmethod
    def _imp_(k: int, *coefficients: ArrayLike) -> Evaluated:
        """What `sympy.lambdify` calls."""

        def one(*values: complex) -> complex:
            roots = np.roots(values).tolist()
            return complex(roots[_in_order(roots)[int(k)]])

        return np.asarray(np.vectorize(one, otypes=[complex])(*coefficients))[()]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        slope = self.polynomial.diff(omega).xreplace({omega: self})
        return -(self ** (len(self.args) - argindex)) / slope

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: object, cdir: int = 0) -> sp.Expr:
        return root_series(self.args[1:], int(self.args[0]), x, n) + sp.Order(x**n, x)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: object, cdir: int) -> sp.Expr:
        return root_series(self.args[1:], int(self.args[0]), x, None)

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if not all(c.is_number for c in self.args):
            return None
        # Sympy asks again and again, at many precisions.
        root = _roots(self.args[1:], _BITS * math.ceil(bits / _BITS))[int(self.args[0])]
        return sp.Float(root.real, precision=bits) + sp.I * sp.Float(root.imag, precision=bits)

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"RootOf({printer._print(self.polynomial)}, {self.args[0]})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        polynomial = printer._print(self.polynomial)
        text = rf"\operatorname{{Root}}_{{{self.args[0]}}}\left({polynomial}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"
