"""Plots of a crystal's bands, and of a topological phase diagram."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ...aliases import ArrayLike, Params
from ...errors import ParameterError
from ...model.model import Model, any_system_of
from ...model.parameters import as_reals, by_name
from ...momentum import band_structure
from ...momentum.bulk import PeriodicModel
from ...momentum.invariants import invariant
from ..plot_parts import axes, in_units, math, parameter_label
from .plot_inputs import scanned_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The corners of a path through the Brillouin zone: momenta, with or without names.
Path: TypeAlias = Mapping[str, ArrayLike] | Sequence[ArrayLike | tuple[str, ArrayLike]] | None

_USUAL_PATHS: dict[int, Path] = {
    1: [-np.pi, 0, np.pi],
    2: [(0, 0), (np.pi, 0), (np.pi, np.pi), (0, 0)],
    3: [(0, 0, 0), (np.pi, 0, 0), (np.pi, np.pi, 0), (0, 0, 0), (np.pi, np.pi, np.pi)],
}
_NAMES = {"majorana": "Majorana number", "winding": "winding number", "chern": "Chern number"}
#: A momentum is labelled as a fraction of π if that has at most this denominator.
_LARGEST_DENOMINATOR = 12


class SampledPath(NamedTuple):
    """Momenta `k`, one in each row, at the `distance` along a path; and its corners' `labels`."""

    k: np.ndarray
    distance: np.ndarray
    corners: np.ndarray
    labels: list[str]


def _in_pi(k: float) -> str:
    ratio = Fraction(k / np.pi).limit_denominator(_LARGEST_DENOMINATOR)
    if not ratio or not np.isclose(float(ratio) * np.pi, k):
        return f"{k:.3g}"
    factor = {1: "", -1: "-"}.get(ratio.numerator, ratio.numerator)
    return rf"{factor}\pi/{ratio.denominator}".removesuffix("/1")


def sampled_path(model: Model, path: Path, params: Params, points: int) -> SampledPath:
    """About so many `points`, among which are the corners."""
    d = PeriodicModel.of(model, params).hoppings.dimension
    path = _USUAL_PATHS[d] if path is None else path
    listed = list(path.items() if isinstance(path, Mapping) else path if np.iterable(path) else ())
    named = [
        x if isinstance(x, tuple | list) and x and isinstance(x[0], str) else ("", x)
        for x in listed
    ]
    momenta = [as_reals(x[-1], "A corner of the path").astype(float).ravel() for x in named]
    if len(momenta) < 2 or any(len(k) != d for k in momenta):
        raise ParameterError(
            f"A path has two or more corners, each a momentum with {d} component(s)."
        )
    lengths = np.linalg.norm(np.diff(momenta, axis=0), axis=1)
    if not lengths.all() or not isinstance(points, int | np.integer) or points < 2:
        raise ParameterError(
            "A path needs corners that differ from the next, and 2 points or more."
        )
    # A straight path in one dimension has k itself on its axis.
    corners = np.append(0, np.cumsum(lengths)) + (momenta[0][0] if d == 1 else 0)
    counts = np.maximum(1, np.rint((points - 1) * lengths / lengths.sum())).astype(int)
    parts = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(corners, corners[1:], counts)]
    distance = np.concatenate([*parts, corners[-1:]])
    k = np.column_stack([np.interp(distance, corners, q) for q in np.transpose(momenta)])
    numbers = (", ".join(map(_in_pi, q)) for q in momenta)
    labels = [
        math(name) if name else f"${text}$" if d == 1 else f"$({text})$"
        for (name, *_), text in zip(named, numbers)
    ]
    return SampledPath(k, distance, corners, labels)


