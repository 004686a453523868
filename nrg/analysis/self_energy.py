"""The interaction self-energy, as a ratio of NRG correlators.

With q = [a, H_int], G = ⟨⟨a; a†⟩⟩, F = ⟨⟨q; a†⟩⟩, F′ = ⟨⟨a; q†⟩⟩ and I = ⟨⟨q; q†⟩⟩ as matrices,
Σ = Σ_Hartree + I − F G⁻¹ F′ (Kugler, Phys. Rev. B 105, 245132). The a run over the free modes of
the impurity too. Without them, a Majorana or a side dot would give G a zero, and truncation would
turn that into a false pole of Σ.
"""

from collections.abc import Sequence

import numpy as np

from gaussgraph.companion import Op

from ..problem.fock import Fock
from ..problem.problem import Probe

#: In units of the inverse interaction energy.
_SMALLEST_GREEN = 1e-8


def interacting_in(group: Sequence[Probe]) -> list[Op]:
    return [probe.op for probe in group if probe.composite]


def places(group: Sequence[Probe], impurity: Fock) -> tuple[list[int], list[int]]:
    """Where the impurity's modes stand in a group, the interacting ones first, and their q."""
    ops = interacting_in(group)
    free = [op for op in impurity.operators if Probe(op) in group and op not in ops]
    return [group.index(Probe(x)) for x in ops + free], [group.index(Probe(x, True)) for x in ops]


def self_energy(
    group: Sequence[Probe], impurity: Fock, green: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Σ[z, u, v] from a group's correlators `green`, whose whole weights are `total`."""
    ops, (a, q) = interacting_in(group), places(group, impurity)
    hartree = total[np.ix_(q, a[: len(q)])]
    G, F, F_prime, composite = (
        green[:, rows][:, :, columns] for rows, columns in ((a, a), (q, a), (a, q), (q, q))
    )
    # In a Mott gap G has a zero, and Σ a pole whose rounding errors would swamp its other entries.
    floor = _SMALLEST_GREEN / np.sqrt(abs(total[q, q]).max())
    directions, sizes, _ = np.linalg.svd(G)
    G = G - 1j * floor * (directions * (sizes < floor)[:, None]) @ directions.conj().mT
    sigma = hartree + composite - F @ np.linalg.solve(G, F_prime)
    return causal(sigma / [op.norm for op in ops], ops)


def causal(sigma: np.ndarray, ops: Sequence[Op]) -> np.ndarray:
    """Without a positive part of Im Σ, which would turn a sharp peak upside down."""
    norms = [op.norm for op in ops]
    rates, directions = np.linalg.eigh((sigma * norms - (sigma * norms).conj().mT) / 2j)
    excess = (directions * np.maximum(rates, 0)[:, None]) @ directions.conj().mT
    return np.asarray(sigma - 1j * excess / norms)
