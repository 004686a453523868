"""The chiral symmetry of a Bloch matrix: a Γ with Γ h(k) Γ = −h(k) and Γ² = 1."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from ..errors import ModelError

#: Relative to the hoppings, a term that breaks the symmetry by less than this is rounding.
_ROUNDING = 1e-12
#: The search among all n × n matrices costs n⁶, and is for up to so many orbitals.
_LARGEST_SEARCH = 32


def _span(matrices: np.ndarray) -> np.ndarray:
    """A few matrices that anticommute with whatever all of the given ones anticommute with."""
    n, sizes = matrices.shape[-1], abs(matrices).max(axis=(-3, -2, -1), keepdims=True)
    flat = (matrices / np.where(sizes > 0, sizes, 1)).reshape(-1, n * n)
    _, weights, rows = np.linalg.svd(flat, full_matrices=False)
    kept = weights > _ROUNDING * weights[0]
    return np.asarray((rows[kept] * weights[kept, None] / weights[0]).reshape(-1, n, n))


def _usual_forms(span: np.ndarray, hole_count: int) -> Iterator[np.ndarray]:
    """±1 on two sublattices, with +1 on the first orbital; and τ_x and τ_y of a superconductor."""
    n = span.shape[-1]
    links, signs = nx.from_numpy_array(abs(span).sum(axis=0) > _ROUNDING), np.zeros(n)
    for part in nx.connected_components(links):
        for orbital, steps in nx.shortest_path_length(links, min(part)).items():
            signs[orbital] = (-1) ** steps
    yield np.diag(signs)
    if 2 * hole_count == n:
        yield from (np.kron([[0, np.conj(x)], [x, 0]], np.eye(hole_count)) for x in (1, 1j))


def _solutions(span: np.ndarray) -> np.ndarray:
    """A basis of the matrices that anticommute with all in the span."""
    n = span.shape[-1]
    equations = np.vstack([np.kron(x, np.eye(n)) + np.kron(np.eye(n), x.T) for x in span])
    _, weights, rows = np.linalg.svd(equations, full_matrices=False)
    return np.asarray(rows[weights < n * _ROUNDING].conj().reshape(-1, n, n))


def chiral_operator(matrices: np.ndarray, hole_count: int) -> np.ndarray | None:
    """One Γ for all of these sets of h_R, or None if they share none."""
    span = _span(matrices)
    for form in _usual_forms(span, hole_count):
        if abs(form @ span + span @ form).max(initial=0) < _ROUNDING:
            return form
    if span.shape[-1] > _LARGEST_SEARCH or not len(solutions := _solutions(span)):
        return None
    # With each solution its adjoint is one, and so is the sign of a Hermitian one.
    mixed = np.tensordot(np.exp(2.4j * np.arange(1, len(solutions) + 1) ** 2), solutions, 1)
    values, vectors = np.linalg.eigh(mixed + mixed.conj().T)
    if abs(values).min() < np.sqrt(_ROUNDING) * abs(values).max():
        return None
    if len(solutions) > 1:
        raise ModelError(
            "h has several chiral symmetries, whose winding numbers may differ. It falls into "
            "blocks: write it in a basis that shows them, or make a model of each."
        )
    operator = vectors * np.sign(values) @ vectors.conj().T
    first = operator.flat[(abs(operator) > np.sqrt(_ROUNDING)).argmax()]
    return np.asarray(operator * np.sign(first.real - np.sqrt(_ROUNDING) * first.imag))
