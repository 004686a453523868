"""Which expectation values the symmetries of a model allow to be non-zero.

A product changes the number of each mode by a whole number, a Majorana's modulo 2. It is odd under
some U(1) or Z₂ of the model unless those changes are a sum of the changes that its terms make.
"""

from collections.abc import Iterable
from functools import partial, reduce
from typing import TypeAlias

from ...algebra.polynomial import ANNIHILATION, MAJORANA, Monomial

Change: TypeAlias = dict[str, int]


def _combined(a: Change, b: Change, factor: int) -> Change:
    return {k: n for k in a | b if (n := a.get(k, 0) + factor * b.get(k, 0))}


def _change(monomial: Monomial) -> Change:
    steps = ({op.name: -1 if op.kind == ANNIHILATION else 1} for op in monomial)
    return reduce(partial(_combined, factor=1), steps, {})


class SelectionRules:
    """The changes that some terms make, as the rows of an integer matrix in echelon form."""

    def __init__(self, terms: Iterable[Monomial]) -> None:
        self.rows: dict[str, Change] = {}
        for monomial in terms:
            for op in (op for op in monomial if op.kind == MAJORANA):
                self._add({op.name: 2})
            self._add(_change(monomial))

    def _add(self, change: Change) -> None:
        """By Euclid's algorithm on the first entry."""
        while change:
            if (first := min(change)) not in self.rows:
                self.rows[first] = change
                return
            change = _combined(
                change, self.rows[first], -(change[first] // self.rows[first][first])
            )
            if first in change:
                change, self.rows[first] = self.rows[first], change

    def allow(self, monomial: Monomial) -> bool:
        change = _change(monomial)
        while change:
            row = self.rows.get(first := min(change))
            if row is None or change[first] % row[first]:
                return False
            change = _combined(change, row, -(change[first] // row[first]))
        return True
