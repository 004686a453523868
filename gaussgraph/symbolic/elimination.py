"""The one elimination: which vertex goes when, and what its going adds to the others."""

import heapq
from collections.abc import Callable, Collection, Iterable, MutableMapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import mpmath
import networkx as nx
import sympy as sp

from .. import limits
from ..algebra.polynomial import MAJORANA, Op, Polynomial
from ..console import printable
from ..errors import LimitError, ModelError, suggestion
from .graph import Graph

Combination = dict[Op, sp.Expr]
#: An operator, or its number in a compiled program.
Vertex = TypeVar("Vertex", Op, int)
Weight: TypeAlias = sp.Expr | mpmath.mpc

#: Holding back more vertices than this would link them all to each other.
_MOST_HELD = 32


class Step(NamedTuple):
    """The removal of `vertex`, which links all its `neighbours` to each other."""

    vertex: Op
    neighbours: tuple[Op, ...]

    def __repr__(self) -> str:
        return printable(f"Step({self.vertex}, neighbours: {', '.join(map(str, self.neighbours))})")


def eliminate(
    links: MutableMapping[tuple[Vertex, Vertex], Weight],
    n: Vertex,
    neighbours: Sequence[Vertex],
    pivot: Weight,
) -> None:
    """Remove the vertex n, whose `pivot` is ω − energy(n).

    Each walk u → n → v adds coupling(u, n)·coupling(n, v)/pivot to the coupling of u and v,
    or to the energy of u if it returns there. Links hold sympy expressions or numbers.
    """
    links.pop((n, n), None)
    inward = [(u, links.pop((u, n))) for u in neighbours if (u, n) in links]
    outward = [(v, links.pop((n, v))) for v in neighbours if (n, v) in links]
    for u, there in inward:
        passage = there / pivot
        for v, back in outward:
            links[u, v] = links.get((u, v), 0) + passage * back


Neighbours = dict[Op, set[Op]]


def _neighbours(graph: Graph) -> Neighbours:
    neighbours: Neighbours = {v: set() for v in graph.vertices}
    for u, v in graph.links:
        if u != v:
            neighbours[u].add(v)
            neighbours[v].add(u)
    for run in graph.runs:
        arriving = {v for layer in run.exit for v in layer}
        for v in arriving:
            neighbours[v] |= arriving - {v}
    return neighbours


def _degree(neighbours: Neighbours, v: Op) -> int:
    return len(neighbours[v])


def _fill(neighbours: Neighbours, v: Op) -> int:
    around = neighbours[v]
    return sum(len(around - neighbours[u]) - 1 for u in around) // 2


ORDERS: dict[str, Callable[[Neighbours, Op], int]] = {"min_degree": _degree, "min_fill": _fill}


