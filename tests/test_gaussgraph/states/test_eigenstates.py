"""Levels, amplitudes and parities against Fock space, dense diagonalisation and closed forms."""

import pickle
from itertools import product

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Fock, random_hamiltonian

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.matrix import shift_invert
from gaussgraph.matrix.parity import pfaffian_sign

KINDS = [(3, 0, 0.5), (3, 1, 0.5), (2, 2, 1), (2, 3, 1), (1, 4, 0.5)]
slow = pytest.mark.slow


def creator(states, model, fock, k):
    """The Fock-space matrix of the operator that creates the state k."""
    total = 0
    for name, u, v in zip(states.modes, states.u[:, k], states.v[:, k]):
        op = model.modes[name]
        norm = np.sqrt(2 * float(op.square)) if hasattr(op, "square") else 1
        total = total + u * fock(dag(op)) / norm + v * fock(op)
    return total


def assert_eigenvectors(states, matrix, tolerance=1e-10):
    holes = matrix.shape[0] - len(states.modes)
    psi = np.vstack([states.u[:holes], states.v[:holes], states.u[holes:]])
    assert abs(matrix @ psi - psi * states.energies).max() <= tolerance * abs(matrix).max()
    np.testing.assert_allclose(psi.conj().T @ psi, np.eye(psi.shape[1]), atol=1e-8)


