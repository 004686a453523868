"""The `gaussgraph` command."""

import argparse
import sys
from collections.abc import Sequence

from ..errors import ModelError
from ..files import check_writable
from ..green_function import GreenFunction, green
from ..model.model import Model, system_of
from ..observables.spectra import bound_states, ldos
from ..observables.transport import conductance
from ..render import code, dot, plot
from ..symbolic.elimination import ORDERS
from . import shell

#: The delta peaks of a model with more modes take too long to find unasked.
_MOST_SEARCHED = 200
_LATEX = {"latex": "formula", "fragment": "fragment", "document": "document"}


def _first_mode(model: Model) -> str:
    system = system_of(model)
    modes = system.device_modes() or list(system.modes.values())
    return modes[0].name


def _green(arguments: argparse.Namespace) -> GreenFunction:
    model = shell.find_model(arguments.model)
    return green(model, arguments.of or _first_mode(model), arguments.second, arguments.order)


def _solve(arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        check_writable(arguments.output)
    function, form = _green(arguments), arguments.format
    if form in code.LANGUAGES:
        text = function.code(form)
    else:
        text = function.latex(_LATEX[form]) if form in _LATEX else function.text()
    shell.write_text(text.rstrip("\n") + "\n", arguments.output)


def _draw(arguments: argparse.Namespace) -> None:
    shell.output_format(arguments.output, dot.FORMATS)
    _green(arguments).draw(arguments.output, step=arguments.step)


def _ldos(arguments: argparse.Namespace) -> None:
    kind = shell.output_format(arguments.output, ("csv", *shell.IMAGES))
    model, params = shell.find_model(arguments.model), shell.assignments(arguments.set)
    operators, omega = arguments.of or [_first_mode(model)], shell.grid(arguments.omega)
    if kind != "csv":
        shell.write_plot(
            lambda ax: plot.ldos(model, operators, omega, params, ax=ax), arguments.output
        )
        return
    columns = {f"ldos({a})": ldos(model, a, omega, params) for a in operators}
    shell.write_csv({"omega": omega, **columns}, arguments.output)
    for a in operators if len(model.modes) <= _MOST_SEARCHED else ():
        for energy, weight in bound_states(model, a, params):
            print(
                f"{a} also has a delta peak at {energy:.9g}, of weight {weight:.9g}",
                file=sys.stderr,
            )


def _conductance(arguments: argparse.Namespace) -> None:
    kind = shell.output_format(arguments.output, ("csv", *shell.IMAGES))
    model, params = shell.find_model(arguments.model), shell.assignments(arguments.set)
    normal = [name for name, lead in model.leads.items() if not lead.superconducting]
    pairs = arguments.leads or [(i, j) for i in normal for j in normal]
    if not pairs:
        raise ModelError("The model has no normal lead. Add one under [leads.NAME].")
    energy, heat = shell.grid(arguments.energy), shell.number(arguments.temperature)
    if kind != "csv":
        shell.write_plot(
            lambda ax: plot.conductance(model, pairs, energy, params, temperature=heat, ax=ax),
            arguments.output,
        )
        return
    columns = {
        f"dI_{i}/dV_{j}": conductance(model, i, j, energy, params, temperature=heat)
        for i, j in pairs
    }
    shell.write_csv({"energy": energy, **columns}, arguments.output)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "gaussgraph", description="Exact Green's functions of quadratic Hamiltonians."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        action: object, name: str, summary: str, output: str, numeric: bool
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(action=action)
        shell.add_model_arguments(sub, with_values=numeric)
        sub.add_argument("-o", "--output", metavar="FILE", required=name == "draw", help=output)
        if not numeric:
            sub.add_argument(
                "--of", metavar="A", help="the a of <<a; b>> (default: the first mode)"
            )
            sub.add_argument(
                "--with", dest="second", metavar="B", help="the b (default: a's conjugate)"
            )
            sub.add_argument("--order", choices=ORDERS, default="min_degree")
        return sub

    table = ".csv, .png, .svg or .pdf (default: print CSV)"
    sub = command(_solve, "solve", "print the Green's function", "write here instead", False)
    sub.add_argument("--format", choices=["text", *_LATEX, *code.LANGUAGES], default="text")
    sub = command(_draw, "draw", "draw the elimination", ".png, .svg, .pdf or .dot", False)
    sub.add_argument("--step", type=int, help="draw only the graph after this many steps")
    sub = command(_ldos, "ldos", "tabulate or plot the local density of states", table, True)
    sub.add_argument("--of", action="append", metavar="A", help="an operator; repeat for more")
    sub.add_argument("--omega", default="-5:5:1001", metavar="START:STOP:COUNT")
    sub = command(_conductance, "conductance", "tabulate or plot dI_i/dV_j in e^2/h", table, True)
    sub.add_argument(
        "--leads", action="append", nargs=2, metavar=("I", "J"), help="default: all pairs"
    )
    sub.add_argument("--energy", "--omega", default="-5:5:1001", metavar="START:STOP:COUNT")
    sub.add_argument("--temperature", default="0")
    return shell.run(parser, argv)
