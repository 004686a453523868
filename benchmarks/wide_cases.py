"""The strips of `wide.py` as plain numbers, for both programs.

Each is a square lattice with the hopping −1 and the levels 4 + disorder, between two clean leads
of the same width. The Hall strip has a field, in the leads too. The superconducting strips have
pairing and the chemical potential MU, between normal leads.
"""

import json
import sys
import time

import harness  # noqa: F401

# isort: split
import numpy as np

FLUX, MU, GAP = 0.02, 0.5, 0.05
ENERGIES = {
    "transmission": np.linspace(0.11, 0.93, 10),
    "density": np.linspace(0.11, 0.93, 10),
    "hall": np.linspace(0.15, 0.75, 10),
    "p_wave": np.linspace(0.005, 0.095, 10),
    "s_wave": np.linspace(0.005, 0.095, 10),
}


def potential(length, width):
    return np.random.default_rng(1).uniform(-0.25, 0.25, (length, width))


def along(job, width):
    """The hopping from (x + 1, y) to (x, y), for each y."""
    if job != "hall":
        return -np.ones(width)
    return -np.exp(2j * np.pi * FLUX * (np.arange(width) - width / 2))


def measure(build, solve, job, width, length, clock=time.perf_counter):
    """The whole job from building on, and then the time for each further energy."""
    start = clock()
    device = build(job, width, length)
    values = solve(job, device, ENERGIES[job])
    whole, again = clock() - start, ENERGIES[job][::2] + 1e-3
    start = clock()
    solve(job, device, again)
    return {"whole": whole, "energy": (clock() - start) / len(again), "values": values}


def serve(build, solve):
    """Measure the case on each line of the input, after a small one has loaded everything."""
    measure(build, solve, "hall", 5, 5)
    for line in sys.stdin:
        job, width, length, clock = line.split()
        times = measure(build, solve, job, int(width), int(length), getattr(time, clock))
        print(json.dumps(times | {"values": np.asarray(times["values"]).tolist()}), flush=True)