def open_chain():
    c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    mu, t, Delta = sp.symbols("mu t Delta", real=True)
    bond = -t * dag(c[j]) * c[j + 1] + Delta * dag(c[j]) * dag(c[j + 1])
    H = sp.Sum(-mu * dag(c[j]) * c[j], (j, 1, N)) + plus_hc(sp.Sum(bond, (j, 1, N - 1)))
    return gg.Model(H, params={t: 1, Delta: 0.5, mu: 0.3})


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_random_models_against_fock_space(seed, kind):
    H, modes = random_hamiltonian(seed, *kind)
    model, fock = gg.Model(H), Fock(modes)
    states, many_body = gg.eigenstates(model), fock(H)

    matrix, basis = gg.hamiltonian_matrix(model)
    psi = np.array([fock(x) for x in basis])
    np.testing.assert_allclose(
        psi @ many_body - many_body @ psi, np.tensordot(matrix.toarray(), psi, 1), atol=1e-12
    )
    assert_eigenvectors(states, matrix)

    levels, vectors = np.linalg.eigh(many_body)
    positive = states.energies[states.energies > 0]
    sums = np.sort([positive @ n for n in product((0, 1), repeat=len(positive))])
    np.testing.assert_allclose(levels[:: len(levels) // len(sums)] - levels[0], sums, atol=1e-11)

    ground, (other, _) = vectors[:, 0], random_hamiltonian(seed + 10, *kind)
    other += (1 + 2j) * dag(modes[0]) * modes[1]
    for k in np.flatnonzero(states.energies > 0):
        excited = creator(states, model, fock, k) @ ground
        np.testing.assert_allclose(
            many_body @ excited, (levels[0] + states.energies[k]) * excited, atol=1e-11
        )
        change = np.vdot(excited, fock(other) @ excited) - np.vdot(ground, fock(other) @ ground)
        assert states.value(other)[k] == pytest.approx(change)
    np.testing.assert_allclose(states.value(H), states.energies, atol=1e-12)

    fermions, majoranas = modes[: kind[0]], modes[kind[0] :]
    if len(majoranas) % 2 == 0:
        parity = sp.Mul(*(1 - 2 * dag(c) * c for c in fermions))
        for a, b in zip(majoranas[::2], majoranas[1::2]):
            parity *= -sp.I * a * b / a.square
        assert states.parity == pytest.approx(np.vdot(ground, fock(parity) @ ground))
    else:
        assert states.energies[len(basis) // 2] == 0
        assert states.majorana_polarization(modes)[len(basis) // 2] == pytest.approx(1)


def test_without_pairing_the_matrix_is_h_in_the_declared_order():
    h = np.array([[1, 2j, 0], [-2j, -3, 1], [0, 1, 2]])
    model = gg.Model.from_matrices(h, modes="z b a")
    (matrix, basis), states = gg.hamiltonian_matrix(model), gg.eigenstates(model)
    assert scipy.sparse.issparse(matrix)
    assert (matrix.toarray() == h).all()
    assert list(map(str, basis)) == list(states.modes) == ["z", "b", "a"]
    np.testing.assert_allclose(states.energies, np.linalg.eigvalsh(h))
    assert not states.v.any()
    assert states.parity == (-1) ** (states.energies < 0).sum()


def test_leads_are_left_out_and_need_no_values():
    d, c = gg.fermions("d c")
    H = 2 * dag(d) * d + plus_hc(sp.Symbol("V", real=True) * dag(c) * dag(d))
    states = gg.eigenstates(gg.Model(H, {"L": gg.Chain(c, hopping=sp.Symbol("t", positive=True))}))
    assert (states.modes, states.energies.tolist()) == (("d",), [2])
    with pytest.raises(gg.ModelError, match="lead's modes are left out"):
        states.value("c† d")


def test_sums_count_their_sites_and_formulas_keep_their_basis():
    chain = open_chain()
    assert gg.eigenstates(chain, {"N": 11}).modes == tuple(f"c_{j}" for j in range(1, 12))
    exact, basis = gg.hamiltonian_matrix(chain, {"N": 3, "Delta": 0}, symbolic=True)
    matrix, same = gg.hamiltonian_matrix(chain, {"N": 3, "Delta": 0})
    assert basis == same
    values = {chain.symbols["mu"]: 0.3, chain.symbols["t"]: 1}
    np.testing.assert_allclose(np.array(exact.subs(values), float), matrix.toarray())
    assert gg.hamiltonian_matrix(chain, {"N": 1, "t": 2}, symbolic=True)[0].shape == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "count"), [(3, None), (3, 4), pytest.param(110, 4, marks=slow)])
def test_grids_are_their_points(sites, count):
    wire, field, mu = gg.models.rashba_wire(sites), np.array([[0.1], [0.7]]), [0, 0.2, 0.9]
    grid = gg.eigenstates(wire, {"V_Z": field, "mu": mu}, count=count)
    matrices, _ = gg.hamiltonian_matrix(wire, {"V_Z": field, "mu": mu})
    for i, j in np.ndindex(2, 3):
        point = {"V_Z": field[i, 0], "mu": mu[j]}
        one = gg.eigenstates(wire, point, count=count)
        assert not (matrices[i, j] != gg.hamiltonian_matrix(wire, point)[0]).nnz
        assert grid.parity[i, j] == one.parity
        for read in (
            lambda x: x.energies,
            lambda x: x.density("spin_z"),
            lambda x: x.value(["mu * c0_up† c0_up", "c0_up c0_dn"]),
            lambda x: x.currents,
            lambda x: x.majoranas().density(),
            lambda x: x.majorana_polarization("c0"),
        ):
            np.testing.assert_allclose(read(grid)[i, j], read(one), atol=1e-8)
    assert gg.eigenstates(wire, {"mu": []}, count=count).u.shape[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("sites", [5, 12, pytest.param(100, marks=slow)])
def test_the_parity_flips_at_each_crossing_of_the_kitaev_chain(sites):
    """Also at 100 sites, where the levels that cross are split by only 10⁻³⁰."""
    crossings = 1.6 * np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1))
    mu = np.add.outer(crossings, [1e-7, -1e-7])
    parity = gg.eigenstates(open_chain(), {"N": sites, "Delta": 0.6, "mu": mu}, count=2).parity
    np.testing.assert_array_equal(parity, (-1) ** (sites + np.add.outer(range(sites), [0, 1])))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 120), st.integers(1, 6), st.integers(0, 1000))
