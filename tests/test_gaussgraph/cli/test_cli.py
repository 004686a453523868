import inspect
import io
import runpy
import shutil
import subprocess

import numpy as np
import pytest
from oracles import REFERENCE, reference

import gaussgraph as gg
from gaussgraph.cli import main
from gaussgraph.cli.shell import write_csv


def table(capsys):
    return np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    ("form", "mark"), [("text", "epsilon_M = "), ("latex", r"\frac"), ("python", "def green(")]
)
def test_solve(capsys, form, mark):
    assert main(["solve", "double_dot", "--of", "d1", "--format", form]) == 0
    assert mark in capsys.readouterr().out


def test_ldos_prints_csv(capsys):
    assert (
        main(["ldos", "double_dot", "--set", "epsilon_1=10/2", "--of", "d2", "--omega", "-1:1:3"])
        == 0
    )
    assert table(capsys)[1] == pytest.approx([0, 13 / np.pi])


def test_conductance_prints_csv(capsys):
    path, expected = REFERENCE / "kitaev_two_leads.toml", reference("kitaev_two_leads")[1]
    assert main(["conductance", str(path), "--leads", "R", "L", "--energy=-0.9,-0.2"]) == 0
    assert table(capsys)[:, 1] == pytest.approx(expected["conductance"]["R,L"][:2])


@pytest.mark.parametrize("command", ["draw", "ldos", "conductance"])
def test_pictures(tmp_path, command):
    assert main([command, "minimal_kitaev", "-o", str(tmp_path / "out.png")]) == 0
    assert [p.read_bytes()[1:4] for p in tmp_path.iterdir()] == [b"PNG"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve doubledot", "Did you mean double_dot"),
        ("solve missing.toml", "Cannot read"),
        ("solve anderson", "not quadratic"),
        ("ldos double_dot --set t1=1", "Did you mean t_1"),
        ("ldos double_dot --set t_1=exit()", "not a number"),
        ("ldos double_dot --omega=0:1", "START:STOP:COUNT"),
        ("ldos double_dot -o no/such/out.csv", "no folder"),
        ("conductance double_dot --leads L R", "no lead L"),
    ],
)
def test_errors_are_one_line(capsys, arguments, message):
    assert main(arguments.split()) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_names_stay_text_in_csv(capsys):
    write_csv({"=1+1": [-1.0], 'a,"b': [2.0]}, None)
    assert capsys.readouterr().out == '\'=1+1,"a,""b"\n-1.0,2.0\n'


FORMULAS = {
    "solve dot_majorana --at 0": "G = -I/(2*Gamma)",
    "solve dot_majorana --set epsilon=0 --poles": "Z_1 = 1/2",
    "solve dot_majorana --set t=0 --secular": "F = omega - epsilon + I*Gamma",
    "solve dot_majorana --set t=Gamma/2 --ratio": "omega**3",
    "solve dot_majorana --series omega oo 2": "G = 1/omega + O(",
    "reduce dot_majorana --keep d gamma --self-energy": "Sigma_{d,d} = -I*Gamma",
    "ldos dot_majorana --symbolic --omega 0": "rho_{d} = 1/(2*pi*Gamma)",
    "bound-states dot_majorana --symbolic --set Gamma=0 --set t=0": "E_1 = epsilon",
    "conductance minimal_kitaev --symbolic --leads L R --energy 0 --set t=Delta": "G_{L,R} = 0",
    "transmission kitaev_chain --symbolic --leads L L --andreev": "Abs(G_{l†,l})**2",
}


@pytest.mark.parametrize("command", FORMULAS)
def test_formulas_in_every_format(command, capsys, tmp_path):
    assert main(command.split()) == 0 and FORMULAS[command] in capsys.readouterr().out
    names = {"document": "f.tex", "c": "f.c", "python": "f.py"}
    for form in ("latex", "fragment", "mathematica", *names):
        assert (
            main([*command.split(), "--format", form, "-o", str(tmp_path / names.get(form, form))])
            == 0
        )
    assert any(map(inspect.isfunction, runpy.run_path(tmp_path / "f.py").values()))
    for tool in (["cc", "-std=c99", "-c", "f.c"], ["pdflatex", "-halt-on-error", "f.tex"]):
        if shutil.which(tool[0]):
            subprocess.run(tool, cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize(
    "more", ["--set mu=0 --set t=1 --set Delta=0", ""], ids=["closed", "pieces"]
)
def test_an_exported_conductance_gives_the_numbers(capsys, more):
    assert (
        main(f"conductance kitaev_chain --symbolic --leads L R --format python {more}".split()) == 0
    )
    model, space, energy = gg.models.kitaev_chain(leads=True), {}, np.array([-2.5, -0.7, 1.9])
    exec(capsys.readouterr().out, space)
    params = {name: float(x) for name, x in model.params.items()} | {"Delta": 0 if more else 0.3}
    names = list(inspect.signature(space["conductance"]).parameters)[1:]
    found = space["conductance"](energy, *(params[name] for name in names))
    assert found == pytest.approx(gg.conductance(model, "L", "R", energy, params), abs=1e-10)


def test_exported_roots_of_a_polynomial(capsys):
    assert (
        main(
            [
                "solve",
                "dot_majorana",
                "--set",
                "Gamma=1",
                "--set",
                "t=1",
                "--poles",
                "--format",
                "python",
            ]
        )
        == 0
    )
    exec(capsys.readouterr().out, space := {})
    total = sum(space[f"weight_{k}"](0.4) / (1j - space[f"energy_{k}"](0.4)) for k in (1, 2, 3))
    assert total == pytest.approx(
        gg.green(gg.models.dot_majorana(), "d").lambdify()(1j, {"epsilon": 0.4})
    )


def test_tables_of_the_new_commands(capsys):
    assert main(["bound-states", "double_dot_symmetric"]) == 0
    assert table(capsys) == pytest.approx([0, 0.5])
    assert (
        main(["transmission", "minimal_kitaev", "--leads", "L", "L", "--andreev", "--energy", "0"])
        == 0
    )
    assert table(capsys)[1] == pytest.approx(
        gg.transmission(gg.models.minimal_kitaev(), "L", "L", 0, andreev=True)
    )
    assert (
        main(["reduce", "dot_majorana", "--keep", "d", "--hamiltonian", "1", "--set", "t=0"]) == 0
    )
    assert capsys.readouterr().out == "H = (epsilon - I*Gamma) d† d\n"
