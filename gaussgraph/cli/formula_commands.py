"""What the command prints as formulas."""

import argparse
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from ..algebra.coefficients import omega
from ..aliases import Params
from ..closed_form.poles.residues import Pole
from ..derivation import inside_of, reduce_to
from ..errors import ParameterError
from ..green_function import GreenFunction, green
from ..model.model import Model
from ..observables.spectra import bound_states, ldos
from ..render.code import LANGUAGES
from ..render.formula_list import Formula, written
from . import shell

_LATEX = {"latex": "formula", "fragment": "fragment", "document": "document"}


def green_of(arguments: argparse.Namespace) -> GreenFunction:
    model, values = shell.model_and_values(arguments, str)
    a, b = (
        shell.operators(arguments.of) or shell.first_mode(model),
        shell.operators(arguments.second),
    )
    found = green(model, a, b, arguments.order, blocks=arguments.blocks)
    return found.subs(values) if values else found


def _entries(formula: Formula) -> list[Formula]:
    if not isinstance(formula.value, sp.MatrixBase):
        return [formula]
    return [
        Formula(f"{formula.symbol}_{{{i + 1},{j + 1}}}", f"{formula.function}_{i + 1}_{j + 1}", x)
        for i, row in enumerate(formula.value.tolist())
        for j, x in enumerate(row)
    ]


def _write(formulas: Sequence[Formula], arguments: argparse.Namespace, real: bool = False) -> None:
    formulas = [entry for formula in formulas for entry in _entries(formula)]
    text = written(formulas, arguments.format or "text", real) or "There are none."
    shell.write_text(text.rstrip("\n") + "\n", arguments.output)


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
    function, form = green_of(arguments), arguments.format
    if arguments.poles:
        _write(_of_poles(function.poles()), arguments)
    elif arguments.secular:
        _write([Formula("F", "secular", function.secular())], arguments)
    elif arguments.at is not None:
        _write([Formula("G", "green_at", function.at(arguments.at))], arguments)
    elif arguments.series:
        _write([Formula("G", "green_series", _series(function, *arguments.series))], arguments)
    elif arguments.ratio:
        _write([Formula("G", "green", function.as_ratio())], arguments)
    else:
        text = (
            function.code(form)
            if form in LANGUAGES
            else function.latex(_LATEX[form])
            if form in _LATEX
            else function.text()
        )
        shell.write_text(text.rstrip("\n") + "\n", arguments.output)


def effective(arguments: argparse.Namespace) -> None:
    model, values = shell.model_and_values(arguments, str)
    graph = reduce_to(model.subs(values), arguments.keep)
    if arguments.at is not None:
        return _write([Formula("H", "hamiltonian", graph.hamiltonian(arguments.at))], arguments)
    names = list(map(str, inside_of(graph)[1].remaining))
    symbol, name, matrix = (
        ("Sigma", "self_energy", graph.self_energy)
        if arguments.self_energy
        else ("T", "matrix", graph.matrix)
    )
    entries = sorted(matrix.todok().items())
    _write(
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


def spectra(
    arguments: argparse.Namespace, model: Model, values: Params, operators: Sequence[str]
) -> None:
    energy = _energy(arguments.omega)
    formulas = [
        Formula(
            f"rho_{{{a}}}",
            _numbered("ldos", k, len(operators)),
            ldos(model, a, energy, values, symbolic=True),
        )
        for k, a in enumerate(operators)
    ]
    _write(formulas, arguments, real=True)


def peaks(arguments: argparse.Namespace, model: Model, values: Params, operator: str) -> None:
    _write(
        _of_poles(bound_states(model, operator, values, symbolic=True)),
        arguments,
        real=True,
    )


def transport(
    arguments: argparse.Namespace,
    values: Params,
    pairs: Sequence[Sequence[str]],
    observable: Callable[..., sp.Expr],
    name: str,
    letter: str,
) -> None:
    energy = _energy(arguments.energy)
    formulas = [
        Formula(
            f"{letter}_{{{i},{j}}}",
            _numbered(name, k, len(pairs)),
            observable(i, j, energy, values, symbolic=True),
        )
        for k, (i, j) in enumerate(pairs)
    ]
    _write(formulas, arguments, real=True)


def integrals(arguments: argparse.Namespace, found: Mapping[str, sp.Expr]) -> None:
    """Code cannot integrate, and gets the integrands."""
    formulas = []
    for k, (symbol, x) in enumerate(found.items(), 1):
        parts = sorted(x.atoms(sp.Integral), key=str) if arguments.format in LANGUAGES else []
        formulas += [
            Formula(symbol, f"integrand_{k}_{n}", y.function) for n, y in enumerate(parts, 1)
        ]
        formulas += [Formula(symbol, f"integral_{k}", x)] * (not parts)
    _write(formulas, arguments, real=True)
