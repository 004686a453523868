"""The impurity's Fock space: which Majoranas pair up into fermions."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from gaussgraph import LimitError
from gaussgraph.companion import MAJORANA, SPIN, Op, System

from .channels import Terms
from .fock import Fock
from .symmetries.charges import conserved

MOST_IMPURITY_ORBITALS = 12
_MOST_PERMUTED = 5


def impurity_space(system: System, terms: Terms, wanted: set[Op]) -> Fock:
    """Majoranas pair up, and one may be left over. Those that occur nowhere are left out."""
    present = {op.mode for monomial in terms for op in monomial} | wanted
    fermions = [(op,) for op in system.device_fermions()]
    others = tuple((op,) for op in system.device_modes() if not op.is_fermionic)
    majoranas = [op for op in system.device_modes() if op.kind == MAJORANA and op in present]
    if len(fermions) + len(majoranas) // 2 > MOST_IMPURITY_ORBITALS:
        raise LimitError(
            f"The impurity has {len(fermions) + len(majoranas) // 2} fermions, "
            f"too many for memory: the limit of nrg is {MOST_IMPURITY_ORBITALS}."
        )
    size = Fock(others).size * 2 ** (len(fermions) + len(majoranas) // 2)
    if size > 2**MOST_IMPURITY_ORBITALS:
        raise LimitError(
            f"With its spins and bosons the impurity has {size:,} states, too many for memory: the "
            f"limit of nrg is {2**MOST_IMPURITY_ORBITALS:,}."
        )
    if not majoranas:
        return Fock((*others, *fermions))
    order = _pairing_order(majoranas, _parities(sorted(present), terms), terms)
    pairs = zip(order[::2], order[1::2])
    return Fock((*others, *fermions, *pairs), order[-1] if len(order) % 2 else None)


def _parities(modes: list[Op], terms: Terms) -> dict[Op, tuple[int, ...]]:
    """Which of the conserved parities each mode belongs to."""
    counts = np.array(
        [[sum(op.mode == mode and op.kind != SPIN for op in m) for mode in modes] for m in terms],
        int,
    )
    weights = conserved(counts.reshape(-1, len(modes))).weights % 2
    return {mode: tuple(weights[:, k]) for k, mode in enumerate(modes)}


def _pairing_order(
    majoranas: list[Op], kind: dict[Op, tuple[int, ...]], terms: Terms
) -> Sequence[Op]:
    """Majoranas that belong to the same parities are paired, so that those stay diagonal."""
    alike: dict[tuple[int, ...], list[Op]] = {}
    for op in majoranas:
        alike.setdefault(kind[op], []).append(op)
    order = [op for group in sorted(alike.values(), key=lambda g: len(g) % 2) for op in group]
    # The second of a pair is imaginary; the right choice of it keeps a real H real.
    for trial in permutations(order) if len(order) <= _MOST_PERMUTED else ():
        phase = dict.fromkeys(trial[1::2], 1j)
        real = all(
            (c * np.prod([phase.get(op, 1) for op in m])).imag == 0 for m, c in terms.items()
        )
        if real and [kind[op] for op in trial] == [kind[op] for op in order]:
            return trial
    return order
