"""The eliminations behind the observables, kept with the model for later calls."""

from collections.abc import Iterable

import sympy as sp

from ..algebra.polynomial import Op
from ..holding import cached_on_owner
from ..model.system import System
from ..numeric.program import Program
from ..symbolic.correlator import Correlator
from ..symbolic.elimination import Elimination, adjoint
from ..symbolic.open_sums.segments import flow

Frozen = tuple[tuple[Op, sp.Expr], ...]


def correlator(rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]) -> Correlator:
    """⟨⟨a; b†⟩⟩ for each combination a in `rows` and b in `columns`."""
    return Correlator(tuple(map(dict, rows)), tuple(adjoint(dict(b)) for b in columns))


def between(system: System, rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]) -> Elimination:
    ends = [[v for x in side for v, _ in x] for side in (columns, rows)]
    return correlator(rows, columns).elimination(flow(system, *ends))


@cached_on_owner(32)
def program_between(
    system: System, rows: tuple[Frozen, ...], columns: tuple[Frozen, ...]
) -> Program:
    return Program(between(system, rows, columns))


def singles(vertices: Iterable[Op]) -> tuple[Frozen, ...]:
    return tuple(((v, sp.S.One),) for v in vertices)
