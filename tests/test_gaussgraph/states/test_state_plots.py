"""What the plots of levels and states draw, the `spectrum` command, and blank densities."""

import io

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.cli import main

CHAIN, MU, OMEGA = gg.models.kitaev_chain(4), np.linspace(0.1, 3, 5), np.linspace(-3, 3, 7)


@pytest.fixture
def ax():
    return Figure().subplots()


def lattice(width=3, height=2, flux=0.4):
    c = gg.fermions("c", indexed=True)
    x, y = sp.symbols("x y", integer=True)
    along_x = sp.exp(sp.I * flux * y) * dag(c[x + 1, y]) * c[x, y]
    H = sp.Sum(along_x, (x, -1, width - 3), (y, 1, height))
    H += sp.Sum(dag(c[x, y + 1]) * c[x, y], (x, -1, width - 2), (y, 1, height - 1))
    return gg.Model(plus_hc(H) + dag(c[-1, 1]) * c[-1, 1])


def open_chain():
    c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    return gg.Model(plus_hc(sp.Sum(dag(c[j]) * c[j + 1], (j, 1, N - 1))))


def test_the_spectrum_has_a_line_for_each_level(ax):
    assert gg.plot.spectrum(CHAIN, {"μ": MU}, {"mu": 7, "Delta": 0.5}, unit="t", ax=ax) is ax
    energies = gg.eigenstates(CHAIN, {"mu": MU, "Delta": 0.5}).energies
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], energies.T)
    assert ax.get_xlabel() == r"$\mu$ / $t$"


@pytest.mark.parametrize(
    "color", ["charge", "c0† c0 + c1† c1 + c2† c2 + c3† c3", lambda x: x.density("charge").sum(-2)]
)
def test_levels_are_coloured_by_their_charge(ax, color):
    """The charge is −dE/dμ."""
    gg.plot.spectrum(CHAIN, {"mu": [1, 1.0001]}, color=color, ax=ax)
    slopes = np.diff(gg.eigenstates(CHAIN, {"mu": [1, 1.0001]}).energies, axis=0)[0] / 1e-4
    np.testing.assert_allclose(ax.collections[0].get_array(), -slopes, atol=1e-7)


def test_a_degenerate_level_has_one_colour(ax):
    gg.plot.spectrum(gg.models.rashba_wire(3), {"mu": MU}, {"V_Z": 0}, color="spin_z", ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_array(), 0, atol=1e-9)


def test_a_scan_of_the_size_and_a_moving_window_are_dots(ax):
    gg.plot.spectrum(open_chain(), {"N": [2, 3]}, ax=ax)
    expected = [[2, -1], [2, 1], [3, -(2**0.5)], [3, 0], [3, 2**0.5]]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected)
    gg.plot.spectrum(CHAIN, {"mu": MU}, count=2, near=2, ax=ax)
    assert [line.get_linestyle() for line in ax.lines] == ["None", "None"]


def test_a_scan_of_one_entry_of_an_indexed_parameter(ax):
    c, (j, N) = gg.fermions("c", indexed=True), sp.symbols("j N", integer=True)
    eps = sp.IndexedBase("eps", real=True)
    model = gg.Model(sp.Sum(eps[j] * dag(c[j]) * c[j], (j, 1, N)))
    gg.plot.spectrum(model, {eps[2]: [0, 1]}, {N: 2, eps: [5, 7]}, ax=ax)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[0, 1], [5, 5]]
    assert gg.hamiltonian_matrix(model, {N: 2, eps: [5, 7]}, symbolic=True)[0] == sp.diag(5, 7)
    with pytest.raises(gg.ParameterError, match=r"such as eps\[1\]"):
        gg.plot.spectrum(model, {eps: [0, 1]}, {N: 2}, ax=ax)