def plan(
    graph: Graph,
    last: Collection[Op],
    order: str = "min_degree",
    first: Sequence[Op] = (),
    blocks: Iterable[Sequence[Op]] = (),
) -> tuple[Step, ...]:
    """Steps that remove every vertex: those in `first`, then the cheapest, then those in `last`.

    Ties go to a lead, then to anything but a Majorana, then to anything but the partner of a
    vertex in `last`, then to particles before holes, and then to the vertex reached latest.

    The vertices of each of the `blocks`, and of each run's cell, go in a row. A lead's block goes
    early, as papers have it.
    """
    if order not in ORDERS:
        raise ModelError(
            f"There is no order {order}. {suggestion(order, ORDERS)} A list of vertices works too."
        )
    cost, last = ORDERS[order], set(last)
    neighbours = _neighbours(graph)
    rank = {v: k for k, v in enumerate(graph.vertices)}
    ties = {
        v: (not graph.is_lead(v), v.kind == MAJORANA, v.dagger in last, -v.kind, -k)
        for v, k in rank.items()
    }
    block_of = {v: x for x in (*blocks, *(run.cell for run in graph.runs)) for v in x}
    held, last = last, last | {v for u in last for v in block_of.get(u, ())}
    early = {
        v
        for v in block_of
        if graph.is_lead(v) and v not in last and len(neighbours[v]) <= _MOST_HELD
    }
    given = {
        v: k for k, v in enumerate([*first, *sorted(early - set(first), key=ties.__getitem__)])
    }
    steps: list[Step] = []
    stored = 0

    def remove(n: Op) -> set[Op]:
        """Record the step, and return the vertices whose cost it may have changed."""
        nonlocal stored
        around = neighbours.pop(n)
        stored += len(around)
        _check_fill(n, len(around), stored)
        steps.append(Step(n, tuple(sorted(around, key=rank.__getitem__))))
        for u in around:
            neighbours[u] |= around
            neighbours[u] -= {u, n}
        return around if cost is _degree else around.union(*(neighbours[u] for u in around))

    def key(v: Op) -> tuple[int, int, int, int, tuple[int, ...], Op]:
        place, late = given.get(v, len(given)), (v in last) + (v in held)
        return graph.levels.get(v, 0), place, late, cost(neighbours, v), ties[v], v

    handed_on = graph.handed_on
    current = {v: key(v) for v in neighbours if v not in handed_on}
    heap = sorted(current.values())
    while current:
        entry = heapq.heappop(heap)
        if current.get(entry[-1]) is not entry:
            continue
        waiting = [v for v in block_of.get(entry[-1], entry[-1:]) if v in current]
        while waiting:
            n = min(waiting, key=current.__getitem__)
            waiting.remove(n)
            del current[n]
            for v in remove(n):
                if v in current and (new := key(v)) != current[v]:
                    current[v] = new
                    heapq.heappush(heap, new)
    return tuple(steps)


def _check_fill(n: Op, degree: int, stored: int) -> None:
    # The neighbours become a clique, whose own elimination is certain to store this many links.
    if degree > limits.DEGREE or stored + degree * (degree - 1) // 2 > limits.FILL:
        raise LimitError(
            f"Eliminating {n}, which has {degree:,} neighbours, takes the fill past the limit of "
            f"{limits.DEGREE:,} neighbours or {limits.FILL:,} links. Try another order, or "
            "a smaller model."
        )


@dataclass(frozen=True)
class Elimination:
    """The record from which formulas, pictures and numbers are read.

    It yields the matrix rows·T⁻¹·columns, that is ⟨⟨a; b⟩⟩ for each a in `rows` and each b whose
    anticommutators {v, b} are in `columns`.
    """

    graph: Graph
    steps: tuple[Step, ...]
    rows: tuple[Combination, ...]
    columns: tuple[Combination, ...]

    def operations(self) -> int:
        """The number of walks u → n → v that the steps add up."""
        return sum(len(step.neighbours) ** 2 for step in self.steps)


def sources(b: Combination) -> Combination:
    """{v, b} for each vertex v."""
    return {op.dagger: op.norm * coefficient for op, coefficient in b.items()}


def solve_for(
    graph: Graph,
    rows: Sequence[Combination],
    columns: Sequence[Combination],
    order: str = "min_degree",
    first: Sequence[Op] = (),
    hold: bool = True,
    blocks: Sequence[Sequence[Op]] = (),
) -> Elimination:
    """Eliminate the parts of the graph that join a row to a column; the rest adds nothing.

    With `hold`, the vertices of the rows and columns go last.
    """
    starts, ends = {v for row in rows for v in row}, {v for column in columns for v in column}
    parts = nx.connected_components(graph.pattern())
    graph = graph.restricted_to(
        {v for part in parts if part & starts and part & ends for v in part}
    )
    present = set(graph.vertices)
    rows, columns = (
        [{v: c for v, c in combination.items() if v in present} for combination in side]
        for side in (rows, columns)
    )
    last = (starts | ends) & present if hold and len(starts | ends) <= _MOST_HELD else set()
    steps = plan(graph, last, order, [v for v in first if v in present], blocks)
    return Elimination(graph, steps, tuple(rows), tuple(columns))


def adjoint(a: Combination) -> Combination:
    """a†."""
    terms = Polynomial({(op,): c for op, c in a.items()}).dagger().terms
    return {monomial[0]: c for monomial, c in terms.items()}
