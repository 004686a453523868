"""A page as a TikZ picture, for LaTeX documents."""

import numpy as np

from ..page import Page
from ..typesetting import FONT_SIZE
from .strokes import Stroke, Writing, strokes

#: In points. TeX's lengths end at 16,384.
_LONGEST_SIDE = 4000
_DASHES = {"dashed": "densely dashed", "dotted": "line cap=round, dash pattern=on 0 off 4bp"}


def _colour(code: str) -> str:
    red, green, blue = bytes.fromhex(code[1:])
    return f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _options(stroke: Stroke, scale: float) -> str:
    pen, options = stroke.pen, []
    if pen:
        options += [f"draw={_colour(pen.colour)}", f"line width={pen.width * scale:.2f}bp"]
    if stroke.fill:
        options.append(f"fill={_colour(stroke.fill)}")
    if pen and pen.style in _DASHES:
        options.append(_DASHES[pen.style])
    return ", ".join(options)


def tikz_source(page: Page, scale: float = 1) -> str:
    """A `tikzpicture` environment. It needs the packages amsmath and tikz."""
    low, high = page.corners
    scale = min(scale, _LONGEST_SIDE / max(high - low))

    def point(p: np.ndarray) -> str:
        return "({:.1f},{:.1f})".format(*(p - low) * scale)

    size = rf"\fontsize{{{FONT_SIZE}}}{{{FONT_SIZE + 2}}}\selectfont"
    nodes = f"anchor=base, inner sep=0, scale={scale:.3f}, font={size}"
    lines = [
        rf"\begin{{tikzpicture}}[x=1bp, y=1bp, line join=round, every node/.style={{{nodes}}}]",
        rf"\useasboundingbox {point(low)} rectangle {point(high)};",
    ]
    for x in strokes(page):
        if isinstance(x, Writing):
            tex = x.tex.replace(r"\sum", r"\sum\limits")
            lines.append(rf"\node at {point(x.at)} {{${tex}$}};")
            continue
        points = list(map(point, x.points))
        if x.is_curve:
            path = "{} .. controls {} and {} .. {}".format(*points)
        else:
            path = " -- ".join([*points, "cycle"] if x.fill else points)
        lines.append(rf"\path[{_options(x, scale)}] {path};")
    return "\n".join([*lines, r"\end{tikzpicture}"])
