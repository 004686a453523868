import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import Exact, random_hamiltonian

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.algebra.coefficients import BandSum

Z = np.array([0.3 + 0.2j, -1.1 + 0.01j, 2j])


@pytest.mark.slow
@pytest.mark.parametrize("square", [0.5, 1])
@pytest.mark.parametrize("majoranas", [0, 1, 2, 3])
def test_every_function_and_order_agrees_with_the_lehmann_sum(majoranas, square):
    H, modes = random_hamiltonian(10 * majoranas + int(square), 3, majoranas, square)
    model, exact = gg.Model(H), Exact(H, modes)
    c0, c1, last = modes[0], modes[1], modes[-1]
    mixed = c0 + 2 * sp.I * dag(c1) - last / 3
    pairs = [(c0, dag(c0)), (c0, dag(c1)), (c1, c0), (dag(c0), dag(c1)), (last, dag(last))]
    for a, b in [*pairs, (c0, last), (last, c1), (mixed, dag(mixed)), (mixed, c1 + last)]:
        for order in ("min_degree", "min_fill", [c1, dag(c0), c0]):
            G, expected = gg.green(model, a, b, order), exact.green(a, b, Z)
            assert abs(G.lambdify()(Z) - expected).max() < 1e-10
            known = {omega: Z[0]}
            for symbol, value in G.definitions:
                known[symbol] = complex(value.xreplace(known))
            assert abs(known[symbol] - expected[0]) < 1e-10


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 2), st.floats(0, 1))
def test_random_models_agree_with_the_lehmann_sum(seed, fermions, majoranas, density):
    H, modes = random_hamiltonian(seed, fermions, majoranas, density=density)
    found = gg.green(gg.Model(H), modes[0], dag(modes[-1])).lambdify()(Z)
    assert abs(found - Exact(H, modes).green(modes[0], dag(modes[-1]), Z)).max() < 1e-10


def test_nested_expression_works_with_plain_lambdify():
    H, modes = random_hamiltonian(3, 2, 1)
    f = sp.lambdify(omega, gg.green(gg.Model(H), modes[0]).expr)
    assert abs(f(Z) - Exact(H, modes).green(modes[0], dag(modes[0]), Z)).max() < 1e-10


def test_the_papers_formula_in_the_papers_shape():
    model = gg.models.double_dot(lead="continuum")
    G = gg.green(model, "d1")
    assert [str(step.vertex) for step in G.steps] == ["c", "c†", "d2", "d2†", "d1†", "gamma"]
    names = "epsilon_1 epsilon_2 t_dots t_1 t_2 V_1 V_2"
    e1, e2, t, t1, t2, V1, V2 = (model.symbols[name] for name in names.split())
    expected = {"epsilon_M": 0}
    for sign, mark in ((1, "+"), (-1, "-")):
        band = BandSum(omega, sign, sp.core.symbol.Str("epsilon_k"))
        c, D = sign * t + V1 * V2 * band, omega - sign * e2 - V2**2 * band
        expected[f"epsilon_DQD^{mark}"] = sign * e1 + V1**2 * band + c**2 / D
        expected[f"T_{mark}"] = sign * t1 + sign * t2 * c / D
        expected["epsilon_M"] += t2**2 / D
    M, plus, T_plus, minus, T_minus = map(sp.Symbol, expected)
    expected["G"] = 1 / (omega - plus - T_plus**2 / (omega - M - T_minus**2 / (omega - minus)))
    assert {symbol.name: value for symbol, value in G.definitions} == expected
    assert r"\sum_{k} \frac{V_{1}^{2}}{\omega + \epsilon_{k}}" in G.latex()


def test_the_papers_transport_matrix():
    equations = gg.equations(gg.models.double_dot(), "d1")
    s, row = gg.models.double_dot().symbols, {str(x): k for k, x in enumerate(equations.operators)}
    T = equations.matrix
    assert T.shape == (7, 7) and list(equations.source) == [1, 0, 0, 0, 0, 0, 0]
    assert (T[0, 0], T[0, row["gamma"]]) == (omega - s["epsilon_1"], -s["t_1"])
    assert T[row["Dagger(d2)"], row["gamma"]] == s["t_2"]
    assert "langle" in equations._repr_latex_() and "array" in equations._repr_latex_()
    assert len(gg.equations(gg.models.double_dot(spinful=True), "d1_up")) == 3


def test_a_real_lead_replaces_the_formal_one():
    formal = gg.green(gg.models.double_dot(lead="continuum"), "d1")
    f = formal.with_leads({"metal": gg.WideBand("c")}).lambdify()
    assert np.allclose(f(Z), gg.green(gg.models.double_dot(), "d1").lambdify()(Z))


