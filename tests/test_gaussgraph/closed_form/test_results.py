"""subs, limits, series, effective Hamiltonians, large models, and getting along with sympy."""

import itertools
import pickle
import re

import numpy as np
import pytest
import sympy as sp
from oracles import dot_on

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.algebra.polynomial import Polynomial

e, E, t, V = sp.symbols("epsilon E t V", real=True)
Gamma, Delta, D = sp.symbols("Gamma Delta D", positive=True)
a, b, c, d = gg.fermions("a b c d")
dot, s = gg.fermions("d_up d_dn"), gg.fermions("s_up s_dn")
ON_BCS = gg.Model(
    sum(e * dag(x) * x + plus_hc(sp.sqrt(Gamma) * dag(y) * x) for x, y in zip(dot, s)),
    {"S": gg.Superconductor(*s, gap=Delta)},
)


def same(x, y):
    return sp.simplify(x - y) == 0


def test_subs_is_exact_and_drops_links():
    model = gg.models.double_dot()
    alone = model.subs({"t_dots": 0, "Gamma_2": 0.0, "t_1": 0, "epsilon_1": 0.1})
    assert gg.green(alone, "d1").expr == 1 / (
        omega - sp.Rational(1, 10) + sp.I * alone.symbols["Gamma_1"]
    )
    G = gg.green(model, "d1").subs({"Gamma_1": 0, "Gamma_2": 0, "t_2": "t_1", "t_1": "2 x"})
    assert len(G.steps) == 4 and {"x"} == set(G.model.symbols) - set(model.symbols)
    assert pickle.loads(pickle.dumps(G.model)) == G.model and G.model.with_leads({}) == G.model


