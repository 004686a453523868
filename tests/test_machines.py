"""Read-only installs, full disks, links and pipes, threads, and old consoles."""

import contextlib
import io
import os
import pickle
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp
from threadpoolctl import threadpool_info, threadpool_limits

import gaussgraph as gg
import nrg
from gaussgraph.cli import main
from gaussgraph.files import write_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, links and resource limits")
NUMBERS = """
import gaussgraph as gg, nrg
lead = gg.Tabulated("c", energies=[-1, 1], density=[0.5, 0.5])
print(round(gg.ldos(gg.Model(0, {"L": lead}), "c", 0), 12))
print(nrg.solve(gg.models.anderson(), temperature=1, z=1, spectra="d_up").checks.sum_rule < 1e-9)
"""


def python(*arguments, file_bytes=None, stdout=subprocess.PIPE, **environment):
    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes, file_bytes))

    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        preexec_fn=limit if file_bytes else None,
    )


@pytest.mark.slow
def test_no_folder_for_the_cache():
    """Root can write anywhere, so numba's test of a folder is made to fail, as is tempfile."""
    run = python(
        "-c",
        "import tempfile\n"
        "def refuse(*_, **__): raise PermissionError(13, 'Read-only file system')\n"
        f"tempfile.TemporaryFile = refuse\n{NUMBERS}",
    )
    assert run.stdout.split() == ["0.5", "True"], run.stderr


@pytest.mark.slow
@posix
def test_a_full_and_then_a_damaged_cache(tmp_path):
    code = "from gaussgraph.leads.routines.hilbert import hilbert; import numpy as n; "
    code += "print(hilbert(0, n.array([-1., 1]), n.ones(2)).imag / n.pi)"
    for file_bytes in (3000, None, None):
        run = python("-c", code, file_bytes=file_bytes, NUMBA_CACHE_DIR=str(tmp_path))
        assert run.stdout.split() == ["-1.0"], run.stderr
        for path in tmp_path.rglob("*.nb?"):
            path.write_bytes(path.read_bytes()[:100])


@pytest.mark.slow
@posix
@pytest.mark.parametrize("more", ["--store {}/runs", "-o {}/out.nc", "--sweep U=1,2 -o {}/out.nc"])
def test_a_full_disk_gives_one_line_and_loses_nothing(tmp_path, more):
    (tmp_path / "out.nc").write_text("before")
    options = f"anderson --of d_up -T 0.1 --z 1 --workers 1 {more.format(tmp_path)}"
    run = python("-m", "nrg.cli", *options.split(), file_bytes=8000)
    assert run.returncode == 1 and run.stderr.splitlines()[-1].endswith("File too large.")
    assert "Traceback" not in run.stderr and (tmp_path / "out.nc").read_text() == "before"
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output():
    with open("/dev/full", "w") as full:
        run = python("-m", "gaussgraph.cli", "solve", "double_dot", stdout=full)
    assert run.returncode == 1 and run.stderr.count("\n") == 1 and "No space" in run.stderr


@posix
def test_output_goes_through_links_and_keeps_the_mode(tmp_path):
    (tmp_path / "target").touch(0o640)
    for name, to in (("link", "target"), ("dangling", "new"), ("circle", "circle")):
        (tmp_path / name).symlink_to(to)
        assert main(["solve", "dot_majorana", "-o", str(tmp_path / name)]) == (name == "circle")
        assert (tmp_path / name).is_symlink()
    assert (tmp_path / "target").read_text() == (tmp_path / "new").read_text() != ""
    assert stat.S_IMODE((tmp_path / "target").stat().st_mode) == 0o640


@posix
@pytest.mark.parametrize(("name", "start"), [("pipe", b"omega,"), ("pipe.png", b"\x89PNG")])
def test_output_goes_through_a_pipe(tmp_path, name, start):
    os.mkfifo(pipe := tmp_path / name)
    # The output is small enough to wait in the pipe.
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert main(["ldos", "dot_majorana", "--omega=0,1", "-o", str(pipe)]) == 0
        assert reader.read().startswith(start) and pipe.is_fifo()


@posix
def test_a_redirected_standard_output_is_not_replaced(tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("before", file=log, flush=True)
        write_file(f"/dev/fd/{log.fileno()}", b"written\n")
        print("after", file=log)
    assert (tmp_path / "log").read_text().split() == ["before", "written", "after"]


def test_threads_keep_their_digits_and_leave_the_users_alone():
    model = gg.models.double_dot(lead="flat_band")
    functions = [gg.green(model, "d1").lambdify(precision=n) for n in (20, 50)]
    work = [(functions[k % 2], sp.Rational(k, 7)) for k in range(1, 60)]
    serial, before = [f(w) for f, w in work], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            futures = [pool.submit(*task) for task in work]
            while not futures[-1].done():
                assert mpmath.mp.prec == 53
            assert [future.result() for future in futures] == serial
    finally:
        sys.setswitchinterval(before)
    assert type(serial[0]) is mpmath.mpc


@pytest.mark.slow
def test_threads_draw_and_leave_the_standard_error_alone():
    picture, before = gg.green(gg.models.dot_majorana(), "d").draw(), os.fstat(2)
    with ThreadPoolExecutor(4) as pool:
        images = set(pool.map(lambda _: picture._repr_png_(), range(12)))
    assert len(images) == 1 and os.path.samestat(os.fstat(2), before)


@pytest.mark.slow
def test_runs_in_threads_give_blas_its_threads_back():
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        nrg.solve(gg.models.anderson(), temperature=0.1, keep=200, z=6, executor=pool)
        assert threadpool_info() == before


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_printing_on_an_old_console(encoding):
    model = gg.models.double_dot(lead="continuum")
    G = gg.green(model, "d1")
    with pytest.warns(nrg.ConvergenceWarning) as warned:
        result = nrg.solve(gg.models.anderson(), temperature=0.01, keep=10, z=1)
    with pytest.raises(gg.ModelError) as raised:
        gg.green(model, "d1† d1")
    held = [model, model.leads, model.modes, G, G.text(), G.expr, G.definitions, G.steps]
    held += [gg.equations(model, "d1"), gg.flow_graph(model, "d1"), raised.value, warned[0].message]
    held += [result, result.symmetry, result.checks, result.settings, result.levels()]
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(console):
        print(*held, held, flush=True)
    assert b"symmetry (N" in console.buffer.getvalue()
    assert result.symmetry == ("N↑", "N↓") and "Λ" in str(result)


@pytest.mark.slow
def test_a_deep_formula_pickles_after_it_was_shown():
    G = gg.green(gg.Model.from_matrices(sp.banded(400, {1: 1, -1: 1})), "c0")
    assert G.expr.is_Pow and repr(G)
    assert pickle.loads(pickle.dumps(G)).lambdify()(3) == G.lambdify()(3)
