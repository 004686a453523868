"""The memory guard, on a made-up machine."""

import psutil
import pytest

import gaussgraph as gg
import nrg
from nrg import jobs
from nrg.problem import memory


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max"}, 3000),
        ("0::/", {"memory.max": "2000\n"}, 2000),
        ("3:cpu:/a\n2:memory:/slurm/7", {"memory/slurm/7/memory.limit_in_bytes": "5000"}, 5000),
        ("2:memory:/docker/unseen", {"memory/memory.limit_in_bytes": "7000"}, 7000),
        ("0::/free", {"free/memory.max": "max"}, psutil.virtual_memory().total),
    ],
)
def test_the_limit_of_a_control_group_counts(tmp_path, membership, files, expected):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available_memory(tmp_path) == expected


@pytest.mark.slow
def test_the_workers_share_the_memory(monkeypatch):
    for module in (memory, jobs):
        monkeypatch.setattr(module, "available_memory", lambda: 3e8)
    call = {"model": gg.models.anderson(), "params": {"U": [1, 0.9, 0.8]}, "temperature": 0.1}
    with pytest.raises(gg.LimitError, match=r"Use 1 worker\(s\) in place of 2"):
        nrg.sweep(**call, z=1, workers=2)
    monkeypatch.setattr("nrg.parallel._on_own_pool", None)
    assert nrg.sweep(**call, z=1).converged.all()
