"""The unpinned numbers of double_dot_paper.md, each with its error from `nrg.converge`."""

import warnings
from pathlib import Path

import numpy as np
from scipy.signal import argrelmax

import gaussgraph as gg
import nrg

U, DOTS = 17.3, ["d1_up", "d1_dn", "d2_up", "d2_dn"]
STORE = Path(__file__).parent.parent / "figures" / "error_bars"


def report(what, geometry, params, measure, **start):
    estimate = nrg.converge(
        gg.models.double_dot(geometry, interacting=True),
        params,
        measure=measure,
        tolerance=0.05,
        temperature=1e-8,
        spectra=DOTS,
        budget=200,
        store=STORE / geometry,
        **start,
    )
    pairs = ", ".join(f"{x:.4g} ± {e:.2g}" for x, e in zip(estimate.value, estimate.error))
    print(f"{geometry}, {params}: {what}: {pairs}", *estimate.problems, flush=True)


def peaks(result):
    """The satellite times U and the Hubbard peak, of both spins."""
    omega, values = np.geomspace(0.1, 20, 2000), []
    for a in DOTS[:2]:
        rho = result.ldos(a, omega)
        places = argrelmax(rho)[0]
        for side, unit in ((omega[places] < 2, U), (omega[places] > 2, 1)):
            values.append(unit * omega[places[side][rho[places[side]].argmax()]])
    return values


def heights(result):
    values = [np.pi * result.ldos(a, [-1e-6, 1e-6]).mean() for a in DOTS]
    return [*values, values[1] / values[0] * (values[0] > 0.05), values[3] / values[2]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", nrg.ConvergenceWarning)
    for geometry, gates in {
        "symmetric": [(0, 0), (0, 0.5), (0, 4)],
        "t_shaped": [(0, 0), (5, 0), (0, -5)],
        "series": [(0, 0), (0, -1), (0, -2), (0, -4), (0, -5)],
    }.items():
        for first, second in gates:
            params, keep = {"delta_1": first, "delta_2": second}, 140 if first or second else 250
            report(
                f"heights of {', '.join(DOTS)}; ↓/↑ of each dot",
                geometry,
                params,
                heights,
                keep=keep,
            )
    # A coarser mesh would blur the satellites away.
    for t in np.sqrt(2 * np.array([0, 0.25, 1, 1.5])).tolist():
        what = "satellite and Hubbard peak, ↑ and ↓"
        report(what, "symmetric", {"t_1": t, "t_2": t}, peaks, Lambda=6, z=6, keep=200)
