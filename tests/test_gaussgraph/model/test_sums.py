"""Families, sums and arrays, in Python, in files and on the command line."""

import pickle

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from oracles import Fock
from sympy import Sum, oo
from sympy.physics.quantum.fermion import FermionOp

import gaussgraph as gg
import nrg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.cli import main

c, d = gg.fermions("c", indexed=True), gg.fermions("d")
j, k, N = sp.symbols("j k N")
t, U = sp.symbols("t U", real=True)
eps = sp.IndexedBase("eps", real=True)
CHAIN = Sum(eps[j] * dag(c[j]) * c[j], (j, 1, N)) + plus_hc(
    Sum(t * dag(c[j]) * c[j + 1], (j, 1, N - 1))
)
MODEL = gg.Model(CHAIN, params={t: 1})


def test_a_member_is_an_ordinary_mode():
    assert (c[3], c[-1, "up"], c[j].subs(j, 2)) == gg.fermions("c_3 c_m1_up c_2")
    assert gg.majoranas("g", 1, indexed=True)[2] == gg.majoranas("g_2", 1)
    written = gg.Model(CHAIN.subs(N, 3).doit(), params={t: 1})
    assert MODEL.subs({N: 3}) == written == gg.Model(CHAIN.subs(N, 3), params={t: 1})
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL == gg.Model(MODEL.subs({}).H, params={t: 1})
    assert repr(MODEL) == "Model(modes: c[…]; leads: none; parameters: N, eps, t = 1)"
    assert r"\sum_{j=1}^{N - 1}" in MODEL._repr_latex_() and MODEL.modes["c"] == c


def test_sympys_own_indexed_operators():
    f = sp.IndexedBase("f")
    H = plus_hc(Sum(t * dag(FermionOp(f[j])) * FermionOp(f[j + 1]), (j, 1, N - 1)))
    for model in (gg.Model(H), gg.Model(H.subs(N, 3))):
        G = gg.green(model, FermionOp(f[1])).expr.subs(N, 3)
        assert sp.cancel(G - 1 / (omega - t**2 / (omega - t**2 / omega))) == 0


def test_products_of_sums_are_normal_ordered_for_every_size():
    def hamiltonian(total):
        number = total(lambda i: dag(c[i]) * c[i] - sp.S.Half, j, N)
        H = (
            2 * number**2
            + total(lambda i: c[i] / i, j, N) * total(lambda i: dag(c[i]) / i, j, N) * dag(d) * d
        )
        return H + total(lambda i: total(lambda m: m * plus_hc(dag(c[i]) * c[m]), k, i - 1), j, N)

    model = gg.Model(hamiltonian(lambda f, i, last: Sum(f(i), (i, 1, last))))
    plain = hamiltonian(
        lambda f, i, last: sp.Add(*(f(sp.Integer(x + 1)) for x in range(last.subs(N, 3))))
    )
    difference = Fock([c[1], c[2], c[3], d])(model.subs({N: 3}).H - plain)
    assert np.allclose(difference, difference[0, 0] * np.eye(16))


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (
            lambda: Sum(eps[k] * dag(gg.fermions("c_k")) * gg.fermions("c_k"), (k, 1, 2)),
            r"c\[k\].*indexed=True",
        ),
        (lambda: Sum(sp.Symbol("e_k", real=True) * dag(c[k]) * c[k], (k, 1, N)), "e_k is one name"),
        (lambda: Sum(dag(d) * d + dag(c[k]) * c[k], (k, 1, N)), "do not carry the index k"),
        (lambda: CHAIN + dag(c[j]) * c[j], "outside a sum"),
        (lambda: Sum(t * dag(c[j]) * c[j + 1], (j, 1, N)), "not Hermitian"),
        (lambda: Sum(t * dag(c[j]) * c[j + 1], (j, 1, oo)), "not Hermitian"),
        (lambda: Sum(c[j], (j, 1, N)), "odd term"),
        (lambda: CHAIN + sp.Symbol("eps", real=True) * dag(d) * d, "Rename one"),
        (lambda: CHAIN.subs(N, sp.Rational(5, 2)), "whole number"),
        (lambda: dag(c) * d, "needs a member"),
    ],
)
def test_faulty_sums_are_refused_with_the_mend(H, message):
    with pytest.raises(gg.ModelError, match=message):
        gg.Model(H())


