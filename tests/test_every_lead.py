"""Every kind of lead, crossed with every observable, with pickling, and with nrg at U = 0.

Each cell is right, or one of the refusals that docs/guides/leads.md states. The oracle is the
2×2 Nambu function of a dot, from each lead's g in a closed form of its own.
"""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.special import wofz

import gaussgraph as gg
import nrg
from gaussgraph import dag, omega, plus_hc

d, c, p = (gg.fermions(f"{x}_up {x}_dn") for x in "dcp")
LEVEL, V, PROBE, T = 0.05, 0.3, 0.1, 0.01
ENERGIES = np.array([-0.9, -0.23, 0.01, 0.17, 0.55])


def semicircle(centre, t=1.0):
    """In the form that cancels nothing far out."""
    return lambda z: 2 / (z - centre + np.sqrt(z - centre - 2 * t) * np.sqrt(z - centre + 2 * t))


def flat(width):
    return lambda z: 2 * np.arctanh(width / z) / np.pi


def gaussian(z):
    return -1j * np.sqrt(np.pi) * wofz(z)


@np.vectorize
def square_lattice(z):
    """1/g is the arithmetic-geometric mean of z and √(z² − 1)."""
    x, y = z, np.sqrt(z - 1) * np.sqrt(z + 1)
    for _ in range(30):
        x, y = (x + y) / 2, np.sqrt(x) * np.sqrt(y)
    return 1 / x


def table(*densities, edge=3.0, **more):
    x = edge * np.sinh(np.linspace(-3, 3, 2401)) / np.sinh(3)
    return gg.Tabulated(*c, energies=x, density=[rho(x) for rho in densities], **more)


def bell(centre):
    return lambda x: np.exp(-((x - centre) ** 2)) / np.sqrt(np.pi) + 1e-13


def manuals_own(w):
    return (w - np.sqrt(w - 2) * np.sqrt(w + 2)) / 2


class Case(NamedTuple):
    lead: object
    #: g of spin up, and that of spin down if it differs.
    g: object
    down: object = None
    #: A table only approximates its function.
    tolerance: float = 1e-8
    nrg_refusal: str | None = None
    exports: bool = False


