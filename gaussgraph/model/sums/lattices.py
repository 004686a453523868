"""The infinite sums of a quadratic H as a lattice: a unit cell and its hoppings.

Each open index of an operator is one direction of the lattice. A sum that steps through a family
two at a time, or whose coefficient repeats as (−1)^j does, makes the unit cell larger.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import sympy as sp

from ...algebra.members import Member
from ...algebra.names import indexed, spin_of, without_spin
from ...algebra.polynomial import ANNIHILATION, MAJORANA, Op, term_text
from ...algebra.sums import Index, Term, bound_in, moved, places, put_in
from ...errors import ModelError
from ...leads.routines.crystal.hoppings import Hoppings, Shift, opposite
from .lines import in_steps_of

#: The running index of each direction.
_CELLS = sp.symbols("x y z", cls=sp.Dummy, integer=True)
#: A coefficient may repeat itself after up to this many sites.
_LONGEST_PERIOD = 64


def is_infinite(term: Term) -> bool:
    return any(index.has(sp.oo, -sp.oo) for index in bound_in(term))


def no_lattice(cause: str) -> ModelError:
    return ModelError(
        f"{cause}, so the model does not repeat from cell to cell. Give its sums finite ends, or "
        "make a crystal with gg.Model.from_bloch."
    )


class _LatticeSum(NamedTuple):
    """A term whose operators stand at slope·j + offset, with one index j for each direction."""

    term: Term
    indices: list[Index]
    slopes: list[int]
    #: Those of each operator.
    offsets: list[Shift]

    @staticmethod
    def of(term: Term) -> "_LatticeSum":
        bound, steps, offsets = bound_in(term), set(), []
        for op in term[0]:
            linear = [_linear(x) for x in places(op)]
            if None in linear or len(linear) != len(bound):
                break
            parts = cast(list[tuple[Index, int, int]], linear)
            steps.add(tuple((j, slope) for j, slope, _ in parts))
            offsets.append(tuple(offset for *_, offset in parts))
        if len(offsets) < len(term[0]) or len(steps) != 1:
            raise no_lattice(f"The operators of {term_text(*term)} are no fixed distance apart")
        indices, slopes = map(list, zip(*steps.pop()))
        if set(indices) != set(bound) or not all(x.is_number for j in bound for x in j.ends):
            raise no_lattice(f"The indices of {term_text(*term)} depend on each other")
        return _LatticeSum(term, indices, slopes, offsets)


def _linear(place: sp.Expr) -> tuple[Index, int, int] | None:
    """The index, the slope and the offset of slope·j + offset."""
    offset, rest = (place if place.is_Atom else sp.expand_mul(place, deep=False)).as_coeff_Add()
    slope, index = rest.as_coeff_Mul()
    is_linear = isinstance(index, Index) and slope.is_Integer and offset.is_Integer
    return (index, int(slope), int(offset)) if is_linear else None


def within_a_window(terms: Iterable[Term]) -> list[Term] | None:
    """The terms, with the infinite sums written out among a few sites that hold all their ends.

    That part of H is Hermitian if H is. It is None for what a few sites cannot stand for.
    """
    terms = list(terms)
    try:
        sums = [_LatticeSum.of(term) for term in terms if is_infinite(term)]
    except ModelError:
        return None
    varying = [len(x.indices) for x in sums if x.term[1].has(Index)]
    if 1 in varying:
        return None
    marks: dict[int, list[int]] = defaultdict(lambda: [0])
    reach: dict[int, int] = defaultdict(lambda: 1 + bool(varying))
    for x in sums:
        for axis, (j, slope, *offsets) in enumerate(zip(x.indices, x.slopes, *x.offsets)):
            marks[axis] += [slope * int(e) + o for e in j.ends if e.is_finite for o in offsets]
            reach[axis] = max(reach[axis], abs(slope), max(offsets) - min(offsets))
    written = [term for term in terms if not is_infinite(term)]
    for x in sums:
        ranges = []
        for axis, (j, slope, *offsets) in enumerate(zip(x.indices, x.slopes, *x.offsets)):
            window = range(min(marks[axis]) - reach[axis], max(marks[axis]) + reach[axis] + 1)
            inside = set.intersection(
                *({(n - o) // slope for n in window if (n - o) % slope == 0} for o in offsets)
            )
            ranges.append([sp.Integer(n) for n in sorted(inside) if j.ends[0] <= n <= j.ends[1]])
        written += [put_in(x.term, dict(zip(x.indices, at))) for at in itertools.product(*ranges)]
    return written


class Orbital(NamedTuple):
    """The operator `op` of a family, at the `place` inside a cell that has several of its sites."""

    op: Op
    place: Shift

    @property
    def dagger(self) -> "Orbital":
        return self._replace(op=self.op.dagger)

    @property
    def mode(self) -> "Orbital":
        return self._replace(op=self.op.mode)


def strand_of(op: Op) -> Op:
    """An operator with the same stand-ins for its open indices as all others of its kind."""
    return moved(op, dict(zip(places(op), _CELLS)))


def site_of(strand: Op, op: Op) -> Shift | None:
    """The indices at which a strand is that operator, if there are any."""
    name = cast(Member, strand.name)
    pairs = list(zip(name.indices, name.indices_of(op.name) or ()))
    if not pairs or any(a != b for a, b in pairs if a not in _CELLS):
        return None
    site = [b for a, b in pairs if a in _CELLS]
    if not all(sp.sympify(x).is_Integer for x in site):
        raise no_lattice(f"{op} stands for more than one site of a crystal")
    return tuple(map(int, site))


def family_name(strand: Op) -> str:
    return cast(Member, strand.name).without_index


def _in_order(orbital: Orbital) -> tuple[object, ...]:
    """Fermions before Majoranas, site by site, and spin up first."""
    name = cast(Member, orbital.op.name)
    numbers = [int(x) for x in name.indices if isinstance(x, sp.Integer)]
    labels = without_spin(indexed(name.family, (x for x in name.indices if isinstance(x, str))))
    stem = labels.rstrip("0123456789")
    counted = stem, int(labels.removeprefix(stem) or 0)
    spin = -spin_of(name.without_index)
    return orbital.op.kind == MAJORANA, orbital.place, numbers, counted, spin, name.without_index


class _Hop(NamedTuple):
    """The term `coefficient` · a_n b_{n+shift}, for n between the `ends` of each direction."""

    a: Orbital
    b: Orbital
    shift: Shift
    coefficient: sp.Expr
    ends: list[tuple[sp.Expr, sp.Expr]]


def _period(x: _LatticeSum, axis: int) -> int:
    """After how many sites a sum repeats itself in one direction."""
    coefficient, cell = x.term[1].xreplace(dict(zip(x.indices, _CELLS))), _CELLS[axis]
    for period in range(1, _LONGEST_PERIOD + 1):
        if not any(in_steps_of(coefficient, cell, period, n).has(cell) for n in range(period)):
            return period * abs(x.slopes[axis])
    raise no_lattice(f"The coefficient of {term_text(*x.term)} depends on {x.indices[axis]}")


def _links(x: _LatticeSum, periods: Shift) -> Iterator[_Hop]:
    """One for each time that a sum's term stands in a cell."""
    steps = [period // slope for period, slope in zip(periods, x.slopes)]
    for starts in itertools.product(*(range(abs(step)) for step in steps)):
        coefficient = x.term[1].xreplace(dict(zip(x.indices, _CELLS)))
        for cell, step, start in zip(_CELLS, steps, starts):
            coefficient = in_steps_of(coefficient, cell, step, start)
        (cell_a, place_a), (cell_b, place_b) = (
            zip(*(divmod(s * n + o, p) for s, n, o, p in zip(x.slopes, starts, offsets, periods)))
            for offsets in x.offsets
        )
        ends = []
        for j, step, start, cell in zip(x.indices, steps, starts, cell_a):
            first, last = sorted((end - start) / step for end in j.ends)
            ends.append((sp.ceiling(first) + cell, sp.floor(last) + cell))
        a, b = map(Orbital, map(strand_of, x.term[0]), (place_a, place_b))
        yield _Hop(a, b, tuple(n - m for m, n in zip(cell_a, cell_b)), coefficient, ends)


class Surface(NamedTuple):
    """A half-space extends along one `axis`, upwards if `way` is 1, from each orbital's `start`."""

    axis: int
    way: int
    start: dict[Orbital, int]

    def depth(self, orbital: Orbital, cell: Shift) -> Shift:
        """The same cell, counted from 0 at the surface."""
        depth = self.way * cell[self.axis] - self.start[orbital.mode]
        return (*cell[: self.axis], depth, *cell[self.axis + 1 :])


def _surface(links: Sequence[_Hop]) -> Surface | None:
    """That of a crystal which is cut once, with all links kept whose two ends remain."""
    kinds = {
        tuple(
            (axis, way)
            for axis, x in enumerate(link.ends)
            for way, end in zip((1, -1), x)
            if end.is_finite
        )
        for link in links
    }
    if kinds == {()}:
        return None
    if len(kinds) > 1 or len(cuts := kinds.pop()) > 1:
        raise no_lattice("The infinite sums have a corner, or do not all end at one surface")
    (axis, way), start = cuts[0], dict[Orbital, int]()
    firsts = [way * int(link.ends[axis][way < 0]) for link in links]
    for link, first in zip(links, firsts):
        for orbital, cell in ((link.a.mode, first), (link.b.mode, first + way * link.shift[axis])):
            start[orbital] = min(cell, start.get(orbital, cell))
    for link, first in zip(links, firsts):
        if first != max(start[link.a.mode], start[link.b.mode] - way * link.shift[axis]):
            raise no_lattice("The infinite sums do not all end at one surface")
    return Surface(axis, way, start)


@dataclass(frozen=True)
class Lattice:
    """`hoppings` has a row for each of the `rows`: the fermions, their holes, and the Majoranas.

    A cell holds `periods` sites of each family. In a half-space the cells are counted as the
    `surface` says.
    """

    rows: list[Orbital]
    periods: Shift
    hoppings: Hoppings
    surface: Surface | None

    @property
    def fermion_count(self) -> int:
        return sum(x.op.kind == ANNIHILATION for x in self.rows)

    @property
    def has_pairing(self) -> bool:
        """Whether anything links particles with holes, or there are Majoranas."""
        n = self.fermion_count
        return len(self.rows) > 2 * n or any(a < n <= b for (_, a, b), _ in self.hoppings.entries)

    def name(self, orbital: Orbital) -> str:
        places = (n for n, period in zip(orbital.place, self.periods) if period > 1)
        return indexed(family_name(orbital.op), places)

    def find(self, op: Op) -> tuple[int, Shift] | None:
        """The row and the cell of an operator, if it is of this lattice."""
        for strand in dict.fromkeys(x.op for x in self.rows if x.op.kind == op.kind):
            if (site := site_of(strand, op)) is not None:
                cell, place = zip(*map(divmod, site, self.periods))
                if (orbital := Orbital(strand, place)) in self.rows:
                    cell = self.surface.depth(orbital, cell) if self.surface else cell
                    is_inside = not self.surface or cell[self.surface.axis] >= 0
                    return (self.rows.index(orbital), cell) if is_inside else None
        return None


def lattice_of(terms: Iterable[Term]) -> Lattice:
    """That of some terms, each of which stands in an infinite sum."""
    sums = list(map(_LatticeSum.of, terms))
    for x in sums:
        if len(x.term[0]) != 2:
            raise ModelError(
                f"H is not quadratic: it has the term {term_text(*x.term)} in every cell. Set that "
                "term to zero with model.subs."
            )
        if len(x.indices) > len(_CELLS):
            raise ModelError(f"A crystal has up to three dimensions, and not {len(x.indices)}.")
        if len(x.indices) != len(sums[0].indices):
            raise no_lattice("The infinite sums do not all have the same number of indices")
    axes = range(len(sums[0].indices))
    periods = tuple(math.lcm(*(_period(x, axis) for x in sums)) for axis in axes)
    links = [link for x in sums for link in _links(x, periods) if link.coefficient != 0]
    modes = sorted({orbital.mode for link in links for orbital in link[:2]}, key=_in_order)
    fermions = [x for x in modes if x.op.kind == ANNIHILATION]
    rows = [*fermions, *(x.dagger for x in fermions), *modes[len(fermions) :]]
    row, surface = {x: k for k, x in enumerate(rows)}, _surface(links)
    amplitudes: dict[tuple[Shift, int, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for a, b, shift, coefficient, _ in links:
        if surface:
            here, there = surface.depth(a, (0,) * len(axes)), surface.depth(b, shift)
            shift = tuple(n - m for m, n in zip(here, there))
        coefficient *= sp.sqrt(a.op.norm * b.op.norm)
        amplitudes[shift, row[a.dagger], row[b]] += coefficient
        amplitudes[opposite(shift), row[b.dagger], row[a]] -= coefficient
    return Lattice(rows, periods, Hoppings.of(len(rows), len(axes), amplitudes), surface)
