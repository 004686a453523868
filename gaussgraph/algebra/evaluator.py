"""Numbers from coefficient expressions, by walking the tree: no code is made from names."""

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache, reduce
from operator import add, mul

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter

from ..aliases import ArrayLike, Evaluated
from ..errors import ModelError
from .coefficients import Above, BandSum

_FUNCTIONS: dict[type, tuple[Callable[..., Evaluated], Callable[..., Evaluated]]] = {
    sp.exp: (np.exp, mpmath.exp),
    sp.sin: (np.sin, mpmath.sin),
    sp.cos: (np.cos, mpmath.cos),
    sp.tan: (np.tan, mpmath.tan),
    sp.sinh: (np.sinh, mpmath.sinh),
    sp.cosh: (np.cosh, mpmath.cosh),
    sp.tanh: (np.tanh, mpmath.tanh),
    sp.conjugate: (np.conj, mpmath.conj),
    sp.Abs: (np.abs, abs),
    sp.re: (np.real, mpmath.re),
    sp.im: (np.imag, mpmath.im),
}


#: Takes the values of the arguments and whether they are in multi-precision, and gives a matrix.
Routine = Callable[[list[Evaluated], bool], np.ndarray]

#: Only the limit from above looks at heights η below this.
_LIMIT_HEIGHT = 1e-35


class Opaque(sp.Function):
    """One entry of a matrix that only a numerical routine can give.

    A subclass sets `matrix(arguments, precise)`, which entries of one matrix share, and `entry`.
    """

    matrix: Routine
    entry: tuple[int, int]
    label: str

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        return sp.sympify(complex(self._imp_(*map(complex, self.args))))

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = rf"{printer._print(sp.Symbol(self.label))}({printer._print(self.args[0])})"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


def edge_log(x: mpmath.mpc) -> mpmath.mpc:
    """ln x in mpmath, for x = ω − edge.

    On the edge itself ln(iη) diverges too slowly for the limit η → 0 to be read off, so a
    power of η with the same limit and the same imaginary part stands in for it.
    """
    if x.real == 0 and 0 < x.imag < _LIMIT_HEIGHT:
        return mpmath.mpc(-1 / mpmath.sqrt(x.imag), mpmath.pi / 2)
    return mpmath.log(x)


@lru_cache(maxsize=1000)
def _compiled(x: sp.Expr, module: str) -> tuple[list[sp.Symbol], Callable[..., Evaluated]]:
    symbols = list(x.free_symbols)
    blanks = [sp.Dummy() for _ in symbols]
    return symbols, sp.lambdify(blanks, x.xreplace(dict(zip(symbols, blanks))), module)


class Evaluator:
    """Evaluates expressions at `values`: numpy arrays, or mpmath numbers if `precise`."""

    def __init__(self, values: Mapping[sp.Symbol, ArrayLike], precise: bool = False) -> None:
        self.precise = precise
        convert = mpmath.mpc if precise else lambda value: np.asarray(value, complex)[()]
        self.known: dict[Hashable, Evaluated] = {
            symbol: convert(value) for symbol, value in values.items()
        }

    def __call__(self, x: sp.Expr) -> Evaluated:
        value = self.known.get(x)
        if value is None:
            value = self.known[x] = self._compute(x)
        return value

    def _compute(self, x: sp.Expr) -> Evaluated:
        if x.is_Symbol:
            raise KeyError(x)
        if x.is_Atom:
            if self.precise:
                return mpmath.mpc(x._to_mpmath(mpmath.mp.prec))
            return np.complex128(float(x) if x.is_Number else complex(x))
        if x.is_Add or x.is_Mul:
            return reduce(add if x.is_Add else mul, map(self, x.args))
        if x.is_Pow:
            return self._power(self(x.base), x.exp)
        if isinstance(x, Above):
            value = self(x.args[0])
            return value + 1j * x.offset * (value.imag == 0)
        if isinstance(x, sp.log):
            value = self(x.args[0])
            return edge_log(value) if self.precise else np.log(value + 0j)
        if isinstance(x, Opaque):
            key = (x.matrix, x.args)
            if key not in self.known:
                self.known[key] = x.matrix([self(a) for a in x.args], self.precise)
            return self.known[key][(..., *x.entry)][()]
        if isinstance(x, BandSum):
            raise ModelError(
                "A Continuum lead is formal and has no numbers. Put a real one in its place, "
                'as in model.with_leads({"metal": gg.WideBand(c)}).'
            )
        if x.func in _FUNCTIONS:
            return _FUNCTIONS[x.func][self.precise](self(x.args[0])) + 0j
        return self._through_sympy(x)

    def _power(self, base: Evaluated, exponent: sp.Expr) -> Evaluated:
        if exponent is sp.S.NegativeOne:
            return 1 / base
        if exponent.is_Integer:
            return base ** int(exponent)
        if exponent.is_Rational and exponent.q == 2:
            root = mpmath.sqrt(base) if self.precise else np.sqrt(base + 0j)
            return root if exponent.p == 1 else root**exponent.p
        return (base + 0j) ** self(exponent)

    def _through_sympy(self, x: sp.Expr) -> Evaluated:
        try:
            symbols, function = _compiled(x, "mpmath" if self.precise else "scipy")
            values = [self(symbol) for symbol in symbols]
            return function(*(v.real if s.is_real else v for s, v in zip(symbols, values))) + 0j
        except (NameError, TypeError, NotImplementedError):
            raise ModelError(f"Cannot compute a number from {x}. Make it a parameter.") from None
