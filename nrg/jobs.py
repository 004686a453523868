"""One twist of one point as a worker gets it. The worker prepares it, and runs it."""

import pickle
from collections.abc import Generator, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import cloudpickle

from gaussgraph import GaussGraphError
from gaussgraph.companion import System

from .analysis.anchor import anchors
from .analysis.temperature.passes import Pass, make_pass
from .analysis.temperature.thermal import Reading
from .engine.run import Run, Tick, run
from .parallel import Task, Workers
from .problem.memory import available_memory, check_memory, needed_memory
from .problem.preparation import prepare
from .problem.problem import Outline, Probe, Problem
from .problem.settings import Settings
from .problem.twist import twist_of
from .storage.record import Point

Key = TypeVar("Key", bound=Hashable)


class Finished(NamedTuple):
    """A run, with the settings that its defaults came to."""

    settings: Settings
    outline: Outline
    run: Run


class Refusal(NamedTuple):
    """The outcome of a job that was refused before any diagonalisation."""

    error: GaussGraphError


@dataclass(frozen=True)
class Job:
    """A run with the spectra of the `wanted` operators, or else the pass `curve`."""

    system: System
    point: Point
    settings: Settings
    wanted: frozenset[Probe] = frozenset()
    curve: Pass | None = None

    def problem(self) -> Problem:
        T = self.point.temperature if self.curve is None else float(self.curve.grid[0])
        evaluate = self.point.evaluator(self.system)
        apart = self.curve.apart if self.curve else ()
        return prepare(self.system, evaluate, T, set(self.wanted), self.settings, apart)

    def __call__(
        self, z: float, neighbours: int, tick: Tick = lambda: None
    ) -> Finished | Reading | Refusal:
        try:
            problem = self.problem()
            check_memory(problem, neighbours)
            twist = twist_of(problem, z)
        except GaussGraphError as error:
            return Refusal(error)
        if self.curve is not None:
            return make_pass(problem, twist, self.curve, tick)
        done = run(problem, twist, tick)
        done = replace(done, anchors=anchors(problem, twist, done))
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


def _on_this_machine(workers: Workers, jobs: Sequence[Job], tasks: int) -> tuple[int, int] | None:
    """The number of processes that the first sound job calls for, and its number of shells."""
    for job in jobs:
        with suppress(GaussGraphError):
            problem = job.problem()
            small = len(jobs) <= 2 and problem.is_small
            count = workers.local_count(small, int(available_memory() // needed_memory(problem)))
            check_memory(problem, min(count, tasks))
            return count if count > 1 and _can_be_sent(job.system) else 1, problem.settings.sites
    return None


def run_jobs(
    work: Sequence[tuple[Key, Job, float]], workers: Workers
) -> Generator[tuple[tuple[Key, float], Finished | Reading | Refusal | BaseException], None, None]:
    """Each (key, job, twist) as it finishes. With an executor, this process prepares nothing."""
    if not work:
        return
    shells, neighbours = 1, workers.neighbours
    if workers.executor is None:
        jobs = list({key: job for key, job, _ in work}.values())
        # If no job is sound, each is run here, which gives its refusal.
        if found := _on_this_machine(workers, jobs, len(work)):
            neighbours, shells = found
        workers = replace(workers, count=neighbours if found else 1)
    neighbours = min(neighbours, len(work))
    yield from workers.run([Task((key, z), job, (z, neighbours), shells) for key, job, z in work])
