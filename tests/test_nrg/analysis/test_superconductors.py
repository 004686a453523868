"""Superconducting leads, against exact diagonalisation, gaussgraph at U = 0, and NRG Ljubljana."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from oracles import Exact, flat_band_hoppings

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

d, left, right = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dlr")
QUICK = {"Lambda": 4, "z": 2, "keep": 200, "workers": 1}
rough = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
long = pytest.mark.long


def bcs(modes, gap=0.01, phase=0):
    return gg.Superconductor(*modes, gap=gap, phase=phase, half_width=1)


def dot(U, level, width, more=0, **leads):
    H = level * dag(d) * d + U * dag(d[0]) * d[0] * dag(d[1]) * d[1] + more
    for lead in leads.values():
        H += plus_hc(width**0.5 * dag(d) * sp.Matrix([gg.fermions(c) for c in lead.modes]))
    return gg.Model(H, leads)


@pytest.mark.slow
@rough
@pytest.mark.parametrize(
    ("leads", "sites", "majorana"),
    [
        ({"L": bcs(left, 0.3)}, 3, False),
        ({"L": bcs(left, 0.3, 0.7)}, 3, True),
        ({"L": bcs(left, 0.3, 1), "R": bcs(right, 0.2)}, 1, False),
        pytest.param({"L": bcs(left, 0.3, 1), "R": bcs(right, 0.2)}, 2, False, marks=long),
        pytest.param(
            {"L": bcs(left, 0.3), "R": gg.FlatBand(*right, half_width=1)}, 2, False, marks=long
        ),
    ],
)
def test_short_chains_equal_exact_diagonalisation(leads, sites, majorana):
    gamma = gg.majoranas("gamma")
    model = dot(1, -0.5, 0.1, int(majorana) * plus_hc(0.2 * dag(d[1]) * gamma), **leads)
    H, modes, contact = model.H, [*d, *[gamma] * majorana], 0
    for name, lead in leads.items():
        chain = [sp.Matrix(gg.fermions(f"{name}{n}_up {name}{n}_dn")) for n in range(sites)]
        for c, f in zip(map(gg.fermions, lead.modes), (2 / np.pi) ** 0.5 * chain[0]):
            H = H.xreplace({c: f, dag(c): dag(f)})
        for t, (a, b) in zip(flat_band_hoppings(2.5, 0.7, sites - 1), pairwise(chain)):
            H += plus_hc(t * dag(a) * b)
        pairing = lead.settings.get("gap", 0) * sp.exp(sp.I * lead.settings.get("phase", 0))
        H += sum(plus_hc(complex(pairing) * dag(f[0]) * dag(f[1])) for f in chain)
        modes += [c for f in chain for c in f]
        contact = contact or plus_hc(1j * (0.2 / np.pi) ** 0.5 * dag(chain[0]) * d)
    exact, z = Exact(H, modes, temperature=0.2), np.array([0.3 + 0.05j, 0.2j])
    options = {"Lambda": 2.5, "z": [0.7], "sites": sites, "keep": 10**6, "self_energy": False}
    result = nrg.solve(model, temperature=0.2, spectra=list(d), **options)
    levels = result.levels().energy[-1].dropna("level").values
    assert levels == pytest.approx(exact.levels[:: 1 + majorana][: len(levels)], abs=1e-10)
    assert result.expect(d[0] * d[1]) == pytest.approx(exact.mean(d[0] * d[1]), abs=1e-10)
    assert result.josephson_current("L") == pytest.approx(exact.mean(contact), abs=1e-10)
    for b in (dag(d[0]), d[1]):
        assert result.green(d[0], z, b) == pytest.approx(exact.green(d[0], b, z), abs=1e-10)


@pytest.mark.slow
def test_values_of_nrg_ljubljana():
    """From the output of its test legacy_spsu24."""
    result = nrg.solve(dot(1, -0.4, 0.06, L=bcs(left, 1e-3)), temperature=0, Lambda=4, z=1)
    assert result.levels().energy[-1, :3].values / 1e-3 == pytest.approx([0, 0, 0.215337], 2e-3)
    assert result.expect(dag(d) * d) == pytest.approx(0.980583, rel=2e-3)
    assert result.expect(dag(d[0]) * dag(d[1])) == pytest.approx(4.061e-4, rel=2e-3)


@pytest.mark.slow
def test_andreev_levels_and_the_edge_without_interaction(tmp_path):
    model = dot(0, 0.004, 0.008, L=bcs(left))
    nrg.solve(model, temperature=0, spectra=[d[0]], **QUICK).save(tmp_path / "result.nc")
    result = nrg.load(tmp_path / "result.nc")
    exact = np.array(gg.bound_states(model, d[0]))
    assert np.array(result.bound_states(d[0])) == pytest.approx(exact, rel=0.01)
    assert not result.ldos(d[0], [-0.0099, 0, 0.005, 0.0099], self_energy=False).any()
    omega = np.geomspace(0.01, 3, 2000)
    continuum = sum(
        np.trapezoid(result.ldos(d[0], sign * omega, self_energy=False), omega) for sign in (1, -1)
    )
    assert continuum + exact[:, 1].sum() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_large_gap_is_a_pairing_on_the_dot():
    model = dot(1, -0.4, 0.8, L=gg.Superconductor(*left, gap=300, half_width=3e4))
    result = nrg.solve(model, temperature=0, spectra=[d[0]], self_energy=False, z=2, workers=1)
    level = np.hypot(0.1, 0.8 * 2 / np.pi * np.arctan(100)) - 0.5  # from the singlet to the doublet
    assert [x for x, _ in result.bound_states(d[0])] == pytest.approx([-level, level], rel=0.01)
    with pytest.warns(nrg.ConvergenceWarning) as caught:
        nrg.solve(model, temperature=0, spectra=[d[0]], **QUICK | {"keep": 30}).bound_states(d[0])
    assert "z-shifts disagree on the levels" in str(caught[-1].message)


@pytest.mark.slow
@rough
def test_transitions_of_one_energy_are_one_level():
    model = dot(0, 0.05, 0.09, L=bcs(left, 0.3))
    result = nrg.solve(model, temperature=0.01, spectra=[d[0]], keep=200, workers=1)
    exact = np.array(gg.bound_states(model, d[0]))
    assert np.array(result.bound_states(d[0])) == pytest.approx(exact, rel=0.01)


@rough
def test_quasiparticles_at_half_the_gap():
    model = dot(0, 0.004, 0.008, L=bcs(left))
    result = nrg.solve(model, temperature=0.005, spectra=[d[0]], **QUICK)
    exact = gg.pair_amplitude(model, *d, temperature=0.005)
    assert result.expect(d[0] * d[1]) == pytest.approx(exact, rel=0.01)
    with pytest.warns(nrg.ConvergenceWarning, match="lower temperature"):
        result.bound_states(d[0])


@pytest.mark.slow
@rough
def test_the_current_turns_round_from_singlet_to_doublet():
    def solved(U):
        model = dot(U, -U / 2, 0.05, L=bcs(left, 0.1, 0.5), R=bcs(right, 0.1, -0.5))
        return model, nrg.solve(model, temperature=0, Lambda=8, z=[0.5], keep=150)

    (model, singlet), (_, doublet) = solved(0), solved(1)
    current = singlet.josephson_current("L")
    assert current == pytest.approx(gg.josephson_current(model, "L"), rel=0.05)
    assert current == pytest.approx(-singlet.josephson_current("R"), rel=0.01)
    assert current * doublet.josephson_current("L") < 0
    assert [x.ground_state() for x in (singlet, doublet)] == [(0, 1, 1), (0.5, -1, 2)]


@pytest.mark.slow
def test_a_doublet_has_a_curie_term_in_its_spin_alone():
    spin, charge = (dag(d[0]) * d[0] - dag(d[1]) * d[1]) / 2, dag(d) * d
    model = dot(0.5, -0.15, 0.04, L=bcs(left, 0.05))
    result = nrg.solve(model, temperature=0, spectra=[spin, charge, d[0]], **QUICK)
    assert result.response(spin, 0) == np.inf and 0 < result.response(charge, 0).real < np.inf
    assert result.response(spin, 0, charge) == pytest.approx(0, abs=1e-8)
    ax = nrg.plot.ldos(result, d[0], np.linspace(-0.2, 0.2, 41), ax=Figure().subplots())
    assert len(ax.texts) >= len(result.bound_states(d[0])) == 2


@rough
def test_refusals():
    for lead, cause in (
        (gg.Superconductor(*left, gap=1), "Give it a half_width"),
        (gg.Superconductor(*left, gap=0.1, dynes=0.01, half_width=1), "Dynes"),
    ):
        with pytest.raises(gg.ModelError, match=cause):
            nrg.solve(dot(1, -0.5, 0.1, L=lead), temperature=0)
    model = dot(1, -0.5, 0.1, L=bcs(left))
    with pytest.raises(gg.ParameterError, match="fdm"):
        nrg.solve(model, temperature=0, method="cfs")
    normal = nrg.solve(gg.models.anderson(), temperature=0.1, spectra=[d[0]], z=1, keep=40)
    with pytest.raises(gg.ModelError, match="need a gap"):
        normal.bound_states(d[0])
    assert normal.josephson_current("metal") == 0
