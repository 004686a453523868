"""A lead whose function reads variables, Ctrl-C, awkward names, and files that others hold."""

import importlib
import pickle
import signal
import sys
import weakref
from concurrent.futures import Executor, Future
from dataclasses import replace

import loky
import numpy as np
import pytest
import sympy as sp
import xarray

import gaussgraph as gg
import nrg
from gaussgraph.companion import system_of
from nrg.cli import main
from nrg.parallel import Task, Workers
from nrg.result import record_of
from nrg.storage import result_file, run_folder

pytestmark = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
TINY = {"temperature": 0.05, "Lambda": 8, "z": 1, "keep": 40}
N_UP = "d_up† d_up"
LEAD = """
import numpy as np
import other_module
STRENGTH, TILT = 1.0, [0.3]

def semicircle(w):
    return 2 / (w + np.sqrt(w - 1) * np.sqrt(w + 1))

def tilted(w):
    return semicircle(w) * (1 + TILT[0] * semicircle(w) / 4)

def g(w):
    return STRENGTH * other_module.FACTOR * tilted(w)
"""


@pytest.fixture
def lead(tmp_path, monkeypatch):
    """A user's module with a function g."""
    (tmp_path / "users_lead.py").write_text(LEAD)
    (tmp_path / "other_module.py").write_text("FACTOR = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("users_lead")
    del sys.modules["users_lead"], sys.modules["other_module"]


def with_lead(g):
    metal = gg.CustomLead("c_up", "c_dn", g=g, band=(-1, 1))
    return gg.models.anderson().with_leads({"metal": metal}).subs({"epsilon": -0.2})


class FreshImports(Executor):
    """Runs each task as another process would: from its pickle, with the user's modules new."""

    def submit(self, function, *arguments):
        data, future = pickle.dumps(function), Future()
        own = {name: sys.modules.pop(name) for name in ("users_lead", "other_module")}
        future.set_result(pickle.loads(data)(*arguments))
        sys.modules.update(own)
        return future


@pytest.mark.slow
@pytest.mark.parametrize("where", ["own module", "other module"])
def test_workers_solve_with_the_lead_that_the_caller_sees(lead, where, caplog):
    expected = nrg.solve(with_lead(lambda w: 3 * lead.tilted(w)), workers=1, **TINY)
    if where == "own module":
        lead.STRENGTH = 3.0
    else:
        lead.other_module.FACTOR = 3.0
    result = nrg.solve(with_lead(lead.g), executor=FreshImports(), **TINY)
    assert result.expect(N_UP) == pytest.approx(expected.expect(N_UP), rel=1e-12)
    assert ("now run in this process" in caplog.text) == (where == "other module")


@pytest.mark.slow
def test_a_result_keeps_its_lead_or_says_that_it_has_changed(lead, tmp_path):
    result = nrg.solve(with_lead(lead.g), spectra="d_up", workers=1, **TINY)
    before = result.green("d_up", 0.3j)
    lead.STRENGTH, lead.TILT[0] = 3.0, -0.3
    result.save(tmp_path / "result.nc")
    for copy in (result, pickle.loads(pickle.dumps(result)), nrg.load(tmp_path / "result.nc")):
        assert copy.green("d_up", 0.3j) == pytest.approx(before, rel=1e-6)
    lead.other_module.FACTOR = 2.0
    for ask in (lambda: result.ldos("d_up", 0.1), result.entropy):
        with pytest.raises(gg.ModelError, match="other values than when nrg was called"):
            ask()


@pytest.mark.slow
@pytest.mark.parametrize(("strength", "tilt"), [(1.0, 0.3), (1.001, 0.3), (1.0, -0.3)])
def test_a_run_that_an_earlier_release_stored_is_checked(lead, tmp_path, strength, tilt, recwarn):
    """The worker of that release saw this strength and tilt, and the caller 1.0 and 0.3."""
    model, store = with_lead(lead.g).subs({"U": 0.4}), tmp_path / "store"
    right = nrg.solve(model, store=store, workers=1, **TINY)
    lead.STRENGTH, lead.TILT[0] = strength, tilt
    record = replace(record_of(nrg.solve(model, workers=1, **TINY)), model=right.model)
    with pytest.raises(gg.FileError, match="another model"):
        lead.STRENGTH = 2.0
        nrg.solve(model, store=store, workers=1, **TINY)
    lead.STRENGTH, lead.TILT[0] = 1.0, 0.3
    next(store.glob("*.nc")).unlink()
    label = run_folder._label(record.point, 1.0)
    result_file.write(record, store / f"run_{label}.nc")
    result = nrg.solve(model, store=store, workers=1, **TINY)
    assert result.expect(N_UP) == pytest.approx(right.expect(N_UP), rel=1e-12)
    wrong = (strength, tilt) != (1.0, 0.3)
    assert any("do not match the lead" in str(w.message) for w in recwarn) == wrong
    assert len(list(store.glob("*.nc"))) == 1 + wrong


def lose_a_ctrl_c():
    """Python prints and drops what the callback of a weak reference raises."""
    target = set()
    reference = weakref.ref(target, lambda _: signal.raise_signal(signal.SIGINT))
    del target
    assert reference() is None


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("place", ["writing", "writing the last", "measure"])
def test_a_ctrl_c_that_python_drops_still_stops_the_work(tmp_path, monkeypatch, place):
    write, handler = result_file.write, signal.getsignal(signal.SIGINT)
    options = TINY | {"store": tmp_path, "workers": 1}
    if place == "measure":
        options["measure"] = lambda result: lose_a_ctrl_c() or {}
    else:
        monkeypatch.setattr(result_file, "write", lambda *x: (write(*x), lose_a_ctrl_c()))
    with pytest.raises(KeyboardInterrupt):
        if place == "writing the last":
            nrg.solve(gg.models.anderson(), **options)
        else:
            nrg.sweep(gg.models.anderson(), {"U": [1, 2]}, **options)
    assert len(list(tmp_path.glob("*.nc"))) == (2 if place == "measure" else 1)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.slow
def test_any_name_is_saved_and_read_back(tmp_path):
    names = ["dI/dV", "dI%2FdV", "/", "", ".", "a\0b", "<n>", " x ", "e\u0301", "χ" * 200, "a\nb"]
    measured = dict(zip(names, range(len(names))))
    table = nrg.sweep(gg.models.anderson(), {"U": [1]}, measure=lambda _: measured, **TINY)
    table.to_netcdf(tmp_path / "table.nc")
    again = nrg.load_sweep(tmp_path / "table.nc")
    assert {name: again[name].item() for name in names} == measured
    assert again.identical(table) and pickle.loads(pickle.dumps(table)).identical(table)
    assert xarray.load_dataset(tmp_path / "table.nc")["<n>"].item() == measured["<n>"]


@pytest.mark.slow
def test_the_command_saves_the_sweep_of_an_operator_with_a_fraction(tmp_path):
    spin = "(d_up† d_up - d_dn† d_dn)/2"
    options = [
        "anderson",
        "-T",
        "0.1",
        "--Lambda",
        "8",
        "--z",
        "1",
        "--keep",
        "40",
        "--workers",
        "1",
        "--sweep",
        "U=1,2",
    ]
    for name in ("scan.nc", "scan.csv", "scan.png"):
        output = ["-o", str(tmp_path / name)]
        assert main([*options, "--of", spin, "--mean", "d_up† d_dn", *output]) == 0
    chi = nrg.load_sweep(tmp_path / "scan.nc")[f"chi({spin})"]
    assert ((chi > 0) & (chi < 0.25 / 0.1)).all()


def test_a_parameter_with_an_index_reads_back_as_the_same_symbol(tmp_path):
    d, eps = gg.fermions("d"), sp.IndexedBase("eps", real=True)
    model = gg.Model(eps[1] * gg.dag(d) * d, params={"eps[1]": 0.2})
    nrg.solve(model, temperature=0.1).save(tmp_path / "result.nc")
    loaded = nrg.load(tmp_path / "result.nc").model
    assert loaded == model and system_of(loaded).symbols == system_of(model).symbols


def test_a_file_is_read_while_it_is_locked_and_a_forbidden_one_is_not_damaged(
    tmp_path, monkeypatch
):
    fcntl = pytest.importorskip("fcntl")
    result = nrg.solve(gg.models.anderson(), **TINY)
    result.save(path := tmp_path / "result.nc")
    with open(path, "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert nrg.load(path).expect(N_UP) == result.expect(N_UP)

    def forbidden(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(result_file, "open", forbidden, raising=False)
    with pytest.raises(gg.FileError, match=r"Cannot read .*: Permission denied"):
        nrg.load(path)


@pytest.mark.slow
def test_the_users_loky_pool_survives():
    with loky.get_reusable_executor(1) as pool:
        assert dict(Workers(2).run([Task(k, abs, (-k,), 1) for k in (1, 2)])) == {1: 1, 2: 2}
        assert pool.submit(np.negative, 1).result() == -1
