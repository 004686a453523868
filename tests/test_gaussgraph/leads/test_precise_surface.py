import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import gaussgraph as gg
from gaussgraph.algebra.evaluation.precise import elementwise, inverse, mp, precision
from gaussgraph.leads.routines import precise_surface, surface, waves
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
@pytest.mark.parametrize("without", ["_by_waves", "_by_decimation"])
def test_each_way_finds_the_retarded_solution_at_an_edge(name, without, monkeypatch):
    monkeypatch.setattr(precise_surface, without, lambda *_: None)
    check_retarded(*WIRES[name])


def test_many_equal_waves(monkeypatch):
    monkeypatch.delattr(precise_surface, "_by_decimation")
    check_retarded(np.kron(np.eye(4), 0.3 * X), np.kron(np.eye(4), Z), 0.3)


def test_on_a_flat_band():
    check_retarded(0 * Z, np.array([[-1, 1], [-1, 1]]), 2)


def test_wires_that_doubles_cannot_tell_apart_keep_their_own_g():
    """The second starts from the waves of the first, whose edge is elsewhere."""
    h, v, edge = WIRES["spin-orbit"]
    found = []
    with precision(300):
        for shift in (0, 1e-25, 0):
            z = mp.mpc(mp.mpf(edge) + shift, 1e-35)
            g = precise_surface.precise_surface_inverse(z, from_doubles(h), from_doubles(v))
            found.append(abs(to_doubles(g)).max())
    assert waves._waves_of.cache_info().hits >= 2
    assert found[0] / found[1] == pytest.approx(1e5, rel=1e-9)
    assert found[2] == pytest.approx(found[0], rel=1e-12)


@pytest.mark.parametrize("edge", [0.5, np.nextafter(0.5, 1), 0.5 - 1e-12, -3.5, 3.5 + 1e-10])
def test_a_wires_edge_in_doubles(edge, monkeypatch):
    h, v = -1.5 * Z + 0j, np.array([[-1, 0.9], [-0.9, 1]]) + 0j
    wire = from_doubles(h), from_doubles(v)
    found, _ = surface.surface_inverse(complex(edge), h, v, lambda _: wire)
    monkeypatch.setattr(precise_surface, "_by_waves", lambda *_: None)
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


def on_a_dot(wire, coupling=0.5):
    d, c, w = gg.fermions("d c w")
    H = gg.plus_hc(gg.dag(d) * (c / 2 + coupling * w))
    return gg.Model(H, {"N": gg.WideBand(c), "W": wire})


def test_the_critical_kitaev_wire_is_continuous_at_zero():
    model = on_a_dot(gg.Periodic("w", cell=[[-2]], hopping=[[-1]], bond_pairing=[[1]]))
    energies = [0, 1e-6, -1e-6]
    for at, *beside in (gg.ldos(model, "d", energies), gg.conductance(model, "N", "N", energies)):
        assert at == pytest.approx(np.mean(beside), rel=1e-9)


@pytest.mark.parametrize("coupling", [0.5, 1e-3, 1e-7, 1e-12])
@pytest.mark.parametrize("gap", [0.3, 1e-4])
def test_however_weak_the_coupling_a_diverging_edge_empties_the_dot(gap, coupling):
    wire = gg.Periodic(
        *"wxyz",
        cell=np.kron([[0.5, 0.2], [0.2, 0.9]], np.eye(2)),
        hopping=np.kron(np.eye(2), SPIN_ORBIT),
        pairing=np.kron(np.eye(2), [[0, gap], [-gap, 0]]),
    )
    model = on_a_dot(wire, coupling)
    assert gg.ldos(model, "d", gap) == gg.conductance(model, "N", "N", gap) == 0


def test_the_threshold_of_a_perfect_ladder():
    left, right, (a, b) = (gg.fermions(f"{x}1 {x}2") for x in "lrd")
    ladder = {"cell": -X / 2, "hopping": -np.eye(2)}
    H = gg.dag(a) * (left[0] + right[0] + b / 2) + gg.dag(b) * (left[1] + right[1])
    leads = {"L": gg.Periodic(*left, **ladder), "R": gg.Periodic(*right, **ladder)}
    model = gg.Model(-gg.plus_hc(H), leads)
    energies = [np.nextafter(1.5, 0), 1.5, np.nextafter(1.5, 2)]
    assert gg.transmission(model, "R", "L", energies) == pytest.approx([2, 1.5, 1], abs=1e-9)
    # Each of the two chains, at ±½, has half of its density on a site.
    inner, outer = 0.5 / np.pi / np.sqrt([3, 4 * (1.5 - energies[0])])
    assert gg.ldos(model, a, energies) == pytest.approx([inner + outer, np.inf, inner], rel=1e-9)


def test_exact_entries_keep_their_digits_at_an_edge():
    """The gap is √((1/3)² + 5/36) = ½, and any rounding would move it."""
    gap = sp.Rational(1, 3) + sp.I * sp.sqrt(5) / 6
    wire = gg.Periodic("w", "x", cell=np.eye(2), hopping=SPIN_ORBIT, pairing=[[0, gap], [-gap, 0]])
    assert gg.ldos(on_a_dot(wire, 1e-4), "d", 0.5) == 0
