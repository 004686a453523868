"""Input that could be read as something else: it warns, and its correct neighbours do not."""

import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import Fock
from sympy import Sum, oo
from sympy.physics.matrices import msigma

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.model.model import system_of

a, b, up, dn = gg.fermions("a b d_up d_dn")
c = gg.fermions("c", indexed=True)
g1, g2 = gg.majoranas("g1 g2")
S, R = gg.spin("S R")
i, j, N = sp.symbols("i j N", integer=True)
e, t, k, Delta = sp.symbols("epsilon t k Delta", real=True)
h = sp.IndexedBase("h", real=True)
X, Y, Z, ONE = msigma(1), msigma(2), msigma(3), sp.eye(2)
kron = sp.kronecker_product


def n(mode):
    return dag(mode) * mode


def nambu(*modes):
    return sp.Matrix([*modes, *map(dag, modes)])


def form(matrix, left, right=None):
    return dag(left) * matrix * (left if right is None else right)


def file(text, more="", modes='"a", "b", "c[1..4]"'):
    return gg.loads(f"fermions = [{modes}]\nhamiltonian = '''{text}'''\n{more}")


NAMBU = '[matrices]\npsi = ["a", "a†"]\nchi = ["b", "b†"]\nPsi = ["a", "b", "a†", "b†"]\n'


@pytest.mark.parametrize(
    "H",
    [
        lambda: form(e * Z + Delta * sp.sin(k) * Y, nambu(a)) / 2,
        lambda: e * n(a) + form(Delta * X, nambu(a)),
        lambda: form(np.array([[1, 0.3], [0.3, -1]]), nambu(a)),
        lambda: form(sp.diag(0.8, -0.2), nambu(a)),
        lambda: form(e * kron(Z, ONE) + Delta * kron(X, X), nambu(a, b)),
        lambda: form(e * kron(Z, ONE) + t * kron(ONE, Z), nambu(a, b)),
        lambda: nambu(a, b).T.applyfunc(dag) * (kron(Z, ONE) + 0.3 * kron(X, X)) * nambu(a, b),
        lambda: plus_hc(Sum(form(t * Z + Delta * X, nambu(c[j]), nambu(c[j + 1]))[0], (j, 1, N))),
        lambda: e * n(a) + plus_hc(Delta * (a * b + b * a)),
        lambda: n(a) + plus_hc(Sum(Delta * c[j] * c[-j], (j, -2, 2))),
        lambda: n(a) + plus_hc(t * g1 * g2),
    ],
)
def test_terms_that_cancel_out_of_h_warn(H):
    with pytest.warns(gg.InputWarning, match="built without that part"):
        gg.Model(H())


@pytest.mark.parametrize(
    "text",
    [
        "psi† (e tau_z + Delta sin(k) tau_y) psi/2",
        "psi† (0.5 tau_z + 0.3) psi",
        "Psi† (kron(tau_z, sigma_0) + 0.3 kron(tau_x, sigma_x)) Psi",
        "psi† (t tau_z + Delta tau_x) chi + h.c.",
        "e a† a + (Delta a† a† + h.c.)",
        "a† a + sum(i = 1..3, j = 1..3, Delta c[i] c[j] + h.c.)",
    ],
)
def test_terms_that_cancel_out_of_a_file_warn(text):
    with pytest.warns(gg.InputWarning, match="line 2.*built without that part"):
        file(f"({text})", NAMBU)


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_a_true_bogoliubov_de_gennes_matrix_is_silent(seed):
    rng = np.random.default_rng(seed)
    normal, pairing = rng.normal(size=(2, 2, 2)) + 1j * rng.normal(size=(2, 2, 2))
    normal, pairing = normal @ normal.conj().T, pairing - pairing.T
    matrix = np.block([[normal, pairing], [pairing.conj().T, -normal.T]])
    expected = gg.Model.from_matrices(normal, pairing, modes=[a, b]).H
    difference = Fock([a, b])(gg.Model(form(matrix, nambu(a, b)) / 2).H - expected)
    assert np.allclose(difference, difference[0, 0] * np.eye(4))


@pytest.mark.parametrize(
    "x",
    [
        e * n(a) + t * dag(a) * b,
        sp.Symbol("z") * n(a),
        0.3 * (n(a) + n(b)),
        t * (dag(a) * b + dag(b) * a),
        e * n(a) * n(b) + t * dag(a) * b,
        e * (n(a) - sp.S.Half) * (n(b) - sp.S.Half),
        sp.I * t * g1 * g2,
        t * S.dot(R),
        e * S[2],
        Sum(e * n(c[j]) + t * dag(c[j]) * c[j + 1], (j, 1, N)),
        form(e * Z + t * X, sp.Matrix([a, b])),
    ],
    ids=str,
)
def test_plus_hc_around_hermitian_terms_warns_and_keeps_its_value(x):
    with pytest.warns(gg.InputWarning, match="plus_hc doubles the term"):
        assert plus_hc(x) == dag(x) + x


