"""The scattering matrix, the current's and the noise's integrands, and the Fano factor as formulas.

The current out of lead i is ½ a†Aa in the incoming waves a, with A = τ − S†τS and τ = ±1 on that
lead's electrons and holes. As A = Γ^½ B Γ^½ with B = iτG − iG†τ − G†τΓG, its traces need no roots.
"""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, reduce
from typing import TypeAlias

import sympy as sp

from ... import limits
from ...algebra.coefficients import omega
from ...algebra.polynomial import Op
from ...aliases import ArrayLike, Params
from ...closed_form.axis import Part, on_the_axis
from ...closed_form.cuts import with_cuts
from ...closed_form.expansion import limit
from ...closed_form.field import Fraction, Singular, TooLarge, fraction_of, substituted
from ...closed_form.writing import formula
from ...errors import ModelError
from ...model.exact_values import exact_value
from ...model.system import System
from ..bias import Bias, Temperature, by_outlet
from ..programs import singles
from ..scattering import ChannelBlock, channel_blocks
from .closed_forms import Exactly, for_transport, width_formula, width_of
from .pieces import piece

Sparse: TypeAlias = dict[tuple[Op, Op], Fraction]


def matrix(system: System, energy: object, params: Params) -> tuple[sp.Matrix, list[ChannelBlock]]:
    """S among the normal leads, and the outlet of each row."""
    setting = for_transport(system, params, energy)
    system = setting.system
    outlets = {
        x: own
        for x, own in channel_blocks(system).items()
        if not system.leads[x[0]].superconducting
    }
    vertices = [v for own in outlets.values() for v in own]
    if not vertices or any((v, v) in system.lead_green for v in vertices):
        raise ModelError("The formula of S needs normal leads whose orbitals are not linked.")
    widths = {v: width_formula(setting, v, v) for v in vertices}
    try:
        green = setting.green(singles(vertices), singles(vertices), limits.EXACT_TERMS)
    except TooLarge:
        green = []

    def entry(k: int, u: Op, v: Op) -> sp.Expr:
        root = sp.I * (widths[u] if widths[u] == widths[v] else sp.sqrt(widths[u] * widths[v]))
        if not green:
            a, b = singles([u, v])
            return root * piece(system, a, b, setting.energy) - int(u == v)
        if (value := limit(green[k], omega, setting.energy)) is None:
            raise ModelError(f"G is infinite at the energy {energy}. Give that as a number.")
        if root.has(sp.Piecewise, sp.im):
            return root * formula(value) - int(u == v)
        (value,) = substituted([value], lambda g: g, root)
        return formula(value * value.field(root) - value.field(sp.Integer(int(u == v))))

    entries = [
        setting.result(entry(k, *pair))
        for k, pair in enumerate(itertools.product(vertices, repeat=2))
    ]
    return sp.Matrix(len(vertices), len(vertices), entries), [
        x for x, own in outlets.items() for _ in own
    ]


def _product(*factors: Sparse) -> Sparse:
    def times(a: Sparse, b: Sparse) -> Sparse:
        return _sum({(u, w): x * y} for (u, v), x in a.items() for (k, w), y in b.items() if k == v)

    return reduce(times, factors)


def _sum(terms: Iterable[Sparse]) -> Sparse:
    found: Sparse = {}
    for pair, x in (item for term in terms for item in term.items()):
        found[pair] = found[pair] + x if pair in found else x
    return {pair: x for pair, x in found.items() if x}


class _Traces:
    """Those of products of Γ and B, at one energy and on one side of all edges."""

    def __init__(self, system: System, green: Sparse, inverse: Sparse, zero: Fraction) -> None:
        self.system, self.green, self.zero, self.outlets = (
            system,
            green,
            zero,
            channel_blocks(system),
        )
        self.widths = {pair: x for pair in inverse if (x := width_of(inverse, *pair))}
        self.b = cache(self._b)

    def gamma(self, outlets: Iterable[ChannelBlock]) -> Sparse:
        own = {v for outlet in outlets for v in self.outlets[outlet]}
        return {pair: x for pair, x in self.widths.items() if pair[0] in own}

    def _b(self, lead: str) -> Sparse:
        signs = {v: 1 - 2 * holes for holes in (0, 1) for v in self.outlets[lead, holes]}
        i = self.zero.field.ring.gen(self.zero.field.i)
        rows = {pair: x for pair, x in self.green.items() if pair[0] in signs}
        first = {(u, v): x.scaled(signs[u] * i) for (u, v), x in rows.items()}
        back = {(v, u): x.conjugate().scaled(-signs[u]) for (u, v), x in rows.items()}
        mirrored = {(v, u): x.conjugate() for (u, v), x in first.items()}
        return _sum([first, mirrored, _product(back, self.gamma([(lead, 0), (lead, 1)]), rows)])

    def trace(self, *factors: Sparse) -> Fraction:
        *first, last = factors
        terms = (x * last[v, u] for (u, v), x in _product(*first).items() if (v, u) in last)
        return sum(terms, self.zero).real

    def flow(self, lead: str, outlets: Sequence[ChannelBlock]) -> Fraction:
        return self.trace(self.gamma(outlets), self.b(lead))

    def correlation(
        self, i: str, j: str, full: Sequence[ChannelBlock], empty: Sequence[ChannelBlock]
    ) -> Fraction:
        return self.trace(self.gamma(full), self.b(i), self.gamma(empty), self.b(j))


