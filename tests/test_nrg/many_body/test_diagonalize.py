"""`nrg.diagonalize` against Jordan-Wigner matrices, closed forms and single-particle levels."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Exact, Fock, random_hamiltonian

import gaussgraph as gg
import nrg


def n(c):
    return gg.dag(c) * c


def interacting(seed, majoranas):
    H, modes = random_hamiltonian(seed, 2, majoranas)
    return H + 1.3 * n(modes[0]) * n(modes[1]), modes


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(0, 3))
def test_levels_and_means_are_those_of_the_whole_fock_space(seed, majoranas):
    H, modes = interacting(seed, majoranas)
    states, exact = nrg.diagonalize(gg.Model(H)), Exact(H, modes)
    levels = np.linalg.eigvalsh(exact.fock(H))
    assert np.allclose(states.energies, levels[:: len(levels) // len(states.energies)])
    assert len(states.energies) == 2 ** (2 + (majoranas + 1) // 2)
    for operator in (n(modes[0]), modes[0] * modes[-1], modes[1]):
        assert np.isclose(states.expect(operator, exact.T), exact.mean(operator))
    assert np.allclose(states.matrix(H), np.diag(states.energies))
    c, parity = states.matrix(modes[0]), states.parity
    assert np.allclose(c @ states.matrix(gg.dag(modes[0])) + c.conj().T @ c, np.eye(len(c)))
    assert np.allclose(parity[:, None] * c * parity, -c)


@pytest.mark.parametrize("majoranas", [0, 2, 4])
def test_the_parity_is_that_of_the_quadratic_ground_state(majoranas):
    for seed in range(3):
        model = gg.Model(random_hamiltonian(seed, 2, majoranas)[0])
        assert nrg.diagonalize(model).parity[0] == gg.eigenstates(model).parity


def test_spins_and_phonons():
    up, down = gg.fermions("d_up d_dn")
    S, b = gg.spin("S", 1), gg.bosons("b", cutoff=3)
    H = 0.3 * S.dot(gg.spin_of(up, down)) + 0.2 * S[2] ** 2 + 0.1 * S[1] + n(up) * n(down)
    H += 0.7 * gg.dag(b) * b + 0.4 * (n(up) + n(down)) * (b + gg.dag(b))
    states, exact = nrg.diagonalize(gg.Model(H)), Exact(H, [up, down, S, b])
    assert np.allclose(states.energies, np.linalg.eigvalsh(exact.fock(H)))
    assert np.isclose(states.expect(S[1] * b, exact.T), exact.mean(S[1] * b))


def test_a_grid_is_its_points_and_the_leads_are_left_out():
    a, b, c = gg.fermions("a b c")
    (eps, phi), t = sp.symbols("epsilon phi", real=True), sp.Symbol("t")
    H = eps * (n(a) - n(b)) + n(a) * n(b) + 2 + gg.plus_hc(t * gg.dag(a) * b)
    H += gg.plus_hc(sp.exp(sp.I * phi) * a * b)
    coupling = gg.plus_hc(sp.Symbol("V", real=True) * gg.dag(c) * a) + n(c) * n(a)
    model = gg.Model(H + coupling, {"L": gg.Chain(c, hopping=1)})
    levels, hoppings = np.array([[-1.0], [0], [0.3]]), np.array([0, 1j, 0.3 - 2j, -1])
    states = nrg.diagonalize(model, {"epsilon": levels, "t": hoppings, "phi": 0.4})
    states = pickle.loads(pickle.dumps(states))
    means = states.expect("t a† b", np.array([0.3, 0.7])[:, None, None])
    assert states.matrix("a").shape == (3, 4, 4, 4)
    for i, j in np.ndindex(3, 4):
        at = H.subs({eps: levels[i, 0], t: hoppings[j], phi: 0.4})
        assert np.allclose(states.energies[i, j], np.linalg.eigvalsh(Fock([a, b])(at)))
        assert np.isclose(means[1, i, j], hoppings[j] * Exact(at, [a, b]).mean(gg.dag(a) * b))
    empty = nrg.diagonalize(model, {"epsilon": [], "t": 1, "phi": 0})
    assert empty.energies.shape == (0, 4)
    assert empty.expect("a† a").shape == empty.majorana_polarization("a").shape == (0,)


@pytest.mark.parametrize("unit", [1e-24, 1, 1e12])
def test_degenerate_ground_states_share_the_weight_in_any_unit(unit):
    c = gg.fermions("c0:3")
    ring = sum(gg.plus_hc(unit * gg.dag(c[k]) * c[k - 1]) for k in range(3))
    states = nrg.diagonalize(gg.Model(ring + 5 * unit * (sum(map(n, c)) - 1) ** 2))
    assert np.allclose(states.energies[:3] / unit, [-1, -1, 2])
    assert np.allclose([states.expect(n(x)) for x in c], 1 / 3)


@pytest.mark.slow
@pytest.mark.parametrize("pairing", [0, 0.6, 0.6j])
def test_lanczos_finds_every_state_of_a_degenerate_level(pairing):
    """A ring's levels come in pairs ±k, which lie in one sector."""
    c, mu = gg.fermions("c0:11"), sp.Symbol("mu", real=True)
    bonds = pairwise([*c, c[0]])
    H = mu * sum(map(n, c)) + sum(gg.plus_hc(gg.dag(a) * b + pairing * a * b) for a, b in bonds)
    potentials = np.array([0.2, 0.9])
    states = nrg.diagonalize(gg.Model(H), {"mu": potentials}, count=7)
    k = 2 * np.pi * np.arange(11) / 11
    xi = potentials[:, None] + 2 * np.cos(k)
    levels = np.hypot(xi, 2 * abs(pairing) * np.sin(k))
    filled = np.arange(2**11)[:, None] >> np.arange(11) & 1
    exact = np.sort(levels @ filled.T)[:, :7] + (xi - levels).sum(axis=1, keepdims=True) / 2
    assert np.allclose(states.energies, exact, 0, 1e-11)
    assert np.allclose(states.matrix(H), exact[:, None] * np.eye(7), 0, 1e-10)


