"""Current, noise and the scattering matrix, against dense matrices, closed forms and sum rules."""

import pickle
import sys
from itertools import pairwise

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gaussgraph as gg
from gaussgraph import console, dag, plus_hc
from gaussgraph.cli import main

d, left, right = gg.fermions("d l r")
e, E = sp.symbols("epsilon E", real=True)
Gamma, Gamma_L, Gamma_R, Delta, V = sp.symbols("Gamma Gamma_L Gamma_R Delta V", positive=True)
WIDE = {"L": gg.WideBand(left), "R": gg.WideBand(right)}
CONTACTS = plus_hc(dag(d) * (sp.sqrt(Gamma_L) * left + sp.sqrt(Gamma_R) * right))
LEVEL = gg.Model(e * dag(d) * d + CONTACTS, WIDE, {e: 0.3, Gamma_L: 0.2, Gamma_R: 0.1})
dot, n, s, s2 = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dnsz")
DOT = e * dag(dot) * dot + plus_hc(dag(dot) * (sp.sqrt(Gamma_L) * n + sp.sqrt(Gamma_R) * s))


def andreev(**more):
    leads = {"N": gg.WideBand(*n), "S": gg.Superconductor(*s, gap=Delta, **more)}
    return gg.Model(DOT, leads, {e: 0.1, Gamma_L: 0.2, Gamma_R: 0.3, Delta: 1})


class Dense:
    """Three modes with three wide leads: S = 1 − 2iW†(E − H + iWW†)⁻¹W in Nambu space."""

    def __init__(self, seed, pairing=1, reverse=False):
        rng = np.random.default_rng(seed)
        h, delta, w = rng.normal(size=(3, 3, 3, 2)) @ [0.4, -0.4j if reverse else 0.4j]
        h, delta = h + h.conj().T, (delta - delta.T) * pairing
        zero = np.zeros((3, 3))
        leads = {x: gg.WideBand(f"c{3 + k}") for k, x in enumerate("ABC")}
        self.model = gg.Model.from_matrices(
            np.block([[h, w], [w.conj().T, zero]]),
            np.block([[delta, zero], [zero, zero]]),
            leads=leads,
        )
        self.h, self.w = (
            np.block([[h, delta], [delta.conj().T, -h.T]]),
            np.block([[w, zero], [zero, -w.conj()]]),
        )

    def waves(self, energy):
        return np.linalg.solve(energy * np.eye(6) - self.h + 1j * self.w @ self.w.conj().T, self.w)

    def matrix(self, energy):
        return np.eye(6) - 2j * self.w.conj().T @ self.waves(energy)

    def steady(self, bias, heat):
        """Currents, heat currents, noise, and what the bias adds to ⟨c_b† c_a⟩."""
        mu, heat = np.append(bias, -bias), np.tile(heat, 2)
        signs = [np.diag(np.append(x, -x)) for x in np.eye(3)]

        def integrand(energy):
            S, f = self.matrix(energy), scipy.special.expit((mu - energy) / heat)
            net, waves = f - abs(S) ** 2 @ f, self.waves(energy)
            A = [x - S.conj().T @ x @ S for x in signs]
            noise = [np.trace(a * f @ (b * (1 - f))) for a in A for b in A]
            more = waves * (f - scipy.special.expit(-energy / heat.min())) @ waves.conj().T / np.pi
            return np.concatenate([net[:3], (net * (energy - mu))[:3], noise, more[0, [1, 4]]])

        return scipy.integrate.quad_vec(integrand, -12, 12, epsabs=1e-12, epsrel=1e-11, points=mu)[
            0
        ]


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_random_models_with_pairing_against_a_dense_matrix(seed):
    dense, rng = Dense(seed), np.random.default_rng(seed)
    bias, heat = rng.uniform(-1.5, 1.5, 3), rng.uniform(0.02, 0.3, 3)
    given, options = dict(zip("ABC", bias)), {"temperature": dict(zip("ABC", heat))}
    model = dense.model
    found = [gg.current(model, x, given, heat=q, **options) for q in (False, True) for x in "ABC"]
    found += [gg.noise(model, i, j, given, **options) for i in "ABC" for j in "ABC"]
    for x in ("c1† c0", "c1 c0"):
        found.append(
            gg.expect(model, x, bias=given, **options) - gg.expect(model, x, temperature=heat.min())
        )
    assert found == pytest.approx(dense.steady(bias, heat), rel=1e-7, abs=1e-10)
    S = gg.scattering_matrix(model, 0.3)
    assert S.block("B", "A", andreev=True) == pytest.approx(dense.matrix(0.3)[4, 0])
    assert S.block("A", "A") == pytest.approx(dense.matrix(0.3)[0, 0])


