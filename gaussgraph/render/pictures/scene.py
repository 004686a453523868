"""What a picture of an elimination shows, apart from where and how it is drawn."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import sympy as sp

from ... import limits
from ...algebra.branches import GapRoot
from ...algebra.coefficients import BandSum, conjugate, omega, size
from ...algebra.names import spin_of
from ...algebra.sums import Rule
from ...errors import LimitError
from ...symbolic.blocks import Adjoint, Inverse, block_name
from ...symbolic.continued_fraction import ContinuedFraction, Move
from ...symbolic.definitions import Definition
from ...symbolic.graph import Graph
from ...symbolic.open_sums.recursion import Recursion
from ...symbolic.replay import Replay
from .. import listing
from ..listing import Note, Row
from .panels import Link, Panel, Unit, Vertex
from .stages import Stage, coupling_between, stage_of

#: An energy or a coupling with more symbols than this is given a name.
_LONGEST_LABEL = 3
#: A coefficient of H itself is shown in full up to this many symbols.
_LONGEST_OF_H = 6
#: The last panel shows the Green's function if it has at most this many symbols.
_LONGEST_RESULT = 30
_MOST_PANELS = 12
_MOST_DEFINITIONS = 60


class _Names:
    """Short labels: the formula's own name for a value wherever it has one."""

    def __init__(self, replay: Replay, rule: Rule) -> None:
        self.replay, self.rule = replay, rule
        self.known = {x: s for s, x in replay.definitions if rule.get(s, s).is_Symbol}
        self.values = {self.shown(s): self.shown(x) for x, s in self.known.items()}
        self.listed: set[sp.Symbol] = set()
        self.of_h = {
            x
            for x in set(replay.graph.links.values())
            if size(x) <= _LONGEST_OF_H and not x.has(omega)
        }

    def shown(self, x: sp.Expr) -> sp.Expr:
        return x.xreplace(self.rule)

    def of(self, x: sp.Expr) -> sp.Expr | None:
        forms = [(x, sp.Id), *([(x.T.applyfunc(conjugate), Adjoint)] if x.is_Matrix else [])]
        for (y, mark), sign in itertools.product(forms, (1, -1)):
            if sign * y in self.known:
                return sign * mark(self.shown(self.known[sign * y]))
        return None

    def label(self, x: sp.Expr, name: str, longest: int) -> sp.Expr:
        if (known := x if x in self.of_h else self.of(x)) is not None:
            return known
        y = self.shown(x)
        tall = y.has(Inverse, sp.Sum, BandSum) and size(y) > 1
        if not (x.is_Matrix or tall) and size(y) <= longest + 1 - y.is_Add:
            return y
        self.known[x] = symbol = self.replay.fresh(name, bool(not x.is_Matrix and x.is_commutative))
        self.values[symbol] = y
        return symbol

    def new_in(self, labels: Iterable[sp.Expr]) -> tuple[list[Row], int]:
        """The definitions that the labels rest on, as far as they have not been listed."""
        waiting, new = deque(s for x in labels for s in sorted(x.free_symbols, key=str)), []
        while waiting:
            if (symbol := waiting.popleft()) in self.values and symbol not in self.listed:
                self.listed.add(symbol)
                new.append(Definition(symbol, self.values[symbol]))
                waiting += sorted(self.values[symbol].free_symbols, key=str)
                if isinstance(x := self.values[symbol], Recursion):
                    used = (
                        s for s in self.rule.values() if isinstance(self.values.get(s), Recursion)
                    )
                    waiting += [s for s in used if self.values[s].loop == x.loop]
        kept = new[:_MOST_DEFINITIONS]
        return listing.in_full(kept), len(new) - len(kept)


def unit_name(unit: Unit, graph: Graph) -> str:
    """The name of a unit: that of its vertex, its lead or its site."""
    if len(unit) == 1:
        return str(unit[0])
    return graph.system.lead_of[unit[0].name] if graph.is_lead(unit[0]) else block_name(unit)