@pytest.mark.parametrize(
    "text",
    [
        "(e a† a + t a† b + h.c.)",
        "t (a† b + b† a + h.c.)",
        "sum(j = 1..3, mu c[j]† c[j] + t c[j]† c[j+1] + h.c.)",
        "(sum(j = 1..3, U c[j]† c[j] a† a) + h.c.)",
    ],
)
def test_hc_in_brackets_around_hermitian_terms_warns(text):
    with pytest.warns(gg.InputWarning, match="line 2.*h.c. doubles the term"):
        file(text)


@pytest.mark.parametrize(
    "H",
    [
        lambda: plus_hc(Sum(t * dag(c[i]) * c[j], (i, 1, 3), (j, 1, 3))),
        lambda: plus_hc(Sum(h[i, j] * dag(c[i]) * c[j], (i, 1, N), (j, 1, N))),
        lambda: plus_hc(Sum(h[i, j] * c[i] * c[j], (i, 1, 3), (j, 1, 3))),
        lambda: plus_hc(sum(h[x, y] * dag(c[x]) * c[y] for x in range(3) for y in range(3))),
        lambda: plus_hc(Sum(t * dag(c[j]) * c[sp.Mod(j, 2) + 1], (j, 1, 2))),
        lambda: plus_hc(e / 2 * n(a) + t * dag(a) * b),
        lambda: plus_hc(t * sp.exp(sp.I * k) * n(a)),
        lambda: plus_hc(form(t * Z + sp.I * Delta * Y, nambu(a), nambu(b)) / 2),
        lambda: plus_hc(t * (S[0] + sp.I * S[1]) * (R[0] - sp.I * R[1]) + e * (S[0] + sp.I * S[1])),
        lambda: plus_hc(t * dag(a) * g1 + (0.3 + 0.5j) * g1 * g2),
        lambda: e * n(a) + form(t * Z, nambu(a)) / 2,
        lambda: form(e * Z + Delta * X, sp.Matrix([up, dag(dn)])),
        lambda: sp.I * e * (a + dag(a)) * (-sp.I) * (a - dag(a)),
        lambda: e * (n(a) - a * dag(a)),
        lambda: n(a) + plus_hc(Sum(t * dag(c[j]) * c[j + 1], (j, 1, 0))),
    ],
)
def test_ordinary_input_is_silent(H):
    assert gg.Model(H()).modes


@pytest.mark.parametrize(
    "text",
    [
        "sum(i = 1..4, j = 1..4, t[i, j] c[i]† c[j] + D[i, j] c[i] c[j] + h.c.)",
        "sum(i = 1..3, t exp(I phi i) c[i]† c[i+1] + h.c.)",
        "(psi† (t tau_z + I Delta tau_y) chi/2 + h.c.)",
        "e^2 a† a + j a† a b† b + E (a† b + h.c.) + t' b† b + iota a† a",
        "(mu/2 a† a + Delta(a† b) + h.c.)",
    ],
)
def test_ordinary_files_are_silent(text):
    assert file(text, NAMBU).modes


@pytest.mark.parametrize(
    ("factor", "fix"),
    [
        ("exp(i phi)", "imaginary unit is I"),
        ("exp(-i*phi/2)", "imaginary unit is I"),
        ("exp(1j phi)", "imaginary unit is I"),
        ("0.5j", "imaginary unit is I"),
        ("i alpha", "imaginary unit is I"),
        ("(cos(x) + i sin(x))", "imaginary unit is I"),
        ("exp(iφ)", "write I phi"),
        ("exp(Iphi)", "write I phi"),
        ("it", "write I t"),
        ("exp(ik)", "write I k"),
        ("e^(I phi)", r"exp\(...\)"),
        ("E**(-x)", r"exp\(...\)"),
        ("Exp(I phi)", r"function is exp"),
        ("Dagger(x)", "d† or dag"),
        ("abs(x)", "no function abs"),
        ("exp(I Pi/2)", "π is pi"),
    ],
)
def test_names_that_are_not_meant_as_parameters_warn(factor, fix):
    with pytest.warns(gg.InputWarning, match=f"line 2, column .* real parameter.*{fix}"):
        file(f"(t {factor} a† b + h.c.)")


