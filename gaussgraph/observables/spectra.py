"""Spectral functions and their delta peaks."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.polynomial import Op
from ..model.model import Model, require_model
from ..model.parameters import Params, as_numbers, single_values
from ..numeric.broadcasting import broadcast
from ..numeric.poles import poles
from ..numeric.program import Program, Values
from ..numeric.routes import solve
from ..symbolic.elimination import solve_for
from ..symbolic.graph import close
from .programs import formula, is_symbolic, program_between, substituted


def _diagonal(model: Model, a: Any) -> Program:
    operator = (tuple(require_model(model)._linear(a).items()),)
    return program_between(model, operator, operator)


def _density(program: Program, z: np.ndarray, values: Values) -> np.ndarray:
    if program.has_omega.all() and not z.imag.any():
        return np.zeros((len(z), *program.shape))
    density = 0 - solve(program, z, values, continuous=True).imag / np.pi
    # Rounding must not make a density negative.
    return np.maximum(density, 0) if z.imag.min() >= 0 else density


def ldos(model: Model, a: Any, omega: Any, params: Params = None) -> Any:
    """The continuous part of −Im⟨⟨a; a†⟩⟩/π; `bound_states` has the delta peaks.

    For a symbolic `omega`, such as `gg.omega`, the result is a formula.

    >>> import gaussgraph as gg
    >>> round(float(np.pi * ldos(gg.models.dot_majorana(), "d", 0)), 12)
    0.5
    """
    if is_symbolic(omega):
        operator = tuple(require_model(model)._linear(a).items())
        g = substituted(formula(model, operator, operator), model, omega, params)
        return -sp.im(g, evaluate=False) / sp.pi
    program = _diagonal(model, a)
    z, values = as_numbers(omega, "omega"), model._values(params, program.symbols)
    return broadcast(program, lambda z, here: _density(program, z, here)[:, 0, 0], z, values, float)


@lru_cache(maxsize=8)
def _all_sites(model: Model, vertices: tuple[Op, ...]) -> Program:
    graph = close(model, vertices)
    # One generic combination of all vertices measures the error of a typical one.
    phases = [sp.Float(np.cos(2.4 * k * k) * (2 / len(graph.vertices)) ** 0.5) for k in range(13)]
    probe = {v: phases[(k * k + k // 13) % 13] for k, v in enumerate(graph.vertices)}
    return Program(solve_for(graph, [probe], [probe], hold=False), diagonal=True)


def site_ldos(
    model: Model, omega: Any, params: Params = None, *, modes: Sequence[Any] | None = None
) -> dict[str, Any]:
    """`ldos` of many modes by name, from one elimination and one pass back.

    `modes` defaults to all that belong to no lead.
    """
    chosen = require_model(model)._device_modes() if modes is None else map(model._vertex, modes)
    vertices = tuple(chosen)
    program = _all_sites(model, vertices)
    z, values = as_numbers(omega, "omega"), model._values(params, program.symbols)
    where, norms = [program.position[v] for v in vertices], [v.norm for v in vertices]

    def density(z: np.ndarray, here: Values) -> np.ndarray:
        return np.asarray(_density(program, z, here)[:, where] * norms)

    table = broadcast(program, density, z, values, float, (len(vertices),))
    return {str(v): table[..., k][()] for k, v in enumerate(vertices)}


def bound_states(model: Model, a: Any, params: Params = None) -> list[tuple[float, float]]:
    """The delta peaks of the spectrum of `a`, inside a continuum too, as (energy, weight) pairs.

    >>> import gaussgraph as gg
    >>> peaks = bound_states(gg.models.double_dot("symmetric"), "d1")
    >>> [(energy, round(weight, 9)) for energy, weight in peaks]
    [(0.0, 0.5)]
    """
    program = _diagonal(model, a)
    values = model._values(params, program.symbols)
    single_values(values, "bound_states")
    return poles(program, values)
