"""Formulas at a temperature and for Kitaev chains: their time, and length beside the author's.

Each time comes from a fresh process. A length is sympy's `count_ops`. Each formula is also compared
with the author's at one point.
"""

import time

from harness import fresh, report

# isort: split
import numpy as np
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, omega, plus_hc

e, e1, e2, mu, phi = sp.symbols("epsilon epsilon_1 epsilon_2 mu phi", real=True)
Gamma, Delta, t, T = sp.symbols("Gamma Delta t T", positive=True)
j, N = sp.symbols("j N", integer=True)
a, b, left, right = gg.fermions("a b l r")
c = gg.fermions("c", indexed=True)
POINT = {e: 0.3, e1: 0.2, e2: -0.5, mu: 0.7, phi: 1, Gamma: 0.4, Delta: 0.3, t: 0.5, T: 0.2, N: 7}
POINT[omega] = 0.4 + 0.3j
# The package imports a module when one of its names is first used. That is not timed.
for name in ("conductance", "green", "josephson_current", "occupation"):
    getattr(gg, name)


def level():
    H = e * dag(a) * a + plus_hc(sp.sqrt(Gamma / 2) * dag(left + right) * a)
    return gg.Model(H, {"L": gg.WideBand(left), "R": gg.WideBand(right)})


def point_contact():
    L, R = gg.fermions("l_up l_dn"), gg.fermions("r_up r_dn")
    leads = {"L": gg.Superconductor(L, gap=Delta, phase=phi), "R": gg.Superconductor(R, gap=Delta)}
    model = gg.Model(plus_hc(t * (dag(L[0]) * R[0] + dag(L[1]) * R[1])), leads)
    return gg.josephson_current(model, "R", temperature=T)


def end_of_chain(pairing, length):
    bonds = sp.Sum(-t * dag(c[j]) * c[j + 1] + pairing * c[j] * c[j + 1], (j, 1, length - 1))
    return gg.green(gg.Model(-mu * sp.Sum(dag(c[j]) * c[j], (j, 1, length)) + plus_hc(bonds)), c[1])


def minimal_chain():
    H = e1 * dag(a) * a + e2 * dag(b) * b + plus_hc(t * dag(a) * b + Delta * dag(a) * dag(b))
    return gg.green(gg.Model(H), a).poles()[-1][0]


def splitting():
    levels = [energy for energy, _ in end_of_chain(t, 3).poles()]
    lowest = min(levels, key=lambda x: abs(x.subs(POINT).evalf() - 0.1))
    return sp.series(lowest, mu, 0, 4).removeO()


def zero_modes():
    """U_N(x) vanishes at x = cos(nπ/(N + 1))."""
    (chebyshev,) = sp.denom(end_of_chain(Delta, N).at(0)).atoms(sp.chebyshevu)
    return mu / chebyshev.args[1] * sp.cos(sp.pi / (chebyshev.args[0] + 1))


def sweet_line():
    """G₁₁ by hand, from the g of the outer Majorana of a chain with the bonds μ and 2t."""
    root = sp.sqrt((mu - 2 * t) ** 2 - omega**2) * sp.sqrt((mu + 2 * t) ** 2 - omega**2)
    end = (omega**2 + 4 * t**2 - mu**2 + root) / (8 * t**2 * omega)
    return (end * (omega - mu) ** 2 / mu**2 - omega / mu**2 + 2 / mu) / 2


ARGUMENT = sp.S.Half + (Gamma + sp.I * e) / (2 * sp.pi * T)
TAU = 4 * t**2 / (1 + t**2) ** 2
ANDREEV = Delta * sp.sqrt(1 - TAU * sp.sin(phi / 2) ** 2)
#: Our formula, and the author's.
CASES = {
    "the level's occupation": (
        lambda: gg.occupation(level(), a, temperature=T),
        sp.S.Half - sp.im(sp.polygamma(0, ARGUMENT)) / sp.pi,
    ),
    "the level's conductance": (
        lambda: gg.conductance(level(), "L", "L", 0, temperature=T),
        Gamma * sp.re(sp.polygamma(1, ARGUMENT)) / (2 * sp.pi * T),
    ),
    "the point contact's current": (
        point_contact,
        Delta**2 * TAU * sp.sin(phi) * sp.tanh(ANDREEV / (2 * T)) / (2 * ANDREEV),
    ),
    "the minimal chain's levels": (
        minimal_chain,
        sp.sqrt(t**2 + (e1 - e2) ** 2 / 4) + sp.sqrt(Delta**2 + (e1 + e2) ** 2 / 4),
    ),
    "the three-site splitting": (splitting, mu**3 / (4 * t**2)),
    "the half-infinite chain's G at Δ = t": (lambda: end_of_chain(t, sp.oo).expr, sweet_line()),
    "the Majorana's weight": (
        lambda: end_of_chain(Delta, sp.oo).poles()[0][1].args[0][0],
        Delta * (4 * t**2 - mu**2) / (2 * t * (t + Delta) ** 2),
    ),
    "the zero modes of N sites": (
        zero_modes,
        2 * sp.sqrt(t**2 - Delta**2) * sp.cos(sp.pi / (N + 1)),
    ),
}


def measured(name):
    derive, published = CASES[name]
    start = time.perf_counter()
    formula = derive()
    seconds = time.perf_counter() - start
    assert abs(complex((formula - published).subs(POINT).evalf())) < 1e-12, name
    # A lead's root holds the frequency once more, to keep its branch, and does not print that.
    printed = formula.replace(lambda x: hasattr(x, "printed"), lambda x: x.printed(*x.args[:2]))
    return seconds, sp.count_ops(printed), sp.count_ops(published)


def too_large():
    G, start = gg.green(gg.models.kitaev_chain(60), "c0"), time.perf_counter()
    try:
        G.as_ratio()
    except gg.LimitError:
        return time.perf_counter() - start
    raise AssertionError("Sixty sites are past the limit.")


def friedel(r):
    chain = gg.Model(-plus_hc(sp.Sum(dag(c[j]) * c[j + 1], (j, -sp.oo, sp.oo))))
    return np.pi * abs(gg.response(chain, dag(c[r]) * c[r], 0, B=dag(c[0]) * c[0]))


if __name__ == "__main__":
    for name in CASES:
        seconds, ours, theirs = fresh(measured, name)
        report(f"{name}, in s", seconds, 2, True)
        report(f"{name}: length / the author's", ours / theirs, 2, True, f"{ours} and {theirs}")
    report("as_ratio of 60 sites says that it is too large, in s", fresh(too_large), 1, True)
    for r, exact in ((1, 1 - np.pi / 4), (3, 13 / 15 - np.pi / 4)):
        report(f"error of the Friedel oscillation at r = {r}", abs(friedel(r) - exact), 1e-9, True)
