"""Plots of the local density of states, and of the Majorana signatures that are read off it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.spinors import as_list
from ...aliases import ArrayLike, Name, OperatorLike, Operators, Params, Reals
from ...errors import ParameterError
from ...matrix.operator_matrix import device_modes
from ...model.model import Model, any_system_of, system_of
from ...model.parameters import by_name
from ...model.system import System
from ...observables import signatures as majorana
from ...observables import spectra
from ...observables.entry import numbers_only
from ...observables.signatures import Dot
from ..latex import combination
from ..plot_parts import axes, density_label, draw_peaks, draw_spectra, in_units, parameter_label
from .places import Places, Positions, draw_along_chain, draw_on_plane
from .plot_inputs import broadened, scanned_values, with_scan, written_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A few sharp peaks would take the whole colour scale, which ends at this quantile instead.
_BRIGHTEST = 0.995
_BLANK = (
    "The continuous density is zero here.\nFor delta peaks, pass broadening=η,\n"
    "or use gg.bound_states."
)


def ldos(
    model: Model,
    a: Operators,
    omega: ArrayLike,
    params: Params = None,
    *,
    broadening: float = 0,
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
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    broadening : float, default 0
        The half width η of a Lorentzian that smooths the density and its delta peaks. It is the
        same as ω + iη in the place of ω.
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
    z, operators = broadened(omega, broadening), as_list(a)
    model, params = written_out(model, params, operators)

    def densities(system: System, params: Params) -> list[Reals]:
        return [spectra.density_of_states(system, x, z, params, warns=False) for x in operators]

    curves = list(zip(operators, numbers_only(model, params, densities)))
    ax = axes(ax)
    lines = draw_spectra(ax, system_of(model), curves, z.real, unit)
    if not z.imag.any():
        draw_peaks(ax, lines, [spectra.bound_states(model, x, params) for x in operators], z.real)
    return ax


def spin_ldos(
    model: Model,
    dot: Dot,
    omega: ArrayLike,
    params: Params = None,
    *,
    broadening: float = 0,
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
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    broadening : float, default 0
        The half width η of a Lorentzian that smooths the density and its delta peaks. It is the
        same as ω + iη in the place of ω.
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
    spins = majorana.spin_pair(system_of(model), dot)
    return ldos(model, spins, omega, params, broadening=broadening, unit=unit, ax=ax)


def ldos_map(
    model: Model,
    a: OperatorLike,
    omega: ArrayLike,
    scan: Params,
    params: Params = None,
    *,
    broadening: float = 0,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the local density of states as colours, over energy and one parameter.

    The colour is::

        ρ(ω) = −Im⟨⟨a; a†⟩⟩(ω + i0⁺) / π

    Delta peaks show only with a `broadening`, which a model without leads therefore needs. The
    colour scale ends below the highest 0.5 % of the values, so that sharp peaks hide nothing.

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
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    broadening : float, default 0
        The half width η of a Lorentzian that smooths the density and its delta peaks. It is the
        same as ω + iη in the place of ω.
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
    ((name, values),), z = scanned_values(model, scan, 1), broadened(omega, broadening)
    if z.ndim != 1:
        raise ParameterError("A map takes a list of frequencies.")
    density = spectra.ldos(model, a, z[:, None], with_scan(model, params, name, values))
    ax, system = axes(ax), any_system_of(model)
    _draw_map(ax, values, z.real, density, rf"$\rho(\omega)$ of ${combination(system.linear(a))}$")
    ax.set(xlabel=parameter_label(system, name, unit), ylabel=in_units(r"$\omega$", unit))
    return ax


def _draw_map(ax: Axes, x: np.ndarray, omega: np.ndarray, density: Reals, label: str) -> None:
    finite = np.extract(np.isfinite(density), density)
    top = np.quantile(finite, _BRIGHTEST) or finite.max() or 1
    mesh = ax.pcolormesh(x, omega, density, vmin=0, vmax=top, cmap="magma", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, extend="max", label=label)
    _explain_if_blank(ax, density)


def _explain_if_blank(ax: Axes, density: Reals) -> None:
    if not density.any():
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(
            0.5,
            0.5,
            _BLANK,
            ha="center",
            va="center",
            size="small",
            bbox=box,
            transform=ax.transAxes,
        )


def site_ldos(
    model: Model,
    omega: ArrayLike,
    params: Params = None,
    *,
    broadening: float = 0,
    modes: Sequence[OperatorLike] | None = None,
    positions: Positions = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the local density of states on all sites, as a scanning tunnelling microscope sees it.

    One energy gives a curve along a chain, or a map of a plane. A list of energies gives a map
    over a chain's position and the energy. The modes at one position are added.

    Parameters
    ----------
    model : Model
        A quadratic model.
    omega : float or array_like
        The real energy ω. For a chain it may be a list.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    broadening : float, default 0
        The half width η of a Lorentzian that smooths the density. Delta peaks show only with it.
    modes : list, optional
        The modes, or their names. The default is all that belong to no lead.
    positions : dict, array or function, optional
        Where the modes lie, as in `density`.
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
    gaussgraph.site_ldos : The values of the plot.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> ax = gg.plot.site_ldos(gg.models.kitaev_chain(8), np.linspace(-3, 3, 61), broadening=0.1)
    >>> ax.collections[0].get_array().shape
    (61, 8)
    >>> plt.close(ax.figure)
    """
    z, modes = broadened(omega, broadening), None if modes is None else as_list(modes)
    model, params = written_out(model, params, modes or ())
    system = system_of(model)
    names = [str(op) for op in (map(system.vertex, modes) if modes else device_modes(system))]
    places = Places.of(names, positions, system.positions)
    densities = spectra.site_ldos(model, z, params, modes=modes)
    values = np.array([densities[name] for name in names])
    if values.shape[1:] != z.shape or z.ndim > places.is_chain:
        raise ParameterError(
            "A plot takes one value of each parameter, and one energy, or a list for a chain."
        )
    ax, label = axes(ax), density_label(unit)
    if z.ndim:
        _draw_map(ax, places.distinct[0][:, 0], z.real, places.summed(values).T, label)
        places.label_axes(ax)
        ax.set_ylabel(in_units(r"$\omega$", unit))
        return ax
    if places.is_chain:
        draw_along_chain(ax, places, [("", values)])
        ax.set_ylabel(label)
    else:
        draw_on_plane(ax, places, values, label)
    _explain_if_blank(ax, values)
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
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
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
