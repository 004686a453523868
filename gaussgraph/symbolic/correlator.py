"""The two operators of ⟨⟨a; b⟩⟩ and the choices for its elimination, apart from any one model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..algebra.polynomial import Op, Polynomial
from ..algebra.sums import Rule, moved, put_in
from ..errors import ParameterError
from ..model.system import System
from .blocks import Choice, blocks_of
from .continued_fraction import ContinuedFraction
from .elimination import Combination, Elimination, solve_for, sources
from .graph import LEAD_LEVEL, Graph
from .open_sums.segments import flow

_LARGEST_BLOCK = 16


@dataclass(frozen=True)
class Correlator:
    """⟨⟨a; b⟩⟩ for each a and b, as a `matrix` or for one pair, with the user's choices."""

    a: tuple[Combination, ...]
    b: tuple[Combination, ...]
    matrix: bool = False
    order: str = "min_degree"
    first: tuple[Op, ...] = ()
    blocks: Choice = None

    @property
    def symbols(self) -> set[sp.Symbol]:
        """Those in the coefficients of a and b."""
        return {s for x in (*self.a, *self.b) for c in x.values() for s in c.free_symbols}

    def vertices(self, values: Rule) -> list[Op]:
        """Those of a and b, with these values put into their indices."""
        return [moved(v, values) for x in (*self.a, *self.b) for v in x]

    def graph(self, system: System) -> Graph:
        columns = (v.dagger for b in self.b for v in b)
        return flow(system, (v for a in self.a for v in a), columns)

    def elimination(self, graph: Graph, blocks: Sequence[Sequence[Op]] = ()) -> Elimination:
        columns = list(map(sources, self.b))
        return solve_for(graph, self.a, columns, self.order, self.first, blocks=blocks)

    def _choice(self, graph: Graph) -> Choice:
        """Unless the user says otherwise, the operators of a matrix make one block."""
        listed = [v for a in self.a for v in a]
        plain = len(self.a) == len(listed) == len(set(listed)) and not any(
            map(graph.is_lead, listed)
        )
        own = self.blocks is None and 1 < len(listed) <= _LARGEST_BLOCK and not graph.chains
        return [listed] if own and plain else self.blocks

    def continued_fraction(self, graph: Graph, whole_leads: bool = True) -> ContinuedFraction:
        if blocks := blocks_of(graph, self._choice(graph)):
            leads = dict.fromkeys(filter(graph.is_lead, graph.vertices), LEAD_LEVEL)
            graph = replace(graph, levels={**graph.levels, **leads})
        lead_blocks = graph.lead_blocks() if whole_leads else []
        elimination = self.elimination(graph, [*blocks, *lead_blocks])
        present = set(elimination.graph.vertices)
        blocks = [kept for block in blocks if (kept := tuple(v for v in block if v in present))]
        return ContinuedFraction(elimination, blocks, self.matrix, whole_leads)

    def of(self, system: System, values: Rule) -> "Correlator":
        """In the modes of another system, with these values put in."""

        def combination(x: Combination) -> Combination:
            polynomial = Polynomial.collect(put_in(((v,), c), values) for v, c in x.items())
            if not polynomial.terms:
                raise ParameterError("These values make one of the two operators zero.")
            return system.linear(polynomial)

        blocks = self.blocks
        if isinstance(blocks, Sequence):
            blocks = tuple(tuple(moved(v, values) for v in block) for block in blocks)
        a, b = (tuple(map(combination, side)) for side in (self.a, self.b))
        return replace(self, a=a, b=b, blocks=blocks)
