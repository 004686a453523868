"""The defaults where broadening and truncation bite hardest."""

import numpy as np
import pytest

import gaussgraph as gg
import nrg


@pytest.mark.slow
def test_the_self_energy_on_the_real_axis_is_that_on_the_imaginary_one():
    """Σ = U/2 + (1 − 1/Z) z − i c z², and away from the real axis nothing is broadened."""
    result = nrg.solve(gg.models.anderson(), temperature=1e-8, spectra="d_up", workers=1)
    y, omega = np.array([2e-5, 4e-5, 8e-5, 16e-5]), np.geomspace(2e-5, 3e-4, 7)
    _, c, slope = np.polyfit(y, result.self_energy("d_up", 1j * y).imag / y, 2)
    sigma = result.self_energy("d_up", omega) - 0.5
    assert -sigma.imag / omega**2 == pytest.approx(c, rel=0.03)
    assert 1 - sigma.real / omega == pytest.approx(1 - slope, rel=0.01)


@pytest.mark.slow
def test_the_self_energy_beside_a_resonance_and_a_majorana():
    """The plain spectrum has settled at these values with four times the states."""
    model = gg.models.double_dot("symmetric", interacting=True)
    options = {"temperature": 1e-8, "z": 2, "keep": 500, "workers": 1}
    result = nrg.solve(model, {"delta_2": 5}, spectra=["d2_up", "d1_dn"], **options)
    heights = [np.pi * result.ldos(a, [-1e-6, 1e-6]).mean() for a in ("d2_up", "d1_dn")]
    assert heights == pytest.approx([0.1749, 0.0507], rel=0.01)


@pytest.mark.slow
def test_friedels_rule_in_a_band_a_million_times_wider_than_the_level():
    params = {"U": 8, "Gamma": 1, "epsilon": -2, "D": 1e6}
    options = {"temperature": 0, "spectra": "d_up", "z": 2, "keep": 300, "workers": 1}
    result = nrg.solve(gg.models.anderson(), params, **options)
    expected = np.sin(np.pi * result.expect("d_up† d_up")) ** 2
    assert np.pi * result.ldos("d_up", 1e-6) == pytest.approx(expected, rel=3e-3)


@pytest.mark.long
def test_the_entropy_of_the_two_channel_kondo_model():
    result = nrg.solve(gg.models.kondo(channels=2), {"J": 0.6}, temperature=1e-8, workers=1)
    assert result.entropy() == pytest.approx(np.log(2) / 2, rel=0.02)
