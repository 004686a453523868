"""Channels and scattering states, against Kwant, sum rules, symmetries and closed forms."""

import json
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import REFERENCE, random_hamiltonian

import gaussgraph as gg
from gaussgraph import dag, plus_hc

ONE, (SX, SY, SZ) = np.eye(2), np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def strip(h, v, disorder, spinful=False):
    """Cells of the wire (h, v) with added levels, between its two halves."""
    n, cells = len(h), len(disorder) + 2
    orbitals = [f"{y // 2}_{('up', 'dn')[y % 2]}" if spinful else y for y in range(n)]
    names = [f"c_{x}_{y}" for x in range(cells) for y in orbitals]
    bonds = np.kron(np.eye(cells, k=1), v)
    matrix = np.kron(np.diag(np.pad(np.ones(cells - 2), 1)), h) + bonds + bonds.conj().T
    leads = {
        "L": gg.Periodic(*names[:n], cell=h, hopping=v.conj().T),
        "R": gg.Periodic(*names[-n:], cell=h, hopping=v),
    }
    levels = np.diag(np.pad(np.ravel(disorder), n))
    return gg.Model.from_matrices(matrix + levels, modes=names, leads=leads)


def electrons(channels, lead):
    return np.flatnonzero((channels.lead == lead) & ~channels.is_hole)


@pytest.mark.parametrize("name", ["hall", "rashba"])
def test_wavefunctions_currents_and_modes_agree_with_kwant(name):
    stored = json.loads((REFERENCE / "kwant_states.json").read_text())[name]
    kwant = {key: np.real_if_close(x + 1j * np.array(y)) for key, (x, y) in stored.items()}
    model, energy = strip(kwant["cell"], kwant["hopping"], kwant["disorder"]), kwant["energy"]
    states, S = gg.scattering_states(model, "L", energy), gg.scattering_matrix(model, energy)
    ours, theirs = np.argsort(states.channels.momentum), np.argsort(kwant["incoming_momenta"])
    assert states.channels.momentum[ours] == pytest.approx(kwant["incoming_momenta"][theirs])
    assert states.channels.velocity[ours] == pytest.approx(kwant["incoming_velocities"][theirs])

    u, psi = states.u[:, ours], kwant["psi"][:, theirs]
    assert u * np.exp(1j * np.angle((u.conj() * psi).sum(axis=0))) == pytest.approx(psi, abs=1e-11)
    across = [a.startswith("c_1") and b.startswith("c_2") for a, b in states.bonds]
    assert states.currents[across].sum(axis=0)[ours] == pytest.approx(kwant["current"][theirs])

    momenta = S.outgoing.momentum[electrons(S.outgoing, "R")]
    expected = kwant["transmissions"][np.argsort(kwant["outgoing_momenta"])][:, theirs]
    assert abs(S.block("R", "L")[np.argsort(momenta)][:, ours]) ** 2 == pytest.approx(expected)


@pytest.mark.slow
@settings(max_examples=4, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.5, 1]))
def test_the_states_of_all_leads_add_up_to_the_density(seed, square):
    H, (a, b, gamma) = random_hamiltonian(seed, 2, 1, square)
    f, g, up, dn, w, x, p = gg.fermions("f g s_up s_dn w x p")
    H += plus_hc(dag(a) * (f + up / 2 + w / 3 + p) + dag(b) * (g + dn + x) + gamma * f / 2)
    leads = {
        "wide": gg.WideBand(f),
        "chain": gg.Chain(g, hopping=0.5),
        "bcs": gg.Superconductor(up, dn, gap=0.6),
        "wire": gg.Periodic(w, x, cell=SX / 2, hopping=0.3j * SY - ONE / 2),
        "kitaev": gg.Periodic(p, cell=[[0.3]], hopping=[[-1]], bond_pairing=[[0.4]]),
    }
    model, energies = gg.Model(H, leads), np.array([-1.3, 0.2, 0.9, 3])
    each = [gg.scattering_states(model, lead, energies) for lead in leads]
    for part, operators in (("u", [a, b, gamma / sp.sqrt(2 * square)]), ("v", [dag(a), dag(b)])):
        total = sum((abs(getattr(x, part)) ** 2).sum(axis=-1) for x in each) / (2 * np.pi)
        for k, operator in enumerate(operators):
            assert total[:, k] == pytest.approx(gg.ldos(model, operator, energies), rel=1e-9)
    S = gg.scattering_matrix(model, energies)
    assert abs(S @ S.conj().mT - np.eye(len(S.channels))).max() < 1e-10


