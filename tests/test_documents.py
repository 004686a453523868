"""The examples of the manual run."""

import re
import shlex

import matplotlib.pyplot as plt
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
