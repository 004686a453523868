"""A formula line by line, as in a publication: the result first, and each recursion in full."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..algebra import printing
from ..closed_form.open_sums.chebyshev import ChebyshevU
from ..closed_form.open_sums.uniform import solution
from ..errors import abridge
from ..symbolic.definitions import Definition, top_down
from ..symbolic.open_sums.recursion import Loop, Recursion, at_cell

_LONGEST_LINE = 600

#: Words, with the expressions that stand among them.
Note: TypeAlias = tuple[str | sp.Basic, ...]


class Row(NamedTuple):
    """One line, `symbol = value`, with a note after it."""

    symbol: sp.Symbol
    value: sp.Expr
    note: Note = ()


def _loop_rows(loop: Loop, used: Mapping[int, sp.Symbol], taken: set[str]) -> Iterator[Row]:
    """`used` has the names of the last values that the formula needs."""
    j, closed, endless = loop.index, solution(loop), loop.first.is_infinite
    named, tag = {}, loop.states[0].name.rpartition("_{")[0].removeprefix("Sigma")
    for x in {u.args[1] for form in closed or () for u in form.atoms(ChebyshevU)}:
        named[x] = sp.Symbol(
            next(n for k in itertools.count() if (n := f"x{tag}" + "'" * k) not in taken)
        )
        taken.add(named[x].name)
    for k, symbol in used.items():
        own = at_cell(loop.states[k], j, loop.last + loop.step)
        forms = [loop.dotted(k), closed and closed[k].xreplace(named)]
        yield from (Row(symbol, x) for x in forms if x is not None)
        if symbol != own and forms == [None, None]:
            yield Row(symbol, own)
    yield from (Row(symbol, x, ("U is a Chebyshev polynomial",)) for x, symbol in named.items())
    if endless and loop.is_uniform:
        fixed = partial(at_cell, j=j, cell=loop.last + loop.step)
        for state, update in zip(loop.states, loop.updates):
            yield Row(fixed(state), fixed(update), ("the retarded solution",))
        rule = {state: fixed(state) for state in loop.states}
        yield from (Row(fixed(s), fixed(x.xreplace(rule))) for s, x in reversed(loop.body))
        return
    cells: Note = ("for ", j, " = ", loop.first, ", …, ", loop.last)
    for state, update in zip(loop.states, loop.updates):
        yield Row(at_cell(state, j, j + loop.step), update, cells)
    yield from (Row(*definition) for definition in reversed(loop.body))
    for state, start in zip(loop.states, () if endless else loop.starts):
        yield Row(at_cell(state, j, loop.first), start)


def in_full(definitions: Sequence[Definition]) -> list[Row]:
    """The definitions in their order, with each recursion written out where it is first used."""
    taken = {s.name for pair in definitions for x in pair for s in x.atoms(sp.Symbol)}
    loops: dict[Loop, dict[int, sp.Symbol]] = {}
    for symbol, x in definitions:
        if isinstance(x, Recursion):
            loops.setdefault(x.loop, {})[x.k] = symbol
    listed = []
    for symbol, x in definitions:
        if not isinstance(x, Recursion):
            listed.append(Row(symbol, x))
        elif x.loop in loops:
            listed += _loop_rows(x.loop, dict(sorted(loops.pop(x.loop).items())), taken)
    return listed


def rows(definitions: Sequence[Definition], condition: sp.Basic = sp.true) -> list[Row]:
    """The result, with a note of the `condition` under which it holds, and then its definitions."""
    listed = in_full(top_down(definitions))
    if condition != sp.true:
        least = [x for part in sp.And.make_args(condition) for x in (" and ", part)]
        listed[0] = listed[0]._replace(note=("for ", *least[1:]))
    return listed


def note_text(note: Note) -> str:
    text = "".join(x if isinstance(x, str) else printing.text(x) for x in note)
    return f",  {text}" if note else ""


def as_text(listed: Sequence[Row], most: int | None = None) -> str:
    """One line of plain text for each row: the result, and at most `most` definitions."""
    lines = []
    for symbol, value, note in listed[: None if most is None else most + 1]:
        line = f"{symbol} = {printing.text(value)}{note_text(note)}"
        lines.append(line if most is None else abridge(line, _LONGEST_LINE))
    if len(lines) < len(listed):
        lines.append(f"… {len(listed) - len(lines)} more definitions")
    return "\n".join(lines)
