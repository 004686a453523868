"""A page's pydot graph as outlines and texts, which is all that the painters need to know."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pydot

from .geometry import outline, sampled
from .page import NEW_LINE
from .typesetting import Text, stacked

_ARROW, _SERIF, _DOUBLE = np.array([[0, 0], [-6, 2.2], [-6, -2.2]]), 3, 2


class Stroke(NamedTuple):
    """A polygon, which is closed if it has a `fill`; or four points of a Bézier curve."""

    points: np.ndarray
    colour: str | None
    width: float = 0.7
    fill: str | None = None
    style: str = "solid"
    is_curve: bool = False


class Writing(NamedTuple):
    """LaTeX for math mode, by the middle of its base line."""

    at: np.ndarray
    tex: str


def _points(text: str) -> np.ndarray:
    return np.array(re.findall(r"-?[0-9.]+", text), float).reshape(-1, 2)


def corners(dot: pydot.Dot) -> np.ndarray:
    return _points(dot.get("bb"))


def _of_edge(edge: pydot.Edge) -> Iterator[Stroke]:
    points, colour = _points(edge.get("pos"))[-4:], edge.get("color")
    yield Stroke(points, colour, edge.get("penwidth"), None, edge.get("style"), is_curve=True)
    if edge.get("dir") == "forward":
        x, y = (along := points[-1] - sampled(points)[-3]) / np.hypot(*along)
        yield Stroke(points[-1] + _ARROW @ [[x, y], [-y, x]], colour, fill=colour)


def _of_node(node: pydot.Node) -> Iterator[Stroke | Writing]:
    (centre,), role = _points(node.get("pos")), node.get("class")
    size = 72 * np.array([node.get("width"), node.get("height")])
    if role == "matrix":
        x, y = size / 2
        bracket = np.array([[x - _SERIF, y], [x, y], [x, -y], [x - _SERIF, -y]])
        yield from (Stroke(centre + sign * bracket, "#000000", 0.5) for sign in (1, -1))
    elif role == "label":
        yield Stroke(centre + outline("block", size), None, fill=node.get("fillcolor"))
    for k in range(node.get("peripheries") or 0):
        style, width = "dashed" if "dashed" in node.get("style") else "solid", node.get("penwidth")
        rim = centre + outline(role, size - 2 * _DOUBLE * k - k * width)
        yield Stroke(rim, node.get("color"), 0.5 if k else width, node.get("fillcolor"), style)
    lines = [Text(x[1:-1], "") for x in node.get("texlbl").split(NEW_LINE) if x]
    for line, base in zip(lines, stacked(lines)[1]):
        yield Writing(centre + np.array([0, base]), line.tex)


def strokes(dot: pydot.Dot) -> list[Stroke | Writing]:
    """From the back to the front."""
    nodes = (node for node in dot.get_nodes() if node.get("pos"))
    edges = sorted(dot.get_edges(), key=lambda edge: edge.get_sequence() or 0)
    return [
        *(x for edge in edges for x in _of_edge(edge)),
        *(x for node in nodes for x in _of_node(node)),
    ]
