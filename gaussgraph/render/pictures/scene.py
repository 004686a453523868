"""What a picture of an elimination shows, apart from where and how it is drawn."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import sympy as sp

from ... import limits
from ...algebra.branches import GapRoot
from ...algebra.coefficients import BandSum, conjugate, omega, size
from ...algebra.names import spin_of
from ...algebra.polynomial import Op
from ...algebra.sums import Rule
from ...errors import LimitError
from ...symbolic.blocks import Adjoint, BlockReplay, Inverse, block_name
from ...symbolic.continued_fraction import ContinuedFraction, Move
from ...symbolic.definitions import Definition
from ...symbolic.graph import BulkSegment, Graph, Links
from ...symbolic.open_sums.recursion import Recursion, at_cell
from ...symbolic.replay import Replay, is_port
from .. import listing
from ..listing import Note, Row

#: The vertices that are drawn as one.
Unit: TypeAlias = tuple[Op, ...]
UnitLinks: TypeAlias = dict[tuple[Unit, Unit], sp.Expr]

#: An energy or a coupling with more symbols than this is given a name.
_LONGEST_ENERGY, _LONGEST_COUPLING = 3, 3
#: What H itself has is shown up to the first number, and G up to the second.
_LONGEST_OF_H, _LONGEST_RESULT = 6, 30
_MOST_PANELS, _MOST_DEFINITIONS = 12, 60


class Vertex(NamedTuple):
    unit: Unit
    #: "particle", "hole", "majorana", "lead", "block", or "dots" for an end at infinity.
    kind: str
    #: Its energy; for a lead with no band of levels, its g.
    label: sp.Expr
    shows_g: bool
    leaving: bool


class Link(NamedTuple):
    """`back` is the coupling from v to u, unless it is the same as `there` or its conjugate.

    Without `there`, it stands for the cells of a chain that are left out.
    """

    u: Unit
    v: Unit
    there: sp.Expr | None = None
    back: sp.Expr | None = None
    directed: bool = False
    #: Whether the last steps made the link, and whether they changed it.
    new: bool = False
    changed: bool = False


@dataclass(frozen=True)
class Panel:
    """The graph after `step` steps, of which the next `ahead` are marked, with the names that are
    new since the panel before. `left_out` counts those of them that are not listed."""

    step: int
    ahead: int
    vertices: list[Vertex]
    links: list[Link]
    definitions: list[Row]
    left_out: int

    @property
    def leaving(self) -> list[Unit]:
        return [v.unit for v in self.vertices if v.leaving]


class _Stage(NamedTuple):
    """The graph between two moves. `present` gives each unit what it has in place of ω."""

    step: int
    present: dict[Unit, sp.Expr]
    links: UnitLinks
    dotted: list[tuple[Unit, Unit]]


def _with_cells(
    replay: Replay, links: Links, run: BulkSegment
) -> tuple[list[Op], list[tuple[Op, Op]]]:
    """Gives the cells beside the generic one their energies. Returns those of their vertices that
    are worth showing, and the pairs between which cells are left out."""
    generic = {
        pair: x for pair, x in links.items() if set(pair) <= {v for x in run.layers for v in x}
    }
    reached = [
        k
        for k in range(len(run.cell))
        if any(x[k] == u for u, _ in generic for x in run.layers[1:])
    ]
    shown = [
        v
        for layer in run.entry
        for k, v in enumerate(layer)
        if k in reached or any(v in p for p in links)
    ]
    shown += [layer[k] for layer in run.layers[1:] for k in reached]
    for layers, start in ((run.layers[1:], run.index + run.step), (run.entry, run.first)):
        for k in range(len(layers)):
            names = {v: u for u, v in run.to_cell(layers[k:]).items()}
            for (u, v), x in generic.items():
                if u in names and v in names:
                    here = at_cell(x, run.index, start + k * run.step)
                    links[names[u], names[v]] = links.get((names[u], names[v]), 0) + here
    far = run.entry[-1] if run.entry else [v._replace(name=f"{v.name}…") for v in run.cell]
    ends = [(run.exit[0], run.layers[-1]), (run.cell, far)]
    return [*shown, *(far[k] for k in reached)], [(a[k], b[k]) for a, b in ends for k in reached]


def _joined(u: Unit, v: Unit, links: Links) -> sp.Expr:
    """The link of two units, as a number where one says it all."""
    matrix = sp.ImmutableMatrix([[links.get((a, b), 0) for b in v] for a in u])
    if matrix.is_square and matrix == matrix[0] * sp.eye(len(u)):
        return matrix[0]
    entries = [x for x in matrix if x != 0]
    return entries[0] if len(entries) == 1 and 1 in matrix.shape else matrix


def _stage(continued_fraction: ContinuedFraction, replay: Replay, done: Sequence[Move]) -> _Stage:
    graph, gone = (
        continued_fraction.elimination.graph,
        {step.vertex for move in done for step in move},
    )
    members = replay.members if isinstance(replay, BlockReplay) else {}
    links = {pair: x for pair, x in replay.links.items() if not any(map(is_port, pair))}
    whole = {step.vertex for move in continued_fraction.moves if len(move) > 1 for step in move}
    planned = {step.vertex for step in continued_fraction.elimination.steps}
    leads = [x for x in graph.lead_blocks() if x[0] in whole or not planned.intersection(x)]
    for pair, x in graph.system.lead_block.items():
        if pair[0] != pair[1] and pair[0] not in whole and any(pair[0] in block for block in leads):
            links[pair] += x
    unit_of = {v: tuple(x) for x in (*continued_fraction.blocks, *leads) for v in x}
    unit_of |= {v: tuple(x) for v, x in members.items()}
    shown = [v for v in graph.vertices if v not in gone | graph.handed_on]
    dotted: list[tuple[Op, Op]] = []
    for run, own in zip(replay.graph.chains, graph.chains):
        if own.cell[0] not in gone:
            more, gaps = _with_cells(replay, links, run)
            shown, dotted = shown + more, dotted + gaps

    def unit(v: Op) -> Unit:
        if v.name.endswith("…"):
            own = (x for x in unit_of.values() if any(u.name == v.name[:-1] for u in x))
            first = next(own, unit_of.get(v._replace(name=v.name[:-1]), (v,)))[0]
            return (first._replace(name=first.name.removesuffix("…") + "…"),)
        return unit_of.get(v, (v,))

    present = {
        unit(v): replay.frequencies.get(v, graph.bare(v) if v in graph.vertices else omega)
        for v in shown
    }
    pairs = {(unit(u), unit(v)): (u, v) for u, v in links if {unit(u), unit(v)} <= present.keys()}
    values = {
        (a, b): links[pair] if members else _joined(a, b, links) for (a, b), pair in pairs.items()
    }
    dots = list(dict.fromkeys((unit(u), unit(v)) for u, v in dotted))
    return _Stage(len(gone), present, {pair: x for pair, x in values.items() if x != 0}, dots)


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
        waiting, found = deque(s for x in labels for s in sorted(x.free_symbols, key=str)), []
        while waiting:
            if (symbol := waiting.popleft()) in self.values and symbol not in self.listed:
                self.listed.add(symbol)
                found.append(Definition(symbol, self.values[symbol]))
                waiting += sorted(self.values[symbol].free_symbols, key=str)
                if isinstance(x := self.values[symbol], Recursion):
                    used = (
                        s for s in self.rule.values() if isinstance(self.values.get(s), Recursion)
                    )
                    waiting += [s for s in used if self.values[s].loop == x.loop]
        kept = found[:_MOST_DEFINITIONS]
        return listing.in_full(kept), len(found) - len(kept)


def unit_name(unit: Unit, graph: Graph) -> str:
    """That of its vertex, its lead or its site."""
    if len(unit) == 1:
        return str(unit[0])
    return graph.system.lead_of[unit[0].name] if graph.is_lead(unit[0]) else block_name(unit)


def _lead_label(graph: Graph, unit: Unit, stage: _Stage, names: _Names) -> tuple[sp.Expr, bool]:
    shift, name = stage.links.get((unit, unit), sp.S.Zero), unit_name(unit, graph)
    letter, bare = names.replay.letters["lead"], stage.present[unit]
    if len(unit) > 1:
        g = _joined(unit, unit, graph.system.lead_green)
        g = g.xreplace({root: names.known.get(root, root) for root in g.atoms(GapRoot)})
        g = names.label(g, f"{letter}_{{{name}}}", 0)
        shift = names.label(shift, f"h_{{{name}}}^{{({stage.step})}}", _LONGEST_ENERGY)
        return (g if shift == 0 else Inverse(Inverse(g) - shift)), True
    if isinstance(g := 1 / bare, BandSum):
        return g.args[1] * g.level + shift, False
    if (unit[0], unit[0]) in graph.system.lead_green:  # One vertex of a block has no g of its own.
        return omega - bare + shift, False
    g = names.label(g, f"{letter}_{{{name}}}", 2)
    return (g if shift == 0 else 1 / (1 / g - shift)), True


def _vertex(graph: Graph, unit: Unit, stage: _Stage, names: _Names, leaving: bool) -> Vertex:
    if unit[0].name.endswith("…"):
        return Vertex(unit, "dots", sp.S.Zero, False, False)
    star = any(unit[0] in run.cell for run in graph.segments if run.is_star)
    kind = (
        "lead" if star or graph.is_lead(unit[0]) else "block" if unit[1:] else graph.kind(unit[0])
    )
    energy, shows_g = stage.links.get((unit, unit), sp.S.Zero), False
    named = energy in names.of_h or names.of(energy) is not None
    if graph.is_lead(unit[0]):
        energy, shows_g = _lead_label(graph, unit, stage, names)
    elif size(energy) > _LONGEST_ENERGY and not (energy.is_Matrix or named):
        pivot = names.of(sp.Add(stage.present[unit], *(-x for x in sp.Add.make_args(energy))))
        energy = energy if pivot is None else stage.present[unit] - pivot
    letter = "h" if energy.is_Matrix else names.replay.letters["energy"]
    name = f"{letter}_{{{unit_name(unit, graph)}}}^{{({stage.step})}}"
    label = names.label(energy, name, _LONGEST_ENERGY)
    if not graph.is_lead(unit[0]):
        label += omega - names.shown(stage.present[unit])
    return Vertex(unit, kind, label, shows_g, leaving)


def _links(graph: Graph, stage: _Stage, before: _Stage, names: _Names) -> Iterator[Link]:
    rank = {unit: k for k, unit in enumerate(stage.present)}

    def label(u: Unit, v: Unit) -> sp.Expr:
        ends = f"{unit_name(u, graph)},{unit_name(v, graph)}"
        name = f"{names.replay.letters['coupling']}_{{{ends}}}^{{({stage.step})}}"
        return names.label(stage.links.get((u, v), sp.S.Zero), name, _LONGEST_COUPLING)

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
    """Leads go with each other, and a particle with its hole."""
    stars = {v for run in graph.segments if run.is_star for v in run.cell}
    outside = all(graph.is_lead(x[0].vertex) or x[0].vertex in stars for x in (a, b))
    return outside or {step.vertex.dagger for step in a} == {step.vertex for step in b}


@dataclass(frozen=True)
class Scene:
    """The first `moves` of a continued fraction. `rule` has the user's names for its pieces."""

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
        found = sorted({0, *inner, self.moves})
        return found if len(found) <= most else found[: most // 3] + found[-(most // 3) :]

    def stage_after(self, steps: int) -> int:
        """The last that has taken at most so many steps."""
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
                seen[k] = _stage(self.continued_fraction, replay, made[:k])
        names, found = _Names(replay, self.rule), list[Panel]()
        result = names.shown(sp.Symbol(self.continued_fraction.name))
        for k in stages:
            going = [
                s.vertex for x in made[k : min((n for n in every if n > k), default=k)] for s in x
            ]
            stage = seen[k]
            vertices = [_vertex(graph, x, stage, names, x[0] in going) for x in stage.present]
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
            rows[:0] = [] if found else _bases(graph, stage.present)
            found.append(Panel(stage.step, len(going), vertices, links, rows, left_out))
        return found

    @property
    def marks(self) -> bool:
        """Whether it leads to a result, and is not a graph on its own."""
        return bool(self.continued_fraction.elimination.rows)

    def _operators(self) -> Note:
        """Of a G that is not ⟨⟨a; a†⟩⟩."""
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
