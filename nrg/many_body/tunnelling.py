"""The amplitudes with which electrons tunnel between a device's eigenstates and its leads.

For the coupling Σ_k c_k† X_k + h.c. to the modes c_k of a lead, the step from the state a to the
state b gives the lead an electron of the energy ω = E_a − E_b. Its amplitude in the channel m is

    t_m(b, a) = Σ_k [√(2Γ(ω))]_mk ⟨b|X_k|a⟩,    Γ = i(g − g†)/2,

so that Σ_m |t_m|² is the rate of Fermi's golden rule. g is the Green's function of the bare lead.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gaussgraph import FlatBand, Model, ModelError, ParameterError, WideBand, green
from gaussgraph.companion import (
    Evaluator,
    Op,
    PicklesWithoutCaches,
    System,
    term_text,
)

from ..problem.channels import contact_of
from ..problem.impurity import impurity_space
from .grid_operator import GridOperator, GridTerms, ParameterGrid
from .sectors import Eigenbasis

#: A matrix element below this fraction of its operator's norm is zero, by a selection rule. Left as
#: rounding made it, it would outweigh the true rates deep in a blockade.
_FORBIDDEN = 1e-13
#: A lead has no states where Γ is below this fraction of |g|.
_NO_STATES = 1e-13


class SectorBasis(NamedTuple):
    """The eigenstates with one set of conserved charges."""

    #: Their numbers in the `Eigenbasis`.
    states: slice
    #: The Fock states that they consist of.
    basis: np.ndarray
    #: With the axes (point, Fock state, eigenstate).
    vectors: np.ndarray


class Transition(NamedTuple):
    """All steps from one sector to another that give an electron to one lead."""

    lead: int
    after: slice
    before: slice
    #: t, with the axes (point, channel, state after, state before).
    amplitudes: np.ndarray


@dataclass(frozen=True, eq=False)
class _LeadContact(PicklesWithoutCaches):
    """The `modes` of one lead that its g joins, and the operator X that each couples to."""

    grid: ParameterGrid
    lead: str
    modes: list[Op]
    operators: list[GridOperator]

    @cached_property
    def _green(self) -> Callable[..., np.ndarray]:
        alone = Model(0, {self.lead: self.grid.system.leads[self.lead]})
        matrix = green(alone, [mode.as_sympy() for mode in self.modes])
        return cast(Callable[..., np.ndarray], matrix.lambdify())

    def dressed(self, elements: np.ndarray, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """√(2Γ(ω)) times the elements of X, which have the axes (point, mode, after, before)."""
        lead = self.grid.system.leads[self.lead]
        if isinstance(lead, WideBand):
            return np.asarray(np.sqrt(2) * elements)
        values = {s: self.grid.flat(self.grid.values[s])[points] for s in lead.symbols()}
        if isinstance(lead, FlatBand):
            half_width = np.reshape(Evaluator(values)(lead.settings["half_width"]).real, (-1, 1, 1))
            return np.asarray(np.sqrt(2) * elements * (abs(omega) <= half_width)[:, None])
        point, after, before = allowed = np.nonzero(elements.any(axis=1))
        g = self._green(omega[allowed], {s: x[point] for s, x in values.items()})
        if not np.isfinite(g).all():
            raise ParameterError(
                f"The density of states of the lead {self.lead} is infinite at the energy of a "
                "transition, and so is the rate. Shift the parameters a little."
            )
        widths, channels = np.linalg.eigh(np.real_if_close(1j * (g - g.conj().mT), tol=0))
        widths *= widths > _NO_STATES * abs(g).max(axis=(1, 2))[:, None]
        root = (channels * np.sqrt(abs(widths))[:, None]) @ channels.conj().mT
        dressed = np.zeros(elements.shape, np.result_type(elements, root))
        dressed[point, :, after, before] = (root @ elements[point, :, after, before, None])[..., 0]
        return dressed


def require_tunnelling(system: System) -> None:
    """Raise unless the model has leads, and all are normal."""
    if not system.leads:
        raise ModelError("The master equation needs a lead. For a closed system, use diagonalize.")
    for name, lead in system.leads.items():
        if lead.superconducting:
            raise ModelError(
                f"The master equation takes normal leads only, and {name} is superconducting. "
                "Remove it, and put the pairing that it induces into H, as in "
                "plus_hc(Delta * dag(d_up) * dag(d_dn))."
            )


def _split(system: System, terms: GridTerms) -> tuple[GridTerms, dict[Op, GridTerms]]:
    """The terms of the device alone, and the X of each lead's mode that couples to it."""
    device = {}
    for monomial, coefficient in terms.items():
        in_leads = sum(op.name in system.lead_of for op in monomial)
        if in_leads > 1:
            raise ModelError(
                f"The term {term_text(monomial, system.hamiltonian.terms[monomial])} has two "
                "operators of the leads. The master equation takes only the tunnelling of single "
                "electrons between a lead and the device. Remove the term, or use nrg.solve."
            )
        if not in_leads:
            device[monomial] = coefficient
    modes = (mode for lead in system.leads.values() for mode in lead.particles)
    return device, {mode: x for mode in modes if (x := contact_of(mode.dagger, terms))}


