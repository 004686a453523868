"""A new kind of lead with a matrix g is one class, and every layer takes it."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc
from gaussgraph.algebra.evaluation.numeric_matrix import NumericEntry, NumericMatrix
from gaussgraph.leads.lead import Lead
from gaussgraph.leads.lead_block import Holes, LeadBlock

a, b, c, d, e = gg.fermions("a b c d e")
MIXING = 0.3 + 0.4j


@dataclass(frozen=True)
class RotatedChains(NumericMatrix):
    """g⁻¹ at the end of a ladder with the rung MIXING, which is two chains at ±|MIXING|."""

    def in_doubles(self, arguments):
        levels, vectors = np.linalg.eigh([[0, MIXING], [np.conj(MIXING), 0]])
        x = arguments[0][..., None] - levels + 0j
        chains = (x + np.sqrt(x - 2) * np.sqrt(x + 2)) / 2
        return vectors * chains[..., None, :] @ vectors.conj().T, 0


class Ladder(Lead):
    kind = "ladder"

    def blocks(self, label):
        holes = tuple(x.dagger for x in self.particles)
        return [
            LeadBlock(tuple(self.particles), RotatedChains(), label + "e"),
            LeadBlock(holes, Holes(RotatedChains()), label + "h"),
        ]


H = dag(d) * d / 5 + plus_hc(dag(a) * d + dag(b) * e / 2 + dag(c) * d + dag(d) * dag(e) / 3)
WIRE = gg.Periodic(a, b, cell=[[0, MIXING], [np.conj(MIXING), 0]], hopping=np.eye(2))
NEW, KNOWN = (gg.Model(H, {"X": x, "N": gg.WideBand(c)}) for x in (Ladder(a, b), WIRE))
ENERGIES = np.array([-1.9, 0.1, 2.2, 3])


@pytest.mark.parametrize(
    "observable",
    [
        lambda model: gg.ldos(model, e, ENERGIES),
        lambda model: gg.occupation(model, e, temperature=0.1),
        lambda model: gg.conductance(model, "N", "X", ENERGIES),
        lambda model: gg.transmission(model, "X", "X", ENERGIES),
        lambda model: gg.noise(model, "X", "N", {"X": 0.5}),
        lambda model: sp.lambdify(omega, gg.green(model, e).expr, cse=True)(ENERGIES),
        lambda model: pickle.loads(pickle.dumps(gg.green(model, e))).lambdify()(ENERGIES),
    ],
)
def test_it_gives_what_the_same_wire_gives(observable):
    assert observable(NEW) == pytest.approx(observable(KNOWN), rel=1e-9, abs=1e-12)


def test_numbers_make_no_sympy_class_and_a_formula_one_for_each_block():
    modes = gg.fermions(" ".join(f"w{k}" for k in range(5)))
    wire = gg.Periodic(modes, cell=np.eye(5, k=1) + np.eye(5, k=-1), hopping=0.77 * np.eye(5))
    model = gg.Model(plus_hc(dag(d) * modes[0]), {"W": wire})
    before = set(NumericEntry.__subclasses__())
    assert gg.transmission(model, "W", "W", 0.2) == pytest.approx(4)
    assert set(NumericEntry.__subclasses__()) <= before
    entries = gg.equations(model, d).matrix.atoms(NumericEntry)
    assert (len(entries), len(set(map(type, entries)))) == (25, 1)
