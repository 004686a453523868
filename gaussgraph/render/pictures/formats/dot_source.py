"""A page in Graphviz's DOT language, with every position fixed.

Each label is there twice: for Graphviz, and as LaTeX in `texlbl`, where dot2tex looks for it.
Nodes have generated names, so that a user's names appear only inside labels.
"""

from collections.abc import Mapping

import numpy as np

from ..page import Edge, Page, PageNode
from ..typesetting import FONT_SIZE

_POINTS_PER_INCH = 72
_SHAPES = {"majorana": "hexagon", "dots": "plaintext", "label": "plaintext", "text": "plaintext"}


def _point(p: np.ndarray) -> str:
    return f"{p[0]:.2f},{p[1]:.2f}"


def _attributes(values: Mapping[str, object]) -> str:
    escaped = {name: str(x).replace('"', r"\"") for name, x in values.items()}
    return ", ".join(f'{name}="{text}"' for name, text in escaped.items())


def _node(number: int, node: PageNode) -> str:
    width, height = np.round(node.shape.size / _POINTS_PER_INCH, 4)
    values = {
        "pos": _point(node.shape.centre),
        "width": width,
        "height": height,
        "class": node.role,
        "shape": _SHAPES.get(node.role, "box"),
        "texlbl": r" \\ ".join(f"${line.tex}$" for line in node.shape.lines),
    }
    if node.fill:
        styles = ["filled"]
        if node.rim and node.role not in ("lead", "majorana"):
            styles.append("rounded")
        if node.rim and node.rim.style == "dashed":
            styles.append("dashed")
        values |= {"style": ",".join(styles), "fillcolor": node.fill}
    if node.rim:
        values |= {"color": node.rim.colour, "penwidth": node.rim.width, "peripheries": node.rims}
    label = "<BR/>".join(line.html for line in node.shape.lines) or " "
    return f"n{number} [{_attributes(values)}, label=<{label}>];"


def _edge(edge: Edge) -> str:
    spline = " ".join(map(_point, edge.points))
    values = {
        "pos": f"e,{_point(edge.points[-1])} {spline}" if edge.directed else spline,
        "color": edge.pen.colour,
        "penwidth": edge.pen.width,
        "style": edge.pen.style,
        "dir": "forward" if edge.directed else "none",
    }
    return f"n{edge.start} -> n{edge.end} [{_attributes(values)}];"


def dot_source(page: Page) -> str:
    """The text of a .dot file, which Graphviz draws with its `nop2` layout."""
    frame = ",".join(map(_point, page.corners))
    graph = {"layout": "nop2", "bgcolor": "white", "bb": frame, "outputorder": "edgesfirst"}
    font = {"fontname": "Times", "fontsize": FONT_SIZE}
    lines = [
        "digraph elimination {",
        f"graph [{_attributes(graph)}];",
        f"node [{_attributes(font | {'fixedsize': 'shape'})}];",
        f"edge [{_attributes(font)}];",
        *(_node(number, node) for number, node in enumerate(page.nodes)),
        *map(_edge, page.edges),
        "}",
    ]
    return "\n".join(lines) + "\n"
