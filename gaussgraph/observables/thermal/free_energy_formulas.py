"""The free energy as a formula, from the determinant of the transport matrix.

F = H_∞ − (N/2) T ln 2 − T Σ_{n≥0} ln|det T(iω_n)/det T₀(iω_n)|
"""

from collections import Counter
from collections.abc import Iterator

import sympy as sp

from ... import limits
from ...algebra.coefficients import BandSum, omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import precision
from ...algebra.polynomial import Op
from ...aliases import Params
from ...closed_form.bareiss import determinant, transport_entries
from ...closed_form.cuts import lead_entry
from ...closed_form.field import Fraction, fraction_of, substituted
from ...closed_form.frequency_sums.imaginary_axis import HEIGHT, Summand
from ...closed_form.frequency_sums.pole_sums import PoleSum
from ...closed_form.frequency_sums.unsummed import unsummed
from ...model.sums.wires import with_wires
from ...model.system import System
from ...symbolic.elimination import plan
from ...symbolic.graph import Graph
from ..formulas.equilibrium import energy_scale
from ..formulas.exact_problem import ExactProblem
from .partition_function import (
    WHOLE_BAND,
    at_infinite_temperature,
    cutoff_error,
    device_vertices,
    require_same_bulk,
    whole_graph,
)

#: Two heights far above any energy. y × summand falls between them unless the sum diverges.
_FAR = (10**40, 10**50)
_BITS = 1000


def _relative_determinant(graph: Graph) -> Fraction:
    """det T/det T₀, where T₀ has ω on the device and g⁻¹ on the leads."""
    present, steps, system = set(graph.vertices), plan(graph, ()), graph.system
    free = {(v, v): omega for v in graph.vertices if not graph.is_lead(v)}
    free |= {
        pair: lead_entry(system, x) for pair, x in system.lead_block.items() if pair[0] in present
    }
    both = [determinant(x, steps, limits.EXACT_TERMS) for x in (transport_entries(graph), free)]
    coupled, uncoupled = substituted(both, lambda g: g)
    return coupled / uncoupled


def _determinants(problem: ExactProblem) -> Iterator[tuple[Fraction, int]]:
    """That of each connected part. Of two parts that are each other's holes, one counts twice."""
    import networkx as nx  # slow to load

    graph, seen = whole_graph(problem.system), set[Op]()
    problem.note_numbers(graph)
    for part in sorted(nx.connected_components(graph.pattern()), key=max, reverse=True):
        if seen.isdisjoint(part):
            holes = {v.dagger for v in part}
            seen |= holes
            yield _relative_determinant(graph.restricted_to(part)), 1 + (holes != part)


def _converges(summand: Summand) -> bool:
    """Tried at generic values of the parameters."""
    x = summand.as_it_stands()
    if x.has(BandSum):
        return True
    symbols = sorted(x.free_symbols - {HEIGHT}, key=str)
    values = {s: 1 / (1 + 0.3719 * k) ** 0.5 for k, s in enumerate(symbols, 1)}
    with precision(_BITS):
        near, far = (y * abs(Evaluator(values | {HEIGHT: y}, precise=True)(x)) for y in _FAR)
        return bool(far <= near / 2 or far < 1 / _FAR[1] ** 2)


def free_energy(system: System, params: Params, reference: Params, temperature: object) -> sp.Expr:
    """F at the `params`, less F at the `reference`, which holds those params too."""
    problems = {1: ExactProblem(system, params, 0)}
    if reference is not None:
        problems[-1] = ExactProblem(system, reference, 0)
    for problem in problems.values():
        problem.system = with_wires(problem.system)
        problem.system.require_finite()
    require_same_bulk(system, *(problem.system for problem in problems.values()))
    warmth = problems[1].temperature(temperature)
    constant, vertices, factors = sp.S.Zero, 0, []
    for sign, problem in problems.items():
        constant += sign * at_infinite_temperature(problem.system)
        vertices += sign * device_vertices(problem.system)
        factors += [(x, sign * n) for x, n in _determinants(problem)]
    ratio, *moved = substituted([fraction_of(sp.S.One), *(x for x, _ in factors)], lambda g: g)
    # Spin and holes often give equal factors, and their common power stays outside the logarithm.
    powers = Counter[str]()
    for x, (_, n) in zip(moved, factors):
        powers[str(x)] += n
    common = sp.igcd(0, 0, *powers.values()) or 1
    for key, x in {str(x): x for x in moved}.items():
        for _ in range(abs(powers[key]) // common):
            ratio = ratio * x if powers[key] > 0 else ratio / x
    summand, total, rest = Summand([ratio], logarithm=True), PoleSum(), sp.S.Zero
    if sp.expand(constant).has(WHOLE_BAND) or not _converges(summand):
        raise cutoff_error(reference is not None)
    total.add(fraction_of(constant))
    total.add(fraction_of(sp.Rational(-vertices, 2)), warmth * sp.log(2))
    if not summand.add_to(total, warmth, common):
        scale = sp.Add(*(energy_scale(problem.system) for problem in problems.values()))
        rest = unsummed(common * summand.written(), HEIGHT, warmth, scale)
    value = total.written() + rest
    for problem in problems.values():
        value = problem.for_user(value)
    return value
