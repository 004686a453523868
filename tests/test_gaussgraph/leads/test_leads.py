import cmath
import itertools

import numpy as np
import pytest
import sympy as sp
from oracles import dot_on, kitaev_lead
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfc, roots_legendre, wofz

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

d, c = gg.fermions("d c")
gamma = gg.majoranas("gamma")
SHIFTED = (omega - 0.5 - sp.sqrt(omega - 2.5) * sp.sqrt(omega + 1.5)) / 2
CHAINS = [
    gg.Chain(c, hopping=1, onsite=0.5),
    gg.Chain(c, hopping=-sp.I, onsite=0.5),
    gg.Periodic(c, cell=[[0.5]], hopping=[[1j]]),
    gg.CustomLead(c, g=SHIFTED),
    gg.CustomLead(c, g=lambda w: (w - 0.5 - cmath.sqrt(w - 2.5) * cmath.sqrt(w + 1.5)) / 2),
]


def with_majorana(lead):
    H = 1.7 * dag(d) * d + plus_hc(1.1 * dag(c) * d + 0.6 * dag(d) * gamma)
    return gg.Model(H, {"L": lead})


@pytest.mark.slow
@pytest.mark.parametrize("lead", CHAINS)
def test_both_branches_of_an_asymmetric_band(lead):
    sites = [c, *gg.fermions("s0:300")]
    chain = sp.Add(*(plus_hc(dag(a) * b) + 0.5 * dag(a) * a for a, b in itertools.pairwise(sites)))
    spelt_out = gg.green(gg.Model(with_majorana(lead).H + chain), d).lambdify()
    G, z = gg.green(with_majorana(lead), d), np.linspace(-4, 4, 17)
    assert G.lambdify()(z + 0.2j) == pytest.approx(spelt_out(z + 0.2j), abs=1e-12)
    on_axis = gg.green(with_majorana(CHAINS[0]), d).lambdify()(z + 1e-24j)
    assert G.lambdify()(z) == pytest.approx(on_axis, abs=1e-9)
    off_edges = z + 0.123
    assert sp.lambdify(omega, G.expr)(off_edges) == pytest.approx(G.lambdify()(off_edges))
    for w in (-3.3, -0.4, 2.2):
        assert complex(G.expr.subs(omega, w).evalf()) == pytest.approx(G.lambdify()(w))


def test_retarded_branch_in_the_expression():
    G = gg.green(dot_on(gg.Chain(c, hopping=1), coupling=sp.Symbol("V", real=True)), c)
    assert complex(G.expr.subs({omega: -3, G.model.symbols["V"]: 0})) == pytest.approx(-0.381966)
    flat = gg.green(dot_on(gg.FlatBand(c, half_width=2), 1), d).expr
    assert complex(flat.subs(omega, 0)) == pytest.approx(1 / (-1 + 1j))
    assert sp.lambdify(omega, flat)(np.array([-3.0])) == pytest.approx(
        1 / (-4 - np.log(0.2) / np.pi)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lead", "edges"),
    [
        (gg.FlatBand(c, half_width=1.5), [1.5]),
        *((lead, [1.5, 2.5]) for lead in CHAINS[1:]),
        (
            gg.Tabulated(c, energies=[-1, 0.2, 0.5, 0.8, 2], density=[0.2, 0.7, 0, 0, 0.4]),
            [0.2, 0.5, 0.8, 1, 2],
        ),
        (kitaev_lead(c, mu=0.6, delta=1), [1.4, 2.6]),
    ],
)
def test_continuum_and_bound_states_hold_all_the_weight(lead, edges):
    model = with_majorana(lead)
    knots = np.array(sorted({0, *edges, *(-e for e in edges)}))
    # A Gauss rule in a variable that flattens the roots and logarithms at the edges.
    x, weights = roots_legendre(300 if isinstance(lead, gg.Periodic) else 1500)
    widths = np.diff(knots)[:, None]
    omega = knots[:-1, None] + widths * (1 + np.sin(np.pi * x / 2)) / 2
    inside = (gg.ldos(model, d, omega) * widths * np.pi / 4 * np.cos(np.pi * x / 2)) @ weights
    peaks = gg.bound_states(model, d)
    assert peaks and inside.sum() + sum(w for _, w in peaks) == pytest.approx(1, abs=1e-6)


def junction(level, width, phase):
    up, down, *modes = gg.fermions("up dn l_up l_dn r_up r_dn")
    H = level * (dag(up) * up + dag(down) * down)
    H += plus_hc(sp.sqrt(width) * sum(dag(x) * y for x, y in zip(modes, [up, down] * 2)))
    left, right = (
        gg.Superconductor(*modes[k : k + 2], gap=1, phase=p) for k, p in ((0, phase), (2, 0))
    )
    return gg.Model(H, {"L": left, "R": right})


