"""Wide graphs, which are eliminated in dense blocks, against dense inverses and closed forms."""

import pickle
import subprocess
import sys
import warnings

import mpmath
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sparse
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import gaussgraph as gg
from gaussgraph import limits
from gaussgraph.model.model import system_of
from gaussgraph.numeric import routes
from gaussgraph.numeric.dense_blocks import refinement
from gaussgraph.numeric.dense_blocks.residual import add_product
from gaussgraph.numeric.program import Program

pytestmark = pytest.mark.slow


@pytest.fixture
def in_blocks(monkeypatch):
    """Every program takes the blocks, whatever its size."""
    monkeypatch.setattr(Program, "in_blocks", True)
    monkeypatch.setattr(routes, "_ONE_BLOCK", 0)


@pytest.fixture
def in_doubles(monkeypatch):
    """No point may need multi-precision, which would take minutes on a large device."""
    for module in ("routes", "scattering"):
        monkeypatch.setattr(f"gaussgraph.numeric.{module}.run_precisely", None)


def lattice(*shape):
    return -nx.to_scipy_sparse_array(nx.grid_graph(shape[::-1]), dtype=float)


def strip(width, length, disorder=0.0, flux=0.0, unit=1.0):
    """A square lattice between two clean leads of its own kind."""
    cell = unit * lattice(width).toarray()
    hopping = -unit * np.diag(np.exp(2j * np.pi * flux * np.arange(width)))
    levels = unit * np.random.default_rng(1).uniform(-disorder, disorder, width * length)
    bonds = sparse.kron(sparse.eye(length + 2, k=1), hopping)
    h = sparse.kron(sparse.diags(np.pad(np.ones(length), 1)), cell) + bonds + bonds.conj().T
    names = [f"c{k}" for k in range(h.shape[0])]
    leads = {
        "L": gg.Periodic(*names[:width], cell=cell, hopping=hopping.conj().T),
        "R": gg.Periodic(*names[-width:], cell=cell, hopping=hopping),
    }
    return gg.Model.from_matrices(h + sparse.diags(np.pad(levels, width)), leads=leads)


def densities(model, omega, params=None):
    return np.array(list(gg.site_ldos(model, omega, params).values()))


def test_random_graphs_with_pairing_against_the_dense_inverse(in_blocks, in_doubles):
    @settings(max_examples=15)
    @given(st.integers(0, 10**6), st.integers(4, 140), st.booleans())
    def check(seed, n, with_levels):
        rng = np.random.default_rng(seed)

        def links(count):
            upper = np.triu(rng.random((n, n)) < count / n, 1)
            return upper * (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)))

        h, delta = links(3) + np.eye(n, k=1), links(1)
        # Without levels, the first pivots at ω = 0 all vanish.
        h, delta = h + h.conj().T + with_levels * np.diag(rng.normal(size=n)), delta - delta.T
        model = gg.Model.from_matrices(h, delta, leads={"L": gg.WideBand("c0", "c1")})
        for omega in (1e-3j, 0.3, -1 + 0.5j):
            bare = np.tile(np.append([1j, 1j], np.full(n - 2, omega)), 2)
            G = np.linalg.inv(np.diag(bare) - np.block([[h, delta], [delta.conj().T, -h.T]]))
            block = gg.green(model, ["c2", "c3†"], ["c3†", "c0†", "c2†"]).lambdify()(omega)
            assert block == pytest.approx(G[np.ix_([2, n + 3], [3, 0, 2])], rel=1e-9, abs=1e-11)
            expected = -G.diagonal()[2:n].imag / np.pi
            assert densities(model, omega) == pytest.approx(expected, rel=1e-9, abs=1e-10)

    check()


@pytest.mark.parametrize("unit", [1e-24, 1, 1e12])
def test_a_clean_strip_where_its_parts_have_levels(unit, in_doubles):
    """Closed pieces of a square lattice have levels at 0, ±1 and ±√2, so pivots are delayed."""
    width, energies = 22, np.array([0, 1, -np.sqrt(2), 1e-9, 2.5])
    model, k = strip(width, 30, unit=unit), np.pi * np.arange(1, width + 1) / (width + 1)
    kinetic = energies[:, None] + 2 * np.cos(k)
    transmission = gg.transmission(model, "R", "L", unit * energies)
    assert transmission == pytest.approx((abs(kinetic) < 2).sum(axis=1), abs=1e-9)
    of_bands = (1 / np.sqrt(4 - kinetic**2 + 0j)).real / np.pi
    across = of_bands @ np.sin(np.outer(k, np.arange(1, width + 1))) ** 2 * 2 / (width + 1)
    assert unit * densities(model, unit * energies).T == pytest.approx(np.tile(across, 30), 1e-9)


def test_a_disordered_hall_strip_has_a_plateau(in_doubles):
    model = strip(30, 40, disorder=0.2, flux=0.05)
    assert gg.transmission(model, "R", "L", [-3.45, -3.4, -2.85]) == pytest.approx([1, 1, 2], 1e-6)


