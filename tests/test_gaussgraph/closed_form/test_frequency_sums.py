"""Formulas at a temperature: as papers print them, equal to the numbers, and exported."""

import ctypes
import pickle
import shutil
import subprocess

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Exact

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.cli import main
from gaussgraph.closed_form.frequency_sums.special_functions import by_stirling
from gaussgraph.render.formula_list import Formula, written

e, V, t, phi, z = sp.symbols("epsilon V t phi z", real=True)
Gamma, Delta, T, W = sp.symbols("Gamma Delta T W", positive=True)
w = sp.Symbol("w")
VALUES = {e: 0.3, V: 0.7, t: 0.5, phi: 1, z: 0.45, Gamma: 0.4, Delta: 1.1, T: 0.2, W: 1.3}
VALUES[w] = 0.3 + 0.4j
a, b, left, right = gg.fermions("a b l r")
L, R, D = (gg.fermions(f"{x}_up {x}_dn") for x in "lrd")
gamma = gg.majoranas("gamma")
site, (j, N) = gg.fermions("s", indexed=True), sp.symbols("j N", integer=True)
WIDE = {"L": gg.WideBand(left), "R": gg.WideBand(right)}
BCS = {"L": gg.Superconductor(L, gap=Delta, phase=phi), "R": gg.Superconductor(R, gap=Delta)}
DOT = e * dag(a) * a + plus_hc(sp.sqrt(Gamma / 2) * dag(left + right) * a)
LEVEL = gg.Model(DOT, WIDE)
CONTACT = gg.Model(plus_hc(t * (dag(L[0]) * R[0] + dag(L[1]) * R[1])), BCS)
JUNCTION = gg.Model(
    sum(e * dag(x) * x + plus_hc(sp.sqrt(Gamma) * dag(p + q) * x) for x, p, q in zip(D, L, R)), BCS
)
MODELS = {
    "closed": gg.Model(e * dag(a) * a + plus_hc(w * dag(a) * b + Delta * dag(a) * dag(b))),
    "dark state": gg.Model(
        DOT + e * dag(b) * b + plus_hc(sp.sqrt(Gamma / 2) * dag(left + right) * b), WIDE
    ),
    "Majorana": gg.Model(DOT + plus_hc(t * dag(a) * gamma), WIDE),
    "double pole": gg.Model(
        plus_hc(Gamma / 2 * dag(a) * b + sp.sqrt(Gamma) * dag(left) * a), {"L": WIDE["L"]}
    ),
    "direct link": gg.Model(DOT + plus_hc(t * dag(left) * right), WIDE),
    "flat band": gg.Model(DOT, WIDE | {"L": gg.FlatBand(left, half_width=W)}),
    "chain": gg.Model(
        e * dag(a) * a + plus_hc(t * dag(left) * a), {"L": gg.Chain(left, hopping=W, onsite=V)}
    ),
    "table": gg.Model(
        DOT, WIDE | {"L": gg.Tabulated(left, energies=[-1, 0, 2], density=[0, 1, 0])}
    ),
    "infinite chain": gg.Model(
        e * dag(a) * a
        + plus_hc(t * dag(a) * site[1] + W * sp.Sum(dag(site[j]) * site[j + 1], (j, 1, sp.oo)))
    ),
}


def value(x):
    return complex(sp.N(x.subs(VALUES)))


def agree(call, model, temperature):
    """`call(params, number, **options)` as a formula, by `subs` and `lambdify`, and in numbers."""
    formula = call(None, lambda x: x, temperature=temperature, symbolic=True)
    params = {s: x for s, x in VALUES.items() if s.name in model.symbols}
    expected = call(params, VALUES.get, temperature=VALUES.get(temperature, 0))
    assert value(formula) == pytest.approx(expected, abs=2e-9)
    if not any(type(x) is sp.Integral for x in formula.atoms(sp.Integral)):
        function = sp.lambdify(list(VALUES), formula)
        assert function(*VALUES.values()) == pytest.approx(expected, abs=2e-9)
    return formula


