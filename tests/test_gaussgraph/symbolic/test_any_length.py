"""Chains and stars of any length, against dense matrices of the explicit model."""

import ctypes
import pickle
import shutil
import subprocess
from functools import reduce

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import Sum, oo

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.symbolic.blocks import Adjoint, Element, Inverse
from gaussgraph.symbolic.open_sums.recursion import Recursion

c, a, b, left, right = gg.fermions("c a b l r", indexed=True)
gamma = gg.majoranas("gamma", indexed=True)
d, L, R = gg.fermions("d L R")
j, k, N = sp.symbols("j k N", integer=True)
e, t, v, w, mu, Delta, E = sp.symbols("epsilon t v w mu Delta E", real=True)
eps, V = sp.IndexedBase("eps", real=True), sp.IndexedBase("V")
POINT = {e: 0.3, t: 1.0, v: 0.7, w: 1.2, mu: 0.4, Delta: 0.6}
Z = 0.37 + 0.21j


def n(x):
    return dag(x) * x


def chain(x=c, first=1, last=N, level=e):
    return Sum(level * n(x[j]), (j, first, last)) + plus_hc(
        Sum(-t * dag(x[j]) * x[j + 1], (j, first, last - 1))
    )


def kitaev(last=N):
    return chain(last=last, level=-mu) + plus_hc(Sum(Delta * c[j] * c[j + 1], (j, 1, last - 1)))


def ssh(last=N):
    inner, outer = v * dag(a[j]) * b[j], w * dag(b[j]) * a[j + 1]
    return plus_hc(Sum(inner, (j, 1, last)) + Sum(outer, (j, 1, last - 1)))


def hop(x, y, size=v):
    return plus_hc(size * dag(x) * y)


def own(model, values=POINT):
    return {s: x for s, x in values.items() if s.name in model.symbols}


def exported(G, size, z=Z, values=POINT):
    space = {}
    exec(G.code(), space)
    names = space["green"].__code__.co_varnames[1 : space["green"].__code__.co_argcount]
    known = {s.name: x for s, x in values.items()} | {"N": size}
    return space["green"](z, *(known[name] for name in names))


def as_printed(G, size, z=Z, values=POINT):
    """The definitions, matrices and all, by numpy."""
    matrices = dict(G.definitions)

    def value(x, known):
        if x in known:
            return known[x]
        if x in matrices:
            return known.setdefault(x, value(matrices[x], known))
        if isinstance(x, Recursion):
            states = [value(y, known) for y in x.loop.starts]
            for cell in x.loop.xreplace({N: sp.Integer(size)}).cells():
                here = known | {x.loop.index: int(cell)} | dict(zip(x.loop.states, states))
                for symbol, y in x.loop.body:
                    here[symbol] = value(y, here)
                states = [value(y, here) for y in x.loop.updates]
            return states[x.k]
        if x.is_Matrix:
            return np.array([[value(y, known) for y in row] for row in x.tolist()], complex)
        if isinstance(x, Element):
            return value(x.args[0], known)[tuple(int(i) - 1 for i in x.args[1:]) or (0, 0)]
        if isinstance(x, Inverse | Adjoint):
            inner = value(x.args[0], known)
            return np.linalg.inv(inner) if isinstance(x, Inverse) else inner.conj().T
        parts = [value(y, known) for y in x.args]
        if x.is_Mul:
            return reduce(lambda p, q: p @ q if np.ndim(p) and np.ndim(q) else p * q, parts)
        if x.is_Add:
            shape = max(map(np.shape, parts))
            return sum(p * np.eye(*shape) if shape and not np.ndim(p) else p for p in parts)
        return complex(x.func(*map(sp.sympify, parts)) if parts else x)

    return value(G.definitions[-1].value, {omega: z, N: size, **values})


