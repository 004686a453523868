"""Painting a page: as an image by matplotlib, or as TikZ."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pydot

from .strokes import Stroke, Writing, corners, strokes
from .typesetting import FONT_SIZE, ONE_AT_A_TIME, font, for_matplotlib

if TYPE_CHECKING:
    from matplotlib.patches import PathPatch

#: In pixels. A larger image gets a lower resolution.
_LONGEST_SIDE, _MOST_PIXELS = 30_000, 60e6
#: Lengths in TeX end at 16,384 points.
_LONGEST_IN_TEX = 4000
_DASHES = {"solid": "solid", "dashed": (0, (3, 1.6)), "dotted": (0, (0.01, 2.6))}
_SETTINGS = {"svg.fonttype": "path", "svg.hashsalt": "gaussgraph", "pdf.fonttype": 42}
_SETTINGS |= {"text.hinting": "none", "axes.formatter.use_mathtext": True}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _patch(stroke: Stroke, scale: float) -> "PathPatch":
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points = np.vstack([stroke.points, stroke.points[:1]]) if stroke.fill else stroke.points
    codes = [Path.MOVETO, *[Path.CURVE4] * 3] if stroke.is_curve else None
    return PathPatch(
        Path(points, codes, closed=bool(stroke.fill)),
        edgecolor=stroke.colour or "none",
        facecolor=stroke.fill or "none",
        linewidth=stroke.width * scale,
        linestyle=_DASHES[stroke.style],
        capstyle="round" if stroke.style == "dotted" else "butt",
        joinstyle="round",
    )


@contextmanager
def _without_font_warnings() -> Iterator[None]:
    """Writing a PDF complains that Computer Modern's files have old dates."""
    logger = logging.getLogger("fontTools.ttLib.tables._h_e_a_d")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def image(dot: pydot.Dot, kind: str, scale: float = 1, dpi: float = 200) -> bytes:
    """As "png", "svg" or "pdf", whatever the user's own settings of matplotlib are."""
    from matplotlib import style, transforms
    from matplotlib.figure import Figure

    (low, high), out = corners(dot), io.BytesIO()
    inches = (high - low) * scale / 72
    with ONE_AT_A_TIME, style.context(["default", _SETTINGS]), _without_font_warnings():
        figure = Figure(figsize=inches)
        place = transforms.Affine2D().translate(*-low).scale(scale / 72) + figure.dpi_scale_trans
        for x in strokes(dot):
            if isinstance(x, Stroke):
                figure.add_artist(_patch(x, scale)).set_transform(place)
            else:
                text, width, *_ = for_matplotlib(x.tex)
                start = x.at[0] - width / 2, x.at[1]
                figure.text(*start, text, font=font(), size=FONT_SIZE * scale, transform=place)
        dpi = min(dpi, _LONGEST_SIDE / inches.max(), np.sqrt(_MOST_PIXELS / inches.prod()))
        figure.savefig(out, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return out.getvalue()


def _colour(code: str) -> str:
    red, green, blue = bytes.fromhex(code[1:])
    return f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"


def tikz(dot: pydot.Dot, scale: float = 1) -> str:
    """It needs amsmath and tikz."""
    low, high = corners(dot)
    scale = min(scale, _LONGEST_IN_TEX / max(high - low))

    def point(p: np.ndarray) -> str:
        return "({:.1f},{:.1f})".format(*(p - low) * scale)

    size = rf"\fontsize{{{FONT_SIZE}}}{{{FONT_SIZE + 2}}}\selectfont"
    nodes = f"anchor=base, inner sep=0, scale={scale:.3f}, font={size}"
    lines = [
        rf"\begin{{tikzpicture}}[x=1bp, y=1bp, line join=round, every node/.style={{{nodes}}}]"
    ]
    lines.append(rf"\useasboundingbox {point(low)} rectangle {point(high)};")
    for x in strokes(dot):
        if isinstance(x, Writing):
            tex = x.tex.replace(r"\sum", r"\sum\limits")
            lines.append(rf"\node at {point(x.at)} {{${tex}$}};")
            continue
        styles = (
            [f"draw={_colour(x.colour)}", f"line width={x.width * scale:.2f}bp"] if x.colour else []
        )
        styles += [f"fill={_colour(x.fill)}"] if x.fill else []
        styles += {
            "dashed": ["densely dashed"],
            "dotted": ["line cap=round, dash pattern=on 0 off 4bp"],
        }.get(x.style, [])
        points = list(map(point, x.points))
        path = (
            "{} .. controls {} and {} .. {}".format(*points) if x.is_curve else " -- ".join(points)
        )
        lines.append(rf"\path[{', '.join(styles)}] {path}{' -- cycle' * bool(x.fill)};")
    return "\n".join([*lines, r"\end{tikzpicture}"])
