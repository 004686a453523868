"""The picture that users hold, and their choices for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pydot

from ...algebra.polynomial import Op
from ...aliases import OperatorLike, Option
from ...errors import ParameterError
from ...files import PathLike, suffix_of, write_file
from ...holding import PicklesWithoutCaches
from ...model.parameters import as_reals
from ...model.system import System
from . import geometry, page, painters, stepper
from .layout import layout
from .scene import Scene
from .strokes import corners

FORMATS = ("png", "svg", "pdf", "dot", "tex", "html")
#: In centimetres: one column of the Physical Review, and both.
WIDTHS = {"column": 8.6, "page": 17.8}
#: In points: where a row of panels wraps if no width is given.
_USUAL_WIDTH = 760
#: A picture shrinks to its width by at most this factor, which leaves letters of 7 points.
_SMALLEST_SCALE = 0.7
_MOST_STEPS, _TEXT_WIDTH = 60, 480
_POINTS_PER_CM = 72 / 2.54

#: For each vertex, or its text, a point (x, y).
Positions: TypeAlias = Mapping[OperatorLike, Sequence[float]] | None


@dataclass(frozen=True)
class Style:
    """The arguments of `draw`, checked."""

    columns: int | None = None
    positions: Mapping[Op, np.ndarray] = field(default_factory=dict)
    #: In points.
    width: float | None = None
    grey: bool = False
    grouped: bool = False
    interactive: bool = False

    @staticmethod
    def checked(
        system: System, positions: Positions, width: float | str | None, **others: Option
    ) -> "Style":
        if (columns := others.get("columns")) is not None and (
            not isinstance(columns, int) or columns < 1
        ):
            raise ParameterError(f"columns must be a whole number, 1 or more, not {columns!r}.")
        centimetres = WIDTHS.get(width) if isinstance(width, str) else width
        if width is not None and not (
            isinstance(centimetres, int | float) and 0 < centimetres < 1e4
        ):
            raise ParameterError(
                f'width is "column", "page" or a number of centimetres, not {width!r}.'
            )
        if not isinstance(positions or {}, Mapping):
            raise ParameterError('positions maps vertices to points, as in {"d1": (0, 1)}.')
        given = {
            system.vertex(v): as_reals(p, f"The position of {v}")
            for v, p in (positions or {}).items()
        }
        for v in (v for v, p in given.items() if p.shape != (2,)):
            raise ParameterError(f"The position of {v} must be a pair (x, y).")
        return Style(positions=given, width=centimetres and centimetres * _POINTS_PER_CM, **others)


def _width_of(dot: pydot.Dot) -> float:
    return float(np.ptp(corners(dot)[:, 0]))


class Picture(PicklesWithoutCaches):
    """A drawn graph. It shows itself in a notebook, and `dot` and `tikz` are its sources."""

    def __init__(self, scene: Scene, stages: Sequence[int], style: Style) -> None:
        self._scene, self._stages, self._style = scene, stages, style
        self._page  # noqa: B018  # What cannot be drawn is refused at once.

    def _placed(self, stages: Sequence[int], upright: bool = False) -> list[geometry.Placed]:
        """All pictures of one elimination have the layout of its first panel."""
        panels = self._scene.panels(stages, self._style.grouped)
        first = self._scene.panels([0])[0] if stages[0] else panels[0]
        grid = layout(first.vertices, first.links, self._style.positions)
        return geometry.placed(
            panels, {x: p[::-1] * [1, -1] if upright else p for x, p in grid.items()}
        )

    @cached_property
    def _page(self) -> tuple[pydot.Dot, float]:
        """The graph, and its scale. One that is too wide for the `width` is stood upright."""
        style, titled = self._style, self._scene.marks
        compose = partial(page.composed, titled=titled, grey=style.grey, columns=style.columns)
        if style.width is None:
            return compose(self._placed(self._stages), width=_USUAL_WIDTH), 1
        least = np.inf
        for upright in (False,) if style.positions else (False, True):
            placed = self._placed(self._stages, upright)
            pages = [
                compose(placed, width=style.width / scale) for scale in (1, 0.85, _SMALLEST_SCALE)
            ]
            fitting = [(dot, min(1, style.width / _width_of(dot))) for dot in pages]
            if legible := [(dot, scale) for dot, scale in fitting if scale >= _SMALLEST_SCALE]:
                return min(legible, key=lambda x: np.ptp(corners(x[0])[:, 1]) / np.sqrt(x[1]))
            least = min(least, *map(_width_of, pages))
        needed = least * _SMALLEST_SCALE / _POINTS_PER_CM + 0.05
        raise ParameterError(
            f"To stay legible this picture needs a width of {needed:.1f} cm. "
            "Give it that, or other positions, or use blocks=True."
        )

    @property
    def dot(self) -> str:
        return str(self._page[0].to_string())

    @property
    def tikz(self) -> str:
        return painters.tikz(*self._page)

    def _html(self) -> str:
        stages = (
            self._scene.stages(self._style.grouped, _MOST_STEPS)
            if self._stages[1:]
            else self._stages
        )
        return stepper.fragment(self._placed(stages), self._style.grey)

    def save(self, path: PathLike) -> None:
        """Write a .png, .svg, .pdf or .dot file, TikZ as .tex, or the steps as an .html page."""
        kind, (dot, scale) = suffix_of(path, FORMATS), self._page
        if kind in ("png", "svg", "pdf"):
            write_file(path, painters.image(dot, kind, scale, 200 / scale))
        else:
            text = (
                stepper.document(self._html())
                if kind == "html"
                else self.dot
                if kind == "dot"
                else self.tikz + "\n"
            )
            write_file(path, text.encode())

    def _repr_png_(self) -> bytes:
        return painters.image(self._page[0], "png", dpi=96)

    def _repr_html_(self) -> str | None:
        return self._html() if self._style.interactive else None

    def __repr__(self) -> str:
        return "<picture of a flow graph>"


def drawn(scene: Scene, stages: Sequence[int], style: Style, path: PathLike | None) -> Picture:
    picture = Picture(scene, stages, style)
    if path is not None:
        picture.save(path)
    return picture


def tikz_panels(scene: Scene) -> list[str]:
    """Each panel with its names, for a document."""
    panels = scene.panels(scene.stages(grouped=False))
    placed = geometry.placed(panels, layout(panels[0].vertices, panels[0].links, {}))
    pages = [page.composed([x], True, False, _TEXT_WIDTH, None) for x in placed]
    scale = min(1, _TEXT_WIDTH / max(map(_width_of, pages)))
    return [painters.tikz(dot, scale) for dot in pages]
