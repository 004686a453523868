"""The formulas of the literature: equal to the published form, and at most twice as long."""

import pytest
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

e, E, t, V, phi = sp.symbols("epsilon E t V phi", real=True)
Gamma, Gamma_N, Gamma_S, Delta, alpha = sp.symbols(
    "Gamma Gamma_N Gamma_S Delta alpha", positive=True
)
a, left, right = gg.fermions("a l r")
first, second = gg.majoranas("gamma_1 gamma_2")
d, n, s, z = (gg.fermions(f"{x}_up {x}_dn") for x in "dnsz")
WIDE = {"L": gg.WideBand(left), "R": gg.WideBand(right)}
LEVEL = e * dag(a) * a + plus_hc(sp.sqrt(Gamma / 2) * dag(a) * (left + right))
DOT = e * (dag(d[0]) * d[0] + dag(d[1]) * d[1])
BCS = {"S": gg.Superconductor(*s, gap=Delta)}


def hop(x, width):
    return plus_hc(sp.sqrt(width) * (dag(x[0]) * d[0] + dag(x[1]) * d[1]))


def junction(phases):
    leads = {str(x): gg.Superconductor(*x, gap=Delta, phase=p) for x, p in zip((s, z), phases)}
    return gg.Model(DOT + hop(s, Gamma) + hop(z, Gamma), leads)


def is_published(found, published):
    assert sp.simplify(found - published) == 0
    assert sp.count_ops(found) <= 2 * sp.count_ops(published)


def test_breit_wigner():
    model = gg.Model(LEVEL, WIDE)
    assert gg.transmission(model, "L", "R", E) == Gamma**2 / ((E - e) ** 2 + Gamma**2)
    assert gg.transmission(model, "L", "L", E) == (E - e) ** 2 / ((E - e) ** 2 + Gamma**2)
    assert gg.transmission(model, "L", "R", e) == 1


def test_one_majorana_on_a_lead():
    model = gg.Model(plus_hc(V * dag(left) * first), {"L": WIDE["L"]})
    width = 2 * V**2
    is_published(gg.conductance(model, "L", "L", E), 2 * width**2 / (E**2 + width**2))


def test_the_half_of_the_series_double_dot():
    model = gg.models.double_dot("series")
    assert sp.pi * model.symbols["Gamma_1"] * gg.ldos(model, "d1", 0, symbolic=True) == sp.S.Half


def test_the_half_of_a_dot_with_a_side_majorana():
    model = gg.Model(LEVEL + plus_hc(t * dag(a) * first), WIDE)
    local, across = (gg.conductance(model, "L", j, 0, symbolic=True) for j in "LR")
    assert (local - across) / 2 == sp.S.Half


def test_the_minimal_kitaev_chain_at_zero_bias():
    model = gg.models.minimal_kitaev()
    names = ("epsilon_1", "epsilon_2", "t", "Delta", "Gamma_L", "Gamma_R")
    e1, e2, t, pairing, L, R = (model.symbols[name] for name in names)
    below = (e1 * e2 - t**2 + pairing**2) ** 2 + L**2 * R**2 + 2 * L * R * (t**2 + pairing**2)
    below += L**2 * e2**2 + R**2 * e1**2
    found = gg.conductance(model, "L", "R", 0, symbolic=True)
    is_published(found, -4 * L * R * (t**2 - pairing**2) / below)


def test_the_two_majoranas_of_a_pair_carry_no_current_across():
    H = sp.I * e * first * second + plus_hc(V * dag(left) * first + t * dag(right) * second)
    assert gg.conductance(gg.Model(H, WIDE), "L", "R", E) == 0
    assert gg.transmission(gg.Model(H, WIDE), "L", "R", E) != 0


@pytest.mark.slow
@pytest.mark.parametrize("gap", [Delta, sp.Symbol("Delta", real=True), sp.Symbol("Delta")])
def test_andreev_conductance_at_zero_bias(gap):
    leads = {"S": gg.Superconductor(*s, gap=gap, phase=sp.Symbol("phi")), "N": gg.WideBand(*n)}
    model = gg.Model(DOT + hop(s, Gamma_S) + hop(n, Gamma_N), leads)
    published = 16 * Gamma_N**2 * Gamma_S**2 / (e**2 + Gamma_N**2 + Gamma_S**2) ** 2
    assert gg.conductance(model, "N", "N", 0, symbolic=True) == published
    if gap.is_positive:
        assert sp.simplify(gg.conductance(model, "N", "N", E).subs(E, 0) - published) == 0


