"""The commands that compute numbers, and write them as a table or a plot."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ..algebra.coefficients import Mean
from ..aliases import ArrayLike, Params, Reals
from ..console import printable
from ..errors import ParameterError
from ..model.interactions.chemical_potential import MU
from ..model.model import Model, any_system_of, model_of
from ..model.parameters import as_reals
from ..model.sums.sizing import sized
from ..model.system import System
from ..observables import currents, spectra, transport
from ..observables.bias import Bias, Temperature
from ..observables.entry import numbers_only
from ..observables.self_consistency import self_consistent
from ..render import plot, plot_parts
from ..render.plot.level_plots import scanned_states, values_of
from ..render.plot.plot_inputs import broadened
from ..states.eigen import eigenstates
from . import shell, terminals

#: Delta peaks are reported beside a spectrum only up to this many modes; more take too long.
_MOST_SEARCHED = 200
_TABLE_OR_PLOT = ("csv", *shell.IMAGES)


def _written_out(
    model: Model, params: Mapping[str, ArrayLike], operators: Sequence[str] = ()
) -> tuple[Model, dict[str, ArrayLike]]:
    """The model with its open sums written out, and the values that it still takes."""
    system, rest = sized(any_system_of(model), params, operators)
    return model_of(system), {str(name): x for name, x in (rest or {}).items()}


def _self_consistent(
    model: Model,
    params: dict[str, ArrayLike],
    temperature: Temperature,
    bias: Bias = None,
    particles: str | None = None,
) -> dict[str, ArrayLike]:
    """`params` with the expectation values of a decoupled model, which are also printed."""
    unknowns = [name for name, x in model.symbols.items() if isinstance(x, Mean)]
    count = None if particles is None else shell.number(particles)
    unknowns += [] if count is None else [MU.name]
    if not unknowns:
        return params
    solution = self_consistent(model, params, temperature=temperature, bias=bias, particles=count)
    for name in unknowns:
        if not np.ndim(solution[name]):
            print(printable(f"{name} = {np.asarray(solution[name]):.9g}"), file=sys.stderr)
    return solution


def ldos(arguments: argparse.Namespace) -> None:
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    model, params = shell.model_and_values(arguments)
    operators, omega = arguments.of or [shell.first_mode(model)], shell.grid(arguments.omega)
    model, params = _written_out(model, params, operators)
    temperature = shell.number(arguments.temperature)
    params = _self_consistent(model, params, temperature, particles=arguments.particles)
    z = broadened(omega, shell.number(arguments.broadening))
    if kind != "csv":
        return shell.write_plot(
            lambda ax: plot.ldos(model, operators, z, params, unit=arguments.unit, ax=ax),
            arguments.output,
        )
    lists_peaks = len(model.modes) <= _MOST_SEARCHED and not z.imag.any()

    def densities(system: System, params: Params) -> dict[str, Reals]:
        density = partial(spectra.density_of_states, system, warns=not lists_peaks)
        return {f"ldos({a})": density(a, z, params) for a in operators}

    shell.write_csv({"omega": omega, **numbers_only(model, params, densities)}, arguments.output)
    if lists_peaks:
        for a in operators:
            for energy, weight in spectra.bound_states(model, a, params):
                message = f"{a} also has a delta peak at {energy:.9g}, of weight {weight:.9g}"
                print(message, file=sys.stderr)


def bound_states(arguments: argparse.Namespace) -> None:
    shell.output_format(arguments.output, ["csv"])
    model, params = shell.model_and_values(arguments)
    operator = arguments.of or shell.first_mode(model)
    model, params = _written_out(model, params, [operator])
    temperature = shell.number(arguments.temperature)
    params = _self_consistent(model, params, temperature, particles=arguments.particles)
    peaks = spectra.bound_states(model, operator, params)
    columns = {"energy": [e for e, _ in peaks], "weight": [w for _, w in peaks]}
    shell.write_csv(columns, arguments.output)


def spectrum(arguments: argparse.Namespace) -> None:
    """A row for each level, at each point of the scan if there is one."""
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    model, params = shell.model_and_values(arguments)
    scan = shell.assignments([arguments.scan] if arguments.scan else [], shell.grid)
    temperature = shell.number(arguments.temperature)
    params = _self_consistent(model, params | scan, temperature, particles=arguments.particles)
    count, operators = arguments.count, arguments.of or []
    near = float(as_reals(shell.number(arguments.near), "--near"))
    if kind != "csv":
        if not scan:
            raise ParameterError("A plot needs --scan NAME=START:STOP:COUNT for its x axis.")
        if len(operators) > 1 or arguments.parity:
            raise ParameterError(
                "A plot has one --of for its colour, and no --parity. Write a .csv table for more."
            )
        color = operators[0] if operators else None
        draw = partial(plot.spectrum, model, scan, params, count=count, near=near, color=color)
        return shell.write_plot(lambda ax: draw(unit=arguments.unit, ax=ax), arguments.output)
    if scan:
        name, points, states = scanned_states(model, scan, params, count, near)
    else:
        states = [eigenstates(model, params, count=count, near=near)]
    levels = [row for each in states for row in np.atleast_2d(each.energies)]
    counts = [len(row) for row in levels]
    columns = {name: np.repeat(points, counts)} if scan else {}
    columns |= {"level": np.concatenate([np.arange(n) for n in counts])}
    columns |= {"energy": np.concatenate(levels)}
    for a in operators:
        columns[f"value({a})"] = np.concatenate([values_of(x, a)[0].ravel() for x in states])
    if arguments.parity:
        columns["parity"] = np.repeat(np.hstack([x.parity for x in states]), counts)
    shell.write_csv(columns, arguments.output)


def _conductance_map(arguments: argparse.Namespace) -> None:
    """Open sums stay open here, since the scanned parameter may be their size."""
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    model, params = shell.model_and_values(arguments)
    pairs, temperature = terminals.pairs(arguments, model), shell.number(arguments.temperature)
    scan, energy = shell.assignments([arguments.scan], shell.grid), shell.grid(arguments.energy)
    params = _self_consistent(model, params | scan, temperature)
    if kind != "csv":
        draw = partial(
            plot.conductance_map, model, *pairs[0], energy, scan, params, unit=arguments.unit
        )
        return shell.write_plot(lambda ax: draw(temperature=temperature, ax=ax), arguments.output)
    ((name, values),) = scan.items()
    x, y = np.meshgrid(values, energy)
    compute = partial(transport.conductance, model, temperature=temperature)
    columns = {f"dI_{i}/dV_{j}": compute(i, j, y[:, :1], params).ravel() for i, j in pairs}
    shell.write_csv({name: x.ravel(), "energy": y.ravel(), **columns}, arguments.output)


def conductance(arguments: argparse.Namespace) -> None:
    if arguments.scan:
        return _conductance_map(arguments)
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    model, params = _written_out(*shell.model_and_values(arguments))
    pairs, temperature = terminals.pairs(arguments, model), shell.number(arguments.temperature)
    energy, params = shell.grid(arguments.energy), _self_consistent(model, params, temperature)
    if kind != "csv":
        draw = partial(plot.conductance, model, pairs, energy, params, unit=arguments.unit)
        return shell.write_plot(lambda ax: draw(temperature=temperature, ax=ax), arguments.output)
    compute = partial(transport.conductance, model, temperature=temperature)
    columns = {f"dI_{i}/dV_{j}": compute(i, j, energy, params) for i, j in pairs}
    shell.write_csv({"energy": energy, **columns}, arguments.output)


def transmission(arguments: argparse.Namespace) -> None:
    shell.output_format(arguments.output, ["csv"])
    model, params = _written_out(*shell.model_and_values(arguments))
    pairs, energy = terminals.pairs(arguments, model), shell.grid(arguments.energy)
    params = _self_consistent(model, params, shell.number(arguments.temperature))
    compute = partial(transport.transmission, model, andreev=arguments.andreev)
    columns = {f"T({i},{j})": compute(i, j, energy, params) for i, j in pairs}
    shell.write_csv({"energy": energy, **columns}, arguments.output)


def _against_bias(
    arguments: argparse.Namespace,
    letter: str,
    observable: Callable[..., Reals],
    chosen_leads: Callable[[Model], Sequence[Sequence[str]]],
) -> None:
    """Write the `observable` of each lead or pair of leads, under the name `letter`."""
    kind = shell.output_format(arguments.output, _TABLE_OR_PLOT)
    model, params = _written_out(*shell.model_and_values(arguments))
    bias = shell.assignments(arguments.bias, shell.number_or_grid)
    temperature = terminals.temperatures(arguments, model, shell.number)
    if len({np.size(x) for x in bias.values() if np.ndim(x)}) > 1:
        raise ParameterError("Biases are swept together, so give each range as many points.")
    params = _self_consistent(model, params, temperature, bias)
    results = {
        ",".join(leads): observable(model, *leads, bias, params, temperature=temperature)
        for leads in chosen_leads(model)
    }
    if kind != "csv":
        curves = {plot_parts.math(f"{letter}_{{{leads}}}"): x for leads, x in results.items()}
        label = plot_parts.FLOWS[letter]
        return shell.write_plot(
            lambda ax: plot_parts.against_bias(ax, bias, curves, label, arguments.unit),
            arguments.output,
        )
    columns = {f"eV_{name}": x for name, x in bias.items()}
    columns |= {f"{letter}_{leads}": x for leads, x in results.items()}
    table = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    shell.write_csv(dict(zip(columns, table)), arguments.output)


def current(arguments: argparse.Namespace) -> None:
    _against_bias(
        arguments,
        "Q" if arguments.heat else "I",
        partial(currents.current, heat=arguments.heat),
        lambda model: [[name] for name in arguments.leads or model.leads],
    )


def noise(arguments: argparse.Namespace) -> None:
    _against_bias(arguments, "S", currents.noise, partial(terminals.pairs, arguments))
