"""`nrg.master_equation` against QmeQ's values, closed forms, `gg.current` and a plain solver."""

import pickle
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Exact, Fock, random_hamiltonian, random_number
from scipy.special import expit

import gaussgraph as gg
import nrg

METHODS = ["lindblad", "pauli"]
GAMMA = sp.Symbol("Gamma", positive=True)
EPSILON, U, HOPPING = sp.symbols("epsilon U t", real=True)


def n(*modes):
    return sum(gg.dag(c) * c for c in modes)


def attached(H, lead=gg.WideBand, **contacts):
    """With a lead for each keyword, whose modes couple to the listed operators with √Γ."""
    leads = {}
    for name, operators in contacts.items():
        modes = [gg.fermions(f"{name}{k}") for k in range(len(operators))]
        H += gg.plus_hc(sp.sqrt(GAMMA) * sum(gg.dag(c) * x for c, x in zip(modes, operators)))
        leads[name] = lead(*modes)
    return gg.Model(H, leads, {"Gamma": 1e-3})


def spinful_dot():
    d = gg.fermions("d_up d_dn")
    return attached(EPSILON * n(*d) + U * n(d[0]) * n(d[1]), L=d, R=d)


def double_dot():
    a, b = gg.fermions("a b")
    return attached(gg.plus_hc(HOPPING * gg.dag(a) * b) + 5 * n(a) * n(b), L=[a], R=[b])


def split(V):
    return {"L": V / 2, "R": -V / 2}


def plain_lindblad(H, modes, contacts, bias, T, gamma, method="lindblad", digits=None):
    """The currents and ρ from the whole Liouvillian, in doubles or in mpmath."""
    fock = Fock(modes)
    energies, vectors = np.linalg.eigh(fock(H))
    size, jumps = len(energies), []
    with mpmath.workdps(digits or 15):
        fermi = np.frompyfunc(lambda x: 1 / (1 + mpmath.exp(x)), 1, 1) if digits else None
        fermi = fermi or (lambda x: expit(-x))
        for name, operators in contacts.items():
            x = (energies - energies[:, None] - bias.get(name, 0)) / T[name]
            for operator in operators:
                t = (2 * gamma) ** 0.5 * vectors.conj().T @ fock(operator) @ vectors
                t[abs(t) < 1e-14] = 0
                jumps += [
                    (name, -1, t * fermi(-x) ** 0.5),
                    (name, 1, (t * fermi(x) ** 0.5).conj().T),
                ]
        one = np.eye(size)
        matrix = np.diag(-1j * (energies[:, None] - energies).ravel())
        for _, _, L in jumps:
            K = L.conj().T @ L
            matrix = matrix + np.kron(L, L.conj()) - (np.kron(K, one) + np.kron(one, K.T)) / 2
        parity = np.diagonal(
            vectors.conj().T @ fock(sp.prod(1 - 2 * n(c) for c in modes)) @ vectors
        )
        kept = np.flatnonzero(one if method == "pauli" else np.outer(parity, parity).real > 0)
        matrix, rho = matrix[np.ix_(kept, kept)], np.zeros(size**2, matrix.dtype)
        matrix[0], trace = one.ravel()[kept], np.eye(len(kept))[0]
        if digits:
            rho[kept] = list(mpmath.lu_solve(mpmath.matrix(matrix.tolist()), trace.tolist()))
        else:
            rho[kept] = np.linalg.solve(matrix, trace)
        rho, currents = rho.reshape(size, size), dict.fromkeys(contacts, 0)
        for name, sign, L in jumps:
            currents[name] += 2 * np.pi * sign * np.trace(L @ rho @ L.conj().T)
    density = vectors @ rho.astype(complex) @ vectors.conj().T
    return {k: complex(x).real for k, x in currents.items()}, lambda x: np.trace(density @ fock(x))


@pytest.mark.parametrize("method", METHODS)
def test_the_currents_of_qmeq(method):
    params, V = {"epsilon": [0.2, -0.5], "U": 1}, np.array([1, 0.9])
    state = nrg.master_equation(
        spinful_dot(), params, bias=split(V), temperature=0.02, method=method
    )
    assert np.allclose(state.current("L"), [0.008377578701, 0.000953262004], 0, 1e-12)
    assert np.allclose(state.current("R"), -state.current("L"), 1e-13, 0)


