"""NRG run times in the unit Y, the time of one 2000×2000 `eigh`. One thread and one z-shift."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import report, seconds, unit

# isort: split
import numpy as np
import sympy as sp

import gaussgraph as gg
import nrg

SERIES = gg.load(Path(__file__).parent.parent / "tests" / "reference" / "nrg_series.toml")
DOTS = ["d1_up", "d1_dn", "d2_up", "d2_dn"]
COMMON = {"z": 1, "self_energy": False, "workers": 1}
DOUBLE = COMMON | {"model": SERIES, "temperature": 1e-4, "Lambda": 4, "sites": 20}
SINGLE = COMMON | {
    "model": gg.models.anderson(),
    "temperature": 1e-8,
    "Lambda": 2,
    "sites": 61,
    "keep": 1000,
}


def dots_in_series():
    a, b, left, right = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "ablr")
    H = gg.plus_hc(0.02 * gg.dag(a) * b + 0.1**0.5 * (gg.dag(left) * a + gg.dag(right) * b))
    H += sum((gg.dag(up) * up - 0.5) * (gg.dag(dn) * dn - 0.5) for up, dn in (a, b))
    return gg.Model(
        H, {"L": gg.FlatBand(*left, half_width=1), "R": gg.FlatBand(*right, half_width=1)}
    )


TWO_CHANNELS = COMMON | {"model": dots_in_series(), "temperature": 1e-3, "Lambda": 4, "sites": 12}
CASES = {
    "series double dot, keep 1000": (DOUBLE | {"keep": 1000}, 1),
    "series double dot, keep 800, four spectra": (DOUBLE | {"keep": 800, "spectra": DOTS}, 1.8),
    "Anderson dot, 61 sites, keep 1000": (SINGLE, 0.6),
    "the same with one spectrum": (SINGLE | {"spectra": ["d_up"]}, 1.2),
    "Anderson dot, 61 sites, keep 4000": (SINGLE | {"keep": 4000}, 4),
    "two dots on two leads, keep 3000": (TWO_CHANNELS | {"keep": 3000}, 10),
    "Anderson dot off half filling, keep 1000": (SINGLE | {"params": {"epsilon": -0.4}}, None),
}


def solve(options):
    """The run, and each spectrum on 401 frequencies."""
    result = nrg.solve(**options)
    return [result.ldos(a, np.linspace(-1, 1, 401)) for a in options.get("spectra", ())]


def peak_megabytes(name):
    solve(CASES[name][0])
    if sys.platform == "linux":  # Its ru_maxrss would include the parent's.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main():
    Y = unit()
    print(f"Y = {Y:.2f} s")
    times = {}
    for name, (options, target) in CASES.items():
        times[name] = seconds(lambda options=options: solve(options))
        report(f"{name}, in Y", times[name] / Y, target, True)
    spectral = [name for name in CASES if "spectr" in name]
    for name in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            report(f"{name}, MB", pool.submit(peak_megabytes, name).result(), 2000, True)
    for name in spectral:
        improved = seconds(lambda name=name: solve(CASES[name][0] | {"self_energy": True}), 2)
        report(f"{name}: self-energy / plain", improved / times[name], 3, True)
    longer = seconds(lambda: solve(SINGLE | {"sites": 122, "temperature": 1e-8 / 2**30.5}), 2)
    report("Anderson dot, 122 sites / 61", longer / times["Anderson dot, 61 sites, keep 1000"])

    def sweep(workers):
        nrg.sweep(
            SERIES,
            {"epsilon_2": np.linspace(-0.3, -0.2, 16)},
            temperature=1e-4,
            Lambda=4,
            z=2,
            keep=800,
            spectra=DOTS[:2],
            workers=workers,
        )

    report(
        "sweep of 16 points × 2 z-shifts: one core / two",
        seconds(lambda: sweep(1), 1) / seconds(lambda: sweep(2), 1),
        1.7,
    )


if __name__ == "__main__":
    main()
