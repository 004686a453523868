"""A sum over Matsubara frequencies that has no closed form, and its integral at T = 0.

    T Σ_{n≥0} f(ω_n),  ω_n = (2n + 1)πT        ∫₀^∞ dy f(y)/2π

They are sympy's `Sum` and `Integral`, which also know how to compute themselves, to about twelve
digits. For that f must be analytic for Re y > 0, and a series a/y² + b/y³ + … beyond an energy
`scale`. The rule is that of `numeric/matsubara.py`: the first terms one by one, and the rest as an
integral by the trapezoidal rule in ln y, with a smooth window between the two.
"""

import math
from typing import ClassVar

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import precision
from ...symbolic.open_sums.recursion import Loop, Recursion
from .special_functions import re

DIRECT_TERMS = 160
#: The window's centre, in units of πT, and its width in ln y.
WINDOW_CENTRE = 80
WINDOW_WIDTH = 0.25
#: The step of the trapezoidal rule in ln y.
STEP = 0.14
#: The lowest node, in units of the scale.
_LOWEST = 1e-22
#: The highest node. Further out, the rounding of the summand or of its numbers would add up.
_HIGHEST = 1e3
_BITS = 300
#: The series of the tail is fitted at these nodes, counted from the highest.
_TAIL_NODES = (0, 5, 10, 15)


def _tail_weights() -> np.ndarray:
    """What the nodes beyond the highest add to the weights of the `_TAIL_NODES`."""
    powers = np.arange(1, len(_TAIL_NODES) + 1)
    return np.linalg.solve(
        np.exp(STEP * np.outer(powers, _TAIL_NODES)), 1 / np.expm1(STEP * powers)
    )


def _rule(
    k: sp.Symbol, y: sp.Symbol, temperature: sp.Expr, scale: sp.Expr
) -> tuple[sp.Expr, sp.Expr, int, int]:
    """The k-th node, its weight in terms of the node y, and the first and last k."""
    node = _HIGHEST * (scale + 10 * temperature) * sp.exp(-STEP * k)
    cases = ((1 + w, sp.Eq(k, n)) for n, w in zip(_TAIL_NODES, _tail_weights().tolist()))
    weight = sp.Piecewise(*cases, (1, True)) * y * (STEP / (2 * math.pi))
    last = math.ceil(math.log(_HIGHEST / _LOWEST) / STEP)
    if temperature == 0:
        return node, weight, 0, last
    u = re(sp.log(y / (WINDOW_CENTRE * math.pi * temperature))) / WINDOW_WIDTH
    node = sp.Piecewise(((-2 * k - 1) * math.pi * temperature, k < 0), (node, True))
    weight = sp.Piecewise(
        (temperature * sp.erfc(u), k < 0), (weight * sp.erfc(-u, evaluate=False), True)
    )
    return node, weight / 2, -DIRECT_TERMS, last


