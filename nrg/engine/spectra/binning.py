"""Collecting the poles of many correlators, which share their energies.

A pole's weight is shared between the two nearest nodes of a logarithmic mesh, which keeps both the
total weight and the first moment.
"""

from typing import NamedTuple

import numpy as np

from gaussgraph.companion import compiled

#: Each octave has 2**_BITS nodes, so a pole's place is read off the bits of its energy.
_BITS = 6
#: Amplitudes that vanish by symmetry come out as rounding, and their weights below this.
_NO_WEIGHT = 1e-22


class Poles(NamedTuple):
    """⟨⟨A_i; A_j†⟩⟩(z) = Σ_p weights[p, i, j]/(z − energies[p])."""

    energies: np.ndarray
    weights: np.ndarray


@compiled(nogil=True, fastmath={"contract"})
def _deposit(
    table: np.ndarray, a: np.ndarray, b: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> None:
    """Share a_i·conj(b_j) between the two nodes around each energy, which keeps its mean."""
    centre, count, shift = len(table) // 2, len(a), 52 - _BITS
    right = np.empty(count, b.dtype)
    for r in range(len(rows)):
        for c in range(len(columns)):
            energy = columns[c] - rows[r]
            node, beyond = 0, abs(energy)
            if beyond >= 1:
                bits = int(np.float64(beyond).view(np.int64))
                node = (bits >> shift) - (1023 << _BITS) + 1
                beyond = (bits & ((1 << shift) - 1)) / (1 << shift)
            near, far = (
                (centre + node, centre + node + 1)
                if energy > 0
                else (centre - node, centre - node - 1)
            )
            for j in range(count):
                right[j] = np.conj(b[j, r, c])
            for i in range(count):
                outer = beyond * a[i, r, c]
                inner = a[i, r, c] - outer
                for j in range(count):
                    table[near, i, j] += inner * right[j]
                    table[far, i, j] += outer * right[j]


class Binned:
    """Weights on a logarithmic mesh from `lowest` to `highest`, and on its mirror image."""

    def __init__(self, count: int, dtype: np.dtype, lowest: float, highest: float) -> None:
        self.unit = 2.0 ** np.floor(np.log2(lowest))
        octaves = max(1, int(np.log2(max(highest, lowest) / self.unit)) + 2)
        side = (
            self.unit
            * np.outer(2.0 ** np.arange(octaves), 1 + np.arange(2**_BITS) / 2**_BITS).ravel()
        )
        self.energies = np.concatenate([-side[::-1], [0], side])
        self.table = np.zeros((len(self.energies), count, count), dtype)

    def add(self, a: np.ndarray, b: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Poles at columns[c] − rows[r] with the weights a[i, r, c]·conj(b[j, r, c])."""
        a, b = (np.ascontiguousarray(x, self.table.dtype) for x in (a, b))
        _deposit(self.table, a, b, rows / self.unit, columns / self.unit)

    def poles(self) -> Poles:
        return Poles(self.energies, self.table)


def are_nodes(energies: np.ndarray) -> bool:
    """Whether all these energies lie on the mesh of `Binned`."""
    return not np.any(np.frexp(energies)[0] * 2 ** (_BITS + 1) % 1)


class Exact:
    """Every pole where it is, for a chain so short that nothing was truncated."""

    def __init__(self, count: int, dtype: np.dtype) -> None:
        self.parts = [Poles(np.zeros(0), np.zeros((0, count, count), dtype))]

    def add(self, a: np.ndarray, b: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        r, c = np.nonzero(abs(a).max(axis=0) * abs(b).max(axis=0) > _NO_WEIGHT)
        self.parts.append(
            Poles(columns[c] - rows[r], np.einsum("ip,jp->pij", a[:, r, c], b[:, r, c].conj()))
        )

    def poles(self) -> Poles:
        return Poles(*map(np.concatenate, zip(*self.parts)))


class Gapped:
    """Beyond a gap, weights on a mesh in √(E² − gap²), which keeps them there."""

    def __init__(
        self, count: int, dtype: np.dtype, lowest: float, highest: float, gap: float
    ) -> None:
        self.gap, self.lowest = gap, lowest
        self.inside, self.outside = (Binned(count, dtype, lowest, highest) for _ in range(2))

    def add(self, a: np.ndarray, b: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        E = columns - rows[:, None]
        beyond = abs(E) >= self.gap
        shifted = np.sign(E[beyond]) * np.maximum(
            np.sqrt(E[beyond] ** 2 - self.gap**2), self.lowest
        )
        for mesh, where, energies in (
            (self.outside, beyond, shifted),
            (self.inside, ~beyond, E[~beyond]),
        ):
            mesh.add(a[:, None, where], b[:, None, where], np.zeros(1), energies)

    def poles(self) -> Poles:
        x, weights = self.outside.poles()
        return merged([self.inside.poles(), Poles(np.sign(x) * np.hypot(x, self.gap), weights)])


def merged(parts: list[Poles]) -> Poles:
    """The sum of several sets, with one entry for each energy that has weight."""
    energies, weights = map(np.concatenate, zip(*parts))
    filled = weights.any(axis=(1, 2))
    distinct, where = np.unique(energies[filled], return_inverse=True)
    total = np.zeros((len(distinct), *weights.shape[1:]), weights.dtype)
    np.add.at(total, where, weights[filled])
    return Poles(distinct, total)
