"""A recursion over the cells of a chain, such as Σ_{j−1} = t²/(ω − ε_j − Σ_j), in sympy."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, cast
from weakref import WeakValueDictionary

import mpmath
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.pycode import PythonCodePrinter
from sympy.printing.str import StrPrinter

from ... import limits
from ...algebra import printing
from ...algebra.coefficients import size
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.numeric_matrix import NumericEntry
from ...algebra.evaluation.precise import precision
from ...algebra.names import index_text
from ...console import printable
from ...errors import LimitError
from ...holding import PicklesWithoutCaches, cached_on_owner
from ..definitions import Definition, is_short, needed, nested

#: A continued fraction of up to this many levels is written out as soon as its length is known.
_FEW_LEVELS = 60


def at_cell(x: sp.Basic, j: sp.Symbol, cell: sp.Expr) -> sp.Basic:
    """With `cell` for the index, in names such as Sigma_{j} too."""
    ending = f"_{{{j}}}"
    names = {
        s: sp.Symbol(f"{s.name.removesuffix(ending)}_{{{index_text(cell)}}}", **s.assumptions0)
        for s in x.atoms(sp.Symbol)
        if s.name.endswith(ending)
    }
    return x.xreplace(names | {j: cell})


class Loop(sp.Basic, PicklesWithoutCaches):
    """For each index from `first` to `last`: the definitions in the `body`, and then the `updates`
    of all `states` at once.

    The first `inner` states are self-energies, and the others lead to ⟨⟨a; b⟩⟩.
    Coming from infinity, the `starts` are the fixed point, or NaN if there is none.
    """

    index = property(lambda self: self.args[0][0])
    first = property(lambda self: self.args[0][1])
    last = property(lambda self: self.args[0][2])
    step = property(lambda self: self.args[0][3])
    inner = property(lambda self: int(self.args[0][4]))
    states = property(lambda self: self.args[1])
    starts = property(lambda self: self.args[2])
    body = property(lambda self: self.args[3])
    updates = property(lambda self: self.args[4])

    #: Equal loops are one object for as long as an expression holds them. So the states of a
    #: recursion share one pass over its cells, also after a substitution has rebuilt each of them.
    _in_use: ClassVar["WeakValueDictionary[tuple[sp.Basic, ...], Loop]"] = WeakValueDictionary()

    def __new__(cls, *parts: sp.Basic) -> "Loop":
        return cls._in_use.setdefault(parts, super().__new__(cls, *parts))

    @staticmethod
    def of(*parts: Iterable[object]) -> "Loop":
        return Loop(*(sp.Tuple(*part) for part in parts))

    @property
    def length(self) -> sp.Expr:
        return (self.last - self.first) * self.step + 1

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.index, *self.states, *(symbol for symbol, _ in self.body)]

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return set(self._free_symbols)

    @cached_property
    def _free_symbols(self) -> frozenset[sp.Basic]:
        used = set().union(*(part.free_symbols for part in self.args)) - set(self.bound_symbols)
        return frozenset(s for s in used if not s.has(self.index))

    @property
    def is_uniform(self) -> bool:
        ending = f"_{{{self.index}}}"
        symbols = sp.Tuple(self.body, self.updates).atoms(sp.Symbol)
        outer = symbols - set(self.bound_symbols[1:])
        return not any(s == self.index or s.name.endswith(ending) for s in outer)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> "Loop | None":
        if isinstance(old, sp.Indexed) and not old.has(self.index):
            return self._with_entry(old, new)
        return self if old in self.bound_symbols else None

    def _with_entry(self, given: sp.Indexed, value: sp.Expr) -> "Loop":
        """With a value for an entry such as eps[2], which eps[j] is in one of the cells."""
        rule = {}
        for entry in self.atoms(sp.Indexed):
            if entry.base == given.base and len(entry.indices) == len(given.indices):
                same = sp.And(*map(sp.Eq, entry.indices, given.indices))
                if not self._is_outside(entry.indices[0] - given.indices[0]):
                    rule[entry] = sp.Piecewise((value, same), (entry, True))
        for choice in self.atoms(sp.Piecewise):
            *earlier, (default, otherwise) = choice.args
            if default in rule and otherwise == sp.true:
                rule[choice] = sp.Piecewise(*earlier, *rule[default].args)
        return cast(Loop, self.xreplace(rule))

    def _is_outside(self, difference: sp.Expr) -> bool:
        """Whether the one index at which this vanishes is known to lie outside the range."""
        slope = difference.diff(self.index)
        if not (slope.is_Integer and slope):
            return False
        cell = self.index - difference / slope
        margins = ((cell - self.first) * self.step, (self.last - cell) * self.step)
        return any(x.is_negative for x in margins)

    def without_unused_entries(self) -> "Loop":
        """Once every cell has its value for eps[j], eps itself is gone. The length is a number."""
        rule = {}
        for choice in self.atoms(sp.Piecewise):
            *given, (entry, _) = choice.args
            if isinstance(entry, sp.Indexed) and len(given) >= self.length > 0:
                values = (choice.xreplace({self.index: cell}) for cell in self.cells())
                if not any(x.has(entry.base) for x in values):
                    rule[choice] = sp.Piecewise(*given, (0, True))
        return cast(Loop, self.xreplace(rule))

    def whole(self, k: int) -> sp.Expr | None:
        """An update with the body put in, unless that is long."""
        definitions = needed([*self.body_definitions, Definition(sp.Dummy(), self.updates[k])])
        return nested(definitions) if is_short(definitions) else None

    @property
    def body_definitions(self) -> list[Definition]:
        return [Definition(*pair) for pair in self.body]

    def cells(self) -> list[sp.Expr]:
        return [self.first + k * self.step for k in range(self.length)]

    def level(self, k: int) -> sp.Expr | None:
        """The update of a state that is one continued fraction."""
        update, state = self.whole(k), self.states[k]
        alone = update is not None and update.free_symbols & set(self.states) == {state}
        return (
            update if alone and k < self.inner and cast(sp.Expr, update).count(state) == 1 else None
        )

    def dotted(self, k: int) -> sp.Expr | None:
        """Two levels of that fraction, dots, and its last level."""
        if (level := self.level(k)) is None:
            return None

        def at(cell: sp.Expr, rest: sp.Expr) -> sp.Expr:
            blank = sp.Dummy(commutative=level.is_commutative)
            x = at_cell(level.xreplace({self.states[k]: blank}), self.index, cell)
            return x.xreplace({blank: rest})

        end = [] if self.first.is_infinite else [at(self.first, self.starts[k])]
        fraction = (Dots if level.is_commutative else MatrixDots)(*end)
        for n in (1, 0) if level.is_commutative else (0,):
            fraction = at(self.last - n * self.step, fraction)
        return fraction


class Dots(sp.Expr):
    """The levels of a continued fraction that are left out, and its last one if it has any."""

    is_commutative = is_last_term = True

    def _sympystr(self, printer: StrPrinter) -> str:
        return " - ".join(["…", *(printer.parenthesize(x, 45, strict=True) for x in self.args)])

    def _latex(self, printer: LatexPrinter) -> str:
        last = (printer.parenthesize(x, 45, strict=True) for x in self.args)
        return " - ".join([r"\ddots" if self.is_commutative else r"\cdots", *last])


class MatrixDots(Dots):
    is_commutative = False


@cached_on_owner(1)
def _unrolled(loop: Loop) -> tuple[sp.Expr, ...]:
    """The last value of each state, written out."""
    states, leaves = tuple(loop.starts), sum(map(size, loop.starts)) + 1
    for cell in loop.cells():
        values = dict(zip(loop.states, states)) | {loop.index: cell}
        counts = dict.fromkeys(loop.states, leaves)
        for symbol, x in (*loop.body, *enumerate(loop.updates)):
            counts[symbol] = sum(counts.get(s, 1) for s in sp.preorder_traversal(x))
            if counts[symbol] > limits.EXPRESSION_NODES:
                raise LimitError(
                    f"Written out, this recursion is past the limit of {limits.EXPRESSION_NODES:,} "
                    "symbols. Use evalf() or lambdify(), or give the model its size with subs."
                )
            y = x.xreplace({s: y for s, y in values.items() if type(s) is not int})
            values[symbol] = y.doit() if isinstance(y, Recursion) else y
        states = tuple(values[k] for k in range(len(states)))
        leaves = max(counts[k] for k in range(len(states)))
    return states


@cached_on_owner(8)
def _numbers(loop: Loop, bits: int) -> tuple[sp.Expr, ...]:
    """The last value of each state, as a number of this precision."""

    def number(x: mpmath.mpc) -> sp.Expr:
        return sp.Float(x.real, precision=bits) + sp.I * sp.Float(x.imag, precision=bits)

    def value(x: sp.Expr, evaluate: Evaluator) -> mpmath.mpc:
        for part in (
            [x] if isinstance(x, Recursion) else x.atoms(NumericEntry, sp.Sum, sp.chebyshevu)
        ):
            given = {s: number(evaluate(s)) for s in part.free_symbols if s in evaluate.known}
            evaluate.known[part] = evaluate(
                sp.expand(part.xreplace(given).doit(deep=False).evalf(bits // 3))
            )
        return evaluate(x)

    with precision(2 * bits):
        entries = [x for x in loop.atoms(sp.Indexed, sp.Piecewise) if x.has(loop.index)]
        states = [value(x, Evaluator({}, precise=True)) for x in loop.starts]
        for cell in loop.cells():
            evaluate = Evaluator(dict(zip(loop.states, states)) | {loop.index: int(cell)}, True)
            for entry in entries:
                evaluate.known[entry] = evaluate(entry.xreplace({loop.index: cell}))
            try:
                for symbol, x in loop.body:
                    evaluate.known[symbol] = value(x, evaluate)
                states = [value(x, evaluate) for x in loop.updates]
            except ZeroDivisionError:
                return (sp.nan,) * len(states)
        return tuple(map(number, states))


class Recursion(sp.Expr):
    """The result of a recursion over the cells of a chain of open length, such as::

        Σ_{j−1} = t²/(ω − ε_j − Σ_j),  for j = N, …, 2

    It stands in `GreenFunction.expr` where the recursion has no closed form. `subs` gives values to
    N, to parameters, and to entries such as `eps[2]`. Once N is a number, `doit` writes the
    recursion out, and `evalf` computes it.

    Parameters
    ----------
    loop : Loop
        The recursion.
    k : int
        Which of its states this is the last value of.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    >>> H = sp.Sum(j * gg.dag(c[j]) * c[j], (j, 1, N))
    >>> H += gg.plus_hc(sp.Sum(gg.dag(c[j]) * c[j + 1], (j, 1, N - 1)))
    >>> gg.green(gg.Model(H), c[1]).expr.subs(N, 3)
    1/(omega - 1 - 1/(omega - 2 - 1/(omega - 3)))
    """

    is_commutative = is_one_piece = True
    loop = property(lambda self: self.args[0])
    k = property(lambda self: int(self.args[1]))

    def __new__(cls, loop: Loop, k: int) -> sp.Expr:
        if loop.length.is_Integer and cls.is_commutative:
            if loop.length < 0:
                return sp.nan
            loop = loop.without_unused_entries()
            is_one_fraction = len(loop.states) == 1 and loop.inner and loop.level(0) is not None
            if is_one_fraction and loop.length <= _FEW_LEVELS:
                return _unrolled(loop)[0]
        return super().__new__(cls, loop, sp.Integer(k))

    @property
    def symbol(self) -> sp.Symbol:
        """The name of the last value, such as Sigma_{1}."""
        loop = self.loop
        return at_cell(loop.states[self.k], loop.index, loop.last + loop.step)

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and all(x.length.is_Integer for x in self.atoms(Loop))

    def doit(self, **hints: object) -> sp.Expr:
        """Write the recursion out, if its length is a number."""
        if not all(loop.length.is_Integer for loop in self.atoms(Loop)):
            return self
        return (
            self.evalf() if self.is_number and self.has(sp.Float) else _unrolled(self.loop)[self.k]
        )

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        return _numbers(self.loop, bits + -bits % 128)[self.k] if self.is_number else None

    def _eval_derivative(self, symbol: sp.Symbol) -> None:
        return None

    def _sympystr(self, printer: StrPrinter) -> str:
        dotted = self.loop.dotted(self.k)
        return printable(str(self.symbol) if dotted is None else f"({printing.text(dotted)})")

    def _latex(self, printer: LatexPrinter) -> str:
        dotted = self.loop.dotted(self.k)
        return printing.latex(self.symbol if dotted is None else dotted)

    def _pythoncode(self, printer: PythonCodePrinter) -> str:
        """For `sympy.lambdify`."""
        names = {s: sp.Symbol(f"_{sp.Dummy().name}") for s in self.loop.bound_symbols}
        loop, write = self.loop.xreplace(names), printer.doprint
        steps = [f"({write(s)} := _states[{k}])" for k, s in enumerate(loop.states)]
        steps += [f"({write(s)} := {write(x)})" for s, x in loop.body]
        updates, starts = (", ".join(map(write, x)) for x in (loop.updates, loop.starts))
        cells = f"range(int({write(loop.first)}), int({write(loop.last + loop.step)}), {loop.step})"
        return (
            f"{printer._module_format('functools.reduce')}(lambda _states, {write(loop.index)}: "  # noqa: SLF001
            f"({', '.join(steps)}, [{updates}])[-1], {cells}, [{starts}])[{self.k}]"
        )

    _numpycode = _mpmathcode = _lambdacode = _cmathcode = _pythoncode


class MatrixRecursion(Recursion):
    is_commutative = False


def as_one(definitions: Sequence[Definition]) -> sp.Expr:
    """The last definition as one expression. If too long to nest, it is a loop of one pass."""
    *earlier, (name, value) = definitions
    if is_short(definitions):
        return nested(definitions)
    if value.is_Matrix:
        return value.applyfunc(lambda x: as_one(needed([*earlier, Definition(name, x)])))
    return Recursion(Loop.of((sp.Dummy(), 1, 1, 1, 0), [name], [0], earlier, [value]), 0)
