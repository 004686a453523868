"""Plots of the local density of states, and of the Majorana signatures that are read off it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.spinors import as_list
from ...aliases import ArrayLike, Name, OperatorLike, Operators, Params
from ...model.arrays import with_entries
from ...model.model import Model, any_system_of, system_of
from ...model.parameters import as_reals, by_name
from ...model.system import System
from ...observables import signatures as majorana
from ...observables import spectra
from ...observables.signatures import Dot
from ..latex import combination
from ..plot_parts import axes, draw_peaks, draw_spectra, in_units, parameter_label
from .plot_inputs import scanned_values, written_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A few sharp peaks would take the whole colour scale, which ends at this quantile instead.
_BRIGHTEST = 0.995


def ldos(
    model: Model,
    a: Operators,
    omega: ArrayLike,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the local density of states of one operator, or of several.

    Each curve is::

        ρ(ω) = −Im⟨⟨a; a†⟩⟩(ω + i0⁺) / π

    A delta peak, which belongs to a bound state, is drawn as an arrow labelled with its weight.

    Parameters
    ----------
    model : Model
        A quadratic model.
    a : operator, str or list of them
        The operators, such as "d" or `["d1", "d2"]`. Each gets one curve.
    omega : array_like
        The real energies ω, as a one-dimensional array.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The size N of an open sum is given here too.
    unit : str, optional
        The name of the unit of energy, such as "Gamma". It labels the axes and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    See Also
    --------
    gaussgraph.ldos : The values of the curves.
    gaussgraph.bound_states : The energies and weights of the delta peaks.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> ax = gg.plot.ldos(gg.models.double_dot(), ["d1", "d2"], np.linspace(-4, 4, 201))
    >>> [line.get_label() for line in ax.lines]
    ['$d_{1}$', '$d_{2}$']
    >>> plt.close(ax.figure)
    """
    omega, operators = as_reals(omega, "omega"), as_list(a)
    model, params = written_out(model, params, operators)
    curves = [(x, spectra.ldos(model, x, omega, params)) for x in operators]
    ax = axes(ax)
    lines = draw_spectra(ax, system_of(model), curves, omega, unit)
    draw_peaks(ax, lines, [spectra.bound_states(model, x, params) for x in operators], omega)
    return ax


