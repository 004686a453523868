"""Green's functions of infinite crystals, with impurities, against closed forms and sums over k."""

import pickle
import warnings

import numpy as np
import pytest
import sympy as sp
from crystals import (
    GRAPHENE,
    NAMBU,
    QWZ,
    SQUARE,
    kx,
    ky,
    kz,
    m,
    on_a_mesh,
    random_bloch,
    s0,
    sx,
    sz,
    t,
)
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ellipk, ellipkm1, elliprf
from sympy import kronecker_product as kron

import gaussgraph as gg
from gaussgraph import dag, plus_hc

pytestmark = pytest.mark.slow
from_bloch = gg.Model.from_bloch
a, b, c, up, dn = gg.fermions("a b c c_up c_dn", indexed=True)
d, tip = gg.fermions("d tip")
V = sp.Symbol("V", real=True)
square, graphene = from_bloch(SQUARE, (kx, ky), "c"), from_bloch(GRAPHENE, (kx, ky), "a b")


def square_density(energy):
    return ellipkm1(energy**2 / 16) / (2 * np.pi**2)


def square_outside(energy):
    return 2 / (np.pi * energy) * ellipk(16 / energy**2)


def test_graphene_at_a_complex_energy():
    value = pickle.loads(pickle.dumps(gg.green(graphene, "a[0, 0]"))).lambdify()(0.5 + 0.1j)
    assert value == pytest.approx(-0.27546795906 - 0.35010013411j, abs=1e-11)


def test_graphene_density_is_that_of_hobson_and_nierenberg():
    e = np.array([1e-4, 0.3, 0.99, 0.99999, 1.001, 2, 2.9999])
    z0 = np.maximum((1 + e) ** 2 - (e**2 - 1) ** 2 / 4, 4 * e)
    exact = e / np.pi**2 / np.sqrt(z0) * ellipkm1(abs(e - 1) ** 3 * (e + 3) / 4 / z0)
    assert gg.ldos(graphene, "a[0, 0]", -e) == pytest.approx(exact, abs=1e-8)
    assert gg.ldos(graphene, "b[3, -2]", [0, 3.1]) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("unit", [1e-24, 1e12])
def test_square_lattice_on_the_real_axis(unit):
    function = gg.green(from_bloch(t * SQUARE, (kx, ky), "c"), "c[0, 0]").lambdify()
    e = np.array([1e-5, -0.1, 1, 2, -3, 3.9999])
    inside = np.sign(e) * ellipk(e**2 / 16) / (2 * np.pi) - 1j * np.pi * square_density(e)
    assert unit * function(e * unit, {t: unit}) == pytest.approx(inside, abs=1e-8)
    e = np.array([4.0001, -5, 1e6])
    assert unit * function(e * unit, {t: unit}) == pytest.approx(square_outside(e), rel=1e-9)


def test_only_the_van_hove_singularity_itself_warns():
    assert gg.ldos(square, "c[0, 0]", 1e-6) == pytest.approx(square_density(1e-6), abs=1e-7)
    # This is 1e-8 of the bandwidth away, where the warnings begin and rounding decides.
    with warnings.catch_warnings(action="ignore", category=gg.InputWarning):
        assert gg.ldos(square, "c[0, 0]", 1e-7) == pytest.approx(square_density(1e-7), abs=1e-7)
    with pytest.warns(gg.InputWarning, match="singular at ω ≈ 0,"):
        assert gg.ldos(square, "c[0, 0]", 0) > 1


def test_distant_sites_obey_the_equation_of_motion_on_the_real_axis():
    around = [c[40, 7], c[41, 7], c[39, 7], c[40, 8], c[40, 6]]
    g = gg.green(square, around, [dag(c[0, 0])]).lambdify()(1.3)[:, 0]
    assert abs(g[0]) > 0.01
    assert 1.3 * g[0] == pytest.approx(-g[1:].sum(), abs=1e-9)


@pytest.mark.parametrize("seed, pairing, reach", [(0, False, 2), (1, True, 1)])
def test_random_crystals_against_a_sum_over_k(seed, pairing, reach):
    h, basis = random_bloch(np.random.default_rng(seed), (kx, ky), 2, pairing, reach)
    mesh, matrices = on_a_mesh(h, (kx, ky), 200)
    z, phases = 0.4 + 1.2j, np.exp(1j * mesh @ [2, -3])[:, None, None]
    expected = (phases * np.linalg.inv(z * np.eye(h.rows) - matrices)).mean(axis=0)
    at = lambda cell: [x.rstrip("†") + cell + "†" * x.endswith("†") for x in basis]  # noqa: E731
    function = gg.green(
        from_bloch(h, (kx, ky), basis), at("[3, -2]"), [f"({x})†" for x in at("[1, 1]")]
    )
    assert function.lambdify()(z) == pytest.approx(expected, abs=1e-9)


