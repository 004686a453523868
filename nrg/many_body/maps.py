"""Plots over one or two parameters: many-body levels, stability diagrams and bias maps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import sympy as sp

from gaussgraph import Model, ParameterError, dag
from gaussgraph.companion import (
    ArrayLike,
    Bias,
    Params,
    Temperature,
    any_system_of,
    as_reals,
    colour_scale,
    plot_parts,
    scanned_values,
    sized_model,
    system_of,
    with_scan,
)

from .diagonalization import ManyBodyStates, diagonalize
from .master import master_equation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The line of an even and of an odd state. They differ in grey too.
_PARITY_LINES = {1: ("even", "#3b6fb6", "-"), -1: ("odd", "#c2331e", "--")}
CHARGE_LABEL = r"charge $\langle N\rangle$"


def subscript(lead: str) -> str:
    return "_{" + plot_parts.math(lead).strip("$") + "}"


def current_label(lead: str, unit: str | None = None) -> str:
    return f"$I{subscript(lead)}$ ($e/h$ × {plot_parts.math(unit) if unit else 'energy'})"


def conductance_label(i: str, j: str | None) -> str:
    """Without `j`, the bias is the one across the device."""
    return f"$dI{subscript(i)}/dV{'' if j is None else subscript(j)}$ ($e^2/h$)"


def draw_map(
    ax: Axes, axes: Sequence[tuple[str, np.ndarray]], values: ArrayLike, label: str
) -> Axes:
    """`axes` has the label and the values of the horizontal axis, and of the vertical one."""
    (xlabel, x), (ylabel, y), values = *axes, np.asarray(values)
    mesh = ax.pcolormesh(x, y, values, rasterized=True, **colour_scale(values))
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def draw_levels(ax: Axes, x: np.ndarray, states: ManyBodyStates, unit: str | None) -> Axes:
    """The levels above the ground state. A line follows the k-th level of one parity."""
    energies, parities = states.energies - states.energies[:, :1], states.parity
    for parity, (name, colour, dashes) in _PARITY_LINES.items():
        levels = np.sort(np.where(parities == parity, energies, np.nan))
        levels = levels[:, ~np.isnan(levels).all(axis=0)]
        for line in ax.plot(x, levels, dashes, color=colour)[:1] if levels.size else ():
            line.set_label(name)
    ax.set(ylabel=plot_parts.in_units("$E - E_0$", unit))
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def _scanned(
    model: Model, scan: Params, params: Params, count: int, unit: str | None
) -> tuple[Params, list[tuple[str, np.ndarray]]]:
    """The parameters with the first of `scan` on the last axis, and the axes of the plot."""
    scans = scanned_values(model, scan, count)
    for k, (name, values) in enumerate(scans):
        params = with_scan(model, params, name, values.reshape(-1, *[1] * k))
    system = any_system_of(model)
    return params, [(plot_parts.parameter_label(system, name, unit), x) for name, x in scans]


def _require_shape(values: ArrayLike, shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise ParameterError("A plot takes one value of all that is not on its axes.")


def total_charge(model: Model, params: Params) -> sp.Expr:
    """The number operator of the device's fermions."""
    fermions = system_of(sized_model(model, params)[0]).device_fermions()
    return sp.Add(*(dag(c.as_sympy()) * c.as_sympy() for c in fermions))


