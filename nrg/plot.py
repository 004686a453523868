"""Figures of interacting dots. Each draws on `ax`, or on a new figure, and returns the axes.

Against frequency
    ldos, self_energy, response
Against temperature
    entropy, specific_heat, susceptibility, conductance, thermopower
Others
    flow, signatures
Of a model, without NRG
    many_body_levels, stability_diagram, bias_map
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gaussgraph.companion import (
    ArrayLike,
    Dot,
    OperatorLike,
    Operators,
    Option,
    as_list,
    as_reals,
    plot_parts,
    system_of,
)

from .many_body.maps import bias_map, many_body_levels, stability_diagram
from .result import Result, curves_of, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "bias_map",
    "conductance",
    "entropy",
    "flow",
    "ldos",
    "many_body_levels",
    "response",
    "self_energy",
    "signatures",
    "specific_heat",
    "stability_diagram",
    "susceptibility",
    "thermopower",
]


def __dir__() -> list[str]:
    return __all__


def ldos(
    result: Result,
    a: Operators,
    omega: ArrayLike,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """Plot the spectral function ρ(ω) = −Im⟨⟨a; a†⟩⟩/π, with the delta peaks within a gap.

    Parameters
    ----------
    result : Result
        A solved model.
    a : operator, str or list of them
        Fermionic operators from `spectra`. Each gets a curve.
    omega : ArrayLike
        The frequencies.
    unit : str, optional
        The unit of energy for the labels, such as ``"meV"``. It does not rescale any number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    **options
        `broadening` and `self_energy`, as for `Result.ldos`.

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
    >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
    >>> result = nrg.solve(gg.models.anderson(), temperature=1e-3, spectra="d_up", **quick)
    >>> ax = nrg.plot.ldos(result, "d_up", np.linspace(-1, 1, 201), unit="D")
    >>> plt.close(ax.figure)
    """
    curves, ax = [(x, result.ldos(x, omega, **options)) for x in as_list(a)], plot_parts.axes(ax)
    lines = plot_parts.draw_spectra(ax, system_of(result.model), curves, omega, unit)
    if record_of(result).outline.gap:
        plot_parts.draw_peaks(
            ax, lines, [result.bound_states(x) for x, _ in curves], as_reals(omega, "omega")
        )
    return ax


def self_energy(
    result: Result,
    a: OperatorLike,
    omega: ArrayLike,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the real and imaginary parts of the self-energy Σ(ω) of `Result.self_energy`.

    Parameters
    ----------
    result : Result
        A solved model.
    a : operator or str
        A fermionic mode from `spectra`.
    omega : ArrayLike
        The frequencies.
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
    >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
    >>> result = nrg.solve(gg.models.anderson(), temperature=1e-3, spectra="d_up", **quick)
    >>> ax = nrg.plot.self_energy(result, "d_up", np.linspace(-1, 1, 201))
    >>> plt.close(ax.figure)
    """
    sigma, ax = result.self_energy(a, omega), plot_parts.axes(ax)
    ax.plot(omega, sigma.real, "--", label=r"Re $\Sigma$")
    ax.plot(omega, sigma.imag, label=r"Im $\Sigma$")
    ax.set(
        xlabel=plot_parts.in_units(r"$\omega$", unit), ylabel=plot_parts.in_units(r"$\Sigma$", unit)
    )
    ax.legend(frameon=False)
    return ax


