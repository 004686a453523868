"""Wick's theorem: in a Gaussian state, ⟨o₁o₂…o₂ₙ⟩ is the Pfaffian of the ⟨oᵢoⱼ⟩ with i < j."""

import itertools
from collections.abc import Callable

import numpy as np
import sympy as sp

from ...aliases import Evaluated
from .monomials import Monomial, Op


def wick(monomial: Monomial, contraction: Callable[[Op, Op], Evaluated]) -> Evaluated:
    """The expectation value of a product of fermions, from those of the pairs in it.

    The contractions are formulas, or arrays that broadcast.
    """
    if len(monomial) % 2 or not monomial:
        return int(not monomial)
    pairs = [contraction(a, b) for a, b in itertools.combinations(monomial, 2)]
    if any(isinstance(x, sp.Basic) for x in pairs):
        rest = monomial[1:]
        return sum(
            (-1) ** k * pairs[k] * wick((*rest[:k], *rest[k + 1 :]), contraction)
            for k in range(len(rest))
            if pairs[k] != 0
        )
    entries, size = np.stack(np.broadcast_arrays(*pairs), axis=-1), len(monomial)
    upper = np.zeros((*entries.shape[:-1], size, size), complex)
    upper[(..., *np.triu_indices(size, 1))] = entries
    return _pfaffian((upper - upper.mT).reshape(-1, size, size)).reshape(entries.shape[:-1])


def _pfaffian(matrices: np.ndarray) -> np.ndarray:
    """Of each antisymmetric matrix, by pairing the first row with that of its largest entry.

    With that entry p and the two rows x and y, the rest becomes A − (x yᵀ − y xᵀ)/p.
    """
    product, each = np.ones(len(matrices), complex), np.arange(len(matrices))[:, None]
    while size := matrices.shape[-1]:
        partner = 1 + abs(matrices[:, 0, 1:]).argmax(axis=1, keepdims=True)
        others = np.arange(1, size - 1) + (np.arange(1, size - 1) >= partner)
        pivot = matrices[each, 0, partner]
        product *= (-((-1) ** partner) * pivot)[:, 0]
        x = matrices[each, 0, others] / np.where(pivot == 0, 1, pivot)
        change = x[:, :, None] * matrices[each, partner, others][:, None]
        matrices = matrices[each[:, None], others[:, :, None], others[:, None]] - change + change.mT
    return product
