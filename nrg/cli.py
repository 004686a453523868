"""The `gaussgraph-nrg` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast

import numpy as np

from gaussgraph import InputWarning, Model, ParameterError
from gaussgraph.companion import (
    SPIN,
    ArrayLike,
    Option,
    Reals,
    plot_parts,
    printable,
    shell,
    sized_model,
    system_of,
)

from . import plot
from .analysis.checks import ConvergenceWarning
from .analysis.gap import SAME_LEVEL
from .convergence import converge
from .many_body.subcommands import SUBCOMMANDS
from .problem.settings import METHODS
from .result import Result, record_of
from .solver import by_parity, solve
from .storage.model_json import system_data
from .sweep_table import SweepWarning
from .sweeps import sweep

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_DEFAULT_TEMPERATURE = 1e-8
#: The default frequencies start at the temperature, or at T = 0 at this fraction of the band.
_LOWEST_AT_ZERO = 1e-10
#: They never start above this fraction of the band.
_LOWEST_AT_MOST = 1e-3
#: A picture reaches this many gaps to each side.
_GAPS_SHOWN = 4

_DESCRIPTION = """\
Solve an interacting impurity model by the numerical renormalization group (NRG).

By default it prints the spectral function of each dot as CSV, and a summary of
its checks. All energies and temperatures are in the units of the Hamiltonian.

Two subcommands treat closed or weakly coupled dots, each with its own --help:
  gaussgraph-nrg diagonalize MODEL       the many-body levels
  gaussgraph-nrg master-equation MODEL   currents and conductances under bias"""
_EXAMPLES = """\
examples:
  The Kondo peak of an Anderson dot, as a picture:
    gaussgraph-nrg anderson --of d_up --omega=-1:1:401 -o kondo.png
  The occupation against the gate, in a sweep that can be resumed:
    gaussgraph-nrg anderson --sweep epsilon=-1.5:0.5:21 --store runs -o gate.csv
  The double occupancy to 1 %, with an error bar:
    gaussgraph-nrg anderson --mean "d_up† d_up d_dn† d_dn" --tolerance 0.01

