"""Wide devices beside Kwant with MUMPS, on one thread, with all accuracy checks on.

Set KWANT_PYTHON to the Python of an environment with Kwant and MUMPS to include it. With `--cpu`
the times are those of the processor, for a busy machine.
"""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

from harness import fresh, report
from wide_cases import ENERGIES, GAP, MU, along, measure, potential

# isort: split
import numpy as np
import scipy.sparse as sparse

import gaussgraph as gg

CLOCK = time.process_time if "--cpu" in sys.argv else time.perf_counter
CASES = [
    *(("transmission", *size) for size in [(20, 100), (30, 150), (50, 200), (100, 100)]),
    *(("density", *size) for size in [(20, 100), (30, 100), (50, 200)]),
    ("hall", 50, 200),
    ("p_wave", 30, 100),
    ("s_wave", 30, 100),
]


def build(job, width, length):
    """The first and the last slice are the leads' first cells."""
    level, across = 4 - MU * job.endswith("wave"), sparse.eye(width, k=1)
    cell, hopping = level * sparse.eye(width) - across - across.T, sparse.diags(along(job, width))
    inside, step = sparse.diags(np.pad(np.ones(length), 1)), sparse.eye(length + 2, k=1)
    bonds = sparse.kron(step, hopping)
    levels = sparse.diags(np.pad(potential(length, width).ravel(), width))
    h, delta = sparse.kron(inside, cell) + levels + bonds + bonds.conj().T, None
    if job == "p_wave":
        delta = sparse.kron(inside @ step @ inside, sparse.eye(width))
        delta = GAP * (delta + 1j * sparse.kron(inside, across))
        delta = delta - delta.T
    if job == "s_wave":
        h, cell, hopping = (sparse.kron(x, sparse.eye(2)) for x in (h, cell, hopping))
        delta = sparse.kron(sparse.kron(inside, sparse.eye(width)), [[0, GAP], [-GAP, 0]])
    names, n = [f"c{k}" for k in range(h.shape[0])], cell.shape[0]
    leads = {
        "L": gg.Periodic(*names[:n], cell=cell, hopping=hopping.conj().T),
        "R": gg.Periodic(*names[-n:], cell=cell, hopping=hopping),
    }
    return gg.Model.from_matrices(h, delta, leads=leads)


def solve(job, model, energies):
    if job == "density":
        return np.array(list(gg.site_ldos(model, energies).values())).T
    if job.endswith("wave"):
        return gg.conductance(model, "L", "L", energies)
    return gg.transmission(model, "R", "L", energies)


def largest():
    """The seconds and the peak memory in GB for the transmission and all densities of 300 × 300."""
    start, model = CLOCK(), build("transmission", 300, 300)
    for job in ("transmission", "density"):
        solve(job, model, ENERGIES[job][:2])
    in_bytes = 1 if sys.platform == "darwin" else 1024
    return CLOCK() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * in_bytes / 1e9


def compare(kwant, job, width, length):
    ours, name = measure(build, solve, job, width, length, CLOCK), f"{job} {width} × {length}"
    if kwant:
        print(job, width, length, CLOCK.__name__, file=kwant.stdin, flush=True)
        theirs = json.loads(kwant.stdout.readline())
        np.testing.assert_allclose(ours["values"], theirs["values"], atol=1e-8)
    for key, label, target in [("whole", "whole job", 1), ("energy", "each energy", 2)]:
        if kwant:
            detail = f"{ours[key]:.3g} s against {theirs[key]:.3g} s"
            target = target if width <= 50 or key == "whole" else None
            report(f"{name}, {label}: Kwant / ours", theirs[key] / ours[key], target, detail=detail)
        else:
            report(f"{name}, {label}, seconds (no KWANT_PYTHON)", ours[key])


def main():
    kwant = None
    if "KWANT_PYTHON" in os.environ:
        script = Path(__file__).with_name("kwant_wide.py")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        kwant = subprocess.Popen([os.environ["KWANT_PYTHON"], "-W", "ignore", script], **pipes)
    for job in ("hall", "density"):  # Load the compiled code.
        measure(build, solve, job, 20, 30)
    for case in CASES:
        compare(kwant, *case)
    if kwant:
        kwant.communicate()
    seconds, memory = fresh(largest)
    report("300 × 300, transmission and density: GB", memory, 4, True, f"{seconds:.3g} s")


if __name__ == "__main__":
    main()
