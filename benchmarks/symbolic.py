"""From H to a callable, beside sympy's own routes. Each figure comes from a fresh process."""

import time
import tracemalloc

from harness import PATIENCE, fresh, load, report

# isort: split
import itertools

import numba  # noqa: F401  A long chain loads it, and imports are not timed.
import sympy as sp
from sympy.polys.matrices import DomainMatrix

import gaussgraph as gg

load(gg)


def kitaev(sites):
    c = gg.fermions(f"c0:{sites}")
    mu, t, delta = sp.symbols("mu t Delta", real=True)
    bonds = (-t * gg.dag(a) * b + delta * gg.dag(a) * gg.dag(b) for a, b in itertools.pairwise(c))
    return sp.Add(*(-mu * gg.dag(a) * a for a in c)) + gg.plus_hc(sp.Add(*bonds))


def ours(sites, memory=False):
    H = kitaev(sites)
    if memory:
        tracemalloc.start()
    start = time.perf_counter()
    gg.green(gg.Model(H), "c0").lambdify()
    return tracemalloc.get_traced_memory()[1] if memory else time.perf_counter() - start


def by_domain_matrix(T, source):
    matrix, column = DomainMatrix.from_Matrix(T).unify(DomainMatrix.from_Matrix(source))
    solution, denominator = matrix.solve_den(column)
    return solution.to_Matrix()[0] / matrix.domain.to_sympy(denominator)


ROUTES = {
    "inv": lambda T, source: T.inv()[0, 0],
    "LUsolve": lambda T, source: T.LUsolve(source)[0],
    "DomainMatrix": by_domain_matrix,
}


def theirs(route):
    """Sympy is handed the transport matrix for free."""
    equations = gg.equations(gg.Model(kitaev(6)), "c0")
    T, source = sp.Matrix(equations.matrix), sp.Matrix(equations.source)
    start = time.perf_counter()
    sp.lambdify(sorted(T.free_symbols, key=str), ROUTES[route](T, source))
    return time.perf_counter() - start


if __name__ == "__main__":
    rivals = {route: fresh(theirs, route) for route in ROUTES}
    print(
        "sympy, 6 sites:",
        ", ".join(f"{k} {t:.3g} s" for k, t in rivals.items()),
        f"(stopped at {PATIENCE} s)",
    )
    small, medium, large = (min(fresh(ours, n) for _ in range(3)) for n in (6, 1000, 10_000))
    report(
        "6 sites: sympy's fastest route / ours",
        min(rivals.values()) / small,
        10,
        detail=f"{small:.3g} s",
    )
    report(
        "Matrix.inv for 6 sites / ours for 1,000",
        rivals["inv"] / medium,
        1,
        detail=f"{medium:.3g} s",
    )
    report("time, 10,000 sites / 1,000", large / medium, 13, True, f"{large:.3g} s")
    medium, large = (fresh(ours, n, True) for n in (1000, 10_000))
    report("memory, 10,000 sites / 1,000", large / medium, 13, True, f"{large / 1e6:.0f} MB")