def test_the_pfaffian_of_a_congruent_matrix(pairs, band, seed):
    """Pf(B J Bᵀ) = det B, for shuffled band matrices."""
    rng, size = np.random.default_rng(seed), 2 * pairs
    B = np.triu(np.tril(rng.normal(size=(size, size)), band), -band) / band
    B = rng.permutation(B + np.diag(rng.choice([-1, 1], size)))
    J = np.kron(np.eye(pairs), [[0, 1], [-1, 0]])
    A = B @ J @ B.T
    assert pfaffian_sign(A - A.T) == np.linalg.slogdet(B)[0]


@pytest.mark.parametrize("sites", [8, pytest.param(300, marks=slow)])
@pytest.mark.parametrize("count", [1, 2, 6])
def test_exact_zero_modes_are_fermions_made_of_two_end_majoranas(sites, count):
    chain, sweet = open_chain(), {"N": sites, "mu": 0, "Delta": 1}
    states = gg.eigenstates(chain, sweet, count=count)
    assert_eigenvectors(states, gg.hamiltonian_matrix(chain, sweet)[0])
    zero = states.energies == 0
    assert zero.sum() == min(count, 2)
    np.testing.assert_allclose(abs(states.energies[~zero]), 2)
    np.testing.assert_allclose(states.majorana_polarization("c_1")[zero], 1)
    np.testing.assert_allclose(states.majorana_polarization(states.modes)[zero], 0, atol=1e-12)
    np.testing.assert_allclose(states.majoranas().density()[[0, -1]], np.eye(2), atol=1e-12)


@pytest.mark.parametrize("sites", [20, 45, 80])
def test_majoranas_decay_from_the_two_ends_in_any_gauge(sites):
    """At Δ = t the amplitudes fall by μ/2t from site to site."""
    bonds, phases = np.eye(sites, k=1), np.diag(np.exp(1j * np.arange(sites) ** 2))
    h = phases @ (-np.eye(sites) - bonds - bonds.T) @ phases.conj()
    model = gg.Model.from_matrices((h + h.conj().T) / 2, phases @ (bonds - bonds.T) @ phases)
    left = 0.75 * 0.25 ** np.arange(sites)
    pair = gg.eigenstates(model).majoranas()
    np.testing.assert_allclose(pair.density(), np.transpose([left, left[::-1]]), atol=1e-9)


def test_an_unpaired_majorana_is_no_pair():
    states = gg.eigenstates(gg.models.dot_majorana(), {"epsilon": 0.3})
    assert states.modes == ("d", "gamma")
    assert states.parity in (1, -1)
    np.testing.assert_allclose(states.majoranas().density().sum(axis=0), 1)
    np.testing.assert_allclose(states.majoranas().majorana_polarization(["d", "gamma"]), 1)
    with pytest.raises(gg.ModelError, match="unpaired"):
        states.majoranas(1)


def hard_matrices():
    """Name → (h, Δ), each with over 400 rows."""
    rng, bonds = np.random.default_rng(0), np.eye(120, k=1)
    torus = nx.to_numpy_array(nx.grid_2d_graph(22, 22, periodic=True))
    x, y = np.divmod(np.arange(484), 22)
    hall = torus * np.exp(2j * np.pi / 11 * (x[:, None] - x) * (y[:, None] == y) * y)
    random = rng.normal(size=(440, 220)) * (rng.random((440, 220)) < 0.005)
    a, b = random[:220] * (1 + 1j), random[220:]
    return {
        "torus": (torus, None),
        "landau": (hall, None),
        "zero": (np.zeros((410, 410)), None),
        "four_wires": (
            np.kron(np.eye(4), -0.4 * np.eye(120) - bonds - bonds.T),
            np.kron(np.eye(4), 0.5j * (bonds - bonds.T)),
        ),
        "sparse_random": (a + a.conj().T, b - b.T),
    }


