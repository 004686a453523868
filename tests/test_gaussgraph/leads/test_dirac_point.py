"""Graphene leads near the Dirac point, where a state at the lead's end makes g and g⁻¹ large."""

import numpy as np
import pytest

import gaussgraph as gg
from gaussgraph.algebra.evaluation.precise import mp, precision
from gaussgraph.leads.routines.balls import from_doubles, to_doubles
from gaussgraph.leads.routines.precise_surface import precise_surface_inverse
from gaussgraph.leads.routines.wire.surface import Bulk
from gaussgraph.numeric import routes
from gaussgraph.numeric.dense_blocks import refinement
from gaussgraph.numeric.scattering import Scattering

ENERGIES = np.array([0.1, 1e-2, 3e-3, -1e-3])


def ribbon(kind, size):
    """The cell and the hopping. An armchair ribbon is metallic if size/2 + 1 is divisible by 3."""
    h, v = -np.eye(size, k=1), np.zeros((size, size))
    if kind == "zigzag":
        for k in range(0, size, 2):
            v[(k, k + 1) if k % 4 == 0 else (k + 1, k)] = -1
    else:
        half = size // 2
        even, odd = np.arange(0, half, 2), np.arange(1, half, 2)
        h[half - 1, half] = 0
        h[even, half + even] = v[half + odd, odd] = -1
    return h + h.T, v


def exact(z, h, v):
    with precision(200):
        height = max(z.imag, 1e-30)
        return to_doubles(
            precise_surface_inverse(mp.mpc(z.real, height), *map(from_doubles, (h, v)))
        )


@pytest.mark.parametrize(("kind", "size"), [("zigzag", 12), ("armchair", 16), ("armchair", 12)])
@pytest.mark.parametrize(("t", "flux", "level"), [(1, 0, 0), (2.7, 0.01, 0), (1, 0, 0.3)])
def test_the_stated_error_holds_and_is_near_rounding(kind, size, t, flux, level):
    h, v = ribbon(kind, size)
    h, v = t * h + level * np.eye(size), t * v * np.exp(1j * flux * np.arange(size))
    z = level + t * np.array([1e-2, -1e-3, 2e-4, 1e-3 + 1e-6j])
    inverse_g, errors = Bulk(h, v).surface_inverse(z, both_ways=True)
    for halves, stated, hopping in zip(inverse_g, errors, (v, v.conj().T)):
        for point, half, error in zip(z, halves, stated):
            assert abs(half - exact(point, h, hopping)).max() < error
            # The rounding of a level shifts the Dirac point, which a relative error magnifies.
            assert error < (1e-11 if level else 1e-13) * abs(half).max()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "size"), [("zigzag", 20), ("armchair", 22)])
def test_ribbons_stay_in_doubles_and_are_right(kind, size, monkeypatch):
    for owner, name in ((refinement, "refine"), (routes, "run_precisely"), (Scattering, "limit")):
        monkeypatch.setattr(owner, name, None)
    (h, v), cells = ribbon(kind, size), 6
    matrix = np.kron(np.eye(cells), h / 2) + np.kron(np.eye(cells, k=1), v)
    matrix = matrix + matrix.T + np.diag(np.random.default_rng(1).uniform(-0.1, 0.1, len(matrix)))
    left, right = slice(size), slice(-size, None)
    matrix[left, left] = matrix[right, right] = 0
    c = gg.fermions(" ".join(f"c{k}" for k in range(len(matrix))))
    terms = (matrix[i, j] * gg.dag(c[i]) * c[j] for i, j in np.argwhere(matrix))
    leads = {
        "L": gg.Periodic(*c[left], cell=h, hopping=v.T),
        "R": gg.Periodic(*c[right], cell=h, hopping=v),
    }
    transmissions = gg.transmission(gg.Model(sum(terms), leads), "R", "L", ENERGIES)
    for energy, transmission in zip(ENERGIES + 0j, transmissions):
        T = energy * np.eye(len(matrix)) - matrix
        T[left, left], T[right, right] = exact(energy, h, v.T), exact(energy, h, v)
        across = np.linalg.inv(T)[right, left]
        into, out = (2 * T[x, x].imag for x in (left, right))
        expected = np.trace(out @ across @ into @ across.conj().T).real
        assert transmission == pytest.approx(expected, rel=1e-9)
