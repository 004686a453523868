"""The channels of one block of a lead: unit vectors over its modes, with their labels."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.names import spin_of, without_spin
from ...algebra.polynomial import Op
from ..lead_block import LeadBlock
from .widths import CLOSED, inverse_g_of, widths
from .wire_sectors import smooth_basis, with_smooth_phases

#: Takes a function of a precise evaluator and the number of a point. It gives the function's limit
#: there from higher energies.
Limit = Callable[[Callable[[Evaluator], np.ndarray], int], np.ndarray]

#: The directions of the incoming and the outgoing channels, counted away from the device.
DIRECTIONS = (-1, 1)
LABELS = np.dtype(
    [("is_open", bool), *((x, float) for x in ("momentum", "velocity", "spin")), ("axis", float, 3)]
)
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def pauli_matrices(vertices: Sequence[Op]) -> np.ndarray:
    """Twice the spin that a state carries: σ on particles and −σ* on holes."""
    matrices = np.zeros((3, len(vertices), len(vertices)), complex)
    sites = defaultdict(list)
    for k, v in enumerate(vertices):
        name = v.name.replace(", ", "_").removesuffix("]")  # c[-1, up] has a spin too
        if spin := spin_of(name):
            sites[without_spin(name), v != v.mode].append((k, int(spin < 0)))
    for (_, are_holes), members in sites.items():
        at, spins = np.array(members).T
        pauli = -_PAULI.conj() if are_holes else _PAULI
        matrices[:, at[:, None], at] = pauli[:, spins[:, None], spins]
    return matrices


class BlockChannels:
    """The channels of one block of a lead's g, by direction and point.

    There is a place for as many as the block has vertices. A closed one has a column of zeros.
    """

    def __init__(self, block: LeadBlock, evaluate: Evaluator) -> None:
        size, self.block, self.evaluate = len(block.vertices), block, evaluate
        self.z, self.inverse_g = evaluate(omega), inverse_g_of(block, evaluate)
        self.vectors = np.zeros((2, len(self.z), size, size), complex)
        self.labels = np.full((2, len(self.z), size), np.array((False, *[np.nan] * 4), LABELS))

    def from_widths(self, scattered: np.ndarray) -> None:
        """For a lead without Bloch modes. If all are open, the channels are the lead's modes.

        A channel whose column of S + 1 is not zero is open however narrow it is, as on its edge.
        """
        inverse_g = np.nan_to_num(self.inverse_g, nan=0, posinf=0, neginf=0)
        unit = abs(inverse_g).max(axis=(1, 2), keepdims=True)
        gamma = widths(inverse_g) / np.where(unit > 0, unit, 1)
        eigenvalues, vectors = np.linalg.eigh(gamma)
        if (closed := eigenvalues <= CLOSED).any():
            part = scattered @ (vectors * closed[:, None] @ vectors.conj().mT)
            eigenvalues, vectors = np.linalg.eigh(gamma + part.conj().mT @ part)
        size = gamma.shape[-1]
        counts = np.broadcast_to((eigenvalues > CLOSED).sum(axis=1), len(self.z))
        self.labels["is_open"] = np.arange(size) < counts[:, None]
        self.vectors[:, counts == size] = np.eye(size)
        for point in np.flatnonzero((counts > 0) & (counts < size)):
            span = smooth_basis(vectors[point, :, size - counts[point] :])
            self.vectors[:, point, :, : counts[point]] = [
                with_smooth_phases(span, direction) for direction in DIRECTIONS
            ]
        spins = pauli_matrices(self.block.vertices)[2].diagonal().real
        if spins.all() and not np.ptp(spins):
            self.labels["spin"], self.labels["axis"] = spins[0] / 2, (0, 0, 1)

    def label_as_a_chain(self, hopping: sp.Expr) -> None:
        """A single orbital with the `hopping` V has e^{ik} = gV*, and the velocity Γ."""
        inverse_g, v = self.inverse_g[:, 0, 0], self.evaluate(hopping)
        for labels, direction in zip(self.labels[..., 0], DIRECTIONS):
            labels["momentum"] = -np.angle(v * np.exp(1j * direction * np.angle(inverse_g)))
            labels["velocity"] = 2 * direction * inverse_g.imag
