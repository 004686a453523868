"""Solving a model at one point or many: each z-shift is read from the store, or else computed."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TypeAlias

from gaussgraph import Model, ParameterError
from gaussgraph.companion import (
    ArrayLike,
    OperatorLike,
    Operators,
    Option,
    Params,
    PathLike,
    System,
    as_temperature,
    scalar_params,
    sized_model,
    system_of,
)

from .analysis.checks import ConvergenceWarning, warn
from .analysis.products import is_even, require_one_parity
from .analysis.temperature.thermal import ShiftCurve
from .curve_source import CurveSource
from .jobs import Finished, InvalidInput, ShiftJob, run_jobs
from .parallel import Cluster, Workers
from .problem.problem import Probe
from .problem.settings import Settings
from .result import Result
from .storage.migration import with_one_outline
from .storage.record import Point, Record
from .storage.run_folder import Store

#: Operators, or pairs (a, b) of them for ⟨⟨a; b⟩⟩.
Spectra: TypeAlias = OperatorLike | Collection[Operators]


def spectrum_list(spectra: Spectra) -> list[Operators]:
    return list(spectra) if isinstance(spectra, list | tuple | set) else [spectra]


def wanted_operators(system: System, spectra: Spectra) -> set[Probe]:
    """The modes and the products in `spectra`, whose items are operators or pairs of them."""
    probes = set()
    for operator in (x for item in spectrum_list(spectra) for x in spectrum_list(item)):
        polynomial = system.operator(operator)
        require_one_parity(polynomial, operator)
        for monomial in filter(None, [*polynomial.terms, *polynomial.dagger().terms]):
            probes.add(Probe.of((monomial[0].mode,) if Probe.of(monomial).is_linear else monomial))
    return probes


def by_parity(
    system: System, operators: Sequence[OperatorLike]
) -> tuple[list[OperatorLike], list[OperatorLike]]:
    """The odd operators, which have a spectrum, and the even ones, which have a response."""
    even = [x for x in operators if is_even(system.operator(x))]
    return [x for x in operators if x not in even], even


def point_of(system: System, params: Params, temperature: ArrayLike) -> Point:
    named = scalar_params(system, params, "nrg.solve, unlike nrg.sweep,")
    T = as_temperature(temperature)
    if T.ndim:
        raise ParameterError("nrg.solve takes one temperature. Use nrg.sweep for several.")
    return Point(named, float(T))


class Solver:
    """Solves points of one model with one choice of spectra and settings."""

    def __init__(
        self,
        model: Model,
        wanted: set[Probe],
        settings: Settings,
        folder: PathLike | None,
        workers: Workers,
    ) -> None:
        self.model, self.wanted, self.settings, self.workers = model, wanted, settings, workers
        self.store = None
        if folder is not None:
            self.store = Store(folder, system_of(model), wanted, settings)

    def _stored(self, point: Point) -> dict[float, Record]:
        stored = self.store.runs(point) if self.store else {}
        current = {z: record for z, record in stored.items() if not record.runs[0].outdated}
        if len(current) < len(stored) and (current or len(stored) < len(self.settings.z)):
            warnings.warn(
                "The store has some z-shifts of a point from gaussgraph 0.1.0, whose method may be "
                "off there. They are left as they are, and made again so that the two do not mix.",
                ConvergenceWarning,
                stacklevel=5,
            )
            return current
        return stored

    def _result(self, point: Point, by_shift: dict[float, Record]) -> Result:
        records = with_one_outline([by_shift[z] for z in self.settings.z])
        settings = replace(
            records[0].settings,
            z=self.settings.z,
            sites=max(record.settings.sites for record in records),
            memory=self.settings.memory,
        )
        runs = [record.runs[0] for record in records]
        record = Record(self.model, point, settings, records[0].outline, runs)
        # The result outlives this call's executor and deadline.
        return Result(
            CurveSource(
                record, Workers(self.workers.count, progress=self.workers.progress), self.store
            )
        )

    def outcomes(
        self, points: Mapping[int, Point]
    ) -> Generator[tuple[int, Result | InvalidInput | BaseException], None, None]:
        """Each point's number with its result or its failure, in the order in which they finish."""
        by_shift: dict[int, dict[float, Record]] = {}
        work = []
        for k, point in points.items():
            if len(stored := self._stored(point)) == len(self.settings.z):
                yield k, self._result(point, stored)
                continue
            by_shift[k] = stored
            # The default keep may have been another when the first z-shifts were stored.
            keep = next((record.settings.keep for record in stored.values()), self.settings.keep)
            settings = replace(self.settings, keep=keep)
            job = ShiftJob(system_of(self.model), point, settings, frozenset(self.wanted))
            work += [(k, job, z) for z in self.settings.z if z not in stored]
        if self.store and work:
            self.store.check_writable()
        with closing(run_jobs(work, self.workers)) as finished:
            for (k, z), outcome in finished:
                if isinstance(outcome, Finished):
                    record = Record(
                        self.model, points[k], outcome.settings, outcome.outline, [outcome.run]
                    )
                    if self.store:
                        self.store.put_run(record)
                    if k in by_shift:
                        by_shift[k][z] = record
                        if len(by_shift[k]) == len(self.settings.z):
                            yield k, self._result(points[k], by_shift.pop(k))
                elif by_shift.pop(k, None) is not None and not isinstance(outcome, ShiftCurve):
                    yield k, outcome

    def result(self, point: Point) -> Result:
        ((_, outcome),) = self.outcomes({0: point})
        if not isinstance(outcome, Result):
            raise outcome.error if isinstance(outcome, InvalidInput) else outcome
        return outcome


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
    """Solve an interacting model in equilibrium, by the numerical renormalization group.

    Each band is cut into intervals at the energies ±D Λ^(1−n−z), and mapped to a Wilson chain::

        H = H_imp + H_coupling(f₀) + Σ_n [ε_n f_n† f_n + t_n (f_n† f_{n+1} + h.c.)]

    Its hoppings fall as t_n ~ Λ^(−n/2). The chain is diagonalised one site at a time, and the
    lowest `keep` states go on to the next iteration. The result is an average over the z-shifts.

    Parameters
    ----------
    model : Model
        An impurity of up to 4,096 states, on up to two channels with spin. It may have quartic
        terms, pairing, Majoranas, local spins and phonons. The leads need bands of finite width.
    params : dict, optional
        One number for each parameter that differs from the model's default, by name or symbol.
    temperature : float
        The temperature as an energy. It may be zero.
    spectra : operator, str or list of them, optional
        The operators whose Green's functions or responses you will ask for, such as ``"d_up"``.
        Expectation values and curves against temperature need no entry.
    Lambda : float, optional
        The ratio Λ of the logarithmic mesh. The default is 3, 4 or 6, as `nrg.Settings` explains.
    z : int or list of float, optional
        The number of z-shifts, or their values in (0, 1]. The default is 4.
    sites : int, optional
        The length of the chain. By default it is long enough for the temperature.
    keep : int, optional
        The number of states kept in each iteration. The default is 600 for a single dot.
    method : {"fdm", "cfs", "dmnrg"}
        How the spectra are collected. The full density matrix, "fdm", holds at any temperature.
    self_energy : bool
        Whether to compute the self-energy, which makes the spectra of fermions more accurate.
    workers : int, optional
        The number of processes for the z-shifts. By default all cores are used for a large run.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the calculation in place of the local processes, for example on a cluster.
    store : path, optional
        A folder that keeps each finished z-shift. The same call then reads it back.
    progress : bool, optional
        Whether to show a progress bar. By default one appears in a terminal or a notebook, unless
        the environment variable TQDM_DISABLE is set.
    **more
        The other settings of `nrg.Settings`: `keep_energy`, `symmetry` and `memory`.

    Returns
    -------
    Result
        Ask it for expectation values, spectra, thermodynamics and linear transport.

    Warns
    -----
    ConvergenceWarning
        If the result fails one of its checks. The message names the setting to change.

    See Also
    --------
    nrg.sweep : A grid of parameters or temperatures.
    nrg.converge : A number with its error bar.

    References
    ----------
    R. Bulla, T. A. Costi and T. Pruschke, Rev. Mod. Phys. 80, 395 (2008).

    A. Weichselbaum and J. von Delft, Phys. Rev. Lett. 99, 076402 (2007).

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> quick = {"Lambda": 4, "z": 2, "keep": 150}
    >>> model = gg.models.anderson()
    >>> result = nrg.solve(model, {"U": 1}, temperature=1e-4, spectra="d_up", **quick)
    >>> print(result.ldos("d_up", 0).round(1))  # the Kondo peak, 1/(πΓ) with Γ = 0.1
    3.2
    """
    model, params = sized_model(model, params)
    settings = Settings.checked(
        Lambda=Lambda, z=z, sites=sites, keep=keep, method=method, self_energy=self_energy, **more
    )
    wanted = wanted_operators(system_of(model), spectra)
    point = point_of(system_of(model), params, temperature)
    solver = Solver(model, wanted, settings, store, Workers(workers, executor, progress))
    result = solver.result(point)
    warn(result.checks.problems, point, stacklevel=2)
    return result
