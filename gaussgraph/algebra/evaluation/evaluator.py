"""Numbers from coefficient expressions, by walking the tree: no code is made from names."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache, reduce
from operator import add, mul

import mpmath
import numpy as np
import sympy as sp

from ...aliases import ArrayLike, Evaluated
from ...errors import ModelError, ParameterError
from ..branches import Cut
from ..coefficients import Above, BandSum, JustAbove, omega
from .functions import function_value
from .numeric_matrix import NumericEntry, NumericMatrix
from .precise import mp, precision

#: The points on the way to a limit lie below this height.
_LIMIT_HEIGHT = 1e-35
#: In a limit, ω is on an edge if its distance from it is less than this multiple of Im ω.
_ON_THE_EDGE = 2.0**52
#: A sum this much smaller than its terms has fewer digits left than results are promised.
_CANCELLED = 1e-5
#: In multi-precision, a sum must keep this many bits.
_LEAST_BITS = 60
#: The working precision is raised for such a sum until it passes this many bits.
_MOST_BITS = 5000


def edge_log(x: mpmath.mpc, in_limit: bool) -> mpmath.mpc:
    """ln x in mpmath, for x = ω − edge.

    On the edge itself ln(iη) diverges too slowly for the limit η → 0 to be read off. So in a
    limit, a power of η with the same limit and the same imaginary part stands in for it.
    """
    if in_limit and 0 < x.imag < _LIMIT_HEIGHT and abs(x.real) < _ON_THE_EDGE * x.imag:
        return mp.mpc(-1 / mp.sqrt(abs(x)), mp.arg(x))
    return mp.log(x)


class Evaluator:
    """Evaluates expressions at `values`: numpy arrays, or mpmath numbers if `precise`.

    `in_limit` says that ω is a point on the way to a limit on the real axis.
    """

    checks_cancellation = False

    def __init__(
        self, values: Mapping[sp.Symbol, ArrayLike], precise: bool = False, in_limit: bool = False
    ) -> None:
        self.precise, self.in_limit = precise, in_limit
        convert = mp.mpc if precise else lambda value: np.asarray(value, complex)[()]
        self.known: dict[Hashable, Evaluated] = {
            symbol: convert(value) for symbol, value in values.items()
        }

    def __call__(self, x: sp.Expr) -> Evaluated:
        value = self.known.get(x)
        if value is None:
            value = self.known[x] = self._compute(x)
        return value

    def matrix(
        self, matrix: NumericMatrix, variables: Sequence[sp.Expr] = ()
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Its entries and their error, at ω and its own symbols unless `variables` are given."""
        key = matrix, tuple(variables or (omega, *matrix.symbols))
        if key not in self.known:
            arguments = [self(x) for x in key[1]]
            if self.precise:
                self.known[key] = matrix.precisely(arguments, self.in_limit), 0
            else:
                self.known[key] = matrix.in_doubles(arguments)
        entries, error = self.known[key]
        return entries, error

    def _compute(self, x: sp.Expr) -> Evaluated:
        if isinstance(x, NumericEntry):
            entries, _ = self.matrix(x.matrix, x.variables_of_entry)
            return entries[(..., *x.place)][()]
        if x.is_Symbol:
            raise KeyError(x)
        if x is sp.I:  # Sympy takes long to find its value.
            return mp.mpc(1j) if self.precise else np.complex128(1j)
        if x.is_Atom:
            if self.precise:
                return mp.mpc(x._to_mpmath(mp.prec))
            return np.complex128(float(x) if x.is_Number else complex(x))
        if x.is_Add and _can_cancel(x):
            return self._guarded_sum(_with_erfc(x))
        if x.is_Add or x.is_Mul:
            return reduce(add if x.is_Add else mul, map(self, x.args))
        if x.is_Pow:
            return self._power(self(x.base), x.exp)
        if isinstance(x, Above):
            value = self(x.args[0])
            return value + 1j * x.offset * (value.imag == 0)
        if isinstance(x, Cut):
            return self(x.retarded)
        if isinstance(x, sp.log):
            value = self(x.args[0])
            return edge_log(value, self.in_limit) if self.precise else np.log(value + 0j)
        if isinstance(x, BandSum):
            raise ModelError(
                "A Continuum lead is formal and has no numbers. Put a real one in its place, "
                'as in model.with_leads({"metal": gg.WideBand(c)}).'
            )
        return function_value(x, self, self.precise)

    def _guarded_sum(self, x: sp.Expr) -> Evaluated:
        """A sum in a user's g, which may cancel its digits, as ω − √(ω² − 4) does far out."""
        terms = [self(term) for term in sp.Add.make_args(x)]
        value, largest = reduce(add, terms), reduce(np.maximum, map(abs, terms))
        if not self.precise:
            return np.where(
                self.checks_cancellation & (abs(value) < _CANCELLED * largest), np.nan, value
            )[()]
        if abs(value) >= mp.ldexp(largest, _LEAST_BITS - mp.prec):
            return value
        values = {symbol: self(symbol) for symbol in x.free_symbols}
        if mp.prec > _MOST_BITS:
            raise ParameterError(
                f"A lead's g cancels all its digits at ω = {complex(values[omega]):.3g}. Write it "
                "in a form that does not, or as a Python function."
            )
        with precision(4 * mp.prec):
            return Evaluator(values, True, self.in_limit)(x)

    def _power(self, base: Evaluated, exponent: sp.Expr) -> Evaluated:
        if exponent is sp.S.NegativeOne:
            return 1 / base
        if exponent.is_Integer:
            return base ** int(exponent)
        if exponent.is_Rational and exponent.q == 2:
            root = mp.sqrt(base) if self.precise else np.sqrt(base + 0j)
            return root if exponent.p == 1 else root**exponent.p
        return (base + 0j) ** self(exponent)


class CancellationCheck(Evaluator):
    """Doubles, but NaN where a user's g has lost its digits, which calls for multi-precision."""

    checks_cancellation = True


# Both walk a whole expression, which takes longer than evaluating it at one point.
@lru_cache(maxsize=1000)
def _can_cancel(x: sp.Expr) -> bool:
    """ω − a is exact however small it is. Rounding comes with the terms that were computed."""
    return any(term.has(JustAbove) and not isinstance(term, JustAbove) for term in x.args)


@lru_cache(maxsize=1000)
def _with_erfc(x: sp.Expr) -> sp.Expr:
    """Undo sympy's erfc(−iω) = 2 − erfc(iω), and its like, which cancel as exp(ω²) does."""
    constant, rest = x.as_independent(JustAbove, as_Add=True)
    factor, function = rest.as_independent(JustAbove, as_Add=False)
    # Each function as a + b·erfc(c·z), in both ways.
    forms = {
        sp.erfc: [(2, -1, -1)],
        sp.erf: [(1, -1, 1), (-1, 1, -1)],
        sp.erfi: [(sp.I, -sp.I, -sp.I), (-sp.I, sp.I, sp.I)],
    }
    for a, b, c in forms.get(function.func, ()):
        if constant + a * factor == 0:
            return b * factor * sp.erfc(c * function.args[0], evaluate=False)
    return x
