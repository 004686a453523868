"""Mathematics as measured boxes. It is set in Computer Modern, by matplotlib or by LaTeX."""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from ...algebra import printing
from ...algebra.names import html_text, latex_text, typeset
from ..listing import Row
from .labels import label

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

#: In points, as all lengths of a picture are.
FONT_SIZE = 10
_LINE_GAP = 3
#: In a matrix: the room between two columns, and between a bracket and the entries.
_COLUMN_GAP = 10
_BRACKET_GAP = 4
#: The room between two definitions in a line of the legend.
_DEFINITION_GAP = 22
#: Brackets around nothing tall, which matplotlib would shrink.
_LOW_BRACKETS = re.compile(r"\\left\(((?:(?!\\left|\\right|\\frac|\\sum).)*)\\right\)")
#: Matplotlib has one parser and one set of settings for the whole process.
MATPLOTLIB_LOCK = threading.RLock()


class MathText(NamedTuple):
    """One line: LaTeX for math mode, and the same as a Graphviz label."""

    tex: str
    html: str


COMMA = MathText(",", ", ")
_NOTE_SIGNS = {" = ": MathText("=", " = "), ", …, ": MathText(r",\dots,", ", …, ")}


def words(text: str) -> MathText:
    return MathText(latex_text(text).replace(":", "{:}"), html_text(text))


def name(text: str) -> MathText:
    return MathText(typeset(text).latex(), typeset(text).html())


def joined(*parts: MathText) -> MathText:
    return MathText(" ".join(x.tex for x in parts), "".join(x.html for x in parts))


def formula(x: sp.Expr, flat: bool = True) -> MathText:
    """Unless it is `flat`, its fractions keep their size at every level."""
    tex, count = printing.latex(x, flat).replace(" / ", "/"), 1
    tex = re.sub(r"(\\sum(?:[_^]\{[^{}]*\})+) ", r"\1\\, ", tex)
    while count:
        tex, count = _LOW_BRACKETS.subn(r"(\1)", tex)
    return MathText(tex if flat else tex.replace(r"\frac{", r"\dfrac{"), label(x))


def font() -> "FontProperties":
    from matplotlib.font_manager import FontProperties

    return FontProperties(family="cmr10", size=FONT_SIZE, math_fontfamily="cm")


def _letter(code: re.Match[str]) -> str:
    from matplotlib.font_manager import findfont, get_font

    known = get_font(findfont("STIXGeneral")).get_char_index(int(code[1], 16))
    return chr(int(code[1], 16)) if known else code[0]


# A pure function of a short text. Matplotlib takes about 6 ms to measure one, and a picture asks
# for each some 15 times.
@lru_cache(maxsize=10_000)
def for_matplotlib(tex: str) -> tuple[str, float, float, float]:
    """The text as matplotlib takes it, with its width, and its height above and below the line."""
    from matplotlib.mathtext import MathTextParser

    with MATPLOTLIB_LOCK:
        # Matplotlib has more letters than LaTeX, which gets their code points.
        text = re.sub(r"\[([0-9A-F]{3,5})\]", _letter, tex).replace(r"\&", "&").replace(r"\#", "♯")
        try:
            parsed = MathTextParser("path").parse(f"${text}$", 72, font())
        except ValueError:  # A function that only LaTeX can set.
            text = latex_text(re.sub(r"[^A-Za-z0-9()+,-]+", " ", tex))
            parsed = MathTextParser("path").parse(f"${text}$", 72, font())
    return (
        f"${text}$",
        float(parsed.width),
        float(parsed.height - parsed.depth),
        float(parsed.depth),
    )


def extent(text: MathText) -> tuple[float, float, float]:
    """The width, and the height above and below the line. Short texts share one height."""
    _, width, ascent, descent = for_matplotlib(text.tex)
    # LaTeX sets spaces a little wider than matplotlib does, and fractions taller.
    levels = min(text.tex.count(r"\dfrac"), 3)
    ascent, descent = max(ascent, 0.7 * FONT_SIZE), max(descent, 0.2 * FONT_SIZE)
    return 1.02 * width + 1, ascent + 1.5 * levels, descent + 2 * levels