def is_short(formula, published):
    assert value(formula) == pytest.approx(value(published), abs=1e-13)
    return sp.count_ops(formula) <= 2 * sp.count_ops(published)


def test_resonant_level():
    argument = sp.S.Half + (Gamma + sp.I * e) / (2 * sp.pi * T)
    n = sp.S.Half - sp.im(sp.polygamma(0, argument)) / sp.pi
    assert is_short(gg.occupation(LEVEL, a, temperature=T), n)
    G = Gamma * sp.re(sp.polygamma(1, argument)) / (2 * sp.pi * T)
    assert is_short(gg.conductance(LEVEL, "L", "L", 0, temperature=T), G)
    assert gg.occupation(LEVEL, a, symbolic=True) == sp.S.Half - sp.atan(e / Gamma) / sp.pi


@pytest.mark.parametrize("temperature", [0, T])
def test_static_response_between_a_sharp_level_and_a_broad_one(temperature):
    """The sharp level's pole is real, and its residue is the broad level's complex G."""
    model = gg.Model(DOT + V * dag(b) * b, WIDE)
    agree(lambda p, _, **k: gg.response(model, dag(a) * b, 0, p, **k), model, temperature)
    with pytest.raises(gg.ParameterError, match="diverges"):
        gg.response(model, dag(a) * b, 0, {V: 0}, symbolic=True)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0, T])
@pytest.mark.parametrize("splitting", [t / 4, 4 * t])
def test_overdamped_poles_lambdify(splitting, temperature):
    """Two Majoranas, one of them on a lead, have the poles −iΓ ± √(h² − Γ²)."""
    other = gg.majoranas("eta")
    H = sp.I * splitting * gamma * other + sp.sqrt(Gamma) * (left - dag(left)) * gamma
    model, parity = gg.Model(H, {"L": WIDE["L"]}), sp.I * gamma * other
    agree(lambda p, _, **k: gg.expect(model, parity, p, **k), model, temperature)
    agree(lambda p, x, **k: gg.current(model, "L", {"L": x(V)}, p, **k), model, temperature)


@pytest.mark.slow
@pytest.mark.parametrize("lead", [gg.WideBand(left), gg.Chain(left, hopping=1)])
def test_odd_frequency_pairing_has_no_pair_amplitude(lead):
    """A lead on one of two paired sites gives their anomalous G a part that is odd in ω."""
    model = gg.Model(plus_hc(dag(a) * b + dag(a) * dag(b) / 2 + dag(left) * a), {"L": lead})
    agree(lambda p, _, **k: gg.pair_amplitude(model, a, b, p, **k), model, T)


@pytest.mark.slow
def test_point_contact():
    """Haberkorn, Knauer and Richter 1978; Beenakker 1991."""
    tau = 4 * t**2 / (1 + t**2) ** 2
    level = Delta * sp.sqrt(1 - tau * sp.sin(phi / 2) ** 2)
    current = gg.josephson_current(CONTACT, "R", temperature=T)
    assert is_short(current, Delta**2 * tau * sp.sin(phi) * sp.tanh(level / (2 * T)) / (2 * level))
    assert value(current.subs(Delta, 1)) == pytest.approx(0.285865799076398, abs=1e-15)
    assert is_short(gg.free_energy(CONTACT, reference={phi: 0}, symbolic=True), Delta - level)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0, T])
@pytest.mark.parametrize("name", MODELS)
def test_means_and_free_energies_agree_with_the_numbers(name, temperature):
    model = MODELS[name]
    operator = dag(a) * a + 2 * dag(a) * b + a * b if "b" in model.modes else dag(a) * a
    mean = agree(lambda p, _, **k: gg.expect(model, operator, p, **k), model, temperature)
    is_rational = name not in ("flat band", "chain", "table", "infinite chain")
    assert mean.has(sp.Sum if temperature else sp.Integral) != is_rational
    if "epsilon" in model.symbols:
        agree(lambda p, _, **k: gg.free_energy(model, p, reference={e: 0}, **k), model, temperature)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0, T])
