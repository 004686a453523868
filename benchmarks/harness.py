"""Timing on one thread. Import this before numpy."""

import multiprocessing
import os
import time

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"

#: A rival is stopped after this many seconds.
PATIENCE = 120


def fresh(function, *arguments, patience=PATIENCE):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(patience)
        except multiprocessing.TimeoutError:
            return patience


def seconds(function, repeats=3):
    """The shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def report(what, value, target=None, at_most=False, detail=""):
    verdict = ""
    if target is not None:
        met = value <= target if at_most else value >= target
        verdict = f"target {'≤' if at_most else '≥'} {target:g}: {'met' if met else 'MISSED'}"
    print(f"{what:<60} {value:9.3g}  {verdict:<22} {detail}", flush=True)


def unit():
    """Y, the time of one 2000×2000 `eigh`."""
    import numpy as np
    import scipy.linalg

    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    matrix += matrix.T
    return seconds(lambda: scipy.linalg.eigh(matrix, driver="evd"))


def load(package):
    """Import all public names now, so that a first call is timed without its imports."""
    for name in package.__all__:
        getattr(package, name)
