"""The one-particle matrix M of a quadratic operator O, defined by [Ψ, O] = MΨ.

Without pairing Ψ = (c₁, c₂, …) and O = Ψ†MΨ. In the Nambu basis Ψ = (c₁, …, c₁†, …, γ₁, …) and
O = ½Ψ†MΨ, up to a constant. Each γ is scaled to γ² = ½, so that M is Hermitian if O is.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import ANNIHILATION, CREATION, MAJORANA, Op, Polynomial, term_text
from ..aliases import Values
from ..errors import ModelError, ParameterError, abridge
from ..holding import cached_on_owner
from ..model.numeric_hamiltonian import NumericHamiltonian
from ..model.parameters import common_shape
from ..model.system import System

#: A whole number in a name. c[-1] is named c_m1.
NUMBER_IN_NAME = re.compile(r"((?:(?<=_)m|(?<=[\[ ])-)?[0-9]+)")


def split_indices(name: str) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The pieces of a name between its numbers, and those numbers."""
    parts = NUMBER_IN_NAME.split(name)
    return tuple(parts[::2]), tuple(int(x.replace("m", "-")) for x in parts[1::2])


def _counting_order(mode: Op) -> list[tuple[str, int]]:
    texts, numbers = split_indices(mode.name)
    return list(zip(texts, (*numbers, 0)))


@cached_on_owner(1)
def device_modes(system: System) -> tuple[Op, ...]:
    """The device's fermions, and then its Majoranas.

    They keep the order in which they were declared. If there is none, c_2 stands before c_10.
    """
    modes = system.device_modes()
    names = [mode.name for mode in modes]
    if system.sizes or names == sorted(names):
        modes = sorted(modes, key=_counting_order)
    return tuple(sorted(modes, key=lambda mode: mode.kind == MAJORANA))


def nambu_basis(modes: Sequence[Op]) -> tuple[Op, ...]:
    """The particles, their holes, and the Majoranas."""
    fermions = [mode for mode in modes if mode.kind != MAJORANA]
    majoranas = [mode for mode in modes if mode.kind == MAJORANA]
    return (*fermions, *(c.dagger for c in fermions), *majoranas)