def test_arrays_for_the_entries():
    levels, z = np.array([0.1, -0.4, 0.9]), 0.2 + 0.3j
    expected = np.linalg.inv(z * np.eye(3) - np.diag(levels) - np.eye(3, k=1) - np.eye(3, k=-1))[
        2, 2
    ]
    ways = [levels, [7, *levels], dict(enumerate(levels, 1))]
    for given in [*({eps: x} for x in ways), {"eps": 0.1, eps[2]: -0.4, "eps_3": 0.9}]:
        assert gg.green(MODEL, "c[N]").lambdify()(z, given | {N: 3}) == pytest.approx(expected)
        assert gg.green(MODEL.subs({N: 3}), c[3]).lambdify()(z, given) == pytest.approx(expected)
    with_defaults = gg.Model(CHAIN, params={t: 1, eps: levels, N: 3})
    assert gg.green(with_defaults, c[N]).lambdify()(z) == pytest.approx(expected)
    assert complex(
        gg.green(MODEL, c[N]).subs({N: 3, eps: levels, t: 1, omega: z})
    ) == pytest.approx(expected)
    assert gg.ldos(MODEL, c[1], z, {N: 3, eps: np.ones((3, 5))}).shape == (5,)
    assert gg.green(MODEL.subs({N: 1}), c[1]).expr.subs(eps[1], 2) == 1 / (omega - 2)


def test_one_array_means_the_same_sites_at_every_size():
    f, levels = gg.green(MODEL, c[1]).lambdify(), [0.1, 0.5, -0.7]
    assert f(1j, {N: [2, 3], eps: levels})[0] == f(1j, {N: 2, eps: levels[:2]})
    assert f(1j, {N: 2, eps: 0.1, eps[N]: 0.5}) == f(1j, {N: 2, eps: levels[:2]})


@pytest.mark.slow
def test_profiles_and_patterns():
    beta = sp.Symbol("beta", real=True)
    model = MODEL.subs({eps[j]: sp.cos(2 * sp.pi * beta * j)})
    G, levels = gg.green(model, c[1]), np.cos(2 * np.pi * np.arange(1, 61) / 3)
    expected = gg.green(MODEL, c[1]).lambdify()(2j, {N: 60, eps: levels})
    assert G.lambdify()(2j, {N: [60, np.inf], beta: 1 / 3}) == pytest.approx([expected] * 2)
    assert gg.ldos(MODEL, c[1], 0, {N: oo, eps: 0}) == pytest.approx(1 / np.pi)
    with pytest.raises(gg.ModelError, match=r"index j as a parameter.*eps\[j\]"):
        MODEL.subs({eps: sp.cos(j)})


