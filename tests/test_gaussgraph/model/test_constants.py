"""The constant term of H survives in a model with open sums."""

import pickle

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

c, d = gg.fermions("c", indexed=True), gg.fermions("d")
j, N = sp.symbols("j N", integer=True)
mu, t, offset = sp.symbols("mu t E_0", real=True)
eps = sp.IndexedBase("eps", real=True)
HALF = sp.Rational(1, 2)
ON_SITE = {
    "n − ½": (-mu * (dag(c[j]) * c[j] - HALF), {mu: 0.7}),
    "holes": (mu * c[j] * dag(c[j]), {mu: 0.7}),
    "an array": (eps[j] * (dag(c[j]) * c[j] - HALF), {eps: [0.1, 0.5, -0.9]}),
    "a profile": (mu * j * (dag(c[j]) * c[j] - HALF), {mu: 0.7}),
    "a parameter of its own": (mu * dag(c[j]) * c[j] + offset, {mu: 0.7, offset: 2}),
}


def chain(on_site, size):
    bonds = plus_hc(-t * dag(c[j]) * c[j + 1] + c[j] * c[j + 1] / 3)
    return gg.Model(sp.Sum(on_site, (j, 1, size)) + sp.Sum(bonds, (j, 1, size - 1)) + t)


@pytest.mark.parametrize("name", ON_SITE)
def test_an_open_sum_has_the_energies_of_the_written_one(name):
    on_site, params = ON_SITE[name]
    params = {**params, t: 1.1}
    model = pickle.loads(pickle.dumps(chain(on_site, N)))
    levels = nrg.diagonalize(chain(on_site, 3), params).energies
    assert nrg.diagonalize(model, {**params, N: 3}).energies == pytest.approx(levels)
    exact = -0.4 * np.log(np.exp(-levels / 0.4).sum())
    assert gg.free_energy(model, {**params, N: 3}, temperature=0.4) == pytest.approx(exact)
    assert gg.free_energy(model.subs({N: 3}), params, temperature=0.4) == pytest.approx(exact)


def test_a_green_function_needs_no_value_for_the_constant():
    on_site, _ = ON_SITE["a parameter of its own"]
    plain, params = chain(on_site - offset, N), {N: 3, mu: 0.7, t: 1}
    expected = gg.ldos(plain, c[1], 0.2 + 0.1j, params)
    assert gg.ldos(chain(on_site, N), c[1], 0.2 + 0.1j, params) == pytest.approx(expected)


def test_a_dot_beside_an_infinite_chain_keeps_its_constant():
    wire = sp.Sum(plus_hc(dag(c[j]) * c[j + 1]) + (dag(c[j]) * c[j] - HALF), (j, 1, sp.oo))
    H = wire + plus_hc(dag(d) * c[1] / 2) + mu * dag(d) * d
    plain, shifted = (
        gg.free_energy(gg.Model(x), {mu: 0.6}, reference={mu: 0}) for x in (H, H - mu / 2)
    )
    assert shifted == pytest.approx(plain - 0.3)