def response(
    result: Result,
    A: Operators,
    omega: ArrayLike,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the absorption Im χ(ω) = −Im⟨⟨A; A†⟩⟩ of `Result.response`.

    Parameters
    ----------
    result : Result
        A solved model.
    A : operator, str or list of them
        Bosonic operators from `spectra`. Each gets a curve.
    omega : ArrayLike
        The frequencies.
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
    >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
    >>> result = nrg.solve(gg.models.anderson(), temperature=1e-3, spectra="d_up† d_up", **quick)
    >>> ax = nrg.plot.response(result, "d_up† d_up", np.linspace(0, 1, 101))
    >>> plt.close(ax.figure)
    """
    ax, system = plot_parts.axes(ax), system_of(result.model)
    for x in as_list(A):
        label = f"${plot_parts.products(system.operator(x))}$"
        ax.plot(omega, result.response(x, omega).imag, label=label)
    ax.set(xlabel=plot_parts.in_units(r"$\omega$", unit), ylabel=r"Im $\chi$ (1/energy)")
    ax.legend(frameon=False)
    return ax


def flow(result: Result, *, count: int = 24, odd: bool = False, ax: Axes | None = None) -> Axes:
    """Plot the flow of the lowest many-body levels E/ω_n against the iteration n.

    A plateau is a fixed point. The last iteration's levels are labelled with their charges.

    Parameters
    ----------
    result : Result
        A solved model.
    count : int
        The number of levels, up to 128.
    odd : bool
        Show the odd iterations in place of the even ones. The two have different fixed points.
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
    >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
    >>> result = nrg.solve(gg.models.anderson(), temperature=1e-3, **quick)
    >>> ax = nrg.plot.flow(result, count=16)
    >>> plt.close(ax.figure)
    """
    levels, ax = (
        result.levels().isel(site=slice(int(odd), None, 2), level=slice(count)),
        plot_parts.axes(ax),
    )
    ax.plot(levels.site, levels.scaled, color="#3b6fb6", linewidth=0.9)
    names, end = (
        [name for name in levels.data_vars if name not in ("energy", "scaled")],
        levels.isel(site=-1),
    )
    top, written = 1.3 * np.nanmax(end.scaled), -np.inf
    for k, height in enumerate(end.scaled.values):
        if names and height > written + 0.06 * top:
            written, charges = height, ", ".join(str(int(end[name][k])) for name in names)
            ax.annotate(f" ({charges})", (float(end.site), height), va="center", fontsize="small")
    ax.set(
        xlabel="site $n$",
        ylabel=r"$E/\omega_n$",
        ylim=(-0.03 * top, top),
        xlim=(0, 1.2 * float(end.site) + 1),
    )
    ax.set_title(
        f"lowest levels, with ({', '.join(map(str, names))})".replace("$", ""), fontsize="medium"
    )
    return ax


def _against_temperature(
    T: ArrayLike, values: ArrayLike, label: str, unit: str | None, ax: Axes | None
) -> Axes:
    ax = plot_parts.axes(ax)
    ax.semilogx(T, values)
    ax.set(xlabel=plot_parts.in_units("$T$", unit), ylabel=label)
    return ax


def entropy(
    result: Result, temperatures: ArrayLike, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the impurity's entropy S_imp/ln 2 of `Result.entropy` against temperature.

    Parameters
    ----------
    result : Result
        A solved model.
    temperatures : ArrayLike
        The temperatures, above zero. Their axis is logarithmic.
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
    >>> result = nrg.solve(gg.models.anderson(), {"Gamma": 0}, temperature=0.01)
    >>> ax = nrg.plot.entropy(result, np.geomspace(0.01, 0.1, 20))
    >>> plt.close(ax.figure)
    """
    return _against_temperature(
        temperatures, result.entropy(temperatures) / np.log(2), r"$S_\mathrm{imp}/\ln 2$", unit, ax
    )


def specific_heat(
    result: Result, temperatures: ArrayLike, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the impurity's specific heat C_imp = T dS_imp/dT against temperature.

    Parameters
    ----------
    result : Result
        A solved model.
    temperatures : ArrayLike
        The temperatures, above zero. Their axis is logarithmic.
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
    >>> result = nrg.solve(gg.models.anderson(), {"Gamma": 0}, temperature=0.01)
    >>> ax = nrg.plot.specific_heat(result, np.geomspace(0.01, 0.1, 20))
    >>> plt.close(ax.figure)
    """
    return _against_temperature(
        temperatures, result.specific_heat(temperatures), r"$C_\mathrm{imp}$", unit, ax
    )


def susceptibility(
    result: Result, temperatures: ArrayLike, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot Tχ_imp of `Result.susceptibility` against temperature. A free spin 1/2 gives 1/4.

    Parameters
    ----------
    result : Result
        A solved model.
    temperatures : ArrayLike
        The temperatures, above zero. Their axis is logarithmic.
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
    >>> result = nrg.solve(gg.models.anderson(), {"Gamma": 0}, temperature=0.01)
    >>> ax = nrg.plot.susceptibility(result, np.geomspace(0.01, 0.1, 20))
    >>> plt.close(ax.figure)
    """
    curves = curves_of(result)
    moment = curves.checked_values(
        curves.curve(("moment",), as_reals(temperatures, "temperatures"))
    )
    return _against_temperature(temperatures, moment, r"$T\chi_\mathrm{imp}$", unit, ax)


def conductance(
    result: Result,
    i: str,
    j: str,
    temperatures: ArrayLike,
    *,
    split: bool = True,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the linear conductance of `Result.conductance`, in e²/h, against temperature.

    Parameters
    ----------
    result : Result
        A solved model.
    i, j : str
        The names of the two leads.
    temperatures : ArrayLike
        The temperatures, above zero. Their axis is logarithmic.
    split : bool
        False gives dI_i/dV_j with all other leads grounded, as in `Result.conductance`.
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
    >>> d, left, right = gg.fermions("d l r")
    >>> H = 0.08 * gg.dag(d) * d + gg.plus_hc(0.2 * gg.dag(left + right) * d)
    >>> leads = {"L": gg.FlatBand(left, half_width=1), "R": gg.FlatBand(right, half_width=1)}
    >>> result = nrg.solve(gg.Model(H, leads), temperature=0.1, z=2, keep=64)
    >>> ax = nrg.plot.conductance(result, "L", "R", np.geomspace(0.01, 0.1, 20))
    >>> plt.close(ax.figure)
    """
    values = result.conductance(i, j, temperatures, split=split)
    return _against_temperature(temperatures, values, "$G$ ($e^2/h$)", unit, ax)


def thermopower(
    result: Result,
    i: str,
    j: str,
    temperatures: ArrayLike,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the thermopower S = −⟨ω⟩/T of `Result.thermopower` against temperature.

    Parameters
    ----------
    result : Result
        A solved model.
    i, j : str
        The names of the two leads.
    temperatures : ArrayLike
        The temperatures, above zero. Their axis is logarithmic.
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
    >>> d, left, right = gg.fermions("d l r")
    >>> H = 0.08 * gg.dag(d) * d + gg.plus_hc(0.2 * gg.dag(left + right) * d)
    >>> leads = {"L": gg.FlatBand(left, half_width=1), "R": gg.FlatBand(right, half_width=1)}
    >>> result = nrg.solve(gg.Model(H, leads), temperature=0.1, z=2, keep=64)
    >>> ax = nrg.plot.thermopower(result, "L", "R", np.geomspace(0.01, 0.1, 20))
    >>> plt.close(ax.figure)
    """
    values = result.thermopower(i, j, temperatures)
    return _against_temperature(temperatures, values, "thermopower ($k_B/|e|$)", unit, ax)


def signatures(
    result: Result, dots: Dot | Sequence[Dot], *, ax: Axes | None = None, **options: Option
) -> Axes:
    """Plot πΓρ(0) of both spins as bars, with each dot's type of Majorana signature below.

    Parameters
    ----------
    result : Result
        A solved model.
    dots : str, pair or list of them
        The dots, each as for `Result.signatures`. Both of its spins must be in `spectra`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    **options
        `gamma`, `tolerance` and `omega`, as for `Result.signatures`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import gaussgraph as gg
    >>> import nrg
    >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
    >>> spectra = ["d_up", "d_dn"]
    >>> result = nrg.solve(gg.models.anderson(), temperature=1e-3, spectra=spectra, **quick)
    >>> ax = nrg.plot.signatures(result, "d")
    >>> plt.close(ax.figure)
    """
    per_dot, ax = [result.signatures(dot, **options) for dot in as_list(dots)], plot_parts.axes(ax)
    x = np.arange(len(per_dot))
    ax.bar(x - 0.2, [s.up for s in per_dot], 0.4, color="#3b6fb6", label="↑")
    ax.bar(
        x + 0.2,
        [s.down for s in per_dot],
        0.4,
        color="white",
        edgecolor="#c2331e",
        hatch="///",
        label="↓",
    )
    verdicts = [
        ["none", "type I", "type II", "types I and II"][s.type_i + 2 * s.type_ii] for s in per_dot
    ]
    ax.set_xticks(
        x, [f"{dot}\n{verdict}" for dot, verdict in zip(as_list(dots), verdicts)], parse_math=False
    )
    ax.set_ylabel(r"$\pi\Gamma\rho(0)$")
    ax.margins(0.25)
    ax.legend(frameon=False, ncols=2)
    return ax
