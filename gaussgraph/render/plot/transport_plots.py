"""Plots of the conductance and of the current against the bias."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.names import typeset
from ...algebra.spinors import as_list
from ...aliases import ArrayLike, Option, Params
from ...errors import ParameterError
from ...model.model import Model, any_system_of
from ...model.parameters import as_reals
from ...observables import currents, transport
from ...observables.bias import Temperature
from ..plot_parts import DASHES, FLOWS, against_bias, axes, in_units, parameter_label
from .places import colour_scale
from .plot_inputs import scanned_values, with_scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _pairs_of_leads(pairs: Option) -> list[tuple[str, str]]:
    listed = list(pairs) if isinstance(pairs, Iterable) and not isinstance(pairs, str) else [pairs]
    if all(isinstance(name, str) for name in listed):
        listed = [listed]
    if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in listed):
        raise ParameterError(
            f'Give the leads as a pair, such as ("L", "R"), or a list of pairs, not {pairs!r}.'
        )
    return listed


def conductance(
    model: Model,
    pairs: tuple[str, str] | Sequence[tuple[str, str]],
    energy: ArrayLike,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the differential conductance dI_i/dV_j against the bias, in units of e²/h.

    Lead j is at the bias V, and all other leads are grounded. I_i flows from lead i into the
    device, so ordinary transmission gives a negative conductance for i ≠ j.

    Parameters
    ----------
    model : Model
        A quadratic model.
    pairs : (str, str), or a list of such pairs
        The names (i, j) of the two leads, such as `("L", "L")`. A list, such as
        `[("L", "L"), ("L", "R")]`, gives one curve for each pair.
    energy : array_like
        The bias energies eV, as a one-dimensional array.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    temperature : float, default 0
        The temperature of the leads, as an energy (k_B = 1).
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
    gaussgraph.conductance : The values of the curves.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> ax = gg.plot.conductance(gg.models.minimal_kitaev(), ("L", "L"), np.linspace(-3, 3, 61))
    >>> round(float(ax.lines[0].get_ydata()[30]), 3)  # the zero-bias peak of a Majorana
    1.995
    >>> plt.close(ax.figure)
    """
    pairs = _pairs_of_leads(pairs)
    curves = [
        transport.conductance(model, i, j, energy, params, temperature=temperature)
        for i, j in pairs
    ]
    ax = axes(ax)
    for k, ((i, j), curve) in enumerate(zip(pairs, curves)):
        ax.plot(energy, curve, DASHES[k % 4], label=_derivative(i, j))
    ax.set(xlabel=in_units("$eV$", unit), ylabel="conductance ($e^2/h$)")
    ax.legend(frameon=False)
    return ax


def conductance_map(
    model: Model,
    i: str,
    j: str,
    energy: ArrayLike,
    scan: Params,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the differential conductance dI_i/dV_j as colours, over the bias and one parameter.

    It is in units of e²/h. A map with negative values is blue where it is negative and red where
    it is positive. The `temperature` broadens it.

    Parameters
    ----------
    model : Model
        A quadratic model.
    i, j : str
        The lead whose current is measured, and the lead that is biased.
    energy : array_like
        The bias energies eV, as a one-dimensional array.
    scan : dict
        The parameter on the horizontal axis with its values, such as `{"mu": [0, 0.5, 1]}`.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    temperature : float, default 0
        The temperature of the leads, as an energy (k_B = 1).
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
    gaussgraph.conductance : The values of the map.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> bias, scan = np.linspace(-3, 3, 61), {"epsilon_1": np.linspace(-2, 2, 21)}
    >>> ax = gg.plot.conductance_map(gg.models.minimal_kitaev(), "L", "L", bias, scan)
    >>> ax.collections[0].get_array().shape
    (61, 21)
    >>> plt.close(ax.figure)
    """
    ((name, values),), energy = scanned_values(model, scan, 1), as_reals(energy, "energy")
    grid = with_scan(model, params, name, values)
    conductances = transport.conductance(
        model, i, j, energy[:, None], grid, temperature=temperature
    )
    ax = axes(ax)
    mesh = ax.pcolormesh(
        values, energy, conductances, rasterized=True, **colour_scale(np.asarray(conductances))
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"{_derivative(i, j)} ($e^2/h$)")
    ax.set(xlabel=parameter_label(any_system_of(model), name, unit), ylabel=in_units("$eV$", unit))
    return ax


def current(
    model: Model,
    leads: str | Sequence[str],
    bias: Mapping[str, ArrayLike],
    params: Params = None,
    *,
    temperature: Temperature = 0,
    heat: bool = False,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the current from one lead, or from several, against the bias.

    The current flows from the lead into the device, in units of e/h times the unit of energy.

    Parameters
    ----------
    model : Model
        A quadratic model.
    leads : str or list of str
        The names of the leads. Each gets one curve.
    bias : dict
        The bias eV of each lead, by name. Leads that are not named are grounded. The first value
        that is an array is on the horizontal axis.
    params : dict, optional
        One value for each parameter that differs from the model's default, by name, such as
        `{"epsilon": 0.5}`. The length N of a chain is such a parameter.
    temperature : float or dict, default 0
        The temperature as an energy (k_B = 1): one for all leads, or one for each by name.
    heat : bool, default False
        Plot the heat current instead, in units of energy²/h.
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
    gaussgraph.current : The values of the curves.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> ax = gg.plot.current(gg.models.minimal_kitaev(), ["L", "R"], {"L": np.linspace(0, 1, 5)})
    >>> [line.get_label() for line in ax.lines]
    ['$I_{L}$', '$I_{R}$']
    >>> plt.close(ax.figure)
    """
    letter = "Q" if heat else "I"
    curves = {
        f"${letter}_{{{typeset(name).latex()}}}$": currents.current(
            model, name, bias, params, temperature=temperature, heat=heat
        )
        for name in as_list(leads)
    }
    return against_bias(axes(ax), bias, curves, FLOWS[letter], unit)


def _derivative(i: str, j: str) -> str:
    return f"$dI_{{{typeset(i).latex()}}}/dV_{{{typeset(j).latex()}}}$"