def _lead_label(graph: Graph, unit: Unit, stage: Stage, names: _Names) -> tuple[sp.Expr, bool]:
    shift, name = stage.links.get((unit, unit), sp.S.Zero), unit_name(unit, graph)
    letter, bare = names.replay.letters["lead"], stage.present[unit]
    if len(unit) > 1:
        g = coupling_between(unit, unit, graph.system.lead_green)
        g = g.xreplace({root: names.known.get(root, root) for root in g.atoms(GapRoot)})
        g = names.label(g, f"{letter}_{{{name}}}", 0)
        shift = names.label(shift, f"h_{{{name}}}^{{({stage.step})}}", _LONGEST_LABEL)
        return (g if shift == 0 else Inverse(Inverse(g) - shift)), True
    if isinstance(g := 1 / bare, BandSum):
        return g.args[1] * g.level + shift, False
    if (unit[0], unit[0]) in graph.system.lead_green:  # One vertex of a block has no g of its own.
        return omega - bare + shift, False
    g = names.label(g, f"{letter}_{{{name}}}", 2)
    return (g if shift == 0 else 1 / (1 / g - shift)), True


def _vertex(graph: Graph, unit: Unit, stage: Stage, names: _Names, leaving: bool) -> Vertex:
    if unit[0].name.endswith("…"):
        return Vertex(unit, "dots", sp.S.Zero, False, False)
    in_bath = any(unit[0] in segment.cell for segment in graph.segments if segment.is_bath)
    kind = (
        "lead"
        if in_bath or graph.is_lead(unit[0])
        else "block"
        if unit[1:]
        else graph.kind(unit[0])
    )
    energy, shows_g = stage.links.get((unit, unit), sp.S.Zero), False
    named = energy in names.of_h or names.of(energy) is not None
    if graph.is_lead(unit[0]):
        energy, shows_g = _lead_label(graph, unit, stage, names)
    elif size(energy) > _LONGEST_LABEL and not (energy.is_Matrix or named):
        pivot = names.of(sp.Add(stage.present[unit], *(-x for x in sp.Add.make_args(energy))))
        energy = energy if pivot is None else stage.present[unit] - pivot
    letter = "h" if energy.is_Matrix else names.replay.letters["energy"]
    name = f"{letter}_{{{unit_name(unit, graph)}}}^{{({stage.step})}}"
    label = names.label(energy, name, _LONGEST_LABEL)
    if not graph.is_lead(unit[0]):
        label += omega - names.shown(stage.present[unit])
    return Vertex(unit, kind, label, shows_g, leaving)


def _links(graph: Graph, stage: Stage, before: Stage, names: _Names) -> Iterator[Link]:
    rank = {unit: k for k, unit in enumerate(stage.present)}

    def label(u: Unit, v: Unit) -> sp.Expr:
        ends = f"{unit_name(u, graph)},{unit_name(v, graph)}"
        name = f"{names.replay.letters['coupling']}_{{{ends}}}^{{({stage.step})}}"
        return names.label(stage.links.get((u, v), sp.S.Zero), name, _LONGEST_LABEL)

    pairs = {
        tuple(sorted(pair, key=rank.__getitem__)) for pair in stage.links if pair[0] != pair[1]
    }
    for u, v in sorted(pairs, key=lambda pair: (rank[pair[0]], rank[pair[1]])):
        there, back = (stage.links.get(pair, sp.S.Zero) for pair in ((u, v), (v, u)))
        if isinstance(names.of(there) or there, Adjoint):
            u, v, there, back = v, u, back, there
        mirrored = there.T.applyfunc(conjugate) if there.is_Matrix else conjugate(there)
        shown = label(u, v)
        implied = back in (there, mirrored) or label(v, u) in (Adjoint(shown), -Adjoint(-shown))
        old = before.links.get((u, v))
        changed = old is None or (names.of(old) or names.shown(old)) not in (shown, names.of(there))
        yield Link(
            u, v, shown, None if implied else label(v, u), there != back, old is None, changed
        )
    yield from (Link(u, v) for u, v in stage.dotted)


def _bases(graph: Graph, units: Iterable[Unit]) -> list[Row]:
    """The vertices of the first block of each kind, in the order of its matrices."""
    kinds: dict[object, Unit] = {}
    for unit in (unit for unit in units if len(unit) > 1):
        kinds.setdefault((graph.is_lead(unit[0]), *((v.kind, spin_of(v.name)) for v in unit)), unit)
    return [
        Row(
            sp.Symbol(unit_name(unit, graph)),
            sp.ImmutableMatrix([[sp.Symbol(str(v)) for v in unit]]),
        )
        for unit in kinds.values()
    ]


