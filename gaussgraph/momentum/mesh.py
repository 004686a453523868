"""A mesh of the Brillouin zone that is refined until the gap is proved open in each of its cells.

Let P project on the states below 0 at one corner of a cell, and Q on those above. If P h P < 0 and
Q h Q > 0 throughout the cell, then h has no zero there, and its occupied states stay within 45° of
P (the tan 2θ theorem of Davis and Kahan). It is enough to check the corners with a margin, since h
differs from its interpolation between them by at most (w²/8) Σ_R R² ‖h_R‖ in a cell of width w.
So no phase can wind unseen, and the integer that the mesh gives is certain.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..leads.routines.crystal.hoppings import bloch_matrices, norms

#: A gap below this fraction of the hoppings counts as closed.
_CLOSED = 1e-11
#: The cells of one Hamiltonian may hold this many entries of h. More would take a minute.
_MOST_NUMBERS = 1_000_000
#: Those of several Hamiltonians are refined together up to this many.
_NUMBERS_AT_ONCE = 60_000
#: A Hamiltonian with more open cells than this may have a line of zeros, which is looked for.
_SUSPICIOUS = 300
_NEWTON_STEPS = 8


class Cells(NamedTuple):
    """Intervals or squares of one size, each with the number of its Hamiltonian as its `owner`.

    `place` counts the cells along each axis. `h` and its eigenvectors, the `states`, have one more
    axis for each direction, which runs over the corners.
    """

    owner: np.ndarray
    place: np.ndarray
    h: np.ndarray
    states: np.ndarray

    def where(self, chosen: np.ndarray) -> "Cells":
        return Cells(*(x[chosen] for x in self))


class Refinement(NamedTuple):
    """The `halved` cells, of which `per_axis` would fill an axis, with the middles among their
    corners; and those of their parts that are `finished`."""

    per_axis: int
    halved: Cells
    finished: Cells


def _eigensystem(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `eigh`, which spends most of its time on overhead for a 2×2 matrix."""
    if h.shape[-1] != 2:
        return np.linalg.eigh(h)
    a, b, f = h[:, 0, 0].real, h[:, 1, 1].real, h[:, 1, 0]
    mean, z, size = (a + b) / 2, (a - b) / 2, abs(f)
    radius, angle = np.hypot(z, size), np.arctan2(size, z) / 2
    phase, cos, sin = (
        np.where(size > 0, f, 1) / np.where(size > 0, size, 1),
        np.cos(angle),
        np.sin(angle),
    )
    states = np.stack([-sin, cos, phase * cos, phase * sin], axis=-1).reshape(h.shape)
    return np.stack([mean - radius, mean + radius], axis=-1), states


def _at_corner(matrices: np.ndarray, corner: tuple[int, ...]) -> np.ndarray:
    return np.asarray(np.moveaxis(matrices, 0, len(corner))[corner])