def test_a_chain_is_drawn_in_the_order_of_its_sites(ax):
    states, sites = gg.eigenstates(open_chain(), {"N": 11}), np.arange(1, 12)
    wave = np.sin(np.pi * sites / 12) / 6**0.5
    gg.plot.density(states, -1, ax=ax)
    gg.plot.wavefunction(states, -1, part="abs", positions=lambda family, j: j / 2, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [sites, wave**2])
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [sites / 2, wave])


def test_spins_are_added_and_families_are_kept_apart(ax):
    names = ["a[0, up]", "a[0, dn]", "b_0", "b_1", "d"]
    gg.plot.density(dict(zip(names, [1, 2, 3, 4, 5])), ax=ax)
    drawn = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert drawn == {"$a$": [[0, 3]], "$b$": [[0, 3], [1, 4]], "$d$": [[-1, 5]]}


def test_a_plane_from_two_indices(ax):
    states = gg.eigenstates(lattice())
    gg.plot.density(states, [0, 1], ax=ax)
    weights = dict(zip(states.modes, (abs(states.u[:, :2]) ** 2).sum(axis=1)))
    expected = [[weights[f"c_{x}_{y}"] for x in ("m1", 0, 1)] for y in (1, 2)]
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)
    gg.plot.wavefunction(states, 0, positions={"c_1_2": (4, 4)}, ax=ax)
    assert ax.collections[1].get_offsets()[-1].tolist() == [4, 4]
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("size", [2, pytest.param(16, marks=pytest.mark.slow)])
def test_arrows_circulate_as_the_flux_demands(ax, size):
    """The current along x, weighted with y, is −dE/d(flux)."""
    gg.plot.bond_currents(gg.eigenstates(lattice(size, size, 0.1)), 0, ax=ax)
    levels = [gg.eigenstates(lattice(size, size, x)).energies[0] for x in (0.1, 0.101)]
    arrows = ax.collections[1]
    assert np.sign(arrows.U @ (arrows.Y - arrows.Y.mean())) == -np.sign(levels[1] - levels[0])
    ax.figure.draw_without_rendering()


def test_the_current_of_a_ring_drawn_as_a_chain(ax):
    h = np.exp(0.3j) * np.roll(np.eye(4), 1, axis=0)
    gg.plot.bond_currents(gg.eigenstates(gg.Model.from_matrices(h + h.conj().T)), -1, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.sin(0.3) / 2)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[1.5, -np.sin(0.3) / 2]])


def test_broadened_maps_are_lorentzians_of_the_levels(ax):
    states = gg.eigenstates(CHAIN, {"mu": MU})
    lorentzians = 0.2 / np.pi / ((OMEGA[:, None, None] - states.energies) ** 2 + 0.04)
    density = np.einsum("wps,pjs->wpj", lorentzians, abs(states.u) ** 2)
    gg.plot.ldos_map(CHAIN, "c1", OMEGA, {"mu": MU}, broadening=0.2, ax=ax)
    gg.plot.ldos_map(CHAIN, "c1", OMEGA + 0.2j, {"mu": MU}, ax=ax)
    gg.plot.site_ldos(CHAIN, OMEGA, {"mu": MU[0]}, broadening=0.2, ax=ax)
    for mesh, expected in zip(ax.collections, [density[..., 1], density[..., 1], density[:, 0]]):
        np.testing.assert_allclose(mesh.get_array(), expected)
    gg.plot.ldos(CHAIN, "c1", OMEGA, {"mu": MU[0]}, broadening=0.2, ax=ax)
    gg.plot.site_ldos(CHAIN, OMEGA[1], {"mu": MU[0]}, broadening=0.2, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), density[:, 0, 1])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), density[1, 0])
    assert not ax.texts


@pytest.mark.parametrize(
    "call",
    [
        lambda ax: gg.ldos(CHAIN, "c0", OMEGA),
        lambda ax: gg.ldos(gg.models.dot_majorana(), "d", 0.3, {"Gamma": 0}),
        lambda ax: gg.site_ldos(CHAIN, OMEGA),
        lambda ax: gg.plot.ldos_map(CHAIN, "c0", OMEGA, {"mu": MU}, ax=ax),
        lambda ax: gg.plot.site_ldos(lattice(), 0.3, ax=ax),
    ],
)
def test_a_density_of_delta_peaks_names_the_calls_to_use(ax, call):
    with pytest.warns(gg.InputWarning, match="delta peaks.*gg.bound_states.*broadening"):
        result = call(ax)
    assert result is not ax or "broadening" in ax.texts[0].get_text()


