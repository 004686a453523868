import io

import numpy as np
import pytest
from oracles import REFERENCE, reference

from gaussgraph.cli.commands import main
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
