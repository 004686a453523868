import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import gaussgraph as gg
from gaussgraph.algebra.evaluation.precise import elementwise, inverse, mp, precision
from gaussgraph.leads.routines import precise_surface
from gaussgraph.leads.routines.balls import from_doubles, to_doubles, to_mpmath

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
SPIN_ORBIT = np.array([[-1, 0.25], [-0.25, -1]])
#: The band (2 − 2 cos k)², two sites to a cell.
QUARTIC = np.array([[6, -4], [-4, 6]]), np.array([[1, 0], [-4, 1]])
#: A cell, a hopping, and an energy at an edge or where bands touch.
WIRES = {
    "spin-orbit": (np.kron(Z / 2 + 0.3 * X, np.eye(2)), np.kron(Z, SPIN_ORBIT), 0.3),
    "degenerate": (np.kron(np.eye(2), 0.3 * X), np.kron(np.eye(2), Z), 0.3),
    "critical Kitaev": (-2 * Z, np.array([[-1, 1], [-1, 1]]), 0),
    "singular hopping": (np.kron(X, Z) + 0.3 * np.kron(np.eye(2), X), np.eye(4, k=-2) * 2, 1.3),
    "nearly equal waves": (
        np.kron(Z / 2 + 0.3 * X, np.eye(2)),
        np.kron(Z, [[-1, 1e-7], [-1e-7, -1]]),
        0.3,
    ),
    "fourfold wave": (*QUARTIC, 0),
    "large units": (3e7 * X, 1e8 * Z, 3e7),
}


def check_retarded(h, v, energy):
    """Of the solutions of g⁻¹ = z − h − V g V†, one alone has a positive imaginary part."""
    scale = abs(v).max()
    wire = from_doubles(h + 0j), from_doubles(v + 0j)
    h, v = (elementwise(mp.mpc, x + 0j) for x in (h, v))
    with precision(400):
        z = mp.mpc(energy, mp.ldexp(scale, -100))
        found = to_mpmath(precise_surface.precise_surface_inverse(z, *wire))
    with precision(900):
        residual = np.eye(len(h)) * z - h - v @ inverse(found) @ v.conj().T - found
        assert abs(residual).max() < 1e-15 * z.imag
        widths = mp.eigh(mp.matrix(((found - found.conj().T) / 2j).tolist()), eigvals_only=True)
        assert min(widths) > 0.999 * z.imag


@pytest.mark.parametrize("name", WIRES)
@pytest.mark.parametrize("without", ["_by_bloch_modes", "_by_decimation"])
def test_each_way_finds_the_retarded_solution_at_an_edge(name, without, monkeypatch):
    monkeypatch.setattr(precise_surface, without, lambda *_: None)
    check_retarded(*WIRES[name])


def test_many_equal_waves(monkeypatch):
    monkeypatch.delattr(precise_surface, "_by_decimation")
    check_retarded(np.kron(np.eye(4), 0.3 * X), np.kron(np.eye(4), Z), 0.3)


def test_on_a_flat_band():
    check_retarded(0 * Z, np.array([[-1, 1], [-1, 1]]), 2)


def test_wires_that_doubles_cannot_tell_apart_keep_their_own_g():
    h, v, edge = WIRES["spin-orbit"]
    found = []
    with precision(300):
        for shift in (0, 1e-25, 0):
            z = mp.mpc(mp.mpf(edge) + shift, 1e-35)
            g = precise_surface.precise_surface_inverse(z, from_doubles(h), from_doubles(v))
            found.append(abs(to_doubles(g)).max())
    assert found[0] / found[1] == pytest.approx(1e5, rel=1e-9)
    assert found[2] == pytest.approx(found[0], rel=1e-12)


@pytest.mark.parametrize("edge", [0.5, np.nextafter(0.5, 1), 0.5 - 1e-12, -3.5, 3.5 + 1e-10])
def test_a_wires_edge_agrees_with_decimation(edge, monkeypatch):
    h, v = -1.5 * Z + 0j, np.array([[-1, 0.9], [-0.9, 1]]) + 0j
    wire = from_doubles(h), from_doubles(v)
    w = gg.fermions("w")
    kitaev = gg.Periodic(w, cell=[[-1.5]], hopping=[[-1]], bond_pairing=[[0.9]])
    found = np.linalg.inv(gg.green(gg.Model(0, {"W": kitaev}), [w, gg.dag(w)]).lambdify()(edge))
    monkeypatch.setattr(precise_surface, "_by_bloch_modes", lambda *_: None)
    with precision(400):
        z = mp.mpc(edge, 1e-40)
        expected = to_doubles(precise_surface.precise_surface_inverse(z, *wire))
    assert abs(found - expected).max() < 1e-10


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 4))
def test_random_wires_of_any_rank_in_a_band(seed, n, rank):
    rng = np.random.default_rng(seed)
    a, b, c = unitary_group.rvs(n, size=3, random_state=rng)
    h, v = a + a.conj().T, b[:, :rank] @ c[:rank]
    check_retarded(h, v, np.linalg.eigvalsh(h + v + v.conj().T)[0])