def _lowest(h: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The lowest energy of h among some states."""
    if states.shape[-1] == 1:
        return np.einsum("pa,pab,pb->p", states[..., 0].conj(), h, states[..., 0]).real
    return np.linalg.eigvalsh(states.conj().mT @ h @ states).min(axis=-1, initial=np.inf)


class ZoneMesh:
    """Of some Hamiltonians with the `matrices` h_R, each of which should have `filled` bands.

    After the `refinements`, `closed` marks those whose gap is closed, or too small to resolve.
    """

    def __init__(self, shifts: np.ndarray, matrices: np.ndarray, filled: int) -> None:
        units = norms(matrices).sum(axis=1)
        self._matrices = matrices / np.where(units > 0, units, 1)[:, None, None, None]
        self._shifts, self._dimension, self.filled = shifts, shifts.shape[1], filled
        self._curvature = norms(np.einsum("r,prab->pab", (shifts**2).sum(1), abs(self._matrices)))
        self._corners = list(itertools.product((0, 1), repeat=self._dimension))
        self.closed = np.zeros(len(matrices), bool)

    def _at(self, owner: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """h and its eigenvectors. A level on the wrong side of 0 shows that the gap is closed."""
        h = bloch_matrices(self._shifts, self._of(owner), k)
        energies, states = _eigensystem(h)
        energies[:, : self.filled] *= -1
        self.closed[owner[(energies < _CLOSED).any(axis=1)]] = True
        return h, states

    def _of(self, owner: np.ndarray) -> np.ndarray:
        return self._matrices[owner if len(self._matrices) > 1 else 0]

    def _with_middles(self, cells: Cells, count: int) -> Cells:
        d, n = self._dimension, cells.h.shape[-1]
        shape = (len(cells.owner), *[3] * d, n, n)
        h: np.ndarray = np.empty(shape, complex)
        states = np.empty_like(h)
        corners: tuple[slice, ...] = (slice(None),) + (slice(None, None, 2),) * d
        h[corners], states[corners] = cells.h, cells.states
        for point in (x for x in itertools.product(range(3), repeat=d) if 1 in x):
            k = (2 * cells.place + point) * (np.pi / count)
            for matrices, new in zip((h, states), self._at(cells.owner, k)):
                _at_corner(matrices, point)[...] = new
        return cells._replace(h=h, states=states)

    def _parts(self, halved: Cells) -> Cells:
        parts = []
        for corner in self._corners:
            at: tuple[slice, ...] = (slice(None), *(slice(x, x + 2) for x in corner))
            place = 2 * halved.place + corner
            parts.append(Cells(halved.owner, place, halved.h[at], halved.states[at]))
        return Cells(*map(np.concatenate, zip(*parts)))

    def _is_gapped(self, cells: Cells, count: int) -> np.ndarray:
        margin = self._curvature[cells.owner] * (2 * np.pi / count) ** 2 / 8
        below, above = np.split(_at_corner(cells.states, self._corners[0]), [self.filled], axis=-1)
        at_corners = (_at_corner(cells.h, corner) for corner in self._corners)
        gaps = (np.minimum(_lowest(-h, below), _lowest(h, above)) for h in at_corners)
        return np.asarray(np.min(list(gaps), axis=0) > margin)

    def _look_for_zeros(self, cells: Cells, count: int) -> None:
        """Newton's method from one cell of each crowded Hamiltonian finds a line of zeros."""
        owner, first, numbers = np.unique(cells.owner, return_index=True, return_counts=True)
        self.closed[owner[numbers * cells.h.shape[-1] ** 2 > _MOST_NUMBERS]] = True
        owner, first = (x[numbers > _SUSPICIOUS] for x in (owner, first))
        k, rows = cells.place[first] * (2 * np.pi / count), np.arange(len(owner))
        for _ in range(_NEWTON_STEPS if len(owner) else 0):
            h, states = self._at(owner, k)
            energies = np.einsum("pan,pab,pbn->pn", states.conj(), h, states).real
            nearest = abs(energies).argmin(axis=1)
            derivatives = (1j * steps[:, None, None] * self._of(owner) for steps in self._shifts.T)
            state = states[rows, :, nearest][..., None]
            velocity = np.array(
                [_lowest(bloch_matrices(self._shifts, x, k), state) for x in derivatives]
            )
            k = k - (velocity * energies[rows, nearest] / ((velocity**2).sum(0) + _CLOSED)).T

    def refinements(self) -> Iterator[Refinement]:
        """The `finished` cells of all of them tile the zone of each Hamiltonian that has a gap."""
        d, owner = self._dimension, np.arange(len(self.closed))
        place = np.zeros((len(owner), d), int)
        at_zero = (np.expand_dims(x, tuple(range(1, d + 1))) for x in self._at(owner, place))
        waiting = [(1, Cells(owner, place, *at_zero))]
        while waiting:
            count, cells = waiting.pop()
            cells = cells.where(~self.closed[cells.owner])
            if not len(cells.owner):
                continue
            first, last = cells.owner.min(), cells.owner.max()
            if len(cells.owner) * cells.h.shape[-1] ** 2 > _NUMBERS_AT_ONCE and first < last:
                lower = cells.owner <= (first + last) // 2
                waiting += [(count, cells.where(lower)), (count, cells.where(~lower))]
                continue
            halved = self._with_middles(cells, count)
            parts = self._parts(halved)
            is_gapped = self._is_gapped(parts, 2 * count)
            yield Refinement(count, halved, parts.where(is_gapped))
            waiting.append((2 * count, parts.where(~is_gapped)))
            self._look_for_zeros(waiting[-1][1], 2 * count)
