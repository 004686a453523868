"""The panels in points: one scale for all, curves that avoid vertices, and room for each label."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...symbolic.blocks import block_name, site_of
from .layout import Places
from .panels import Link, Panel, Unit, Vertex
from .typesetting import COMMA, MathText, formula, joined, name, stacked

#: The room between a shape and what is in it, by the kind of vertex.
_PADDING = {"majorana": (18, 7), "block": (14, 10), "dots": (0, 0)}
_USUAL_PADDING = (12, 7)
_SMALLEST_SHAPE = (28, 0)
#: The room that a shape keeps from other things.
_CLEARANCE = 4.0
#: The room that a label keeps from other labels.
_LABEL_MARGIN = np.array([6, 2])
#: How far a curve may bend, by its length, and where along it a label may stand. The first that fit
#: are taken.
_BENDS = (0.12, 0.2, 0.3, 0.42, 0.56, 0.75)
_ALONG = np.array([50, 43, 57, 36, 64, 29, 71, 22, 78, 16, 84, 11, 89]) / 100
#: Where something finds no room, the scale grows by this factor.
_GROWTH = 1.12
#: In a panel with at most this many links, no label should hide another link.
_FEW_LINKS = 24
#: The scale grows at most this often for that reason alone.
_STRICT_ATTEMPTS = 4


class Shape(NamedTuple):
    """Lines of text in a box."""

    centre: np.ndarray
    size: np.ndarray
    lines: list[MathText]

    def moved(self, shift: np.ndarray) -> "Shape":
        return self._replace(centre=self.centre + shift)


class LinkCurve(NamedTuple):
    """A link as the four points of a Bézier curve, from rim to rim."""

    link: Link
    points: np.ndarray
    label: Shape | None


class Placed(NamedTuple):
    """A panel with a shape for each vertex and a curve for each link."""

    panel: Panel
    shapes: dict[Unit, Shape]
    curves: list[LinkCurve]

    def bounds(self) -> np.ndarray:
        """The lower left corner and the upper right one."""
        boxes = [*self.shapes.values(), *(x.label for x in self.curves if x.label)]
        corners = [x.centre + sign * x.size / 2 for x in boxes for sign in (1, -1)]
        points = np.vstack([*corners, *(sampled(x.points) for x in self.curves)] or [np.zeros(2)])
        return np.array([points.min(axis=0), points.max(axis=0)])


def bezier(points: np.ndarray, t: np.ndarray) -> np.ndarray:
    weights = np.stack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3], axis=-1)
    return np.asarray(weights @ points)


def sampled(points: np.ndarray) -> np.ndarray:
    """Points of the curve, closer together than the clearance."""
    length = np.hypot(*np.diff(points, axis=0).T).sum()
    return bezier(points, np.linspace(0, 1, int(length / 2) + 8))


def outline(kind: str, size: np.ndarray) -> np.ndarray:
    """The corners of a vertex's shape around its centre."""
    x, y = size / 2
    if kind == "majorana":
        return np.array([[x, 0], [x - 8, y], [8 - x, y], [-x, 0], [8 - x, -y], [x - 8, -y]])
    radius = {"lead": 0, "block": 3}.get(kind, min(x, y, 11))
    turns = np.linspace(0, np.pi / 2, 7 if radius else 1)
    corner = np.stack([x - radius + radius * np.cos(turns), y - radius + radius * np.sin(turns)], 1)
    return np.vstack([corner, corner[::-1] * [-1, 1], -corner, corner[::-1] * [1, -1]])


def unit_text(unit: Unit) -> MathText:
    """A block lists its modes, unless they are one site's."""
    modes = list(dict.fromkeys(op.mode for op in unit))
    if len(unit) > 1 and (len({site_of(op) for op in unit}) == 1 or len(modes) > 3):
        return (
            joined(name(block_name(unit)), MathText(r"\dots", "…"))
            if len(set(map(site_of, unit))) > 1
            else name(site_of(unit[0]))
        )
    texts = [x for op in (unit if len(unit) == 1 else modes) for x in (COMMA, name(str(op)))]
    return joined(*texts[1:])


def _vertex_lines(vertex: Vertex) -> list[MathText]:
    if vertex.kind == "dots":
        return [MathText(r"\infty", "∞")]
    label = formula(vertex.label)
    if vertex.shows_g and not str(vertex.label).startswith("g_"):
        label = joined(MathText("g =", "<I>g</I> = "), label)
    return [unit_text(vertex.unit), label]


def _vertex_size(vertex: Vertex) -> np.ndarray:
    padded = stacked(_vertex_lines(vertex))[0] + _PADDING.get(vertex.kind, _USUAL_PADDING)
    return np.asarray(padded if vertex.kind == "dots" else np.maximum(padded, _SMALLEST_SHAPE))


def _link_lines(link: Link) -> list[MathText]:
    there = [] if link.there is None else [formula(link.there)]
    back = MathText(r"\hookleftarrow", "↩ ")
    return there + ([] if link.back is None else [joined(back, formula(link.back))])


