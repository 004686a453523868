"""Operators on symbolic sites of a chain, as in ⟨⟨c_i; c_j†⟩⟩.

Each such index becomes one more size of the model. The sites lie in the order of the sizes, above
all numbered cells and below all that count from an end such as N.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from ...algebra.polynomial import Op, Polynomial
from ...algebra.sums import Index, places
from ...errors import ModelError
from ...model.model import Model, any_system_of, model_of
from ...model.system import System

#: Each further site multiplies the number of their orders.
_MOST_SITES = 2


def sites_of(system: System) -> list[sp.Symbol]:
    """The sizes that H does not hold, in their order along the chain."""
    if not system.has_open_sums:
        return []
    used = {s.name for s in system.used_symbols()}
    return [system.symbols[n] for n in system.sizes if n in system.open_sizes and n not in used]


def modes_in(operators: Iterable[object]) -> list[Op]:
    """Those of the sympy expressions among the user's operators."""
    return [
        op for x in operators if isinstance(x, sp.Expr) for op in sorted(Polynomial.of(x).modes())
    ]


def with_sites(model: Model, operators: Iterable[Op]) -> Model:
    """With the indices of these operators as sizes, where they are new symbols."""
    system = any_system_of(model)
    indices = (x for op in operators for x in places(op) if not x.has(Index))
    new = {s.name: s for x in indices for s in x.free_symbols if s.name not in system.symbols}
    if not (new and system.has_open_sums):
        return model
    if len(new) > _MOST_SITES:
        raise ModelError(f"At most {_MOST_SITES} sites can be symbols. Give the others numbers.")
    sizes, symbols = {**system.sizes, **new}, {**system.symbols, **new}
    return model_of(replace(system, sizes=sizes, symbols=symbols))


def other_orders(system: System) -> Iterator[System]:
    """The same system with its sites in each other order."""
    sites = sites_of(system)
    rest = {name: x for name, x in system.sizes.items() if x not in sites}
    for order in itertools.islice(itertools.permutations(sites), 1, None):
        yield replace(system, sizes=rest | {s.name: s for s in order})


def without_site(system: System, site: sp.Symbol) -> System:
    """For operators that no longer hold it."""
    sizes = {name: x for name, x in system.sizes.items() if name != site.name}
    symbols = {name: x for name, x in system.symbols.items() if name != site.name}
    return replace(system, sizes=sizes, symbols=symbols)
