"""A grid of parameters, solved into one labelled table."""

import warnings
from contextlib import closing
from typing import TYPE_CHECKING

from gaussgraph.aliases import ArrayLike, Operators, Option, Params
from gaussgraph.files import PathLike
from gaussgraph.model.model import Model, system_of

from .parallel import Cluster, Workers
from .problem.settings import Settings
from .solver import Spectra, solve_points, wanted_operators
from .sweep_table import Columns, Grid, Measure, Table

if TYPE_CHECKING:
    import xarray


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

    The table has `ldos` of each of the `spectra` at `omega`, the mean `expect` of each operator
    (by default the occupations), the numbers that `measure(result)` returns by name, and the
    checks. A point that fails has NaN, and the reason in `error`. With a `store`, the same call
    after a crash computes only what is missing. The other arguments are those of `solve`.
    """
    checked, pool = Settings.checked(**settings), Workers(workers, executor, progress)
    system = system_of(model)
    grid, wanted = Grid.of(system, params, temperature), wanted_operators(system, spectra)
    table = Table(grid, Columns.of(system, spectra, omega, expect, measure))
    with closing(solve_points(model, grid.points(), wanted, checked, store, pool)) as outcomes:
        for k, outcome in outcomes:
            table.enter(k, outcome)
    for message, category in table.warnings():
        warnings.warn(message, category, stacklevel=2)
    return table.dataset(checked)