def stacked(lines: Sequence[MathText]) -> tuple[np.ndarray, list[float]]:
    """The size of lines above each other, and the height of each one's base over their centre."""
    sizes = list(map(extent, lines))
    height = sum(ascent + descent + 1 for _, ascent, descent in sizes) - 1
    bases, y = [], height / 2
    for _, ascent, descent in sizes:
        bases.append(y - ascent)
        y -= ascent + descent + 1
    return np.array([max((size[0] for size in sizes), default=0), max(height, 0)]), bases


@dataclass
class Box:
    """Typeset mathematics that reaches `ascent` above its base line.

    Positions count from the left end of that line: the centre of each text, and the centre and
    size of each pair of matrix brackets.
    """

    width: float = 0
    ascent: float = 0
    descent: float = 0
    texts: list[tuple[np.ndarray, MathText]] = field(default_factory=list)
    brackets: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    @staticmethod
    def of(text: MathText) -> "Box":
        width, ascent, descent = extent(text)
        return Box(width, ascent, descent, [(np.array([width / 2, (ascent - descent) / 2]), text)])

    def add(self, other: "Box", x: float, y: float = 0) -> "Box":
        shift = np.array([x, y])
        self.texts += [(at + shift, text) for at, text in other.texts]
        self.brackets += [(at + shift, size) for at, size in other.brackets]
        self.width = max(self.width, x + other.width)
        self.ascent, self.descent = (
            max(self.ascent, y + other.ascent),
            max(self.descent, other.descent - y),
        )
        return self

    def under(self, other: "Box", x: float = 0, gap: float = _LINE_GAP) -> "Box":
        return self.add(other, x, -self.descent - gap - other.ascent)


def _matrix(x: sp.MatrixBase) -> Box:
    cells = [[Box.of(formula(entry)) for entry in row] for row in x.tolist()]
    widths, grid = [max(cell.width for cell in column) for column in zip(*cells)], Box()
    for row in cells:
        line, left = Box(), float(_BRACKET_GAP)
        for cell, width in zip(row, widths):
            line.add(cell, left + (width - cell.width) / 2)
            left += width + _COLUMN_GAP
        grid.under(line)
    size = np.array([left - _COLUMN_GAP + _BRACKET_GAP, grid.descent + _LINE_GAP])
    axis = np.array([size[0] / 2, FONT_SIZE / 4])
    frame = Box(size[0], axis[1] + size[1] / 2, size[1] / 2 - axis[1], [], [(axis, size)])
    return frame.add(grid, 0, axis[1] + size[1] / 2)


def _definition(row: Row, width: float) -> Box:
    """One equation of the legend, broken between its terms where it is wider than `width`."""
    left_side = Box.of(joined(formula(row.symbol), MathText("= {}", " =")))
    if row.value.is_Matrix:
        return left_side.add(_matrix(row.value), left_side.width)
    parts: list[Box] = []
    for term in printing.paper_order(row.value) if row.value.is_Add else [row.value]:
        minus = bool(parts) and term.could_extract_minus_sign()
        text = formula(-term if minus else term, flat=False)
        if parts:
            text = joined(MathText("{} -", " − ") if minus else MathText("{} +", " + "), text)
        parts.append(Box.of(text))
    if row.note:
        note = (
            _NOTE_SIGNS.get(x) or words(x) if isinstance(x, str) else formula(x) for x in row.note
        )
        parts.append(Box.of(joined(MathText(r"\quad", "   "), *note)))
    lines = [left_side]
    for k, part in enumerate(parts):
        if k and lines[-1].width + part.width > width:
            lines.append(Box(FONT_SIZE))
        lines[-1].add(part, lines[-1].width)
    return reduce(Box.under, lines)


def legend(rows: Sequence[Row], left_out: int, width: float) -> Box:
    """The definitions side by side, in lines of that width. Its base line is its top."""
    boxes = [_definition(row, width) for row in rows]
    if left_out:
        boxes.append(Box.of(words(f"and {left_out} more in G.definitions")))
    lines: list[Box] = []
    for box in boxes:
        if lines and lines[-1].width + _DEFINITION_GAP + box.width <= width:
            lines[-1].add(box, lines[-1].width + _DEFINITION_GAP)
        else:
            lines.append(box)
    return reduce(partial(Box.under, gap=2 * _LINE_GAP), lines, Box())