def test_a_lead_takes_both_spins_of_a_star():
    H = sum(Sum(plus_hc(t * dag(c[k, s]) * gg.fermions(f"d_{s}")), (k, 1, N)) for s in ("up", "dn"))
    assert gg.Model(H).with_leads({"L": gg.WideBand(c)}).leads["L"].modes == ("c_up", "c_dn")


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({eps: 0}, "No value for the size N"),
        ({N: 3}, r"No value for eps\."),
        ({N: 2.5, eps: 0}, "whole number"),
        ({N: -1, eps: 0}, "whole number"),
        ({N: 3, eps: np.zeros(9)}, "has 9 entries. Give it 3"),
        ({N: 3, eps: 0, "tt": 1}, "no parameter tt"),
        ({N: 10**7, eps: 0}, "past the limit"),
        ({N: oo, eps: [1, 2]}, "repeats itself"),
    ],
)
def test_faulty_sizes_and_arrays(params, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.ldos(MODEL, c[1], 1j, params)


def test_a_member_outside_the_sums_is_refused():
    for site in (c[0], "c[N+1]"):
        with pytest.raises(gg.ModelError, match="outside the range"):
            gg.green(MODEL, site)
    with pytest.raises(gg.ModelError, match="no fermion c_4"):
        gg.ldos(MODEL, c[4], 0, {N: 3, eps: 0})


@pytest.mark.slow
def test_every_observable_takes_the_size():
    left, right = gg.fermions("l r")
    H = CHAIN + plus_hc(
        dag(left) * c[1] + dag(right) * c[N] + Sum(c[j] * c[j + 1] / 2, (j, 1, N - 1))
    )
    model = gg.Model(H, {"L": gg.WideBand(left), "R": gg.WideBand(right)}, {t: 1, eps: 0.2})
    calls = [
        lambda m, p: gg.ldos(m, "c[3]", 0.1, p),
        lambda m, p: gg.site_ldos(m, 0.1, p)["c_2"],
        lambda m, p: gg.occupation(m, c[2], p),
        lambda m, p: gg.pair_amplitude(m, c[1], c[2], params=p, temperature=0.1),
        lambda m, p: gg.conductance(m, "L", "R", 0.1, p),
        lambda m, p: gg.transmission(m, "L", "L", 0.1, p, andreev=True),
        lambda m, p: float(gg.conductance(m, "L", "L", 0, {t: 1, eps: 0, **p}, symbolic=True)),
        lambda m, p: gg.plot.ldos(m, c[1], [0, 1], p, ax=Figure().subplots()).lines[0].get_ydata(),
    ]
    for call in calls:
        assert call(model, {N: 3}) == pytest.approx(call(model.subs({N: 3}), {}))
    total = gg.expect(model, Sum(dag(c[j]) * c[j], (j, 1, N)), {N: [2, 3], eps: 0})
    assert total == pytest.approx([1, 1.5])
    formula = gg.conductance(model, "L", "R", omega).subs({omega: 0.1, t: 1, eps.label: 0.2, N: 3})
    assert float(formula) == pytest.approx(calls[4](model, {N: 3}))
    each = [gg.bound_states(model, c[1], {N: size}) for size in (2, 3)]
    assert gg.bound_states(model, c[1], {N: [2, 3]}) == each


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
def test_nrg_takes_an_infinite_chain_as_its_lead():
    dot, lead = gg.fermions("d_up d_dn"), gg.fermions("l_up l_dn")
    H = U * (dag(dot[0]) * dot[0] - sp.S.Half) * (dag(dot[1]) * dot[1] - sp.S.Half)
    wire = sum(
        plus_hc(dag(x) * c[1, s] / 4 + Sum(dag(c[j, s]) * c[j + 1, s], (j, 1, N)))
        for x, s in zip(dot, ("up", "dn"))
    )
    ends = sum(
        plus_hc(dag(x) * c[1, s] / 4 + dag(c[1, s]) * y) for x, y, s in zip(dot, lead, ("up", "dn"))
    )
    found, expected = (
        nrg.solve(m, p, temperature=0.1, z=1, keep=100, workers=1).expect("d_up† d_up d_dn† d_dn")
        for m, p in (
            (gg.Model(H + wire), {U: 1, N: oo}),
            (gg.Model(H + ends, {"c": gg.Chain(*lead, hopping=1)}), {U: 1}),
        )
    )
    assert found == pytest.approx(expected)


FILE = """
fermions = ["c[1..N]"]
hamiltonian = "sum(j = 1..N, eps[j] c[j]† c[j]) + sum(j = 1..N-1, t c[j]† c[j+1] + h.c.)"
[parameters]
t = 1
"""


def test_a_file_may_leave_its_size_open():
    assert gg.green(gg.loads(FILE), "c[1]").text() == gg.green(MODEL, c[1]).text()
    expected = gg.ldos(MODEL, c[2], 1j, {N: 3, eps: [1, 2, 3]})
    for more, params in (
        ("eps = [1, 2, 3]", {"N": 3}),
        ("eps = [1, 2, 3]\nN = 3", {}),
        ('eps = 1\n"eps[2]" = 2\n"eps[3]" = 3', {"N": 3}),
    ):
        assert gg.ldos(gg.loads(FILE + more), "c[2]", 1j, params) == pytest.approx(expected)
    endless = gg.loads(FILE.replace("N-1", "oo").replace("N", "∞").replace("eps[j]", "0"))
    assert gg.ldos(endless, "c[1]", 0) == pytest.approx(1 / np.pi)
    for old, new, message in (
        ("N-1", "N", r"c\[N \+ 1\] is not among"),
        ("1..N,", "1..M,", "M is not an index"),
        ("c[j]† c[j])", "c† c)", "is a family"),
    ):
        with pytest.raises(gg.ParseError, match=message):
            gg.loads(FILE.replace(old, new))
    with pytest.raises(gg.ModelError, match="c_k is one name"):
        gg.loads('fermions = ["c_k"]\nhamiltonian = "sum(k = 1..2, e[k] c_k† c_k)"')


@pytest.mark.parametrize("default", ["", "N = 7"])
def test_the_commands_set_the_size(tmp_path, capsys, default):
    (path := tmp_path / "chain.toml").write_text(FILE + "eps = 0\n" + default, "utf-8")

    def output(*words):
        assert main([words[0], str(path), *words[1:]]) == 0
        return capsys.readouterr().out

    assert output("solve", "--set", "N=1") in (
        "G = 1/(omega - eps[1])\n",
        "G = 1/(omega - eps_1)\n",
    )
    assert output("bound-states", "--of", "c[N]", "--set", "N=2").split()[1].startswith("-1.0,0.")
    assert "G_{1,2} = " in output("solve", "--set", "N=2", "--of", "c[1], c[2]", "--at", "0")
    if not default:
        assert "for j in range(int(N), int(2) - 1, -1):" in output("solve", "--format", "python")
        assert output("bound-states", "--set", "N=1", "--set", "eps=[3]").split()[1] == "3.0,1.0"


SPINORS = """
fermions = ["c_up[1..N]", "c_dn[1..N]"]
hamiltonian = '''sum(j = 1..N, psi[j]† h psi[j]/2)
  + sum(j = 1..N-1, psi[j]† kron(tau_z, -t + I alpha sigma_y) psi[j+1]/2 + h.c.)'''
[matrices]
"psi[j]" = ["c_up[j]", "c_dn[j]", "c_dn[j]†", "-c_up[j]†"]
h = "(2 t - mu) kron(tau_z, one) + V_Z kron(one, sigma_z) + Delta kron(tau_x, one)"
one = [[1, 0], [0, 1]]
"""


def test_spinors_in_a_file():
    wire = gg.models.rashba_wire(3)
    found = gg.green(gg.loads(SPINORS), "c_up[1]").lambdify()(1j, {**wire.params, "N": 3})
    assert found == pytest.approx(gg.green(wire, "c0_up").lambdify()(1j))
    for old, new, message in (
        ("kron(one, sigma_z)", "sigma_z", "cannot be added"),
        ("† h psi[j]/2", "† h", "1×4 matrix"),
        ("one = [[1, 0], [0, 1]]", 'one = "h"', "by itself"),
        ("psi[j+1]", "psi", "has 1 indices"),
    ):
        with pytest.raises(gg.ParseError, match=f"line .*{message}"):
            gg.loads(SPINORS.replace(old, new))
