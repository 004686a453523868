"""The `gaussgraph` command: its subcommands, their options and their help."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

from ..errors import ParameterError
from ..files import check_writable
from ..model.interactions.decoupling import METHODS
from ..momentum.invariants import DIMENSIONS
from ..render.formula_list import FORMATS
from ..symbolic.elimination import ORDERS
from . import formula_commands as formulas
from . import momentum_commands as momentum
from . import numeric_commands as numbers
from . import shell

Action: TypeAlias = Callable[[argparse.Namespace], None]

_TEXT = "write to this file (default: print)"
_TABLE = "write the table to a .csv file, or the formula to any file (default: print)"
_TABLE_OR_PLOT = (
    "write a table (.csv) or a plot (.png, .svg, .pdf), or the formula to any file "
    "(default: print CSV)"
)
_LEVELS = "write a table (.csv) or a plot (.png, .svg, .pdf) (default: print CSV)"
_GRID = (
    "COUNT equally spaced values from START to STOP, or numbers between commas (default: "
    "%(default)s); with --symbolic, one value or a name (default: omega)"
)
_EXAMPLES = """examples:
  gaussgraph solve dot_majorana
  gaussgraph ldos double_dot --of d1 --set t_1=0.5 -o ldos.png
  gaussgraph conductance kitaev_chain --set sites=10 --leads L L --energy=-2:2:101

