"""The commands `gaussgraph-nrg diagonalize` and `gaussgraph-nrg master-equation`."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gaussgraph import Model, ParameterError
from gaussgraph.companion import (
    ArrayLike,
    Params,
    any_system_of,
    plot_parts,
    printable,
    shell,
    sized_model,
    system_of,
)

from .diagonalization import diagonalize
from .maps import (
    CHARGE_LABEL,
    conductance_label,
    current_label,
    draw_levels,
    draw_map,
    subscript,
    total_charge,
)
from .master import master_equation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIAGONALIZE_EXAMPLES = """\
A picture shows the first --polarization or --mean. Without one, it shows the
levels against one swept parameter, or the total charge against two.

examples:
  The levels of a dot against its gate:
    gaussgraph-nrg diagonalize anderson --sweep epsilon=-1.5:0.5:101 -o levels.png
  The Majorana polarisation of a two-site chain:
    gaussgraph-nrg diagonalize minimal_kitaev --set epsilon_2=0.5 --polarization d1"""
_MASTER_EXAMPLES = """\
A picture shows the first --leads or --mean, and without one the current of the
first lead. It is a curve over one grid, and a map over two.

examples:
  Coulomb diamonds, with the bias +V/2 on L and -V/2 on R:
    gaussgraph-nrg master-equation dot.toml -T 0.02 --bias L=-2:2:101 --drain R \\
        --sweep epsilon=-1.5:0.5:101 --leads L L -o diamonds.png"""


class _Column(NamedTuple):
    """One quantity on the grid, with its heading in a table and its label in a picture."""

    heading: str
    label: str
    values: np.ndarray


def _on_own_axes(columns: Sequence[_Column]) -> list[_Column]:
    """The first varies along the last axis, which is the horizontal one of a picture."""
    return [x._replace(values=x.values.reshape(-1, *[1] * k)) for k, x in enumerate(columns)]


def _inputs(arguments: argparse.Namespace) -> tuple[str, Model, Params, list[_Column]]:
    """The format of the output, the model, all its parameters, and the swept ones."""
    kind = shell.output_format(arguments.output, ("csv", *shell.IMAGES))
    model, params = shell.model_and_values(arguments)
    label = partial(plot_parts.parameter_label, any_system_of(model), unit=None)
    swept = shell.assignments(arguments.sweep, shell.grid)
    axes = _on_own_axes([_Column(name, label(name), np.asarray(x)) for name, x in swept.items()])
    return kind, *sized_model(model, params | {x.heading: x.values for x in axes}), axes


def _means(
    model: Model, operators: Sequence[str], expect: Callable[[str], ArrayLike]
) -> list[_Column]:
    columns = []
    for text in operators:
        mean = np.asarray(expect(text))
        label = rf"$\langle {plot_parts.products(system_of(model).operator(text))}\rangle$"
        parts = {"Re ": mean.real, "Im ": mean.imag} if np.iscomplexobj(mean) else {"": mean}
        columns += [_Column(f"{part}<{text}>", part + label, x) for part, x in parts.items()]
    return columns


def _write_table(columns: Sequence[_Column], path: str | None) -> None:
    arrays = np.broadcast_arrays(*(x.values for x in columns))
    shell.write_csv({x.heading: array.ravel() for x, array in zip(columns, arrays)}, path)


def _require_plottable(kind: str, axes: Sequence[_Column]) -> None:
    if kind != "csv" and len(axes) not in (1, 2):
        raise ParameterError("A picture runs over one grid or two. Give them, or write .csv.")


def _draw(axes: Sequence[_Column], shown: _Column, ax: Axes) -> None:
    if len(axes) == 2:
        draw_map(ax, [(x.label, x.values.ravel()) for x in axes], shown.values, shown.label)
    else:
        ax.plot(axes[0].values, shown.values)
        ax.set(xlabel=axes[0].label, ylabel=shown.label)


def _diagonalize(arguments: argparse.Namespace) -> None:
    kind, model, params, axes = _inputs(arguments)
    _require_plottable(kind, axes)
    states = diagonalize(model, params, count=arguments.count)
    expect = partial(states.expect, temperature=shell.number(arguments.temperature))
    asked = [
        _Column(
            f"polarization({modes})",
            "Majorana polarisation",
            np.asarray(states.majorana_polarization(shell.operators(modes) or [])),
        )
        for modes in arguments.polarization
    ]
    asked += _means(model, arguments.mean, expect)
    if kind == "csv":
        levels = [
            _Column(f"{name}_{k}", "", values[..., k])
            for name, values in (("E", states.energies), ("parity", states.parity))
            for k in range(values.shape[-1])
        ]
        _write_table([*axes, *asked, *levels], arguments.output)
    elif asked or len(axes) == 2:
        charge = total_charge(model, params)
        shown = asked[0] if asked else _Column("", CHARGE_LABEL, np.asarray(expect(charge)))
        shell.write_plot(partial(_draw, axes, shown), arguments.output)
    else:
        [(_, label, x)] = axes
        shell.write_plot(
            lambda ax: draw_levels(ax, x, states, None).set_xlabel(label), arguments.output
        )


def _master_equation(arguments: argparse.Namespace) -> None:
    kind, model, params, axes = _inputs(arguments)
    leads, drain = system_of(model).leads, arguments.drain
    bias = shell.assignments(arguments.bias, shell.number_or_grid)
    if drain is not None and (len(bias) != 1 or drain in bias):
        raise ParameterError("--drain needs one --bias, on another lead.")
    for lead in (lead for lead, V in bias.items() if np.ndim(V)):
        name, label = ("V", "$eV$") if drain else (f"V({lead})", f"$eV{subscript(lead)}$")
        column = _Column(name, plot_parts.in_units(label, None), np.asarray(bias[lead]))
        axes = _on_own_axes([*axes, column])
        bias[lead] = axes[-1].values
    _require_plottable(kind, axes)
    source = next(iter(bias)) if drain else None
    if source is not None:
        bias = {source: np.multiply(bias[source], 0.5), drain: np.multiply(bias[source], -0.5)}
    given = shell.assignments([x if "=" in x else f"={x}" for x in arguments.temperature])
    temperatures = dict.fromkeys(leads, given.pop("", 0)) | given
    state = master_equation(
        model, params, bias=bias, temperature=temperatures, method=arguments.method
    )
    asked = []
    for i, j in arguments.leads:
        G = np.asarray(state.conductance(i, j))
        if j == source:
            G = (G - state.conductance(i, drain)) / 2
            asked.append(_Column(f"dI({i})/dV", conductance_label(i, None), G))
        else:
            asked.append(_Column(f"G({i},{j})", conductance_label(i, j), G))
    asked += _means(model, arguments.mean, state.expect)
    currents = [_Column(f"I({x})", current_label(x), np.asarray(state.current(x))) for x in leads]
    if kind == "csv":
        _write_table([*axes, *currents, *asked], arguments.output)
    else:
        shell.write_plot(partial(_draw, axes, (asked or currents)[0]), arguments.output)


def _parser(name: str, description: str, examples: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"gaussgraph-nrg {name}",
        description=description,
        epilog=printable(examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    shell.add_model_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write a table (.csv) or a picture (.png, .svg, .pdf) (default: print CSV)",
    )
    repeated = partial(parser.add_argument, action="append", default=[])
    repeated(
        "--sweep",
        metavar="NAME=START:STOP:COUNT",
        help="solve for each of these values of a parameter; repeat for a grid",
    )
    repeated("--mean", metavar="A", help="give the expectation value of this operator too")
    return parser


def _diagonalize_parser() -> argparse.ArgumentParser:
    description = "Find the many-body levels of the device without its leads, and their parities."
    parser = _parser("diagonalize", description, _DIAGONALIZE_EXAMPLES)
    parser.set_defaults(action=_diagonalize)
    parser.add_argument("--count", type=int, help="find only this many of the lowest states")
    parser.add_argument(
        "--polarization",
        action="append",
        default=[],
        metavar="MODES",
        help="give the Majorana polarisation on these modes too, such as d_up,d_dn",
    )
    parser.add_argument(
        "-T",
        "--temperature",
        metavar="T",
        default="0",
        help="the temperature of the expectation values, as an energy (default: 0)",
    )
    return parser


def _master_parser() -> argparse.ArgumentParser:
    description = (
        "Compute the currents through weakly coupled interacting dots, by the master equation.\n"
        "Currents are in e/h times the unit of energy, and conductances in e^2/h."
    )
    parser = _parser("master-equation", description, _MASTER_EXAMPLES)
    parser.set_defaults(action=_master_equation)
    repeated = partial(parser.add_argument, action="append", default=[])
    repeated(
        "-T",
        "--temperature",
        required=True,
        metavar="[LEAD=]T",
        help="the temperature as an energy, of all leads or of one; repeat for more",
    )
    repeated(
        "--bias",
        metavar="LEAD=EV",
        help="a lead's bias eV, as a number or START:STOP:COUNT; repeat for more (default: 0)",
    )
    parser.add_argument(
        "--drain",
        metavar="LEAD",
        help="put the biased lead at +V/2 and this one at -V/2. Conductances to the biased lead "
        "are then derivatives by V",
    )
    repeated("--leads", nargs=2, metavar=("I", "J"), help="give the conductance dI_i/dV_j too")
    parser.add_argument(
        "--method",
        choices=("lindblad", "pauli"),
        default="lindblad",
        help="lindblad keeps the coherences, and pauli is faster (default: %(default)s)",
    )
    return parser


#: The parser of each subcommand.
SUBCOMMANDS = {"diagonalize": _diagonalize_parser, "master-equation": _master_parser}
