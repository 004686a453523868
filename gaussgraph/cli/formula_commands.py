"""The commands that derive formulas, and the one that draws their derivation."""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..closed_form.frequency_sums.unsummed import OverFrequencies
from ..closed_form.poles.residues import Pole
from ..derivation import inside_of, reduce_to
from ..errors import ParameterError
from ..green_function import GreenFunction, green
from ..model.exact_values import exact_value
from ..model.model import Model
from ..observables import currents, spectra, transport
from ..render.code import LANGUAGES
from ..render.formula_list import Formula, written
from ..render.pictures import picture
from . import shell, terminals

_LATEX = {"latex": "formula", "fragment": "fragment", "document": "document"}


def _green_function(arguments: argparse.Namespace) -> GreenFunction:
    model, values = shell.model_and_values(arguments, str)
    a, b = (
        shell.operators(arguments.of) or shell.first_mode(model),
        shell.operators(arguments.second),
    )
    function = green(model, a, b, arguments.order, blocks=arguments.blocks)
    return function.subs(values) if values else function


def _entries(formula: Formula) -> list[Formula]:
    if not isinstance(formula.value, sp.MatrixBase):
        return [formula]
    return [
        Formula(f"{formula.symbol}_{{{i + 1},{j + 1}}}", f"{formula.function}_{i + 1}_{j + 1}", x)
        for i, row in enumerate(formula.value.tolist())
        for j, x in enumerate(row)
    ]


def _write_lines(text: str, arguments: argparse.Namespace) -> None:
    shell.write_text(text.rstrip("\n") + "\n", arguments.output)


def write_formulas(
    formulas: Sequence[Formula], arguments: argparse.Namespace, real: bool = False
) -> None:
    formulas = [entry for formula in formulas for entry in _entries(formula)]
    text = written(formulas, arguments.format or "text", real) or "There are none."
    _write_lines(text, arguments)


def _of_poles(poles: Iterable[Pole]) -> list[Formula]:
    return [
        formula
        for k, (energy, residue) in enumerate(poles, 1)
        for formula in (
            Formula(f"E_{k}", f"energy_{k}", energy),
            Formula(f"Z_{k}", f"weight_{k}", residue),
        )
    ]


def _series(function: GreenFunction, name: str, point: str, order: str) -> sp.Expr:
    if not re.fullmatch("-?[0-9]{1,3}", order):
        raise ParameterError(f"The order of a series is a whole number, not {order}.")
    return function.series(name, sp.oo if point in ("oo", "inf", "∞") else point, int(order))


def solve(arguments: argparse.Namespace) -> None:
    function, form = _green_function(arguments), arguments.format
    if arguments.poles:
        write_formulas(_of_poles(function.poles()), arguments)
    elif arguments.secular:
        write_formulas([Formula("F", "secular", function.secular())], arguments)
    elif arguments.at is not None:
        write_formulas([Formula("G", "green_at", function.at(arguments.at))], arguments)
    elif arguments.series:
        write_formulas(
            [Formula("G", "green_series", _series(function, *arguments.series))], arguments
        )
    elif arguments.ratio:
        write_formulas([Formula("G", "green", function.as_ratio())], arguments)
    elif form in LANGUAGES:
        _write_lines(function.code(form), arguments)
    elif form in _LATEX:
        _write_lines(function.latex(_LATEX[form]), arguments)
    else:
        _write_lines(function.text(), arguments)


def draw(arguments: argparse.Namespace) -> None:
    shell.output_format(arguments.output, picture.FORMATS)
    width, at = arguments.width, shell.assignments(arguments.at, shell.grid)
    _green_function(arguments).draw(
        arguments.output,
        positions={name: np.asarray(place).tolist() for name, place in at.items()},
        width=width if width in (None, *picture.WIDTHS) else shell.number(width).real,
        **{name: getattr(arguments, name) for name in ("step", "columns", "grouped", "grey")},
    )


def reduce(arguments: argparse.Namespace) -> None:
    model, values = shell.model_and_values(arguments, str)
    graph = reduce_to(model.subs(values), arguments.keep)
    if arguments.at is not None:
        return write_formulas(
            [Formula("H", "hamiltonian", graph.hamiltonian(arguments.at))], arguments
        )
    names = list(map(str, inside_of(graph)[1].remaining))
    symbol, name, matrix = (
        ("Sigma", "self_energy", graph.self_energy)
        if arguments.self_energy
        else ("T", "matrix", graph.matrix)
    )
    entries = sorted(matrix.todok().items())
    write_formulas(
        [
            Formula(f"{symbol}_{{{names[i]},{names[j]}}}", f"{name}_{i + 1}_{j + 1}", x)
            for (i, j), x in entries
        ],
        arguments,
    )


