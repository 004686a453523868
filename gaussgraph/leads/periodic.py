"""A semi-infinite wire, given by its unit cell."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import mpmath
import networkx as nx
import numpy as np
import sympy as sp

from ..algebra.coefficients import conjugate, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.evaluation.numeric_matrix import NumericEntry, opaque_entry
from ..algebra.evaluation.precise import inverse, mp, precision
from ..algebra.hermiticity import coefficients_agree
from ..algebra.polynomial import Op
from ..aliases import Evaluated, MatrixLike, Operators
from ..errors import ModelError
from ..holding import PicklesWithoutCaches
from ..text.matrices import matrix_entries
from .bands import Chain
from .lead import Band, Block, Lead
from .routines.balls import Matrix, from_mpmath, to_mpmath
from .routines.precise_surface import precise_surface_inverse
from .routines.surface import surface_inverse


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
        pairings = (self._settings[name].todok() for name in ("pairing", "bond_pairing"))
        return any(x != 0 for entries in pairings for x in entries.values())

    def energies(self) -> list[sp.Expr]:
        entries = (x for matrix in self._settings.values() for x in matrix.flat())
        return [len(self.modes) * x for x in dict.fromkeys(entries)]

    def _sectors(self, label: str) -> Iterator[tuple[list[Op], sp.Matrix, sp.Matrix, str]]:
        """The wires that do not touch each other: their vertices, cell, hopping and label."""
        h, v, delta, bond = self._settings.values()
        h_bar, v_bar, delta_bar, bond_bar = (m.applyfunc(conjugate) for m in (h, v, delta, bond))
        cell = h.row_join(delta).col_join(delta_bar.T.row_join(-h_bar))
        hopping = v.row_join(bond).col_join((-bond_bar).row_join(-v_bar))
        vertices = self.particles + [c.dagger for c in self.particles]
        pattern = nx.Graph([*cell.todok(), *hopping.todok(), *((k, k) for k in range(cell.rows))])
        parts = sorted(map(sorted, nx.connected_components(pattern)))
        for at in parts:
            tag = "wire" * (not label) if self.superconducting else "eh"[at[0] >= len(self.modes)]
            tag += str(at[0] + 1) * (len(parts) > 2 - self.superconducting)
            yield [vertices[k] for k in at], cell[at, at], hopping[at, at], label + tag

    def inverse(self, label: str) -> Block:
        block: Block = {}
        for vertices, cell, hopping, name in self._sectors(label):
            if len(vertices) > 1:
                block |= _block(vertices, wire_matrix(cell, hopping, name, inverted=True))
            elif hopping[0] == 0:
                block[vertices[0], vertices[0]] = omega - cell[0]
            else:
                chain = Chain(vertices[0].name, hopping=hopping[0], onsite=cell[0])
                block[vertices[0], vertices[0]] = chain.branch(1, name)
        return block

    def joined_green(self, label: str) -> Block:
        wires = (sector for sector in self._sectors(label) if len(sector[0]) > 1)
        blocks = (
            _block(vertices, wire_matrix(h, v, name, False)) for vertices, h, v, name in wires
        )
        return {pair: x for block in blocks for pair, x in block.items()}

    def bands(self, evaluate: Evaluator) -> list[Band]:
        cell, hopping = self._settings["cell"], self._settings["hopping"]
        if not (cell.is_diagonal() and hopping.is_diagonal()):
            raise ModelError(
                "a periodic lead with several orbitals is not supported. Give the density of "
                "states of the coupled orbital as a Tabulated lead."
            )
        band = cache(lambda t, e: Chain(self.modes[0], hopping=t, onsite=e).band(evaluate))
        return [band(hopping[k, k], cell[k, k]) for k in range(len(self.modes))]


@dataclass(frozen=True)
class _Wire(PicklesWithoutCaches):
    """g⁻¹ of the first cell, from the frequency and the values of the `symbols`."""

    cell: sp.ImmutableMatrix
    hopping: sp.ImmutableMatrix

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted(self.cell.free_symbols | self.hopping.free_symbols, key=str)

    @cached_property
    def entries(self) -> tuple[list[sp.Expr], np.ndarray]:
        """The distinct ones, and which of them stands where."""
        index: dict[sp.Expr, int] = {}
        where = [index.setdefault(x, len(index)) for x in (*self.cell, *self.hopping)]
        return list(index), np.reshape(where, (2, *self.cell.shape))

    @cached_property
    def _hash(self) -> int:
        return hash((self.cell, self.hopping))

    def __hash__(self) -> int:
        return self._hash  # Sympy hashes a matrix anew each time, entry by entry.

    def matrices(self, values: Iterable[Evaluated], precise: bool) -> np.ndarray:
        evaluate = Evaluator(dict(zip(self.symbols, values)), precise)
        distinct, where = self.entries
        return np.array([evaluate(x) for x in distinct], object if precise else complex)[where]

    def __call__(self, arguments: list[Evaluated], precise: bool) -> np.ndarray:
        if precise:
            matrices = _in_balls(self, tuple(map(mp.mpc, arguments[1:])), mp.prec)
            return to_mpmath(precise_surface_inverse(arguments[0], *matrices))
        return self.with_errors(arguments)[0]

    def with_errors(self, arguments: list[Evaluated]) -> tuple[np.ndarray, np.ndarray]:
        """In doubles, and how far an entry may be off at each point."""
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(complex, order="C")
        rows = points.view(f"V{points.itemsize * len(arguments)}")
        distinct, where = np.unique(rows.ravel(), return_inverse=True)
        blocks, errors = _at_all(self, distinct.tobytes())
        where = where.reshape(points.shape[:-1])
        return blocks[where], errors[where]


#: Equal wires are one object, which spares every lookup a comparison of matrices.
_shared_wire = lru_cache(maxsize=16)(_Wire)


@lru_cache(maxsize=16)
def _in_doubles(wire: _Wire, values: tuple[complex, ...]) -> np.ndarray:
    return wire.matrices(values, False)


@lru_cache(maxsize=16)
def _in_balls(wire: _Wire, values: tuple[mpmath.mpc, ...], bits: int) -> list[Matrix]:
    with precision(bits):
        return [from_mpmath(matrix) for matrix in wire.matrices(values, True)]


@lru_cache(maxsize=16)
def _at_all(wire: _Wire, points: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Transport asks twice for the same points: for the widths, and for G."""
    rows = np.frombuffer(points, complex).reshape(-1, 1 + len(wire.symbols))
    blocks, errors = np.empty((len(rows), *wire.cell.shape), complex), np.empty(len(rows))
    for k, (z, values) in enumerate(zip(rows[:, 0], map(tuple, rows[:, 1:]))):
        h, v = _in_doubles(wire, values)
        blocks[k], errors[k] = surface_inverse(z, h, v, partial(_in_balls, wire, values))
    return blocks, errors


