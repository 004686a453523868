"""Three everyday jobs in the unit Y, and a periodic lead's edge against an ordinary point."""

from functools import partial

from harness import report, seconds, unit

# isort: split
import networkx as nx
import numpy as np
import scipy.sparse

import gaussgraph as gg
from gaussgraph.leads import periodic
from gaussgraph.leads.routines import waves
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
    waves._waves_of.cache_clear()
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


def perfect_ladder():
    left, right, (a, b) = (gg.fermions(f"{x}1 {x}2") for x in "lrd")
    ladder = {"cell": [[0, -0.5], [-0.5, 0]], "hopping": -np.eye(2)}
    H = gg.dag(a) * (left[0] + right[0] + b / 2) + gg.dag(b) * (left[1] + right[1])
    leads = {"L": gg.Periodic(*left, **ladder), "R": gg.Periodic(*right, **ladder)}
    return gg.Model(-gg.plus_hc(H), leads)


def in_ordinary_points(f, ordinary, edge):
    """In turns, since a machine's speed drifts."""
    runs = [partial(afresh, f, x) for x in (edge, ordinary + np.arange(50) / 1000)]
    one, many = np.min([[seconds(run, 2) for run in runs] for _ in range(4)], axis=0)
    return 50 * one / many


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
    step = in_ordinary_points(partial(gg.transmission, perfect_ladder(), "R", "L"), 1, 1.5)
    report("transmission on a step, perfect ladder (points)", step, 20, at_most=True)


if __name__ == "__main__":
    main()
