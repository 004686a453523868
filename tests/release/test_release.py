"""What a release promised still holds. Each folder here pins one; 0.1.0 is the commit 02a1385."""

import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
import record
import xarray

import gaussgraph as gg
import nrg
from gaussgraph.cli.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
#: What `gaussgraph ldos NAME --omega 0.3` printed in 0.3.2.
READY_MADE = {
    "double_dot": 0.14725320011511492,
    "double_dot_symmetric": 0.03982856819565943,
    "double_dot_t_shaped": 0.017275455810790354,
    "double_dot_series": 0.14725320011511492,
    "double_dot_spinful": 0.03120345251774443,
    "dot_majorana": 0.14984558772047735,
    "kitaev_chain": 0.3028345271800784,
    "minimal_kitaev": 0.16340045556214156,
    "rashba_wire": 0.07246509154674412,
}
INTERACTING = ("double_dot_interacting", "dot_majorana_interacting", "anderson")


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def release(request):
    return HERE / request.param


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text("utf-8"))


def broken_calls(old, new):
    """Why a call that fitted the arguments `old` might not fit `new`, or mean something else."""
    now = {name: (k, kind, default) for k, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    for name, kind, default in new:
        if name not in [x[0] for x in old] and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_the_comparison_notices_each_kind_of_break():
    old = interface.arguments(lambda a, b=1, *, c=2: 0)
    assert not list(broken_calls(old, interface.arguments(lambda a, b=1, x=0, *, y=0, c=2: 0)))
    for changed in (
        lambda a, b=1: 0,
        lambda a, x=0, b=1, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=0, *, c=2: 0,
        lambda a, b=1, *, c=2, x: 0,
    ):
        assert list(broken_calls(old, interface.arguments(changed)))


@pytest.mark.slow
def test_every_public_name_takes_its_old_arguments(release):
    now = interface.names()
    for name, old in pinned(release, "names").items():
        assert name in now and (old is None) == (now[name] is None), name
        assert not list(broken_calls(old or [], now[name] or [])), name


def test_errors_are_caught_as_before(release):
    now = interface.error_bases()
    for name, bases in pinned(release, "errors").items():
        assert set(bases) <= set(now[name])


def test_the_commands_take_their_old_flags(release):
    now, old = interface.flags(), pinned(release, "flags")
    for flag, before in old.items():
        assert now[flag] | {"choices": []} == before | {"choices": []}, flag
        assert set(before["choices"]) <= set(now[flag]["choices"]), flag
    commands = {flag.rpartition(" ")[0] for flag in old}
    for flag in now.keys() - old.keys():
        assert not (now[flag]["required"] and flag.rpartition(" ")[0] in commands), flag


@pytest.mark.parametrize("name", [*READY_MADE, "double_dot_paper"])
def test_the_commands_solve_the_ready_made_models(name, capsys):
    assert main(["solve", name]) == 0
    assert capsys.readouterr().out.startswith("G = ")


@pytest.mark.parametrize(("name", "ldos"), READY_MADE.items())
def test_a_ready_made_model_means_what_it_did(name, ldos, capsys):
    assert main(["ldos", name, "--omega", "0.3"]) == 0
    _, row = capsys.readouterr().out.splitlines()
    assert list(map(float, row.split(","))) == pytest.approx([0.3, ldos], rel=1e-9)


@pytest.mark.parametrize("name", INTERACTING)
def test_a_ready_made_interacting_model_is_sent_to_nrg(name, capsys):
    assert main(["solve", name]) == 1
    printed = capsys.readouterr()
    assert not printed.out and "not quadratic" in printed.err and "gaussgraph-nrg" in printed.err


def test_a_model_file_means_what_it_did(release):
    now = record.model_answers(gg.load(release / "every_lead.toml"))
    before = pinned(release, "answers")["model"]
    assert now["modes"] == before["modes"]
    assert np.array(now["green"]) == pytest.approx(np.array(before["green"]), rel=1e-9)


def test_model_files_with_latex_and_a_bloch_matrix_mean_what_they_did():
    assert gg.occupation(gg.load(HERE / "0.4.0" / "latex.toml"), "d") == pytest.approx(0.25)
    assert gg.invariant(gg.load(HERE / "0.4.0" / "crystal.toml"), "chern") == 1


def test_a_result_file_answers_as_it_did(release):
    result = nrg.load(release / "result.nc")
    assert result.model == gg.load(release / "interacting.toml")
    now = record.result_answers(result)
    for name, before in pinned(release, "answers")["result"].items():
        assert np.array(now[name]) == pytest.approx(np.array(before), rel=1e-9), name


@pytest.mark.parametrize("path", sorted(HERE.glob("*/molecule.nc")), ids=lambda p: p.parent.name)
def test_a_result_with_a_spin_a_phonon_and_a_gap_answers_as_it_did(path):
    result = nrg.load(path)
    assert result.model == gg.load(path.with_suffix(".toml"))
    now = record.molecule_answers(result)
    for name, before in pinned(path.parent, "answers")["molecule"].items():
        assert np.array(now[name]) == pytest.approx(np.array(before), rel=1e-9), name


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", record.STORES)
def test_a_store_gives_its_points_to_the_same_call(release, name, tmp_path):
    (file, call), store = record.STORES[name], shutil.copytree(release / name, tmp_path / name)
    result = nrg.solve(gg.load(release / file), store=store, **call, **record.SMALL)
    assert result.expect("d_up† d_up d_dn† d_dn") == pytest.approx(
        pinned(release, "answers")["stores"][name], rel=1e-13
    )
    assert contents(store) == contents(release / name)


def test_a_store_with_a_majorana_and_a_given_length(tmp_path):
    original = HERE / "0.1.0" / "store_with_sites"
    result = nrg.load(next(original.glob("*.nc")))
    assert result.symmetry == ("N↑", "P↓") and result.params["U"] == 17.3
    assert result.expect("d_dn† d_dn") == pytest.approx(0.5, rel=1e-12)
    assert result.green("d_dn", 1j) == pytest.approx(-0.09380714094356545j, rel=1e-9)
    call = {"temperature": 0.1, "spectra": ["d_dn"], "Lambda": 6, "z": 1, "sites": 8, "keep": 200}
    store = shutil.copytree(original, tmp_path / "store")
    again = nrg.solve(result.model, store=store, **call)
    assert again.expect("d_dn† d_dn") == result.expect("d_dn† d_dn")
    assert contents(store) == contents(original)


def test_a_sweeps_table_opens_and_keeps_its_layout(release):
    stored = xarray.load_dataset(release / "sweep.nc")
    assert stored.ldos.values.tolist() == pinned(release, "answers")["sweep"]
    fresh = nrg.sweep(gg.load(release / "anderson.toml"), {"epsilon": [-0.5, -0.3]}, **record.SWEEP)
    assert stored.attrs.keys() <= fresh.attrs.keys()
    for name in stored.variables:
        assert fresh[name].dims == stored[name].dims
    xarray.testing.assert_allclose(fresh.expect, stored.expect, rtol=1e-9)
