"""From a Bloch matrix h(k) to the sums of a Hamiltonian in real space.

With c_j = Σ_k e^{ik·j} c_k/√N, the term e^{ik·R} in row a and column b is Σ_j ψ†_{a,j} ψ_{b,j+R}. A
hole in the spinor ψ_k is c†_{−k}. If ψ holds each mode with its hole, then H = ½ Σ_k ψ_k† h ψ_k.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ...algebra.coefficients import conjugate
from ...algebra.hermiticity import coefficients_agree
from ...algebra.members import member
from ...algebra.names import spelt_out
from ...algebra.operators import Family, as_expression
from ...algebra.polynomial import ANNIHILATION, CREATION, MAJORANA, Op, Polynomial
from ...algebra.spinors import is_list
from ...algebra.sums import Term, places, summed
from ...aliases import ExprLike, MatrixLike, Name, OperatorLike
from ...errors import ModelError, abridge, listing
from ...leads.routines.crystal.hoppings import Amplitudes, Shift, opposite
from ...text.grammar import LOOKALIKES, NAME
from ...text.matrices import matrix_entries
from .fourier_series import Series, fourier_series

#: One momentum, or one for each direction.
Momenta: TypeAlias = Name | Sequence[Name]
#: How far one direction extends.
Extent: TypeAlias = ExprLike | str | None

_SPINOR_ENTRY = re.compile(rf"([-+]?)\s*(?:dag\(\s*({NAME})\s*\)|({NAME})\s*(\^?†|\^\\dagger)?)")
#: The names by which a parameter is known to be a momentum along the surface.
_MOMENTUM_NAME = re.compile(r"[kqp](_?([xyz0-9]|par(allel)?|perp))?")
#: A float below this fraction of h's largest number is a rounded zero.
_NOISE = 1e-14


class _Component(NamedTuple):
    """An entry of the spinor, which is `phase` times `op`."""

    phase: sp.Expr
    op: Op


def _component(x: OperatorLike | Family) -> _Component:
    if isinstance(x, Family):
        kind = ANNIHILATION if x.square is None else MAJORANA
        return _Component(sp.S.One, Op(kind, x.name, float(x.square or 0)))
    if isinstance(x, str):
        if match := _SPINOR_ENTRY.fullmatch(x.translate(LOOKALIKES).strip()):
            sign, daggered, name, dagger = match.groups()
            kind = CREATION if daggered or dagger else ANNIHILATION
            return _Component(sp.Integer(sign + "1"), Op(kind, spelt_out(daggered or name)))
    elif len(terms := Polynomial.of(as_expression(x, "An entry of basis")).terms) == 1:
        ((ops, phase),) = terms.items()
        if len(ops) == 1 and ops[0].is_fermionic and abs(phase) == 1 and not places(ops[0]):
            return _Component(phase, ops[0])
    raise ModelError(
        f'An entry of basis is one operator without an index, such as "c", "c†" or "-c_up†", and '
        f"not {abridge(str(x), 40)}."
    )


def _spinor(basis: str | Sequence[OperatorLike], size: int) -> list[_Component]:
    listed = basis.replace(",", " ").split() if isinstance(basis, str) else basis
    spinor = list(map(_component, listed if is_list(listed) else [listed]))
    if len(spinor) != size or len({x.op for x in spinor}) < size:
        raise ModelError(f"h is {size}×{size}, so basis must list {size} different operators.")
    return spinor


def _partners(spinor: Sequence[_Component]) -> list[int] | None:
    """The row of the conjugate of each entry, if the spinor has them all."""
    row = {x.op: k for k, x in enumerate(spinor)}
    lone = [x.op for x in spinor if x.op.dagger not in row]
    if 0 < len(lone) < len(spinor):
        raise ModelError(
            f"basis holds some modes with their conjugates, but {lone[0]} without "
            f"{lone[0].dagger}. Give h rows for both."
        )
    return None if lone else [row[x.op.dagger] for x in spinor]


def _momenta(k: Momenta, symbols: Iterable[sp.Symbol]) -> list[sp.Symbol]:
    """As real symbols. Those of h are matched by name, whatever they assume."""
    listed = list(k) if is_list(k) else [k]
    if not (0 < len(listed) <= 3 and all(isinstance(q, str | sp.Symbol) for q in listed)):
        raise ModelError(f"k is a symbol, or a tuple of two or three symbols, and not {k!r:.60}.")
    names, known = [str(q) for q in listed], sorted(s.name for s in symbols)
    if len(set(names)) < len(names):
        raise ModelError(f"k names a momentum twice: {listing(names)}.")
    if not set(names) & set(known):
        raise ModelError(f"h does not depend on {listing(names)}. Its symbols: {listing(known)}.")
    return [sp.Symbol(name, real=True) for name in names]


def _for_each_direction(value: object, dimension: int, name: str) -> list:
    listed = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * dimension
    if len(listed) != dimension:
        raise ModelError(f"{name} needs one entry for each of the {dimension} momenta in k.")
    return listed


def _range(extent: Extent) -> tuple[sp.Expr, sp.Expr]:
    if extent is None:
        return -sp.oo, sp.oo
    if isinstance(extent, str) and extent.isidentifier():
        extent = (
            sp.oo if extent in ("oo", "inf") else sp.Symbol(extent, integer=True, positive=True)
        )
    last = as_expression(extent, "An entry of cells")
    if last.is_number and last != sp.oo and not (last.is_Integer and last > 0):
        raise ModelError(
            f"An entry of cells is None, a positive whole number, a symbol or sp.oo, not {last}."
        )
    return sp.S.One, last


def _spacing(value: ExprLike) -> sp.Expr:
    spacing = as_expression(value, "spacing")
    if spacing.is_number and not (spacing.is_positive and spacing.is_finite):
        raise ModelError(f"spacing must be positive, and not {spacing}.")
    return spacing


def _whole_shifts(
    series: Mapping[tuple[int, int], Series], partners: Sequence[int] | None, dimension: int
) -> Amplitudes:
    """The h_R. Phases e^{ik·τ} of the orbitals' places τ inside a cell are gauged away."""
    import networkx as nx  # slow to load

    links, zero = nx.DiGraph(), np.zeros(dimension, object)
    steps = [(a, b, np.array(next(iter(x)))) for (a, b), x in series.items() if x]
    for a, b, step in [*steps, *((a, b, zero) for a, b in enumerate(partners or ()))]:
        links.add_edges_from([(a, b, {"step": step}), (b, a, {"step": -step})])
    place: dict[int, np.ndarray] = {}
    for root in (a for a in sorted(links) if a not in place):
        place[root] = zero
        for a, b in nx.bfs_edges(links, root):
            moved = place[a] + links[a][b]["step"]
            place[b] = np.array([x % 1 if sp.S(x).is_Rational else 0 for x in moved])
    amplitudes = {}
    for (a, b), entry in series.items():
        for frequencies, x in entry.items():
            shift = np.array(frequencies) + place[a] - place[b]
            if not all(n.is_Integer for n in shift):
                raise ModelError(
                    f"h[{a}, {b}] has a hopping over ({listing(frequencies)}) cells, which is no "
                    "whole number. Write h in the momenta k·a₁, k·a₂, … along the lattice vectors, "
                    "in which its period is 2π, or give the lattice constant as spacing."
                )
            amplitudes[tuple(map(int, shift)), a, b] = x
    floats = {
        at: abs(complex(x)) for at, x in amplitudes.items() if x.is_number and x.has(sp.Float)
    }
    noise = _NOISE * max(floats.values(), default=0)
    return {at: x for at, x in amplitudes.items() if floats.get(at, np.inf) > noise}


