"""Exported code gives the formula's value, however large or small the numbers in it are."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph.render.double_range import Scaled, fits_a_double, rescaled
from gaussgraph.render.formula_list import Formula, written

x, n, TEN = sp.Symbol("x", real=True), sp.Symbol("n", integer=True), sp.Integer(10)
JOULE = TEN**-24


def choice(a, b):
    return sp.Piecewise((a, x > 0), (b, True))


#: Each formula with the whole or exact value of its one symbol.
CASES = [
    ((3 * 2**64 * x + 1) / (2**65 * x + 7), 3),
    (-(2**31) * x + 2**63, 10**9),
    (sp.sqrt(TEN**40 + 1) * x, 2),
    (sp.sqrt(TEN**700 + 1) / (TEN**350 * x + 3**733), 2),
    (sp.log(TEN**25 + 1) + sp.exp(x / 3**50), 1),
    (x * (TEN**400 + 1) / (3 * TEN**400 + 2), 5),
    (x**2 / (TEN**200 + 1), 7),
    ((TEN**400 * x + 3**840) / (7**473 * x**2 + TEN**399), 2),
    (sp.sqrt(TEN**401 * x + 3**840) / (TEN**200 * x + 1), 2),
    ((3**120 * x + 2**190) ** 6 / (5**82 * x + 7**68) ** 6, 2),
    (JOULE**15 / sp.expand((x + JOULE) ** 16), 2 * JOULE),
    (1 / sp.expand((x / JOULE + 1) ** 16), 2 * JOULE),
    ((x + TEN**-200) ** 2, 3),
    (sp.Float("1e400") * x / (sp.Float("3e400") * x + sp.Float("1e400")), 2),
    (sp.Max(TEN**320 * x**16, 1), TEN**-19),
    (x**5 + x**-2, 10**10),
    (
        choice(1, 2) / choice(3, 5)
        + choice(10**9, 1) * choice(10**9, 2) * choice(10**9, 3) / 10**27,
        1,
    ),
    (sp.Heaviside(x, 1) / choice(2, 3), 1),
    (sp.floor(n / 49) + 2 * sp.floor((n + 49) / 49), 49),
    (sp.Sum(sp.sqrt(3**n + n**20) + 2**-n + 1 / n, (n, 1, 70)) * x, 1),
]
FORMULAS = [Formula("F", f"f{k}", formula) for k, (formula, _) in enumerate(CASES)]


def exact(formula, value):
    return complex(formula.subs(*formula.free_symbols, value).doit().n(30))


@pytest.mark.parametrize("k", range(len(CASES)))
def test_python_with_python_and_numpy_numbers(k):
    formula, value = CASES[k]
    exec(written([FORMULAS[k]], "python", False), space := {})
    for argument in (value, np.array([value])) if isinstance(value, int) else (float(value),):
        assert space[f"f{k}"](argument) == pytest.approx(exact(formula, value), rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c(tmp_path):
    (tmp_path / "f.c").write_text(written(FORMULAS, "c", True))
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "f.c", "-o", "f.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "f.so"))
    for k, (formula, value) in enumerate(CASES):
        function = library[f"f{k}"]
        function.restype = ctypes.c_double
        right = pytest.approx(exact(formula, value), rel=1e-12, abs=0)
        assert function(ctypes.c_double(float(value))) == right, formula


@pytest.mark.parametrize("language", ["python", "c"])
@pytest.mark.parametrize("number", [TEN**400, TEN**-400, sp.Float("1e400")])
def test_a_value_beyond_doubles_is_an_error(language, number):
    with pytest.raises(gg.ModelError, match=r"doubles.*unit of energy"):
        written([Formula("F", "f", number * x)], language, True)


def test_mathematica_keeps_numbers_beyond_doubles():
    assert str(10**400) in written([Formula("F", "f", TEN**400 * x)], "mathematica", True)
    assert "*^400" in written([Formula("F", "f", sp.Float("2e400") * x)], "mathematica", True)


def test_an_index_may_be_a_quotient():
    entries = sp.IndexedBase("e", real=True)
    formula = entries[(n + 1) / 2] ** 3 + entries[sp.floor(n / 2)]
    exec(written([Formula("F", "f", formula)], "python", True), space := {})
    assert space["f"](np.array([0, 5, 10**7]), 3) == pytest.approx(1e21)


@given(
    st.lists(st.integers(1, 10**20), min_size=4, max_size=12),
    st.integers(-40, 40),
    st.integers(-500, 500),
)
def test_rescaling_keeps_a_ratio_of_polynomials_and_fits_it_into_doubles(digits, unit, common):
    terms = [c * TEN**common * (x / TEN**unit) ** (k // 2) for k, c in enumerate(digits)]
    ratio = sp.Add(*terms[::2]) / sp.Add(*terms[1::2])
    result, point = rescaled(ratio), {x: 3 * TEN**unit}
    assert fits_a_double(result)
    assert result.replace(Scaled, sp.Mul).subs(point) == ratio.subs(point)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [JOULE, 1, TEN**12])
def test_a_chain_with_many_digits_in_any_unit(unit):
    digits = np.random.default_rng(0).integers(10**15, 10**16, 14)
    h = sp.diag(*(int(d) * unit / TEN**16 for d in digits))
    h += unit * sp.Matrix(14, 14, lambda i, j: int(abs(i - j) == 1))
    ratio = gg.green(gg.Model.from_matrices(h), "c0").as_ratio()
    exec(written([Formula("G", "green", ratio)], "python", False), space := {})
    z = (0.3 + 1j) * float(unit)
    right = np.linalg.inv(z * np.eye(14) - np.array(h, float))[0, 0]
    assert space["green"](z) == pytest.approx(right, rel=1e-10, abs=0)