def test_misread_names_outside_h_and_in_errors():
    with pytest.warns(gg.InputWarning, match="imaginary unit"):
        file("(t a† b + h.c.)", '[parameters]\nt = "exp(i phi)"')
    with pytest.warns(gg.InputWarning, match="imaginary unit"):
        gg.Model(plus_hc(t * dag(a) * b)).subs(t, "exp(i phi)")
    with pytest.raises(gg.ModelError, match="imaginary unit is I"):
        file("i (a† b - b† a)")
    assert "i" in file("(exp(i x) a† b + h.c.)", "[parameters]\ni = 2").symbols


@pytest.mark.parametrize(
    "dagger",
    [
        "a^+",
        "a'",
        "a_dag",
        "adag",
        "a^*",
        "a^dag",
        "a+",
        "a.dag()",
        "conj(a)",
        "a^{+}",
    ],
)
def test_an_ascii_dagger_is_shown_the_right_one(dagger):
    with pytest.raises(gg.GaussGraphError, match=r"a† or dag\(a\)"):
        file(f"epsilon {dagger} a")
    if dagger != "a+":
        with pytest.raises(gg.GaussGraphError, match=r"a† or dag\(a\)"):
            gg.expect(gg.Model(n(a)), f"{dagger} a")


@pytest.mark.parametrize(
    ("H", "fix"),
    [
        (lambda: plus_hc(np.array([0.1, 0.2]) * dag(a) * b), "params"),
        (lambda: np.linspace(0, 1, 3) * n(a), "params"),
        (lambda: [n(a), n(b)], r"sum\(...\)"),
        (lambda: np.eye(3), "from_matrices"),
        (lambda: [[0, 1], [1, 0]], "from_matrices"),
        (lambda: e * Z, "from_matrices"),
        (lambda: scipy.sparse.eye_array(3), "from_matrices"),
        (lambda: e * a.conjugate() * a, r"gg.dag\(a\)"),
        (lambda: e * a.transpose() * a, r"gg.dag\(a\)"),
        (lambda: sp.Integral(sp.cos(k) * n(c[k]), (k, -sp.pi, sp.pi)), "integral.*sp.Sum"),
        (lambda: sp.Integral(k * n(gg.fermions("c_k")), (k, 0, 1)), "integral.*sp.Sum"),
        (lambda: plus_hc(t * sp.Integral(dag(c[k]) * a, (k, 0, 1))), "integral.*sp.Sum"),
    ],
)
def test_near_misses_are_shown_the_fix(H, fix):
    with pytest.raises(gg.ModelError, match=fix):
        gg.Model(H())


def test_subs_changes_the_assumptions_of_a_symbol():
    model = gg.Model(e * n(a) + plus_hc(t * dag(a) * b), params={e: 1, t: 2})
    positive = sp.Symbol("epsilon", positive=True)
    for new in (model.subs(e, positive), model.subs({"epsilon": 2 * positive, "t": "epsilon"})):
        assert new.symbols["epsilon"] == positive and new.params["epsilon"] == 1
    assert positive in gg.green(model, a).subs({e: positive}).expr.free_symbols
    chain = gg.Model(Sum(e * n(c[j]), (j, 1, N)), params={e: 1}).subs(e, positive)
    assert chain.symbols["epsilon"] == positive and chain.params["epsilon"] == 1
    size = sp.Symbol("N", integer=True, positive=True)
    assert chain.subs(N, size).symbols["N"] == size
    assert model.subs(t, 0) == model.subs({t: 0})
    with pytest.warns(gg.InputWarning, match="changes nothing"):
        assert model.subs(t, sp.Symbol("t")) == model
    with pytest.raises(gg.ParameterError, match="Write subs"):
        model.subs(t)