def _require_hermitian(amplitudes: Amplitudes, h: Mapping[tuple[int, int], sp.Expr]) -> None:
    for (shift, a, b), x in amplitudes.items():
        mirrored = conjugate(amplitudes.get((opposite(shift), b, a), sp.S.Zero))
        if coefficients_agree(x, mirrored):
            continue
        entry, other = (abridge(str(h.get(at, 0))) for at in ((a, b), (b, a)))
        fault = "is not real" if a == b else f"is not the conjugate of h[{b}, {a}] = {other}"
        unreal = sorted(s.name for s in x.free_symbols if not s.is_real)
        hint = ""
        if unreal and coefficients_agree(x, mirrored, force_real=True):
            hint = f' If {unreal[0]} is real, declare it: sp.Symbol("{unreal[0]}", real=True).'
        raise ModelError(f"h is not Hermitian: h[{a}, {b}] = {entry} {fault}.{hint}")


def _asymmetric_entry(
    amplitudes: Amplitudes, partners: Sequence[int], reversed_too: Iterable[sp.Symbol] = ()
) -> tuple[int, int] | None:
    """A row and a column at which h_ab(k) = −h_{b†a†}(−k) fails."""
    reversal = {q: -q for q in reversed_too}
    for (shift, a, b), x in amplitudes.items():
        image = amplitudes.get((opposite(shift), partners[b], partners[a]), sp.S.Zero)
        if not coefficients_agree(x, -image.xreplace(reversal)):
            return a, b
    return None


