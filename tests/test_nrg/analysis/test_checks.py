"""Zero temperature, and that each warning comes and that its mend works."""

import re
import warnings

import numpy as np
import pytest
from scipy.special import erfcx

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

d, a, c, r = (gg.fermions(f"{x}_up {x}_dn") for x in "dacr")
FLAT = {"m": gg.FlatBand(*c, half_width=1)}


def n(x):
    return dag(x) * x


def sz(x):
    return (n(x[0]) - n(x[1])) / 2


def exchange(x, y):
    return sz(x) * sz(y) + plus_hc(dag(x[0]) * x[1] * dag(y[1]) * y[0]) / 2


def hop(V, lead=c):
    return plus_hc(V * (dag(lead[0]) * d[0] + dag(lead[1]) * d[1]))


def solve(model=None, params=None, **options):
    return nrg.solve(model or gg.models.anderson(), params, **{"workers": 1} | options)


@pytest.mark.slow
@pytest.mark.parametrize("symmetry", ["all", "charges"])
@pytest.mark.parametrize("J", [-0.2, 0.2])
@pytest.mark.parametrize("temperature", [0, 1e-18])
def test_rounding_does_not_split_a_ground_multiplet(symmetry, J, temperature):
    """A spin 1, free or underscreened, has ⟨S_z²⟩ = S(S + 1)/3 if no direction is preferred."""
    H = sum(n(x[0]) * n(x[1]) - (n(x[0]) + n(x[1])) / 2 for x in (d, a))
    H += -0.5 * exchange(d, a) + J * (exchange(d, c) + exchange(a, c))
    result = solve(gg.Model(H, FLAT), temperature=temperature, z=1, keep=200, symmetry=symmetry)
    square = result.expect((sz(d) + sz(a)) ** 2)
    assert square == pytest.approx(2 / 3, abs=1e-9)
    assert square == pytest.approx(
        (2 * result.expect(exchange(d, a)) + 6 * result.expect(sz(d) ** 2)) / 3
    )
    assert result.expect(sz(d)) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.012, 0.005])
def test_zero_temperature_means_the_end_of_the_flow(width):
    """T_K is 1e-15 and 1e-36."""
    result = solve(params={"Gamma": width}, temperature=0, spectra=["d_up"], z=1)
    assert np.pi * width * result.ldos("d_up", 0) == pytest.approx(1, abs=0.02)
    assert result.settings.sites == result.levels().sizes["site"] > 60


@pytest.mark.slow
def test_a_faint_majorana_is_followed_to_its_fixed_point():
    model = gg.models.dot_majorana(interacting=True)
    result = solve(model, {"t": 1e-8}, temperature=0, spectra=["d_dn"], z=1, keep=400)
    assert np.pi * result.ldos("d_dn", 0) == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_a_tables_negligible_tails_change_nothing():
    y = np.pi * 1e-2 * (2 * np.arange(2_000_000) + 1)
    right = 0.5 + 2e-2 * (1 / (1j * y + 0.05 + 0.25j * np.sqrt(np.pi) * erfcx(y))).real.sum()
    side = 40 / 1.02 ** np.arange(600)
    x = np.r_[-side, side[::-1]]
    band = gg.Tabulated(*c, energies=x, density=np.exp(-x * x) / np.sqrt(np.pi) + 1e-12)
    model = gg.Model(hop(0.5) - 0.05 * (n(d[0]) + n(d[1])), {"m": band})
    assert solve(model, temperature=1e-2).expect(n(d[0])) == pytest.approx(right, abs=2e-4)


@pytest.mark.slow
def test_the_scale_of_a_flat_band_is_the_manuals():
    levels = solve(params={"D": 7}, temperature=1e-3, z=[0.4], keep=200).levels()
    expected = 7 * (1 - 1 / 3) / np.log(3) * 3 ** (1 - 0.4 - levels.site / 2)
    assert levels.scale.values == pytest.approx(expected.values, rel=1e-12)


