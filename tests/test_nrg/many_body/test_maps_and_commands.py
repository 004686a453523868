"""The plots and the subcommands show what `diagonalize` and `master_equation` compute."""

import csv
import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import gaussgraph as gg
import nrg
from nrg.cli import main

CHAIN, WEAK = gg.models.minimal_kitaev(), {"Gamma_L": 0.002, "Gamma_R": 0.001, "Delta": 0.7}
SETTINGS = [f"--set={name}={value}" for name, value in WEAK.items()]
X, Y = np.array([-1, 0.2, 0.5]), np.array([-0.7, 0.6])
SCAN = {"epsilon_1": X, "epsilon_2": Y}
GRID = WEAK | {"epsilon_1": X, "epsilon_2": Y[:, None]}


def shown(plot, *arguments, **options):
    return plot(CHAIN, *arguments, **options, ax=Figure().subplots()).collections[0].get_array()


def table(capsys, *words):
    assert main(words) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def test_stability_diagrams():
    plot, charge = nrg.plot.stability_diagram, "d1† d1 + d2† d2"
    assert np.allclose(shown(plot, SCAN, WEAK), nrg.diagonalize(CHAIN, GRID).expect(charge))
    setting = {"bias": {"L": 0.8}, "temperature": 0.1}
    state = nrg.master_equation(CHAIN, GRID, **setting)
    for leads, values in [
        (None, state.expect(charge)),
        ("R", state.current("R")),
        (("R", "L"), state.conductance("R", "L")),
    ]:
        assert np.allclose(shown(plot, SCAN, WEAK, leads=leads, **setting), values)


def test_a_current_is_labelled_with_the_unit():
    scan, weak = {"epsilon_1": [0, 1], "t": [1, 2]}, {"Gamma_L": 1e-3, "Gamma_R": 1e-3}
    setting = {"leads": "L", "temperature": 0.1, "unit": "Delta", "ax": Figure().subplots()}
    ax = nrg.plot.stability_diagram(gg.models.minimal_kitaev(), scan, weak, **setting)
    assert r"\Delta" in ax.figure.axes[-1].get_ylabel()


def test_a_bias_map_with_a_drain_is_the_slope_of_the_current():
    params, scan = WEAK | {"epsilon_1": X}, {"epsilon_1": X}
    above, below = (
        nrg.master_equation(CHAIN, params, bias={"L": V / 2, "R": -V / 2}, temperature=0.1)
        for V in (Y[:, None] + 1e-6, Y[:, None] - 1e-6)
    )
    G = shown(nrg.plot.bias_map, "L", "L", Y, scan, WEAK, temperature=0.1, drain="R")
    assert np.allclose(G, (above.current("L") - below.current("L")) / 2e-6, 1e-6)


def test_levels_are_drawn_by_parity():
    ax = nrg.plot.many_body_levels(CHAIN, {"Delta": [0, 1, 3]}, ax=Figure().subplots())
    lines = [(line.get_linestyle(), list(line.get_ydata().round(9))) for line in ax.lines]
    assert lines == [("-", [1, 0, 0]), ("-", [1, 2, 6]), ("--", [0, 0, 2]), ("--", [2, 2, 4])]


def test_bad_plots():
    for plot, arguments, options, message in [
        (nrg.plot.stability_diagram, [{"t": X}], {}, "2 parameter"),
        (nrg.plot.stability_diagram, [SCAN], {"leads": 3}, "one name"),
        (nrg.plot.stability_diagram, [SCAN], {"leads": "L"}, "temperature"),
        (nrg.plot.many_body_levels, [{"t": X}, {"Delta": Y[:, None]}], {}, "one value"),
        (nrg.plot.bias_map, ["L", "L", 1, {"t": X}], {"temperature": 1}, "list of bias"),
        (nrg.plot.bias_map, ["L", "L", Y, {"t": X}], {"temperature": 1, "drain": "L"}, "drain"),
    ]:
        with pytest.raises(gg.ParameterError, match=message):
            plot(CHAIN, *arguments, **options)


def test_the_table_of_levels(capsys):
    sweeps = "--sweep", "epsilon_1=-1,0.2,0.5", "--sweep", "epsilon_2=-0.7:0.6:2"
    asked = "--polarization", "d1,d2", "--mean", "d1 d2", "-T", "0.3"
    columns = table(capsys, "diagonalize", "minimal_kitaev", *SETTINGS, *sweeps, *asked)
    states = nrg.diagonalize(CHAIN, GRID)
    assert np.allclose(columns["epsilon_1"], np.tile(X, 2))
    assert np.allclose(columns["E_2"], states.energies[..., 2].ravel())
    assert np.allclose(columns["parity_0"], states.parity[..., 0].ravel())
    assert np.allclose(columns["Re <d1 d2>"], states.expect("d1 d2", 0.3).real.ravel())
    polarization = states.majorana_polarization(["d1", "d2"])
    assert np.allclose(columns["polarization(d1,d2)"], polarization.ravel())


def test_the_table_of_currents(capsys):
    words = "master-equation", "minimal_kitaev", *SETTINGS, "-T", "0.1", "-T", "R=0.2"
    words += "--sweep", "epsilon_1=-1,0.2,0.5", "--bias", "L=-0.7,0.6", "--leads", "R", "L"
    params, T, V = WEAK | {"epsilon_1": X}, {"L": 0.1, "R": 0.2}, Y[:, None]
    columns, state = (
        table(capsys, *words),
        nrg.master_equation(CHAIN, params, bias={"L": V}, temperature=T),
    )
    assert list(columns) == ["epsilon_1", "V(L)", "I(L)", "I(R)", "G(R,L)"]
    assert np.allclose(columns["G(R,L)"], state.conductance("R", "L").ravel())
    columns = table(capsys, *words, "--drain", "R")
    state = nrg.master_equation(CHAIN, params, bias={"L": V / 2, "R": -V / 2}, temperature=T)
    assert np.allclose(columns["I(R)"], state.current("R").ravel())
    slope = (state.conductance("R", "L") - state.conductance("R", "R")) / 2
    assert np.allclose(columns["dI(R)/dV"], slope.ravel())


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "diagonalize --sweep t=0:1:3",
        "diagonalize --sweep t=0:1:3 --sweep epsilon_1=0,1",
        "master-equation -T 0.1 --bias L=0:1:3",
        "master-equation -T 0.1 --bias L=0:1:3 --sweep t=1,2 --leads L L --method pauli",
    ],
)
def test_pictures(words, tmp_path):
    command, *rest = words.split()
    assert main([command, "minimal_kitaev", *SETTINGS, *rest, "-o", str(tmp_path / "a.svg")]) == 0
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_errors_and_warnings_take_one_line(capsys, tmp_path):
    for words, status, message in [
        ("master-equation minimal_kitaev -T 0.1", 0, "warning: Γ is not well below"),
        ("master-equation minimal_kitaev -T 1 --drain R", 1, "--drain needs one --bias"),
        ("master-equation shiba_dot -T 1", 1, "superconducting"),
        (f"diagonalize anderson -o {tmp_path.as_posix()}/a.png", 1, "one grid or two"),
    ]:
        assert main(words.split()) == status
        [line] = capsys.readouterr().err.splitlines()
        assert message in line