def bands(
    model: Model,
    path: Path = None,
    params: Params = None,
    *,
    points: int = 301,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the energy bands of a crystal along a path through the Brillouin zone.

    Parameters
    ----------
    model : Model
        A quadratic model that repeats from −∞ to ∞.
    path : list or dict, optional
        The corners of the path, which are joined by straight lines in k. Each is a momentum, or a
        name with its momentum, as in `[("Gamma", (0, 0)), ("X", (np.pi, 0))]`. The default runs
        from −π to π in one dimension, and else around a triangle of the zone.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name.
    points : int, default 301
        The number of momenta along the whole path.
    unit : str, optional
        The name of the unit of energy, such as "t". It labels the axis and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with one line for each band.

    See Also
    --------
    gaussgraph.bands : The values of the curves.

    Examples
    --------
    >>> import gaussgraph as gg, matplotlib.pyplot as plt, sympy as sp
    >>> k = sp.Symbol("k", real=True)
    >>> ax = gg.plot.bands(gg.Model.from_bloch([[sp.cos(k), 1], [1, 0]], k, ["c", "f"]))
    >>> len(ax.lines)
    2
    >>> plt.close(ax.figure)
    """
    k, distance, corners, labels = sampled_path(model, path, params, points)
    if PeriodicModel.of(model, params).matrices().ndim > 3:
        raise ParameterError("A plot of bands takes one value of each parameter.")
    energies, ax = band_structure.bands(model, tuple(k.T), params), axes(ax)
    ax.plot(
        distance, energies, color="#3b6fb6", linewidth=1.5 if np.shape(energies)[1] <= 8 else 0.7
    )
    ax.set_xticks(corners, labels)
    ax.grid(axis="x", color="0.85")
    ax.set(xlim=corners[[0, -1]], xlabel="$k$", ylabel=in_units("$E$", unit))
    return ax


def phase_diagram(
    model: Model,
    kind: str,
    scan: Params,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a topological invariant over two parameters, or against one.

    Points at which the gap is closed are hatched, and `gg.invariant` warns of them.

    Parameters
    ----------
    model : Model
        A quadratic model that repeats from −∞ to ∞.
    kind : {"majorana", "winding", "chern"}
        The invariant.
    scan : dict
        One or two parameters with their values. The first is on the horizontal axis.
    params : dict, optional
        One value for each other parameter that differs from the model's default, by name.
    unit : str, optional
        The name of the unit of energy, such as "t". It labels the axes and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    gaussgraph.invariant : The values of the map.

    Examples
    --------
    >>> import gaussgraph as gg, matplotlib.pyplot as plt, sympy as sp
    >>> k, v, w = sp.symbols("k v w", real=True)
    >>> h = [[0, v + w * sp.exp(-sp.I * k)], [v + w * sp.exp(sp.I * k), 0]]
    >>> chain = gg.Model.from_bloch(h, k, ["a", "b"])
    >>> ax = gg.plot.phase_diagram(chain, "winding", {v: [0, 2, 4], w: [1, 3]})
    >>> ax.collections[0].get_array().tolist()
    [[1.0, 0.0, 0.0], [1.0, 1.0, 0.0]]
    >>> plt.close(ax.figure)
    """
    from matplotlib import colormaps

    system = any_system_of(model)
    scans = scanned_values(model, scan, 1 if len(scan or ()) == 1 else 2)
    grid = {name: x[:, None] if n else x for n, (name, x) in enumerate(scans)}
    fixed = {name: x for name, x in by_name(params, system.symbols).items() if name not in grid}
    if any(map(np.ndim, fixed.values())):
        raise ParameterError(
            "A phase diagram takes one value of each parameter that is not scanned."
        )
    numbers, ax = np.asarray(invariant(model, kind, fixed | grid)), axes(ax)
    labels, name = [parameter_label(system, name, unit) for name in grid], _NAMES[kind.lower()]
    values = np.unique(numbers[np.isfinite(numbers)])
    values = np.array([-1, 1]) if kind.lower() == "majorana" or not len(values) else values
    if len(scans) == 1:
        ax.plot(scans[0][1], numbers, ".-", drawstyle="steps-mid")
        ax.set(xlabel=labels[0], ylabel=name, yticks=values)
        return ax
    from matplotlib.colors import BoundaryNorm, ListedColormap

    # The colours grow lighter from one value to the next, so that they can be told apart in grey.
    colours = ListedColormap(colormaps["cividis"](np.linspace(0.1, 0.95, len(values))))
    bounds = np.concatenate([values[:1] - 0.5, (values[1:] + values[:-1]) / 2, values[-1:] + 0.5])
    norm = BoundaryNorm(bounds, len(values))
    mesh = ax.pcolormesh(*(x for _, x in scans), numbers, cmap=colours, norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=name)
    bar.set_ticks(((bounds[1:] + bounds[:-1]) / 2).tolist(), labels=[f"${x:.0f}$" for x in values])
    bar.minorticks_off()
    ax.patch.set(hatch="////", edgecolor="0.6")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax
