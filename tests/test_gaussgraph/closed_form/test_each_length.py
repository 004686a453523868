"""Formulas for any length N at the energies where some lengths have a level."""

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

c = gg.fermions("c", indexed=True)
d, left, right = gg.fermions("d l r")
j, N = sp.symbols("j N", integer=True)
t = sp.Symbol("t", positive=True)
eps = sp.IndexedBase("eps", real=True)


def chain(hopping=1):
    return plus_hc(sp.Sum(hopping * dag(c[j]) * c[j + 1], (j, 1, N - 1)))


def side_dot(level):
    return level * dag(d) * d + plus_hc(dag(d) * c[1])


def assert_right_for_each_length(formula, explicit, lengths):
    for n in lengths:
        value, expected = formula.subs(N, n).doit(), explicit(n)
        assert value == expected or sp.simplify(value - expected) == 0, n


def test_the_band_centre_of_an_odd_chain():
    value = gg.green(gg.Model(chain(t)), c[1], dag(c[2])).at(0)
    assert [value.subs(N, n) * t for n in (2, 3, 4, 5)] == [-1, -sp.S(1) / 2, -1, -sp.S(2) / 3]
    assert value.subs(N, 1) is sp.nan


@pytest.mark.slow
@pytest.mark.parametrize(
    ("H", "a", "b", "energy"),
    [
        (chain(), c[1], c[1], 0),
        (chain(), c[1], c[N], 1),
        (chain(-1), c[1] + c[N], c[1] + c[N], 0),
        (chain() + side_dot(1), d, c[1], 1),
        pytest.param(chain() + side_dot(sp.sqrt(2)), d, c[1], sp.sqrt(2), marks=pytest.mark.slow),
        # An impurity at the far end puts a level at that energy for one length only.
        (chain() + side_dot(2) + sp.Rational(4, 3) * dag(c[N]) * c[N], d, c[1], 2),
        (chain() + side_dot(3) + sp.Rational(8, 3) * dag(c[N]) * c[N], d, c[1], 3),
    ],
)
def test_a_value_is_that_of_each_length(H, a, b, energy):
    G = gg.green(gg.Model(H), a, dag(b))
    value = G.subs({"omega": energy})
    assert_right_for_each_length(value, lambda n: G.subs({N: n}).at(energy), range(2, 6))


@pytest.mark.slow
@pytest.mark.parametrize("energy", [0, 2, 3])
def test_a_series_is_that_of_each_length(energy):
    G = gg.green(gg.Model(chain()), c[1])
    series = G.series(omega, energy, 2)
    for n in range(2, 6):
        explicit = G.subs({N: n}).series(omega, energy, 2)
        assert sp.expand(series.subs(N, n).removeO() - explicit.removeO()) == 0


@pytest.mark.slow
def test_observables_over_a_bound_state_in_the_continuum():
    """The lead sits on a node of the odd chains' level at zero."""
    H = chain() + plus_hc(dag(left) * c[2] + dag(right) * c[2])
    model = gg.Model(H, {"L": gg.WideBand(left), "R": gg.WideBand(right)})
    for observable in (
        lambda params: gg.ldos(model, c[1], 0, params, symbolic=True),
        lambda params: gg.conductance(model, "L", "R", 0, params, symbolic=True),
        lambda params: gg.scattering_matrix(model, 0, params, symbolic=True)[0, 2],
    ):
        assert_right_for_each_length(observable({}), lambda n: observable({N: n}), range(3, 7))  # noqa: B023


def test_an_energy_with_too_many_cases_asks_for_the_length():
    with pytest.raises(gg.ModelError, match="Give N a number"):
        gg.green(gg.Model(chain()), c[1]).at(2 * sp.cos(sp.pi / 7))


@pytest.mark.parametrize("pairing", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_entries_inside_an_open_recursion_take_their_values(pairing):
    H = chain() + sp.Sum(eps[j] * dag(c[j]) * c[j], (j, 1, N))
    H += plus_hc(sp.Sum(pairing * c[j] * c[j + 1] / 2, (j, 1, N - 1)))
    G = gg.green(gg.Model(H), c[1])
    value = G.expr.subs({eps[1]: 1, eps[2]: 5, eps[3]: 0, N: 3, omega: sp.I})
    h, delta = np.diag([1, 5, 0]) + np.eye(3, k=1) + np.eye(3, k=-1), np.eye(3, k=1) * pairing / 2
    whole = np.block([[h, delta - delta.T], [delta.T - delta, -h]])
    expected = np.linalg.inv(1j * np.eye(6) - whole)[0, 0]
    assert complex(value) == pytest.approx(expected) == complex(value.doit())
    assert G.expr.subs(eps[2], 5).subs(N, 3).doit().free_symbols >= {eps[1], eps[3]}


def test_a_short_float_is_its_decimal_in_a_chain_too():
    assert gg.green(gg.Model(chain(0.7)), c[1], dag(c[2])).at(0).subs(N, 3) == sp.Rational(-5, 7)


def test_a_residue_counts_the_level_that_some_lengths_add():
    G = gg.green(gg.Model(chain() + side_dot(0) + plus_hc(dag(left) * c[1])), d)
    weight = dict(G.poles())[0]
    assert_right_for_each_length(weight, lambda n: dict(G.subs({N: n}).poles())[0], (2, 3, 4))