def random_wire(seed, n, real=False):
    rng = np.random.default_rng(seed)
    a, v = (rng.normal(size=(2, n, n)) + 1j * (not real) * rng.normal(size=(2, n, n))) / 2
    return (a + a.conj().T) / 3, v + np.eye(n), rng.normal(size=(1, n)) / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_wire_carries_each_bloch_wave_through(seed):
    h, v, _ = random_wire(seed, 3)
    states = gg.scattering_states(strip(h, v, np.zeros((2, 3))), "L", 0.3)
    first, second = np.split(states.u, 2)
    assert len(states.channels) and not states.v.any()
    # The left lead's cells count to the left.
    assert second == pytest.approx(first * np.exp(-1j * states.channels.momentum))
    assert (abs(first) ** 2).sum(axis=0) == pytest.approx(-1 / states.channels.velocity)


def test_the_states_have_the_phases_of_the_scattering_matrix():
    """On a clean cell, the state is Σ t × the outgoing wave, whose phase S fixes as well."""
    h, v, _ = random_wire(1, 2, real=True)
    model = strip(h, v, [[0.4, -0.7]])
    S = gg.scattering_matrix(model, 0.1)
    psi = np.hstack([gg.scattering_states(model, lead, 0.1).u for lead in "LR"])
    own = np.flatnonzero(~S.incoming.is_hole)
    s = np.asarray(S)[np.ix_(own, own)]
    assert s == pytest.approx(s.T)
    assert psi.conj() @ s == pytest.approx(psi)


