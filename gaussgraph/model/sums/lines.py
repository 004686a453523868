"""The open sums of a quadratic H as chains of cells.

Each sum becomes a bond between a cell n and the few cells after it::

    Σ_{n=first}^{last} x(n) a_n† b_{n+r},        0 ≤ r ≤ reach

Sums that share a family of modes belong to one chain.
"""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import sympy as sp
from sympy.core.relational import Relational

from ...algebra.members import Member
from ...algebra.names import spin_of, without_spin
from ...algebra.polynomial import Monomial, Op, term_text
from ...algebra.sums import Index, Term, bound_in, holds, moved, places, put_in, summed
from ...errors import ModelError, listing

#: The running index of a line.
CELL = sp.Dummy("n", integer=True)
#: An infinite line may repeat itself after up to this many cells.
_LONGEST_PERIOD = 12


def no_recursion(cause: str, sizes: Collection[str]) -> ModelError:
    """The error for a sum that cannot stay open. `sizes` names those that its ends depend on."""
    if sizes:
        size = "N" if "N" in sizes else min(sizes)
        fix = f'Give {size} a number first, as in model.subs({{"{size}": 10}}) or --set {size}=10.'
        if others := sorted(set(sizes) - {size}):
            fix += f" You may need one for {listing(others)} too."
    else:
        fix = (
            "An infinite sum must repeat itself, and couple each cell to nearby cells only. "
            "Give it finite ends, or put a lead in its place."
        )
    return ModelError(f"{cause}, so there is no recursion from cell to cell. {fix}")


def sizes_in(*monomials: Monomial) -> set[str]:
    """The names of the sizes that the indices of these operators depend on."""
    indices = (x for monomial in monomials for op in monomial for x in places(op))
    return {s.name for x in indices for s in x.free_symbols - {CELL}}


class Strand(NamedTuple):
    """The members of a family that differ in one index, which `op` has as `CELL`."""

    op: Op

    def at(self, label: sp.Expr) -> Op:
        return moved(self.op, {CELL: sp.sympify(label)})

    def label(self, op: Op) -> sp.Expr | None:
        """That index of an operator, if it is of this strand."""
        name = cast(Member, self.op.name)
        pairs = list(zip(name.indices, name.indices_of(op.name) or ()))
        if not pairs or any(a != b for a, b in pairs if a != CELL):
            return None
        return next(b for a, b in pairs if a == CELL)


class Bond(NamedTuple):
    """`term` for `CELL` from `first` to `last`. It touches that cell and the next `reach`."""

    term: Term
    first: sp.Expr
    last: sp.Expr
    reach: int

    def at(self, cell: sp.Expr) -> Term:
        return put_in(self.term, {CELL: sp.sympify(cell)})


@dataclass
class CellChain:
    """Cell n holds the members stride·n + origin, … of each strand."""

    index: sp.Symbol
    strides: dict[Strand, int]
    origins: dict[Strand, int] = field(default_factory=dict)
    bonds: list[Bond] = field(default_factory=list)

    @property
    def reach(self) -> int:
        """The longest bond, in cells. It is 0 for the levels of a discrete bath."""
        return max(bond.reach for bond in self.bonds)

    @property
    def name(self) -> str:
        """That of its first family, without a spin."""
        return without_spin(cast(Member, min(self.strides).op.name).without_index)

    def modes(self, cell: sp.Expr) -> list[Op]:
        return [
            strand.at(stride * cell + self.origins[strand] + k)
            for strand, stride in sorted(self.strides.items(), key=_spin_up_first)
            for k in range(abs(stride))
        ]

    def cell_of(self, op: Op) -> sp.Expr | None:
        for strand, stride in self.strides.items():
            if (label := strand.label(op)) is not None:
                number, rest = sp.expand(label - self.origins[strand]).as_coeff_Add()
                if not all(c.is_Integer for c in (rest / stride).as_coefficients_dict().values()):
                    raise no_recursion(f"The cell of {op} depends on the size", sizes_in((op,)))
                return rest / stride + number // abs(stride) * (1 if stride > 0 else -1)
        return None


def _spin_up_first(item: tuple[Strand, int]) -> tuple[str, int]:
    name = cast(Member, item[0].op.name).without_index
    return without_spin(name), -spin_of(name)


class _Sum(NamedTuple):
    """A term with its one index, and the slope of that in each strand."""

    term: Term
    j: Index
    slopes: dict[Strand, int]


def _as_sum(term: Term) -> _Sum:
    (j, *more), text, slopes = bound_in(term), term_text(*term), dict[Strand, int]()
    sizes = sizes_in(term[0])
    if more:
        raise no_recursion(f"The term {text} is summed over two open indices", sizes)
    for op in (op for op in term[0] if holds(op, j)):
        (label, *others), name, x = places(op), cast(Member, op.name), sp.Dummy()
        offset, slope = label.xreplace({j: sp.S.Zero}), sp.expand(label.xreplace({j: x})).coeff(x)
        if others:
            raise no_recursion(f"{op} has two open indices", sizes)
        if label.has(sp.Mod):
            raise no_recursion(f"The term {text} closes a ring", sizes)
        if not (offset.is_Integer and slope.is_Integer and sp.expand(label - slope * j) == offset):
            raise no_recursion(
                f"The term {text} joins cells that are not a fixed distance apart", sizes
            )
        strand = Strand(
            op.mode._replace(name=name.at(CELL if i == label else i for i in name.indices))
        )
        if slopes.setdefault(strand, int(slope)) != slope:
            raise no_recursion(
                f"The term {text} joins cells that are not a fixed distance apart", sizes
            )
    return _Sum(term, j, slopes)


