"""A page as a PNG, SVG or PDF image, painted by matplotlib."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..page import Page, Pen
from ..typesetting import FONT_SIZE, MATPLOTLIB_LOCK, font, for_matplotlib
from .strokes import Stroke, strokes

if TYPE_CHECKING:
    from matplotlib.patches import PathPatch

#: In pixels. An image that would exceed either limit gets a lower resolution.
_LONGEST_SIDE = 30_000
_MOST_PIXELS = 60e6
_DASHES = {"solid": "solid", "dashed": (0, (3, 1.6)), "dotted": (0, (0.01, 2.6))}
_SETTINGS = {"svg.fonttype": "path", "svg.hashsalt": "gaussgraph", "pdf.fonttype": 42}
_SETTINGS |= {"text.hinting": "none", "axes.formatter.use_mathtext": True}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _patch(stroke: Stroke, scale: float) -> "PathPatch":
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points = np.vstack([stroke.points, stroke.points[:1]]) if stroke.fill else stroke.points
    codes = [Path.MOVETO, *[Path.CURVE4] * 3] if stroke.is_curve else None
    pen = stroke.pen or Pen("none")
    return PathPatch(
        Path(points, codes, closed=bool(stroke.fill)),
        edgecolor=pen.colour,
        facecolor=stroke.fill or "none",
        linewidth=pen.width * scale,
        linestyle=_DASHES[pen.style],
        capstyle="round" if pen.style == "dotted" else "butt",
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


def image(page: Page, kind: str, scale: float = 1, dpi: float = 200) -> bytes:
    """The bytes of a "png", "svg" or "pdf" file. The user's matplotlib settings do not apply."""
    from matplotlib import style, transforms
    from matplotlib.figure import Figure

    (low, high), out = page.corners, io.BytesIO()
    inches = (high - low) * scale / 72
    with MATPLOTLIB_LOCK, style.context(["default", _SETTINGS]), _without_font_warnings():
        figure = Figure(figsize=inches)
        place = transforms.Affine2D().translate(*-low).scale(scale / 72) + figure.dpi_scale_trans
        for x in strokes(page):
            if isinstance(x, Stroke):
                figure.add_artist(_patch(x, scale)).set_transform(place)
            else:
                text, width, *_ = for_matplotlib(x.tex)
                start = x.at[0] - width / 2, x.at[1]
                figure.text(*start, text, font=font(), size=FONT_SIZE * scale, transform=place)
        dpi = min(dpi, _LONGEST_SIDE / inches.max(), np.sqrt(_MOST_PIXELS / inches.prod()))
        figure.savefig(out, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return out.getvalue()