`gaussgraph COMMAND --help` lists the options of a command."""


def _formula(action: Action, arguments: argparse.Namespace) -> None:
    """Derive a formula, once it is certain that the output can be written."""
    if arguments.output is not None:
        check_writable(arguments.output)
    action(arguments)


def _formula_or_numbers(symbolic: Action, numeric: Action, arguments: argparse.Namespace) -> None:
    if arguments.symbolic:
        if getattr(arguments, "broadening", "0") != "0":
            raise ParameterError("--broadening is for numbers. Leave out --symbolic.")
        if getattr(arguments, "particles", None) is not None:
            raise ParameterError("--particles is for numbers. Leave out --symbolic.")
        _formula(symbolic, arguments)
    elif arguments.format:
        raise ParameterError("--format is for formulas. Add --symbolic.")
    else:
        numeric(arguments)


def _add_format(sub: argparse.ArgumentParser, default: str | None) -> None:
    sub.add_argument(
        "--format",
        choices=FORMATS,
        default=default,
        metavar="FORMAT",
        help="how to write the formula: text (the default); latex; fragment or document, for a "
        "part of a LaTeX file or a whole one; or as a function in python, c or mathematica",
    )


def _add_observable(sub: argparse.ArgumentParser, symbolic: Action, numeric: Action) -> None:
    sub.set_defaults(action=partial(_formula_or_numbers, symbolic, numeric))
    sub.add_argument("--symbolic", action="store_true", help="give the formula instead of numbers")
    _add_format(sub, None)


def _add_green_function(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add(
        "--of",
        metavar="A",
        help="the operator A in the Green's function <<A; B>>; several between commas give a "
        "matrix (default: the model's first mode)",
    )
    add("--with", dest="second", metavar="B", help="the operator B (default: the adjoint of A)")
    add(
        "--order",
        choices=ORDERS,
        default="min_degree",
        help="the order in which vertices are eliminated (default: %(default)s)",
    )
    add(
        "--blocks",
        action=argparse.BooleanOptionalAction,
        help="eliminate all modes of a site together, with matrices as energies and couplings",
    )


def _add_pairs(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--leads",
        action="append",
        nargs=2,
        metavar=("I", "J"),
        help="the names of two leads; repeat for more pairs (default: all pairs of normal leads)",
    )


def _add_energies(sub: argparse.ArgumentParser, *flags: str) -> None:
    sub.add_argument(
        *flags,
        default=shell.DEFAULT_GRID,
        metavar="START:STOP:COUNT",
        help=f"the energies: {_GRID}",
    )


def _add_particles(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--particles",
        metavar="N",
        help="fix the number of particles in a model without leads; energies then count from the "
        "chemical potential",
    )


def _add_decoupling_temperature(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--temperature",
        default="0",
        metavar="T",
        help="the temperature at which --decouple finds its expectation values (default: 0)",
    )


def _add_bias(sub: argparse.ArgumentParser) -> None:
    add = partial(sub.add_argument, action="append", default=[])
    add(
        "--bias",
        metavar="LEAD=EV",
        help="a lead's bias eV, as a number or START:STOP:COUNT; repeat for more (default: 0)",
    )
    add(
        "--temperature",
        metavar="[LEAD=]T",
        help="the temperature of all leads, or of the named one, as an energy (default: 0)",
    )


def _solve(sub: argparse.ArgumentParser) -> None:
    sub.set_defaults(action=partial(_formula, formulas.solve))
    _add_green_function(sub)
    add = sub.add_mutually_exclusive_group().add_argument
    add("--at", metavar="OMEGA", help="give its value at this frequency")
    add("--ratio", action="store_true", help="give it as one ratio of polynomials")
    add("--secular", action="store_true", help="give the expression whose zeros are its poles")
    add("--poles", action="store_true", help="give its poles and their residues")
    add(
        "--series",
        nargs=3,
        metavar=("NAME", "POINT", "ORDER"),
        help="expand it in omega or a parameter, around POINT, which may be oo for infinity",
    )
    _add_format(sub, "text")


def _reduce(sub: argparse.ArgumentParser) -> None:
    sub.set_defaults(action=partial(_formula, formulas.reduce))
    sub.add_argument(
        "--keep", nargs="+", required=True, metavar="V", help="the vertices that are not eliminated"
    )
    add = sub.add_mutually_exclusive_group().add_argument
    add("--self-energy", action="store_true", help="give the self-energy of those vertices instead")
    add(
        "--hamiltonian",
        dest="at",
        nargs="?",
        const="0",
        metavar="OMEGA",
        help="give their effective Hamiltonian instead, at this frequency (default: 0)",
    )
    _add_format(sub, "text")


def _draw(sub: argparse.ArgumentParser) -> None:
    sub.set_defaults(action=formulas.draw)
    _add_green_function(sub)
    add = sub.add_argument
    add("--step", type=int, help="draw only the graph after this many steps")
    add("--columns", type=int, help="the number of panels in a row")
    add(
        "--grouped",
        action="store_true",
        help="eliminate all leads in one panel, and each particle together with its hole",
    )
    add(
        "--at",
        action="append",
        default=[],
        metavar="VERTEX=X,Y",
        help="put a vertex at this position; repeat for more vertices",
    )
    add("--width", help="the width in centimetres, or column (8.6 cm) or page (17.8 cm)")
    add("--grey", action="store_true", help="draw in shades of grey")


def _ldos(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--of",
        action="append",
        metavar="A",
        help="the operator whose spectrum is wanted; repeat for more (default: the first mode)",
    )
    _add_energies(sub, "--omega")
    sub.add_argument(
        "--broadening",
        default="0",
        metavar="ETA",
        help="turn delta peaks into Lorentzians of this half width; not for formulas (default: 0)",
    )
    _add_decoupling_temperature(sub)
    _add_particles(sub)
    _add_observable(sub, formulas.ldos, numbers.ldos)


def _bound_states(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--of", metavar="A", help="the operator whose spectrum is meant (default: the first mode)"
    )
    _add_decoupling_temperature(sub)
    _add_particles(sub)
    _add_observable(sub, formulas.bound_states, numbers.bound_states)


def _spectrum(sub: argparse.ArgumentParser) -> None:
    sub.set_defaults(action=numbers.spectrum)
    add = sub.add_argument
    add("--scan", metavar="NAME=START:STOP:COUNT", help="vary this parameter; a plot needs it")
    add("--count", type=int, help="find only this many levels (default: all)")
    add(
        "--near",
        default="0",
        metavar="E",
        help="the energy to which those levels are nearest (default: 0)",
    )
    add(
        "--of",
        action="append",
        metavar="A",
        help="give the value in each level of this quadratic operator, or of charge, spin_x, "
        "spin_y or spin_z; it colours a plot; repeat for more columns",
    )
    add("--parity", action="store_true", help="add the ground state's fermion parity to the table")
    _add_decoupling_temperature(sub)
    _add_particles(sub)


def _bloch(sub: argparse.ArgumentParser) -> None:
    sub.set_defaults(action=partial(_formula, momentum.bloch))
    _add_format(sub, "text")


def _bands(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--path",
        nargs="+",
        metavar="[NAME=]K",
        help="the corners of a path, as in Gamma=0,0 X=pi,0; if one starts with a minus, write "
        '--path="-pi pi" (default: from -pi to pi, or around a triangle of the zone)',
    )
    sub.add_argument(
        "--points", type=int, default=301, help="the number of momenta (default: %(default)s)"
    )
    _add_observable(sub, momentum.band_formulas, momentum.bands)


def _invariant(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--kind", required=True, choices=DIMENSIONS, help="which invariant")
    sub.add_argument(
        "--scan",
        action="append",
        default=[],
        metavar="NAME=START:STOP:COUNT",
        help="vary this parameter; repeat for a phase diagram",
    )
    _add_observable(sub, momentum.invariant_formula, momentum.invariant)


def _conductance(sub: argparse.ArgumentParser) -> None:
    _add_pairs(sub)
    _add_energies(sub, "--energy", "--omega")
    add = sub.add_argument
    add(
        "--temperature", default="0", metavar="T", help="the temperature, as an energy (default: 0)"
    )
    add("--scan", metavar="NAME=START:STOP:COUNT", help="also vary this parameter, to give a map")
    _add_observable(sub, formulas.conductance, numbers.conductance)


def _current(sub: argparse.ArgumentParser) -> None:
    _add_bias(sub)
    sub.add_argument(
        "--lead",
        dest="leads",
        action="append",
        metavar="I",
        help="the lead whose current is wanted; repeat for more (default: all)",
    )
    sub.add_argument("--heat", action="store_true", help="give the heat current instead")
    _add_observable(sub, formulas.current, numbers.current)


def _noise(sub: argparse.ArgumentParser) -> None:
    _add_bias(sub)
    _add_pairs(sub)
    _add_observable(sub, formulas.noise, numbers.noise)


def _transmission(sub: argparse.ArgumentParser) -> None:
    _add_pairs(sub)
    _add_energies(sub, "--energy", "--omega")
    sub.add_argument(
        "--andreev", action="store_true", help="give the probability to leave as a hole instead"
    )
    _add_decoupling_temperature(sub)
    _add_observable(sub, formulas.transmission, numbers.transmission)


#: For each command: the function that adds its options, its summary, and the help of --output.
_COMMANDS = {
    "solve": (_solve, "derive a Green's function as a formula", _TEXT),
    "reduce": (_reduce, "eliminate all but some vertices, and give the matrix that remains", _TEXT),
    "draw": (
        _draw,
        "draw the flow graph and its elimination, step by step",
        "the file to write: .png, .svg, .pdf, .dot, .tex (TikZ) or .html",
    ),
    "ldos": (_ldos, "compute the local density of states", _TABLE_OR_PLOT),
    "bound-states": (_bound_states, "find the energies and weights of bound states", _TABLE),
    "spectrum": (_spectrum, "find the levels of the device without its leads", _LEVELS),
    "bloch": (_bloch, "give the Bloch matrix h(k) of a crystal", _TEXT),
    "bands": (_bands, "compute the bands of a crystal along a path", _TABLE_OR_PLOT),
    "invariant": (_invariant, "compute a topological invariant of a crystal", _TABLE_OR_PLOT),
    "conductance": (
        _conductance,
        "compute the differential conductance dI_i/dV_j, in e^2/h",
        _TABLE_OR_PLOT,
    ),
    "current": (_current, "compute the current from each lead under bias", _TABLE_OR_PLOT),
    "noise": (_noise, "compute the current noise S_ij at zero frequency", _TABLE_OR_PLOT),
    "transmission": (_transmission, "compute the transmission from lead j to lead i", _TABLE),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these words, by default those of the shell. Returns the exit status."""
    parser = argparse.ArgumentParser(
        "gaussgraph",
        description="Exact Green's functions, spectra and transport of quadratic Hamiltonians.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (add_options, summary, output) in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        sub = commands.add_parser(name, help=summary, description=description)
        shell.add_model_arguments(sub)
        sub.add_argument("-o", "--output", metavar="FILE", required=name == "draw", help=output)
        if output in (_TABLE_OR_PLOT, _LEVELS):
            sub.add_argument(
                "--unit", metavar="NAME", help="the unit of energy on a plot's axes, such as Gamma"
            )
        add_options(sub)
        sub.add_argument(
            "--decouple",
            metavar="METHOD",
            help=f"approximate an interacting model by a quadratic one: {' or '.join(METHODS)}",
        )
        sub.add_argument(
            "--broken",
            action="store_true",
            help="with --decouple, allow expectation values that break the model's symmetries",
        )
    return shell.run(parser, argv)
