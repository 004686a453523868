"""The ground energy and the many-body levels in a gap, against exact values at U = 0."""

import numpy as np
import pytest
from oracles import ROOT
from scipy.integrate import quad

import gaussgraph as gg
import nrg

QUICK = {"temperature": 0, "Lambda": 4, "z": 2, "keep": 300, "workers": 1}


@pytest.mark.slow
def test_a_level_on_a_superconductor(tmp_path):
    """E = −∫ dω ln(det G₀/det G)/2π at imaginary ω. Both spins can fill the level."""
    model, epsilon, Gamma, gap = gg.models.shiba_dot(), 0.002, 0.003, 0.01
    params = {"U": 0, "epsilon": epsilon, "Gamma": Gamma}
    nrg.solve(model, params, **QUICK).save(tmp_path / "result.nc")
    result = nrg.load(tmp_path / "result.nc")

    def logarithm(x):
        w = np.exp(x)
        s = Gamma * 2 / np.pi * np.arctan(1 / np.hypot(w, gap)) / np.hypot(w, gap)
        return w * np.log(((w + w * s) ** 2 + epsilon**2 + (s * gap) ** 2) / (w**2 + epsilon**2))

    assert result.ground_energy() == pytest.approx(-quad(logarithm, -25, 10)[0] / np.pi, rel=0.01)
    andreev = gg.bound_states(model, "d_up", params)[-1][0]
    energies, *numbers = zip(*result.subgap_levels())
    assert energies == pytest.approx([0, andreev, 2 * andreev], rel=0.01)
    assert numbers == [(0, 0.5, 0), (1, -1, 1), (1, 2, 1)]


@pytest.mark.long
def test_the_josephson_current_is_the_slope_of_the_ground_energy():
    model, params = gg.models.josephson_dot(), {"Delta": 0.1, "U": 0.1}
    options = QUICK | {"Lambda": 8, "z": 1, "keep": 400}
    below, at, above = (nrg.solve(model, params | {"phi": x}, **options) for x in (0.9, 1, 1.1))
    slope = (above.ground_energy() - below.ground_energy()) / 0.2
    assert at.josephson_current("L") == pytest.approx(-2 * slope, rel=0.03)


def test_without_leads_it_is_the_lowest_eigenvalue():
    a, b = gg.fermions("a b")
    model = gg.Model(3 + a * gg.dag(a) * gg.dag(b) * b + gg.plus_hc(0.3 * a * b))
    result = nrg.solve(model, temperature=0.1)
    assert result.ground_energy() == pytest.approx(nrg.diagonalize(model).energies[0])
    with pytest.raises(gg.ModelError, match="diagonalize"):
        result.subgap_levels()


def test_a_metal_at_a_temperature_and_an_old_file_have_neither():
    warm = nrg.solve(gg.models.anderson(), temperature=0.1, Lambda=8, z=1, keep=100)
    with pytest.raises(gg.ModelError, match="temperature=0"):
        warm.ground_energy()
    with pytest.raises(gg.ModelError, match="need a gap"):
        warm.subgap_levels()
    old = nrg.load(ROOT / "tests" / "release" / "0.3.0" / "result.nc")
    for method in old.ground_energy, old.subgap_levels:
        with pytest.raises(gg.ModelError, match="Solve again"):
            method()