def _line(sums: Sequence[_Sum]) -> CellChain:
    """A sum may run against the others, as that over c[−k] does."""
    line, signed, waiting = CellChain(sums[0].j.symbol, {}), list[tuple[_Sum, int]](), list(sums)
    sizes = sizes_in(*(x.term[0] for x in sums))
    while waiting:
        current = next(x for x in waiting if not signed or x.slopes.keys() & line.strides.keys())
        waiting.remove(current)
        known = next((s for s in current.slopes if s in line.strides), min(current.slopes))
        sign = 1 if current.slopes[known] * line.strides.get(known, 1) > 0 else -1
        for strand, slope in current.slopes.items():
            if line.strides.setdefault(strand, sign * slope) != sign * slope:
                raise no_recursion(f"The sums step through {line.name}[…] in different ways", sizes)
        signed.append((current, sign))
    for strand, stride in line.strides.items():
        starts = (put_in(x.term, {x.j: x.j.ends[0]}) for x in sums if x.j.ends[0].is_Integer)
        labels = [n for m, _ in starts for op in m if (n := strand.label(op)) is not None]
        line.origins[strand] = -int(
            -min((n for n in labels if n.is_Integer), default=0) % abs(stride)
        )
    for current, sign in signed:
        term = put_in(current.term, {current.j: sign * CELL})
        cells = [line.cell_of(op) - CELL for op in term[0] if holds(op, CELL)]
        first, last = (sign * end + min(cells) for end in current.j.ends[::sign])
        term = put_in(term, {CELL: CELL - min(cells)})
        line.bonds.append(Bond(term, first, last, int(max(cells) - min(cells))))
    return line


def in_steps_of(x: sp.Expr, cell: sp.Symbol, period: int, start: int) -> sp.Expr:
    """A coefficient at period·cell + start, in a form that is free of `cell` if it repeats so."""
    if not x.has(cell):
        return x
    y = x.xreplace({cell: period * cell + start})
    y = y.replace(
        lambda f: isinstance(f, sp.Function) and not isinstance(f, sp.Piecewise),
        lambda f: f.func(*map(sp.expand, f.args)),
    )
    return y.replace(sp.exp, lambda z: sp.expand(sp.exp(z)))


def _unrolled(line: CellChain) -> list[Term] | None:
    """An infinite line whose coefficients repeat, as (−1)^j does, in cells of one period."""
    ends = [end for bond in line.bonds for end in (bond.first, bond.last)]
    varying = [bond.term[1] for bond in line.bonds if bond.term[1].has(CELL)]
    if not (varying and line.reach and all(end.is_number for end in ends)):
        return None

    for period in range(2, _LONGEST_PERIOD + 1):
        if any(in_steps_of(x, CELL, period, k).has(CELL) for x in varying for k in range(period)):
            continue
        terms, start = list[Term](), min((end for end in ends if end.is_Integer), default=0)
        for bond, k in itertools.product(line.bonds, range(start - period, start)):
            term = bond.at(period * CELL + k)[0], in_steps_of(bond.term[1], CELL, period, k)
            first, last = sp.ceiling((bond.first - k) / period), sp.floor((bond.last - k) / period)
            terms += summed([put_in(term, {CELL: line.index})], line.index, first, last)
        return terms
    return None


def _split_at_steps(term: Term) -> list[Term]:
    """An infinite sum with a `Piecewise`, such as a barrier: the cells from its first step to its
    last written out, and a uniform sum on either side."""
    if not term[1].has(sp.Piecewise) or len(indices := bound_in(term)) != 1:
        return [term]
    (j,), x = indices, sp.Dummy(real=True)
    first, last = j.ends
    conditions = [c for c in term[1].atoms(Relational) if c.has(j)]
    if not (conditions and first.is_number and last.is_number) or term[1].has(sp.Mod):
        return [term]
    steps = sp.Union(
        *(sp.solveset((c.lhs - c.rhs).xreplace({j: x}), x, sp.Reals) for c in conditions)
    )
    if not (isinstance(steps, sp.FiniteSet) and all(step.is_number for step in steps)):
        return [term]
    low, high = sp.floor(min(steps)), sp.ceiling(max(steps))

    def part(start: sp.Expr, end: sp.Expr, like: sp.Expr | None = None) -> list[Term]:
        """The sum over a part of the range, with the conditions decided as in the cell `like`."""
        start, end = max(start, first), min(end, last)
        decided = {} if like is None else {c: c.xreplace({j: like}) for c in conditions}
        summand = put_in((term[0], term[1].xreplace(decided)), {j: j.symbol})
        if start > end or summand[1] == 0:
            return []
        return [t for t in summed([summand], j.symbol, start, end) if t[1] != 0]

    return part(first, low - 1, low - 1) + part(low, high) + part(high + 1, last, high + 1)


def lines_of(terms: Iterable[Term]) -> tuple[list[CellChain], list[Term]]:
    """The lines, and the terms that stand in no sum."""
    sums, single = list[_Sum](), list[Term]()
    for term in itertools.chain.from_iterable(map(_split_at_steps, terms)):
        if not bound_in(term):
            single.append(term)
        elif len(term[0]) > 2:
            raise no_recursion(f"The term {term_text(*term)} is not quadratic", sizes_in(term[0]))
        else:
            sums.append(_as_sum(term))
    import networkx as nx  # slow to load

    joined = nx.Graph((min(x.slopes), strand) for x in sums for strand in x.slopes)
    lines: list[CellChain] = []
    for part in sorted(nx.connected_components(joined), key=min):
        line = _line([x for x in sums if min(x.slopes) in part])
        more, rest = ([line], []) if (again := _unrolled(line)) is None else lines_of(again)
        lines, single = lines + more, single + rest
    return lines, single