def test_an_impurity_binds_a_state_and_obeys_the_t_matrix():
    model = gg.Model(square.H + V * dag(c[0, 0]) * c[0, 0])
    for strength in (-1, 30):
        energy = np.sign(strength) * brentq(
            lambda e, v=strength: square_outside(e) - 1 / abs(v), 4 + 1e-12, 50, xtol=1e-15
        )
        step = (abs(energy) - 4) / 1e3
        slope = np.diff(square_outside(energy + np.array([-step, step])))[0] / (2 * step)
        (level,) = gg.bound_states(model, "c[0, 0]", {V: strength})
        assert level == pytest.approx((energy, -1 / (strength**2 * slope)), rel=1e-6)
    g = gg.green(square, [c[0, 0], c[2, 1]]).lambdify()(0.7)
    expected = g[1, 1] + g[1, 0] * 2 / (1 - 2 * g[0, 0]) * g[0, 1]
    assert gg.ldos(model, "c[2, 1]", 0.7, {V: 2}) == pytest.approx(-expected.imag / np.pi)


@pytest.mark.long
def test_bound_states_inside_the_band():
    e, f = gg.fermions("e f")
    dots = dag(e) * e + dag(f) * f + plus_hc(dag(e + f) * c[0, 0] / 2)
    peaks = gg.bound_states(gg.Model(square.H + dots), e)
    assert [peak for peak in peaks if abs(peak[0]) < 4] == [pytest.approx((1, 0.5))]
    lieb = sp.Matrix([[0, 1, 0], [1, 0, 0], [0, 0, 0]]) * sp.cos(kx / 2)
    lieb += sp.Matrix([[1, 0, sp.cos(ky / 2)], [0, 0, 0], [sp.cos(ky / 2), 0, 0]])
    ((energy, weight),) = gg.bound_states(from_bloch(lieb, (kx, ky), "a b c"), "b[0, 0]")
    assert (energy, weight) == pytest.approx((0, 0.5), abs=1e-4)


def test_a_resonance_does_not_hide_a_bound_state_inside_the_band():
    e, f = gg.fermions("e f")
    dots = (dag(e) * e + dag(f) * f) / 10 + plus_hc(dag(e + f) * c[0, 0])
    peaks = gg.bound_states(gg.Model(square.H + dots), e)
    assert [peak for peak in peaks if abs(peak[0]) < 4] == [pytest.approx((0.1, 0.5))]


@pytest.mark.long
def test_three_dimensions_say_that_the_bands_are_not_searched():
    e, f = gg.fermions("e f")
    cubic = from_bloch(SQUARE - 2 * sp.cos(kz), (kx, ky, kz), "c")
    with pytest.warns(gg.InputWarning, match="only outside"):
        assert gg.bound_states(gg.Model(cubic.H + plus_hc(dag(e + f) * c[0, 0, 0] / 4)), e) == []


@pytest.mark.long
def test_a_current_across_the_van_hove_singularity():
    hops = plus_hc(0.3 * dag(d) * c[0, 0] + 0.2 * dag(d) * tip)
    model = gg.Model(square.H + hops, {"tip": gg.WideBand(tip)})
    width = np.pi * 0.2**2 * gg.ldos(gg.Model(0, model.leads), tip, 0)

    def transmission(energy):
        g = np.sign(energy) * ellipk(energy**2 / 16) / (2 * np.pi)
        sigma = 0.3**2 * (g - 1j * np.pi * square_density(energy))
        return -4 * width * sigma.imag / abs(energy - sigma + 1j * width) ** 2

    expected = quad(transmission, -0.2, 0)[0] + quad(transmission, 0, 0.3)[0]
    with pytest.warns(gg.InputWarning, match="can take a minute"):
        current = gg.current(model, "tip", {"tip": 0.3, "c": -0.2})
    assert current == pytest.approx(expected, rel=3e-6)


def test_questions_that_need_a_finite_model_name_the_crystal():
    with pytest.raises(gg.ModelError, match="crystal"):
        gg.eigenstates(square)
    with pytest.raises(gg.ParameterError, match="modes="):
        gg.site_ldos(square, 0.5)
    with pytest.warns(gg.InputWarning, match="2 indices"):
        gg.ldos(gg.Model(square.H + dag(c[0]) * c[0]), c[0, 0], 1j)


