"""Bands against plain numpy, a Chern diagram, and a crystal's density of states on the real axis.

The targets in seconds are for a machine on which a 2000×2000 `eigh` takes 1.2 s, and are scaled.
"""

import warnings

from harness import report, seconds, unit

# isort: split
import numpy as np
import sympy as sp
from scipy.special import ellipkm1

import gaussgraph as gg

kx, ky, m, phi = sp.symbols("k_x k_y m phi", real=True)
F = -(1 + sp.exp(sp.I * kx) + sp.exp(sp.I * ky))
SECOND = [sum(sp.cos(q + p) for q in (kx, ky - kx, -ky)) / 5 for p in (phi, -phi)]
HALDANE = sp.Matrix([[SECOND[0] + m, F], [F.conjugate(), SECOND[1] - m]])


def bands(name, model, k):
    """numpy gets its matrices ready made, and we build ours inside the timing."""
    momenta = (kx, ky)[: len(k)]
    h, _ = gg.bloch(model, momenta)
    entries = np.broadcast_arrays(k[0], *sp.lambdify(momenta, list(h))(*k))[1:]
    matrices = np.stack(entries, axis=-1).reshape(-1, *h.shape)
    assert np.allclose(gg.bands(model, k), np.linalg.eigvalsh(matrices))
    ours, plain = seconds(lambda: gg.bands(model, k)), seconds(lambda: np.linalg.eigvalsh(matrices))
    report(f"bands / eigvalsh: {name}", ours / plain, 1.5, at_most=True, detail=f"{ours:.3f} s")


def chern_diagram():
    angles, masses = np.linspace(-np.pi, np.pi, 51), np.linspace(-0.7, 0.7, 51)[:, None]
    centred = HALDANE - HALDANE.trace() / 2 * sp.eye(2)
    model = gg.Model.from_bloch(centred, (kx, ky), ["a", "b"])
    with warnings.catch_warnings(action="ignore", category=gg.InputWarning):
        numbers = gg.invariant(model, "chern", {phi: angles, m: masses})
    exact = np.sign(angles) * (abs(masses) < 0.3 * np.sqrt(3) * abs(np.sin(angles)))
    # The gap is closed at m = 0 with φ = 0 or ±π.
    assert np.count_nonzero(numbers != exact) == np.count_nonzero(np.isnan(numbers)) == 3


def graphene_density(energies):
    """The largest error, against the elliptic integral of Hobson and Nierenberg."""
    model = gg.Model.from_bloch([[0, F], [F.conjugate(), 0]], (kx, ky), ["a", "b"])
    e = abs(energies)
    z = np.maximum((1 + e) ** 2 - (e**2 - 1) ** 2 / 4, 4 * e)
    exact = e / np.pi**2 / np.sqrt(z) * ellipkm1(abs(e - 1) ** 3 * (e + 3) / 4 / z)
    return abs(gg.ldos(model, "a[0, 0]", energies) - exact).max()


if __name__ == "__main__":
    scale, rng = unit() / 1.2, np.random.default_rng(0)
    h = HALDANE.subs({m: 0.2, phi: 1})
    plane, ribbon = (gg.Model.from_bloch(h, (kx, ky), "a b", cells=(None, w)) for w in (None, 20))
    bilayer = sp.diag(h, h.T) + sp.Matrix(4, 4, lambda a, b: 0.3 * (a + b == 3))
    bands("2 bands, 250,000 momenta", plane, tuple(rng.uniform(-3, 3, (2, 250_000))))
    four = gg.Model.from_bloch(bilayer, (kx, ky), "a b c d")
    bands("4 bands, 100,000 momenta", four, tuple(rng.uniform(-3, 3, (2, 100_000))))
    bands("ribbon, 40 bands, 1,000 momenta", ribbon, (np.linspace(-3, 3, 1000),))
    report("Haldane's Chern diagram, 51 × 51 (s)", seconds(chern_diagram, 1), 5 * scale, True)
    graphene_density(np.array([0.5]))  # The first call may compile.
    energies, errors = np.linspace(-2.99, 2.99, 200), []
    time = seconds(lambda: errors.append(graphene_density(energies)), 1)
    report("graphene's density, 200 real energies (s)", time, 10 * scale, at_most=True)
    report("  its largest error", errors[0], 1e-7, at_most=True)
