"""A grid of parameters, solved into one labelled table."""

from __future__ import annotations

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
from .parallel import Cluster, Workers, noting_ctrl_c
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
) -> xarray.Dataset:
    """Solve a model on a grid of parameters and temperatures, and return one labelled table.

    Each list in `params` or `temperature` is one axis of the grid. The points and their z-shifts
    run in parallel. A point that fails has NaN in the table, and does not stop the others.

    Parameters
    ----------
    model : Model
        The model, as for `nrg.solve`.
    params : dict, optional
        The parameters that differ from the model's defaults, by name. Each is a number, or a list
        of different numbers to sweep over, as in `{"U": 1, "epsilon": [-0.5, 0]}`.
    temperature : float or list of float
        The temperature as an energy, or the temperatures to sweep over.
    spectra : operator, str or list of them, optional
        A fermionic operator gets its spectral function in the column `ldos`. An even operator A,
        such as a spin, gets its static susceptibility in the column `chi(A)`.
    omega : array_like, optional
        The frequencies of `ldos`. The default is ω = 0.
    expect : operator, str or list of them, optional
        The operators whose expectation values fill the column `expect`. The default is the
        occupation of each dot, and S_z of each spin.
    measure : callable, optional
        A function that takes each point's `nrg.Result` and returns real numbers by name, as in
        `lambda result: {"S": result.entropy()}`. Each name becomes a column. The function runs in
        the calling process.
    store : path, optional
        A folder that keeps each finished run. After a crash or Ctrl-C, or with more points, the
        same call computes only what is missing.
    workers : int, optional
        The number of processes. By default all cores are used, as far as the memory allows.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the calculation in place of the local processes, for example on a cluster.
    progress : bool, optional
        Whether to show a progress bar. By default one appears in a terminal or a notebook.
    **settings
        The numerical settings of `nrg.Settings`, such as `Lambda`, `z` and `keep`.

    Returns
    -------
    xarray.Dataset
        One dimension for each axis of the grid. `ldos` also has the dimensions `operator` and
        `omega`, and `expect` has `observable`. `converged` tells whether a point has passed its
        checks, and `error` why it has failed. `sum_rule`, `discarded_weight`, `twist_spread` and
        `cutoff` are those of `Result.checks`. Save the table with `table.to_netcdf(path)`.

    Warns
    -----
    SweepWarning
        If some points have failed.
    ConvergenceWarning
        If some points have not passed their checks.

    See Also
    --------
    nrg.solve : One point, with everything that can be asked of it.
    nrg.load_sweep : Read a saved table.

    Examples
    --------
    The occupation of an Anderson dot at two gate voltages, with coarse settings that run quickly:

    >>> import gaussgraph as gg
    >>> import nrg
    >>> model, gate = gg.models.anderson(), {"epsilon": [-0.5, 0.0]}
    >>> table = nrg.sweep(model, gate, temperature=0.01, Lambda=8, z=1, keep=100)
    >>> table.expect.sel(observable="d_up† d_up").values.round(1)
    array([0.5, 0.2])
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
    with noting_ctrl_c() as check_ctrl_c, running_on(pool), closing(outcomes):
        for k, outcome in outcomes:
            if isinstance(outcome, InvalidInput):
                rejected[k] = outcome.error
            else:
                table.enter(k, outcome)
            check_ctrl_c()
    if len(rejected) == table.size:
        raise rejected[0]
    for k, error_of_point in rejected.items():
        table.enter(k, error_of_point)
    for message, category in table.warnings():
        warnings.warn(message, category, stacklevel=2)
    return table.dataset(checked)


def load_sweep(path: PathLike) -> xarray.Dataset:
    """Read the table of a sweep, with every name as it was given.

    `xarray.open_dataset` reads the file too. It shows a name that netCDF cannot hold in its
    encoded form, such as "dI%2FdV" for "dI/dV".

    Parameters
    ----------
    path : str or path
        A file from `table.to_netcdf(path)`, or from `gaussgraph-nrg --sweep ... -o FILE.nc`.

    Returns
    -------
    xarray.Dataset
        The table that `nrg.sweep` returned.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> import tempfile
    >>> def measure(result):
    ...     return {"U/T": result.params["U"] / result.temperature}
    >>> quick = {"temperature": 0.01, "Lambda": 8, "z": 1, "keep": 100}
    >>> table = nrg.sweep(gg.models.anderson(), {"U": [1, 2]}, measure=measure, **quick)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.to_netcdf(f"{folder}/scan.nc")
    ...     nrg.load_sweep(f"{folder}/scan.nc")["U/T"].values
    array([100., 200.])
    """
    from .storage.table_file import read_table

    return read_table(path)