class OverFrequencies(sp.Expr):
    """What the sum and the integral share. Beside the function and its limits, a third argument
    holds the temperature and the scale."""

    plain: ClassVar[type]
    limits = property(lambda self: self.args[1:2])
    temperature = property(lambda self: self.args[2][0])
    scale = property(lambda self: self.args[2][1])

    def __new__(cls, function: sp.Expr, *rest: sp.Tuple, **options: object) -> sp.Expr:
        if len(rest) != 2 or len(rest[1]) != 2:
            return cls.plain(function, *rest, **options)
        if cls.plain is sp.Sum and rest[1][0] == 0:
            return sp.nan
        made = sp.Expr.__new__(cls, function, *rest)
        made.is_commutative = True
        return made

    def at(self, y: sp.Symbol) -> sp.Expr:
        """f(y)."""
        raise NotImplementedError

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return (self.args[0].free_symbols | self.args[2].free_symbols) - {self.args[1][0]}

    def doit(self, **hints: object) -> sp.Expr:
        """The number if all symbols have values. Sympy's search for a closed form is futile."""
        return self if self.free_symbols else self.evalf()

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        if old == self.args[1][0]:
            return self
        y, (temperature, scale) = sp.Dummy("y", positive=True), self.args[2].subs(old, new)
        if temperature == 0 and self.temperature != 0:
            return unsummed(self.at(y).subs(old, new), y, temperature, scale)
        return self.func(self.args[0].subs(old, new), self.args[1], sp.Tuple(temperature, scale))

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return (
            self.func(self.args[0].diff(x), *self.args[1:]) if x in self.free_symbols else sp.S.Zero
        )

    def _eval_expand_basic(self, **hints: object) -> sp.Expr:
        return self

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        k, y = sp.Dummy(integer=True), sp.Dummy(positive=True)
        node, weight, first, last = _rule(k, y, self.temperature.evalf(), self.scale.evalf())
        counts = np.arange(first, last + 1)
        nodes = sp.lambdify(k, node, "numpy")(counts)
        weights, summand = sp.lambdify((k, y), weight, "scipy")(counts, nodes), self.at(y)
        with precision(_BITS):
            total = sum(
                float(w) * Evaluator({y: float(x)}, precise=True)(summand).real
                for x, w in zip(nodes, weights)
                if w
            )
            return sp.Float(total, precision=53)

    def as_loop(self) -> Recursion:
        """The finite sum that stands for it in generated code."""
        k, y, total = sp.Dummy("k", integer=True), sp.Dummy("y", positive=True), sp.Dummy("sum")
        node, weight, first, last = _rule(k, y, self.temperature, self.scale)
        body = [(y, node), (w := sp.Dummy("weight"), weight)]
        loop = Loop.of((k, first, last, 1, 0), [total], [0], body, [total + w * self.at(y)])
        return Recursion(loop, 0)

    def _pythoncode(self, printer: PythonCodePrinter) -> str:
        """For `sympy.lambdify`."""
        return str(printer._print(self.as_loop()))

    _numpycode = _mpmathcode = _lambdacode = _cmathcode = _pythoncode


class MatsubaraSum(OverFrequencies, sp.Sum):
    """Σ_{n≥0} T f(ω_n). With `subs`, T = 0 turns it into the integral."""

    plain = sp.Sum

    def at(self, y: sp.Symbol) -> sp.Expr:
        n, unit = self.args[1][0], sp.pi * self.temperature
        odd = self.args[0].xreplace({2 * n + 1: y / unit})
        return odd.xreplace({n: (y / unit - 1) / 2}) / self.temperature


class MatsubaraIntegral(OverFrequencies, sp.Integral):
    """∫₀^∞ dy f(y)/2π, which is the Matsubara sum at T = 0."""

    plain = sp.Integral

    def at(self, y: sp.Symbol) -> sp.Expr:
        return 2 * sp.pi * self.args[0].xreplace({self.args[1][0]: y})


def unsummed(summand: sp.Expr, y: sp.Symbol, temperature: sp.Expr, scale: sp.Expr) -> sp.Expr:
    """T Σ_{n≥0} of a real summand at y = ω_n. Of the `scale`, only its own symbols count."""
    if summand == 0:
        return sp.S.Zero
    symbols = summand.free_symbols
    scale = sp.Add(*(x for x in sp.Add.make_args(scale) if x.free_symbols <= symbols)) or sp.S.One
    taken = {s.name for s in (symbols - {y}) | temperature.free_symbols}
    name = "y" if temperature == 0 else "n"
    while name in taken:
        name += "'"
    if temperature == 0:
        variable = sp.Symbol(name, positive=True)
        function, kind = summand.xreplace({y: variable}) / (2 * sp.pi), MatsubaraIntegral
    else:
        variable = sp.Symbol(name, integer=True, nonnegative=True)
        frequency = sp.Mul(sp.pi, temperature, 2 * variable + 1)
        function, kind = temperature * summand.xreplace({y: frequency}), MatsubaraSum
    return kind(function, sp.Tuple(variable, 0, sp.oo), sp.Tuple(temperature, scale))
