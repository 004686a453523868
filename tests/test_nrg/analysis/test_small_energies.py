"""Levels that lie very close at T = 0, delta peaks without leads, and any unit of energy."""

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc
from nrg.analysis.checks import collecting_problems

d, left, right = (gg.fermions(f"{x}_up {x}_dn") for x in "dlr")
n_up, n_dn = (dag(x) * x for x in d)
S_z = (n_up - n_dn) / 2
DOT = -0.15 * (n_up + n_dn) + 0.4 * n_up * n_dn
QUICK = {"Lambda": 6, "z": 1, "keep": 60, "workers": 1}


def hop(V, lead):
    return plus_hc(V * (dag(lead[0]) * d[0] + dag(lead[1]) * d[1]))


@pytest.mark.parametrize("symmetry", ["all", "none"])
@pytest.mark.parametrize("B", [0, 1e-7, 1e-11])
@pytest.mark.parametrize("superconductor", [False, True])
def test_any_field_above_rounding_polarises_a_doublet(superconductor, B, symmetry):
    model = gg.Model(DOT + B * S_z)
    if superconductor:
        lead = gg.Superconductor(*left, gap=0.1, half_width=1)
        model = gg.Model(DOT + B * S_z + hop(0.05, left), {"S": lead})
    result = nrg.solve(model, temperature=0, symmetry=symmetry, **QUICK)
    assert result.ground_state().degeneracy == (1 if B else 2)
    assert result.expect(S_z) == pytest.approx(-0.5 * bool(B), abs=0.02)


@pytest.mark.parametrize("detuning", [-1e-6, 1e-6, 1e-10])
def test_the_parity_beside_a_majorana_sweet_spot(detuning):
    """The even ground state has the energy −Δ, and the odd one −t."""
    a, b = gg.fermions("a b")
    model = gg.Model(plus_hc((1 + detuning) * dag(a) * b + a * b))
    result = nrg.solve(model, temperature=0, spectra=a)
    assert result.ground_state()[1:] == (-1 if detuning > 0 else 1, 1)
    energies, weights = np.transpose(result.bound_states(a))
    assert energies[1:3] == pytest.approx([-abs(detuning), abs(detuning)], rel=1e-4, abs=0)
    assert weights == pytest.approx(0.25)


def test_bound_states_of_a_spin_on_one_paired_site():
    """The doublet lies at −Δ, the singlet at −3J/4 and the triplet at J/4."""
    H = gg.spin("S", sp.Rational(1, 2)).dot(gg.spin_of(*d)) + plus_hc(dag(d[0]) * dag(d[1]))
    peaks = nrg.solve(gg.Model(H), temperature=0, spectra=d[0]).bound_states(d[0])
    assert np.allclose(peaks, [(-1.25, 0.375), (-0.25, 0.125), (0.25, 0.125), (1.25, 0.375)])


@pytest.mark.parametrize("T", [0, 0.3])
def test_bound_states_without_leads_or_interaction_are_the_eigenvalues(T, tmp_path):
    modes, h = gg.fermions("a b c e"), np.random.default_rng(1).normal(size=(4, 4, 2)) @ [1, 1j]
    H = plus_hc(sum(h[i, j] * dag(modes[i]) * modes[j] for i in range(4) for j in range(i)))
    energies, vectors = np.linalg.eigh(np.tril(h, -1))
    nrg.solve(gg.Model(H), temperature=T, spectra="a").save(tmp_path / "result.nc")
    peaks = nrg.load(tmp_path / "result.nc").bound_states("a")
    assert np.allclose(peaks, np.column_stack([energies, abs(vectors[0]) ** 2]))


def test_a_metal_has_no_bound_states():
    result = nrg.solve(gg.models.anderson(), temperature=0.01, spectra=d[0], **QUICK)
    with pytest.raises(gg.ModelError, match="need a gap"):
        result.bound_states(d[0])


#: Each gives a lead, and the unit of the coupling to it, for a unit of energy u.
LEADS = {
    "flat": lambda c, u: (gg.FlatBand(*c, half_width=u), u**0.5),
    "table": lambda c, u: (gg.Tabulated(*c, energies=[-u, 2 * u], density=[0.2 * u, 0.4 * u]), 1),
    "function": lambda c, u: (
        gg.CustomLead(*c, g=lambda w: 2 / (w + np.sqrt(w - u) * np.sqrt(w + u)), band=(-u, u)),
        u,
    ),
    "superconductor": lambda c, u: (gg.Superconductor(*c, gap=0.05 * u, half_width=u), u**0.5),
}


def pure_numbers(kind, u, read):
    """What `read` gives in units of u, and how many warnings it comes with."""
    (L, V), (R, _) = (LEADS[kind](c, u) for c in (left, right))
    model = gg.Model(u * DOT + hop(0.2 * V, left) + hop(0.15 * V, right), {"L": L, "R": R})
    with collecting_problems() as problems:
        spectra = [d[0], S_z] if read is spectral_values else []
        result = nrg.solve(model, temperature=1e-2 * u, spectra=spectra, **QUICK)
        values = [result.expect(n_up), result.settings.sites, *read(result, kind, u)]
    return [*values, len(problems)]


def spectral_values(result, kind, u):
    omega = u * np.array([0, 0.02, 0.3])
    yield from result.ldos(d[0], omega) * u
    yield from result.self_energy(d[0], omega) / u
    yield from result.response(S_z, omega) * u
    if kind == "superconductor":
        yield from np.ravel(np.divide(result.bound_states(d[0]), [u, 1]))


def thermal_values(result, kind, u):
    yield result.entropy()
    if kind != "superconductor":
        yield result.conductance("L", "R")


@pytest.mark.slow
@pytest.mark.parametrize("kind", LEADS)
@pytest.mark.parametrize(
    ("read", "units"), [(spectral_values, (2.0**-80, 2.0**40)), (thermal_values, (1e-24, 1e12))]
)
def test_no_result_depends_on_the_unit_of_energy(kind, read, units):
    """Powers of two leave the bins of the poles in place, and powers of ten the curves' grid in T.

    Other units move those meshes, which changes a result within its stated accuracy.
    """
    expected = pure_numbers(kind, 1.0, read)
    for unit in units:
        assert pure_numbers(kind, unit, read) == pytest.approx(expected, rel=1e-3, abs=1e-6)