def test_reduced_graph_is_the_schur_complement():
    H, (c0, c1, _, gamma) = random_hamiltonian(5, square=1)
    model = gg.Model(H)
    equations, kept = gg.equations(model, c0), [c0, dag(c1), gamma]
    at = [equations.operators.index(v) for v in kept]
    T = np.linalg.inv(
        np.linalg.inv(np.array(equations.matrix.subs(omega, Z[0]), complex))[np.ix_(at, at)]
    )
    graph = gg.reduce_to(model, kept)
    assert complex(graph.energy(c0).subs(omega, Z[0])) == pytest.approx(Z[0] - T[0, 0])
    assert complex(graph.coupling("c1†", gamma).subs(omega, Z[0])) == pytest.approx(-T[1, 2])
    assert np.allclose(gg.green(graph, c0).lambdify()(Z), gg.green(model, c0).lambdify()(Z))
    with pytest.raises(gg.ModelError, match="c1 is not a vertex"):
        gg.green(graph, c1)


def test_flow_graph_on_networkx():
    flow = gg.flow_graph(gg.models.double_dot(), "d1")
    graph = flow.to_networkx()
    assert isinstance(graph, nx.DiGraph) and (len(graph), graph.number_of_edges()) == (7, 20)
    assert graph.edges["d1", "gamma"]["coupling"] == flow.coupling("d1", "gamma")
    assert len(flow.eliminate("c", "c†").vertices) == 5


def test_unconnected_operators_give_zero_that_broadcasts():
    G = gg.green(gg.models.double_dot(spinful=True), "d1_up", "d1_dn†")
    values = G.lambdify()(np.zeros(3), {"t_1": np.ones((2, 1))})
    assert G.expr == 0 and values.shape == (2, 3) and not values.any()
    assert "0" in G.latex("document") and G.draw().dot


def test_pieces_can_be_renamed_and_never_shadow_a_parameter():
    G = gg.green(gg.models.kitaev_chain(3), "c0")
    renamed = G.named({"E_{c0}": "Sigma"})
    assert sp.Symbol("Sigma") in dict(renamed.definitions) and renamed.expr == G.expr
    assert len(G.named({"E_{c0}": "Sigma"}, only=True).definitions) == 2
    with pytest.raises(gg.ModelError, match="two things"):
        G.named({"E_{c0}": "mu"})
    d, name = gg.fermions("d"), sp.Symbol("G", real=True)
    assert gg.green(gg.Model(name * dag(d) * d), d).definitions[-1].symbol.name == "G'"


def test_single_ratio_of_polynomials():
    model = gg.models.double_dot()
    G = gg.green(model, "d1")
    above, below = sp.fraction(G.as_ratio())
    assert (sp.degree(above, omega), sp.degree(below, omega)) == (4, 5)
    point = {s: 0.2 + 0.1 * k for k, s in enumerate(model.symbols.values())}
    assert complex((above / below).subs(point).subs(omega, 0.4)) == pytest.approx(
        G.lambdify()(0.4, point)
    )


@pytest.mark.slow
def test_large_results_are_abridged_and_keep_the_stack():
    n = 600
    chain = gg.Model.from_matrices(np.eye(n, k=1) + np.eye(n, k=-1) + 0.5 * np.eye(n))
    G = gg.green(chain, "c0")
    assert G.expr.is_Pow and len(G._repr_latex_()) < 20_000 and "more definitions" in repr(G)
    ladder = gg.green(gg.models.kitaev_chain(200), "c0")
    assert len(repr(ladder)) < 5000 and "omega" in ladder.latex()
    with pytest.raises(gg.LimitError, match="definitions"):
        _ = ladder.expr


@pytest.mark.parametrize("order", ["min_degree", "min_fill"])
@pytest.mark.parametrize(("legs", "per_rung"), [(1, 1), (2, 8), (3, 27)])
def test_operation_counts_of_chains_and_ladders_are_linear(legs, per_rung, order):
    def operations(length):
        h = nx.to_scipy_sparse_array(nx.grid_2d_graph(length, legs))
        return sum(
            len(s.neighbours) ** 2
            for s in gg.green(gg.Model.from_matrices(h), "c0", order=order).steps
        )

    short, middle, long = map(operations, (50, 100, 150))
    assert long - middle == middle - short <= 50 * per_rung


def test_a_lattice_past_the_fill_limit_is_refused():
    hub, spokes = gg.fermions("hub"), gg.fermions("s0:2100")
    model = gg.Model(plus_hc(dag(hub) * sp.Add(*spokes)))
    with pytest.raises(gg.LimitError, match="limit of 2,000 neighbours"):
        gg.green(model, spokes[0], order=[hub])


def test_any_symbol_name_and_broadcasting():
    d = gg.fermions("d")
    x, y, w = (sp.Symbol(name, real=True) for name in ("lambda", "t'", r"\Gamma_{L}"))
    f = gg.green(gg.Model((x + y * w) * dag(d) * d), d).lambdify()
    values = f(1j * np.ones((4, 1, 1)), {"lambda": [[1], [2]], "t'": [1, 2, 3], w: 2})
    assert values.shape == (4, 2, 3) and values[0, 1, 2] == pytest.approx(1 / (1j - 8))
    assert f(np.empty(0), {x: 1, y: 1, w: 1}).shape == (0,)
