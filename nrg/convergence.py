"""An error bar on any number: the settings are refined until it meets a tolerance.

Three errors are estimated, each from a sequence of three values (`analysis.extrapolation`): that of
truncation, by doubling `keep`; that of discretisation, by halving (ln Λ)²; and that of broadening,
by halving the squared width of the kernel. They add in quadrature.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gaussgraph import LimitError, Model, ModelError, ParameterError
from gaussgraph.companion import (
    ArrayLike,
    Complexes,
    Option,
    Params,
    PathLike,
    Reals,
    printable,
    sized_model,
    system_of,
)

from .analysis.broadening import kernel_width
from .analysis.checks import DENSITY_IS_OFF, collecting_problems, lacks_states, warn
from .analysis.extrapolation import Estimate, limit
from .curve_source import running_on
from .jobs import ShiftJob
from .parallel import Cluster, OutOfTime, Workers
from .problem.settings import Settings
from .result import Result, curves_of, spectra_of
from .solver import Solver, Spectra, point_of, wanted_operators

#: The largest Λ that the search starts from by default.
_COARSEST = 16
#: The search stops before Λ falls below this.
_FINEST = 1.4
#: Each finer mesh has two more z-shifts, up to this many.
_MOST_SHIFTS = 8
#: In a curve, values below this share of the largest are held to the tolerance of that share.
_SMALL = 0.1
#: No error is stated below this share of a value.
_ROUNDING = 1e-13
#: Keeps an allowed error above zero, and lies far below any value in any unit of energy.
_NOT_ZERO = 1e-150


class Trial(NamedTuple):
    """One NRG run of `converge`.

    Attributes
    ----------
    Lambda : float
        The ratio Λ of its mesh.
    twists : int
        The number of its z-shifts.
    keep : int
        The number of states that it kept.
    value : float or ndarray
        What `measure` gave for it, extrapolated to zero broadening.
    seconds : float
        The time that it took.
    """

    Lambda: float
    twists: int
    keep: int
    value: ArrayLike
    seconds: float


@dataclass(frozen=True)
class Converged:
    """A value with its error bar, from `nrg.converge`.

    Attributes
    ----------
    value : float, complex or ndarray
        The best estimate, in the shape of what `measure` returns.
    error : float or ndarray
        Its estimated absolute error, in the same shape.
    problems : tuple of str
        Why the search stopped short of the tolerance, and what the best run warns of.
    tried : tuple of Trial
        Each run with its settings and its value, in the order in which they were made.
    result : Result
        The run that the value rests on.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> d, c = gg.fermions("d c")
    >>> H = 0.1 * gg.dag(d) * d + gg.plus_hc(0.3 * gg.dag(c) * d)
    >>> model = gg.Model(H, {"metal": gg.FlatBand(c, half_width=1)})
    >>> def measure(result):
    ...     return result.expect("d† d")
    >>> occupation = nrg.converge(model, measure=measure, tolerance=0.01, temperature=0.1, keep=8)
    >>> occupation.converged, occupation.problems, occupation.tried[0].keep
    (True, (), 8)
    """

    value: Complexes
    error: Reals
    problems: tuple[str, ...]
    tried: tuple[Trial, ...]
    result: Result

    @property
    def converged(self) -> bool:
        """Whether the tolerance is met, with no `problems`."""
        return not self.problems

    def __repr__(self) -> str:
        s, seconds = self.result.settings, sum(trial.seconds for trial in self.tried)
        summary = f"{np.size(self.value)} values ± at most {np.max(self.error):.2g}"
        if not np.ndim(self.value):
            summary = f"{self.value:.7g} ± {self.error:.2g}"
        return printable(
            f"{summary}, from {len(self.tried)} runs in {seconds:.0f} s; the best has "
            f"Λ = {s.Lambda:g}, {len(s.z)} z-shifts and {s.keep} states"
        ) + "".join(f"\n  not converged: {problem}" for problem in self.problems)


@dataclass
class _Mesh:
    """The runs of one Λ, with ever more states. Only the last is held."""

    settings: Settings
    values: list[np.ndarray] = field(default_factory=list)
    #: From the broadening, and from Kubo's continuation to zero frequency.
    own_error: np.ndarray | float = 0.0
    problems: tuple[str, ...] = ()
    result: Result | None = None


def _numbers(value: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ParameterError(
            "measure returns parts of unlike shapes. Join them by np.r_."
        ) from None
    if array.dtype.kind not in "iufc" or not array.size:
        raise ParameterError(f"measure must return a number or an array, not {value!r:.60}.")
    if not np.isfinite(array).all():
        raise ModelError(f"measure gave {value!s:.60}, which is not finite.")
    return array + 0.0


def _measured(measure: Callable[[Result], ArrayLike], result: Result) -> Estimate:
    """With the errors that need no new run: the broadening's, and that of Kubo's formula."""
    spectra, curves = spectra_of(result), curves_of(result)

    def measured_with(width: float, add_kubo_error: bool = False) -> np.ndarray:
        variant = Result(
            replace(curves, add_kubo_error=add_kubo_error), replace(spectra, width=width)
        )
        return _numbers(measure(variant))

    wide, middle, narrow = kernel_width(None, result.settings) * np.sqrt([2, 1, 1 / 2])
    best = measured_with(narrow)
    # The variants share the result's caches, which now show what `measure` depends on.
    uses_kubo = any(quantity[0] == "kubo" for quantity, _ in curves.history)
    shift = measured_with(narrow, add_kubo_error=True) - best if uses_kubo else 0
    values = [measured_with(wide), measured_with(middle), best] if spectra.smooth else [best] * 3
    value, error = limit(values, noise=0)
    return Estimate(value, np.hypot(error, abs(shift)))


class _Search:
    """Each step reduces the largest error: more states for a mesh, or the next finer mesh."""

    def __init__(
        self, first: Settings, run: Callable[[_Mesh], None], tolerance: float, absolute: float
    ) -> None:
        self.meshes, self.run = [_Mesh(first)], run
        self.tolerance, self.absolute = tolerance, absolute

    def _excess(self, error: np.ndarray | float, value: np.ndarray) -> float:
        """An error in units of the tolerance."""
        size = np.maximum(abs(value), _SMALL * abs(value).max())
        allowed = np.maximum(self.tolerance * size, self.absolute) + _NOT_ZERO
        return float(np.max(error / allowed))

    def _parts(self, count: int) -> tuple[np.ndarray, list[np.ndarray | float]]:
        """The value from the first `count` meshes, and three errors: of truncation on the last
        mesh, of truncation on the one before, and of discretisation."""
        meshes = self.meshes[:count]
        states = [limit(mesh.values).error for mesh in meshes]
        value, error = limit([mesh.values[-1] for mesh in meshes], sum(states[-2:]))
        return value, [states[-1], states[-2:][0], np.hypot(error, meshes[-1].own_error)]

    def estimate(self, count: int) -> tuple[Estimate, float]:
        value, (states, _, mesh) = self._parts(count)
        error = np.maximum(np.hypot(states, mesh), _ROUNDING * abs(value))
        return Estimate(value, error), self._excess(error, value)

    def best(self) -> tuple[_Mesh, Estimate]:
        """The mesh with the smallest error. The finest may still have too few states."""
        counts = [k + 1 for k, mesh in enumerate(self.meshes) if len(mesh.values) >= 3] or [1]
        count = min(counts[2:] or counts[-1:], key=lambda k: self.estimate(k)[1])
        return self.meshes[count - 1], self.estimate(count)[0]

    def _finer(self) -> Settings:
        s = self.meshes[-1].settings
        shifts = max(len(s.z), min(len(s.z) + 2, _MOST_SHIFTS))
        z = Settings.checked(z=shifts).z
        return replace(s, Lambda=round(s.Lambda**0.5**0.5, 2), z=z, keep=max(s.keep // 4, 1))

    def _raise_keep(self, mesh: _Mesh) -> None:
        if mesh.values:
            mesh.settings = replace(mesh.settings, keep=2 * mesh.settings.keep)
        self.run(mesh)

    def go(self) -> list[str]:
        """Refine until the tolerance is met. Returns the reasons for stopping short, if any."""
        while True:
            mesh, count = self.meshes[-1], len(self.meshes)
            if len(mesh.values) < 3 or (mesh.result and lacks_states(mesh.result.checks)):
                self._raise_keep(mesh)
                continue
            value, errors = self._parts(count)
            last, before, own = (self._excess(error, value) for error in errors)
            if count >= 3 and self.estimate(count)[1] <= 1:
                return []
            if count >= 3 and 2 * max(last, before) > own:
                self._raise_keep(self.meshes[-1 if 2 * last >= before else -2])
            elif count >= 3 and self._finer().Lambda < _FINEST:
                return [f"Λ has come down to {mesh.settings.Lambda:g}, the lowest that is tried"]
            else:
                self.meshes.append(_Mesh(self._finer()))


def _first_settings(given: Settings, usual: Settings) -> Settings:
    """Such that the third run on the third mesh has the default Λ and `keep`."""
    if len(given.z) < 4 or given.z != Settings.checked(z=len(given.z)).z:
        raise ParameterError("converge needs z to be a count of z-shifts, 4 or more.")
    if given.sites or given.keep_energy:
        raise ParameterError("converge varies Lambda and keep, and takes no sites or keep_energy.")
    Lambda = given.Lambda or min(usual.Lambda**2, _COARSEST)
    return replace(given, Lambda=Lambda, keep=given.keep or usual.keep // 4)


def converge(
    model: Model,
    params: Params = None,
    *,
    measure: Callable[[Result], ArrayLike],
    tolerance: float,
    temperature: float,
    spectra: Spectra = (),
    absolute: float = 0,
    budget: float = 600,
    workers: int | None = None,
    executor: Cluster | None = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    **settings: Option,
) -> Converged:
    """Compute any number or curve with an error bar, by refining the settings of NRG.

    Three errors are estimated, each from a sequence of runs: that of truncation by doubling `keep`,
    that of discretisation by halving (ln Λ)², and that of broadening by narrowing the kernel. They
    add in quadrature. The search reduces the largest, and stops when::

        error ≤ max(tolerance × |value|, absolute)

    Parameters
    ----------
    model : Model
        The model, as for `nrg.solve`.
    params : dict, optional
        One number for each parameter that differs from the model's default, by name or symbol.
    measure : callable
        A function that takes a `Result` and returns a number or an array, as in
        ``lambda result: result.ldos("d_up", 0)``. It must leave `broadening` at its default.
    tolerance : float
        The relative error to reach. In an array, a value below a tenth of the largest is held to
        the error of that tenth.
    temperature : float
        The temperature as an energy.
    spectra : operator, str or list of them, optional
        The operators whose Green's functions or responses `measure` asks for.
    absolute : float
        An error below this is enough too. A value of zero needs it.
    budget : float
        The time in seconds after which the best value so far is returned.
    workers, executor, store, progress : optional
        As for `nrg.solve`.
    **settings
        Those of `nrg.Settings`, except `sites` and `keep_energy`. Here `Lambda`, `z` and `keep` say
        where the search starts.

    Returns
    -------
    Converged
        Its `value` and `error` have the shape of what `measure` returns.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met, or the best run fails one of its checks.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> d, c = gg.fermions("d c")
    >>> H = 0.1 * gg.dag(d) * d + gg.plus_hc(0.3 * gg.dag(c) * d)
    >>> model = gg.Model(H, {"metal": gg.FlatBand(c, half_width=1)})
    >>> def measure(result):
    ...     return result.expect("d† d")
    >>> occupation = nrg.converge(model, measure=measure, tolerance=0.01, temperature=0.1, keep=8)
    >>> print(occupation.value.round(2), occupation.error < 0.01 * occupation.value)
    0.33 True
    """
    model, params = sized_model(model, params)
    for name, x in {"tolerance": tolerance, "absolute": absolute, "budget": budget}.items():
        if not (isinstance(x, Real) and float(x) >= 0):
            raise ParameterError(f"{name} must be a number, zero or more, not {x!r}.")
    if not callable(measure):
        raise ParameterError("measure is a function of a result, such as lambda r: r.entropy().")
    system, given, tried = system_of(model), Settings.checked(**settings), list[Trial]()
    point, wanted = point_of(system, params, temperature), wanted_operators(system, spectra)
    usual = ShiftJob(system, point, given, frozenset(wanted)).problem().settings
    pool, end = Workers(workers, executor, progress), time.monotonic() + budget

    def run(mesh: _Mesh) -> None:
        s, start = mesh.settings, time.monotonic()
        if tried and start > end:
            raise OutOfTime
        folder = store and Path(store) / f"Lambda={s.Lambda:g},z={len(s.z)},keep={s.keep}"
        timed = replace(pool, deadline=end if tried else math.inf)
        result = Solver(model, wanted, s, folder, timed).result(point)
        with running_on(timed), collecting_problems() as problems:
            value, error = _measured(measure, result)
        if tried and value.shape != np.shape(tried[0].value):
            raise ModelError("What measure returns changes its shape from run to run.")
        mesh.values.append(value)
        mesh.result, mesh.own_error = result, error
        # The error bar covers truncation, and measures it better than the run's own estimate.
        own = (x for x in result.checks.problems if not x.startswith(DENSITY_IS_OFF))
        mesh.problems = (*own, *problems)
        tried.append(Trial(s.Lambda, len(s.z), s.keep, value[()], time.monotonic() - start))

    search = _Search(_first_settings(given, usual), run, tolerance, absolute)
    try:
        stopped = search.go()
    except OutOfTime:
        stopped = [f"the budget of {budget:g} s ran out before the tolerance was met: raise budget"]
    except LimitError as too_large:
        if not tried:
            raise
        stopped = [f"the next run does not fit ({too_large})"]
    mesh, (value, error) = search.best()
    if stopped and not absolute and np.isfinite(error).all() and np.all(abs(value) <= 2 * error):
        stopped.append("the value may be zero, which meets no relative tolerance: give absolute")
    assert mesh.result is not None
    outcome = Converged(value[()], error[()], (*stopped, *mesh.problems), tuple(tried), mesh.result)
    warn(outcome.problems, point, stacklevel=2)
    return outcome
