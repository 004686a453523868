"""Responses of even operators, and spectra of odd products."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import Exact, flat_band_hoppings, interacting_model, with_short_chain

import gaussgraph as gg
import nrg
import nrg.cli
from gaussgraph import dag

pytestmark = pytest.mark.filterwarnings("ignore::nrg.ConvergenceWarning")
up, dn = gg.fermions("d_up d_dn")
N, SZ = dag(up) * up + dag(dn) * dn, (dag(up) * up - dag(dn) * dn) / 2
SX = (dag(up) * dn + dag(dn) * up) / 2
Z = np.array([0.3 + 0.05j, -0.7 + 0.01j, 0.2j])
SMALL = {"Lambda": 6, "z": 1, "keep": 100, "workers": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("majoranas", "symmetry"), [(0, "all"), (1, "all"), (2, "none"), (3, "all")]
)
def test_short_chains_equal_exact_diagonalisation(majoranas, symmetry):
    model, modes = interacting_model(majoranas, majoranas, 0.5, 1)
    a, b, last = modes[0], modes[1], modes[-1]
    even = [dag(a) * a + 2, a * b + 1j * dag(a) * last, dag(a) * a * dag(b) * b]
    odd = [dag(b) * b * a + last, a]
    H, chain = with_short_chain(model, flat_band_hoppings(2.5, 0.7, 2))
    exact = Exact(H, modes + chain, temperature=0.2)
    options = {"Lambda": 2.5, "z": [0.7], "sites": 3, "keep": 10**6, "symmetry": symmetry}
    result = nrg.solve(model, temperature=0.2, spectra=even + odd, self_energy=False, **options)
    for A, B in zip(even * 2, [*map(dag, even), *even[1:], even[0]]):
        assert result.response(A, [0, *Z], B) == pytest.approx(exact.response(A, B, Z), abs=1e-10)
    for y in map(dag, odd):
        assert result.green(odd[0], Z, y) == pytest.approx(exact.green(odd[0], y, Z), abs=1e-10)


@pytest.mark.slow
def test_values_of_nrg_ljubljana():
    """From the outputs of its tests test1_qs and test74_QSZ."""
    options = {"temperature": 0.1, "Lambda": 2, "z": 1, "spectra": [SZ, SX, N]}
    first = 0.2j * np.pi
    result = nrg.solve(gg.models.anderson(), {"epsilon": -0.4}, sites=5, keep=5000, **options)
    chi = [*result.response(SZ, [0, first]), result.response(N, first)]
    assert chi == pytest.approx([1.9626, 0.05634, 0.1583], rel=0.01)
    result = nrg.solve(
        gg.models.anderson(), {"epsilon": -0.4, "B": 0.1}, sites=31, keep=100, **options
    )
    chi = [result.response(A, first) for A in (SZ, SX, N)]
    assert chi == pytest.approx([0.055514, 0.102887, 0.146375], rel=1e-4)


@pytest.mark.slow
def test_korringa_shiba_and_the_derivative_of_the_mean():
    """The relation is that of a wide band, whose electrons take no part in the moment."""
    options = {"temperature": 0, "keep": 400, "workers": 1}
    result = nrg.solve(gg.models.anderson(), {"D": 100}, spectra=[SZ], **options)
    static = result.response(SZ, 0).real
    assert result.response(SZ, 1e-5).imag / 1e-5 == pytest.approx(2 * np.pi * static**2, rel=0.05)
    moment = nrg.solve(gg.models.anderson(), {"D": 100, "B": 1e-5}, **options).expect(SZ)
    assert static == pytest.approx(-moment / 1e-5, rel=0.01)


@pytest.mark.parametrize(("T", "expected"), [(1e-3, 250), (0, np.inf)])
def test_a_free_spin_follows_curie(T, expected):
    atom = gg.Model(-N / 2 + dag(up) * up * dag(dn) * dn)
    result = nrg.solve(atom, temperature=T, spectra=[SZ, N])
    assert result.response(SZ, [0, 0.1j]).real == pytest.approx([expected, 0])
    assert result.response(N, 0) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_files_sweeps_plots_and_the_command(tmp_path, capsys):
    model, composite = gg.models.anderson(), "d_dn† d_dn d_up"
    options = {"temperature": 0.01, "spectra": [SZ, composite, up], **SMALL}
    result = nrg.solve(model, store=tmp_path / "store", **options)
    result.save(tmp_path / "result.nc")
    stored = nrg.solve(model, store=tmp_path / "store", **options)
    for copy in (nrg.load(tmp_path / "result.nc"), pickle.loads(pickle.dumps(result)), stored):
        assert copy.response(SZ, Z) == pytest.approx(result.response(SZ, Z))
        assert copy.green(composite, Z) == pytest.approx(result.green(composite, Z))
    assert result.weights(composite)[1].sum() == pytest.approx(result.expect("d_dn† d_dn"))
    alone = nrg.solve(model, temperature=0.01, spectra=[up], **SMALL)
    assert result.ldos(up, 0.1) == pytest.approx(alone.ldos(up, 0.1))
    table = nrg.sweep(model, {"U": [1, 2]}, **options)
    assert table[f"chi({SZ})"][0] == pytest.approx(result.response(SZ, 0).real)
    for draw, a in ((nrg.plot.response, SZ), (nrg.plot.ldos, composite)):
        ax = draw(result, a, np.linspace(-1, 1, 9), ax=Figure().subplots())
        ax.figure.savefig(tmp_path / "plot.png")
    call = ["anderson", "--of", "d_up† d_up", "--temperature", "0.01", "--keep", "60", "--z", "1"]
    for more, column in (([], "Im chi(d_up† d_up)"), (["--sweep", "U=1,2"], "chi(d_up† d_up)")):
        assert nrg.cli.main([*call, "--workers", "1", *more]) == 0
        assert column in capsys.readouterr().out.splitlines()[0].split(",")


def test_refusals():
    model = gg.models.anderson()
    result = nrg.solve(model, temperature=0.1, spectra=[SZ, up], **SMALL)
    for ask, cause in (
        (lambda: result.response(up, 0), "is odd"),
        (lambda: result.ldos(SZ, 0), "is even"),
        (lambda: result.response(SX, 0), "was not computed"),
        (lambda: nrg.solve(model, temperature=0.1, spectra=[up + N]), "no spectrum"),
        (lambda: nrg.solve(model, temperature=0.1, spectra=[N], method="dmnrg"), "static part"),
    ):
        with pytest.raises(gg.GaussGraphError, match=cause):
            ask()
