import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import Exact, dot_on, random_hamiltonian, reference
from scipy.special import polygamma, psi

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

d, left, right = gg.fermions("d l r")
TWO_LEADS = {"L": gg.WideBand(left), "R": gg.WideBand(right)}


@pytest.mark.parametrize("name", ["kitaev_two_leads", "flux_ring_three_leads"])
def test_conductances_agree_with_kwant(name):
    model, expected = reference(name)
    for pair, values in expected["conductance"].items():
        assert gg.conductance(model, *pair.split(","), expected["energy"]) == pytest.approx(
            values, abs=1e-9
        )


@pytest.mark.parametrize("sites", [3, 7, 200])
def test_quantised_conductance_at_exactly_zero(sites):
    model = gg.models.kitaev_chain(sites, leads=True)
    for right_coupling in (0.5, 0):
        assert gg.conductance(model, "L", "L", 0, {"V_R": right_coupling}) == pytest.approx(
            2, abs=1e-9
        )
    assert gg.transmission(model, "L", "L", 0, andreev=True) == pytest.approx(1, abs=1e-9)
    assert list(gg.conductance(model, "L", "L", [-3, -2, 2])) == pytest.approx([0] * 3, abs=1e-9)


def test_side_majorana_halves_the_conductance_until_it_overlaps():
    g1, g2 = gg.majoranas("g1 g2")
    e, overlap = sp.symbols("e overlap", real=True)
    H = (
        e * dag(d) * d
        + sp.I * overlap * g1 * g2
        + plus_hc(0.4 * dag(d) * g1 + dag(left + right) * d)
    )
    model, params = gg.Model(H, TWO_LEADS), {e: [0, 0.8, 0], overlap: [0, 0, 0.1]}
    local, other = (gg.conductance(model, "L", j, 0, params) for j in "LR")
    assert (local - other) / 2 == pytest.approx([0.5, 0.5, 1], abs=1e-9)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.floats(-2.5, 2.5))
def test_conductance_is_made_of_the_transmissions(seed, energy):
    H, modes = random_hamiltonian(seed)
    H += plus_hc(dag(left) * modes[0] + dag(right) * modes[1])
    model = gg.Model(H, {"L": gg.Chain(left, hopping=1, onsite=0.3), "R": gg.WideBand(right)})
    for i, j in ("LL", "RL", "LR", "RR"):
        normal, andreev = (gg.transmission(model, i, j, energy, andreev=x) for x in (False, True))
        channels = (i == j) * (i == "R" or abs(energy - 0.3) < 2)
        assert -1e-9 < normal < 1 + 1e-9 and -1e-9 < andreev < 1 + 1e-9
        assert gg.conductance(model, i, j, energy) == pytest.approx(
            channels - normal + andreev, abs=1e-9
        )


def test_andreev_conductance_of_a_point_contact():
    """Blonder, Tinkham and Klapwijk: 2T²/(2 − T)² per spin at zero bias, T far above the gap."""
    a, b, s_up, s_dn = gg.fermions("a b s_up s_dn")
    leads = {"N": gg.WideBand(a, b), "S": gg.Superconductor(s_up, s_dn, gap=1)}
    model, T = gg.Model(plus_hc(0.5 * (dag(a) * s_up + dag(b) * s_dn)), leads), 1 / 1.25**2
    expected = [4 * T**2 / (2 - T) ** 2, 4, 2 * T]
    assert gg.conductance(model, "N", "N", [0, 1, 1e6]) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(gg.ModelError, match="grounded"):
        gg.conductance(model, "N", "S", 0)


@pytest.mark.parametrize("width", [1, 1e-2, 1e-5])
def test_thermal_conductance_of_a_resonance(width):
    model = gg.Model(
        0.3 * dag(d) * d + plus_hc(sp.sqrt(width / 2) * dag(left + right) * d), TWO_LEADS
    )
    bias, T = np.array([-0.4, 0, 0.3]), 0.2
    x = 0.5 + (width + 1j * (0.3 - bias)) / (2 * np.pi * T)
    expected = width / (2 * np.pi * T) * ((psi(x + 1e-5) - psi(x - 1e-5)) / 2e-5).real
    assert expected[2] == pytest.approx(width / (2 * np.pi * T) * polygamma(1, x[2].real))
    assert gg.conductance(model, "L", "L", bias, temperature=T) == pytest.approx(expected, rel=1e-7)


