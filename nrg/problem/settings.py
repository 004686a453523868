"""Every numerical setting, with its default and its check. See docs/reference/nrg_settings.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gaussgraph import ParameterError
from gaussgraph.companion import Option, suggestion

from .chain import FEWEST_SITES

METHODS = ("fdm", "cfs", "dmnrg")
SYMMETRIES = ("all", "charges", "none")
MOST_SITES = 400
_MOST_SHIFTS = 256
#: At T = 0 the chain reaches at least this fraction of the band's half-width.
_COLDEST = 1e-12

#: A site's number, or an array of them.
Site = TypeVar("Site", float, np.ndarray)
#: A setting is None until `completed` fills it in, and one dataclass serves before and after.
Pending: TypeAlias = Any


@dataclass(frozen=True)
class Settings:
    """The numerical settings of NRG. Pass them by name to `nrg.solve`, `sweep` or `converge`.

    None stands for a default that depends on the model. `Result.settings` has the values used.

    Attributes
    ----------
    Lambda : float
        The ratio Λ of the logarithmic mesh. The default is 3 for up to two impurity modes, 4 for
        more, and 6 for two channels.
    z : tuple of float
        The z-shifts. Give a list, or a count n for 1/n, 2/n, …, 1. The default is 4 of them.
    sites : int
        The number of sites of the chain, with f₀. By default the chain goes on until it has passed
        the temperature, or at T = 0 has reached a fixed point.
    keep : int
        The number of states kept in each iteration, where a multiplet counts as all its states. The
        default is 600 for up to two impurity modes on one channel, and otherwise 1000. Long tails
        of a band double or triple it, and an SU(2) symmetry of two metals doubles it.
    keep_energy : float or None
        Also discard the states above this multiple of an iteration's energy scale.
    method : {"fdm", "cfs", "dmnrg"}
        The full density matrix, the complete Fock space, or density-matrix NRG. The last two are
        for low temperatures.
    self_energy : bool
        Whether to compute the self-energy, which makes the spectra of fermions more accurate.
    symmetry : {"all", "charges", "none"}
        "charges" uses no multiplets or discrete symmetries. The choice changes only the speed.
    memory : float
        The bytes of eigenvectors held for each z-shift. The rest go to a temporary file.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> settings = nrg.solve(gg.models.anderson(), temperature=0.1, z=2, keep=100).settings
    >>> settings.Lambda, settings.z, settings.method
    (3.0, (0.5, 1.0), 'fdm')
    """

    Lambda: float | Pending = None
    z: tuple[float, ...] | Pending = 4
    sites: int | Pending = None
    keep: int | Pending = None
    keep_energy: float | None = None
    method: str = "fdm"
    self_energy: bool = True
    symmetry: str = "all"
    memory: float = 1e9

    @classmethod
    def checked(cls, **given: Option) -> Settings:
        """The settings with these values, as `nrg.solve` reads them.

        Parameters
        ----------
        **given
            Any of the attributes, by name.

        Returns
        -------
        Settings
            A default that depends on the model stays None.

        Raises
        ------
        ParameterError
            If a name is unknown, or a value is out of range.

        Examples
        --------
        >>> import nrg
        >>> nrg.Settings.checked(z=2).z
        (0.5, 1.0)
        """
        known = [field.name for field in fields(cls)]
        if unknown := sorted(given.keys() - set(known)):
            name = unknown[0]
            raise ParameterError(f"There is no setting {name}. {suggestion(name, known)}")
        s = cls(**{name: value for name, value in given.items() if value is not None})
        method = str(s.method).lower().replace("-", "").replace("_", "")
        for name, value, allowed in (
            ("method", method, METHODS),
            ("symmetry", s.symmetry, SYMMETRIES),
        ):
            if value not in allowed:
                raise ParameterError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
        if s.self_energy not in (True, False):
            raise ParameterError("self_energy is True or False.")
        return cls(
            _number("Lambda", s.Lambda, 1.05, 100),
            _shifts(s.z),
            _whole("sites", s.sites, MOST_SITES),
            _whole("keep", s.keep, math.inf),
            _number("keep_energy", s.keep_energy, 0.1, 1e6),
            method,
            bool(s.self_energy),
            s.symmetry,
            _number("memory", s.memory, 0, math.inf) or 0.0,
        )


def completed(
    settings: Settings,
    temperature: float,
    half_width: float,
    site_modes: int,
    plain_dot: bool,
    has_su2_and_no_gap: Callable[[], bool],
    rises: Callable[[float], int],
) -> Settings:
    """The settings with the defaults filled in. The `sites` are those that a flat band needs.

    A `plain_dot` has at most two modes. Multiplets make two metallic channels cheap, so those
    keep more states. `rises(Λ)` is 0, 1 or 2, as the chain's hoppings rise not at all, a little
    or steeply.
    """
    Lambda = settings.Lambda or (6.0 if site_modes > 2 else 3.0 if plain_dot else 4.0)
    sites = settings.sites
    if sites is None:
        ratio = shell_scale(half_width, Lambda, 0, 0) / last_scale(
            temperature, half_width, settings.method, Lambda
        )
        sites = max(FEWEST_SITES, 1 + math.ceil(2 * math.log(ratio, Lambda)))
        if sites > MOST_SITES:
            raise ParameterError(
                f"This needs more than {MOST_SITES} sites. Raise the temperature or Lambda."
            )
    keep = settings.keep or (5000 if settings.keep_energy else None)
    if keep is None:
        keep = 600 if plain_dot and site_modes <= 2 else 1000
        keep *= 1 + rises(Lambda) if site_modes <= 2 else 1 + has_su2_and_no_gap()
    return replace(settings, Lambda=Lambda, sites=sites if site_modes else 1, keep=keep)


def resolution(temperature: float, half_width: float) -> float:
    """The finest structure that a thermal spectrum shows.

    However hot it is, the first shells are solved without truncation and resolve their own scale.
    """
    return min(temperature / 2, half_width / 10)


def last_scale(temperature: float, half_width: float, method: str, Lambda: float) -> float:
    """The scale at which the chain for z = 0 ends by default.

    FDM finds the temperature by itself; the other methods read it off the last shell, at z = 1/2.
    """
    if method == "fdm":
        return resolution(temperature, half_width) / 5 or _COLDEST * half_width
    return (temperature / 2 or _COLDEST * half_width) * math.sqrt(Lambda)


def shell_scale(half_width: float, Lambda: float, z: float, site: Site) -> Site:
    """ω_n = D (1 − 1/Λ)/ln Λ · Λ^(1 − z − n/2), the limit of a flat band's hopping at large n."""
    return half_width * (1 - 1 / Lambda) / math.log(Lambda) * Lambda ** (1 - z - site / 2)


def _number(name: str, value: object, low: float, high: float) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ParameterError(
            f"{name} must be a number between {low:g} and {high:g}, not {value!r}."
        )
    return float(value)


def _whole(name: str, value: object, high: float) -> int | None:
    if value is None:
        return None
    if not (isinstance(value, Integral) and 1 <= int(value) <= high):
        raise ParameterError(
            f"{name} must be a whole number between 1 and {high:g}, not {value!r}."
        )
    return int(value)


def _shifts(z: float | Sequence[float]) -> tuple[float, ...]:
    if isinstance(z, Integral):
        return tuple((k + 1) / int(z) for k in range(_whole("z", z, _MOST_SHIFTS) or 0))
    values: list[float] = list(z) if isinstance(z, Sequence | np.ndarray) else [z]
    if (
        not values
        or not all(isinstance(x, Real) and 0 < float(x) <= 1 for x in values)
        or len(set(values)) < len(values)
    ):
        raise ParameterError(
            f"z is a count of z-shifts, or a list of different numbers in (0, 1], not {z!r}."
        )
    return tuple(map(float, values))
