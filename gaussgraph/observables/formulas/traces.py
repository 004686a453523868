"""The one trace formula from which all transport in closed form is read.

Give each outgoing channel a weight τ, such as +1 for a lead's electrons and −1 for its holes.
The weighted flow out of the leads is then a†Aa in the incoming amplitudes a, with A = τ − S†τS.
With S = −1 + i Γ^½ G Γ^½ and Γ = −i(g⁻¹ − g⁻¹†), this is

    A = Γ^½ B Γ^½,    B = iτG − iG†τ − G†τΓG.

Conductances and currents are traces of one A, and the noise is a trace of two, each taken over
some incoming channels. So they are Re Tr Γ₁B₁ or Re Tr Γ₁B₁Γ₂B₂, which hold no square roots.

The entries of G and Γ are exact fractions. Past the size limit they are symbols instead, and the
Green's functions stand in Tr ΓB by name.
"""

import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias, TypeVar

import sympy as sp

from ... import limits
from ...algebra.coefficients import conjugate, omega
from ...algebra.polynomial import Op
from ...closed_form.axis import Part, on_the_axis
from ...closed_form.cuts import lead_entry
from ...closed_form.field import Fraction, TooLarge, fraction_of
from ...closed_form.frequency_sums.real_axis import PartialFractions, partial_fractions
from ..programs import singles
from .exact_problem import ExactProblem
from .named_green import named_green

Entry = TypeVar("Entry", Fraction, sp.Expr)
#: The entries of a matrix that are not zero.
Sparse: TypeAlias = dict[tuple[Op, Op], Entry]


class Flow(NamedTuple):
    """One factor ΓB of a trace: Γ on the `incoming` vertices, and B with these `weights` τ."""

    incoming: Sequence[Op]
    weights: Mapping[Op, int]


Trace: TypeAlias = Sequence[Flow]


def _matrix(entries: Iterable[tuple[tuple[Op, Op], Entry]]) -> Sparse[Entry]:
    """Entries that share a place are added."""
    matrix: Sparse[Entry] = {}
    for pair, x in entries:
        matrix[pair] = matrix[pair] + x if pair in matrix else x
    return {pair: x for pair, x in matrix.items() if x}


def _times(a: Sparse[Entry], b: Sparse[Entry]) -> Sparse[Entry]:
    return _matrix(((u, w), x * y) for (u, v), x in a.items() for (k, w), y in b.items() if k == v)


def _adjoint(a: Sparse[Entry]) -> Sparse[Entry]:
    return {(v, u): x.conjugate() for (u, v), x in a.items()}


def _gamma_b(flow: Flow, green: Sparse[Entry], gamma: Sparse[Entry], i: Entry) -> Sparse[Entry]:
    """ΓB = Γ (iτG − iG†τ − G†τΓG), where `i` is the imaginary unit among the entries."""
    tau = flow.weights
    incoming: Sparse[Entry] = {(u, v): x for (u, v), x in gamma.items() if u in flow.incoming}
    outgoing: Sparse[Entry] = {(u, v): x * -tau[u] for (u, v), x in gamma.items() if u in tau}
    g: Sparse[Entry] = {(u, v): x for (u, v), x in green.items() if u in tau}
    direct: Sparse[Entry] = {(u, v): i * x * tau[u] for (u, v), x in g.items()}
    both: Sparse[Entry] = _matrix([*direct.items(), *_adjoint(direct).items()])
    reflected: Sparse[Entry] = _times(incoming, both)
    scattered: Sparse[Entry] = _times(_times(incoming, _adjoint(g)), _times(outgoing, g))
    return _matrix([*reflected.items(), *scattered.items()])


def _trace(flows: Trace, green: Sparse[Entry], gamma: Sparse[Entry], i: Entry) -> Entry:
    """Tr Γ₁B₁ or Tr Γ₁B₁Γ₂B₂."""
    first, *others = (_gamma_b(flow, green, gamma, i) for flow in flows)
    if others:
        terms = [x * others[0][v, u] for (u, v), x in first.items() if (v, u) in others[0]]
    else:
        terms = [x for (u, v), x in first.items() if u == v]
    return reduce(operator.add, terms) if terms else i * 0


def _rows_and_columns(traces: Sequence[Trace]) -> tuple[list[Op], list[Op]]:
    """Those of G that the traces need."""
    flows = [flow for trace in traces for flow in trace]
    rows, columns = {v for x in flows for v in x.weights}, {v for x in flows for v in x.incoming}
    return sorted(rows), sorted(columns)


def _linked_pairs(problem: ExactProblem, green: Iterable[tuple[Op, Op]]) -> list[tuple[Op, Op]]:
    """The entries of the leads' g⁻¹ between the vertices that G reaches."""
    reached = {v for pair in green for v in pair}
    return [pair for pair in problem.system.lead_block if reached.issuperset(pair)]


def inverse_g(problem: ExactProblem, u: Op, v: Op) -> Fraction:
    return fraction_of(lead_entry(problem.system, problem.system.lead_block[u, v]))


def _in_fractions(problem: ExactProblem, traces: Sequence[Trace], at_energy: bool = False) -> Part:
    """One trace, or the ratio of two."""
    entries = problem.green_matrix(*_rows_and_columns(traces), limits.SQUARED_TERMS, at_energy)
    green = {pair: x for pair, x in entries.items() if x}
    pairs = _linked_pairs(problem, green)

    def combine(inputs: list[Fraction]) -> Fraction:
        g, inverse, i = dict(zip(green, inputs)), dict(zip(pairs, inputs[len(green) :])), inputs[-1]
        gamma = _matrix(((u, v), i * (inverse[v, u].conjugate() - inverse[u, v])) for u, v in pairs)
        values = [_trace(flows, g, gamma, i) for flows in traces]
        # With one flow it is the trace of two Hermitian matrices, and real already.
        values = [x.real if len(flows) > 1 else x for x, flows in zip(values, traces)]
        return reduce(Fraction.__truediv__, values)

    inverses = (inverse_g(problem, *pair) for pair in pairs)
    return Part([*green.values(), *inverses, fraction_of(sp.I)], len(green), combine)