@pytest.mark.parametrize("last", [4, N])
def test_piecewise_in_a_sum(last):
    level = sp.Piecewise((e, j < 3), (0, True))
    hopping = sp.Piecewise((sp.I, sp.Eq(j, 2)), (1, True))
    H = Sum(level * n(c[j]), (j, 1, last))
    H += plus_hc(Sum(hopping * dag(c[j]) * c[j + 1], (j, 1, last - 1)))
    upper = np.diag([1, 1j, 1], 1)
    exact = np.linalg.inv(0.5j * np.eye(4) - np.diag([2, 2, 0, 0]) - upper - upper.conj().T)
    params = {e: 2, N: 4} if last == N else {e: 2}
    G = gg.green(gg.Model(H), c[1], dag(c[1]))
    assert G.lambdify()(0.5j, params) == pytest.approx(exact[0, 0])
    assert complex(G.subs(params).at(sp.I / 2)) == pytest.approx(exact[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("first", [1, -oo])
@pytest.mark.parametrize("where", [j < 3, abs(j - 2) <= t, sp.Eq(j % 2, 0)], ids=str)
def test_piecewise_in_an_infinite_sum(first, where):
    level, hopping = sp.Piecewise((e, where), (0, True)), sp.Piecewise((2, j > 3), (1, True))
    H = Sum(level * n(c[j]), (j, first, oo)) + t * n(a)
    H += plus_hc(Sum(hopping * dag(c[j]) * c[j + 1], (j, first, oo)))
    sites = range(max(first, -60), 60)
    upper = np.diag([float(hopping.subs(j, x)) for x in sites[:-1]], 1)
    levels = np.diag([float(level.subs({j: x, e: 0.7, t: 1})) for x in sites])
    exact = np.linalg.inv((0.3 + 1j) * np.eye(len(sites)) - levels - upper - upper.T)
    ldos = gg.ldos(gg.Model(H), c[2], 0.3 + 1j, {e: 0.7, t: 1})
    assert ldos == pytest.approx(-exact.diagonal()[sites.index(2)].imag / np.pi)


@pytest.mark.slow
def test_the_advice_for_a_sum_without_recursion_can_be_followed():
    def plane(first, last):
        bonds = dag(c[i, j]) * (c[i + 1, j] + c[i, j + 1])
        return gg.Model(plus_hc(Sum(bonds, (i, first, last), (j, first, last))))

    with pytest.raises(gg.ModelError, match="Give its sums finite ends"):
        gg.green(plane(1, oo), c[1, 1])
    with pytest.raises(gg.ModelError, match="Give L a number"):
        gg.green(plane(1, sp.Symbol("L", integer=True)), c[1, 1])


def test_the_product_of_two_spins_is_their_scalar_product():
    s, fock = gg.spin_of(up, dn), Fock([up, dn, S, R])
    for product, expected in (
        (t * S * s, t * S.dot(s)),
        (s * (S - R) * t, t * s.dot(S - R)),
        ((S + R) ** 2 * t, t * (sp.Rational(3, 2) + 2 * S.dot(R))),
        (sp.Matrix([0, 0, t]) * S, t * S[2]),
        ((S.T * R)[0] * t, t * S.dot(R)),
    ):
        assert np.allclose(fock(product.subs(t, 2)), fock(expected.subs(t, 2)))
    spins = 'spins = {S = "1/2", R = 1}'
    for text, expected in (
        ("J S R", "J dot(S, R)"),
        ("-S·spin(a, b)/2", "-dot(S, spin(a, b))/2"),
        ("J (S + R)^2", "J dot(S + R, S + R)"),
    ):
        assert file(text, spins) == file(expected, spins)


@pytest.mark.parametrize("typed", ["NFC", "NFD"])
@pytest.mark.parametrize("asked", ["NFC", "NFD"])
def test_an_accent_may_be_a_character_of_its_own(typed, asked):
    text = """fermions = ["é", "ç"]
    hamiltonian = "énergie é† é + (t̃ ç† é + h.c.)"
    [leads.métal]
    kind = "wide_band"
    modes = ["ç"]
    [parameters]
    t̃ = 1"""
    model = gg.loads(unicodedata.normalize(typed, text))
    assert model == gg.loads(text)
    mode, level = (unicodedata.normalize(asked, x) for x in ("é", "énergie"))
    assert system_of(model).lead_name(unicodedata.normalize(asked, "métal")) in model.leads
    own = gg.fermions(unicodedata.normalize(typed, "é"))
    closed = gg.Model(sp.Symbol(unicodedata.normalize(typed, level), real=True) * n(own))
    assert gg.ldos(model, mode, 2, {level: 2}) == pytest.approx(1 / np.pi)
    assert gg.ldos(closed, f"2 {mode}", 2 + 1j, {level: 2}) == pytest.approx(4 / np.pi)


_IMPORT = """
import sys
import matplotlib, mpmath, numpy, sympy

def settings():
    numbers = numpy.geterr(), numpy.get_printoptions(), mpmath.mp.prec, sys.getrecursionlimit()
    return numbers, dict.copy(matplotlib.rcParams)

before = settings()
import gaussgraph, nrg
from gaussgraph import *
assert settings() == before
libraries = "matplotlib", "mpmath", "numpy", "sympy"
owners = [m for name, m in list(sys.modules.items()) if name.split(".")[0] in libraries]
owners += [x for m in owners for x in list(vars(m).values()) if isinstance(x, type)]
for owner in owners:
    for name, member in vars(owner).items():
        code = getattr(member, "__code__", None)
        ours = (*gaussgraph.__path__, *nrg.__path__)
        assert not str(getattr(code, "co_filename", "")).startswith(ours), (owner, name)
plain, real = sympy.Symbol("omega"), sympy.Symbol("omega", real=True)
assert sympy.solve(plain - 2 * real, real) == [plain / 2]
"""


@pytest.mark.slow
def test_importing_changes_nothing_in_other_libraries():
    process = subprocess.run([sys.executable, "-c", _IMPORT], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
