"""The eliminations behind the observables, kept so that repeated calls compile nothing."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ..algebra.coefficients import conjugate
from ..algebra.polynomial import Op
from ..aliases import ArrayLike
from ..model.system import System
from ..numeric.program import Program
from ..symbolic.elimination import Elimination, solve_for, sources
from ..symbolic.graph import close

Frozen = tuple[tuple[Op, sp.Expr], ...]


def between(system: System, rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]) -> Elimination:
    """⟨⟨a; b†⟩⟩ for each combination a in `rows` and b in `columns`."""
    graph = close(system, [v for b in columns for v, _ in b])
    ends = [sources({v.dagger: conjugate(c) for v, c in b}) for b in columns]
    return solve_for(graph, [dict(a) for a in rows], ends)


@lru_cache(maxsize=32)
def program_between(
    system: System, rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]
) -> Program:
    return Program(between(system, rows, columns))


def singles(vertices: Iterable[Op]) -> tuple[Frozen, ...]:
    return tuple(((v, sp.S.One),) for v in vertices)


def is_symbolic(frequency: ArrayLike) -> bool:
    return isinstance(frequency, sp.Expr) and bool(frequency.free_symbols)