@slow
@pytest.mark.parametrize("name", ["torus", "landau", "zero", "four_wires", "sparse_random"])
def test_the_sparse_route_misses_no_copy_of_a_degenerate_level(name, monkeypatch):
    # Matrices this small would go to LAPACK as soon as one run of ARPACK is not enough.
    monkeypatch.setattr(shift_invert, "_MOST_KRYLOV", 0.5)
    model = gg.Model.from_matrices(*hard_matrices()[name])
    matrix, _ = gg.hamiltonian_matrix(model)
    levels = np.linalg.eigvalsh(matrix.toarray())
    for count, near in [(1, 0), (11, 0), (24, 0), (9, 1.3), (5, levels[100]), (6, -100)]:
        states = gg.eigenstates(model, count=count, near=near)
        np.testing.assert_allclose(
            np.sort(abs(states.energies - near)), np.sort(abs(levels - near))[:count], atol=1e-9
        )
        assert (np.diff(states.energies) >= 0).all()
        assert_eigenvectors(states, matrix)


@pytest.mark.parametrize("sites", [10, pytest.param(210, marks=slow)])
@pytest.mark.parametrize("unit", [1e-24, 1e12])
def test_any_unit_of_energy(sites, unit):
    chain, values = open_chain(), {"mu": 1.9, "t": 1, "Delta": 0.5}
    plain = gg.eigenstates(chain, {"N": sites} | values, count=4, near=0.01)
    values = {name: x * unit for name, x in values.items()}
    scaled = gg.eigenstates(chain, {"N": sites} | values, count=4, near=0.01 * unit)
    np.testing.assert_allclose(scaled.energies / unit, plain.energies, atol=1e-12)
    np.testing.assert_allclose(scaled.density(), plain.density(), atol=1e-8)
    assert scaled.parity == plain.parity


def test_densities_and_currents_are_values_of_their_operators():
    rng, names = np.random.default_rng(1), "a_up a_dn b_up b_dn"
    h, delta = rng.normal(size=(2, 4, 4)) + 1j * rng.normal(size=(2, 4, 4))
    h += h.conj().T
    states = gg.eigenstates(gg.Model.from_matrices(h, delta - delta.T, modes=names))
    c = gg.fermions(names)
    assert states.sites == ("a", "b")
    for axis, spin in zip("xyz", gg.spin_of(*c[2:])):
        np.testing.assert_allclose(states.density(f"spin_{axis}")[1], states.value(spin))
    np.testing.assert_allclose(states.density("charge")[0], states.value("a_up† a_up + a_dn† a_dn"))
    hopping, number = plus_hc(h[0, 3] * dag(c[0]) * c[3]), dag(c[3]) * c[3]
    np.testing.assert_allclose(
        states.currents[states.bonds.index(("a_up", "b_dn"))],
        states.value(sp.I * (hopping * number - number * hopping)).real,
    )


def test_the_current_of_a_ring_is_the_slope_of_its_level():
    c, phi = gg.fermions("c0:5"), sp.Symbol("phi", real=True)
    ring = gg.Model(sum(plus_hc(-sp.exp(sp.I * phi) * dag(c[j]) * c[j - 1]) for j in range(5)))
    states = gg.eigenstates(ring, {phi: [0.1 - 1e-6, 0.1, 0.1 + 1e-6]})
    slope = (states.energies[2] - states.energies[0]) / 2e-6
    np.testing.assert_allclose(states.currents[1, states.bonds.index(("c1", "c2"))], -slope / 5)


def test_weights_are_those_of_the_greens_function():
    model = gg.Model(random_hamiltonian(4)[0])
    states = gg.eigenstates(model)
    peaks = np.transpose([states.energies, abs(states.u[0]) ** 2])
    np.testing.assert_allclose(gg.bound_states(model, states.modes[0]), peaks, atol=1e-10)


def test_states_pickle_and_ignore_later_changes_of_the_parameters():
    mu = np.array([0.5, 3.0])
    states = gg.eigenstates(gg.models.kitaev_chain(4), {"mu": mu})
    expected = gg.eigenstates(gg.models.kitaev_chain(4), {"mu": [0.5, 3]}).value("mu * c0† c0")
    mu[:] = 0
    np.testing.assert_allclose(pickle.loads(pickle.dumps(states)).value("mu * c0† c0"), expected)


