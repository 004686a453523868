"""No result depends on the unit of energy, from joules to hertz, with any lead."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

d, c, p = (gg.fermions(f"{x}_up {x}_dn") for x in "dcp")
TRIANGLE = np.array([-1, 0, 1]), np.array([0, 1, 0])


def semicircle(w, u, sqrt=np.sqrt):
    return (w - sqrt(w - u) * sqrt(w + u)) / u**2


#: Each gives the lead and its coupling in the unit u. All bands end at ±u.
LEADS = {
    "wide": lambda u: (gg.WideBand(c), u**0.5),
    "flat": lambda u: (gg.FlatBand(c, half_width=u), u**0.5),
    "chain": lambda u: (gg.Chain(c, hopping=u / 2), u),
    "superconductor": lambda u: (gg.Superconductor(c, gap=u, phase=0.4), u**0.5),
    "finite superconductor": lambda u: (gg.Superconductor(c, gap=u, half_width=2 * u), u**0.5),
    "wire": lambda u: (
        gg.Periodic(c, cell=[[0, u / 4], [u / 4, 0]], hopping=np.eye(2) * 3 * u / 8),
        u,
    ),
    "table of a density": lambda u: (
        gg.Tabulated(c, energies=TRIANGLE[0] * u, density=TRIANGLE[1] / u),
        u,
    ),
    "table of a hybridisation": lambda u: (
        gg.Tabulated(c, energies=TRIANGLE[0] * u, density=TRIANGLE[1] * u),
        1,
    ),
    "expression": lambda u: (gg.CustomLead(c, g=semicircle(omega, u, sp.sqrt)), u),
    "function": lambda u: (gg.CustomLead(c, g=lambda w: u**2 * semicircle(w, u)), 1),
    "function with a band": lambda u: (
        gg.CustomLead(c, g=lambda w: u * semicircle(w, u), band=(-u, u)),
        u**0.5,
    ),
}
#: An ordinary energy, one outside the normal bands, and zero.
ENERGIES = np.array([0.37, 1.3, 0])


def models(name, u, level=0.3, strength=0.8):
    """A dot on the lead, and the same with a wide band as a probe."""
    lead, coupling = LEADS[name](u)
    H = sum(
        level * u * dag(a) * a + plus_hc(strength * coupling * dag(b) * a) for a, b in zip(d, c)
    )
    probe = plus_hc(0.4 * u**0.5 * (dag(p[0]) * d[0] + dag(p[1]) * d[1]))
    return gg.Model(H, {"X": lead}), gg.Model(H + probe, {"X": lead, "P": gg.WideBand(p)})


@cache
def spectra(name, u):
    """Each made dimensionless."""
    alone, probed = models(name, u)
    return {
        "green": u * gg.green(alone, d[0]).lambdify()(u * np.append(ENERGIES, 0.5j)),
        "ldos": u * gg.ldos(alone, d[0], u * ENERGIES),
        "site_ldos": u * gg.site_ldos(probed, u * ENERGIES)["d_dn"],
        "occupation": gg.occupation(alone, d[0], temperature=[0, 0.1 * u]),
        "pair_amplitude": gg.pair_amplitude(alone, d[0], d[1]),
        "conductance": gg.conductance(probed, "P", "P", u * ENERGIES),
        "reflection": gg.transmission(probed, "P", "P", u * ENERGIES),
        "scattering_matrix": abs(gg.scattering_matrix(probed, u * 0.37)).sum(),
        "fano": gg.fano(probed, "P"),
    }


@cache
def integrals(name, u):
    alone, probed = models(name, u)
    bias, heat = {"P": 0.2 * u}, 0.002 * u
    return {
        "bound_states": np.reshape(gg.bound_states(alone, d[0]), (-1, 2)) / [u, 1],
        "warm conductance": gg.conductance(probed, "P", "P", 0.2 * u, temperature=heat),
        "current": gg.current(probed, "P", bias) / u,
        "heat current": gg.current(probed, "P", bias, heat=True) / u**2,
        "current of the lead": gg.current(probed, "X", bias) / u,
        "noise": gg.noise(probed, "P", "P", bias) / u,
        "biased occupation": gg.occupation(probed, d[0], bias=bias),
    }


def check(results, name, u):
    for what, expected in results(name, 1.0).items():
        assert results(name, u)[what] == pytest.approx(expected, rel=1e-8, abs=1e-10), what


@pytest.mark.slow
@pytest.mark.parametrize("name", LEADS)
@settings(max_examples=2)
@given(st.floats(-24, 12))
@example(-24)
@example(12)
def test_spectra_and_equilibrium_scale(name, power):
    check(spectra, name, 10.0**power)


@pytest.mark.slow
@pytest.mark.parametrize("u", [1e-24, 1e12])
@pytest.mark.parametrize("name", LEADS)
def test_integrals_and_bound_states_scale(name, u):
    check(integrals, name, u)


@pytest.mark.parametrize("u", [1e-24, 1e12])
@pytest.mark.parametrize("name", ["table of a hybridisation", "function"])
def test_a_level_at_zero_takes_its_scale_from_the_lead(name, u):
    scaled, plain = (np.array(gg.bound_states(models(name, x, 0, 2)[0], d[0])) for x in (u, 1))
    assert len(plain) == 2
    assert scaled / [u, 1] == pytest.approx(plain, rel=1e-8)


@pytest.mark.parametrize("u", [1e-24, 1, 1e12])
def test_a_shiba_level_on_the_lead_itself(u):
    """E = Δ(1 − α²)/(1 + α²), whose weight 2αΔ/(1 + α²)² is an energy."""
    H = (dag(c[0]) * c[0] - dag(c[1]) * c[1]) / 2
    (level,) = gg.bound_states(gg.Model(H, {"S": gg.Superconductor(c, gap=u)}), c[1])
    assert abs(np.array(level)) / u == pytest.approx([0.6, 0.64], rel=1e-9)
