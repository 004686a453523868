"""A curve against temperature, averaged over the z-shifts, with its estimated errors and warnings.

Each z-shift gives three estimates, from shells that are 0, 1 and 2 sites longer (see `thermal`).
The curve is a weighted average of the first two, and their differences give its error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaussgraph import ModelError

from ...problem.settings import Settings
from ..checks import LEAST_CUTOFF, more_states, too_few_states
from .kubo import continued
from .request import CurveRequest
from .thermal import ShiftCurve

#: The absolute errors that pass without a warning: of S, C and Tχ, of G in e²/h, and of the
#: thermopower in k_B/e.
_ALLOWED = {"entropy": 0.02, "heat": 0.02, "moment": 2e-3, "conductance": 0.04, "thermopower": 0.05}
_NAMES = {
    "entropy": "the entropy",
    "heat": "the specific heat",
    "thermopower": "the thermopower",
    "moment": "T*chi",
    "conductance": "the conductance",
    "kubo": "the conductance",
}
#: The relative error that χ, T_K and Kubo's conductance may have.
_RELATIVE = 0.05
#: The absolute error that Kubo's conductance may have, in e²/h.
_NO_CONDUCTANCE = 1e-4
#: Kubo's conductance needs one z-shift for each such factor in Λ.
_KUBO_MESH = 4
#: Against exact values, its relative error is up to this many times the discarded weight.
_OF_LOST = 50
#: Against exact curves, the error from the shells is about what one more site changes, plus these
#: shares (for the first estimate, and the second) of what was added back for discarded states.
_OF_RESTORED = np.array([[0.4], [0.05]])
#: An error from truncation changes each estimate about equally, and one from missing sites falls
#: quickly. So the second estimate is the better one if it changes this many times less.
_FAR_LESS = 3
#: A thermopower's estimated error means nothing above this.
_UNKNOWN = 10
#: An error is the largest among this many points of the grid.
_SMOOTHING = 5
#: Where Tχ has fallen to this, χ is within 1 % of its limit and still well above the errors.
_SCREENED = 0.006


class TemperatureCurve(NamedTuple):
    """A quantity at the temperatures `T`, with its errors from the shells and from the mesh.

    For Kubo's formula, the second is that of the continuation to zero frequency.
    """

    kind: str
    T: np.ndarray
    values: np.ndarray
    from_shells: np.ndarray
    from_mesh: np.ndarray
    cutoff: float

    @staticmethod
    def read(
        request: CurveRequest, shifts: Sequence[ShiftCurve], T: np.ndarray, slope: bool = False
    ) -> "TemperatureCurve":
        """Interpolate the z-shifts' curves at T, and estimate the errors.

        With `slope` it is the entropy's derivative by ln T, which is closer to the true specific
        heat than the variance of a shell's energy.
        """
        from scipy.interpolate import CubicSpline  # Slow to load, and workers do without it.
        from scipy.ndimage import maximum_filter1d

        values, restored, mesh_error = (np.mean(x, axis=0) for x in zip(*(t[:3] for t in shifts)))
        x, at = np.log(request.grid), np.log(T)
        if slope:
            values, restored, mesh_error = (
                CubicSpline(x, y, -1)(x, 1) for y in (values, restored, mesh_error)
            )
        # The errors oscillate with ln T, and where an estimate vanishes the true one need not.
        changes, restored, mesh_error = (
            maximum_filter1d(abs(y), _SMOOTHING, axis=-1)
            for y in (np.diff(values, axis=0), restored[:2], mesh_error)
        )
        errors = changes + _OF_RESTORED * restored
        shares = (changes[::-1] * [[_FAR_LESS], [1]] + np.finfo(float).eps) ** 2
        shares /= shares.sum(axis=0)
        return TemperatureCurve(
            "heat" if slope else request.quantity[0],
            T,
            CubicSpline(x, (shares * values[:2]).sum(axis=0))(at),
            np.asarray(np.interp(at, x, (shares * errors).sum(axis=0))),
            np.asarray(np.interp(at, x, mesh_error)),
            min(shift.cutoff for shift in shifts),
        )

    @staticmethod
    def of_kubo(
        request: CurveRequest, shifts: Sequence[ShiftCurve], T: np.ndarray, floating: bool
    ) -> "TemperatureCurve":
        """Kubo's conductance at T: averaged over the z-shifts, and then continued to ν = 0."""
        from scipy.interpolate import CubicSpline

        rows = CubicSpline(np.log(request.grid), np.mean([t.values for t in shifts], axis=0), 1)
        (values, spread), (rough, _) = (
            [x.reshape(T.shape) for x in continued(half, floating)]
            for half in np.split(rows(np.log(T.ravel())), 2)
        )
        lost = np.mean([shift.restored for shift in shifts])
        shells = np.maximum(abs(values - rough) / 2, _OF_LOST * lost * abs(values))
        return TemperatureCurve(
            "kubo", T, values, shells, spread, min(shift.cutoff for shift in shifts)
        )

    def at(self, k: int) -> "TemperatureCurve":
        T, values, shells, mesh = (x.ravel()[k : k + 1] for x in self[1:5])
        return TemperatureCurve(self.kind, T, values, shells, mesh, self.cutoff)

    def problems(self, settings: Settings, relative: bool = False) -> list[str]:
        """What is not converged, with the fix. `relative` is for χ, which is Tχ/T."""
        if self.cutoff < LEAST_CUTOFF:
            return [f"for {_NAMES[self.kind]}, {too_few_states(self.cutoff, settings)}"]
        errors = self.from_shells + self.from_mesh
        if self.kind == "kubo" and settings.Lambda > _KUBO_MESH ** len(settings.z):
            return [f"Kubo's formula needs a finer mesh: use z={2 * len(settings.z)} or more"]
        if self.kind == "kubo":
            doubtful = errors > _RELATIVE * abs(self.values) + _NO_CONDUCTANCE
            if not doubtful.any():
                return []
            first = self.at(int(np.argmin(np.where(doubtful, self.T, np.inf))))
            fix = "Kubo's formula needs 2πT below the widths of the levels that carry the current"
            return [
                f"the conductance of {first.values[0]:.2g} at T = {first.T[0]:.2g} may be off by "
                f"{(first.from_shells + first.from_mesh)[0]:.1g}: "
                + (more_states(settings) if first.from_shells > first.from_mesh else fix)
            ]
        if errors.max() > _ALLOWED[self.kind]:
            worst = self.at(int(errors.argmax()))
            doubt = f"may be off by {errors.max():.1g}"
            if self.kind == "thermopower" and errors.max() > _UNKNOWN:
                doubt = "cannot be checked, since the conductance is below its own error"
            return [f"{_NAMES[self.kind]} at T = {worst.T[0]:.2g} {doubt}: {worst.fix(settings)}"]
        excess = errors - _RELATIVE * abs(self.values)
        if not relative or excess.max() <= 0:
            return []
        worst = self.at(int(np.argmax(np.where(excess > 0, self.T, 0))))
        error = (worst.from_shells + worst.from_mesh)[0]
        fix = worst.fix(settings)
        if error < _RELATIVE * _SCREENED:
            fix = "read chi at a higher T, or its limit from kondo_temperature()"
        return [
            f"T*chi = {worst.values[0]:.1g} at T = {worst.T[0]:.2g} may be off by "
            f"{error:.1g}: {fix}"
        ]

    def fix(self, settings: Settings) -> str:
        mesh, shells = self.from_mesh.max(), self.from_shells.max()
        fixes = []
        if 4 * mesh > shells:
            fixes.append(f"use more z-shifts, such as z={2 * len(settings.z)}")
        if shells > mesh or not fixes:
            fixes.append(more_states(settings))
        return ", and ".join(fixes)


def thermopower(weighted: TemperatureCurve, conductance: TemperatureCurve) -> TemperatureCurve:
    """S = −⟨ω⟩/T, from the conductance and the same integral `weighted` with ω/T. Both errors
    enter."""
    G = conductance.values
    if np.any(G <= 0):
        raise ModelError("The conductance vanishes, so there is no thermopower.")
    ratio = weighted.values / G
    shells, mesh = ((a + abs(ratio) * b) / G for a, b in zip(weighted[3:5], conductance[3:5]))
    return TemperatureCurve("thermopower", weighted.T, -ratio, shells, mesh, weighted.cutoff)


def kondo_point(moment: TemperatureCurve) -> TemperatureCurve | None:
    """The point of Tχ, on ascending temperatures, at which χ has reached its limit."""
    values = moment.values
    if not abs(values[0]) < _SCREENED / 3 < _SCREENED < values.max():
        return None
    return moment.at(int(np.argmax(values > _SCREENED)))