def _energy(text: str) -> sp.Symbol | str:
    if text == shell.DEFAULT_GRID:
        return omega
    if ":" in text:
        raise ParameterError(f"With --symbolic, give one energy or a name for it, not {text}.")
    return text


def _numbered(name: str, k: int, count: int) -> str:
    return name if count == 1 else f"{name}_{k + 1}"


def ldos(arguments: argparse.Namespace) -> None:
    model, values = shell.model_and_values(arguments, str)
    operators, energy = arguments.of or [shell.first_mode(model)], _energy(arguments.omega)
    formulas = [
        Formula(
            f"rho_{{{a}}}",
            _numbered("ldos", k, len(operators)),
            spectra.ldos(model, a, energy, values, symbolic=True),
        )
        for k, a in enumerate(operators)
    ]
    write_formulas(formulas, arguments, real=True)


def bound_states(arguments: argparse.Namespace) -> None:
    model, values = shell.model_and_values(arguments, str)
    operator = arguments.of or shell.first_mode(model)
    poles = spectra.bound_states(model, operator, values, symbolic=True)
    write_formulas(_of_poles(poles), arguments, real=True)


def _exportable(formula: Formula, k: int, arguments: argparse.Namespace) -> list[Formula]:
    """For an integral over the real energy, code gets the integrands instead."""
    integrals = [x for x in formula.value.atoms(sp.Integral) if not isinstance(x, OverFrequencies)]
    if arguments.format not in LANGUAGES or not integrals:
        return [formula]
    return [
        Formula(formula.symbol, f"integrand_{k}_{n}", integral.function)
        for n, integral in enumerate(sorted(integrals, key=str), 1)
    ]


def _between_leads(
    arguments: argparse.Namespace, letter: str, name: str, observable: Callable[..., sp.Expr]
) -> None:
    """Write the `observable` of each pair of leads, named `letter`, or in code `name`."""
    model, values = shell.model_and_values(arguments, str)
    pairs, energy, formulas = terminals.pairs(arguments, model), _energy(arguments.energy), []
    for k, (i, j) in enumerate(pairs):
        x = observable(model, i, j, energy, values, symbolic=True)
        formula = Formula(f"{letter}_{{{i},{j}}}", _numbered(name, k, len(pairs)), x)
        formulas += _exportable(formula, k + 1, arguments)
    write_formulas(formulas, arguments, real=True)


def conductance(arguments: argparse.Namespace) -> None:
    observable = partial(transport.conductance, temperature=arguments.temperature)
    _between_leads(arguments, "G", "conductance", observable)


def transmission(arguments: argparse.Namespace) -> None:
    observable = partial(transport.transmission, andreev=arguments.andreev)
    _between_leads(arguments, "T", "transmission", observable)


def _under_bias(
    arguments: argparse.Namespace,
    letter: str,
    observable: Callable[..., sp.Expr],
    chosen_leads: Callable[[Model], Sequence[Sequence[str]]],
) -> None:
    """Write the `observable` of each lead or pair of leads."""
    model, values = shell.model_and_values(arguments, str)
    read = partial(exact_value, name="a bias", known=model.symbols)
    bias = shell.assignments(arguments.bias, read)
    temperature = terminals.temperatures(arguments, model, read)
    formulas = []
    for k, leads in enumerate(chosen_leads(model), 1):
        symbol = f"{letter}_{{{','.join(leads)}}}"
        x = observable(model, *leads, bias, values, temperature=temperature, symbolic=True)
        formulas += _exportable(Formula(symbol, f"integral_{k}", x), k, arguments)
    write_formulas(formulas, arguments, real=True)


def current(arguments: argparse.Namespace) -> None:
    _under_bias(
        arguments,
        "Q" if arguments.heat else "I",
        partial(currents.current, heat=arguments.heat),
        lambda model: [[name] for name in arguments.leads or terminals.normal_leads(model)],
    )


def noise(arguments: argparse.Namespace) -> None:
    _under_bias(arguments, "S", currents.noise, partial(terminals.pairs, arguments))