@pytest.mark.slow
def test_scaled_levels_reach_the_same_fixed_point_on_any_band():
    def lowest(lead):
        levels = solve(gg.Model(hop(0.5), {"m": lead}), temperature=1e-9, z=1, keep=200).levels()
        return np.sort(levels.scaled[-2:, 20].values)

    shifted = gg.Tabulated(*c, energies=[-0.1, 8.1], density=[1, 1])
    assert lowest(shifted).mean() == pytest.approx(lowest(FLAT["m"]).mean(), rel=0.3)


TWO_LEADS = gg.Model(
    hop(0.1) + hop(0.2, r) + 0.03 * (n(d[0]) + n(d[1])), FLAT | {"r": gg.FlatBand(*r, half_width=1)}
)
BASE = {"temperature": 1e-4, "z": 2, "keep": 300}


def nothing(result):
    return None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "ask", "message", "mend"),
    [
        ({"sites": 1}, nothing, "raise sites, or leave it out", {"sites": None}),
        ({"temperature": 0, "sites": 12}, nothing, "still flow.*leave it out", {"sites": None}),
        (
            {"temperature": 0, "params": {"Gamma": 1e-3}, "z": 1, "keep": 100},
            nothing,
            r"still flow .*\d: give a temperature above zero",
            {"temperature": 1e-9},
        ),
        ({"keep": 12}, nothing, "too few states.*raise keep", {"keep": 300}),
        ({"keep_energy": 2}, nothing, "raise keep_energy", {"keep_energy": 8}),
        ({"method": "cfs", "sites": 40}, nothing, 'use method="fdm"', {"method": "fdm"}),
        (
            {"temperature": 0, "params": {"B": 1e-15}},
            nothing,
            "lost in the rounding",
            {"temperature": 1e-12},
        ),
        ({"z": 1, "Lambda": 6}, nrg.Result.entropy, "entropy.*more z-shifts", {"z": 4}),
        ({"keep": 80}, lambda x: x.entropy(0.2), "entropy.*raise keep", {"keep": 600}),
        ({"z": 1}, nrg.Result.kondo_temperature, "more z-shifts", {"z": 2}),
        (
            {"z": 1, "Lambda": 8, "model": TWO_LEADS},
            lambda x: x.conductance("m", "r"),
            "conductance.*more z-shifts",
            {"z": 4},
        ),
    ],
)
def test_each_warning_names_a_mend_that_works(options, ask, message, mend):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ask(solve(**BASE | options))
    assert any(re.search(message, str(warning.message)) for warning in caught)
    assert {(w.category, w.filename) for w in caught} == {(nrg.ConvergenceWarning, __file__)}
    ask(solve(**BASE | options | mend))


@pytest.mark.slow
def test_a_susceptibility_too_small_to_read_is_warned_of():
    result = solve(**BASE | {"params": {"Gamma": 0.06}})
    with pytest.warns(nrg.ConvergenceWarning, match="kondo_temperature"):
        result.susceptibility(1e-9)
    assert result.kondo_temperature() == pytest.approx(2.27e-4, rel=0.05)


@pytest.mark.slow
def test_a_field_that_has_merged_with_a_number_is_missed_too():
    H = -0.25 * (n(d[0]) + n(d[1])) + 0.5 * n(d[0]) * n(d[1]) + hop(0.3)
    with pytest.warns(nrg.ConvergenceWarning, match="lost in the rounding"):
        nrg.solve(gg.Model(H + 2e-14 * sz(d), FLAT), temperature=0, z=1, keep=100)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
def test_a_pseudogap_at_zero_temperature():
    lead = gg.Tabulated(c[0], energies=[-1, 0, 1], density=[0.1, 0, 0.1])
    model = gg.Model(0.1 * n(d[0]) + plus_hc(dag(c[0]) * d[0]), {"m": lead})
    occupation = nrg.solve(model, temperature=0, z=2, keep=100).expect(n(d[0]))
    assert occupation == pytest.approx(gg.occupation(model, d[0]), abs=2e-3)
