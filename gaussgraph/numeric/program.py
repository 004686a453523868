"""An elimination compiled into flat arrays."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluator import Evaluator
from ..symbolic.elimination import Combination, Elimination

Values = Mapping[sp.Symbol, Any]


class Inputs:
    """The numbers that a program starts from, at each of the points `z`."""

    def __init__(self, program: "Program", z: np.ndarray, values: Values) -> None:
        evaluate = Evaluator({**values, omega: z})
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

    def table(self, points: np.ndarray) -> np.ndarray:
        """All inputs at some of the points, one row for each point."""
        table = np.tile(self.constants, (len(points), 1))
        table[:, self.moving] = self.varying[:, points].T
        return table


class Program:
    """The steps as index arrays, and the distinct expressions that fill them as `inputs`.

    With `diagonal`, the result is T⁻¹[v, v] for every vertex rather than the rows and columns.
    """

    def __init__(self, elimination: Elimination, diagonal: bool = False) -> None:
        graph, steps = elimination.graph, elimination.steps
        self.model, self.diagonal = graph.model, diagonal
        self.position = position = {step.vertex: k for k, step in enumerate(steps)}
        self.size = len(steps)
        self.neighbours = [sorted(position[v] for v in step.neighbours) for step in steps]
        self.start = np.cumsum([0, *map(len, self.neighbours)])
        self.neighbour = np.fromiter((v for around in self.neighbours for v in around), np.int64)
        self.has_omega = np.array([not graph.is_lead(v) for v in position], bool)

        index: dict[sp.Expr, int] = {sp.S.Zero: 0}
        links = dict(graph.links)
        for v in filter(graph.is_lead, position):
            links[v, v] = links.get((v, v), 0) - graph.bare(v)

        def ports(side: tuple[Combination, ...]) -> np.ndarray:
            entries = [
                (k, position[v], index.setdefault(c, len(index)))
                for k, combination in enumerate(side)
                for v, c in combination.items()
            ]
            return np.array(entries, np.int64).reshape(-1, 3).T

        #: Columns of (u, v, input), (row, v, input) and (column, v, input).
        self.links = (
            np.array(
                [
                    (position[u], position[v], index.setdefault(x, len(index)))
                    for (u, v), x in links.items()
                ],
                np.int64,
            )
            .reshape(-1, 3)
            .T
        )
        self.rows, self.columns = ports(elimination.rows), ports(elimination.columns)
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
        leads, lead_of = self.model._leads, self.model._lead_of
        roots = np.array(
            [v.name in lead_of and not leads[lead_of[v.name]].normalised for v in self.position],
            int,
        )
        u, v, value = self.links
        touches_device = self.has_omega[u] | self.has_omega[v]
        return [
            (np.unique(value[touches_device & (roots[u] + roots[v] == k)]), k + 1) for k in (0, 1)
        ]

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

        def largest(expressions: Any, power: int = 1) -> float:
            return max(
                (float(np.max(abs(evaluate(x)), initial=0)) ** power for x in expressions),
                default=0,
            )

        leads = [
            x
            for lead in self.model._leads.values()
            for x in lead.energies()
            if x.free_symbols <= values.keys()
        ]
        device = max(
            largest((self.inputs[k] for k in which), power) for which, power in self._energy_inputs
        )
        device = device or largest(leads) or 1.0
        return device, max(device, largest(leads))