@pytest.mark.parametrize("name", ["dark state", "double pole", "direct link", "flat band"])
def test_responses_agree_with_the_numbers(name, temperature):
    model = MODELS[name]
    A = dag(a) * (b if "b" in model.modes else a)
    agree(lambda p, _, **k: gg.response(model, A, 0, p, B="a† a", **k), model, temperature)
    if name == "flat band":
        with pytest.raises(gg.ModelError, match="Take z = 0"):
            gg.response(model, A, z)
    else:
        agree(lambda p, x, **k: gg.response(model, A, x(z), p, **k), model, temperature)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0, T])
@pytest.mark.parametrize("name", ["dark state", "direct link", "Majorana"])
def test_transport_agrees_with_the_numbers(name, temperature):
    model = MODELS[name].subs({e: 0} if name == "Majorana" else {})

    def heat(params, number, temperature, **more):
        temperatures = {"L": temperature, "R": number(W)}
        return gg.current(
            model, "L", {"L": number(V)}, params, heat=True, temperature=temperatures, **more
        )

    for call in (
        lambda p, x, **k: gg.conductance(model, "L", "R", x(V), p, **k),
        lambda p, x, **k: gg.current(model, "L", {"L": x(V), "R": -x(z)}, p, **k),
        lambda p, x, **k: gg.occupation(model, a, p, bias={"L": x(V)}, **k),
        heat,
    ):
        assert not agree(call, model, temperature).has(sp.Integral)


@pytest.mark.slow
def test_other_leads_leave_an_integral_over_the_energy():
    model = gg.Model(DOT, WIDE | {"L": gg.CustomLead(left, g=1 / sp.sqrt(gg.omega + 2 * sp.I))})
    assert gg.conductance(model, "R", "R", V, temperature=T).has(sp.Integral)
    model = MODELS["flat band"]
    agree(lambda p, x, **k: gg.occupation(model, a, p, bias={"R": x(V)}, **k), model, 0)


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True, phases=["generate"])
@given(st.lists(st.sampled_from([1, -1, 2, -3]), min_size=5, max_size=5))
def test_closed_models_with_any_roots_agree_with_fock_space(x):
    H = (
        x[0] * a * dag(a)
        + (x[1] + 4) * dag(b) * b
        + dag(left) * left
        + sp.I * x[2] * (a + dag(a)) * gamma
    )
    H += plus_hc(x[3] * dag(a) * b + x[4] * dag(b) * dag(left) + dag(a) * left)
    model, exact = gg.Model(H), Exact(H, [a, b, left, gamma], 0.2)
    assert value(gg.pair_amplitude(model, a, b, temperature=T)) == pytest.approx(exact.mean(a * b))
    # The Fock space of one Majorana has two states, of which √2 count.
    F = exact.free_energy + 0.2 * np.log(2) / 2
    assert value(gg.free_energy(model, temperature=T)) == pytest.approx(F)


@pytest.mark.slow
def test_a_chain_of_open_length_and_a_model_too_large_to_write_out():
    chain = gg.Model(
        e * dag(site[1]) * site[1] + plus_hc(sp.Sum(dag(site[j]) * site[j + 1], (j, 1, N - 1)))
    )
    n = gg.occupation(chain, site[1], temperature=T).subs(N, 15)
    assert value(n) == pytest.approx(
        gg.occupation(chain, site[1], {e: 0.3, N: 15}, temperature=0.2)
    )
    large = gg.models.kitaev_chain(70).subs({"mu": e, "t": 1, "Delta": t})
    agree(lambda p, _, **k: gg.occupation(large, "c0", p, **k), large, T)