def _broken_symmetry(
    h: Mapping[tuple[int, int], sp.Expr],
    spinor: Sequence[_Component],
    entry: tuple[int, int],
    image: tuple[int, int],
) -> ModelError:
    (a, b), (c, d) = entry, image
    phase = -sp.Mul(*(spinor[n].phase for n in (a, d))) / sp.Mul(*(spinor[n].phase for n in (b, c)))
    fault = "must be odd in k"
    if entry != image:
        sign = {1: "", -1: "minus "}.get(phase, f"{phase} times ")
        fault = f"must be {sign}h[{c}, {d}] = {abridge(str(h.get(image, 0)))}, taken at −k"
    basis = listing(x.op if x.phase == 1 else f"{x.phase}*{x.op}".replace("1*", "") for x in spinor)
    return ModelError(
        f"h breaks the particle-hole symmetry of the basis ({basis}): h[{a}, {b}] = "
        f"{abridge(str(h.get(entry, 0)))} {fault}. Check the order and the signs of the basis."
    )


def _index_names(dimension: int, taken: set[str]) -> list[sp.Symbol]:
    stem = next(x for x in "jnlmr" if not taken & {x, f"{x}_x", f"{x}_y", f"{x}_z"})
    names = [stem] if dimension == 1 else [f"{stem}_{axis}" for axis in "xyz"[:dimension]]
    return [sp.Symbol(name, integer=True) for name in names]


def _at(op: Op, cell: Iterable[sp.Expr]) -> Op:
    return op._replace(name=member(op.name, tuple(cell)))


def _sum_over_cells(
    a: Op, b: Op, shift: Shift, x: sp.Expr, ranges: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]
) -> Iterable[Term]:
    """Σ_j x a_j b_{j+shift} over all j for which both cells exist, less its constant."""
    if a.kind > b.kind:
        a, b, shift, x = b, a, opposite(shift), -x
    cells = ([j + max(sign * n, 0) for j, n in zip(ranges, shift)] for sign in (-1, 1))
    terms: Iterable[Term] = [(tuple(map(_at, (a, b), cells)), x)]
    for (j, (first, last)), n in zip(ranges.items(), shift):
        terms = summed(terms, j, first, last - abs(n))
    return terms


