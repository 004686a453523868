"""Expectation values of any polynomial, against traces in Fock space."""

import numpy as np
import pytest
import sympy as sp
from oracles import Exact, random_hamiltonian, random_number

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.algebra.terms.wick import wick

a, b, f, r = gg.fermions("a b f r")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_random_products_with_pairing_and_majoranas(seed):
    (H, modes), rng = random_hamiltonian(seed, 3, 2), np.random.default_rng(seed)
    factors = [*modes, *map(dag, modes[:3])]
    operator = sum(
        random_number(rng) * sp.Mul(*(factors[k] for k in rng.permutation(8)[:count]))
        for count in (1, 2, 3, 4, 4, 6, 8)
    )
    expected = [Exact(H, modes, t).mean(operator) for t in (0.7, 4)]
    values = gg.expect(gg.Model(H), operator, temperature=[0.7, 4])
    assert values == pytest.approx(expected, abs=1e-9)


def test_double_occupancy_under_bias_with_a_symbol_of_the_operators_own():
    U, e = sp.symbols("U e", real=True)
    H = e * dag(a) * a + plus_hc(dag(a) * (f + b / 2) + dag(b) * r)
    model, bias = gg.Model(H, {"L": gg.WideBand(f), "R": gg.WideBand(r)}), {"L": 1.5}
    n_a, n_b, hop = (gg.expect(model, x, {e: 0.2}, bias=bias) for x in ("a† a", "b† b", "a† b"))
    value = gg.expect(model, U * dag(a) * a * dag(b) * b, {e: 0.2, U: [1, 2]}, bias=bias)
    assert value.dtype == float
    assert value == pytest.approx((n_a * n_b - abs(hop) ** 2) * np.array([1, 2]))


def test_the_expansion_for_formulas_is_the_pfaffian_for_numbers():
    table = np.random.default_rng(0).integers(-3, 4, (6, 6))
    exact = wick(tuple(range(6)), lambda i, j: sp.Integer(table[i, j]))
    assert wick(tuple(range(6)), lambda i, j: table[i, j]) == pytest.approx(int(exact))
    assert exact**2 == sp.Matrix(np.triu(table, 1) - np.triu(table, 1).T).det() != 0
