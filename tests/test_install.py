import os
import shutil
import subprocess
import sys

import pytest
from oracles import ROOT

PIP = [sys.executable, "-m", "pip", "-q"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_commands_run_outside_the_checkout(tmp_path, source):
    copy, target = tmp_path / "copy", tmp_path / "site"
    for package in ("gaussgraph", "nrg"):
        shutil.copytree(
            ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "-w", tmp_path, copy], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        author = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        ]
        for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "copy"]):
            subprocess.run(["git", *command], cwd=copy, check=True)
        requirement = f"git+{copy.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, requirement], check=True)

    def output(*command):
        environment = os.environ | {"PYTHONPATH": str(target)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert str(target) in output(sys.executable, "-c", "import nrg; print(nrg.__file__)")
    assert "epsilon_M" in output(target / "bin" / "gaussgraph", "solve", "double_dot")
    arguments = ["anderson", "-T", "0.01", "--z", "1", "--keep", "100", "--omega=0"]
    assert "ldos(d_up)" in output(target / "bin" / "gaussgraph-nrg", *arguments)


@pytest.mark.slow
def test_gaussgraph_never_imports_nrg():
    check = "import sys, gaussgraph.cli; sys.exit('nrg' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
