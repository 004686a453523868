"""A model from numpy or scipy matrices is the one that the same entries give through sympy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st

import gaussgraph as gg


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from([1, 0.5, 0.5 + 0.25j]), st.booleans())
def test_the_same_model_and_the_same_steps(seed, factor, paired):
    rng, n = np.random.default_rng(seed), 12
    h, delta = factor * rng.integers(-2, 3, (2, n, n)) * (rng.random((2, n, n)) < 0.12)
    h = h + np.eye(n, k=1, dtype=int) * (np.arange(n) < 4)
    h, delta = h + h.conj().T, paired * (delta - delta.T)
    h[0, 2] = h[2, 0] = h[1, 3] = h[3, 1] = 1
    leads = {"S": gg.Superconductor("c0", "c1", gap=1)}
    quick = gg.Model.from_matrices(sparse.coo_array(h), delta, leads=leads)
    slow = gg.Model.from_matrices(h.tolist(), delta.tolist(), leads=leads)
    ours, theirs = gg.green(quick, "c2"), gg.green(slow, "c2")
    assert ours.steps == theirs.steps
    assert ours.lambdify()(0.3 + 0.1j) == pytest.approx(theirs.lambdify()(0.3 + 0.1j), 1e-12)
    assert quick == slow == pickle.loads(pickle.dumps(quick)) and hash(quick) == hash(slow)


def test_integers_stay_exact_and_the_matrix_is_copied():
    h = np.array([[1, 2], [2, 0]], np.uint8)
    model = gg.Model.from_matrices(h)
    h[0, 0] = 7
    assert gg.green(model, "c0").at(3) * 2 == 3
    assert abs(gg.green(model, "c0").lambdify(precision=40)(4) - 0.5) < 1e-39


def test_rounding_is_evened_out_and_more_is_refused():
    model = gg.Model.from_matrices(np.array([[0, 1 + 1e-15], [1, 1e-17j]]))
    assert model == gg.Model(model.H) and gg.ldos(model, "c0", 0.5j) > 0
    for h, delta, message in [
        (np.array([[0, 1.001], [1, 0]]), None, "not Hermitian"),
        (np.array([[np.nan, 1], [1, 0]]), None, "not finite"),
        (np.eye(2), np.ones((2, 2)), "antisymmetric"),
        (np.eye(2), np.zeros((3, 3)), "delta must be too"),
        (np.ones((2, 3)), None, "square"),
    ]:
        with pytest.raises(gg.ModelError, match=message):
            gg.Model.from_matrices(h, delta)
