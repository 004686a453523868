"""The hard points: ω = 0, levels, edges, and the zeros of pivots."""

import tracemalloc

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import dot_on

import gaussgraph as gg

TABLE = [
    ("symmetric", 0, 0, [1 / 4, 1 / 8, 1 / 4, 1 / 8], [1 / 2] * 4),
    ("symmetric", 5, 0, [0, 0, 1, 1 / 2], [0] * 4),
    ("symmetric", 0, -5, [1, 1 / 2, 0, 0], [0] * 4),
    ("t_shaped", 0, 0, [0, 0, 1, 5 / 9], [0, 0, 0, 1 / 3]),
    ("t_shaped", 5, 0, [0, 0, 1, 5 / 9], [0, 0, 0, 1 / 3]),
    ("t_shaped", 0, -5, [25 / 26, 1 / 2, 1 / 26, 1 / 50], [0] * 4),
    ("series", 0, 0, [0, 1 / 2, 1, 1 / 2], [0] * 4),
    ("series", 5, 0, [0, 1 / 2, 1, 13], [0] * 4),
    ("series", 0, -5, [25 / 26, 1 / 2, 1 / 26, 1 / 2], [0] * 4),
]
DOTS = ["d1_up", "d1_dn", "d2_up", "d2_dn"]


@pytest.mark.parametrize(("geometry", "e1", "e2", "densities", "peaks"), TABLE)
def test_exact_table_at_zero_energy(geometry, e1, e2, densities, peaks):
    own = gg.models.double_dot(geometry, spinful=True)
    params = {"t_dots": 0, "Gamma_2": 0, "t_1": 0, "t_2": 0} | dict(own.params)
    for model, values in ((own, {}), (gg.models.double_dot(spinful=True), params)):
        values = values | {"epsilon_1": e1, "epsilon_2": e2}
        together = gg.site_ldos(model, 0, values)
        for dot, density, weight in zip(DOTS, densities, peaks):
            assert np.pi * gg.ldos(model, dot, 0, values) == pytest.approx(density, abs=1e-9)
            assert np.pi * together[dot] == pytest.approx(density, abs=1e-9)
            expected = [(0, pytest.approx(weight, abs=1e-9))] if weight else []
            assert gg.bound_states(model, dot, values) == expected


@pytest.mark.slow
@given(st.integers(0, 10**6), st.booleans())
@pytest.mark.filterwarnings("ignore:This density of states is zero")
def test_near_the_zeros_of_pivots_against_pivoted_mpmath(seed, with_lead):
    rng, n = np.random.default_rng(seed), 7
    h = (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))) * (rng.random((n, n)) < 0.5)
    h = h + h.conj().T + np.eye(n, k=1) + np.eye(n, k=-1) + np.diag(rng.normal(size=n))
    model = gg.Model.from_matrices(h, leads={"L": gg.WideBand("c1")} if with_lead else {})
    G = gg.green(model, "c0", "c3†")
    order = [
        int(step.vertex.name[1:]) for step in G.steps if step.vertex.name != "c1" or not with_lead
    ]
    zeros = np.concatenate([np.linalg.eigvalsh(h[np.ix_(order[:k], order[:k])]) for k in (1, 2, 4)])
    energies = np.add.outer(zeros, [0, 1e-12, -1e-14, 1e-9, 1e-6]).ravel()
    found, sites = G.lambdify()(energies), gg.site_ldos(model, energies, modes=["c0"])["c0"]
    with mpmath.workdps(50):
        for w, value, density in zip(energies, found, sites):
            T = mpmath.eye(n) * mpmath.mpf(w) - mpmath.matrix(h.tolist())
            T[1, 1] += (1j - mpmath.mpf(w)) * with_lead
            row = mpmath.lu_solve(T.T, mpmath.eye(n)[:, 0])
            assert value == pytest.approx(complex(row[3]), rel=1e-9, abs=0)
            assert density == pytest.approx(-float(row[0].imag) / np.pi, rel=1e-9, abs=1e-9)


def test_a_level_is_infinite_and_nothing_is_nan():
    model = gg.Model.from_matrices([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    end, middle = (gg.green(model, a).lambdify()(0) for a in ("c0", "c1"))
    assert (end.real, end.imag, middle) == (0, -np.inf, 0)
    with pytest.warns(gg.InputWarning, match="delta peaks"):
        assert gg.ldos(model, "c0", 0) == 0


def test_band_edges():
    flat = gg.green(dot_on(gg.FlatBand("c", half_width=2), 0.3), "d").lambdify()
    assert list(flat([-2, 2])) == [0, 0]
    chain = gg.green(dot_on(gg.Chain("c", hopping=1), 0.5), "d").lambdify()
    assert chain([-2, 2]) == pytest.approx([1 / (-2.5 + 1), 1 / (1.5 - 1)])
    assert gg.ldos(dot_on(gg.Chain("c", hopping=1), 1), "d", 2) == np.inf
    table = gg.Tabulated("c", energies=[-2, 0, 2], density=[1 / np.pi] * 3)
    grid = np.linspace(-3, 3, 13)
    assert gg.green(dot_on(table, 0.3), "d").lambdify()(grid) == pytest.approx(
        flat(grid), abs=1e-12
    )


@pytest.mark.parametrize("sites", [2, 30, 300])
def test_kitaev_sweet_spot_on_a_grid_through_every_level(sites):
    values = gg.green(gg.models.kitaev_chain(sites), "c0").lambdify()(np.arange(-3, 4))
    w = np.array([-3, -1, 1, 3])
    assert values[[0, 2, 4, 6]] == pytest.approx(0.5 / w + 0.25 / (w - 2) + 0.25 / (w + 2))
    assert list(values[[1, 3, 5]].imag) == [-np.inf] * 3 and np.isfinite(values.real).all()


def test_a_tiny_splitting_is_not_taken_for_a_zero_mode():
    for splitting in (1e-10, 1e-20, 1e-28):
        model = gg.models.dot_majorana(overlap=True)
        assert np.pi * gg.ldos(model, "d", 0, {"epsilon_overlap": splitting}) == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-24, 1e-6, 1e12])
def test_the_unit_of_energy_does_not_matter(unit):
    model = gg.models.double_dot("t_shaped")
    params = {name: unit * float(value) for name, value in model.params.items()}
    assert np.pi * unit * gg.ldos(model, "d2", 0, params) == pytest.approx(5 / 9)
    assert gg.bound_states(model, "d2", params) == [(0, pytest.approx(1 / 3))]


def test_chosen_precision():
    f = gg.green(dot_on(gg.Chain("c", hopping=1), sp.Symbol("e", real=True)), "d").lambdify(
        precision=60
    )
    value = f([-3, 0], {"e": sp.Rational(1, 3)})
    with mpmath.workdps(80):
        third = mpmath.mpf(1) / 3
        assert abs(value[0] - 1 / (-3 - third - (mpmath.sqrt(5) - 3) / 2)) < 1e-60
        assert abs(value[1] - 1 / (1j - third)) < 1e-60


def test_memory_does_not_grow_with_the_number_of_frequencies():
    model, extra = gg.models.double_dot(), []
    for count in (10, 10**5, 10**6):
        grid = np.linspace(-5, 5, count)
        tracemalloc.start()
        gg.ldos(model, "d1", grid)
        extra.append(tracemalloc.get_traced_memory()[1] - grid.nbytes)
        tracemalloc.stop()
    assert extra[2] < 1.1 * extra[1]
