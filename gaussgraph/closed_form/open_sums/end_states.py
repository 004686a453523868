"""The zero modes of half-infinite chains that are scalar recursions at ω = 0, as Kitaev's is.

In each sector, x ψ_{j+1} = d ψ_j − y ψ_{j−1} has the solutions λ^j. Two, one or none of the λ lie
in the unit circle, depending on the parameters. In each such phase, the zero modes are the null
vectors Ψ among the decaying solutions, and the residue of G is the projector Ψ (Ψ†Ψ)⁻¹ Ψ†.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from ...algebra.coefficients import conjugate, exact
from ...algebra.polynomial import Op
from ...model.sums.system_with_sums import SystemWithSums
from ...symbolic.elimination import Elimination
from ...symbolic.graph import Graph
from ...symbolic.open_sums.uniform_cells import Skeleton, UniformCells, is_one_plain_chain, skeleton
from ..field import fraction_of
from ..writing import formula
from .bridges import NoClosedFormError, sectors_of
from .exact_matrices import cancelled, inverse, null_space, product
from .sectors import ChainSector

#: Each sector triples the number of phases to try.
_MOST_SECTORS = 4


def _is_positive(x: sp.Expr) -> sp.Basic:
    """x > 0 for a real x, without the factors that cannot change its sign."""
    kept = []
    for factor in sp.Mul.make_args(sp.factor(formula(fraction_of(x)))):
        base, n = factor.as_base_exp()
        if not (factor.is_nonnegative or n.is_even):
            kept.append(base)
    rest = sp.expand(sp.Mul(*kept))
    return sp.false if x == 0 else sp.Gt(rest.primitive()[1], 0)


def _phases(sector: ChainSector) -> dict[int, sp.Basic]:
    """When that many roots of xλ² − dλ + y lie in the unit circle, by the Schur-Cohn test."""
    d, x, y = (m[0] for m in sector[:3])
    gap = cancelled(x * conjugate(x) - y * conjugate(y))
    mixed = d * conjugate(x) - y * conjugate(d)
    margin = cancelled(gap**2 - mixed * conjugate(mixed))
    if gap == 0:  # Then |λ₁λ₂| = 1, and the sector has a band at ω = 0 unless this holds.
        return {1: _is_positive(cancelled(d * conjugate(d) - 4 * x * conjugate(x)))}
    both = _is_positive(margin)
    return {2: both & _is_positive(gap), 0: both & _is_positive(-gap), 1: _is_positive(-margin)}


class _Tail(NamedTuple):
    """One sector of a bulk that goes on from the vertices `before` to infinity."""

    bulk: UniformCells
    sector: ChainSector


def _adjoint(matrix: sp.Matrix) -> sp.Matrix:
    return matrix.T.applyfunc(conjugate)


def _norms(vertices: Sequence[Op]) -> sp.Matrix:
    """The metric in which the transport matrix is Hermitian."""
    return sp.diag(*(sp.Rational(1, v.norm) for v in vertices))


def _geometric_sum(first: sp.Matrix, step: sp.Matrix, left: sp.Matrix) -> sp.Matrix:
    """S = Σ_k left^k · first · step^k, from S − left·S·step = first."""
    size = first.rows * first.cols
    solver = inverse(sp.eye(size) - sp.kronecker_product(left, step.T))
    assert solver is not None
    return product(solver, first.reshape(size, 1)).reshape(*first.shape)


class _Phase:
    """The unknowns are ψ on the graph, and then ψ on the first cell of each tail."""

    def __init__(self, graph: Graph, tails: Sequence[_Tail], counts: Sequence[int]) -> None:
        self.graph, self.tails, size = graph, tails, len(graph.vertices)
        place, self.width = {v: k for k, v in enumerate(graph.vertices)}, size + len(tails)
        self.equations = sp.zeros(size, self.width)
        for (u, v), x in graph.links.items():
            self.equations[place[u], place[v]] = -exact(x)
        #: For each tail, the rows that give its first amplitudes, and their step to the next.
        self.waves: list[tuple[sp.Matrix, sp.Matrix]] = []
        for k, ((bulk, sector), count) in enumerate(zip(tails, counts)):
            last, first = sp.zeros(1, self.width), sp.eye(self.width)[size + k, :]
            for i, v in enumerate(bulk.before):
                self.equations[place[v], size + k] = -(sector.to_rows * sector.forward)[i]
                last[place[v]] = sector.to_columns[i]
            d, x, y = (m[0] for m in sector[:3])
            if count == 2:
                self.waves.append((first.col_join(last), sp.Matrix([[d / x, -y / x], [1, 0]])))
                continue
            decay = (
                2 * y / (d * (1 + sp.sqrt(formula(fraction_of(1 - 4 * x * y / d**2)))))
                if count
                else 0
            )
            self.waves.append((first, sp.Matrix([[decay]])))
            conditions = [first - decay * last] if count else [first, last]
            self.equations = sp.Matrix.vstack(self.equations, *conditions)

    def _overlaps(self, modes: sp.Matrix) -> sp.Matrix:
        size = len(self.graph.vertices)
        total = _adjoint(modes[:size, :]) * _norms(self.graph.vertices) * modes[:size, :]
        decaying = [
            (tail, amplitudes, step)
            for tail, (rows, step) in zip(self.tails, self.waves)
            if any(amplitudes := product(rows, modes))
        ]
        for (a, left, back), (b, right, step) in itertools.product(decaying, repeat=2):
            if a.bulk is b.bulk:
                first = sp.zeros(back.rows, step.rows)
                first[0] = (_adjoint(a.sector.columns) * _norms(a.bulk.before) * b.sector.columns)[
                    0
                ]
                total += _adjoint(left) * _geometric_sum(first, step, _adjoint(back)) * right
        return total

    def leading_term(self) -> tuple[bool, sp.Matrix]:
        """Whether T⁻¹ has a pole at ω = 0; and its residue if so, or else its value."""
        size = len(self.graph.vertices)
        if not (modes := null_space(self.equations)).cols:
            return False, _inverted(self.equations)[:size, :size]
        on_the_graph = modes[:size, :]
        dual = _adjoint(on_the_graph) * _norms(self.graph.vertices)
        return True, on_the_graph * _inverted(self._overlaps(modes)) * dual


def _inverted(matrix: sp.Matrix) -> sp.Matrix:
    if (result := inverse(matrix)) is None:
        raise NoClosedFormError(())
    return result


def _frame_and_tails(elimination: Elimination) -> tuple[Skeleton, list[_Tail]]:
    system = elimination.graph.system
    ends = [v for x in (*elimination.rows, *elimination.columns) for v in x]
    frame = skeleton(system, ends) if isinstance(system, SystemWithSums) else None
    if frame is None or any(map(frame.graph.is_lead, frame.graph.vertices)):
        raise NoClosedFormError(system.open_sizes)
    tails = []
    for bulk in (x if x.before else x.mirrored() for x in frame.bulks):
        parts = sectors_of(bulk, sp.S.Zero) if bulk.length.is_infinite else None
        if parts is None or any(sector.onsite.rows > 1 for sector in parts):
            raise NoClosedFormError(system.open_sizes)
        tails += [_Tail(bulk, sector) for sector in parts]
    if len(tails) > _MOST_SECTORS:
        raise NoClosedFormError(())
    return frame, tails


class _AtZero(NamedTuple):
    """In the phase where the `condition` holds: whether there is a zero mode, and the residue of
    each ⟨⟨a; b⟩⟩ if so, or else its value."""

    condition: sp.Basic
    has_pole: bool
    entries: sp.Matrix


def _at_zero_frequency(elimination: Elimination) -> Iterator[_AtZero]:
    """For each phase that has a gap."""
    frame, tails = _frame_and_tails(elimination)
    rows, columns = (
        sp.Matrix([[exact(sp.S.One * x.get(v, 0)) for v in frame.graph.vertices] for x in side])
        for side in (elimination.rows, elimination.columns)
    )
    for choice in itertools.product(*(_phases(tail.sector).items() for tail in tails)):
        counts, conditions = zip(*choice)
        condition, in_each_bulk = sp.And(*conditions), dict[int, int]()
        for tail, count in zip(tails, counts):
            in_each_bulk[id(tail.bulk)] = in_each_bulk.get(id(tail.bulk), 0) + count - 1
        if condition != sp.false and not any(in_each_bulk.values()):
            has_pole, matrix = _Phase(frame.graph, tails, counts).leading_term()
            entries = (rows * matrix * columns.T).applyfunc(lambda x: formula(fraction_of(x)))
            yield _AtZero(condition, has_pole, entries)


def weights(elimination: Elimination) -> sp.Matrix:
    """The residue of each ⟨⟨a; b⟩⟩ at ω = 0."""
    phases = [phase for phase in _at_zero_frequency(elimination) if phase.has_pole]
    return sp.ImmutableMatrix(
        len(elimination.rows),
        len(elimination.columns),
        lambda i, j: sp.Piecewise(*((x.entries[i, j], x.condition) for x in phases), (0, True)),
    )


def values(elimination: Elimination) -> list[tuple[sp.Matrix, sp.Basic]]:
    """Each ⟨⟨a; b⟩⟩ at ω = 0, with the condition of its phase. It is `sympy.zoo` on a pole."""
    phases = list(_at_zero_frequency(elimination))
    if not phases or any(phase.has_pole and 0 in phase.entries for phase in phases):
        raise NoClosedFormError(())
    return [
        (x.entries.applyfunc(lambda _: sp.zoo) if x.has_pole else x.entries, x.condition)
        for x in phases
    ]


def poles(elimination: Elimination) -> list[tuple[sp.Expr, sp.Matrix]]:
    """All real poles, if the model is one chiral chain of two bands with a plain end.

    A state at that end is made of two waves with the same spinor. Away from ω = 0 that needs both
    λ₁λ₂ = y/x and λ₁λ₂ = x/y, so the two waves cannot both decay, and zero modes are all there is.
    """
    frame, tails = _frame_and_tails(elimination)
    is_chiral = len(tails) == 2 and not any(
        any(product(sector.to_columns, m.applyfunc(exact), sector.columns))
        for bulk, sector in tails
        for m in bulk[:3]
    )
    if not (is_chiral and len(frame.bulks) == 1 and is_one_plain_chain(elimination.graph.system)):
        raise NoClosedFormError(())
    residues = weights(elimination)
    return [(sp.S.Zero, residues)] if any(residues) else []
