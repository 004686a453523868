"""Whole numbers in a model file: indices, ranges, and the length of sums."""

from collections.abc import Callable, Mapping
from itertools import product
from math import prod

from .. import limits
from ..errors import LimitError, ParseError, abridge
from .grammar import Node

#: Gives the whole number that a name stands for, or None.
Constant = Callable[[str], int | None]


def integer(node: Node, running: Mapping[str, int], constant: Constant) -> int:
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


def _bounded(value: int, node: Node) -> int:
    if abs(value) > limits.TERMS:
        raise LimitError(f"This index is past the limit of {limits.TERMS:,}.", node.offset)
    return value


def _combined(node: Node, values: list[int]) -> int | None:
    if node.kind == "negative":
        return -values[0]
    if node.kind == "sum":
        return sum(value if sign == "+" else -value for sign, value in zip(node.text, values))
    if node.kind == "power":
        return int(values[0] ** min(values[1], 64 + values[1] % 2)) if values[1] >= 0 else None
    total = 1
    for sign, value in zip(node.text, values):
        if sign == "%" and value == 0:
            return None
        total = _bounded(total % value if sign == "%" else total * value, node)
    return total


def span(node: Node, running: Mapping[str, int], constant: Constant) -> range:
    """The values of `first..last`, both included, or of one index."""
    ends = [
        integer(n, running, constant) for n in (node.children if node.kind == "range" else [node])
    ]
    if ends[-1] < ends[0] - 1 and not running:
        raise ParseError(
            f"The range {ends[0]}..{ends[-1]} runs backwards. Swap its ends.", node.offset
        )
    return range(ends[0], ends[-1] + 1)


def indexed(name: str, indices: tuple[int, ...]) -> str:
    """c[3] is named c_3, and c[-1, 2] c_m1_2."""
    return "_".join([name, *(str(index).replace("-", "m") for index in indices)])


def declared_names(node: Node, constant: Constant) -> list[str]:
    """The modes that `c` or `c[1..N]` declares."""
    if node.kind != "name":
        raise ParseError("A mode is declared by its name alone, as d1 or c[1..10].", node.offset)
    spans = [span(child, {}, constant) for child in node.children]
    if prod(map(len, spans)) > limits.MODES:
        raise LimitError(f"This is past the limit of {limits.MODES:,} modes.", node.offset)
    return [indexed(node.text, indices) for indices in product(*spans)]


def count_terms(node: Node, running: Mapping[str, int], constant: Constant) -> int:
    """How many terms the sums of a tree spell out; refuses too many before any is made."""
    if node.kind == "loop":
        bounds, body = node.children
        values = span(bounds, running, constant)
        if _bounds_depend_on(body, node.text):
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
