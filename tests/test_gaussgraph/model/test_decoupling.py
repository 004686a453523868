"""Hartree-Fock, Hubbard-I and the exact equations, against Fock space and dense matrices."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Exact, random_hamiltonian

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.cli import main

d, c = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dc")
e, U, B = sp.symbols("epsilon U B", real=True)
Gamma = sp.Symbol("Gamma", positive=True)
up, down = (dag(x) * x for x in d)
ATOM = e * (up + down) + B * (up - down) + U * up * down
CONTACT = plus_hc(sp.sqrt(Gamma) * dag(c) * d)
ANDERSON = gg.Model(ATOM + CONTACT, {"L": gg.WideBand(*c)}, {e: -U / 2, B: 0, Gamma: 1})
Z = np.array([0.3 + 0.2j, -1.1 + 0.01j])


def means_of(model):
    return {name for name in model.symbols if name.startswith("⟨")}


@pytest.mark.slow
@given(
    st.floats(-2, 1), st.floats(-1, 2), st.floats(-0.2, 0.2), st.sampled_from([0.005, 0.05, 0.3, 5])
)
def test_hubbard_i_is_exact_for_an_isolated_dot(level, repulsion, field, temperature):
    values, quadratic = {e: level, U: repulsion, B: field}, gg.decouple(gg.Model(ATOM), "hubbard_i")
    params = gg.self_consistent(quadratic, values, temperature=temperature)
    exact = Exact(ATOM.subs(values), list(d), temperature)
    assert params["⟨n↓⟩"] == pytest.approx(exact.mean(down), abs=1e-9)
    assert gg.green(quadratic, d[0]).lambdify()(Z, params) == pytest.approx(
        exact.green(d[0], dag(d[0]), Z), rel=1e-8
    )


@pytest.mark.slow
def test_hubbard_i_is_the_atomic_function_dressed_and_exact_without_interaction():
    quadratic = gg.decouple(ANDERSON, "hubbard_i").subs({B: 0})
    G, n = gg.green(quadratic, d[0]), quadratic.symbols["⟨n↓⟩"]
    assert (
        sp.cancel(1 / G.expr - 1 / ((1 - n) / (omega - e) + n / (omega - e - U)) - sp.I * Gamma)
        == 0
    )
    assert not gg.ldos(quadratic, d[0], 0, symbolic=True).has(sp.conjugate, sp.I, sp.Abs)
    picture = pickle.loads(pickle.dumps(G)).draw().tikz
    assert (
        r"(\delta n_{\downarrow} d_{\uparrow})" in picture
        and r"\langle n_{\downarrow}\rangle" in G.latex()
    )
    space = {}
    exec(G.code(), space)
    assert space["green"](Z, 1, 2, -0.3, 0.4) == pytest.approx(
        G.lambdify()(Z, {U: 2, e: -0.3, "<n_dn>": 0.4})
    )
    model = gg.models.dot_majorana(interacting=True)
    quadratic, free = gg.decouple(model, "hubbard_i"), {"U": 0, "delta": 0.3}
    found = gg.ldos(quadratic, "d_dn", Z, gg.self_consistent(quadratic, free))
    assert found == pytest.approx(gg.ldos(model.subs({"U": 0}), "d_dn", Z, {"delta": 0.3}))


def test_andersons_moment_appears_beyond_pi_gamma():
    quadratic, repulsion = (
        gg.decouple(ANDERSON, "hartree_fock"),
        np.pi * np.array([0.5, 0.98, 1.02, 3]),
    )
    found = gg.self_consistent(quadratic, {U: repulsion})
    expected = [
        scipy.optimize.brentq(lambda m, x=x: 2 * np.arctan(x * m / 2) / np.pi - m, 1e-3, 1)
        for x in repulsion[2:]
    ]
    assert found["⟨n↑⟩"] - found["⟨n↓⟩"] == pytest.approx([0, 0, *expected], abs=1e-6)
    for start, moment in (({"<n_up>": 0.5}, 0), ({up: 0.1, "d_dn† d_dn": 0.9}, -expected[1])):
        other = gg.self_consistent(quadratic, {U: repulsion[3]}, start=start)
        assert other["⟨n↑⟩"] - other["⟨n↓⟩"] == pytest.approx(moment, abs=1e-8)
    branch = gg.self_consistent(quadratic, other | {"B": np.linspace(0, -3, 13)})
    assert branch["⟨n↑⟩"][1] < 0.5 < branch["⟨n↑⟩"][-1]


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(0, 2))
def test_hartree_fock_is_the_variational_state(seed, majoranas):
    """In Fock space, the best Gaussian state has δ(⟨H⟩ − TS) = 0 for any quadratic change."""
    rng, temperature = np.random.default_rng(seed), 1.0
    H, modes = random_hamiltonian(seed, 3, majoranas, square=1)
    a, b, f = modes[:3]
    H += rng.normal() * dag(a) * a * dag(b) * b + plus_hc(
        complex(*rng.normal(size=2)) * dag(a) * dag(f) * b * modes[-1]
    )
    quadratic = gg.decouple(gg.Model(H), "hartree_fock")
    trial = quadratic.subs(gg.self_consistent(quadratic, temperature=temperature)).H

    def free_energy(x):
        state = Exact(x, modes, temperature)
        return (state.free_energy + state.mean(H - x)).real

    change = 1e-4 * random_hamiltonian(seed + 1, 3, majoranas, square=1, density=1)[0]
    assert (
        abs(free_energy(trial + change) - free_energy(trial - change))
        < 1e-9
        < free_energy(trial + 100 * change) - free_energy(trial)
    )


@pytest.mark.parametrize("seed", range(3))
def test_hartree_fock_against_a_dense_bogoliubov_de_gennes_iteration(seed):
    rng, modes = np.random.default_rng(seed), gg.fermions("c0:3")
    h, delta = rng.normal(size=(2, 3, 3, 2)) @ [0.5, 0.5j]
    h, delta, V = h + h.conj().T, delta - delta.T, np.triu(rng.normal(size=(3, 3)) / 2, 1)
    quartic = sum(
        V[i, j] * dag(modes[i]) * modes[i] * dag(modes[j]) * modes[j]
        for i, j in zip(*np.nonzero(V))
    )
    quadratic = gg.decouple(gg.Model(gg.Model.from_matrices(h, delta).H + quartic), "hartree_fock")
    V, density = V + V.T, np.eye(6) / 2
    for _ in range(300):
        rho, kappa = density[:3, :3], density[:3, 3:]
        field, pairing = h + np.diag(V @ rho.diagonal()) - V * rho, delta + V * kappa
        levels, vectors = np.linalg.eigh(np.block([[field, pairing], [pairing.conj().T, -field.T]]))
        density = vectors * scipy.special.expit(-levels / 0.3) @ vectors.conj().T
    found = gg.self_consistent(quadratic, temperature=0.3)
    assert [found[x] for x in ("⟨n_c1⟩", "⟨c0†c2⟩", "⟨c0 c1⟩")] == pytest.approx(
        [rho[1, 1], rho[2, 0], kappa[1, 0]], abs=1e-8
    )


def test_symmetries_leave_means_out_unless_they_are_broken():
    numbers, paired = {"⟨n↑⟩", "⟨n↓⟩"}, ANDERSON.with_leads({"L": gg.Superconductor(*c, gap=1)})
    assert means_of(gg.decouple(ANDERSON, "hartree_fock")) == numbers
    assert (
        means_of(gg.decouple(gg.models.dot_majorana(interacting=True), "Hartree-Fock")) == numbers
    )
    for model, broken in ((paired, False), (ANDERSON, ["d_up d_dn"])):
        assert means_of(gg.decouple(model, "hartree_fock", broken=broken)) == numbers | {"⟨d↑d↓⟩"}
    assert means_of(gg.decouple(ANDERSON, "hartree_fock", broken=True)) == numbers | {
        "⟨d↑d↓⟩",
        "⟨d↑†d↓⟩",
    }
    attractive = gg.decouple(
        gg.Model(ATOM.subs({U: -1, e: 0.5, B: 0})), "hartree_fock", broken="d_up d_dn"
    )
    pair = gg.self_consistent(attractive, temperature=0.1, start={"<d_up d_dn>": 0.4})["⟨d↑d↓⟩"]
    assert abs(pair) == pytest.approx(np.tanh(abs(pair) / 0.2) / 2) and abs(pair) > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hartree_fock", "hubbard_i"])
def test_under_bias_and_on_an_infinite_chain(method):
    wire, j = gg.fermions("w", indexed=True), sp.Symbol("j")
    H = ANDERSON.H + sum(
        plus_hc(
            dag(x) * wire[1, s] / 3 + sp.Sum(2 * dag(wire[j, s]) * wire[j + 1, s], (j, 1, sp.oo))
        )
        for x, s in zip(d, ("up", "dn"))
    )
    quadratic = gg.decouple(gg.Model(H, ANDERSON.leads, {e: 0.2, U: 1, B: 0, Gamma: 0.05}), method)
    options = {"bias": {"L": np.array([0, 2])}, "temperature": 0.02}
    params = gg.self_consistent(quadratic, **options)
    assert gg.occupation(quadratic, d[0], params, **options) == pytest.approx(
        params["⟨n↑⟩"], abs=1e-9
    )
    currents = [gg.current(quadratic, x, options["bias"], params, temperature=0.02) for x in "Lw"]
    assert currents[0] == pytest.approx(-currents[1]) and currents[0][1] > 0.1


def test_the_exact_equations_hold_in_fock_space():
    gamma, f = gg.majoranas("gamma"), gg.fermions("f")
    H = ATOM.subs({e: -0.3, U: 1.1, B: 0.1}) + plus_hc(
        0.4j * dag(d[1]) * gamma + 0.5 * dag(f) * d[0] + 0.2 * d[0] * d[1]
    )
    exact, equations = Exact(H, [*d, f, gamma]), gg.equations(gg.Model(H), d[0], depth=3)
    column = np.array([exact.green(A, dag(d[0]), Z[0])[0] for A in equations.operators])
    sources = [
        exact.mean(A * dag(d[0]) + dag(d[0]) * A) for A in equations.operators[: len(equations)]
    ]
    assert np.array(equations.matrix.subs(omega, Z[0]), complex) @ column == pytest.approx(sources)
    means = {
        m: exact.mean(m.factor * sp.Mul(*(op.as_sympy() for op in m.monomial)))
        for m in equations.source.free_symbols
    }
    assert np.array(equations.source.xreplace(means), complex)[:, 0] == pytest.approx(sources)
    shown = pickle.loads(pickle.dumps(gg.equations(ANDERSON, d[0])))
    assert down * d[0] in shown.operators and len(shown) == 3 and "= ⟨n↓⟩ " in repr(shown)
    assert r"\langle\!\langle n_{\downarrow} d_{\uparrow};" in shown._repr_latex_()


QUADRATIC = gg.decouple(ANDERSON, "hubbard_i")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gg.green(ANDERSON, d[0]), "gg.decouple.*nrg"),
        (lambda: gg.decouple(ANDERSON, "hubbard"), "Did you mean hubbard_i"),
        (
            lambda: gg.decouple(gg.Model(up * dag(c[0]) * c[0]), "hubbard_i"),
            "named as d_up and d_dn",
        ),
        (
            lambda: gg.decouple(
                gg.Model(up * dag(c[0]) * c[0], {"L": gg.WideBand(c[0])}), "hartree_fock"
            ),
            "lead's mode",
        ),
        (lambda: gg.ldos(QUADRATIC, d[0], 0, {U: 1}), "self_consistent"),
        (lambda: gg.ldos(QUADRATIC, d[0], 0, {U: 1, "<n_dn>": 1.2}), "between 0 and 1"),
        (lambda: gg.self_consistent(QUADRATIC, {U: 1}, start={"n": 1}), "Its means are ⟨n↑⟩, ⟨n↓⟩"),
        (lambda: gg.self_consistent(QUADRATIC), "No value for U"),
        (lambda: gg.equations(ANDERSON, d[0], 0), "depth"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        call()


def test_a_failure_to_converge_is_an_error():
    """With equal spins, the level is empty when it should be full, and the reverse."""
    atom = gg.decouple(gg.Model(ATOM.subs({e: -0.6, B: 0})), "hartree_fock")
    with pytest.raises(gg.ParameterError, match="did not converge at U = 2"):
        gg.self_consistent(atom, {U: 2}, start={up: 0.5})


@pytest.mark.slow
def test_the_commands_decouple(capsys):
    assert main(["solve", "anderson", "--decouple", "hubbard_i", "--set", "B=0"]) == 0
    assert "U**2*⟨n↓⟩*(1 - ⟨n↓⟩)" in capsys.readouterr().out
    assert (
        main(
            [
                "ldos",
                "anderson",
                "--decouple",
                "hartree_fock",
                "--set",
                "<n_up>=0.5",
                "--omega",
                "0",
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    assert "⟨n↓⟩ = 0.5" in printed.err and float(printed.out.split(",")[-1]) == pytest.approx(
        10 / np.pi
    )
    for words in (
        ["current", "--bias", "metal=0:1:2", "--set", "delta=1"],
        ["conductance", "--scan", "U=1:2:2", "--energy", "0"],
    ):
        assert (
            main([words[0], "dot_majorana_interacting", "--decouple", "hubbard_i", *words[1:]]) == 0
        )
        assert len(capsys.readouterr().out.split()) == 3


def test_just_past_the_end_of_a_branch():
    model, gates = (
        gg.decouple(gg.models.dot_majorana(interacting=True), "hartree_fock"),
        [6.4252, 6.43],
    )
    found = gg.self_consistent(model, {"delta": gates}, temperature=0.01)
    assert gg.occupation(model, "d_up", found, temperature=0.01) == pytest.approx(found["⟨n↑⟩"])


@pytest.mark.slow
def test_without_a_start_the_lowest_solution_is_taken():
    def solved(H, leads=None, **options):
        return gg.self_consistent(gg.decouple(gg.Model(H, leads), "hartree_fock"), **options)

    a, b = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "ab")
    charges = [dag(x) * x - sp.S.Half for x in (*a, *b)]
    dimer = solved(4 * (charges[0] * charges[1] + charges[2] * charges[3]) + plus_hc(dag(a) * b))
    moment = np.sqrt(3) / 4  # m² = 1/4 − (t/U)²
    assert [dimer[f"⟨n_{x}↑⟩"] for x in "ab"] == pytest.approx([0.5 + moment, 0.5 - moment])
    for t in (0.1, -0.1):
        bond = solved(2 * charges[0] * charges[2] + plus_hc(t * dag(a[0]) * b[0]))
        assert min(bond.values(), key=lambda x: x * np.sign(t)) == pytest.approx(-np.sign(t) / 2)
    assert list(solved(-2 * charges[0] * charges[2]).values()) == pytest.approx([1, 1])
    dot = gg.decouple(ANDERSON, "hartree_fock")
    in_a_field = gg.self_consistent(dot, {U: 20, B: [-0.1, 0.1]})
    assert np.sign(in_a_field["⟨n↑⟩"] - in_a_field["⟨n↓⟩"]).tolist() == [1, -1]
    assert gg.self_consistent(dot, {U: -20})["⟨n↑⟩"] > 0.9
