"""Weak bound states, tiny temperatures and narrow resonances are right, or raise an error."""

import gc
import os
import signal
import subprocess
import sys
import weakref

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.model.model import system_of

d, e, c = gg.fermions("d e c")
left, right = gg.fermions("l_up l_dn"), gg.fermions("r_up r_dn")


@pytest.mark.parametrize("alpha", [1e-2, 3e-4, 3e-5])
def test_a_weak_shiba_level(alpha):
    H = alpha * (dag(left[0]) * left[0] - dag(left[1]) * left[1])
    model = gg.Model(H, {"S": gg.Superconductor(left, gap=1)})
    ((energy, weight),) = gg.bound_states(model, left[1])
    assert 1 - abs(energy) == pytest.approx(2 * alpha**2 / (1 + alpha**2), rel=1e-5)
    assert weight == pytest.approx(2 * alpha / (1 + alpha**2) ** 2, rel=1e-6)


@settings(max_examples=6)
@given(st.floats(-4.3, 0))
def test_an_impurity_in_a_wire_always_binds(power):
    u = 10**power
    H = u * dag(d) * d + plus_hc(dag(d) * (left[0] + right[0]))
    leads = {"L": gg.Chain(left[0], hopping=1), "R": gg.Chain(right[0], hopping=1)}
    ((energy, weight),) = gg.bound_states(gg.Model(H, leads), d)
    assert (energy, weight) == pytest.approx((np.hypot(u, 2), u / np.hypot(u, 2)), rel=1e-5)


@pytest.mark.parametrize("half_width", [0.7, 2, 5, None])
@pytest.mark.parametrize("square", [1, sp.S.Half])
def test_the_gap_is_empty_under_a_zero_mode(half_width, square):
    gamma = gg.majoranas("g", square=square)
    H = plus_hc(dag(d) * gamma + dag(left[0]) * d - dag(left[1]) * gamma)
    model = gg.Model(H, {"L": gg.Superconductor(left, gap=1, half_width=half_width)})
    assert gg.ldos(model, d, 0) == pytest.approx(0, abs=1e-12)
    assert gg.green(model, d).lambdify()(0) == complex(0, -np.inf)


@pytest.mark.parametrize("temperature", [0, 0.2])
@pytest.mark.parametrize("phi", [0, 0.8, 0.8 + 1e-6, 2])
def test_a_point_contact_with_a_complex_link(phi, temperature):
    """Beenakker's formula, with the phase shifted by twice that of the link."""
    H = plus_hc(sp.exp(2 * sp.I / 5) / 2 * (dag(left[0]) * right[0] + dag(left[1]) * right[1]))
    leads = {"L": gg.Superconductor(left, gap=1, phase=phi), "R": gg.Superconductor(right, gap=1)}
    level = np.sqrt(1 - 0.64 * np.sin((phi - 0.8) / 2) ** 2)
    filling = np.tanh(level / (2 * temperature)) if temperature else 1
    current = gg.josephson_current(gg.Model(H, leads), "L", temperature=temperature)
    assert current == pytest.approx(-0.32 * np.sin(phi - 0.8) / level * filling, abs=1e-9)


def beside_a_far_level(level):
    """The coupling shifts the level by −1e-12."""
    H = (level + 1e-12) * dag(d) * d + 1e6 * dag(e) * e + plus_hc(1e-3 * dag(d) * e)
    return gg.Model(H + plus_hc(dag(c) * gg.fermions("other")), {"L": gg.WideBand(c)})


@pytest.mark.parametrize("bias", [None, {"L": 0.3}])
def test_a_far_level_does_not_heat_the_others(bias):
    model = beside_a_far_level(1e-4)
    n = gg.occupation(model, d, temperature=[0, 1e-5, 1e-4], bias=bias)
    assert n == pytest.approx([0, 1 / (1 + np.exp(10)), 1 / (1 + np.e)], abs=1e-9)


def test_a_level_too_near_zero_warns():
    with pytest.warns(gg.InputWarning, match="cannot tell it from a zero mode"):
        gg.occupation(beside_a_far_level(1e-7), d)


def test_a_zero_mode_that_rounding_has_moved_is_half_filled():
    level = 0.1 + 0.2 - 0.3
    model = gg.Model(level * dag(d) * d + dag(e) * e + plus_hc(1e-9 * dag(d) * e))
    assert gg.occupation(model, d) == pytest.approx(0.5, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1e-9, 1e-11, 1e-14, 1e-19])
