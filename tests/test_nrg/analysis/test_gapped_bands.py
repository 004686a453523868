"""Insulating leads, against gaussgraph at U = 0 and exact diagonalisation."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from oracles import Exact

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc
from gaussgraph.algebra.evaluation.evaluator import Evaluator
from nrg.problem.chain import measures, wilson_chain

d, c = (sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in "dc")
GAPPED = gg.Tabulated(*c, energies=[-1, -0.6, -0.1, 0.15, 0.5, 1.2], density=[0, 1, 0, 0, 0.9, 0])


def dot(U, level, lead=GAPPED):
    H = level * dag(d) * d + U * dag(d[0]) * d[0] * dag(d[1]) * d[1] + plus_hc(0.2 * dag(c) * d)
    return gg.Model(H, {"L": lead})


@pytest.mark.parametrize("lead", [GAPPED, gg.Chain(*c, hopping=0.3, onsite=0.8)])
def test_levels_and_occupation_without_interaction(lead, tmp_path):
    model = dot(0, 0.05, lead)
    nrg.solve(model, temperature=0, spectra=[d[0]], workers=1).save(tmp_path / "result.nc")
    result = nrg.load(tmp_path / "result.nc")
    exact = [x for x in gg.bound_states(model, d[0]) if abs(x[0]) < 0.1]
    assert np.array(result.bound_states(d[0])) == pytest.approx(np.array(exact), rel=5e-3)
    assert result.expect(dag(d[0]) * d[0]) == pytest.approx(gg.occupation(model, d[0]), abs=1e-3)
    assert not result.ldos(d[0], [-0.099, 0, 0.099], self_energy=False).any()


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
