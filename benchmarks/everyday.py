"""Three everyday jobs in the unit Y, and the slowest point on a periodic lead's edge."""

from functools import partial

from harness import report, seconds, unit

# isort: split
import networkx as nx
import numpy as np
import scipy.sparse

import gaussgraph as gg


def on_a_pole():
    gates = np.linspace(-5, 5, 101)
    gg.ldos(gg.models.double_dot("t_shaped"), "d2", 0, {"epsilon_1": gates[:, None], "t_1": gates})


def warm_map():
    grid = {"epsilon_1": np.linspace(-2, 2, 101)[:, None]}
    gg.conductance(
        gg.models.minimal_kitaev(), "L", "L", np.linspace(-3, 3, 201), grid, temperature=0.05
    )


def lattice(seeds=iter(range(100))):  # noqa: B008
    levels = np.random.default_rng(next(seeds)).uniform(-1, 1, 10_000)
    gg.ldos(
        gg.Model.from_matrices(HOPPING + scipy.sparse.diags_array(levels)), "c5050", 0.3 + 0.01j
    )


def s_wave(cell, hopping, spin_orbit=0.25):
    """From the matrices without spin."""
    wire = gg.Periodic(
        "w",
        *(f"x{k}" for k in range(1, 2 * len(cell))),
        cell=np.kron(cell, np.eye(2)),
        hopping=np.kron(hopping, [[-1, spin_orbit], [-spin_orbit, -1]]),
        pairing=np.kron(np.eye(len(cell)), [[0, 0.3], [-0.3, 0]]),
    )
    return wire, 0.3


def perfect(cell, hopping):
    """One cell of a wire between its two halves."""
    left, right, own = (gg.fermions(" ".join(f"{x}{k}" for k in range(len(cell)))) for x in "lrd")
    H = sum(
        matrix[i, j] * gg.dag(a[i]) * b[j]
        for matrix, a, b in ((np.triu(cell), own, own), (hopping, left, own), (hopping, own, right))
        for i, j in np.argwhere(matrix)
    )
    leads = {
        "L": gg.Periodic(*left, cell=cell, hopping=hopping.T),
        "R": gg.Periodic(*right, cell=cell, hopping=hopping),
    }
    return partial(gg.transmission, gg.Model(gg.plus_hc(H), leads), "R", "L")


HOPPING = -nx.to_scipy_sparse_array(nx.grid_2d_graph(100, 100), dtype=float)
#: Each wire with the edge of its gap.
WIRES = {
    "Kitaev": (gg.Periodic("w", cell=[[-1.5]], hopping=[[-1]], bond_pairing=[[1]]), 0.5),
    "s-wave": (
        gg.Periodic(
            "w", "x", cell=np.zeros((2, 2)), hopping=-np.eye(2), pairing=[[0, 0.3], [-0.3, 0]]
        ),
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
    on_edges = {}
    for name, (wire, edge) in WIRES.items():
        model = gg.Model(gg.plus_hc(gg.dag(d) * (c + w) / 2), {"N": gg.WideBand(c), "W": wire})
        on_edges[f"ldos, {name}"] = partial(gg.ldos, model, d, edge)
        on_edges[f"conductance, {name}"] = partial(gg.conductance, model, "N", "N", edge)
        on_edges[f"scattering_matrix, {name}"] = partial(gg.scattering_matrix, model, edge)
    ladder = perfect(np.array([[0, -0.5], [-0.5, 0]]), -np.eye(2))
    hexagon, bond = nx.to_numpy_array(nx.cycle_graph(6)), np.outer(np.eye(6)[3], np.eye(6)[0])
    on_edges["transmission, perfect ladder"] = partial(ladder, 1.5)
    on_edges["transmission, armchair ribbon"] = partial(perfect(-hexagon, -bond), np.sqrt(2) - 1)
    times = {name: seconds(call) for name, call in on_edges.items()}
    slowest = max(times, key=times.get)
    report(
        f"slowest point on a band edge: {slowest} (Y)", times[slowest] / Y, 1 / 1.2, at_most=True
    )


if __name__ == "__main__":
    main()
