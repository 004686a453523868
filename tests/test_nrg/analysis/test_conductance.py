"""Kubo's formula, against gaussgraph at U = 0 and against the dots' spectrum."""

import warnings

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc
from nrg.result import curves_of

a, b, left, right = gg.fermions("a b l r")
LEADS = {"L": gg.FlatBand(left, half_width=1), "R": gg.FlatBand(right, half_width=1)}
SERIES = 0.02 * dag(a) * a + plus_hc(0.06 * dag(a) * b + 0.3 * (dag(left) * a + dag(right) * b))
QUICK = {"temperature": 1e-3, "keep": 200, "z": 2, "workers": 1}


@pytest.mark.slow
@pytest.mark.parametrize("more", [0, plus_hc(0.1j * dag(left) * b)])
def test_dots_in_series_and_in_a_ring(more, tmp_path):
    model, T = gg.Model(SERIES + more, LEADS), np.array([3e-4, 1e-3])
    nrg.solve(model, **QUICK).save(tmp_path / "result.nc")
    result = nrg.load(tmp_path / "result.nc")
    exact = gg.conductance(model, "L", "L", 0, temperature=T)
    assert result.conductance("L", "R", T) == pytest.approx(exact, rel=0.01)
    assert nrg.plot.conductance(result, "L", "R", T, ax=Figure().subplots()).has_data()


@pytest.mark.slow
def test_a_majorana_reflects_perfectly():
    H = 0.05 * dag(a) * a + plus_hc(0.3 * dag(left) * a + 0.1 * dag(a) * gg.majoranas("gamma"))
    result = nrg.solve(gg.Model(H, {"L": LEADS["L"]}), **QUICK)
    assert result.conductance("L", "L", 1e-5) == pytest.approx(2, rel=0.01)


@pytest.mark.slow
def test_andreev_reflection_on_a_paired_dot():
    d, c = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dc")
    H = 0.03 * dag(d) * d + plus_hc(0.3 * dag(c) * d + 0.05 * d[0] * d[1])
    model = gg.Model(H, {"N": gg.FlatBand(*c, half_width=1)})
    exact = gg.conductance(model, "N", "N", 0, temperature=1e-3)
    assert nrg.solve(model, **QUICK).conductance("N", "N") == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_with_interaction_it_is_the_conductance_from_the_spectrum():
    H = 0.2 * dag(a) * a * dag(b) * b - 0.03 * dag(a) * a + 0.05 * dag(b) * b
    H += plus_hc(0.04 * dag(a) * b + dag(a) * (0.2 * left + 0.3 * right))
    result = nrg.solve(gg.Model(H, LEADS), **QUICK)
    spectral = result.conductance("L", "R", 1e-4)
    assert result.conductance("L", "L", 1e-4) == spectral
    for leads in (["L"], ["L", "R"]):
        kubo = curves_of(result).curve(("kubo", *leads), np.array(1e-4))
        assert kubo.values == pytest.approx(spectral, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "mend"), [({"keep": 20}, "raise keep"), ({"z": 1, "Lambda": 8}, "use z=2")]
)
def test_it_warns_of_rough_settings(settings, mend):
    with warnings.catch_warnings(action="ignore"):
        result = nrg.solve(gg.Model(SERIES, LEADS), **QUICK | settings)
    with pytest.warns(nrg.ConvergenceWarning, match=mend):
        result.conductance("L", "R")


@pytest.mark.slow
def test_it_warns_when_too_hot_and_gives_no_thermopower():
    result = nrg.solve(gg.Model(SERIES, LEADS), **QUICK)
    with pytest.warns(nrg.ConvergenceWarning, match="Kubo"):
        result.conductance("L", "R", 0.1)
    with pytest.raises(gg.ModelError, match="in proportion"):
        result.thermopower("L", "R")


@pytest.mark.slow
def test_without_pairing_the_unsplit_conductance_has_the_other_sign():
    H = 0.02 * dag(a) * a + plus_hc(dag(a) * (0.2 * left + 0.3 * right))
    result = nrg.solve(gg.Model(H, LEADS), **QUICK | {"keep": 64})
    G = result.conductance("L", "R")
    assert result.conductance("R", "L", split=False) == pytest.approx(-G)
    assert result.conductance("L", "L", split=False) == G > 0.5


@pytest.mark.slow
def test_crossed_andreev_reflection_makes_the_non_local_conductance_positive():
    model = gg.Model(SERIES + 0.05 * dag(b) * b + plus_hc(0.12 * a * b), LEADS)
    result = nrg.solve(model, **QUICK)
    G = {j: gg.conductance(model, "L", j, 0, temperature=1e-3) for j in "LR"}
    assert G["R"] > 0.1
    assert result.conductance("L", "R", split=False) == pytest.approx(G["R"], rel=0.01)
    ax = nrg.plot.conductance(result, "L", "R", [1e-3], split=False, ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx(G["R"], rel=0.01)
    assert result.conductance("L", "R") != pytest.approx(-G["R"], rel=0.1)


@pytest.mark.long
def test_a_flux_between_three_leads_tells_the_two_non_local_conductances_apart():
    third = gg.fermions("m")
    H = 0.02 * dag(a) * a + plus_hc(0.06j * dag(a) * b + 0.3 * (dag(left) * a + dag(right) * b))
    H += plus_hc(0.2 * dag(third) * (a + b))
    model = gg.Model(H, LEADS | {"M": gg.FlatBand(third, half_width=1)})
    result = nrg.solve(model, **QUICK)
    for i, j in "LR", "RL":
        exact = gg.conductance(model, i, j, 0, temperature=1e-3)
        assert result.conductance(i, j, split=False) == pytest.approx(exact, abs=0.005)