@pytest.mark.slow
def test_the_yu_shiba_rusinov_level_and_its_weight():
    """The weight is πν₀·2αΔ/(1 + α²)², and the lead has πν₀ = 1."""
    model = gg.Model(alpha * (dag(s[0]) * s[0] - dag(s[1]) * s[1]), BCS)
    level, weight = Delta * (1 - alpha**2) / (1 + alpha**2), 2 * alpha * Delta / (1 + alpha**2) ** 2
    for mode, sign in zip(s, (-1, 1)):
        ((energy, residue),) = gg.bound_states(model, mode, symbolic=True)
        is_published(energy, sign * level)
        is_published(residue, weight)
        assert gg.green(model, mode).poles() == [(energy, residue)]
    ((energy, residue),) = gg.bound_states(model, s[0], {alpha: 0.5, Delta: 1})
    assert (energy, residue) == pytest.approx((-0.6, 0.64))


@pytest.mark.slow
@pytest.mark.parametrize("phases", [(phi / 2, -phi / 2), (phi, 0)])
def test_the_andreev_levels_equation(phases):
    root, G = sp.sqrt(Delta**2 - omega**2), gg.green(junction(phases), d[0])
    published = omega**2 * (root + 2 * Gamma) ** 2 - (e * root) ** 2
    published -= 4 * Gamma**2 * Delta**2 * sp.cos(phi / 2) ** 2
    found = G.secular()
    assert found.has(sp.cos(phi / 2))
    is_published(found * sp.sign(sp.simplify(found / published)), published)
    ((equation, weight),) = G.poles()
    assert equation == sp.Eq(found, 0)
    values = {e: 0.3, Gamma: 0.4, Delta: 1, phi: 1}
    for energy, expected in gg.bound_states(G.model, d[0], values):
        assert complex(found.subs(values).subs(omega, energy)) == pytest.approx(0, abs=1e-10)
        assert complex(weight.subs(values).subs(omega, energy)) == pytest.approx(expected)


def test_the_limit_of_a_large_gap():
    model = junction((phi / 2, -phi / 2))
    limit = gg.green(model, d[0]).series(Delta, sp.oo, 1).removeO()
    is_published(limit, (omega + e) / (omega**2 - e**2 - 4 * Gamma**2 * sp.cos(phi / 2) ** 2))
    induced = gg.reduce_to(model, [d[0], dag(d[1])]).hamiltonian()
    pairing = -2 * Gamma * sp.cos(phi / 2) * dag(d[0]) * dag(d[1])
    assert gg.Model(induced) == gg.Model(DOT - plus_hc(pairing))


def test_fanos_formula_in_a_flux_is_visibly_real():
    H = e * dag(a) * a + plus_hc(sp.sqrt(Gamma) * dag(a) * (left + sp.exp(sp.I * phi) * right))
    found = gg.transmission(gg.Model(H + plus_hc(V * dag(left) * right), WIDE), "L", "R", E)
    assert not found.has(sp.I, sp.conjugate) and found.has(sp.cos(phi)) and sp.count_ops(found) < 35


def test_a_complex_coupling_shows_as_its_modulus():
    hopping = sp.Symbol("t")
    model = gg.Model(e * (dag(a) * a - dag(left) * left) + plus_hc(hopping * dag(a) * left))
    energy = sp.sqrt(e**2 + sp.Abs(hopping) ** 2)
    (low, lower), (high, upper) = gg.green(model, a).poles()
    assert (low, high) == (-energy, energy) and sp.simplify(lower + upper) == 1
    is_published(upper, (1 + e / energy) / 2)


def agree_on_bound_states(model, mode, values):
    """The general formulas, with the numbers put in last."""
    peaks = sp.Matrix(gg.bound_states(model, mode, symbolic=True)).subs(values).evalf(30).tolist()
    found = sorted((float(energy), float(weight)) for energy, weight in peaks if weight != 0)
    right = gg.bound_states(model, mode, values)
    assert len(found) == len(right) and all(x == pytest.approx(y) for x, y in zip(found, right))


