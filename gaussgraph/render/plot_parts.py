"""The parts from which the plots of `gaussgraph` and `nrg` are made: axes, labels and curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..algebra.names import spin_of, typeset
from ..aliases import ArrayLike, OperatorLike, Option, Reals
from ..errors import ParameterError
from ..model.system import System
from .latex import products

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_SPIN_STYLES: dict[int, dict[str, Option]] = {
    1: {"color": "#3b6fb6", "linewidth": 2.6},
    -1: {"color": "#c2331e", "linewidth": 1.2},
}
#: The axis label for a current, a heat current and a noise.
FLOWS = {
    "I": "current ($e/h$ × energy)",
    "Q": "heat current (energy$^2/h$)",
    "S": "noise ($e^2/h$ × energy)",
}
#: The room for a delta peak's label, in fractions of the axes.
_LABEL_WIDTH = 0.17
_LABEL_HEIGHT = 0.075
#: The peaks of a spectrum that has more than this many get no labels.
_MOST_LABELS = 8
DASHES = ("-", "--", ":", "-.")


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(5, 3.4), layout="constrained")[1]
    return ax


def math(name: object) -> str:
    """A name as matplotlib typesets it, with Greek letters and subscripts."""
    return f"${typeset(str(name)).latex()}$"


def in_units(quantity: str, unit: str | None) -> str:
    """The axis label of an energy."""
    return f"{quantity} / {math(unit)}" if unit else f"{quantity} (energy units of $H$)"


def draw_spectra(
    ax: Axes,
    system: System,
    curves: Sequence[tuple[OperatorLike, Reals]],
    omega: ArrayLike,
    unit: str | None,
) -> list[Line2D]:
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
            "linestyle": DASHES[seen[spin] % 4],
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
    width, height = _LABEL_WIDTH, _LABEL_HEIGHT

    def penalty(side: int, at: float) -> float:
        middle = x + side * width / 2
        covered = sum(abs(middle - u) < width and abs(at - v) < height for u, v in taken)
        crossed = sum(0 < side * (u - x) < width and at < v + height / 2 for u, v in arrows)
        outside = abs(middle - 0.5) > (1 - width) / 2 or not 0 <= at <= 1 - height
        return 4 * (covered + outside) + crossed + abs(at - y)

    steps = (y + 1.01 * height * k for k in (0, 1, -1, 2, -2, 3, -3))
    return min(((side, at) for at in steps for side in (1, -1)), key=lambda place: penalty(*place))


def draw_peaks(
    ax: Axes, lines: list[Line2D], deltas: Sequence[Sequence[tuple[float, float]]], omega: Reals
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
            if len(peaks) <= _MOST_LABELS:
                side, y = _free_place(x, y, taken, list(tips.values()))
                taken.append((x + side * _LABEL_WIDTH / 2, y))
                ax.annotate(
                    rf"{weight:.2g} $\delta$",
                    (energy, y),
                    (4 * side, 0),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
                    **place,
                )


def against_bias(
    ax: Axes,
    bias: Mapping[str, ArrayLike],
    curves: Mapping[str, Reals],
    quantity: str,
    unit: str | None,
) -> Axes:
    """Draw each labelled curve against the first bias that is a list of values."""
    swept = next((name for name, x in bias.items() if np.ndim(x)), None)
    if swept is None or any(np.ndim(y) != 1 for y in curves.values()):
        raise ParameterError("A plot takes a list of values as a bias, and one of each parameter.")
    for k, (label, curve) in enumerate(curves.items()):
        ax.plot(bias[swept], curve, DASHES[k % 4], label=label)
    ax.set(xlabel=in_units(f"$eV_{{{typeset(swept).latex()}}}$", unit), ylabel=quantity)
    ax.legend(frameon=False)
    return ax
