"""The manual builds, and its examples and the notebooks run."""

import re
import runpy
import shlex
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest
from oracles import ROOT

import gaussgraph as gg
import gaussgraph.cli
import nrg.cli

BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.S | re.M)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]
COMMANDS = {"gaussgraph": gaussgraph.cli.main, "gaussgraph-nrg": nrg.cli.main}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A TOML block that starts with `# name.toml` is saved under that name for later examples."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            path = tmp_path / (text.split()[1] if text.startswith("#") else "model.toml")
            path.write_text(text, "utf-8")
            assert gg.load(path).modes
        elif language == "python" and not text.startswith("# On a cluster"):
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for name, *arguments in (
                shlex.split(line, comments=True) for line in text.splitlines()
            ):
                assert name not in COMMANDS or COMMANDS[name](arguments) == 0
    plt.close("all")


def test_the_manual_builds_without_warnings(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    reference = (tmp_path / "api.html").read_text("utf-8")
    for package in (gg, nrg):
        for name in set(package.__all__) - {"__version__"}:
            assert name in reference


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_are_stored_with_outputs_and_run(path, tmp_path, monkeypatch):
    def pictures(notebook):
        return sum(
            "image/png" in out.get("data", {})
            for cell in notebook.cells
            for out in cell.get("outputs", ())
        )

    monkeypatch.setenv("GAUSSGRAPH_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    (tmp_path / "notebooks").mkdir()
    fresh = runpy.run_path(ROOT / "notebooks" / "execute.py")["execute"](
        path, tmp_path / "notebooks"
    )
    assert pictures(fresh) == pictures(nbformat.read(path, as_version=4)) > 0
    assert path.stat().st_size < 700_000