@pytest.mark.parametrize("phase", [0, 1.0, 3.0])
def test_andreev_levels_of_a_dot_between_superconductors(phase):
    def determinant(e):
        root = np.sqrt(1 - e**2)
        return (e + 0.8 * e / root) ** 2 - 0.3**2 - (0.8 * np.cos(phase / 2) / root) ** 2

    model, level = junction(0.3, 0.4, phase), brentq(determinant, 0, 1 - 1e-12, xtol=1e-15)
    peaks = gg.bound_states(model, "up")
    assert [e for e, _ in peaks] == pytest.approx([-level, level], abs=1e-12)
    # With ω = cosh x, the roots at the gap's edge are smooth.
    outside = quad(
        lambda x: np.sinh(x) * gg.ldos(model, "up", [np.cosh(x), -np.cosh(x)]).sum(),
        0,
        30,
        limit=200,
    )
    assert outside[0] + sum(w for _, w in peaks) == pytest.approx(1, abs=1e-6)
    assert np.isfinite(gg.green(model, "up").lambdify()([-1, 0, 1])).all()


def test_josephson_current_is_the_slope_of_the_free_energy():
    def free_energy(phase):
        y = (2 * np.arange(200_000) + 1) * np.pi * 0.1
        root = np.sqrt(1 + y**2)
        return -0.2 * np.log(
            (y + 0.8 * y / root) ** 2 + 0.09 + (0.8 * np.cos(phase / 2) / root) ** 2
        )

    slope = (free_energy(1.0001) - free_energy(0.9999)).sum() / 0.0002
    left, right = (gg.josephson_current(junction(0.3, 0.4, 1.0), x, temperature=0.1) for x in "LR")
    assert left == pytest.approx(-2 * slope, rel=1e-6) and right == pytest.approx(-left)


def test_superconductor_has_the_stated_pairing():
    """A wide band with the pairing Δe^{iφ} c↑†c↓† + h.c., spelt out as a periodic lead."""
    up, down, a, b = gg.fermions("up dn a b")
    t, pair = 1e4, 0.7 * np.exp(0.9j)
    wire = gg.Periodic(
        a, b, cell=np.zeros((2, 2)), hopping=t * np.eye(2), pairing=[[0, pair], [-pair, 0]]
    )
    H = plus_hc(dag(a) * up + dag(b) * down)
    ideal = gg.Model(H, {"S": gg.Superconductor(a, b, gap=0.7, phase=0.9)})
    z = np.array([-2, 0.3, 1.1, 0.5j])
    expected = gg.green(gg.Model(100 * H, {"S": wire}), up, down).lambdify()(z)
    assert gg.green(ideal, up, down).lambdify()(z) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_periodic_lead_is_the_limit_of_a_long_wire():
    rng = np.random.default_rng(4)
    h, v, delta, bond = (rng.normal(size=(4, 2, 2)) + 1j * rng.normal(size=(4, 2, 2))) / 2
    h, delta, n = h + h.conj().T, delta - delta.T, 120
    up = np.eye(n, k=1)
    wire = gg.Model.from_matrices(
        np.kron(np.eye(n), h) + np.kron(up, v) + np.kron(up.T, v.conj().T),
        np.kron(np.eye(n), delta) + np.kron(up, bond) - np.kron(up.T, bond.T),
    )
    contact = plus_hc(dag(gg.fermions("c1")) * d)
    lead = gg.Periodic("c0", "c1", cell=h, hopping=v, pairing=delta, bond_pairing=bond)
    z = np.linspace(-2, 2, 5) + 0.4j
    expected = gg.green(gg.Model(wire.H + contact), d, "c0").lambdify()(z)
    assert gg.green(gg.Model(contact, {"W": lead}), d, "c0").lambdify()(z) == pytest.approx(
        expected, abs=1e-9
    )


def test_a_kitaev_wire_replaces_the_ideal_majorana():
    w = gg.fermions("w")
    model = gg.Model(
        plus_hc(dag(c) * d + 0.7 * dag(w) * d),
        {"N": gg.WideBand(c), "W": kitaev_lead(w, 0.4, 1, 0.5)},
    )
    assert np.pi * gg.ldos(model, d, [0, 1e-12, 1e-7]) == pytest.approx(0.5, abs=1e-6)
    assert gg.conductance(model, "N", "N", [0, 1e-9]) == pytest.approx(2, abs=1e-9)


def test_an_advanced_g_is_refused():
    for g in (sp.I, (omega - sp.sqrt(omega**2 - 4)) / 2, lambda w: 1j + 0 * w):
        with pytest.raises(gg.ParameterError, match="not retarded"):
            gg.ldos(dot_on(gg.CustomLead(c, g=g)), d, -1)


def semicircle(w, t):
    return (w - np.sqrt(w - 2 * t) * np.sqrt(w + 2 * t)) / (2 * t * t)


