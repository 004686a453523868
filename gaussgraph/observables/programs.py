"""The eliminations behind the observables, kept so that repeated calls compile nothing."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ..algebra.polynomial import Op
from ..model.system import System
from ..numeric.program import Program
from ..symbolic.elimination import Elimination, adjoint
from ..symbolic.open_sums.runs import flow
from ..symbolic.question import Question

Frozen = tuple[tuple[Op, sp.Expr], ...]


def question(rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]) -> Question:
    """⟨⟨a; b†⟩⟩ for each combination a in `rows` and b in `columns`."""
    return Question(tuple(map(dict, rows)), tuple(adjoint(dict(b)) for b in columns))


def between(system: System, rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]) -> Elimination:
    ends = [[v for x in side for v, _ in x] for side in (columns, rows)]
    return question(rows, columns).elimination(flow(system, *ends))


@lru_cache(maxsize=32)
def program_between(
    system: System, rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]
) -> Program:
    return Program(between(system, rows, columns))


def singles(vertices: Iterable[Op]) -> tuple[Frozen, ...]:
    return tuple(((v, sp.S.One),) for v in vertices)