@pytest.mark.parametrize("unit", [1e-24, 1, 1e12])
def test_coherence_slows_a_double_dot_in_any_unit(unit):
    """Stoof and Nazarov's current, with the rate g = 2Γ, is t²g/(g²/4 + 3t²)."""
    a, b = gg.fermions("a b")
    model = attached(unit * (gg.plus_hc(5e-4 * gg.dag(a) * b) + 5 * n(a) * n(b)), L=[a], R=[b])
    setting = {
        "params": {"Gamma": 1e-3 * unit},
        "bias": split(2 * unit),
        "temperature": 0.02 * unit,
    }
    current = nrg.master_equation(model, **setting).current("L") / unit
    assert np.isclose(current, 2 * np.pi * 2.5e-7 * 2e-3 / 1.75e-6, 1e-10, 0)
    assert round(current, 8) == 0.00179520
    with pytest.warns(nrg.ConvergenceWarning, match="within Γ"):
        pauli = nrg.master_equation(model, **setting, method="pauli")
    assert round(pauli.current("L") / unit, 8) == 0.00418879


def random_device(seed):
    H, modes = random_hamiltonian(seed, 3, 0)
    rng, (a, b, c) = np.random.default_rng(seed), modes
    H = H / 100 + 0.02 * n(a) * n(b)
    contacts = {
        "L": [a + random_number(rng) / 3 * b],
        "R": [c, random_number(rng) / 3 * gg.dag(b) + n(a) * c],
        "M": [b],
    }
    return H, modes, contacts


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(METHODS))
@pytest.mark.filterwarnings("ignore:Levels with the same")
def test_random_devices_against_the_whole_liouvillian(seed, method):
    H, modes, contacts = random_device(seed)
    bias, T = {"L": 0.06, "R": -0.03}, {"L": 0.02, "R": 0.03, "M": 0.05}
    state = nrg.master_equation(attached(H, **contacts), bias=bias, temperature=T, method=method)
    currents, mean = plain_lindblad(H, modes, contacts, bias, T, 1e-3, method)
    for operator in n(modes[0]), gg.dag(modes[0]) * modes[2], modes[0] * modes[1], modes[1]:
        assert np.isclose(state.expect(operator), mean(operator), 0, 1e-12)
    above, below = (
        plain_lindblad(H, modes, contacts, bias | {"R": -0.03 + dV}, T, 1e-3, method)[0]
        for dV in (1e-6, -1e-6)
    )
    for lead, current in currents.items():
        assert np.isclose(state.current(lead), current, 0, 1e-14)
        assert np.isclose(state.conductance(lead, "R"), (above[lead] - below[lead]) / 2e-6, 0, 1e-9)


