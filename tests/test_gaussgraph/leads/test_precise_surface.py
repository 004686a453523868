import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import gaussgraph as gg
from gaussgraph.algebra.evaluation.precise import elementwise, inverse, mp, precision
from gaussgraph.leads.routines import precise_surface

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
SPIN_ORBIT = np.array([[-1, 0.25], [-0.25, -1]])
#: A cell, a hopping, and an energy at an edge or where bands touch.
WIRES = {
    "spin-orbit": (np.kron(Z / 2 + 0.3 * X, np.eye(2)), np.kron(Z, SPIN_ORBIT), 0.3),
    "degenerate": (np.kron(np.eye(2), 0.3 * X), np.kron(np.eye(2), Z), 0.3),
    "critical Kitaev": (-2 * Z, np.array([[-1, 1], [-1, 1]]), 0),
    "singular hopping": (np.kron(X, Z) + 0.3 * np.kron(np.eye(2), X), np.eye(4, k=-2) * 2, 1.3),
    "large units": (3e7 * X, 1e8 * Z, 3e7),
}


def check_retarded(h, v, energy):
    """Of the solutions of g⁻¹ = z − h − V g V†, one alone has a positive imaginary part."""
    scale = abs(v).max()
    h, v = (elementwise(mp.mpc, x + 0j) for x in (h, v))
    with precision(400):
        z = mp.mpc(energy, mp.ldexp(scale, -100))
        found = precise_surface.precise_surface_inverse(z, h, v)
    with precision(900):
        residual = np.eye(len(h)) * z - h - v @ inverse(found) @ v.conj().T - found
        assert abs(residual).max() < 1e-15 * z.imag
        widths = mp.eigh(mp.matrix(((found - found.conj().T) / 2j).tolist()), eigvals_only=True)
        assert min(widths) > 0.999 * z.imag


@pytest.mark.parametrize("name", WIRES)
@pytest.mark.parametrize("without", ["_by_waves", "_by_decimation"])
def test_each_way_finds_the_retarded_solution_at_an_edge(name, without, monkeypatch):
    monkeypatch.setattr(precise_surface, without, lambda *_: None)
    check_retarded(*WIRES[name])


def test_many_equal_waves():
    check_retarded(np.kron(np.eye(4), 0.3 * X), np.kron(np.eye(4), Z), 0.3)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 4))
def test_random_wires_of_any_rank_in_a_band(seed, n, rank):
    rng = np.random.default_rng(seed)
    a, b, c = unitary_group.rvs(n, size=3, random_state=rng)
    h, v = a + a.conj().T, b[:, :rank] @ c[:rank]
    check_retarded(h, v, np.linalg.eigvalsh(h + v + v.conj().T)[0])


@pytest.mark.parametrize("energy", [0.3, np.nextafter(0.3, 1), 0.3 - 1e-12, 0.3 + 1e-13])
def test_spin_orbit_coupling_alone_is_gauged_away(energy):
    d, c, w = gg.fermions("d c w")
    found = []
    for hopping in (np.array([[-1, 0.75], [-0.75, -1]]), -1.25 * np.eye(2)):
        wire = gg.Periodic(
            w, "x", cell=np.eye(2) / 2, hopping=hopping, pairing=[[0, 0.3], [-0.3, 0]]
        )
        model = gg.Model(gg.plus_hc(gg.dag(d) * (c + w) / 2), {"N": gg.WideBand(c), "W": wire})
        found.append([gg.ldos(model, d, energy), gg.conductance(model, "N", "N", energy)])
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-18)