@pytest.mark.parametrize("t", [1e-5, 1, 300])
@pytest.mark.parametrize("form", ["expression", "function", "band", "scalar"])
def test_a_g_that_cancels_its_digits_far_out(t, form):
    lead = {
        "expression": {
            "g": (omega - sp.sqrt(omega - 2 * t) * sp.sqrt(omega + 2 * t)) / (2 * t * t)
        },
        "function": {"g": lambda w: semicircle(w, t)},
        "band": {"g": lambda w: semicircle(w, t), "band": (-2 * t, 2 * t)},
        "scalar": {"g": lambda w: semicircle(complex(w), t)},
    }[form]
    model = dot_on(gg.CustomLead(c, **lead), 0.1 * t, 0.5 * t)
    assert gg.occupation(model, d) == pytest.approx(0.3665453421, abs=1e-9)
    assert gg.green(model, c).lambdify()(1e9j * t) * 1e9j * t == pytest.approx(1, rel=1e-9)


@pytest.mark.slow
def test_a_gaussian_that_overflows_far_out():
    as_function = gg.CustomLead(c, g=lambda w: -1j * np.pi**0.5 * np.exp(-w * w) * erfc(-1j * w))
    bell = sp.sqrt(sp.pi) * sp.exp(-(omega**2))
    forms = [-sp.I * bell * sp.erfc(-sp.I * omega), bell * (sp.erfi(omega) - sp.I)]
    stable = gg.CustomLead(c, g=lambda w: -1j * np.pi**0.5 * wofz(w))
    right = gg.occupation(dot_on(stable, 0.2), d)
    for lead in (as_function, *(gg.CustomLead(c, g=g) for g in forms)):
        assert gg.occupation(dot_on(lead, 0.2), d) == pytest.approx(right, abs=1e-9)
    with pytest.raises(gg.ParameterError, match="cancels all its digits"):
        gg.occupation(dot_on(gg.CustomLead(c, g=forms[1].expand())), d)


def test_a_function_may_read_a_variable_that_changes():
    t = 1
    model = dot_on(gg.CustomLead(c, g=lambda w: semicircle(w, t), band=(-4, 4)), 0.1, 0.5)
    for t in (1, 2):
        exact = gg.occupation(dot_on(gg.Chain(c, hopping=t), 0.1, 0.5), d)
        assert gg.occupation(model, d) == pytest.approx(exact, abs=1e-9)


def clean_wire(h, v):
    n, o = len(h), np.zeros_like(h)
    left, middle, right = (gg.fermions(f"{letter}0:{n}") for letter in "ldr")
    return gg.Model.from_matrices(
        np.block([[o, v, o], [v.T, h, v], [o, v.T, o]]),
        modes=[*left, *middle, *right],
        leads={
            "L": gg.Periodic(*left, cell=h, hopping=v.T),
            "R": gg.Periodic(*right, cell=h, hopping=v),
        },
    )


def zigzag(n):
    h, v = -np.eye(n, k=1) - np.eye(n, k=-1), np.zeros((n, n))
    for a in range(0, n, 2):
        v[(a, a + 1) if a % 4 else (a + 1, a)] = -1
    return h, v


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, 8])
def test_a_clean_ribbon_transmits_its_one_channel_where_the_bands_touch(n):
    model = clean_wire(*zigzag(n))
    assert gg.transmission(model, "R", "L", [0, 1e-12, 0.01]) == pytest.approx(1, abs=1e-9)
    assert gg.transmission(model, "L", "L", 0) == pytest.approx(0, abs=1e-9)


def test_at_a_threshold_transport_is_the_mean_of_both_sides():
    ladder = clean_wire(np.array([[0.0, 1], [1, 0]]), np.eye(2))
    assert gg.conductance(ladder, "L", "L", [0.9, 1, 1.1]) == pytest.approx([2, 1.5, 1])
    assert gg.transmission(ladder, "L", "L", [0.9, 1, 3]) == pytest.approx(0, abs=1e-9)


def test_at_the_step_of_a_table_nothing_is_transmitted():
    a = gg.fermions("a")
    step = gg.Tabulated(c, energies=[-1, 1], density=[0.5, 0.5])
    model = gg.Model(plus_hc(dag(c) * d + dag(a) * d), {"L": step, "R": gg.WideBand(a)})
    assert gg.transmission(model, "R", "L", 1) == 0


@pytest.mark.parametrize(("shift", "constant"), [(sp.I / 10, 0), (0, -sp.I / 10)])
def test_a_function_with_a_width_is_continued_far_out(shift, constant):
    def g(w):
        z = w + complex(shift)
        return (z - 0.5 - np.sqrt(z - 2.5) * np.sqrt(z + 1.5)) / 2 + complex(constant)

    leads = (gg.CustomLead(c, g=x) for x in (g, SHIFTED.subs(omega, omega + shift) + constant))
    by_function, by_formula = (gg.occupation(dot_on(lead, 0.3), d) for lead in leads)
    assert by_function == pytest.approx(by_formula, rel=1e-9)
