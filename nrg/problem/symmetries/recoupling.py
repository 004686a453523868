"""Clebsch-Gordan coefficients, and the factors by which reduced matrices enter a product basis.

Spins are given doubled, as a tuple with one entry for each SU(2). With none, every factor is 1. A
reduced matrix R is defined by ⟨S′m′|T_μ|Sm⟩ = ⟨Sm; kμ|S′m′⟩ R.
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb, prod, sqrt

import numpy as np

Spins = tuple[int, ...]
_ROUNDING = 1e-13
#: The factors depend on a few small integers alone. One Anderson model asks for 600 different
#: ones 25,000 times, and takes 40 % longer without this memo.
_MEMO_SIZE = 2**16


@lru_cache(_MEMO_SIZE)
def coupling(a: int, b: int, c: int) -> np.ndarray:
    """⟨a α; b β|c γ⟩, by the number of steps that each projection lies below its highest."""
    table, n = np.zeros((a + 1, b + 1, c + 1)), (a + b - c) // 2
    if (a + b - c) % 2 or not 0 <= n <= min(a, b):
        return table
    for i, j in np.ndindex(a + 1, b + 1):
        if 0 <= (k := i + j - n) <= c:
            total = sum(
                (-1) ** z * comb(n, z) * comb(a - n, i - z) * comb(b - n, b - j - z)
                for z in range(min(i, b - j) + 1)
            )
            denominator = comb(c + n + 1, n) * comb(a, i) * comb(b, j) * comb(c, k)
            table[i, j, k] = total * sqrt(comb(a, n) * comb(b, n) / denominator)
    return table


def _for_each_group(factor: Callable[..., np.ndarray]) -> Callable[..., float]:
    """From the factor of one SU(2), the product over all of them."""

    @lru_cache(_MEMO_SIZE)
    def single(*spins: int) -> float:
        value = float(factor(*spins))
        return value if abs(value) > _ROUNDING else 0.0

    return lru_cache(_MEMO_SIZE)(lambda *spins: prod(map(single, *spins)))


@_for_each_group
def at_the_top(before: int, rank: int, after: int) -> np.ndarray:
    """The Clebsch-Gordan coefficient between the highest states of two multiplets."""
    return np.asarray(coupling(before, rank, after)[0, :, 0].sum())


@_for_each_group
def on_the_chain(old: int, old_to: int, site: int, rank: int, q: int, to: int) -> np.ndarray:
    """For a tensor that acts on the earlier shell."""
    left, right = coupling(old_to, site, to)[..., 0], coupling(old, site, q)
    inner, outer = coupling(old, rank, old_to), coupling(q, rank, to)[..., 0]
    return np.asarray(np.einsum("ns,msq,mkn,qk", left, right, inner, outer))


@_for_each_group
def on_the_site(old: int, site: int, site_to: int, rank: int, q: int, to: int) -> np.ndarray:
    """For a tensor that acts on the new site."""
    left, right = coupling(old, site_to, to)[..., 0], coupling(old, site, q)
    inner, outer = coupling(site, rank, site_to), coupling(q, rank, to)[..., 0]
    return np.asarray(np.einsum("mt,msq,skt,qk", left, right, inner, outer))


@_for_each_group
def across(old: int, old_to: int, site: int, site_to: int, rank: int, q: int) -> np.ndarray:
    """For the scalar Σ U_μ† T_μ, with U on the new site and T on the earlier shell."""
    left, right = coupling(old_to, site_to, q)[..., 0], coupling(old, site, q)[..., 0]
    chain, new = coupling(old, rank, old_to), coupling(site_to, rank, site)
    return np.asarray(np.einsum("nt,ms,mkn,tks", left, right, chain, new))
