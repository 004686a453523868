"""Numbers from a model with open sizes: `params` give those, and leave an ordinary model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
import sympy as sp

from ...algebra.polynomial import Op
from ...algebra.sums import Index
from ...aliases import ArrayLike, OperatorLike, Params
from ...errors import ParameterError
from ...holding import cached_on_owner
from ..arrays import bases_in, entry_of, is_array, spread
from ..exact_values import exact_value
from ..interactions.chemical_potential import with_chemical_potential
from ..parameters import common_shape
from ..system import System
from .system_with_sums import SystemWithSums, size_value
from .wires import with_wires

#: The double nearest to 1/3 means 1/3.
_LARGEST_DENOMINATOR = 24

Result = TypeVar("Result")


@cached_on_owner(16)
def _sized(system: SystemWithSums, sizes: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> System:
    written = system.substituted(dict(sizes))
    values = {**system.sizes, **{symbol.name: x for symbol, x in sizes}, **written.sizes}
    return replace(written, sizes=values, families=system.families)


def with_given_sizes(system: SystemWithSums, given: Mapping[str, ArrayLike]) -> System:
    """Its operators may still name those sizes, as c[N] does."""
    known = system.symbols
    return _sized(system, tuple((known[n], size_value(n, x, known)) for n, x in given.items()))


@cached_on_owner(16)
def _with_leads_for_chains(system: System, mentioned: frozenset[Op]) -> System:
    """The infinite ends become leads, which start beyond the `mentioned` modes."""
    finite = with_wires(system, mentioned) if isinstance(system, SystemWithSums) else system
    return replace(finite, sizes=system.sizes, families=system.families)


def _size_values(system: SystemWithSums, given: Mapping[str, ArrayLike]) -> dict[str, sp.Expr]:
    for name, value in given.items():
        if is_array(value):
            raise ParameterError(f"This takes one value of {name}, and no array. Loop over it.")
    values = {system.symbols[n]: size_value(n, x, system.symbols) for n, x in given.items()}
    for name, default in system.defaults.items():
        if name in system.symbols:
            values.setdefault(system.symbols[name], default.xreplace(values))
    sizes = {name: values.get(x, x) for name, x in system.open_sizes.items()}
    for name, value in sizes.items():
        if not value.is_number:
            raise ParameterError(
                f"No value for the size {name}. Give one in params, or with --set {name}=..."
            )
    return sizes


def _pattern(system: SystemWithSums, params: Mapping[str, ArrayLike]) -> dict[str, sp.Expr]:
    """The values that decide whether an infinite chain repeats itself, as β does in cos(2πβj)."""
    shaping = set(system.bases)
    for x in system.hamiltonian.terms.values():
        terms = (
            t for f in x.atoms(sp.Function, sp.Pow) for a in f.args for t in sp.Add.make_args(a)
        )
        shaping |= {s.name for term in terms if term.has(Index) for s in term.free_symbols}
    given = {n: x for n, x in {**system.defaults, **params}.items() if n in shaping}
    exact = {n: exact_value(x, n, system.symbols) for n, x in given.items() if not is_array(x)}
    near = {n: x.limit_denominator(_LARGEST_DENOMINATOR) for n, x in exact.items() if x.is_Rational}
    entries = [name for name in params if entry_of(name)]
    return {} if entries else exact | {n: x for n, x in near.items() if float(x) == float(exact[n])}


@cached_on_owner(16)
def _with_pattern(system: SystemWithSums, values: tuple[tuple[str, sp.Expr], ...]) -> System:
    return system.given(dict(values))[0] if values else system


def with_shape(system: SystemWithSums, params: Params) -> tuple[System, dict[str, ArrayLike]]:
    """With numbers for its sizes and its periods, and the parameters that remain."""
    sizes, rest = system.split(params)
    written = with_given_sizes(system, _size_values(system, sizes))
    rest = system.left_for(written, rest)
    if isinstance(written, SystemWithSums):
        written = _with_pattern(written, tuple(_pattern(written, rest).items()))
    return written, system.left_for(written, rest)


def sized(
    system: System, params: Params, operators: Iterable[OperatorLike | Op] = ()
) -> tuple[System, Params]:
    """An ordinary system, whose device has the `operators`, and the parameters that it takes."""
    if not isinstance(system, SystemWithSums):
        return with_chemical_potential(system, params), params
    written, rest = with_shape(system, params)
    if isinstance(written, SystemWithSums):
        written = _with_leads_for_chains(
            written, frozenset(op for x in operators for op in written.operator(x).modes())
        )
    return with_chemical_potential(written, rest), system.left_for(written, rest)


def _by_index(
    system: SystemWithSums, params: Mapping[str, ArrayLike], largest: Mapping[str, ArrayLike]
) -> dict[str, ArrayLike]:
    """An array is read at the largest size, so that it means the same entries at all others."""
    indexed = dict(params)
    for base in (name for name, x in params.items() if name in system.bases and is_array(x)):
        entries = bases_in(with_given_sizes(system, largest).symbols).get(base, {})
        values = spread(base, entries, params[base]) if entries else {}
        indexed[base] = {at: values[name] for at, name in entries.items() if name in values}
    return indexed


def for_each_size(
    system: System,
    params: Params,
    function: Callable[[Params], Result],
    trailing: int = 0,
) -> Result:
    """An array of sizes broadcasts like any other parameter, against all but `trailing` axes."""
    sizes, rest = system.split(params)
    if not any(map(is_array, sizes.values())):
        return function(params)
    shape = common_shape(sizes.values())
    if 0 in shape:
        return cast(Result, np.empty(shape))
    arrays = [np.broadcast_to(np.array(x, object), shape) for x in sizes.values()]
    rest, out = (
        _by_index(cast(SystemWithSums, system), rest, dict(zip(sizes, map(np.max, arrays)))),
        None,
    )
    for point in dict.fromkeys(zip(*(x.flat for x in arrays))):
        value = np.asarray(function(rest | dict(zip(sizes, point))))
        here = np.all([x == n for x, n in zip(arrays, point)], axis=0)
        here = here.reshape(shape + (1,) * trailing)
        common_shape([here, value])
        out = np.where(here, value, value if out is None else out)
    return cast(Result, out)
