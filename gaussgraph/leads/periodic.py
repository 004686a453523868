"""A semi-infinite wire, given by its unit cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..algebra.coefficients import conjugate, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.evaluation.numeric_matrix import NumericMatrix
from ..algebra.hermiticity import coefficients_agree
from ..algebra.polynomial import Op
from ..aliases import Evaluated, MatrixLike, Operators
from ..errors import ModelError
from ..holding import PicklesWithoutCaches, cached_on_owner
from ..text.matrices import matrix_entries
from .bands import Chain
from .lead import Band, Lead
from .lead_block import LeadBlock, green_of
from .routines.balls import from_mpmath, to_mpmath
from .routines.precise_surface import precise_surface_inverse
from .routines.wire.surface import Bulk

#: The non-zero entries of a matrix, by row and column.
Sparse = Mapping[tuple[int, int], sp.Expr]
#: The same in ascending order, which can be compared and hashed.
Listed = tuple[tuple[tuple[int, int], sp.Expr], ...]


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
            self._settings[name] = _matrix(n, entries)
        h, _, delta, _ = self._nonzero()
        if not _agree(h, _adjoint(h)):
            raise ModelError("cell must be Hermitian. Declare its real symbols with real=True.")
        if not _agree(delta, _negative(_transposed(delta))):
            raise ModelError("pairing must be antisymmetric: Δ[a, b] = −Δ[b, a].")

    def _nonzero(self) -> list[Sparse]:
        """h, V, Δ and P. A wide wire has few entries, and fewer distinct ones."""
        return [matrix.todok() for matrix in self._settings.values()]

    def _distinct(self) -> list[sp.Expr]:
        return list(dict.fromkeys(x for matrix in self._nonzero() for x in matrix.values()))

    @property
    def superconducting(self) -> bool:
        return any(self._settings[name].todok() for name in ("pairing", "bond_pairing"))

    def symbols(self) -> set[sp.Symbol]:
        return {symbol for x in self._distinct() for symbol in x.free_symbols} - {omega}

    def energies(self) -> list[sp.Expr]:
        return [len(self.modes) * x for x in self._distinct()] or [sp.S.Zero]

    def may_be_uncoupled(self, device: set[Op]) -> int:
        """One orbital of the first cell that touches the device is enough."""
        return len(self.modes) - 1

    def wires(self) -> dict[tuple[Op, ...], Wire]:
        """One for each group of particles and holes that the lead's terms link."""
        n, (h, v, delta, bond) = len(self.modes), self._nonzero()
        cell = _joined(n, h, delta, _adjoint(delta), _negative(_transposed(h)))
        hopping = _joined(n, v, bond, *(_negative(_transposed(_adjoint(x))) for x in (bond, v)))
        links = np.array([*cell, *hopping], int).reshape(-1, 2).T
        pattern = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(2 * n, 2 * n))
        groups = defaultdict(list)
        for k, group in enumerate(connected_components(pattern, directed=False)[1]):
            groups[group].append(k)
        vertices = self.particles + [c.dagger for c in self.particles]
        return {
            tuple(vertices[k] for k in group): Wire(
                len(group), _part(cell, group), _part(hopping, group)
            )
            for group in groups.values()
        }

    def blocks(self, label: str) -> list[LeadBlock]:
        wires = self.wires()
        numbers = (self.modes.index(v.name) + len(self.modes) * (v != v.mode) for v, *_ in wires)
        return [
            _block(vertices, wire, self._tag(label, first, len(wires)))
            for first, (vertices, wire) in zip(numbers, wires.items())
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


def _matrix(size: int, entries: Sparse) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(sp.SparseMatrix(size, size, dict(entries)))


def _transposed(matrix: Sparse) -> Sparse:
    return {(j, i): x for (i, j), x in matrix.items()}


def _adjoint(matrix: Sparse) -> Sparse:
    conjugated = cache(conjugate)
    return {(j, i): conjugated(x) for (i, j), x in matrix.items()}


def _negative(matrix: Sparse) -> Sparse:
    negated = cache(lambda x: -x)
    return {at: negated(x) for at, x in matrix.items()}


def _agree(a: Sparse, b: Sparse) -> bool:
    pairs = {(a.get(at, sp.S.Zero), b.get(at, sp.S.Zero)) for at in {*a, *b}}
    return all(coefficients_agree(*pair) for pair in pairs)


def _joined(n: int, *quarters: Sparse) -> Sparse:
    """[[a, b], [c, d]] from four n×n matrices."""
    return {
        (i + n * (k // 2), j + n * (k % 2)): x
        for k, quarter in enumerate(quarters)
        for (i, j), x in quarter.items()
    }


def _part(matrix: Sparse, group: Iterable[int]) -> Listed:
    """Among a group of rows that no entry links to the others."""
    place = {row: k for k, row in enumerate(group)}
    return tuple(sorted(((place[i], place[j]), x) for (i, j), x in matrix.items() if i in place))


def _block(vertices: tuple[Op, ...], wire: Wire, tag: str) -> LeadBlock:
    """A single orbital has the closed form of a chain."""
    if len(vertices) > 1:
        wire.shared  # noqa: B018 (the leads of a model must meet before the first is solved)
        return LeadBlock(vertices, wire, tag)
    level, hopping = (dict(x).get((0, 0), sp.S.Zero) for x in (wire.cell, wire.hopping))
    if hopping == 0:
        return LeadBlock.scalar(vertices[0], omega - level)
    chain = Chain(vertices[0].name, hopping=hopping, onsite=level)
    return LeadBlock.scalar(vertices[0], chain.inverse_g(1, tag))


@dataclass(frozen=True)
class Wire(NumericMatrix):
    """g⁻¹ = ω − cell − hopping·g·hopping† of the first cell."""

    size: int
    cell: Listed
    hopping: Listed

    @property
    def is_slow(self) -> bool:
        return True

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted({symbol for x in self._entries[0] for symbol in x.free_symbols}, key=str)

    @cached_property
    def _entries(self) -> tuple[list[sp.Expr], np.ndarray]:
        """The distinct entries of both matrices, and which of them stands where."""
        index, where = {sp.S.Zero: 0}, np.zeros((2, self.size, self.size), np.int32)
        for places, matrix in zip(where, (self.cell, self.hopping)):
            for at, x in matrix:
                places[at] = index.setdefault(x, len(index))
        return list(index), where

    @cached_property
    def _hash(self) -> int:
        return hash((self.cell, self.hopping))

    def __hash__(self) -> int:
        return self._hash

    def matrices(self, values: Iterable[Evaluated], precise: bool = False) -> np.ndarray:
        """The cell and the hopping at one value for each of the `symbols`."""
        evaluate = Evaluator(dict(zip(self.symbols, values)), precise)
        distinct, where = self._entries
        return np.array([evaluate(x) for x in distinct], object if precise else complex)[where]

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        z, *values = arguments
        cell, hopping = map(from_mpmath, self.matrices(values, precise=True))
        return to_mpmath(precise_surface_inverse(z, cell, hopping))

    @cached_property
    def shared(self) -> tuple[_SharedBulk, bool]:
        """The bulk that it has in common with other wires, and whether it runs backward in that."""
        backward = _part(_adjoint(dict(self.hopping)), range(self.size))
        if (bulk := _BULKS.get((self.size, self.cell, self.hopping))) is not None:
            return bulk, False
        if (bulk := _BULKS.get((self.size, self.cell, backward))) is not None:
            bulk.both_ways = True
            return bulk, True
        # A copy, so that the bulk is freed with the last wire that uses it.
        bulk = _SharedBulk(Wire(self.size, self.cell, self.hopping))
        _BULKS[self.size, self.cell, self.hopping] = bulk
        return bulk, False

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A map repeats each frequency many times, so only the distinct points are solved."""
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(complex, order="C")
        rows = points.view(f"V{points.itemsize * len(arguments)}")
        distinct, where = np.unique(rows.ravel(), return_inverse=True)
        bulk, backward = self.shared
        blocks, errors = bulk.solved(distinct.tobytes(), bulk.both_ways)
        where = where.reshape(points.shape[:-1])
        return blocks[int(backward), where], errors[int(backward), where]


@dataclass
class _SharedBulk(PicklesWithoutCaches):
    """A device's left and right leads are often two halves of one wire, with one eigenproblem."""

    wire: Wire
    both_ways: bool = False

    @cached_on_owner(4)
    def at(self, *values: complex) -> Bulk:
        return Bulk(*self.wire.matrices(values))

    @cached_on_owner(4)
    def solved(self, points: bytes, both_ways: bool) -> tuple[np.ndarray, np.ndarray]:
        """Cached, since a sweep of the device's parameters asks for the same frequencies again."""
        rows = np.frombuffer(points, complex).reshape(-1, 1 + len(self.wire.symbols))
        errors = np.empty((1 + both_ways, len(rows)))
        blocks = np.empty((*errors.shape, self.wire.size, self.wire.size), complex)
        with_values = defaultdict(list)
        for k, values in enumerate(rows[:, 1:].tolist()):
            with_values[tuple(values)].append(k)
        for values, at in with_values.items():
            blocks[:, at], errors[:, at] = self.at(*values).surface_inverse(rows[at, 0], both_ways)
        return blocks, errors


_BULKS: WeakValueDictionary[tuple[int, Listed, Listed], _SharedBulk] = WeakValueDictionary()


def wires_of(lead: Lead) -> dict[tuple[Op, ...], Wire]:
    """The unit cells of a lead, by the vertices of each block. Only a lattice has any."""
    if isinstance(lead, Chain):
        one, settings = sp.eye(len(lead.modes)), lead.settings
        cell, hopping = (one * settings[name] for name in ("onsite", "hopping"))
        lead = Periodic(*lead.modes, cell=cell, hopping=hopping)
    return lead.wires() if isinstance(lead, Periodic) else {}


def wire_matrix(
    cell: sp.Matrix, hopping: sp.Matrix, label: str, inverted: bool = False
) -> sp.Matrix:
    """g of the first cell of Σ_j c_j† cell c_j + (c_j† hopping c_{j+1} + h.c.), for a formula."""
    parts = (_part(matrix.todok(), range(cell.rows)) for matrix in (cell, hopping))
    return green_of(Wire(cell.rows, *parts), cell.rows, label)
