"""A sweep's grid of points, and the labelled table that their results fill."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from gaussgraph import ParameterError
from gaussgraph.companion import (
    MAJORANA,
    SPIN,
    ArrayLike,
    OperatorLike,
    Operators,
    Params,
    Polynomial,
    System,
    as_numbers,
    as_reals,
    by_name,
    listing,
)

from .analysis.checks import ConvergenceWarning, collecting_problems
from .problem.settings import Settings
from .result import Result
from .solver import Spectra, by_parity, spectrum_list
from .storage import result_file

if TYPE_CHECKING:
    import xarray

Measure = Callable[[Result], Mapping[str, float | None]]

_CHECKS = ("sum_rule", "discarded_weight", "twist_spread", "cutoff")
#: An imaginary part below this fraction of a measured number is rounding.
_IMAGINARY = 1e-10
_RESERVED = {"ldos", "expect", "operator", "observable", "error", "converged", *_CHECKS}


class SweepWarning(UserWarning):
    """Some points of a sweep have failed. They are NaN, and the column `error` says why.

    Examples
    --------
    To make a failed point an error:

    >>> import warnings
    >>> import nrg
    >>> warnings.simplefilter("error", nrg.SweepWarning)
    """


@dataclass(frozen=True)
class Grid:
    """The parameters and the temperature: those that vary, and those that do not."""

    axes: dict[str, np.ndarray]
    fixed: dict[str, np.ndarray]

    @staticmethod
    def of(system: System, params: Params, temperature: ArrayLike) -> "Grid":
        named = by_name(params, system.symbols)
        if clashes := [
            name
            for name in named
            if name == "temperature" or (name in _RESERVED and np.ndim(named[name]))
        ]:
            raise ParameterError(
                f"The table of a sweep uses the name {listing(clashes)}. Rename the parameter."
            )
        named["temperature"] = temperature
        values = {name: as_numbers(x, name) for name, x in named.items()}
        for name, x in values.items():
            if x.ndim > 1 or len(np.unique(x)) < max(x.size, 1):
                raise ParameterError(
                    f"{name} must be a number, or a list of different numbers that is one "
                    "axis of the grid."
                )
        axes = {name: x for name, x in values.items() if x.ndim}
        return Grid(axes, {name: x for name, x in values.items() if not x.ndim})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def at(self, k: int) -> dict[str, np.ndarray]:
        """The values of the axes at the k-th point."""
        place = np.unravel_index(k, self.shape)
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), place)}

    def points(self) -> list[tuple[Params, ArrayLike]]:
        """The parameters and the temperature of each point."""
        points = (self.fixed | self.at(k) for k in range(prod(self.shape)))
        return [(point, point.pop("temperature")) for point in points]


def _one_real(name: str, value: ArrayLike | None) -> float:
    if value is None:
        return np.nan
    if np.size(value) != 1:
        raise ParameterError(f"measure returns {np.size(value)} numbers for {name}. Name each one.")
    number = complex(np.ravel(value)[0])
    if abs(number.imag) > _IMAGINARY * abs(number):
        raise ParameterError(f"measure returns {number:g} for {name}. Name its two parts apart.")
    return number.real


@dataclass(frozen=True)
class SweepColumns:
    """What is read off each result."""

    operators: list[OperatorLike]
    even: list[OperatorLike]
    omega: np.ndarray
    observables: dict[str, OperatorLike]
    measure: Measure | None

    @staticmethod
    def of(
        system: System,
        spectra: Spectra,
        omega: ArrayLike,
        expect: Operators | None,
        measure: Measure | None,
    ) -> "SweepColumns":
        frequencies = np.atleast_1d(as_reals(omega, "omega")).ravel()
        single = [x for x in spectrum_list(spectra) if not isinstance(x, list | tuple)]
        operators, even = by_parity(system, single)
        observables: dict[str, OperatorLike]
        if expect is None:
            modes = [op for op in system.device_modes() if op.kind != MAJORANA]
            usual = ((op,) if op.kind == SPIN else (op.dagger, op) for op in modes)
            observables = {" ".join(map(str, m)): Polynomial({m: sp.S.One}) for m in usual}
        else:
            observables = {str(x): x for x in spectrum_list(expect)}
        for observable in observables.values():
            system.operator(observable)  # A mistake is raised before anything is solved.
        return SweepColumns(operators, even, frequencies, observables, measure)

    def read(self, result: Result, axes: Iterable[str]) -> dict[str, ArrayLike]:
        measured = dict(self.measure(result)) if self.measure else {}
        own = {str(name): x for name, x in measured.items()}
        if clashes := own.keys() & {*_RESERVED, *axes, "omega"}:
            raise ParameterError(f"measure returns {listing(clashes)}, a name that the table uses.")
        row: dict[str, ArrayLike] = {name: _one_real(name, x) for name, x in own.items()}
        row |= {f"chi({A})": result.response(A, 0).real for A in self.even}
        spectra = [result.ldos(a, self.omega) for a in self.operators]
        row["ldos"] = np.reshape(spectra, (-1, len(self.omega)))
        row["expect"] = [result.expect(x) for x in self.observables.values()]
        return row | {name: getattr(result.checks, name) for name in _CHECKS}


class Table:
    """One row for each point of the grid, which stays NaN if the point fails."""

    def __init__(self, grid: Grid, columns: SweepColumns) -> None:
        self.grid, self.columns, self.size = grid, columns, prod(grid.shape)
        self.values = {
            "ldos": np.full((self.size, len(columns.operators), len(columns.omega)), np.nan),
            "expect": np.full((self.size, len(columns.observables)), np.nan),
            **{name: np.full(self.size, np.nan) for name in _CHECKS},
        }
        self.errors, self.doubts = np.full((2, self.size), "", object)

    def enter(self, k: int, outcome: Result | BaseException) -> None:
        try:
            if isinstance(outcome, BaseException):
                raise outcome
            with collecting_problems() as problems:
                row = self.columns.read(outcome, self.grid.axes)
            if np.iscomplexobj(row["expect"]):
                self.values["expect"] = self.values["expect"].astype(complex, copy=False)
            for name, value in row.items():
                self.values.setdefault(name, np.full(self.size, np.nan))[k] = value
            self.doubts[k] = "; ".join([*outcome.checks.problems, *problems])
        except Exception as error:
            self.errors[k] = f"{type(error).__name__}: {error}"

    def warnings(self) -> Iterator[tuple[str, type[Warning]]]:
        for texts, what, category in (
            (self.errors, "failed", SweepWarning),
            (self.doubts, "are not converged", ConvergenceWarning),
        ):
            if bad := np.flatnonzero(texts).tolist():
                place = ", ".join(f"{name} = {x:g}" for name, x in self.grid.at(bad[0]).items())
                first = f"At {place or 'the only one'}: {texts[bad[0]]}"
                yield f"{len(bad)} of {self.size} points {what}. {first}", category

    def dataset(self, settings: Settings) -> "xarray.Dataset":
        import xarray

        from .storage.table_file import savable

        grid, columns = self.grid, self.columns
        converged = (self.errors == "") & (self.doubts == "")
        values = self.values | {"converged": converged, "error": self.errors.astype(str)}
        own_axes = {"ldos": ("operator", "omega"), "expect": ("observable",)}
        variables = {
            name: ((*grid.axes, *own_axes.get(name, ())), x.reshape(grid.shape + x.shape[1:]))
            for name, x in values.items()
        }
        coordinates = grid.axes | {
            "observable": list(columns.observables),
            "operator": list(map(str, columns.operators)),
            "omega": columns.omega,
        }
        described = result_file.stamp(result_file.SWEEP) | {
            "settings": json.dumps(asdict(settings)),
            "fixed": json.dumps(result_file.params_data(grid.fixed)),
        }
        dataset = xarray.Dataset(variables, coordinates, described)
        return savable(dataset if columns.operators else dataset.drop_dims(["operator", "omega"]))
