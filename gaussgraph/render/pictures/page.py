"""Panels, their titles and their legends, arranged on a page.

A `Page` is plain data in which everything has its position and its colour. Each format of a
picture is written from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.polynomial import CREATION
from .geometry import LinkCurve, Placed, Shape, sampled, unit_text
from .panels import Panel, Unit
from .typesetting import COMMA, FONT_SIZE, Box, MathText, joined, legend, words

BLACK = "#000000"
#: In points: the room between panels, around the page, and below a title.
_GAP = 26
_MARGIN = 4
_BELOW_TITLE = 10
_NARROWEST_LEGEND = 250
#: A title names at most this many of the vertices that are removed.
_MOST_NAMED = 4
#: The colours of the marks and of the vertices' kinds, and the same in grey.
_COLOURS = {
    "mark": ("#c2331e", BLACK),
    "changed": ("#fde6e1", "#e2e2e2"),
    "particle": ("#ffffff", "#ffffff"),
    "block": ("#ffffff", "#ffffff"),
    "hole": ("#dfe2e7", "#e2e2e2"),
    "majorana": ("#fbe3a6", "#f2f2f2"),
    "lead": ("#cfe3f5", "#cfcfcf"),
    "dots": ("#ffffff", "#ffffff"),
}


class Pen(NamedTuple):
    """How a line is drawn. Its style is "solid", "dashed" or "dotted"."""

    colour: str
    width: float = 0.7
    style: str = "solid"


class PageNode(NamedTuple):
    """A box with text in it."""

    shape: Shape
    #: The kind of a vertex, "label" on a link, "text", or "matrix" for a pair of brackets.
    role: str
    fill: str | None = None
    #: A vertex has `rims` outlines, drawn with this pen.
    rim: Pen | None = None
    rims: int = 0


class Edge(NamedTuple):
    """A Bézier curve between two nodes, which are given by their places in `Page.nodes`."""

    start: int
    end: int
    points: np.ndarray
    pen: Pen
    directed: bool


@dataclass(frozen=True)
class Page:
    """All that a picture shows, in points. `corners` has the lower left and the upper right one."""

    nodes: tuple[PageNode, ...]
    edges: tuple[Edge, ...]
    corners: np.ndarray

    @property
    def width(self) -> float:
        return float(np.ptp(self.corners[:, 0]))

    @property
    def height(self) -> float:
        return float(np.ptp(self.corners[:, 1]))


def steps_done(panel: Panel) -> str:
    return "after 1 step" if panel.step == 1 else f"after {panel.step} steps"


def title(panel: Panel) -> MathText:
    if not panel.leaving:
        return words(steps_done(panel))
    first, last = panel.step + 1, panel.step + panel.ahead
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    names = [x for unit in panel.leaving for x in (COMMA, unit_text(unit))]
    listed = names[1:] if len(panel.leaving) <= _MOST_NAMED else [words(f"{panel.ahead} vertices")]
    return joined(words(f"{steps}: remove "), *listed)


class _PageBuilder:
    """Collects the nodes and the edges of a page."""

    def __init__(self, grey: bool) -> None:
        self.colours = {key: pair[grey] for key, pair in _COLOURS.items()}
        self.nodes: list[PageNode] = []
        self.edges: list[Edge] = []

    def add_box(self, box: Box, start: np.ndarray) -> None:
        for at, size in box.brackets:
            self.nodes.append(PageNode(Shape(start + at, size, []), "matrix"))
        for at, text in box.texts:
            own = Box.of(text)
            size = np.array([own.width, own.ascent + own.descent])
            self.nodes.append(PageNode(Shape(start + at, size, [text]), "text"))

    def _add_link(self, curve: LinkCurve, shift: np.ndarray, places: Mapping[Unit, int]) -> None:
        link = curve.link
        colour = self.colours["mark"] if link.new else "#444444"
        if link.there is None:
            pen = Pen(colour, 1.6, "dotted")
        else:
            pen = Pen(colour, 2) if link.new else Pen(colour)
        start, end = places[link.u], places[link.v]
        self.edges.append(Edge(start, end, curve.points + shift, pen, link.directed))
        if curve.label:
            fill = self.colours["changed"] if link.changed else "#ffffff"
            self.nodes.append(PageNode(curve.label.moved(shift), "label", fill))

    def add_panel(self, placed: Placed, shift: np.ndarray) -> None:
        places = {}
        for v in placed.panel.vertices:
            rim = Pen(self.colours["mark"], 2.4) if v.leaving else Pen(BLACK)
            if all(op.kind == CREATION for op in v.unit):
                rim = rim._replace(style="dashed")
            rims = {"block": 2, "dots": 0}.get(v.kind, 1)
            places[v.unit] = len(self.nodes)
            shape = placed.shapes[v.unit].moved(shift)
            self.nodes.append(PageNode(shape, v.kind, self.colours[v.kind], rim, rims))
        for curve in placed.curves:
            self._add_link(curve, shift, places)

    def page(self, frame: np.ndarray | None = None) -> Page:
        """The page is just large enough for its content, and for `frame` or else the origin."""
        points = np.vstack(
            [
                np.zeros(2) if frame is None else frame,
                *(x.shape.centre + sign * x.shape.size / 2 for x in self.nodes for sign in (1, -1)),
                *(sampled(edge.points) for edge in self.edges),
            ]
        )
        corners = np.array([points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN])
        return Page(tuple(self.nodes), tuple(self.edges), corners)


def _width(placed: Placed, titled: bool) -> float:
    width = float(np.ptp(placed.bounds()[:, 0]))
    return max(width, Box.of(title(placed.panel)).width) if titled else width


def _rows(
    panels: Sequence[Placed], titled: bool, width: float, columns: int | None
) -> list[list[Placed]]:
    rows: list[list[Placed]] = [[]]
    for placed in panels:
        across = sum(_width(x, titled) + _GAP for x in rows[-1]) + _width(placed, titled)
        if rows[-1] and (len(rows[-1]) == columns if columns else across > width):
            rows.append([])
        rows[-1].append(placed)
    return rows


def composed(
    panels: Sequence[Placed], titled: bool, grey: bool, width: float, columns: int | None
) -> Page:
    """Rows of panels that wrap at `width` or after `columns`, each row above its legend."""
    builder, top, rows = (
        _PageBuilder(grey),
        0.0,
        _rows(panels, titled, width - 2 * _MARGIN, columns),
    )
    across = max(sum(_width(x, titled) + _GAP for x in row) - _GAP for row in rows)
    across = max(across, min(_NARROWEST_LEGEND, width - 2 * _MARGIN))
    for row in rows:
        titles = [Box.of(title(x.panel)) if titled else Box() for x in row]
        graph_top = (
            top - max(x.ascent + x.descent + _BELOW_TITLE for x in titles) if titled else top
        )
        low, high = (f(x.bounds()[k, 1] for x in row) for k, f in enumerate((min, max)))
        left = 0.0
        for placed, heading in zip(row, titles):
            centre = left + _width(placed, titled) / 2
            builder.add_box(heading, np.array([centre - heading.width / 2, top - FONT_SIZE]))
            builder.add_panel(
                placed, np.array([centre - placed.bounds()[:, 0].mean(), graph_top - high])
            )
            left += _width(placed, titled) + _GAP
        names = legend(
            [d for x in row for d in x.panel.definitions],
            sum(x.panel.left_out for x in row),
            across,
        )
        top = graph_top - (high - low) - FONT_SIZE / 2
        builder.add_box(names, np.array([0, top]))
        top -= names.descent + _GAP - FONT_SIZE / 2
    return builder.page()


def framed(placed: Placed, frame: np.ndarray, grey: bool) -> Page:
    """One panel alone, in the frame that all panels share."""
    builder = _PageBuilder(grey)
    builder.add_panel(placed, np.zeros(2))
    return builder.page(frame)


def legend_alone(panel: Panel, width: float) -> Page:
    """The definitions of the names that are new in a panel."""
    builder = _PageBuilder(grey=True)
    builder.add_box(legend(panel.definitions, panel.left_out, width), np.zeros(2))
    return builder.page()
