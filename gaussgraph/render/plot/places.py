"""Where modes are drawn, and drawing a value for each of them along a chain or on a plane."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...aliases import ArrayLike, OperatorLike, Option
from ...errors import ParameterError, listing, suggestion
from ...matrix.operator_matrix import split_indices
from ...model.parameters import as_reals
from ...states.sites import site_of, sum_over_groups
from ..plot_parts import DASHES, math

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Colormap

#: Coordinates by name, as rows of an array, or as a function of a family's name and the indices.
Positions: TypeAlias = (
    Mapping[OperatorLike, ArrayLike] | Callable[..., ArrayLike] | ArrayLike | None
)

#: Curves with more points get no markers.
_MOST_MARKERS = 60
#: More curves get no legend.
_MOST_IN_LEGEND = 10
#: Positions that agree to this many digits are one.
_DIGITS = 9
#: Sites are drawn as the cells of a grid if they fill more than this share of it.
_FILLED = 0.55
#: Values that go below zero by this share of their size get a colour for each sign.
_BOTH_SIGNS = 1e-3
_MARKERS = "os^v"


def family_of(name: str) -> str:
    """The name without its indices: c_up for c_3_up, c3_up and c[3, up]."""
    return re.sub(r"[][_, ]+", "_", "_".join(split_indices(name)[0])).strip("_") or name


def _given_positions(
    modes: Sequence[str], positions: Positions, own: Mapping[str, ArrayLike]
) -> dict[str, ArrayLike]:
    """The user's positions by the name of the mode."""
    if positions is None:
        return {}
    if callable(positions):
        points = {x: np.ravel(own[x]) if x in own else split_indices(x)[1] for x in modes}
        return {x: positions(family_of(site_of(x)), *point) for x, point in points.items()}
    sites = list(dict.fromkeys(map(site_of, modes)))
    if isinstance(positions, Mapping):
        named = {str(getattr(key, "name", key)): x for key, x in positions.items()}
        if unknown := sorted(named.keys() - {*modes, *sites}):
            raise ParameterError(
                f"positions names {unknown[0]}, which is no mode or site of the plot. "
                + suggestion(unknown[0], sites)
            )
    else:
        rows = np.atleast_1d(as_reals(positions, "positions"))
        if len(rows) not in (len(modes), len(sites)):
            raise ParameterError(
                f"positions has {len(rows)} rows, for {len(modes)} modes on {len(sites)} sites."
            )
        named = dict(zip(modes if len(rows) == len(modes) else sites, rows))
    keys = {x: x if x in named else site_of(x) for x in modes}
    return {mode: named[key] for mode, key in keys.items() if key in named}


@dataclass(frozen=True, eq=False)
class Places:
    """The one or two coordinates of each of the `names`, and the labels of those axes."""

    names: Sequence[str]
    coordinates: np.ndarray
    labels: tuple[str, ...]

    @staticmethod
    def of(modes: Sequence[str], positions: Positions, own: Mapping[str, ArrayLike]) -> Places:
        """From the user's `positions`, or else the model's `own`, or else the modes' indices."""
        given = {**own, **_given_positions(modes, positions, own)}
        points = {
            x: np.ravel(as_reals(given[x], "A position")) if x in given else split_indices(x)[1]
            for x in modes
        }
        dimension = max(map(len, points.values()), default=0)
        if dimension <= 1:
            # Modes without an index, such as a dot, stand in a row before the chain.
            loose = list(dict.fromkeys(site_of(x) for x in modes if not len(points[x])))
            first = min((x[0] for x in points.values() if len(x)), default=len(loose))
            before = {site: first - len(loose) + k for k, site in enumerate(loose)}
            points = {x: p if len(p) else (before[site_of(x)],) for x, p in points.items()}
        if lacking := [x for x, point in points.items() if len(point) < dimension]:
            raise ParameterError(
                f"The other modes have {dimension} coordinates, but {listing(lacking, 4)} not. "
                f'Give them, as in positions={{"{site_of(lacking[0])}": {(0,) * dimension}}}.'
            )
        coordinates = np.array(list(points.values()), float)
        varying = np.flatnonzero(np.ptp(coordinates, axis=0)).tolist() or [0]
        if len(varying) > 2:
            raise ParameterError(
                "The modes fill three dimensions. Project them onto a plane, as in "
                "positions=lambda family, x, y, z: (x, y)."
            )
        if len(varying) == 1 and not given.keys() >= set(modes):
            return Places(modes, coordinates[:, varying], ("site",))
        return Places(modes, coordinates[:, varying], ("$x$", "$y$")[: len(varying)])

    def of_sites(self) -> Places:
        """Each site lies where its first mode does."""
        first: dict[str, int] = {}
        for k, name in enumerate(self.names):
            first.setdefault(site_of(name), k)
        return Places(list(first), self.coordinates[list(first.values())], self.labels)

    @property
    def is_chain(self) -> bool:
        return len(self.labels) == 1

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The different points in ascending order, and which of them each name has."""
        size = np.ptp(self.coordinates, axis=0).max() or 1
        rounded = np.round(self.coordinates / size, _DIGITS)
        _, first, which = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        return self.coordinates[first], which.ravel()

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The rows of `values`, added up for each of the `distinct` points."""
        return sum_over_groups(values, self.distinct[1])

    def families(self, *, spins: bool) -> dict[str, list[int]]:
        """The rows of each family of names. With `spins`, up and down are two families."""
        rows: dict[str, list[int]] = {}
        for k, name in enumerate(self.names):
            rows.setdefault(family_of(name if spins else site_of(name)), []).append(k)
        return rows

    def spacing(self) -> float:
        """The typical distance between neighbours."""
        from scipy.spatial import KDTree

        points = self.distinct[0]
        return float(np.median(KDTree(points).query(points, [2])[0])) if len(points) > 1 else 1.0

    def label_axes(self, ax: Axes) -> None:
        from matplotlib.ticker import MaxNLocator

        for axis, label, values in zip((ax.xaxis, ax.yaxis), self.labels, self.coordinates.T):
            axis.set_label_text(label)
            if (values == values.round()).all():
                axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if not self.is_chain:
            ax.set_aspect("equal")
            ax.autoscale_view()


