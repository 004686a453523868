"""Crystals in model files, at the command line and in plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from crystals import KITAEV, NAMBU, OREG, QWZ, Delta, k, kx, ky, m, mu, t

import gaussgraph as gg
from gaussgraph.cli.commands import main

CHERN = """
[bloch]
h = "sigma_x sin(k_x) + sigma_y sin(k_y) + sigma_z (m + cos(k_x) + cos(k_y))"
k = ["k_x", "k_y"]
basis = ["a", "b"]
"""
WIRE = """
[matrices]
pairs = "kron(tau_x, sigma_0)"
[bloch]
h = "kron(tau_z, k^2/2 - mu + alpha k sigma_y) + B kron(tau_0, sigma_z) + Delta pairs"
k = "k"
basis = ["c_up", "c_dn", "c_dn†", "-c_up†"]
spacing = 1
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "text, cells",
    [
        ("", None),
        ("cells = [2, 3]", (2, 3)),
        ('cells = ["all", "oo"]', (None, sp.oo)),
        ('cells = ["N", 2]', ("N", 2)),
        ('cells = ["N", 2]\n[parameters]\nN = 3', (3, 2)),
    ],
)
def test_a_file_gives_the_model_that_python_gives(text, cells):
    assert gg.loads(CHERN + text) == gg.Model.from_bloch(QWZ, (kx, ky), "a b", cells=cells)


def test_a_continuum_and_a_list_of_rows():
    assert gg.loads(WIRE) == gg.Model.from_bloch(OREG, k, NAMBU, spacing=1)
    rows = '[bloch]\nk = "k"\nbasis = "a b"\nh = [[0, "exp(I k)"], ["exp(-I k)", "m"]]'
    assert gg.bands(gg.loads(rows), 0.3, {"m": 0}) == pytest.approx([-1, 1])


def test_the_hamiltonian_adds_terms_and_leads_to_the_crystal():
    head = 'fermions = ["l"]\nhamiltonian = "(l† c_up[1] + h.c.)"'
    tail = 'cells = "oo"\n[leads.L]\nkind = "wide_band"\nmodes = ["l"]'
    values = {"mu": 0, "alpha": 1, "B": 0.8, "Delta": 0.4}
    assert gg.conductance(gg.loads(head + WIRE + tail), "L", "L", 1e-7, values) == pytest.approx(2)


@pytest.mark.parametrize(
    "text, message",
    [
        (CHERN.replace("sigma_y", "I sigma_y"), "line 2.*not Hermitian"),
        (CHERN.replace("basis", "spinor"), "spinor is not a key"),
        (CHERN.replace('basis = ["a", "b"]', ""), "needs basis"),
        (CHERN.replace('["a", "b"]', "3"), "basis is a list"),
        (CHERN + "cells = 1.5", "An entry of cells"),
        ('hamiltonian = "a[0]† a[0]"' + CHERN, "one index for each momentum"),
        ('hamiltonian = "a[0, 0]† a[0, 0]"' + CHERN + 'cells = ["all", "oo"]', "not among"),
    ],
)
def test_faults_in_the_table_are_named(text, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.loads(text)


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, command, *options):
        (tmp_path / "model.toml").write_text(text, "utf-8")
        assert main([command, str(tmp_path / "model.toml"), *options]) == 0
        return capsys.readouterr().out.splitlines()

    return run


@pytest.mark.slow
def test_commands_give_tables_and_formulas(run):
    assert run(CHERN, "invariant", "--kind", "chern", "--scan", "m=-1:3:3") == [
        "m,chern",
        "-1.0,1.0",
        "1.0,-1.0",
        "3.0,0.0",
    ]
    header, first, _ = run(
        CHERN, "bands", "--set", "m=1", "--path", "G=0,0", "pi,0", "--points", "2"
    )
    assert (header, first) == ("k_x,k_y,E_1,E_2", "0.0,0.0,-3.0,3.0")
    assert "sin(k_x)**2" in run(CHERN, "bands", "--symbolic")[1]
    assert run(CHERN, "bloch", "--set", "m=2")[0].startswith("h_{a,a} = ")
    assert "sign(" in run(WIRE, "invariant", "--kind", "majorana", "--symbolic")[0]


@pytest.mark.long
def test_commands_draw_and_take_impurities(run, tmp_path):
    picture = tmp_path / "picture.svg"
    run(CHERN, "bands", "--set", "m=1", "-o", str(picture))
    assert picture.stat().st_size
    impurity = 'hamiltonian = "5 a[0, 0]† a[0, 0]"' + CHERN
    _, *levels = run(impurity, "bound-states", "--set", "m=1")
    expected = gg.bound_states(gg.loads(impurity), "a[0, 0]", {"m": 1})
    assert [tuple(map(float, x.split(","))) for x in levels] == expected != []


@pytest.mark.slow
def test_plots_show_the_numbers():
    model = gg.Model.from_bloch(QWZ, (kx, ky), "a b", params={m: 1})
    ax = gg.plot.bands(model, [("Gamma", (0, 0)), (np.pi / 2, -np.pi), ("Gamma", (0, 0))])
    assert [x.get_text() for x in ax.get_xticklabels()][:2] == [r"$\Gamma$", r"$(\pi/2, -\pi)$"]
    assert ax.lines[1].get_ydata()[[0, 150]] == pytest.approx([3, 1])
    chain = gg.Model.from_bloch(KITAEV, k, "c c†", params={Delta: 1})
    with pytest.warns(gg.InputWarning, match="1 of the 6"):
        ax = gg.plot.phase_diagram(chain, "majorana", {mu: [0, 2, 3], t: [1, 2]})
    assert ax.collections[0].get_array().tolist() == [[-1, None, 1], [-1, -1, -1]]
    plt.close("all")
