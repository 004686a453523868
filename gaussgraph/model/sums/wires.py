"""For numbers, the infinite ends of a model's chains become `Periodic` leads.

The cells that anything else touches stay in the device. Two Majoranas of a lead's cell are one
fermion, f ∝ γ₁ + iγ₂.
"""

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import sympy as sp

from ...algebra.polynomial import ANNIHILATION, MAJORANA, Op, Polynomial
from ...algebra.sums import Term, holds, named_entries, plain_coefficient, summed
from ...errors import ModelError
from ...leads.periodic import Periodic
from ..system import System
from .crystals import with_crystals
from .lattices import is_infinite
from .lines import CELL, Bond, CellChain, lines_of, no_recursion
from .system_with_sums import SystemWithSums


class _End(NamedTuple):
    """A line from the cell `start` on, upwards (`way` = 1) or downwards."""

    line: CellChain
    way: int
    start: sp.Expr
    #: The cells that make one of the lead's.
    width: int

    def modes(self, k: int) -> list[Op]:
        """Those of the lead's k-th cell."""
        cells = range(k * self.width, (k + 1) * self.width)
        return [op for n in cells for op in self.line.modes(self.start + self.way * n)]

    def reaches(self, bond: Bond) -> bool:
        return bool((bond.last if self.way > 0 else bond.first).is_infinite)

    def nearest(self, bond: Bond) -> sp.Expr:
        """The first value of a bond's index for which it lies wholly in the lead."""
        return self.start - bond.reach if self.way < 0 else self.start


def _ends(line: CellChain, touched: Iterable[Op]) -> Iterator[_End]:
    cells = [cell for op in touched if (cell := line.cell_of(op)) is not None]
    if not line.reach or any(
        b.term[1].has(CELL) or not all(map(_is_summed, b.term[0])) for b in line.bonds
    ):
        raise ModelError(
            f"The infinite sum over {line.name}[{line.index}] has numbers only as a chain that "
            "repeats itself. Give it a finite length, or put a lead in its place with with_leads."
        )
    for way in (1, -1):
        starts = [way * cell + 1 for cell in cells]
        for bond in line.bonds:
            near, far = (bond.first, bond.last) if way > 0 else (-bond.last, -bond.first)
            shift = bond.reach if way < 0 else 0
            starts += [near - shift if far.is_infinite else far - shift + bond.reach + 1]
        if any((b.last if way > 0 else b.first).is_infinite for b in line.bonds):
            finite = [x for x in starts if not x.is_infinite]
            if not all(x.is_number for x in finite):
                raise no_recursion(
                    f"{line.name}[…] has an open size beside its infinite end",
                    {s.name for x in finite for s in x.free_symbols},
                )
            width, majoranas = line.reach, sum(op.kind == MAJORANA for op in line.modes(0))
            start = max(finite, default=1)
            yield _End(line, way, sp.Integer(way * start), width * (1 + width * majoranas % 2))


def _is_summed(op: Op) -> bool:
    return holds(op, CELL)


def _paired(modes: Sequence[Op]) -> tuple[list[Op], dict[Op, Polynomial]]:
    """The fermions of a cell, with one for each two Majoranas; and those Majoranas in them."""
    fermions, rule = [op for op in modes if op.kind != MAJORANA], {}
    majoranas = [op for op in modes if op.kind == MAJORANA]
    for a, b in zip(majoranas[::2], majoranas[1::2]):
        fermions.append(f := Op(ANNIHILATION, f"f_{{{a},{b}}}"))
        for op, phase in ((a, sp.S.One), (b, sp.I)):
            root = sp.sqrt(sp.Rational(op.square))
            rule[op] = Polynomial({(f,): root / phase, (f.dagger,): root * phase})
    return fermions, rule


def _rewritten(terms: Iterable[Term], rule: Mapping[Op, Polynomial]) -> Polynomial:
    return Polynomial.sum(
        reduce(operator.mul, (rule.get(op) or Polynomial.of(op) for op in m)).scaled(c)
        for m, c in terms
    )


def _matrices(end: _End) -> tuple[list[Op], dict[Op, Polynomial], list[sp.Matrix]]:
    """The first cell's fermions, its Majoranas in them, and the four matrices of a `Periodic`."""
    (here, rule), (there, more) = _paired(end.modes(0)), _paired(end.modes(1))
    bonds = filter(end.reaches, end.line.bonds)
    terms = (b.at(end.nearest(b) + end.way * n) for b in bonds for n in range(end.width))
    whole = _rewritten(((m, named_entries(c)) for m, c in terms), rule | more)

    def coefficient(a: Op, b: Op) -> sp.Expr:
        ordered = Polynomial.collect([((a.dagger, b), sp.S.One)]).terms.items()
        return sp.Add(*(sign * whole.terms.get(m, 0) for m, sign in ordered if m))

    sides = (here, there, *([op.dagger for op in some] for some in (here, there)))
    return (
        here,
        rule,
        [sp.Matrix([[coefficient(a, b) for b in side] for a in here]) for side in sides],
    )


def with_wires(system: System, mentioned: Iterable[Op] = ()) -> System:
    """With a lead for each infinite end, named after its first family; the same system if it has
    none. The `mentioned` modes stay in the device. A crystal becomes a lead that has them."""
    mentioned = list(mentioned)
    system = with_crystals(system, mentioned)
    terms = system.hamiltonian.terms.items()
    if not isinstance(system, SystemWithSums) or not any(map(is_infinite, terms)):
        return system
    lines, device = lines_of(terms)
    touched = [*mentioned, *(op for m, _ in device for op in m)]
    touched += [op for line in lines for b in line.bonds for op in b.term[0] if not _is_summed(op)]
    touched += [c for lead in system.leads.values() for c in lead.particles]
    wires: dict[str, list[tuple[list[Op], list[sp.Matrix]]]] = {}
    rule: dict[Op, Polynomial] = {}
    for line in lines:
        endless = any(x.is_infinite for bond in line.bonds for x in (bond.first, bond.last))
        ends = {end.way: end for end in _ends(line, touched)} if endless else {}
        for end in ends.values():
            modes, majoranas, matrices = _matrices(end)
            side = "+" if end.way > 0 else "-"
            name = line.name + side if len(ends) > 1 else line.name
            wires.setdefault(name, []).append((modes, matrices))
            rule |= majoranas
        for bond in line.bonds:
            first = ends[-1].nearest(bond) + 1 if bond.first.is_infinite else bond.first
            last = ends[1].nearest(bond) - 1 if bond.last.is_infinite else bond.last
            device += summed([bond.at(line.index)], line.index, first, last)
    leads = dict(system.leads)
    for name, parts in wires.items():
        if name in leads:
            raise ModelError(
                f"The name {name} is used for a lead and an infinite chain. Rename one."
            )
        settings = (sp.diag(*some) for some in zip(*(matrices for _, matrices in parts)))
        leads[name] = Periodic(
            *(op.name for modes, _ in parts for op in modes),
            **dict(zip(("cell", "hopping", "pairing", "bond_pairing"), settings)),
        )
    hamiltonian = _rewritten(((m, plain_coefficient(c)) for m, c in device), rule)
    return system.rebuilt(hamiltonian, leads, system.defaults, leads)