@dataclass(frozen=True, eq=False)
class OperatorMatrix:
    """A sparse matrix whose entries depend on parameters. They are stored row by row.

    The entry k is `signs[k] * coefficients[sources[k]]`, at `rows[k]` and `columns[k]`. For a
    Hamiltonian of plain numbers the one coefficient is 1, and the `signs` are those numbers.
    """

    basis: tuple[Op, ...]
    coefficients: tuple[sp.Expr, ...]
    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    signs: np.ndarray

    @staticmethod
    def of(operator: Polynomial, modes: Sequence[Op], nambu: bool) -> OperatorMatrix:
        """Without `nambu` only the terms c†c count. Terms with other modes are left out."""
        basis = nambu_basis(modes) if nambu else tuple(modes)
        place = {op: k for k, op in enumerate(basis)}
        if isinstance(operator, NumericHamiltonian):
            return OperatorMatrix._of_numbers(operator, basis, place)
        source: dict[sp.Expr, int] = {}
        entries = []
        for monomial, coefficient in operator.terms.items():
            if len(monomial) not in (0, 2):
                raise ModelError(
                    f"The term {term_text(monomial, coefficient)} is not a product of two "
                    "operators, so it has no value in a one-particle state."
                )
            if not monomial or monomial[0].dagger not in place or monomial[1] not in place:
                continue
            x, y = monomial
            if x.norm * y.norm != 1:
                coefficient = coefficient * sp.sqrt(x.norm * y.norm)
            k = source.setdefault(coefficient, len(source))
            entries.append((place[x.dagger], place[y], k, 1))
            if nambu:
                entries.append((place[y.dagger], place[x], k, -1))
        rows, columns, sources, signs = np.array(sorted(entries), int).reshape(-1, 4).T
        return OperatorMatrix(basis, tuple(source), rows, columns, sources, signs)

    @staticmethod
    def _of_numbers(
        operator: NumericHamiltonian, basis: tuple[Op, ...], place: dict[Op, int]
    ) -> OperatorMatrix:
        whole, ops = operator.nambu(), [*operator.ops, *(c.dagger for c in operator.ops)]
        rows, columns = np.array([place.get(op, -1) for op in ops])[np.array(whole.coords)]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        kept = kept[np.lexsort((columns[kept], rows[kept]))]
        numbers = whole.data[kept] if whole.data[kept].imag.any() else whole.data[kept].real
        return OperatorMatrix(basis, (sp.S.One,), rows[kept], columns[kept], 0 * kept, numbers)

    @property
    def size(self) -> int:
        return len(self.basis)

    @property
    def fermion_count(self) -> int:
        return sum(op.kind == ANNIHILATION for op in self.basis)

    @property
    def is_nambu(self) -> bool:
        return any(op.kind != ANNIHILATION for op in self.basis[-1:])

    def symbols(self) -> set[sp.Symbol]:
        return {s for x in self.coefficients for s in getattr(x, "free_symbols", ())}

    def entries(self, values: Values) -> np.ndarray:
        """The entries on the last axis, after the axes of all `values`. Real, if possible."""
        evaluate = Evaluator(values)
        numbers = np.empty((*common_shape(values.values()), len(self.coefficients)), complex)
        with np.errstate(all="ignore"):
            for k, coefficient in enumerate(self.coefficients):
                numbers[..., k] = evaluate(coefficient)
        if not np.isfinite(numbers).all():
            infinite = self.coefficients[np.argwhere(~np.isfinite(numbers))[0, -1]]
            raise ParameterError(
                f"The coefficient {abridge(str(infinite))} is not finite at these parameters."
            )
        return (numbers if numbers.imag.any() else numbers.real)[..., self.sources] * self.signs

    def dense(self, entries: np.ndarray) -> np.ndarray:
        """The matrices on the two last axes."""
        matrices = np.zeros((*entries.shape[:-1], self.size, self.size), entries.dtype)
        matrices[..., self.rows, self.columns] = entries
        return matrices

    def sparse(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix at one point."""
        starts = np.searchsorted(self.rows, np.arange(self.size + 1))
        arrays = entries.copy(), self.columns.astype(np.int32), starts.astype(np.int32)
        return scipy.sparse.csr_array(arrays, shape=(self.size, self.size))

    def symbolic(self) -> sp.Matrix:
        matrix = sp.zeros(self.size)
        stored = (x.tolist() for x in (self.rows, self.columns, self.sources, self.signs))
        for row, column, source, sign in zip(*stored):
            matrix[row, column] = sign * self.coefficients[source]
        return matrix

    def norm(self, entries: np.ndarray) -> np.ndarray:
        """The largest sum of moduli in a row. No eigenvalue is larger."""
        if not len(self.rows):
            return np.zeros(entries.shape[:-1])
        starts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        return np.add.reduceat(abs(entries), starts, axis=-1).max(axis=-1)


def has_pairing(hamiltonian: Polynomial, modes: Sequence[Op]) -> bool:
    """Whether these modes need the Nambu basis: they include a Majorana, or are paired."""
    if isinstance(hamiltonian, NumericHamiltonian):
        own = set(modes)
        is_own = np.array([op in own for op in hamiltonian.ops])
        return bool(is_own[np.array(hamiltonian.delta.nonzero())].all(axis=0).any())
    holes = {mode.dagger for mode in modes}
    return any(mode.kind == MAJORANA for mode in modes) or any(
        len(m) == 2 and m[1].kind == CREATION and holes.issuperset(m) for m in hamiltonian.terms
    )


@cached_on_owner(1)
def device_matrix(system: System) -> OperatorMatrix:
    """The matrix of H without the leads' modes: h, or the Bogoliubov-de Gennes matrix."""
    system.require_quadratic()
    modes = device_modes(system)
    return OperatorMatrix.of(system.hamiltonian, modes, has_pairing(system.hamiltonian, modes))