LEADS = {
    "wide": gg.WideBand(*s),
    "flat": gg.FlatBand(*s, half_width=0.8),
    "chain": gg.Chain(*s, hopping=0.3, onsite=0.2),
    "superconductor": gg.Superconductor(*s, gap=0.5, phase=1),
    "dynes": gg.Superconductor(*s, gap=0.5, dynes=0.03),
    "table": gg.Tabulated(*s, energies=[-1, 0.1, 0.7], density=[0, 0.5, 0.2]),
    "function": gg.CustomLead(*s, g=lambda w: 1 / (w - 0.1 + 0.5j)),
    "ladder": gg.Periodic(*s, cell=[[0.5, 0.2j], [-0.2j, -0.3]], hopping=[[0.3, 0.1], [0, 0.2]]),
}


def with_lead(name):
    gamma = gg.majoranas("gamma", square=1)
    H = DOT + plus_hc(
        dag(dot[0]) * dot[1] * sp.I / 5 + dag(dot[1]) * gamma / 4 * int(name == "wide")
    )
    return gg.Model(
        H, {"N": gg.WideBand(*n), "X": LEADS[name]}, {e: 0.1, Gamma_L: 0.2, Gamma_R: 0.3}
    )


@pytest.mark.parametrize("name", LEADS)
def test_the_matrix_is_unitary_and_holds_the_transmissions(name):
    model, grid = with_lead(name), np.array([-1.3, -0.5, -0.1, 0, 0.45, 0.8])
    S = pickle.loads(pickle.dumps(gg.scattering_matrix(model, grid)))
    assert abs(S @ S.conj().mT - np.eye(len(S.channels))).max() < 1e-10
    assert type(S @ S) is np.ndarray and S[1].block("N", "N").shape == (2, 2)
    for holes in (False, True):
        probability = (abs(S.block("N", "N", holes)) ** 2).sum(axis=(1, 2))
        assert probability == pytest.approx(
            gg.transmission(model, "N", "N", grid, andreev=holes), abs=1e-10
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in LEADS if x != "ladder"])
def test_sum_rules_with_every_lead(name):
    model, heat, step = with_lead(name), 0.06, 1e-4
    conductance = gg.conductance(model, "N", "N", [0, 0.4], temperature=heat)
    lower, middle, upper = gg.current(
        model, "N", {"N": 0.4 + step * np.arange(-1, 2)}, temperature=heat
    )
    assert (upper - lower) / (2 * step) == pytest.approx(conductance[1], rel=1e-6)
    assert gg.noise(model, "N", "N", {}, temperature=heat) == pytest.approx(
        4 * heat * conductance[0], rel=1e-8
    )
    if name != "wide":  # A Majorana is a grounded superconductor of its own.
        assert gg.current(model, "X", {"N": 0.4}, temperature=heat) == pytest.approx(
            -middle, rel=1e-7
        )
    heats = [
        gg.current(model, x, {"N": 0.4}, temperature={"N": 0.2, "X": 0.1}, heat=True) for x in "NX"
    ]
    work = 0.4 * gg.current(model, "N", {"N": 0.4}, temperature={"N": 0.2, "X": 0.1})
    assert sum(heats) == pytest.approx(-work, rel=1e-7)


@pytest.mark.slow
def test_sum_rules_with_a_ladder():
    """Close to the Fermi level, since each of its band edges takes seconds."""
    model, heat = with_lead("ladder"), 1e-4
    conductance = gg.conductance(model, "N", "N", 0, temperature=heat)
    for lead, sign in (("N", 1), ("X", -1)):
        found = gg.current(model, lead, {"N": [-1e-6, 1e-6]}, temperature=heat)
        assert sign * np.diff(found) / 2e-6 == pytest.approx([conductance], rel=1e-6)
    assert gg.noise(model, "N", "N", {}, temperature=heat) == pytest.approx(4 * heat * conductance)