def _each_once(amplitudes: Amplitudes, ops: Sequence[Op], partners: Sequence[int]) -> Amplitudes:
    """One of each two entries that are the same term of H. That makes up for the factor ½."""

    def rank(shift: Shift, a: int, b: int) -> tuple[object, ...]:
        return -ops[a].kind - ops[b].kind, opposite(shift), a, b

    return {
        (shift, a, b): x / sp.sqrt(ops[a].norm * ops[b].norm)
        for (shift, a, b), x in amplitudes.items()
        if rank(shift, a, b) < rank(opposite(shift), partners[b], partners[a])
    }


def _modes(ops: Sequence[Op], ranges: Iterable[tuple[sp.Expr, sp.Expr]]) -> Iterator[Op]:
    """Those of a finite piece, cell by cell."""
    lasts = [last for _, last in ranges]
    if all(last.is_Integer for last in lasts):
        for cell in itertools.product(*(sp.Range(1, last + 1) for last in lasts)):
            yield from (_at(op, cell) for op in dict.fromkeys(op.mode for op in ops))


class RealSpace(NamedTuple):
    """H, the `modes` of a finite piece in order, and the `spinor` that h was written in."""

    hamiltonian: Polynomial
    modes: list[Op]
    spinor: frozenset[Op]


def in_real_space(
    h: MatrixLike | sp.Expr,
    k: Momenta,
    basis: str | Sequence[OperatorLike],
    cells: Extent | Sequence[Extent],
    spacing: ExprLike | Sequence[ExprLike] | None,
) -> RealSpace:
    """The model for the arguments of `Model.from_bloch`."""
    size, entries = matrix_entries(h, "h")
    if operators := [at for at, x in entries.items() if not x.is_commutative]:
        raise ModelError(f"h{list(operators[0])} holds an operator. Those belong into basis.")
    symbols = {s for x in entries.values() for s in x.atoms(sp.Symbol)}
    momenta, spinor = _momenta(k, symbols), _spinor(basis, size)
    real = {s: q for s in symbols for q in momenta if s.name == q.name}
    d, partners, ops = len(momenta), _partners(spinor), [x.op for x in spinor]
    spacings = None
    if spacing is not None:
        spacings = list(map(_spacing, _for_each_direction(spacing, d, "spacing")))
    series = {}
    for (a, b), x in entries.items():
        try:
            series[a, b] = fourier_series(x.xreplace(real), momenta, spacings)
        except ModelError as error:
            raise ModelError(f"In h[{a}, {b}], {error}") from None
    amplitudes = _whole_shifts(series, partners, d)
    _require_hermitian(amplitudes, entries)
    amplitudes = {
        (shift, a, b): x * conjugate(spinor[a].phase) * spinor[b].phase
        for (shift, a, b), x in amplitudes.items()
    }
    if empty := set(range(size)) - {a for _, a, _ in amplitudes}:
        raise ModelError(f"The row of {ops[min(empty)]} in h is zero. Take it out of h and basis.")
    if partners and (entry := _asymmetric_entry(amplitudes, partners)):
        others = [s for s in symbols - real.keys() if _MOMENTUM_NAME.fullmatch(s.name)]
        if MAJORANA in {op.kind for op in ops} or _asymmetric_entry(amplitudes, partners, others):
            raise _broken_symmetry(entries, spinor, entry, (partners[entry[1]], partners[entry[0]]))
        # The holes belong to the opposite value of another momentum, and so are other modes.
        ops = [Op(ANNIHILATION, f"{x.name}_hole") if x.kind == CREATION else x for x in ops]
    elif partners:
        amplitudes = _each_once(amplitudes, ops, partners)
    extents = list(map(_range, _for_each_direction(cells, d, "cells")))
    taken = {s.name for s in symbols.union(*(last.free_symbols for _, last in extents))}
    ranges = dict(zip(_index_names(d, taken | {op.name for op in ops}), extents))
    hamiltonian = Polynomial.collect(
        term
        for (shift, a, b), x in amplitudes.items()
        for term in _sum_over_cells(ops[a].dagger, ops[b], shift, x, ranges)
    )
    return RealSpace(hamiltonian, list(_modes(ops, extents)), frozenset(ops))
