"""Stores of the first release, where the method has been corrected since."""

import shutil
from dataclasses import replace

import pytest
from oracles import ROOT

import gaussgraph as gg
import nrg
from nrg.result import record_of
from nrg.storage import result_file

RELEASE = ROOT / "tests" / "release" / "0.1.0"
CALL = {"temperature": 1e-2, "z": 1, "Lambda": 8, "keep": 60, "workers": 1}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_a_larger_grid_says_which_points_are_old_and_loses_nothing(tmp_path):
    store = shutil.copytree(RELEASE / "store_asymmetric", tmp_path / "store")
    before, model = contents(store), gg.load(RELEASE / "interacting.toml")
    with pytest.warns(nrg.ConvergenceWarning, match="At V = 0.3: .*stored by gaussgraph 0.1.0"):
        table = nrg.sweep(model, {"V": [0.3, 0.2]}, store=store, **CALL)
    assert not table.error.any()
    assert before.items() < contents(store).items() and len(contents(store)) == len(before) + 1
    old = nrg.load(next(store / name for name in before if name.endswith(".nc")))
    old.save(tmp_path / "again.nc")
    assert "0.1.0" in nrg.load(tmp_path / "again.nc").checks.problems[-1]


@pytest.mark.slow
def test_old_and_new_z_shifts_of_one_point_do_not_mix(tmp_path):
    """A store in which the first release had finished one of two z-shifts."""
    store = shutil.copytree(RELEASE / "store_asymmetric", tmp_path / "store")
    manifest = store / "store.json"
    manifest.write_text(manifest.read_text().replace('"z": [1.0]', '"z": [0.5, 1.0]'))
    before, model, call = contents(store), gg.load(RELEASE / "interacting.toml"), CALL | {"z": 2}
    with pytest.warns(nrg.ConvergenceWarning) as caught:
        result, fresh = nrg.solve(model, store=store, **call), nrg.solve(model, **call)
    assert "made again" in str(caught[0].message) and result.checks == fresh.checks
    assert before.items() < contents(store).items()


@pytest.mark.slow
def test_a_flat_bands_old_run_is_as_good_as_a_new_one():
    old = nrg.load(next((RELEASE / "store_flat").glob("*.nc")))
    new = nrg.solve(old.model, spectra=["d_up"], **CALL)
    assert old.settings == new.settings and old.checks.problems == new.checks.problems == ()
    assert old.green("d_up", [0, 0.1, 1j], self_energy=False) == pytest.approx(
        new.green("d_up", [0, 0.1, 1j], self_energy=False), rel=1e-9
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too few states")
def test_a_new_z_shift_joins_one_of_version_2_that_has_fewer_correlators(tmp_path):
    old = nrg.load(RELEASE.with_name("0.2.0") / "result.nc")
    call = CALL | {"z": 2, "spectra": ["d_dn"], "store": tmp_path}
    new = nrg.solve(old.model, **call)
    assert record_of(new).outline.groups != record_of(old).outline.groups
    path = next(path for path in tmp_path.glob("*.nc") if nrg.load(path).settings.z == (1,))
    record = record_of(old)
    result_file.write(
        replace(record, settings=replace(old.settings, z=(1,)), runs=record.runs[1:]), path
    )
    assert nrg.solve(old.model, **call).green("d_dn", 0.3j) == pytest.approx(
        old.green("d_dn", 0.3j)
    )