def test_subs_keeps_the_defaults_that_follow():
    model = gg.models.anderson().subs({"U": 3, "D": "10 Gamma"})
    assert model.params["epsilon"] == sp.Rational(-3, 2) and "D" not in model.symbols
    swapped = gg.models.minimal_kitaev().subs({"t": "Delta", "Delta": "t"})
    assert swapped.subs({"t": "Delta", "Delta": "t"}) == gg.models.minimal_kitaev()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"Gamma": -1}, "negative"),
        ({"t": 1j}, "is real"),
        ({"t": [1, 2]}, "no array"),
        ({"Gamma": sp.oo}, "G.series"),
        ({"gamma": 1}, "no parameter"),
        ({"t": "exit()"}, "not an expression"),
        ({"t": a}, "must be a number"),
    ],
)
def test_bad_values(params, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.models.dot_majorana().subs(params)


def test_limits_at_poles_and_edges():
    G = gg.green(gg.Model.from_matrices([[0, t, 0], [t, 0, t], [0, t, 0]]), "c1")
    assert (G.at(0), G.at(sp.sqrt(2) * t), G.at(sp.oo)) == (0, sp.zoo, 0)
    assert gg.green(ON_BCS, dot[0]).at(0) == -e / (e**2 + Gamma**2)
    assert gg.green(ON_BCS, dot[0]).at(Delta) == 1 / (2 * Delta)
    flat = dot_on(gg.FlatBand(c, half_width=D), e, V)
    assert gg.green(flat, d).at(D) == 0 == gg.ldos(flat, d, -D)
    chain = dot_on(gg.Chain(c, hopping=1), e)
    assert same(gg.green(chain, d).at(-2), 1 / (-1 - e))
    assert gg.ldos(chain, d, 2, {e: 1}, symbolic=True) == sp.oo


def test_the_spectrum_under_a_delta_peak_and_at_a_threshold():
    shape = gg.models.double_dot("t_shaped")
    assert gg.ldos(shape, "d2", 0, shape.params, symbolic=True) == 5 / (9 * sp.pi)
    wire = gg.Model(plus_hc(dag(a) * b), {"L": gg.Chain(a, hopping=1), "R": gg.Chain(b, hopping=1)})
    found = [gg.transmission(wire, "L", "R", x, symbolic=True) for x in (1, 2, -2, 3)]
    assert found == [1, sp.S.Half, sp.S.Half, 0]
    assert gg.transmission(wire, "L", "R", E) == sp.Piecewise((1, abs(E) < 2), (0, True))


def test_a_complex_energy_broadens():
    eta = sp.Symbol("eta", positive=True)
    assert same(
        gg.ldos(gg.Model(e * dag(a) * a), a, E + sp.I * eta), eta / sp.pi / ((E - e) ** 2 + eta**2)
    )
    model = dot_on(gg.Chain(c, hopping=1), 0.2)
    found = gg.ldos(model, d, E + sp.I * eta).subs({E: 0.3, eta: 0.1})
    assert complex(found) == pytest.approx(gg.ldos(model, d, 0.3 + 0.1j))


@pytest.mark.slow
def test_series():
    G = gg.green(dot_on(gg.Chain(c, hopping=t), e, V), d)
    moments = [1, e, e**2 + V**2, e**3 + 2 * e * V**2]
    found = G.series(omega, sp.oo, 5)
    assert found.getO() == sp.O(omega**-5, (omega, sp.oo))
    assert same(found.removeO(), sum(m / omega ** (k + 1) for k, m in enumerate(moments)))
    level = gg.green(gg.Model(e * dag(a) * a + plus_hc(t * dag(a) * b)), a)
    for symbol, point, order in ((t, 0, 5), (omega, 0, 3), (e, 1, 2), (t, sp.oo, 5)):
        assert same(
            level.series(symbol, point, order).removeO(),
            level.expr.series(symbol, point, order).removeO(),
        )
    edge = gg.green(gg.Model(0, {"L": gg.Chain(c, hopping=1)}), c).series(omega, 2, 1)
    assert edge.removeO() == 1 - sp.sqrt(omega - 2)
    wide = gg.green(dot_on(gg.FlatBand(c, half_width=D), e), d).series("D", sp.oo, 1)
    assert wide.removeO() == 1 / (omega - e + sp.I)
    normal = gg.green(ON_BCS, dot[0]).series(Delta, 0, 1)
    assert normal.removeO() == 1 / (omega - e + sp.I * Gamma)


def test_no_series_where_there_is_none():
    with pytest.raises(gg.ModelError, match="conjugate of t"):
        gg.green(gg.Model(plus_hc(sp.Symbol("t") * dag(a) * b)), a).series("t")
    with pytest.raises(gg.ModelError, match="needs a series"):
        gg.green(dot_on(gg.Continuum(c)), d).series(omega)


def test_the_ratio_is_cancelled_and_monic():
    """The odd combination of two equal dots is dark, also where only i² = −1 shows that."""
    for coupling in (1, sp.I, sp.exp(sp.I * e)):
        H = plus_hc(dag(d) * (a + coupling * b) + dag(c) * d) + t * (dag(a) * a + dag(b) * b)
        ratio = gg.green(gg.Model(H, {"L": gg.WideBand(c)}), d).as_ratio()
        above, below = (sp.Poly(part, omega) for part in sp.fraction(ratio))
        assert (above.degree(), below.degree(), below.LC()) == (1, 2, 1)
    turned = gg.models.dot_majorana(canting=True).subs({"epsilon": 0})
    assert len(gg.green(turned, "d_dn").poles()) == 3


def test_a_double_pole_has_its_residue():
    """At the exceptional point, G = (ω + 2i)/(ω + i)²."""
    G = gg.green(gg.Model(plus_hc(dag(a) * b + sp.sqrt(2) * dag(c) * b), {"L": gg.WideBand(c)}), a)
    assert G.poles() == [(-sp.I, 1)] and G.secular() == (omega + sp.I) ** 2


def test_a_state_that_exists_only_for_some_parameters():
    model = dot_on(gg.Chain(c, hopping=1), e)
    ((energy, weight),) = gg.bound_states(model, d, symbolic=True)
    assert same(energy, e + 1 / e)
    assert [weight.subs(e, x) for x in (2, -2, sp.S.Half)] == [sp.Rational(3, 4)] * 2 + [0]


def test_effective_models():
    H = E * dag(c) * c + plus_hc(dag(c) * (t * a + V * b))
    graph = gg.reduce_to(gg.Model(H), [a, b])
    order = [graph.vertices.index(v) for v in (a, b)]
    sigma = sp.Matrix([[t * t, t * V], [t * V, V * V]]) / (omega - E)
    assert sp.simplify(graph.self_energy.extract(order, order) - sigma).is_zero_matrix
    assert sp.simplify(graph.matrix + graph.self_energy) == omega * sp.eye(2)
    expected = -dag(t * a + V * b) * (t * a + V * b) / E
    assert Polynomial.of(graph.hamiltonian()) == Polynomial.of(expected)
    with pytest.raises(gg.ModelError, match="infinite at ω = E"):
        graph.hamiltonian(at=E)


@pytest.mark.parametrize("square", [0.5, 1])
def test_a_whole_graph_gives_back_its_hamiltonian(square):
    first, second = gg.majoranas("g1 g2", square=square)
    H = (
        e * dag(a) * a
        + sp.I * E * first * second
        + plus_hc(t * a * b + V * dag(a) * first + sp.I * dag(b) * a)
    )
    graph = gg.flow_graph(gg.Model(H), a)
    assert gg.Model(graph.hamiltonian()) == gg.Model(H)
    assert graph.matrix == gg.equations(gg.Model(H), a).matrix and graph.self_energy.is_zero_matrix


def test_a_result_works_in_sympy_and_in_arithmetic():
    G = gg.green(dot_on(gg.WideBand(c), e, 1), d)
    assert sp.latex(G) == r"\frac{1}{\omega - \epsilon + i}" and sp.simplify(G) == G.expr
    assert (1 / G, G + G, t * G - G * t, (-G) ** 2) == (omega - e + sp.I, 2 * G.expr, 0, G.expr**2)
    assert sp.Matrix([G])[0] == G.expr and abs(G).subs({omega: 0, e: 0}) == 1


def test_no_wrapper_stays_once_omega_is_a_number():
    G = gg.green(ON_BCS, dot[0])
    assert same(G.expr.subs(omega, 0), -e / (e**2 + Gamma**2))
    for x in (G.expr, G.as_ratio()):
        assert not x.subs(omega, 0.3).atoms(sp.Function) - x.subs(omega, 0.3).atoms(sp.exp)


@pytest.mark.parametrize("own", [sp.Symbol("omega", real=True), sp.Symbol("omega")])
def test_a_users_own_omega_is_the_frequency(own):
    G = gg.green(dot_on(gg.WideBand(c), e, 1), d)
    assert G.expr.subs(omega, e) == G.subs(own, e) == G.subs({own: 0, e: 0}) == -sp.I
    assert (own * G).free_symbols == G.series(own, 0, 2).free_symbols == {own, e}
    assert gg.ldos(G.model, d, own).free_symbols == {own, e}
    assert gg.CustomLead(c, g=1 / (own + sp.I)) == gg.CustomLead(c, g=1 / (omega + sp.I))


@pytest.mark.slow
@pytest.mark.parametrize("sites", [12, 400])
def test_past_the_limit_the_formula_is_in_named_pieces(sites):
    model = gg.models.kitaev_chain(sites, leads=True)
    values = {model.symbols[name]: x for name, x in (dict(model.params) | {"mu": 2.5}).items()}
    for function, *names in (
        (gg.conductance, "L", "R"),
        (gg.transmission, "L", "L"),
        (gg.ldos, "c0"),
    ):
        formula = pickle.loads(pickle.dumps(function(model, *names, E)))
        assert len(str(formula)) < 900 and "G_{" in sp.latex(formula)
        right = function(model, *names, 1.1, values)
        assert complex(formula.subs(values).subs(E, 1.1)) == pytest.approx(right, rel=1e-9)
        compiled = sp.lambdify([E, *values], formula)
        assert compiled(np.array([1.1]), *map(float, values.values())) == pytest.approx(
            right, rel=1e-9
        )
    if sites > 100:
        with pytest.raises(gg.LimitError, match="limit of 128 vertices"):
            gg.green(model, "c0").at(0)


def test_a_lead_without_a_closed_form_stays_an_unknown():
    table = dot_on(gg.Tabulated(c, energies=[-1, 0, 2], density=[0, 2 / 3, 0]), e)
    square = dot_on(gg.CustomLead(c, g=2 / (sp.pi * omega) * sp.elliptic_k(1 / omega**2)), e)
    for model in (table, square):
        found = complex(gg.ldos(model, d, E).subs({E: 0.3, e: 0.1}))
        assert found == pytest.approx(gg.ldos(model, d, 0.3, {e: 0.1}), rel=1e-9)
        with pytest.raises(gg.ModelError, match="Leave out symbolic"):
            gg.bound_states(model, d, symbolic=True)


@pytest.mark.parametrize("lead", [gg.WideBand(c), gg.Chain(c, hopping=1), gg.Continuum(c), None])
def test_no_value_below_the_real_axis_with_a_continuum(lead):
    j, site = sp.Symbol("j", integer=True), gg.fermions("f", indexed=True)
    infinite = sp.Sum(dag(site[j]) * site[j + 1], (j, 1, sp.oo)) + dag(d) * site[1]
    model = dot_on(lead) if lead else gg.Model(plus_hc(infinite))
    G, z = gg.green(model, d), E - 2 * sp.I
    for call in (
        lambda: G.at(z),
        lambda: G.subs(omega, z),
        lambda: G.series(omega, z, 1),
        lambda: gg.ldos(model, d, z),
        lambda: gg.reduce_to(model, [d]).hamiltonian(z),
    ):
        with pytest.raises(gg.ParameterError, match="Im ω ≥ 0"):
            call()
    assert gg.green(gg.Model(e * dag(d) * d), d).at(z) == 1 / (z - e)


@pytest.mark.parametrize("coupling", [np.sqrt(0.3), np.sqrt(0.3 / np.pi) * np.exp(0.7j)])
def test_a_computed_float_gives_floats_and_no_long_integers(coupling):
    def level(V):
        return gg.Model(0.1 * dag(d) * d + plus_hc(V * dag(c) * d), {"L": gg.WideBand(c)})

    width, G = abs(coupling) ** 2, gg.green(level(coupling), d)
    later = gg.green(level(sp.Symbol("V")), d).subs({"V": coupling})
    green = 1 / (0.4 - 0.1 + 1j * width)
    for formula, expected in (
        (gg.ldos(G.model, d, omega), -green.imag / np.pi),
        (gg.scattering_matrix(G.model, omega)[0, 0], 1 - 2j * width * green),
        (G.as_ratio(), green),
        (G.at(0.4), green),
        (later.expr, green),
        (G.poles()[0][0], 0.1 - 1j * width),
        (gg.reduce_to(G.model, [d]).self_energy[0, 0], -1j * width),
    ):
        assert not re.search(r"\d{18}", str(formula))
        assert complex(formula.subs(omega, 0.4)) == pytest.approx(expected, rel=1e-14)
    assert gg.green(level(0.5), d).at(0.1) == -4 * sp.I


def test_completion_shows_public_names_only():
    model = gg.models.dot_majorana()
    for x in (gg.green(model, "d"), gg.equations(model, "d"), gg.flow_graph(model, "d")):
        assert dir(x) and not any(name.startswith("_") for name in dir(x))
        assert all(getattr(type(x), name).__doc__ for name in dir(x))


@pytest.mark.slow
def test_named_green_functions_between_the_linked_orbitals_of_a_lead():
    sites = gg.fermions("x0:70")
    H = sum(dag(x) * y + x * y / 4 for x, y in itertools.pairwise(sites))
    H += dag(a) * sites[0] + sp.I * dag(b) * sites[1] / 2 + dag(c) * sites[-1]
    wire = gg.Periodic(a, b, cell=[[0, 0.3j], [-0.3j, 0.1]], hopping=[[1, 0.2], [0.1, 1]])
    model = gg.Model(plus_hc(H), {"L": wire, "R": gg.WideBand(c)})
    for leads in ("LL", "RL"):
        value = complex(gg.conductance(model, *leads, E).subs(E, 0.9))
        assert value == pytest.approx(gg.conductance(model, *leads, 0.9), rel=1e-9)
    # The holes of R are the only channels at the chemical potential −V.
    (andreev,) = (x for x in gg.current(model, "R", {"R": V}).args if x.limits[0][1] == -V)
    expected = gg.transmission(model, "R", "R", -0.9, andreev=True)
    assert complex(andreev.function.subs(E, 0.9)) == pytest.approx(expected, rel=1e-9)