def many_body_levels(
    model: Model,
    scan: Params,
    params: Params = None,
    *,
    count: int | None = 8,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the levels of `nrg.diagonalize` above the ground state, against one parameter.

    Even states have solid lines, and odd states have dashed ones.

    Parameters
    ----------
    model : Model
        Any model. Its leads are left out.
    scan : dict
        The parameter on the horizontal axis with its values, such as `{"epsilon": [0, 0.5, 1]}`.
    params : dict, optional
        One value for each other parameter that differs from the model's default.
    count : int or None
        How many of the lowest states to show. None shows all.
    unit : str, optional
        The unit of energy for the labels, such as ``"meV"``. It does not rescale any number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import gaussgraph as gg
    >>> import nrg
    >>> ax = nrg.plot.many_body_levels(gg.models.anderson(), {"epsilon": [-1, -0.5, 0]})
    >>> len(ax.lines)
    4
    >>> plt.close(ax.figure)
    """
    grid, [(label, x)] = _scanned(model, scan, params, 1, unit)
    states = diagonalize(model, grid, count=count)
    _require_shape(states.energies[..., 0], x.shape)
    ax = draw_levels(plot_parts.axes(ax), x, states, unit)
    ax.set_xlabel(label)
    return ax


def stability_diagram(
    model: Model,
    scan: Params,
    params: Params = None,
    *,
    leads: str | tuple[str, str] | None = None,
    bias: Bias = None,
    temperature: Temperature = 0,
    method: Literal["lindblad", "pauli"] = "lindblad",
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the charge, a current or a conductance as colours, over two parameters such as gates.

    The charge without a bias is the thermal one of `nrg.diagonalize`, which needs no leads. All
    else comes from `nrg.master_equation`.

    Parameters
    ----------
    model : Model
        A model of interacting dots.
    scan : dict
        The parameters on the horizontal and the vertical axis, each with its values.
    params : dict, optional
        One value for each other parameter that differs from the model's default.
    leads : str or (str, str), optional
        One name shows that lead's current, and a pair (i, j) shows dI_i/dV_j. By default the
        device's total charge is shown.
    bias : dict, optional
        eV of each lead, by name. A lead that is not named has 0.
    temperature : float or dict
        k_B T of all leads, or of each by name. The master equation needs it above 0.
    method : {"lindblad", "pauli"}
        That of `nrg.master_equation`.
    unit : str, optional
        The unit of energy for the labels, such as ``"meV"``. It does not rescale any number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import gaussgraph as gg
    >>> import nrg
    >>> scan = {"epsilon": [-2, -0.5, 1], "B": [0, 0.1]}
    >>> ax = nrg.plot.stability_diagram(gg.models.anderson(), scan)
    >>> print(ax.collections[0].get_array())
    [[2. 1. 0.]
     [2. 1. 0.]]
    >>> plt.close(ax.figure)
    """
    if not (isinstance(leads, str | None) or (isinstance(leads, Sequence) and len(leads) == 2)):
        raise ParameterError('leads is one name, or a pair of them such as ("L", "R").')
    grid, axes = _scanned(model, scan, params, 2, unit)
    values: ArrayLike
    if leads is None and not bias and not isinstance(temperature, Mapping):
        values = diagonalize(model, grid).expect(total_charge(model, grid), temperature)
        label = CHARGE_LABEL
    else:
        state = master_equation(model, grid, bias=bias, temperature=temperature, method=method)
        if leads is None:
            values, label = state.expect(total_charge(model, grid)), CHARGE_LABEL
        elif isinstance(leads, str):
            values, label = state.current(leads), current_label(leads, unit)
        else:
            values, label = state.conductance(*leads), conductance_label(*leads)
    _require_shape(values, tuple(len(x) for _, x in reversed(axes)))
    return draw_map(plot_parts.axes(ax), axes, values, label)


def bias_map(
    model: Model,
    i: str,
    j: str,
    energy: ArrayLike,
    scan: Params,
    params: Params = None,
    *,
    temperature: Temperature,
    drain: str | None = None,
    method: Literal["lindblad", "pauli"] = "lindblad",
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot dI_i/dV of `nrg.master_equation` in e²/h as colours, over the bias and one parameter.

    Against a gate, this shows the Coulomb diamonds. Negative values are blue.

    Parameters
    ----------
    model : Model
        A model of interacting dots between normal leads.
    i, j : str
        The lead whose current is measured, and the lead that is biased.
    energy : array_like
        The bias energies eV, as a one-dimensional array.
    scan : dict
        The parameter on the horizontal axis with its values, such as `{"epsilon": [0, 0.5, 1]}`.
    params : dict, optional
        One value for each other parameter that differs from the model's default.
    temperature : float or dict
        k_B T of all leads, or of each by name.
    drain : str, optional
        With it, lead `j` is at V/2 and this lead at −V/2. By default `j` is at V. All other leads
        are grounded.
    method : {"lindblad", "pauli"}
        That of `nrg.master_equation`.
    unit : str, optional
        The unit of energy for the labels, such as ``"meV"``. It does not rescale any number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> import gaussgraph as gg
    >>> import nrg
    >>> chain, weak = gg.models.minimal_kitaev(), {"Gamma_L": 0.002, "Gamma_R": 0.002}
    >>> V, scan = np.linspace(-3, 3, 61), {"epsilon_1": np.linspace(-2, 2, 21)}
    >>> ax = nrg.plot.bias_map(chain, "L", "L", V, scan, weak, temperature=0.05)
    >>> ax.collections[0].get_array().shape
    (61, 21)
    >>> plt.close(ax.figure)
    """
    (grid, [horizontal]), V = _scanned(model, scan, params, 1, unit), as_reals(energy, "energy")
    if V.ndim != 1 or not V.size:
        raise ParameterError("The plot runs over a list of bias energies.")
    if drain == j:
        raise ParameterError(f"The drain must be another lead than the biased one, {j}.")
    shares = {j: 1.0} if drain is None else {j: 0.5, drain: -0.5}
    bias = {lead: share * V[:, None] for lead, share in shares.items()}
    state = master_equation(model, grid, bias=bias, temperature=temperature, method=method)
    values = sum(share * state.conductance(i, lead) for lead, share in shares.items())
    _require_shape(values, (len(V), len(horizontal[1])))
    axes = [horizontal, (plot_parts.in_units("$eV$", unit), V)]
    return draw_map(plot_parts.axes(ax), axes, values, conductance_label(i, None if drain else j))
