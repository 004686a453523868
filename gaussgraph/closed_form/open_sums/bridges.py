"""The self-energy that n uniform cells add to the two cells beside them, in closed form.

In a sector, the links from cell to cell are X = u vᵀ and Y = p qᵀ. With the cell's own g = D⁻¹, let
α = vᵀg p, β = vᵀg u, γ = qᵀg p and δ = qᵀg u. One more cell turns the self-energy s·u qᵀ into

    s → α + βγ s/(1 − δs).

With τ² = βγ, a = (βγ − αδ)/τ, x = (1/τ + a)/2 and Q = U_n(x) − a U_{n−1}(x), n cells give

    s = α U_{n−1}/τQ on the first side,    δ U_{n−1}/τQ on the second,    and (β/τ)^±n/Q across.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import cast

import sympy as sp

from ... import limits
from ...algebra.coefficients import exact, omega
from ...algebra.polynomial import Op
from ...model.sums.system_with_sums import SystemWithSums
from ...symbolic.elimination import Elimination, plan
from ...symbolic.graph import Links
from ...symbolic.open_sums.uniform_cells import Skeleton, UniformCells, skeleton
from ...symbolic.replay import is_port
from ..bareiss import Entries, determinant, schur_complement, transport_entries
from ..cuts import with_cuts
from ..expansion import limit
from ..field import Field, Fraction, TooLarge, fraction_of, substituted
from ..poles.radicals import square_root
from ..writing import formula
from .chebyshev import ChebyshevU, as_number, period_at
from .exact_matrices import cancelled, echelon, inverse, product
from .sectors import ChainSector, sectors
from .uniform import retarded_root


class NoClosedFormError(TooLarge):
    """The chain's cell does not decouple."""

    def __init__(self, sizes: Collection[str]) -> None:
        name = "N" if "N" in sizes else min(sizes, default="its length")
        super().__init__("of this chain is not known for an open length", f"{name} a number")


def sectors_of(bulk: UniformCells, frequency: sp.Expr = omega) -> list[ChainSector] | None:
    onsite, forward, backward = (m.applyfunc(exact) for m in bulk[:3])
    return sectors(frequency * sp.eye(onsite.rows) - onsite, forward, backward)


def decouples(elimination: Elimination) -> bool:
    """Whether all its chains have sectors for any ω."""
    system = cast(SystemWithSums, elimination.graph.system)
    frame = skeleton(system, [v for x in (*elimination.rows, *elimination.columns) for v in x])
    return frame is not None and all(map(sectors_of, frame.bulks))


def _column_and_row(matrix: sp.Matrix) -> tuple[sp.Matrix, sp.Matrix]:
    """Their product is the matrix, which has at most the rank 1."""
    row, pivots = echelon(matrix)
    return (matrix[:, pivots[0]], row) if pivots else (matrix[:, 0], matrix[0, :])