def test_an_interaction_that_vanishes_is_no_obstacle():
    assert gg.eigenstates(gg.models.anderson(), {"U": 0}).energies.shape == (2,)
    assert gg.hamiltonian_matrix(gg.models.anderson(), {"U": 0}, symbolic=True)[0].shape == (2, 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: gg.eigenstates(m), "No value for the size N"),
        (lambda m: gg.eigenstates(m, {"N": np.inf}), "infinite chain"),
        (lambda m: gg.hamiltonian_matrix(m, {"N": sp.oo}, symbolic=True), "infinite chain"),
        (lambda m: gg.hamiltonian_matrix(m, {"N": 2, "nu": 1}, symbolic=True), "no parameter nu"),
        (lambda m: gg.eigenstates(m, {"N": [2, 3]}), "one value of N"),
        (lambda m: gg.eigenstates(m, {"N": 2}, count=5), "from 1 to the model's 4"),
        (lambda m: gg.eigenstates(m, {"N": 2}, count=1.5), "whole number"),
        (lambda m: gg.eigenstates(m, {"N": 2}, near=1j), "real"),
        (lambda m: gg.eigenstates(m, {"N": 2}).value("c_1"), "product of two"),
        (lambda m: gg.eigenstates(m, {"N": 2}).density("spin_z"), "No mode has a spin"),
        (lambda m: gg.eigenstates(m, {"N": 2}).density("mass"), "one of probability"),
        (lambda m: gg.eigenstates(m, {"N": 2}).majoranas(4), "numbered 0 to 3"),
        (lambda m: gg.eigenstates(m, {"N": 2}).majorana_polarization([]), "empty"),
        (lambda m: gg.eigenstates(gg.models.anderson()), "not quadratic"),
        (lambda m: gg.eigenstates(gg.Model(0, {"L": gg.WideBand("c")})), "no device"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(gg.GaussGraphError, match=words):
        call(open_chain())


@slow
@pytest.mark.parametrize("mu", [1e-3, 1e-9, 0])
def test_crowded_levels_come_in_pairs_and_need_no_dense_solver(mu, monkeypatch):
    chain, sizes, eigh = gg.models.kitaev_chain(300), [], np.linalg.eigh
    matrix = gg.hamiltonian_matrix(chain, {"mu": mu})[0]
    levels = np.linalg.eigvalsh(matrix.toarray())[295:305]
    monkeypatch.setattr(np.linalg, "eigh", lambda x: sizes.append(len(x)) or eigh(x))
    states = gg.eigenstates(chain, {"mu": mu}, count=10)
    vectors = np.vstack([states.u, states.v])
    assert max(sizes) <= 20
    assert states.energies == pytest.approx(levels, abs=1e-9)
    assert matrix @ vectors == pytest.approx(vectors * states.energies, abs=1e-10)
    assert vectors.conj().T @ vectors == pytest.approx(np.eye(10), abs=1e-12)


def test_the_polarisation_on_fermions_is_the_plain_formula():
    a, b = gg.fermions("a b")
    H = dag(b) * b + plus_hc(dag(a) * b + 0.6j * dag(a) * dag(b) + dag(b) * gg.majoranas("g"))
    states = gg.eigenstates(gg.Model(H))
    u, v = states.u[:2], states.v[:2]
    expected = abs(2 * (u * v).sum(axis=0)) / (abs(u) ** 2 + abs(v) ** 2).sum(axis=0)
    assert states.majorana_polarization([a, b]) == pytest.approx(expected)
    assert states.value("charge") == pytest.approx(states.value("a† a + b† b"))


def test_near_needs_a_count():
    with pytest.warns(gg.InputWarning, match="without count"):
        gg.eigenstates(gg.models.kitaev_chain(2), near=1)