class RandomCell:
    """A chain of random cells with a dot at its first, and its Bogoliubov-de Gennes matrix."""

    def __init__(self, seed, orbitals, pairing, varying):
        rng = np.random.default_rng(seed)
        h, self.v, delta, self.p = np.round(rng.normal(size=(4, orbitals, orbitals, 2)), 2) @ [
            1,
            1j,
        ]
        self.h, self.delta = h + h.conj().T, (delta - delta.T) * pairing
        self.p, self.varying = self.p * pairing, varying
        self.families = np.atleast_1d(gg.fermions(f"f0:{orbitals}", indexed=True)).tolist()

    def model(self, last):
        here, there = (sp.Matrix([f[x] for f in self.families]) for x in (j, j + 1))
        h, v, delta, p = map(sp.Matrix, (self.h, self.v, self.delta, self.p))
        onsite = dag(here) * h * here * (sp.cos(j) if self.varying else 1)
        onsite += plus_hc(dag(here) * delta * dag(here).T / 2)
        bond = dag(here) * v * there * (sp.exp(sp.I * j / 3) if self.varying else 1)
        bond += dag(here) * p * dag(there).T
        H = Sum(onsite, (j, 1, last)) + plus_hc(Sum(bond, (j, 1, last - 1)))
        return gg.Model(H + hop(d, self.families[0][1], 1))

    def green(self, size, z):
        m, x = len(self.h), np.arange(1, size + 1)
        onsite, bond = (
            np.diag(np.cos(x * self.varying)),
            np.diag(np.exp(1j * x[:-1] * self.varying / 3), 1),
        )
        h, delta = np.zeros((2, size * m + 1, size * m + 1), complex)
        h[1:, 1:], h[0, 1] = np.kron(onsite, self.h) / 2 + np.kron(bond, self.v), 1
        delta[1:, 1:] = np.kron(np.eye(size), self.delta) / 2 + np.kron(np.eye(size, k=1), self.p)
        h, delta = h + h.conj().T, delta - delta.T
        whole = np.block([[h, delta], [delta.conj().T, -h.T]])
        return np.linalg.inv(z * np.eye(len(whole)) - whole)[0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("orbitals", "pairing"),
    [(1, 0), (1, 1), (2, 0), (3, 1), *(pytest.param(n, 1, marks=pytest.mark.long) for n in (2, 4))],
)
def test_random_cells_agree_with_the_explicit_model(orbitals, pairing, varying):
    cell = RandomCell(7 * orbitals + pairing, orbitals, pairing, varying)
    G = gg.green(cell.model(N), d)
    space, formula = {}, G.expr.subs(omega, Z)
    exec(G.code(), space)
    for size in (1, 2, 3, 50):
        found = [space["green"](Z, size), as_printed(G, size)]
        found += [complex(formula.subs(N, size)), G.lambdify()(Z, {N: size})]
        assert abs(np.array(found) - cell.green(size, Z)).max() < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(("orbitals", "pairing"), [(1, 0), (1, 1), (2, 0), (3, 1), (4, 1)])
def test_an_infinite_chain_is_the_limit_of_a_long_one(orbitals, pairing):
    cell, z = RandomCell(orbitals, orbitals, pairing, False), 0.3 + 2.5j
    G, expected = gg.green(cell.model(oo), d), cell.green(70, z)
    assert abs(G.lambdify()(z) - expected) < 1e-10
    assert abs(complex(G.expr.subs(omega, z)) - expected) < 1e-10
    assert "the retarded solution" in G.text()


