import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gaussgraph.algebra.evaluation.precise import (
    elementwise,
    mp,
    precision,
    square_root,
    to_gmpy,
    to_mpmath,
)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from([1e20, 1, 1e-20, 0, -1e-17]), min_size=2, max_size=6),
)
def test_a_square_root_keeps_each_eigenvalue(seed, widths):
    n, rng = len(widths), np.random.default_rng(seed)
    with precision(400):
        basis, _ = mp.qr(mp.matrix((rng.normal(size=(n, n, 2)) @ [1, 1j]).tolist()))
        basis = elementwise(to_gmpy, basis.tolist())
        matrix = basis * np.array(widths, object) @ basis.conj().T
        root = (basis.conj().T @ square_root(matrix) @ basis).astype(complex)
    expected = np.sqrt(np.maximum(widths, 0))
    assert root.diagonal() == pytest.approx(expected, rel=1e-14, abs=1e-24)


@pytest.mark.parametrize("real", [0, -1e-300, 3, np.inf])
@pytest.mark.parametrize("imaginary", [0, 1e300, -0.1, -np.inf])
def test_numbers_pass_between_the_libraries_unchanged(real, imaginary):
    with precision(200):
        x = mp.mpc(mp.mpf(real) / 3, mp.mpf(imaginary) / 7)
        assert isinstance(to_gmpy(x), gmpy2.mpc)
        assert to_mpmath(to_gmpy(x)) == x
