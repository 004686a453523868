"""A semi-infinite wire, given by its unit cell."""

from __future__ import annotations

from collections import defaultdict
from functools import cache

import numpy as np
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..algebra.coefficients import conjugate, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.hermiticity import coefficients_agree
from ..algebra.polynomial import Op
from ..aliases import MatrixLike, Operators
from ..errors import ModelError
from ..text.matrices import matrix_entries
from .bands import Chain
from .channels.bloch_channels import find_bloch_channels
from .channels.block_channels import BlockChannels, Limit
from .lead import Band, Lead
from .lead_block import LeadBlock, green_of
from .routines.wire.dispersion import band_edges
from .routines.wire.unit_cell import Sparse, Wire, adjoint, among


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
        V, the hopping between one cell and the next.
    pairing : matrix, optional
        Δ, which is antisymmetric.
    bond_pairing : matrix, optional
        P, the pairing between one cell and the next.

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
    has_bloch_modes = True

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
        if not _agree(h, adjoint(h)):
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
        cell = _joined(n, h, delta, adjoint(delta), _negative(_transposed(h)))
        hopping = _joined(n, v, bond, *(_negative(_transposed(adjoint(x))) for x in (bond, v)))
        links = np.array([*cell, *hopping], int).reshape(-1, 2).T
        pattern = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(2 * n, 2 * n))
        groups = defaultdict(list)
        for k, group in enumerate(connected_components(pattern, directed=False)[1]):
            groups[group].append(k)
        vertices = self.particles + [c.dagger for c in self.particles]
        return {
            tuple(vertices[k] for k in group): Wire(
                len(group), among(cell, group), among(hopping, group)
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

    def _single_orbital(self, block: LeadBlock) -> tuple[sp.Expr, sp.Expr]:
        """The level and the hopping of a 1×1 block, which is a particle or a hole."""
        (vertex,) = block.vertices
        k = self.modes.index(vertex.name)
        level, hopping = (self._settings[name][k, k] for name in ("cell", "hopping"))
        return (level, hopping) if vertex == vertex.mode else (-level, -conjugate(hopping))

    def find_channels(self, channels: BlockChannels, scattered: np.ndarray, limit: Limit) -> None:
        if isinstance(wire := channels.block.inverse, Wire):
            find_bloch_channels(channels, wire, limit)
        else:
            channels.from_widths(scattered)
            channels.label_as_a_chain(self._single_orbital(channels.block)[1])

    def band_edges(self, block: LeadBlock, evaluate: Evaluator) -> list[float]:
        if isinstance(wire := block.inverse, Wire):
            return list(band_edges(*wire.matrices(map(evaluate, wire.symbols))))
        level, hopping = map(evaluate, self._single_orbital(block))
        return [float(level.real + 2 * sign * abs(hopping)) for sign in (1, -1)]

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


def wire_matrix(
    cell: sp.Matrix, hopping: sp.Matrix, label: str, inverted: bool = False
) -> sp.Matrix:
    """g of the first cell of Σ_j c_j† cell c_j + (c_j† hopping c_{j+1} + h.c.), for a formula."""
    parts = (among(matrix.todok(), range(cell.rows)) for matrix in (cell, hopping))
    return green_of(Wire(cell.rows, *parts), cell.rows, label)