up, down = gg.fermions("c_up c_dn", indexed=True)
s_up, s_dn, d_dn = gg.fermions("s_up s_dn d_dn")
ENDS = {"L": gg.WideBand(L), "R": gg.Chain(R, hopping=2)}
TWO_LEADS = hop(L, c[1]) + hop(R, c[N], w)
MAJORANAS = sp.I * (v * gamma[2 * j - 1] * gamma[2 * j]), sp.I * w * gamma[2 * j] * gamma[2 * j + 1]
SHAPES = {
    "from the far end": (chain() + hop(d, c[1]), {}, c[N], None, 1),
    "end to end": (chain() + TWO_LEADS, ENDS, c[1], dag(c[N]), 1),
    "both ends at once": (chain() + TWO_LEADS, ENDS, c[1] + 2 * c[N], None, 1),
    "kitaev between leads": (kitaev() + TWO_LEADS, ENDS, L, R, 1),
    "a matrix of both ends": (kitaev() + TWO_LEADS, ENDS, [c[1], dag(c[N])], None, 1),
    "a deeper site": (chain() + mu * n(c[N - 1]), {}, c[3], None, 4),
    "an impurity in the middle": (chain(first=-N) + mu * n(c[0]), {}, c[0], None, 1),
    "through an impurity": (chain(first=-N) + hop(d, c[0]), {}, c[-N], dag(c[N]), 1),
    "second neighbours": (kitaev() + Sum(hop(c[j], c[j + 2]), (j, 1, N - 2)), {}, c[1], None, 2),
    "second neighbours both ways": (
        chain(first=-N) + Sum(hop(c[j], c[j + 2], sp.I * w), (j, -N, N - 2)), {}, c[0], None, 1,
    ),
    "a junction": (
        chain(last=2 * N) + Sum(mu * n(c[j]), (j, N + 1, 2 * N)), {}, c[1], dag(c[2 * N]), 1,
    ),
    "ssh": (ssh() + hop(R, b[N]), {"R": ENDS["R"]}, a[1], dag(b[N]), 1),
    "ssh with an odd site": (ssh() + hop(b[N], a[N + 1], w), {}, a[1], None, 1),
    "alternating": (Sum(hop(c[j], c[j + 1], t + (-1) ** j * v), (j, 0, N - 1)), {}, c[0], None, 1),
    "majoranas": (
        Sum(MAJORANAS[0], (j, 1, N)) + Sum(MAJORANAS[1], (j, 1, N - 1)) + hop(d, gamma[2 * N]),
        {}, gamma[1], None, 1,
    ),
    "two leads as chains": (
        chain(left) + chain(right) + hop(d, left[N]) + hop(d, right[1], w),
        {}, left[1], dag(right[N]), 1,
    ),
    "two spins that meet at both ends": (
        chain(up) + chain(down) + hop(up[1], down[1]) + hop(s_up, up[N]) + hop(s_dn, down[N]),
        {"S": gg.Superconductor(s_up, s_dn, gap=Delta, phase=mu)}, up[1], None, 1,
    ),
    "a star at the far end": (
        chain() + Sum(sp.cos(k) * n(a[k]) + hop(a[k], c[N], v / sp.sqrt(N)), (k, 1, N)),
        {}, c[1], None, 1,
    ),
    "a BCS star": (
        Sum(k**2 * (n(up[k]) + n(down[k])) + plus_hc(Delta * up[k] * down[-k]), (k, -N, N))
        + Sum(hop(up[k], d) + hop(down[k], d_dn), (k, -N, N)), {}, d, None, 1,
    ),
    "a hub of the family": (Sum(hop(c[1], c[j]) + j * n(c[j]), (j, 2, N)), {}, c[1], None, 1),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_every_reading_of_every_shape_is_the_explicit_model(name):
    H, leads, first, second, least = SHAPES[name]
    model = gg.Model(H, leads)
    G, values = pickle.loads(pickle.dumps(gg.green(model, first, second))), own(model)
    for size in range(least, least + 3):
        explicit = G.subs({N: size})
        expected = explicit.lambdify()(Z, own(explicit.model))
        formula = G.expr.subs({omega: Z, N: size, **values})
        found = [
            exported(G, size),
            np.array(formula.evalf(), complex),
            G.lambdify()(Z, values | {N: size}),
        ]
        found += [] if G.expr.has(Sum) or leads.get("S") else [as_printed(G, size)]
        assert abs(np.array(found) - expected).max() < 1e-10
    if least > 1:
        assert f"for N >= {least}" in G.text() and np.isnan(exported(G, least - 1))
    assert r"\begin{document}" in G.latex("document")


@given(st.integers(1, 6), st.floats(-3, 3), st.floats(0.05, 1))
def test_the_uniform_chain_is_a_ratio_of_sines(size, x, y):
    theta = np.arccos((complex(x, y) - 0.3) / 2)
    found = UNIFORM.subs({omega: complex(x, y), N: size, e: 0.3, t: 1})
    assert complex(found) == pytest.approx(np.sin(size * theta) / np.sin((size + 1) * theta))


UNIFORM = gg.green(gg.Model(chain()), c[1]).as_ratio()


def test_closed_forms_of_a_uniform_chain():
    assert str(UNIFORM) == "U_{N-1}((-epsilon + omega)/(2*t))/(t*U_{N}((-epsilon + omega)/(2*t)))"
    model = gg.Model(chain() + TWO_LEADS, {"L": gg.WideBand(L), "R": gg.WideBand(R)})
    formula, values = gg.transmission(model, "L", "R", E), own(model)
    assert not formula.has(sp.I)
    numbers = gg.transmission(model, "L", "R", 0.2, values | {N: [1, 2, 40]})
    assert [formula.subs(values | {E: 0.2, N: x}).evalf() for x in (1, 2, 40)] == pytest.approx(
        numbers
    )
    f = sp.lambdify((E, N), formula.subs(values))
    assert f(0.2, np.array([1, 2, 40])) == pytest.approx(numbers)


@pytest.mark.parametrize(
    ("H", "mode"),
    [
        (chain(last=oo), c[1]),
        (chain(first=-oo, last=oo) + mu * n(c[0]), c[2]),
        (ssh(oo), a[1]),
        (ssh(oo) + Sum(mu * (n(a[j]) - n(b[j])), (j, 1, oo)), b[1]),
        (Sum(hop(c[j], c[j + 1], t + v * sp.cos(2 * sp.pi * j / 3)), (j, 0, oo)), c[0]),
        (Sum(MAJORANAS[0] + MAJORANAS[1], (j, 1, oo)), gamma[1]),
        (Sum(sp.I * t * gamma[j] * gamma[j + 1], (j, -oo, 0)), gamma[0]),
    ],
)
def test_a_fixed_point_is_retarded_on_the_whole_axis(H, mode):
    model, grid = gg.Model(H), np.linspace(-3.3, 3.1, 23)
    G, values = gg.green(model, mode), own(model)
    numbers = G.lambdify()(grid, values)
    assert "g_" not in str(G.expr) and np.all(numbers.imag <= 1e-12)
    assert exported(G, None, grid) == pytest.approx(numbers, rel=1e-8)
    assert sp.lambdify(omega, G.expr.subs(values))(grid) == pytest.approx(numbers, rel=1e-8)


def test_the_semicircle_and_the_edge_state():
    density = gg.ldos(gg.Model(chain(last=oo, level=0)), c[1], E, {t: 1})
    assert sp.simplify(density.args[0].expr - sp.sqrt(4 - E**2) / (2 * sp.pi)) == 0
    ((energy, weight),) = gg.bound_states(gg.Model(ssh(oo)), a[1], {v: 1, w: 2})
    assert (energy, weight) == pytest.approx((0, 0.75))


def test_infinite_chains_are_terminals():
    H = chain(left, last=oo, level=0) + chain(right, last=oo, level=0) + e * n(d)
    model = gg.Model(H + hop(d, left[1], t) + hop(d, right[1], t))
    assert gg.transmission(model, "l", "r", 0, symbolic=True) == 4 * t**2 / (e**2 + 4 * t**2)
    assert gg.conductance(model, "l", "l", 0, {t: 1, e: 2}) == pytest.approx(0.5)
    both = gg.Model(chain(first=-oo, last=oo, level=0) + e * n(c[0]))
    assert gg.transmission(both, "c-", "c+", 0, {t: 1, e: 2}) == pytest.approx(0.5)


def test_a_periodic_lead_of_one_orbital_prints_its_root():
    wire, same = gg.Periodic(L, cell=[[e]], hopping=[[t]]), gg.Chain(L, hopping=t, onsite=e)
    assert len({gg.green(gg.Model(hop(d, L), {"w": x}), d).text() for x in (wire, same)}) == 1


def test_the_dot_on_a_kitaev_chain_fits_in_ten_lines_and_takes_no_time_per_site():
    G = gg.green(gg.Model(e * n(d) + hop(d, c[1]) + kitaev()), d)
    assert len(G.text().splitlines()) == 8 and len(G.steps) == 5
    assert "Sigma_{j-1} = V*(omega - h - Sigma_{j})**-1*V†,  for j = N, …, 2" in G.text()
    assert "h = [[-mu, 0], [0, mu]]" in G.named({"Sigma_{1}": "X"}, only=True).text()


def test_a_continued_fraction_has_its_dots():
    G = gg.green(gg.Model(chain(level=eps[j])), c[1])
    dotted = "t**2/(omega - eps[2] - t**2/(omega - eps[3] - … - t**2/(omega - eps[N])))"
    assert G.text().splitlines()[1] == f"Sigma_{{1}} = {dotted}" and r"\ddots" in sp.latex(G)
    two = 1 / (omega - eps[1] - t**2 / (omega - eps[2]))
    assert G.expr.subs(N, 2) == two
    levels = np.array([0, 0.1, -0.4, 0.9])
    expected = G.lambdify()(Z, {N: 3, t: 1, eps: levels})
    assert sp.lambdify((omega, N, t, eps), G.expr)(Z, 3, 1, levels) == pytest.approx(expected)
    assert exported(G, 3, values={t: 1, eps: levels}) == pytest.approx(expected)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_exported_c_is_a_loop(tmp_path):
    H = (
        kitaev()
        + Sum(eps[j] * j / N * n(c[j]), (j, 1, N))
        + Sum(k * n(a[k]) + hop(a[k], c[N]), (k, 1, N))
    )
    G, levels = gg.green(gg.Model(H), [c[1], dag(c[1])]), [0, 0.1, -0.4, 0.9]
    call = "green(0.37 + 0.21*I, 0.6, 3, (double[]) {0, 0.1, -0.4, 0.9}, 0.4, 1, 0.7, out)"
    assert G.code("c").count("for (") == 3
    (tmp_path / "g.c").write_text(G.code("c") + f"void run(double complex out[2][2]) {{ {call}; }}")
    build = ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "g.c", "-o", "g.so", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    out = np.zeros((2, 2), complex)
    ctypes.CDLL(str(tmp_path / "g.so")).run(out.ctypes.data_as(ctypes.c_void_p))
    assert out == pytest.approx(G.lambdify()(Z, own(G.model) | {N: 3, eps: levels}))


STAR = e * n(d) + Sum(eps[k] * n(c[k]) + hop(c[k], d, V[k]), (k, 1, N))


def test_a_star_is_a_sum_and_a_band_can_take_its_place():
    model = gg.Model(STAR)
    G, sigma = gg.green(model, d), Sum(abs(V[k]) ** 2 / (omega - eps[k]), (k, 1, N))
    assert G.expr == 1 / (omega - e - sigma) and gg.reduce_to(model, [d]).energy(d) == e + sigma
    assert gg.flow_graph(model, d).eliminate(c[k]).vertices == (d,)
    assert gg.equations(model, d).matrix[1, 1] == omega - eps[k]
    coupling = sp.Symbol("V")
    for band in (gg.WideBand(c), gg.WideBand(c[k]), gg.WideBand("c")):
        wide = G.with_leads({"metal": band})
        assert wide.expr == 1 / (omega - e + sp.I * coupling * sp.conjugate(coupling))
    scaled = gg.Model(Sum(hop(c[k], d, v / sp.sqrt(N)), (k, 1, N)), {"metal": gg.WideBand(c)})
    assert scaled == gg.Model(hop(gg.fermions("c"), d), {"metal": gg.WideBand("c")})


def test_the_papers_hamiltonian_as_it_is_printed():
    ready = gg.models.double_dot(lead="continuum")
    s, (d1, d2), majorana = ready.symbols, gg.fermions("d1 d2"), gg.majoranas("gamma")
    V1, V2 = (sp.IndexedBase(name, real=True) for name in ("V_1", "V_2"))
    H = Sum(eps[k] * n(c[k]) + hop(c[k], V1[k] * d1 + V2[k] * d2, 1), (k, 1, N))
    H += s["epsilon_1"] * n(d1) + s["epsilon_2"] * n(d2) + hop(d1, d2, s["t_dots"])
    H += hop(s["t_1"] * d1 + s["t_2"] * d2, majorana, 1)
    names = {"E_{d1}": "epsilon_DQD^+", "E_{d1†}": "epsilon_DQD^-", "E_{gamma}": "epsilon_M"}
    names |= {"T_{d1,gamma}": "T_+", "T_{d1†,gamma}": "T_-"}
    G = gg.green(gg.Model(H), d1)
    pieces, papers = (
        dict(G.named(names, only=True).definitions),
        dict(gg.green(ready, d1).definitions),
    )
    assert pieces.keys() == papers.keys() and pieces[sp.Symbol("G")] == papers[sp.Symbol("G")]
    assert (
        G.with_leads({"metal": gg.Continuum(c)}).named(names, only=True).expr
        == gg.green(ready, d1).expr
    )


M = sp.Symbol("M", integer=True)
LATTICE = Sum(hop(c[j, k], c[j + 1, k]) + hop(c[j, k], c[j, k + 1]), (j, 1, N), (k, 1, M))


@pytest.mark.parametrize(
    ("H", "mode", "cause"),
    [
        (chain() + hop(c[N], c[1]), c[1], "ring"),
        (Sum(hop(c[j], c[sp.Mod(j, N) + 1]), (j, 1, N)), c[1], "ring"),
        (chain() + hop(d, c[1] + c[N]), d, "ring"),
        (LATTICE, c[1, 1], "two open indices"),
        (chain() + hop(d, c[M]), d, "two open extents"),
        (chain() + Sum(hop(c[j], c[N + 1 - j]), (j, 1, N)), c[1], "fixed distance"),
        (chain() + Sum(hop(d, c[j]), (j, 1, N)), d, "every cell"),
    ],
)
def test_what_has_no_recursion_is_refused_and_has_numbers(H, mode, cause):
    model = gg.Model(H)
    with pytest.raises(gg.ModelError, match=f"{cause}.*Give N a number"):
        gg.green(model, mode)
    sizes = own(model, {N: 4, M: 2})
    explicit = gg.green(model.subs(sizes), mode).lambdify()(Z, own(model))
    assert gg.ldos(model, mode, Z, own(model) | sizes) == pytest.approx(-explicit.imag / np.pi)