def draw_curves(ax: Axes, curves: Sequence[tuple[str, np.ndarray, np.ndarray]]) -> None:
    """Each (label, x, y), in a style of its own."""
    for k, (label, x, y) in enumerate(curves):
        marker = _MARKERS[k % 4] if len(x) <= _MOST_MARKERS else ""
        ax.plot(x, y, DASHES[k % 4], marker=marker, markersize=3.5, label=label)
    if any(label for label, _, _ in curves) and len(curves) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False)


def draw_along_chain(ax: Axes, places: Places, columns: Sequence[tuple[str, np.ndarray]]) -> None:
    """A curve for each (label, values) and each family, such as a and b of a_j and b_j."""
    families, curves = places.families(spins=False), []
    for label, values in columns:
        for family, rows in families.items():
            part = Places([], places.coordinates[rows], places.labels)
            names = [label, math(family) if len(families) > 1 else ""]
            y = part.summed(values[rows, None])[:, 0]
            curves.append((", ".join(filter(None, names)), part.distinct[0][:, 0], y))
    draw_curves(ax, curves)
    places.label_axes(ax)


def colour_scale(
    values: np.ndarray, positive: str = "magma", signed: Colormap | str = "RdBu_r"
) -> dict[str, Option]:
    """The colour map `positive` from zero upwards, or `signed` about zero for negative values."""
    from matplotlib.colors import Normalize

    top = abs(values[np.isfinite(values)]).max(initial=0) or 1
    if (values < -_BOTH_SIGNS * top).any():
        return {"cmap": signed, "norm": Normalize(-top, top)}
    return {"cmap": positive, "norm": Normalize(0, top)}


def add_colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Option) -> None:
    """One as high as the axes, whose shape is that of the device."""
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0, 0.035, 1)), label=label, **options)


def draw_discs(
    ax: Axes, places: Places, values: np.ndarray, diameters: ArrayLike, **colours: Option
) -> ScalarMappable:
    """A disc on each of the distinct points. The `diameters` are in units of their spacing."""
    from matplotlib.collections import EllipseCollection

    points, spacing = places.distinct[0], places.spacing()
    widths = spacing * np.broadcast_to(diameters, len(points))
    discs = EllipseCollection(
        widths, widths, 0, units="xy", offsets=points, offset_transform=ax.transData, **colours
    )
    discs.set_array(values)
    ax.add_collection(discs, autolim=False)
    ax.update_datalim([points.min(axis=0) - spacing / 2, points.max(axis=0) + spacing / 2])
    return discs


def draw_on_plane(ax: Axes, places: Places, values: np.ndarray, label: str) -> None:
    """As the cells of a rectangular grid if the sites form one, and else as discs."""
    points, summed = places.distinct[0], places.summed(values[:, None])[:, 0]
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T)
    colours: ScalarMappable
    if len(points) > _FILLED * len(x) * len(y):
        grid = np.full((len(y), len(x)), np.nan)
        grid[row, column] = summed
        colours = ax.pcolormesh(x, y, grid, rasterized=True, **colour_scale(summed))
    else:
        colours = draw_discs(ax, places, summed, 1, **colour_scale(summed))
    add_colour_bar(ax, colours, label)
    places.label_axes(ax)