def test_a_narrow_level_is_right_or_raises(width):
    H = 3 * dag(d) * d + plus_hc((width / 2) ** 0.5 * dag(d) * (left[0] + right[0]))
    model, T = gg.Model(H, {"L": gg.WideBand(left[0]), "R": gg.WideBand(right[0])}), 0.1
    with mpmath.workdps(50):
        x = (mpmath.mpf(width) + 3j) / (2 * mpmath.pi * T)
        exact = float(x.real * mpmath.psi(1, 0.5 + x).real)
    if width > 1e-12:
        conductance = gg.conductance(model, "L", "R", 0, temperature=T)
        assert -conductance == pytest.approx(exact, rel=1e-4, abs=0)
    else:
        with pytest.raises(gg.ParameterError, match="too narrow"):
            gg.conductance(model, "L", "R", 0, temperature=T)
        with pytest.raises(gg.ParameterError, match="too narrow"):
            gg.current(model, "L", {"L": 4})


@pytest.mark.slow
def test_a_level_too_narrow_to_follow_the_bias_warns():
    H = 0.3 * dag(d) * d + plus_hc(1e-15 * dag(d) * left[0])
    with pytest.warns(gg.InputWarning, match="energy 0.3 is too narrow"):
        gg.occupation(gg.Model(H, {"L": gg.WideBand(left[0])}), d, bias={"L": 1})


def test_a_density_below_the_real_axis_warns():
    with pytest.warns(gg.InputWarning, match="Below the real axis"):
        assert gg.ldos(gg.Model(dag(d) * d), d, 1 - 1j) == pytest.approx(-1 / np.pi)


def test_an_interacting_model_is_quadratic_at_zero_interaction():
    model, energies = gg.models.anderson(), [0, 0.1]
    free = model.subs({"U": 0})
    for U in (0, np.zeros((3, 1))):
        rho = gg.ldos(model, "d_up", energies, {"U": U})
        assert rho == pytest.approx(gg.ldos(free, "d_up", energies) + 0 * U)
    assert gg.occupation(model, "d_up", {"U": 0}) == pytest.approx(gg.occupation(free, "d_up"))
    with pytest.raises(gg.ModelError, match="not quadratic"):
        gg.ldos(model, "d_up", 0, {"U": [0, 1]})


def test_site_ldos_of_a_lead_alone():
    wire = gg.Model(0, {"wire": gg.Chain(c, hopping=1)})
    assert gg.site_ldos(wire, 0) == {}
    assert gg.site_ldos(wire, 0, modes=[c])["c"] == pytest.approx(1 / np.pi)


def test_a_lead_name_in_decomposed_unicode():
    model = gg.Model(plus_hc(dag(c) * d), {"\u00e9": gg.WideBand(c)})
    typed = "e\u0301"
    assert gg.transmission(model, typed, typed, 0.3) == pytest.approx(1)
    assert gg.current(model, typed, {typed: 1}, temperature={typed: 0.1}) == pytest.approx(0)
    assert abs(gg.scattering_matrix(model, 0).block(typed, typed)) == pytest.approx(np.eye(1))


@pytest.mark.slow
def test_what_was_compiled_for_a_model_is_freed_with_it():
    model = gg.models.kitaev_chain(3, leads=True).subs({"mu": sp.Rational(7, 13)})
    assert gg.conductance(model, "L", "L", 0.1) > 0 < gg.ldos(model, "c0", 0.1)
    inside = weakref.ref(system_of(model))
    del model
    gc.collect()
    assert inside() is None


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGVTALRM"), reason="needs a timer signal")
@pytest.mark.parametrize("tabulated", [False, True])
def test_ctrl_c_in_compiled_code_is_a_keyboard_interrupt(tabulated):
    table = gg.Tabulated(c, energies=np.linspace(-1, 1, 300), density=np.ones(300))
    model = gg.models.kitaev_chain(100, leads=True)
    model = gg.Model(plus_hc(dag(c) * gg.fermions("c0")), {"L": table}) if tabulated else model
    energies = np.linspace(-3, 3, 10_000) + 0.1j
    gg.ldos(model, "c0", energies)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for delay in (0.03, 0.05, 0.07):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                for _ in range(1000):
                    gg.ldos(model, "c0", energies)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.slow
def test_numbers_with_numba_switched_off():
    code = """
import gaussgraph as gg
d, c = gg.fermions("d c")
table = gg.Tabulated(c, energies=[-1, 1], density=[1, 1])
model = gg.Model(gg.plus_hc(gg.dag(c) * d), {"L": table})
print(gg.ldos(model, d, 0), gg.site_ldos(model, 0)["d"])
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert list(map(float, run.stdout.split())) == pytest.approx([1 / np.pi**2] * 2), run.stderr
