"""The ranges of sums over sites, where the text leaves them out or closes the chain.

Such a sum runs over the sites that the other sums reach, or else over 1, …, N. Each of its terms
gets the range that keeps it on those sites, so Σ_j (ε n_j + t c_j† c_{j+1}) has N levels and N − 1
bonds.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import sympy as sp

from ... import limits
from ...errors import LimitError, ParseError
from .. import indices
from ..grammar import Node
from .letters import LetterTranslator
from .scripts import stem
from .values import BATH, UNSTATED, added, nodes_in, whole

#: An operator's name, and the place of an index on it.
Column: TypeAlias = tuple[str, int]
Extent: TypeAlias = tuple[sp.Expr, sp.Expr]


class SiteIndex(NamedTuple):
    """An operator's index, step × j + shift."""

    column: Column
    step: sp.Expr
    shift: sp.Expr


class Boundary(NamedTuple):
    """What c_{N+1} = c_1 or c_{N+1} = 0 says of the operators with these names."""

    offset: int
    families: frozenset[str]
    first: sp.Expr
    last: sp.Expr
    is_ring: bool


def _extreme(values: Sequence[sp.Expr], sign: int, offset: int) -> sp.Expr:
    """The largest of the values, or for the sign −1 the smallest."""
    best = values[0]
    for value in values[1:]:
        gain = sp.S.Zero if value == best else sign * (value - best)
        if not (gain.is_number or gain.is_infinite):
            raise ParseError(
                f"Other sums end at {best} and at {value}. Give this sum its range, as in "
                r"\sum_{j=1}^{N}.",
                offset,
            )
        best = value if gain.is_extended_positive else best
    return best


