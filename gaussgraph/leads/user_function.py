"""A lead's g as a Python function: its values far from the band, its pickle, and a snapshot."""

import copy
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType

import cloudpickle
import numpy as np

from ..aliases import ArrayLike, Option
from ..errors import ModelError

#: The points on a half circle.
_POINTS = 64
#: The terms of the series, which converges to rounding on a circle twice as large as the band.
_TERMS = 56
#: The series must meet g on the circle to this fraction.
_FITS = 1e-11
_CIRCLE = np.exp(1j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
_POWERS = _CIRCLE[:, None] ** np.arange(_TERMS + 1)
#: On the imaginary axis a retarded g is smooth on the scale of its height. So at these multiples
#: of a height, its second differences are below 1e-11 of it.
SMALL_STEPS = np.outer([1, 0.7], 1 + 1e-6 * np.arange(6))
#: Larger second differences than this fraction are rounding.
_NOISY = 1e-10
#: How often the radius is quartered in the search for digits that can be trusted.
_MOST_QUARTERINGS = 60
#: Where a `Snapshot` compares g: across the band, and towards ω = 0, in units of the band's extent.
_SAMPLES = np.r_[np.linspace(-0.97, 0.91, 8) + 0.03j, (0.6 + 0.8j) * 0.1 ** np.arange(1, 15, 2)]
#: Two values of one g differ by less than this fraction, even on different machines.
_SAME = 1e-10


def is_smooth(g: np.ndarray) -> bool:
    """Whether g, at the `SMALL_STEPS` of a height, has kept its digits."""
    return bool(abs(np.diff(g, 2)).max() < _NOISY * abs(g).min())


class UserFunction:
    """Far from the band, a formula such as ω − √(ω² − 4) cancels all its digits. There g is taken
    from its series in 1/ω, which a circle close to the band determines.

    Nothing is kept between calls, since the function may read variables that change.
    """

    def __init__(self, function: Callable[..., ArrayLike]) -> None:
        self.function = function
        self._pickled: bytes | None = None

    def __getstate__(self) -> bytes:
        """cloudpickle takes a lambda too."""
        return self._pickled or bytes(cloudpickle.dumps(self.function))

    def __setstate__(self, state: bytes) -> None:
        self.function, self._pickled = pickle.loads(state), state

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, UserFunction):
            return False
        copied = self._pickled or other._pickled
        return self.function == other.function or bool(
            copied and self.__getstate__() == other.__getstate__()
        )

    def __hash__(self) -> int:
        return 0

    def as_written(self, z: np.ndarray) -> np.ndarray:
        """The function's own values, whether or not it takes arrays."""
        try:
            return np.broadcast_to(np.asarray(self.function(z), complex), z.shape)
        except (TypeError, ValueError):
            return np.asarray(np.vectorize(self.function, otypes=[complex])(z))

    def _trial(self, z: np.ndarray) -> np.ndarray:
        try:
            return self.as_written(z)
        except ArithmeticError:
            return np.full(z.shape, np.nan, complex)

    def _is_smooth(self, height: float) -> bool:
        return is_smooth(self._trial(1j * height * SMALL_STEPS.ravel()).reshape(SMALL_STEPS.shape))

    def _lower_half(self, radius: float, upper: np.ndarray) -> Iterator[np.ndarray]:
        """g on the lower half of the circle: the mirror image, or else the function's own."""
        yield upper.conj()
        with suppress(Exception):  # It need not be defined there.
            yield self.as_written(radius * _CIRCLE.conj())

    def _series(self, radius: float) -> np.ndarray | None:
        """The c_m of g = Σ c_m (radius/ω)^m, if that holds on the circle."""
        g = self._trial(radius * _CIRCLE)
        for lower in self._lower_half(radius, g):
            coefficients = (g @ _POWERS + lower @ _POWERS.conj()) / (2 * _POINTS)
            rounding = _FITS * abs(g).max()
            if abs(_POWERS.conj() @ coefficients - g).max() < rounding:
                coefficients[0] *= abs(coefficients[0]) > rounding
                return np.asarray(coefficients)
        return None

    def _radii(self, farthest: float, extent: float | None) -> Iterator[float]:
        """The circles to try, for frequencies up to `farthest`."""
        if extent and farthest <= 2 * extent:
            return
        if extent:
            yield 2 * extent
        if not self._is_smooth(farthest):
            yield from filter(self._is_smooth, farthest / 4.0 ** np.arange(_MOST_QUARTERINGS))

    def __call__(self, z: np.ndarray, extent: float | None) -> np.ndarray:
        """g at z, above the real axis. No state lies beyond ±`extent`, if that is known."""
        with np.errstate(all="ignore"):
            for radius in self._radii(abs(z).max(initial=0), extent):
                if (series := self._series(radius)) is not None:
                    far, g = abs(z) > radius, np.empty(z.shape, complex)
                    g[far] = np.polyval(series[::-1], radius / z[far])
                    if not far.all():
                        g[~far] = self.as_written(z[~far])
                    return g
            return self.as_written(z)


