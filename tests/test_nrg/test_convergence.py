"""Error bars: the rule on known sequences, and the search on models with exact answers."""

import csv
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gaussgraph as gg
import nrg
import nrg.cli
from gaussgraph import dag, plus_hc
from nrg.analysis.extrapolation import limit

d, c = gg.fermions("d c")
LEVEL = gg.Model(0.05 * dag(d) * d + plus_hc(0.3 * dag(c) * d), {"L": gg.FlatBand(c, half_width=1)})
QUICK = {"temperature": 0.01, "keep": 30, "workers": 1}


def occupation(result):
    return result.expect("d† d")


@given(st.floats(-0.9, 0.8), st.floats(1e-6, 10), st.sampled_from([1, -1, 1j]))
def test_the_limit_of_a_geometric_sequence_lies_within_twice_the_error(ratio, size, phase):
    value, error = limit([np.array(1 + phase * size * ratio**k) for k in range(3)], noise=0)
    assert abs(value - 1) <= 2 * error + 1e-14


def test_only_a_steady_approach_is_extrapolated():
    halving = [np.array(x) for x in (5.0, 3.0, 2.0)]
    assert limit(halving, noise=0) == (1, 1 / 8) and limit(halving, noise=1) == (2, 1)


@pytest.mark.slow
def test_a_number_with_a_store_and_an_executor(tmp_path):
    call = {"measure": occupation, "tolerance": 1e-3, "store": tmp_path / "runs", **QUICK}
    with ThreadPoolExecutor(1) as pool:
        estimate = nrg.converge(LEVEL, executor=pool, **call)
    assert abs(estimate.value - gg.occupation(LEVEL, d, temperature=0.01)) < 2 * estimate.error
    assert estimate.converged and estimate.error <= 1e-3 * estimate.value and "±" in repr(estimate)
    first, last = estimate.tried[0], estimate.tried[-1]
    assert last.Lambda < first.Lambda and last.twists > first.twists and last.keep > first.keep
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nc")}
    assert nrg.converge(LEVEL, **call).value == pickle.loads(pickle.dumps(estimate)).value
    assert stored == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nc")}


@pytest.mark.slow
def test_a_curve_loses_its_broadening():
    omega = np.array([-0.2, 0.03, 0.15])
    exact = gg.green(LEVEL, d).lambdify()(omega)
    estimate = nrg.converge(
        LEVEL,
        measure=lambda result: result.green(d, omega, self_energy=False),
        tolerance=0.02,
        spectra=d,
        **QUICK | {"temperature": 1e-3},
    )
    assert np.all(abs(estimate.value - exact) < 2 * estimate.error)
    assert np.all(estimate.error <= 0.02 * abs(estimate.value))


def test_the_budget_ends_it_and_it_says_so():
    with pytest.warns(nrg.ConvergenceWarning, match="budget of 0 s ran out"):
        estimate = nrg.converge(LEVEL, measure=occupation, tolerance=1e-9, budget=0, **QUICK)
    assert not estimate.converged and estimate.error == np.inf and len(estimate.tried) == 1
    assert estimate.value == pytest.approx(occupation(estimate.result))


@pytest.mark.slow
def test_what_no_setting_mends_is_passed_on():
    b = gg.bosons("b", cutoff=2)
    model = gg.Model(dag(b) * b + b + dag(b) + dag(d) * d)
    with pytest.warns(nrg.ConvergenceWarning, match="raise its cutoff"):
        estimate = nrg.converge(
            model, measure=lambda r: r.expect(dag(b) * b), tolerance=0.1, **QUICK
        )
    assert not estimate.converged


@pytest.mark.slow
def test_the_command(capsys):
    call = ["anderson", "--set", "U=0", "--set", "epsilon=0.05", "--set", "Gamma=0.09"]
    call += ["-T", "0.05", "--workers", "1"]
    assert nrg.cli.main([*call, "--mean", "d_up† d_up", "--tolerance", "0.01", "--keep", "60"]) == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    exact = gg.occupation(LEVEL, d, temperature=0.05)
    assert abs(float(row["<d_up† d_up>"]) - exact) < 2 * float(row["error of <d_up† d_up>"])
    assert nrg.cli.main([*call, "--tolerance", "0.01", "--budget", "0", "--omega", "0,1"]) == 1
    assert "budget" in (printed := capsys.readouterr()).err and "error of ldos(d_dn)" in printed.out
    assert nrg.cli.main([*call, "--tolerance", "0.01", "--sweep", "U=1,2"]) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": -1}, "tolerance must be"),
        ({"measure": 3}, "function of a result"),
        ({"measure": lambda result: {"n": 1}}, "number or an array"),
        ({"measure": lambda result: np.nan}, "not finite"),
        ({"measure": lambda result: np.ones(result.settings.keep)}, "changes its shape"),
        ({"z": 1}, "4 or more"),
        ({"sites": 9}, "no sites"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(gg.GaussGraphError, match=cause):
        nrg.converge(LEVEL, **{"measure": occupation, "tolerance": 0.1} | QUICK | options)


@pytest.mark.slow
def test_the_error_covers_the_kernel_below_the_temperature():
    d, c = gg.fermions("d c")
    model = gg.Model(gg.plus_hc(0.1 * gg.dag(c) * d), {"L": gg.FlatBand(c, half_width=1)})
    options = {"temperature": 5e-3, "tolerance": 0.05, "keep": 40, "workers": 1}
    estimate = nrg.converge(
        model, measure=lambda r: r.ldos(d, 0, self_energy=False), spectra=[d], **options
    )
    assert abs(estimate.value - 100 / np.pi) < 2 * estimate.error
    with pytest.warns(nrg.ConvergenceWarning, match="below 3T"):
        n = gg.dag(d) * d
        nrg.converge(model, measure=lambda r: r.response(n, 1e-3), spectra=[n], budget=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        (lambda r: r.ldos("d_up", 0.1, broadening=0.5), "varies the broadening"),
        (lambda r: (1, [2, 3]), "unlike shapes"),
    ],
)
def test_a_measure_that_cannot_be_refined(measure, cause):
    options = {"temperature": 0.1, "tolerance": 0.1, "keep": 30, "spectra": ["d_up"], "workers": 1}
    with pytest.raises(gg.ParameterError, match=cause):
        nrg.converge(gg.models.anderson(), measure=measure, **options)


@pytest.mark.slow
def test_a_result_that_measure_has_kept_does_not_change_afterwards():
    seen = []

    def measure(result):
        seen.append((result, result.ldos("d_up", 0.3)))
        return seen[-1][1]

    options = {"temperature": 0.1, "spectra": ["d_up"], "keep": 30, "workers": 1}
    with pytest.warns(nrg.ConvergenceWarning, match="budget"):
        nrg.converge(gg.models.anderson(), measure=measure, tolerance=0, budget=0, **options)
    assert len({value for _, value in seen}) == 3  # One for each width of the kernel.
    assert [result.ldos("d_up", 0.3) for result, _ in seen] == [value for _, value in seen]