@pytest.mark.slow
def test_a_matsubara_sum_is_a_sympy_sum_that_computes_itself():
    current = pickle.loads(pickle.dumps(gg.josephson_current(JUNCTION, "R", temperature=T)))
    params = {s: VALUES[s] for s in (e, phi, Gamma, Delta)}
    warm, cold = gg.josephson_current(JUNCTION, "R", params, temperature=[0.2, 0])
    assert r"\sum_{n=0}^{\infty}" in sp.latex(current)
    assert float(current.subs(VALUES).doit()) == pytest.approx(warm, abs=1e-10)
    assert value(current.subs(T, 0)) == pytest.approx(cold, abs=1e-10)
    F = gg.free_energy(JUNCTION, temperature=T, reference={phi: 0})
    assert value(2 * F.diff(phi)) == pytest.approx(warm, abs=1e-10)
    for unit in (1e-24, 1e12):
        scaled = {s: x * (1 if s == phi else unit) for s, x in VALUES.items()}
        assert float(current.subs(scaled)) == pytest.approx(warm * unit, rel=1e-10)
    function = sp.lambdify([T, *params], current)
    assert function(np.array([0.2, 1e-9]), *params.values()) == pytest.approx([warm, cold])


@pytest.mark.parametrize("n", [-1, 0, 1, 2, 3])
def test_stirling_s_series(n):
    for point in (0.5, 0.5 + 3j, 7 - 0.1j, 1e6 + 1e7j):
        expected = mpmath.loggamma(point) if n < 0 else mpmath.psi(n, point)
        assert by_stirling(n, np.asarray(point, complex), np.log) == pytest.approx(
            complex(expected), rel=1e-13
        )


def exported(formula, language, folder):
    source = written([Formula("x", "quantity", formula)], language, real=True)
    arguments = [VALUES[s] for s in sorted(formula.free_symbols, key=str)]
    if language == "python":
        exec(source, names := {})
        return names["quantity"](*arguments)
    (folder / "f.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "f.c", "-o", "f.so", "-lm"], cwd=folder, check=True)
    function = ctypes.CDLL(str(folder / "f.so")).quantity
    function.restype = ctypes.c_double
    return function(*map(ctypes.c_double, arguments))


@pytest.mark.slow
@pytest.mark.parametrize("language", ["python", "c"])
def test_exported_code(language, tmp_path):
    if language == "c" and not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    formula = gg.occupation(LEVEL, a, temperature=T) + gg.conductance(
        LEVEL, "L", "L", 0, temperature=T
    )
    formula += gg.free_energy(LEVEL, temperature=T, reference={e: 0})
    formula += gg.free_energy(CONTACT, temperature=T / 10**4, reference={phi: 0})
    formula += gg.occupation(MODELS["flat band"], a, temperature=T)
    formula += gg.free_energy(MODELS["chain"], symbolic=True)
    assert exported(formula, language, tmp_path) == pytest.approx(value(formula), abs=1e-10)
    assert "PolyGamma[1, " in written([Formula("x", "quantity", formula)], "mathematica", True)


@pytest.mark.slow
def test_the_commands_take_a_name_as_the_temperature(capsys):
    words = ["dot_majorana", "--symbolic", "--set", "epsilon=0", "--temperature", "T"]
    assert main(["conductance", *words]) == 0
    assert "polygamma(1" in capsys.readouterr().out
    assert main(["current", *words, "--bias", "metal=V", "--format", "c"]) == 0
    assert "v_psi" in capsys.readouterr().out


def test_long_floats_give_a_short_formula():
    model = LEVEL.subs({Gamma: np.sqrt(0.3), e: 1 / 3})
    n = gg.occupation(model, a, temperature=T)
    assert len(str(n)) < 130
    assert value(n) == pytest.approx(gg.occupation(model, a, temperature=0.2))


def test_numbers_beyond_the_range_of_doubles_stay_in_a_formula():
    """Fourteen sites in joules have a determinant of 1e-339."""
    rng = np.random.default_rng(1)
    h = 1e-24 * (np.diag(rng.normal(size=14)) + np.diag(rng.normal(size=13), 1))
    h = h + np.triu(h, 1).T
    ratio = gg.green(gg.Model.from_matrices(h), "c0").as_ratio()
    assert complex(ratio.subs(gg.omega, 0)) == pytest.approx(-np.linalg.inv(h)[0, 0])
