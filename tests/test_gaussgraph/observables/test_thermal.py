"""The free energy and the response as numbers, against Fock space and closed forms."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Exact, random_hamiltonian

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

d, c, b = gg.fermions("d c b")
up, dn = gg.fermions("c_up c_dn")
epsilon, V = sp.symbols("epsilon V", real=True)
j, N = sp.symbols("j N", integer=True)
site = gg.fermions("s", indexed=True)


def dot_on(lead):
    return gg.Model(epsilon * dag(d) * d + plus_hc(V * dag(c) * d), {"L": lead})


LEADS = {
    "wide": gg.WideBand(c),
    "flat": gg.FlatBand(c, half_width=2),
    "chain": gg.Chain(c, hopping=0.4, onsite=0.1),
    "table": gg.Tabulated(c, energies=[-1, 0.2, 2], density=[0.1, 0.5, 0]),
    "custom": gg.CustomLead(c, g=1 / (gg.omega + 2 * sp.I)),
    "wire": gg.Periodic(c, cell=[[0.3]], hopping=[[-1]], bond_pairing=[[0.6]]),
}


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_random_closed_models_agree_with_fock_space(seed):
    H, modes = random_hamiltonian(seed, fermions=2, majoranas=2)
    model, exact = gg.Model(H), Exact(H, modes)
    F = exact.free_energy + 0.7 * np.log(2)  # Its matrices give each Majorana 2 states, and not √2.
    assert gg.free_energy(model, temperature=0.7) == pytest.approx(F, abs=1e-9)
    ground = np.linalg.eigvalsh(exact.fock(H))[0]
    assert gg.free_energy(model) == pytest.approx(ground, abs=1e-9)
    A, B = dag(modes[0]) * modes[1] + 2, modes[0] * modes[2] + sp.I * dag(modes[1]) * dag(modes[0])
    z = [0.37, -1.3 + 0.2j, 2j * np.pi * 0.7, 1j * np.pi * 0.7, 0.5 + 4000j]
    chi = gg.response(model, A, [0, *z], B=B, temperature=0.7)
    assert chi == pytest.approx(exact.response(A, B, z), abs=2e-9)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0, 0.15])
@pytest.mark.parametrize(
    "name", [n for n in LEADS if n != "wire"] + [pytest.param("wire", marks=pytest.mark.long)]
)
def test_derivatives_of_the_free_energy_are_the_occupation_and_the_response(name, temperature):
    model, h, more = dot_on(LEADS[name]), 1e-3, {"temperature": temperature}
    near = {"epsilon": 0.3 + h * np.array([-2, -1, 1, 2]), "V": 0.7}
    here, slope = {"epsilon": 0.3, "V": 0.7}, np.array([1, -8, 8, -1]) / (12 * h)
    F = gg.free_energy(model, near, reference={"epsilon": 0}, **more)
    assert F @ slope == pytest.approx(gg.occupation(model, d, here, **more), abs=2e-7)
    n = gg.occupation(model, d, near, **more)
    assert gg.response(model, "d† d", 0, here, **more) == pytest.approx(-n @ slope, abs=2e-7)


def test_a_chain_lead_is_the_limit_of_a_long_chain():
    """At a temperature, and at a complex z. The lead's own site is among the operators."""
    params, n, T = {"epsilon": 1.4, "V": 0.7}, 60, 0.2
    h = np.diag([1.4] + [0.1] * n) + np.diag([0.7] + [0.4] * (n - 1), 1)
    (levels, states), bare = np.linalg.eigh(h, "U"), np.linalg.eigvalsh(h[1:, 1:], "U")
    F = -T * (np.logaddexp(0, -levels / T).sum() - np.logaddexp(0, -bare / T).sum())
    model = dot_on(LEADS["chain"])
    assert gg.free_energy(model, params, temperature=T) == pytest.approx(F, abs=1e-9)
    f, z = 1 / (np.exp(levels / T) + 1), 0.8 + 0.3j
    weights = np.outer(states[0], states[1]) ** 2 * (f[:, None] - f)
    chi = (weights / (levels - levels[:, None] - z)).sum()
    assert gg.response(model, "d† c", z, params, temperature=T) == pytest.approx(chi, abs=1e-9)


@pytest.mark.slow
def test_absorption_into_a_bound_state_is_the_continuum_s_density_of_states():
    """Im χ(x) = π Z ρ(E − x), for an empty bound state at E and an x that no other pair has."""
    model, params = dot_on(gg.Chain(c, hopping=0.5)), {"epsilon": 2.5, "V": 0.6}
    ((energy, weight),) = gg.bound_states(model, d, params)
    expected = np.pi * weight * gg.ldos(model, d, -0.4, params)
    assert gg.response(model, "d† d", energy + 0.4, params).imag == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize(("r", "value"), [(1, 1 - np.pi / 4), (3, 13 / 15 - np.pi / 4)])
