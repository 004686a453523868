"""Each function of a coefficient runs in each exported language, or is refused with the cause."""

import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
from gaussgraph.render.formula_list import Formula, written

x, z = sp.Symbol("x", real=True), sp.Symbol("z")
W, POINTS = 0.25 + 0.5j, [(0.3, 1 + 2j), (-1.5, -0.5 + 0j), (0.0, -1j), (2.0, 0.1 - 1j)]
EVERYWHERE = [
    sp.Max(x, 1, 2 * x),
    sp.Min(x, 1),
    sp.erf(x) + sp.erfc(2 * x) / 3,
    sp.re(z) + 2 * sp.im(z),
    sp.arg(z),
    sp.arg(x + 1),
    sp.sign(x) + sp.sign(z),
    sp.Heaviside(x) + 2 * sp.Heaviside(x, 1),
    sp.Abs(z) * sp.Abs(x),
    sp.sqrt(x) + sp.log(x + 1) + (x - 1) ** sp.Rational(1, 3),
    sp.atan2(x, sp.re(z) + 1) + sp.atan(x) + sp.asinh(z / 2),
    sp.floor(x) - 2 * sp.ceiling(x),
    sp.Piecewise((x, (x > 0) & (x < 1)), (z, (x < -1) | sp.Eq(x, 0)), (2, True)),
    1 / sp.Max(x, 1) ** 2,
    sp.asin(x) + 2 * sp.acos(x) + 4 * sp.atanh(x),
    sp.atan(3 * z) + 2 * sp.asinh(3 * z),
    sp.cot(x + 3) + sp.sech(x) + sp.acot(x + 3) + sp.asec(x / 9 + sp.S.Half),
]
NOT_IN_C = [
    sp.erf(z),
    sp.besselj(sp.S.Half, x - 1),
    sp.elliptic_k(z / 3 + 1),
    sp.erfi(x),
]


def green(coefficient):
    """A coupling, which may be complex; x and z are always among the parameters."""
    a, b, c = gg.fermions("a b c")
    H = (x + 1) * gg.dag(a) * a + gg.plus_hc(coefficient * gg.dag(a) * b + z * gg.dag(b) * c)
    return gg.green(gg.Model(H), a, gg.dag(b))


def expected(coefficient):
    """By sympy's own evaluation."""
    values = [(complex(coefficient.subs({x: p, z: sp.nsimplify(q)}).n()), p, q) for p, q in POINTS]
    return [t / ((W - p - 1) * (W - abs(q) ** 2 / W) - abs(t) ** 2) for t, p, q in values]


@pytest.mark.parametrize("coefficient", EVERYWHERE + NOT_IN_C, ids=str)
def test_python_and_lambdify(coefficient):
    G, space = green(coefficient), {}
    exec(G.code("python"), space)
    right = pytest.approx(expected(coefficient))
    assert [complex(space["green"](W, p, q)) for p, q in POINTS] == right
    for f in (G.lambdify(), G.lambdify(precision=20)):
        assert [complex(f(W, {x: p, z: q})) for p, q in POINTS] == right


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("coefficient", EVERYWHERE, ids=str)
def test_c(coefficient, tmp_path):
    calls = "".join(
        f"out[{k}] = green({W.real} + {W.imag}*I, {p}, {q.real} + {q.imag}*I);"
        for k, (p, q) in enumerate(POINTS)
    )
    source = green(coefficient).code("c") + f"void run(double complex *out) {{ {calls} }}"
    (tmp_path / "g.c").write_text(source)
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "g.c", "-o", "g.so", "-lm"], cwd=tmp_path, check=True)
    out = (ctypes.c_double * (2 * len(POINTS)))()
    ctypes.CDLL(str(tmp_path / "g.so")).run(out)
    assert list(map(complex, out[::2], out[1::2])) == pytest.approx(expected(coefficient))


@pytest.mark.skipif("MATHICS" not in os.environ, reason="`make test-mathematica` runs it")
def test_mathematica(tmp_path):
    lines, right = [], []
    a, c = gg.fermions("a c")
    on_a_chain = gg.Model(
        1e-5 * gg.dag(a) * a + gg.plus_hc(gg.dag(c) * a), {"L": gg.Chain(c, hopping=1)}
    )
    show = "v = N[green[{}]]; Print[Round[10^12 Re[v]]]; Print[Round[10^12 Im[v]]]"
    for coefficient in EVERYWHERE + NOT_IN_C[:-1]:  # Mathics3 has no Erfi.
        lines += ["Clear[green]", green(coefficient).code("mathematica")]
        lines += [show.format(f"1/4 + I/2, {p}, {q.real} + ({q.imag}) I") for p, q in POINTS]
        right += expected(coefficient)
    lines += ["Clear[green]", gg.green(on_a_chain, a).code("mathematica")]
    lines += [show.format(w) for w in (-3.0, 0.5)]
    right += list(gg.green(on_a_chain, a).lambdify()([-3, 0.5]))
    (tmp_path / "g.m").write_text("\n".join(lines) + "\n")
    command = [os.environ["MATHICS"], "--quiet", "--file", tmp_path / "g.m"]
    printed = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True
    ).stdout
    numbers = [int(line) / 1e12 for line in printed.split()]
    assert list(map(complex, numbers[::2], numbers[1::2])) == pytest.approx(right, abs=1e-10)


@pytest.mark.parametrize("coefficient", NOT_IN_C, ids=str)
def test_what_c_lacks_is_refused(coefficient):
    with pytest.raises(gg.ModelError, match=f"export to C .*{coefficient.func.__name__}"):
        green(coefficient).code("c")


@pytest.mark.parametrize("language", ["python", "c", "mathematica"])
def test_an_unlisted_function_is_refused(language):
    with pytest.raises(gg.ModelError, match=r"no function LambertW. Make that coefficient"):
        green(sp.LambertW(x)).code(language)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_an_exported_root_keeps_its_number_in_any_unit_of_energy(unit):
    e, t = sp.symbols("epsilon t", real=True)
    h = sp.Matrix([[e, t, 0], [t, 0, t], [0, t, 0]])
    levels = np.linalg.eigvalsh(np.array(h.subs({e: 1, t: 2}), float))
    for (energy, _), level in zip(gg.green(gg.Model.from_matrices(h), "c0").poles(), levels):
        space = {}
        exec(written([Formula("E", "energy", energy)], "python", False), space)
        assert space["energy"](unit, 2 * unit) / unit == pytest.approx(level)
