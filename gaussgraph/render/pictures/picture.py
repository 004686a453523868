"""The `Picture` that `draw` returns, and the checked arguments of `draw`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from ...algebra.polynomial import Op
from ...aliases import OperatorLike, Option
from ...errors import ParameterError
from ...files import PathLike, suffix_of, write_file
from ...holding import PicklesWithoutCaches
from ...model.parameters import as_reals
from ...model.system import System
from . import geometry
from .formats import stepper
from .formats.dot_source import dot_source
from .formats.image import image
from .formats.tikz_source import tikz_source
from .layout import layout
from .page import Page, composed
from .scene import Scene

FORMATS = ("png", "svg", "pdf", "dot", "tex", "html")
#: In centimetres: one column of the Physical Review, and both.
WIDTHS = {"column": 8.6, "page": 17.8}
#: In points: where a row of panels wraps if no width is given.
_USUAL_WIDTH = 760
#: A picture shrinks to its width by at most this factor, which leaves letters of 7 points.
_SMALLEST_SCALE = 0.7
#: The most panels that a reader can step through in HTML.
_MOST_STEPS = 60
#: In points: the width of the text in a LaTeX document.
_TEXT_WIDTH = 480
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
    ) -> Style:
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
        for v, point in given.items():
            if point.shape != (2,):
                raise ParameterError(f"The position of {v} must be a pair (x, y).")
        return Style(positions=given, width=centimetres and centimetres * _POINTS_PER_CM, **others)


class Picture(PicklesWithoutCaches):
    """A drawing of a flow graph, or of its elimination step by step.

    `GreenFunction.draw` and `FlowGraph.draw` return it. A notebook displays it, and `save` writes
    it to a file. Neither Graphviz nor LaTeX needs to be installed.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.green(gg.models.dot_majorana(), "d").draw(step=0)
    <picture of a flow graph>
    """

    def __init__(self, scene: Scene, stages: Sequence[int], style: Style) -> None:
        self._scene, self._stages, self._style = scene, stages, style
        self._page  # noqa: B018  # So that `draw` itself raises any error.

    def _placed(self, stages: Sequence[int], upright: bool = False) -> list[geometry.Placed]:
        """All pictures of one elimination have the layout of its first panel."""
        panels = self._scene.panels(stages, self._style.grouped)
        first = self._scene.panels([0])[0] if stages[0] else panels[0]
        grid = layout(first.vertices, first.links, self._style.positions)
        return geometry.placed(
            panels, {x: p[::-1] * [1, -1] if upright else p for x, p in grid.items()}
        )

    @cached_property
    def _page(self) -> tuple[Page, float]:
        """The page and its scale. A graph that is too wide for the `width` is turned upright."""
        style, titled = self._style, self._scene.marks
        compose = partial(composed, titled=titled, grey=style.grey, columns=style.columns)
        if style.width is None:
            return compose(self._placed(self._stages), width=_USUAL_WIDTH), 1
        least = np.inf
        for upright in (False,) if style.positions else (False, True):
            placed = self._placed(self._stages, upright)
            pages = [
                compose(placed, width=style.width / scale) for scale in (1, 0.85, _SMALLEST_SCALE)
            ]
            fitting = [(page, min(1, style.width / page.width)) for page in pages]
            if legible := [(page, scale) for page, scale in fitting if scale >= _SMALLEST_SCALE]:
                return min(legible, key=lambda x: x[0].height / np.sqrt(x[1]))
            least = min(least, *(page.width for page in pages))
        needed = least * _SMALLEST_SCALE / _POINTS_PER_CM + 0.05
        raise ParameterError(
            f"To stay legible this picture needs a width of {needed:.1f} cm. "
            "Give it that, or other positions, or use blocks=True."
        )

    @property
    def dot(self) -> str:
        """The picture in Graphviz's DOT language, with every position fixed.

        Returns
        -------
        str
            Source that `neato -n2` draws. Each label is also given as LaTeX, in `texlbl`.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> picture = gg.green(gg.models.dot_majorana(), "d").draw(step=0)
        >>> print(picture.dot.splitlines()[0])
        digraph elimination {
        """
        return dot_source(self._page[0])

    @property
    def tikz(self) -> str:
        r"""The picture as TikZ, to be pasted into a LaTeX document.

        Returns
        -------
        str
            A `tikzpicture` environment. It needs the LaTeX packages amsmath and tikz.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> picture = gg.green(gg.models.dot_majorana(), "d").draw(step=0)
        >>> print(picture.tikz.splitlines()[-1])
        \end{tikzpicture}
        """
        return tikz_source(*self._page)

    def _html(self) -> str:
        stages = (
            self._scene.stages(self._style.grouped, _MOST_STEPS)
            if self._stages[1:]
            else self._stages
        )
        return stepper.fragment(self._placed(stages), self._style.grey)

    def save(self, path: PathLike) -> None:
        """Write the picture to a file.

        Parameters
        ----------
        path : str or path
            The file. Its ending chooses the format: .png, .svg or .pdf for an image, .tex for
            TikZ, .dot for Graphviz, or .html for a page on which a reader steps through the
            elimination. An existing file is replaced.

        Raises
        ------
        FileError
            If the ending is none of these, or the file cannot be written.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import pathlib, tempfile
        >>> picture = gg.green(gg.models.dot_majorana(), "d").draw(step=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "graph.pdf")
        ...     picture.save(path)
        ...     print(path.read_bytes()[:4])
        b'%PDF'
        """
        kind, (page, scale) = suffix_of(path, FORMATS), self._page
        if kind == "html":
            data = stepper.document(self._html()).encode()
        elif kind == "dot":
            data = self.dot.encode()
        elif kind == "tex":
            data = f"{self.tikz}\n".encode()
        else:
            data = image(page, kind, scale, dpi=200 / scale)
        write_file(path, data)

    def _repr_png_(self) -> bytes:
        return image(self._page[0], "png", dpi=96)

    def _repr_html_(self) -> str | None:
        return self._html() if self._style.interactive else None

    def __repr__(self) -> str:
        return "<picture of a flow graph>"


def drawn(scene: Scene, stages: Sequence[int], style: Style, path: PathLike | None) -> Picture:
    """The picture of these stages, which is also saved if there is a `path`."""
    picture = Picture(scene, stages, style)
    if path is not None:
        picture.save(path)
    return picture


def tikz_panels(scene: Scene) -> list[str]:
    """Each panel with its legend as TikZ, for a LaTeX document."""
    panels = scene.panels(scene.stages(grouped=False))
    placed = geometry.placed(panels, layout(panels[0].vertices, panels[0].links, {}))
    pages = [composed([x], True, False, _TEXT_WIDTH, None) for x in placed]
    scale = min(1, _TEXT_WIDTH / max(page.width for page in pages))
    return [tikz_source(page, scale) for page in pages]
