import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from sympy.physics.quantum.boson import BosonOp

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.model.library import NAMED

d1, d2, c = gg.fermions("d1 d2 c")
gamma, other = gg.majoranas("gamma other")
t, z = sp.Symbol("t", real=True), sp.Symbol("z")
n1 = dag(d1) * d1


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (t * dag(d1) * d2, r"t\*d1†\*d2 has no partner t\*d2†\*d1.*plus_hc"),
        (z * n1, "z may be complex.*real=True"),
        (z * (dag(d1) * d2 + dag(d2) * d1), "z may be complex"),
        (dag(d1) * d2 + 2 * dag(d2) * d1, "needs the partner"),
        (n1 + 1e-14 * dag(d1) * d2 + 2e-14 * dag(d2) * d1, "needs the partner"),
        (t * gamma * other, "anti-Hermitian"),
        (n1 + t * d1 + t * dag(d1), "odd term"),
        (sp.Symbol("d1", real=True) * n1, "operator and a parameter"),
        (plus_hc(dag(d1) * gg.majoranas("d1")), "a fermion and a Majorana"),
        (t * n1 + sp.Symbol("t", positive=True) * dag(d2) * d2, "different assumptions"),
        (sp.Symbol("omega", real=True) * n1, "frequency"),
        (BosonOp("b") * n1, "not a polynomial"),
        (sp.exp(n1), "not a polynomial"),
        (sp.nan * n1 + sp.oo * dag(d2) * d2, "not finite"),
        ("__import__('os')", "model file"),
    ],
)
def test_bad_hamiltonians_name_the_cause(H, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.Model(H)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: gg.Model(n1, {"L": gg.WideBand(c)}), "mode c of the lead L"),
        (lambda m: m.with_leads({"again": gg.WideBand(c)}), "leads metal and again"),
        (lambda m: gg.FlatBand(c, half_width="1+1"), "number or a sympy"),
        (lambda m: gg.green(m, "d3"), "no operator d3.*Known"),
        (lambda m: gg.green(m, gg.fermions("x")), "no fermion x"),
        (lambda m: gg.green(m, "d1† d1"), "linear combination"),
        (lambda m: gg.green(m, d1, order="fast"), "no order"),
        (lambda m: gg.green(m, d1, order=[d2, d2]), "twice"),
        (lambda m: gg.ldos(m, d1, 0, {"epsilon1": 1}), "Did you mean epsilon_1"),
        (lambda m: gg.ldos(m, d1, 0, {"t_1": 1j}), "t_1 is real"),
        (lambda m: gg.ldos(m, d1, 0, {"Gamma_1": -1}), "must not be negative"),
        (lambda m: gg.ldos(m, d1, 0, {"t_1": "1"}), "must be a number"),
        (lambda m: gg.ldos(m, d1, [0, np.nan]), "NaN"),
        (lambda m: gg.ldos(m, d1, [0, 1], {"t_1": [1, 2, 3]}), "do not broadcast"),
        (lambda m: gg.ldos(m, d1, -1j), "Im ω"),
        (lambda m: gg.ldos(gg.Model(t * n1), d1, 0), "No value for t"),
        (lambda m: gg.ldos(gg.Model(n1 / t), d1, 1j, {t: 0}), "not finite"),
        (lambda m: gg.ldos(gg.models.double_dot(lead="continuum"), d1, 0), "formal"),
        (lambda m: gg.green(gg.models.anderson(), "d_up"), r"U\*d_dn†\*d_up†\*d_up\*d_dn.*nrg"),
    ],
)
def test_bad_requests_name_the_cause(call, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        call(gg.models.double_dot())


@pytest.mark.parametrize("name", NAMED)
def test_ready_made_models_pickle_and_stay_as_they_are(name):
    model = NAMED[name]()
    assert pickle.loads(pickle.dumps(model)) == model
    assert model.params.keys() == model.symbols.keys()
    with pytest.raises(AttributeError):
        model.H = 0
    with pytest.raises(TypeError):
        model.params["t"] = 0


@pytest.mark.parametrize("kind", [np.array, sp.Matrix, scipy.sparse.csr_array, np.ndarray.tolist])
def test_matrices_give_the_bogoliubov_de_gennes_inverse(kind):
    rng = np.random.default_rng(1)
    h, delta = rng.normal(size=(2, 4, 4)) + 1j * rng.normal(size=(2, 4, 4))
    h, delta = h @ h.conj().T, delta - delta.T
    model = gg.Model.from_matrices(kind(h), kind(delta))
    exact = np.linalg.inv(0.3j * np.eye(8) - np.block([[h, delta], [delta.conj().T, -h.T]]))
    assert gg.green(model, "c0", "c2†").lambdify()(0.3j) == pytest.approx(exact[0, 2], rel=1e-11)
    assert gg.green(model, "c0", "c2").lambdify()(0.3j) == pytest.approx(exact[0, 6], rel=1e-11)
    with pytest.raises(gg.ModelError, match="cannot pair with itself"):
        gg.Model.from_matrices([[0]], [[1]])
    with pytest.raises(gg.ModelError, match="antisymmetric"):
        gg.Model.from_matrices(h, np.triu(delta))


def test_a_default_follows_the_parameters_that_define_it():
    U = sp.Symbol("U", real=True)
    f = gg.green(gg.Model(t * n1, params={t: -U / 2, U: 2}), d1).lambdify()
    assert [f(1), f(1, {"U": 6}), f(1, {U: 6, t: 0})] == [0.5, 0.25, 1]


def test_canting_angle_zero_couples_spin_down_alone():
    model = gg.models.dot_majorana(canting=True)
    density = [np.pi * gg.ldos(model, a, 0, {"theta": 0}) for a in ("d_up", "d_dn")]
    assert density == pytest.approx([1, 0.5])


@pytest.mark.slow
def test_rashba_wire_has_a_zero_mode_in_its_topological_phase():
    model = gg.models.rashba_wire(80)
    for field, expected in ((0.6, True), (0.1, False)):
        lowest = min(abs(e) for e, _ in gg.bound_states(model, "c0_dn", {"V_Z": field}))
        assert (lowest < 1e-4) == expected


def test_a_width_typed_into_h_is_pointed_to_a_lead():
    a, width = gg.fermions("a"), sp.Symbol("Gamma", positive=True)
    for energy in (1 - sp.I * width, -0.1j):
        with pytest.raises(gg.ModelError, match="WideBand"):
            gg.Model(energy * gg.dag(a) * a)


def test_a_continuum_does_not_count_its_own_levels_twice():
    a, c = gg.fermions("a c_k")
    level, potential = sp.symbols("epsilon_k W", real=True)
    contact, leads = gg.plus_hc(gg.dag(c) * a), {"L": gg.Continuum(c)}
    with pytest.raises(gg.ModelError, match="twice"):
        gg.Model(level * gg.dag(c) * c + contact, leads)
    assert gg.green(gg.Model(potential * gg.dag(c) * c + contact, leads), a).expr.has(potential)
