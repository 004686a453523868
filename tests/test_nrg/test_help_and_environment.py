"""What `help` and tab completion show, and settings of other libraries."""

import inspect
import os
import subprocess
import sys

import pytest
import scipy.sparse
from oracles import ROOT

import gaussgraph as gg
import nrg

FUNCTIONS = [
    member
    for owner in (nrg, nrg.plot, nrg.Result, nrg.Settings, nrg.ManyBodyStates, nrg.StationaryState)
    for name, member in inspect.getmembers(owner, inspect.isroutine)
    if callable(member) and not name.startswith("_")
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_each_function_explains_its_arguments_and_has_an_example(function):
    text = inspect.getdoc(function)
    heads = [line.split(" : ")[0] for line in text.splitlines() if not line.startswith(" ")]
    explained = {name.strip("* ") for head in heads for name in head.split(",")}
    assert set(inspect.signature(function).parameters) - {"self"} <= explained
    assert ">>>" in text


def test_help_names_everything_and_completion_nothing_else():
    assert all(name in nrg.__doc__ for name in nrg.__all__ if name != "__version__")
    assert all(name in nrg.plot.__doc__ for name in nrg.plot.__all__)
    assert (dir(nrg), dir(nrg.plot)) == (sorted(nrg.__all__), sorted(nrg.plot.__all__))


def test_block_diag_is_given_sparse_blocks(monkeypatch):
    """scipy 1.18 deprecates the call with dense blocks alone."""
    block_diag, calls = scipy.sparse.block_diag, []

    def watched(blocks, *arguments):
        calls.append(all(map(scipy.sparse.issparse, blocks)))
        return block_diag(blocks, *arguments)

    monkeypatch.setattr(scipy.sparse, "block_diag", watched)
    nrg.solve(gg.models.anderson(), temperature=0.1, Lambda=8, z=1, keep=100)
    assert set(calls) == {True}


SCRIPT = """
import sys
import gaussgraph as gg, nrg

nrg.parallel.progress_delay = lambda: 0  # As on a terminal, after a few seconds.
options = dict(temperature=0.1, Lambda=8, z=1, keep=40)
print(nrg.solve(gg.models.anderson(), spectra="d_up", **options).ldos("d_up", 0.3))
print("asked for:", file=sys.stderr)
nrg.solve(gg.models.anderson(), progress=True, **options)
"""


@pytest.mark.slow
def test_with_numba_and_the_progress_bar_switched_off():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "TQDM_DISABLE": "1"}
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, cwd=ROOT, capture_output=True, check=True
    )
    by_default, asked_for = run.stderr.split(b"asked for:")
    assert b"nrg:" not in by_default
    assert b"nrg:" in asked_for
    options = {"temperature": 0.1, "Lambda": 8, "z": 1, "keep": 40, "spectra": "d_up"}
    compiled = nrg.solve(gg.models.anderson(), **options).ldos("d_up", 0.3)
    assert float(run.stdout) == pytest.approx(compiled)
