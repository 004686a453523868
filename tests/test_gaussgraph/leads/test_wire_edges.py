"""Observables on and beside the edges of periodic leads, against closed forms and continuity."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph.numeric.fallbacks.limit import along_the_axis

X = np.array([[0, 1], [1, 0]])
SPIN_ORBIT = np.array([[-1, 0.25], [-0.25, -1]])


def on_a_dot(wire, coupling=0.5):
    d, c, w = gg.fermions("d c w")
    H = gg.plus_hc(gg.dag(d) * (c / 2 + coupling * w))
    return gg.Model(H, {"N": gg.WideBand(c), "W": wire})


@pytest.mark.parametrize("energy", [0.3, np.nextafter(0.3, 1), 0.3 - 1e-12, 0.3 + 1e-13])
def test_spin_orbit_coupling_alone_is_gauged_away(energy):
    found = []
    for hopping in (np.array([[-1, 0.75], [-0.75, -1]]), -1.25 * np.eye(2)):
        wire = gg.Periodic(
            "w", "x", cell=np.eye(2) / 2, hopping=hopping, pairing=[[0, 0.3], [-0.3, 0]]
        )
        model = on_a_dot(wire)
        found.append([gg.ldos(model, "d", energy), gg.conductance(model, "N", "N", energy)])
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-18)


def test_the_critical_kitaev_wire_is_continuous_at_zero():
    model = on_a_dot(gg.Periodic("w", cell=[[-2]], hopping=[[-1]], bond_pairing=[[1]]))
    energies = [0, 1e-6, -1e-6]
    for at, *beside in (gg.ldos(model, "d", energies), gg.conductance(model, "N", "N", energies)):
        assert at == pytest.approx(np.mean(beside), rel=1e-9)


@pytest.mark.slow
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


def ssh_chain():
    """Perfect, with bands between ½ and 3/2 on both sides of zero."""
    left, right, (a, b) = (gg.fermions(f"{x}1 {x}2") for x in "lrd")
    H = gg.plus_hc(gg.dag(a) * (b / 2 + left[1]) + gg.dag(b) * right[0])
    leads = {
        "L": gg.Periodic(*left, cell=X / 2, hopping=[[0, 1], [0, 0]]),
        "R": gg.Periodic(*right, cell=X / 2, hopping=[[0, 0], [1, 0]]),
    }
    return gg.Model(H, leads)


SSH = ssh_chain()


@pytest.mark.slow
@settings(max_examples=30)
@given(st.floats(-15, -1))
def test_a_van_hove_peak_keeps_its_digits_at_any_distance(power):
    x = 0.5 + 10**power
    expected = x / np.pi / np.sqrt((x - 0.5) * (x + 0.5) * (2.25 - x * x))
    assert gg.ldos(SSH, "d1", x) == pytest.approx(expected, rel=1e-9)
    assert gg.transmission(SSH, "R", "L", x) == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("edge", [0.5, -1.5])
def test_a_channel_that_opens_is_in_the_scattering_matrix(edge):
    S = gg.scattering_matrix(SSH, edge)
    assert abs(S.block("R", "L")) == pytest.approx(np.eye(1))
    assert pytest.approx(np.eye(4), abs=1e-10) == S @ S.conj().T


@pytest.mark.parametrize("energy", [1e-14, 1e-10, 1e-7])
def test_beside_a_flat_band(energy):
    """A flux π through each diamond cages the electrons, so that three cells are exact."""
    cell = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    hopping = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    d, c, *sites = gg.fermions("d c " + " ".join(f"s{k}" for k in range(10)))
    contact = gg.plus_hc(gg.dag(d) * (c + sites[0] + sites[1] / 2))
    h = (np.kron(np.eye(4), np.triu(cell)) + np.kron(np.eye(4, k=1), hopping))[:10, :10]
    cages = gg.plus_hc(sum(h[i, j] * gg.dag(sites[i]) * sites[j] for i, j in np.argwhere(h)))
    metal = {"N": gg.WideBand(c)}
    wire = {"W": gg.Periodic(*sites[:3], cell=cell, hopping=hopping)}
    found, expected = (
        gg.green(model, d).lambdify()(energy)
        for model in (gg.Model(contact, metal | wire), gg.Model(contact + cages, metal))
    )
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_off_the_axis_near_a_fourfold_edge():
    wire = gg.Periodic("w", "x", cell=[[6, -4], [-4, 6]], hopping=[[1, 0], [-4, 1]])
    green = gg.green(on_a_dot(wire), "w")
    expected = complex(green.lambdify(precision=30)(1e-10j))
    assert green.lambdify()(1e-10j) == pytest.approx(expected, rel=1e-9)


def test_a_transition_is_not_moved_by_rounding_the_wires_entries():
    """2 ± B rounds to the critical wire for all three fields."""
    B = sp.Symbol("B", real=True)
    wire = gg.Periodic(
        "w", "x", cell=sp.diag(2 + B, 2 - B), hopping=SPIN_ORBIT, pairing=[[0, 0.5], [-0.5, 0]]
    )
    fields = np.array([np.nextafter(0.5, 0), 0.5, np.nextafter(0.5, 1)])
    below, at, above = gg.conductance(on_a_dot(wire), "N", "N", 0, {B: fields})
    assert (below, above) == pytest.approx((0, 2), abs=1e-9)
    assert 0.01 < at < 1.99


def test_a_current_below_the_gap_is_the_integral_of_the_conductance():
    """Rounding in the closed channels must not look like structure, or the integral never ends."""
    dot, metal, wire = (gg.fermions(f"{x}_up {x}_dn") for x in "dnw")
    H = sum(gg.plus_hc(gg.dag(a) * (b + c)) for a, b, c in zip(dot, metal, wire))
    lead = gg.Periodic(*wire, cell=0 * X, hopping=-np.eye(2), pairing=[[0, 0.25], [-0.25, 0]])
    model = gg.Model(H + gg.dag(dot[0]) * dot[0], {"N": gg.WideBand(*metal), "W": lead})
    nodes, weights = np.polynomial.legendre.leggauss(40)
    expected = 0.1 * weights @ gg.conductance(model, "N", "N", 0.1 + 0.1 * nodes)
    assert gg.current(model, "N", {"N": 0.2}) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("count", [6, 20])
def test_many_wires_add_their_self_energies(count):
    """Each ladder is two chains, at ±1/(k + 2), which share the orbital that is coupled."""
    d, *ends = gg.fermions("d " + " ".join(f"w{k}" for k in range(count)))
    leads = {
        f"W{k}": gg.Periodic(w, f"x{k}", cell=X / (k + 2), hopping=-np.eye(2))
        for k, w in enumerate(ends)
    }
    model, energy = gg.Model(gg.plus_hc(gg.dag(d) * sum(ends)), leads), count / 37
    x = energy - np.outer([1, -1], 1 / (np.arange(count) + 2))
    sigma = ((x - 1j * np.sqrt(4 - x**2)) / 2).mean(axis=0)
    green = 1 / (energy - sigma.sum())
    assert gg.ldos(model, d, energy) == pytest.approx(-green.imag / np.pi, rel=1e-9)
    expected = 4 * sigma[0].imag * sigma[1].imag * abs(green) ** 2
    assert gg.transmission(model, "W0", "W1", energy) == pytest.approx(expected, rel=1e-9)


def test_a_channel_on_two_orbitals_has_a_fixed_phase():
    """Only w + x reaches the open band, and it is coupled as a single chain would be."""
    d, c, w, x = gg.fermions("d c w x")
    ladder = gg.Periodic(w, x, cell=2 * X - 2 * np.eye(2), hopping=-np.eye(2))
    chain = gg.Periodic(w, cell=[[0]], hopping=[[-1]])
    found, expected = (
        gg.scattering_matrix(
            gg.Model(gg.plus_hc(gg.dag(d) * (c + mode)), {"N": gg.WideBand(c), "W": wire}),
            np.linspace(-1.5, 1.5, 7),
        )
        for wire, mode in ((ladder, (w + x) / sp.sqrt(2)), (chain, w))
    )
    assert np.asarray(found) == pytest.approx(np.asarray(expected), abs=1e-10)


@pytest.mark.parametrize("step", [0, 1, 0.3])
@pytest.mark.parametrize("power", [1 / 8, 1 / 4, 1 / 2])
def test_sides_that_settle_slowly_and_alike_give_their_mean(power, step):
    def probability(evaluate):
        energy = evaluate(gg.omega).real
        return np.array(float(0.25 + step * (energy > 0) + abs(energy) ** power))

    assert along_the_axis(probability, 0, {}, 1) == pytest.approx(0.25 + step / 2, abs=1e-10)


def test_a_step_of_one_channel_is_halved():
    assert gg.transmission(SSH, "R", "L", 1.5) == pytest.approx(0.5, abs=1e-10)


@pytest.mark.slow
def test_a_formula_with_a_wire_is_the_same_in_another_process():
    """The hashes of names differ between processes, so none may travel in a pickle."""
    code = """
import pickle, sys, sympy as sp, gaussgraph as gg
t = sp.Symbol("t", real=True)
wire = gg.Periodic("w", "x", cell=[[0, t], [t, 0]], hopping=sp.eye(2))
formula = gg.green(gg.Model(0, {"W": wire}), "w").expr
"""
    space = {}
    exec(code, space)
    check = code + "print(pickle.loads(sys.stdin.buffer.read()) - formula)"
    sent = pickle.dumps(space["formula"])
    run = subprocess.run([sys.executable, "-c", check], input=sent, capture_output=True)
    assert run.stdout.strip() == b"0"