The exit status is 1 after an error, a failed point of a sweep, or a tolerance
that was not reached."""


def _frequencies(result: Result, picture: bool) -> np.ndarray:
    top, gap = record_of(result).outline.half_width, record_of(result).outline.gap
    if gap and picture:
        return np.linspace(-1, 1, 800) * _GAPS_SHOWN * gap
    side = np.geomspace(
        min(result.temperature or _LOWEST_AT_ZERO * top, _LOWEST_AT_MOST * top), top, 400
    )
    return np.concatenate([-side[::-1], [0], side])


def _columns(result: Result, spectra: Sequence[str], omega: np.ndarray) -> dict[str, Reals]:
    operators, even = by_parity(system_of(result.model), spectra)
    columns = {f"ldos({a})": result.ldos(a, omega) for a in operators}
    for A, chi in ((A, result.response(A, omega)) for A in even):
        columns |= {f"Re chi({A})": chi.real, f"Im chi({A})": chi.imag}
    return columns


def _one_point(
    model: Model,
    params: dict[str, ArrayLike],
    omega: np.ndarray | None,
    kind: str,
    path: str | None,
    options: dict[str, Option],
) -> int:
    operators, even = by_parity(system_of(model), options["spectra"])
    if kind in shell.IMAGES and operators and even:
        raise ParameterError("A picture shows spectra or responses, and not both. Write .csv.")
    result = solve(model, params, **options)
    print(result, file=sys.stderr)
    for a in operators if record_of(result).outline.gap and kind not in shell.IMAGES else ():
        for energy, weight in result.bound_states(a):
            print(
                printable(f"{a} also has a delta peak at {energy:.6g}, of weight {weight:.6g}"),
                file=sys.stderr,
            )
    omega = _frequencies(result, kind in shell.IMAGES) if omega is None else omega
    if kind == "nc":
        result.save(str(path))
    elif kind == "csv":
        shell.write_csv({"omega": omega} | _columns(result, options["spectra"], omega), path)
    else:
        draw = plot.response if even else plot.ldos
        shell.write_plot(lambda ax: draw(result, operators + even, omega, ax=ax), str(path))
    return 0


def _with_errors(
    model: Model,
    params: dict[str, ArrayLike],
    omega: np.ndarray | None,
    observables: Sequence[str],
    path: str | None,
    options: dict[str, Option],
) -> int:
    omega, names = np.zeros(1) if omega is None else omega, list[str]()

    def measure(result: Result) -> np.ndarray:
        columns = _columns(result, options["spectra"], omega)
        for x, expectation in ((x, result.expect(x)) for x in observables):
            parts = (
                {"": expectation}
                if isinstance(expectation, float)
                else {"Re ": expectation.real, "Im ": expectation.imag}
            )
            columns |= {f"{part}<{x}>": np.full(len(omega), y) for part, y in parts.items()}
        names[:] = columns
        return np.array(list(columns.values()))

    estimate = converge(model, params, measure=measure, **options)
    print(estimate, file=sys.stderr)
    table = {"omega": omega} if options["spectra"] else {}
    for name, value, error in zip(names, np.asarray(estimate.value), np.asarray(estimate.error)):
        table |= {name: value, f"error of {name}": error}
    shell.write_csv(table, path)
    return int(not estimate.converged)


def _within_the_gap(result: Result) -> dict[str, float | None]:
    """With a gap: the ground state's spin, parity and energy, and the lowest excitation, at most
    the gap."""
    gap, runs = record_of(result).outline.gap, record_of(result).runs
    if not gap or runs[-1].ground is None:
        return {}
    ground, last = result.ground_state(), (run.levels[-1] for run in runs)
    lowest = np.mean([x[x > SAME_LEVEL * gap].min(initial=gap) for x in last])
    # A store of an earlier version has no ground energies.
    energy = None if any(run.ground_energy is None for run in runs) else result.ground_energy()
    return {
        "ground_spin": ground.spin,
        "ground_parity": ground.parity,
        "excitation": lowest,
        "ground_energy": energy,
    }


def _draw_sweep(table: "xarray.Dataset", even: Sequence[str], omega: float, ax: "Axes") -> None:
    name = str(table.error.dims[0])
    if "excitation" in table and not omega:
        parity, label = table.ground_parity, "lowest excitation (energy)"
        kinds = {"even": parity > 0, "odd": parity < 0, "mixed": parity.isnull()}
        curves = {
            f"{x} ground state": table.excitation.where(at) for x, at in kinds.items() if at.any()
        }
    elif even:
        curves, label = (
            {plot_parts.math(A): table[f"chi({A})"] for A in even},
            r"$\chi(0)$ (1/energy)",
        )
    else:
        curves = {
            plot_parts.math(a): table.ldos.sel(operator=a).isel(omega=0)
            for a in table.operator.values
        }
        label = rf"$\rho({omega:g})$ (1/energy)"
    for k, (what, values) in enumerate(curves.items()):
        ax.plot(table[name], values, marker="osv^"[k % 4], label=what)
    ax.set(xlabel=plot_parts.in_units(plot_parts.math(name), None), ylabel=label)
    ax.legend(frameon=False)


def _many_points(
    model: Model,
    params: dict[str, ArrayLike],
    axes: dict[str, ArrayLike],
    omega: np.ndarray | None,
    kind: str,
    path: str | None,
    options: dict[str, Option],
) -> int:
    omega = np.zeros(1) if omega is None else omega
    operators, even = by_parity(system_of(model), options["spectra"])
    if kind in shell.IMAGES and (len(axes) > 1 or len(omega) > 1 or (even and operators)):
        raise ParameterError(
            "A picture shows one swept parameter at one frequency, and spectra or responses. Write "
            ".nc or .csv instead."
        )
    options["temperature"] = axes.pop("temperature", options["temperature"])
    table = sweep(model, params | axes, omega=omega, measure=_within_the_gap, **options)
    if kind == "nc":
        from .storage.table_file import write_table

        write_table(table, str(path))
    elif kind == "csv":
        wide = table.drop_dims(["operator", "observable"], errors="ignore")
        wide = wide.assign({f"ldos({a})": table.ldos.sel(operator=a, drop=True) for a in operators})
        wide = wide.assign(
            {f"<{x}>": table.expect.sel(observable=x, drop=True) for x in table.observable.values}
        )
        frame = wide.to_dataframe().reset_index()
        shell.write_csv({str(name): frame[name] for name in frame}, path)
    else:
        shell.write_plot(
            lambda ax: _draw_sweep(table, list(map(str, even)), omega[0], ax), str(path)
        )
    return int((table.error != "").any())


@contextmanager
def _one_line_warnings() -> Iterator[None]:
    """Print nrg's own warnings as the shell prints an `InputWarning`."""
    show_input_warning = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Option) -> None:
        if issubclass(category, InputWarning):
            show_input_warning(message, category, *place)
        else:
            print(f"gaussgraph-nrg: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        for category in (ConvergenceWarning, SweepWarning):
            warnings.simplefilter("default", category)
        warnings.showwarning = cast(Option, show)
        yield


def _run(arguments: argparse.Namespace) -> int:
    kind = shell.output_format(arguments.output, ("nc", "csv", *shell.IMAGES))
    if arguments.tolerance is not None and (kind != "csv" or arguments.sweep):
        conflicting = "--sweep" if arguments.sweep else f".{kind} file"
        raise ParameterError(f"--tolerance writes CSV for one point, and takes no {conflicting}.")
    if arguments.budget is not None and arguments.tolerance is None:
        raise ParameterError("--budget needs --tolerance.")
    if arguments.mean and arguments.tolerance is None and not arguments.sweep:
        raise ParameterError("--mean needs --tolerance or --sweep.")
    model, given = shell.model_and_values(arguments)
    model, rest = sized_model(model, given, arguments.of or ())
    system, params = system_of(model), dict(rest or {})
    if kind == "nc":
        system_data(system)  # A model that cannot be stored raises before the run.
    options = {
        name: getattr(arguments, name)
        for name in (
            "Lambda",
            "sites",
            "keep",
            "keep_energy",
            "method",
            "self_energy",
            "workers",
            "store",
        )
    }
    options["spectra"] = list(
        dict.fromkeys(
            arguments.of
            or [op.name for op in system.device_fermions()]
            or [str(op) for op in system.device_modes() if op.kind == SPIN]
        )
    )
    if arguments.mean and not (arguments.of or arguments.sweep):
        options["spectra"] = []
    options["temperature"] = shell.number(arguments.temperature)
    if arguments.z is not None:
        options["z"] = (
            int(arguments.z) if arguments.z.isdecimal() else list(shell.grid(arguments.z))
        )
    omega = None if arguments.omega is None else shell.grid(arguments.omega)
    with _one_line_warnings():
        if arguments.tolerance is not None:
            options["tolerance"] = arguments.tolerance
            options |= {} if arguments.budget is None else {"budget": arguments.budget}
            return _with_errors(model, params, omega, arguments.mean, arguments.output, options)
        if axes := shell.assignments(arguments.sweep, shell.grid):
            options["expect"] = arguments.mean or None
            return _many_points(model, params, axes, omega, kind, arguments.output, options)
        return _one_point(model, params, omega, kind, arguments.output, options)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    first, *rest = list(sys.argv[1:] if argv is None else argv) or [""]
    if first in SUBCOMMANDS and not os.path.isfile(first):
        with _one_line_warnings():
            return shell.run(SUBCOMMANDS[first](), rest)
    parser = argparse.ArgumentParser(
        "gaussgraph-nrg",
        description=_DESCRIPTION,
        epilog=printable(_EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(action=_run)
    shell.add_model_arguments(parser)

    add = parser.add_argument_group("what to compute").add_argument
    add(
        "--of",
        action="append",
        metavar="A",
        help="the operator to study; repeat for more. A fermion such as d_up gives its spectral "
        "function, and a spin or a charge its dynamical susceptibility (default: every dot's "
        "fermions, or else S_z)",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="write a table (.csv), a picture (.png, .svg, .pdf), or the whole result for Python "
        "(.nc) (default: print CSV)",
    )
    add(
        "-T",
        "--temperature",
        metavar="T",
        default=str(_DEFAULT_TEMPERATURE),
        help="the temperature as an energy; it may be 0 (default: %(default)s)",
    )
    add(
        "--omega",
        metavar="START:STOP:COUNT",
        help="the frequencies, as a range or a list such as 0,0.1 (default: a logarithmic mesh "
        "across the band; only 0 with --sweep or --tolerance)",
    )
    add(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=START:STOP:COUNT",
        help="solve for each of these values of a parameter, or of the temperature; repeat for a "
        "grid",
    )
    add(
        "--mean",
        action="append",
        default=[],
        metavar="A",
        help="also give the expectation value of this operator; needs --sweep or --tolerance",
    )

    add = parser.add_argument_group("accuracy").add_argument
    add(
        "--tolerance",
        type=float,
        help="refine the settings until the relative error is below this, and print error bars",
    )
    add(
        "--budget",
        type=float,
        metavar="SECONDS",
        help="stop refining after this time (default: 600)",
    )
    add(
        "--Lambda",
        "--lambda",
        type=float,
        help="the discretisation parameter, above 1. A smaller one resolves the band better, and "
        "needs a larger --keep (default: chosen for the model)",
    )
    add(
        "--z",
        help="how many shifted discretisations (z-shifts) to average over, or the shifts as a list "
        "such as 0.5,1",
    )
    add(
        "--sites",
        type=int,
        help="the length of the Wilson chain (default: long enough to reach the temperature)",
    )
    add(
        "--keep",
        type=int,
        help="the largest number of states kept at each iteration (default: chosen for the model)",
    )
    add(
        "--keep-energy",
        type=float,
        metavar="ENERGY",
        help="keep only the states below this energy, in units of each iteration's energy scale",
    )
    add(
        "--method",
        choices=METHODS,
        default="fdm",
        help="how spectra are computed: fdm is the full-density-matrix NRG, and dmnrg the "
        "density-matrix NRG with patching (default: %(default)s)",
    )
    add(
        "--no-self-energy",
        dest="self_energy",
        action="store_false",
        help="broaden the spectra directly, without the more accurate route through the "
        "self-energy",
    )

    add = parser.add_argument_group("long calculations").add_argument
    add(
        "--store",
        metavar="FOLDER",
        help="save each finished run in this folder. The same command then computes only what is "
        "missing",
    )
    add("--workers", type=int, help="the number of processes (default: all cores)")
    return shell.run(parser, argv)


if __name__ == "__main__":
    sys.exit(main())
