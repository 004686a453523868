"""An elimination as a continued fraction, with names for its long or repeated subexpressions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import sympy as sp

from .. import limits
from ..algebra.coefficients import size
from ..algebra.polynomial import Op
from ..errors import LimitError
from .blocks import BlockReplay
from .definitions import Definition, needed
from .elimination import Elimination, Step
from .graph import Graph
from .lead_blocks import remove_leads, without_inner_links
from .open_sums.sweep import sweep
from .replay import COLUMN, ROW, Replay

#: Steps that are taken at once.
Move: TypeAlias = tuple[Step, ...]


def moves(graph: Graph, steps: Sequence[Step], blocks: Iterable[Sequence[Op]] = ()) -> list[Move]:
    """A segment's cell is one move, and so is each of the `blocks` if its steps are in a row."""
    block_of = {
        v: set(x) for x in (*blocks, *(segment.cell for segment in graph.segments)) for v in x
    }
    grouped: list[Move] = []
    k, leads = 0, False
    while k < len(steps):
        block = block_of.get(steps[k].vertex, set())
        whole = block and block == {step.vertex for step in steps[k : k + len(block)]}
        move, before = tuple(steps[k : k + (len(block) if whole else 1)]), leads
        k, leads = k + len(move), len(move) > 1 and graph.is_lead(move[0].vertex)
        grouped.append(grouped.pop() + move if leads and before else move)
    return grouped


def begin(graph: Graph, all_moves: Iterable[Move], reserved: Iterable[str] = ()) -> Replay:
    replay = Replay(graph, reserved)
    without_inner_links(replay, {s.vertex for move in all_moves if len(move) > 1 for s in move})
    return replay


def make(replay: Replay, move: Move, is_last: bool = False) -> None:
    """Eliminate the vertices of one move."""
    vertices = [step.vertex for step in move]
    if isinstance(replay, BlockReplay):
        vertices = replay.joined(vertices)
    if segment := next((x for x in replay.graph.segments if vertices[0] in x.cell), None):
        sweep(replay, segment, vertices)
    elif len(vertices) > 1:
        remove_leads(replay, vertices)
    elif isinstance(replay, BlockReplay):
        around = replay.joined(v for step in move for v in step.neighbours)
        ahead = tuple(v for v in around if v != vertices[0])
        replay.run(Step(vertices[0], ahead), name_pivot=not is_last)
    else:
        replay.run(move[0], name_pivot=not is_last)


@dataclass(frozen=True)
class ContinuedFraction:
    """An elimination as a formula: with `blocks` in matrices, and with `matrix` as the matrix of
    all rows and columns. Without `whole_leads`, a lead is taken vertex by vertex."""

    elimination: Elimination
    blocks: Sequence[Sequence[Op]] = ()
    matrix: bool = False
    whole_leads: bool = True

    @cached_property
    def moves(self) -> list[Move]:
        graph = self.elimination.graph
        leads = graph.lead_blocks() if self.whole_leads else []
        return moves(graph, self.elimination.steps, [*self.blocks, *leads])

    @property
    def ports(self) -> tuple[list[Op], list[Op]]:
        """The extra vertices that stand for each a and each b of ⟨⟨a; b⟩⟩."""

        def numbered(port: Op, count: int) -> list[Op]:
            if not self.matrix:
                return [port] * count
            return [port._replace(name=f"{port.name}{k + 1}") for k in range(count)]

        rows, columns = self.elimination.rows, self.elimination.columns
        return numbered(ROW, len(rows)), numbered(COLUMN, len(columns))

    def stages(self) -> Iterator[Replay]:
        """The replay before each move, and after the last.

        Once the graph has shrunk to a tree, what remains is a plain continued fraction. It is
        written in terms of that tree's energies E and couplings T.
        """
        graph, rows, columns = (
            self.elimination.graph,
            self.elimination.rows,
            self.elimination.columns,
        )
        symbols = {s.name for x in (*rows, *columns) for c in x.values() for s in c.free_symbols}
        replay, ports = begin(graph, self.moves, {*symbols, self.name}), self.ports
        replay.ports = [*ports[0], *ports[1]]
        replay.links |= {(a, v): c for a, x in zip(ports[0], rows) for v, c in x.items()}
        replay.links |= {(v, b): c for b, x in zip(ports[1], columns) for v, c in x.items()}
        branching = (k + 1 for k, x in enumerate(self.moves) if len(x[-1].neighbours) > 1)
        tree_from, in_blocks = max(branching, default=-1), {v for x in self.blocks for v in x}
        for k, move in enumerate(self.moves):
            if k == tree_from and not self.blocks:
                replay.name_changes()
            if move[0].vertex in in_blocks and not isinstance(replay, BlockReplay):
                replay = BlockReplay(replay, [*self.blocks, *ports])
            yield replay
            make(replay, move, is_last=k == len(self.moves) - 1)
        yield replay

    @cached_property
    def name(self) -> str:
        sides = (*self.elimination.rows, *self.elimination.columns)
        own = {s.name for x in sides for c in x.values() for s in c.free_symbols}
        return str(Replay(replace(self.elimination.graph, couplings={}), own).fresh("G").name)

    def definitions(self) -> list[Definition]:
        """The named subexpressions, each after those it uses, and G itself last."""
        if self.elimination.operations() > limits.FILL:
            raise LimitError(
                f"This formula is past the limit of {limits.FILL:,} terms. Use lambdify()."
            )
        *_, replay = self.stages()
        value = self.result(replay)
        return needed([*replay.definitions, Definition(sp.Symbol(self.name), value)])

    def result(self, replay: Replay) -> sp.Expr:
        """G, once all moves are made. The long entries of a matrix get names."""
        rows, columns = self.ports
        if not self.matrix or isinstance(replay, BlockReplay):
            return replay.links.get((rows[0], columns[0]), sp.S.Zero)

        def entry(i: int, j: int) -> sp.Expr:
            x = replay.links.get((rows[i], columns[j]), sp.S.Zero)
            return replay.define(f"{self.name}_{{{i + 1},{j + 1}}}", x) if size(x) > 1 else x

        return sp.ImmutableMatrix(len(rows), len(columns), entry)