def test_friedel_oscillations_of_a_half_filled_chain(r, value):
    chain = gg.Model(-plus_hc(sp.Sum(dag(site[j]) * site[j + 1], (j, -sp.oo, sp.oo))))
    chi = gg.response(chain, dag(site[r]) * site[r], 0, B=dag(site[0]) * site[0])
    assert np.pi * chi == pytest.approx(-value, abs=1e-9)


def test_andreev_level_is_the_energy_of_a_point_contact():
    left, right, phi = (
        gg.fermions("l_up l_dn"),
        gg.fermions("r_up r_dn"),
        sp.Symbol("phi", real=True),
    )
    leads = {"L": gg.Superconductor(left, gap=1, phase=phi), "R": gg.Superconductor(right, gap=1)}
    model = gg.Model(plus_hc(dag(left[0]) * right[0] + dag(left[1]) * right[1]) / 2, leads)
    phases = np.array([1, np.pi, 5])
    F = gg.free_energy(model, {"phi": phases}, reference={phi: 0})
    assert pytest.approx(1 - np.sqrt(1 - 0.64 * np.sin(phases / 2) ** 2), abs=1e-9) == F


@pytest.mark.slow
def test_sizes_broadcast_and_large_models_are_sparse():
    chain = gg.Model(-plus_hc(sp.Sum(dag(site[j]) * site[j + 1], (j, 1, N - 1))))
    expected = [1 - 1 / np.sin(np.pi / (2 * n + 2)) for n in (4, 30)]
    assert gg.free_energy(chain, {"N": [4, 30]}) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-24, 1e12])
def test_any_unit_of_energy(unit):
    def both(u):
        model = dot_on(gg.FlatBand(c, half_width=2 * u))
        params = {"epsilon": 0.3 * u, "V": 0.7 * u**0.5}
        chi = gg.response(model, "d† d", [0, 0.5 * u], params, temperature=0.1 * u)
        return [gg.free_energy(model, params) / u, *(chi * u)]

    assert both(unit) == pytest.approx(both(1), rel=1e-8)


@pytest.mark.parametrize("symbolic", [False, True])
def test_what_is_infinite_is_refused_with_the_cause(symbolic):
    wide, params, more = dot_on(LEADS["wide"]), {"epsilon": 0.3, "V": 0.7}, {"symbolic": symbolic}
    for reference in (None, {"V": 0.5}):
        with pytest.raises(gg.ModelError, match="grows with the width"):
            gg.free_energy(wide, params, reference=reference, **more)
    with pytest.raises(gg.ModelError, match="depends on the cutoff"):
        gg.response(wide, "c† c", 0, params, **more)
    with pytest.raises(gg.ParameterError, match="Curie"):
        gg.response(gg.Model(epsilon * dag(d) * d), "d† d", 0, {"epsilon": 0}, **more)
    with pytest.raises(gg.ParameterError, match="Im z"):
        gg.response(wide, "d† d", -1j, params, **more)
    with pytest.raises(gg.ModelError, match="two operators"):
        gg.response(wide, "d", 0, params, **more)
    with pytest.raises(gg.ParameterError, match="negative"):
        gg.free_energy(wide, params, temperature=-1, reference={"epsilon": 0}, **more)
    bulk = plus_hc(V * sp.Sum(dag(site[j]) * site[j + 1], (j, 1, sp.oo)))
    chain = gg.Model(bulk + epsilon * dag(site[1]) * site[1])
    for reference in (None, {"V": 1}):
        with pytest.raises(gg.ModelError, match="infinite chain"):
            gg.free_energy(chain, params, reference=reference, **more)


@pytest.mark.slow
def test_a_frequency_on_a_pole_warns():
    with pytest.warns(gg.InputWarning, match="pole or a threshold"):
        gg.response(gg.Model(plus_hc(dag(d) * b)), "d† d", 2, temperature=0.5)


def test_a_temperature_below_the_range_of_doubles_is_refused():
    with pytest.raises(gg.ParameterError, match="temperature=0"):
        gg.occupation(dot_on(LEADS["wide"]), d, {"epsilon": 0.3, "V": 0.7}, temperature=1e-300)


@pytest.mark.slow
def test_without_interaction_they_agree_with_nrg():
    """To its discretisation error."""
    model, T = dot_on(gg.FlatBand(c, half_width=1)).subs({"epsilon": 0.02, "V": 0.2}), 0.01
    result = nrg.solve(model, temperature=T, spectra=[dag(d) * d])
    z = [0, 2j * np.pi * T]
    chi = gg.response(model, "d† d", z, temperature=T)
    assert result.response(dag(d) * d, z) == pytest.approx(chi, rel=0.01)
    dimer = gg.Model(0.3 * dag(d) * d + plus_hc(dag(d) * b + 0.4 * d * b))
    partition = np.exp(-nrg.diagonalize(dimer).energies / 0.5).sum()
    assert gg.free_energy(dimer, temperature=0.5) == pytest.approx(-0.5 * np.log(partition))
