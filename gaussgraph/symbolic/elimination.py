"""The one elimination: the order of the vertices, and what removing each adds to the others.

    coupling(u, v) → coupling(u, v) + coupling(u, n)·coupling(n, v)/(ω − energy(n))

This is Gaussian elimination on the flow graph, as in Cifuentes and Dias da Silva, arXiv:1905.09140.
"""

import heapq
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias, TypeVar

import mpmath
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
MOST_HELD = 32


class Step(NamedTuple):
    """The elimination of one vertex, as `GreenFunction.steps` and `FlowGraph.steps` list them.

    Attributes
    ----------
    vertex
        The operator that is eliminated.
    neighbours : tuple
        Those that it was linked to. The step links them all to each other.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.green(gg.models.dot_majorana(), "d").steps[0]
    Step(c, neighbours: d)
    """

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


#: By the vertices' places in their graph.
Neighbours = list[set[int]]


def _neighbours(graph: Graph) -> Neighbours:
    ends, others = graph.adjacency.start.tolist(), graph.adjacency.others.tolist()
    neighbours = [set(others[a:b]) for a, b in itertools.pairwise(ends)]
    for segment in graph.segments:
        arriving = {graph.rank[v] for layer in segment.exit for v in layer}
        for k in arriving:
            neighbours[k] |= arriving - {k}
    return neighbours


def _degree(neighbours: Neighbours, v: int) -> int:
    return len(neighbours[v])


def _fill(neighbours: Neighbours, v: int) -> int:
    around = neighbours[v]
    return sum(len(around - neighbours[u]) - 1 for u in around) // 2


ORDERS: dict[str, Callable[[Neighbours, int], int]] = {"min_degree": _degree, "min_fill": _fill}


def _priorities(
    graph: Graph,
    neighbours: Neighbours,
    last: set[Op],
    first: Sequence[Op],
    block_of: Mapping[Op, Sequence[Op]],
) -> tuple[list[tuple[int, int, int]], list[tuple[int, ...]]]:
    """For each vertex, what counts before its cost, and what breaks a tie."""
    ties = [
        (not graph.is_lead(v), v.kind == MAJORANA, v.dagger in last, -v.kind, -k)
        for k, v in enumerate(graph.vertices)
    ]
    late = last | {v for u in last for v in block_of.get(u, ())}
    early = [
        (ties[k], v)
        for k, v in enumerate(graph.vertices)
        if v in block_of and graph.is_lead(v) and v not in late and len(neighbours[k]) <= MOST_HELD
    ]
    given = {v: k for k, v in enumerate(dict.fromkeys([*first, *(v for _, v in sorted(early))]))}
    stages = [
        (graph.levels.get(v, 0), given.get(v, len(given)), (v in late) + (v in last))
        for v in graph.vertices
    ]
    return stages, list(ties)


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

    The vertices of each of the `blocks`, and of each segment's cell, are eliminated in a row. A
    lead's block comes early, as it does in papers.
    """
    cost, vertices, rank = ORDERS[order], graph.vertices, graph.rank
    neighbours, steps, stored = _neighbours(graph), list[Step](), 0
    block_of = {v: x for x in (*blocks, *(segment.cell for segment in graph.segments)) for v in x}
    stages, ties = _priorities(graph, neighbours, set(last), first, block_of)

    def remove(n: int) -> set[int]:
        """Record the step, and return the vertices whose cost it may have changed."""
        nonlocal stored
        around = neighbours[n]
        stored += len(around)
        _check_fill(vertices[n], len(around), stored)
        steps.append(Step(vertices[n], tuple([vertices[u] for u in sorted(around)])))
        for u in around:
            neighbours[u] |= around
            neighbours[u] -= {u, n}
        return around if cost is _degree else around.union(*(neighbours[u] for u in around))

    def key(v: int) -> tuple[tuple[int, ...], int, tuple[int, ...], int]:
        return stages[v], cost(neighbours, v), ties[v], v

    # A cost that has risen is noticed only when its old entry comes up, which spares most pushes.
    handed_on = graph.handed_on
    queued = {k: cost(neighbours, k) for k, v in enumerate(vertices) if v not in handed_on}
    heap = sorted(map(key, queued))
    while queued:
        _, then, _, best = heapq.heappop(heap)
        if queued.get(best) != then:
            continue
        changed = [best] if cost(neighbours, best) > then else []
        own = [] if changed else block_of.get(vertices[best], [vertices[best]])
        waiting = [k for v in own if (k := rank.get(v, -1)) in queued]
        while waiting:
            waiting.remove(n := min(waiting, key=key))
            del queued[n]
            changed += [v for v in remove(n) if cost(neighbours, v) < queued.get(v, 0)]
        for v in (v for v in changed if v in queued):
            queued[v] = cost(neighbours, v)
            heapq.heappush(heap, key(v))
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

    `planned` is the steps, or a function that finds them when they are first needed. The numbers
    of a wide graph do without: its program orders the same steps on index arrays.
    """

    graph: Graph
    planned: tuple[Step, ...] | Callable[[], tuple[Step, ...]]
    rows: tuple[Combination, ...]
    columns: tuple[Combination, ...]

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        return self.planned() if callable(self.planned) else self.planned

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

    With `hold`, the vertices of the rows and columns are eliminated last.
    """
    starts, ends = {v for row in rows for v in row}, {v for column in columns for v in column}
    if order not in ORDERS:
        raise ModelError(
            f"There is no order {order}. {suggestion(order, ORDERS)} A list of vertices works too."
        )
    graph = graph.joining(starts, ends)
    present = graph.rank.keys()
    rows, columns = (
        [{v: c for v, c in combination.items() if v in present} for combination in side]
        for side in (rows, columns)
    )
    last = (starts | ends) & present if hold and len(starts | ends) <= MOST_HELD else set()
    steps = partial(plan, graph, last, order, [v for v in first if v in present], blocks)
    # An order that the user chose is checked at once.
    return Elimination(graph, steps() if first else steps, tuple(rows), tuple(columns))


def adjoint(a: Combination) -> Combination:
    """a†."""
    terms = Polynomial({(op,): c for op, c in a.items()}).dagger().terms
    return {monomial[0]: c for monomial, c in terms.items()}
