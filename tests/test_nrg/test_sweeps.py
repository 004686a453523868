"""Result files, sweeps and stores, with real crashes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import h5netcdf
import numpy as np
import pytest
import xarray
from oracles import interacting_model

import gaussgraph as gg
import nrg
from nrg.cli import main
from nrg.parallel import Task, Workers, wait_for_the_end_of

pytestmark = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
OPTIONS = {"temperature": 1e-4, "z": 2, "keep": 150, "spectra": ["d_up"]}
GRID = {"epsilon": [-0.5, -0.4, -0.3, -0.2, -0.1, 0.0]}
Z = np.array([0, 0.2, 0.1j])


def sweep(params=GRID, **options):
    return nrg.sweep(gg.models.anderson(), params, **OPTIONS | {"workers": 1} | options)


@pytest.fixture(scope="module")
def expected():
    return sweep()


def contents(folder):
    return {p.name: (p.stat().st_mtime_ns, p.read_bytes()) for p in folder.glob("[!.]*")}


@pytest.mark.slow
def test_a_loaded_result_answers_like_a_fresh_one(tmp_path):
    model, modes = interacting_model(1, 3)
    fresh = nrg.solve(model, temperature=0.01, spectra=modes[:1], keep=80, z=2)
    fresh.save(tmp_path / "r.nc")
    loaded = nrg.load(tmp_path / "r.nc")
    assert (loaded.model, loaded.settings, loaded.checks, repr(loaded)) == (
        model,
        fresh.settings,
        fresh.checks,
        repr(fresh),
    )
    assert loaded.levels().identical(fresh.levels())
    for ask in (
        lambda r: r.green("c0", Z, "c1"),
        lambda r: r.ldos("c0", Z, broadening=0.2),
        lambda r: r.expect("c0 g1"),
        lambda r: r.entropy(),
    ):
        assert np.array_equal(ask(loaded), ask(fresh))


@pytest.mark.slow
def test_a_lead_given_as_a_function_is_stored_as_a_table(tmp_path):
    lead = gg.CustomLead(
        "c_up", "c_dn", g=lambda w: (w - np.sqrt(w - 2) * np.sqrt(w + 2)) / 2, band=(-2, 2)
    )
    fresh = nrg.solve(gg.models.anderson().with_leads({"metal": lead}), **OPTIONS)
    fresh.save(tmp_path / "r.nc")
    assert nrg.load(tmp_path / "r.nc").green("d_up", Z) == pytest.approx(
        fresh.green("d_up", Z), rel=1e-6
    )


@pytest.mark.slow
def test_the_table_is_labelled(expected):
    table = sweep(
        {"epsilon": [-0.5, -0.2], "B": [0, 0.01, 0.02], "U": 1},
        omega=[0, 0.1],
        measure=lambda r: {"B2": r.params["B"] * 2},
    )
    assert (
        table.ldos.dims == ("epsilon", "B", "operator", "omega")
        and table.B2.sel(B=0.02).values.tolist() == [0.04] * 2
    )
    alone = nrg.solve(gg.models.anderson(), {"epsilon": -0.2}, **OPTIONS)
    assert table.ldos.sel(epsilon=-0.2, B=0, omega=0).item() == alone.ldos("d_up", 0)
    assert expected.expect.sel(epsilon=-0.2, observable="d_up† d_up").item() == alone.expect(
        "d_up† d_up"
    )
    assert sweep({}, temperature=[0.1, 0.01], spectra=()).expect.dims == (
        "temperature",
        "observable",
    )


@pytest.mark.slow
def test_any_executor_gives_the_same_numbers(expected):
    with ThreadPoolExecutor(2) as executor:
        xarray.testing.assert_allclose(sweep(executor=executor), expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_gives_the_same_numbers(expected):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        xarray.testing.assert_allclose(sweep(executor=client), expected, rtol=1e-12)


def start_unguarded_script(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import gaussgraph as gg, nrg\n"
        f"table = nrg.sweep(gg.models.anderson(), {GRID}, store='store', workers=2, **{OPTIONS})\n"
        "table.to_netcdf('table.nc', engine='h5netcdf')\n"
    )
    process = subprocess.Popen(
        [sys.executable, script], cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL
    )
    deadline = time.monotonic() + 120
    while not list((tmp_path / "store").glob("*.nc")):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)
    return process


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill -9", "Ctrl-C"])
def test_the_same_call_computes_only_what_is_missing(tmp_path, expected, how):
    process = start_unguarded_script(tmp_path)
    if how == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    assert process.wait(60) != 0
    before = contents(tmp_path / "store")
    assert 1 < len(before) < 13
    xarray.testing.assert_allclose(sweep(store=tmp_path / "store"), expected, rtol=1e-12)
    after = contents(tmp_path / "store")
    assert len(after) == 13 and before.items() <= after.items()


@pytest.mark.slow
def test_a_killed_worker_costs_nothing(tmp_path, expected):
    psutil = pytest.importorskip("psutil")
    process = start_unguarded_script(tmp_path)
    next(
        p for p in psutil.Process(process.pid).children() if "popen_loky" in " ".join(p.cmdline())
    ).kill()
    assert process.wait(120) == 0
    xarray.testing.assert_allclose(xarray.load_dataset(tmp_path / "table.nc"), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_task_that_kills_its_worker_fails_alone():
    tasks = [Task(k, os._exit if k == 2 else abs, (-k,), 1) for k in range(6)]
    outcomes = dict(Workers(2).run(tasks))
    assert isinstance(outcomes.pop(2), RuntimeError) and outcomes == {k: k for k in (0, 1, 3, 4, 5)}


@pytest.mark.slow
def test_one_failing_point_does_not_cost_the_others(expected):
    with pytest.warns(nrg.SweepWarning, match="1 of 2 points failed. At Gamma = -1"):
        table = sweep({"Gamma": [-1, 0.1]})
    assert "must not be negative" in table.error[0].item() and table.ldos[0].isnull().all()
    assert table.ldos[1].item() == expected.ldos[0].item()


@pytest.mark.slow
def test_wrong_stores_are_refused_and_left_as_they_are(tmp_path):
    store, point = tmp_path / "store", {"epsilon": [-0.5]}
    sweep(point, store=store)
    run = next(store.glob("*.nc"))

    def refused(message, call=lambda: sweep(store=store)):
        before = contents(store)
        with pytest.raises(gg.FileError, match=message):
            call()
        assert contents(store) == before

    refused("keep = 150 .now 200", lambda: sweep(point, store=store, keep=200))
    refused(
        "another model",
        lambda: nrg.sweep(gg.models.dot_majorana(interacting=True), store=store, **OPTIONS),
    )
    refused("not a store", lambda: sweep(point, store=tmp_path))
    refused("Cannot use", lambda: sweep(point, store=run / "below_a_file"))
    with h5netcdf.File(run, "a") as file:
        file.attrs["format_version"] = 99
    refused("version 99, newer")
    run.write_bytes(run.read_bytes()[:5000])
    refused("truncated")
    refused("truncated", lambda: nrg.load(run))
    (store / "store.json").write_text('{"format": "gaussgraph-nrg st')
    refused("truncated")


ARGUMENTS = [
    "anderson",
    "--of",
    "d_up",
    "-T",
    "1e-4",
    "--z",
    "2",
    "--keep",
    "150",
    "--workers",
    "1",
]


@pytest.mark.slow
def test_command_for_one_point(tmp_path, capsys, expected):
    for name in ("out.nc", "out.png"):
        assert main([*ARGUMENTS, "-o", str(tmp_path / name)]) == 0
    assert nrg.load(tmp_path / "out.nc").ldos("d_up", 0) == expected.ldos[0].item()
    assert (tmp_path / "out.png").read_bytes()[1:4] == b"PNG"
    assert main([*ARGUMENTS, "--set", "epsilon=-0.4", "--omega=0"]) == 0
    assert capsys.readouterr().out == f"omega,ldos(d_up)\n0.0,{expected.ldos[1].item()}\n"


@pytest.mark.slow
def test_command_for_a_sweep(tmp_path, expected):
    arguments = [*ARGUMENTS, "--sweep", "epsilon=-0.5:-0.4:2", "--store", str(tmp_path / "store")]
    for name in ("out.nc", "out.csv", "out.png"):
        assert main([*arguments, "-o", str(tmp_path / name)]) == 0
    xarray.testing.assert_allclose(
        xarray.load_dataset(tmp_path / "out.nc"), expected.isel(epsilon=[0, 1])
    )
    assert str(expected.ldos[1].item()) in (tmp_path / "out.csv").read_text().splitlines()[2]


def test_an_unwritable_output_is_refused_before_any_computing(tmp_path, capsys):
    assert (
        main(
            [*ARGUMENTS, "--store", str(tmp_path / "store"), "-o", str(tmp_path / "no" / "out.nc")]
        )
        == 1
    )
    assert "no folder" in capsys.readouterr().err and not list(tmp_path.iterdir())


def entropy_of(result):
    return {"S": result.entropy(), "hot": result.entropy(0.05), "pid": os.getpid()}


@pytest.mark.slow
def test_the_executor_prepares_and_makes_the_passes_and_the_store_keeps_them(tmp_path, monkeypatch):
    """With a lambda as the lead, which a plain pool's pickle alone could not send."""
    lead = gg.CustomLead(
        "c_up", "c_dn", g=lambda w: 2 / (w + np.sqrt(w - 2) * np.sqrt(w + 2)), band=(-2, 2)
    )
    model = gg.models.anderson().with_leads({"metal": lead})
    call = OPTIONS | {"params": {"epsilon": [-0.5, -0.3, -0.1]}, "measure": entropy_of}
    here = nrg.sweep(model, workers=1, **call)
    monkeypatch.setattr("nrg.jobs.prepare", None)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        there = nrg.sweep(model, executor=executor, store=tmp_path, **call)
    xarray.testing.assert_allclose(there, here, rtol=1e-10)
    assert (there.pid == os.getpid()).all() and len(list(tmp_path.glob("pass_*"))) == 6
    assert nrg.sweep(model, store=tmp_path, **call).identical(there)


