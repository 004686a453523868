"""Kwant's systems give Kwant's numbers."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gaussgraph as gg
from gaussgraph.model.model import system_of

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns if it was built without MUMPS.
    kwant = pytest.importorskip("kwant")

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:::kwant")]


def graphene_with_three_leads():
    """Its leads have singular hoppings, and its sites two orbitals in a field."""
    honeycomb = kwant.lattice.honeycomb(norbs=2)

    def onsite(site, disorder):
        return np.diag([0.1, -0.1]) + disorder * kwant.digest.uniform(repr(site.tag)) * np.eye(2)

    def hopping(a, b, flux):
        (x, y), (u, v) = a.pos, b.pos
        return np.array([[-1, 0.2], [0.2, -1]]) * np.exp(0.5j * flux * (x - u) * (y + v))

    builder = kwant.Builder()
    builder[honeycomb.shape(lambda r: r[0] ** 2 + r[1] ** 2 < 30, (0, 0))] = onsite
    builder[honeycomb.neighbors()] = hopping
    for direction, inside, hop in [
        ((-1, 0), lambda r: abs(r[1]) < 2, hopping),
        ((1, 0), lambda r: -1 < r[1] < 2, hopping),
        ((-1, 2), lambda r: abs(r[0]) < 1.6, -np.eye(2)),
    ]:
        lead = kwant.Builder(kwant.TranslationalSymmetry(honeycomb.vec(direction)))
        lead[honeycomb.shape(inside, (0, 0))] = np.array([[0, 0.1j], [-0.1j, 0]])
        lead[honeycomb.neighbors()] = hop
        builder.attach_lead(lead)
    return builder.finalized()


def chain(norbs=1):
    lattice, builder = kwant.lattice.chain(norbs=norbs), kwant.Builder()
    builder[(lattice(j) for j in range(4))] = 0.5
    builder[lattice.neighbors()] = -1
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1]))
    lead[lattice(0)] = 0
    lead[lattice.neighbors()] = -1
    return builder, lead


def test_transmissions_and_densities():
    system, params = graphene_with_three_leads(), {"disorder": 0.5, "flux": 0.1}
    model = pickle.loads(pickle.dumps(gg.Model.from_kwant(system, params)))
    assert list(model.leads) == ["0", "1", "2"]
    for energy in (0.47, -1.13):
        s = kwant.smatrix(system, energy, params=params)
        for i, j in np.ndindex(3, 3):
            ours = gg.transmission(model, str(i), str(j), energy)
            assert ours == pytest.approx(s.transmission(i, j), abs=1e-9)
        density = list(gg.site_ldos(model, energy).values())
        assert density == pytest.approx(kwant.ldos(system, energy, params=params), abs=1e-9)
    positions = system_of(model.with_leads({})).positions
    assert positions["c14"] == positions["c15"] == tuple(system.sites[7].pos)
    with pytest.raises(gg.ParameterError, match="needs values for flux"):
        gg.Model.from_kwant(system, {"disorder": 0})


def test_a_chain_without_and_with_leads():
    builder, lead = chain()
    levels = gg.eigenstates(gg.Model.from_kwant(builder.finalized())).energies
    assert levels == pytest.approx(0.5 - 2 * np.cos(np.pi * np.arange(1, 5) / 5))
    builder.attach_lead(lead)
    builder.attach_lead(lead.reversed())
    system = builder.finalized()
    expected = kwant.smatrix(system, 0.3).transmission(1, 0)
    assert gg.conductance(gg.Model.from_kwant(system), "1", "0", 0.3) == pytest.approx(-expected)


def test_what_is_no_finite_system_with_periodic_leads_is_refused():
    builder, lead = chain()
    builder.attach_lead(lead)
    for wrong, message in [
        (builder, "finalized"),
        (lead.finalized(), "infinite"),
        (builder.finalized().precalculate(0.3), "no unit cell"),
        (np.eye(2), "Expected a finalised Kwant system"),
    ]:
        with pytest.raises(gg.ModelError, match=message):
            gg.Model.from_kwant(wrong)


def test_densities_are_drawn_at_their_sites():
    cubic, builder = kwant.lattice.cubic(2, norbs=1), kwant.Builder()
    builder[(cubic(*x) for x in np.ndindex(2, 3, 4))] = 0
    builder[cubic.neighbors()] = -1
    densities = pickle.loads(
        pickle.dumps(gg.site_ldos(gg.Model.from_kwant(builder.finalized()), 1j))
    )
    with pytest.raises(gg.ParameterError, match="three dimensions"):
        gg.plot.density(densities)
    ax = gg.plot.density(densities, positions=lambda family, x, y, z: z)
    plt.close(ax.figure)
    assert set(ax.lines[0].get_xdata()) == {0, 2, 4, 6}


def test_an_array_for_a_parameter_is_refused():
    with pytest.raises(gg.ModelError, match="once for each value"):
        gg.Model.from_kwant(
            graphene_with_three_leads(), {"disorder": 0, "flux": np.ones((3, 1, 1))}
        )


def test_the_dirac_point_of_a_ribbon_is_announced_and_the_advice_works():
    honeycomb, ribbon = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
    lead = kwant.Builder(kwant.TranslationalSymmetry(honeycomb.vec((1, -2))))
    for part, length in ((ribbon, 15), (lead, np.inf)):
        part[honeycomb.shape(lambda r, y=length: -0.1 < r[0] < 9.6 and abs(r[1]) < y, (0, 0))] = 0
        part[honeycomb.neighbors()] = -1
    ribbon.attach_lead(lead)
    ribbon.attach_lead(lead.reversed())
    model = gg.Model.from_kwant(ribbon.finalized())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for observable, leads in ((gg.transmission, "10"), (gg.site_ldos, "")):
            with pytest.raises(gg.InputWarning, match=r"The energy 0 lies .* by 0\.001 or more"):
                observable(model, *leads, 0)
        assert gg.transmission(model, "1", "0", 0.001) == pytest.approx(1, abs=1e-9)
