"""Running many tasks: in this process, on the local cores, or on the user's executor."""

import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from types import FrameType
from typing import Any, NamedTuple, TypeAlias

import loky
import psutil
from tqdm import tqdm

from gaussgraph import ParameterError
from gaussgraph.companion import progress_delay

_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky would take the memory that a large run leaves with the allocator for a leak.
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e12"
_MOST_IN_FLIGHT = 2000
#: How the workers of joblib are named.
_LOKY = "LokyProcess"
#: The pool that the last call has left, by the number of this process and of the workers. Starting
#: a worker takes over a second, and `converge` makes dozens of calls. Idle workers time out.
_IDLE_POOL: dict[tuple[int, int], loky.ProcessPoolExecutor] = {}
_IDLE_SECONDS = 30


#: A `concurrent.futures` executor, or a dask client, which is optional and so cannot be named.
Cluster: TypeAlias = Executor | Any
#: A task's key, and what its function returned or raised.
Outcome: TypeAlias = tuple[Any, Any]


class OutOfTime(BaseException):
    """The workers' deadline has passed. Like Ctrl-C, it is no failure of a task."""


class Task(NamedTuple):
    """`function(*arguments)`, which calls its `tick` after each of about `shells` steps."""

    key: Hashable
    function: Callable[..., object]
    arguments: tuple[object, ...]
    shells: int


@contextmanager
def noting_ctrl_c() -> Iterator[Callable[[], None]]:
    """Gives a function that raises the exception of an earlier Ctrl-C again, as the exit does too.

    Python drops a `KeyboardInterrupt` that arrives in a finaliser or a weak reference's callback,
    of which h5py has many. A library or the user's `measure` may also swallow it.
    """
    previous, raised = signal.getsignal(signal.SIGINT), list[BaseException]()

    def raise_again() -> None:
        if raised:
            raise raised[0]

    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield raise_again
        return

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    signal.signal(signal.SIGINT, handler)
    try:
        yield raise_again
    except (Exception, GeneratorExit, OutOfTime):
        raise_again()
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is handler:
            signal.signal(signal.SIGINT, previous)
    raise_again()


class _Bar(tqdm):
    """It is updated after every shell or second, and so also watches the deadline and Ctrl-C."""

    deadline = math.inf
    check_ctrl_c: Callable[[], None]

    def update(self, n: float | None = 1) -> bool | None:
        self.check_ctrl_c()
        if time.monotonic() > self.deadline:
            raise OutOfTime
        return super().update(n)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        wait_for_the_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def wait_for_the_end_of(pid: int) -> None:
    """On Windows an orphan keeps its parent's number, so `os.getppid` would not tell."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)


def _is_child() -> bool:
    """Whether this process is a worker of the user's own pool."""
    return (
        multiprocessing.parent_process() is not None
        or _LOKY in multiprocessing.current_process().name
    )


@dataclass(frozen=True)
class Workers:
    """`count` local processes (None for all cores), or an `executor`."""

    count: int | None = None
    executor: Cluster | None = None
    progress: bool | None = None
    #: By `time.monotonic`.
    deadline: float = math.inf

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, Integral) and self.count >= 1):
            raise ParameterError(f"workers must be a whole number, 1 or more, not {self.count!r}.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ParameterError(
                "executor must be a concurrent.futures executor or a dask.distributed client."
            )

    def local_count(self, small: bool, fitting: int) -> int:
        """How many local processes to use, where `fitting` runs have room in the memory.

        By default `small` work stays in this process, and so does that of another pool's worker.
        """
        if multiprocessing.current_process().daemon:
            return 1
        return self.count or (1 if small or _is_child() else max(1, min(loky.cpu_count(), fitting)))

    @property
    def neighbours(self) -> int:
        """How many tasks share one machine's memory, as far as that is known."""
        if self.executor is None:
            return self.count or 1
        local = isinstance(
            self.executor, ProcessPoolExecutor | ThreadPoolExecutor | loky.ProcessPoolExecutor
        )
        return int(getattr(self.executor, "_max_workers", 1)) if local else 1

    def run(self, tasks: Sequence[Task]) -> Generator[Outcome, None, None]:
        """(key, result or exception) as the tasks finish."""
        count, total = self.count or 1, len(tasks)
        delay = 0 if self.progress else progress_delay()
        shown = self.progress is not False and delay is not None
        # Left unset, it is read from the variable TQDM_DISABLE.
        switch = {} if shown and self.progress is None else {"disable": not shown}
        layout = "nrg: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        with (
            noting_ctrl_c() as check_ctrl_c,
            _Bar(
                total=total,
                delay=delay,
                leave=False,
                miniters=0,
                bar_format=layout,
                **switch,
            ) as bar,
        ):
            bar.deadline, bar.check_ctrl_c = self.deadline, check_ctrl_c
            if self.executor is not None:
                from_dask = getattr(self.executor, "get_executor", None)
                executor = from_dask(pure=False) if from_dask else self.executor
                yield from _submitted(
                    executor, iter(tasks), _MOST_IN_FLIGHT, bar, None, cancel=True
                )
            elif min(count, total) <= 1:
                yield from _here(tasks, bar)
            else:
                yield from _on_own_pool(iter(tasks), count, bar)