@dataclass
class _Bridges:
    """The self-energies of some bulks, in unknowns that have `meanings`."""

    sizes: Collection[str]
    links: Links = field(default_factory=dict)
    meanings: dict[sp.Expr, sp.Expr] = field(default_factory=dict)
    _shared: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = field(default_factory=dict)
    bounds: list[sp.Basic] = field(default_factory=list)

    def _unknown(self, meaning: sp.Expr) -> sp.Symbol:
        self.meanings[unknown := sp.Dummy()] = meaning
        return unknown

    def _chebyshev(
        self, n: sp.Expr, x: sp.Expr, a: sp.Expr, across: bool
    ) -> tuple[sp.Expr, sp.Expr]:
        """Q and U_{n−1}. `across`, the two are tied by U_n² − 2x U_n U_{n−1} + U_{n−1}² = 1."""
        lower = ChebyshevU(n - 1, x)
        q = self._unknown(ChebyshevU(n, x) - a * lower)
        if not across or (curvature := cancelled(1 - 2 * x * a + a**2)) == 0:
            return q, self._unknown(lower)
        root = sp.sqrt(cancelled(x**2 - 1) * q**2 + curvature)
        self.meanings[root] = curvature * lower + (a - x) * self.meanings[q]
        return q, (root - (a - x) * q) / curvature

    def _amplitudes(
        self, bulk: UniformCells, alpha: sp.Expr, beta: sp.Expr, gamma: sp.Expr, delta: sp.Expr
    ) -> list[sp.Expr]:
        """The share of α and δ that each side gets, and what passes forward and backward."""
        n, across = bulk.length, bool(bulk.before and bulk.behind)
        number, rest = n.as_coeff_Add()
        if (both := cancelled(beta * gamma)) == 0:
            if across and (beta != 0 or gamma != 0):
                raise NoClosedFormError(self.sizes)
            self.bounds.append(sp.true if n.is_infinite else sp.Ge(rest, 1 - number))
            return [sp.S.One, sp.S.Zero, sp.S.Zero]
        trace = 1 + both - alpha * delta
        if n.is_infinite:
            # The fixed point is 1/(λ − βγ + αδ), with the larger root λ of λ² − trace·λ + βγ.
            whole = Field([trace, both, omega])
            scale = whole.fraction(whole(trace).denominator, whole.one)
            if not whole(trace).numerator.degrees()[whole.index[omega]]:
                raise NoClosedFormError(self.sizes)
            root = with_cuts(retarded_root(whole(trace) * scale, whole(both) * scale * scale))
            return [2 / (2 - trace + root / formula(scale)), sp.S.Zero, sp.S.Zero]
        if n.xreplace(dict.fromkeys(n.free_symbols, sp.S.One)) < 0 or len(n.free_symbols) > 1:
            self.bounds.append(sp.Ge(rest, -number))
        tau = square_root(fraction_of(both))
        x = formula(fraction_of(trace / (2 * tau)))
        if x.could_extract_minus_sign():
            tau, x = -tau, -x
        if period_at(as_number(x)):
            # Some lengths have a level right here, and the limit needs the frequency.
            raise NoClosedFormError(self.sizes)
        q, lower = self._chebyshev(n, x, cancelled((trace - 1) / tau), across)
        forward, backward = self._powers(cancelled(beta / tau), n) if across else (0, 0)
        return [lower / (tau * q), forward / q, backward / q]

    def _powers(self, ratio: sp.Expr, n: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """ratio^n and its inverse. Sectors whose ratios are equal or inverse share an unknown."""
        (number, rest), sign = n.as_coeff_Add(), sp.S.One
        base = formula(fraction_of(ratio))
        # The sign is chosen as if the symbols that come later in the alphabet were the larger ones.
        trial = {s: sp.Integer(k) for k, s in enumerate(sorted(base.free_symbols, key=str), 2)}
        if base.xreplace(trial).is_negative:
            base = -base
            sign = self._shared.setdefault((sp.S.NegativeOne, rest), sp.sign(sp.Dummy(real=True)))
            self.meanings[sign] = (-1) ** rest
        known = (
            unknown**way
            for (other, exponent), unknown in self._shared.items()
            for way in (1, -1)
            if exponent == rest and cancelled(base - other**way) == 0
        )
        if (power := sp.S.One if base == 1 else next(known, None)) is None:
            power = self._shared[base, rest] = self._unknown(base**rest)
        return sign * power * ratio**number, sign / (power * ratio**number)

    def add(self, bulk: UniformCells, sector: ChainSector) -> None:
        (u, v), (p, q) = _column_and_row(sector.forward), _column_and_row(sector.backward)
        if (g := inverse(sector.onsite)) is None:
            raise NoClosedFormError(self.sizes)
        alpha, beta, gamma, delta = (
            product(r, g, c)[0] for r, c in ((v, p), (v, u), (q, p), (q, u))
        )
        share, forward, backward = self._amplitudes(bulk, alpha, beta, gamma, delta)
        for rows, columns, matrix, factor in (
            (bulk.before, bulk.before, alpha * u * q, share),
            (bulk.behind, bulk.behind, delta * p * v, share),
            (bulk.before, bulk.behind, u * v, forward),
            (bulk.behind, bulk.before, p * q, backward),
        ):
            if rows and columns and factor != 0:
                whole = product(sector.to_rows, matrix, sector.to_columns)
                for (i, j), x in whole.todok().items():
                    pair = rows[i], columns[j]
                    self.links[pair] = self.links.get(pair, 0) + x * factor


def _bridges(
    frame: Skeleton, sizes: Collection[str], frequency: sp.Expr | None
) -> tuple[_Bridges, bool]:
    """For any ω, or else at the `frequency`; and whether they hold only there."""
    bridges, is_frozen = _Bridges(sizes), False
    for bulk in frame.bulks:
        parts = sectors_of(bulk)
        if parts is None and frequency is not None and not bulk.length.is_infinite:
            parts, is_frozen = sectors_of(bulk, frequency), True
        if parts is None:
            raise NoClosedFormError(sizes)
        for sector in parts:
            bridges.add(bulk, sector)
    return bridges, is_frozen


def across_chains(
    system: SystemWithSums,
    ports: Entries,
    kept: Sequence[Op],
    frequency: sp.Expr | None,
) -> tuple[dict[tuple[Op, Op], Fraction], sp.Basic]:
    """The walks among the `kept` vertices and the `ports`, and the sizes for which they hold.

    The ports are extra entries of the transport matrix. With a `frequency`, the result may hold
    only there, and is then finite.
    """
    sizes = system.open_sizes
    vertices = [v for pair in ports for v in pair if not is_port(v)]
    if (frame := skeleton(system, [*kept, *vertices])) is None:
        raise NoClosedFormError(sizes)
    bridges, is_frozen = _bridges(frame, sizes, frequency)
    entries = {
        (u, v): exact(x) if u not in kept or v not in kept else sp.S.Zero
        for (u, v), x in transport_entries(frame.graph).items()
    }
    entries = {pair: x - bridges.links.get(pair, 0) for pair, x in entries.items()}
    steps = plan(frame.graph, kept)
    steps = tuple(step for step in steps if step.vertex not in kept)
    if is_frozen:
        whole = determinant(entries, steps, limits.EXACT_TERMS)
        if not limit(whole, omega, frequency):
            raise NoClosedFormError(sizes)
    remaining = schur_complement(entries | ports, steps, limits.EXACT_TERMS)

    def finished(x: Fraction) -> Fraction:
        if is_frozen and all(g == omega or not g.has(omega) for g in x.unknowns().values()):
            x = limit(x, omega, frequency) or x.scaled(0)
        return substituted([x], lambda g: bridges.meanings.get(g, g))[0].scaled(-1)

    walks = {pair: finished(x) for pair, x in remaining.items()}
    return walks, sp.And(*bridges.bounds)
