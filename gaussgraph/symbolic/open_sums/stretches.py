"""Where the chains of a model are regular, and from which end each stretch is eliminated.

A position is an origin, such as 0 or N, plus a number. Near each origin the cells are written out.
Between two origins they are all alike, and make a stretch.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import combinations, pairwise
from typing import TypeAlias

import sympy as sp

from ...algebra.polynomial import Op
from ...algebra.sums import Term, holds, span
from ...model.sums.lines import CELL, Bond, CellChain, lines_of, no_recursion
from ...model.sums.system_with_sums import SystemWithSums
from .symbolic_sites import sites_of

#: A mode that stands in no line, or a line's number with one of its origins.
Node: TypeAlias = Op | tuple[int, sp.Expr]


def origin_of(position: sp.Expr) -> sp.Expr:
    return position if position.is_infinite else position.as_coeff_Add()[1]


def _in_order(
    origins: Iterable[sp.Expr], line: CellChain, sizes: Collection[str], sites: Sequence[sp.Symbol]
) -> list[sp.Expr]:
    def compare(a: sp.Expr, b: sp.Expr) -> int:
        gap = (a - b).xreplace(dict.fromkeys(sites, sp.S.Zero))
        if gap == 0:
            gap = (a - b).xreplace({site: sp.Integer(k) for k, site in enumerate(sites, 1)})
        gap = gap.xreplace({s: sp.Dummy(positive=True) for s in gap.free_symbols})
        if not (gap.is_extended_positive or gap.is_extended_negative):
            raise no_recursion(f"{line.name}[…] has two open extents, {a} and {b}", sizes)
        return 1 if gap.is_extended_positive else -1

    return sorted(sorted(set(origins), key=str), key=cmp_to_key(compare))


@dataclass(eq=False)
class Stretch:
    """The cells from `bottom` to `top` of a line, between two origins, and the bonds that fill it.

    They are eliminated in the direction `step`, each with the bonds that have no cell behind it.
    """

    line: CellChain
    nodes: tuple[Node, Node]
    low: sp.Expr
    high: sp.Expr
    bonds: list[Bond]
    step: int = -1
    bottom: sp.Expr = sp.S.Zero
    top: sp.Expr = sp.S.Zero

    def start_of(self, bond: Bond, cell: sp.Expr) -> sp.Expr:
        """The index of the bond that belongs to a cell."""
        return cell - bond.reach * (self.step < 0)

    def fit(self, touched: Iterable[sp.Expr]) -> None:
        """The widest range that leaves out the `touched` cells of the near end, and those of the
        far end that the recursion's start cannot hold."""
        way, width = -self.step, self.line.reach
        near, far = (self.low, self.high)[::way]
        # Seen with the near end below: the lowest cell that each thing allows, and the highest.
        lowest = [way * x + 1 for x in touched if origin_of(x) == near]
        highest = [way * x + width - 1 for x in touched if origin_of(x) == far]
        for bond in self.line.bonds:
            ends = (bond.first, bond.last)[::way]
            begins, stops = (way * x + bond.reach * (way > 0) for x in ends)
            if bond in self.bonds:
                low, high = begins, stops
            else:
                low, high, ends = stops + 1, begins - bond.reach + width - 1, ends[::-1]
            if origin_of(ends[0]) == near:
                lowest.append(low)
            if origin_of(ends[1]) == far:
                highest.append(high)
        widest = max(lowest, key=_number), min(highest, key=_number)
        self.bottom, self.top = (way * x for x in widest[::way])


def _number(position: sp.Expr) -> sp.Expr:
    return position.as_coeff_Add()[0]


