"""Plots of a result, public as `nrg.plot`. Each draws on `ax`, or a new figure, and returns it."""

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

from .result import Result, curves_of, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "conductance",
    "entropy",
    "flow",
    "ldos",
    "response",
    "self_energy",
    "signatures",
    "specific_heat",
    "susceptibility",
    "thermopower",
]


def ldos(
    result: Result,
    a: Operators,
    omega: ArrayLike,
    *,
    unit: str | None = None,
    ax: "Axes | None" = None,
    **options: Option,
) -> "Axes":
    """The spectrum of one operator or a list, with its delta peaks; `options` go to its `ldos`."""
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
    ax: "Axes | None" = None,
) -> "Axes":
    """The real and imaginary parts of Σ."""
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
    ax: "Axes | None" = None,
) -> "Axes":
    """Im χ of one even operator or a list."""
    ax, system = plot_parts.axes(ax), system_of(result.model)
    for x in as_list(A):
        label = f"${plot_parts.products(system.operator(x))}$"
        ax.plot(omega, result.response(x, omega).imag, label=label)
    ax.set(xlabel=plot_parts.in_units(r"$\omega$", unit), ylabel=r"Im $\chi$ (1/energy)")
    ax.legend(frameon=False)
    return ax


def flow(result: Result, *, count: int = 24, odd: bool = False, ax: "Axes | None" = None) -> "Axes":
    """The lowest scaled levels of every second shell, with their charges at the end."""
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
    T: ArrayLike, values: ArrayLike, label: str, unit: str | None, ax: "Axes | None"
) -> "Axes":
    ax = plot_parts.axes(ax)
    ax.semilogx(T, values)
    ax.set(xlabel=plot_parts.in_units("$T$", unit), ylabel=label)
    return ax


def entropy(
    result: Result, temperatures: ArrayLike, *, unit: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The impurity's entropy in units of ln 2."""
    return _against_temperature(
        temperatures, result.entropy(temperatures) / np.log(2), r"$S_\mathrm{imp}/\ln 2$", unit, ax
    )


def specific_heat(
    result: Result, temperatures: ArrayLike, *, unit: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The impurity's specific heat."""
    return _against_temperature(
        temperatures, result.specific_heat(temperatures), r"$C_\mathrm{imp}$", unit, ax
    )


def susceptibility(
    result: Result, temperatures: ArrayLike, *, unit: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Tχ, which is 1/4 for a free spin."""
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
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The linear conductance between two leads."""
    return _against_temperature(
        temperatures, result.conductance(i, j, temperatures), "$G$ ($e^2/h$)", unit, ax
    )


def thermopower(
    result: Result,
    i: str,
    j: str,
    temperatures: ArrayLike,
    *,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The thermopower between two leads."""
    values = result.thermopower(i, j, temperatures)
    return _against_temperature(temperatures, values, "thermopower ($k_B/|e|$)", unit, ax)


def signatures(
    result: Result, dots: Dot | Sequence[Dot], *, ax: "Axes | None" = None, **options: Option
) -> "Axes":
    """πΓρ(0) of both spins in each of the named dots, with the verdict below."""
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
