"""Local spins and phonons, against exact diagonalisation, closed forms and NRG Ljubljana."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from oracles import Exact, flat_band_hoppings, with_short_chain

import gaussgraph as gg
import gaussgraph.cli
import nrg
import nrg.cli
from gaussgraph import dag, plus_hc

pytestmark = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
d, c, r = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dcr")
N = dag(d[0]) * d[0] + dag(d[1]) * d[1]
DOT = dag(d[0]) * d[0] * dag(d[1]) * d[1] - 0.4 * N + plus_hc(0.3 * dag(c) * d)
BAND = {"L": gg.FlatBand(*c, half_width=1)}
HALF, ONE, LARGE = gg.spin("S"), gg.spin("I", 1), gg.spin("M", "3/2")
b, gamma = gg.bosons("b", cutoff=3), gg.majoranas("gamma")
s_d, s_c = gg.spin_of(*d), gg.spin_of(*c)
Z = np.array([0.3 + 0.05j, -0.7 + 0.01j, 0.2j])
SMALL = {"Lambda": 6, "z": 1, "keep": 100, "workers": 1}
FILE = """
fermions = ["d_up", "d_dn", "c_up", "c_dn"]
spins = {S = 1}
bosons = {b = 4}
hamiltonian = '''J dot(S, spin(d_up, d_dn)) + K S_z^2 + E (S_plus^2 + S_minus^2) + 0.5 b† b
  + 0.02 S_x (b + b†) + (0.3 (c_up† d_up + c_dn† d_dn) + h.c.)'''
