"""The width matrix Γ = −i(g⁻¹ − g⁻¹†) of a lead. Its rank is the number of open channels."""

import numpy as np

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import elementwise, inverse, square_root, to_gmpy
from ..lead_block import LeadBlock

#: A channel whose width is below this fraction of g⁻¹ counts as closed.
CLOSED = 1e-10
#: A width below this fraction of g⁻¹ is rounding, which its root would magnify.
_ROUNDING = 4e-15


def inverse_g_of(block: LeadBlock, evaluate: Evaluator) -> np.ndarray:
    """The matrix g⁻¹ of a lead's block at each point, or just once if it is the same at all."""
    matrix, _ = block.inverse_at(evaluate)
    matrix = elementwise(to_gmpy, matrix) if evaluate.precise else matrix
    return matrix.reshape(-1, *matrix.shape[-2:])


def widths(inverse_g: np.ndarray) -> np.ndarray:
    """Γ = −i(g⁻¹ − g⁻¹†) at each point."""
    return np.asarray(-1j * (inverse_g - inverse_g.conj().mT))


def root_of_widths(inverse_g: np.ndarray) -> np.ndarray:
    """Γ^½ at each point, or NaN where g⁻¹ is not finite."""
    if inverse_g.dtype == object:
        return square_root(widths(inverse_g)[0])[None]
    if inverse_g.shape[-1] == 1:
        return np.asarray(np.sqrt(np.maximum(2 * inverse_g.imag, 0)))
    finite = np.isfinite(inverse_g).all(axis=(1, 2), keepdims=True)
    gamma, vectors = np.linalg.eigh(np.where(finite, widths(inverse_g), 0))
    noise = _ROUNDING * abs(inverse_g).sum(axis=2).max(axis=1, keepdims=True)
    root = vectors * np.sqrt(np.where(gamma > noise, gamma, 0))[:, None] @ vectors.conj().mT
    return np.where(finite, root, np.nan)


def count_open_channels(block: LeadBlock, evaluate: Evaluator) -> np.ndarray | float:
    """At each point; NaN where g⁻¹ is not finite."""
    return (_count_precisely if evaluate.precise else _count_in_doubles)(block, evaluate)


def _count_in_doubles(block: LeadBlock, evaluate: Evaluator) -> np.ndarray:
    inverse_g = inverse_g_of(block, evaluate)
    size = abs(inverse_g).max(axis=(1, 2))
    gamma = np.linalg.eigvalsh(np.nan_to_num(widths(inverse_g), nan=0, posinf=0, neginf=0))
    return np.where(np.isfinite(size), (gamma > CLOSED * size[:, None]).sum(axis=1), np.nan)


def at_twice_the_height(block: LeadBlock, evaluate: Evaluator) -> tuple[Evaluator, Evaluator]:
    """A precise evaluator at E + iη, and one for the block at E + 2iη."""
    z, values = evaluate(omega), {symbol: evaluate(symbol) for symbol in block.symbols}
    return evaluate, Evaluator(values | {omega: z + 1j * z.imag}, True, evaluate.in_limit)


def _count_precisely(block: LeadBlock, evaluate: Evaluator) -> float:
    """Doubling the height η leaves an open channel's width as it is, and doubles a closed one's.

    So Tr Γ(η)⁻¹ Γ(2η) counts each open channel once, and each closed one twice.
    """
    low, high = (widths(inverse_g_of(block, x))[0] for x in at_twice_the_height(block, evaluate))
    # A width of η keeps Γ invertible where a closed channel has none at all.
    floor = np.eye(len(low), dtype=int).astype(object) * to_gmpy(evaluate(omega)).imag
    return float(2 * len(low) - np.trace(inverse(low + floor) @ (high + 2 * floor)).real)