def _formula(
    setting: Exactly, leads: Collection[str], function: Callable[[_Traces], Fraction]
) -> sp.Expr:
    outlets = channel_blocks(setting.system)
    rows = [v for (name, _), own in outlets.items() if name in leads for v in own]
    columns = [v for own in outlets.values() for v in own]
    found = setting.green(singles(rows), singles(columns), limits.SQUARED_TERMS)
    green = {pair: x for pair, x in zip(itertools.product(rows, columns), found) if x}
    reached = {v for _, v in green}
    inverse = {
        p: fraction_of(with_cuts(x))
        for p, x in setting.system.lead_block.items()
        if reached.issuperset(p)
    }

    def combine(inputs: list[Fraction]) -> Fraction:
        parts = dict(zip(green, inputs)), dict(zip(inverse, inputs[len(green) :]))
        return function(_Traces(setting.system, *parts, inputs[-1]))

    part = Part([*green.values(), *inverse.values(), fraction_of(sp.S.Zero)], len(green), combine)
    return on_the_axis([part], setting.energy)


def fano(system: System, lead: str, params: Params) -> sp.Expr:
    setting, own = for_transport(system, params, 0, lead), [(lead, 0)]

    def ratio(traces: _Traces) -> Fraction:
        others = [outlet for outlet in traces.outlets if outlet not in own]
        return traces.correlation(lead, lead, own, others) / traces.flow(lead, own)

    try:
        return setting.result(_formula(setting, [lead], ratio))
    except Singular:
        raise ModelError(f"No current flows from {lead}, so it has no Fano factor.") from None


class _Steady:
    """The outlets by their (μ, T), and the integral over the energy."""

    def __init__(
        self, system: System, params: Params, bias: Bias, temperature: Temperature, *leads: str
    ) -> None:
        given = [
            x
            for side in (bias, temperature)
            for x in (side.values() if isinstance(side, Mapping) else [side or 0])
        ]
        taken = {
            *system.symbols,
            *(s.name for x in given for s in exact_value(x, "bias", {}).free_symbols),
        }
        self.energy = sp.Symbol(
            next(x for x in ("E", "E'", "E''", omega.name) if x not in taken), real=True
        )
        self.setting = for_transport(system, params, self.energy, *leads)

        def read(x: ArrayLike, name: str) -> sp.Expr:
            return exact_value(x, name, system.symbols).xreplace(self.setting.values)

        self.classes: dict[tuple[sp.Expr, sp.Expr], list[ChannelBlock]] = {}
        self.levels = by_outlet(self.setting.system, bias, temperature, read)
        for outlet, level in self.levels.items():
            self.classes.setdefault(level, []).append(outlet)
        self.is_cold = not any(t for _, t in self.classes)

    def filling(self, level: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
        mu, t = level
        return (
            sp.Heaviside(mu - self.energy) if t == 0 else 1 / (sp.exp((self.energy - mu) / t) + 1)
        )

    def integral(self, integrand: sp.Expr, low: sp.Expr = -sp.oo, high: sp.Expr = sp.oo) -> sp.Expr:
        return self.setting.result(sp.Integral(integrand, (self.energy, low, high)))


def current(
    system: System, lead: str, bias: Bias, params: Params, temperature: Temperature, heat: bool
) -> sp.Expr:
    steady = _Steady(system, params, bias, temperature, lead)
    own, terms = steady.levels[lead, 0], []
    factor = steady.energy - own[0] if heat else 1
    for level, outlets in (x for x in steady.classes.items() if x[0] != own):
        probability = factor * _arriving(steady, lead, outlets)
        if steady.is_cold:
            terms += [steady.integral(probability, level[0], own[0])] * (probability != 0)
        else:
            terms.append(probability * (steady.filling(own) - steady.filling(level)))
    return sp.Add(*terms) if steady.is_cold else steady.integral(sp.Add(*terms))


def _arriving(steady: _Steady, lead: str, outlets: Sequence[ChannelBlock]) -> sp.Expr:
    """The probability to come from these outlets and leave as an electron of the lead."""

    def probability(traces: _Traces) -> Fraction:
        rows = {p: x for p, x in traces.green.items() if p[0] in traces.outlets[lead, 0]}
        back = {(v, u): x.conjugate() for (u, v), x in rows.items()}
        return traces.trace(traces.gamma([(lead, 0)]), rows, traces.gamma(outlets), back)

    return _formula(steady.setting, [lead], probability)


def noise(
    system: System, i: str, j: str, bias: Bias, params: Params, temperature: Temperature
) -> sp.Expr:
    """At T = 0 with one bias V it is ∫ from 0 to |V|; else it has the leads' Fermi functions."""
    steady = _Steady(system, params, bias, temperature, i, j)

    def correlation(full: Sequence[ChannelBlock], empty: Sequence[ChannelBlock]) -> sp.Expr:
        return _formula(
            steady.setting, [i, j], lambda traces: traces.correlation(i, j, full, empty)
        )

    if steady.is_cold and len(sizes := {abs(mu) for mu, _ in steady.classes} - {0}) == 1:
        top = max(
            (x for x in steady.classes if x[0]), key=lambda x: not x[0].could_extract_minus_sign()
        )
        others = [x for x in steady.levels if x not in steady.classes[top]]
        if top[0].is_nonnegative:
            return steady.integral(2 * correlation(steady.classes[top], others), 0, sizes.pop())
        return sp.sign(top[0]) * steady.integral(
            2 * correlation(steady.classes[top], others), 0, top[0]
        )
    terms = []
    for (a, first), (b, second) in itertools.combinations_with_replacement(
        steady.classes.items(), 2
    ):
        f, g = steady.filling(a), steady.filling(b)
        if a != b or a[1] != 0:
            terms.append(
                correlation(first, second) * (f * (1 - g) + (g * (1 - f) if a != b else 0))
            )
    return steady.integral(sp.Add(*terms))
