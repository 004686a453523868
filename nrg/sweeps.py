"""A grid of parameters, solved into one labelled table."""

import warnings
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from gaussgraph import GaussGraphError, Model
from gaussgraph.companion import (
    ArrayLike,
    Operators,
    Option,
    Params,
    PathLike,
    sized_model,
    system_of,
)

from .curve_source import compute_curves, running_on
from .jobs import InvalidInput
from .parallel import Cluster, Workers
from .problem.settings import Settings
from .result import Result, curves_of
from .solver import Solver, Spectra, point_of, wanted_operators
from .storage.record import Point
from .sweep_table import Grid, Measure, SweepColumns, Table

if TYPE_CHECKING:
    import xarray


#: With `measure`, this many results are held in memory at a time.
_LOCAL_BATCH = 64
#: The same with an executor.
_CLUSTER_BATCH = 512


def _ahead_of(results: Sequence[Result], example: Result, workers: Workers) -> None:
    """Compute for all these results, in parallel, the curves that were asked of `example`."""
    for quantity, T in curves_of(example).history:
        sources = [curves_of(x) for x in results if T is not None or x.temperature]
        compute_curves([(source, source.request_for(quantity, T)) for source in sources], workers)


def _measured(
    solver: Solver, points: dict[int, Point]
) -> Generator[tuple[int, Result | InvalidInput | BaseException], None, None]:
    """The outcomes, for a caller that measures each result as it gets it.

    `measure` runs in this process, one point at a time, and may ask for curves against temperature.
    To keep the workers busy, the curves that it asks of a batch's first result are computed for the
    whole batch at once.
    """
    numbers = list(points)
    size = _LOCAL_BATCH if solver.workers.executor is None else _CLUSTER_BATCH
    for start in range(0, len(numbers), size):
        batch = dict(solver.outcomes({k: points[k] for k in numbers[start : start + size]}))
        yield from ((k, x) for k, x in batch.items() if not isinstance(x, Result))
        results = {k: x for k in sorted(batch) if isinstance(x := batch[k], Result)}
        for count, (k, result) in enumerate(results.items()):
            yield k, result
            if count == 0:
                _ahead_of(list(results.values())[1:], result, solver.workers)


def sweep(
    model: Model,
    params: Params = None,
    *,
    temperature: ArrayLike,
    spectra: Spectra = (),
    omega: ArrayLike = 0.0,
    expect: Operators | None = None,
    measure: Measure | None = None,
    store: PathLike | None = None,
    workers: int | None = None,
    executor: Cluster | None = None,
    progress: bool | None = None,
    **settings: Option,
) -> "xarray.Dataset":
    """Solve on the grid that the lists in `params` and `temperature` span.

    The table has `ldos` of each of the `spectra` at `omega`, `expect` of each operator
    (by default the occupations), the numbers that `measure(result)` returns by name, and the
    checks. A point that fails has NaN, and the reason in `error`. With a `store`, the same call
    after a crash computes only what is missing. The other arguments are those of `solve`.
    """
    model, params = sized_model(model, params)
    checked, pool = Settings.checked(**settings), Workers(workers, executor, progress)
    system = system_of(model)
    grid, wanted = Grid.of(system, params, temperature), wanted_operators(system, spectra)
    table = Table(grid, SweepColumns.of(system, spectra, omega, expect, measure))
    solver, points, rejected = Solver(model, wanted, checked, store, pool), {}, {}
    for k, (values, T) in enumerate(grid.points()):
        try:
            points[k] = point_of(system, values, T)
        except GaussGraphError as error:
            rejected[k] = error
    outcomes = _measured(solver, points) if measure else solver.outcomes(points)
    with running_on(pool), closing(outcomes):
        for k, outcome in outcomes:
            if isinstance(outcome, InvalidInput):
                rejected[k] = outcome.error
            else:
                table.enter(k, outcome)
    if len(rejected) == table.size:
        raise rejected[0]
    for k, error_of_point in rejected.items():
        table.enter(k, error_of_point)
    for message, category in table.warnings():
        warnings.warn(message, category, stacklevel=2)
    return table.dataset(checked)
