"""From H to the published formula, beside sympy. Each figure comes from a fresh process."""

import itertools
import time
from functools import partial

from harness import fresh, load, report

# isort: split
import sympy as sp

import gaussgraph as gg
from gaussgraph import dag, plus_hc

load(gg)

e, E, t, V, phi = sp.symbols("epsilon E t V phi", real=True)
Gamma, Gamma_S, Delta, alpha = sp.symbols("Gamma Gamma_S Delta alpha", positive=True)
a, left, right = gg.fermions("a l r")
first, second = gg.majoranas("gamma_1 gamma_2")
d, n, s, z = (gg.fermions(f"{x}_up {x}_dn") for x in "dnsz")
WIDE = {"L": gg.WideBand(left), "R": gg.WideBand(right)}
LEVEL = e * dag(a) * a + plus_hc(sp.sqrt(Gamma / 2) * dag(a) * (left + right))
DOT = e * (dag(d[0]) * d[0] + dag(d[1]) * d[1])


def hop(x, width):
    return plus_hc(sp.sqrt(width) * (dag(x[0]) * d[0] + dag(x[1]) * d[1]))


def side_majorana():
    model = gg.Model(LEVEL + plus_hc(t * dag(a) * first), WIDE)
    return [gg.conductance(model, "L", j, 0, symbolic=True) for j in "LR"]


def majorana_pair():
    H = sp.I * e * first * second + plus_hc(V * dag(left) * first + t * dag(right) * second)
    return gg.conductance(gg.Model(H, WIDE), "L", "R", E)


def andreev_conductance():
    leads = {"S": gg.Superconductor(*s, gap=Delta), "N": gg.WideBand(*n)}
    model = gg.Model(DOT + hop(s, Gamma_S) + hop(n, Gamma), leads)
    return gg.conductance(model, "N", "N", 0, symbolic=True)


def shiba_level():
    H = alpha * (dag(s[0]) * s[0] - dag(s[1]) * s[1])
    return gg.bound_states(
        gg.Model(H, {"S": gg.Superconductor(*s, gap=Delta)}), s[1], symbolic=True
    )


def junction():
    leads = {
        "L": gg.Superconductor(*s, gap=Delta, phase=phi),
        "R": gg.Superconductor(*z, gap=Delta),
    }
    return gg.green(gg.Model(DOT + hop(s, Gamma) + hop(z, Gamma), leads), d[0])


def three_dots():
    c = gg.fermions("c1:4")
    levels, hops, pairs = (sp.symbols(x, real=True) for x in ("epsilon_1:4", "t_1:3", "Delta_1:3"))
    L, R = sp.symbols("Gamma_L Gamma_R", positive=True)
    bonds = sum(dag(c[k]) * (hops[k] * c[k + 1] + pairs[k] * dag(c[k + 1])) for k in (0, 1))
    H = sum(x * dag(mode) * mode for x, mode in zip(levels, c))
    H += plus_hc(bonds + sp.sqrt(L) * dag(left) * c[0] + sp.sqrt(R) * dag(right) * c[2])
    return gg.conductance(gg.Model(H, WIDE), "L", "R", E)


def minimal_chain(energy):
    return gg.conductance(gg.models.minimal_kitaev(), "L", "R", energy, symbolic=True)


CHAINS = {0: "minimal chain, zero bias", E: "minimal chain, any energy"}
THREE = "the three-dot chain at any energy"
CASES = {
    "Breit-Wigner": lambda: gg.transmission(gg.Model(LEVEL, WIDE), "L", "R", E),
    "one Majorana on a lead": lambda: gg.conductance(
        gg.Model(plus_hc(V * dag(left) * first), {"L": WIDE["L"]}), "L", "L", E
    ),
    "the series double dot": lambda: gg.ldos(
        gg.models.double_dot("series"), "d1", 0, symbolic=True
    ),
    "a dot with a side Majorana": side_majorana,
    **{name: partial(minimal_chain, energy) for energy, name in CHAINS.items()},
    "the two Majoranas of a pair": majorana_pair,
    "normal lead, dot, superconductor": andreev_conductance,
    "the Yu-Shiba-Rusinov level": shiba_level,
    "the Andreev levels' equation": lambda: junction().secular(),
    "the limit of a large gap": lambda: junction().series(Delta, sp.oo, 1),
    THREE: three_dots,
}


def ours(name):
    start = time.perf_counter()
    CASES[name]()
    return time.perf_counter() - start


def by_domain_matrix(T, source):
    matrix, column = T.to_DM().unify(source.to_DM())
    solution, denominator = matrix.solve_den(column)
    return solution.to_Matrix() / matrix.domain.to_sympy(denominator)


def from_the_matrix(model, energy):
    """Sympy solves the transport matrix, which it is handed."""
    one, two = model.modes["d1"], model.modes["d2"]
    graph = gg.flow_graph(model, one)
    T, place = graph.matrix.subs(gg.omega, energy), graph.vertices.index

    def amplitudes():
        column = by_domain_matrix(T, sp.eye(T.rows)[:, place(two)])
        return column[place(one)], column[place(dag(one))]

    return amplitudes


def from_the_fractions(model, energy):
    """Sympy is handed the continued fractions."""
    found = [gg.green(model, x, "d2†").expr.subs(gg.omega, energy) for x in ("d1", "d1†")]
    return lambda: found


def theirs(start_from, energy, finish):
    """4 Γ_L Γ_R (|G_hole|² − |G_electron|²), brought to its cancelled form."""
    model = gg.models.minimal_kitaev()
    amplitudes = start_from(model, energy)
    widths = 4 * model.symbols["Gamma_L"] * model.symbols["Gamma_R"]
    start = time.perf_counter()
    electron, hole = (x * x.conjugate() for x in amplitudes())
    found = finish(widths * (hole - electron))
    seconds = time.perf_counter() - start
    difference = found - minimal_chain(energy)
    assert sp.expand(difference.subs(zip(sp.ordered(found.free_symbols), itertools.count(2)))) == 0
    return seconds


if __name__ == "__main__":
    times = {name: min(fresh(ours, name) for _ in range(2)) for name in CASES}
    for name, seconds in times.items():
        report(f"{name}, in s", seconds, 5 if name == THREE else 1, True)
    for energy, name in CHAINS.items():
        for route in (from_the_fractions, from_the_matrix):
            rivals = {
                f: fresh(theirs, route, energy, f, patience=30) for f in (sp.cancel, sp.factor)
            }
            best = min(rivals, key=rivals.get)
            what = f"{name}: sympy {route.__name__.replace('_', ' ')} / ours"
            report(
                what,
                rivals[best] / times[name],
                100,
                detail=f"{best.__name__}, {rivals[best]:.3g} s",
            )