def test_a_doubtful_pass_shows_in_the_table():
    with pytest.warns(nrg.ConvergenceWarning, match="the entropy at"):
        table = sweep({"epsilon": [-0.5]}, z=1, Lambda=8, measure=entropy_of)
    assert not table.converged.any() and table.S.notnull().all()


@pytest.mark.slow
def test_a_call_that_the_executor_refuses_leaves_the_folder_free(tmp_path, expected):
    with ThreadPoolExecutor(1) as executor, pytest.raises(gg.LimitError, match="GB of memory"):
        sweep(executor=executor, store=tmp_path, keep=10**7)
    assert sweep({"epsilon": [-0.5]}, store=tmp_path).ldos.item() == expected.ldos[0].item()


def children_after_a_sweep(workers):
    sweep({"epsilon": [-0.5, -0.4, -0.3]}, workers=workers)
    return len(multiprocessing.active_children())


@pytest.mark.slow
def test_inside_the_users_own_pool_no_worker_is_left_to_wait_for():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(children_after_a_sweep, [None, 2])) == [0, 0]


@pytest.mark.slow
def test_the_watchdog_does_not_rely_on_a_new_parent(monkeypatch):
    monkeypatch.delattr(os, "getppid")
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        watchdog = threading.Thread(target=wait_for_the_end_of, args=[parent.pid], daemon=True)
        watchdog.start()
        watchdog.join(0.1)
        assert watchdog.is_alive()
        parent.kill()
        watchdog.join(60)
        assert not watchdog.is_alive()


@pytest.mark.parametrize(("value", "cause"), [(1 + 1j, "two parts"), ([1, 2], "2 numbers for x")])
def test_measure_loses_no_part_of_a_value(value, cause):
    with pytest.warns(nrg.SweepWarning, match=cause):
        table = sweep({"epsilon": [-0.5]}, z=1, keep=50, measure=lambda r: {"x": value})
    assert cause in table.error.item()
