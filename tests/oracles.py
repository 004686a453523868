"""Independent answers: Fock-space matrices, and random Hamiltonians to try them on."""

import json
from functools import reduce
from itertools import combinations
from pathlib import Path

import numpy as np
import sympy as sp

import gaussgraph as gg

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


def reference(name):
    return gg.load(REFERENCE / f"{name}.toml"), json.loads((REFERENCE / f"{name}.json").read_text())


class Fock:
    """Jordan-Wigner matrices. Each Majorana gets a fermion of its own."""

    def __init__(self, modes):
        self.size, self.matrices = 2 ** len(modes), {}
        for k, mode in enumerate(modes):
            factors = (
                [np.diag([1, -1])] * k + [[[0, 1], [0, 0]]] + [np.eye(2)] * (len(modes) - k - 1)
            )
            c = reduce(np.kron, factors, np.eye(1))
            if hasattr(mode, "square"):
                self.matrices[mode] = (c + c.T) * float(mode.square) ** 0.5
            else:
                self.matrices[mode], self.matrices[gg.dag(mode)] = c, c.T

    def __call__(self, x):
        if x in self.matrices:
            return self.matrices[x]
        if x.is_number:
            return complex(x) * np.eye(self.size)
        if x.is_Pow:
            return np.linalg.matrix_power(self(x.base), int(x.exp))
        return reduce(np.add if x.is_Add else np.matmul, map(self, x.args))


class Exact:
    """Means and Lehmann sums of a Hamiltonian in its whole Fock space."""

    def __init__(self, H, modes, temperature=0.7):
        self.fock = Fock(modes)
        energies, self.vectors = np.linalg.eigh(self.fock(H))
        self.levels = energies - energies[0]
        weights = np.exp(-self.levels / temperature)
        self.weights = weights / weights.sum()
        self.free_energy = energies[0] - temperature * np.log(weights.sum())

    def matrix(self, x):
        return self.vectors.conj().T @ self.fock(x) @ self.vectors

    def mean(self, x):
        return self.weights @ np.diagonal(self.matrix(x))

    def green(self, a, b, z):
        residues = self.matrix(a) * self.matrix(b).T * np.add.outer(self.weights, self.weights)
        poles = self.levels - self.levels[:, None]
        return np.array([(residues / (w - poles)).sum() for w in np.atleast_1d(z)])


def random_number(rng):
    return sp.Float(rng.normal()) + sp.I * sp.Float(rng.normal())


def random_hamiltonian(seed, fermions=3, majoranas=1, square=0.5, density=0.7):
    """Hopping, pairing and Majorana terms, in scrambled operator order, with a constant."""
    rng = np.random.default_rng(seed)
    c = list(gg.fermions(f"c0:{fermions}"))
    gammas = list(gg.majoranas(f"g0:{majoranas}", square=square)) if majoranas else []
    H = sp.Float(0.3) + sum(rng.normal() * x * gg.dag(x) for x in c)
    for a, b in combinations(c + gammas, 2):
        for term in (gg.dag(a) * b, b * a):
            if rng.random() < density or a == c[0]:
                H += gg.plus_hc(random_number(rng) * term)
    return H, c + gammas


def kitaev_lead(mode, mu=0.0, t=1.0, delta=1.0):
    return gg.Periodic(mode, cell=[[-mu]], hopping=[[-t]], bond_pairing=[[delta]])


def dot_on(lead, level=0.0, coupling=1.0):
    d, c = gg.fermions("d c")
    return gg.Model(level * gg.dag(d) * d + gg.plus_hc(coupling * gg.dag(c) * d), {"L": lead})