def _covered(points: np.ndarray, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """For each point and each box, whether it lies inside."""
    return np.asarray((abs(points[:, None] - centres) < halves).all(axis=-1))


def _route(
    p: np.ndarray, q: np.ndarray, others: Sequence[Shape], middle: np.ndarray
) -> np.ndarray | None:
    """Straight if that is free, and else bent as little as will do, outwards first."""
    centres, halves = (np.reshape([x[k] for x in others], (-1, 2)) for k in (0, 1))
    along = q - p
    across = np.array([-along[1], along[0]])
    outwards = 1 if across @ ((p + q) / 2 - middle + [1e-3, 2e-3]) > 0 else -1
    for bend in (0, *(sign * outwards * b for b in _BENDS for sign in (1, -1))):
        reach = 1 / 3 - min(abs(bend), 0.6) / 2
        points = np.array(
            [p, p + reach * along + bend * across, q - reach * along + bend * across, q]
        )
        low, high = points.min(axis=0), points.max(axis=0)
        near = (abs(centres - (low + high) / 2) < (halves + high - low) / 2 + _CLEARANCE).all(
            axis=1
        )
        if not _covered(sampled(points), centres[near], halves[near] / 2 + _CLEARANCE).any():
            return points
    return None


def _rim_to_rim(points: np.ndarray, ends: Sequence[np.ndarray]) -> np.ndarray:
    """The part of the curve between the outlines at its two ends."""
    from matplotlib.path import Path

    t = np.linspace(0, 1, 2 * len(sampled(points)))
    first, last = (Path(corners).contains_points(bezier(points, t)) for corners in ends)
    low, high = t[np.argmin(first)], t[::-1][np.argmin(last[::-1])]
    thirds = np.linspace(0, 1, 4)
    return np.linalg.solve(bezier(np.eye(4), thirds), bezier(points, low + (high - low) * thirds))


def _labelled(
    curves: Sequence[LinkCurve], shapes: Iterable[Shape], strict: bool
) -> list[LinkCurve] | None:
    """Each label on its own curve, where it hides the fewest others; if `strict`, none. Short
    links choose first."""
    taken, labelled = [(x.centre, x.size + _CLEARANCE) for x in shapes], list(curves)
    traces = [sampled(curve.points) for curve in curves]
    owner = np.repeat(np.arange(len(curves)), list(map(len, traces)))
    every = np.vstack(traces or [np.zeros((0, 2))])
    heads = [(x.points[-1], np.array([9.0, 9.0])) for x in curves if x.link.directed]
    for k in sorted(range(len(curves)), key=lambda k: len(traces[k])):
        if not (lines := _link_lines(curves[k].link)):
            continue
        size, spots = stacked(lines)[0] + _LABEL_MARGIN, bezier(curves[k].points, _ALONG)
        centres, sizes = (np.array([x[n] for x in taken + heads]) for n in (0, 1))
        spots = spots[~_covered(spots, centres, (sizes + size) / 2 + 1).any(axis=1)]
        if not len(spots):
            return None
        near = (owner != k) & (abs(every - spots.mean(axis=0)) < np.ptp(spots, axis=0) + size).all(
            axis=1
        )
        hidden = _covered(every[near], spots, size / 2 + 1)
        counts = [len(set(owner[near][column])) for column in hidden.T]
        if strict and min(counts):
            return None
        best = spots[np.argmin(counts)]
        taken.append((best, size))
        labelled[k] = curves[k]._replace(label=Shape(best, size, lines))
    return labelled


def _at_scale(
    panels: Sequence[Panel], at: Places, sizes: Places, strict: bool
) -> list[Placed] | None:
    """The panels with their vertices `at` these points, or None if something has no room.

    A link keeps its curve from panel to panel.
    """
    routes: dict[frozenset[Unit], tuple[Unit, np.ndarray]] = {}
    middle, arranged = np.mean(list(at.values()) or [np.zeros(2)], axis=0), []
    for panel in panels:
        shapes = {
            v.unit: Shape(at[v.unit], _vertex_size(v), _vertex_lines(v)) for v in panel.vertices
        }
        rims = {v.unit: at[v.unit] + outline(v.kind, shapes[v.unit].size) for v in panel.vertices}
        curves = []
        for link in panel.links:
            if (key := frozenset(link[:2])) not in routes:
                others = [Shape(at[x], sizes[x], []) for x in shapes if x not in key]
                if (points := _route(at[link.u], at[link.v], others, middle)) is None:
                    return None
                routes[key] = link.u, points
            start, points = routes[key]
            points = points if start == link.u else points[::-1]
            curves.append(LinkCurve(link, _rim_to_rim(points, [rims[link.u], rims[link.v]]), None))
        if (
            labelled := _labelled(curves, shapes.values(), strict and len(curves) <= _FEW_LINKS)
        ) is None:
            return None
        arranged.append(Placed(panel, shapes, labelled))
    return arranged


def placed(panels: Sequence[Panel], grid: Places) -> list[Placed]:
    """The panels on this grid, at the smallest scale that has room for everything."""
    sizes: Places = {}
    for v in (v for panel in panels for v in panel.vertices):
        sizes[v.unit] = np.maximum(sizes.get(v.unit, 0), _vertex_size(v))
    grid = {unit: grid[unit] for unit in sizes}
    labels = [stacked(_link_lines(link))[0] for panel in panels for link in panel.links]
    scale = (
        np.median([*sizes.values()] or [np.zeros(2)], axis=0)
        + np.median(labels or [np.zeros(2)], axis=0)
        + [26, 20]
    )
    centres, halves = (np.reshape(list(x.values()), (-1, 2)) for x in (grid, sizes))
    needed = (halves[:, None] + halves) / 2 + 2 * _CLEARANCE
    strict_attempts = _STRICT_ATTEMPTS
    while True:
        touching = (abs(centres[:, None] - centres) * scale < needed).all(axis=-1).sum() > len(grid)
        at = {unit: p * scale for unit, p in grid.items()}
        if (
            not touching
            and (arranged := _at_scale(panels, at, sizes, strict_attempts > 0)) is not None
        ):
            return arranged
        scale, strict_attempts = scale * _GROWTH, strict_attempts - (not touching)
