"""The maps between momentum space and real space, and the bands."""

import pickle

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
    kz,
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
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import I, cos, exp, sin
from sympy import kronecker_product as kron

import gaussgraph as gg
from gaussgraph import dag, plus_hc

from_bloch = gg.Model.from_bloch
a, b, c = gg.fermions("a b c", indexed=True)
j, n = sp.symbols("j n", integer=True)
ALL = (j, -sp.oo, sp.oo)


def test_the_sign_of_k_is_that_of_the_convention():
    h = sp.Matrix([[0, exp(I * k)], [exp(-I * k), 0]])
    assert gg.bloch(gg.Model(plus_hc(sp.Sum(dag(a[j]) * b[j + 1], ALL))), k) == (h, ["a", "b"])
    assert plus_hc(dag(a[1]) * b[2]) == from_bloch(h, k, "a b", cells=2).H


def test_kitaev_chain_keeps_its_pairing_and_has_no_factor_two():
    piece = from_bloch(KITAEV, k, ["c", "c†"], cells=3)
    onsite = sum(-mu * dag(c[x]) * c[x] for x in (1, 2, 3))
    bonds = sum(-t * dag(c[x]) * c[x + 1] - Delta * dag(c[x]) * dag(c[x + 1]) for x in (1, 2))
    assert piece == gg.Model(onsite + plus_hc(bonds))
    assert from_bloch(KITAEV, k, ["c", "c†"], cells="N").subs({"N": 3}) == piece


@pytest.mark.long
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2), st.booleans())
def test_round_trips_of_random_models(seed, dimension, orbitals, pairing):
    momenta = (kx, ky, kz)[:dimension]
    h, basis = random_bloch(np.random.default_rng(seed), momenta, orbitals, pairing)
    model = from_bloch(h, momenta, basis)
    mesh, matrices = on_a_mesh(h, momenta, 3)
    assert gg.bands(model, tuple(mesh.T)) == pytest.approx(np.linalg.eigvalsh(matrices))
    back, own = gg.bloch(model, momenta)
    change = np.array([[(x == y) - (x == "-" + y) for y in own] for x in basis])
    assert change @ on_a_mesh(back, momenta, 3)[1] @ change.T == pytest.approx(matrices)
    again = pickle.loads(pickle.dumps(from_bloch(back, momenta, own)))
    assert gg.bands(again, tuple(mesh.T)) == pytest.approx(np.linalg.eigvalsh(matrices))


def test_a_ring_has_the_levels_of_the_bands():
    h, basis = random_bloch(np.random.default_rng(1), (k,), 2, True, reach=2)
    chain = from_bloch(h, k, basis)
    summands = [x.function.subs(x.variables[0], j) for x in sp.Add.make_args(chain.H)]
    cells = (
        x.replace(lambda y: y.is_Add and y.has(j) and y.is_commutative, lambda y: y % 5)
        for x in summands
    )
    ring = gg.Model(sp.Sum(sp.Add(*cells), (j, 0, 4)))
    expected = np.sort(gg.bands(chain, 2 * np.pi * np.arange(5) / 5), axis=None)
    assert gg.eigenstates(ring).energies == pytest.approx(expected)


def test_majoranas_make_the_round_trip():
    g, f = gg.majoranas("g f", square=1, indexed=True)
    chain = gg.Model(sp.Sum(I * m * g[j] * f[j] + I * t * f[j] * g[j + 1], ALL))
    h, basis = gg.bloch(chain, k)
    for model in (chain, from_bloch(h, k, basis)):
        assert gg.bands(model, [0, np.pi], {m: 1, t: 3})[:, 1] == pytest.approx([4, 8])
        assert gg.invariant(model, "majorana", {m: 1, t: [0.5, 3]}).tolist() == [1, -1]


@pytest.mark.parametrize(
    "bonds",
    [
        (2 + (-1) ** j) * dag(c[j]) * c[j + 1],
        3 * dag(c[2 * j]) * c[2 * j + 1] + dag(c[2 * j - 1]) * c[2 * j],
        3 * dag(c[-2 * j]) * c[1 - 2 * j] + dag(c[2 * j + 1]) * c[2 * j + 2],
    ],
)
def test_a_longer_period_makes_a_larger_cell(bonds):
    h, basis = gg.bloch(gg.Model(plus_hc(sp.Sum(bonds, ALL))), k)
    assert (h[0, 1], basis) == (3 + exp(-I * k), ["c_0", "c_1"])


@pytest.mark.slow
def test_one_h_gives_a_half_space_and_a_ribbon_with_the_edge_state():
    half = from_bloch(QWZ, ky, ["a", "b"], cells=sp.oo, params={m: -1})
    ((energy, weight),) = gg.bound_states(half, "a[1]", {kx: 0.3})
    assert (energy, weight) == pytest.approx((-np.sin(0.3), (1 - (1 - np.cos(0.3)) ** 2) / 2))
    ribbon = from_bloch(QWZ, (kx, ky), ["a", "b"], cells=(None, "W"), params={m: -1})
    assert gg.bands(ribbon, 0.3, {"W": 8})[7:9] == pytest.approx(np.sin([-0.3, 0.3]))


