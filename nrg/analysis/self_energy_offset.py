"""A constant offset that corrects the self-energy for truncation, from Dyson's equation.

    offset = [z − Δ(z) − G⁻¹(z)] − Σ(z),  at one imaginary frequency z

Here Δ holds the quadratic terms and the hybridisation, G is the plain NRG function, and Σ the ratio
of correlators in `self_energy`. Truncating the first shells leaves in Σ a constant error that
scales with U, which near a narrow resonance is a large error in G. The error of the bracket scales
with 1/G, and is small just there. The two estimates are weighted by their inverse squared errors. Δ
is that of the z-shift's own chain, so the offset vanishes if nothing is truncated.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gaussgraph.companion import Op

from ..engine.run import ShiftOutput
from ..problem.channels import pairing_terms
from ..problem.discretisation import Discretisation
from ..problem.fock import Fock, Sparse
from ..problem.problem import Probe, Problem
from .broadening import raw_green
from .self_energy import interacting_in, places, self_energy

#: The number of frequencies that are tried.
_FREQUENCIES = 40
#: They start at this multiple of the temperature, or of the last shell's scale.
_ABOVE = 10
#: The highest one is taken at which 1/G is within this factor of its minimum.
_NEARLY = 1.05
#: The error of Dyson's equation is to this times 1/G as that of Σ is to the spread of [a, H_int].
_DYSON_ERROR = 1 / 4


def _links(
    fock: Fock, h: Sparse, rows: Sequence[Op], columns: Sequence[Op], less: Mapping[Probe, Sparse]
) -> np.ndarray:
    """{[u, H], v†}, without the composite operators in `less`."""
    x = fock.operators
    moved = (x[u] @ h - h @ x[u] - less.get(Probe(u, True), 0 * h) for u in rows)
    traces = [[m.multiply(x[v].conj()).sum() for v in columns] for m in moved]
    return np.array(traces).reshape(len(rows), len(columns)) * 2 / fock.size


def _hybridisation(
    problem: Problem, discretisation: Discretisation, shells: int, ops: Sequence[Op], z: complex
) -> np.ndarray:
    """What the quadratic terms and the chains add to z − 1/G among the `ops`."""
    modes = [c.mode for c in problem.channels] + [c.mode.dagger for c in problem.channels]
    both, n = [*ops, *modes], len(ops)
    h = _links(problem.first, problem.hamiltonian, both, both, problem.probes)
    later = problem.site.matrix(pairing_terms(problem.channels))
    later, lengths = (
        _links(problem.site, later, modes, modes, {}),
        discretisation.lengths[shells - 1],
    )
    g = np.zeros_like(later, complex)
    for site in reversed(range(lengths.max())):
        onsite = np.array([chain.onsite[site] for chain in discretisation.chains])
        t = np.array([chain.hopping[site] for chain in discretisation.chains]) * (
            site + 1 < lengths
        )
        own = (later if site else h[n:, n:]) + np.outer(np.r_[t, -t], np.r_[t, -t]) * g
        g = np.linalg.inv(np.diag(z - np.r_[onsite, -onsite]) - own)
    return np.asarray(h[:n, :n] + h[:n, n:] @ g @ h[n:, :n])


def self_energy_offsets(
    problem: Problem, discretisation: Discretisation, run: ShiftOutput
) -> list[np.ndarray]:
    """For each group, the Hermitian matrix to add to its Σ."""
    offsets, outline = [], problem.outline
    lowest = _ABOVE * max(problem.temperature, run.scales[-1])
    z = 1j * np.geomspace(lowest, max(lowest, run.scales[0]), _FREQUENCIES)
    for group, poles in zip(outline.groups, run.poles):
        ops = interacting_in(group)
        offsets.append(np.zeros((len(ops),) * 2))
        if not (ops and run.truncated and problem.settings.method == "fdm"):
            continue
        (a, q), norms = places(group, outline.impurity), np.array([op.norm for op in ops])
        green, total = raw_green(poles, z), poles.weights.sum(axis=0)
        inverse = np.linalg.pinv(green[:, a][:, :, a])[:, : len(q), : len(q)]
        sizes = np.linalg.norm(inverse, axis=(1, 2))
        k = np.flatnonzero(sizes <= _NEARLY * sizes.min())[-1]
        K = inverse[k] * np.outer(norms, norms)
        sigma = self_energy(group, outline.impurity, green[k : k + 1], total)[0] * norms
        residue = -(K + _hybridisation(problem, discretisation, len(run.scales), ops, z[k]) + sigma)
        # Each route counts by the inverse square of its error.
        hartree = total[np.ix_(q, a[: len(q)])]
        variance = total[np.ix_(q, q)] - hartree / norms @ hartree.conj().T
        noise = _DYSON_ERROR**2 * (K / norms @ K.conj().T + K.conj().T / norms @ K) / 2
        gain = variance @ np.linalg.pinv(variance + noise, hermitian=True)
        offsets[-1] = gain @ (residue + residue.conj().T) / 2 @ gain.conj().T / norms
    return offsets
