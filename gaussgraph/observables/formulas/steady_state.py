"""The reservoirs of a model under bias, and the integrals over their Fermi functions."""

from collections.abc import Mapping

import sympy as sp

from ...aliases import ArrayLike
from ...closed_form.frequency_sums.pole_sums import Reservoir
from ...numeric.scattering import ChannelBlock
from ..bias import Bias, Temperature, by_channel_block
from .exact_problem import ExactProblem


class SteadyState:
    """The blocks of channels sorted by their reservoirs, and the energy to integrate over."""

    def __init__(self, problem: ExactProblem, bias: Bias, temperature: Temperature) -> None:
        def read(x: ArrayLike, name: str) -> sp.Expr:
            return problem.temperature(x) if name == "temperature" else problem.real(x, name)

        self.problem = problem
        levels = by_channel_block(problem.system, bias, temperature, read)
        self.reservoir_of = {block: Reservoir(*level) for block, level in levels.items()}
        self.blocks_of: dict[Reservoir, list[ChannelBlock]] = {}
        for block, reservoir in self.reservoir_of.items():
            self.blocks_of.setdefault(reservoir, []).append(block)
        self.is_cold = not any(t for _, t in self.blocks_of)
        #: The temperatures of the leads, or that of a model without any.
        self.temperatures = {t for _, t in self.blocks_of} or {
            problem.temperature(0 if isinstance(temperature, Mapping) else temperature)
        }
        given = sp.Tuple(*problem.values.values(), *(x for level in levels.values() for x in level))
        taken = {*problem.system.symbols, *(s.name for s in given.free_symbols)}
        name = "E"
        while name in taken:
            name += "'"
        self.energy = sp.Symbol(name, real=True)

    def fermi(self, reservoir: Reservoir) -> sp.Expr:
        mu, t = reservoir
        if t == 0:
            return sp.Heaviside(mu - self.energy)
        return 1 / (sp.exp((self.energy - mu) / t) + 1)

    def integral(self, integrand: sp.Expr, low: sp.Expr = -sp.oo, high: sp.Expr = sp.oo) -> sp.Expr:
        return sp.Integral(integrand, (self.energy, low, high)) if integrand != 0 else sp.S.Zero

    def window(self, function: sp.Expr, filled: Reservoir, empty: Reservoir) -> sp.Expr:
        """∫ dE function × (f_filled − f_empty)."""
        if filled.temperature == empty.temperature == 0:
            return self.integral(function, empty.mu, filled.mu)
        return self.integral(function * (self.fermi(filled) - self.fermi(empty)))
