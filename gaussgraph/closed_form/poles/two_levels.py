"""The poles of two coupled levels, in the entries of their matrix h as the user typed them::

    E± = d₀ ± √(d_z² + h₁₂ h₂₁),    G = Σ± (1 ± (h − d₀)/√…) / 2(ω − E±)

The general route multiplies out, which tears apart long entries such as those of a Bloch matrix.
"""

import sympy as sp

from ...symbolic.elimination import Elimination
from .residues import Pole


def as_typed(poles: list[Pole], elimination: Elimination) -> list[Pole]:
    """The same poles in that form, if there are only two levels and it is much shorter."""
    graph, (row,), (column,) = elimination.graph, elimination.rows, elimination.columns
    vertices = graph.vertices
    if not len(poles) == len(vertices) == 2 or graph.segments or any(map(graph.is_lead, vertices)):
        return poles
    h = sp.Matrix([[graph.links.get((u, v), 0) for v in vertices] for u in vertices])
    mean, half = (sp.Mul(sp.S.Half, x, evaluate=not x.is_Add) for x in (h[0] + h[3], h[0] - h[3]))
    root = sp.sqrt(sp.factor_terms(half) ** 2 + h[1] * h[2])
    if 2 * sp.count_ops(mean + root) > sp.count_ops(poles[0][0]):
        return poles
    left, right = (sp.Matrix([x.get(v, 0) for v in vertices]) for x in (row, column))
    even, odd = left.dot(right), left.dot(sp.Matrix([[half, h[1]], [h[2], -half]]) * right)
    return [(mean + sign * root, (even + sign * odd / root) / 2) for sign in (-1, 1)]
