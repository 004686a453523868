"""A result's curves against temperature: from memory, from the store, or computed anew.

A curve needs an NRG iteration of its own for each z-shift, which runs when the curve is first asked
for. The formulas are in `analysis.temperature`.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gaussgraph import ModelError, ParameterError
from gaussgraph.companion import (
    BOSON,
    MAJORANA,
    Evaluator,
    Monomial,
    PicklesWithoutCaches,
    Reals,
    System,
    system_of,
)

from .analysis.checks import MOST_AT_CUTOFF, warn
from .analysis.gap import Edges
from .analysis.temperature.curves import TemperatureCurve
from .analysis.temperature.request import CurveRequest, Quantity, are_proportional
from .analysis.temperature.thermal import ShiftCurve
from .jobs import Finished, InvalidInput, ShiftJob, run_jobs
from .parallel import Workers
from .problem.channels import Channel, Terms, find_channels
from .problem.preparation import numbers
from .problem.problem import Probe
from .storage.record import Record
from .storage.run_folder import Store

_LENT_WORKERS: ContextVar[Workers] = ContextVar("lent workers")


def _charge_taken(monomial: Monomial) -> int:
    """The number of annihilators less the number of creators."""
    return sum(op.kind - MAJORANA for op in monomial if op.is_fermionic)


@contextmanager
def running_on(workers: Workers) -> Iterator[None]:
    """Within it, new curves are computed on these workers, and not on a result's own.

    `sweep` and `converge` lend their executor and their deadline to the user's `measure` this way.
    """
    token = _LENT_WORKERS.set(workers)
    try:
        yield
    finally:
        _LENT_WORKERS.reset(token)


@dataclass(frozen=True, eq=False)
class CurveSource(PicklesWithoutCaches):
    """The curves against temperature of one result. Each is computed once."""

    record: Record
    workers: Workers = field(default_factory=Workers)
    store: Store | None = None
    #: Adds to Kubo's conductance the error of its continuation to zero frequency. No setting
    #: changes that error, so this is how `converge` sees its effect on a measured value.
    add_kubo_error: bool = False
    #: For each request so far, the curve of every z-shift, or why that failed.
    computed: dict[CurveRequest, list[ShiftCurve] | BaseException] = field(default_factory=dict)
    #: The quantities and temperatures asked for so far, with None for the result's own temperature.
    #: A sweep computes the same ahead for its other points.
    history: list[tuple[Quantity, np.ndarray | None]] = field(default_factory=list)

    @cached_property
    def _system(self) -> tuple[System, Terms, Evaluator]:
        system = system_of(self.record.model)
        evaluate = self.record.point.evaluator(system)
        return system, numbers(system.hamiltonian, evaluate), evaluate

    @cached_property
    def channels(self) -> list[Channel]:
        return find_channels(*self._system)

    def conductance(self, i: str, j: str, split: bool = True) -> Quantity:
        """Which formula gives this conductance: the one for proportional coupling, else Kubo's."""
        system = self._system[0]
        normal = [name for name in dict.fromkeys((i, j)) if not system.lead(name).superconducting]
        if not normal:
            raise ModelError(
                "A conductance needs a normal lead. Between superconductors, ask for the "
                "josephson_current."
            )
        # Then all that one lead gives, the other takes.
        two_terminals = len(system.leads) == 2 and self._conserves_charge()
        if not split:
            system.require_normal(i, j)
            if not two_terminals:
                return ("kubo", *normal)
        if i == j and two_terminals:
            (j,) = system.leads.keys() - {i}
        metals = i != j and not any(system.lead(name).superconducting for name in (i, j))
        if metals and are_proportional(self.channels, i, j):
            return ("conductance", i, j)
        return ("kubo", *normal)

    def _conserves_charge(self) -> bool:
        changes = map(_charge_taken, self._system[1])
        return not (any(changes) or any(channel.pairing for channel in self.channels))

    def gaps(self, group: Sequence[Probe]) -> Edges:
        """The gap below and above ω = 0 in these probes' spectra. The two differ only if charge is
        conserved."""
        gap = self.record.outline.gap
        taken = {_charge_taken(p.factors) for p in group}
        if taken not in ({1}, {-1}) or not self._conserves_charge():
            return gap, gap
        above, below = np.min([channel.measures.gaps for channel in self.channels], axis=0).tolist()
        return (below, above) if taken == {1} else (above, below)

    def _crowded_bosons(self, T: float) -> list[str]:
        """A problem for each boson whose highest state is occupied at T even without coupling."""
        system, terms, _ = self._system
        return [
            f"at T = {T:.2g} the boson {b.name} reaches its highest state: raise its cutoff"
            for b in system.modes.values()
            if b.kind == BOSON
            and b.square * terms.get((b.dagger, b), 0).real < -T * np.log(MOST_AT_CUTOFF)
        ]

    def request_for(self, quantity: Quantity, T: np.ndarray | None) -> CurveRequest:
        """The request for these temperatures, or an earlier one that covers them."""
        if gapped := [c.lead for c in self.channels if c.gap and not c.pairing]:
            raise ModelError(
                f"nrg has no curves against T beside a gapped band, as {gapped[0]} is."
            )
        T = np.array(self.record.point.temperature) if T is None else T
        if not T.size or T.min() <= 0:
            raise ParameterError("Give temperatures above zero.")
        wanted = CurveRequest.around(quantity, T, self.record.outline.half_width)
        return next((earlier for earlier in self.computed if earlier.covers(wanted)), wanted)

    def job(self, wanted: CurveRequest) -> ShiftJob:
        settings = replace(self.record.settings, sites=None, method="fdm")
        return ShiftJob(system_of(self.record.model), self.record.point, settings, curve=wanted)

    def curve(
        self, quantity: Quantity, T: np.ndarray, slope: bool = False, split: bool = True
    ) -> TemperatureCurve:
        own = T.size == 1 and T.item() == self.record.point.temperature
        wanted = self.request_for(quantity, T)
        self.history.append((quantity, None if own else T))
        compute_curves([(self, wanted)], _LENT_WORKERS.get(self.workers))
        if isinstance(shifts := self.computed[wanted], BaseException):
            del self.computed[wanted]
            raise shifts
        if quantity[0] == "kubo":
            return TemperatureCurve.of_kubo(
                wanted, shifts, T, split and not self._conserves_charge()
            )
        return TemperatureCurve.read(wanted, shifts, T, slope)

    def checked_values(self, curve: TemperatureCurve, relative: bool = False) -> Reals:
        """The values of a curve, with a warning to the caller of the result's method."""
        problems = curve.problems(self.record.settings, relative) + self._crowded_bosons(
            curve.T.max()
        )
        warn(problems, self.record.point, stacklevel=3)
        if self.add_kubo_error and curve.kind == "kubo":
            return (curve.values + curve.from_mesh)[()]
        return curve.values[()]