def _belong_together(graph: Graph, a: Move, b: Move) -> bool:
    """Whether two moves share a panel: both remove leads, or a particle and its hole."""
    baths = {v for segment in graph.segments if segment.is_bath for v in segment.cell}
    outside = all(graph.is_lead(x[0].vertex) or x[0].vertex in baths for x in (a, b))
    return outside or {step.vertex.dagger for step in a} == {step.vertex for step in b}


@dataclass(frozen=True)
class Scene:
    """The first `moves` of a continued fraction. `rule` has the user's names for its labels."""

    continued_fraction: ContinuedFraction
    moves: int
    rule: Rule = field(default_factory=dict)

    def stages(self, grouped: bool, most: int = _MOST_PANELS) -> list[int]:
        """The numbers of moves after which a panel shows: all, or the first and the last few."""
        graph, made = self.continued_fraction.elimination.graph, self.continued_fraction.moves
        inner = (
            k
            for k in range(1, self.moves)
            if not (grouped and _belong_together(graph, *made[k - 1 : k + 1]))
        )
        stages = sorted({0, *inner, self.moves})
        return stages if len(stages) <= most else stages[: most // 3] + stages[-(most // 3) :]

    def stage_after(self, steps: int) -> int:
        """The last stage that has taken at most so many steps."""
        counts = itertools.accumulate(map(len, self.continued_fraction.moves[: self.moves]))
        return sum(count <= steps for count in counts)

    def panels(self, stages: Sequence[int], grouped: bool = False) -> list[Panel]:
        graph, made = self.continued_fraction.elimination.graph, self.continued_fraction.moves
        if len(graph.vertices) > limits.DRAWN_VERTICES:
            raise LimitError(
                f"The graph has {len(graph.vertices):,} vertices, past the limit of "
                f"{limits.DRAWN_VERTICES} for a picture. Draw a shorter model of the same kind."
            )
        every = self.stages(grouped, len(made) + 1)
        before = {k: max((n for n in every if n < k), default=0) for k in stages}
        seen = {}
        for k, replay in enumerate(self.continued_fraction.stages()):
            if k in stages or k in before.values():
                seen[k] = stage_of(self.continued_fraction, replay, made[:k])
        names, panels = _Names(replay, self.rule), list[Panel]()
        result = names.shown(sp.Symbol(self.continued_fraction.name))
        for k in stages:
            leaving = [
                s.vertex for x in made[k : min((n for n in every if n > k), default=k)] for s in x
            ]
            stage = seen[k]
            vertices = [_vertex(graph, x, stage, names, x[0] in leaving) for x in stage.present]
            links = list(_links(graph, stage, seen[before[k]] if self.marks else stage, names))
            labels = [v.label for v in vertices] + [
                x for link in links for x in link[2:4] if x is not None
            ]
            if self.marks and k == self.moves:
                labels += self._result(replay, names)
            rows, left_out = names.new_in(labels)
            rows = [
                row._replace(note=self._operators()) if row.symbol == result else row
                for row in rows
            ]
            if not panels:
                rows = _bases(graph, stage.present) + rows
            panels.append(Panel(stage.step, len(leaving), vertices, links, rows, left_out))
        return panels

    @property
    def marks(self) -> bool:
        """Whether the scene shows an elimination with its result, rather than a graph alone."""
        return bool(self.continued_fraction.elimination.rows)

    def _operators(self) -> Note:
        """A note that names the two operators of a G that is not ⟨⟨a; a†⟩⟩."""
        a, b = (
            [v for x in side for v in x]
            for side in (
                self.continued_fraction.elimination.rows,
                self.continued_fraction.elimination.columns,
            )
        )
        if a == b or not len(a) == len(b) == 1:
            return ()
        return "of ", sp.Symbol(str(a[0])), " and ", sp.Symbol(str(b[0].dagger))

    def _result(self, replay: Replay, names: _Names) -> list[sp.Expr]:
        symbol, value = (
            sp.Symbol(self.continued_fraction.name),
            self.continued_fraction.result(replay),
        )
        names.values |= {s: names.shown(x) for s, x in replay.definitions if s not in self.rule}
        names.values[names.shown(symbol)] = names.shown(value)
        return [names.shown(symbol)] if size(names.shown(value)) <= _LONGEST_RESULT else []
