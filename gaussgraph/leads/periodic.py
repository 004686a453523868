"""A semi-infinite wire, given by its unit cell."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import networkx as nx
import numpy as np
import sympy as sp

from ..algebra.coefficients import conjugate, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.evaluation.numeric_matrix import NumericMatrix
from ..algebra.hermiticity import coefficients_agree
from ..algebra.polynomial import Op
from ..aliases import Evaluated, MatrixLike, Operators
from ..errors import ModelError
from ..holding import cached_on_owner
from ..text.matrices import matrix_entries
from .bands import Chain
from .lead import Band, Lead
from .lead_block import LeadBlock, green_of
from .routines.balls import from_mpmath, to_mpmath
from .routines.precise_surface import precise_surface_inverse
from .routines.surface import surface_inverse


class Periodic(Lead):
    """A semi-infinite wire with several orbitals, given by its unit cell.

    The cells j = 0, 1, … are counted away from the device::

        H = Σ_j c_j† h c_j + (c_j† V c_{j+1} + Σ_{a<b} Δ_ab c†_{j,a} c†_{j,b}
                              + Σ_ab P_ab c†_{j,a} c†_{j+1,b} + h.c.)

    A wire with pairing counts as a grounded superconductor.

    Parameters
    ----------
    *modes : operators or str
        The orbitals of the first cell, in the order of the matrices' rows. H must couple at least
        one of them.
    cell : matrix
        h, which is Hermitian. The entries of all matrices may hold symbols.
    hopping : matrix
        V.
    pairing : matrix, optional
        Δ, which is antisymmetric.
    bond_pairing : matrix, optional
        P.

    Examples
    --------
    A ladder has two channels near the centre of its bands, and one farther out:

    >>> import gaussgraph as gg
    >>> ladder = gg.Periodic("a", "b", cell=[[0, 1], [1, 0]], hopping=[[1, 0], [0, 1]])
    >>> gg.transmission(gg.Model(0, {"L": ladder}), "L", "L", [0, 2, 4])
    array([2., 1., 0.])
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
        pairings = (self._settings[name].todok() for name in ("pairing", "bond_pairing"))
        return any(x != 0 for entries in pairings for x in entries.values())

    def energies(self) -> list[sp.Expr]:
        entries = (x for matrix in self._settings.values() for x in matrix.flat())
        return [len(self.modes) * x for x in dict.fromkeys(entries)]

    def may_be_uncoupled(self, device: set[Op]) -> int:
        """One orbital of the first cell that touches the device is enough."""
        return len(self.modes) - 1

    def blocks(self, label: str) -> list[LeadBlock]:
        """One for each group of particles and holes that the wire's terms link."""
        h, v, delta, bond = self._settings.values()
        h_bar, v_bar, delta_bar, bond_bar = (m.applyfunc(conjugate) for m in (h, v, delta, bond))
        cell = h.row_join(delta).col_join(delta_bar.T.row_join(-h_bar))
        hopping = v.row_join(bond).col_join((-bond_bar).row_join(-v_bar))
        vertices = self.particles + [c.dagger for c in self.particles]
        pattern = nx.Graph([*cell.todok(), *hopping.todok(), *((k, k) for k in range(cell.rows))])
        groups = sorted(map(sorted, nx.connected_components(pattern)))
        return [
            _block(
                tuple(vertices[k] for k in group),
                cell[group, group],
                hopping[group, group],
                self._tag(label, group[0], len(groups)),
            )
            for group in groups
        ]

    def _tag(self, label: str, first: int, groups: int) -> str:
        """The name in formulas of the group that starts at the vertex number `first`."""
        if self.superconducting:
            tag, numbered = label or "wire", groups > 1
        else:
            tag, numbered = label + ("e" if first < len(self.modes) else "h"), groups > 2
        return f"{tag}{first + 1}" if numbered else tag

    def bands(self, evaluate: Evaluator) -> list[Band]:
        cell, hopping = self._settings["cell"], self._settings["hopping"]
        if not (cell.is_diagonal() and hopping.is_diagonal()):
            raise ModelError(
                "a periodic lead with several orbitals is not supported. Give the density of "
                "states of the coupled orbital as a Tabulated lead."
            )
        band = cache(lambda t, e: Chain(self.modes[0], hopping=t, onsite=e).band(evaluate))
        return [band(hopping[k, k], cell[k, k]) for k in range(len(self.modes))]


