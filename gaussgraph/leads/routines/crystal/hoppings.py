"""The Bloch matrix of a crystal as its Fourier series, h(k) = Σ_R h_R e^{ik·R}."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp

from ....algebra.evaluation.evaluator import Evaluator
from ....aliases import Values
from ....errors import ParameterError, listing
from ....holding import PicklesWithoutCaches

#: A lattice vector, in cells.
Shift: TypeAlias = tuple[int, ...]
#: The entries of all h_R that are not zero, by R, row and column.
Amplitudes: TypeAlias = Mapping[tuple[Shift, int, int], sp.Expr]


def opposite(shift: Shift) -> Shift:
    return tuple(-x for x in shift)


@dataclass(frozen=True)
class Hoppings(PicklesWithoutCaches):
    """The matrices h_R. Row a and column b link orbital a of a cell j to orbital b of j + R."""

    size: int
    dimension: int
    entries: tuple[tuple[tuple[Shift, int, int], sp.Expr], ...]

    @staticmethod
    def of(size: int, dimension: int, amplitudes: Amplitudes) -> Hoppings:
        kept = ((at, x) for at, x in amplitudes.items() if not (x.is_Number and x.is_zero))
        return Hoppings(size, dimension, tuple(sorted(kept, key=lambda entry: entry[0])))

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted({s for _, x in self.entries for s in x.free_symbols}, key=str)

    @cached_property
    def shifts(self) -> np.ndarray:
        """One R in each row, in ascending order. 0 is among them."""
        shifts = {(0,) * self.dimension, *(shift for (shift, _, _), _ in self.entries)}
        return np.array(sorted(shifts), int).reshape(len(shifts), self.dimension)

    def map(self, function: Callable[[sp.Expr], sp.Expr]) -> Hoppings:
        return Hoppings.of(self.size, self.dimension, {at: function(x) for at, x in self.entries})

    def groups(self) -> list[list[int]]:
        """The rows of each diagonal block of h."""
        import networkx as nx  # slow to load

        pattern = nx.Graph((a, b) for (_, a, b), _ in self.entries)
        pattern.add_nodes_from(range(self.size))
        return sorted(map(sorted, nx.connected_components(pattern)))

    def block(self, rows: Sequence[int]) -> Hoppings:
        new = {old: k for k, old in enumerate(rows)}
        inside = (entry for entry in self.entries if entry[0][1] in new and entry[0][2] in new)
        entries = tuple(((shift, new[a], new[b]), x) for (shift, a, b), x in inside)
        return replace(self, size=len(rows), entries=entries)

    def matrices(self, values: Values) -> np.ndarray:
        """The h_R as numbers. The axes are those of the values, the `shifts`, row and column."""
        evaluate, place = Evaluator(values), {tuple(x): k for k, x in enumerate(self.shifts)}
        shape = np.broadcast_shapes(*(np.shape(values[s]) for s in self.symbols))
        matrices = np.zeros((*shape, len(place), self.size, self.size), complex)
        with np.errstate(all="ignore"):
            for (shift, a, b), x in self.entries:
                matrices[..., place[shift], a, b] = evaluate(x)
        if not np.isfinite(matrices).all():
            raise ParameterError(
                f"A coefficient of H is not finite at these values of {listing(self.symbols)}. "
                "Look for a division by zero."
            )
        return matrices


def bloch_phases(shifts: np.ndarray, k: np.ndarray) -> np.ndarray:
    """e^{ik·R}, with the `shifts` on the last axis where `k` has its components."""
    phases = np.ones((len(shifts), *k.shape[:-1]), complex)
    for axis, steps in enumerate(shifts.T.tolist()):
        base = np.exp(1j * k[..., axis])
        powers = {n: base if n == 1 else base**n for n in set(map(abs, steps)) - {0}}
        for row, n in enumerate(steps):
            if n:
                phases[row] *= powers[n] if n > 0 else powers[-n].conj()
    return np.moveaxis(phases, 0, -1)


def bloch_matrices(shifts: np.ndarray, matrices: np.ndarray, k: np.ndarray) -> np.ndarray:
    """h at each row of `k`. The h_R are the same for all, or have a first axis like that of `k`."""
    phases, flat = bloch_phases(shifts, k), matrices.reshape(*matrices.shape[:-2], -1)
    h = phases @ flat if flat.ndim == 2 else np.einsum("pr,prx->px", phases, flat)
    return np.asarray(h.reshape(len(k), *matrices.shape[-2:]))


def norms(matrices: np.ndarray) -> np.ndarray:
    """An upper bound of the largest singular value of each matrix."""
    rows, columns = (abs(matrices).sum(axis=axis).max(axis=-1) for axis in (-1, -2))
    return np.asarray(np.sqrt(rows * columns))