def test_a_momentum_along_the_edge_of_a_superconductor_pairs_with_its_opposite():
    half = from_bloch(QWZ, ky, ["c", "c†"], cells=6, params={m: -1, kx: 0.3})
    assert gg.eigenstates(half).energies[5:7] == pytest.approx(np.sin([-0.3, 0.3]))


def test_a_lead_on_a_half_infinite_wire_sees_its_majorana():
    wire, (lead,) = from_bloch(KITAEV, k, ["c", "c†"], cells=sp.oo), gg.fermions("l0:1")
    device = gg.Model(wire.H + plus_hc(dag(lead) * c[1] / 2), {"L": gg.WideBand(lead)})
    values = {t: 1, Delta: 0.5, mu: [0.5, 3]}
    assert gg.conductance(device, "L", "L", 1e-7, values) == pytest.approx([2, 0], abs=1e-8)


@pytest.mark.long
def test_a_continuum_is_discretised_to_second_order():
    h = kx**2 * sz + kx * ky * sx + (ky**3 + kx) * sy + ky**4 * s0
    exact, errors = np.linalg.eigvalsh(np.array(h.subs({kx: 0.7, ky: -0.4}), complex)), []
    for spacing in (0.02, 0.01):
        model = from_bloch(h, (kx, ky), "a b", spacing=spacing)
        errors.append(gg.bands(model, (0.7 * spacing, -0.4 * spacing)) - exact)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    "h, options",
    [
        (sx * cos(k / 2) + sz * sin(k) ** 2, {}),
        (sx * sp.Abs(1 + exp(I * k)) ** 2 + sy * sin(2.0 * k + 1), {}),
        (sx * cos(k * t) + sz, {"spacing": t}),
    ],
)
def test_entries_as_people_type_them(h, options):
    expected = np.linalg.eigvalsh(np.array(h.subs({k: 0.7, t: 1}), complex))
    assert gg.bands(from_bloch(h, "k", "a b", **options), 0.7) == pytest.approx(expected)


def test_a_spinor_without_doubling_has_no_factor_half():
    pair = from_bloch(cos(k) * sz + Delta * sx, k, ["c_up", "c_dn†"])
    assert gg.bands(pair, 0, {Delta: 1}) == pytest.approx(np.sqrt(2) * np.array([-1, 1]))
    assert gg.bloch(pair, k) == (cos(k) * sz + Delta * sx, ["c_up", "c_dn†"])
    as_sums = gg.bands(gg.Model(pair.H), 0, {Delta: 1})
    assert as_sums == pytest.approx(np.sqrt(2) * np.array([-1, -1, 1, 1]))


def test_the_bands_are_those_of_h_also_without_pairing():
    chain = from_bloch((cos(k) + 2) * sz + Delta * sin(k) * sy, k, "c c†").subs({Delta: 0})
    assert gg.bands(chain, 0) == pytest.approx([-3, 3])
    assert gg.invariant(chain, "majorana") == 1


def test_a_file_keeps_the_basis_while_it_holds_all_of_h():
    table = '[bloch]\nh = "sigma_z cos(k) + sigma_x"\nk = "k"\nbasis = ["c_up", "c_dn†"]'
    assert gg.bands(gg.loads(table), 0).shape == (2,)
    flips = 'hamiltonian = "sum(j = -oo..oo, c_up[j]† c_dn[j] + h.c.)"\n'
    assert gg.bands(gg.loads(flips + table), 0).shape == (4,)


def test_the_flat_band_of_the_kagome_lattice_is_found():
    x, y, z = (-2 * cos(q / 2) for q in (kx, ky, kx - ky))
    kagome = from_bloch([[0, x, y], [x, 0, z], [y, z, 0]], (kx, ky), "a b c")
    root = sp.sqrt(3 + 2 * (cos(kx) + cos(ky) + cos(kx - ky)))
    assert set(gg.bands(kagome, (kx, ky))) == {2, -1 - root, -1 + root}


def test_a_list_of_points_is_not_read_as_components():
    with pytest.raises(gg.ParameterError, match="list of points"):
        gg.bands(from_bloch(cos(kx) + cos(ky), (kx, ky), "c"), [(0, 0), (1, 1)])