WIRES = {
    "through the end of the zone": (0.1 * SZ + 0.4 * SY, 0.8j * SY - ONE, 1.1, 1.7),
    "crossing sectors": (np.array([[0, 0.1], [0.1, 0]]), -ONE - 0.5 * SX, -0.8, 0.8),
    "degenerate": (
        np.kron(SX + SZ, ONE) / 4,
        np.kron(SZ / 4 - ONE, ONE) + 0.2j * np.kron(SX, SY),
        -1,
        1,
    ),
    "rashba strip": (
        np.kron(SX, -ONE) - 0.3 * np.kron(SY, SX),
        np.kron(ONE, 0.3j * SY - ONE),
        -0.6,
        0.6,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WIRES)
def test_s_is_smooth_between_thresholds(name):
    h, v, low, high = WIRES[name]
    model = strip(h, v, [np.linspace(-0.3, 0.5, len(h))])
    S = gg.scattering_matrix(model, np.linspace(low, high, 80))
    same = (S.outgoing.is_open[1:] == S.outgoing.is_open[:-1]).all(axis=1)
    assert same.sum() > 70
    assert abs(np.diff(np.asarray(S), axis=0))[same].max() < 0.3
    assert np.asarray(gg.scattering_matrix(model, low)) == pytest.approx(np.asarray(S[0]))


@pytest.mark.parametrize(
    ("hopping", "axis"), [(-ONE, 2), (0.3j * SY - ONE, 1), (0.3j * SX - ONE, 0)]
)
def test_channels_have_the_spin_that_the_lead_conserves(hopping, axis):
    model = strip(np.kron(-SX, ONE), np.kron(ONE, hopping), np.zeros((1, 4)), spinful=True)
    states = gg.scattering_states(model, "L", [0.1, 0.2])
    spin = states.density("spin_" + "xyz"[axis]).sum(axis=-2) / states.density().sum(axis=-2)
    assert states.channels.spin == pytest.approx(spin)
    assert states.channels.spin[0].tolist() == [0.5, 0.5, -0.5, -0.5]
    assert states.channels.spin_axis[1, 3] == pytest.approx(np.eye(3)[axis])


def test_a_lead_that_mixes_spins_or_has_no_lattice_leaves_labels_open():
    h, v, *_ = WIRES["rashba strip"]
    assert np.isnan(gg.scattering_matrix(strip(h, v, [[0] * 4], True), 0.1).incoming.spin).all()
    up, dn = gg.fermions("c_up c_dn")
    channels = gg.scattering_matrix(
        gg.Model(dag(up) * up + dag(dn) * dn, {"N": gg.WideBand(up, dn)}), 0
    ).incoming
    assert channels.spin.tolist() == [0.5, -0.5, -0.5, 0.5]
    assert np.isnan(channels.momentum).all()
    assert len(repr(channels).splitlines()) == 5


def test_a_chain_has_the_modes_of_the_same_wire_in_another_basis():
    t, energies = 0.8 * np.exp(0.4j), np.array([-1, 0.5, 3])
    chain = gg.Periodic("c", cell=[[0.2]], hopping=[[t]])
    wire = gg.Periodic("c", "x", cell=0.2 * ONE + 5 * (ONE + SX), hopping=t * ONE)
    S, expected = (gg.scattering_matrix(gg.Model(0, {"L": x}), energies) for x in (chain, wire))
    assert S.outgoing.is_open.tolist() == [[True, True], [True, True], [False, False]]
    assert 0.2 + 1.6 * np.cos(S.outgoing.momentum[:2, 0] + 0.4) == pytest.approx(energies[:2])
    for ours, theirs in ((S.incoming, expected.incoming), (S.outgoing, expected.outgoing)):
        assert ours.momentum == pytest.approx(theirs.momentum, nan_ok=True)
        assert ours.velocity == pytest.approx(theirs.velocity, nan_ok=True)
    assert np.asarray(S) == pytest.approx(np.asarray(expected))


@pytest.mark.parametrize(("mu", "sign"), [(0.5, -1), (3, 1)])
def test_holes_mirror_electrons_so_that_det_r_is_the_invariant(mu, sign):
    h, v, _ = random_wire(2, 2)
    w, x, p = gg.fermions("w x p")
    kitaev = gg.Periodic(p, cell=[[mu]], hopping=[[-1]], bond_pairing=[[0.6]])
    leads = {"N": gg.Periodic(w, x, cell=h, hopping=v), "S": kitaev}
    S = gg.scattering_matrix(gg.Model(plus_hc(dag(p) * (w + x / 2)), leads), [-0.05, 0.05, 1e-9])
    swap = np.kron(SX, np.eye(len(S.channels) // 2))
    assert swap @ S[0].conj() @ swap == pytest.approx(np.asarray(S[1]))
    assert np.linalg.det(S[2]) == pytest.approx(sign, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-24, 1, 1e12])
def test_labels_on_a_threshold_and_in_other_units(unit):
    unit = 2.0 ** round(np.log2(unit))
    model = strip(-unit * SX / 2, -unit * ONE, [[0, 0]])
    S = gg.scattering_matrix(model, unit * np.array([-1.5, 1.5]))
    own = electrons(S.outgoing, "R")
    expected = np.array([[np.pi / 3, 0], [np.nan, 2 * np.pi / 3]])
    assert S.outgoing.momentum[:, own] == pytest.approx(expected, nan_ok=True, abs=1e-9)
    assert S.outgoing.velocity[:, own] / unit == pytest.approx(
        2 * np.sin(expected), nan_ok=True, abs=1e-9
    )
    assert abs(S.block("R", "L")) == pytest.approx(np.array([ONE, np.diag([0, 1])]), abs=1e-9)


def test_labels_follow_parameters_slices_and_pickles():
    B, (up, dn) = sp.Symbol("B", real=True), gg.fermions("c_up c_dn")
    model = gg.Model(0, {"L": gg.Periodic(up, dn, cell=B * sp.Matrix(SX), hopping=-ONE)})
    S = gg.scattering_matrix(model, [0, 0.5, 1], {B: [[0.2], [1.2]]})
    assert S.incoming.momentum.shape == (2, 3, 4)
    assert -2 * np.cos(S.incoming.momentum[1, 1, :2]) == pytest.approx([0.5 - 1.2, 0.5 + 1.2])
    for key in (1, (0, 2), (slice(None), [2, 0])):
        part = pickle.loads(pickle.dumps(S[key]))
        assert part.outgoing.velocity == pytest.approx(S.outgoing.velocity[key], nan_ok=True)
    assert S[0, 0][None].incoming.spin_axis.shape == (1, 4, 3)
    assert gg.scattering_matrix(model, 9, {B: 0}).shape == (0, 0)
    assert gg.scattering_matrix(model, [], {B: 0}).shape == (0, 0, 0)


def test_states_of_an_infinite_chain_and_bad_input():
    c, j = gg.fermions("c", indexed=True), sp.Symbol("j", integer=True)
    H = dag(c[0]) * c[0] - plus_hc(sp.Sum(dag(c[j]) * c[j + 1], (j, -sp.oo, sp.oo)))
    model = gg.Model(H)
    lead = gg.scattering_matrix(model, 0).channels[0][0]
    states = pickle.loads(pickle.dumps(gg.scattering_states(model, lead, [0, 3])))
    assert abs(states.u[:, states.modes.index("c_0"), 0]) ** 2 == pytest.approx([0.8 / 2, 0])
    with pytest.raises(gg.ModelError, match="no lead"):
        gg.scattering_states(model, "nowhere", 0)
    with pytest.raises(gg.ParameterError):
        gg.scattering_states(model, lead, 1j)


def test_waves_that_diverge_on_a_threshold_are_nan():
    clean = strip(np.zeros((1, 1)), -np.eye(1), [[0], [0]])
    with pytest.warns(gg.InputWarning, match="threshold"):
        states = gg.scattering_states(clean, "L", [-2, 0])
    assert np.isnan(states.u[0]).all()
    assert states.currents.ravel() == pytest.approx([np.nan, 1], nan_ok=True)
    # An impurity reflects the slow wave, which then vanishes in the device.
    dirty = strip(np.zeros((1, 1)), -np.eye(1), [[1], [0]])
    assert gg.scattering_states(dirty, "L", -2).u == pytest.approx(0)


def test_currents_that_drown_in_rounding_are_warned_of():
    a, b, c = gg.fermions("a b c")
    model = gg.Model(plus_hc(dag(a) * b + 1e-6 * dag(c) * a), {"L": gg.WideBand(c)})
    with pytest.warns(gg.InputWarning, match="narrow resonance"):
        assert gg.scattering_states(model, "L", 1).currents == pytest.approx(0, abs=1e-2)
