"""Solving a model at one point or many: what is stored is read, and the rest is run."""

import warnings
from collections.abc import Collection, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TypeAlias

from gaussgraph.algebra.polynomial import Op
from gaussgraph.aliases import ArrayLike, OperatorLike, Operators, Option, Params
from gaussgraph.errors import GaussGraphError, ParameterError
from gaussgraph.files import PathLike
from gaussgraph.model.model import Model, system_of
from gaussgraph.model.parameters import as_temperature, single_values
from gaussgraph.model.system import System, symbols_of

from .analysis.checks import ConvergenceWarning
from .engine.run import run
from .parallel import Cluster, Task, Workers
from .problem.preparation import prepare
from .problem.problem import Problem
from .problem.settings import Settings
from .result import Result, device_operator
from .storage.result_file import Record
from .storage.run_folder import Store

#: Operators, or pairs (a, b) of them for ⟨⟨a; b⟩⟩.
Spectra: TypeAlias = OperatorLike | Collection[Operators]


def spectrum_list(spectra: Spectra) -> list[Operators]:
    return list(spectra) if isinstance(spectra, list | tuple | set) else [spectra]


def wanted_operators(system: System, spectra: Spectra) -> set[Op]:
    """The modes in `spectra`, whose items are operators or pairs of them."""
    operators = [x for item in spectrum_list(spectra) for x in spectrum_list(item)]
    for operator in operators:
        device_operator(system, system.operator(operator))
    return {op.mode for operator in operators for op in system.linear(operator)}


def _point(
    model: Model, params: Params, temperature: ArrayLike, wanted: set[Op], settings: Settings
) -> tuple[Record, Problem]:
    system = system_of(model)
    values = system.values(params, symbols_of(system.hamiltonian, system.leads))
    T = as_temperature(temperature)
    single_values(values, "nrg.solve, unlike nrg.sweep,")
    if T.ndim:
        raise ParameterError("nrg.solve takes one temperature. Use nrg.sweep for several.")
    problem, _ = prepare(system, values, float(T), wanted, settings)
    named = {symbol.name: complex(x) if x.imag else float(x.real) for symbol, x in values.items()}
    return Record(model, named, float(T), problem.settings, problem.outline, []), problem


def solve_points(
    model: Model,
    points: Sequence[tuple[Params, ArrayLike]],
    wanted: set[Op],
    settings: Settings,
    folder: PathLike | None,
    workers: Workers,
) -> Generator[tuple[int, Result | BaseException], None, None]:
    """Each point's number with its result or its failure, in the order in which they finish."""
    records: dict[int, Record] = {}
    problems: dict[int, Problem] = {}
    refused: dict[int, GaussGraphError] = {}
    for k, (params, temperature) in enumerate(points):
        try:
            records[k], problems[k] = _point(model, params, temperature, wanted, settings)
        except GaussGraphError as error:
            refused[k] = error
    if not records:
        raise refused[0]
    yield from refused.items()
    store = None if folder is None else Store(folder, system_of(model), wanted, settings)

    def finished(k: int) -> Result:
        record = records.pop(k)
        record.runs.sort(key=lambda one: settings.z.index(one.z))
        return Result(record, replace(workers, executor=None))

    tasks = []
    for k, record in list(records.items()):
        for z in settings.z:
            if store and (stored := store.get(record, z)):
                record.runs.extend(stored.runs)
            else:
                alone = replace(problems[k], chains={z: problems[k].chains[z]})
                tasks.append(Task((k, z), run, (alone, z), record.settings.sites))
        if len(record.runs) == len(settings.z):
            yield k, finished(k)
    if store and tasks:
        store.check_writable()

    small = len(problems) <= 2 and all(problem.is_small for problem in problems.values())
    failed = set()
    with closing(workers.run(tasks, len(tasks), small)) as outcomes:
        for (k, _), outcome in outcomes:
            if isinstance(outcome, BaseException):
                if k not in failed:
                    failed.add(k)
                    yield k, outcome
                continue
            if store:
                store.put(records[k], outcome)
            records[k].runs.append(outcome)
            if len(records[k].runs) == len(settings.z):
                yield k, finished(k)


def solve(
    model: Model,
    params: Params = None,
    *,
    temperature: float,
    spectra: Spectra = (),
    Lambda: float | None = None,
    z: int | Sequence[float] | None = None,
    sites: int | None = None,
    keep: int | None = None,
    method: str = "fdm",
    self_energy: bool = True,
    workers: int | None = None,
    executor: Cluster | None = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    **more: Option,
) -> Result:
    """Solve a model by the numerical renormalization group.

    `spectra` lists the operators whose Green's functions are wanted; means need no listing.
    The settings, `more` among them, are those of `nrg.Settings`. The twists run on `workers`
    processes, by default on all cores, or on an `executor`. A `store` is a folder that keeps each
    finished twist, and is read instead of computing again. A result that fails its own checks
    comes with a `ConvergenceWarning`.
    """
    settings = Settings.checked(
        Lambda=Lambda, z=z, sites=sites, keep=keep, method=method, self_energy=self_energy, **more
    )
    wanted = wanted_operators(system_of(model), spectra)
    ((_, outcome),) = solve_points(
        model,
        [(params, temperature)],
        wanted,
        settings,
        store,
        Workers(workers, executor, progress),
    )
    if isinstance(outcome, BaseException):
        raise outcome
    if outcome.checks.problems:
        warnings.warn(
            f"This result is not converged: {'; '.join(outcome.checks.problems)}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return outcome
