"""The pairs of states in one shell that carry the weight of a family of tensors.

⟨⟨A; B†⟩⟩ has the weight A_rs·conj((ρB + Bρ)_rs) at E_s − E_r. The complete-basis methods count a
pair r, s in the shell that discards the first of them (Peters, Pruschke and Anders, Phys. Rev. B
74, 245114). Exchanging r and s gives the weights of the conjugate operators at the opposite
energy, so only half of the pairs are visited.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...problem.symmetries.charges import Label
from ..blocks import EmbeddedOperator, Operator, Shell, adjoint
from ..density import Density

#: For each sign in ρB ± Bρ, the function that bins the weights. It takes A, that sum, and the
#: energies of their rows and columns.
Adds = Mapping[int, Callable[..., None]]


def _stack(
    products: Sequence[EmbeddedOperator],
    q: Label,
    to: Label,
    rows: slice,
    columns: slice,
    adjoints: Mapping[int, int],
) -> np.ndarray:
    """The matrices of all operators between two sets of eigenstates, along a first axis."""
    matrices: list[np.ndarray] = []
    for k, product in enumerate(products):
        known = adjoints.get(k)
        matrices.append(
            product.between(q, to, rows, columns) if known is None else adjoint(matrices[known])
        )
    return np.array(matrices, order="C")


def collect(
    shell: Shell,
    products: Sequence[EmbeddedOperator],
    collectors: Sequence[tuple[Density, Adds]],
    adjoints: Mapping[int, int],
    patching: bool = False,
) -> list[Operator]:
    """Pass one shell's spectral weights to the `collectors`, each a density matrix with the
    functions that bin its weights. Returns the operators among the kept states.

    `adjoints[k] = j` says that operator k is the adjoint of an earlier one, j.
    """
    kept = [product.source._replace(blocks={}) for product in products]
    for q, to in sorted({pair for product in products for pair in product.terms}):
        k, k_to = shell.kept[q], shell.kept[to]
        levels, levels_to = shell.energies[q], shell.energies[to]
        # The sum over the multiplets' states, for one component of the tensors.
        count = shell.group.size(to) / shell.group.size(products[0].source.shift)
        thermal = [x for x in collectors if q in x[0].discarded or to in x[0].discarded]
        if k:
            contributing = [x for x in collectors if q in x[0].kept or to in x[0].discarded]
            a = _stack(products, q, to, slice(None if contributing else k_to), slice(k), {})
            for operator, matrix in zip(kept, a) if k_to else ():
                operator.blocks.setdefault(q, {})[to] = matrix[:k_to].copy()
            low = 0 if patching else k_to
            a = np.ascontiguousarray(a[:, low:])
            for density, adds in contributing if a.size else ():
                for sign, add in adds.items():
                    b = a @ (sign * count * density.kept[q]) if q in density.kept else 0 * a
                    if to in density.discarded:
                        b += count * density.discarded[to][:, None] * a
                    add(a, b, levels_to[low:], levels[:k])
        if thermal and q <= to and k < len(levels) and k_to < len(levels_to):
            a = _stack(
                products, q, to, slice(k_to, None), slice(k, None), adjoints if q == to else {}
            )
            for density, adds in thermal:
                weights, weights_to = (density.discarded.get(x, np.zeros(1)) for x in (q, to))
                for sign, add in adds.items():
                    both = (sign * weights + weights_to[:, None]) * (count / (1 + (q == to)))
                    add(a, a * both, levels_to[k_to:], levels[k:])
    return kept
