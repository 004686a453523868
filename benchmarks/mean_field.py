"""Hartree-Fock for graphene flakes beside a plain numpy loop, and the time to a first number.

Set KWANT_PYTHON to the Python of an environment with Kwant to include its first number.
"""

import os
import subprocess
import sys
from functools import partial

from harness import report, seconds, unit

# isort: split
import numpy as np
import sympy as sp

import gaussgraph as gg

U = 2
#: The targets are for a machine with this Y, in seconds.
REFERENCE_UNIT = 1.2
FIRST_NUMBER = """
import gaussgraph as gg
d, l, r = gg.fermions("d l r")
H = gg.dag(d) * d + gg.plus_hc(gg.dag(d) * (l + r))
dot = gg.Model(H, {"L": gg.Chain(l, hopping=1), "R": gg.Chain(r, hopping=1)})
gg.transmission(dot, "R", "L", 0.3)
"""
FIRST_NUMBER_OF_KWANT = """
import kwant
chain, dot = kwant.lattice.chain(norbs=1), kwant.Builder()
lead = kwant.Builder(kwant.TranslationalSymmetry([1]))
dot[chain(0)], lead[chain(0)] = 1, 0
lead[chain.neighbors()] = 1
dot.attach_lead(lead), dot.attach_lead(lead.reversed())
kwant.smatrix(dot.finalized(), 0.3).transmission(1, 0)
"""


def flake(rows, columns):
    """A honeycomb rectangle as a brick wall: its bonds, and each site's sublattice as ±1."""
    number = np.arange(rows * columns).reshape(rows, columns)
    sublattice = (-1) ** np.add(*np.indices(number.shape))
    down = sublattice[:-1] > 0
    bonds = [
        *zip(number[:, :-1].flat, number[:, 1:].flat),
        *zip(number[:-1][down], number[1:][down]),
    ]
    return np.array(bonds), sublattice.ravel()


def triangle(side):
    """A zigzag triangle of side² + 4 side + 1 sites, whose sublattices differ by side − 1."""
    sites = [(y, x) for y in range(side + 1) for x in range(-y - 1, y + 2) if abs(x) <= side]
    number = {site: k for k, site in enumerate(sites)}
    pairs = [((y, x), (y, x + 1)) for y, x in sites]
    pairs += [((y, x), (y + 1, x)) for y, x in sites if (x + y) % 2]
    bonds = [(number[a], number[b]) for a, b in pairs if b in number]
    return np.array(bonds), np.array([(-1) ** (x + y + 1) for y, x in sites])


def ours(bonds, sublattice, with_start=False):
    size = len(sublattice)
    up, dn = (gg.fermions(" ".join(f"c{i}_{s}" for i in range(size))) for s in ("up", "dn"))
    hopping = sp.Add(*(gg.dag(c[i]) * c[j] for i, j in bonds for c in (up, dn)))
    repulsion = sp.Add(*(U * gg.dag(a) * a * gg.dag(b) * b for a, b in zip(up, dn)))
    model = gg.decouple(gg.Model(repulsion - gg.plus_hc(hopping)), "hartree_fock")
    names = [[f"⟨n_c{i}{s}⟩" for i in range(size)] for s in "↑↓"]
    start = dict(zip(np.ravel(names), 0.5 + 0.4 * np.append(sublattice, -sublattice)))
    solution = gg.self_consistent(model, particles=size, start=start if with_start else None)
    return np.array([[solution[name] for name in spin] for spin in names])


def plain_loop(bonds, sublattice):
    """From the one start that is known to be right, to the same accuracy."""
    size = len(sublattice)
    h = np.zeros((size, size))
    h[tuple(bonds.T)] = h[tuple(bonds.T[::-1])] = -1
    n = 0.5 + 0.4 * np.array([sublattice, -sublattice])
    while True:
        levels, vectors = np.linalg.eigh([h + U * np.diag(other) for other in n[::-1]])
        filled = levels <= np.sort(levels, axis=None)[size - 1]
        n, before = (vectors**2 * filled[:, None]).sum(axis=2), n
        if abs(n - before).max() < 1e-11:
            return n


def flakes():
    factor = REFERENCE_UNIT / unit()
    for (bonds, sublattice), target in (
        (flake(2, 19), 1),
        (triangle(8), None),
        (flake(20, 25), 30),
    ):
        results = []

        def timed(function, *arguments, results=results):
            return seconds(lambda: results.append(function(*arguments)), repeats=1)

        loop, mine = timed(plain_loop, bonds, sublattice), timed(ours, bonds, sublattice)
        started = timed(ours, bonds, sublattice, True)
        expected, *solutions = (abs(n[0] - n[1]) for n in results)
        assert all(abs(moments - expected).max() < 1e-7 for moments in solutions)
        assert abs(abs(np.subtract(*results[1]).sum()) - abs(sublattice.sum())) < 1e-7  # Lieb
        detail = f"{mine:.2f} s here, {started:.2f} s with a start; numpy loop {loop:.2f} s"
        report(f"Hartree-Fock, {len(sublattice)} sites (s)", mine * factor, target, True, detail)


def start_up():
    def process(code, python=sys.executable):
        return seconds(partial(subprocess.run, [python, "-c", code], check=True))

    base = process("import sympy, numpy")
    report(
        "import gaussgraph / import sympy, numpy", process("import gaussgraph") / base, 1.5, True
    )
    report("the same, with gg.Model", process("from gaussgraph import Model") / base)
    report("first number in a new process (s)", process(FIRST_NUMBER))
    if python := os.environ.get("KWANT_PYTHON"):
        report("the same with Kwant (s)", process(FIRST_NUMBER_OF_KWANT, python))


if __name__ == "__main__":
    start_up()
    flakes()
