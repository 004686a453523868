"""A page as outlines and texts, from which both matplotlib and TikZ paint it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry import outline, sampled
from ..page import BLACK, Edge, Page, PageNode, Pen
from ..typesetting import stacked

_ARROWHEAD = np.array([[0, 0], [-6, 2.2], [-6, -2.2]])
#: The length of the serifs of a matrix's bracket.
_SERIF = 3
#: The distance between the two rims of a block.
_RIM_GAP = 2
#: The width of brackets and of a block's inner rim.
_HAIRLINE = 0.5


class Stroke(NamedTuple):
    """A polygon, which is closed if it has a `fill`; or the four points of a Bézier curve."""

    points: np.ndarray
    pen: Pen | None
    fill: str | None = None
    is_curve: bool = False


class Writing(NamedTuple):
    """LaTeX for math mode, placed by the middle of its base line."""

    at: np.ndarray
    tex: str


def _of_edge(edge: Edge) -> Iterator[Stroke]:
    yield Stroke(edge.points, edge.pen, is_curve=True)
    if edge.directed:
        tip, colour = edge.points[-1], edge.pen.colour
        direction = tip - sampled(edge.points)[-3]
        x, y = direction / np.hypot(*direction)
        yield Stroke(tip + _ARROWHEAD @ [[x, y], [-y, x]], Pen(colour), fill=colour)


def _of_node(node: PageNode) -> Iterator[Stroke | Writing]:
    centre, size, lines = node.shape
    if node.role == "matrix":
        x, y = size / 2
        bracket = np.array([[x - _SERIF, y], [x, y], [x, -y], [x - _SERIF, -y]])
        yield from (Stroke(centre + sign * bracket, Pen(BLACK, _HAIRLINE)) for sign in (1, -1))
    elif node.role == "label":
        yield Stroke(centre + outline("block", size), None, node.fill)
    if node.rim and node.rims:
        yield Stroke(centre + outline(node.role, size), node.rim, node.fill)
        if node.rims > 1:
            inner = outline(node.role, size - 2 * _RIM_GAP - node.rim.width)
            yield Stroke(centre + inner, node.rim._replace(width=_HAIRLINE), node.fill)
    for line, base in zip(lines, stacked(lines)[1]):
        yield Writing(centre + np.array([0, base]), line.tex)


def strokes(page: Page) -> list[Stroke | Writing]:
    """Everything on the page, from the back to the front."""
    return [
        *(x for edge in page.edges for x in _of_edge(edge)),
        *(x for node in page.nodes for x in _of_node(node)),
    ]
