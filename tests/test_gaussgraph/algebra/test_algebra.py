import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import Fock
from sympy.physics.quantum import Commutator, Dagger
from sympy.physics.quantum.fermion import FermionOp

import gaussgraph as gg
from gaussgraph.algebra.names import spin_of, typeset
from gaussgraph.algebra.polynomial import Polynomial, commutator

a, b = gg.fermions("a b")
half, one = gg.majoranas("g"), gg.majoranas("h", square=1)
OPERATORS = [a, b, gg.dag(a), gg.dag(b), half, one]
FOCK = Fock([a, b, half, one])
operators = st.sampled_from(OPERATORS)


@pytest.mark.slow
@given(st.lists(st.tuples(operators, operators), min_size=1, max_size=5))
def test_normal_order_keeps_the_matrix(factors):
    x = sp.Mul(*(u + 2 * sp.I * v for u, v in factors))
    assert np.allclose(FOCK(Polynomial.of(x).as_sympy()), FOCK(x))
    assert np.allclose(FOCK(Polynomial.of(x).dagger().as_sympy()), FOCK(x).conj().T)
    assert np.allclose(FOCK(gg.dag(x)), FOCK(x).conj().T)


@given(operators, st.lists(operators, min_size=6, max_size=6))
def test_commutator_is_that_of_the_matrices(x, ops):
    H = ops[0] * ops[1] + 3 * sp.Mul(*ops[2:])
    ((op,),) = Polynomial.of(x).terms
    found = commutator(op, Polynomial.of(H).terms.items()).as_sympy()
    assert np.allclose(FOCK(found), FOCK(x) @ FOCK(H) - FOCK(H) @ FOCK(x))


def test_sympy_operators_work_as_they_are():
    t, f = sp.Symbol("t", real=True), FermionOp("a")
    assert Polynomial.of(Commutator(f, Dagger(f) * b)) == Polynomial.of(b)
    assert Polynomial.of(Dagger(t * half * f)) == Polynomial.of(t * gg.dag(a) * half)


def test_majorana_squares():
    assert (half**2, one * one, half**3) == (sp.S.Half, 1, half / 2)
    with pytest.raises(gg.ModelError, match="1/2 or 1"):
        gg.majoranas("x", square=2)


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("epsilon_1", r"\epsilon_{1}"),
        ("d1_dn†", r"d_{1\downarrow}^{\dagger}"),
        (r"\Gamma_{L}", r"\Gamma_{L}"),
        ("t'", r"t^{\prime}"),
        ("50%", r"\mathrm{50\%}"),
        (r"\input{x}", r"\mathrm{\backslash input\{x\}}"),
    ],
)
def test_names_as_latex(name, latex):
    assert typeset(name).latex() == latex


def test_spin_is_read_from_the_name():
    names = ["d1_up", "d↓", "c_down", "dup", "c_up_3", "d1", "group"]
    assert list(map(spin_of, names)) == [1, -1, -1, 1, 1, 0, 0]
