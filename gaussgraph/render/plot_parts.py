"""The parts from which the plots of `gaussgraph` and `nrg` are made: axes, labels and curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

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
#: The room for a delta peak's label, in units of the font size.
_LABEL_WIDTH = 4.2
_LABEL_HEIGHT = 1.5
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


def density_label(unit: str | None) -> str:
    """The axis label of a density of states."""
    return rf"$\rho(\omega)$ · {math(unit)}" if unit else r"$\rho(\omega)$ (1/energy)"


def _proportional_to(energy: sp.Expr) -> set[str]:
    """The parameters that enter an energy as a term, apart from numbers and phase factors."""
    names = set()
    for term in sp.Add.make_args(sp.expand_mul(energy)):
        factors = [x for x in sp.Mul.make_args(term) if not (x.is_number or x.is_Function)]
        if len(factors) == 1 and factors[0].is_Symbol:
            names.add(factors[0].name.partition("[")[0])
    return names


def parameter_label(system: System, name: str, unit: str | None) -> str:
    """The axis label of a parameter. It has a unit only if H shows that the parameter is an energy.

    A phase, a size, a factor in a product of parameters, or a coupling √Γ itself gets none.
    """
    root_coupled = {x for lead in system.leads.values() if lead.dimensionless for x in lead.modes}
    energies = [x for lead in system.leads.values() for x in lead.energies()]
    for operators, coefficient in system.hamiltonian.terms.items():
        count = sum(op.name in root_coupled for op in operators)
        if count < 2:
            energies.append(coefficient ** (1 + count))
    names = set().union(*map(_proportional_to, set(energies)))
    names = names.union(*(_proportional_to(x) for n, x in system.defaults.items() if n in names))
    return in_units(math(name), unit) if name.partition("[")[0] in names else math(name)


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
    ax.set_ylabel(density_label(unit))
    ax.set_xlim(np.min(omega), np.max(omega))
    ax.set_ylim(0, None, auto=None)
    ax.legend(frameon=False)
    return lines


def _free_place(
    x: float,
    y: float,
    size: tuple[float, float],
    taken: Sequence[tuple[float, float]],
    arrows: Sequence[tuple[float, float]],
) -> tuple[int, float]:
    """The side and the height for the label of the arrow to (x, y), in fractions of the axes."""
    width, height = size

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
    from matplotlib import patheffects, rcParams

    em = rcParams["font.size"] * ax.figure.dpi / 72
    size = _LABEL_WIDTH * em / ax.bbox.width, _LABEL_HEIGHT * em / ax.bbox.height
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
                side, y = _free_place(x, y, size, taken, list(tips.values()))
                taken.append((x + side * size[0] / 2, y))
                ax.annotate(
                    rf"{weight:.2g} $\delta$",
                    (energy, y),
                    (4 * side, 0),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    path_effects=[patheffects.withStroke(linewidth=4, foreground="white")],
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
