"""The NRG checks that are too long for the test suite, at default settings. Prints a table.

Name parts on the command line to run only those.
"""

import sys
import warnings

import numpy as np
import sympy as sp
from exact import anderson_susceptibilities
from scipy.signal import argrelmax

import gaussgraph as gg
import nrg
from gaussgraph import dag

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


def row(what, computed, expected, tolerance):
    """The tolerance is relative, or absolute where zero is expected."""
    if not abs(computed - expected) <= tolerance * (abs(expected) or 1):
        misses.append(f"Off by more than {tolerance:g}: {what}")
    print(f"| {what} | {computed:.4g} | {expected:.4g} |", flush=True)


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


def superconductors():
    model, params = gg.models.josephson_dot(), {"U": 0, "epsilon": 0.02, "Delta": 0.05}
    result = nrg.solve(model, params, temperature=0, spectra="d_up")
    free, current = model.subs({"U": 0}), result.josephson_current("L")
    params.pop("U")
    row("U = 0: Josephson current", current, gg.josephson_current(free, "L", params), 0.01)
    levels = result.bound_states("d_up")[-1], gg.bound_states(free, "d_up", params)[-1]
    for what, *pair in zip(("Andreev level", "its weight"), *levels):
        row(f"U = 0: {what}", *pair, 0.01)

    up, dn, c_up, c_dn = gg.fermions("d_up d_dn c_up c_dn")
    b, n = gg.bosons("b", cutoff=5), dag(up) * up + dag(dn) * dn
    H = gg.plus_hc(0.05**0.5 * (dag(c_up) * up + dag(c_dn) * dn))
    H += 0.01 * dag(b) * b + 0.02 * (n - 1) * (b + dag(b))
    model = gg.Model(H, {"S": gg.Superconductor(c_up, c_dn, gap=0.01, half_width=1)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*raise its cutoff")
        result = nrg.solve(model, temperature=0, Lambda=2, z=1, keep=3000)
    what = "a phonon beside a superconductor, against NRG Ljubljana (its Λ, keep 3000)"
    row(f"{what}: level", float(result.levels().energy[-1, 1]), 0.003688, 0.02)
    row("the same: ⟨b†b⟩", result.expect(dag(b) * b), 0.2748, 0.02)


def conductances():
    a, b, left, right = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "ablr")
    metal, other = (gg.FlatBand(*x, half_width=1) for x in (left, right))
    H = 0.02 * dag(a) * a + gg.plus_hc(0.3 * dag(left) * a)
    for what, more, lead in (
        ("dots in series", 0.06 * dag(a) * b + 0.3 * dag(right) * b, other),
        (
            "Andreev reflection",
            0.3 * dag(right) * a,
            gg.Superconductor(*right, gap=0.1, half_width=1),
        ),
    ):
        model = gg.Model(H + gg.plus_hc(more), {"L": metal, "R": lead})
        computed = nrg.solve(model, temperature=1e-3).conductance("L", "R")
        exact = gg.conductance(model, "L", "L", 0, temperature=1e-3)
        row(f"U = 0: conductance of {what}", computed, exact, 0.01)


def hard_defaults():
    width, omega = 1e-4, 2e-7
    result = nrg.solve(
        gg.models.anderson(), {"U": 10 * width, "Gamma": width}, temperature=0, spectra="d_up"
    )
    (spin, charge), sigma = (
        anderson_susceptibilities(10),
        result.self_energy("d_up", omega) - 5 * width,
    )
    even, odd = np.pi * (spin + charge / 4), np.pi * (spin - charge / 4)
    row("Z against the Bethe ansatz, U = 10 Γ", 1 / (1 - sigma.real / omega), 1 / even, 0.03)
    row("the same: −Γ Im Σ/ω²", -width * sigma.imag / omega**2, odd**2 / 2, 0.03)
    result = double_dot("symmetric", {"delta_2": 5}, ["d2_up"])
    heights = (np.pi * result.ldos("d2_up", 1e-6, self_energy=x) for x in (True, False))
    row("symmetric, Δε = (0, 5): πΓ₁ρ(0) of d2_up, against plain FDM", *heights, 0.005)
    for what, states, model in (
        ("two-channel Kondo", 2**0.5, gg.models.kondo(channels=2)),
        ("underscreened spin 1", 2, gg.models.kondo(1)),
    ):
        result = nrg.solve(model, {"J": 0.5}, temperature=1e-10)
        row(f"entropy, {what}", result.entropy(), np.log(states), 0.02)


PARTS = (
    satellites,
    friedel,
    bethe_ansatz,
    methods,
    without_interaction,
    pinned_values,
    superconductors,
    conductances,
    hard_defaults,
)

if __name__ == "__main__":
    print("| Check | Found | Expected |\n| --- | --- | --- |")
    for part in PARTS:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
    sys.exit("\n".join(misses) or None)