class Survey:
    """The stretches of some lines, and the parts that those join, for the modes in `touched`."""

    def __init__(
        self,
        lines: list[CellChain],
        joined: Sequence[Sequence[Op]],
        touched: Sequence[Op],
        sizes: Collection[str],
        sites: Sequence[sp.Symbol],
    ) -> None:
        self.lines, self.sizes, self.sites = lines, sizes, sites
        self.cells = [
            [cell for op in touched if (cell := line.cell_of(op)) is not None] for line in lines
        ]
        self.stretches = [x for k in range(len(lines)) for x in self._stretches(k)]
        import networkx as nx  # slow to load

        self.parts = nx.utils.UnionFind()
        for modes in joined:
            self.parts.union(*map(self.node, modes))
        for bath in (x for x in self.stretches if not x.line.reach):
            self.parts.union(*bath.nodes, *map(self.node, fixed_in(bath.line)))

    def node(self, op: Op) -> Node:
        cells = ((k, line.cell_of(op)) for k, line in enumerate(self.lines))
        return next(((k, origin_of(cell)) for k, cell in cells if cell is not None), op.mode)

    def _stretches(self, k: int) -> Iterator[Stretch]:
        line = self.lines[k]
        if line.reach and (fixed := fixed_in(line)):
            cause = f"{fixed[0].mode} is linked to every cell of the chain {line.name}"
            raise no_recursion(cause, self.sizes)
        ends = [end for bond in line.bonds for end in (bond.first, bond.last)]
        origins = _in_order(map(origin_of, [*ends, *self.cells[k]]), line, self.sizes, self.sites)
        for n, (low, high) in enumerate(pairwise(origins)):
            bonds = [
                bond
                for bond in line.bonds
                if origins.index(origin_of(bond.first)) <= n < origins.index(origin_of(bond.last))
            ]
            if not bonds:
                cause = f"No sum runs over {line.name}[…] between {low} and {high}"
                raise no_recursion(cause, self.sizes)
            yield Stretch(line, ((k, low), (k, high)), low, high, bonds)

    def ends(self, stretch: Stretch) -> tuple[Node, Node]:
        return self.parts[stretch.nodes[0]], self.parts[stretch.nodes[1]]

    def side_by_side(self) -> tuple[CellChain, CellChain] | None:
        """Two chains with the same ends, such as two spins, are one."""
        for a, b in combinations((x for x in self.stretches if x.line.reach), 2):
            alike = (a.low, a.high, self.ends(a)) == (b.low, b.high, self.ends(b))
            if alike and a.line is not b.line:
                return a.line, b.line
        return None

    def order(self, roots: Iterable[Op]) -> list[Node | Stretch]:
        """The parts and the stretches that are joined to the roots, from the outside in."""
        ordered: list[Node | Stretch] = []
        seen: set[Node | Stretch] = set()

        def visit(part: Node) -> None:
            seen.add(part)
            for stretch in self.stretches:
                if stretch in seen or part not in (ends := self.ends(stretch)):
                    continue
                seen.add(stretch)
                if not stretch.line.reach:
                    ordered.insert(0, stretch)
                    continue
                stretch.step = -1 if ends[0] == part else 1
                if (far := ends[stretch.step < 0]) in seen:
                    raise no_recursion(
                        f"The chain {stretch.line.name} is part of a ring", self.sizes
                    )
                visit(far)
                ordered.append(stretch)
            ordered.append(part)

        for root in roots:
            if (part := self.parts[self.node(root)]) not in seen:
                visit(part)
        self._fit()
        return ordered

    def _fit(self) -> None:
        for line, cells in zip(self.lines, self.cells):
            own = [x for x in self.stretches if x.line is line]
            for stretch in own:
                stretch.fit(cells)
            for lower, upper in pairwise(own):
                # No bond may belong to both, and what arrives must not pass what leaves.
                gap = 1 + line.reach * (lower.step > upper.step)
                if (missing := lower.top + gap - upper.bottom) > 0:
                    if upper.step < 0:
                        upper.bottom += missing
                    else:
                        lower.top -= missing

    def outside(self, line: CellChain) -> Iterator[Term]:
        """The terms of a line that belong to no stretch."""
        for bond in line.bonds:
            marks = [bond.first - 1]
            for x in (x for x in self.stretches if x.line is line and bond in x.bonds):
                marks += [x.start_of(bond, x.bottom), x.start_of(bond, x.top)]
            marks.append(bond.last + 1)
            for before, behind in zip(marks[::2], marks[1::2]):
                yield from map(bond.at, span(before + 1, behind - 1) or ())


def fixed_in(line: CellChain) -> list[Op]:
    """The operators that are the same in all terms of a sum, such as the dot on a discrete bath."""
    return [op for bond in line.bonds for op in bond.term[0] if not holds(op, CELL)]


def survey(system: SystemWithSums, mentioned: Iterable[Op]) -> tuple[Survey, list[Term]]:
    """The survey of a model with open sums, and the terms that stand in no sum."""
    lines, single = lines_of(system.hamiltonian.terms.items())
    joined: list[Sequence[Op]] = [
        *(monomial for monomial, _ in single),
        *(block.vertices for block in system.blocks),
    ]
    touched = [*mentioned, *(op for modes in joined for op in modes)]
    touched += [op for line in lines for op in fixed_in(line)]
    sizes = system.open_sizes, sites_of(system)
    while pair := (layout := Survey(lines, joined, touched, *sizes)).side_by_side():
        a, b = pair
        both = CellChain(a.index, a.strides | b.strides, a.origins | b.origins, a.bonds + b.bonds)
        lines = [both if line is a else line for line in lines if line is not b]
    return layout, single