def compute_curves(requests: Iterable[tuple[CurveSource, CurveRequest]], workers: Workers) -> None:
    """Fill each source's `computed` with its curve or its failure. All z-shifts run in parallel."""
    missing = [(source, wanted) for source, wanted in requests if wanted not in source.computed]
    by_shift: list[dict[float, ShiftCurve]] = [{} for _ in missing]
    work = []
    for k, (source, wanted) in enumerate(missing):
        for z in source.record.settings.z:
            if source.store and (
                stored := source.store.stored_curve(source.record.point, wanted, z)
            ):
                by_shift[k][z] = stored
            else:
                work.append((k, source.job(wanted), z))
    with closing(run_jobs(work, workers)) as outcomes:
        for (k, z), outcome in outcomes:
            source, wanted = missing[k]
            if isinstance(outcome, ShiftCurve):
                by_shift[k][z] = outcome
                if source.store:
                    source.store.put_curve(source.record.point, wanted, z, outcome)
            elif not isinstance(outcome, Finished):
                source.computed[wanted] = (
                    outcome.error if isinstance(outcome, InvalidInput) else outcome
                )
    for (source, wanted), shifts in zip(missing, by_shift):
        if wanted not in source.computed:
            source.computed[wanted] = [shifts[z] for z in source.record.settings.z]
