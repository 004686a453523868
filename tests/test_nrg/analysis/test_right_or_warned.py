"""Where NRG is known to be inaccurate, a value is either right or comes with a warning."""

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc
from nrg.analysis.checks import collecting_problems

ANDERSON = gg.models.anderson()


def solve(model, params=None, **options):
    return nrg.solve(model, params, **{"workers": 1, "z": 1} | options)


@pytest.mark.slow
@pytest.mark.parametrize(("splitting", "method"), [(2, "fdm"), (5, "fdm"), (2, "cfs")])
def test_a_free_spin_on_a_fine_mesh(splitting, method, tmp_path):
    params, options = {"Gamma": 1e-8, "B": splitting * 1e-3}, {"temperature": 1e-3, "keep": 300}
    with pytest.warns(nrg.ConvergenceWarning, match="probabilities.*raise Lambda.*Gamma=1e-08"):
        result = solve(ANDERSON, params, Lambda=2, method=method, **options)
    result.save(tmp_path / "result.nc")
    assert nrg.load(tmp_path / "result.nc").checks == result.checks
    population = solve(ANDERSON, params, Lambda=5, **options).expect("d_up† d_up")
    assert population == pytest.approx(1 / (1 + np.exp(splitting)), rel=0.02)


@pytest.mark.slow
def test_four_flavours_with_few_states():
    """The discarded weight passes its check, but the occupation is 19 % off."""
    dots, leads = gg.fermions("a_up a_dn b_up b_dn"), gg.fermions("l_up l_dn r_up r_dn")
    H = sum(0.01 * dag(d) * d + plus_hc(0.003**0.5 * dag(c) * d) for d, c in zip(dots, leads))
    bands = {"L": gg.FlatBand(*leads[:2], half_width=1), "R": gg.FlatBand(*leads[2:], half_width=1)}
    with pytest.warns(nrg.ConvergenceWarning, match="probabilities.*raise keep"):
        solve(gg.Model(H, bands), temperature=1e-3, keep=300)


@pytest.mark.slow
@pytest.mark.parametrize(("centre", "width", "height"), [(0.1, 0.005, 20), (0.02, 0.002, 5)])
def test_a_narrow_peak_in_the_band(centre, width, height):
    d, left, right = gg.fermions("d l r")
    energies = np.r_[-1, centre + width * np.linspace(-5, 5, 41), 1]
    density = (1 + height * np.exp(-(((energies - centre) / width) ** 2))) / np.pi
    leads = {str(c): gg.Tabulated(c, energies=energies, density=density) for c in (left, right)}
    model, temperatures = gg.Model(plus_hc(0.1 * dag(left + right) * d), leads), [1e-3, 6e-3, 0.03]
    result, errors = solve(model, temperature=0.02, z=2, keep=100), {False: [], True: []}
    for T in temperatures:
        with collecting_problems() as problems:
            error = result.conductance("l", "r", T) + gg.conductance(
                model, "l", "r", 0, temperature=T
            )
        errors[bool(problems)].append(abs(error))
    assert max(errors[False]) < 0.04 < max(errors[True])


def test_a_delta_peak_at_zero_has_no_height():
    """One Majorana of the mode f is free, and so half of f's weight lies at ω = 0."""
    f, d, c = gg.fermions("f d c")
    H = plus_hc(0.3 * dag(c) * d + 0.1 * (dag(f) + f) * d)
    model = gg.Model(H, {"L": gg.FlatBand(c, half_width=1)})
    result = solve(model, temperature=1e-5, spectra=[f, d], keep=100)
    with pytest.warns(nrg.ConvergenceWarning, match="peak at ω = 0.*as at ω = 0.001") as caught:
        result.ldos(f, 0, self_energy=False)
    assert caught[0].filename == __file__
    assert result.ldos(f, 1e-3) == pytest.approx(gg.ldos(model, f, 1e-3))
    assert np.pi * 0.09 * result.ldos(d, 0, self_energy=False) == pytest.approx(0.5, abs=0.1)


def test_a_response_below_the_temperature():
    result = solve(ANDERSON, temperature=1e-2, spectra="d_up† d_up", Lambda=4, keep=100)
    with pytest.warns(nrg.ConvergenceWarning, match="not resolved"):
        result.response("d_up† d_up", 1e-3)
    assert result.response("d_up† d_up", [0, 0.1]).real.min() > 0


@pytest.mark.slow
def test_a_shiba_level_near_zero_warns_only_where_the_z_shifts_straddle_the_transition():
    def levels(Gamma):
        options = {"temperature": 0, "spectra": "d_up", "Lambda": 4, "z": 2, "keep": 150}
        return solve(gg.models.shiba_dot(), {"Gamma": Gamma}, **options).bound_states("d_up")

    (_, (before, doublet)), (_, (after, singlet)) = levels(0.105), levels(0.11)
    assert max(before, after) < 0.04 * 0.01
    assert singlet / doublet == pytest.approx(2, rel=0.1)
    with pytest.warns(nrg.ConvergenceWarning, match="disagree"):
        levels(0.1075)


def test_an_operator_that_is_hermitian_at_these_parameters_has_a_real_expectation_value():
    up, down = gg.fermions("d_up d_dn")
    hermitian = [
        sp.Symbol("U") * dag(up) * up,
        "sqrt(U - 0.5) d_up† d_up",
        (0.1 + 0.2) * dag(up) * down + 0.3 * dag(down) * up,
    ]
    options = {"temperature": 0.1, "Lambda": 8, "z": 1, "keep": 100}
    result = nrg.solve(ANDERSON, **options)
    assert {type(result.expect(operator)) for operator in hermitian} == {float}
    assert type(result.expect("d_up† d_dn")) is complex
    assert nrg.sweep(ANDERSON, {"U": [1, 2]}, expect=hermitian, **options).expect.dtype == float
    table = nrg.sweep(ANDERSON, {"U": [1, 0.25]}, expect=hermitian[1], **options)
    assert table.expect.values.ravel() == pytest.approx([0.5**1.5, 0.25j])