@pytest.mark.parametrize(
    "h, basis, options, message",
    [
        (sx * exp(I * k), "a b", {}, r"not Hermitian: h\[0, 1\] = exp\(I\*k\)"),
        (sz * cos(k) * sp.Symbol("u"), "a b", {}, "If u is real"),
        (sz * cos(k) + Delta * sx, "c c†", {}, r"particle-hole.*h\[0, 1\] = Delta must be odd"),
        (s0 * cos(k), "c c†", {}, r"h\[0, 0\] = cos\(k\) must be minus h\[1, 1\]"),
        (OREG, "c_up c_dn c_up† c_dn†", {"spacing": 1}, "particle-hole"),
        (sz * k**2, "a b", {}, "spacing="),
        (sz * cos(sp.sqrt(3) * k), "a b", {}, "lattice vectors"),
        (sz / (2 + cos(k)), "a b", {}, "infinite range"),
        (sz * cos(k), "a", {}, "must list 2"),
        (sz * cos(k), "a b+a", {}, "one operator"),
        (sz * cos(kx), "a b", {}, "does not depend on k"),
        (sz * cos(k), "a b", {"cells": 0}, "positive whole number"),
        (sz * cos(k), "a b", {"cells": (2, 3)}, "one entry for each"),
        (sp.diag(cos(k), 0), "a b", {}, "row of b"),
    ],
)
def test_a_faulty_h_is_refused_with_its_cause(h, basis, options, message):
    with pytest.raises(gg.ModelError, match=message):
        from_bloch(h, k, basis, **options)


def test_a_spinor_typed_with_k_points_to_from_bloch():
    psi = sp.Matrix([c[1], dag(c[1])])
    with pytest.warns(gg.InputWarning, match="from_bloch"):
        dag(psi) * KITAEV * psi


@pytest.mark.parametrize(
    "H, message",
    [
        (dag(c[0]) * c[0], "no sum"),
        (sp.Sum(dag(c[j]) * c[j], ALL) + dag(c[0]) * c[0], "does not repeat"),
        (sp.Sum(dag(c[j]) * c[j], (j, 1, sp.oo)), "does not run"),
        (sp.Sum(j * dag(c[j]) * c[j], ALL), "depends on j"),
        (sp.Sum(dag(c[j]) * c[j] * dag(a[j]) * a[j], ALL), "not quadratic"),
    ],
)
def test_bands_need_a_model_that_repeats(H, message):
    with pytest.raises(gg.ModelError, match=message):
        gg.bands(gg.Model(H), 0)


def test_a_sum_in_two_directions_must_be_hermitian():
    with pytest.raises(gg.ModelError, match="not Hermitian"):
        gg.Model(sp.Sum(dag(c[j, n]) * c[j + 3, n - 2], ALL, (n, 5, sp.oo)))


def test_parameters_broadcast_against_k():
    chain, q, levels = from_bloch(KITAEV, k, ["c", "c†"]), np.linspace(0, 3, 4), np.c_[0:3]
    energies = gg.bands(chain, q, {mu: levels, t: 1, Delta: 0.5})
    assert energies[..., 1] == pytest.approx(np.hypot(2 * np.cos(q) + levels, np.sin(q)))
    with pytest.raises(gg.ParameterError, match=r"tuple \(kx, ky\)"):
        gg.bands(from_bloch(QWZ, (kx, ky), "a b"), q, {m: 1})


BHZ = kron(s0, sz * (m + cos(kx) + cos(ky)) + sy * sin(ky)) + kron(sz, sx) * sin(kx)
LIEB = sp.Matrix([[0, cos(kx / 2), cos(ky / 2)], [cos(kx / 2), 0, 0], [cos(ky / 2), 0, 0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "h, basis, spacing, most_operations",
    [
        (HALDANE, "a b", None, 40),
        (BHZ + B * kron(sx, sx), "a b c d", None, 20),
        (LIEB, "a b c", None, 30),
        (LIEB + sp.diag(m, 2 * m, mu), "a b c", None, 150),
        (OREG.subs(k, kx), NAMBU, 1, 60),
    ],
)
def test_formulas_are_short_and_right(h, basis, spacing, most_operations):
    model = (
        from_bloch(h, (kx, ky), basis, spacing=spacing)
        if not spacing
        else from_bloch(h, kx, basis, spacing=1)
    )
    formulas = gg.bands(model, kx if spacing else (kx, ky))
    values = {m: 0.3, t: 1.1, t2: 0.2, phi: 0.7, B: 0.4, mu: -0.6, alpha: 0.8, Delta: 0.5}
    own = {s: x for s, x in values.items() if s.name in model.symbols}
    numbers = [complex(x.subs(values | {kx: 0.4, ky: 1.3}).evalf()) for x in formulas]
    assert np.sort(numbers) == pytest.approx(gg.bands(model, 0.4 if spacing else (0.4, 1.3), own))
    assert max(map(sp.count_ops, formulas)) <= most_operations


@pytest.mark.slow
def test_poles_of_two_levels_keep_long_entries_whole():
    psi = sp.Matrix(gg.fermions("a b"))
    function = gg.green(gg.Model(dag(psi) * HALDANE * psi), "a", "a† + 2 b†")
    poles, values = function.poles(), {m: 0.3, t: 1.1, t2: 0.2, phi: 0.7, kx: 0.4, ky: 1.3}
    assert sp.count_ops(poles[0][0]) < 100
    total = sum(residue / (1j - energy) for energy, residue in poles).subs(values)
    assert complex(total) == pytest.approx(function.lambdify()(1j, values))
