"""An infinite crystal in two or three dimensions, as a lead whose modes are some of its sites."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.evaluation.numeric_matrix import NumericMatrix
from ..algebra.evaluation.precise import elementwise, inverse, mp
from ..aliases import Evaluated, Operators, Values
from ..errors import ModelError
from ..holding import cached_on_owner
from .lead import Band, BulkSpectrum, Lead
from .lead_block import LeadBlock
from .routines.crystal.crystal_green import CrystalGreen
from .routines.crystal.hoppings import Hoppings, Shift
from .routines.matrix_g import inverse_if_regular

#: g is kept at up to so many energies, since a sweep of an impurity asks for them again.
_MOST_KEPT = 5000


class Crystal(Lead):
    """Sums that are infinite in two or three directions become such a lead when they are solved.

    `hoppings` has rows for the particles and then for their holes. `sites` has the row and the cell
    of each mode. A half-space has the cells from 0 on in the direction `surface`.
    """

    kind = "crystal"
    normalised = True
    # A smaller one would close in on each van Hove singularity, where g is slow and less accurate.
    integration_error = 1e-6

    def __init__(
        self,
        *modes: Operators,
        hoppings: Hoppings,
        sites: tuple[tuple[int, Shift], ...],
        surface: int | None,
    ) -> None:
        super().__init__(*modes, hoppings=hoppings, sites=sites, surface=surface)

    @property
    def _hoppings(self) -> Hoppings:
        return self._settings["hoppings"]

    @property
    def superconducting(self) -> bool:
        return any(a < self._hoppings.size // 2 <= b for (_, a, b), _ in self._hoppings.entries)

    def symbols(self) -> set[sp.Symbol]:
        return set(self._hoppings.symbols)

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Lead:
        settings = self.settings
        settings["hoppings"] = self._hoppings.map(lambda x: x.xreplace(values))
        return Crystal(*self.modes, **settings)

    def energies(self) -> list[sp.Expr]:
        entries = self._hoppings.entries
        return [len(entries) // self._hoppings.size * x for x in {x for _, x in entries}]

    def band(self, evaluate: Evaluator) -> Band:
        raise ModelError(
            "it is a crystal. Compute the density of states of the coupled site with gg.ldos, and "
            "give that as a Tabulated lead."
        )

    def bulk_spectrum(self, block: LeadBlock, values: Values) -> BulkSpectrum:
        sites = cast(SitesOfCrystal, block.inverse)
        own = tuple(complex(values[s]) for s in sites.symbols)
        solver = sites.solver(own)[0]
        return BulkSpectrum(
            green=partial(sites.green, values=own),
            bands=solver.bands,
            flat_bands=solver.flat_bands,
            unit=solver.unit,
            has_surface=sites.surface is not None,
            needs_broadening=solver.needs_broadening,
        )

    def blocks(self, label: str) -> list[LeadBlock]:
        """One for each group of particles and holes that the crystal's terms link."""
        half, surface = self._hoppings.size // 2, self._settings["surface"]
        sites = dict(zip(self.particles, self._settings["sites"]))
        sites |= {c.dagger: (row + half, cell) for c, (row, cell) in sites.items()}
        blocks = []
        for k, rows in enumerate(self._hoppings.groups()):
            own = {v: (rows.index(row), cell) for v, (row, cell) in sites.items() if row in rows}
            if own:
                g_inverse = SitesOfCrystal(self._hoppings.block(rows), tuple(own.values()), surface)
                blocks.append(LeadBlock(tuple(own), g_inverse, f"{label or 'crystal'}{k + 1}"))
        return blocks


@dataclass(frozen=True)
class SitesOfCrystal(NumericMatrix):
    """g⁻¹ among some `sites`, each an orbital and a cell."""

    hoppings: Hoppings
    sites: tuple[tuple[int, Shift], ...]
    surface: int | None

    @property
    def is_slow(self) -> bool:
        return True

    @property
    def symbols(self) -> list[sp.Symbol]:
        return self.hoppings.symbols

    @cached_on_owner(4)
    def solver(self, values: tuple[complex, ...]) -> tuple[CrystalGreen, dict[complex, np.ndarray]]:
        """At these values of the `symbols`, with the g that it has given so far."""
        shifts, (orbitals, cells) = self.hoppings.shifts, map(np.array, zip(*self.sites))
        reach = abs(shifts).max(axis=0)
        # The wires run into the half-space, or else where the hoppings are shortest.
        along = (
            int(np.where(reach > 0, reach, np.inf).argmin())
            if self.surface is None
            else self.surface
        )
        axes = [*(axis for axis in range(len(reach)) if axis != along), along]
        matrices = self.hoppings.matrices(dict(zip(self.symbols, map(np.asarray, values))))
        has_surface = self.surface is not None
        return CrystalGreen(shifts[:, axes], matrices, orbitals, cells[:, axes], has_surface), {}

    def green(self, energies: Sequence[complex], values: tuple[complex, ...]) -> np.ndarray:
        """g at each of the energies."""
        solve, known = self.solver(values)
        if len(known) > _MOST_KEPT:
            known.clear()
        g = {z: known.get(z) for z in energies}
        if missing := [z for z, matrix in g.items() if matrix is None]:
            g.update(zip(missing, solve(np.array(missing))))
        known.update(g)  # type: ignore[arg-type]
        return np.array([g[z] for z in energies])

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(complex)
        rows, n = points.reshape(-1, len(arguments)), len(self.sites)
        g_inverse = np.empty((len(rows), n, n), complex)
        for values in set(map(tuple, rows[:, 1:].tolist())):
            at = np.flatnonzero((rows[:, 1:] == values).all(axis=1))
            g_inverse[at] = inverse_if_regular(self.green(rows[at, 0].tolist(), values))
        return g_inverse.reshape(*points.shape[:-1], n, n), 0

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        """g has only the digits of doubles. In a limit, the height keeps it invertible."""
        z, *values = map(complex, arguments)
        g = elementwise(mp.mpc, self.green([complex(z.real) if in_limit else z], tuple(values))[0])
        if in_limit:
            unit = self.solver(tuple(values))[0].unit
            g = g - np.eye(len(g)) * (1j * arguments[0].imag / unit**2)
        return inverse(g)
