"""Insulating leads, against gaussgraph at U = 0 and exact diagonalisation."""

import csv
import io
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from oracles import Exact

import gaussgraph as gg
import nrg
import nrg.cli
from gaussgraph import dag, plus_hc
from gaussgraph.algebra.evaluation.evaluator import Evaluator
from nrg.problem.chain import measures, wilson_chain

d, c = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dc")
GAPPED = gg.Tabulated(*c, energies=[-1, -0.6, -0.1, 0.15, 0.5, 1.2], density=[0, 1, 0, 0, 0.9, 0])


def dot(U, level, lead=GAPPED):
    H = level * dag(d) * d + U * dag(d[0]) * d[0] * dag(d[1]) * d[1] + plus_hc(0.2 * dag(c) * d)
    return gg.Model(H, {"L": lead})


@pytest.mark.slow
@pytest.mark.parametrize("lead", [GAPPED, gg.Chain(*c, hopping=0.3, onsite=0.8)])
def test_levels_and_occupation_without_interaction(lead, tmp_path):
    model = dot(0, 0.05, lead)
    nrg.solve(model, temperature=0, spectra=[d[0]], workers=1).save(tmp_path / "result.nc")
    result = nrg.load(tmp_path / "result.nc")
    exact = gg.bound_states(model, d[0])
    assert np.array(result.bound_states(d[0])) == pytest.approx(np.array(exact), rel=5e-3)
    assert result.expect(dag(d[0]) * d[0]) == pytest.approx(gg.occupation(model, d[0]), abs=1e-3)
    assert not result.ldos(d[0], [-0.099, 0, 0.099], self_energy=False).any()


@pytest.mark.slow
@pytest.mark.parametrize("U", [0, 0.06])
@pytest.mark.parametrize("onsite", [0.7, -0.7])
def test_a_level_on_the_wide_side_of_a_lopsided_gap(onsite, U):
    model = dot(U, -onsite / 3, gg.Chain(*c, hopping=0.3, onsite=onsite))
    result = nrg.solve(model, temperature=0, spectra=[d[0]], z=2, keep=300, workers=1)
    levels, omega = np.array(result.bound_states(d[0])), np.linspace(-3, 3, 12001)
    assert abs(levels[:, 0]).min() > 0.1
    assert np.array(result.bound_states(dag(d[0])))[::-1] == pytest.approx(levels * [-1, 1])
    for improved in (False, True):
        continuum = np.trapezoid(result.ldos(d[0], omega, self_energy=improved), omega)
        assert continuum + levels[:, 1].sum() == pytest.approx(1, abs=0.005)
    if not U:
        assert levels == pytest.approx(np.array(gg.bound_states(model, d[0])), rel=5e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
def test_the_command_sweeps_through_the_transition(tmp_path, capsys):
    words = [
        "shiba_dot",
        "--sweep",
        "Gamma=0.05,0.2",
        "--keep",
        "100",
        "--z",
        "1",
        "--workers",
        "1",
    ]
    assert nrg.cli.main([*words, "--mean", "d_up† d_up"]) == 0
    table = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [float(row["ground_spin"]) for row in table] == [0.5, 0]
    assert all(0 < float(row["excitation"]) < 0.01 for row in table)
    assert float(table[0]["<d_up† d_up>"]) == pytest.approx(0.5)
    assert nrg.cli.main([*words, "--set", "B=0.001", "-o", str(tmp_path / "levels.png")]) == 0


@pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
def test_a_sweep_takes_a_spin_that_is_not_conserved():
    def measure(result):
        return result.ground_state()._asdict()

    model = gg.Model(dot(2, -1).H + plus_hc(0.01 * dag(d[0]) * d[1]), {"L": GAPPED})
    table = nrg.sweep(model, temperature=0, measure=measure, z=1, keep=60, workers=1)
    assert np.isnan(table.spin)
    assert table.parity == -1


@pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
def test_a_short_chain_equals_exact_diagonalisation():
    model, band = dot(0.7, -0.3), GAPPED.bands(Evaluator({}))[0]
    chain, H = wilson_chain(band, 2.5, 0.7, 12), model.H
    sites = [sp.Matrix(gg.fermions(f"f{n}_up f{n}_dn")) for n in range(3)]
    for x, f in zip(c, measures(band).weight ** 0.5 * sites[0]):
        H = H.xreplace({x: f, dag(x): dag(f)})
    H += sum(e * dag(f) * f for e, f in zip(chain.onsite, sites))
    H += sum(plus_hc(t * dag(a) * b) for t, (a, b) in zip(chain.hopping, pairwise(sites)))
    exact, z = Exact(H, [*d, *(x for f in sites for x in f)], 0.2), np.array([0.3 + 0.05j, 0.2j])
    result = nrg.solve(model, temperature=0.2, spectra=[d[0]], Lambda=2.5, z=[0.7], sites=3)
    assert result.levels().energy[-1].values == pytest.approx(exact.levels[:128], abs=1e-10)
    assert result.green(d[0], z, self_energy=False) == pytest.approx(
        exact.green(d[0], dag(d[0]), z), abs=1e-10
    )


def test_a_gap_leaves_the_moment_unscreened():
    result = nrg.solve(dot(2, -1), temperature=0, z=2, keep=300, workers=1)
    assert result.ground_state() == (0.5, -1, 2)
    with pytest.raises(gg.ModelError, match="gapped band"):
        result.entropy(0.1)


@pytest.mark.slow
def test_a_hubbard_band_rises_from_its_edge():
    omega = np.linspace(-3.05, 3.05, 611)
    density = np.sqrt(np.maximum(1 - (abs(omega) - 2.05) ** 2, 0)) / np.pi
    bath = gg.Tabulated(*c, energies=omega, density=np.where(density > 1e-4, density, 0))
    model = gg.Model(dot(4, -2).H + plus_hc(0.3 * dag(c) * d), {"L": bath})
    result = nrg.solve(model, temperature=0, spectra=[d[0]], keep=300, workers=1)
    above = 1.05 + np.geomspace(1e-5, 0.2, 12)
    assert np.all(np.diff(result.ldos(d[0], above, self_energy=False)) > 0)
    assert np.all(np.diff(result.self_energy(d[0], above).imag) < 0)
