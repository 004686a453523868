"""The one interface between a lead and the other layers: the blocks of its g⁻¹(ω).

g is the Green's function of the uncoupled lead on its own modes, particles and holes. It is block
diagonal. A normal band has a 1×1 block for each particle and each hole, a superconductor joins c↑
with c↓†, and a wire joins all orbitals that its hopping links. Each block is one clique of the flow
graph. Numeric code takes it as a matrix with its error, and formulas take its entries.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.evaluation.numeric_matrix import NumericEntry, NumericMatrix, entries_of
from ..algebra.evaluation.precise import inverse
from ..algebra.polynomial import Op
from ..aliases import Evaluated

#: The non-zero entries of a matrix over vertices.
Entries = dict[tuple[Op, Op], sp.Expr]


@dataclass(frozen=True, eq=False)
class LeadBlock:
    """The `vertices` of a lead that its g joins, with g⁻¹ among them.

    `inverse` is a sympy matrix where g⁻¹ has a closed form, and a `NumericMatrix` otherwise. `tag`
    names a numeric one in formulas. `green` is the closed form of g, if it is shorter than the
    inverse of `inverse`.
    """

    vertices: tuple[Op, ...]
    inverse: sp.ImmutableMatrix | NumericMatrix
    tag: str = ""
    green: sp.ImmutableMatrix | None = None

    @staticmethod
    def scalar(vertex: Op, inverse: sp.Expr) -> "LeadBlock":
        return LeadBlock((vertex,), sp.ImmutableMatrix([[inverse]]))

    @property
    def pairs(self) -> list[tuple[Op, Op]]:
        """The row and column of each entry, row by row."""
        return [(u, v) for u in self.vertices for v in self.vertices]

    @property
    def symbols(self) -> set[sp.Symbol]:
        """The parameters that g depends on."""
        if isinstance(self.inverse, NumericMatrix):
            return set(self.inverse.symbols)
        return set(self.inverse.free_symbols) - {omega}

    @property
    def is_slow(self) -> bool:
        """Whether one frequency takes about a millisecond or more."""
        return isinstance(self.inverse, NumericMatrix) and self.inverse.is_slow

    def inverse_at(self, evaluate: Evaluator) -> tuple[np.ndarray, np.ndarray | float]:
        """g⁻¹ on the two last axes, and the error of an entry beyond rounding at each point."""
        if isinstance(self.inverse, NumericMatrix):
            return evaluate.matrix(self.inverse)
        entries, size = list(map(evaluate, self.inverse.flat())), len(self.vertices)
        if evaluate.precise:
            return np.fromiter(entries, object).reshape(size, size), 0
        if size == 1:
            return np.asarray(entries[0])[..., None, None], 0
        stacked = np.stack(np.broadcast_arrays(*entries), axis=-1)
        return stacked.reshape(*stacked.shape[:-1], size, size), 0

    def inverse_entries(self) -> Entries:
        """g⁻¹ for formulas."""
        if isinstance(self.inverse, NumericMatrix):
            return self._by_vertices(entries_of(self.inverse, len(self.vertices), self.tag, omega))
        return self._by_vertices(self.inverse)

    def green_entries(self) -> Entries:
        """g for formulas."""
        if isinstance(self.inverse, NumericMatrix):
            return self._by_vertices(green_of(self.inverse, len(self.vertices), self.tag))
        return self._by_vertices(self.inverse.inv() if self.green is None else self.green)

    def _by_vertices(self, matrix: sp.ImmutableMatrix) -> Entries:
        return dict(zip(self.pairs, matrix.flat()))


@dataclass(frozen=True)
class _Derived(NumericMatrix):
    """A matrix that is computed from another."""

    source: NumericMatrix

    @property
    def symbols(self) -> Sequence[sp.Symbol]:
        return self.source.symbols

    @property
    def is_slow(self) -> bool:
        return self.source.is_slow


class Holes(_Derived):
    """The holes' g⁻¹(z) = −g⁻¹(−z*)* of a normal lead, from that of its particles."""

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | float]:
        z, *parameters = arguments
        matrix, error = self.source.in_doubles([-z.conjugate(), *parameters])
        return -matrix.conjugate(), error

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        z, *parameters = arguments
        return -self.source.precisely([-z.conjugate(), *parameters], in_limit).conjugate()


class _Inverted(_Derived):
    """g, from g⁻¹. Only formulas use it, and they carry no error."""

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        return np.linalg.inv(self.source.in_doubles(arguments)[0]), 0

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        return inverse(self.source.precisely(arguments, in_limit))


class _GreenEntry(NumericEntry):
    """Prints as an entry of g."""

    @classmethod
    def class_name(cls, tag: str) -> str:
        return super().class_name(tag).replace("ginv", "g", 1)

    @property
    def label(self) -> str:
        return super().label.removesuffix("^{-1}")

    @property
    def printed_name(self) -> str:
        return f"{type(self).__name__}_{self.place[0] + 1}_{self.place[1] + 1}"


def green_of(inverse_g: NumericMatrix, size: int, tag: str) -> sp.ImmutableMatrix:
    """g for a formula, where g⁻¹ has no closed form."""
    return entries_of(_Inverted(inverse_g), size, tag, omega, _GreenEntry)
