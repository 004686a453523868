"""Plot helpers, public as `gg.plot`. Each draws on `ax`, or on a new figure, and returns it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..algebra.names import spin_of, typeset
from ..algebra.spinors import as_list
from ..aliases import ArrayLike, Name, OperatorLike, Operators, Option, Params, Reals
from ..errors import ParameterError
from ..model.arrays import with_entries
from ..model.model import Model, any_system_of, system_of
from ..model.parameters import as_reals, by_name
from ..model.sums.sizing import takes_sizes
from ..model.system import System
from ..observables import currents, spectra, transport
from ..observables import signatures as majorana
from ..observables.bias import Temperature
from ..observables.signatures import Dot
from .latex import combination, products

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

__all__ = [
    "conductance",
    "conductance_map",
    "current",
    "ldos",
    "ldos_map",
    "signature_map",
    "spin_ldos",
]

_SPIN_STYLES: dict[int, dict[str, Option]] = {
    1: {"color": "#3b6fb6", "linewidth": 2.6},
    -1: {"color": "#c2331e", "linewidth": 1.2},
}
#: A few sharp peaks would take the whole colour scale, which ends at this quantile instead.
_BRIGHTEST = 0.995
#: A map whose lowest value is below zero by this share of its size gets two colours.
_BOTH_SIGNS = 1e-3
FLOWS = {
    "I": "current ($e/h$ × energy)",
    "Q": "heat current (energy$^2/h$)",
    "S": "noise ($e^2/h$ × energy)",
}
#: The room for a delta peak's label, in fractions of the axes.
_PEAK_LABEL = 0.17, 0.075
_DASHES = ("-", "--", ":", "-.")


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(5, 3.4), layout="constrained")[1]
    return ax


def math(name: object) -> str:
    return f"${typeset(str(name)).latex()}$"


def in_units(quantity: str, unit: str | None) -> str:
    return f"{quantity} / {math(unit)}" if unit else f"{quantity} (energy units of $H$)"


def draw_spectra(
    ax: "Axes",
    system: System,
    curves: Sequence[tuple[OperatorLike, Reals]],
    omega: ArrayLike,
    unit: str | None,
) -> "list[Line2D]":
    """One line for each (operator, density). Spins differ in weight, and dots in their dashes."""
    lines, seen = [], {1: 0, -1: 0, 0: 0}
    for a, density in curves:
        if np.shape(density) != np.shape(omega) or np.ndim(omega) != 1:
            raise ParameterError(
                "A plot takes a list of frequencies, and one value of each parameter."
            )
        operator = system.operator(a)
        spin = spin_of(next(iter(operator.modes())).name) if len(operator.modes()) == 1 else 0
        style: dict[str, Option] = {
            **_SPIN_STYLES.get(spin, {}),
            "linestyle": _DASHES[seen[spin] % 4],
        }
        seen[spin] += 1
        lines += ax.plot(omega, density, label=f"${products(operator)}$", **style)
    ax.set_xlabel(in_units(r"$\omega$", unit))
    ax.set_ylabel(rf"$\rho(\omega)$ · {math(unit)}" if unit else r"$\rho(\omega)$ (1/energy)")
    ax.set_xlim(np.min(omega), np.max(omega))
    ax.set_ylim(0, None, auto=None)
    ax.legend(frameon=False)
    return lines


def _free_place(
    x: float, y: float, taken: Sequence[tuple[float, float]], arrows: Sequence[tuple[float, float]]
) -> tuple[int, float]:
    """The side and the height for the label of the arrow to (x, y), in fractions of the axes."""
    width, height = _PEAK_LABEL

    def faults(side: int, at: float) -> float:
        middle = x + side * width / 2
        covered = sum(abs(middle - u) < width and abs(at - v) < height for u, v in taken)
        crossed = sum(0 < side * (u - x) < width and at < v + height / 2 for u, v in arrows)
        outside = abs(middle - 0.5) > (1 - width) / 2 or not 0 <= at <= 1 - height
        return 4 * (covered + outside) + crossed + abs(at - y)

    steps = (y + 1.01 * height * k for k in (0, 1, -1, 2, -2, 3, -3))
    return min(((side, at) for at in steps for side in (1, -1)), key=lambda place: faults(*place))


def draw_peaks(
    ax: "Axes", lines: "list[Line2D]", deltas: Sequence[Sequence[tuple[float, float]]], omega: Reals
) -> None:
    """An arrow for each (energy, weight) of each spectrum, in the colour of its line."""
    low, high = np.min(omega), np.max(omega)
    shown = [[peak for peak in own if low <= peak[0] <= high] for own in deltas]
    tips = {
        (energy, weight): ((energy - low) / (high - low or 1), 0.9 * min(weight, 1) ** 0.5)
        for own in shown
        for energy, weight in own
    }
    taken: list[tuple[float, float]] = []
    for line, peaks in zip(lines, shown):
        for energy, weight in peaks:
            (x, y), colour = tips[energy, weight], line.get_color()
            place: dict[str, Option] = {"xycoords": ax.get_xaxis_transform(), "color": colour}
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", (energy, y), (energy, 0), arrowprops=arrow, **place)
            if len(peaks) <= 8:
                side, y = _free_place(x, y, taken, list(tips.values()))
                taken.append((x + side * _PEAK_LABEL[0] / 2, y))
                ax.annotate(
                    rf"{weight:.2g} $\delta$",
                    (energy, y),
                    (4 * side, 0),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
                    **place,
                )


@takes_sizes("a")
def ldos(
    model: Model,
    a: Operators,
    omega: ArrayLike,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The spectrum of one operator or a list. An arrow with its weight marks each delta peak.

    `unit` names the energy in which the numbers are given, such as "Gamma_1"; it labels the axes.
    """
    omega, operators = as_reals(omega, "omega"), as_list(a)
    curves = [(x, spectra.ldos(model, x, omega, params)) for x in operators]
    ax = axes(ax)
    lines = draw_spectra(ax, system_of(model), curves, omega, unit)
    draw_peaks(ax, lines, [spectra.bound_states(model, x, params) for x in operators], omega)
    return ax