def test_closed_forms():
    model = gg.models.minimal_kitaev()
    params = {
        "epsilon_1": 0.2,
        "epsilon_2": -0.4,
        "t": 1,
        "Delta": 0.7,
        "Gamma_L": 0.3,
        "Gamma_R": 0.2,
    }
    for function, names in (
        (gg.conductance, "LR"),
        (gg.conductance, "LL"),
        (gg.transmission, "LL"),
        (gg.ldos, ["d1"]),
    ):
        formula = function(model, *names, omega, params)
        assert complex(formula.subs(omega, 0.3)) == pytest.approx(
            function(model, *names, 0.3, params)
        )


@pytest.mark.parametrize("temperature", [0, 0.02, 0.7, 50])
def test_means_agree_with_fock_space(temperature):
    H, (c0, c1, c2, gamma) = random_hamiltonian(2, square=1)
    model, exact = gg.Model(H), Exact(H, [c0, c1, c2, gamma], temperature or 1e-3)
    found = [
        gg.occupation(model, c0, temperature=temperature),
        gg.pair_amplitude(model, c0, c1, temperature=temperature),
        gg.expect(model, "c2† g0 + 2 c1 c1†", temperature=temperature),
    ]
    expected = [exact.mean(x) for x in (dag(c0) * c0, c0 * c1, dag(c2) * gamma + 2 * c1 * dag(c1))]
    assert found == pytest.approx(expected, abs=1e-9)


def test_occupation_with_a_lead_and_with_a_zero_mode():
    e, T = sp.Symbol("e", real=True), np.array([[0.01], [1]])
    model, levels = dot_on(gg.WideBand("c"), e), np.array([-2, 0.4])
    assert gg.occupation(model, "d", {e: levels}) == pytest.approx(
        0.5 - np.arctan(levels) / np.pi, abs=1e-10
    )
    warm = 0.5 - psi(0.5 + (1 + 1j * levels) / (2 * np.pi * T)).imag / np.pi
    assert gg.occupation(model, "d", {e: levels}, temperature=T) == pytest.approx(warm, abs=1e-10)
    assert gg.occupation(gg.models.double_dot("symmetric"), "d1") == pytest.approx(0.5)


@pytest.mark.parametrize("sites", [12, 260])
def test_all_sites_at_once(sites):
    model, grid = gg.models.kitaev_chain(sites, leads=True), np.linspace(-2.5, 2.5, 11)
    together = gg.site_ldos(model, grid, {"Delta": 0.2, "mu": 0.5})
    assert len(together) == sites
    for name in ("c0", "c5", f"c{sites - 1}"):
        assert together[name] == pytest.approx(
            gg.ldos(model, name, grid, {"Delta": 0.2, "mu": 0.5}), abs=1e-9
        )


def test_all_sites_with_a_majorana_of_square_one():
    H, modes = random_hamiltonian(7, square=1)
    model = gg.Model(H + plus_hc(dag(left) * modes[0]), {"L": gg.WideBand(left)})
    assert gg.site_ldos(model, 0.3)["g0"] == pytest.approx(gg.ldos(model, "g0", 0.3))
    assert sum(w for _, w in gg.bound_states(gg.Model(H), "g0")) == pytest.approx(2)


def test_signatures_of_the_series_geometry():
    model = gg.models.double_dot("series", spinful=True)
    gates = {"epsilon_1": [0, 5, 0], "epsilon_2": [0, 0, -5]}
    first, second = (gg.signatures(model, dot, gates) for dot in ("d1", "d2"))
    assert list(first.type_ii) == [True] * 3 and list(first.type_i) == [False, False, True]
    assert list(second.type_i) == [True, False, False] and list(second.type_ii) == [
        True,
        False,
        True,
    ]
