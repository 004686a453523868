"""The search for delta peaks, against long closed wires and against poles that are known."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.numeric import poles

a, b, d, f, w, x = gg.fermions("a b d f w x")
SPIN_ORBIT = np.array([[-1, 0.3], [-0.3, -1]])
PAIRING = np.array([[0, 0.3], [-0.3, 0]])


def test_parameters_and_operators_give_nested_lists():
    e, t = sp.symbols("e t", real=True)
    model = gg.Model(e * dag(a) * a + plus_hc(t * dag(a) * b))
    peaks = np.array(gg.bound_states(model, [a, "b"], {e: [[0], [3]], t: [1, 2, 4]}))
    assert peaks.shape == (2, 3, 2, 2, 2)
    assert peaks[1, 1] == pytest.approx(np.array([[[-1, 0.2], [4, 0.8]], [[-1, 0.8], [4, 0.2]]]))
    assert gg.bound_states(model, a, {e: [], t: 1}) == []
    assert gg.bound_states(model, [a], {e: 0, t: 1}, symbolic=True) == [
        [(-1, sp.S.Half), (1, sp.S.Half)]
    ]
    with pytest.raises(gg.ModelError, match="empty"):
        gg.bound_states(model, [], {e: 0, t: 1})


@pytest.mark.parametrize("leads", [False, True])
def test_a_long_list_agrees_with_each_operator_alone(leads):
    c = gg.fermions("c", indexed=True)
    H = plus_hc(sum(dag(c[j]) * c[j + 1] for j in range(17))) + 2.5 * dag(c[5]) * c[5]
    model = gg.Model(H, {"L": gg.Chain(c[0], hopping=1)} if leads else {})
    together = gg.bound_states(model, [c[j] for j in range(18)])
    for j in (1, 5, 17):
        assert np.array(together[j]) == pytest.approx(np.array(gg.bound_states(model, c[j])))


@pytest.mark.slow
@pytest.mark.parametrize("field", [0.1, 0.6])
def test_a_dot_on_a_rashba_wire_has_the_levels_of_a_long_one(field, monkeypatch):
    cell, cells = np.diag([2 + field, 2 - field]), 130
    H = 0.1 * (dag(a) * a + dag(b) * b) + 0.4 * plus_hc(dag(a) * w + dag(b) * x)
    model = gg.Model(H, {"S": gg.Periodic(w, x, cell=cell, hopping=SPIN_ORBIT, pairing=PAIRING)})
    points, solve = [], poles.solve
    monkeypatch.setattr(poles, "solve", lambda p, z, *r: points.append(len(z)) or solve(p, z, *r))
    peaks = np.array(gg.bound_states(model, a))
    assert sum(points) < 4000

    bonds = np.kron(np.eye(cells, k=1), SPIN_ORBIT)
    h, delta = np.kron(np.eye(cells), cell) + bonds + bonds.T, np.kron(np.eye(cells), PAIRING)
    h[:2, :4] = np.kron([0.1, 0.4], np.eye(2))
    h[:4, :2], delta[:2] = h[:2, :4].T, 0
    levels, vectors = np.linalg.eigh(np.block([[h, delta], [delta.T, -h]]))
    assert len(peaks) == (5 if field > 0.3 else 4)
    for energy, weight in peaks:
        same = abs(levels - energy) < 1e-6
        assert weight == pytest.approx((vectors[0, same] ** 2).sum(), abs=1e-6)


@pytest.mark.parametrize("level", [0.3, 2.5, 1.5, 1.5 + 1e-7, -2.5 - 1e-9])
def test_a_dark_state_in_the_bands_of_a_ladder_and_on_their_edges(level):
    ladder = gg.Periodic(w, x, cell=[[0, 0.5], [0.5, 0]], hopping=-np.eye(2))
    H = level * (dag(a) * a + dag(b) * b) + plus_hc(0.1 * (dag(a) + dag(b)) * w)
    peaks = gg.bound_states(gg.Model(H, {"W": ladder}), a - b)
    assert peaks == [pytest.approx((level, 2), rel=1e-9)]


@pytest.mark.slow
@settings(max_examples=25, derandomize=True)
@given(st.floats(-7, -1), st.floats(-8, -1))
def test_a_weak_pole_beside_a_strong_one(distance, weight):
    """The two levels of a dimer, seen through a combination, with a lead on a dark third mode."""
    gap, amplitude = 10**distance, 10 ** (weight / 2)
    H = 0.4 * dag(a) * a + (0.4 + gap) * dag(b) * b + plus_hc(dag(d) * f)
    peaks = gg.bound_states(gg.Model(H, {"L": gg.WideBand(f)}), a + amplitude * b + d)
    assert np.array(peaks) == pytest.approx(np.array([[0.4, 1], [0.4 + gap, amplitude**2]]), 1e-5)


@pytest.mark.parametrize(("gap", "count"), [(1e-7, 2), (1e-9, 2), (2e-10, 2), (1e-12, 1)])
def test_close_poles_are_resolved_down_to_the_resolution(gap, count):
    H = 0.4 * dag(a) * a + (0.4 + gap) * dag(b) * b + plus_hc(dag(d) * f)
    peaks = gg.bound_states(gg.Model(H, {"L": gg.WideBand(f)}), a + b + d)
    assert [weight for _, weight in peaks] == pytest.approx([2 / count] * count, rel=1e-4)


def test_weak_poles_on_both_sides_of_a_strong_one_are_warned_of():
    H = sum((0.4 + k * 1e-7) * dag(c) * c for k, c in enumerate((b, a, x), -1))
    model = gg.Model(H + plus_hc(dag(d) * f), {"L": gg.WideBand(f)})
    with pytest.warns(gg.InputWarning, match="total weight of 2.0e-06"):
        gg.bound_states(model, a + (b + x) / 1000 + d)


@pytest.mark.parametrize(("width", "count"), [(1e-8, 0), (1e-9, 0), (1e-11, 1)])
def test_a_resonance_below_the_resolution_is_a_peak(width, count):
    H = 0.4 * dag(a) * a + plus_hc(dag(f) * (width**0.5 * a) + dag(w) * d)
    model = gg.Model(H, {"L": gg.WideBand(f, w)})
    assert gg.bound_states(model, 0.1 * a + d) == [pytest.approx((0.4, 0.01))] * count
