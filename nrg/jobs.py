"""What a worker process does: prepare one point of a model, and run the NRG for one z-shift."""

import logging
import pickle
from collections.abc import Generator, Hashable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import cloudpickle

from gaussgraph import GaussGraphError, LimitError
from gaussgraph.companion import System

from .analysis.self_energy_offset import self_energy_offsets
from .analysis.temperature.request import CurveRequest, compute_curve
from .analysis.temperature.thermal import ShiftCurve
from .engine.run import ShiftOutput, Tick, run
from .parallel import Task, Workers
from .problem.discretisation import discretise
from .problem.memory import available_memory, check_memory, needed_memory
from .problem.preparation import prepare
from .problem.problem import Outline, Probe, Problem
from .problem.settings import Settings
from .storage.model_json import has_python_function
from .storage.record import Point

Key = TypeVar("Key", bound=Hashable)


class Finished(NamedTuple):
    """One z-shift's output, and its settings with the defaults filled in."""

    settings: Settings
    outline: Outline
    run: ShiftOutput


class InvalidInput(NamedTuple):
    """The outcome of a job whose input was rejected before any diagonalisation."""

    error: GaussGraphError


@dataclass(frozen=True)
class ShiftJob:
    """Computes the spectra of the `wanted` operators or, if one is given, the `curve`.

    It is called with the z-shift, and the number of `neighbours` that share the machine's memory.
    """

    system: System
    point: Point
    settings: Settings
    wanted: frozenset[Probe] = frozenset()
    curve: CurveRequest | None = None

    def problem(self) -> Problem:
        T = self.point.temperature if self.curve is None else float(self.curve.grid[0])
        evaluate = self.point.evaluator(self.system)
        apart = self.curve.apart if self.curve else ()
        return prepare(self.system, evaluate, T, set(self.wanted), self.settings, apart)

    def __call__(
        self, z: float, neighbours: int, tick: Tick = lambda: None
    ) -> Finished | ShiftCurve | InvalidInput:
        try:
            problem = self.problem()
            check_memory(problem, neighbours)
            discretisation = discretise(problem, z)
        except GaussGraphError as error:
            return InvalidInput(error)
        if self.curve is not None:
            return compute_curve(problem, discretisation, self.curve, tick)
        done = run(problem, discretisation, tick)
        done = replace(done, self_energy_offsets=self_energy_offsets(problem, discretisation, done))
        return Finished(
            replace(problem.settings, z=(z,), sites=len(done.scales)), problem.outline, done
        )


def _can_be_sent(system: System) -> bool:
    """A lead's function may hold what no other process can take, such as an open file."""
    try:
        cloudpickle.dumps(dict(system.leads))
    except (TypeError, pickle.PicklingError):
        return False
    return True


def _on_this_machine(
    workers: Workers, jobs: Sequence[ShiftJob], tasks: int
) -> tuple[int, int] | None:
    """How many processes to start, and how many shells each has, judged by the first valid job."""
    for job in jobs:
        with suppress(GaussGraphError):
            problem = job.problem()
            small = len(jobs) <= 2 and problem.is_small
            count = workers.local_count(small, int(available_memory() // needed_memory(problem)))
            check_memory(problem, min(count, tasks))
            return count if count > 1 and _can_be_sent(job.system) else 1, problem.settings.sites
    return None


def run_jobs(
    work: Sequence[tuple[Key, ShiftJob, float]], workers: Workers
) -> Generator[
    tuple[tuple[Key, float], Finished | ShiftCurve | InvalidInput | BaseException], None, None
]:
    """Each (key, job, z-shift) as it finishes. With an executor, this process prepares nothing.

    A lead's Python function may give other values in a worker than here, and the worker then
    rejects the job. Such jobs run in this process, after the others.
    """
    if not work:
        return
    if workers.executor is not None and not _can_be_sent(work[0][1].system):
        workers = replace(workers, count=1, executor=None)
    shells, neighbours = 1, workers.neighbours
    if workers.executor is None:
        jobs = list({key: job for key, job, _ in work}.values())
        # If no job is valid, each is run in this process, which gives its error.
        if plan := _on_this_machine(workers, jobs, len(work)):
            neighbours, shells = plan
        workers = replace(workers, count=neighbours if plan else 1)
    neighbours = min(neighbours, len(work))
    tasks = {(key, z): Task((key, z), job, (z, neighbours), shells) for key, job, z in work}
    in_workers = workers.executor is not None or neighbours > 1
    may_differ = {key for key, job, _ in work if in_workers and has_python_function(job.system)}
    repeated = []
    with closing(workers.run(list(tasks.values()))) as outcomes:
        for (key, z), outcome in outcomes:
            rejected = isinstance(outcome, InvalidInput) and not isinstance(
                outcome.error, LimitError
            )
            if rejected and key in may_differ:
                repeated.append(tasks[key, z]._replace(arguments=(z, 1)))
            else:
                yield (key, z), outcome
    if repeated:
        logging.getLogger("nrg").warning(
            "nrg: the workers rejected %d run(s), which now run in this process. A lead's function "
            "may read something that differs in a worker, such as a variable of another module.",
            len(repeated),
        )
        yield from replace(workers, count=1, executor=None).run(repeated)