LEADS = {
    "wide": gg.WideBand,
    "flat": lambda c: gg.FlatBand(c, half_width=3),
    "chain": lambda c: gg.Chain(c, hopping=1, onsite=0.4),
    "custom": lambda c: gg.CustomLead(c, g=1 / (gg.omega - 0.3 + sp.I)),
    "function": lambda c: gg.CustomLead(c, g=lambda z: 1 / (z - 0.3 + 1j)),
    "table": lambda c: gg.Tabulated(c, energies=[-2, 0, 3], density=[0, 0.4, 0]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", LEADS)
def test_without_interaction_it_tends_to_the_landauer_current(kind):
    a, b = gg.fermions("a b")
    H = 0.2 * n(a) - 0.1 * n(b) + gg.plus_hc(0.3j * gg.dag(a) * b + (0.2 + 0.1j) * a * b)
    model = attached(H, LEADS[kind], L=[a + 0.3j * b], R=[b])
    params, bias, T = {"Gamma": [1e-3, 1e-5]}, {"L": 0.5, "R": -0.2}, {"L": 0.1, "R": 0.2}
    state = nrg.master_equation(model, params, bias=bias, temperature=T)
    for lead in "LR":
        errors = abs(state.current(lead) / gg.current(model, lead, bias, params, temperature=T) - 1)
        assert np.all(errors < [3e-2, 3e-4])
    exact = gg.conductance(model, "R", "L", 0.5, {"Gamma": 1e-5}, temperature=0.1)
    assert np.isclose(state.conductance("R", "L")[1], exact, 1e-3, 0)


@pytest.mark.long
def test_a_wire_whose_orbitals_are_mixed():
    a, b, p, q, r = gg.fermions("a b p q r")
    wire = gg.Periodic(p, q, cell=[[0, 0.5j], [-0.5j, 0.3]], hopping=[[1, 0.2], [0.1j, 0.7]])
    H = 0.2 * n(a) + gg.plus_hc(0.3 * sp.exp(0.6j) * gg.dag(a) * b + 0.1 * a * b)
    H += gg.plus_hc(0.003 * (gg.dag(p) * a + gg.dag(q) * b + gg.dag(r) * b))
    model, bias = gg.Model(H, {"L": wire, "R": gg.WideBand(r)}), {"L": 0.4, "R": -0.3}
    for method in METHODS:
        state = nrg.master_equation(model, bias=bias, temperature=0.1, method=method)
        exact = gg.current(model, "L", bias, temperature=0.1)
        assert np.isclose(state.current("L"), exact, 3e-4, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("majoranas", "method"), [(1, "pauli"), (2, "pauli"), (3, "lindblad")])
def test_majoranas_on_a_dot_or_on_the_lead(majoranas, method):
    d, gammas = gg.fermions("d"), gg.majoranas(f"g0:{majoranas + 1}")[:majoranas]
    H = sum(0.3 * sp.I * x * y for x, y in pairwise(gammas))
    dot = H + 0.1 * n(d) + gg.plus_hc(0.2 * gg.dag(d) * gammas[0])
    for model in attached(dot, L=[d], R=[d + gammas[-1]]), attached(H, L=[gammas[0]]):
        params, bias = {"Gamma": 1e-6}, {"L": 0.4}
        state = nrg.master_equation(model, params, bias=bias, temperature=0.1, method=method)
        exact = gg.current(model, "L", bias, params, temperature=0.1)
        assert np.isclose(state.current("L"), exact, 1e-4, 0)
        assert state.expect(gammas[0]) == 0


@pytest.mark.long
def test_linear_response_meets_nrg():
    d = gg.fermions("d_up d_dn")
    model = attached(
        0.01 * n(*d) + 0.1 * n(d[0]) * n(d[1]),
        lambda *c: gg.FlatBand(*c, half_width=1),
        L=d,
        R=d,
    )
    result = nrg.solve(
        model, {"Gamma": 1e-4}, temperature=0.02, Lambda=4, z=4, keep=1000, workers=1
    )
    state = nrg.master_equation(model, {"Gamma": 1e-4}, bias={}, temperature=0.02)
    assert np.isclose(state.conductance("L", "L"), result.conductance("L", "R"), 0.03, 0)
    assert np.isclose(state.expect(n(*d)), result.expect(n(*d)), 0.01, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("T", [2e-3, 1e-3, 1e-5])
def test_deep_in_the_blockade_of_one_dot(T, method):
    """Each spin is left at the rate Γ exp(−1/2T), and still the two are in equilibrium."""
    d = gg.fermions("d_up d_dn")
    H = -0.5 * n(*d) + n(d[0]) * n(d[1]) + T * (n(d[0]) - n(d[1]))
    state = nrg.master_equation(
        attached(H, L=d, R=d), {"Gamma": 1e-7}, bias={}, temperature=T, method=method
    )
    assert np.isclose(state.expect(n(d[0]) - n(d[1])), -np.tanh(1), 1e-9, 0)
    empty = np.exp(-0.5 / T) / 2 / np.cosh(1)
    assert np.isclose(state.expect((1 - n(d[0])) * (1 - n(d[1]))), empty, 1e-9, 0)
    assert np.isclose(state.conductance("L", "L"), 2 * np.pi * 4e-7 * empty / T, 1e-9, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("T", "method"), [(2e-3, "lindblad"), (3e-4, "lindblad"), (3e-4, "pauli")])
def test_a_blocked_dot_beside_one_that_conducts(T, method):
    """The blocked double dot switches e^(−0.4/T) times more slowly than the other dot."""
    d, a, b = modes = gg.fermions("d a b")
    H = -0.5 * n(a) - (0.5 + T) * n(b) + n(a) * n(b) + 3 * T * n(d) * n(a)
    H += gg.plus_hc(1e-5 * sp.I * gg.dag(a) * b)
    contacts, bias = {"L": [d], "R": [d], "A": [a], "B": [b]}, {"L": 0.1, "A": T}
    temperatures = dict.fromkeys(contacts, T)
    state = nrg.master_equation(
        attached(H, **contacts), {"Gamma": 1e-6}, bias=bias, temperature=T, method=method
    )
    (currents, mean), (above, _) = (
        plain_lindblad(H, modes, contacts, bias | dV, temperatures, 1e-6, method, int(0.3 / T))
        for dV in ({}, {"A": T * (1 + 1e-6)})
    )
    assert 0.01 < state.expect(n(a)) < 0.99
    assert np.isclose(state.expect(n(a)), mean(n(a)), 1e-8, 0)
    assert np.isclose(state.current("L"), currents["L"], 1e-8, 0)
    slope = (above["L"] - currents["L"]) / (1e-6 * T)
    assert np.isclose(state.conductance("L", "A"), slope, 1e-4, 1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_two_wells_with_coherences_beyond_the_range_of_doubles(method):
    """A spin in a blocked dot, next to a conducting double dot, is in equilibrium with its lead."""
    (up, down), (a, b), T = gg.fermions("d_up d_dn"), gg.fermions("a b"), 2e-4
    H = -0.5 * n(up, down) + n(up) * n(down) + T * (n(up) - n(down))
    H += gg.plus_hc(1e-5 * gg.dag(a) * b) + 5 * n(a) * n(b)
    model, bias = attached(H, L=[a], R=[b], S=[up, down]), split(0.2)
    state = nrg.master_equation(model, {"Gamma": 1e-6}, bias=bias, temperature=T, method=method)
    assert np.isclose(state.expect(n(up) - n(down)), -np.tanh(1), 1e-9, 0)
    expected = 2e-16 / (1e-12 + 3e-10) if method == "lindblad" else 2e-6 / 3
    assert np.isclose(state.current("L"), 2 * np.pi * expected, 1e-9, 0)
    assert abs(state.conductance("L", "S")) < 1e-14


def test_a_dark_state_blocks_the_current():
    """The state a − b cannot leave through c, and it keeps a second electron out."""
    a, b, c = gg.fermions("a b c")
    H = gg.plus_hc(0.002 * gg.dag(a + b) * c) + 9 * (n(a) * n(b) + n(a, b) * n(c))
    state = nrg.master_equation(attached(H, L=[a, b], R=[c]), bias=split(2), temperature=0.02)
    assert np.isclose(state.expect(n(a - b)) / 2, 1, 1e-10)
    assert abs(state.current("L")) < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_a_decoupled_mode_stays_in_equilibrium_with_a_warning(method):
    a, b = gg.fermions("a b")
    model = attached(0.03 * n(b) + gg.plus_hc(HOPPING * gg.dag(a) * b), L=[a], R=[a])
    with pytest.warns(nrg.ConvergenceWarning, match="not unique at 1 of 2 points"):
        state = nrg.master_equation(
            model, {"t": [0, 0.01]}, bias=split(2), temperature=0.02, method=method
        )
    assert np.allclose(state.expect(n(b)), [expit(-1.5), 0.5], 1e-8)
    assert np.allclose(state.current("L"), 2e-3 * np.pi, 1e-8, 0)


def test_a_decoupled_combination_of_modes():
    a, b = gg.fermions("a b")
    x = (a + 2j * b) / sp.sqrt(5)
    with pytest.warns(nrg.ConvergenceWarning, match="not unique"):
        state = nrg.master_equation(
            attached(0.03 * n(a, b), L=[x], R=[x]), bias={"L": 1, "R": 0.03}, temperature=0.02
        )
    assert np.isclose(state.expect(n(a, b)), 0.75 + expit(-1.5), 1e-4)
    assert np.isclose(state.current("L"), 1e-3 * np.pi, 1e-8, 0)
    assert np.isclose(state.conductance("R", "R"), 2e-3 * np.pi / 0.08, 1e-8, 0)


def test_a_level_outside_the_band_carries_nothing():
    d = gg.fermions("d")
    for lead in LEADS["flat"], LEADS["chain"]:
        model = attached(EPSILON * n(d), lead, L=[d], R=[d])
        with pytest.warns(nrg.ConvergenceWarning, match="not unique at 1 of 2"):
            state = nrg.master_equation(model, {"epsilon": [0, 4]}, bias=split(10), temperature=0.1)
        assert state.current("L")[0] > 1e-3
        assert state.current("L")[1] == 0


def test_franck_condon_blockade():
    """In linear response the phonon is cold, and the rate has the factor exp(−λ²)."""
    d, b = gg.fermions("d"), gg.bosons("b", cutoff=24)
    model = attached(gg.dag(b) * b + 1.5 * n(d) * (b + gg.dag(b)) + 2.25 * n(d), L=[d], R=[d])
    state = nrg.master_equation(model, bias={}, temperature=0.02, method="pauli")
    assert np.isclose(state.conductance("L", "L"), np.pi * 1e-3 / 0.04 * np.exp(-2.25), 1e-6, 0)
    with pytest.warns(nrg.ConvergenceWarning, match="boson b reaches"):
        nrg.master_equation(model, bias=split(60), temperature=0.02, method="pauli")


def test_a_local_spin_is_in_equilibrium_without_a_bias():
    d, S = gg.fermions("d_up d_dn"), gg.spin("S", 1)
    H = 0.1 * S.dot(gg.spin_of(*d)) + 0.05 * S[2] ** 2 + 0.03 * S[0] + n(d[0]) * n(d[1])
    model = attached(H, L=d)
    state = nrg.master_equation(model, {"Gamma": 1e-8}, bias={}, temperature=0.05)
    assert np.isclose(state.expect(S[0]), Exact(H, [*d, S], 0.05).mean(S[0]), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_all_arguments_broadcast(method):
    model, t = double_dot(), np.array([[0.01], [0.2]])
    V, T = np.array([-0.5, 0.1, 1]), np.array([0.02, 0.1])[:, None, None]

    def answers(t, V, T):
        temperature = {"L": T, "R": 0.05}
        state = nrg.master_equation(
            model, {"t": t}, bias={"L": V}, temperature=temperature, method=method
        )
        state = pickle.loads(pickle.dumps(state))
        return state.current("R"), state.conductance("R", "L"), state.expect("t a† b")

    assert np.allclose(answers(t, V, T), np.vectorize(answers)(t, V, T), 1e-12, 1e-18)
    assert all(x.shape == (0,) for x in answers([], 0, 0.1) + answers(0.1, [], 0.1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("entries", [16, 50, 120])
def test_the_batches_do_not_change_a_map(monkeypatch, entries, method):
    """A batch may end among the biases of one gate, and the next gate has another Γ."""
    params = {"t": np.linspace(0.1, 0.3, 11), "Gamma": np.geomspace(1e-6, 1e-3, 11)}
    setting = {"bias": split(np.linspace(0.1, 1, 5)[:, None]), "temperature": 0.02}

    def answers():
        state = nrg.master_equation(double_dot(), params, **setting, method=method)
        return state.current("L"), state.conductance("L", "R")

    whole = answers()
    monkeypatch.setattr("nrg.many_body.grid_operator._BATCH_ENTRIES", entries)
    assert np.allclose(answers(), whole, 1e-12, 0)


def test_it_warns_unless_gamma_is_well_below_the_temperature():
    with pytest.warns(nrg.ConvergenceWarning, match=r"at 1 of 2 points. Γ/T reaches 2\b") as caught:
        nrg.master_equation(double_dot(), {"t": 0.1}, bias={}, temperature=[0.02, 0.001])
    assert caught[0].filename == __file__


def test_bad_input():
    dot, params = spinful_dot(), {"epsilon": 0, "U": 1}
    for change, message in [
        ({"method": "redfield"}, "lindblad"),
        ({"temperature": 0}, "lead L is 0"),
        ({"temperature": {"L": 1}}, "lead R is 0"),
        ({"temperature": -1}, "negative"),
        ({"bias": 1}, "maps leads"),
        ({"bias": {"X": 1}}, "no lead X"),
        ({"bias": {"L": [1, 2], "R": [1, 2, 3]}}, "broadcast"),
        ({"params": {}}, "No value"),
        ({"model": gg.models.shiba_dot(), "params": None}, "pairing that it induces into H"),
        ({"model": gg.models.kondo(), "params": None}, "two operators of the leads"),
        ({"model": gg.Model(n(gg.fermions("d"))), "params": None}, "needs a lead"),
        ({"model": dot.with_leads({"L": gg.Continuum("L0", "L1")})}, "formal"),
        ({"model": gg.models.kitaev_chain(8, leads=True), "params": None}, "pauli"),
    ]:
        arguments = {"model": dot, "params": params, "bias": {}, "temperature": 0.1} | change
        with pytest.raises(gg.GaussGraphError, match=message):
            nrg.master_equation(**arguments)
    state = nrg.master_equation(dot, params, bias={}, temperature=0.1)
    with pytest.raises(gg.ModelError, match="no lead X"):
        state.conductance("L", "X")
    with pytest.raises(gg.ModelError, match="belongs to a lead"):
        state.expect("L0† d_up")
