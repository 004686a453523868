"""Expectation values of any polynomial, against traces in Fock space."""

import functools
import itertools

import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.algebra.terms.wick import wick

a, b, c, l, r = gg.fermions("a b c l r")


def jordan_wigner(count):
    z, lower = np.diag([1, -1]), np.eye(2, k=1)
    factors = ([z] * k + [lower] + [np.eye(2)] * (count - k - 1) for k in range(count))
    return [functools.reduce(np.kron, x) for x in factors]


@pytest.mark.parametrize("seed", range(3))
def test_random_products_with_pairing_and_majoranas(seed):
    rng, (g1, g2) = np.random.default_rng(seed), gg.majoranas("g1 g2")
    *lower, f = jordan_wigner(4)
    operators = [a, b, c, dag(a), dag(b), dag(c), g1, g2]
    matrices = [*lower, *(x.T for x in lower), f + f.T, 1j * (f.T - f)]

    def random_sum(products):
        terms = [(complex(*rng.normal(size=2)), x) for x in products]
        return (
            sum(z * sp.Mul(*(operators[k] for k in x)) for z, x in terms),
            sum(z * functools.reduce(np.dot, (matrices[k] for k in x)) for z, x in terms),
        )

    H, h = random_sum(itertools.combinations(range(8), 2))
    operator, matrix = random_sum([rng.permutation(8)[:n] for n in (1, 2, 3, 4, 4, 6, 8)])
    states = [scipy.linalg.expm(-(h + h.conj().T) / t) for t in (0.7, 4)]
    expected = [np.trace(rho @ matrix) / np.trace(rho) for rho in states]
    values = gg.expect(gg.Model(plus_hc(H)), operator, temperature=[0.7, 4])
    assert values == pytest.approx(expected, abs=1e-9)


def test_double_occupancy_under_bias_with_a_symbol_of_the_operators_own():
    U, e = sp.symbols("U e", real=True)
    H = e * dag(a) * a + plus_hc(dag(a) * (l + b / 2) + dag(b) * r)
    model, bias = gg.Model(H, {"L": gg.WideBand(l), "R": gg.WideBand(r)}), {"L": 1.5}
    n_a, n_b, hop = (gg.expect(model, x, {e: 0.2}, bias=bias) for x in ("a† a", "b† b", "a† b"))
    value = gg.expect(model, U * dag(a) * a * dag(b) * b, {e: 0.2, U: [1, 2]}, bias=bias)
    assert value.dtype == float
    assert value == pytest.approx((n_a * n_b - abs(hop) ** 2) * np.array([1, 2]))


def test_the_expansion_for_formulas_is_the_pfaffian_for_numbers():
    table = np.random.default_rng(0).integers(-3, 4, (6, 6))
    exact = wick(tuple(range(6)), lambda i, j: sp.Integer(table[i, j]))
    assert wick(tuple(range(6)), lambda i, j: table[i, j]) == pytest.approx(int(exact))
    assert exact**2 == sp.Matrix(np.triu(table, 1) - np.triu(table, 1).T).det() != 0