@takes_sizes()
def spin_ldos(
    model: Model,
    dot: Dot,
    omega: ArrayLike,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Both spins of a dot: up bold and blue, down thin and red."""
    return ldos(model, majorana.spin_pair(system_of(model), dot), omega, params, unit=unit, ax=ax)


def _scan(model: Model, scanned: Params, count: int) -> list[tuple[str, np.ndarray]]:
    found = [
        (name, as_reals(x, name))
        for name, x in by_name(scanned, any_system_of(model).symbols).items()
    ]
    if len(found) != count or any(x.ndim != 1 for _, x in found):
        raise ParameterError(f"The map runs over {count} parameter(s), each with a list of values.")
    return found


def ldos_map(
    model: Model,
    a: OperatorLike,
    omega: ArrayLike,
    scan: Params,
    params: Params = None,
    *,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The continuous spectrum over energy and one parameter, given as `scan={name: values}`."""
    ((name, values),), omega = _scan(model, scan, 1), as_reals(omega, "omega")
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
    ax.set(xlabel=in_units(math(name), unit), ylabel=in_units(r"$\omega$", unit))
    return ax


def draw_signatures(
    ax: "Axes",
    gates: Sequence[tuple[str, np.ndarray]],
    found: majorana.Signatures,
    unit: str | None,
) -> "Axes":
    from matplotlib.colors import ListedColormap

    (x_name, x), (y_name, y) = gates
    colours = ListedColormap(["#ffffff", "#f2c14e", "#5b8fd0", "#2b2b3a"])
    mesh = ax.pcolormesh(
        x, y, found.type_i + 2 * found.type_ii, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, ticks=range(4)).set_ticklabels(["none", "I", "II", "both"])
    ax.set(xlabel=in_units(math(x_name), unit), ylabel=in_units(math(y_name), unit))
    return ax


@takes_sizes()
def signature_map(
    model: Model,
    dot: Dot,
    scan: Params,
    params: Params = None,
    *,
    gamma: ArrayLike | Name | None = None,
    tolerance: float = 0.05,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Which signature a dot shows over two gates, given as `scan={x: values, y: values}`."""
    (x_name, x), (y_name, y) = gates = _scan(model, scan, 2)
    grid = by_name(params, system_of(model).symbols) | {x_name: x, y_name: y[:, None]}
    found = majorana.signatures(model, dot, grid, gamma=gamma, tolerance=tolerance)
    return draw_signatures(axes(ax), gates, found, unit)


def conductance(
    model: Model,
    pairs: Sequence[tuple[str, str]],
    energy: ArrayLike,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """dI_i/dV_j against the bias, for each pair (i, j) of leads."""
    curves = [
        transport.conductance(model, i, j, energy, params, temperature=temperature)
        for i, j in pairs
    ]
    ax = axes(ax)
    for k, ((i, j), curve) in enumerate(zip(pairs, curves)):
        ax.plot(energy, curve, _DASHES[k % 4], label=_derivative(i, j))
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
    ax: "Axes | None" = None,
) -> "Axes":
    """dI_i/dV_j over the bias and one parameter, given as `scan={name: values}`."""
    ((name, values),), energy = _scan(model, scan, 1), as_reals(energy, "energy")
    grid = with_entries(params or {}, ()) | {name: values}
    found = transport.conductance(model, i, j, energy[:, None], grid, temperature=temperature)
    ax, top = axes(ax), abs(found).max() or 1
    signed = found.min() < -_BOTH_SIGNS * top
    colours: dict[str, Option] = {"cmap": "RdBu_r" if signed else "magma", "vmin": -top * signed}
    mesh = ax.pcolormesh(values, energy, found, vmax=top, rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=f"{_derivative(i, j)} ($e^2/h$)")
    ax.set(xlabel=in_units(math(name), unit), ylabel=in_units("$eV$", unit))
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
    ax: "Axes | None" = None,
) -> "Axes":
    """I(V) of one lead or a list, against the first bias that is a list of values."""
    letter = "Q" if heat else "I"
    curves = {
        f"${letter}_{{{typeset(name).latex()}}}$": currents.current(
            model, name, bias, params, temperature=temperature, heat=heat
        )
        for name in as_list(leads)
    }
    return against_bias(axes(ax), bias, curves, FLOWS[letter], unit)


def against_bias(
    ax: "Axes",
    bias: Mapping[str, ArrayLike],
    curves: Mapping[str, Reals],
    quantity: str,
    unit: str | None,
) -> "Axes":
    swept = next((name for name, x in bias.items() if np.ndim(x)), None)
    if swept is None or any(np.ndim(y) != 1 for y in curves.values()):
        raise ParameterError("A plot takes a list of values as a bias, and one of each parameter.")
    for k, (label, curve) in enumerate(curves.items()):
        ax.plot(bias[swept], curve, _DASHES[k % 4], label=label)
    ax.set(xlabel=in_units(f"$eV_{{{typeset(swept).latex()}}}$", unit), ylabel=quantity)
    ax.legend(frameon=False)
    return ax


def _derivative(i: str, j: str) -> str:
    return f"$dI_{{{typeset(i).latex()}}}/dV_{{{typeset(j).latex()}}}$"
