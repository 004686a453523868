"""A program's steps in multi-precision, at one point above the real axis.

There no pivot is smaller than η = Im ω. So with about three times as many digits as η has zeros,
elimination without pivoting is safe. `limit` chooses the points and the precision.
"""

import gmpy2
import numpy as np

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.evaluation.precise import to_gmpy
from ...errors import warn
from ...symbolic.elimination import eliminate
from ..program import Program

#: With more multiplications, one run in multi-precision takes over half a minute.
_LONG_WAIT = 2e7
#: A vertex's pivot, and each neighbour with the couplings to it and back.
_Factor = tuple[gmpy2.mpc, list[tuple[int, gmpy2.mpc, gmpy2.mpc]]]


def precise_inputs(program: Program, evaluate: Evaluator) -> list[gmpy2.mpc]:
    """The program's inputs at the point of a precise evaluator."""
    inputs = [to_gmpy(evaluate(x)) for x in program.coefficients]
    inputs += map(gmpy2.mpc, program.numbers[len(inputs) : program.first_of_leads].tolist())
    for block, _, couplings in program.leads:
        inverse_g, _ = block.inverse_at(evaluate)
        inputs += [inputs[k] - to_gmpy(x) for k, x in zip(couplings, inverse_g.flat)]
    return inputs


def run_precisely(program: Program, evaluate: Evaluator) -> np.ndarray:
    """The program's result as gmpy2 numbers, at the point of a precise evaluator."""
    if program.operations > _LONG_WAIT:
        warn(
            f"The energy {complex(evaluate(omega)).real:.6g} lies on a level or a band edge, or "
            "very near one. For a device this large, the limit there takes minutes or more. "
            "Shift that energy slightly if you do not need it."
        )
    inputs = precise_inputs(program, evaluate)
    n, (rows, columns), frequency = program.size, program.ports, to_gmpy(evaluate(omega))
    links = {(u, v): inputs[k] for u, v, k in program.links.T.tolist()}
    ports = [] if program.diagonal else list(range(n, n + rows + columns))
    if ports:
        links |= {(n + a, v): inputs[k] for a, v, k in program.rows.T.tolist()}
        links |= {(v, n + rows + b): inputs[k] for b, v, k in program.columns.T.tolist()}
    factors: list[_Factor] = []
    for v, (around, has_omega) in enumerate(zip(program.neighbours, program.has_omega.tolist())):
        pivot = (frequency if has_omega else 0) - links.get((v, v), 0)
        if program.diagonal:
            factors.append(
                (pivot, [(u, links.get((v, u), 0), links.get((u, v), 0)) for u in around])
            )
        eliminate(links, v, around + ports if v >= n - program.span else around, pivot)
    if program.diagonal:
        return _selected_inversion(factors)
    zero = gmpy2.mpc(0)
    return np.array([[links.get((a, b), zero) for b in ports[rows:]] for a in ports[:rows]], object)


def _selected_inversion(factors: list[_Factor]) -> np.ndarray:
    """The diagonal of T⁻¹ by Takahashi's recurrence, from the last vertex back to the first."""
    g: dict[tuple[int, int], gmpy2.mpc] = {}
    for v, (pivot, around) in reversed(list(enumerate(factors))):
        for u, _, _ in around:
            g[v, u] = sum(out * g[w, u] for w, out, _ in around) / pivot
            g[u, v] = sum(g[u, w] * back for w, _, back in around) / pivot
        g[v, v] = (1 + sum(out * g[u, v] for u, out, _ in around)) / pivot
    return np.array([g[v, v] for v in range(len(factors))], object)
