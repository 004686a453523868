"""Vertices that belong together as one, with matrices as its energy and its couplings.

The matrices get names, which are noncommutative symbols. A number beside them multiplies 1.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar, TypeAlias

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ..algebra.coefficients import conjugate, omega
from ..algebra.members import Member, member
from ..algebra.names import spin_of, without_spin
from ..algebra.polynomial import ANNIHILATION, Op
from ..algebra.sums import places
from ..errors import ModelError
from .definitions import Definition
from .elimination import eliminate
from .graph import BulkSegment, Graph
from .replay import Replay, is_port

#: An entry of a matrix gets a name past this many symbols.
_LONGEST_ENTRY = 6
#: The `blocks` of `gg.green`: the default, whether each site is one, or the blocks themselves.
Choice: TypeAlias = bool | Sequence[Sequence[Op]] | None


class _OfMatrix(sp.Expr):
    """A function of a matrix that prints as a superscript."""

    is_commutative = False
    marks: ClassVar[tuple[str, str]]

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{printer.parenthesize(self.args[0], 100)}{self.marks[0]}"

    def _latex(self, printer: LatexPrinter) -> str:
        base = printer.parenthesize(self.args[0], 100)
        base = printer.parenthesize_super(base) if self.args[0].is_Symbol else base
        return f"{base}^{{{self.marks[1]}}}"


class Inverse(_OfMatrix):
    marks = ("**-1", "-1")


class Adjoint(_OfMatrix):
    marks = ("†", r"\dagger")


class Element(sp.Expr):
    """An entry of a matrix, by its row and column from 1. Without those, the matrix is 1×1."""

    is_commutative = True

    def _sympystr(self, printer: StrPrinter) -> str:
        matrix, at = f"({printer._print(self.args[0])})", ", ".join(map(str, self.args[1:]))
        return f"{matrix}[{at}]" if at else matrix

    def _latex(self, printer: LatexPrinter) -> str:
        at = ",".join(map(str, self.args[1:]))
        matrix = rf"\left[{printer._print(self.args[0])}\right]"
        return f"{matrix}_{{{at}}}" if at else matrix


def _by_site(graph: Graph, free: Iterable[Op]) -> list[tuple[Op, ...]]:
    """Both spins of a site, and their holes."""
    sites: dict[str, list[Op]] = {}
    for v in sorted(free, key=lambda v: (-v.kind, -spin_of(v.name), v.name)):
        sites.setdefault(site_of(v), []).append(v)
    return [tuple(site) for site in sites.values() if len(site) > 1]


def site_of(v: Op) -> str:
    """The name of its mode without the spin."""
    if isinstance(name := v.name, Member):
        kept = (x for x in name.indices if not (isinstance(x, str) and spin_of(f"_{x}")))
        return str(member(without_spin(name.family), tuple(kept)))
    return without_spin(name) or name


def block_name(block: Sequence[Op]) -> str:
    """That of its first site, or of its two."""
    sites = list(dict.fromkeys(map(site_of, block)))
    return ",".join(sites) if len(sites) == 2 and not places(block[0]) else sites[0]


def blocks_of(graph: Graph, choice: Choice) -> list[tuple[Op, ...]]:
    """Unless the user says otherwise, there are blocks only where a chain needs them."""
    cells = {
        x for segment in graph.chains for x in (*segment.layers, *segment.entry, *segment.exit)
    }
    if choice is None:
        choice = any(_has_matrix_self_energy(graph, segment) for segment in graph.chains)
    taken = [v for cell in cells for v in cell]
    if choice is False or len(set(taken)) < len(taken):
        return []
    fixed = {
        *taken,
        *(v for segment in graph.segments for v in segment.cell),
        *filter(graph.is_lead, graph.vertices),
    }
    if choice is True:
        chosen = _by_site(graph, (v for v in graph.vertices if v not in fixed))
    else:
        listed = [v for block in choice for v in block]
        for v in listed:
            if v in fixed or listed.count(v) > 1:
                raise ModelError(
                    f"{v} cannot be in this block: it is in another, a lead or a chain's cell."
                )
        chosen = [tuple(v for v in block if v in graph.vertices) for block in choice]
    return [*sorted(cells), *filter(None, chosen)]


def _has_matrix_self_energy(graph: Graph, segment: BulkSegment) -> bool:
    ahead = {v for layer in segment.layers[1:] for v in layer}
    return len({u for u, _ in graph.links if u in ahead}) > 1 and len(segment.cell) > 1


class BlockReplay(Replay):
    """Continues `replay` with one vertex for each block."""

    def __init__(self, replay: Replay, blocks: Iterable[Sequence[Op]]) -> None:
        replay.name_changes(_LONGEST_ENTRY)
        vars(self).update(vars(replay))
        self.members: dict[Op, Sequence[Op]] = {}
        self.units: dict[sp.Expr, int] = {}
        for block in filter(lambda block: len(block) > 1, blocks):
            v = block[0] if is_port(block[0]) else Op(ANNIHILATION, block_name(block))
            while v in self.members or (v in self.graph.vertices and v not in block):
                v = v._replace(name=v.name + "'")
            self.members[v] = block
        self.block_of = {u: v for v, block in self.members.items() for u in block}
        segments = (
            segment.with_vertices(lambda cell: tuple(self.joined(cell)))
            for segment in self.graph.segments
        )
        self.graph = replace(self.graph, segments=tuple(segments))
        self.ports, self.links = self.joined(self.ports), {}
        for v, block in self.members.items():
            if not is_port(v) and len(own := {replay.bare(u) for u in block}) > 1:
                replay.add({(u, u): omega - replay.bare(u) for u in block})
            self.frequencies[v] = omega if is_port(v) or len(own) > 1 else own.pop()
        pairs = dict.fromkeys(tuple(self.block_of.get(x, x) for x in pair) for pair in replay.links)
        cells = {segment.cell[0]: segment.index for segment in self.graph.chains}
        for u, v in sorted(pairs, key=lambda pair: (pair[1] not in cells, pair[0] not in cells)):
            rows, columns = (self.members.get(x, [x]) for x in (u, v))
            matrix = sp.ImmutableMatrix(
                [[replay.links.get((a, b), 0) for b in columns] for a in rows]
            )
            self.links[u, v] = self._symbol(u, v, matrix, cells.get(v, cells.get(u)))

    def joined(self, vertices: Iterable[Op]) -> list[Op]:
        return list(dict.fromkeys(self.block_of.get(v, v) for v in vertices))

    def is_number(self, u: Op, v: Op) -> bool:
        return u not in self.members and v not in self.members

    def _symbol(self, u: Op, v: Op, matrix: sp.Matrix, j: sp.Symbol | None) -> sp.Expr:
        if matrix.is_square and matrix == matrix[0] * sp.eye(matrix.rows):
            return matrix[0]
        adjoint = matrix.T.applyfunc(conjugate)
        for other, mark in ((matrix, sp.Id), (adjoint, Adjoint)):
            for sign in (1, -1):
                if sign * other in self.named and not (is_port(u) or is_port(v)):
                    return sign * mark(self.named[sign * other])
        letters = "hH" if u == v else "u" if is_port(u) else "v" if is_port(v) else "VUB"
        letter = next((x for x in letters if x not in self.graph.system.symbols), letters[0])
        if is_port(u) or is_port(v):
            name = letter
        elif j is None:
            name = f"{letter}_{{{u}}}" if u == v else f"{letter}_{{{u},{v}}}"
        else:
            name = f"{letter}_{{{j}}}" if matrix.has(j) else letter
        while name in self.taken:
            name = name[0] + "'" + name[1:]
        symbol = self.fresh(name, is_number=False)
        self.definitions.append(Definition(symbol, matrix))
        if not (is_port(u) or is_port(v)):
            self.named[matrix] = symbol
        elif 1 in matrix.shape and [x for x in matrix if x != 0] == [1]:
            self.units[symbol] = list(matrix).index(1) + 1
        return symbol

    def _element(self, product: sp.Expr) -> sp.Expr:
        numbers, matrices = product.args_cnc()
        if not matrices:
            return product
        at = [self.units.get(matrices[k]) for k in (0, -1)]
        if len(matrices) == sum(map(bool, at)):
            at = [None, None]
        inner = sp.Mul(*matrices[bool(at[0]) : len(matrices) - bool(at[1])])
        indices = [sp.Integer(k or 1) for k in at] if any(at) else []
        return sp.Mul(*numbers, Element(inner, *indices))

    def eliminate(self, n: Op, around: Sequence[Op], pivot: sp.Expr) -> None:
        eliminate(self.links, n, around, pivot if pivot.is_commutative else 1 / Inverse(pivot))
        for pair in itertools.product(around, repeat=2):
            if pair in self.links and self.is_number(*pair):
                self.links[pair] = sp.Add(*map(self._element, sp.Add.make_args(self.links[pair])))

    def name_changes(self, longest: int = 1) -> None:
        """Products of matrices read best as they are."""
