"""A Green's function as one ratio of polynomials in ω.

The steps are run in Bareiss's form, which keeps every entry a polynomial over one common
denominator. Cancelling after each step instead spends minutes on greatest common divisors.
"""

import sympy as sp

from ..algebra.coefficients import omega
from ..symbolic.elimination import Elimination
from ..symbolic.formula import COLUMN, ROW


def ratio(elimination: Elimination) -> sp.Expr:
    """A lead's 1/g(ω) counts as a coefficient."""
    graph, (row,), (column,) = elimination.graph, elimination.rows, elimination.columns
    atoms: dict[sp.Expr, sp.Symbol] = {}

    def polynomial(x: sp.Expr) -> sp.Expr:
        """`x` with a symbol for each part that is not a polynomial."""
        if x.is_Symbol or x.is_Rational:
            return x
        if x.is_Float:
            return sp.Rational(repr(float(x)))
        if x.is_Add or x.is_Mul:
            return x.func(*map(polynomial, x.args))
        if x.is_Pow and x.exp.is_Integer and x.exp > 0:
            return polynomial(x.base) ** x.exp
        return atoms.setdefault(x, sp.Dummy())

    entries = {pair: -polynomial(x) for pair, x in graph.links.items()}
    for v in graph.vertices:
        bare = atoms.setdefault(graph.bare(v), sp.Dummy()) if graph.is_lead(v) else omega
        entries[v, v] = bare + entries.get((v, v), 0)
    entries |= {(ROW, v): -polynomial(c) for v, c in row.items()}
    entries |= {(v, COLUMN): polynomial(c) for v, c in column.items()}
    symbols = {omega}.union(*(x.free_symbols for x in entries.values()))
    ring = sp.ring(sorted(symbols, key=sp.default_sort_key), sp.QQ)[0]
    matrix = {pair: ring.from_expr(x) for pair, x in entries.items()}

    denominator = ring.one
    for n, _ in elimination.steps:
        pivot = matrix.pop((n, n))
        inward = {u: matrix.pop((u, v)) for u, v in list(matrix) if v == n}
        outward = {v: matrix.pop((u, v)) for u, v in list(matrix) if u == n}
        matrix = {pair: x * pivot for pair, x in matrix.items()}
        for u, there in inward.items():
            for v, back in outward.items():
                matrix[u, v] = matrix.get((u, v), ring.zero) - there * back
        matrix = {pair: x.exquo(denominator) for pair, x in matrix.items()}
        denominator = pivot

    meanings = {symbol: x for x, symbol in atoms.items()}
    above, below = (
        sp.Add(
            *(c.xreplace(meanings) * omega**k for (k,), c in sp.Poly(part.as_expr(), omega).terms())
        )
        for part in matrix.get((ROW, COLUMN), ring.zero).cancel(denominator)
    )
    return above / below
