"""Every numerical setting, with its default and its check. docs/nrg.md explains the choices."""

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
    """The settings of a run. None stands for a default that depends on the model."""

    #: The ratio of the logarithmic mesh: 3 for a plain dot, 4 for more, and 6 for two channels.
    Lambda: float | Pending = None
    #: The z-shifts: a count n for 1/n … 1, or a list.
    z: tuple[float, ...] | Pending = 4
    #: The chain's sites, f₀ included: enough to pass the temperature, or to end the flow.
    sites: int | Pending = None
    #: The most states kept, counted in the whole Fock space: 600 for a plain dot, else 1000,
    #: and two or three times that for one channel on a band with long tails or side bands.
    #: Two metallic channels get 2000 if H has an SU(2).
    keep: int | Pending = None
    #: The highest energy kept, in units of the shell's scale.
    keep_energy: float | None = None
    method: str = "fdm"
    self_energy: bool = True
    #: "all", "charges" (no pairing of blocks), or "none".
    symmetry: str = "all"
    #: Bytes of eigenvectors that one z-shift holds in memory; the rest go to a temporary file.
    memory: float = 1e9

    @classmethod
    def checked(cls, **given: Option) -> "Settings":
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
        self,
        temperature: float,
        half_width: float,
        site_modes: int,
        plain_dot: bool,
        has_su2_and_no_gap: Callable[[], bool],
        rises: Callable[[float], int],
    ) -> "Settings":
        """With the defaults filled in. The `sites` are those that a flat band would need.

        A `plain_dot` has at most two modes. Multiplets make two metallic channels cheap, so those
        keep more states. `rises(Λ)` is 0, 1 or 2, as the chain's hoppings rise not at all, a little
        or steeply.
        """
        Lambda = self.Lambda or (6.0 if site_modes > 2 else 3.0 if plain_dot else 4.0)
        sites = self.sites
        if sites is None:
            ratio = shell_scale(half_width, Lambda, 0, 0) / last_scale(
                temperature, half_width, self.method, Lambda
            )
            sites = max(FEWEST_SITES, 1 + math.ceil(2 * math.log(ratio, Lambda)))
            if sites > MOST_SITES:
                raise ParameterError(
                    f"This needs more than {MOST_SITES} sites. Raise the temperature or Lambda."
                )
        keep = self.keep or (5000 if self.keep_energy else None)
        if keep is None:
            keep = 600 if plain_dot and site_modes <= 2 else 1000
            keep *= 1 + rises(Lambda) if site_modes <= 2 else 1 + has_su2_and_no_gap()
        return replace(self, Lambda=Lambda, sites=sites if site_modes else 1, keep=keep)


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
