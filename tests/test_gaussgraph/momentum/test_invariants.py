"""Topological invariants against published phase diagrams, and against plain fine meshes."""

import numpy as np
import pytest
import sympy as sp
from crystals import (
    HALDANE,
    KITAEV,
    NAMBU,
    OREG,
    QWZ,
    B,
    Delta,
    alpha,
    k,
    kx,
    ky,
    m,
    mu,
    on_a_mesh,
    phi,
    random_bloch,
    s0,
    sx,
    sy,
    sz,
    t,
    t2,
)
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from sympy import I, cos, exp, sin
from sympy import kronecker_product as kron

import gaussgraph as gg

from_bloch = gg.Model.from_bloch
QUICK = settings(max_examples=3, deadline=None, derandomize=True, database=None)
SSH = sx * (m + t * cos(k) + t2 * cos(2 * k)) + sy * (t * sin(k) + t2 * sin(2 * k))


def test_phase_boundaries_as_formulas():
    kitaev = gg.invariant(from_bloch(KITAEV, k, "c c†"), "majorana", symbolic=True)
    assert sp.expand(kitaev) == mu**2 - 4 * t**2
    wire = gg.invariant(from_bloch(OREG, k, NAMBU, spacing=1), "majorana", symbolic=True)
    assert sp.expand(wire - (Delta**2 + mu**2 - B**2) * (Delta**2 + (mu - 2) ** 2 - B**2)) == 0
    assert {sp.expand(x**2) for x in wire.args} >= {sp.expand((B**2 - mu**2 - Delta**2) ** 2)}


@pytest.mark.parametrize("unit", [1e-24, 1, 1e12])
def test_kitaev_chain_in_any_unit_and_close_to_its_transition(unit):
    chain, levels = from_bloch(KITAEV, k, "c c†"), np.array([-3, -2 + 1e-8, 0, 2 + 1e-8])
    values = {mu: levels * unit, t: unit, Delta: 1e-2 * unit}
    assert gg.invariant(chain, "majorana", values).tolist() == [1, -1, -1, 1]
    assert abs(gg.invariant(chain, "winding", values)).tolist() == [0, 1, 1, 0]


def test_oreg_wire_on_a_fine_lattice():
    wire, (x, y) = from_bloch(OREG, k, NAMBU, spacing=0.02), np.ogrid[-1:1:7j, 0:1.5:8j]
    numbers = gg.invariant(wire, "majorana", {mu: x, B: y, Delta: 0.3, alpha: 1})
    assert np.array_equal(numbers, np.sign(x**2 + 0.09 - y**2))


@pytest.mark.long
@QUICK
@given(st.integers(0, 10**6))
@example(3)  # A topological one.
def test_majorana_number_counts_the_end_states_of_random_wires(seed):
    h, basis = random_bloch(np.random.default_rng(seed), (k,), 2, True)
    assume(abs(np.linalg.eigvalsh(on_a_mesh(h, (k,), 200)[1])).min() > 0.2)
    wire, half = from_bloch(h, k, basis), from_bloch(h, k, basis, cells=sp.oo)
    zero_modes = int(gg.ldos(half, "c0[1]", 1e-7j) > 1)
    assert gg.invariant(wire, "majorana") == (-1) ** zero_modes
    assert sp.sign(gg.invariant(wire, "majorana", symbolic=True).evalf()) == (-1) ** zero_modes


def test_d_plus_id_has_the_chern_number_of_the_matrix_that_was_given():
    h = (mu - 2 * cos(kx) - 2 * cos(ky)) * sz + (cos(kx) - cos(ky)) * sx + sin(kx) * sin(ky) * sy
    singlet = from_bloch(h, (kx, ky), ["c_up", "c_dn†"]).subs({mu: 1})
    assert gg.invariant(singlet, "chern") == 2
    assert gg.invariant(from_bloch(kron(h, s0), (kx, ky), NAMBU), "chern", {mu: 1}) == 4
    with pytest.warns(gg.InputWarning, match="two copies"):
        assert gg.invariant(gg.Model(singlet.H), "chern") == 4


def test_haldane_model_has_no_invariant_just_where_zero_lies_in_a_band():
    angles, masses = np.linspace(-3, 3, 9), np.linspace(-0.6, 0.6, 8)[:, None]
    haldane = from_bloch(HALDANE, (kx, ky), "a b", params={t: 1, t2: 0.1})
    with pytest.warns(gg.InputWarning, match="trace"):
        numbers = gg.invariant(haldane, "chern", {phi: angles, m: masses})
    half_gap = abs(abs(masses) - 0.3 * np.sqrt(3) * abs(np.sin(angles)))
    assert (np.isnan(numbers) == (half_gap < 0.3 * abs(np.cos(angles)))).all()


