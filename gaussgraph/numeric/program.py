"""An elimination as flat index arrays, and the numbers that fill them at each point.

A program computes rows·T⁻¹·columns for the transport matrix T = ω − H on the device and
T = g⁻¹(ω) − H on the leads. It is built once for a model, and then run at many points.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.polynomial import Op
from ..aliases import Values
from ..holding import PicklesWithoutCaches
from ..leads.lead_block import LeadBlock
from ..symbolic.elimination import MOST_HELD, Combination, Elimination

if TYPE_CHECKING:
    from .dense_blocks.ordering import Tree

#: Up to this many vertices, the order of the formula is found quickly whatever the graph.
_SMALL_GRAPH = 200
#: Up to this many walks for each vertex, a graph is a wire or a tree. The order of the formula
#: then starts at its ends, where the leads keep the pivots away from zero.
_NARROW = 100
#: In the time of one multiplication by the kernel: what dense blocks take for each point, for each
#: vertex and for each result.
_BLOCKS_PER_POINT = 100_000
_BLOCKS_PER_VERTEX = 600
_BLOCKS_PER_RESULT = 50


def generic_phases(indices: Sequence[int]) -> np.ndarray:
    """One for each index, in a pattern that no symmetry of a model shares."""
    return np.asarray(np.exp(2.4j * np.square(indices)))


class LeadInputs(NamedTuple):
    """The inputs `slots` are the entries of H − g⁻¹ on a lead's block, row by row.

    `couplings` has the number of the input that H gives each entry.
    """

    block: LeadBlock
    slots: range
    couplings: np.ndarray


def _numbered(
    side: Sequence[Combination], rank: dict[Op, int], index: dict[sp.Expr, int]
) -> np.ndarray:
    """Columns of (row or column, vertex, coefficient), the last by its number in `index`."""
    objects = {id(x): x for combination in side for x in combination.values()}
    numbers = {key: index.setdefault(x, len(index)) for key, x in objects.items()}
    entries = [(k, rank[v], numbers[id(x)]) for k, own in enumerate(side) for v, x in own.items()]
    return np.array(entries, np.int64).reshape(-1, 3).T.copy()


def _steps(
    elimination: Elimination, ports: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The graph's vertices in the order of their elimination, and their neighbours then.

    Those of the step k are `neighbour[start[k] : start[k + 1]]`, by the numbers of their steps.
    """
    graph = elimination.graph
    if len(graph.vertices) > _SMALL_GRAPH:
        from .dense_blocks import ordering  # numba takes a while to load

        pattern = ordering.pattern_of(graph.adjacency)
        order = ordering.minimum_degree(pattern)
        if len(ports) <= MOST_HELD:
            order = order[np.argsort(np.isin(order, ports), kind="stable")]
        start, neighbour = ordering.neighbours_in_order(pattern, order)
        if np.mean(np.diff(start) ** 2.0) > _NARROW:
            return order, start, neighbour
    position = {step.vertex: k for k, step in enumerate(elimination.steps)}
    neighbours = [sorted([position[v] for v in step.neighbours]) for step in elimination.steps]
    return (
        np.array([graph.rank[v] for v in position], np.int64),
        np.cumsum([0, *map(len, neighbours)]),
        np.fromiter((v for around in neighbours for v in around), np.int32),
    )


