"""Spinors, matrix Green's functions, and leads and sites that go as one block."""

import numpy as np
import pytest
import sympy as sp
from oracles import Exact, random_hamiltonian
from sympy.physics.matrices import msigma
from sympy.physics.quantum import TensorProduct
from test_any_length import as_printed

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

e, B, phi = sp.symbols("epsilon B phi", real=True)
Gamma, Delta = sp.symbols("Gamma Delta", positive=True)
d, left, right = (gg.fermions(f"{x}_up {x}_dn") for x in "dlr")
Z = 0.3 + 0.2j


def hop(a, b):
    return plus_hc(sp.sqrt(Gamma) * dag(sp.Matrix(a)) * sp.Matrix(b))


def josephson(phases=(phi / 2, -phi / 2), more=0):
    leads = {
        n: gg.Superconductor(*x, gap=Delta, phase=p) for n, x, p in zip("LR", (left, right), phases)
    }
    return gg.Model(
        e * dag(sp.Matrix(d)) * sp.Matrix(d) + hop(left, d) + hop(right, d) + more, leads
    )


@pytest.mark.slow
def test_a_bogoliubov_de_gennes_matrix_with_its_half():
    psi = sp.Matrix([d[0], d[1], dag(d[1]), -dag(d[0])])
    h = e * TensorProduct(msigma(3), sp.eye(2)) + B * sp.kronecker_product(sp.eye(2), msigma(1))
    h += Delta * TensorProduct(msigma(1), sp.eye(2))
    G = gg.green(gg.Model(dag(psi) * h * psi / 2), psi)
    assert (G.as_ratio() * (omega * sp.eye(4) - h)).applyfunc(sp.cancel) == sp.eye(4)
    point = {e: 0.2, B: 0.5, Delta: 0.7}
    values = G.lambdify()(np.full(3, Z), point | {e: [[0.2], [0.1]]})
    assert values.shape == (2, 3, 4, 4)
    assert values[0, 1] == pytest.approx(
        np.linalg.inv(Z * np.eye(4) - np.array(h.subs(point), complex))
    )
    assert G.lambdify(30)(Z, point).astype(complex) == pytest.approx(values[0, 0])
    poles = G.poles()
    assert len(poles) == 4 and sp.simplify(sum((x for _, x in poles), sp.zeros(4))) == sp.eye(4)
    assert (
        sp.degree(G.secular(), omega) == 4
        and G.series(omega, sp.oo, 3)[0, 1].removeO() == B / omega**2
    )


def test_a_spinor_term_adds_to_plain_terms_and_a_matrix_is_refused():
    psi, number = sp.Matrix(d), dag(d[0]) * d[0]
    term = dag(psi) * msigma(3) * psi
    for H in (
        term + number,
        number + term,
        term[0] + number,
        sum([term, number]),
        number - (-term),
    ):
        assert gg.Model(H) == gg.Model(2 * number - dag(d[1]) * d[1])
    with pytest.raises(gg.ModelError, match="not a 2×2 matrix of operators"):
        gg.Model(psi * dag(psi))


@pytest.mark.slow
@pytest.mark.parametrize("blocks", [None, False, True, [["c1", "c2†"], ["c0", "g0"]]])
def test_a_matrix_in_any_blocks_is_the_lehmann_sum(blocks):
    H, modes = random_hamiltonian(4, 3, 2, square=1, density=0.2)
    rows, exact = [modes[0], dag(modes[1]), modes[3]], Exact(H, modes)
    for columns in (None, [modes[2] + modes[4], dag(modes[0])]):
        G, space = gg.green(gg.Model(H), rows, columns, blocks=blocks), {}
        expected = np.array(
            [[exact.green(a, b, Z)[0] for b in columns or map(dag, rows)] for a in rows]
        )
        exec(G.code(), space)
        nested = sp.lambdify(omega, G.expr, cse=True)(Z)
        for found in (G.lambdify()(Z), as_printed(G, 0, Z), space["green"](Z), nested):
            assert abs(found - expected).max() < 1e-10


