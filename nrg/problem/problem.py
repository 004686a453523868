"""The plain matrices that the iteration needs, and what a result keeps of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaussgraph.algebra.polynomial import Op

from . import symmetry
from .chain import Chain
from .fock import Fock, Sparse
from .settings import Settings, Site, shell_scale
from .twins import Twin

#: Twists × sites × states² that take about as long as starting a process.
_SMALL = 1e8


class Probe(NamedTuple):
    """An operator whose correlators are collected: a itself, or q = [a, H_int] if `composite`."""

    op: Op
    composite: bool = False

    @property
    def dagger(self) -> "Probe":
        return Probe(self.op.dagger, self.composite)


@dataclass(frozen=True)
class Outline:
    """What a result must know of its problem in order to read the runs."""

    impurity: Fock
    symmetry: tuple[str, ...]
    charge_names: tuple[str, ...]
    #: How many states of the whole Fock space each stored one stands for.
    copies: int
    half_width: float
    #: Probes that change the charges alike; only within a group are there correlators.
    groups: tuple[tuple[Probe, ...], ...]


@dataclass(frozen=True)
class Problem:
    """The first shell is the impurity and f₀; every later one adds a `site`."""

    outline: Outline
    settings: Settings
    temperature: float
    first: Fock
    site: Fock
    hamiltonian: Sparse
    charges: symmetry.Charges
    twins: list[Twin]
    probes: dict[Probe, Sparse]
    #: For each twist, the chain of each of the site's modes.
    chains: dict[float, list[Chain]]

    @property
    def last_shell_size(self) -> int:
        """About how many states the last shell has."""
        states, most = self.first.size, self.settings.keep // self.outline.copies
        for _ in range(self.settings.sites - 1):
            states = min(states, most) * self.site.size
        return states

    @property
    def is_small(self) -> bool:
        """Whether all twists together take less time than starting new processes."""
        return len(self.settings.z) * self.settings.sites * self.last_shell_size**2 < _SMALL

    def scale(self, z: float, site: Site) -> Site:
        return shell_scale(self.outline.half_width, self.settings.Lambda, z, site)

    def shell_at(self, z: float, energy: np.ndarray, multiple: float) -> np.ndarray:
        """The fractional number of the shell whose scale, times `multiple`, is `energy`."""
        ratio = multiple * self.scale(z, 0) / energy
        return np.asarray(2 * np.log(ratio) / np.log(self.settings.Lambda))
