"""The plain matrices that the iteration needs, and what a result keeps of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gaussgraph.companion import Monomial, Op, is_odd

from .channels import Channel, Combination
from .fock import Fock, Sparse, largest
from .settings import Settings
from .symmetries.charges import ConservedCharges
from .symmetries.discrete import DiscreteSymmetry
from .symmetries.generators import SU2Generator

#: z-shifts × sites × states² that take about as long as starting a process.
_SMALL = 1e8


class Probe(NamedTuple):
    """An operator whose correlators are collected: a itself, q = [a, H_int] if `composite`, or the
    product of a and the `rest`."""

    op: Op
    composite: bool = False
    rest: Monomial = ()

    @staticmethod
    def of(monomial: Monomial) -> "Probe":
        return Probe(monomial[0], rest=monomial[1:])

    @property
    def factors(self) -> Monomial:
        return (self.op, *self.rest)

    @property
    def is_even(self) -> bool:
        return not is_odd(self.factors)

    @property
    def is_linear(self) -> bool:
        """Whether it is one fermion or Majorana, or its q."""
        return self.op.is_fermionic and not self.rest

    @property
    def dagger(self) -> "Probe":
        first, *rest = (op.dagger for op in reversed(self.factors))
        return Probe(first, self.composite, tuple(rest))


@dataclass(frozen=True)
class Outline:
    """The small part of a problem that a result keeps, in order to interpret its runs."""

    impurity: Fock
    symmetry: tuple[str, ...]
    charge_names: tuple[str, ...]
    #: How many states of the whole Fock space each stored one stands for.
    copies: int
    half_width: float
    #: Probes that change the charges alike; only within a group are there correlators.
    groups: tuple[tuple[Probe, ...], ...]
    #: The smallest gap, if every channel has one.
    gap: float = 0.0
    #: The superconductors whose currents a run keeps.
    superconductors: tuple[str, ...] = ()
    channels: tuple[Combination, ...] = ()

    @cached_property
    def first(self) -> Fock:
        """The impurity with each channel's f₀."""
        site = tuple((next(iter(channel.ratios)),) for channel in self.channels)
        return Fock(self.impurity.orbitals + site, self.impurity.unpaired)


@dataclass(frozen=True)
class Problem:
    """The first shell is the impurity and f₀; every later one adds a `site`."""

    outline: Outline
    settings: Settings
    temperature: float
    site: Fock
    hamiltonian: Sparse
    charges: ConservedCharges
    generators: list[SU2Generator]
    #: Used only if there is no SU(2).
    discrete_symmetries: list[DiscreteSymmetry]
    probes: dict[Probe, Sparse]
    #: One for each of the site's modes.
    channels: list[Channel]
    #: Whether the user has set `sites`. If not, they are an estimate.
    fixed_length: bool
    #: The largest part of a coefficient that rounding loses beside the others, or 0.
    lost_term: float
    #: The smallest part of a coefficient, or difference between two parts.
    finest_term: float
    #: −dN/dt of each of the outline's superconductors.
    currents: list[Sparse]
    #: The X of the terms c†X, for each channel that several leads share, by its number.
    contacts: dict[int, Sparse]

    @property
    def first(self) -> Fock:
        return self.outline.first

    @property
    def largest_energy(self) -> float:
        """The widest band's half-width, or the largest entry of the first shell's H."""
        return max(self.outline.half_width, largest(self.hamiltonian))

    @property
    def last_shell_size(self) -> int:
        """About how many states the last shell has."""
        states, most = self.first.size, self.settings.keep // self.outline.copies
        for _ in range(self.settings.sites - 1):
            states = min(states, most) * self.site.size
        return states

    @property
    def is_small(self) -> bool:
        """Whether all z-shifts together take less time than starting new processes."""
        return len(self.settings.z) * self.settings.sites * self.last_shell_size**2 < _SMALL