@dataclass(frozen=True)
class _Inverted:
    """g itself."""

    wire: _Wire

    def __call__(self, arguments: list[Evaluated], precise: bool) -> np.ndarray:
        matrix = self.wire(arguments, precise)
        return inverse(matrix) if precise else np.linalg.inv(matrix)


class _Surface(NumericEntry):
    """An entry of a wire's g."""

    @classmethod
    def class_name(cls, lead: str, entry: tuple[int, int]) -> str:
        return super().class_name(lead, (entry[0] + 1, entry[1] + 1)).replace("ginv", "g", 1)

    @property
    def label(self) -> str:
        return super().label.removesuffix("^{-1}")


def wire_matrix(cell: sp.Matrix, hopping: sp.Matrix, label: str, inverted: bool) -> sp.Matrix:
    """g, or g⁻¹, of the first cell of Σ_j c_j† cell c_j + (c_j† hopping c_{j+1} + h.c.)."""
    wire = _shared_wire(sp.ImmutableMatrix(cell), sp.ImmutableMatrix(hopping))
    routine, family = (wire, NumericEntry) if inverted else (_Inverted(wire), _Surface)

    def entry(i: int, j: int) -> sp.Expr:
        at = int(i), int(j)
        return opaque_entry(label, routine, at, omega, *wire.symbols, family=family)

    return sp.ImmutableMatrix(*cell.shape, entry)


def _block(vertices: list[Op], matrix: sp.Matrix) -> Block:
    return {(a, b): matrix[i, j] for i, a in enumerate(vertices) for j, b in enumerate(vertices)}
