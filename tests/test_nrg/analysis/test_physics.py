from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import reference
from scipy.integrate import trapezoid

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

up, dn, c_up, c_dn, r_up, r_dn = gg.fermions("d_up d_dn c_up c_dn r_up r_dn")
QUICK = {"z": 2, "keep": 300, "workers": 1}


@cache
def anderson(method="fdm", temperature=1e-6, **params):
    return nrg.solve(
        gg.models.anderson(),
        params,
        temperature=temperature,
        spectra="d_up",
        method=method,
        **QUICK,
    )


def dot(U, level, leads):
    H = level * (dag(up) * up + dag(dn) * dn) + U * dag(up) * up * dag(dn) * dn
    for lead, coupling in leads.values():
        H += plus_hc(coupling * sum(dag(gg.fermions(c)) * d for c, d in zip(lead.modes, (up, dn))))
    return gg.Model(H, {name: lead for name, (lead, _) in leads.items()})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nrg_dot_in_field", "nrg_series", "nrg_symmetric_gated"])
def test_values_of_nrg_ljubljana(name):
    model, expected = reference(name)
    result = nrg.solve(
        model, spectra=list(expected["green"]), self_energy=False, **expected["settings"]
    )
    for operator, mean in expected["expect"].items():
        assert result.expect(operator) == pytest.approx(mean, abs=2e-3)
    z = 1j * np.pi * result.temperature * (2 * np.array(expected["matsubara_index"]) + 1)
    for a, values in expected["green"].items():
        assert result.green(a, z) == pytest.approx(np.array(values) @ [1, 1j], rel=2e-3)
        assert result.weights(a)[1].sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        gg.models.dot_majorana(spinful=True, lead="flat_band"),
        dot(0, 0.1, {"L": (gg.Chain(c_up, c_dn, hopping=1, onsite=0.6), 0.5)}),
        dot(
            0,
            -0.1,
            {
                "L": (
                    gg.CustomLead(
                        c_up, c_dn, g=lambda w: (np.log(w + 1) - np.log(w - 3)) / 4, band=(-1, 3)
                    ),
                    0.5,
                )
            },
        ),
    ],
)
def test_without_interaction_the_plain_spectrum_is_gaussgraphs(model):
    result = nrg.solve(model, temperature=1e-4, spectra=["d_dn"], z=4, keep=400, workers=1)
    z, exact = 1j * np.pi * 1e-4 * np.array([1, 11, 301, 5001]), gg.green(model, "d_dn").lambdify()
    assert result.ldos("d_dn", 0, self_energy=False) == pytest.approx(
        gg.ldos(model, "d_dn", 0), rel=0.02
    )
    assert result.green("d_dn", z, self_energy=False) == pytest.approx(exact(z), rel=0.02)
    assert result.green("d_dn", [0, 0.3, 1j]) == pytest.approx(exact([0, 0.3, 1j]), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("params", [{"epsilon": -0.2, "D": 30}])
def test_friedel_sum_rule(params):
    result = nrg.solve(gg.models.anderson(), params, temperature=1e-6, spectra="d_up", workers=1)
    expected = np.sin(np.pi * result.expect("d_up† d_up")) ** 2
    assert 0.1 * np.pi * result.ldos("d_up", 0) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_the_three_methods_agree_at_low_temperature():
    omega = np.array([1e-4, 2e-3, 0.05, 0.5])
    fdm, cfs, dmnrg = (
        anderson(m).ldos("d_up", omega, self_energy=False) for m in ("fdm", "cfs", "dmnrg")
    )
    assert cfs == pytest.approx(fdm, rel=1e-3) and dmnrg == pytest.approx(fdm, rel=0.08)
    assert anderson(temperature=0).ldos("d_up", omega, self_energy=False) == pytest.approx(
        fdm, rel=2e-3
    )


@pytest.mark.slow
def test_broadening_can_change_afterwards_and_keeps_the_weight():
    side = np.geomspace(1e-8, 300, 1500)
    omega = np.concatenate([-side[::-1], side])
    narrow, wide = (
        anderson().ldos("d_up", omega, broadening=b, self_energy=False) for b in (0.3, 1)
    )
    assert trapezoid([narrow, wide], omega) == pytest.approx(1, abs=2e-3)
    assert abs(narrow - wide).max() > 0.1
    assert (anderson().self_energy("d_up", omega).imag <= 1e-12).all()


@pytest.mark.slow
def test_the_hubbard_peaks_survive_far_above_the_band():
    hot, hotter = (anderson(temperature=T).ldos("d_up", [0, 0.5]) for T in (50, 1e4))
    assert hotter == pytest.approx(hot, rel=0.01) and hot[1] > 2 * hot[0]


@pytest.mark.slow
def test_majorana_halves_the_kondo_peak():
    result = nrg.solve(
        gg.models.dot_majorana(interacting=True),
        temperature=1e-7,
        spectra=["d_up", "d_dn"],
        Lambda=4,
        **QUICK,
    )
    verdict = result.signatures("d")
    assert verdict.down == pytest.approx(0.5, rel=0.01) and verdict.type_ii
    assert result.entropy(1e4) == pytest.approx(2.5 * np.log(2), abs=0.01)


@pytest.mark.slow
def test_a_zero_of_g_does_not_spoil_the_self_energy():
    model = gg.models.double_dot("symmetric", interacting=True)
    result = nrg.solve(model, temperature=1e-8, spectra=["d1_up"], Lambda=6, z=[1], keep=400)
    assert result.ldos("d1_up", 0) == pytest.approx(result.ldos("d1_up", 1e-8), rel=2e-3)


@pytest.mark.slow
def test_kondo_temperature_and_entropy_against_the_bethe_ansatz():
    U, width = 1e-3, 1e-4
    result = nrg.solve(
        gg.models.anderson(), {"U": U, "Gamma": width}, temperature=1e-3, z=2, workers=1
    )
    expected = np.sqrt(U * width / 2) * np.exp(-np.pi * U / (8 * width) + np.pi * width / (2 * U))
    assert result.kondo_temperature() == pytest.approx(expected, rel=0.05)
    cold, hot = result.entropy([expected / 100, 0.1])
    assert cold == pytest.approx(np.pi**2 / 600, rel=0.05) and hot == pytest.approx(
        np.log(4), abs=0.01
    )


@pytest.mark.slow
def test_susceptibility_where_a_majorana_breaks_the_spin():
    """At U = 0, against the field derivative of the occupations in a wide band."""
    model = gg.models.dot_majorana(zeeman=True, lead="flat_band")
    params, T = {"D": 1000, "epsilon": 0.5}, np.array([0.3, 3])
    result = nrg.solve(model, params, temperature=1, Lambda=4, **QUICK)

    def log_z(field):
        # The field shifts the wide band too, which changes nothing but a constant.
        y = (2 * np.arange(10**6)[:, None] + 1) * np.pi * T
        spin_up = (y + 1) ** 2 + (0.5 + field / 2) ** 2
        spin_down = (y + 1) ** 2 + (0.5 - field / 2) ** 2 + 2 * (y + 1) / y
        return np.log(spin_up * spin_down / ((y + 1) ** 2 + 0.25) ** 2).sum(axis=0)

    assert result.susceptibility(T) == pytest.approx(
        T * (log_z(0.02) - 2 * log_z(0) + log_z(-0.02)) / 0.02**2, rel=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize("U", [0, 0.5])
def test_linear_conductance(U):
    leads = {
        "L": (gg.FlatBand(c_up, c_dn, half_width=1), 0.1),
        "R": (gg.FlatBand(r_up, r_dn, half_width=1), 0.2),
    }
    model, T = dot(U, -U / 2 if U else 0.03, leads), np.array([1e-7, 1e-2, 0.1])
    computed = nrg.solve(model, temperature=0.1, **QUICK).conductance("L", "R", T)
    if U:
        assert computed[0] == pytest.approx(2 * 0.64, rel=0.01) and computed[1] < 0.6 * computed[0]
    else:
        assert computed == pytest.approx(
            gg.conductance(model, "L", "L", 0, temperature=T), rel=0.02
        )


def test_truncation_by_energy():
    result = nrg.solve(gg.models.anderson(), temperature=1e-6, z=2, keep_energy=9, workers=1)
    assert 7 < result.checks.cutoff <= 9
    assert result.expect("d_up† d_up d_dn† d_dn") == pytest.approx(
        anderson().expect("d_up† d_up d_dn† d_dn"), abs=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"), [({"keep": 12}, "too few states"), ({"sites": 6}, "raise sites")]
)
def test_unconverged_results_warn(options, message):
    with pytest.warns(nrg.ConvergenceWarning, match=message):
        nrg.solve(gg.models.anderson(), temperature=1e-6, **QUICK | options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (gg.models.dot_majorana(interacting=True, lead="wide_band"), {}, "half-width"),
        (dot(1, 0, {"S": (gg.Superconductor(c_up, c_dn, gap=1), 1)}), {}, "superconducting"),
        (dot(1, 0, {"L": (gg.Chain(c_up, c_dn, hopping=1, onsite=2), 1)}), {}, "edge of its band"),
        (
            dot(
                1, 0, {"L": (gg.CustomLead(c_up, c_dn, g=lambda w: 1 / (w + 1j), band=(-1, 1)), 1)}
            ),
            {},
            "do not add up",
        ),
        (gg.models.kitaev_chain(30, leads=True), {}, "too many for memory"),
        (gg.models.anderson(), {"keep": 10**7}, "GB of memory"),
        (gg.models.anderson(), {"lambda": 2}, "Did you mean Lambda"),
        (gg.models.anderson(), {"Lambda": 1}, "between"),
        (gg.models.anderson(), {"z": [0]}, "count of z-shifts"),
        (gg.models.anderson(), {"temperature": -1}, "negative"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        nrg.solve(model, **{"temperature": 1e-6} | options)


def test_asking_for_what_was_not_computed():
    with pytest.raises(gg.ModelError, match="spectra="):
        anderson().ldos("d_dn", 0)
    with pytest.raises(gg.ModelError, match="two different normal leads"):
        anderson().thermopower("metal", "metal")


@pytest.mark.slow
def test_plots_and_the_progress_bar(capsys):
    result = nrg.solve(
        gg.models.anderson(), temperature=1e-3, spectra=["d_up", "d_dn"], progress=True, **QUICK
    )
    assert "nrg:" in capsys.readouterr().err
    figure, omega, T = Figure(), np.linspace(-1, 1, 11), np.array([1e-2, 1e-1])
    axes = iter(figure.subplots(6))
    for plot, arguments in (
        (nrg.plot.ldos, ("d_up", omega)),
        (nrg.plot.self_energy, ("d_up", omega)),
        (nrg.plot.flow, ()),
        (nrg.plot.entropy, (T,)),
        (nrg.plot.susceptibility, (T,)),
        (nrg.plot.signatures, ("d",)),
    ):
        assert plot(result, *arguments, ax=next(axes)).has_data()
    figure.draw_without_rendering()


@pytest.mark.slow
def test_thermopower_and_specific_heat_of_a_resonant_level():
    d, left, right = gg.fermions("d l r")
    leads = {"L": gg.FlatBand(left, half_width=1), "R": gg.FlatBand(right, half_width=1)}
    model = gg.Model(0.01 * dag(d) * d + plus_hc(dag(d) * (0.05 * left + 0.07 * right)), leads)
    result, T = nrg.solve(model, temperature=1e-3, keep=200, workers=1), np.geomspace(1e-4, 0.03, 6)
    heat, charge = (
        gg.current(model, "L", {"L": 1e-5 * T}, temperature=T, heat=q) for q in (True, False)
    )
    assert result.thermopower("L", "R", T) == pytest.approx(-heat / charge / T, rel=0.01)  # Onsager

    def entropy(t):
        """From the phase shift."""
        x = np.linspace(-30, 30, 6001)
        phase = np.angle(gg.green(model, d).lambdify()(x * t))
        return trapezoid(phase / np.pi * x / (4 * np.cosh(x / 2) ** 2), x)

    exact = [(entropy(t * 1.001) - entropy(t / 1.001)) / (2 * np.log(1.001)) for t in T]
    assert result.specific_heat(T) == pytest.approx(exact, rel=0.01, abs=2e-4)
    for ax in (
        nrg.plot.specific_heat(result, T, ax=Figure().subplots()),
        nrg.plot.thermopower(result, "L", "R", T, ax=Figure().subplots()),
    ):
        assert len(ax.lines[0].get_ydata()) == len(T)


@pytest.mark.slow
def test_the_thermopower_of_an_interacting_dot_is_odd_in_the_gate():
    leads = {
        "L": (gg.FlatBand(c_up, c_dn, half_width=1), 0.2),
        "R": (gg.FlatBand(r_up, r_dn, half_width=1), 0.2),
    }
    low, high = (
        nrg.solve(dot(0.5, level, leads), temperature=0.03, **QUICK).thermopower("L", "R")
        for level in (-0.55, 0.05)
    )
    assert low == pytest.approx(-high) and high < -0.5
