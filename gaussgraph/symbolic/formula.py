"""The symbolic reading of an elimination: a short formula and the named pieces in it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from .. import limits
from ..algebra.coefficients import omega, size
from ..algebra.polynomial import Op
from ..aliases import Name
from ..console import printable
from ..errors import LimitError, ModelError, suggestion
from .elimination import Elimination, Step, eliminate
from .graph import Graph

#: Stand-ins for the two operators of ⟨⟨a; b⟩⟩. The coupling of the two is the result.
ROW, COLUMN = Op(-1, "a"), Op(-1, "b")

#: Old names to new ones.
Renaming = Mapping[str, Name] | Mapping[sp.Symbol, Name]

#: A piece gets a name past this many symbols: the first if it is used twice, else the second.
_SHORT, _LONGEST_FRACTION = 2, 16
#: The most symbols that `only` may write out.
_MOST_IN_PLACE = 5000
#: Past this many symbols or this depth, sympy's own substitution is slow or runs out of stack.
_LARGE, _DEEP = 3000, 60


class Definition(NamedTuple):
    """A named piece of a formula."""

    symbol: sp.Symbol
    value: sp.Expr

    def __repr__(self) -> str:
        return printable(f"Definition(symbol={self.symbol}, value={self.value})")


class Replay:
    """Runs the steps on sympy expressions, which names keep shallow."""

    def __init__(self, graph: Graph, reserved: Iterable[str] = ()) -> None:
        self.graph = graph
        self.links: dict[tuple[Op, Op], sp.Expr] = dict(graph.links)
        self.definitions: list[Definition] = []
        self._named: dict[sp.Expr, sp.Symbol] = {}
        self._taken = {*graph.system.symbols, *reserved}

    def define(self, name: str, value: sp.Expr) -> sp.Expr:
        """A symbol for `value`; a piece that has one keeps it, up to a sign or a factor 2."""
        for factor in (1, -1, 2, sp.S.Half) if value.is_Add else (1,):
            if (known := self._named.get(value if factor == 1 else factor * value)) is not None:
                return known / factor
        symbol = self._named[value] = self.fresh(name)
        self.definitions.append(Definition(symbol, value))
        return symbol

    def fresh(self, name: str) -> sp.Symbol:
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return sp.Symbol(name)

    def name_link(self, u: Op, v: Op, letter: str) -> None:
        ends = sorted({u, v}, key=lambda op: (op.kind == 1, op != u))
        self.links[u, v] = self.define(f"{letter}_{{{','.join(map(str, ends))}}}", self.links[u, v])

    def bare(self, n: Op) -> sp.Expr:
        """ω, or a lead's 1/g; a long g gets a name."""
        bare = self.graph.bare(n)
        return 1 / self.define(f"g_{{{n}}}", 1 / bare) if size(bare) > _SHORT else bare

    def run(self, step: Step, name_pivot: bool = True) -> None:
        """One step. What it uses more than once gets a name first."""
        n = step.vertex
        around = [*step.neighbours, ROW, COLUMN]
        inward = [(u, n) for u in around if (u, n) in self.links]
        outward = [(n, v) for v in around if (n, v) in self.links]
        for pairs, uses in ((inward, len(outward)), (outward, len(inward))):
            for pair in pairs:
                value = self.links[pair]
                longest = (
                    _LONGEST_FRACTION if uses == 1 else _SHORT if value.has(sp.Add) else 2 * _SHORT
                )
                if size(value) > longest and value.free_symbols:
                    self.name_link(*pair, "c")
        pivot = self.bare(n) - self.links.get((n, n), 0)
        repeated = len(inward) * len(outward) > 1
        if name_pivot and size(pivot) > (_SHORT if repeated else _LONGEST_FRACTION):
            pivot = self.define(f"D_{{{n}}}", pivot)
        eliminate(self.links, n, around, pivot)

    def name_changes(self) -> None:
        """Name the energies and couplings that the steps so far have made long."""
        rank = {v: k for k, v in enumerate(self.graph.vertices)}
        changed = [
            pair
            for pair, value in self.links.items()
            if ROW not in pair and COLUMN not in pair and value != self.graph.links.get(pair)
        ]
        for u, v in sorted(changed, key=lambda pair: (rank[pair[0]], rank[pair[1]])):
            if size(self.links[u, v]) > 1:
                self.name_link(u, v, "E" if u == v else "T")


