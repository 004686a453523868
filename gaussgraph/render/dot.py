"""Panels as a pydot graph with pinned positions, and that as an image."""

from itertools import count

import numpy as np
import pydot

from ..algebra.names import typeset
from ..algebra.polynomial import Op
from ..aliases import Option
from ..files import PathLike, suffix_of, write_file
from .graphviz import rendered
from .labels import label, width
from .scene import Panel, Vertex

FORMATS = ("png", "svg", "pdf", "dot")
_FONT, _CHARACTER, _LINE, _GAP = "DejaVu Serif", 7.6, 21, 34
_PAGE_WIDTH = 1250
_MOST_DEFINITIONS = 8
_MARK = "#c2331e"
_STYLES = {
    "particle": {"shape": "ellipse", "style": "filled", "fillcolor": "#ffffff"},
    "hole": {"shape": "ellipse", "style": "filled,dashed", "fillcolor": "#d9dde3"},
    "majorana": {"shape": "hexagon", "style": "filled", "fillcolor": "#fbe3a6"},
    "lead": {"shape": "box", "style": "filled", "fillcolor": "#cfe3f5"},
}


class _Drawing:
    """Collects nodes under generated ids, since pydot reads meaning into a name's colons."""

    def __init__(self) -> None:
        self.dot = pydot.Dot(
            "elimination",
            graph_type="digraph",
            layout="neato",
            inputscale=72,
            outputorder="edgesfirst",
            splines="line",
            pad=0.2,
            bgcolor="white",
        )
        self.dot.set_node_defaults(
            fontname=_FONT, fontsize=13, margin="0.05,0.03", width=0.6, height=0.5
        )
        self.ids = count()

    def node(self, text: str, at: np.ndarray, **style: Option) -> str:
        name = f"n{next(self.ids)}"
        self.dot.add_node(
            pydot.Node(name, label=f"<{text}>", pos=f'"{at[0]:.1f},{at[1]:.1f}!"', **style)
        )
        return name

    def text(self, text: str, at: np.ndarray, **style: Option) -> None:
        self.node(text, at, shape="box", penwidth=0, width=0, height=0, margin=0.02, **style)


def _vertex_text(vertex: Vertex) -> tuple[str, str]:
    return typeset(str(vertex.op)).html(), "<I>g</I> = " * vertex.shows_g + label(vertex.label)


def _captions(panel: Panel) -> list[str]:
    lines = [
        f"{label(d.symbol)} = {label(d.value)}" for d in panel.definitions[-_MOST_DEFINITIONS:]
    ]
    lines = [line if width(line) < 90 else line.split(" = ")[0] + " = …" for line in lines]
    return ["…"] * (len(panel.definitions) > _MOST_DEFINITIONS) + lines


def _title(panel: Panel) -> str:
    if panel.leaving is None:
        return f"after {panel.step} step{'s' * (panel.step != 1)}"
    return f"step {panel.step + 1}: remove {typeset(str(panel.leaving)).html()}"


def _draw(drawing: _Drawing, panel: Panel, at: dict[Op, np.ndarray]) -> None:
    ids = {}
    for vertex in panel.vertices:
        style = dict(
            _STYLES[vertex.kind], **({"color": _MARK, "penwidth": "3.5"} if vertex.leaving else {})
        )
        if vertex.kind == "lead" and str(vertex.op).endswith("†"):
            style["style"] = "filled,dashed"
        name, energy = _vertex_text(vertex)
        rows = f'<TR><TD><FONT POINT-SIZE="15">{name}</FONT></TD></TR><TR><TD>{energy}</TD></TR>'
        table = f'<TABLE BORDER="0" CELLSPACING="0" CELLPADDING="1">{rows}</TABLE>'
        ids[vertex.op] = drawing.node(table, at[vertex.op], **style)
    taken = list(at.values())
    for link in panel.links:
        colour = {"color": _MARK, "penwidth": 3} if link.new else {"color": "#444444"}
        drawing.dot.add_edge(
            pydot.Edge(
                ids[link.u], ids[link.v], dir="forward" if link.directed else "none", **colour
            )
        )
        text = label(link.there) + ("" if link.back is None else f"<BR/>back: {label(link.back)}")
        # Crossing links would put their labels on top of each other.
        spots = [at[link.u] + f * (at[link.v] - at[link.u]) for f in (0.5, 0.38, 0.62)]
        spot = max(spots, key=lambda p: min(42.0, *(float(np.linalg.norm(p - q)) for q in taken)))
        taken.append(spot)
        drawing.text(
            text,
            spot,
            style="filled",
            fillcolor="white",
            fontcolor=_MARK if link.changed else "black",
        )


def to_dot(panels: list[Panel], titled: bool, columns: int | None = None) -> str:
    """DOT text for the panels in a row, which wraps after `columns` or at a readable width."""
    drawing = _Drawing()
    boxes = []
    for panel in panels:
        widest = _CHARACTER * max(
            (width(t) for v in panel.vertices for t in _vertex_text(v)), default=0
        )
        longest = _CHARACTER * max((width(label(link.there)) for link in panel.links), default=0)
        unit = max(125, 1.4 * widest + longest + 25)
        points = np.array([v.position for v in panel.vertices] or [np.zeros(2)]) * [unit, 125]
        points -= [(points[:, 0].min() + points[:, 0].max()) / 2, points[:, 1].max()]
        captions = _captions(panel)
        across = max(
            np.ptp(points[:, 0]) + 1.4 * widest + 25,
            150,
            *(_CHARACTER * width(c) for c in captions),
        )
        boxes.append((panel, points, captions, across))

    left = top = bottom = 0.0
    for k, (panel, points, captions, across) in enumerate(boxes):
        if k and (k % columns == 0 if columns else left + across > _PAGE_WIDTH):
            left, top = 0, bottom - 2 * _GAP
        centre = np.array([left + across / 2, top])
        if titled:
            drawing.text(_title(panel), centre, fontsize=15)
        _draw(drawing, panel, {v.op: centre + p - [0, 58] for v, p in zip(panel.vertices, points)})
        below = top + points[:, 1].min() - 96
        for caption in captions:
            below -= _LINE + 4
            drawing.text(caption, np.array([centre[0], below]), fontsize=12)
        left, bottom = left + across + _GAP, min(bottom, below)
    return str(drawing.dot.to_string())


class Picture:
    """A drawn graph. It shows itself in a notebook, and `dot` is its source."""

    def __init__(self, dot: str) -> None:
        self.dot = dot

    def _render(self, kind: str, dpi: int = 110) -> bytes:
        return self.dot.encode() if kind == "dot" else rendered(self.dot, kind, dpi)

    def save(self, path: PathLike) -> None:
        """Write a .png, .svg, .pdf or .dot file."""
        write_file(path, self._render(suffix_of(path, FORMATS)))

    def _repr_png_(self) -> bytes:
        return self._render("png", dpi=64)

    def __repr__(self) -> str:
        return "<picture of a flow graph>"
