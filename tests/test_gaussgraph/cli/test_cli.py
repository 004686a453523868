import inspect
import io
import runpy
import shutil
import subprocess
import threading
from argparse import Namespace

import numpy as np
import pytest
from oracles import REFERENCE, reference

import gaussgraph as gg
from gaussgraph import console
from gaussgraph.cli import main
from gaussgraph.cli.shell import model_and_values, write_csv
from gaussgraph.errors import warn
from gaussgraph.model.library import NAMED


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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("words", "build"),
    [
        ("kitaev_chain N=2", lambda: gg.models.kitaev_chain(2, leads=True)),
        ("kitaev-chain sites=3 leads=False", lambda: gg.models.kitaev_chain(3)),
        ("rashba_wire N=2", lambda: gg.models.rashba_wire(2, leads=True)),
        (
            "double_dot geometry=series spinful=yes",
            lambda: gg.models.double_dot("series", spinful=True),
        ),
        ("dot_majorana lead=flat_band", lambda: gg.models.dot_majorana(lead="flat_band")),
        ("kondo s=3/2 channels=2", lambda: gg.models.kondo(1.5, channels=2)),
        ("holstein cutoff=3", lambda: gg.models.holstein(3)),
    ],
)
def test_set_gives_the_arguments_of_a_ready_made_model(words, build):
    name, *settings = words.split()
    model, values = model_and_values(Namespace(model=name, set=[*settings, "B=2"]))
    expected = build()
    assert (model.H, model.leads) == (expected.H, expected.leads)
    assert values == {"B": 2}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("N=1", "2 or more"),
        ("N=2.5", "N is one whole number"),
        ("N=999999999", "limit"),
        ("N=2 sites=3", "twice"),
        ("leads=maybe", "true or false"),
    ],
)
def test_bad_arguments_of_a_ready_made_model(capsys, settings, message):
    assert main(["solve", "kitaev_chain", *(f"--set={x}" for x in settings.split())]) == 1
    assert message in capsys.readouterr().err


def test_an_input_warning_is_one_plain_line(capsys, monkeypatch):
    def doubtful():
        for _ in range(2):
            warn("This is doubtful.")
        return gg.models.dot_majorana()

    monkeypatch.setitem(NAMED, "doubtful", doubtful)
    monkeypatch.setattr("sys.warnoptions", [])
    assert main(["solve", "doubtful"]) == 0
    assert capsys.readouterr().err == "gaussgraph: warning: This is doubtful.\n"


@pytest.mark.parametrize("watched", [False, True])
def test_compiling_is_announced_once_and_only_to_a_person(capsys, monkeypatch, watched):
    monkeypatch.setattr(console, "is_watched", lambda: watched)
    monkeypatch.setattr(console, "_COMPILATION_ANNOUNCED", threading.Event())
    console.announce_compilation()
    console.announce_compilation()
    assert capsys.readouterr().err.count("compiling") == watched
