import ctypes
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from sympy.physics.quantum.fermion import FermionOp

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.model.model import system_of
from gaussgraph.render.plot_parts import parameter_label

NAMES = [
    r"\nu",
    r"\lambda",
    r"\rho",
    "lead:L",
    'a"b',
    "<b>&",
    r"\input{x}",
    "50%#$",
    "x_{",
    "é^~",
    "∂_ж",
    "*/ ]",
]


def awkward_model():
    modes = [FermionOp(sp.Symbol(name + "_1")) for name in NAMES]
    symbols = [sp.Symbol(name, real=True) for name in NAMES]
    H = sum(plus_hc(s * dag(a) * b) for s, a, b in zip(symbols, modes, modes[1:] + modes[:1]))
    leads = {r"\end{document}%": gg.Chain(modes[3], hopping=1)}
    return gg.Model(H, leads, {s: 0.5 + k / 10 for k, s in enumerate(symbols)}), modes[0]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("case", ["paper", "awkward", "long"])
def test_documents_compile(tmp_path, case):
    model, a = {
        "paper": lambda: (gg.models.double_dot(lead="continuum"), "d1"),
        "awkward": awkward_model,
        "long": lambda: (gg.models.kitaev_chain(20, leads=True), "c0"),
    }[case]()
    source = gg.green(model, a).latex("document")
    assert source.isascii() and r"\input" not in source
    (tmp_path / "g.tex").write_text(source)
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "g.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stdout[-1500:].decode()


def exported_cases():
    yield awkward_model()
    yield gg.models.double_dot(lead="flat_band", canting=True), "d1_dn"
    up, down, a, b = gg.fermions("up dn a b")
    t, phase = sp.Symbol("I"), sp.Symbol("lambda", real=True)
    lead = gg.Superconductor(a, b, gap=1, phase=phase)
    yield (
        gg.Model(plus_hc(t * dag(a) * up + dag(b) * down), {"S": lead}, {t: 0.4 + 0.2j, phase: 1}),
        up,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("model", "a"), list(exported_cases()))
def test_exported_python_and_c_run(tmp_path, model, a):
    G, grid = gg.green(model, a), np.array([-40.0, -2.7, -0.3, 0.9, 2.2])
    names = sorted({s.name for _, x in G.definitions for s in x.free_symbols} & model.params.keys())
    values, expected = [complex(model.params[name]) for name in names], G.lambdify()(grid)
    namespace = {}
    exec(G.code("python"), namespace)
    assert namespace["green"](grid, *values) == pytest.approx(expected)
    assert G.code("mathematica").count("[") == G.code("mathematica").count("]") > 1
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    arguments = "".join(f", {v.real} + {v.imag}*I" for v in values)
    wrapper = f"void run(double w, double complex *out) {{ *out = green(w{arguments}); }}"
    (tmp_path / "g.c").write_text(G.code("c") + wrapper)
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "g.c", "-o", "g.so", "-lm"],
        cwd=tmp_path,
        check=True,
    )
    library, out = ctypes.CDLL(str(tmp_path / "g.so")), (ctypes.c_double * 2)()
    for w, value in zip(grid, expected):
        library.run(ctypes.c_double(w), out)
        assert complex(*out) == pytest.approx(value)


def test_a_formal_lead_is_not_exported():
    with pytest.raises(gg.ModelError, match="closed form"):
        gg.green(gg.models.double_dot(lead="continuum"), "d1").code()


@pytest.mark.slow
def test_plots_take_and_return_axes_and_mark_delta_peaks():
    model, grid = gg.models.double_dot("t_shaped", spinful=True), np.linspace(-3, 3, 21)
    figure = Figure()
    axes = figure.subplots(3)
    assert gg.plot.spin_ldos(model, "d2", grid, ax=axes[0]) is axes[0]
    assert len(axes[0].lines) == 2 and any("0.33" in text.get_text() for text in axes[0].texts)
    gg.plot.ldos_map(model, "d1_dn", grid, {"epsilon_1": grid[:5]}, ax=axes[1])
    assert axes[1].collections[0].get_array().shape == (21, 5)
    gg.plot.signature_map(model, "d1", {"epsilon_1": grid, "epsilon_2": grid[:4]}, ax=axes[2])
    assert axes[2].collections[0].get_array().shape == (4, 21)
    figure.draw_without_rendering()
    ax = gg.plot.ldos(*awkward_model(), grid)
    ax.figure.draw_without_rendering()
    plt.close(ax.figure)


@pytest.mark.parametrize("field", [0, 0.02])
def test_the_labels_of_delta_peaks_stay_apart(field):
    up, dn = gg.fermions("d_up d_dn")
    H = field * gg.dag(up) * up + gg.plus_hc(0.05 * up * dn)
    ax = gg.plot.ldos(gg.Model(H), [up, dn], np.linspace(-1, 1, 9), ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


@pytest.mark.parametrize(
    "name", ["epsilon", "shift", "t", "Gamma", "Delta", "phi", "chi", "g", "V"]
)
def test_only_an_energy_is_labelled_with_the_unit(name):
    e, shift, t, phi, chi, g, B, V = sp.symbols("epsilon shift t phi chi g B V", real=True)
    width, gap = sp.symbols("Gamma Delta", positive=True)
    a, b, c, up, dn = gg.fermions("a b c up dn")
    H = (e + g * B) * dag(a) * a + plus_hc(t * sp.exp(sp.I * phi) * dag(a) * b)
    H += plus_hc(sp.sqrt(width / 2) * dag(c) * a + V * dag(up + dn) * b)
    leads = {"N": gg.WideBand(c), "S": gg.Superconductor(up, dn, gap=gap, phase=chi)}
    values = dict.fromkeys([shift, t, phi, chi, g, B, V, width, gap], 1) | {e: shift - 1}
    label = parameter_label(system_of(gg.Model(H, leads, values)), name, "meV")
    assert ("meV" in label) == (name in ("epsilon", "shift", "t", "Gamma", "Delta"))


@pytest.mark.slow
def test_labels_of_delta_peaks_stay_apart_in_small_axes():
    ax = Figure(figsize=(6, 4)).subplots(3, 2)[0, 0]
    model = gg.models.double_dot("symmetric", spinful=True)
    gg.plot.spin_ldos(model, "d1", np.linspace(-3, 3, 9), ax=ax)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1]
