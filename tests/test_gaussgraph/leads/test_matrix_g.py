"""A CustomLead with a matrix g gives what the lead with that g gives."""

import pickle

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

a, b, c, d, e, up, dn = gg.fermions("a b c d e c_up c_dn")
ENERGIES = np.array([-1.9, 0.1, 0.6, 2.7])


def chain(z, sites, sqrt):
    """Between sites of an infinite chain whose hopping is exp(i)."""
    root = sqrt(z - 2) * sqrt(z + 2)
    turn = sp.exp(sp.I) if sqrt is sp.sqrt else np.exp(1j)
    return [[(2 / (z + root)) ** abs(i - j) * turn ** (j - i) / root for j in sites] for i in sites]


def bcs(z, sqrt):
    rows = [[z, 0, 0, 1j], [0, z, -1j, 0], [0, 1j, z, 0], [-1j, 0, 0, z]]
    return [[1j * x / (-sqrt(z - 1) * sqrt(z + 1)) for x in row] for row in rows]


@pytest.mark.parametrize("sites", [(0, 2), (0, 2, 3)])
@pytest.mark.parametrize("as_function", [False, True])
def test_points_of_a_chain(sites, as_function):
    f, j = gg.fermions("f", indexed=True), sp.Symbol("j", integer=True)
    modes = [f[n] for n in sites]
    H = dag(d) * d / 5 + plus_hc(dag(d) * modes[0] + dag(e) * modes[1] / 2 + dag(d) * dag(e) / 3)
    g = (lambda z: chain(z, sites, np.sqrt)) if as_function else chain(omega, sites, sp.sqrt)
    new = pickle.loads(pickle.dumps(gg.Model(H, {"host": gg.CustomLead(modes, g=g)})))
    host = plus_hc(sp.Sum(sp.exp(sp.I) * dag(f[j]) * f[j + 1], (j, -sp.oo, sp.oo)))
    known = gg.Model(H + host)
    assert gg.ldos(new, e, ENERGIES) == pytest.approx(gg.ldos(known, e, ENERGIES))
    means = [gg.pair_amplitude(model, d, e, temperature=0.1) for model in (new, known)]
    assert means[0] == pytest.approx(means[1])


@pytest.mark.slow
@pytest.mark.parametrize("g", [bcs(omega, sp.sqrt), lambda z: bcs(z, np.sqrt)])
def test_a_superconductor_has_its_shiba_level(g):
    H = (dag(up) * up - dag(dn) * dn) / 2
    new = gg.Model(H, {"S": gg.CustomLead(up, dn, g=g, nambu=True)})
    known = gg.Model(H, {"S": gg.Superconductor(up, dn, gap=1, phase=sp.pi / 2)})
    assert gg.bound_states(new, dn) == [pytest.approx((0.6, 0.64))]
    values = [gg.green(model, up, dn).lambdify()(ENERGIES + 0.01) for model in (new, known)]
    assert values[0] == pytest.approx(values[1])


def test_a_small_matrix_has_closed_forms_and_a_file():
    text = """
        fermions = ["a", "b", "d"]
        hamiltonian = "(d† a + d† b + h.c.)"
        [leads.host]
        kind = "custom"
        modes = ["a", "b"]
        nambu = false
        g = [["1/(omega + I)", "x/(omega + I)"], ["x/(omega + I)", "1/(omega + I)"]]
    """
    model = gg.loads(text)
    assert gg.green(model, "d").subs({"x": 0.5}).at(0) == -sp.I / 3
    with pytest.raises(gg.ParameterError, match="not retarded"):
        gg.ldos(model, "d", 0, {"x": 2})


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"g": np.eye(3) * -1j}, "2×2"),
        ({"g": -sp.I, "nambu": True}, "4×4"),
        ({"g": np.eye(2) * -1j, "band": (-1, 1)}, "no matrix"),
        ({"g": sp.eye(4) / (omega - 1 + sp.I), "nambu": True}, "particle-hole"),
        ({"g": lambda z: np.eye(4) / (z - 1 + 1j), "nambu": True}, "particle-hole"),
        ({"g": lambda z: np.eye(2) * 1j}, "not retarded"),
    ],
)
def test_a_faulty_matrix_is_refused(settings, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.ldos(gg.Model(0, {"L": gg.CustomLead(a, b, **settings)}), a, 0.3)