@pytest.mark.slow
@pytest.mark.parametrize("phase", [1, sp.pi / 2, 4])
def test_a_shiba_dimer_with_a_phase_difference(phase):
    H = sum(dag(x[0]) * x[0] - dag(x[1]) * x[1] for x in (s, z)) / 2
    H += plus_hc(dag(s[0]) * z[0] + dag(s[1]) * z[1]) / 3
    leads = {"S": gg.Superconductor(*s, gap=1), "Z": gg.Superconductor(*z, gap=1, phase=phi)}
    agree_on_bound_states(gg.Model(H, leads), s[1], {phi: phase})


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 0.3, -2.5])
@pytest.mark.parametrize("coupling", [0.5, 1.2, 2])
def test_levels_beside_a_band_are_real(level, coupling):
    """Newns and Anderson's adatom, and a dot on the side of a wire."""
    chains = {"L": gg.Chain(left, hopping=1), "R": gg.Chain(right, hopping=1)}
    adatom = gg.Model(e * dag(a) * a + plus_hc(V * dag(a) * left), {"L": chains["L"]})
    agree_on_bound_states(adatom, a, {e: level, V: coupling})
    side = gg.Model(plus_hc(dag(d[0]) * (V * a + left + right)), chains)
    agree_on_bound_states(side, a, {V: coupling})


def test_the_shiba_level_with_potential_scattering():
    model = gg.Model((V + alpha) * dag(s[0]) * s[0] + (V - alpha) * dag(s[1]) * s[1], BCS)
    ((energy, _),), c = gg.bound_states(model, s[1], symbolic=True), 1 - alpha**2 + V**2
    assert sp.expand(energy - Delta * c / sp.sqrt(c**2 + 4 * alpha**2)) == 0
    assert gg.ldos(model, s[1], E).subs(E, Delta) == 0


def test_the_end_state_of_a_dimerised_chain():
    roots = sp.Mul(*(sp.sqrt(omega + edge) for edge in (-3, -1, 1, 3)))
    wire = gg.Model(0, {"L": gg.CustomLead(left, g=(omega**2 + 3 - roots) / (8 * omega))})
    assert gg.bound_states(wire, left, symbolic=True) == [(0, sp.Rational(3, 4))]
    assert gg.green(wire, left).at(0) == sp.zoo


def test_a_triangle_in_a_flux_has_roots_that_take_numbers():
    model = gg.Model(
        plus_hc(dag(a) * left + dag(left) * right + sp.exp(sp.I * phi) * dag(right) * a)
    )
    levels = sp.Matrix([energy for energy, _ in gg.green(model, a).poles()])
    exact = sp.Matrix([2 * sp.cos((phi + 2 * sp.pi * k) / 3) for k in (1, 2, 0)])
    for found, known in ((levels, exact), (levels.diff(phi), exact.diff(phi))):
        assert sp.lambdify(phi, found)(1.0) == pytest.approx(sp.lambdify(phi, known)(1.0))


def test_a_g_that_stays_whole_gives_an_equation_or_the_cause():
    H = e * dag(a) * a + plus_hc(dag(a) * left)
    ((equation, _),) = gg.green(gg.Model(H, {"L": gg.Continuum(left)}), a).poles()
    assert isinstance(equation, sp.Eq)
    square = {"L": gg.CustomLead(left, g=2 / (sp.pi * omega) * sp.elliptic_k(1 / omega**2))}
    G = gg.green(gg.Model(H, square), a)
    assert not G.at(1 / 2).atoms(sp.Float)
    assert complex(G.at(1 / 2).subs(e, 1)) == pytest.approx(G.lambdify()(0.5, {e: 1}))
    for call in (lambda: G.at(0), gg.green(gg.Model(0, square), left).poles):
        with pytest.raises(gg.ModelError, match="not made of a band's roots"):
            call()


def test_a_majorana_on_one_spin_of_a_superconductor():
    model = gg.Model(plus_hc(t * dag(s[0]) * first), BCS)
    ((energy, weight),) = gg.bound_states(model, first, symbolic=True)
    assert energy == 0 and sp.simplify(weight - Delta / (Delta + 2 * t**2)) == 0
    with pytest.raises(gg.ModelError, match="s_dn"):
        gg.Model(plus_hc(dag(s[0]) * a + dag(gg.fermions("s_down")) * a), BCS)


def test_what_is_printed_beyond_a_band_reads_back_right():
    G = gg.green(gg.Model(plus_hc(V * dag(a) * left), {"L": gg.Chain(left, hopping=t)}), a)
    read = sp.sympify(str(G.at(3 * t)), {"t": t, "V": V})
    for values in ({t: 1, V: 1}, {t: -1, V: 2}):
        assert complex(read.subs(values)) == pytest.approx(G.lambdify()(3 * values[t], values))