ROOTS = (omega - sp.sqrt(omega - 2) * sp.sqrt(omega + 2)) / 2
ELLIPTIC = 2 / (sp.pi * omega) * sp.elliptic_k(1 / omega**2)
CASES = {
    "wide": Case(gg.WideBand(*c), lambda z: -1j + 0 * z, nrg_refusal="half-width", exports=True),
    "flat": Case(gg.FlatBand(*c, half_width=1), flat(1), exports=True),
    "chain": Case(gg.Chain(*c, hopping=1), semicircle(0), exports=True),
    "asymmetric chain": Case(gg.Chain(*c, hopping=1j, onsite=1.6), semicircle(1.6), exports=True),
    "superconductor": Case(
        gg.Superconductor(*c, gap=0.3, phase=0.7), None, nrg_refusal="superconducting", exports=True
    ),
    "finite superconductor": Case(
        gg.Superconductor(*c, gap=0.3, phase=0.7, half_width=1),
        None,
        exports=True,
    ),
    "periodic": Case(
        gg.Periodic(*c, cell=np.diag([0.5, -0.2]), hopping=np.eye(2)),
        semicircle(0.5),
        semicircle(-0.2),
        exports=True,
    ),
    "padded table": Case(table(bell(0), edge=40), gaussian, tolerance=1e-4),
    "table of two spins": Case(
        table(bell(0.5), lambda x: -bell(-0.3)(x), edge=6, holds=["dos", "-dos"]),
        lambda z: gaussian(z - 0.5),
        lambda z: gaussian(z + 0.3),
        tolerance=1e-4,
    ),
    "expression": Case(gg.CustomLead(*c, g=ROOTS, band=(-2, 2)), semicircle(0), exports=True),
    "special function": Case(
        gg.CustomLead(*c, g=ELLIPTIC, band=(-1, 1)), square_lattice, exports=True
    ),
    "function": Case(gg.CustomLead(*c, g=lambda w: manuals_own(w), band=(-2, 2)), semicircle(0)),
    "padded function": Case(gg.CustomLead(*c, g=manuals_own, band=(-30, 9)), semicircle(0)),
    "function without a band": Case(
        gg.CustomLead(*c, g=manuals_own), semicircle(0), nrg_refusal="extent is unknown"
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def dot(modes, level):
    return level * (dag(modes[0]) * modes[0] + dag(modes[1]) * modes[1])


def hop(x, y, coupling):
    return plus_hc(coupling * (dag(x[0]) * y[0] + dag(x[1]) * y[1]))


def model_of(lead, probe=False):
    H, leads = dot(d, LEVEL) + hop(c, d, V), {"X": lead}
    if probe:
        H, leads = H + hop(p, d, np.sqrt(PROBE)), leads | {"P": gg.WideBand(*p)}
    return gg.Model(H, leads)


def sigma(case, z):
    """The lead's self-energy on (d↑, d↓†)."""
    z, found = np.asarray(z) + 1e-30j, np.zeros((*np.shape(z), 2, 2), complex)
    if case.g is None:
        pair, factor = 0.3 * np.exp(0.7j), -(V**2) / np.sqrt(0.3**2 - z**2)
        if width := case.lead.settings.get("half_width"):
            factor = factor * 2 / np.pi * np.arctan(float(width) / np.sqrt(0.3**2 - z**2))
        found[..., 0, 0] = found[..., 1, 1] = z * factor
        found[..., 0, 1], found[..., 1, 0] = -pair * factor, -np.conj(pair) * factor
    else:
        found[..., 0, 0] = V**2 * case.g(z)
        found[..., 1, 1] = -(V**2) * np.conj((case.down or case.g)(-np.conj(z)))
    return found


def nambu(case, z, probe=0.0):
    bare = (np.asarray(z)[..., None, None] + 1j * probe) * np.eye(2) - np.diag([LEVEL, -LEVEL])
    return np.linalg.inv(bare - sigma(case, z))


def matsubara(function, temperature=T):
    """T Σ_{n≥0}: 2,000 terms, and the rest by Euler and Maclaurin's integral."""
    step = 2 * np.pi * temperature
    y, end = step * (np.arange(2000) + 0.5), 2000 * step
    rest = quad(lambda x: function(np.array([end / x]))[0] * end / x**2, 0, 1, complex_func=True)[0]
    slope = np.diff(function(np.array([end - step / 2, end + step / 2])))[0]
    return temperature * (function(y).sum() + rest / step + slope / 24)


def occupation(case):
    return 0.5 + 2 * matsubara(lambda y: nambu(case, 1j * y)[:, 0, 0].real).real


def entropy(case, temperature):
    def free_energy(t):
        def logarithm(y):
            return -np.log(abs(np.linalg.det(nambu(case, 1j * y)) * y**2))

        return -2 * matsubara(logarithm, t).real - 2 * t * np.log(2)

    return (free_energy(0.99 * temperature) - free_energy(1.01 * temperature)) / 0.02 / temperature


def test_spectra(case):
    model, close = model_of(case.lead), {"rel": case.tolerance, "abs": 1e-12}
    z, G = np.r_[ENERGIES, 0.2 + 0.1j, 1e9j], gg.green(model, d[0])
    assert G.lambdify()(z) == pytest.approx(nambu(case, z)[:, 0, 0], **close)
    rho = -nambu(case, ENERGIES)[:, 0, 0].imag / np.pi
    assert gg.ldos(model, d[0], ENERGIES) == pytest.approx(rho, **close)
    assert gg.site_ldos(model, ENERGIES)["d_up"] == pytest.approx(rho, **close)
    heights = -V * V * np.diag(nambu(case, 1e-300)).imag
    if case.g is not square_lattice:  # Its g(0) is infinite.
        assert gg.signatures(model, "d", gamma=V * V)[:2] == pytest.approx(heights, **close)


def test_bound_states(case):
    """A strong coupling pushes states out of every band with an edge."""
    strong = gg.Model(dot(d, LEVEL) + hop(c, d, 8 * V), {"X": case.lead})
    peaks = gg.bound_states(strong, d[0])
    assert bool(peaks) == (case.g is not CASES["wide"].g) or case.tolerance > 1e-8
    for energy, weight in peaks if case.tolerance <= 1e-8 else ():
        z = energy + 1e-7j
        g = np.linalg.inv(z * np.eye(2) - np.diag([LEVEL, -LEVEL]) - 64 * sigma(case, z))[0, 0]
        assert weight == pytest.approx((1e-7j * g).real, rel=1e-5)


def test_means(case):
    model, n = model_of(case.lead), occupation(case)
    close = {"abs": max(case.tolerance, 1e-7)}
    assert gg.occupation(model, d[0], temperature=T) == pytest.approx(n, **close)
    assert gg.expect(model, "2 d_up d_up†", temperature=T) == pytest.approx(2 - 2 * n, **close)

    def both_signs(y):
        G = nambu(case, 1j * y)
        return G[:, 0, 1] + G[:, 1, 0].conj()

    found = gg.pair_amplitude(model, d[1], d[0], temperature=T)
    assert found == pytest.approx(matsubara(both_signs), **close)
    assert gg.josephson_current(model, "X", temperature=T) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_transport(case):
    model, close = model_of(case.lead, probe=True), {"rel": case.tolerance, "abs": 1e-12}

    def conductance(E):
        """Electrons of both spins; spin down at E is the hole's row at −E."""
        up, down = nambu(case, E, PROBE), nambu(case, -E, PROBE)
        reflected = (
            abs(1 - 2j * PROBE * up[..., 0, 0]) ** 2 + abs(1 - 2j * PROBE * down[..., 1, 1]) ** 2
        )
        return 2 - reflected + 4 * PROBE**2 * (abs(up[..., 1, 0]) ** 2 + abs(down[..., 0, 1]) ** 2)

    assert gg.conductance(model, "P", "P", ENERGIES) == pytest.approx(
        conductance(ENERGIES), **close
    )
    warm = quad(lambda x: conductance(0.5 + T * x) / (4 * np.cosh(x / 2) ** 2), -40, 40, points=[0])
    assert gg.conductance(model, "P", "P", 0.5, temperature=T) == pytest.approx(warm[0], **close)
    if case.g is None:
        with pytest.raises(gg.ModelError, match="superconducting, and so grounded"):
            gg.transmission(model, "X", "P", 0)
    else:
        found = gg.transmission(model, "P", "X", ENERGIES)
        assert found == pytest.approx(conductance(ENERGIES), **close)
        assert found + gg.transmission(model, "X", "X", ENERGIES) == pytest.approx(
            np.round(found + gg.transmission(model, "X", "X", ENERGIES)), abs=1e-9
        )


def test_a_finite_superconductor_is_bcs_on_the_flat_band():
    D, gap, width = sp.symbols("D Delta Gamma", positive=True)
    lead = gg.Superconductor(*c, gap=gap, half_width=D)
    z, values = 0.4 + 0.2j, {D: 0.8, gap: 0.6}
    band = quad(lambda x: z / (z**2 - x**2 - 0.36) / np.pi, -0.8, 0.8, complex_func=True)[0]
    alone = gg.green(gg.Model(0, {"X": lead}), c[0]).lambdify()
    assert alone(z, values) == pytest.approx(band)
    assert alone(ENERGIES, {D: 1, gap: 0}) == pytest.approx(flat(1)(ENERGIES + 1e-30j))
    H = hop(c, d, sp.sqrt(width)) + hop(p, d, sp.sqrt(width))
    found = gg.conductance(
        gg.Model(H, {"X": lead, "P": gg.WideBand(*p)}), "P", "P", 0, symbolic=True
    )
    share = 2 / sp.pi * sp.atan(D / gap)
    assert sp.simplify(found - 16 * share**2 / (1 + share**2) ** 2) == 0
    with pytest.raises(gg.ModelError, match="half_width must be positive"):
        gg.Superconductor(*c, gap=1, half_width=-1)


def test_a_lead_alone(case):
    alone = gg.Model(0, {"X": case.lead})
    rho = -sigma(case, ENERGIES)[:, 0, 0].imag / (np.pi * V**2)
    assert gg.ldos(alone, c[0], ENERGIES) == pytest.approx(rho, rel=case.tolerance, abs=1e-12)


def test_export(case):
    G, space = gg.green(model_of(case.lead), d[0]), {}
    if not case.exports:
        with pytest.raises(gg.ModelError, match="closed form"):
            G.code()
        return
    exec(G.code(), space)
    assert space["green"](ENERGIES) == pytest.approx(nambu(case, ENERGIES)[:, 0, 0])


def copied(x):
    return pickle.loads(pickle.dumps(x))


@pytest.mark.slow
@pytest.mark.parametrize("shown", [False, True])
def test_everything_pickles(case, shown):
    model = model_of(case.lead)
    G, equations = gg.green(model, d[1]), gg.equations(model, d[1])
    graph, f = gg.flow_graph(model, d[1]).eliminate(c[1]), G.lambdify()
    if shown:
        assert repr(G) and G._repr_latex_() and equations._repr_latex_() and graph._repr_png_()
        assert G.expr.has(omega) and graph.energy(d[1]) is not None and f(0.1)
    assert copied(model) == model and copied(case.lead) == case.lead
    assert copied(model.leads) == model.leads and copied(model.modes) == model.modes
    assert (
        copied(f)(ENERGIES).tolist()
        == copied(G).lambdify()(ENERGIES).tolist()
        == f(ENERGIES).tolist()
    )
    assert copied(G).text() == G.text() and copied(G.draw()).dot == G.draw().dot
    assert copied(equations).matrix == equations.matrix
    assert copied(graph).energy(d[1]) == graph.energy(d[1])
    assert copied(G.expr) == G.expr and copied(G.definitions) == G.definitions


def test_a_formal_lead_has_formulas_and_no_numbers():
    model = model_of(gg.Continuum(*c), probe=True)
    assert copied(gg.green(model, d[0])).expr == copied(gg.green(model, d[0]).expr)
    for ask in (
        lambda: gg.ldos(model, d[0], 0),
        lambda: gg.site_ldos(model, 0),
        lambda: gg.bound_states(model, d[0]),
        lambda: gg.occupation(model, d[0]),
        lambda: gg.josephson_current(model, "X"),
        lambda: gg.conductance(model, "P", "P", 0),
    ):
        with pytest.raises(gg.ModelError, match="formal and has no numbers"):
            ask()
    with pytest.raises(gg.ModelError, match="no band of finite width"):
        nrg.solve(model, temperature=T)


def test_nrg_refuses_linked_orbitals():
    ladder = gg.Periodic(*c, cell=[[0, 0.3], [0.3, 0]], hopping=np.eye(2))
    with pytest.raises(gg.ModelError, match="several orbitals"):
        nrg.solve(model_of(ladder), temperature=T)


@pytest.mark.slow
def test_nrg_without_interaction(case, tmp_path):
    model = model_of(case.lead)
    options = {"temperature": T, "spectra": [d[0]], "z": 2 if case.g else 4, "workers": 1}
    if case.nrg_refusal:
        with pytest.raises(gg.ModelError, match=case.nrg_refusal):
            nrg.solve(model, **options)
        return
    result, z = nrg.solve(model, **options), 1j * np.pi * T * np.array([1, 5, 51])
    exact = nambu(case, z)[:, 0, 0]
    assert result.expect(dag(d[0]) * d[0]) == pytest.approx(occupation(case), abs=1e-3)
    assert result.green(d[0], z, self_energy=False) == pytest.approx(exact, rel=0.01)
    assert result.ldos(d[0], ENERGIES) == pytest.approx(gg.ldos(model, d[0], ENERGIES), rel=1e-9)
    assert result.entropy() == pytest.approx(entropy(case, T), abs=0.005)
    assert copied(result).entropy() == result.entropy()
    if case.g is None:
        assert result.entropy(0.1) == pytest.approx(entropy(case, 0.1), abs=0.005)
    result.save(tmp_path / "r.nc")
    assert copied(result).green(d[0], z) == pytest.approx(exact, rel=case.tolerance)
    # A file holds a function as a table across its `band`, which is coarse if that is padded.
    assert nrg.load(tmp_path / "r.nc").green(d[0], z) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    "bands",
    [
        [(gg.FlatBand, {"half_width": 1}, flat(1)), (gg.FlatBand, {"half_width": 300}, flat(300))],
        [
            (gg.Periodic, {"cell": [[0.15]], "hopping": [[0.1]]}, semicircle(0.15, 0.1)),
            (gg.Chain, {"hopping": 5, "onsite": -3}, semicircle(-3, 5)),
        ],
    ],
    ids=["flat", "asymmetric"],
)
@pytest.mark.long
def test_nrg_on_unequal_bands(bands):
    """Two dots in series, each on a band of its own."""
    levels, t, temperature = np.array([0.05, -0.1]), 0.08, 2e-3
    H = sum(e * dag(x) * x + plus_hc(V / 2 * dag(y) * x) for e, x, y in zip(levels, d, c))
    leads = {str(mode): kind(mode, **settings) for mode, (kind, settings, _) in zip(c, bands)}
    model = gg.Model(H + plus_hc(t * dag(d[0]) * d[1]), leads)
    result = nrg.solve(model, temperature=temperature, spectra=d, z=2, workers=1)

    def inverse(y):
        own = [1j * y - e - V**2 / 4 * g(1j * y) for e, (_, _, g) in zip(levels, bands)]
        return np.moveaxis([[own[0], -t + 0 * y], [-t + 0 * y, own[1]]], -1, 0)

    def free_energy(x):
        sums = matsubara(lambda y: np.log(abs(np.linalg.det(inverse(y)) / y**2)), x)
        return -2 * sums.real - 2 * x * np.log(2)

    y = np.pi * temperature * np.array([1, 5, 51])
    for k in (0, 1):
        n = 0.5 + 2 * matsubara(lambda y, k=k: np.linalg.inv(inverse(y))[:, k, k].real, temperature)
        assert result.expect(dag(d[k]) * d[k]) == pytest.approx(n.real, abs=1e-3)
        found = result.green(d[k], 1j * y, self_energy=False)
        assert found == pytest.approx(np.linalg.inv(inverse(y))[:, k, k], rel=0.01)
    slope = (free_energy(0.99 * temperature) - free_energy(1.01 * temperature)) / 0.02 / temperature
    assert result.entropy() == pytest.approx(slope, abs=0.005)
