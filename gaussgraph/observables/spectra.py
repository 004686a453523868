"""Spectral functions and their delta peaks."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from ..algebra.polynomial import Op
from ..aliases import ArrayLike, OperatorLike, Params, Reals, Values
from ..closed_form.poles.residues import Pole
from ..model.exact_values import is_symbolic
from ..model.model import Model, any_system_of, system_of
from ..model.parameters import as_numbers, single_values
from ..model.sums.sizing import takes_sizes
from ..model.system import System
from ..numeric.broadcasting import broadcast
from ..numeric.poles import poles
from ..numeric.program import Program
from ..numeric.routes import solve
from ..symbolic.elimination import solve_for
from ..symbolic.graph import close
from .formulas import closed_forms
from .programs import program_between


def _diagonal(system: System, a: OperatorLike) -> Program:
    operator = (tuple(system.linear(a).items()),)
    return program_between(system, operator, operator)


def _density(program: Program, z: np.ndarray, values: Values) -> np.ndarray:
    if program.has_omega.all() and not z.imag.any():
        return np.zeros((len(z), *program.shape))
    density = 0 - solve(program, z, values, continuous=True).imag / np.pi
    # Rounding must not make a density negative.
    return np.maximum(density, 0) if z.imag.min() >= 0 else density


@takes_sizes("a", arrays=True)
def ldos(
    model: Model,
    a: OperatorLike,
    omega: ArrayLike,
    params: Params = None,
    *,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The continuous part of −Im⟨⟨a; a†⟩⟩/π; `bound_states` has the delta peaks.

    `symbolic`, or a symbol such as `gg.omega`, gives the closed form.

    >>> import gaussgraph as gg
    >>> round(float(np.pi * ldos(gg.models.dot_majorana(), "d", 0)), 12)
    0.5
    >>> ldos(gg.models.dot_majorana(), "d", 0, symbolic=True)
    1/(2*pi*Gamma)
    """
    system = any_system_of(model)
    if symbolic or is_symbolic(omega):
        return closed_forms.ldos(system, a, omega, params)
    program = _diagonal(system, a)
    z, values = as_numbers(omega, "omega"), system.values(params, program.symbols)
    return broadcast(program, lambda z, here: _density(program, z, here)[:, 0, 0], z, values, float)


@lru_cache(maxsize=8)
def _all_sites(system: System, vertices: tuple[Op, ...]) -> Program:
    graph = close(system, vertices)
    # One generic combination of all vertices measures the error of a typical one.
    phases = [sp.Float(np.cos(2.4 * k * k) * (2 / len(graph.vertices)) ** 0.5) for k in range(13)]
    probe = {v: phases[(k * k + k // 13) % 13] for k, v in enumerate(graph.vertices)}
    return Program(solve_for(graph, [probe], [probe], hold=False), diagonal=True)


@takes_sizes("modes")
def site_ldos(
    model: Model,
    omega: ArrayLike,
    params: Params = None,
    *,
    modes: Sequence[OperatorLike] | None = None,
) -> dict[str, Reals]:
    """`ldos` of many modes by name, from one elimination and one pass back.

    `modes` defaults to all that belong to no lead.
    """
    system = system_of(model)
    chosen = system.device_modes() if modes is None else map(system.vertex, modes)
    vertices = tuple(chosen)
    program = _all_sites(system, vertices)
    z, values = as_numbers(omega, "omega"), system.values(params, program.symbols)
    where, norms = [program.position[v] for v in vertices], [v.norm for v in vertices]

    def density(z: np.ndarray, here: Values) -> np.ndarray:
        return np.asarray(_density(program, z, here)[:, where] * norms)

    table = broadcast(program, density, z, values, float, (len(vertices),))
    return {str(v): table[..., k][()] for k, v in enumerate(vertices)}


@takes_sizes("a")
def bound_states(
    model: Model, a: OperatorLike, params: Params = None, *, symbolic: bool = False
) -> list[tuple[float, float]] | list[Pole]:
    """The delta peaks of the spectrum of `a`, inside a continuum too, as (energy, weight) pairs.

    `symbolic` gives them in closed form, as `GreenFunction.poles` does.

    >>> import gaussgraph as gg
    >>> peaks = bound_states(gg.models.double_dot("symmetric"), "d1")
    >>> [(energy, round(weight, 9)) for energy, weight in peaks]
    [(0.0, 0.5)]
    """
    system = any_system_of(model)
    if symbolic:
        return closed_forms.bound_states(system, a, params)
    program = _diagonal(system, a)
    values = system.values(params, program.symbols)
    single_values(values, "bound_states")
    return poles(program, values)