def test_close_to_a_level_the_check_sends_a_point_on(in_blocks):
    n = 11
    model, sites = gg.Model.from_matrices(lattice(n, n)), range(1, n + 1)
    level = -2 * np.cos(np.pi / (n + 1)) - 2 * np.cos(2 * np.pi / (n + 1))
    offsets = np.array([1e-3, 1e-5, 1e-7, 1e-9, 1e-13])
    corner = gg.green(model, "c0").lambdify()
    with mpmath.workdps(40):
        angles = [mpmath.pi * k / (n + 1) for k in sites]
        modes = [(-2 * mpmath.cos(k), 2 * mpmath.sin(k) ** 2 / (n + 1)) for k in angles]

        def exact(z):
            return complex(sum(u * v / (mpmath.mpc(z) - a - b) for a, u in modes for b, v in modes))

        assert corner(level + offsets) == pytest.approx(list(map(exact, level + offsets)), 1e-9)
        above = level + (1 + 1j) * offsets
        expected = [-exact(z).imag / np.pi for z in above]
        assert gg.site_ldos(model, above)["c0"] == pytest.approx(expected, 1e-9)
    assert corner(0).imag == -np.inf


@pytest.fixture
def short_longdouble(monkeypatch):
    """As on Windows and on Apple's processors."""
    monkeypatch.setattr(np, "longdouble", np.float64)
    monkeypatch.setattr(np, "clongdouble", np.complex128)


def test_refinement_near_a_level_of_a_closed_lattice(in_doubles, short_longdouble):
    n, t = 40, sp.Symbol("t", real=True)
    hopping = sp.SparseMatrix(n * n, n * n, dict.fromkeys(zip(*lattice(n, n).nonzero()), -t / 3))
    corner = gg.green(gg.Model.from_matrices(hopping), "c0").lambdify()
    with mpmath.workdps(40):
        angles = [mpmath.pi * k / (n + 1) for k in range(1, n + 1)]
        modes = [(-2 * mpmath.cos(k) / 3, 2 * mpmath.sin(k) ** 2 / (n + 1)) for k in angles]
        for offset in (1e-6, -1e-8):
            z = float(modes[12][0] + modes[20][0]) + offset
            exact = sum(u * v / (z - a - b) for a, u in modes for b, v in modes)
            assert corner(z, {t: 1}) == pytest.approx(float(exact), 1e-10)


