"""An elimination compiled into flat arrays."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.evaluation.numeric_matrix import NumericEntry
from ..aliases import Values
from ..holding import PicklesWithoutCaches
from ..symbolic.elimination import Elimination
from ..symbolic.graph import Graph, Links


def generic_phases(indices: Sequence[int]) -> np.ndarray:
    """One for each index, in a pattern that no symmetry of a model shares."""
    return np.asarray(np.exp(2.4j * np.square(indices)))


class Inputs:
    """The numbers that a program starts from, at each of the points `z`."""

    def __init__(self, program: "Program", z: np.ndarray, values: Values) -> None:
        evaluate = CancellationCheck({**values, omega: z})
        errors = {}
        for wire in program.wires:
            routine, arguments = wire
            evaluate.known[wire], errors[wire] = routine.with_errors(list(map(evaluate, arguments)))
        self.z = z
        self.constants = program.numbers.copy()
        moving, rows = [], []
        for k in program.symbolic_inputs:
            value = evaluate(program.inputs[k])
            if np.ndim(value):
                moving.append(k)
                rows.append(value)
            else:
                self.constants[k] = value
        self.moving = np.array(moving, np.int64)
        self.varying = np.array(rows, complex).reshape(len(rows), len(z))
        #: The same with each wire's entries off by their errors, in no special direction.
        self.shaken = self.varying.copy() if program.wires else self.varying
        for wire, own in program.wires.items():
            shifts = np.outer(generic_phases(own), errors[wire])
            self.shaken[np.searchsorted(self.moving, own)] += shifts

    def table(self, points: np.ndarray, shaken: bool = False) -> np.ndarray:
        """All inputs at some of the points, one row for each point."""
        table = np.tile(self.constants, (len(points), 1))
        table[:, self.moving] = (self.shaken if shaken else self.varying)[:, points].T
        return table


def _with_leads(graph: Graph) -> Links:
    """The links, with −g⁻¹ in the energy of each lead's vertex."""
    links = dict(graph.links)
    for v in filter(graph.is_lead, graph.vertices):
        links[v, v] = links.get((v, v), 0) - graph.bare(v)
    return links


def _numbered(entries: Iterable[tuple[int, int, sp.Expr]], index: dict[sp.Expr, int]) -> np.ndarray:
    """The entries as columns, each expression by its number in `index`, which grows."""
    listed = list(entries)
    # Sympy hashes a float slowly, and a lattice has the same few many times.
    numbers = {
        key: index.setdefault(x, len(index)) for key, x in {id(x): x for *_, x in listed}.items()
    }
    rows = [(i, j, numbers[id(x)]) for i, j, x in listed]
    return np.array(rows, np.int64).reshape(-1, 3).T


class Program(PicklesWithoutCaches):
    """The steps as index arrays, and the distinct expressions that fill them as `inputs`.

    With `diagonal`, the result is T⁻¹[v, v] for every vertex rather than the rows and columns.
    """

    def __init__(self, elimination: Elimination, diagonal: bool = False) -> None:
        graph, steps = elimination.graph, elimination.steps
        self.elimination, self.system, self.diagonal = elimination, graph.system, diagonal
        self.position = position = {step.vertex: k for k, step in enumerate(steps)}
        self.size = len(steps)
        self.neighbours = [sorted(position[v] for v in step.neighbours) for step in steps]
        self.start = np.cumsum([0, *map(len, self.neighbours)])
        self.neighbour = np.fromiter((v for around in self.neighbours for v in around), np.int64)
        self.has_omega = np.array([not graph.is_lead(v) for v in position], bool)

        index: dict[sp.Expr, int] = {sp.S.Zero: 0}
        links = ((position[u], position[v], x) for (u, v), x in _with_leads(graph).items())
        #: Columns of (u, v, input), (row, v, input) and (column, v, input).
        self.links = _numbered(links, index)
        self.rows, self.columns = (
            _numbered(
                ((k, position[v], c) for k, x in enumerate(side) for v, c in x.items()), index
            )
            for side in (elimination.rows, elimination.columns)
        )
        self.ports = len(elimination.rows), len(elimination.columns)
        self.shape = (self.size,) if diagonal else self.ports
        self.span = self.size - int(np.min([self.size, *self.rows[1], *self.columns[1]]))

        self.inputs = list(index)
        self.symbols = set().union(*(x.free_symbols for x in self.inputs)) - {omega}
        self.symbolic_inputs = [k for k, x in enumerate(self.inputs) if x.free_symbols]
        evaluate = Evaluator({})
        self.numbers = np.array(
            [0 if x.free_symbols else evaluate(x) for x in self.inputs], complex
        )
        self.sources = self._sources()

    @cached_property
    def is_slow(self) -> bool:
        """Whether it has a wire whose g takes a millisecond for each point."""
        lead_of, leads = self.system.lead_of, self.system.leads
        joined = {u for u, _ in self.system.lead_green if leads[lead_of[u.name]].kind == "periodic"}
        return not joined.isdisjoint(self.position)

    @cached_property
    def wires(self) -> dict[tuple[Any, tuple[sp.Expr, ...]], list[int]]:
        """The inputs from each routine that states its errors, keyed as in `Evaluator.known`."""
        found: dict[tuple[Any, tuple[sp.Expr, ...]], list[int]] = {}
        for k in self.symbolic_inputs if self.is_slow else ():
            for entry in self.inputs[k].atoms(NumericEntry):
                if hasattr(routine := type(entry).matrix, "with_errors"):
                    found.setdefault((routine, entry.args), []).append(k)
        return found

    def _sources(self) -> np.ndarray:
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

    @cached_property
    def _energy_inputs(self) -> list[tuple[np.ndarray, int]]:
        """The inputs that are energies, and those whose squares are, like √Γ."""
        leads, lead_of = self.system.leads, self.system.lead_of
        roots = np.array(
            [v.name in lead_of and not leads[lead_of[v.name]].normalised for v in self.position],
            int,
        )
        u, v, value = self.links
        touches_device = self.has_omega[u] | self.has_omega[v]
        return [
            (np.unique(value[touches_device & (roots[u] + roots[v] == k)]), k + 1) for k in (0, 1)
        ]

    @cached_property
    def _lead_energies(self) -> list[sp.Expr]:
        return [x for lead in self.system.leads.values() for x in lead.energies()]

    def scale(self, table: np.ndarray) -> np.ndarray:
        """The largest energy or coupling of the device, for each row of inputs."""
        sizes = [
            abs(table[:, which]).max(axis=1, initial=0) ** power
            for which, power in self._energy_inputs
        ]
        return np.asarray(np.maximum(*sizes))

    def scales(self, values: Values) -> tuple[float, float]:
        """The largest energy of the device, and that of the device and its leads, at any point."""
        evaluate = Evaluator(values)

        def largest(expressions: Iterable[sp.Expr], power: int = 1) -> float:
            sizes = (float(abs(evaluate(x)).max(initial=0)) ** power for x in expressions)
            return max(sizes, default=0)

        leads = largest(x for x in self._lead_energies if x.free_symbols <= values.keys())
        device = max(
            largest((self.inputs[k] for k in which), power) for which, power in self._energy_inputs
        )
        device = device or leads or 1.0
        return device, max(device, leads)