class Program(PicklesWithoutCaches):
    """The steps of an elimination as index arrays. Vertices are numbered in the steps' order.

    The numbers that it starts from are its inputs: first the distinct sympy `coefficients` of H and
    of the rows and columns, then H's plain numbers, and from `first_of_leads` on the entries of the
    leads' blocks.

    With `diagonal`, the result is T⁻¹[v, v] for every vertex rather than the rows and columns.
    """

    def __init__(self, elimination: Elimination, diagonal: bool = False) -> None:
        graph, table = elimination.graph, elimination.graph.table
        self.elimination, self.system, self.diagonal = elimination, graph.system, diagonal
        index: dict[sp.Expr, int] = {sp.S.Zero: 0}
        of_expressions = [index.setdefault(x, len(index)) for x in table.expressions]
        #: Columns of (row, v, input) and (column, v, input).
        self.rows, self.columns = (
            _numbered(side, graph.rank, index) for side in (elimination.rows, elimination.columns)
        )
        order, self.start, self.neighbour = _steps(
            elimination, np.union1d(self.rows[1], self.columns[1])
        )
        self.size, place = len(order), np.argsort(order)
        self.position = {graph.vertices[v]: k for k, v in enumerate(order.tolist())}
        self.rows[1], self.columns[1] = place[self.rows[1]], place[self.columns[1]]
        self.ports = len(elimination.rows), len(elimination.columns)
        self.shape = (self.size,) if diagonal else self.ports
        self.span = self.size - int(np.append(self.rows[1], self.columns[1]).min(initial=self.size))

        self.coefficients = list(index)
        self.input_count = self.first_of_leads = len(index) + len(table.numbers)
        inputs = np.array([*range(len(index), self.input_count), *of_expressions], np.int64)
        #: Columns of (u, v, input).
        self.links = np.array([place[table.u], place[table.v], inputs[table.entry]], np.int64)
        self.blocks = [block for block in self.system.blocks if block.vertices[0] in self.position]
        self.has_omega = np.ones(self.size, bool)
        self.leads = self._link_the_leads()

        self.with_symbols = [k for k, x in enumerate(self.coefficients) if x.free_symbols]
        self.symbols = set().union(
            *(self.coefficients[k].free_symbols for k in self.with_symbols),
            *(block.symbols for block in self.blocks),
        )
        evaluate = Evaluator({})
        #: The inputs that are the same at every point. The others are 0 here.
        self.numbers = np.zeros(self.input_count, complex)
        self.numbers[: len(index)] = [0 if x.free_symbols else evaluate(x) for x in index]
        self.numbers[len(index) : self.first_of_leads] = table.numbers

    def _link_the_leads(self) -> list[LeadInputs]:
        """Adds the inputs and the links of each block. Equal blocks, as of two spins, share."""
        members = [np.array([self.position[v] for v in block.vertices]) for block in self.blocks]
        owner, within = np.full(self.size, -1), np.zeros(self.size, int)
        for k, at in enumerate(members):
            owner[at], within[at], self.has_omega[at] = k, range(len(at)), False
        u, v, _ = self.links
        is_inner = (owner[u] == owner[v]) & (owner[u] >= 0)
        (u, v, value), links = self.links[:, is_inner], [self.links[:, ~is_inner]]
        distinct: dict[object, LeadInputs] = {}
        for k, (block, at) in enumerate(zip(self.blocks, members)):
            couplings, own = np.zeros(len(at) ** 2, np.int64), owner[u] == k
            couplings[within[u[own]] * len(at) + within[v[own]]] = value[own]
            if (key := (block.inverse, couplings.tobytes())) not in distinct:
                slots = range(self.input_count, self.input_count + len(couplings))
                distinct[key], self.input_count = LeadInputs(block, slots, couplings), slots.stop
            slots = distinct[key].slots
            numbers = np.arange(slots.start, slots.stop)
            links.append(np.array([np.repeat(at, len(at)), np.tile(at, len(at)), numbers]))
        self.links = np.ascontiguousarray(np.hstack(links))
        return list(distinct.values())

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """Those of each step."""
        listed, start = self.neighbour.tolist(), self.start.tolist()
        return [listed[a:b] for a, b in pairwise(start)]

    @cached_property
    def operations(self) -> float:
        """About how many multiplications the kernel takes for one point."""
        walks = np.sum((np.diff(self.start) + 2.0) ** 2)
        carried = self.span + self.start[-1] - self.start[self.size - self.span]
        results = 2 * walks if self.diagonal else float(self.span) * self.ports[0] * self.ports[1]
        return float(walks + sum(self.ports) * float(carried) + results)

    @cached_property
    def in_blocks(self) -> bool:
        """Whether dense blocks are quicker than the kernel, which takes one vertex at a time."""
        per_result = _BLOCKS_PER_RESULT * int(np.prod(self.shape))
        return self.operations > _BLOCKS_PER_POINT + _BLOCKS_PER_VERTEX * self.size + per_result

    @cached_property
    def tree(self) -> "Tree":
        """The steps, grouped into dense blocks."""
        from .dense_blocks.ordering import tree_of

        ports = np.append(self.rows[1], self.columns[1])
        return tree_of(self.start, self.neighbour, self.links, ports)

    @cached_property
    def sources(self) -> np.ndarray:
        """The input that each of the kernel's slots starts from."""
        n, m = self.size, len(self.neighbour)
        sources = np.zeros(n + 2 * m + sum(self.ports) * self.span, np.int64)
        keys = np.repeat(np.arange(n), np.diff(self.start)) * n + self.neighbour
        u, v, value = self.links
        link = np.searchsorted(keys, np.minimum(u, v) * n + np.maximum(u, v))
        sources[np.where(u == v, u, n + link + m * (u > v))] = value
        for (port, v, value), before in ((self.rows, 0), (self.columns, self.ports[0])):
            sources[2 * m + (before + port + 1) * self.span + v] = value
        return sources

    @property
    def is_slow(self) -> bool:
        """Whether a lead's g takes about a millisecond or more for each point."""
        return any(block.is_slow for block in self.blocks)

    @property
    def integration_error(self) -> float:
        """The largest of its leads'. It is 0 unless one is a crystal."""
        return max((self.system.lead_of_block(x).integration_error for x in self.blocks), default=0)

    @cached_property
    def _energy_inputs(self) -> dict[str | None, np.ndarray]:
        """The inputs that link the device to each lead, and under None those within the device."""
        u, v, value = self.links
        ends = {None: self.has_omega} | {x: np.zeros(self.size, bool) for x in self.system.leads}
        for w in (w for block in self.blocks for w in block.vertices):
            ends[self.system.lead_of[w.name]][self.position[w]] = True
        return {
            name: np.flatnonzero(np.bincount(value[self.has_omega[u] & own[v]]))
            for name, own in ends.items()
        }

    def _largest(self, inputs: np.ndarray, evaluate: Evaluator) -> np.ndarray:
        varying = np.intersect1d(inputs, self.with_symbols, assume_unique=True).astype(int)
        sizes = (abs(evaluate(self.coefficients[k])) for k in varying)
        return np.asarray(reduce(np.maximum, sizes, abs(self.numbers[inputs]).max(initial=0)))

    def band_scale(self, values: Values) -> np.ndarray:
        """The largest energy that a lead states, such as a band edge, at each point."""
        evaluate = Evaluator(values)
        stated = (x for x in self._lead_energies if x.free_symbols <= values.keys())
        return np.asarray(reduce(np.maximum, (abs(evaluate(x)) for x in stated), np.zeros(())))

    @cached_property
    def _lead_energies(self) -> list[sp.Expr]:
        return [x for lead in self.system.leads.values() for x in lead.energies()]

    def intrinsic_scale(self, values: Values) -> float:
        """The largest energy of those leads that do not state theirs."""
        leads = self.system.leads.values()
        unstated = (x for x in leads if not x.energies() and x.symbols() <= values.keys())
        return max((lead.intrinsic_energy(Evaluator(values)) for lead in unstated), default=0)

    def energy_scale(self, values: Values) -> np.ndarray:
        """The device's largest level, hopping or hybridisation, at each point.

        Where the device has none, it is the leads' largest energy, and without that it is 1.
        """
        evaluate = Evaluator(values)
        with np.errstate(all="ignore"):
            scale = self._largest(self._energy_inputs[None], evaluate)
            guess = scale
            if not guess.all():
                of_leads = np.maximum(self.band_scale(values), self.intrinsic_scale(values))
                guess = np.where(scale != 0, scale, np.where(of_leads > 0, of_leads, 1))
            for name, lead in self.system.leads.items():
                if len(contact := self._energy_inputs[name]):
                    coupling = self._largest(contact, evaluate)
                    scale = np.maximum(scale, lead.hybridisation(coupling, guess, values))
        return np.where(scale != 0, scale, guess)