def _names_in(code: CodeType) -> set[str]:
    """The names that some code may look up in its module, with those of its inner functions."""
    inner = (_names_in(x) for x in code.co_consts if isinstance(x, CodeType))
    return set(code.co_names).union(*inner)


def _with_own_variables(original: Option) -> Option:
    """A copy of a function that has its own copies of the variables that it reads.

    So have the functions of the same module that it calls. cloudpickle sends such a copy with those
    variables, where it would send only the name of the original. Modules, classes and open files
    cannot be copied, and stay shared.
    """
    module = getattr(original, "__globals__", None)
    variables, copies = dict(module or {}), dict[int, Option]()

    def copied(x: Option) -> Option:
        if id(x) in copies:
            return copies[id(x)]
        if not isinstance(x, FunctionType) or x.__globals__ is not module:
            try:
                return copy.deepcopy(x, copies)
            except Exception:
                return x
        cells = tuple(CellType() for _ in x.__closure__ or ())
        new = copies[id(x)] = FunctionType(x.__code__, variables, x.__name__, None, cells)
        for cell, source in zip(cells, x.__closure__ or ()):
            with suppress(ValueError):  # The cell is empty.
                cell.cell_contents = copied(source.cell_contents)
        new.__defaults__, new.__kwdefaults__ = copied(x.__defaults__), copied(x.__kwdefaults__)
        vars(new).update(copied(vars(x)))
        for name in _names_in(x.__code__) & variables.keys():
            variables[name] = copied(x.__globals__[name])
        return new

    return copied(original)


class Snapshot:
    """A function g as it is now, for use at a later time or in another process.

    It holds a copy of the function, and some of its values at energies up to `extent`. The copy may
    still read what is shared, such as another module or a file. So each call first checks those
    values, and raises a `ModelError` if they have changed.
    """

    def __init__(self, function: Callable[..., ArrayLike], extent: float) -> None:
        self._name, self._points = repr(function), extent * _SAMPLES
        self._function = UserFunction(function)
        self._values = self._sampled()
        self._function = UserFunction(_with_own_variables(function))
        with suppress(Exception):
            if self._is_unchanged():
                return
        self._function = UserFunction(function)  # The copy does not work as the original does.

    def __repr__(self) -> str:
        return self._name

    def _sampled(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._function.as_written(self._points).copy()

    def _is_unchanged(self) -> bool:
        return np.allclose(self._sampled(), self._values, _SAME, 0, equal_nan=True)

    def __call__(self, z: ArrayLike) -> np.ndarray:
        if not self._is_unchanged():
            raise ModelError(
                "A lead's function g now gives other values than when nrg was called, so something "
                "that it reads has changed. Restore that and ask again, or solve again. To vary a "
                "lead, write g as an expression in gg.omega with a parameter."
            )
        return self._function.as_written(np.asarray(z))