def test_densities_beside_a_localised_level(monkeypatch, short_longdouble):
    """The real part of G is huge on an impurity that the leads barely reach."""
    n, impurity = 22, 11 * 22 + 11
    h = lattice(n, n).toarray() * np.exp(0.3j * np.subtract.outer(range(n * n), range(n * n)))
    h[impurity, impurity] = -7
    model = gg.Model.from_matrices(h, leads={"L": gg.WideBand("c0", "c5")})
    z = np.linalg.eigvalsh(h[6:, 6:])[0] + 1e-7
    with monkeypatch.context() as patch:
        patch.setattr(refinement, "refine", lambda *_: np.inf)
        expected = densities(model, z)
    monkeypatch.setattr(routes, "run_precisely", None)
    assert densities(model, z) == pytest.approx(expected, rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("sites", [120, 121])
@pytest.mark.parametrize("ratio", [0.75, 1.25])
def test_refinement_does_not_broaden_a_zero_mode_in_the_gap_of_a_lead(sites, ratio, monkeypatch):
    """An SSH chain. Its symmetry keeps the zero mode in place when its hoppings are rounded."""
    bonds = np.diag([*np.resize([1, 1.03125], sites), 0], 1)
    lead = gg.Periodic(
        f"c{sites}", f"c{sites + 1}", cell=[[0, 1], [1, 0]], hopping=[[0, 0], [ratio, 0]]
    )
    model = gg.Model.from_matrices(bonds + bonds.T, leads={"L": lead})

    def results():
        return [gg.green(model, "c0").lambdify()(0), gg.ldos(model, "c0", 0), *densities(model, 0)]

    refined = results()
    monkeypatch.setattr(refinement, "refine", lambda *_: np.inf)
    assert refined == pytest.approx(results(), abs=1e-9)


def test_a_level_that_the_result_does_not_see_does_no_harm(in_blocks, in_doubles):
    """Of two equal side dots, the odd combination is a level at 0 that is coupled to nothing."""
    h = np.zeros((4, 4))
    h[1, [0, 2, 3]] = 1
    model = gg.Model.from_matrices(h + h.T, leads={"L": gg.WideBand("c0")})
    assert gg.green(model, "c0").lambdify()(0) == pytest.approx(-1j)


def test_symbols_and_majoranas_on_a_wide_lattice(in_doubles):
    n, (mu, t) = 17, sp.symbols("mu t", real=True)
    c, (lead, gamma) = gg.fermions(f"c0:{n * n}"), (gg.fermions("l"), gg.majoranas("gamma"))
    h = lattice(n, n)
    H = sp.Add(
        *(-gg.dag(c[i]) * c[j] for i, j in zip(*h.nonzero())), *(mu * gg.dag(x) * x for x in c)
    )
    H += gg.plus_hc(gg.dag(lead) * c[0] + t * gamma * c[0])
    model = gg.Model(H, {"L": gg.WideBand(lead)})
    params = {"mu": [[0.3], [0.7]], "t": [0.5, 1, 2]}
    assert gg.conductance(model, "L", "L", 0, params) == pytest.approx(np.full((2, 3), 2), 1e-9)
    density = densities(model, 0.2 + 0.1j, {"mu": [0.3, 0.7], "t": 0})[:-1]
    for k, shift in enumerate([0.3, 0.7]):
        T = (0.2 + 0.1j - shift) * np.eye(n * n) - h.toarray() + 0j
        T[0, 0] += 1j
        expected = -np.linalg.inv(T).diagonal().imag / np.pi
        assert np.sort(density[:, k]) == pytest.approx(np.sort(expected), 1e-9)


def test_threads_change_nothing():
    model, energies = strip(24, 90, disorder=1), np.linspace(-1, 1, 6)
    wire = gg.green(gg.models.kitaev_chain(60), "c0").lambdify()
    results = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            along = wire(np.linspace(-3, 3, 30_001) + 0.1j)
            results.append([*gg.transmission(model, "R", "L", energies), *along])
    assert results[0] == results[1]


def test_plain_numbers_never_become_terms_or_steps():
    model = strip(30, 30, disorder=1)
    G = gg.green(model, "c100")
    f = pickle.loads(pickle.dumps(G.lambdify()))
    assert -f(0.3).imag / np.pi == pytest.approx(gg.site_ldos(model, 0.3)["c100"], 1e-9)
    gg.conductance(model, "L", "L", 0.3)
    gg.eigenstates(model, count=2)
    assert gg.scattering_states(model, "L", 0.3).currents.any()
    assert "terms" not in vars(model._system.hamiltonian)
    assert "steps" not in vars(G._elimination)


def test_the_work_grows_as_the_cube_of_the_side():
    def walks(n):
        program = Program(gg.green(gg.Model.from_matrices(lattice(n, n)), "c0")._elimination)
        assert program.in_blocks and len(program.tree.has_ports) < program.size / 5
        return program.operations

    assert walks(160) < 12 * walks(80) < 12 * 30 * 80**3


def test_a_long_wait_on_a_band_edge_is_announced():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(gg.InputWarning, match="The energy 2 lies on or very near a level"):
            gg.transmission(strip(61, 150), "R", "L", 2)


def test_the_residual_has_twice_the_digits_of_a_double():
    random = np.random.default_rng(0)
    (inputs, rests), y = (
        random.normal(size=(2, 9, 2)) @ [1, 1j],
        random.normal(size=(9, 2)) @ [1, 1j],
    )
    rests *= 1e-17
    total, links = np.array([[-inputs @ y]]), np.array([[0] * 9, range(9), range(9)])
    with mpmath.workdps(60):
        exact = mpmath.fdot([*inputs, *rests, 1], [*y, *y, total[0, 0]])
    add_product(total, links, inputs, rests, y.reshape(9, 1).copy())
    assert abs(total[0, 0] - complex(exact)) < 1e-29 < 1e-18 < abs(exact)


def test_a_matrix_is_hashed_compared_and_measured_without_its_terms():
    h = lattice(4, 4).toarray() * np.exp(0.3j * np.sign(np.subtract.outer(range(16), range(16))))
    leads = {"L": gg.Chain("c0", hopping=1), "R": gg.Chain("c15", hopping=1)}
    h[0, 0] = h[15, 15] = 0
    delta = 0.2 * (np.eye(16, k=1) - np.eye(16, k=-1))
    a, b, c = (gg.Model.from_matrices(x, delta, leads=leads) for x in (h, h.copy(), 2 * h))
    assert a == b != c and hash(a) == hash(b)
    contact = system_of(a).hamiltonian.touching(set(leads["L"].particles))
    assert not any("terms" in vars(system_of(x).hamiltonian) for x in (a, b, c))
    written_out = gg.Model.from_matrices(h.tolist(), delta.tolist(), leads=leads)
    assert a == written_out and hash(a) == hash(written_out)
    assert contact == system_of(written_out).hamiltonian.touching(set(leads["L"].particles))


def test_python_ends_quietly_after_a_periodic_lead():
    program = """import gaussgraph as gg, sys
lead = gg.Periodic("a", "b", cell=[[0, 0.5], [0.5, 0]], hopping=[[1.5, 0], [0, 1.5]])
sys.kept = model = gg.Model(0, {"L": lead})
gg.transmission(model, "L", "L", 0.1)"""
    assert not subprocess.run(
        [sys.executable, "-c", program], capture_output=True, check=True
    ).stderr


def test_a_long_job_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("gaussgraph.console.is_watched", lambda: True)
    monkeypatch.setattr("gaussgraph.console.PATIENCE", -1)
    gg.transmission(strip(24, 30), "R", "L", [0.1, 0.2])
    assert "%|" in capsys.readouterr().err


def test_the_fill_has_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "NUMERIC_FILL", 1000)
    with pytest.raises(gg.LimitError, match="limit of 1,000 links"):
        gg.site_ldos(gg.Model.from_matrices(lattice(20, 20)), 1j)
