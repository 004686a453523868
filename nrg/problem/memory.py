"""An estimate of the memory that a run needs, and an error if the machine has too little."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from gaussgraph import LimitError

from .problem import Problem
from .symmetries.generators import independent

#: The share of a shell's states in the largest sector of one parity.
_PARITY_SHARE = 0.5
#: The same for one U(1) charge.
_CHARGE_SHARE = 0.35
#: Multiplets leave at most this share of a shell's eigenvectors.
_MULTIPLET_SHARE = 0.2
#: Bytes that a process holds before it computes anything.
_PROCESS = 2e8


def _control_group_limits(root: Path) -> Iterator[int]:
    """What SLURM, Docker and their like allow, at each level of cgroups v2 or v1."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if not controllers or "memory" in controllers.split(","):
            top = root / "sys/fs/cgroup" / ("memory" if controllers else "")
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                # A container sees only some of the levels, and "max" means no limit.
                with suppress(OSError, ValueError):
                    yield int((top / level / name).read_text())


def available_memory(root: Path = Path("/")) -> int:
    """The bytes that this process and its workers may use together."""
    return min([int(psutil.virtual_memory().total), *_control_group_limits(root)])


def needed_memory(problem: Problem) -> float:
    """Bytes for one run: its last shell with the workspace, and the shells that it keeps."""
    states, s = max(problem.last_shell_size, problem.first.size), problem.settings
    share = np.prod([_PARITY_SHARE if p else _CHARGE_SHARE for p in problem.charges.is_parity])
    share *= _MULTIPLET_SHARE ** len(independent(problem.generators))
    shell = problem.hamiltonian.dtype.itemsize * float(states) ** 2 * share
    kept = shell * (s.sites - 1) / (1 if problem.probes else problem.site.size)
    return float(_PROCESS + shell * (1 + 3 * share) + min(s.memory, kept))


def check_memory(problem: Problem, workers: int) -> None:
    """Raise a `LimitError` unless `workers` runs of the problem fit into memory side by side."""
    needed, available = needed_memory(problem), available_memory()
    if workers * needed <= available:
        return
    fix = "Lower keep, and raise Lambda to make up for it"
    if needed <= available:
        fix = f"Use {int(available // needed)} worker(s) in place of {workers}, or lower keep"
    elif needed_memory(replace(problem, settings=replace(problem.settings, memory=0))) <= available:
        fix = "Set memory=0, which keeps the finished shells on disk"
    raise LimitError(
        f"A run with shells of {problem.last_shell_size:,} states needs about {needed / 1e9:,.1f} "
        f"GB of memory, and all workers together have {available / 1e9:,.1f} GB. {fix}."
    )