def _block(vertices: tuple[Op, ...], cell: sp.Matrix, hopping: sp.Matrix, tag: str) -> LeadBlock:
    """A single orbital has the closed form of a chain."""
    if len(vertices) > 1:
        return LeadBlock(vertices, _Wire(cell, hopping), tag)
    if hopping[0] == 0:
        return LeadBlock.scalar(vertices[0], omega - cell[0])
    chain = Chain(vertices[0].name, hopping=hopping[0], onsite=cell[0])
    return LeadBlock.scalar(vertices[0], chain.inverse_g(1, tag))


@dataclass(frozen=True)
class _Wire(NumericMatrix):
    """g⁻¹ = ω − cell − hopping·g·hopping† of the first cell."""

    cell: sp.ImmutableMatrix
    hopping: sp.ImmutableMatrix

    @property
    def is_slow(self) -> bool:
        return True

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted(self.cell.free_symbols | self.hopping.free_symbols, key=str)

    @cached_property
    def _entries(self) -> tuple[list[sp.Expr], np.ndarray]:
        """The distinct entries of both matrices, and which of them stands where."""
        index: dict[sp.Expr, int] = {}
        where = [index.setdefault(x, len(index)) for x in (*self.cell.flat(), *self.hopping.flat())]
        return list(index), np.reshape(where, (2, *self.cell.shape))

    @cached_property
    def _hash(self) -> int:
        return hash((self.cell, self.hopping))

    def __hash__(self) -> int:
        return self._hash  # Sympy hashes a matrix anew each time, entry by entry.

    def _matrices(self, values: Iterable[Evaluated], precise: bool) -> np.ndarray:
        evaluate = Evaluator(dict(zip(self.symbols, values)), precise)
        distinct, where = self._entries
        return np.array([evaluate(x) for x in distinct], object if precise else complex)[where]

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        z, *values = arguments
        cell, hopping = map(from_mpmath, self._matrices(values, precise=True))
        return to_mpmath(precise_surface_inverse(z, cell, hopping))

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A map repeats each frequency many times, so only the distinct points are solved."""
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(complex, order="C")
        rows = points.view(f"V{points.itemsize * len(arguments)}")
        distinct, where = np.unique(rows.ravel(), return_inverse=True)
        blocks, errors = self._solved(distinct.tobytes())
        where = where.reshape(points.shape[:-1])
        return blocks[where], errors[where]

    @cached_on_owner(4)
    def _solved(self, points: bytes) -> tuple[np.ndarray, np.ndarray]:
        """Cached, since a sweep of the device's parameters asks for the same frequencies again."""
        rows = np.frombuffer(points, complex).reshape(-1, 1 + len(self.symbols))
        blocks, errors = np.empty((len(rows), *self.cell.shape), complex), np.empty(len(rows))
        matrices = cache(partial(self._matrices, precise=False))
        for k, (z, *values) in enumerate(rows):
            blocks[k], errors[k] = surface_inverse(z, *matrices(tuple(values)))
        return blocks, errors


def wire_matrix(
    cell: sp.Matrix, hopping: sp.Matrix, label: str, inverted: bool = False
) -> sp.Matrix:
    """g of the first cell of Σ_j c_j† cell c_j + (c_j† hopping c_{j+1} + h.c.), for a formula."""
    return green_of(_Wire(sp.ImmutableMatrix(cell), sp.ImmutableMatrix(hopping)), cell.rows, label)