@pytest.mark.slow
def test_winding_counts_the_zeros_inside_the_circle():
    values = np.random.default_rng(0).normal(size=(3, 40))
    expected = [np.count_nonzero(abs(np.roots(x[::-1])) < 1) for x in values.T]
    params = dict(zip((m, t, t2), values))
    assert gg.invariant(from_bloch(SSH, k, "a b"), "winding", params).tolist() == expected
    spinful = from_bloch(kron(SSH, s0), k, "a_up a_dn b_up b_dn")
    assert (gg.invariant(spinful, "winding", params) / 2).tolist() == expected
    turn = (sx + 2 * sy + 2 * sz) / 3
    turned = from_bloch((turn * SSH * turn).expand(), k, "a b")
    assert abs(gg.invariant(turned, "winding", params)).tolist() == expected


def test_the_chiral_symmetry_may_turn_with_a_parameter():
    h = (-2 * cos(k) - mu) * sz + sin(k) * (sy * cos(phi) + sx * sin(phi))
    numbers = gg.invariant(from_bloch(h, k, "c c†"), "winding", {mu: [[1], [3]], phi: [0, 1, 2]})
    assert abs(numbers).tolist() == [[1] * 3, [0] * 3]


def test_chern_numbers_of_qi_wu_and_zhang():
    masses = [-1, 1, 3, 1e-8, -2 + 1e-8, -2 - 1e-8]
    numbers = gg.invariant(from_bloch(QWZ, (kx, ky), "a b"), "chern", {m: masses})
    assert numbers.tolist() == [1, -1, 0, -1, 1, 0]


@pytest.mark.slow
def test_haldane_diagram():
    h = HALDANE - HALDANE.trace() / 2 * s0
    x, y = np.ogrid[-3:3:12j, -1.2:1.2:10j]
    numbers = gg.invariant(from_bloch(h, (kx, ky), "a b"), "chern", {t: 1, t2: 0.2, phi: x, m: y})
    assert np.array_equal(numbers, np.sign(x) * (abs(y) < abs(0.6 * np.sqrt(3) * np.sin(x))))


def test_hofstadter_bands_have_the_hall_conductances_of_tknn():
    c, (x, y) = gg.fermions("c", indexed=True), sp.symbols("x y", integer=True)
    bonds = gg.dag(c[x, y]) * (c[x + 1, y] + exp(2 * sp.pi * I * x / 5) * c[x, y + 1])
    summand = gg.plus_hc(bonds) - mu * gg.dag(c[x, y]) * c[x, y]
    lattice = gg.Model(sp.Sum(summand, (x, -sp.oo, sp.oo), (y, -sp.oo, sp.oo)))
    numbers = gg.invariant(lattice, "chern", {mu: [-5, -2, -0.7, 0.7, 2, 5]})
    assert (numbers * numbers[1]).tolist() == [0, 1, 2, -2, -1, 0]


@pytest.mark.long
@QUICK
@given(st.integers(0, 10**6))
def test_chern_number_of_random_insulators_is_that_of_a_fine_mesh(seed):
    h, basis = random_bloch(np.random.default_rng(seed), (kx, ky), 4, False)
    h = h / 16 + sp.diag(QWZ.subs(m, seed % 3 * 2 - 1), QWZ.subs({m: 1, kx: 2 * kx}))
    energies, states = np.linalg.eigh(on_a_mesh(h, (kx, ky), 60)[1])
    assume(abs(energies).min() > 0.15)
    u = states[..., :2].reshape(60, 60, 4, 2)
    x, y = (np.linalg.det(u.conj().mT @ np.roll(u, -1, axis)) for axis in (0, 1))
    flux = -np.angle(x * np.roll(y, -1, 0) / np.roll(x, -1, 1) / y).sum() / (2 * np.pi)
    assert gg.invariant(from_bloch(h, (kx, ky), basis), "chern") == round(flux)


@pytest.mark.parametrize(
    "h, momenta, basis, kind, params",
    [
        (QWZ, (kx, ky), "a b", "chern", {m: 0}),
        (QWZ + s0 * 1.5, (kx, ky), "a b", "chern", {m: 1}),
        (HALDANE, (kx, ky), "a b", "chern", {m: 0, t: 1, t2: 0, phi: 0}),
        (sz * (m + cos(kx) + cos(ky)), (kx, ky), "a b", "chern", {m: 0.7}),
        (KITAEV, k, "c c†", "majorana", {mu: 0.7, t: 1, Delta: 0}),
        (KITAEV + s0 * sin(k), k, "c c†", "majorana", {mu: 0.7, t: 1, Delta: 0.2}),
        (SSH, k, "a b", "winding", {m: 1, t: 0.3, t2: 1}),
    ],
)
def test_a_closed_gap_gives_nan_and_a_warning(h, momenta, basis, kind, params):
    with pytest.warns(gg.InputWarning, match="gap at zero energy is closed"):
        assert np.isnan(gg.invariant(from_bloch(h, momenta, basis), kind, params))


@pytest.mark.parametrize(
    "h, kind, message",
    [
        (SSH, "majorana", "no pairing"),
        (SSH + sz, "winding", "no chiral symmetry"),
        (SSH, "chern", "dimension 2"),
        (SSH, "chrn", "Did you mean chern"),
    ],
)
def test_a_missing_symmetry_is_an_error(h, kind, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.invariant(from_bloch(h, k, "a b"), kind, {m: 1, t: 2, t2: 0.1})
