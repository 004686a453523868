"""`nrg.converge` on twenty quantities that are known exactly. Prints a table.

The truth must lie within twice the stated error, which must typically be below five times the true.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import sympy as sp
from exact import anderson_susceptibilities

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

BUDGET = 120
d, left, right = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dlr")
N, SZ = (dag(d) * d)[0], gg.spin_of(*d)[2]
ANDERSON, GAMMA = gg.models.anderson(), 1e-6


class Case(NamedTuple):
    truth: float
    model: gg.Model
    params: dict
    measure: object
    tolerance: float = 0.01
    spectra: tuple = ()
    temperature: float = 0


def dot(U, level, **leads):
    H = level * N + U * dag(d[0]) * d[0] * dag(d[1]) * d[1]
    for lead in leads.values():
        H += plus_hc(0.2 * dag(d) * sp.Matrix(gg.fermions(" ".join(lead.modes))))
    return gg.Model(H, leads)


def without_interaction():
    flat = {"L": gg.FlatBand(*left, half_width=1), "R": gg.FlatBand(*right, half_width=1)}
    level, chain = dot(0, 0.05, **flat), dot(0, -0.03, L=gg.Chain(*left, hopping=0.5, onsite=0.3))
    shiba = dot(0, 0.02, S=gg.Superconductor(*left, gap=0.05, half_width=1))
    yield (
        "U = 0: occupation",
        Case(gg.occupation(level, d[0]), level, {}, lambda r: r.expect(N) / 2, 1e-3),
    )
    yield (
        "U = 0: occupation on an asymmetric chain, T = 0.02",
        Case(
            gg.occupation(chain, d[0], temperature=0.02),
            chain,
            {},
            lambda r: r.expect(N) / 2,
            1e-3,
            temperature=0.02,
        ),
    )
    yield (
        "U = 0: plain spectrum at ω = 0.1",
        Case(
            gg.ldos(level, d[0], 0.1),
            level,
            {},
            lambda r: r.ldos(d[0], 0.1, self_energy=False),
            spectra=(d[0],),
        ),
    )
    yield (
        "U = 0: conductance at T = 0.02",
        Case(
            gg.conductance(level, "L", "L", 0, temperature=0.02),
            level,
            {},
            lambda r: r.conductance("L", "R"),
            3e-3,
            temperature=0.02,
        ),
    )
    yield (
        "U = 0: pair amplitude",
        Case(
            gg.pair_amplitude(shiba, *d).real, shiba, {}, lambda r: r.expect(d[0] * d[1]).real, 1e-3
        ),
    )
    for k, what in enumerate(("Andreev level", "weight of that level")):
        yield (
            f"U = 0: {what}",
            Case(
                gg.bound_states(shiba, d[0])[-1][k],
                shiba,
                {},
                lambda r, k=k: r.bound_states(d[0])[-1][k],
                1e-3,
                (d[0],),
            ),
        )


def friedel():
    def ratio(result):
        height = np.pi * GAMMA * result.ldos(d[0], 1e-6 * GAMMA)
        return height / np.sin(np.pi * result.expect(dag(d[0]) * d[0])) ** 2

    for level, field in ((-2, 0), (-6, 0.5)):
        params = {"U": 8 * GAMMA, "Gamma": GAMMA, "epsilon": level * GAMMA, "B": field * GAMMA}
        yield (
            f"Friedel: πΓρ(0)/sin²πn, ε = {level} Γ, B = {field} Γ",
            Case(1, ANDERSON, params, ratio, 2e-3, (d[0],)),
        )


def bethe_ansatz():
    for ratio in (3, 10):
        params, (spin, charge) = (
            {"U": ratio * GAMMA, "Gamma": GAMMA},
            anderson_susceptibilities(ratio),
        )
        yield (
            f"Bethe ansatz: Γχ of the spin, U = {ratio} Γ",
            Case(spin, ANDERSON, params, lambda r: GAMMA * r.response(SZ, 0).real, spectra=(SZ,)),
        )
    yield (
        "Bethe ansatz: Γχ of the charge, U = 10 Γ",
        Case(charge, ANDERSON, params, lambda r: GAMMA * r.response(N, 0).real, spectra=(N,)),
    )
    # The quasiparticle weight, and Im Σ by Yamada's relation.
    even, odd, w = np.pi * (spin + charge / 4), np.pi * (spin - charge / 4), 3e-4 * GAMMA
    yield (
        "Bethe ansatz: Z, U = 10 Γ",
        Case(
            1 / even,
            ANDERSON,
            params,
            lambda r: 1 / (1 - np.diff(r.self_energy(d[0], [-w, w]).real)[0] / (2 * w)),
            spectra=(d[0],),
        ),
    )
    yield (
        "Fermi liquid: −Γ Im Σ/ω², U = 10 Γ",
        Case(
            odd**2 / 2,
            ANDERSON,
            params,
            lambda r: -GAMMA * r.self_energy(d[0], w).imag / w**2,
            0.02,
            (d[0],),
        ),
    )


def fermi_liquid():
    def korringa(result, w=1e-4 * GAMMA):
        return result.response(SZ, w).imag / w / (2 * np.pi * result.response(SZ, 0).real ** 2)

    yield (
        "Fermi liquid: Korringa-Shiba ratio",
        Case(1, ANDERSON, {"U": 6 * GAMMA, "Gamma": GAMMA}, korringa, spectra=(SZ,)),
    )
    S = gg.spin("S")
    a = 0.2 * np.pi * (S[2] * gg.fermions("c_up") + (S[0] - sp.I * S[1]) * gg.fermions("c_dn")) / 2
    yield (
        "Fermi liquid: unitary T-matrix of the Kondo model",
        Case(1, gg.models.kondo(), {"J": 0.4}, lambda r: np.pi * r.ldos(a, 1e-9), 3e-3, (a,)),
    )


def fixed_points():
    majorana = gg.models.dot_majorana(interacting=True, overlap=True)
    for what, states, model, params, tolerance in (
        ("underscreened spin 1", 2, gg.models.kondo(1), {"J": 1}, 0.01),
        ("a dot on one of two Majoranas", 2**0.5, majorana, {"U": 4, "epsilon_overlap": 0}, 1e-3),
        ("two-channel Kondo", 2**0.5, gg.models.kondo(channels=2), {"J": 0.6}, 0.01),
        ("spin 3/2 on two channels", 2, gg.models.kondo(1.5, channels=2), {"J": 1}, 0.01),
    ):
        yield (
            f"Entropy: {what}",
            Case(
                np.log(states), model, params, lambda r: r.entropy(), tolerance, temperature=1e-12
            ),
        )


def main(wanted):
    print("| Quantity | Truth | Found | Stated error | True error | Runs |\n" + "| --- " * 6 + "|")
    ratios = []
    parts = (without_interaction, friedel, bethe_ansatz, fermi_liquid, fixed_points)
    for what, case in (pair for part in parts for pair in part() if wanted in pair[0]):
        options = case._asdict()
        truth = options.pop("truth")
        estimate = nrg.converge(**options, budget=BUDGET)
        error, runs = (
            abs(estimate.value - truth),
            f"{len(estimate.tried)}{'' if estimate.converged else '*'}",
        )
        ratios.append(estimate.error / error)
        print(
            f"| {what} | {truth:.6g} | {estimate.value:.6g} | {estimate.error:.1e} | {error:.1e} "
            f"| {runs} |",
            flush=True,
        )
    print(f"Stated over true error: at least {min(ratios):.2g}, median {np.median(ratios):.2g}")
    return min(ratios) < 1 / 2 or np.median(ratios) > 5


if __name__ == "__main__":
    warnings.simplefilter("ignore", nrg.ConvergenceWarning)
    sys.exit(int(main(" ".join(sys.argv[1:]))))
