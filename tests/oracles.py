"""Independent answers: Fock-space matrices, and random Hamiltonians to try them on."""

import json
from functools import reduce
from itertools import combinations, pairwise
from pathlib import Path

import mpmath
import numpy as np
import sympy as sp

import gaussgraph as gg
from gaussgraph.algebra.terms.sympy_operators import PhononOp

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


def reference(name):
    return gg.load(REFERENCE / f"{name}.toml"), json.loads((REFERENCE / f"{name}.json").read_text())


def commuting_matrices(mode):
    """Those of a spin's three components or of a boson, and none for a fermion."""
    if isinstance(mode, sp.MatrixBase):
        s = float(mode[0].args[1])
        m = np.arange(s, -s - 1, -1)
        up = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1)
        return dict(zip(mode, [(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)]))
    if isinstance(mode, PhononOp):
        b = np.diag(np.sqrt(np.arange(1, int(mode.args[1]) + 1)), 1)
        return {mode: b, gg.dag(mode): b.T}
    return {}


class Fock:
    """Jordan-Wigner matrices. Each Majorana gets a fermion of its own."""

    def __init__(self, modes):
        others = [matrices for matrices in map(commuting_matrices, modes) if matrices]
        modes = [mode for mode in modes if not commuting_matrices(mode)]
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
        for own in others:
            one = np.eye(len(next(iter(own.values()))))
            self.matrices = {x: np.kron(m, one) for x, m in self.matrices.items()}
            self.matrices |= {x: np.kron(np.eye(self.size), m) for x, m in own.items()}
            self.size *= len(one)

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
        self.fock, self.T = Fock(modes), temperature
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

    def response(self, A, B, z):
        """The isothermal χ, and χ at each z."""
        products, p = self.matrix(A) * self.matrix(B).T, self.weights[:, None]
        poles = self.levels - self.levels[:, None]
        flat = abs(poles) < 1e-10
        static = products * np.where(flat, p / self.T, (p - p.T) / np.where(flat, 1, poles))
        dynamic = [(products * (p - p.T) / (poles - w)).sum() for w in z]
        return [static.sum() - self.mean(A) * self.mean(B) / self.T, *dynamic]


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


def interacting_model(seed, majoranas, square=0.5, lead_modes=1):
    """Random complex quadratic and quartic terms, and a flat band."""
    H, modes = random_hamiltonian(seed, 2, majoranas, square)
    rng, band = np.random.default_rng(seed), gg.fermions(f"f0:{lead_modes}")
    a, b, last = modes[0], modes[1], modes[-1]
    H += 1.3 * gg.dag(a) * a * gg.dag(b) * b
    if majoranas:
        H += gg.plus_hc(random_number(rng) * gg.dag(a) * a * b * last)
    for c in band:
        H += gg.plus_hc(gg.dag(c) * (random_number(rng) * a + 0.4 * last))
    return gg.Model(H / 3, {"L": gg.FlatBand(*band, half_width=1)}), modes


def flat_band_hoppings(Lambda, z, count):
    """Lanczos on the Žitko-Pruschke star of a flat band, with digits to spare."""
    with mpmath.workdps(60 + int(count**2 * np.log10(Lambda) / 2)):
        L, z = mpmath.mpf(Lambda), mpmath.mpf(z)
        mesh = [1] + [L ** (1 - z - m) for m in range(1, count // 2 + int(18 / np.log10(Lambda)))]
        weights = [a - b for a, b in pairwise(mesh)]
        levels = [w / mpmath.log(L) for w in weights]
        levels[0] += 1 - z
        levels, weights = np.array(levels + [-e for e in levels]), np.array(weights * 2)
        before, now, hoppings = 0, np.array([mpmath.sqrt(w) for w in weights / weights.sum()]), [0]
        for _ in range(count):
            after = levels * now - before * hoppings[-1]
            hoppings.append(mpmath.sqrt(after @ after))
            before, now = now, after / hoppings[-1]
        return np.array(hoppings[1:], float)


def with_short_chain(model, hoppings):
    """H with each flat-band mode (D = 1) spelt out as a chain, and the modes of that chain."""
    H, modes = model.H, []
    for name in model.leads["L"].modes:
        sites = gg.fermions(f"{name}_0:{len(hoppings) + 1}")
        c, f = gg.fermions(name), sp.sqrt(2 / sp.pi).n(17) * sites[0]
        H = H.xreplace({c: f, gg.dag(c): gg.dag(f)})
        H += sum(gg.plus_hc(t * gg.dag(a) * b) for t, (a, b) in zip(hoppings, pairwise(sites)))
        modes += sites
    return H, modes