@pytest.mark.slow
def test_two_superconductors_share_the_current():
    leads = {
        "N": gg.WideBand(*n),
        "S": gg.Superconductor(*s, gap=1),
        "Z": gg.Superconductor(*s2, gap=0.7, phase=1),
    }
    model = gg.Model(DOT + plus_hc(dag(dot) * s2 / 2), leads, {e: 0.1, Gamma_L: 0.2, Gamma_R: 0.3})
    currents = np.array([gg.current(model, x, {"N": [0, 0.5, 1.5]}) for x in leads])
    assert abs(currents.sum(axis=0)).max() < 1e-8 < abs(currents[0, 1:]).min()
    assert currents[1, 0] == pytest.approx(2 * np.pi * gg.josephson_current(model, "S"))


@pytest.mark.parametrize("pairing", [0, 1])
def test_onsagers_relations(pairing):
    model, mirrored = (Dense(3, pairing, reverse).model for reverse in (False, True))
    heat, step = 0.2, np.array([-1e-4, 1e-4])
    there, back = (
        gg.conductance(m, *x, 0, temperature=heat) for m, x in ((model, "AB"), (mirrored, "BA"))
    )
    assert there == pytest.approx(back) != gg.conductance(model, "B", "A", 0, temperature=heat)
    seebeck = gg.current(model, "A", {}, temperature={"A": heat, "B": heat + step, "C": heat})
    peltier = gg.current(mirrored, "B", {"A": step}, temperature=heat, heat=True)
    assert heat * np.diff(seebeck) == pytest.approx(np.diff(peltier), rel=1e-6)


@pytest.mark.slow
def test_a_level_in_closed_form():
    bias, (level, a, b) = np.array([-2, 0, 0.25, 5]), (0.3, 0.2, 0.1)
    step = np.arctan((bias - level) / (a + b)) - np.arctan(-level / (a + b))
    assert gg.current(LEVEL, "L", {"L": bias}) == pytest.approx(
        4 * a * b / (a + b) * step, abs=1e-12
    )
    assert gg.occupation(LEVEL, d, bias={"L": bias}) - gg.occupation(LEVEL, d) == pytest.approx(
        a / (a + b) * step / np.pi
    )
    T = gg.transmission(LEVEL, "R", "L", E)
    current = gg.current(LEVEL, "L", {"L": V})
    assert current.subs(V, 0) == 0 and sp.cancel(current.diff(V) - T.subs(E, V)) == 0
    assert sp.cancel(gg.noise(LEVEL, "L", "L", {"L": V}).function - 2 * T * (1 - T)) == 0
    assert sp.cancel(gg.fano(LEVEL, "L", symbolic=True) - 1 + T.subs(E, 0)) == 0
    assert gg.fano(LEVEL, "L") == pytest.approx(1 - gg.transmission(LEVEL, "R", "L", 0))
    S = gg.scattering_matrix(LEVEL, E)
    assert (
        sp.simplify(
            S.block("R", "L")[0]
            + 2 * sp.I * sp.sqrt(Gamma_L * Gamma_R) / (E - e + sp.I * (Gamma_L + Gamma_R))
        )
        == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "lead", "bias", "heat"),
    [
        (LEVEL, "L", {"L": -0.5, "R": 0.2}, 0),
        (LEVEL, "L", {"L": -0.5}, {"L": 0.1, "R": 0.3}),
        (andreev(), "N", {"N": -1.6}, 0),
        (
            gg.models.minimal_kitaev().subs({"epsilon_1": 0, "epsilon_2": 0, "t": 0.3}),
            "L",
            {"L": 0.9, "R": 0.9},
            0,
        ),
    ],
)
def test_the_formulas_are_the_numbers(model, lead, bias, heat):
    def integrated(x):
        def value(part):
            (_, *ends), f = (
                part.limits[0],
                sp.lambdify(part.variables, part.function, "mpmath"),
            )
            low, high = np.clip(np.array(ends, float), -12, 12)
            marks = np.unique(
                np.clip([low, high, -1, 1, -0.5, 0.5, -0.2, 0.2], *sorted((low, high)))
            )
            return np.sign(high - low) * sum(
                scipy.integrate.quad(lambda y: float(f(y)), *p)[0] for p in pairwise(marks)
            )

        return float(x.xreplace({part: sp.Float(value(part)) for part in x.atoms(sp.Integral)}))

    options = {"params": dict(model.params), "temperature": heat}
    for observable in (
        lambda **x: gg.current(model, lead, bias, **x),
        lambda **x: gg.noise(model, lead, lead, bias, **x),
    ):
        assert integrated(observable(symbolic=True, **options)) == pytest.approx(
            observable(**options), rel=1e-6
        )
    formula = gg.scattering_matrix(model, E, dict(model.params)).subs(E, 0.4)
    assert np.array(formula, complex) == pytest.approx(np.asarray(gg.scattering_matrix(model, 0.4)))


