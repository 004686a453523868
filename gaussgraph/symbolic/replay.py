"""Running single steps on sympy expressions, which names keep shallow."""

import copy
import re
from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from ..algebra.coefficients import size
from ..algebra.polynomial import MAJORANA, Op
from ..model.system import System
from .definitions import Definition
from .elimination import Step, eliminate
from .graph import Graph, Links

#: Stand-ins for the two operators of ⟨⟨a; b⟩⟩. The coupling of the two is the result.
ROW, COLUMN = Op(-1, "a"), Op(-1, "b")

#: A subexpression that is used twice gets a name past this many symbols.
_SHORT = 2
#: One that is used once gets a name past this many.
_LONGEST_FRACTION = 16
#: The letters of the names. One that the model has for operators gives way to the next.
_LETTERS = {
    "coupling": ("W", "X", "K"),
    "pivot": ("D", "P", "Q"),
    "energy": ("E", "Lambda", "M"),
    "tree": ("T", "J", "Y"),
    "root": ("s", "q", "kappa"),
    "lead": ("g", r"\bar{g}", "F"),
}
#: Those of the releases up to 0.2.0.
_RELEASED = {"c": "coupling", "D": "pivot", "E": "energy", "T": "tree", "g": "lead"}


def is_port(v: Op) -> bool:
    return v.kind == ROW.kind


def letters_for(system: System) -> dict[str, str]:
    stems = {re.split("[_0-9[]", name)[0] for name in (*system.modes, *system.families)}
    return {k: next((x for x in some if x not in stems), some[-1]) for k, some in _LETTERS.items()}


def current_name(released: str, system: System, known: Collection[str]) -> str:
    """The `known` name for what an earlier release called so, if there is one."""
    letter, mark, rest = released.partition("_{")
    name = letters_for(system).get(_RELEASED.get(letter, ""), letter) + mark + rest
    return name if name in known else released


class Replay:
    """The `links` of a graph after the steps so far, and the `definitions` that they use."""

    def __init__(self, graph: Graph, reserved: Iterable[str] = ()) -> None:
        self.graph, self.letters = graph, letters_for(graph.system)
        self.links: Links = dict(graph.links)
        #: A link that differs from this gets a name once the graph is a tree.
        self.plain: Links = dict(graph.links)
        #: What a vertex has in place of ω, where that is not the graph's.
        self.frequencies: dict[Op, sp.Expr] = {}
        self.ports: list[Op] = []
        self.definitions: list[Definition] = []
        self.named: dict[sp.Expr, sp.Symbol] = {}
        self.taken = {*graph.system.symbols, *graph.system.sizes, *reserved}

    def apart(self, links: Links) -> "Replay":
        """For the inside of a loop, whose definitions stay there."""
        inner = copy.copy(self)
        inner.links, inner.definitions, inner.named, inner.taken = links, [], {}, set(self.taken)
        return inner

    def define(self, name: str, value: sp.Expr) -> sp.Expr:
        """A symbol for `value`; a value that has one keeps it, up to a sign or a factor 2."""
        for factor in (1, -1, 2, sp.S.Half) if value.is_Add else (1,):
            if (known := self.named.get(value if factor == 1 else factor * value)) is not None:
                return known / factor
        symbol = self.named[value] = self.fresh(name, bool(value.is_commutative))
        self.definitions.append(Definition(symbol, value))
        return symbol

    def fresh(self, name: str, is_number: bool = True) -> sp.Symbol:
        while name in self.taken:
            name += "'"
        self.taken.add(name)
        return sp.Symbol(name) if is_number else sp.Symbol(name, commutative=False)

    def is_number(self, u: Op, v: Op) -> bool:
        """Whether the link is no matrix."""
        return True

    def name_link(self, u: Op, v: Op, kind: str) -> None:
        ends = sorted({u, v}, key=lambda op: (op.kind == MAJORANA, op != u))
        name = f"{self.letters[kind]}_{{{','.join(map(str, ends))}}}"
        self.links[u, v] = self.define(name, self.links[u, v])

    def bare(self, n: Op) -> sp.Expr:
        """ω, or a lead's 1/g; a long g gets a name."""
        if n in self.frequencies:
            return self.frequencies[n]
        if size(bare := self.graph.bare(n)) <= _SHORT:
            return bare
        return 1 / self.define(f"{self.letters['lead']}_{{{n}}}", 1 / bare)

    def run(self, step: Step, name_pivot: bool = True) -> None:
        """One step. What it uses more than once gets a name first."""
        n = step.vertex
        around = [*step.neighbours, *self.ports]
        inward = [(u, n) for u in around if (u, n) in self.links]
        outward = [(n, v) for v in around if (n, v) in self.links]
        for pairs, uses in ((inward, len(outward)), (outward, len(inward))):
            for pair in pairs:
                value = self.links[pair]
                longest = (
                    _LONGEST_FRACTION if uses == 1 else _SHORT if value.has(sp.Add) else 2 * _SHORT
                )
                if size(value) > longest and value.free_symbols:
                    self.name_link(*pair, "coupling")
        energy = self.links.get((n, n), sp.S.Zero)  # Sympy leaves −(A + B) of matrices as it is.
        pivot = sp.Add(self.bare(n), *(-term for term in sp.Add.make_args(energy)))
        repeated = len(inward) * len(outward) > 1
        if (name_pivot or repeated) and size(pivot) > (_SHORT if repeated else _LONGEST_FRACTION):
            pivot = self.define(f"{self.letters['pivot']}_{{{n}}}", pivot)
        self.eliminate(n, around, pivot)

    def eliminate(self, n: Op, around: Sequence[Op], pivot: sp.Expr) -> None:
        eliminate(self.links, n, around, pivot)

    def without(self, vertices: Collection[Op]) -> Links:
        """Takes out the links that touch these vertices, and returns them."""
        touching = [pair for pair in self.links if pair[0] in vertices or pair[1] in vertices]
        return {pair: self.links.pop(pair) for pair in touching}

    def add(self, links: Links) -> None:
        for pair, value in links.items():
            self.links[pair] = self.links.get(pair, 0) + value

    def name_changes(self, longest: int = 1) -> None:
        """Name the energies and couplings that the steps so far have made long."""
        rank = {v: k for k, v in enumerate(self.graph.vertices)}
        changed = [
            pair
            for pair, value in self.links.items()
            if not any(map(is_port, pair)) and value != self.plain.get(pair)
        ]
        for u, v in sorted(changed, key=lambda pair: (rank[pair[0]], rank[pair[1]])):
            if size(self.links[u, v]) > longest:
                self.name_link(u, v, "energy" if u == v else "tree")