def spin_ldos(
    model: Model,
    dot: Dot,
    omega: ArrayLike,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the local density of states ρ↑(ω) and ρ↓(ω) of a dot.

    Spin up is bold and blue, and spin down is thin and red. Delta peaks are drawn as in `ldos`.

    Parameters
    ----------
    model : Model
        A quadratic model.
    dot : str or pair of operators
        A name such as "d1", for the modes d1_up and d1_dn, or the two modes with spin up first.
    omega : array_like
        The real energies ω, as a one-dimensional array.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The size N of an open sum is given here too.
    unit : str, optional
        The name of the unit of energy, such as "Gamma". It labels the axes and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    See Also
    --------
    gaussgraph.ldos : The values of the curves.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> ax = gg.plot.spin_ldos(gg.models.dot_majorana(spinful=True), "d", np.linspace(-4, 4, 201))
    >>> [round(float(np.pi * line.get_ydata()[100]), 6) for line in ax.lines]  # πρ(0)
    [1.0, 0.5]
    >>> plt.close(ax.figure)
    """
    model, params = written_out(model, params, dot if isinstance(dot, list | tuple) else ())
    return ldos(model, majorana.spin_pair(system_of(model), dot), omega, params, unit=unit, ax=ax)


def ldos_map(
    model: Model,
    a: OperatorLike,
    omega: ArrayLike,
    scan: Params,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the local density of states as colours, over energy and one parameter.

    The colour is::

        ρ(ω) = −Im⟨⟨a; a†⟩⟩(ω + i0⁺) / π

    Delta peaks are not shown, so the model needs a lead. The colour scale ends below the highest
    0.5 % of the values, so that a few sharp peaks do not hide the rest.

    Parameters
    ----------
    model : Model
        A quadratic model.
    a : operator or str
        The operator, such as "d".
    omega : array_like
        The real energies ω, as a one-dimensional array.
    scan : dict
        The parameter on the horizontal axis with its values, such as `{"mu": [0, 0.5, 1]}`.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The size N of an open sum is given here too.
    unit : str, optional
        The name of the unit of energy, such as "Gamma". It labels the axes and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    See Also
    --------
    gaussgraph.ldos : The values of the map.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> omega, scan = np.linspace(-4, 4, 81), {"epsilon": np.linspace(-2, 2, 21)}
    >>> ax = gg.plot.ldos_map(gg.models.dot_majorana(), "d", omega, scan)
    >>> ax.collections[0].get_array().shape
    (81, 21)
    >>> plt.close(ax.figure)
    """
    ((name, values),), omega = scanned_values(model, scan, 1), as_reals(omega, "omega")
    density = spectra.ldos(
        model, a, omega[:, None], with_entries(params or {}, ()) | {name: values}
    )
    ax = axes(ax)
    top = np.quantile(np.extract(np.isfinite(density), density), _BRIGHTEST) or None
    mesh = ax.pcolormesh(values, omega, density, vmin=0, vmax=top, cmap="magma", rasterized=True)
    ax.figure.colorbar(
        mesh,
        ax=ax,
        extend="max",
        label=rf"$\rho(\omega)$ of ${combination(any_system_of(model).linear(a))}$",
    )
    ax.set(
        xlabel=parameter_label(any_system_of(model), name, unit), ylabel=in_units(r"$\omega$", unit)
    )
    return ax


def _draw_signatures(
    ax: Axes,
    system: System,
    gates: Sequence[tuple[str, np.ndarray]],
    signatures: majorana.Signatures,
    unit: str | None,
) -> Axes:
    from matplotlib.colors import ListedColormap

    (x_name, x), (y_name, y) = gates
    colours = ListedColormap(["#ffffff", "#f2c14e", "#5b8fd0", "#2b2b3a"])
    mesh = ax.pcolormesh(
        x,
        y,
        signatures.type_i + 2 * signatures.type_ii,
        cmap=colours,
        vmin=-0.5,
        vmax=3.5,
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, ticks=range(4)).set_ticklabels(["none", "I", "II", "both"])
    ax.set(
        xlabel=parameter_label(system, x_name, unit), ylabel=parameter_label(system, y_name, unit)
    )
    return ax


def signature_map(
    model: Model,
    dot: Dot,
    scan: Params,
    params: Params = None,
    *,
    gamma: ArrayLike | Name | None = None,
    tolerance: float = 0.05,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot which Majorana signature a dot shows, over two gate voltages.

    The four colours mean no signature, type I, type II, and both::

        type I:   ρ↓(0) = ρ↑(0)/2
        type II:  πΓρ↓(0) = 1/2, while πΓρ↑(0) ≠ 1/2

    Parameters
    ----------
    model : Model
        A quadratic model with spin.
    dot : str or pair of operators
        A name such as "d1", for the modes d1_up and d1_dn, or the two modes with spin up first.
    scan : dict
        Two parameters with their values. The first is on the horizontal axis.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The size N of an open sum is given here too.
    gamma : float or str, optional
        The lead's Γ, as a number or a parameter's name. The default is "Gamma_1" or "Gamma".
    tolerance : float, default 0.05
        The relative deviation up to which the equations above count as satisfied.
    unit : str, optional
        The name of the unit of energy, such as "Gamma". It labels the axes and changes no number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    See Also
    --------
    gaussgraph.signatures : The values of the map.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> model, gate = gg.models.double_dot("t_shaped", spinful=True), np.linspace(-3, 3, 13)
    >>> ax = gg.plot.signature_map(model, "d1", {"epsilon_1": gate, "epsilon_2": gate})
    >>> ax.collections[0].get_array().shape
    (13, 13)
    >>> plt.close(ax.figure)
    """
    model, params = written_out(model, params, dot if isinstance(dot, list | tuple) else ())
    (x_name, x), (y_name, y) = gates = scanned_values(model, scan, 2)
    grid = by_name(params, system_of(model).symbols) | {x_name: x, y_name: y[:, None]}
    signatures = majorana.signatures(model, dot, grid, gamma=gamma, tolerance=tolerance)
    return _draw_signatures(axes(ax), system_of(model), gates, signatures, unit)
