"""Levels and eigenvectors beside the bare scipy calls, on matrices that are already built."""

from harness import report, seconds

# isort: split
import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import gaussgraph as gg

#: Ours may take this many times as long as scipy.
TARGET = 1.5


def compare(what, ours, theirs):
    np.testing.assert_allclose(ours(), theirs(), atol=1e-9)
    mine = seconds(ours, 5)
    report(what, mine / seconds(theirs, 5), TARGET, at_most=True, detail=f"{mine:.3g} s")


def few_levels(wire, label, params):
    matrix = gg.hamiltonian_matrix(wire, params)[0].tocsc()

    def ours():
        states = gg.eigenstates(wire, params, count=20)
        assert states.u.shape == states.v.shape == (2000, 20)
        return states.energies

    def theirs():
        # At sigma=0 the matrix of a topological wire is singular to rounding.
        return np.sort(scipy.sparse.linalg.eigsh(matrix, 20, sigma=1e-7)[0])

    compare(f"1,000-site wire, {label}, 20 states: ours / eigsh", ours, theirs)


def spectra():
    chain, params = gg.models.kitaev_chain(50), {"mu": np.linspace(0, 4, 200), "Delta": 0.6}
    matrices = [matrix.toarray() for matrix in gg.hamiltonian_matrix(chain, params)[0]]

    def with_vectors():
        states = gg.eigenstates(chain, params)
        assert states.u.shape == states.v.shape == (200, 50, 100)
        return states.energies

    compare(
        "50-site chain, 200 spectra: ours / eigvalsh",
        lambda: gg.eigenstates(chain, params).energies,
        lambda: [scipy.linalg.eigvalsh(matrix) for matrix in matrices],
    )
    compare(
        "the same with all vectors: ours / eigh",
        with_vectors,
        lambda: [scipy.linalg.eigh(matrix, driver="evd")[0] for matrix in matrices],
    )


if __name__ == "__main__":
    wire = gg.models.rashba_wire(1000)
    few_levels(wire, "topological", {"V_Z": 0.6})
    few_levels(wire, "trivial", {"V_Z": 0.2})
    spectra()
