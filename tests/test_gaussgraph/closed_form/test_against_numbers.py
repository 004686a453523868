"""Every formula against the numeric route, on random models with every closed-form lead."""

import functools
import os

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

a, b, up, dn, probe = gg.fermions("a b c_up c_dn p")
gamma = gg.majoranas("gamma")
e, phi, E = sp.symbols("epsilon phi E", real=True)
width, W = sp.symbols("Gamma W", positive=True)
t = sp.Symbol("t")
VALUES = {
    e: sp.Rational(3, 10),
    phi: sp.Rational(7, 10),
    width: sp.Rational(4, 9),
    W: sp.Rational(6, 5),
}
VALUES[t] = sp.Rational(1, 2) - sp.I / 3
mp = mpmath.MPContext()
mp.dps = 40
ENERGIES = [sp.Rational(k, 10) for k in (-31, -13, -4, 0, 7, 19, 33)]
SHIFTED = omega - sp.Rational(1, 3)
LEADS = {
    "wide": gg.WideBand(up, dn),
    "flat": gg.FlatBand(up, dn, half_width=W),
    "chain": gg.Chain(up, dn, hopping=W, onsite=sp.S.Half),
    "superconductor": gg.Superconductor(up, dn, gap=W, phase=phi),
    "roots": gg.CustomLead(
        up, dn, g=(SHIFTED - sp.sqrt(SHIFTED - W) * sp.sqrt(SHIFTED + W)) * 2 / W**2
    ),
    "one root": gg.CustomLead(up, dn, g=(omega - sp.I * sp.sqrt(4 - omega**2)) / 2),
    "logarithm": gg.CustomLead(up, dn, g=sp.log((omega + 1) / (omega - 2)) / 3),
    "lorentzian": gg.CustomLead(up, dn, g=1 / (omega - e + sp.I * W)),
}
#: `make validate` asks for more than one model with each lead.
COUNT = int(os.environ.get("GAUSSGRAPH_MODELS", "1"))
CASES = [(lead, k + len(LEADS) * n) for n in range(COUNT) for k, lead in enumerate(LEADS)]


def random_model(seed, lead, with_probe=True):
    """Two levels, with some of: a complex hopping, a flux, pairing, a Majorana."""
    rng = np.random.default_rng(seed)

    def number():
        return sp.Rational(int(rng.integers(1, 6)), 4) * [1, -1, sp.I, 1 + sp.I][rng.integers(4)]

    H = e * dag(a) * a - sp.Rational(int(rng.integers(-2, 3)), 2) * dag(b) * b
    couplings = [dag(up) * a * sp.sqrt(width), number() * dag(dn) * b]
    couplings += [[t, sp.exp(sp.I * phi), sp.sin(phi / 2), number()][rng.integers(4)] * dag(a) * b]
    couplings += [[0, number() * a * b, number() * dag(a) * gamma][rng.integers(3)]]
    leads = {"X": lead}
    if with_probe:
        couplings, leads = [*couplings, dag(probe) * a / 2], leads | {"P": gg.WideBand(probe)}
    model = gg.Model(H + plus_hc(sum(couplings)), leads)
    return model, {s: x for s, x in VALUES.items() if s.name in model.symbols}


def number(x, values):
    """Sympy's own evaluation takes seconds for a page of formula."""

    @functools.cache
    def value(y):
        if y.is_Add or y.is_Mul:
            return (mp.fsum if y.is_Add else mp.fprod)(map(value, y.args))
        if y.is_Pow and y.exp.is_Integer:
            return value(y.base) ** int(y.exp)
        if y.is_Piecewise:
            return value(next(z for z, holds in y.args if sp.sympify(holds.xreplace(values))))
        return mp.mpc(*map(str, sp.N(y.xreplace(values), mp.dps).as_real_imag()))

    return complex(value(sp.sympify(x)))


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "seed"), [*CASES, ("finite superconductor", 4)])
def test_observables(lead, seed):
    model, values = random_model(
        seed, LEADS.get(lead, gg.Superconductor(up, dn, gap=W, half_width=2))
    )
    asks = [(gg.ldos, "a"), (gg.conductance, "P", "P")]
    asks += [(gg.conductance, "P", "X"), (gg.transmission, "X", "X")] * (
        "superconductor" not in lead
    )
    # One parameter stays a symbol in the formula for all energies, and all of them at one energy.
    given_ = dict(list(values.items())[1:])
    for function, *names in asks:
        right = function(model, *names, np.array(ENERGIES, float), values)
        formula = function(model, *names, E, given_)
        found = [number(formula, values | {E: x}) for x in ENERGIES]
        assert found == pytest.approx(right, rel=1e-9, abs=1e-12)
        assert not formula.has(sp.I, sp.conjugate)
        at_zero = function(model, *names, 0, symbolic=True)
        assert number(at_zero, values) == pytest.approx(right[3], rel=1e-9, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "seed"), CASES)
def test_values_ratios_and_series(lead, seed):
    model, values = random_model(seed, LEADS[lead])
    G = gg.green(model, a, dag(b))
    f, ratio, points = G.lambdify(), G.as_ratio(), [*ENERGIES, 1 + sp.I / 2]
    right = f(np.array(points, complex), values)
    assert [number(ratio, values | {omega: z}) for z in points] == pytest.approx(right, rel=1e-9)
    assert sp.lambdify(omega, ratio.xreplace(values))(np.array(points, complex)) == pytest.approx(
        right
    )
    for k in (1, 3, 7):
        assert number(G.at(points[k]), values) == pytest.approx(right[k], rel=1e-9)
    exact, step = G.subs(values), sp.Rational(1, 10**6)
    for point, near, order in ((points[4], points[4] + step, 2), (sp.oo, 1 / step, 4)):
        found = exact.series(omega, point, order).removeO()
        assert number(found, {omega: near}) == pytest.approx(
            complex(exact.lambdify(30)(near)), rel=1e-9, abs=0
        )


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "seed"), CASES)
def test_bound_states(lead, seed):
    model, values = random_model(seed, LEADS[lead], with_probe=False)
    right, found = (
        gg.bound_states(model, a, values),
        gg.bound_states(model, a, values, symbolic=True),
    )
    peaks = [(number(z, {}).real, number(w, {})) for z, w in found if not isinstance(z, sp.Eq)]
    for equation, weight in ((z, w) for z, w in found if isinstance(z, sp.Eq)):
        slope = equation.lhs.diff(omega).replace(sp.Derivative, lambda *_: 0)
        at = [{omega: sp.Float(x, 30)} for x, _ in right]
        near = [x for x in at if abs(number(equation.lhs / slope, x)) < 1e-9]
        peaks += [(float(x[omega]), number(weight, x)) for x in near]
    peaks = sorted((x, w.real) for x, w in peaks if abs(w) > 1e-9)
    assert np.array(peaks) == pytest.approx(np.array(right), rel=1e-6, abs=1e-9)


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.booleans())
def test_the_poles_add_up_to_the_function(seed, symbolic):
    model, values = random_model(seed, LEADS["wide"])
    G = gg.green(model, a)
    poles = (G if symbolic else G.subs(values)).poles()
    total = sum(number(w, values) / (0.3 + 0.2j - number(z, values)) for z, w in poles)
    assert total == pytest.approx(G.lambdify()(0.3 + 0.2j, values), rel=1e-9)
    secular = G.secular().xreplace(values)
    assert all(
        abs(number(secular, {omega: sp.sympify(number(z, values))})) < 1e-8 for z, _ in poles
    )