def _here(tasks: Iterable[Task], bar: tqdm) -> Iterator[Outcome]:
    for task in tasks:
        end = round(bar.n) + 1

        def tick(share: float = 1 / task.shells, end: int = end) -> None:
            bar.update(min(share, (end - bar.n) / 2))

        try:
            outcome = task.function(*task.arguments, tick=tick)
        except Exception as error:
            outcome = error
        bar.update(end - bar.n)
        yield task.key, outcome


def _new_pool(count: int) -> loky.ProcessPoolExecutor:
    """loky's workers do not import the user's script, so it needs no `__main__` guard.

    loky's reusable executor is left to the user: asking for it with other options shuts it down.
    """
    return loky.ProcessPoolExecutor(
        count,
        timeout=_IDLE_SECONDS,
        env=_ENVIRONMENT,
        initializer=_start_worker,
        initargs=(os.getpid(),),
    )


def _on_own_pool(tasks: Iterator[Task], count: int, bar: tqdm) -> Iterator[Outcome]:
    """Each call has a pool to itself, so that it can kill the workers on an early exit."""
    key = os.getpid(), count
    pool = _IDLE_POOL.pop(key, None) or _new_pool(count)
    try:
        while True:
            suspects: list[Task] = []
            yield from _submitted(pool, tasks, 2 * count, bar, suspects)
            if not suspects:
                break
            # A dead worker takes all running tasks with it. Alone, only the culprit fails again.
            pool = _new_pool(count)
            for task in suspects:
                ((_, outcome),) = _submitted(pool, iter([task]), 1, bar, None)
                if isinstance(outcome, BrokenExecutor):
                    pool = _new_pool(count)
                yield task.key, outcome
    except BaseException:
        pool.shutdown(wait=True, kill_workers=True)
        raise
    if _is_child():  # It could not exit before its idle workers have timed out.
        pool.shutdown(wait=True)
    else:
        _IDLE_POOL.clear()  # A pool shuts down when nothing refers to it.
        _IDLE_POOL[key] = pool


def _submitted(
    executor: Executor,
    tasks: Iterator[Task],
    window: int,
    bar: tqdm,
    suspects: list[Task] | None,
    cancel: bool = False,
) -> Iterator[Outcome]:
    """If the executor breaks, its tasks go to `suspects`, or without that list count as failed.

    `cancel` withdraws the waiting tasks on an early exit. The own pool is shut down whole instead,
    and cancelling first would race with that.
    """
    running: dict[Future[object], Task] = {}
    try:
        while True:
            task = next(tasks, None) if len(running) < window and not suspects else None
            if task is not None:
                try:
                    future = executor.submit(task.function, *task.arguments)
                except BrokenExecutor as error:
                    future = Future()
                    future.set_exception(error)
                running[future] = task
            elif not running:
                return
            for future in wait(running, 0 if task else 1, FIRST_COMPLETED).done:
                done = running.pop(future)
                failure = (
                    RuntimeError("The run was cancelled.")
                    if future.cancelled()
                    else future.exception()
                )
                if isinstance(failure, BrokenExecutor) and suspects is not None:
                    suspects.append(done)
                else:
                    bar.update(1)
                    yield done.key, future.result() if failure is None else failure
            bar.update(0)
    finally:
        for future in running if cancel else ():
            future.cancel()
