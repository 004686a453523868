"""Closed forms of chains whose cell decouples, against inverted matrices; and shorter results."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.closed_form.field import fraction_of
from gaussgraph.closed_form.writing import formula

mu, B, e1, e2, phi = sp.symbols("mu B epsilon_1 epsilon_2 phi", real=True)
t, Delta, Gamma = sp.symbols("t Delta Gamma", positive=True)
i, j, N = sp.symbols("i j N", integer=True)
c, u = (gg.fermions(x, indexed=True) for x in "cu")
g = gg.majoranas("g", indexed=True)
a, b, lead = gg.fermions("a b l")
VALUES = {mu: 0.7, B: 0.45, t: 1.1, Delta: 0.6, Gamma: 0.3, phi: 0.9, e1: 0.2, e2: -0.5}
Z = 0.37 + 0.2j


def kitaev(pairing, length=N):
    bonds = sp.Sum(-t * dag(c[j]) * c[j + 1] + pairing * c[j] * c[j + 1], (j, 1, length - 1))
    return -mu * sp.Sum(dag(c[j]) * c[j], (j, 1, length)) + plus_hc(bonds)


def value(x, more=None):
    return complex(sp.N(x.subs(more or {}).subs(VALUES)))


def numbers(G, z, **sizes):
    params = {s: x for s, x in VALUES.items() if s.name in G.model.symbols}
    return G.lambdify()(z, params | sizes)


HOPS = -t * sp.Sum(dag(c[j]) * c[j + 1] + dag(u[j]) * u[j + 1], (j, 1, N - 1))
DECOUPLING = {
    "Δ = t": kitaev(t),
    "Δ = −t, with a phase": kitaev(-t * sp.exp(sp.I * phi)),
    "Δ = t, with a dot": kitaev(t) + e1 * dag(a) * a + plus_hc(B * dag(a) * c[N]),
    "ladder": plus_hc(HOPS + B * sp.Sum(dag(c[j]) * u[j], (j, 1, N))),
    "tilted field": plus_hc(
        HOPS + sp.Sum(B * dag(c[j]) * u[j] + mu / 2 * dag(c[j]) * c[j], (j, 1, N))
    ),
    "spin-orbit": plus_hc(
        HOPS + B * sp.Sum(dag(c[j]) * u[j + 1] - dag(u[j]) * c[j + 1], (j, 1, N - 1))
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DECOUPLING)
def test_cells_that_decouple_at_any_frequency(name):
    model = gg.Model(DECOUPLING[name])
    for G in (gg.green(model, c[1]), gg.green(model, c[1], dag(c[N]))):
        ratio = G.as_ratio()
        assert ratio.has(sp.chebyshevu)
        for n in (2, 5):
            assert value(ratio, {N: n, omega: Z}) == pytest.approx(numbers(G, Z, N=n))


@pytest.mark.slow
@pytest.mark.parametrize("pairing", [Delta, Delta * sp.exp(sp.I * phi)])
def test_kitaev_s_chain_at_zero_frequency(pairing):
    model = gg.Model(
        kitaev(pairing) + plus_hc(sp.sqrt(Gamma) * dag(lead) * c[1]), {"L": gg.WideBand(lead)}
    )
    G = gg.green(model, c[1], c[N])
    assert value(G.at(0), {N: 6}) == pytest.approx(numbers(G, 0, N=6))
    with pytest.raises(gg.LimitError, match="N a number"):
        G.as_ratio()
    with pytest.raises(gg.LimitError, match="N a number"):
        G.subs({mu: 0}).at(0)  # Only the odd lengths have zero modes.


@pytest.mark.slow
def test_zero_modes_of_a_finite_kitaev_chain():
    """They lie at μ = 2√(t² − Δ²) cos(nπ/(N + 1)), which are the zeros of U_N."""
    G = gg.green(gg.Model(kitaev(Delta)), c[1]).at(0)
    (chebyshev,) = sp.denom(G).atoms(sp.chebyshevu)
    assert chebyshev.args == (N, mu / (2 * sp.sqrt(t**2 - Delta**2)))


@pytest.mark.slow
def test_half_infinite_chain_at_the_sweet_line():
    G = pickle.loads(pickle.dumps(gg.green(gg.Model(kitaev(t, sp.oo)), c[1])))
    exec(G.code(), exported := {})
    for z in (Z, -2.5, -0.3, 1.8, 4):
        assert value(G.expr, {omega: z}) == pytest.approx(numbers(G, z))
        assert exported["green"](z, 0.7, 1.1) == pytest.approx(numbers(G, z))
    ((energy, weight),) = G.poles()
    assert (energy, weight.subs(mu, t), weight.subs(mu, 3 * t)) == (0, sp.Rational(3, 8), 0)


@pytest.mark.slow
def test_weight_of_the_majorana_on_the_first_site():
    model = gg.Model(kitaev(Delta, sp.oo))
    G, published = gg.green(model, c[1]), Delta * (4 * t**2 - mu**2) / (2 * t * (t + Delta) ** 2)
    ((energy, weight),) = G.poles()
    assert energy == 0 and weight.args[0][0] == published and weight.subs(mu, 3 * t) == 0
    assert gg.bound_states(model, c[1], symbolic=True) == [(0, weight)]
    assert G.at(0).subs(VALUES) is sp.zoo
    assert value(G.at(0), {mu: -3}) == pytest.approx(G.lambdify()(0, {mu: -3, t: 1.1, Delta: 0.6}))


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True, phases=["generate"])
@given(st.sampled_from([-3, -1, 1, 5]), st.sampled_from([-2, 3, 2 * sp.I]), st.integers(1, 2))
def test_weight_of_a_zero_mode_beside_a_dot(level, pairing, cell):
    H = kitaev(pairing, sp.oo) + dag(a) * a + plus_hc(dag(a) * c[cell])
    G = gg.green(gg.Model(H).subs({t: 1, mu: sp.Rational(level, 2)}), a, c[1])
    weight = complex((G.series(omega, 0, 0).removeO() * omega).evalf())
    assert weight == pytest.approx(1e-7j * G.lambdify()(1e-7j), abs=1e-5)


@pytest.mark.slow
def test_a_chain_of_majoranas():
    bonds = sp.Sum(mu * g[2 * j - 1] * g[2 * j], (j, 1, N))
    bonds += sp.Sum(t * g[2 * j] * g[2 * j + 1] + B * g[2 * j - 1] * g[2 * j + 2], (j, 1, N - 1))
    G = gg.green(gg.Model(sp.I * bonds), g[1], g[2 * N])
    assert value(G.at(0), {N: 4}) == pytest.approx(numbers(G, 0, N=4))


@pytest.mark.slow
@pytest.mark.parametrize("model", [kitaev(0), kitaev(0, sp.oo), kitaev(t)], ids=["N", "∞", "Δ = t"])
def test_symbolic_sites_in_either_order(model):
    G = gg.green(gg.Model(model), c[i], dag(c[j]))
    ratio, length = G.as_ratio(), {"N": 7} if "N" in G.model.symbols else {}
    for p, q in ((2, 5), (6, 1), (3, 3), (3, 4)):
        expected = numbers(gg.green(gg.Model(model), c[p], dag(c[q])), Z, **length)
        got = value(ratio, {i: p, j: q, N: 7, omega: Z})
        assert got == pytest.approx(expected)
    assert numbers(G, Z, i=3, j=4, **length) == pytest.approx(expected)
    assert numbers(G.subs({"i": 3}), Z, j=4, **length) == pytest.approx(expected)
    assert value(G.expr, {i: 3, j: 4, N: 7, omega: Z}) == pytest.approx(expected)


@pytest.mark.parametrize("end", [0, -t, t])
def test_levels_of_a_uniform_chain_are_cosines(end):
    ((energy, weight),) = gg.green(
        gg.Model(kitaev(0) + end * dag(c[N]) * c[N]), c[1], dag(c[2])
    ).poles()
    (k,) = energy.free_symbols - {N, mu, t}
    h = np.diag([-0.7] * 4 + [value(end - mu).real]) - 1.1 * np.eye(5, k=1)
    levels, states = np.linalg.eigh(h, "U")
    pairs = [[value(x, {N: 5, k: n}) for x in (energy, weight)] for n in range(5, 0, -1)]
    assert np.allclose(pairs, np.transpose([levels, states[0] * states[1]]))
    assert energy.has(sp.cos) and weight.subs({N: 5, k: 6}) == 0


@pytest.mark.slow
@pytest.mark.parametrize("pairing", [0, t, Delta])
def test_reduce_to_across_a_chain(pairing):
    H = kitaev(pairing) + plus_hc(B * dag(a) * c[1] + B * dag(b) * c[N])
    kept = [a, b, dag(a), dag(b)] if pairing else [a, b]
    across, written = (gg.reduce_to(gg.Model(H).subs(x), kept) for x in ({}, {N: 5}))
    difference = sp.expand((across.hamiltonian().subs(N, 5) - written.hamiltonian()).subs(VALUES))
    assert all(abs(value(sp.Mul(*x.args_cnc()[0]))) < 1e-12 for x in sp.Add.make_args(difference))
    if pairing != Delta:
        coupling = value(across.coupling(a, b), {N: 5, omega: Z})
        assert coupling == pytest.approx(value(written.coupling(a, b), {omega: Z}))
    with pytest.raises(gg.ModelError, match="no picture"):
        across.draw()


@pytest.mark.slow
def test_levels_of_the_minimal_chain_are_no_nested_roots():
    H = e1 * dag(a) * a + e2 * dag(b) * b + plus_hc(t * dag(a) * b + Delta * dag(a) * dag(b))
    odd, even = sp.sqrt(t**2 + (e1 - e2) ** 2 / 4), sp.sqrt(Delta**2 + (e1 + e2) ** 2 / 4)
    G = gg.green(gg.Model(H), a)
    poles = G.poles()
    assert {energy for energy, _ in poles} == {x * odd + y * even for x in (1, -1) for y in (1, -1)}
    assert sum(value(w / (Z - energy)) for energy, w in poles) == pytest.approx(numbers(G, Z))
    assert sp.collect(G.secular(), omega) == G.secular()


@pytest.mark.slow
@pytest.mark.parametrize("sites", [3, 4])
def test_series_of_levels_without_radicals(sites):
    """With four sites, two levels of one polynomial are degenerate at μ = 0."""
    G = gg.green(gg.Model(kitaev(t, sites)), c[1])
    levels = [energy for energy, _ in G.poles()]
    expansions = [sp.series(x, mu, 0, sites + 1).removeO() for x in levels]
    assert 2 * t * (mu / (2 * t)) ** sites in expansions
    for level, expansion in zip(levels, expansions):
        assert value(expansion, {mu: 0.01}) == pytest.approx(value(level, {mu: 0.01}), abs=1e-8)


def test_a_formula_that_will_be_too_large_says_so_early():
    with pytest.raises(gg.LimitError, match="would take too long"):
        gg.green(gg.models.kitaev_chain(60), "c0").as_ratio()


def test_a_sum_of_moduli_is_not_simplified_to_zero():
    """|μ||B| + μB times its mirror image |μ||B| − μB vanishes, though neither does."""
    x = abs(mu) * abs(B) + mu * B
    assert formula(fraction_of(x)).subs({mu: 2, B: 3}) == 12
