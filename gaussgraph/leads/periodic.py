"""A semi-infinite wire, given by its unit cell."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import sympy as sp

from ..algebra.coefficients import conjugate, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.hermiticity import coefficients_agree
from ..algebra.opaque import opaque_entry
from ..algebra.polynomial import Op
from ..aliases import Evaluated, MatrixLike, Operators
from ..errors import ModelError
from ..text.matrices import matrix_entries
from .bands import Chain
from .lead import Band, Block, Lead
from .routines.surface import precise_surface_inverse, surface_inverse


class Periodic(Lead):
    """A semi-infinite wire; the modes are the orbitals of its first cell, in matrix order.

    With h = `cell`, V = `hopping`, Δ = `pairing` and P = `bond_pairing`::

        H = Σ_j c_j† h c_j + (c_j† V c_{j+1} + Σ_{a<b} Δ_ab c†_{j,a} c†_{j,b}
                              + Σ_ab P_ab c†_{j,a} c†_{j+1,b} + h.c.)
    """

    kind = "periodic"
    normalised = True

    def __init__(
        self,
        *modes: Operators,
        cell: MatrixLike,
        hopping: MatrixLike,
        pairing: MatrixLike | None = None,
        bond_pairing: MatrixLike | None = None,
    ) -> None:
        super().__init__(*modes)
        n = len(self.modes)
        given = {"cell": cell, "hopping": hopping, "pairing": pairing, "bond_pairing": bond_pairing}
        for name, value in given.items():
            count, entries = (n, {}) if value is None else matrix_entries(value, name)
            if count != n:
                raise ModelError(f"{name} must be {n}×{n}: one row for each mode of the lead.")
            self._settings[name] = sp.ImmutableMatrix(sp.SparseMatrix(n, n, entries))
        h, delta = self._settings["cell"], self._settings["pairing"]
        if not all(map(coefficients_agree, h, h.T.applyfunc(conjugate))):
            raise ModelError("cell must be Hermitian. Declare its real symbols with real=True.")
        if not all(map(coefficients_agree, delta, -delta.T)):
            raise ModelError("pairing must be antisymmetric: Δ[a, b] = −Δ[b, a].")

    @property
    def superconducting(self) -> bool:
        return any(x != 0 for name in ("pairing", "bond_pairing") for x in self._settings[name])

    def energies(self) -> list[sp.Expr]:
        return [len(self.modes) * x for matrix in self._settings.values() for x in matrix]

    def inverse(self, label: str) -> Block:
        h, v, delta, bond = self._settings.values()
        h_bar, v_bar, delta_bar, bond_bar = (m.applyfunc(conjugate) for m in (h, v, delta, bond))
        holes = [c.dagger for c in self.particles]
        if not self.superconducting:
            block = _wire(self.particles, h, v, label + "e")
            return block | _wire(holes, -h_bar, -v_bar, label + "h")
        cell = h.row_join(delta).col_join(delta_bar.T.row_join(-h_bar))
        hopping = v.row_join(bond).col_join((-bond_bar).row_join(-v_bar))
        return _wire(self.particles + holes, cell, hopping, label or "wire")

    def band(self, evaluate: Evaluator) -> Band:
        if len(self.modes) > 1:
            raise ModelError(
                "a periodic lead with several orbitals is not supported. Give the density of "
                "states of the coupled orbital as a Tabulated lead."
            )
        cell, hopping = self._settings["cell"][0], self._settings["hopping"][0]
        return Chain(*self.modes, hopping=hopping, onsite=cell).band(evaluate)


@dataclass(frozen=True)
class _Wire:
    """g⁻¹ of the first cell, from the frequency and the values of the `symbols`."""

    cell: sp.ImmutableMatrix
    hopping: sp.ImmutableMatrix

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted(self.cell.free_symbols | self.hopping.free_symbols, key=str)

    def __hash__(self) -> int:
        return int(self.cell.rows)  # Sympy hashes a matrix anew each time, entry by entry.

    def _matrices(self, values: Iterable[Evaluated], precise: bool) -> list[np.ndarray]:
        evaluate = Evaluator(dict(zip(self.symbols, values)), precise)
        return [
            np.array([evaluate(x) for x in m], object if precise else complex).reshape(m.shape)
            for m in (self.cell, self.hopping)
        ]

    def __call__(self, arguments: list[Evaluated], precise: bool) -> np.ndarray:
        if precise:
            return precise_surface_inverse(arguments[0], *self._matrices(arguments[1:], True))
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        distinct, where = np.unique(points.reshape(-1, len(arguments)), axis=0, return_inverse=True)
        wire = cache(lambda values: self._matrices(values, False))
        blocks = np.array([surface_inverse(z, *wire(tuple(rest))) for z, *rest in distinct])
        return blocks[where.ravel()].reshape(*points.shape[:-1], *self.cell.shape)


def _wire(vertices: list[Op], h: sp.Matrix, v: sp.Matrix, label: str) -> Block:
    wire = _Wire(sp.ImmutableMatrix(h), sp.ImmutableMatrix(v))
    return {
        (a, b): opaque_entry(label, wire, (i, j), omega, *wire.symbols)
        for i, a in enumerate(vertices)
        for j, b in enumerate(vertices)
    }
