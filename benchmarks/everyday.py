"""Three everyday jobs in the unit Y, and a periodic lead's edge against an ordinary point."""

from functools import partial

from harness import report, seconds, unit

# isort: split
import networkx as nx
import numpy as np
import scipy.sparse

import gaussgraph as gg
from gaussgraph.leads import periodic
from gaussgraph.leads.routines import bloch_modes
from gaussgraph.numeric.safer import closed_limit
from gaussgraph.observables.programs import program_between


def on_a_pole():
    closed_limit._all_series.cache_clear()
    gates = np.linspace(-5, 5, 101)
    gg.ldos(gg.models.double_dot("t_shaped"), "d2", 0, {"epsilon_1": gates[:, None], "t_1": gates})


def warm_map():
    grid = {"epsilon_1": np.linspace(-2, 2, 101)[:, None]}
    gg.conductance(
        gg.models.minimal_kitaev(), "L", "L", np.linspace(-3, 3, 201), grid, temperature=0.05
    )


def lattice(seeds=iter(range(100))):  # noqa: B008
    program_between.cache_clear()
    levels = np.random.default_rng(next(seeds)).uniform(-1, 1, 10_000)
    gg.ldos(
        gg.Model.from_matrices(HOPPING + scipy.sparse.diags_array(levels)), "c5050", 0.3 + 0.01j
    )


def afresh(f, energies):
    periodic._at_all.cache_clear()
    bloch_modes._waves_of.cache_clear()
    f(energies)


def s_wave(cell, hopping, spin_orbit=0.25):
    """From the matrices without spin."""
    wire = gg.Periodic(
        "w",
        *(f"x{k}" for k in range(1, 2 * len(cell))),
        cell=np.kron(cell, np.eye(2)),
        hopping=np.kron(hopping, [[-1, spin_orbit], [-spin_orbit, -1]]),
        pairing=np.kron(np.eye(len(cell)), [[0, 0.3], [-0.3, 0]]),
    )
    return wire, 0.5, 0.3


def perfect(cell, hopping):
    """One cell of a wire between its two halves."""
    left, right, own = (gg.fermions(" ".join(f"{x}{k}" for k in range(len(cell)))) for x in "lrd")
    H = sum(
        matrix[i, j] * gg.dag(a[i]) * b[j]
        for matrix, a, b in ((cell / 2, own, own), (hopping, left, own), (hopping, own, right))
        for i, j in np.argwhere(matrix)
    )
    leads = {
        "L": gg.Periodic(*left, cell=cell, hopping=hopping.T),
        "R": gg.Periodic(*right, cell=cell, hopping=hopping),
    }
    return partial(gg.transmission, gg.Model(gg.plus_hc(H), leads), "R", "L")


def in_ordinary_points(f, ordinary, edge, at_once=50):
    """The median of many pairs, since a machine's speed drifts."""
    one, many = (partial(afresh, f, x) for x in (edge, ordinary + np.arange(at_once) / 1000))
    return np.median([at_once * seconds(one, 2) / seconds(many, 2) for _ in range(25)])


HOPPING = -nx.to_scipy_sparse_array(nx.grid_2d_graph(100, 100), dtype=float)
#: Each wire with an ordinary energy and the edge of its gap.
WIRES = {
    "Kitaev": (gg.Periodic("w", cell=[[-1.5]], hopping=[[-1]], bond_pairing=[[1]]), 0.8, 0.5),
    "s-wave": (
        gg.Periodic(
            "w", "x", cell=np.zeros((2, 2)), hopping=-np.eye(2), pairing=[[0, 0.3], [-0.3, 0]]
        ),
        0.5,
        0.3,
    ),
    "spin-orbit s-wave": s_wave([[0.5]], [[1]]),
    "two-band s-wave": s_wave([[0.5, 0.2], [0.2, 0.9]], np.eye(2)),
    "two-site s-wave": s_wave([[0.5, -1], [-1, 0.5]], [[0, 0], [1, 0]]),
    "nearly degenerate s-wave": s_wave([[0.5, 0.2], [0.2, 0.9]], np.eye(2), spin_orbit=1e-3),
    "six-band s-wave": s_wave(np.diag(np.linspace(0.2, 0.9, 6)) - 0.1, np.eye(6)),
    "Rashba": (
        gg.Periodic(
            "w",
            "x",
            cell=[[2.5, 0], [0, 1.5]],
            hopping=[[-1, 0.3], [-0.3, -1]],
            pairing=[[0, 0.375], [-0.375, 0]],
        ),
        0.6,
        0.125,
    ),
}


def main():
    Y = unit()
    gg.ldos(gg.models.dot_majorana(), "d", 0.1)
    report("ldos on a pole, 101 × 101 (Y)", seconds(on_a_pole) / Y, 0.5, at_most=True)
    report("conductance at T = 0.05, 201 × 101 (Y)", seconds(warm_map) / Y, 0.5, at_most=True)
    report("100 × 100 lattice to its first number (Y)", seconds(lattice) / Y, 2, at_most=True)
    d, c, w = gg.fermions("d c w")
    for name, (wire, ordinary, edge) in WIRES.items():
        model = gg.Model(gg.plus_hc(gg.dag(d) * (c + w) / 2), {"N": gg.WideBand(c), "W": wire})
        for what, f in (
            ("ldos", partial(gg.ldos, model, d)),
            ("conductance", partial(gg.conductance, model, "N", "N")),
            ("scattering_matrix", partial(gg.scattering_matrix, model)),
        ):
            cost = in_ordinary_points(f, ordinary, edge)
            report(f"{what} at the edge, {name} (points)", cost, 20, at_most=True)
    step = in_ordinary_points(perfect(np.array([[0, -0.5], [-0.5, 0]]), -np.eye(2)), 1, 1.5)
    report("transmission on a step, perfect ladder (points)", step, 20, at_most=True)
    hexagon, bond = nx.to_numpy_array(nx.cycle_graph(6)), np.outer(np.eye(6)[3], np.eye(6)[0])
    ribbon = partial(in_ordinary_points, perfect(-hexagon, -bond), 0.6, np.sqrt(2) - 1)
    report("the same, perfect armchair ribbon (points)", ribbon())
    report("the same against a call for one point", ribbon(at_once=1), 20, at_most=True)


if __name__ == "__main__":
    main()
