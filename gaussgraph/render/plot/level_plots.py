"""The plot of a closed device's levels against a parameter."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...aliases import ArrayLike, OperatorLike, Option, Params
from ...errors import ParameterError
from ...model.model import Model, any_system_of
from ...model.parameters import as_reals
from ...states.amplitudes import DENSITIES, system_behind
from ...states.eigen import Eigenstates, eigenstates
from ..latex import products
from ..plot_parts import axes, in_units, parameter_label
from .places import colour_scale
from .plot_inputs import scanned_values, with_scan
from .state_plots import DENSITY_LABELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

#: An operator, a kind of density, or a function that gives a number for each state.
Colouring: TypeAlias = OperatorLike | Callable[[Eigenstates], ArrayLike]

#: Levels closer than this share of the largest one at their point count as degenerate.
_DEGENERATE = 1e-10
_LINE_COLOUR = "#27496d"


def values_of(states: Eigenstates, color: Colouring) -> tuple[np.ndarray, str]:
    """The number by which each state is coloured, and its name.

    The basis of a degenerate level is arbitrary, so its states all get their mean.
    """
    if isinstance(color, str) and color in DENSITIES:
        values, label = states.value(color), DENSITY_LABELS[color]
    elif callable(color) and not hasattr(color, "free_symbols"):
        values, label = as_reals(color(states), "What color returns"), ""
    else:
        values = as_reals(states.value(color), "The operator's value")
        label = f"${products(system_behind(states).operator(color))}$"
    energies = states.energies
    if values.shape != energies.shape:
        raise ParameterError("color must give one number for each state: an array like energies.")
    gaps = np.diff(energies, prepend=-np.inf)
    level = np.cumsum(gaps > _DEGENERATE * abs(energies).max(axis=-1, keepdims=True)) - 1
    means = np.bincount(level, values.ravel()) / np.bincount(level)
    return means[level].reshape(energies.shape), label


def scanned_states(
    model: Model, scan: Params, params: Params, count: int | None, near: float
) -> tuple[str, np.ndarray, list[Eigenstates]]:
    """The scan's name and values, and its states: all in one, or for a size one at each value."""
    ((name, values),) = scanned_values(model, scan, 1)
    points = values if name in any_system_of(model).open_sizes else [values]
    states = [
        eigenstates(model, with_scan(model, params, name, x), count=count, near=near)
        for x in points
    ]
    if any(each.energies.shape[:-1] != np.shape(x) for each, x in zip(states, points)):
        raise ParameterError("A plot takes one value of each parameter that it does not scan.")
    return name, values, states


def _line_colours(values: np.ndarray) -> dict[str, Option]:
    """Zero is dark, since a pale line would hide the neutral level of a Majorana."""
    from matplotlib.colors import LinearSegmentedColormap

    signed = LinearSegmentedColormap.from_list("signed", ["#2c8cff", "#26262e", "#ff4a2c"])
    return colour_scale(values, "viridis", signed)


def _coloured_lines(
    ax: Axes, x: np.ndarray, energies: np.ndarray, values: np.ndarray
) -> Collection:
    from matplotlib.collections import LineCollection

    points = np.stack(np.broadcast_arrays(x[:, None], energies), axis=-1)
    segments = np.stack([points[:-1], points[1:]], axis=-2).reshape(-1, 2, 2)
    lines = LineCollection(list(segments), capstyle="round", **_line_colours(values))
    lines.set_array((values[:-1] + values[1:]).ravel() / 2)
    ax.add_collection(lines)
    ax.autoscale_view()
    return lines


def _columns_are_levels(states: Eigenstates, count: int | None) -> bool:
    """Whether no level enters or leaves the chosen ones, which would make a line jump."""
    energies = states.energies
    if energies.ndim < 2 or len(energies) < 2:
        return False
    asymmetry = abs(energies + energies[:, ::-1]).max()
    return count is None or bool(asymmetry <= _DEGENERATE * abs(energies).max())


def spectrum(
    model: Model,
    scan: Params,
    params: Params = None,
    *,
    count: int | None = None,
    near: float = 0,
    color: Colouring | None = None,
    label: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the levels of the device alone against one parameter. The leads are left out.

    The levels are joined into lines. Dots are used instead if the parameter is a length, or if the
    `count` levels are not symmetric about 0, since one level may then replace another in the scan.

    Parameters
    ----------
    model : Model
        A quadratic model of finite size.
    scan : dict
        The parameter on the horizontal axis with its values, such as `{"mu": [0, 0.5, 1]}`. It may
        be the length N of a chain.
    params : dict, optional
        One value for each other parameter that differs from the model's default.
    count : int, optional
        Draw only this many levels. The default is all.
    near : float
        The energy to which those levels are nearest.
    color : operator, str or function, optional
        Colour each level by the value of a quadratic operator, such as ``"d† d"``; by its total
        "charge", "spin_x", "spin_y" or "spin_z"; or by what a function returns for the
        `Eigenstates`. The states of a degenerate level get their mean.
    label : str, optional
        The label of the colour bar. The default is the operator.
    unit : str, optional
        The name of the unit of energy, such as "t". It labels the axes and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    See Also
    --------
    gaussgraph.eigenstates : The values of the curves.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> ax = gg.plot.spectrum(gg.models.kitaev_chain(10), {"mu": np.linspace(0, 4, 41)}, count=6)
    >>> len(ax.lines)
    6
    >>> plt.close(ax.figure)
    """
    name, x, states = scanned_states(model, scan, params, count, near)
    coloured = [] if color is None else [values_of(each, color) for each in states]
    ax, as_lines = axes(ax), _columns_are_levels(states[0], count)
    spectra = [row for each in states for row in np.atleast_2d(each.energies)]
    dots = np.repeat(x, [len(row) for row in spectra]), np.concatenate(spectra)
    if coloured:
        values = np.concatenate([each.ravel() for each, _ in coloured])
        drawn = (
            _coloured_lines(ax, x, states[0].energies, coloured[0][0])
            if as_lines
            else ax.scatter(*dots, s=6, c=values, **_line_colours(values))
        )
        ax.figure.colorbar(drawn, ax=ax, label=coloured[0][1] if label is None else label)
    elif as_lines:
        ax.plot(x, states[0].energies, color=_LINE_COLOUR, linewidth=0.9)
    else:
        ax.plot(*dots, ".", color=_LINE_COLOUR, markersize=4)
    ax.margins(x=0 if as_lines else None)
    ax.set(xlabel=parameter_label(any_system_of(model), name, unit), ylabel=in_units("$E$", unit))
    return ax
