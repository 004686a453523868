"""What must hold to rounding: the chain, fermion signs, and that symmetries change nothing."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Exact, flat_band_hoppings, interacting_model, reference, with_short_chain

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc
from gaussgraph.algebra.polynomial import Polynomial
from gaussgraph.companion import Evaluator
from gaussgraph.model.model import system_of
from nrg.problem.chain import measures, wilson_chain
from nrg.problem.preparation import prepare
from nrg.problem.symmetries.generators import independent

pytestmark = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
Z = np.array([0.3 + 0.05j, -0.7 + 0.01j, 0.2j])
FLAT = gg.FlatBand("c", half_width=1).band(Evaluator({}))
up, dn, c_up, c_dn = gg.fermions("d_up d_dn c_up c_dn")
DOT = dag(up) * up * dag(dn) * dn - (dag(up) * up + dag(dn) * dn) / 2
CONTACT = plus_hc(0.3 * (dag(c_up) * up + dag(c_dn) * dn))
BAND = {"L": gg.FlatBand(c_up, c_dn, half_width=1)}


def test_published_hoppings():
    first = [0.545287470843, 0.415509468292, 0.321899177676, 0.240269409458]
    second = [0.624415780979, 0.554478233252, 0.350562966014, 0.172383680113]
    assert wilson_chain(FLAT, 2, 1, 4).hopping == pytest.approx(first, abs=1e-12)
    assert wilson_chain(FLAT, 3.5, 0.5, 4).hopping == pytest.approx(second, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("Lambda", "z"), [(1.6, 0.3), (4, 1), (10, 0.1)])
def test_the_chain_is_accurate_at_any_length(Lambda, z):
    hopping = wilson_chain(FLAT, Lambda, z, 300).hopping
    assert hopping[:70] == pytest.approx(flat_band_hoppings(Lambda, z, 70), rel=1e-11, abs=0)
    limit = (1 - 1 / Lambda) / np.log(Lambda) * Lambda ** (1 - z)
    assert hopping[200:] * Lambda ** (np.arange(200, 300) / 2) == pytest.approx(limit, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lead",
    [
        gg.Chain("c", hopping=1, onsite=0.7),
        gg.Tabulated("c", energies=[-1, 0.1, 3], density=[0, 0.6, 0.2]),
    ],
)
def test_z_shifts_of_an_asymmetric_band_average_to_its_green_function(lead):
    band, greens = lead.band(Evaluator({})), []
    z = np.array([1e-4j, 0.05j, 1 + 1j])
    for shift in (np.arange(16) + 0.5) / 16:
        chain, g = wilson_chain(band, 2, shift, 80), 0
        for onsite, t in zip(chain.onsite[::-1], chain.hopping[::-1]):
            g = 1 / (z - onsite - t**2 * g)
        greens.append(g * measures(band).weight)
    c, d = gg.fermions("c d")
    G = gg.green(gg.Model(plus_hc(dag(c) * d), {"L": lead}), d).lambdify()(z)
    assert np.mean(greens, axis=0) == pytest.approx(z - 1 / G, rel=5e-4)


def agrees_with_exact_diagonalisation(model, modes, sites, method="fdm"):
    H, chain = with_short_chain(model, flat_band_hoppings(2.5, 0.7, sites - 1))
    exact = Exact(H, modes + chain, temperature=0.2)
    options = {"Lambda": 2.5, "z": [0.7], "sites": sites, "keep": 10**6, "method": method}
    result = nrg.solve(model, temperature=0.2, spectra=modes, self_energy=False, **options)
    levels = result.levels().energy[-1].dropna("level").values
    # The oracle gives each Majorana a whole fermion, and so has more copies of every level.
    majoranas = sum(hasattr(mode, "square") for mode in modes)
    expected = exact.levels[:: 2 ** ((majoranas + 1) // 2)]
    assert levels == pytest.approx(expected[: len(levels)], abs=1e-10)
    a, b, last = modes[0], modes[1], modes[-1]
    for x in (dag(a) * a, a * b, dag(b) * last, dag(a) * a * dag(b) * last, last * modes[-2], a):
        assert result.expect(x) == pytest.approx(exact.mean(x), abs=1e-10)
    for x, y in (
        (a, dag(a)),
        (a, dag(b)),
        (b, a),
        (dag(a), last),
        (last, dag(last)),
        (a + 2j * dag(b), last),
    ):
        assert abs(result.green(x, Z, y) - exact.green(x, y, Z)).max() < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("majoranas", "square", "lead_modes", "sites", "method"),
    [
        (0, 1, 2, 3, "fdm"),
        (1, 0.5, 1, 5, "cfs"),
        (1, 1, 2, 3, "fdm"),
        (2, 0.5, 2, 2, "dmnrg"),
        (3, 1, 1, 3, "fdm"),
        (4, 0.5, 1, 2, "fdm"),
    ],
)
def test_short_chains_equal_exact_diagonalisation(majoranas, square, lead_modes, sites, method):
    agrees_with_exact_diagonalisation(
        *interacting_model(majoranas, majoranas, square, lead_modes), sites, method
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(1, 3))
def test_random_impurities_equal_exact_diagonalisation(seed, majoranas, sites):
    agrees_with_exact_diagonalisation(*interacting_model(seed, majoranas), sites)


@pytest.mark.slow
def test_symmetric_models_and_a_kondo_term_equal_exact_diagonalisation():
    gamma = gg.majoranas("gamma")
    exchange = plus_hc(0.4 * dag(up) * dn * dag(c_dn) * c_up)
    for extra, modes in (
        (0, [up, dn]),
        (exchange, [up, dn]),
        (plus_hc(0.2 * dag(dn) * gamma), [up, dn, gamma]),
    ):
        agrees_with_exact_diagonalisation(gg.Model(DOT + CONTACT + extra, BAND), modes, 3)


def two_channels():
    a, b, e_up, e_dn = gg.fermions("a_up a_dn e_up e_dn")
    second = DOT.xreplace({up: a, dn: b, dag(up): dag(a), dag(dn): dag(b)})
    H = (
        DOT
        + second
        + CONTACT
        + plus_hc(0.3 * (dag(e_up) * a + dag(e_dn) * b) + 0.05 * (dag(a) * up + dag(b) * dn))
    )
    return gg.Model(H, {"L": gg.FlatBand(c_up, c_dn, e_up, e_dn, half_width=1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params", "symmetry_names", "spins", "real"),
    [
        (gg.models.anderson(), {}, ("N↑", "N↓"), 2, True),
        (gg.models.anderson(), {"epsilon": -0.3}, ("N↑", "N↓"), 1, True),
        (gg.models.anderson(), {"B": 1e-9}, ("N↑", "N↓"), 1, True),
        (gg.models.anderson(), {"B": 1e-9, "epsilon": -0.3}, ("N↑", "N↓"), 0, True),
        (reference("nrg_series")[0], {}, ("N↑", "P↓"), 1, True),
        (reference("nrg_series")[0], {"t_2": 0}, ("N↑", "N↓"), 2, True),
        (gg.models.dot_majorana(interacting=True, canting=True), {"theta": 1}, ("P",), 0, True),
        (
            gg.models.dot_majorana(interacting=True, overlap=True),
            {"epsilon_overlap": 0.3},
            ("N↑", "P↓"),
            1,
            True,
        ),
        (gg.Model(DOT + CONTACT + plus_hc(0.1j * up * dn), BAND), {}, ("2Sz",), 1, False),
        (two_channels(), {}, ("N↑", "N↓"), 2, True),
    ],
)
def test_symmetries_are_found_and_change_nothing(model, params, symmetry_names, spins, real):
    problem = prepare(
        system_of(model),
        Evaluator(system_of(model).values(params, ())),
        0.1,
        set(),
        nrg.Settings.checked(z=1),
    )
    assert (problem.outline.symmetry, len(independent(problem.generators))) == (
        symmetry_names,
        spins,
    )
    assert (problem.hamiltonian.dtype.kind == "f") == real
    a, b = [name for name in model.modes if name.startswith("d")][:2]
    options = {
        "temperature": 2e-3,
        "Lambda": 5,
        "z": [0.6],
        "sites": 9 if len(problem.site.orbitals) < 4 else 3,
        "keep": 60,
    }
    plain, *blocked = (
        nrg.solve(model, params, spectra=[a, b], symmetry=s, **options)
        for s in ("none", "charges", "all")
    )
    for result in blocked:
        assert result.levels().energy.values == pytest.approx(
            plain.levels().energy.values, abs=1e-10, nan_ok=True
        )
        assert result.expect(f"{a}† {a} {b}† {b}") == pytest.approx(
            plain.expect(f"{a}† {a} {b}† {b}"), abs=1e-10
        )
        for improved in (False, True):
            assert result.green(a, Z, self_energy=improved) == pytest.approx(
                plain.green(a, Z, self_energy=improved), abs=1e-8
            )
        assert result.checks.sum_rule < 1e-10


def multiplets_change_nothing(model, params, odd, even):
    options = {"temperature": 5e-3, "Lambda": 6, "z": [0.6], "keep": 70, "spectra": odd + even}
    answers = []
    for symmetry in ("charges", "all"):
        result = nrg.solve(model, params, symmetry=symmetry, self_energy=bool(odd), **options)
        levels = result.levels()
        answers.append(
            np.r_[
                *(np.nan_to_num(levels[name][-1]) for name in levels.data_vars),
                *(result.green(a, [0.01, *Z], self_energy=x) for a in odd for x in (False, True)),
                *(result.response(A, [0, *Z]) for A in even),
                *map(result.expect, even),
                result.entropy(),
                result.susceptibility(),
                result.checks[:4],
            ]
        )
    assert answers[1] == pytest.approx(answers[0], rel=1e-8, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params", "odd", "even"),
    [
        (gg.models.kondo(1.5), {}, [], ["S_x", "S_z^2"]),
        (gg.models.kondo(channels=2), {}, [], ["S_z"]),
        (gg.models.holstein(4), {}, ["d_up"], ["b"]),
        (gg.models.shiba_dot(), {"epsilon": -0.3}, ["d_up"], ["d_up d_dn", "d_up† d_dn"]),
        (gg.models.josephson_dot(), {"Delta": 0.1}, ["d_dn"], ["d_up† d_up"]),
    ],
)
def test_multiplets_change_nothing_beside_spins_phonons_and_superconductors(
    model, params, odd, even
):
    multiplets_change_nothing(model, params, odd, even)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_multiplets_change_nothing_in_random_double_dots(seed):
    x, a = np.random.default_rng(seed).normal(size=5) / 4, gg.fermions("a_up a_dn")
    H = DOT + CONTACT + x[0] * gg.spin_of(up, dn).dot(gg.spin_of(*a))
    H += sum(
        2 * x[1] * dag(u) * u + plus_hc((x[2] + 1j * x[3]) * dag(u) * v)
        for u, v in zip(a, (up, dn))
    )
    H += plus_hc(max(x[4], 0) * a[0] * a[1])
    multiplets_change_nothing(gg.Model(H, BAND), {}, [up, a[1]], [dag(a[0]) * dn])


@pytest.mark.slow
@pytest.mark.parametrize(("majoranas", "square"), [(0, 1), (1, 1), (2, 0.5)])
def test_self_energy_is_that_of_dysons_equation(majoranas, square):
    model, modes = interacting_model(5, majoranas, square)
    H, chain = with_short_chain(model, flat_band_hoppings(2, 1, 2))
    free = Polynomial.of(H).where(lambda m: len(m) <= 2).as_sympy()
    result = nrg.solve(model, temperature=0.2, spectra=modes, Lambda=2, z=1, sites=3)
    ops = [modes[0], modes[1], dag(modes[0]), dag(modes[1]), *modes[2:][-1:]]
    G, G0 = (
        np.array([[exact.green(a, dag(b), 0.4j)[0] for b in ops] for a in ops])
        for exact in (Exact(x, modes + chain, 0.2) for x in (H, free))
    )
    norms = np.diag([1, 1, 1, 1, 2 * square][: len(ops)])
    sigmas = [[result.self_energy(a, 0.4j, dag(b)) for b in ops] for a in ops]
    assert np.array(sigmas) == pytest.approx(
        norms @ (np.linalg.inv(G0) - np.linalg.inv(G)), abs=1e-9
    )


@pytest.mark.slow
def test_a_degenerate_cluster_is_never_cut():
    for keep in range(40, 47):
        result = nrg.solve(
            gg.models.anderson(), temperature=1e-4, z=1, keep=keep, symmetry="charges"
        )
        assert result.expect("d_up† d_up") == pytest.approx(0.5, abs=1e-11)


@pytest.mark.slow
def test_leads_on_the_same_dot_merge_into_one_channel():
    a, b = gg.fermions("a_up a_dn")
    H = DOT + 0.6 * CONTACT + plus_hc(0.24 * sp.I * (dag(a) * up + dag(b) * dn))
    two = gg.Model(H, BAND | {"R": gg.FlatBand(a, b, half_width=1)})
    options = {"temperature": 1e-3, "z": 1, "keep": 100, "spectra": [up]}
    merged, single = (nrg.solve(model, **options) for model in (two, gg.Model(DOT + CONTACT, BAND)))
    assert merged.green(up, Z) == pytest.approx(single.green(up, Z), abs=1e-10)


@pytest.mark.slow
def test_shells_on_disk_change_nothing():
    options = {"temperature": 1e-3, "z": 1, "keep": 100, "spectra": ["d_up"]}
    spilled, held = (nrg.solve(gg.models.anderson(), memory=m, **options) for m in (2e4, 1e9))
    assert spilled.green("d_up", Z) == pytest.approx(held.green("d_up", Z), abs=1e-13)


def test_a_model_without_leads_is_diagonalised_whole():
    H = DOT + plus_hc(0.3 * up * dn)
    result = nrg.solve(gg.Model(H), temperature=0.1, spectra=[up])
    assert result.green(up, Z) == pytest.approx(Exact(H, [up, dn], 0.1).green(up, dag(up), Z))


@pytest.mark.parametrize(("field", "spins", "keep"), [(0, 1, 2000), (0.01, 0, 1000)])
def test_spin_is_found_among_further_symmetries(field, spins, keep):
    """Free dots on equal leads are two separate channels, in some basis."""
    a, b, left, right = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "ablr")
    H = 0.02 * dag(a) * a + plus_hc(0.06 * dag(a) * b + 0.3 * (dag(left) * a + dag(right) * b))
    leads = {"L": gg.FlatBand(*left, half_width=1), "R": gg.FlatBand(*right, half_width=1)}
    system = system_of(gg.Model(H + field * gg.spin_of(*a)[2], leads))
    fast, plain = (
        prepare(system, Evaluator({}), 0.1, set(), nrg.Settings.checked(symmetry=x))
        for x in ("all", "charges")
    )
    assert len(independent(fast.generators)) == spins
    assert fast.settings.keep == plain.settings.keep == keep
