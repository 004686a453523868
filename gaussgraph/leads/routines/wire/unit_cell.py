"""The unit cell of a wire, and from it the g⁻¹ of its first cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp

from ....algebra.coefficients import conjugate
from ....algebra.evaluation.evaluator import Evaluator
from ....algebra.evaluation.numeric_matrix import NumericMatrix
from ....aliases import Evaluated
from ....holding import PicklesWithoutCaches, cached_on_owner
from ..balls import from_mpmath, to_mpmath
from ..precise_surface import precise_surface_inverse
from .surface import Bulk

#: The non-zero entries of a matrix, by row and column.
Sparse = Mapping[tuple[int, int], sp.Expr]
#: The same in ascending order, which can be compared and hashed.
Listed = tuple[tuple[tuple[int, int], sp.Expr], ...]


def adjoint(matrix: Sparse) -> Sparse:
    conjugated = cache(conjugate)
    return {(j, i): conjugated(x) for (i, j), x in matrix.items()}


def among(matrix: Sparse, group: Iterable[int]) -> Listed:
    """Among a group of rows that no entry links to the others."""
    place = {row: k for k, row in enumerate(group)}
    return tuple(sorted(((place[i], place[j]), x) for (i, j), x in matrix.items() if i in place))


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
        backward = among(adjoint(dict(self.hopping)), range(self.size))
        if (bulk := _BULKS.get(self)) is not None:
            return bulk, False
        if (bulk := _BULKS.get(Wire(self.size, self.cell, backward))) is not None:
            bulk.both_ways = True
            return bulk, True
        # A copy, so that the bulk is freed with the last wire that uses it.
        bulk = _SharedBulk(Wire(self.size, self.cell, self.hopping))
        _BULKS[bulk.wire] = bulk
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


#: A wire keeps its hash, which sympy could not compute again while Python shuts down.
_BULKS: WeakValueDictionary[Wire, _SharedBulk] = WeakValueDictionary()