@pytest.mark.slow
def test_fano_factors():
    weak, small = {Gamma_L: 1e-4, e: 1}, {"N": 1e-5}
    ratio = gg.noise(andreev(), "N", "N", small, weak) / (
        2 * gg.current(andreev(), "N", small, weak)
    )
    assert ratio == pytest.approx(2, abs=1e-6) == gg.fano(andreev(), "N", weak)
    assert gg.fano(andreev(), "N", symbolic=True).subs(Gamma_L, 0) == 2
    assert abs(gg.fano(gg.models.dot_majorana(), "metal")) < 1e-12


def test_overlapping_majoranas_give_the_full_cross_correlation():
    """Nilsson, Akhmerov and Beenakker: for eV, Γ ≪ E_M, S_LR = S_LL = 2I, the largest possible."""
    a, b = gg.majoranas("a b")
    model = gg.Model(sp.I * a * b + plus_hc((dag(left) * a + 2 * dag(right) * b) / 100), WIDE)
    bias = {"L": 1e-3, "R": 1e-3}
    found = [gg.noise(model, "L", x, bias) for x in "LR"]
    assert found == pytest.approx([2 * gg.current(model, "L", bias)] * 2, rel=1e-5)


def test_det_r_changes_sign_at_the_kitaev_transition():
    S = gg.scattering_matrix(
        gg.models.kitaev_chain(120, leads=True), 0, {"mu": [0, 1.8, 2.2, -2.2]}
    )
    assert S.channels[:2] == (("L", False), ("L", True))
    assert np.linalg.det(S[:, :2, :2]) == pytest.approx([-1, -1, 1, 1], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("direct", [0, 0.4])
def test_a_narrow_resonance_is_never_missed(width, direct):
    model = gg.Model(
        LEVEL.H + plus_hc(direct * dag(left) * right),
        WIDE,
        {e: 0.3183, Gamma_L: width, Gamma_R: width},
    )
    assert gg.occupation(model, d, bias={"L": 1}) == pytest.approx(0.5, abs=10 * width + 1e-7)
    if not direct:
        assert gg.current(model, "L", {"L": 1}) == pytest.approx(
            2 * np.pi * width, rel=10 * width + 1e-7
        )
        slope = 1 / (4 * 0.1 * np.cosh(0.3183 / 0.2) ** 2)
        assert gg.conductance(model, "L", "L", 0, temperature=0.1) == pytest.approx(
            2 * np.pi * width * slope, rel=100 * width + 1e-7
        )


@pytest.mark.slow
def test_a_narrow_band_is_not_missed_and_too_narrow_a_level_is_refused():
    band = gg.Chain(right, hopping=1e-5, onsite=0.3183)
    model = gg.Model(plus_hc(dag(left) * right / 300), {"L": WIDE["L"], "R": band})
    expected = scipy.integrate.quad(
        lambda x: gg.transmission(model, "R", "L", x), 0.3183 - 2e-5, 0.3183 + 2e-5, epsabs=0
    )[0]
    assert gg.current(model, "L", {"L": 1}) == pytest.approx(expected)
    with pytest.raises(gg.ParameterError, match="too narrow"):
        gg.occupation(LEVEL, d, {Gamma_L: 1e-17, Gamma_R: 1e-17}, bias={"L": 1})


def test_a_state_that_no_lead_reaches_keeps_the_coldest_leads_filling():
    alone = gg.fermions("alone")
    model = gg.Model(LEVEL.H + dag(alone) * alone / 10, WIDE, LEVEL.params)
    found = gg.occupation(model, alone, bias={"L": 1, "R": 1}, temperature={"L": 0.5, "R": 0.2})
    assert found == pytest.approx(scipy.special.expit(-0.5))


def test_arrays_broadcast():
    levels, biases, heats = (
        np.array([[0.1], [0.5]]),
        np.array([[0.2, 0.4, 0.6], [0.1, 0.4, 0.9]]),
        np.array([0, 0.01, 1]),
    )
    for f in (
        lambda x, v, t: gg.noise(LEVEL, "L", "R", {"L": v}, {e: x}, temperature=t),
        lambda x, v, t: gg.conductance(LEVEL, "L", "R", v, {e: x}, temperature=t),
    ):
        assert f(levels, biases, heats) == pytest.approx(
            np.vectorize(f)(levels, biases, heats), rel=1e-9
        )
        assert f(levels, biases[0, :0], 0.1).shape == (2, 0)


@pytest.mark.slow
def test_the_dynes_density_of_states():
    z = np.array([0, 0.5, 1, 2]) + 0.05j
    model = gg.Model(0, {"S": gg.Superconductor(*s, gap=1, dynes=V)})
    expected = abs((z / np.sqrt(z**2 - 1)).real) / np.pi
    assert gg.ldos(model, s[0], z.real, {V: 0.05}) == pytest.approx(expected)
    G = gg.green(andreev(dynes=0.05), dot[0])
    assert complex(
        G.expr.subs(G.model.symbols["Delta"], 1).subs(
            {e: 0.1, Gamma_L: 0.2, Gamma_R: 0.3, gg.omega: -1.2}
        )
    ) == pytest.approx(G.lambdify()(-1.2))
    formula = gg.conductance(G.model, "N", "N", E, dict(G.model.params))
    assert complex(formula.subs(E, 0.4).evalf()) == pytest.approx(
        gg.conductance(G.model, "N", "N", 0.4)
    )
    assert andreev(dynes=0) == andreev()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gg.current(andreev(), "N", {"S": 1}), "grounded"),
        (lambda: gg.noise(andreev(), "N", "S", {}), "grounded"),
        (lambda: gg.current(LEVEL, "L", 0.5), "bias maps leads"),
        (lambda: gg.current(LEVEL, "L", {"l": 1}), "Did you mean L"),
        (lambda: gg.current(LEVEL, "L", {}, temperature={"R": -1}), "not be negative"),
        (lambda: gg.scattering_matrix(LEVEL, 1j), "must be real"),
        (lambda: gg.scattering_matrix(LEVEL, 0).block("L", "X"), "no lead X"),
        (lambda: gg.scattering_matrix(gg.models.kitaev_chain(), 0), "no lead"),
        (lambda: gg.fano(LEVEL, "L", {Gamma_R: 0}), "vanishes"),
        (lambda: gg.Superconductor(*s, gap=1, dynes=-1), "not be negative"),
        (
            lambda: gg.current(gg.models.dot_majorana(lead="continuum"), "metal", {"metal": 1}),
            "formal",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        call()


def test_a_map_on_a_zero_mode_agrees_with_its_points_taken_alone():
    """Many points at one frequency take the limit in closed form, and single ones do not."""
    model, gates = gg.models.double_dot("t_shaped"), np.linspace(-2, 2, 31)
    grid = {"epsilon_1": gates[:, None], "t_1": gates}
    f = gg.green(model, "d2").lambdify()
    alone = [
        (gg.ldos(model, "d2", 0, p), f(0, p))
        for k in range(31)
        for p in [{"epsilon_1": gates[k], "t_1": gates[(7 * k + 1) % 31]}]
    ]
    at = np.arange(31), (7 * np.arange(31) + 1) % 31
    assert gg.ldos(model, "d2", 0, grid)[at] == pytest.approx([x for x, _ in alone], rel=1e-10)
    for part in (np.real, np.imag):
        assert part(f(0, grid)[at]) == pytest.approx(part([x for _, x in alone]), rel=1e-10)


@pytest.mark.slow
def test_commands_and_plots(tmp_path, capsys):
    model, bias = gg.models.minimal_kitaev(), np.array([0, 0.5, 1])
    assert (
        main(
            [
                "current",
                "minimal_kitaev",
                "--bias",
                "L=0:1:3",
                "--bias",
                "R=0.1",
                "--temperature",
                "0.1",
                "--temperature",
                "R=0",
            ]
        )
        == 0
    )
    header, *rows = capsys.readouterr().out.split()
    expected = gg.current(model, "R", {"L": bias, "R": 0.1}, temperature={"L": 0.1})
    assert header == "eV_L,eV_R,I_L,I_R" and [
        float(x.split(",")[3]) for x in rows
    ] == pytest.approx(expected)
    for form in ("text", "latex", "python"):
        assert (
            main(
                [
                    "noise",
                    "dot_majorana",
                    "--bias",
                    "metal=V",
                    "--set",
                    "epsilon=0",
                    "--symbolic",
                    "--format",
                    form,
                ]
            )
            == 0
        )
    assert all(word in capsys.readouterr().out for word in ["Integral("])
    for words in (
        ["noise", "--bias", "L=0:1:5"],
        ["current", "--bias", "L=0:1:5", "--heat"],
        ["conductance", "--scan", "t=0:1:4", "--energy=-1:1:5"],
    ):
        for name in ("out.png", "out.csv"):
            assert main([words[0], "minimal_kitaev", *words[1:], "-o", str(tmp_path / name)]) == 0
    assert len((tmp_path / "out.csv").read_text().split()) == 21
    first, second = Figure().subplots(2)
    assert gg.plot.current(model, ["L", "R"], {"L": bias}, ax=first).lines[
        1
    ].get_ydata() == pytest.approx(gg.current(model, "R", {"L": bias}))
    assert gg.plot.conductance_map(model, "L", "R", bias, {"t": [0, 1]}, ax=second).collections[
        0
    ].get_array().shape == (3, 2)


def test_long_work_shows_one_progress_bar_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(console, "PATIENCE", 0)
    pytest.importorskip("ipykernel")  # Importing it does not make a notebook.
    gg.current(LEVEL, "L", {"L": 1})
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    gg.current(LEVEL, "L", {"L": 1})
    assert "gaussgraph: 100%" in capsys.readouterr().err


@pytest.mark.slow
def test_biases_that_differ_by_rounding():
    bias = np.linspace(-2, 2, 81)
    for model, lead in ((LEVEL, "L"), (andreev(), "N")):
        found = gg.current(model, lead, {lead: bias})[::20]
        assert found == pytest.approx(gg.current(model, lead, {lead: [-2, -1, 0, 1, 2]}), rel=1e-8)
    assert np.ptp(gg.current(andreev(), "N", {"N": [1 - 2e-16, 1, 1 + 3e-16]})) < 1e-14


@pytest.mark.parametrize("coupling", [1e-3, 1e-5])
def test_a_narrow_level_at_the_fermi_energy_is_counted_once(coupling):
    H = -dag(d) * d + plus_hc(dag(left) * d + coupling * dag(right) * d)
    model = gg.Model(H, {"L": gg.WideBand(left)})
    assert gg.occupation(model, right, bias={"L": [1, -1]}) == pytest.approx(
        [1, 0], abs=coupling**2 + 1e-8
    )


def test_channels_stay_with_whole_matrices_only():
    S = gg.scattering_matrix(LEVEL, [0.1, 0.2, 0.3, 0.4])
    assert S[[2, 1]].block("L", "R") == pytest.approx(S.block("L", "R")[[2, 1]])
    assert {type(x) for x in (S[:, 2:, 2:], S[..., ::-1], S[:, 0])} == {np.ndarray}
    with pytest.raises(gg.ModelError, match="no longer knows"):
        S.mT.block("L", "R")
    formula = gg.scattering_matrix(LEVEL, E).subs({E: 0.1, e: 0.3, Gamma_L: 0.2, Gamma_R: 0.1})
    assert complex(formula.block("L", "R")[0]) == pytest.approx(S[0].block("L", "R").item())
