"""The `gaussgraph` command."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import sympy as sp

from ..algebra.coefficients import Mean
from ..aliases import ArrayLike, Option, Reals
from ..console import printable
from ..errors import ModelError, ParameterError
from ..files import check_writable
from ..leads.lead import Lead
from ..model.exact_values import exact_value
from ..model.interactions.decoupling import METHODS
from ..model.model import Model, any_system_of
from ..model.sums.system_with_sums import SystemWithSums
from ..model.sums.wires import with_wires
from ..observables.bias import Bias, Temperature
from ..observables.currents import current, noise
from ..observables.self_consistency import self_consistent
from ..observables.spectra import bound_states, ldos
from ..observables.transport import conductance, transmission
from ..render import formula_list, plot
from ..render.pictures import picture
from ..symbolic.elimination import ORDERS
from . import formula_commands as formulas
from . import shell

#: The delta peaks of a model with more modes take too long to find unasked.
_MOST_SEARCHED = 200
_TABLE = ".csv, .png, .svg or .pdf (default: print CSV); any name with --symbolic"


Action = Callable[[argparse.Namespace], None]


def _output_kind(
    arguments: argparse.Namespace, allowed: Sequence[str] = ("csv", *shell.IMAGES)
) -> str:
    """Either "formula" or the ending of a table or plot, once it can be written."""
    if not getattr(arguments, "symbolic", True):
        if arguments.format:
            raise ParameterError("--format is for formulas. Add --symbolic.")
        return shell.output_format(arguments.output, allowed)
    if arguments.output is not None:
        check_writable(arguments.output)
    return "formula"


def _setting(
    arguments: argparse.Namespace, allowed: Sequence[str] = ("csv", *shell.IMAGES)
) -> tuple[str, Model, dict[str, ArrayLike]]:
    """The kind of output, the model, and its values: exact for a formula."""
    kind = _output_kind(arguments, allowed)
    return kind, *shell.model_and_values(arguments, str if kind == "formula" else None)


def _solved(
    model: Model, params: dict[str, ArrayLike], temperature: Temperature = 0, bias: Bias = None
) -> dict[str, ArrayLike]:
    """With the means of a decoupled model, which are also printed."""
    if not (means := [name for name, x in model.symbols.items() if isinstance(x, Mean)]):
        return params
    found = self_consistent(model, params, temperature=temperature, bias=bias)
    for name in (name for name in means if not np.ndim(found[name])):
        print(printable(f"{name} = {np.asarray(found[name]):.9g}"), file=sys.stderr)
    return found


def _as_formula(action: Action) -> Action:
    def checked(arguments: argparse.Namespace) -> None:
        _output_kind(arguments)
        action(arguments)

    return checked


def _draw(arguments: argparse.Namespace) -> None:
    shell.output_format(arguments.output, picture.FORMATS)
    width, at = arguments.width, shell.assignments(arguments.at, shell.grid)
    formulas.green_of(arguments).draw(
        arguments.output,
        positions={name: np.asarray(place).tolist() for name, place in at.items()},
        width=width if width in (None, *picture.WIDTHS) else shell.number(width).real,
        **{name: getattr(arguments, name) for name in ("step", "columns", "grouped", "grey")},
    )


def _ldos(arguments: argparse.Namespace) -> None:
    kind, model, params = _setting(arguments)
    operators = arguments.of or [shell.first_mode(model)]
    if kind == "formula":
        return formulas.spectra(arguments, model, params, operators)
    omega = shell.grid(arguments.omega)
    params = _solved(model, params, shell.number(arguments.temperature))
    if kind != "csv":
        return shell.write_plot(
            lambda ax: plot.ldos(model, operators, omega, params, ax=ax), arguments.output
        )
    columns = {f"ldos({a})": ldos(model, a, omega, params) for a in operators}
    shell.write_csv({"omega": omega, **columns}, arguments.output)
    for a in operators if len(model.modes) <= _MOST_SEARCHED else ():
        for energy, weight in bound_states(model, a, params):
            print(
                f"{a} also has a delta peak at {energy:.9g}, of weight {weight:.9g}",
                file=sys.stderr,
            )


def _bound_states(arguments: argparse.Namespace) -> None:
    kind, model, params = _setting(arguments, ["csv"])
    operator = arguments.of or shell.first_mode(model)
    if kind == "formula":
        return formulas.peaks(arguments, model, params, operator)
    found = bound_states(
        model, operator, _solved(model, params, shell.number(arguments.temperature))
    )
    shell.write_csv(
        {"energy": [e for e, _ in found], "weight": [w for _, w in found]}, arguments.output
    )


def _leads(model: Model) -> Mapping[str, Lead]:
    """With the infinite chains among them."""
    system = any_system_of(model)
    return (with_wires(system) if isinstance(system, SystemWithSums) else system).leads


def _pairs(arguments: argparse.Namespace, model: Model) -> list[tuple[str, str]]:
    normal = [name for name, lead in _leads(model).items() if not lead.superconducting]
    if pairs := arguments.leads or [(i, j) for i in normal for j in normal]:
        return pairs
    raise ModelError("The model has no normal lead. Add one under [leads.NAME].")


def _conductance_map(
    arguments: argparse.Namespace,
    kind: str,
    model: Model,
    params: dict[str, ArrayLike],
    pairs: list[tuple[str, str]],
) -> None:
    scan, energy = shell.assignments([arguments.scan], shell.grid), shell.grid(arguments.energy)
    heat, ((name, values),) = shell.number(arguments.temperature), scan.items()
    params = _solved(model, params | scan, heat)
    if kind != "csv":
        draw = partial(
            plot.conductance_map, model, *pairs[0], energy, scan, params, temperature=heat
        )
        return shell.write_plot(lambda ax: draw(ax=ax), arguments.output)
    x, y = np.meshgrid(values, energy)
    found = {
        f"dI_{i}/dV_{j}": conductance(model, i, j, y[:, :1], params, temperature=heat).ravel()
        for i, j in pairs
    }
    shell.write_csv({name: x.ravel(), "energy": y.ravel(), **found}, arguments.output)


def _under_bias(arguments: argparse.Namespace) -> None:
    """The current or the noise."""
    kind, model, params = _setting(arguments)
    exactly = (
        partial(exact_value, name="a bias", known=model.symbols) if kind == "formula" else None
    )
    bias = shell.assignments(arguments.bias, exactly or shell.number_or_grid)
    given = [text if "=" in text else f"={text}" for text in arguments.temperature]
    if any(":" in text for text in given):
        raise ParameterError("--temperature takes one value for a lead. Only --bias is swept.")
    heats = shell.assignments(given, exactly or shell.number)
    if len({np.size(x) for x in bias.values() if np.ndim(x)}) > 1:
        raise ParameterError("Biases are swept together, so give each range as many points.")
    leads = _leads(model)
    options: dict[str, Option] = {
        "temperature": dict.fromkeys(leads, heats.pop("", 0)) | heats,
        "symbolic": bool(exactly),
    }
    params = params if exactly else _solved(model, params, options["temperature"], bias)
    observable: Callable[..., Reals | sp.Expr]
    if "heat" in arguments:
        letter, observable = "Q" if arguments.heat else "I", partial(current, heat=arguments.heat)
        ends = [
            [name]
            for name in arguments.leads
            or (n for n, x in leads.items() if not (exactly and x.superconducting))
        ]
    else:
        letter, observable, ends = "S", partial(noise), list(map(list, _pairs(arguments, model)))
    found = {
        f"{letter}_{{{','.join(x)}}}": observable(model, *x, bias, params, **options) for x in ends
    }
    if kind == "formula":
        return formulas.integrals(arguments, found)
    if kind != "csv":
        curves = {plot.math(name): x for name, x in found.items()}
        return shell.write_plot(
            lambda ax: plot.against_bias(ax, bias, curves, plot.FLOWS[letter], None),
            arguments.output,
        )
    columns = {f"eV_{name}": x for name, x in bias.items()} | {
        re.sub("[{}]", "", n): x for n, x in found.items()
    }
    shell.write_csv(
        dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())))),
        arguments.output,
    )


def _conductance(arguments: argparse.Namespace) -> None:
    kind, model, params = _setting(arguments)
    pairs, heat = _pairs(arguments, model), shell.number(arguments.temperature)
    observable = partial(conductance, model, temperature=heat)
    if kind == "formula":
        return formulas.transport(arguments, params, pairs, observable, "conductance", "G")
    energy = shell.grid(arguments.energy)
    if arguments.scan:
        return _conductance_map(arguments, kind, model, params, pairs)
    params = _solved(model, params, heat)
    if kind != "csv":
        return shell.write_plot(
            lambda ax: plot.conductance(model, pairs, energy, params, temperature=heat, ax=ax),
            arguments.output,
        )
    columns = {f"dI_{i}/dV_{j}": observable(i, j, energy, params) for i, j in pairs}
    shell.write_csv({"energy": energy, **columns}, arguments.output)


def _transmission(arguments: argparse.Namespace) -> None:
    kind, model, params = _setting(arguments, ["csv"])
    pairs, observable = (
        _pairs(arguments, model),
        partial(transmission, model, andreev=arguments.andreev),
    )
    if kind == "formula":
        return formulas.transport(arguments, params, pairs, observable, "transmission", "T")
    energy = shell.grid(arguments.energy)
    params = _solved(model, params, shell.number(arguments.temperature))
    columns = {f"T({i},{j})": observable(i, j, energy, params) for i, j in pairs}
    shell.write_csv({"energy": energy, **columns}, arguments.output)


def _add_function(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--of",
        metavar="A",
        help="the a of <<a; b>>, or several with commas (default: the first mode)",
    )
    sub.add_argument("--with", dest="second", metavar="B", help="the b (default: a's conjugate)")
    sub.add_argument("--order", choices=ORDERS, default="min_degree")
    sub.add_argument(
        "--blocks", action=argparse.BooleanOptionalAction, help="each site as one, in matrices"
    )


def _add_closed_forms(sub: argparse.ArgumentParser) -> None:
    add = sub.add_mutually_exclusive_group().add_argument
    add("--at", metavar="OMEGA", help="its value at that frequency")
    add("--ratio", action="store_true", help="as one ratio of polynomials")
    add("--secular", action="store_true", help="the expression whose zeros are its poles")
    add("--poles", action="store_true", help="its poles and their residues")
    add(
        "--series",
        nargs=3,
        metavar=("NAME", "POINT", "ORDER"),
        help="in omega or a parameter; POINT may be oo",
    )


def _add_symbolic(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--symbolic", action="store_true", help="print the formula in place of numbers"
    )
    sub.add_argument(
        "--format", choices=formula_list.FORMATS, help="of the formula (default: text)"
    )


def _add_transport(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--leads", action="append", nargs=2, metavar=("I", "J"), help="default: all pairs"
    )
    sub.add_argument("--energy", "--omega", default=shell.DEFAULT_GRID, metavar="START:STOP:COUNT")
    _add_symbolic(sub)


def _add_bias(sub: argparse.ArgumentParser) -> None:
    add = partial(sub.add_argument, action="append", default=[])
    add("--bias", metavar="LEAD=EV", help="a number or START:STOP:COUNT; repeat for more leads")
    add("--temperature", metavar="[LEAD=]T", help="of all leads, or of one")
    _add_symbolic(sub)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "gaussgraph", description="Exact Green's functions of quadratic Hamiltonians."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Action, name: str, summary: str, output: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(action=action)
        shell.add_model_arguments(sub)
        sub.add_argument("--decouple", metavar="METHOD", help=" or ".join(METHODS))
        sub.add_argument(
            "--broken", action="store_true", help="with the means that break symmetries"
        )
        sub.add_argument("-o", "--output", metavar="FILE", required=name == "draw", help=output)
        return sub

    sub = command(
        _as_formula(formulas.solve), "solve", "print the Green's function", "write here instead"
    )
    _add_function(sub)
    _add_closed_forms(sub)
    sub.add_argument("--format", choices=formula_list.FORMATS, default="text")
    sub = command(
        _as_formula(formulas.effective),
        "reduce",
        "print what remains of a graph",
        "write here instead",
    )
    sub.add_argument("--keep", nargs="+", required=True, metavar="V", help="the vertices that stay")
    instead = sub.add_mutually_exclusive_group().add_argument
    instead("--self-energy", action="store_true", help="in place of the transport matrix")
    instead(
        "--hamiltonian", dest="at", nargs="?", const="0", metavar="OMEGA", help="at 0, or at OMEGA"
    )
    sub.add_argument("--format", choices=formula_list.FORMATS, default="text")
    sub = command(_draw, "draw", "draw the elimination", ".png, .svg, .pdf, .dot, .tex or .html")
    _add_function(sub)
    sub.add_argument("--step", type=int, help="draw only the graph after this many steps")
    sub.add_argument("--columns", type=int, help="the panels in a row")
    sub.add_argument(
        "--grouped", action="store_true", help="leads, or a particle and its hole, at once"
    )
    sub.add_argument("--at", action="append", default=[], metavar="VERTEX=X,Y", help="a position")
    sub.add_argument("--width", help="column, page, or centimetres")
    sub.add_argument("--grey", action="store_true", help="without colours")
    sub = command(_ldos, "ldos", "the local density of states", _TABLE)
    sub.add_argument("--of", action="append", metavar="A", help="an operator; repeat for more")
    sub.add_argument("--omega", default=shell.DEFAULT_GRID, metavar="START:STOP:COUNT")
    _add_symbolic(sub)
    sub = command(
        _bound_states, "bound-states", "the delta peaks of a spectrum", "write here instead"
    )
    sub.add_argument("--of", metavar="A", help="default: the first mode")
    _add_symbolic(sub)
    sub = command(_conductance, "conductance", "dI_i/dV_j in e^2/h", _TABLE)
    _add_transport(sub)
    sub.add_argument("--temperature", default="0")
    sub.add_argument("--scan", metavar="NAME=START:STOP:COUNT", help="a map over this parameter")
    sub = command(_under_bias, "current", "the current from each lead under bias", _TABLE)
    _add_bias(sub)
    sub.add_argument("--lead", dest="leads", action="append", metavar="I", help="default: all")
    sub.add_argument("--heat", action="store_true", help="the heat current")
    sub = command(_under_bias, "noise", "the noise S_ij at zero frequency", _TABLE)
    _add_bias(sub)
    sub.add_argument(
        "--leads", action="append", nargs=2, metavar=("I", "J"), help="default: all pairs"
    )
    sub = command(
        _transmission,
        "transmission",
        "the probability to go from lead j to i",
        "write here instead",
    )
    _add_transport(sub)
    sub.add_argument("--andreev", action="store_true", help="to leave as a hole")
    for name in ("ldos", "bound-states", "transmission"):
        commands.choices[name].add_argument(
            "--temperature", default="0", help="of the means of --decouple"
        )
    return shell.run(parser, argv)
