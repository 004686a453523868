"""A formula as a list of named subexpressions: ordering, renaming and nesting them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from .. import limits
from ..algebra.coefficients import omega
from ..aliases import Name
from ..console import printable
from ..errors import LimitError, ModelError, suggestion

#: Old names to new ones.
Renaming = Mapping[str, Name] | Mapping[sp.Symbol, Name]

#: The most symbols that `only` may write out.
_MOST_IN_PLACE = 5000
#: Past this many symbols, sympy's own substitution is slow.
_LARGE = 3000
#: Past this depth, it runs out of stack.
_DEEP = 60


class Definition(NamedTuple):
    """A named subexpression of a formula, as `GreenFunction.definitions` lists them.

    Attributes
    ----------
    symbol : sympy.Symbol
        The name under which later definitions use it.
    value : sympy.Expr
        What it stands for.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.green(gg.models.dot_majorana(), "d").subs({"t": 0}).definitions[-1]
    Definition(symbol=G, value=1/(I*Gamma - epsilon + omega))
    """

    symbol: sp.Symbol
    value: sp.Expr

    def __repr__(self) -> str:
        return printable(f"Definition(symbol={self.symbol}, value={self.value})")


def needed(definitions: Sequence[Definition]) -> list[Definition]:
    """The last definition, and those that it rests on."""
    wanted, kept = {definitions[-1].symbol}, []
    for definition in reversed(definitions):
        if definition.symbol in wanted:
            wanted |= definition.value.free_symbols
            kept.append(definition)
    return kept[::-1]


def top_down(definitions: Sequence[Definition]) -> list[Definition]:
    """The order for reading: the result first, and each definition below all that use it."""
    level = {definitions[-1].symbol: 0}
    for symbol, value in reversed(definitions):
        for used in value.free_symbols:
            level[used] = max(level.get(used, 0), level.get(symbol, 0) + 1)
    return sorted(definitions, key=lambda d: level.get(d.symbol, 0))


def renamed(
    definitions: Sequence[Definition], names: Renaming, reserved: Iterable[str], only: bool
) -> tuple[list[Definition], dict[sp.Symbol, sp.Expr]]:
    """The same formula with other names, and what stands for each old one. With `only`, all other
    subexpressions are written out in place."""
    current = {d.symbol.name: d.symbol for d in definitions}
    chosen = {}
    for old, new in names.items():
        if str(old) not in current:
            raise ModelError(
                f"The formula has no subexpression {old}. {suggestion(str(old), current)}"
            )
        own = isinstance(new, sp.Symbol) and current[str(old)].is_commutative
        chosen[current[str(old)]] = (
            new if own else sp.Symbol(str(new), **current[str(old)].assumptions0)
        )
    taken = {omega.name, *reserved}
    for symbol in current.values():
        name = chosen.get(symbol, symbol).name
        if name in taken:
            raise ModelError(f"The name {name} would stand for two things. Choose another.")
        taken.add(name)
    if only and _extent(definitions)[0] > _MOST_IN_PLACE:
        raise LimitError(
            f"Written out, the formula would be past the limit of {_MOST_IN_PLACE:,} symbols."
        )
    replacements: dict[sp.Symbol, sp.Expr] = {}
    result = []
    for symbol, value in definitions:
        value = value.xreplace(replacements)
        whole = value.is_Matrix or getattr(value, "is_one_piece", False)
        if only and symbol not in chosen and symbol != definitions[-1].symbol and not whole:
            replacements[symbol] = value
        else:
            replacements[symbol] = chosen.get(symbol, symbol)
            result.append(Definition(replacements[symbol], value))
    return result, replacements


def _extent(definitions: Sequence[Definition]) -> tuple[int, int]:
    """The leaves and the depth that the last definition has when all are put into it."""
    known: dict[sp.Basic, tuple[int, int]] = {}

    def measure(x: sp.Basic) -> tuple[int, int]:
        if getattr(x, "is_one_piece", False):
            return sum(known.get(s, (1, 0))[0] for s in x.free_symbols) + 1, 1
        if x.is_Atom or not x.args:
            return known.get(x, (1, 0))
        leaves, depths = zip(*map(measure, x.args))
        return sum(leaves), max(depths) + 1

    for symbol, value in definitions:
        known[symbol] = measure(value)
    return known[definitions[-1].symbol]


def nested(definitions: Sequence[Definition]) -> sp.Expr:
    """One expression, with every definition put in its place."""
    leaves, depth = _extent(definitions)
    if leaves > limits.EXPRESSION_NODES:
        raise LimitError(
            f"As one expression this is past the limit of {limits.EXPRESSION_NODES:,} "
            "symbols, since each subexpression is repeated wherever it is used. Use .definitions "
            "or .lambdify()."
        )
    large = leaves > _LARGE or depth > _DEEP
    values: dict[sp.Symbol, sp.Expr] = {}
    for symbol, value in definitions:
        values[symbol] = _assembled(value, values) if large else value.xreplace(values)
    return values[definitions[-1].symbol]


def _assembled(x: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute without sympy's sorting and checks, which recurse through the whole depth."""
    if not (x.is_Add or x.is_Mul or x.is_Pow):
        return values.get(x, x) if x.is_Symbol and not x.args else x.xreplace(values)
    whole = sp.Expr.__new__(type(x), *(_assembled(part, values) for part in x.args))
    whole.is_commutative = True
    hash(whole)  # Cached now, while the parts' hashes make it cheap.
    return whole


def is_short(definitions: Sequence[Definition]) -> bool:
    """Whether the nested expression can be printed."""
    leaves, depth = _extent(definitions)
    return leaves <= _LARGE and depth <= _DEEP


def guarded(x: sp.Expr, condition: sp.Basic) -> sp.Expr:
    """NaN for the sizes that are too small for a formula."""
    if condition == sp.true:
        return x
    if x.is_Matrix:
        return x.applyfunc(lambda entry: guarded(entry, condition))
    return sp.Piecewise((x, condition), (sp.nan, True))
