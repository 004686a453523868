"""Spinors and matrices in a file: the tree of ψ† h ψ, multiplied out into one without them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

from .. import limits
from ..errors import LimitError, ParseError, abridge
from .grammar import Node, parse

#: Rows of entries; None is a zero.
Grid: TypeAlias = list[list[Node | None]]

_PAULI = {"0": "1 0 0 1", "x": "0 1 1 0", "y": "0 -I I 0", "z": "1 0 0 -1"}
_MOST_ROWS = 64
#: The text of a bracket that holds a row times a column, as ψ† h ψ does.
QUADRATIC_FORM = "quadratic form"


class Matrix(NamedTuple):
    """A named matrix, such as psi[j]: the names of its indices, and its entries or its formula."""

    indices: tuple[str, ...]
    value: Grid | Node


def grid_of(rows: Sequence[Sequence[str]]) -> Grid:
    if not rows or {len(row) for row in rows} != {len(rows[0]) or -1}:
        raise ParseError("A matrix is a list of equally long rows, and a spinor a plain list.")
    return [[None if x.strip() == "0" else parse(x) for x in row] for row in rows]


def pauli_matrices() -> dict[str, Matrix]:
    return {
        f"{letter}_{axis}": Matrix((), grid_of([text.split()[:2], text.split()[2:]]))
        for letter in ("sigma", "tau")
        for axis, text in _PAULI.items()
    }


def _bracket(node: Node) -> Node:
    return Node("bracket", node.offset, children=(node,))


def _added(terms: Iterable[tuple[str, Node | None]], offset: int) -> Node | None:
    kept = [(sign, x) for sign, x in terms if x is not None]
    if not kept:
        return None
    zero = Node("number", offset, "0")
    return Node("sum", offset, "+" + "".join(s for s, _ in kept), (zero, *(x for _, x in kept)))


def _times(a: Node | None, b: Node | None, sign: str = "*") -> Node | None:
    return None if a is None or b is None else Node("product", a.offset, "*" + sign, (a, b))


def _each(grid: Grid, change: Callable[[Node], Node | None]) -> Grid:
    return [[None if x is None else change(x) for x in row] for row in grid]


def _adjoint(grid: Grid) -> Grid:
    turned = [list(column) for column in zip(*grid)]
    return _each(turned, lambda x: Node("dagger", x.offset, children=(_bracket(x),)))


def _shape(grid: Grid) -> tuple[int, int]:
    return len(grid), len(grid[0])


def _mismatch(a: Grid, b: Grid, verb: str, offset: int) -> ParseError:
    first, second = ("{}×{}".format(*_shape(x)) for x in (a, b))
    return ParseError(
        f"A {first} and a {second} matrix cannot be {verb}. Write a product of two spaces as "
        "kron(tau_z, sigma_0).",
        offset,
    )


def _product(a: Grid, b: Grid, offset: int) -> Grid:
    if _shape(a) == (1, 1):
        return _each(b, lambda x: _times(a[0][0], x))
    if _shape(b) == (1, 1):
        return _each(a, lambda x: _times(x, b[0][0]))
    if len(a[0]) != len(b):
        raise _mismatch(a, b, "multiplied", offset)
    return [
        [_added((("+", _times(x, y)) for x, y in zip(row, column)), offset) for column in zip(*b)]
        for row in a
    ]


def _kronecker(a: Grid, b: Grid) -> Grid:
    if max(len(a) * len(b), len(a[0]) * len(b[0])) > _MOST_ROWS:
        raise LimitError(f"This matrix is past the limit of {_MOST_ROWS} rows.")
    return [[_times(x, y) for x in first for y in second] for first in a for second in b]


def _placed(node: Node, values: Mapping[str, Node], offset: int) -> Node:
    """A part of a definition at the place where it is used, with its indices put in."""
    if node.kind == "name" and not node.children and node.text in values:
        return _bracket(values[node.text])
    children = tuple(_placed(child, values, offset) for child in node.children)
    return node._replace(offset=offset, children=children)


@dataclass
class Multiplier:
    """Rewrites trees, given the `matrices` by name."""

    matrices: Mapping[str, Matrix]
    canonical: Callable[[str], str]
    work: int = 0

    def __call__(self, tree: Node) -> Node:
        scalar = self.scalar(tree, ())
        self.count(scalar)
        return scalar

    def count(self, node: Node) -> None:
        """Entries are shared, so a tree can be far larger than it took to make."""
        self.spend()
        for child in node.children:
            self.count(child)

    def spend(self) -> None:
        self.work += 1
        if self.work > limits.TERMS:
            raise LimitError(f"The matrices are past the limit of {limits.TERMS:,} terms.")

    def scalar(self, node: Node, inside: tuple[str, ...]) -> Node:
        grid = self.grid(node, inside)
        if _shape(grid) != (1, 1):
            raise ParseError(
                "This is a {}×{} matrix, where one term is needed, such as psi† h psi.".format(
                    *_shape(grid)
                ),
                node.offset,
            )
        return grid[0][0] or Node("number", node.offset, "0")

    def grid(self, node: Node, inside: tuple[str, ...]) -> Grid:
        self.spend()
        if node.kind == "name":
            name = self.canonical(node.text)
            return self.named(name, node, inside) if name in self.matrices else [[node]]
        parts = [self.grid(child, inside) for child in node.children]
        if node.kind != "kron" and all(_shape(part) == (1, 1) for part in parts):
            zero = Node("number", node.offset, "0")
            return [[node._replace(children=tuple(part[0][0] or zero for part in parts))]]
        if node.kind == "kron":
            return reduce(_kronecker, parts)
        if node.kind == "dagger" or (node.kind, node.text) == ("call", "dag"):
            return _adjoint(parts[0])
        if node.kind in ("bracket", "negative") or (node.kind, node.text) == ("call", "conj"):
            return _each(parts[0], lambda x: node._replace(children=(x,)))
        if node.kind == "product" and "%" not in node.text:
            return self.product(node, parts)
        if node.kind == "sum":
            return self.sum(node, parts)
        if node.kind == "loop":
            self.scalar(node.children[1], inside)
        raise ParseError("Matrices can be added, multiplied and conjugated only.", node.offset)

    def named(self, name: str, node: Node, inside: tuple[str, ...]) -> Grid:
        indices, value = self.matrices[name]
        if name in inside or len(inside) > limits.NESTING:
            raise ParseError(f"The matrix {abridge(name)} is defined by itself.", node.offset)
        if len(indices) != len(node.children):
            raise ParseError(f"The matrix {abridge(name)} has {len(indices)} indices.", node.offset)
        place = partial(_placed, values=dict(zip(indices, node.children)), offset=node.offset)
        if isinstance(value, Node):
            return self.grid(place(value), (*inside, name))
        return _each(value, lambda x: _bracket(self.scalar(place(x), (*inside, name))))

    def product(self, node: Node, parts: list[Grid]) -> Grid:
        result = parts[0]
        for sign, part in zip(node.text[1:], parts[1:]):
            if sign == "*":
                result = _product(result, part, node.offset)
            elif _shape(part) != (1, 1) or part[0][0] is None:
                raise ParseError("A matrix cannot stand in a denominator.", node.offset)
            else:
                result = _each(result, partial(_times, b=part[0][0], sign="/"))
            self.work += len(result) ** 2 * len(part)
        if _shape(result) == (1, 1):
            return _each(result, lambda x: _bracket(x)._replace(text=QUADRATIC_FORM))
        return result

    def sum(self, node: Node, parts: list[Grid]) -> Grid:
        """A number beside square matrices is that multiple of 1."""
        largest = max(parts, key=_shape)
        (rows, columns), terms, start = _shape(largest), list[tuple[str, Grid]](), 0

        def total(some: list[tuple[str, Grid]]) -> Grid:
            return [
                [_added(((s, x[i][j]) for s, x in some), node.offset) for j in range(columns)]
                for i in range(rows)
            ]

        for sign, child, part in zip(node.text, node.children, parts):
            if child.kind == "hc":
                part, start = _adjoint(total(terms[start:])), len(terms) + 1
            elif _shape(part) == (1, 1) and rows == columns:
                part = [[part[0][0] if i == j else None for j in range(rows)] for i in range(rows)]
            if _shape(part) != (rows, columns):
                raise _mismatch(largest, part, "added", child.offset)
            terms.append((sign, part))
        return total(terms)


def read_matrix(key: str, value: object) -> tuple[str, Matrix]:
    """One line of the table: a formula, a list of rows, or a plain list for a column."""
    head = parse(key)
    if head.kind != "name" or any(x.kind != "name" or x.children for x in head.children):
        raise ParseError("A matrix is named as h, or with its index as psi[j].")
    indices = tuple(x.text for x in head.children)
    if isinstance(value, str):
        return head.text, Matrix(indices, parse(value, ["kron"]))
    rows = [x if isinstance(x, list) else [x] for x in value] if isinstance(value, list) else []
    return head.text, Matrix(indices, grid_of([list(map(str, row)) for row in rows]))