@pytest.mark.long
def test_a_shiba_dimer_has_the_levels_of_a_large_torus():
    h = kron((SQUARE + 1) * sz + sx, s0)
    host = from_bloch(h, (kx, ky), NAMBU)
    spins = sum(dag(up[x, 0]) * up[x, 0] - dag(dn[x, 0]) * dn[x, 0] for x in (0, 1))
    peaks = gg.bound_states(gg.Model(host.H - 1.5 * spins), "c_up[0, 0]")
    mesh, matrices = on_a_mesh(h[::2, ::2], (kx, ky), 120)
    assert [abs(energy) < 1 for energy, _ in peaks] == [False, True, True]
    for energy, _ in peaks:
        g = np.linalg.inv(energy * np.eye(2) - matrices)
        here, next_door = g.mean(axis=0), (g * np.cos(mesh[:, :1, None])).mean(axis=0)
        secular = [np.linalg.det(np.eye(2) + 1.5 * (here + s * next_door)) for s in (1, -1)]
        assert min(np.abs(secular)) < 1e-8


def test_means_of_a_clean_lattice_and_of_a_dot_on_it():
    doped = from_bloch(SQUARE + 1, (kx, ky), "c")
    expected = quad(square_density, -4, -1)[0]
    assert gg.occupation(doped, "c[0, 0]") == pytest.approx(expected, abs=1e-8)
    with_dot = gg.Model(graphene.H + plus_hc(dag(d) * a[0, 0]))
    assert gg.occupation(with_dot, d, temperature=0.3) == pytest.approx(0.5, abs=1e-9)


def test_hartree_fock_on_one_site_of_a_crystal():
    host = from_bloch(SQUARE * s0, (kx, ky), "c_up c_dn")
    n_up, n_dn = (dag(x[0, 0]) * x[0, 0] - sp.S.Half for x in (up, dn))
    means = gg.self_consistent(
        gg.decouple(gg.Model(host.H + n_up * n_dn), "hartree_fock"), temperature=0.2
    )
    assert list(means.values()) == pytest.approx([0.5, 0.5])


def test_a_tip_transmits_into_the_crystal():
    model = gg.Model(square.H + plus_hc(dag(tip) * c[0, 0] / 2), {"tip": gg.WideBand(tip)})
    g = gg.green(square, "c[0, 0]").lambdify()(1.0)
    expected = -g.imag / abs(1 + 1j * g / 4) ** 2
    assert gg.transmission(model, "c", "tip", [1, 5]) == pytest.approx([expected, 0], abs=1e-9)


def test_a_half_plane_is_the_average_of_its_wires():
    half = from_bloch(QWZ, (kx, ky), "a b", cells=(sp.oo, None), params={m: -1})
    wire = from_bloch(QWZ, kx, "a b", cells=sp.oo, params={m: -1})
    q = 2 * np.pi * np.arange(100) / 100
    of_wires = (
        gg.green(wire, "a[1]", "b[2]†").lambdify()(0.3 + 0.3j, {ky: q}) @ np.exp(2j * q) / 100
    )
    assert gg.green(half, "a[1, 2]", "b[2, 0]†").lambdify()(0.3 + 0.3j) == pytest.approx(of_wires)
    # The edge state E = ±sin k has the weight (1 − (1 − cos k)²)/2 on the first row.
    cos = np.sqrt(1 - 0.3**2)
    edge = (1 - (1 - cos) ** 2) / 2 / (2 * np.pi * cos)
    assert gg.ldos(half, "a[1, 0]", 0.3) == pytest.approx(edge, abs=1e-7)
    with pytest.raises(gg.ModelError, match="outside the range"):
        gg.ldos(half, "a[0, 0]", 0.3)


def test_three_dimensions_need_a_broadening_inside_the_band():
    function = gg.green(
        from_bloch(SQUARE - 2 * sp.cos(kz), (kx, ky, kz), "c"), "c[0, 0, 0]"
    ).lambdify()
    for z in (6.5, 1 + 0.5j):
        x = z + 2 * np.cos(np.arange(60) * np.pi / 30)
        assert function(z) == pytest.approx(np.mean(2 / (np.pi * x) * elliprf(0, 1 - 16 / x**2, 1)))
    with pytest.raises(gg.ParameterError, match="needs a broadening"):
        function(1.0)


def test_what_is_no_crystal_is_refused():
    j = sp.Symbol("j", integer=True)
    line = gg.Model(square.H + sp.Sum(dag(c[j, 0]) * c[j, 0], (j, -sp.oo, sp.oo)))
    corner = from_bloch(SQUARE, (kx, ky), "c", cells=sp.oo)
    for model, message in ((line, "keep the momentum"), (corner, "corner")):
        with pytest.raises(gg.ModelError, match=message):
            gg.ldos(model, "c[1, 1]", 1j)