[leads.L]
kind = "flat_band"
modes = ["c_up", "c_dn"]
half_width = 1
[parameters]
J = 0.2
K = 0.05
E = 0.01
"""


def agrees_with_exact_diagonalisation(H, modes, sites, even, odd):
    model = gg.Model(H, BAND)
    whole, chain = with_short_chain(model, flat_band_hoppings(2.5, 0.7, sites - 1))
    exact = Exact(whole, modes + chain, temperature=0.2)
    local = {x: (2 / np.pi) ** 0.5 * f for x, f in zip(c, chain[::sites])}
    local |= {dag(x): dag(f) for x, f in local.items()}
    options = {"Lambda": 2.5, "z": [0.7], "sites": sites, "keep": 10**6, "self_energy": False}
    result = nrg.solve(model, temperature=0.2, spectra=even + odd, **options)
    levels = result.levels().energy[-1].dropna("level").values
    assert levels == pytest.approx(exact.levels[:: 1 + (gamma in modes)][: len(levels)], abs=1e-10)
    for A, x in ((A, A.xreplace(local)) for A in even):
        assert result.expect(A) == pytest.approx(exact.mean(x), abs=1e-10)
        assert result.response(A, [0, *Z]) == pytest.approx(exact.response(x, dag(x), Z), abs=1e-10)
    for a, x in ((a, a.xreplace(local)) for a in odd):
        assert result.green(a, Z) == pytest.approx(exact.green(x, dag(x), Z), abs=1e-10)


def t_matrix(S):
    """[c↑, S·s]."""
    return (S[2] * c[0] + (S[0] - sp.I * S[1]) * c[1]) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("H", "modes", "sites", "even", "odd"),
    [
        (0.6 * HALF.dot(s_c), [HALF], 3, [HALF[2], HALF.dot(s_c)], [t_matrix(HALF), c[0]]),
        (
            0.5 * ONE.dot(s_c) + ONE.dot(s_c) ** 2 + 0.1 * ONE[2] * c[0] * dag(c[0]),
            [ONE],
            2,
            [s_c.dot(s_c), c[0] * dag(c[0])],
            [c[0] * dag(c[0]) * c[0]],
        ),
        (0.6 * LARGE.dot(s_c), [LARGE], 3, [LARGE[0], LARGE[2] ** 2], [t_matrix(LARGE)]),
        (
            0.5 * ONE.dot(s_c) + 0.2 * ONE[2] ** 2 + 0.1 * (ONE[0] ** 2 - ONE[1] ** 2) + ONE[1] / 9,
            [ONE],
            3,
            [ONE[1], ONE[0] * ONE[2], s_c[1]],
            [t_matrix(ONE)],
        ),
        (
            DOT + 0.3 * HALF.dot(s_d) - 0.2 * ONE.dot(HALF),
            [*d, HALF, ONE],
            2,
            [ONE.dot(s_c), HALF[2]],
            [d[0], ONE[2] * d[1]],
        ),
        (
            DOT + 0.3 * dag(b) * b + 0.2 * (N - 1) * (b + dag(b)),
            [*d, b],
            2,
            [b, b + dag(b), dag(b) * b, dag(c[0]) * d[0]],
            [d[0], b * d[0]],
        ),
        (
            DOT + 0.3 * dag(b) * b + plus_hc(0.2j * b * dag(d[1]) * gamma) + 0.3 * HALF.dot(s_d),
            [*d, gamma, b, HALF],
            1,
            [b, HALF[0]],
            [d[1], gamma],
        ),
    ],
)
def test_short_chains_equal_exact_diagonalisation(H, modes, sites, even, odd):
    agrees_with_exact_diagonalisation(H, modes, sites, even, odd)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_any_exchange_tensor_equals_exact_diagonalisation(seed, twice):
    S, J = gg.spin("S", twice / 2), sp.Matrix(np.random.default_rng(seed).normal(size=(3, 3)) / 3)
    agrees_with_exact_diagonalisation(S.dot(J * s_c), [S], 2, [S[1], S.dot(s_c)], [t_matrix(S)])


@pytest.mark.slow
def test_values_of_nrg_ljubljana():
    """From the outputs of its tests legacy_isosz_isosz1 and legacy_spsu2lr_gap."""
    result = nrg.solve(
        gg.models.kondo(), {"J": 0.2, "B": 1e-4}, temperature=1e-12, Lambda=2, z=1, keep=1000
    )
    assert result.expect("S_z") == pytest.approx(-0.358566, rel=2e-3)

    leads = {str(x[0])[0]: gg.Superconductor(*x, gap=0.1, half_width=1) for x in (c, r)}
    model = gg.Model(0.3 * np.pi / 2 * HALF.dot(s_c + gg.spin_of(*r)), leads)
    result = nrg.solve(model, temperature=0, Lambda=8, z=1)
    assert result.ground_state() == (0.5, 1, 2)
    assert result.levels().energy[-1, 2:4].values == pytest.approx([0.070938] * 2, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("s", "states"), [(0.5, 1), (1, 2), (1.5, 3)])
def test_one_channel_screens_half_a_unit_of_spin(s, states):
    result = nrg.solve(gg.models.kondo(s), {"J": 0.5}, temperature=1e-10, z=2, keep=400, workers=1)
    assert result.entropy() == pytest.approx(np.log(states), abs=2e-3)


@pytest.mark.slow
def test_the_t_matrix_reaches_the_unitary_limit():
    a = 0.4 * np.pi / 2 * t_matrix(HALF)
    result = nrg.solve(gg.models.kondo(), {"J": 0.4}, temperature=0, spectra=[a], workers=1)
    assert np.pi * result.ldos(a, 1e-8) == pytest.approx(1, rel=0.02)


def test_a_displaced_oscillator_and_the_check_on_its_cutoff():
    def solved(cutoff):
        a = gg.bosons("a", cutoff=cutoff)
        H = dag(a) * a + dag(d[0]) * d[0] * (a + dag(a) + 2)
        return nrg.solve(gg.Model(H), temperature=0, spectra=[d[0]], self_energy=False)

    energies, weights = solved(25).weights(d[0])
    assert energies[:4] == pytest.approx([1, 2, 3, 4])
    assert weights[:4] == pytest.approx(np.exp(-1) / np.array([1, 1, 2, 6]))  # Franck and Condon
    with pytest.warns(nrg.ConvergenceWarning, match="boson b .* raise its cutoff"):
        nrg.solve(gg.models.holstein(2), {"g": 0.4}, temperature=1e-2, **SMALL)


@pytest.mark.slow
def test_files_sweeps_plots_and_the_command(tmp_path, capsys):
    (path := tmp_path / "magnet.toml").write_text(FILE, "utf-8")
    model, S, a = gg.load(path), gg.spin("S", 1), gg.bosons("b", cutoff=4)
    J, K, E = sp.symbols("J K E", real=True)
    H = J * S.dot(s_d) + K * S[2] ** 2 + 2 * E * (S[0] ** 2 - S[1] ** 2) + 0.5 * dag(a) * a
    typed = gg.Model(H + 0.02 * S[0] * (a + dag(a)) + plus_hc(0.3 * dag(c) * d), BAND)
    options = {"temperature": 0.01, "spectra": ["S_z", "b", "d_up"], **SMALL}
    result = nrg.solve(model, store=tmp_path / "store", **options)
    result.save(tmp_path / "result.nc")
    for copy in (
        nrg.solve(pickle.loads(pickle.dumps(typed)), result.params, **options),
        nrg.solve(model, store=tmp_path / "store", **options),
        nrg.load(tmp_path / "result.nc"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert copy.expect(S.dot(s_c)) == pytest.approx(result.expect("dot(S, spin(c_up, c_dn))"))
        assert copy.response(a, Z) == pytest.approx(result.response("b", Z))
        assert copy.green(d[0], Z) == pytest.approx(result.green("d_up", Z))
    table = nrg.sweep(model, {"K": [0.05, 1]}, expect=["S_z^2", "b† b"], **options)
    assert table.expect[0, 0] == pytest.approx(result.expect(S[2] ** 2))
    assert table.expect[1, 0] < 0.05
    ax = nrg.plot.response(result, S[2], np.linspace(-1, 1, 9), ax=Figure().subplots())
    ax.figure.savefig(tmp_path / "plot.png")
    assert nrg.cli.main(["kondo", "-T", "0.01", "--keep", "60", "--z", "1"]) == 0
    assert capsys.readouterr().out.startswith("omega,Re chi(S_z),Im chi(S_z)")
    swept = ["--sweep", "J=0.4,0.5", "-o", str(tmp_path / "chi.png"), "--workers", "1"]
    assert nrg.cli.main(["kondo", "-T", "0.01", "--keep", "60", "--z", "1", *swept]) == 0
    for command in ("solve", "ldos", "conductance", "bound-states", "current"):
        assert gaussgraph.cli.main([command, str(path)]) == 1
        assert "nrg" in capsys.readouterr().err


@pytest.mark.parametrize(("term", "name"), [(HALF[2], "spin S"), (dag(b) * b, "boson b")])
@pytest.mark.parametrize(
    "ask",
    [
        lambda m: gg.green(m, d[0]),
        lambda m: gg.flow_graph(m, d[0]),
        lambda m: gg.reduce_to(m, [d[0]]),
        lambda m: gg.equations(m, d[0]),
        lambda m: gg.decouple(m, "hartree_fock"),
        lambda m: gg.ldos(m, d[0], 0),
        lambda m: gg.site_ldos(m, 0),
        lambda m: gg.bound_states(m, d[0]),
        lambda m: gg.occupation(m, d[0]),
        lambda m: gg.expect(m, N),
        lambda m: gg.conductance(m, "L", "L", 0),
        lambda m: gg.current(m, "L", {"L": 1}),
        lambda m: gg.noise(m, "L", "L", {"L": 1}),
        lambda m: gg.scattering_matrix(m, 0),
        lambda m: gg.josephson_current(m, "L"),
        lambda m: gg.signatures(m, "d", gamma=1),
    ],
)
def test_gaussgraph_refuses_them_by_name(ask, term, name):
    with pytest.raises(gg.ModelError, match=rf"(?s){name}.*nrg"):
        ask(gg.Model(term + plus_hc(dag(c) * d), BAND))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gg.spin("S", 0.7), "1/2, 1, 3/2"),
        (lambda: gg.bosons("b", cutoff=0), "whole number"),
        (lambda: gg.Model(HALF[0] * HALF[1]), "Hermitian.*product of spins"),
        (lambda: nrg.solve(gg.models.kondo(), temperature=1, spectra=[HALF]), "Take an entry"),
        (lambda: gg.Model(HALF[2] + gg.spin("S", 1)[2]), "S"),
        (lambda: gg.Model(plus_hc(b * d[0])), "even number of fermions"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(gg.ModelError, match=cause):
        make()


@pytest.mark.slow
def test_only_an_unscreened_spin_has_a_curie_term_at_zero_temperature():
    options = {"temperature": 0, "spectra": ["S_z"], "z": 2, "keep": 200, "workers": 1}
    screened, free = (nrg.solve(gg.models.kondo(s), {"J": 0.12}, **options) for s in (0.5, 1))
    assert screened.response("S_z", 0).real == pytest.approx(
        1 / (4 * screened.kondo_temperature()), rel=0.1
    )
    assert free.response("S_z", 0) == np.inf


@pytest.mark.parametrize(
    "lead",
    ['"flat_band"\nhalf_width = 3', '"tabulated"\nenergies = [-1, 0, 1]\ndensity = [0, 3, 0]'],
)
def test_a_leads_mode_is_reordered_with_its_own_weight(lead, tmp_path):
    (path := tmp_path / "level.toml").write_text(
        'fermions = ["d", "c"]\n'
        'hamiltonian = "0.1 (d† d - 1/2)(c† c - c c†) + (0.01 c† d + h.c.)"\n'
        f'[leads.L]\nmodes = ["c"]\nkind = {lead}',
        "utf-8",
    )
    result = nrg.solve(gg.load(path), temperature=1e-3, **SMALL)
    assert result.expect("d† d") == pytest.approx(0.5)
    assert result.expect("c c†") == pytest.approx(result.expect("c† c"))


@pytest.mark.parametrize("typed", ["S_+ 1", "S[2]", "s_Z"])
def test_a_misspelt_component_is_no_parameter(typed, tmp_path):
    (path := tmp_path / "magnet.toml").write_text(FILE.replace("K S_z^2", f"K {typed}"), "utf-8")
    with pytest.raises(gg.ParseError, match=r"Did you mean .*S_z"):
        gg.load(path)
