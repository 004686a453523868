"""The observables as formulas.

Each is a sum of parts, one for each mode through which an electron comes in. Past the stated size
it is written in the Green's functions themselves, as named pieces.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import sympy as sp

from ... import limits
from ...algebra.coefficients import conjugate, omega
from ...algebra.polynomial import Op, Polynomial
from ...algebra.sums import put_in
from ...aliases import OperatorLike, Params
from ...closed_form.axis import Part, on_the_axis
from ...closed_form.cuts import with_cuts
from ...closed_form.field import Fraction, TooLarge, fraction_of
from ...closed_form.open_sums.exact import fractions
from ...closed_form.poles import residues
from ...errors import ModelError, ParameterError
from ...model.exact_values import exact_value
from ...model.sums.system_with_sums import SystemWithSums
from ...model.sums.wires import with_wires
from ...model.system import System
from ...symbolic.definitions import guarded
from ...symbolic.elimination import Combination
from ..programs import Frozen, between, singles
from .pieces import piece


class Exactly:
    """The model with the given parameters put in, and the energy.

    Symbols that must be real without saying so, such as a gap or the energy, have real stand-ins.
    """

    def __init__(self, system: System, params: Params, energy: object, *more: sp.Symbol) -> None:
        known = system.symbols_with(more)
        self.system, values = system.given(params, *more)
        self.values = dict(values)
        #: For which sizes the formula holds.
        self.condition = sp.true
        given = exact_value(
            energy, "the energy", known | {omega.name: omega} if isinstance(energy, str) else known
        ).xreplace(self.values)
        if given.has(sp.oo, -sp.oo):
            raise ParameterError("The energy must be finite.")
        unmarked = {s for lead in self.system.leads.values() for s in lead.real_symbols()}
        unmarked |= {s for s in given.free_symbols if s.name not in self.system.symbols}
        real = {s: sp.Symbol(s.name, real=True) for s in unmarked if s.is_real is None}
        self.back = {stand_in: s for s, stand_in in real.items()}
        self.values = {s: x.xreplace(real) for s, x in self.values.items()} | real
        self.system = self.system.substituted(
            {s: x for s, x in real.items() if s.name in self.system.symbols}
        )
        self.energy = given.xreplace(real)

    def operator(self, a: Combination) -> Frozen:
        terms = Polynomial.collect(put_in(((v,), c), self.values) for v, c in a.items())
        return tuple(self.system.linear(terms).items()) if terms.terms else ()

    def result(self, x: sp.Expr) -> sp.Expr:
        return guarded(x, self.condition).xreplace(self.back)

    def green(
        self, rows: Sequence[Frozen], columns: Sequence[Frozen], most_terms: int
    ) -> list[Fraction]:
        """Row by row."""
        elimination = between(self.system, tuple(rows), tuple(columns))
        self.condition &= elimination.graph.condition()
        return [x for row in fractions(elimination, most_terms) for x in row]


def _operator_setting(
    system: System, a: OperatorLike, energy: object, params: Params
) -> tuple[Exactly, Frozen]:
    operator = system.linear(a)
    setting = Exactly(
        system, params, energy, *(s for c in operator.values() for s in c.free_symbols)
    )
    return setting, setting.operator(operator)


def ldos(system: System, a: OperatorLike, energy: object, params: Params) -> sp.Expr:
    setting, operator = _operator_setting(system, a, energy, params)
    if sp.im(setting.energy).is_negative and system.leads:
        raise ParameterError("With leads, the retarded function is defined for Im ω ≥ 0 only.")
    try:
        green = setting.green([operator], [operator], limits.SQUARED_TERMS)
        density = on_the_axis([Part(green, 1, lambda g: g[0].imag.scaled(-1))], setting.energy)
    except TooLarge:
        density = -sp.im(piece(setting.system, operator, operator, setting.energy), evaluate=False)
    return setting.result(_divided_by_pi(density))


def _divided_by_pi(x: sp.Expr) -> sp.Expr:
    if isinstance(x, sp.Piecewise):
        return sp.Piecewise(*((value / sp.pi, where) for value, where in x.args))
    return x / sp.pi


def bound_states(system: System, a: OperatorLike, params: Params) -> list[residues.Pole]:
    setting, operator = _operator_setting(system, a, 0, params)
    (green,) = setting.green([operator], [operator], limits.EXACT_TERMS)
    found = residues.poles(green, only_real=True)
    return [(z.xreplace(setting.back), setting.result(weight)) for z, weight in found]


class _Term(NamedTuple):
    """weight·Γ[u, v]·G[v, a]·Γ[a, b]·G[u, b]*; without u and v, weight·Im Γ[b, a]·G[a, b]."""

    weight: int
    a: Op
    b: Op
    u: Op | None = None
    v: Op | None = None

    @property
    def greens(self) -> list[tuple[Op, Op]]:
        return [(self.v, self.a), (self.u, self.b)] if self.u and self.v else [(self.a, self.b)]

    @property
    def widths(self) -> list[tuple[Op, Op]]:
        return [(self.u, self.v), (self.a, self.b)] if self.u and self.v else [(self.b, self.a)]


def _terms(
    system: System, source: str, weights: Mapping[tuple[str, int], int], own: int
) -> list[_Term]:
    """`own` times N − R = −2 Im Tr ΓG − Tr ΓGΓG†, which is all that the source does not reflect."""

    def pairs(vertices: list[Op]) -> list[tuple[Op, Op]]:
        return [(u, v) for u in vertices for v in vertices if (u, v) in system.lead_block]

    incoming = pairs(system.leads[source].particles)
    terms = [_Term(-2 * own, a, b) for a, b in incoming if own]
    for (name, holes), weight in ({**weights, (source, 0): -own} if own else weights).items():
        outlet = pairs([c.dagger if holes else c for c in system.leads[name].particles])
        terms += [_Term(weight, a, b, u, v) for a, b in incoming for u, v in outlet]
    return terms


def width_of(inverse: Mapping[tuple[Op, Op], Fraction], u: Op, v: Op) -> Fraction:
    """Γ = −i(g⁻¹ − g⁻¹†)."""
    x = inverse[u, v] - inverse[v, u].conjugate()
    return x.scaled(-x.field.ring.gen(x.field.i))


def _inverses(system: System, terms: Iterable[_Term]) -> dict[tuple[Op, Op], Fraction]:
    pairs = dict.fromkeys(p for term in terms for u, v in term.widths for p in ((u, v), (v, u)))
    return {pair: fraction_of(with_cuts(system.lead_block[pair])) for pair in pairs}


def _part(setting: Exactly, terms: list[_Term]) -> Part:
    rows, columns = (sorted({pair[k] for term in terms for pair in term.greens}) for k in (0, 1))
    found = setting.green(singles(rows), singles(columns), limits.SQUARED_TERMS)
    green = {pair: x for pair, x in zip(itertools.product(rows, columns), found) if x}
    terms = [term for term in terms if all(pair in green for pair in term.greens)]
    inverse = _inverses(setting.system, terms)

    def combine(inputs: list[Fraction]) -> Fraction:
        g, g_inverse = dict(zip(green, inputs)), dict(zip(inverse, inputs[len(green) :]))
        width = cache(partial(width_of, g_inverse))
        total = inputs[-1]
        for term in terms:
            product = reduce(operator.mul, (width(*pair) for pair in term.widths))
            if product and len(term.greens) == 2:
                there, back = (g[pair] for pair in term.greens)
                total += (product * there * back.conjugate()).scaled(term.weight)
            elif product:
                total += (product * g[term.a, term.b]).imag.scaled(term.weight)
        return total

    return Part([*green.values(), *inverse.values(), fraction_of(sp.S.Zero)], len(green), combine)


def width_formula(setting: Exactly, u: Op, v: Op) -> sp.Expr:
    if u != v:
        there, back = (
            setting.system.lead_block[p].xreplace({omega: setting.energy}) for p in ((u, v), (v, u))
        )
        return -sp.I * (there - conjugate(back))
    inverse = fraction_of(with_cuts(setting.system.lead_block[u, u]))
    return on_the_axis([Part([inverse], 0, lambda x: x[0].imag.scaled(2))], setting.energy)


def _open_channel(system: System, a: Op) -> Part:
    """1 where the mode has a width."""

    def combine(inputs: list[Fraction]) -> Fraction:
        field = inputs[0].field
        return field.fraction(field.one * int(bool(inputs[0].imag)), field.one)

    return Part([fraction_of(with_cuts(system.lead_block[a, a]))], 0, combine)


def _channels(setting: Exactly, source: str) -> tuple[list[Part], sp.Expr]:
    """The number of open channels: as parts, or for a g without a closed form as steps."""
    modes = setting.system.leads[source].particles
    widths = [width_formula(setting, a, a) for a in modes]
    if any(width.has(sp.im) for width in widths):
        return [], sp.Add(*(sp.Heaviside(width, 0) for width in widths))
    return [_open_channel(setting.system, a) for a in modes], sp.S.Zero


def _in_pieces(setting: Exactly, terms: list[_Term]) -> sp.Expr:
    width = cache(partial(width_formula, setting))

    @cache
    def green(u: Op, v: Op) -> sp.Expr:
        return piece(setting.system, singles([u])[0], singles([v])[0], setting.energy)

    found: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for term in terms:
        g, widths = (
            [green(*pair) for pair in term.greens],
            sp.Mul(*(width(*p) for p in term.widths)),
        )
        if 0 in g:
            continue
        if term.a == term.b and term.u == term.v:
            value = sp.Abs(g[0], evaluate=False) ** 2 if term.u else sp.im(g[0], evaluate=False)
            found[widths] += term.weight * value
        elif term.u:
            found[1] += term.weight * sp.re(widths * g[0] * sp.conjugate(g[1]), evaluate=False)
        else:
            found[1] += term.weight * sp.im(widths * g[0], evaluate=False)
    return sp.Add(*(widths * value for widths, value in found.items()))


def for_transport(system: System, params: Params, energy: object, *terminals: str) -> Exactly:
    setting = Exactly(system, params, energy)
    if isinstance(setting.system, SystemWithSums):
        setting.system = with_wires(setting.system)
    setting.system.require_normal(*terminals)
    if not setting.energy.is_extended_real:
        raise ParameterError(f"energy must be real, not {energy}.")
    return setting


def probability(
    system: System,
    source: str,
    weights: Mapping[tuple[str, int], int],
    energy: object,
    params: Params,
    *,
    not_reflected: int = 0,
    channels: bool = False,
) -> sp.Expr:
    """Σ weight × the probability to go from `source` to each outlet, a lead's electrons (0) or
    holes (1); plus `not_reflected` times N − R; plus N itself with `channels`."""
    setting = for_transport(system, params, energy, source, *(name for name, _ in weights))
    terms = _terms(setting.system, source, weights, not_reflected)
    # A mode's terms are real by themselves only if the source's Γ is diagonal.
    apart = all(term.a == term.b for term in terms)
    if channels and not apart:
        raise ModelError("The number of open channels of a periodic lead has no closed form.")
    groups = (
        [[t for t in terms if t.a == a] for a in dict.fromkeys(t.a for t in terms)]
        if apart
        else [terms]
    )
    counts, steps = _channels(setting, source) if channels else ([], sp.S.Zero)
    try:
        value = on_the_axis([*counts, *(_part(setting, group) for group in groups)], setting.energy)
    except TooLarge:
        value = on_the_axis(counts, setting.energy) + _in_pieces(setting, terms)
    return setting.result(value + steps)