def test_a_thermal_mean_warns_if_count_cuts_it_off():
    dot = gg.models.anderson()
    assert np.isclose(nrg.diagonalize(dot, count=2).expect("d_up† d_up", 0.01), 0.5)
    for count, temperature in (1, 0), (2, 0.1):
        with pytest.warns(nrg.ConvergenceWarning, match="Raise count"):
            nrg.diagonalize(dot, count=count).expect("d_up† d_up", temperature)
    assert len(nrg.diagonalize(dot, count=100).energies) == 4


def test_majorana_polarization_of_two_sites():
    """In the even state cos θ|00⟩ + sin θ|11⟩ and an odd one with equal weights, M = sin 2θ."""
    a, b = gg.fermions("a b")
    eps, phi = sp.symbols("epsilon phi", real=True)
    H = eps * (n(a) + n(b)) + gg.plus_hc(gg.dag(a) * b + sp.exp(sp.I * phi) * a * b)
    levels = np.array([0, 0.5, 3])
    for count in None, 1:
        states = nrg.diagonalize(gg.Model(H), {"epsilon": levels, "phi": 0.7}, count=count)
        assert np.allclose(states.majorana_polarization("a"), 1 / np.hypot(1, levels))
    with pytest.warns(nrg.ConvergenceWarning, match="degenerate"):
        nrg.diagonalize(gg.models.anderson(), {"epsilon": 1}).majorana_polarization("d_up")


def test_a_chain_of_open_length():
    c, j, N = gg.fermions("c", indexed=True), *sp.symbols("j N", integer=True)
    model = gg.Model(sp.Sum(gg.plus_hc(gg.dag(c[j]) * c[j + 1]), (j, 1, N - 1)))
    states = nrg.diagonalize(model, {"N": 4})
    assert np.isclose(states.energies[0], -(5**0.5))
    assert np.isclose(states.expect("c[N]† c[N]"), 0.5)


def test_bad_input():
    dot = gg.models.anderson()
    for count in 0, 1.5, "2":
        with pytest.raises(gg.ParameterError, match="count"):
            nrg.diagonalize(dot, count=count)
    states = nrg.diagonalize(dot, {"U": [1, 2]})
    with pytest.raises(gg.ModelError, match="belongs to a lead"):
        states.matrix("c_up† d_up")
    with pytest.raises(gg.ModelError, match="takes fermions"):
        states.majorana_polarization("d_up† d_up")
    with pytest.raises(gg.ParameterError, match="broadcast"):
        states.expect("d_up† d_up", [1, 2, 3])
    with pytest.raises(gg.ModelError, match="only leads"):
        nrg.diagonalize(gg.Model(0, {"L": gg.WideBand("c")}))
    with pytest.raises(gg.LimitError, match="20 fermions"):
        nrg.diagonalize(gg.Model(sum(map(n, gg.fermions("c0:70")))), count=1)