def test_a_wire_is_a_matrix_continued_fraction():
    model = gg.models.rashba_wire(4)
    G, values = (
        gg.green(model, "c0_up", blocks=True),
        {model.symbols[n]: float(x) for n, x in model.params.items()},
    )
    assert [x.shape for _, x in G.definitions[:-1] if x.is_Matrix] == [(4, 4)] * 2
    assert as_printed(G, 0, Z, values) == pytest.approx(G.lambdify()(Z))
    with pytest.raises(gg.ModelError, match="in another"):
        gg.green(model, "c0_up", blocks=[["c0_up"], ["c0_up", "c1_up"]])


@pytest.mark.parametrize("phases", [(phi / 2, -phi / 2), (phi, 0)])
def test_the_josephson_dot_reads_as_in_the_literature(phases):
    s, Omega = sp.symbols("s Omega")
    (_, root), (_, frequency), (_, G) = gg.green(josephson(phases), d[0]).definitions
    assert 1 / (Omega - e - (2 * Gamma * Delta * sp.cos(phi / 2) / s) ** 2 / (Omega + e)) == G
    assert frequency == omega * (1 + 2 * Gamma / s) and str(root) == "sqrt(Delta**2 - omega**2)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        0,
        B * (dag(left[0]) * left[0] - dag(left[1]) * left[1]),
        B * hop(left, right),
        plus_hc(B * dag(left[0] + sp.I * left[1] + d[1]) * gg.majoranas("gamma")),
    ],
)
@pytest.mark.parametrize("a", [d[0], left[0], dag(right[1]) + d[0]])
def test_a_lead_removed_as_a_block_gives_the_same_numbers(a, more):
    model, grid = josephson(more=more), np.array([-2.2, -0.4, 0.7, 1.9, Z])
    point = {
        s: x
        for s, x in {e: 0.2, B: 0.5, Delta: 1, Gamma: 0.3, phi: 1}.items()
        if s.name in model.symbols
    }
    for blocks in (False, True):
        G = gg.green(model, a, blocks=blocks)
        assert sp.lambdify(omega, G.expr.subs(point))(grid) == pytest.approx(
            G.lambdify()(grid, point)
        )
        assert "g_{" not in G.text()


def test_a_wire_with_pairing_is_removed_with_its_true_g():
    wire = gg.Periodic("w", cell=[[0.3]], hopping=[[1]], bond_pairing=[[0.5]])
    G = gg.green(gg.Model(plus_hc(dag(d[0]) * gg.fermions("w")), {"S": wire}), d[0])
    alone = gg.green(gg.Model(0, {"S": wire}), "w")
    assert G.expr.has(alone.expr) and "ginv" not in G.text()
    assert complex(G.expr.subs(omega, Z)) == pytest.approx(G.lambdify()(Z))


def test_generated_names_are_not_those_of_operators_and_the_released_ones_still_work():
    G = gg.green(gg.models.kitaev_chain(3), "c0")
    assert "c_{" not in G.text() and "X = " in G.named({"c_{c1†,c1}": "X"}).text()
    H, modes = random_hamiltonian(1)
    clashing = H.xreplace(
        {x: y for m, n in zip(modes, gg.fermions("W D E")) for x, y in ((m, n), (dag(m), dag(n)))}
    )
    letters = {symbol.name[0] for symbol, _ in gg.green(gg.Model(clashing), "W").definitions}
    assert not letters & set("WDE")
    dot = gg.green(josephson(), d[0])
    renamed = dot.named({"g_{r_up}": "X", "E_{d_up}": "Y"}, only=True)
    point = {e: 0.2, Delta: 1, Gamma: 0.3, phi: 1}
    assert complex(renamed.expr.subs(point).subs(omega, Z)) == pytest.approx(
        dot.lambdify()(Z, point)
    )
