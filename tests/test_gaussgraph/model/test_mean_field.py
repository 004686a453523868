"""Mean field on lattices and at a fixed number of particles, against numpy and exact theorems."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.cli import main
from gaussgraph.observables.mean_field.mean_field_state import MeanFieldState

U = sp.Symbol("U", real=True)
ARROWS = "↑↓"


def hubbard(h, method="hartree_fock", more=0, leads=None, **options):
    size = len(h)
    spins = [gg.fermions(f"c(0:{size})_{s}") for s in ("up", "dn")]
    terms = [h[i, j] * dag(c[i]) * c[j] for i, j in zip(*np.nonzero(h)) for c in spins]
    terms += [U * dag(a) * a * dag(b) * b for a, b in zip(*spins)]
    return gg.decouple(gg.Model(sp.Add(more, *terms), leads), method, **options)


def occupations(solution, size):
    return np.array([[solution[f"⟨n_c{i}{s}⟩"] for i in range(size)] for s in ARROWS])


def chain(size):
    return -np.eye(size, k=1) - np.eye(size, k=-1)


def triangle(side):
    """Graphene with zigzag edges, and its sublattices as ±1."""
    sites = [(y, x) for y in range(side + 1) for x in range(-y - 1, y + 2) if abs(x) <= side]
    y, x = np.array(sites).T
    dy, dx, sublattice = y - y[:, None], x - x[:, None], (-1) ** ((x + y + 1) % 2)
    h = -1.0 * ((dy == 0) & (dx == 1) | (dy == 1) & (dx == 0) & (sublattice[:, None] > 0))
    return h + h.T, sublattice


@pytest.mark.parametrize("side", [2, 3, 4])
def test_liebs_theorem_and_a_plain_loop(side, monkeypatch):
    (h, sublattice), calls, response = triangle(side), [], MeanFieldState.response
    monkeypatch.setattr(MeanFieldState, "response", lambda *x: calls.append(1) or response(*x))
    size, n = len(h), 0.5 + 0.4 * np.array([sublattice, -sublattice])
    for _ in range(200):
        levels, vectors = np.linalg.eigh([h + 2 * np.diag(other) for other in n[::-1]])
        n = (vectors**2 * (levels < 1)[:, None]).sum(axis=2)
    solution = gg.self_consistent(hubbard(h), {U: 2}, particles=size)
    up, down = occupations(solution, size)
    assert abs(up.sum() - down.sum()) == pytest.approx(side - 1) == abs(sublattice.sum())
    assert abs(up - down) == pytest.approx(abs(n[0] - n[1]), abs=1e-9)
    assert solution["chemical_potential"] == pytest.approx(1)
    assert len(calls) < 250


@pytest.mark.slow
@settings(max_examples=8, deadline=None)
@given(
    st.integers(0, 10**6),
    st.integers(0, 8),
    st.sampled_from([0, 0.2]),
    st.sampled_from([1e-24, 1, 1e12]),
)
def test_observables_see_the_fixed_number_of_particles(seed, particles, temperature, unit):
    h = np.random.default_rng(seed).normal(size=(4, 4, 2)) @ [unit, 1j * unit]
    model, options = hubbard(h + h.conj().T), {"temperature": temperature * unit}
    solution = gg.self_consistent(model, {U: 2 * unit}, particles=particles, **options)
    n = occupations(solution, 4)
    assert n.sum() == pytest.approx(particles, abs=1e-8)
    assert gg.occupation(model, "c1_dn", solution, **options) == pytest.approx(n[1, 1], abs=1e-8)
    levels = gg.eigenstates(model, solution).energies
    filling = scipy.special.expit(-levels / (temperature * unit)) if temperature else levels < 0
    assert filling.sum() == pytest.approx(particles, abs=1e-8)
    again = gg.self_consistent(model, pickle.loads(pickle.dumps(solution)), **options)
    assert occupations(again, 4) == pytest.approx(n, abs=1e-8)


def test_the_gap_and_number_equations_of_bcs():
    ring = chain(4) - np.eye(4, k=3) - np.eye(4, k=-3)
    model, band = hubbard(ring, broken=["c0_up c0_dn"]), np.linalg.eigvalsh(ring)

    def equations(x):
        energy = np.hypot(band - x[0], x[1])
        return [np.mean(3 / (2 * energy)) - 1, np.sum(1 - (band - x[0]) / energy) - 2.6]

    mu, gap = scipy.optimize.fsolve(equations, [-0.5, 1], xtol=1e-12)
    start = {f"<c{i}_up c{i}_dn>": 0.4 for i in range(4)}
    solution = gg.self_consistent(model, {U: -3}, start=start, particles=2.6)
    assert abs(solution["⟨c2↑c2↓⟩"]) == pytest.approx(gap / 3)
    assert solution["chemical_potential"] == pytest.approx(mu - 3 * 2.6 / 8)


def test_hubbard_i_counts_electrons_and_not_its_own_vertices():
    model, numbers = hubbard(chain(2) / 5, "hubbard_i"), np.array([0.7, 2, 3.1])
    solution = gg.self_consistent(model, {U: 1}, particles=numbers, temperature=0.2)
    n = occupations(solution, 2)
    assert n.sum(axis=(0, 1)) == pytest.approx(numbers)
    assert gg.occupation(model, "c0_up", solution, temperature=0.2) == pytest.approx(n[0, 0])
    assert solution["chemical_potential"][1] == pytest.approx(0.5)


def test_particles_in_a_free_chain_of_open_length():
    c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    model = gg.Model(plus_hc(sp.Sum(-dag(c[j]) * c[j + 1], (j, 1, N - 1))))
    solution = gg.self_consistent(model, {N: 5}, particles=1)
    assert solution["chemical_potential"] == pytest.approx(-(np.sqrt(3) + 1) / 2)
    assert gg.occupation(model, c[3], solution) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("model", "particles", "message"),
    [
        (hubbard(chain(2)), 5, "room for 0 to 4"),
        (hubbard(chain(2)), -1, "room for 0 to 4"),
        (hubbard(chain(2)), "two", "must be a number"),
        (hubbard(chain(2)), 1.3, "Give a temperature"),
        (gg.decouple(gg.models.anderson(), "hartree_fock"), 1, "without leads"),
    ],
)
def test_particles_that_cannot_be_had(model, particles, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.self_consistent(model, {"U": 0.5}, particles=particles)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "broken", "bias"), [(1e12, False, 0), (1e-24, False, 0.6), (1, ["c0_up† c0_dn"], 0.6)]
)
def test_a_chain_between_leads_agrees_with_each_expectation_value(unit, broken, bias):
    size = 2 if broken else 5
    left, right, first, last = (
        sp.Matrix(gg.fermions(f"{x}_up {x}_dn")) for x in ("l", "r", "c0", f"c{size - 1}")
    )
    contacts = plus_hc(np.sqrt(unit) * (dag(left) * first + dag(right) * last / 2))
    contacts += plus_hc(0.3j * unit * dag(first[0]) * first[1]) if broken else 0
    leads = {"L": gg.WideBand(*left), "R": gg.WideBand(*right)}
    model = hubbard(unit * chain(size), more=contacts, leads=leads, broken=broken)
    options = {"bias": {"L": bias * unit}, "temperature": {"R": bias * unit / 5}}
    solution = gg.self_consistent(model, {U: unit}, start={"<n_c0_up>": 0.4}, **options)
    operators = {"⟨n_c1↓⟩": "c1_dn† c1_dn"} | ({"⟨c1↑†c1↓⟩": "c1_up† c1_dn"} if broken else {})
    for name, operator in operators.items():
        expected = gg.expect(model, operator, solution, **options)
        assert solution[name] == pytest.approx(expected, abs=1e-9) and abs(expected) > 1e-3


def test_equal_spins_in_the_start_give_the_unstable_solution_without_a_moment():
    dot = gg.models.anderson().with_leads({"metal": gg.WideBand("c_up", "c_dn")})
    model, gates = gg.decouple(dot, "hartree_fock"), np.array([-0.9, -0.2])
    solution = gg.self_consistent(model, {"epsilon": gates, "Gamma": 0.01}, start={"<n_up>": 0.5})
    for n in (solution["⟨n↑⟩"], solution["⟨n↓⟩"]):
        assert n == pytest.approx(0.5 - np.arctan((gates + solution["⟨n↑⟩"]) / 0.01) / np.pi)
    assert solution["⟨n↑⟩"] == pytest.approx(solution["⟨n↓⟩"])


def test_particles_on_the_command_line(tmp_path, capsys):
    path = tmp_path / "atom.toml"
    path.write_text(
        'fermions = ["d_up", "d_dn"]\nhamiltonian = "2 d_up† d_up d_dn† d_dn"\n', "utf-8"
    )
    assert main(["spectrum", str(path), "--decouple", "hartree_fock", "--particles", "1"]) == 0
    printed = capsys.readouterr()
    assert "chemical_potential = 1" in printed.err
    assert [float(row.split(",")[1]) for row in printed.out.split()[1:]] == [-1, 1]
    assert main(["ldos", str(path), "--particles", "1", "--symbolic"]) != 0
    assert "for numbers" in capsys.readouterr().err
