"""The commands for crystals: their bands, their Bloch matrix, and their topological invariants."""

import argparse
from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..aliases import ArrayLike, Params
from ..errors import ParameterError
from ..model.model import Model
from ..momentum import band_structure, invariants
from ..momentum.bulk import PeriodicModel
from ..render import plot
from ..render.formula_list import Formula
from ..render.plot.momentum_plots import Path, sampled_path
from . import shell
from .formula_commands import write_formulas

_TABLE_OR_PLOT = ("csv", *shell.IMAGES)


def _momenta(model: Model, params: Params) -> tuple[sp.Symbol, ...]:
    """k, or k_x, k_y, …, without the names that parameters have."""
    d = PeriodicModel.of(model, params).hoppings.dimension
    names = ["k"] * (d == 1) + [f"{letter}_{axis}" for letter in "kq" for axis in "xyz"]
    return tuple(sp.Symbol(name, real=True) for name in names if name not in model.symbols)[:d]


def _path(corners: Sequence[str] | None) -> Path:
    """From texts such as K=2pi/3,-2pi/3, whose names may be left out."""
    parts = (text.rpartition("=") for words in corners or () for text in words.split())
    return [(name, shell.grid(momentum)) for name, _, momentum in parts] or None


def bands(arguments: argparse.Namespace) -> None:
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    (model, params), path = shell.model_and_values(arguments), _path(arguments.path)
    if kind != "csv":
        options = {"points": arguments.points, "unit": arguments.unit}
        return shell.write_plot(
            lambda ax: plot.bands(model, path, params, ax=ax, **options), arguments.output
        )
    k = tuple(sampled_path(model, path, params, arguments.points).k.T)
    energies = np.transpose(band_structure.bands(model, k, params))
    columns = dict(zip(map(str, _momenta(model, params)), k))
    shell.write_csv(columns | {f"E_{n}": x for n, x in enumerate(energies, 1)}, arguments.output)


def band_formulas(arguments: argparse.Namespace) -> None:
    model, values = shell.model_and_values(arguments, str)
    energies = band_structure.bands(model, _momenta(model, values), values)
    formulas = [Formula(f"E_{n}", f"band_{n}", x) for n, x in enumerate(energies, 1)]
    write_formulas(formulas, arguments, real=True)


def bloch(arguments: argparse.Namespace) -> None:
    model, values = shell.model_and_values(arguments, str)
    model = model.subs(values) if values else model
    h, basis = band_structure.bloch(model, _momenta(model, None))
    formulas = [
        Formula(f"h_{{{basis[a]},{basis[b]}}}", f"h_{a + 1}_{b + 1}", x)
        for (a, b), x in sorted(h.todok().items())
    ]
    write_formulas(formulas, arguments)


def invariant(arguments: argparse.Namespace) -> None:
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    model, params = shell.model_and_values(arguments)
    scan = shell.assignments(arguments.scan, shell.grid)
    if kind != "csv":
        if not 0 < len(scan) <= 2:
            raise ParameterError("A plot needs one or two --scan NAME=START:STOP:COUNT.")
        return shell.write_plot(
            lambda ax: plot.phase_diagram(
                model, arguments.kind, scan, params, unit=arguments.unit, ax=ax
            ),
            arguments.output,
        )
    points = np.meshgrid(*scan.values(), indexing="ij")
    grid: dict[str, ArrayLike] = {name: x.ravel() for name, x in zip(scan, points)}
    numbers = np.ravel(invariants.invariant(model, arguments.kind, params | grid))
    shell.write_csv(grid | {arguments.kind: numbers}, arguments.output)


def invariant_formula(arguments: argparse.Namespace) -> None:
    if arguments.scan:
        raise ParameterError("--scan is for numbers. Leave out --symbolic.")
    model, values = shell.model_and_values(arguments, str)
    formula = invariants.invariant(model, arguments.kind, values, symbolic=True)
    write_formulas(
        [Formula("M", "majorana", sp.sign(formula, evaluate=False))], arguments, real=True
    )
