"""H − μN for a model without leads, whose `params` hold the μ of a fixed number of particles."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from ...algebra.polynomial import Polynomial
from ...aliases import Params
from ...holding import cached_on_owner
from ..system import System

MU = sp.Symbol("chemical_potential", real=True)


def with_chemical_potential(system: System, params: Params) -> System:
    """The system with the term −μN, if `params` give a μ that is no parameter of its own."""
    is_given = isinstance(params, Mapping) and MU.name in params
    is_new = MU.name not in system.symbols and not system.leads
    return _shifted(system) if is_given and is_new else system


@cached_on_owner(1)
def _shifted(system: System) -> System:
    shift = Polynomial({(c.dagger, c): -MU for c in system.device_fermions()})
    symbols = {**system.symbols, MU.name: MU}
    return replace(system, hamiltonian=system.hamiltonian + shift, symbols=symbols)