def test_a_gap_is_no_cause_for_a_warning():
    assert gg.ldos(gg.models.kitaev_chain(2, leads=True), "c0", 10) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: gg.plot.density(CHAIN), "result of gg.eigenstates"),
        (lambda: gg.plot.density(gg.eigenstates(CHAIN, {"mu": MU})), "one value of each"),
        (lambda: gg.plot.density(gg.eigenstates(CHAIN), 8), "numbered 0 to 7"),
        (lambda: gg.plot.density(gg.eigenstates(CHAIN), positions=[1, 2]), "2 rows, for 4 modes"),
        (lambda: gg.plot.density(gg.eigenstates(CHAIN), positions={"c9": 1}), "names c9"),
        (lambda: gg.plot.density({"c_1_1": 1, "d": 2}), 'positions={"d"'),
        (lambda: gg.plot.density({"c_1_1_1": 1, "c_2_2_2": 2}), "three dimensions"),
        (lambda: gg.plot.bond_currents(gg.eigenstates(gg.models.dot_majorana())), "No hopping"),
        (lambda: gg.plot.spectrum(CHAIN, {"mu": MU}, {"t": [[1], [2]]}), "one value of each"),
        (lambda: gg.plot.spectrum(CHAIN, {"mu": MU}, color="c0† c1 * I"), "must be real"),
        (lambda: gg.plot.spectrum(CHAIN, {"mu": MU}, color=lambda x: 1), "for each state"),
        (lambda: gg.plot.ldos_map(CHAIN, "c0", OMEGA, {"mu": MU}, broadening=-1), "not negative"),
        (lambda: gg.plot.site_ldos(lattice(), OMEGA, broadening=1), "a list for a chain"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(gg.GaussGraphError, match=words):
        call()


@pytest.mark.slow
def test_the_spectrum_command(capsys, tmp_path):
    words = ["spectrum", "kitaev_chain", "--set", "sites=3", "--count", "2", "--of", "c0† c0"]
    assert main([*words, "--scan", "mu=-3:3:4", "--parity"]) == 0
    text = capsys.readouterr().out
    assert text.startswith("mu,level,energy,value(c0† c0),parity\n")
    table = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).reshape(4, 2, 5)
    states = gg.eigenstates(gg.models.kitaev_chain(3), {"mu": [-3, -1, 1, 3]}, count=2)
    np.testing.assert_allclose(table[..., 2], states.energies)
    np.testing.assert_allclose(table[..., 3], states.value("c0† c0"))
    assert table[:, 0, 4].tolist() == [1, 1, -1, -1]
    assert main([*words, "-o", str(tmp_path / "levels.svg")]) == 1
    assert "needs --scan" in capsys.readouterr().err
    assert main([*words, "--scan", "mu=0:1:3", "-o", str(tmp_path / "levels.svg")]) == 0
    assert "<svg" in (tmp_path / "levels.svg").read_text()


def test_the_spectrum_command_solves_a_mean_field_at_each_point(capsys):
    words = ["spectrum", "anderson", "--decouple", "hartree_fock", "--set", "U=1"]
    assert main([*words, "--scan", "epsilon=-0.5,50"]) == 0
    table = np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",", skiprows=1)
    assert table[:2, 2].sum() == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(table[2:, 2], 50, atol=0.01)


def test_the_ldos_command_takes_a_broadening(capsys):
    words = ["ldos", "dot_majorana", "--set", "t=0", "--omega", "0", "--broadening", "1"]
    assert main(words) == 0
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(0.5 / np.pi)
    assert main([*words, "--symbolic"]) == 1