def derive(elimination: Elimination) -> list[Definition]:
    """The pieces of ⟨⟨a; b⟩⟩, each after those it uses, and G itself last.

    Once the graph has shrunk to a tree, what remains is a plain continued fraction. It is
    written in terms of that tree's energies E and couplings T.
    """
    steps, (row,), (column,) = elimination.steps, elimination.rows, elimination.columns
    if elimination.operations() > limits.FILL:
        raise LimitError(
            f"This formula is past the limit of {limits.FILL:,} terms. Use lambdify()."
        )
    symbols = {s.name for side in (row, column) for c in side.values() for s in c.free_symbols}
    replay = Replay(elimination.graph, symbols)
    result = replay.fresh("G")
    replay.links |= {(ROW, v): c for v, c in row.items()} | {
        (v, COLUMN): c for v, c in column.items()
    }
    tree_from = max((k + 1 for k, step in enumerate(steps) if len(step.neighbours) > 1), default=-1)
    for k, step in enumerate(steps):
        if k == tree_from:
            replay.name_changes()
        replay.run(step, name_pivot=k < len(steps) - 1)
    return needed(
        [*replay.definitions, Definition(result, replay.links.get((ROW, COLUMN), sp.S.Zero))]
    )


def needed(definitions: Sequence[Definition]) -> list[Definition]:
    """The last definition, and those that it rests on."""
    wanted, kept = {definitions[-1].symbol}, []
    for definition in reversed(definitions):
        if definition.symbol in wanted:
            wanted |= definition.value.free_symbols
            kept.append(definition)
    return kept[::-1]


def top_down(definitions: Sequence[Definition]) -> list[Definition]:
    """The order for reading: the result first, and each piece below all that use it."""
    level = {definitions[-1].symbol: 0}
    for symbol, value in reversed(definitions):
        for used in value.free_symbols:
            level[used] = max(level.get(used, 0), level.get(symbol, 0) + 1)
    return sorted(definitions, key=lambda d: level.get(d.symbol, 0))


def renamed(
    definitions: Sequence[Definition], names: Renaming, reserved: Iterable[str], only: bool
) -> list[Definition]:
    """The same formula with other names. With `only`, all other pieces are written out in place."""
    current = {d.symbol.name: d.symbol for d in definitions}
    chosen = {}
    for old, new in names.items():
        if str(old) not in current:
            raise ModelError(f"The formula has no piece {old}. {suggestion(str(old), current)}")
        chosen[current[str(old)]] = new if isinstance(new, sp.Symbol) else sp.Symbol(str(new))
    taken = {omega.name, *reserved}
    for symbol in current.values():
        name = chosen.get(symbol, symbol).name
        if name in taken:
            raise ModelError(f"The name {name} would stand for two things. Choose another.")
        taken.add(name)
    if only and _extent(definitions)[0] > _MOST_IN_PLACE:
        raise LimitError(
            f"Written out, the other pieces would be past the limit of {_MOST_IN_PLACE:,} symbols."
        )
    replacements: dict[sp.Symbol, sp.Expr] = {}
    result = []
    for symbol, value in definitions:
        value = value.xreplace(replacements)
        if only and symbol not in chosen and symbol != definitions[-1].symbol:
            replacements[symbol] = value
        else:
            replacements[symbol] = chosen.get(symbol, symbol)
            result.append(Definition(replacements[symbol], value))
    return result


def _extent(definitions: Sequence[Definition]) -> tuple[int, int]:
    """The leaves and the depth that the last definition has when all are put into it."""
    known: dict[sp.Basic, tuple[int, int]] = {}

    def measure(x: sp.Basic) -> tuple[int, int]:
        if x.is_Atom:
            return known.get(x, (1, 0))
        leaves, depths = zip(*map(measure, x.args))
        return sum(leaves), max(depths) + 1

    for symbol, value in definitions:
        known[symbol] = measure(value)
    return known[definitions[-1].symbol]


def nested(definitions: Sequence[Definition]) -> sp.Expr:
    """One expression, with every piece put in its place."""
    leaves, depth = _extent(definitions)
    if leaves > limits.EXPRESSION_NODES:
        raise LimitError(
            f"As one expression this is past the limit of {limits.EXPRESSION_NODES:,} "
            "symbols, since "
            "each piece is repeated wherever it is used. Use .definitions or .lambdify()."
        )
    large = leaves > _LARGE or depth > _DEEP
    values: dict[sp.Symbol, sp.Expr] = {}
    for symbol, value in definitions:
        values[symbol] = _assembled(value, values) if large else value.xreplace(values)
    return values[definitions[-1].symbol]


def _assembled(x: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute without sympy's sorting and checks, which recurse through the whole depth."""
    if not (x.is_Add or x.is_Mul or x.is_Pow):
        return values.get(x, x)
    whole = sp.Expr.__new__(type(x), *(_assembled(part, values) for part in x.args))
    whole.is_commutative = True
    hash(whole)  # Cached now, while the parts' hashes make it cheap.
    return whole


def is_short(definitions: Sequence[Definition]) -> bool:
    """Whether the nested expression can be printed."""
    leaves, depth = _extent(definitions)
    return leaves <= _LARGE and depth <= _DEEP
