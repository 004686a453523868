"""The impurity's Fock space: which Majoranas pair up into fermions."""

from collections.abc import Iterable
from itertools import permutations
from typing import Any

import numpy as np

from gaussgraph.algebra.polynomial import MAJORANA, Op
from gaussgraph.errors import LimitError
from gaussgraph.model.model import Model

from . import symmetry
from .channels import Terms
from .fock import Fock

MOST_IMPURITY_ORBITALS = 12


def impurity_space(model: Model, terms: Terms, wanted: set[Op]) -> Fock:
    """Majoranas pair up, and one may be left over. Those that occur nowhere are left out."""
    present = {op.mode for monomial in terms for op in monomial} | wanted
    fermions = [(op,) for op in model._device_modes() if op.kind != MAJORANA]
    majoranas = [op for op in model._device_modes() if op.kind == MAJORANA and op in present]
    if len(fermions) + len(majoranas) // 2 > MOST_IMPURITY_ORBITALS:
        raise LimitError(
            f"The impurity has {len(fermions) + len(majoranas) // 2} fermions, "
            f"too many for memory: the limit of nrg is {MOST_IMPURITY_ORBITALS}."
        )
    if not majoranas:
        return Fock(tuple(fermions))

    # Majoranas that belong to the same parities are paired, so that those stay diagonal.
    modes = sorted(present)
    counts = np.array([[sum(op.mode == mode for op in m) for mode in modes] for m in terms], int)
    parities = symmetry.conserved(counts.reshape(-1, len(modes))).weights % 2
    alike: dict[Any, list[Op]] = {}
    for op in majoranas:
        alike.setdefault(tuple(parities[:, modes.index(op)]), []).append(op)
    order = [op for group in sorted(alike.values(), key=lambda g: len(g) % 2) for op in group]
    kind = {op: key for key, group in alike.items() for op in group}

    def arranged(ops: Iterable[Op]) -> Fock:
        ops = list(ops)
        return Fock((*fermions, *zip(ops[::2], ops[1::2])), ops[-1] if len(ops) % 2 else None)

    # The second of a pair is imaginary; the right choice of it keeps a real H real.
    for trial in permutations(order) if len(order) <= 5 else ():
        phase = dict.fromkeys(trial[1::2], 1j)
        real = all(
            (c * np.prod([phase.get(op, 1) for op in m])).imag == 0 for m, c in terms.items()
        )
        if real and [kind[op] for op in trial] == [kind[op] for op in order]:
            return arranged(trial)
    return arranged(order)
