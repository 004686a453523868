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

#: With more multiplications for one run, a limit takes over five seconds.
_LONG_WAIT = 1e6
#: A wire's g with n orbitals takes as long as so many times n³ multiplications.
_WIRE_COST = 50
#: In units of the energy scale: from this distance on, a pole of a lead's g needs no limit.
_SAFE_DISTANCE = 1e-3
#: A vertex's pivot, and each neighbour with the couplings to it and back.
_Factor = tuple[gmpy2.mpc, list[tuple[int, gmpy2.mpc, gmpy2.mpc]]]


def warn_if_slow(program: Program, energy: float, scale: float) -> None:
    """Before a limit that will keep the user waiting."""
    wires = {x.block.inverse: len(x.block.vertices) for x in program.leads if x.block.is_slow}
    if program.operations + _WIRE_COST * sum(n**3 for n in wires.values()) > _LONG_WAIT:
        # An integral meets many energies around 0, and equal warnings are shown once.
        energy = energy if abs(energy) > _SAFE_DISTANCE**2 * scale else 0
        warn(
            f"The energy {energy:.6g} lies on or very near a level, a band edge or a state at the "
            "end of a lead. That needs multi-precision, which takes seconds to hours for a model "
            "this large. If you chose this energy and a nearby one will do, interrupt and move it "
            f"by {_SAFE_DISTANCE * scale:.1g} or more."
        )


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
