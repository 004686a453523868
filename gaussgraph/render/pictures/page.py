"""Panels and their legends on a page, as a pydot graph in which everything has its place.

Each label is there twice: for Graphviz, and as LaTeX in `texlbl`, as dot2tex has it.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pydot

from ...algebra.polynomial import CREATION
from ...aliases import Option
from .geometry import Curve, Placed, Shape, sampled, unit_text
from .scene import Panel, Unit
from .typesetting import FONT_SIZE, Box, Text, joined, legend, words

#: Between the lines of one label.
NEW_LINE = r" \\ "
_GAP, _MARGIN, _NARROWEST_LEGEND = 26, 4, 250
#: The colours of the marks and of the vertices' kinds, and the same in grey.
_COLOURS = {
    "mark": ("#c2331e", "#000000"),
    "changed": ("#fde6e1", "#e2e2e2"),
    "particle": ("#ffffff", "#ffffff"),
    "block": ("#ffffff", "#ffffff"),
    "hole": ("#dfe2e7", "#e2e2e2"),
    "majorana": ("#fbe3a6", "#f2f2f2"),
    "lead": ("#cfe3f5", "#cfcfcf"),
    "dots": ("#ffffff", "#ffffff"),
}
_SHAPES = {"majorana": "hexagon", "dots": "plaintext"}


def _point(p: np.ndarray) -> str:
    return f"{p[0]:.2f},{p[1]:.2f}"


def _label(lines: Sequence[Text]) -> dict[str, str]:
    html = "<BR/>".join(line.html for line in lines)
    return {"label": f"<{html or ' '}>", "texlbl": NEW_LINE.join(f"${x.tex}$" for x in lines)}


def title(panel: Panel) -> Text:
    if not panel.leaving:
        return words(f"after {panel.step} step{'s' * (panel.step != 1)}")
    first, last = panel.step + 1, panel.step + panel.ahead
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    names = [x for unit in panel.leaving for x in (Text(",", ", "), unit_text(unit))]
    listed = names[1:] if len(panel.leaving) <= 4 else [words(f"{panel.ahead} vertices")]
    return joined(words(f"{steps}: remove "), *listed)


class Page:
    """Collects nodes under generated ids, since pydot reads meaning into a name's colons."""

    def __init__(self, grey: bool) -> None:
        self.dot = pydot.Dot("elimination", graph_type="digraph", layout="nop2", bgcolor="white")
        self.dot.set_node_defaults(fontname="Times", fontsize=FONT_SIZE, fixedsize="shape")
        self.dot.set_edge_defaults(fontname="Times", fontsize=FONT_SIZE)
        self.colours = {key: pair[grey] for key, pair in _COLOURS.items()}
        self.ids, self.corners = itertools.count(), [np.zeros(2)]

    def node(self, shape: Shape, role: str, /, **style: Option) -> str:
        name, (width, height) = f"n{next(self.ids)}", np.round(shape.size / 72, 4)
        style = {"class": role, "shape": "plaintext"} | _label(shape.lines) | style
        self.dot.add_node(
            pydot.Node(name, pos=_point(shape.centre), width=width, height=height, **style)
        )
        self.corners += [shape.centre + sign * shape.size / 2 for sign in (1, -1)]
        return name

    def box(self, box: Box, start: np.ndarray) -> None:
        for at, size in box.brackets:
            self.node(Shape(start + at, size, []), "matrix", shape="box")
        for at, text in box.texts:
            own = Box.of(text)
            self.node(
                Shape(start + at, np.array([own.width, own.above + own.below]), [text]), "text"
            )

    def _edge(self, curve: Curve, shift: np.ndarray, ids: Mapping[Unit, str]) -> None:
        link, points = curve.link, curve.points + shift
        style: dict[str, Option] = {"color": self.colours["mark"] if link.new else "#444444"}
        style["penwidth"] = 2 if link.new else 1.6 if link.there is None else 0.7
        style["style"] = "dotted" if link.there is None else "solid"
        style["dir"] = "forward" if link.directed else "none"
        spline = f"e,{_point(points[-1])} " * link.directed + " ".join(map(_point, points))
        self.dot.add_edge(pydot.Edge(ids[link.u], ids[link.v], pos=spline, **style))
        self.corners += list(sampled(points))
        if curve.label:
            fill = self.colours["changed"] if link.changed else "#ffffff"
            moved = curve.label._replace(centre=curve.label.centre + shift)
            self.node(moved, "label", style="filled", fillcolor=fill)

    def panel(self, placed: Placed, shift: np.ndarray) -> None:
        ids = {}
        for v in placed.panel.vertices:
            styles = ["filled", *["rounded"] * (v.kind not in ("lead", "majorana"))]
            styles += ["dashed"] * all(op.kind == CREATION for op in v.unit)
            shape = placed.shapes[v.unit]
            ids[v.unit] = self.node(
                shape._replace(centre=shape.centre + shift),
                v.kind,
                shape=_SHAPES.get(v.kind, "box"),
                style=",".join(styles),
                fillcolor=self.colours[v.kind],
                color=self.colours["mark"] if v.leaving else "#000000",
                penwidth=2.4 if v.leaving else 0.7,
                peripheries=2 if v.kind == "block" else int(v.kind != "dots"),
            )
        for curve in placed.curves:
            self._edge(curve, shift, ids)

    def finished(self) -> pydot.Dot:
        low, high = np.min(self.corners, axis=0) - _MARGIN, np.max(self.corners, axis=0) + _MARGIN
        self.dot.set("bb", f"{_point(low)},{_point(high)}")
        self.dot.set("outputorder", "edgesfirst")
        return self.dot


def _width(placed: Placed, titled: bool) -> float:
    return max(float(np.ptp(placed.bounds()[:, 0])), Box.of(title(placed.panel)).width * titled)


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
) -> pydot.Dot:
    """Rows of panels that wrap at `width` or after `columns`, each above the names it brings."""
    page, top, rows = Page(grey), 0.0, _rows(panels, titled, width - 2 * _MARGIN, columns)
    across = max(sum(_width(x, titled) + _GAP for x in row) - _GAP for row in rows)
    across = max(across, min(_NARROWEST_LEGEND, width - 2 * _MARGIN))
    for row in rows:
        titles = [Box.of(title(x.panel)) if titled else Box() for x in row]
        below = top - max(x.above + x.below + 10 * titled for x in titles)
        low, high = (f(x.bounds()[k, 1] for x in row) for k, f in enumerate((min, max)))
        left = 0.0
        for placed, heading in zip(row, titles):
            centre = left + _width(placed, titled) / 2
            page.box(heading, np.array([centre - heading.width / 2, top - FONT_SIZE]))
            page.panel(placed, np.array([centre - placed.bounds()[:, 0].mean(), below - high]))
            left += _width(placed, titled) + _GAP
        names = legend(
            [d for x in row for d in x.panel.definitions],
            sum(x.panel.left_out for x in row),
            across,
        )
        top = below - (high - low) - FONT_SIZE / 2
        page.box(names, np.array([0, top]))
        top -= names.below + _GAP - FONT_SIZE / 2
    return page.finished()


def framed(placed: Placed, frame: np.ndarray, grey: bool) -> pydot.Dot:
    """One panel alone, in the frame that all have."""
    page = Page(grey)
    page.corners = list(frame)
    page.panel(placed, np.zeros(2))
    return page.finished()


def names_alone(panel: Panel, width: float) -> pydot.Dot:
    page = Page(grey=True)
    page.box(legend(panel.definitions, panel.left_out, width), np.zeros(2))
    return page.finished()