def _real_part(x: sp.Expr) -> sp.Expr:
    """Of a sum of products of symbols, with z z* as |z|², and with the real symbols in front."""
    by_factor: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for term in sp.Add.make_args(x):
        term = min(term, conjugate(term), key=lambda y: (y.count(sp.conjugate), y.sort_key()))
        number, term = term.as_coeff_Mul()
        real = sp.Mul(*(f for f in sp.Mul.make_args(term) if f.is_real))
        term /= real
        for z in [z for z in term.args if z.is_Symbol and sp.conjugate(z) in term.args]:
            number, term = number * sp.Abs(z) ** 2, term / (z * sp.conjugate(z))
        if sp.I in sp.Mul.make_args(term):
            by_factor[real] -= number * sp.im(term / sp.I, evaluate=False)
        else:
            by_factor[real] += number * (1 if term == 1 else sp.re(term, evaluate=False))
    return sp.Add(*(real * value for real, value in by_factor.items()))


def _in_named_functions(problem: ExactProblem, flow: Flow) -> sp.Expr:
    """Tr ΓB, in which each entry of G is a function of the energy that takes numbers."""
    rows, columns = _rows_and_columns([[flow]])
    symbol_for: dict[sp.Expr, sp.Expr] = {}
    green: Sparse[sp.Expr] = {}
    for u, v in ((u, v) for u in rows for v in columns):
        a, b = singles([u, v])
        if (entry := named_green(problem.system, a, b, problem.energy)) != 0:
            green[u, v] = symbol_for.setdefault(entry, sp.Dummy())
    gamma: Sparse[sp.Expr] = {}
    for u, v in _linked_pairs(problem, green):
        if (v, u) in gamma:
            gamma[u, v] = sp.conjugate(gamma[v, u])
        else:
            symbol = sp.Dummy(real=True) if u == v else sp.Dummy()
            gamma[u, v] = symbol_for.setdefault(width(problem, u, v), symbol)
    meanings = {symbol: x for x, symbol in symbol_for.items()}
    return _put_in(_real_part(sp.expand(_trace([flow], green, gamma, sp.I))), meanings)


def _put_in(x: sp.Expr, meanings: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Like `xreplace`, but sympy does not try to work out Re, Im and the modulus."""
    parts = [_put_in(part, meanings) for part in x.args]
    if isinstance(x, sp.re | sp.im | sp.Abs | sp.conjugate):
        return x.func(*parts, evaluate=False)
    return x.func(*parts) if parts else meanings.get(x, x)


def width(problem: ExactProblem, u: Op, v: Op) -> sp.Expr:
    """The entry of Γ between two vertices of a lead."""
    if u == v:
        part = Part([inverse_g(problem, u, u)], 0, lambda x: x[0].imag.scaled(2))
        return on_the_axis([part], problem.energy)
    block, at = problem.system.lead_block, {omega: problem.energy}
    return -sp.I * (block[u, v].xreplace(at) - conjugate(block[v, u].xreplace(at)))


def is_diagonal(problem: ExactProblem, vertices: Sequence[Op]) -> bool:
    """Whether Γ links none of these vertices to another, so that each is a channel."""
    return not any(u != v and u in vertices for u, v in problem.system.lead_block)


def _open_channels(problem: ExactProblem, channels: Sequence[Op]) -> tuple[list[Part], sp.Expr]:
    """How many have a width: as parts, or as step functions if a lead's g has no closed form."""
    widths = [width(problem, v, v) for v in channels]
    if any(x.has(sp.im) for x in widths):
        return [], sp.Add(*(sp.Heaviside(x, 0) for x in widths))

    def is_open(inputs: list[Fraction]) -> Fraction:
        return inputs[0].field(sp.S.One if inputs[0].imag else sp.S.Zero)

    return [Part([inverse_g(problem, v, v)], 0, is_open) for v in channels], sp.S.Zero


def mean_flow(problem: ExactProblem, flow: Flow, counted: Sequence[Op] = ()) -> sp.Expr:
    """Tr ΓB, plus the number of open channels among the `counted` vertices."""
    counts, steps = _open_channels(problem, counted)
    # One term for each incoming channel is often shorter than their sum over one denominator.
    apart = is_diagonal(problem, flow.incoming)
    flows = [Flow([v], flow.weights) for v in flow.incoming] if apart else [flow]
    try:
        parts = [_in_fractions(problem, [[x]], at_energy=True) for x in flows]
        return on_the_axis([*counts, *parts], problem.energy) + steps
    except TooLarge:
        return on_the_axis(counts, problem.energy) + _in_named_functions(problem, flow) + steps


def flow_in_partial_fractions(
    problem: ExactProblem, flow: Flow, weight: sp.Expr = sp.S.One
) -> PartialFractions | None:
    """Tr ΓB times a polynomial in ω, if that is rational and within the size limit."""
    try:
        return partial_fractions(_in_fractions(problem, [[flow]]), weight)
    except TooLarge:
        return None


def trace_ratio(problem: ExactProblem, *traces: Trace) -> sp.Expr:
    """One trace, or the ratio of two. Where that is 0/0, it is the limit in the energy."""
    return on_the_axis([_in_fractions(problem, traces)], problem.energy)