@dataclass(frozen=True, eq=False)
class OpenDevice(PicklesWithoutCaches):
    """The eigenstates of a device on a grid of parameters, and its contacts to the leads."""

    grid: ParameterGrid
    basis: Eigenbasis
    contacts: list[_LeadContact]

    @staticmethod
    def of(grid: ParameterGrid) -> "OpenDevice":
        """The sectors are those of the charges that each contact changes by a definite amount.

        A steady state has no coherence between them.
        """
        system, terms = grid.system, grid.terms(grid.system.hamiltonian)
        device, couplings = _split(system, terms)
        fock = impurity_space(system, {m: c.flat[abs(c).argmax()] for m, c in terms.items()}, set())
        hamiltonian = GridOperator.of(fock, device, grid.size)
        contacts, changes = [], [hamiltonian.changes(fock)]
        for name, lead in system.leads.items():
            for block in lead.blocks(name):
                if modes := [mode for mode in block.vertices if mode in couplings]:
                    operators = [GridOperator.of(fock, couplings[c], grid.size) for c in modes]
                    contacts.append(_LeadContact(grid, name, modes, operators))
                    shifts = np.vstack([x.changes(fock) for x in operators])
                    changes.append(shifts - shifts[:1])
        basis = Eigenbasis.of(fock, hamiltonian, np.vstack(changes), fock.size)
        return OpenDevice(grid, basis, contacts)

    @cached_property
    def sectors(self) -> list[SectorBasis]:
        sectors, start = [], 0
        for bases, _, vectors in self.basis.groups:
            for k, basis in enumerate(bases):
                sectors.append(SectorBasis(slice(start, start + len(basis)), basis, vectors[:, k]))
                start += len(basis)
        return sectors

    def blocks(self, operator: GridOperator) -> dict[tuple[int, int], np.ndarray]:
        """Its matrices as dense blocks between two sectors, with the axes (term, after, before)."""
        sector_of, place = np.empty((2, self.basis.fock.size), int)
        for k, sector in enumerate(self.sectors):
            sector_of[sector.basis], place[sector.basis] = k, np.arange(len(sector.basis))
        blocks = {}
        for term, matrix in enumerate(x.tocoo() for x in operator.matrices):
            pairs = sector_of[matrix.row] * len(self.sectors) + sector_of[matrix.col]
            for pair in np.unique(pairs).tolist():
                key, own = divmod(pair, len(self.sectors)), pairs == pair
                if key not in blocks:
                    sizes = (len(self.sectors[k].basis) for k in key)
                    blocks[key] = np.zeros((len(operator.matrices), *sizes), operator.dtype)
                blocks[key][term, place[matrix.row[own]], place[matrix.col[own]]] = matrix.data[own]
        return blocks

    def rotated(
        self, operator: GridOperator, pair: tuple[int, int], block: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """One of the operator's `blocks` between the eigenstates, at these points."""
        after, before = (self.sectors[k].vectors[points] for k in pair)
        if len(block) > 1:
            block = np.tensordot(operator.coefficients[points], block, 1)
        return np.asarray(after.conj().mT @ block @ before)

    @cached_property
    def _contact_blocks(self) -> list[list[dict[tuple[int, int], np.ndarray]]]:
        return [[self.blocks(x) for x in contact.operators] for contact in self.contacts]

    def transitions(self, points: np.ndarray) -> Iterator[Transition]:
        """Those at these points of the grid."""
        energies, leads = self.basis.energies[points], list(self.grid.system.leads)
        channels = defaultdict(list)
        for contact, blocks in zip(self.contacts, self._contact_blocks):
            for pair in sorted(set().union(*blocks)):
                after, before = (self.sectors[k].states for k in pair)
                omega = energies[:, None, before] - energies[:, after, None]
                elements = []
                for operator, own in zip(contact.operators, blocks):
                    x = (
                        self.rotated(operator, pair, own[pair], points)
                        if pair in own
                        else 0 * omega
                    )
                    x *= abs(x) > _FORBIDDEN * operator.bounds[points, None, None]
                    elements.append(x)
                dressed = contact.dressed(np.stack(elements, axis=1), omega, points)
                channels[leads.index(contact.lead), pair].append(dressed)
        for (lead, pair), amplitudes in channels.items():
            after, before = (self.sectors[k].states for k in pair)
            yield Transition(lead, after, before, np.concatenate(amplitudes, axis=1))
