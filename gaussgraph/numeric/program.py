"""An elimination as flat index arrays, and the numbers that fill them at each point.

A program computes rows·T⁻¹·columns for the transport matrix T = ω − H on the device and
T = g⁻¹(ω) − H on the leads. It is built once for a model, and then run at many points.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..aliases import Values
from ..holding import PicklesWithoutCaches
from ..leads.lead_block import LeadBlock
from ..symbolic.elimination import Elimination


def generic_phases(indices: Sequence[int]) -> np.ndarray:
    """One for each index, in a pattern that no symmetry of a model shares."""
    return np.asarray(np.exp(2.4j * np.square(indices)))


class LeadInputs(NamedTuple):
    """The inputs `slots` are the entries of H − g⁻¹ on a lead's block, row by row.

    `couplings` has the number of the input that H gives each entry.
    """

    block: LeadBlock
    slots: range
    couplings: tuple[int, ...]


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
    """The steps of an elimination as index arrays. Vertices are numbered in the steps' order.

    The numbers that it starts from are its inputs: first the distinct `coefficients` of H and of
    the rows and columns, and then the entries of the leads' blocks.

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
        self.blocks = [block for block in self.system.blocks if block.vertices[0] in position]

        index: dict[sp.Expr, int] = {sp.S.Zero: 0}
        couplings = dict(graph.couplings)
        on_blocks = [
            tuple(index.setdefault(couplings.pop(p, sp.S.Zero), len(index)) for p in block.pairs)
            for block in self.blocks
        ]
        #: Columns of (u, v, input), (row, v, input) and (column, v, input).
        self.links = _numbered(
            ((position[u], position[v], x) for (u, v), x in couplings.items()), index
        )
        self.rows, self.columns = (
            _numbered(
                ((k, position[v], c) for k, x in enumerate(side) for v, c in x.items()), index
            )
            for side in (elimination.rows, elimination.columns)
        )
        self.ports = len(elimination.rows), len(elimination.columns)
        self.shape = (self.size,) if diagonal else self.ports
        self.span = self.size - int(np.min([self.size, *self.rows[1], *self.columns[1]]))

        self.coefficients, self.input_count = list(index), len(index)
        self.leads = self._link_the_leads(on_blocks)
        self.with_symbols = [k for k, x in enumerate(self.coefficients) if x.free_symbols]
        self.symbols = set().union(
            *(self.coefficients[k].free_symbols for k in self.with_symbols),
            *(block.symbols for block in self.blocks),
        )
        evaluate = Evaluator({})
        #: The inputs that are the same at every point. The others are 0 here.
        self.numbers = np.zeros(self.input_count, complex)
        self.numbers[: len(index)] = [0 if x.free_symbols else evaluate(x) for x in index]
        self.sources = self._sources()

    def _link_the_leads(self, on_blocks: list[tuple[int, ...]]) -> list[LeadInputs]:
        """Adds the inputs and the links of each block. Equal blocks, as of two spins, share."""
        distinct: dict[object, LeadInputs] = {}
        for block, couplings in zip(self.blocks, on_blocks):
            if (key := (block.inverse, couplings)) not in distinct:
                slots = range(self.input_count, self.input_count + len(couplings))
                distinct[key], self.input_count = LeadInputs(block, slots, couplings), slots.stop
            at = [self.position[v] for v in block.vertices]
            links = np.array([np.repeat(at, len(at)), np.tile(at, len(at)), distinct[key].slots])
            self.links = np.hstack([self.links, links])
        return list(distinct.values())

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

    @property
    def is_slow(self) -> bool:
        """Whether a lead's g takes about a millisecond or more for each point."""
        return any(block.is_slow for block in self.blocks)

    @cached_property
    def _energy_inputs(self) -> dict[str | None, np.ndarray]:
        """The inputs that link the device to each lead, and under None those within the device."""
        owners = [self.system.lead_of.get(v.name) for v in self.position]
        u, v, value = self.links
        return {
            name: np.unique(
                value[self.has_omega[u] & np.array([x == name for x in owners], bool)[v]]
            )
            for name in (None, *self.system.leads)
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
        for block, slots, couplings in program.leads:
            inverse_g, error = block.inverse_at(evaluate)
            entries = -inverse_g.reshape(*inverse_g.shape[:-2], len(slots))
            if any(couplings):
                own = np.broadcast_arrays(*(evaluate(program.coefficients[k]) for k in couplings))
                entries = entries + np.stack(own, axis=-1)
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
        of_leads = self.moving >= len(self.program.coefficients)
        return np.asarray(np.isfinite(self.varying[of_leads]).all(axis=0))

    def table(self, points: np.ndarray, varying: np.ndarray | None = None) -> np.ndarray:
        """All inputs at some of the points, one row for each point."""
        table = np.tile(self.constants, (len(points), 1))
        table[:, self.moving] = (self.varying if varying is None else varying)[:, points].T
        return table
