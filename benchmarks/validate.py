"""The NRG checks that are too long for the test suite, at default settings. Prints a table."""

import sys

import numpy as np
from exact import anderson_susceptibilities
from scipy.signal import argrelmax

import gaussgraph as gg
import nrg

DOTS = ["d1_up", "d1_dn", "d2_up", "d2_dn"]
HALF = "half of spin up"
#: πΓ₁ρ(0) where it is pinned, by geometry and gates (Δε₁, Δε₂).
PINNED = {
    ("symmetric", 0, 0): {"d1_dn": HALF, "d2_dn": HALF},
    ("t_shaped", 0, 0): {"d1_up": 0, "d1_dn": 0},
    ("t_shaped", 5, 0): {"d1_dn": 0.5},
    ("t_shaped", 0, -5): {"d1_dn": 0.5},
    ("series", 0, 0): {"d1_up": 0, "d1_dn": 0.5, "d2_dn": HALF},
    ("series", 5, 0): {"d1_dn": 0.5},
    ("series", 0, -5): {"d1_dn": 0.5},
}
misses = []


def row(what, found, expected, tolerance):
    """The tolerance is relative, or absolute where zero is expected."""
    if not abs(found - expected) <= tolerance * (abs(expected) or 1):
        misses.append(f"Off by more than {tolerance:g}: {what}")
    print(f"| {what} | {found:.4g} | {expected:.4g} |", flush=True)


def double_dot(geometry, params, spectra):
    return nrg.solve(
        gg.models.double_dot(geometry, interacting=True), params, temperature=1e-8, spectra=spectra
    )


def friedel():
    for params in (
        {},
        {"epsilon": -0.35},
        {"epsilon": -0.2},
        {"epsilon": 0},
        {"epsilon": -0.8, "B": 0.02},
    ):
        result = nrg.solve(
            gg.models.anderson(), params | {"D": 100}, temperature=1e-8, spectra="d_up"
        )
        expected = np.sin(np.pi * result.expect("d_up† d_up")) ** 2
        where = f"ε = {result.params['epsilon']:g}, B = {result.params['B']:g}"
        row(f"Friedel sum rule, {where}", 0.1 * np.pi * result.ldos("d_up", 0), expected, 0.01)
    row("error of the total weight", result.checks.sum_rule, 0, 1e-10)


def bethe_ansatz():
    for ratio in (5, 10, 20):
        width = 1e-4
        result = nrg.solve(
            gg.models.anderson(), {"U": ratio * width, "Gamma": width}, temperature=width
        )
        row(
            f"T_K/Γ against the Bethe ansatz, U = {ratio} Γ",
            result.kondo_temperature() / width,
            1 / (4 * anderson_susceptibilities(ratio)[0]),
            0.05,
        )


def methods():
    omega = np.geomspace(1e-5, 1, 51)
    fdm, *others = (
        nrg.solve(
            gg.models.anderson(), temperature=1e-8, spectra="d_up", method=m, self_energy=False
        ).ldos("d_up", omega)
        for m in ("fdm", "cfs", "dmnrg")
    )
    for name, other, tolerance in zip(("CFS", "DM-NRG"), others, (1e-3, 0.1)):
        row(
            f"{name} against FDM, largest relative difference",
            abs(other / fdm - 1).max(),
            0,
            tolerance,
        )


def without_interaction():
    model = gg.models.double_dot("series", spinful=True, lead="flat_band")
    result = nrg.solve(model, temperature=1e-6, spectra="d1_dn", self_energy=False)
    z = 1j * np.pi * 1e-6 * (2 * np.geomspace(1, 1e7, 30).astype(int) - 1)
    row("U = 0, series, plain FDM: πΓ₁ρ(0) of d1_dn", np.pi * result.ldos("d1_dn", 0), 0.5, 0.02)
    error = abs(result.green("d1_dn", z) / gg.green(model, "d1_dn").lambdify()(z) - 1).max()
    row("the same, largest relative error on the Matsubara axis", error, 0, 0.02)


def pinned_values():
    for (geometry, first, second), pinned in PINNED.items():
        spectra = DOTS if HALF in pinned.values() else list(pinned)
        result = double_dot(geometry, {"delta_1": first, "delta_2": second}, spectra)
        height = {a: np.pi * result.ldos(a, [-1e-6, 1e-6]).mean() for a in spectra}
        for a, value in pinned.items():
            expected = height[a.replace("dn", "up")] / 2 if value == HALF else value
            row(
                f"{geometry}, Δε = ({first}, {second}): πΓ₁ρ(0) of {a}",
                height[a],
                expected,
                0.01 if expected else 0.005,
            )


def satellites():
    omega = np.geomspace(0.03, 2, 400)
    for t, paper, spectra in ((0, 3.46, DOTS[:1]), (np.sqrt(2), 8, DOTS[:2])):
        result = double_dot("symmetric", {"t_1": t, "t_2": t}, spectra)
        for a in spectra:
            peaks = omega[argrelmax(result.ldos(a, omega))[0]]
            row(
                f"satellite of {a} at t = {t:.3g}, against the paper",
                peaks[0] if len(peaks) else np.nan,
                paper / 17.3,
                0.2,
            )


if __name__ == "__main__":
    print("| Check | Found | Expected |\n| --- | --- | --- |")
    for part in (satellites, friedel, bethe_ansatz, methods, without_interaction, pinned_values):
        part()
    sys.exit("\n".join(misses) or None)
