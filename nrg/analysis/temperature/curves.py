"""Reading a curve against temperature off the twists of a pass, and judging it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaussgraph import ModelError

from ...problem.settings import Settings
from ..checks import LEAST_CUTOFF, more_states, too_few_states
from .kubo import continued
from .passes import Pass
from .thermal import Reading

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
#: The relative error that χ, T_K and Kubo's conductance may have, and the absolute one of that.
_RELATIVE, _NO_CONDUCTANCE = 0.05, 1e-4
#: Kubo's conductance needs a twist for each such factor in Λ.
_KUBO_MESH = 4
#: Against exact values, its relative error is up to this many times the discarded weight.
_OF_LOST = 50
#: Against exact curves, the error from the shells is about what one more site changes, plus a
#: share of what was added back for the discarded states: in the first reading, and in the second.
_OF_RESTORED = np.array([[0.4], [0.05]])
#: Truncation changes each reading by about as much as the one before, and missing sites by far
#: less. So the second reading is the better one if it changes this many times less than the first.
_FAR_LESS = 3
#: A thermopower's estimated error means nothing above this.
_UNKNOWN = 10
#: An error is the largest among this many points of the grid.
_SMOOTHING = 5
#: Where Tχ has fallen to this, χ is within 1 % of its limit and still well above the errors.
_SCREENED = 0.006


class Curve(NamedTuple):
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
    def read(made: Pass, twists: Sequence[Reading], T: np.ndarray, slope: bool = False) -> "Curve":
        """From the first two readings.

        With `slope` it is the entropy's derivative by ln T, which is closer to the true specific
        heat than the variance of a shell's energy.
        """
        from scipy.interpolate import CubicSpline  # Slow to load, and workers do without it.
        from scipy.ndimage import maximum_filter1d

        values, restored, ripple = (np.mean(x, axis=0) for x in zip(*(t[:3] for t in twists)))
        x, at = np.log(made.grid), np.log(T)
        if slope:
            values, restored, ripple = (
                CubicSpline(x, y, -1)(x, 1) for y in (values, restored, ripple)
            )
        # The errors oscillate with ln T, and where an estimate vanishes the true one need not.
        changes, restored, ripple = (
            maximum_filter1d(abs(y), _SMOOTHING, axis=-1)
            for y in (np.diff(values, axis=0), restored[:2], ripple)
        )
        errors = changes + _OF_RESTORED * restored
        shares = (changes[::-1] * [[_FAR_LESS], [1]] + np.finfo(float).eps) ** 2
        shares /= shares.sum(axis=0)
        return Curve(
            "heat" if slope else made.quantity[0],
            T,
            CubicSpline(x, (shares * values[:2]).sum(axis=0))(at),
            np.asarray(np.interp(at, x, (shares * errors).sum(axis=0))),
            np.asarray(np.interp(at, x, ripple)),
            min(twist.cutoff for twist in twists),
        )

    @staticmethod
    def of_kubo(made: Pass, twists: Sequence[Reading], T: np.ndarray, floating: bool) -> "Curve":
        from scipy.interpolate import CubicSpline

        rows = CubicSpline(np.log(made.grid), np.mean([t.values for t in twists], axis=0), 1)
        (values, spread), (rough, _) = (
            [x.reshape(T.shape) for x in continued(half, floating)]
            for half in np.split(rows(np.log(T.ravel())), 2)
        )
        lost = np.mean([twist.restored for twist in twists])
        shells = np.maximum(abs(values - rough) / 2, _OF_LOST * lost * abs(values))
        return Curve("kubo", T, values, shells, spread, min(twist.cutoff for twist in twists))

    def at(self, k: int) -> "Curve":
        T, values, shells, mesh = (x.ravel()[k : k + 1] for x in self[1:5])
        return Curve(self.kind, T, values, shells, mesh, self.cutoff)

    def problems(self, settings: Settings, relative: bool = False) -> list[str]:
        """What is not converged, with the mend. `relative` is for χ, which is Tχ/T."""
        if self.cutoff < LEAST_CUTOFF:
            return [f"for {_NAMES[self.kind]}, {too_few_states(self.cutoff, settings)}"]
        errors = self.from_shells + self.from_mesh
        if self.kind == "kubo" and settings.Lambda > _KUBO_MESH ** len(settings.z):
            return [f"Kubo's formula feels so coarse a mesh: use z={2 * len(settings.z)} or more"]
        if self.kind == "kubo":
            doubtful = errors > _RELATIVE * abs(self.values) + _NO_CONDUCTANCE
            first = self.at(int(np.argmin(np.where(doubtful, self.T, np.inf))))
            mend = "Kubo's formula needs 2πT below the widths of the levels that carry the current"
            return [
                f"the conductance of {first.values[0]:.2g} at T = {first.T[0]:.2g} may be off by "
                f"{(first.from_shells + first.from_mesh)[0]:.1g}: "
                + (more_states(settings) if first.from_shells > first.from_mesh else mend)
            ] * bool(doubtful.any())
        if errors.max() > _ALLOWED[self.kind]:
            worst = self.at(int(errors.argmax()))
            doubt = f"may be off by {errors.max():.1g}"
            if self.kind == "thermopower" and errors.max() > _UNKNOWN:
                doubt = "cannot be checked, since the conductance is below its own error"
            return [f"{_NAMES[self.kind]} at T = {worst.T[0]:.2g} {doubt}: {worst.mend(settings)}"]
        excess = errors - _RELATIVE * abs(self.values)
        if not relative or excess.max() <= 0:
            return []
        worst = self.at(int(np.argmax(np.where(excess > 0, self.T, 0))))
        error = (worst.from_shells + worst.from_mesh)[0]
        mend = worst.mend(settings)
        if error < _RELATIVE * _SCREENED:
            mend = "read chi at a higher T, or its limit from kondo_temperature()"
        return [
            f"T*chi = {worst.values[0]:.1g} at T = {worst.T[0]:.2g} may be off by "
            f"{error:.1g}: {mend}"
        ]

    def mend(self, settings: Settings) -> str:
        mesh, shells = self.from_mesh.max(), self.from_shells.max()
        mends = [f"use more twists, such as z={2 * len(settings.z)}"] * bool(4 * mesh > shells)
        return ", and ".join(mends + [more_states(settings)] * bool(shells > mesh or not mends))


def thermopower(weighted: Curve, conductance: Curve) -> Curve:
    """−⟨ω⟩/T of the electrons that cross. The errors of both curves enter."""
    G = conductance.values
    if np.any(G <= 0):
        raise ModelError("The conductance vanishes, so there is no thermopower.")
    ratio = weighted.values / G
    shells, mesh = ((a + abs(ratio) * b) / G for a, b in zip(weighted[3:5], conductance[3:5]))
    return Curve("thermopower", weighted.T, -ratio, shells, mesh, weighted.cutoff)


def kondo_point(moment: Curve) -> Curve | None:
    """The point of Tχ, on ascending temperatures, at which χ has reached its limit."""
    values = moment.values
    if not abs(values[0]) < _SCREENED / 3 < _SCREENED < values.max():
        return None
    return moment.at(int(np.argmax(values > _SCREENED)))