class Inputs:
    """The numbers that a program starts from, at each of the points `z`.

    Those in `moving` differ from point to point, and have a row in `varying`. `perturbed` is the
    same with each lead's g⁻¹ off by its error, and is None if no lead states one.
    """

    def __init__(self, program: Program, z: np.ndarray, values: Values) -> None:
        self.program, self.z, self.values = program, z, values
        self.evaluate = evaluate = CancellationCheck({**values, omega: z})
        self.constants = program.numbers.copy()
        moving, rows, errors = [], [np.empty((0, len(z)), complex)], []
        for k in program.with_symbols:
            if np.ndim(value := evaluate(program.coefficients[k])):
                moving.append(k)
                rows.append(value[None])
            else:
                self.constants[k] = value
        of_h = set(moving)
        for block, slots, couplings in program.leads:
            inverse_g, error = block.inverse_at(evaluate)
            entries = -inverse_g.reshape(*inverse_g.shape[:-2], len(slots))
            if couplings.any():
                distinct, where = np.unique(couplings, return_inverse=True)
                own = (
                    evaluate(program.coefficients[k]) if k in of_h else self.constants[k]
                    for k in distinct.tolist()
                )
                entries = entries + np.stack(np.broadcast_arrays(*own), axis=-1)[..., where]
            if entries.ndim == 1 and not np.any(error):
                self.constants[slots] = entries
                continue
            if np.any(error):
                errors.append((len(moving), np.outer(generic_phases(slots), error)))
            moving += slots
            rows.append(np.broadcast_to(entries, (len(z), len(slots))).T)
        self.moving, self.varying = np.array(moving, np.int64), np.concatenate(rows)
        self.perturbed = self.varying.copy() if errors else None
        for first, shifts in errors:
            self.perturbed[first : first + len(shifts)] += shifts  # type: ignore[index]

    def leads_are_finite(self) -> np.ndarray:
        """Whether doubles gave the g⁻¹ of all leads, at each point."""
        of_leads = self.moving >= self.program.first_of_leads
        return np.asarray(np.isfinite(self.varying[of_leads]).all(axis=0))

    def table(self, points: np.ndarray, varying: np.ndarray | None = None) -> np.ndarray:
        """All inputs at some of the points, one row for each point."""
        table = np.tile(self.constants, (len(points), 1))
        table[:, self.moving] = (self.varying if varying is None else varying)[:, points].T
        return table

    def doubts(self, points: np.ndarray) -> np.ndarray:
        """The error of each entry of that `table`: its rounding, and what a lead states."""
        doubts = np.finfo(float).eps * abs(self.table(points))
        if self.perturbed is not None:
            doubts[:, self.moving] += abs(self.perturbed[:, points] - self.varying[:, points]).T
        return np.asarray(doubts)
