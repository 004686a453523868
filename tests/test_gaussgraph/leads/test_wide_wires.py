"""The fast routes to a wire's g⁻¹, against multi-precision and the QZ algorithm."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph.algebra.evaluation.precise import mp, precision
from gaussgraph.leads.routines.balls import from_doubles, to_doubles
from gaussgraph.leads.routines.precise_surface import precise_surface_inverse
from gaussgraph.leads.routines.wire import schur_modes, surface
from gaussgraph.leads.routines.wire.pencil import by_the_pencil


def strip(kind, width):
    across = np.eye(width, k=1) + np.eye(width, k=-1)
    if kind == "zigzag":
        v = np.zeros((width, width))
        for k in range(0, width - 1, 2):
            v[(k, k + 1) if k % 4 == 0 else (k + 1, k)] = -1
        return -across, v
    if kind == "paired":
        h, v = strip("square", width // 2)
        z, x = np.diag([1, -1]), np.array([[0, 0.2], [0.2, 0]])
        return np.kron(z, h + 0.8 * v) + np.kron(x, v), np.kron(z, v)
    phases = np.exp(0.125j * (np.arange(width) - width / 2)) if kind == "hall" else np.ones(width)
    return 4 * np.eye(width) - across, -np.diag(phases)


@pytest.mark.parametrize("kind", ["square", "hall", "paired", "zigzag"])
def test_wide_strips_need_no_safe_route(kind, monkeypatch):
    monkeypatch.setattr(surface, "by_the_pencil", None)
    h, v = strip(kind, 52)
    z = np.array([0.53, 0.31 + 0.01j])
    for k in range(2):
        inverse_g, errors = surface.Bulk(h, v).surface_inverse(z[k : k + 1], both_ways=True)
        assert errors.max() < 1e-12
        for (half,), hopping in zip(inverse_g, (v, v.conj().T)):
            assert abs(half - by_the_pencil(z[k], h, hopping)[0]).max() < 1e-11


@settings(max_examples=40, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 5), st.booleans(), st.floats(-9, 0))
def test_the_stated_error_holds_beside_the_edges_of_random_wires(seed, n, rank, real, distance):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, n, n)) + 1j * (not real) * rng.normal(size=(3, n, n))
    h, v = a + a.conj().T, b[:, :rank] @ c[:rank]
    energy = rng.choice(np.linalg.eigvalsh(h + v + v.conj().T)) + rng.normal() * 10**distance
    inverse_g, errors = surface.Bulk(h, v).surface_inverse(np.array([energy + 0j]), both_ways=True)
    for (half,), (error,), hopping in zip(inverse_g, errors, (v, v.conj().T)):
        with precision(300):
            exact = precise_surface_inverse(mp.mpc(energy, 1e-30), *map(from_doubles, (h, hopping)))
        assert np.isnan(error) or abs(half - to_doubles(exact)).max() < 5 * error
        assert distance < -4 or not np.isnan(error)


@pytest.mark.slow
def test_two_halves_of_one_wire_share_an_eigenproblem_and_free_it(monkeypatch):
    calls, schur = [], schur_modes._schur
    monkeypatch.setattr(schur_modes, "_schur", lambda m: calls.append(len(m)) or schur(m))
    h, v = strip("zigzag", 4)
    left, right = gg.fermions("a b c d"), gg.fermions("p q r s")
    H = gg.plus_hc(sum(v[i, j] * gg.dag(left[i]) * right[j] for i, j in np.argwhere(v)))
    leads = {"L": (left, v.T), "R": (right, v)}
    model = gg.Model(H, {x: gg.Periodic(*c, cell=h, hopping=t) for x, (c, t) in leads.items()})
    assert gg.transmission(model, "R", "L", [0.3, 0.4]) == pytest.approx([1, 1])
    assert calls == [2]
    bulk = weakref.ref(model.leads["L"].blocks("")[0].inverse.shared[0])
    del model
    gc.collect()
    assert bulk() is None