class Chains:
    def __init__(self, translator: LetterTranslator, tree: Node, boundary: Boundary | None) -> None:
        self.translator, self.boundary = translator, boundary
        self.loops = [node for node in nodes_in(tree) if node.kind == "loop"]
        self.running = {loop.text for loop in self.loops}
        self.known: dict[Node, sp.Expr] = {}
        #: By the identity of a tree, which each entry keeps alive.
        self.carried: dict[tuple[int, str], tuple[Node, frozenset[SiteIndex]]] = {}
        self.is_closed = False
        #: The number of sites in a cell: 2 if an operator has the index 2j.
        self.cell: dict[Column, sp.Expr] = defaultdict(lambda: sp.S.One)
        for site in (x for loop in self.loops for x in self.sites(loop, loop.text)):
            if site.step.is_Integer:
                self.cell[site.column] = max(self.cell[site.column], site.step)
        self.stated = [
            loop
            for loop in self.loops
            if not loop.children[0].text and not any(map(self.runs, self.ends(loop)))
        ]

    def value(self, node: Node) -> sp.Expr:
        def named(name: str) -> sp.Expr:
            if name in self.running:
                return sp.Symbol(name, integer=True)
            return sp.oo if name == "oo" else self.translator.size(name, node.offset)

        if node not in self.known:
            self.known[node] = sp.sympify(indices.integer(node, {}, named))
        return self.known[node]

    def runs(self, x: sp.Expr) -> bool:
        return any(symbol.name in self.running for symbol in x.free_symbols)

    def ends(self, loop: Node) -> Extent:
        first, last = map(self.value, loop.children[0].children)
        return first, last

    def sites(self, tree: Node, index: str) -> frozenset[SiteIndex]:
        if (id(tree), index) in self.carried:
            return self.carried[id(tree), index][1]
        j, sites = sp.Symbol(index, integer=True), set()
        for node in (x for x in nodes_in(tree) if x.kind in ("mode", "local")):
            numbers = (child for child in node.children if child.kind != "label")
            for place, value in enumerate(map(self.value, numbers)):
                if value.has(j):
                    sites.add(SiteIndex((node.text, place), value.coeff(j), value.subs(j, 0)))
        self.carried[id(tree), index] = tree, frozenset(sites)
        return frozenset(sites)

    def is_bounded(self, loop: Node) -> bool:
        """Whether the text closes the chain of this sum."""
        families = {site.column[0] for site in self.sites(loop, loop.text)}
        return bool(self.boundary and families & self.boundary.families)

    def whole_tree(self, tree: Node) -> Node:
        tree = self.placed(tree)
        if self.boundary and self.boundary.is_ring and not self.is_closed:
            raise ParseError("No sum has a bond that closes this ring.", self.boundary.offset)
        return tree

    def placed(self, node: Node) -> Node:
        """The tree with all its ranges."""
        if node.kind in ("name", "mode", "local", "range", "index", "momentum"):
            return node
        inner = node._replace(children=tuple(map(self.placed, node.children)))
        if node.kind != "loop" or node.children[0].text == BATH:
            return inner
        is_stated, is_bounded = node.children[0].text != UNSTATED, self.is_bounded(node)
        if is_stated and not is_bounded:
            return inner
        loops: list[Node] = []
        for body in self.by_reach(inner.children[1], node.text).values():
            loops += (
                self.closed(inner, body)
                if is_bounded
                else self.over(inner, body, *self.within(body, node, self.extents(node)))
            )
        return added([("+", loop) for loop in loops], node.offset)

    def extents(self, loop: Node) -> dict[sp.Expr, Extent]:
        """The first and the last site of the sum's chain, by the number of sites in a cell."""
        one, offset, letter = sp.S.One, loop.offset, stem(loop.text)
        columns = {site.column for site in self.sites(loop, loop.text)}
        sharing = [x for x in self.stated if columns & {s.column for s in self.sites(x, x.text)}]
        others = sharing or [x for x in self.stated if stem(x.text) == letter]
        reached: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
        for other in others:
            first, last = self.ends(other)
            for site in self.sites(other, other.text) or [SiteIndex(("", 0), one, sp.S.Zero)]:
                if site.shift.is_Integer:
                    # A sum to N is over a chain of N sites, even if a bond sticks out of it.
                    shift = min(site.shift, 0) if last.is_Symbol else site.shift
                    ends = site.step * first + site.shift, site.step * last + shift
                    reached[self.cell[site.column]] += [ends]
        extents = {
            cell: (
                _extreme([x[0] for x in ends], -1, offset),
                _extreme([x[1] for x in ends], 1, offset),
            )
            for cell, ends in reached.items()
        }
        extents = extents or {one: (one, self.translator.size("N", offset))}
        first, last = extents[min(extents)]
        sites = "cells" if not reached and any(self.cell[x] > 1 for x in columns) else "sites"
        sites = f"{sites} of the other sums," if reached else sites
        names = [
            f"`{x}`" if x.is_Symbol else str(x).replace("oo", "∞").replace("_", "")
            for x in (first, last)
        ]
        self.translator.assume(
            f"A sum over `{letter}` with no range covers the {sites} {names[0]} to {names[1]}, "
            "with each bond inside."
        )
        return extents

    def by_reach(self, node: Node, index: str) -> dict[frozenset[sp.Expr], Node]:
        """The terms of a tree, grouped by the values of the index on their operators.

        A bracket is multiplied out only if its terms differ, so (n_j − ½)(n_{j+1} − ½) is one bond.
        """
        j = sp.Symbol(index, integer=True)
        own = frozenset(site.step * j + site.shift for site in self.sites(node, index))
        if len(own) <= 1 or node.kind in ("mode", "local", "power"):
            return {own: node}
        groups: dict[frozenset[sp.Expr], list[tuple[str, Node]]] = defaultdict(list)
        if node.kind == "product":
            parts = [self.by_reach(child, index).items() for child in node.children]
            for count, choice in enumerate(itertools.product(*parts)):
                if count > limits.PRODUCT_TERMS:
                    raise LimitError("Multiplied out, this has too many terms.", node.offset)
                reaches, children = zip(*choice)
                groups[frozenset().union(*reaches)].append(("+", node._replace(children=children)))
        elif node.kind == "sum":
            for sign, child in zip(node.text, node.children):
                for reach, part in (
                    self.by_reach(child, index).items() if child.kind != "hc" else ()
                ):
                    groups[reach].append((sign, part))
            if len(groups.keys() - {frozenset()}) == 1:
                return {own: node}
            if node.children[-1].kind == "hc":
                for terms in groups.values():
                    terms.append((node.text[-1], node.children[-1]))
        else:
            *front, last = node.children
            for reach, part in self.by_reach(last, index).items():
                groups[reach].append(("+", node._replace(children=(*front, part))))
        return {reach: added(terms, node.offset) for reach, terms in groups.items()}

    def within(self, body: Node, loop: Node, extents: dict[sp.Expr, Extent]) -> Extent:
        """The range of the loop's index that keeps `body` on the chain."""
        offset, sites = loop.offset, self.sites(body, loop.text)
        firsts, lasts = [], []
        for site in sites or [SiteIndex(("", 0), sp.S.One, sp.S.Zero)]:
            cell = self.cell[site.column]
            first, last = extents.get(cell) or extents.get(sp.S.One, (sp.nan, sp.nan))
            if cell not in extents:
                first, last = cell * (first - 1) + 1, cell * last
            is_plain = site.shift.is_Integer and site.step > 0
            firsts.append(sp.ceiling(sp.expand((first - site.shift) / site.step)))
            lasts.append(sp.floor(sp.expand((last - site.shift) / site.step)))
            if not is_plain or any(
                x.has(sp.nan, sp.floor, sp.ceiling) for x in (firsts[-1], lasts[-1])
            ):
                raise ParseError(r"Give this sum its range, as in \sum_{j=1}^{N-1}.", offset)
        return _extreme(firsts, 1, offset), _extreme(lasts, -1, offset)

    @staticmethod
    def over(loop: Node, body: Node, first: sp.Expr, last: sp.Expr) -> list[Node]:
        if (last - first).is_number and (last - first).is_negative:
            return []
        bounds = Node(
            "range", loop.offset, "", (whole(first, loop.offset), whole(last, loop.offset))
        )
        return [loop._replace(children=(bounds, body))]

    def closed(self, loop: Node, body: Node) -> list[Node]:
        """The sum without the bonds that leave the chain. On a ring they come back as terms."""
        assert self.boundary
        offset, _, lowest, highest, is_ring = self.boundary
        start, end = self.ends(loop)
        if loop.children[0].text == UNSTATED:
            start, end = lowest if lowest.is_finite else sp.S.One, highest
            lowest = start
        sites = self.sites(body, loop.text)
        is_plain = all(
            x.step == 1 and x.shift.is_Integer and abs(x.shift) <= limits.NESTING for x in sites
        )
        if not is_plain or not (highest - end).is_nonnegative:
            raise ParseError(
                "End the sums where you mean them to, and write a last bond as a term.", offset
            )
        first, last = self.within(body, loop, {sp.S.One: (lowest, highest)})
        first, last = _extreme([first, start], 1, offset), _extreme([last, end], -1, offset)
        beyond = [*(start + k for k in range(first - start)), *(end - k for k in range(end - last))]
        if is_ring and (last - first + 1).is_number and (last - first + 1).is_negative:
            raise ParseError("This ring is shorter than its bonds.", offset)
        self.is_closed |= bool(beyond)
        j = sp.Symbol(loop.text, integer=True)
        return [
            *self.over(loop, body, first, last),
            *(self.at(body, j, x) for x in beyond if is_ring),
        ]

    def at(self, node: Node, j: sp.Symbol, value: sp.Expr) -> Node:
        """The term of a ring for one value of its index."""
        assert self.boundary
        first, last = self.boundary.first, self.boundary.last

        def index(child: Node, wraps: bool) -> Node:
            if child.kind == "label" or not self.value(child).has(j):
                return child
            x = self.value(child).subs(j, value)
            if wraps and (x - last).is_Integer and x - last > 0:
                x -= last - first + 1
            elif wraps and (x - first).is_Integer and x - first < 0:
                x += last - first + 1
            return whole(x, child.offset)

        if node.kind == "provided":
            a, b, body = node.children
            return node._replace(children=(index(a, True), index(b, True), self.at(body, j, value)))
        if node.kind in ("mode", "local", "name", "index", "range"):
            wraps = node.kind not in ("index", "range")
            return node._replace(children=tuple(index(child, wraps) for child in node.children))
        return node._replace(children=tuple(self.at(child, j, value) for child in node.children))

    def is_shifted_out(self, loop: Node) -> bool:
        """Whether an index j + r passes the last j, for the last r of a sum within."""
        last = self.ends(loop)[1]
        inner = {
            sp.Symbol(x.text, integer=True): self.ends(x)[1]
            for x in nodes_in(loop.children[1])
            if x.kind == "loop" and not x.children[0].text
        }
        shifts = (x.shift for x in self.sites(loop, loop.text) if x.shift.free_symbols & {*inner})
        at_end = {sp.Symbol(loop.text, integer=True): last}
        return any(not x.xreplace(inner).xreplace(at_end).is_nonpositive for x in shifts)

    def overhang(self) -> tuple[int, str] | None:
        """The warning for a sum whose last bond reaches a site N + 1, which is seldom meant."""
        for loop in (x for x in self.stated if not self.is_bounded(x)):
            first, last = self.ends(loop)
            if last.is_finite and self.is_shifted_out(loop):
                return loop.offset, "This sum reaches sites beyond its end, which are kept."
            sites = [
                x
                for x in self.sites(loop, loop.text)
                if x.shift.is_Integer and (x.step == 1 or first == 1)
            ]
            site = max(sites, key=lambda x: (x.shift, x.column), default=None)
            if site is None or site.shift <= 0 or not last.is_finite:
                continue
            own = frozenset([sp.Symbol(loop.text, integer=True)])
            has_levels = own in self.by_reach(loop.children[1], loop.text)
            is_longest = all(self.ends(x) == (first, last) for x in self.stated)
            if (
                last.is_Symbol
                or (first == 0 and (last + 1).is_Symbol)
                or (has_levels and is_longest)
            ):
                name, beyond = site.column[0], site.step * last + 1
                line = f"{name}_{{{beyond}}} ="
                fix = f"For a ring add the line {line} {name}_{{{first}}}, for open ends {line} 0."
                return loop.offset, (
                    f"This sum reaches the site {beyond + site.shift - 1}, which is kept as one "
                    f"more site. {fix if site.step == 1 else 'For open ends, stop it earlier.'}"
                )
        return None
