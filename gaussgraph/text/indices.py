"""Whole numbers in a model file: indices, ranges, and the length of sums."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from math import prod
from typing import TypeAlias, cast

import sympy as sp

from .. import limits
from ..algebra.members import Member
from ..algebra.names import indexed
from ..algebra.polynomial import Op, Polynomial
from ..algebra.sums import Index
from ..errors import LimitError, ParseError, abridge
from .arithmetic import bounded, power
from .grammar import Node

#: A whole number, or an expression in the sizes and indices that are left open.
Whole: TypeAlias = int | sp.Expr
#: Gives what a name stands for in an index, or None.
Constant = Callable[[str], Whole | None]
Running: TypeAlias = Mapping[str, Whole]


def integer(node: Node, running: Running, constant: Constant) -> Whole:
    """The value of an index expression."""
    value = None
    if node.kind == "number" and node.text.isdigit():
        value = int(node.text[:40])
    elif node.kind == "name" and not node.children:
        value = running[node.text] if node.text in running else constant(node.text)
        if value is None:
            raise ParseError(
                f"{abridge(node.text)} is not an index. Sum over it, or give it a whole number "
                "under [parameters].",
                node.offset,
            )
    elif node.kind == "bracket":
        value = integer(node.children[0], running, constant)
    elif node.kind in ("negative", "sum", "product", "power") and "/" not in node.text:
        value = _combined(node, [integer(child, running, constant) for child in node.children])
    if value is None:
        raise ParseError("An index is a whole number, made with + - * % and ^.", node.offset)
    return _bounded(value, node)


def _bounded(value: Whole, node: Node) -> Whole:
    if not isinstance(value, int) and not value.is_Integer:
        if value.is_infinite:
            return value
        return bounded(value)
    if abs(value := int(value)) > limits.TERMS:
        raise LimitError(f"This index is past the limit of {limits.TERMS:,}.", node.offset)
    return value


def _combined(node: Node, values: list[Whole]) -> Whole | None:
    if node.kind == "negative":
        return -values[0]
    if node.kind == "sum":
        return sum(value if sign == "+" else -value for sign, value in zip(node.text, values))
    if node.kind == "power" and not all(isinstance(value, int) for value in values):
        return power(*map(sp.sympify, values))
    if node.kind == "power":
        return int(values[0] ** min(values[1], 64 + values[1] % 2)) if values[1] >= 0 else None
    total = 1
    for sign, value in zip(node.text, values):
        if sign == "%" and value == 0:
            return None
        total = _bounded(total % value if sign == "%" else total * value, node)
    return total


def ends(node: Node, running: Running, constant: Constant) -> tuple[Whole, Whole]:
    """Those of `first..last`, or one index twice."""
    values = [
        integer(n, running, constant) for n in (node.children if node.kind == "range" else [node])
    ]
    return values[0], values[-1]


def span(node: Node, running: Running, constant: Constant) -> range | None:
    """The values between the ends, both included; None if an end is open."""
    first, last = ends(node, running, constant)
    if not (isinstance(first, int) and isinstance(last, int)):
        return None
    if last < first - 1 and not running:
        raise ParseError(f"The range {first}..{last} runs backwards. Swap its ends.", node.offset)
    return range(first, last + 1)


def declared_names(node: Node, constant: Constant) -> list[str] | None:
    """The modes that `c` or `c[1..N]` declares; None if N is open."""
    if node.kind != "name":
        raise ParseError("A mode is declared by its name alone, as d1 or c[1..10].", node.offset)
    spans = [x for child in node.children if (x := span(child, {}, constant)) is not None]
    if len(spans) < len(node.children):
        return None
    if prod(map(len, spans)) > limits.MODES:
        raise LimitError(f"This is past the limit of {limits.MODES:,} modes.", node.offset)
    return [indexed(node.text, indices) for indices in product(*spans)]


def count_terms(node: Node, running: Running, constant: Constant) -> int:
    """How many terms the sums of a tree spell out. Too many are an error before any is made."""
    if node.kind == "loop":
        bounds, body = node.children
        values = span(bounds, running, constant)
        if values is None:
            index = sp.Symbol(node.text, integer=True)
            counts = (n for n in [count_terms(body, {**running, node.text: index}, constant)])
        elif _bounds_depend_on(body, node.text):
            # Each pass through an outer loop is charged extra, so that counting stays quick.
            counts = (50 + count_terms(body, {**running, node.text: j}, constant) for j in values)
        else:
            once = count_terms(body, {**running, node.text: values.start}, constant)
            counts = (count for count in [len(values) * once])
    elif node.kind in ("name", "number", "hc"):
        return 1
    else:
        counts = (
            count_terms(child, running, constant) - (node.kind != "sum") for child in node.children
        )
    total = int(node.kind not in ("sum", "loop"))
    for count in counts:
        total += count
        if total > limits.TERMS:
            raise LimitError(f"The sums are past the limit of {limits.TERMS:,} terms.", node.offset)
    return max(total, 1)


def _bounds_depend_on(node: Node, variable: str, inside: bool = False) -> bool:
    if inside and node.kind == "name" and node.text == variable:
        return True
    inside = inside or node.kind == "range"
    return any(_bounds_depend_on(child, variable, inside) for child in node.children)


def check_ranges(
    hamiltonian: Polynomial,
    families: Mapping[str, Op],
    ranges: Mapping[str, Sequence[tuple[Whole, Whole]]],
) -> None:
    """Raise if a member of an open family certainly lies outside its declared range."""
    for op, (family, template) in itertools.product(hamiltonian.modes(), families.items()):
        at = cast(Member, template.name).indices_of(op.name) or ()
        if not at and getattr(op.name, "family", None) == family:
            raise ParseError(f"{family} is declared with {len(ranges[family])} indices.")
        for index, (first, last) in zip(at, ranges[family]):
            for end in (0, 1):
                x = sp.sympify(index)
                while bound := x.atoms(Index):
                    x = x.xreplace({j: j.ends[end] for j in bound})
                if x.is_finite and ((x - last).is_positive or (first - x).is_positive):
                    raise ParseError(
                        f"{family}[{x}] is not among the declared modes. Check the sum's range."
                    )
