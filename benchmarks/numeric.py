"""Numbers beside numpy, scipy and Kwant, with all accuracy checks on.

Set KWANT_PYTHON to the Python of an environment with Kwant to include it.
"""

import json
import os
import subprocess
from pathlib import Path

from harness import report, seconds

# isort: split
import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import gaussgraph as gg

KITAEV = {"mu": 0.3, "t": 1, "Delta": 0.6}


def compare(what, ours, theirs, target):
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
    mine = seconds(ours, 5)
    report(what, seconds(theirs) / mine, target, detail=f"{mine:.3g} s")


def double_dot():
    model, omega = gg.models.double_dot(), np.linspace(-5, 5, 10**6)
    params = dict(zip(model.symbols.values(), np.linspace(0.3, 1.2, 7)))
    T = gg.equations(model, "d1").matrix.subs(params)
    constant, slope = (np.array(m.subs(gg.omega, 0), complex) for m in (T, T.diff(gg.omega)))
    f = gg.green(model, "d1").lambdify()

    def batched():
        chunks = (w[:, None, None] * slope + constant for w in np.split(omega, 500))
        return np.concatenate([np.linalg.solve(m, np.eye(7)[0])[:, 0] for m in chunks])

    compare(
        "double dot, 10⁶ frequencies: numpy.linalg.solve / ours",
        lambda: f(omega, params),
        batched,
        10,
    )


def kitaev(omega, label):
    f = gg.green(gg.models.kitaev_chain(1000), "c0").lambdify()
    bonds = scipy.sparse.kron(scipy.sparse.eye(1000, k=1), [[-1, 0.6], [-0.6, 1]])
    h = scipy.sparse.kron(scipy.sparse.eye(1000), np.diag([-0.3, 0.3])) + bonds + bonds.T
    bands = np.array(
        [np.pad(-h.diagonal(k), (k, 0) if k > 0 else (0, -k)) for k in range(3, -4, -1)],
        omega.dtype,
    )
    source, centre = np.eye(1, 2000)[0], np.eye(7)[3][:, None]

    def banded():
        return [
            scipy.linalg.solve_banded((3, 3), bands + w * centre, source, check_finite=False)[0]
            for w in omega
        ]

    compare(
        f"Kitaev chain, 1,000 {label}: solve_banded / ours", lambda: f(omega, KITAEV), banded, 4
    )


def conductance():
    model, energies = gg.models.kitaev_chain(1000, leads=True), np.linspace(-1.9, 1.9, 1000)
    mine = seconds(lambda: gg.conductance(model, "L", "L", energies, KITAEV))
    if "KWANT_PYTHON" not in os.environ:
        report("Kitaev conductance, seconds (no KWANT_PYTHON)", mine)
        return
    command = [
        os.environ["KWANT_PYTHON"],
        "-W",
        "ignore",
        str(Path(__file__).with_name("kwant_chain.py")),
    ]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    np.testing.assert_allclose(
        gg.conductance(model, "L", "L", energies, KITAEV), theirs["values"], atol=1e-9
    )
    report(
        "Kitaev conductance, 1,000 energies: Kwant / ours",
        theirs["seconds"] / mine,
        100,
        detail=f"{mine:.3g} s",
    )


def lattice(count, height):
    h = nx.to_scipy_sparse_array(nx.grid_2d_graph(30, 30), format="csc")
    f, omega = (
        gg.green(gg.Model.from_matrices(h), "c0").lambdify(),
        np.linspace(-3.1, 3.3, count) + height,
    )
    one, source = scipy.sparse.eye_array(900, format="csc"), np.eye(1, 900)[0]

    def sparse():
        return [scipy.sparse.linalg.splu(w * one - h).solve(source)[0] for w in omega]

    compare(
        f"30×30 lattice, {count} at height {height.imag:g}: splu / ours",
        lambda: f(omega),
        sparse,
        1,
    )


if __name__ == "__main__":
    double_dot()
    kitaev(np.linspace(-3, 3, 1000) + 1e-3j, "at height 0.001")
    kitaev(np.linspace(-3, 3, 1000), "real energies")
    conductance()
    lattice(200, 1e-3j)
    lattice(200, 0.0)
    lattice(1, 1e-3j)
