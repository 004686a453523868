"""A grid of parameters, solved into one labelled table."""

import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from gaussgraph.algebra.polynomial import MAJORANA
from gaussgraph.errors import ParameterError, listing
from gaussgraph.files import PathLike
from gaussgraph.model.model import Model, require_model
from gaussgraph.model.parameters import Params, as_numbers, as_reals, by_name

from .analysis.checks import ConvergenceWarning
from .parallel import Workers
from .problem.settings import Settings
from .result import Result, device_operator
from .solver import solve_points, spectrum_list, wanted_operators
from .storage import result_file

if TYPE_CHECKING:
    import xarray

_CHECKS = ("sum_rule", "discarded_weight", "twist_spread", "cutoff")
_RESERVED = {"ldos", "expect", "operator", "observable", "error", "converged", *_CHECKS}


class SweepWarning(UserWarning):
    """Some points of a sweep failed; the table's `error` says why."""


def _axes(
    model: Model, params: Params, temperature: Any
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    named = by_name(params, model._symbols)
    if clashes := [
        name
        for name in named
        if name == "temperature" or (name in _RESERVED and np.ndim(named[name]))
    ]:
        raise ParameterError(
            f"The table of a sweep uses the name {listing(clashes)}. Rename the parameter."
        )
    values = {
        name: as_numbers(x, name) for name, x in (named | {"temperature": temperature}).items()
    }
    for name, x in values.items():
        if x.ndim > 1 or len(np.unique(x)) < max(x.size, 1):
            raise ParameterError(
                f"{name} must be a number, or a list of different numbers that is one "
                "axis of the grid."
            )
    return {name: x for name, x in values.items() if x.ndim}, {
        name: x for name, x in values.items() if not x.ndim
    }


def sweep(
    model: Model,
    params: Params = None,
    *,
    temperature: Any,
    spectra: Any = (),
    omega: Any = 0.0,
    expect: Any = None,
    measure: Callable[[Result], Mapping[str, float]] | None = None,
    store: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Solve on the grid that the lists in `params` and `temperature` span.

    The table has `ldos` of each of the `spectra` at `omega`, the mean `expect` of each operator
    (by default the occupations), the numbers that `measure(result)` returns by name, and the
    checks. A point that fails has NaN, and the reason in `error`. With a `store`, the same call
    after a crash computes only what is missing. The other arguments are those of `solve`.
    """
    import xarray

    checked, pool = Settings.checked(**settings), Workers(workers, executor, progress)
    axes, fixed = _axes(require_model(model), params, temperature)
    wanted, omega = (
        wanted_operators(model, spectra),
        np.atleast_1d(as_reals(omega, "omega")).ravel(),
    )
    operators = [x for x in spectrum_list(spectra) if not isinstance(x, list | tuple)]
    if expect is None:
        modes = [op for op in model._device_modes() if op.kind != MAJORANA]
        means = {f"{op}† {op}": op.dagger.as_sympy() * op.as_sympy() for op in modes}
    else:
        means = {str(x): x for x in spectrum_list(expect)}
    polynomials = [device_operator(model, model._operator(x)) for x in means.values()]

    shape, dims = tuple(map(len, axes.values())), tuple(axes)
    places = list(np.ndindex(shape))
    grid = [fixed | {name: axes[name][k] for name, k in zip(axes, place)} for place in places]
    points = [
        ({n: x for n, x in point.items() if n != "temperature"}, point["temperature"])
        for point in grid
    ]
    kind = float if all(p == p.dagger() for p in polynomials) else complex
    table: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "ldos": (
            (*dims, "operator", "omega"),
            np.full((*shape, len(operators), len(omega)), np.nan),
        ),
        "expect": ((*dims, "observable"), np.full((*shape, len(means)), np.nan, kind)),
        **{name: (dims, np.full(shape, np.nan)) for name in _CHECKS},
    }
    errors, doubts = np.full(shape, "", object), np.full(shape, "", object)

    def tabulate(result: Result) -> dict[str, Any]:
        row: dict[str, Any] = dict(measure(result)) if measure else {}
        if clashes := row.keys() & {*_RESERVED, *dims, "omega"}:
            raise ParameterError(f"measure returns {listing(clashes)}, a name that the table uses.")
        row = {name: float(x) for name, x in row.items()} | {
            name: getattr(result.checks, name) for name in _CHECKS
        }
        row["ldos"] = np.reshape([result.ldos(a, omega) for a in operators], (-1, len(omega)))
        return row | {"expect": [result.expect(x) for x in means.values()]}

    with closing(solve_points(model, points, wanted, checked, store, pool)) as outcomes:
        for k, outcome in outcomes:
            try:
                if isinstance(outcome, BaseException):
                    raise outcome
                for name, value in tabulate(outcome).items():
                    table.setdefault(name, (dims, np.full(shape, np.nan)))[1][places[k]] = value
                doubts[places[k]] = "; ".join(outcome.checks.problems)
            except Exception as error:
                errors[places[k]] = f"{type(error).__name__}: {error}"

    for texts, what, category in (
        (errors, "failed", SweepWarning),
        (doubts, "are not converged", ConvergenceWarning),
    ):
        if bad := [place for place in places if texts[place]]:
            where = (
                ", ".join(f"{name} = {axes[name][k]:g}" for name, k in zip(axes, bad[0]))
                or "the only one"
            )
            warnings.warn(
                f"{len(bad)} of {len(places)} points {what}. At {where}: {texts[bad[0]]}",
                category,
                stacklevel=2,
            )
    table |= {
        "converged": (dims, (errors == "") & (doubts == "")),
        "error": (dims, errors.astype(str)),
    }
    coordinates = axes | {
        "observable": list(means),
        "operator": list(map(str, operators)),
        "omega": omega,
    }
    described = {
        "settings": json.dumps(asdict(checked)),
        "fixed": json.dumps(result_file.params_data(fixed)),
    }
    dataset = xarray.Dataset(table, coordinates, result_file.stamp(result_file.SWEEP) | described)
    return dataset if operators else dataset.drop_dims(["operator", "omega"])
