"""Numbers from a model with open sizes: `params` give those, and leave an ordinary model."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar, cast

import numpy as np
import sympy as sp

from ...algebra.polynomial import Op
from ...algebra.sums import Index
from ...aliases import ArrayLike, OperatorLike, Params
from ...errors import ParameterError
from ..arrays import bases_in, entry_of, is_array, spread
from ..exact_values import exact_value, is_symbolic
from ..model import any_system_of, model_of
from ..parameters import common_shape
from ..system import System
from .system_with_sums import SystemWithSums, size_value
from .wires import with_wires

#: The double nearest to 1/3 means 1/3.
_LARGEST_DENOMINATOR = 24

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


@lru_cache(maxsize=16)
def _sized(blueprint: SystemWithSums, sizes: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> System:
    found = blueprint.substituted(dict(sizes))
    values = {**blueprint.sizes, **{symbol.name: x for symbol, x in sizes}, **found.sizes}
    return replace(found, sizes=values, families=blueprint.families)


def with_given_sizes(blueprint: SystemWithSums, given: Mapping[str, ArrayLike]) -> System:
    """Its operators may still name those sizes, as c[N] does."""
    known = blueprint.symbols
    return _sized(blueprint, tuple((known[n], size_value(n, x, known)) for n, x in given.items()))


@lru_cache(maxsize=16)
def _wired(blueprint: System, mentioned: frozenset[Op]) -> System:
    found = with_wires(blueprint, mentioned) if isinstance(blueprint, SystemWithSums) else blueprint
    return replace(found, sizes=blueprint.sizes, families=blueprint.families)


def _size_values(blueprint: SystemWithSums, given: Mapping[str, ArrayLike]) -> dict[str, sp.Expr]:
    for name in (name for name, x in given.items() if is_array(x)):
        raise ParameterError(f"This takes one value of {name}, and no array. Loop over it.")
    values = {blueprint.symbols[n]: size_value(n, x, blueprint.symbols) for n, x in given.items()}
    for name, default in blueprint.defaults.items():
        if name in blueprint.symbols:
            values.setdefault(blueprint.symbols[name], default.xreplace(values))
    sizes = {name: values.get(x, x) for name, x in blueprint.open_sizes.items()}
    for name, value in sizes.items():
        if not value.is_number:
            raise ParameterError(
                f"No value for the size {name}. Give one in params, or with --set {name}=..."
            )
    return sizes


def _pattern(blueprint: SystemWithSums, params: Mapping[str, ArrayLike]) -> dict[str, sp.Expr]:
    """The values that decide whether an infinite chain repeats itself, as β does in cos(2πβj)."""
    shaping = set(blueprint.bases)
    for x in blueprint.hamiltonian.terms.values():
        terms = (
            t for f in x.atoms(sp.Function, sp.Pow) for a in f.args for t in sp.Add.make_args(a)
        )
        shaping |= {s.name for term in terms if term.has(Index) for s in term.free_symbols}
    given = {n: x for n, x in {**blueprint.defaults, **params}.items() if n in shaping}
    found = {n: exact_value(x, n, blueprint.symbols) for n, x in given.items() if not is_array(x)}
    near = {n: x.limit_denominator(_LARGEST_DENOMINATOR) for n, x in found.items() if x.is_Rational}
    entries = [name for name in params if entry_of(name)]
    return {} if entries else found | {n: x for n, x in near.items() if float(x) == float(found[n])}


@lru_cache(maxsize=16)
def _with_pattern(blueprint: SystemWithSums, values: tuple[tuple[str, sp.Expr], ...]) -> System:
    return blueprint.given(dict(values))[0] if values else blueprint


def sized(
    system: System, params: Params, operators: Iterable[OperatorLike | Op] = ()
) -> tuple[System, Params]:
    """An ordinary system, whose device has the `operators`, and the parameters that it takes."""
    if not isinstance(system, SystemWithSums):
        return system, params
    sizes, rest = system.split(params)
    found = with_given_sizes(system, _size_values(system, sizes))
    rest = system.left_for(found, rest)
    if isinstance(found, SystemWithSums):
        found = _with_pattern(found, tuple(_pattern(found, rest).items()))
        found = _wired(found, frozenset(op for x in operators for op in found.operator(x).modes()))
    return found, system.left_for(found, rest)


def _by_index(
    blueprint: SystemWithSums, params: Mapping[str, ArrayLike], largest: Mapping[str, ArrayLike]
) -> dict[str, ArrayLike]:
    """An array is read at the largest size, so that it means the same entries at all others."""
    found = dict(params)
    for base in (name for name, x in params.items() if name in blueprint.bases and is_array(x)):
        entries = bases_in(with_given_sizes(blueprint, largest).symbols).get(base, {})
        values = spread(base, entries, params[base]) if entries else {}
        found[base] = {at: values[name] for at, name in entries.items() if name in values}
    return found


def for_each_size(
    system: System,
    params: Params,
    function: Callable[[Params], Result],
    trailing: int = 0,
) -> Result:
    """An array of sizes broadcasts like any other parameter, against all but `trailing` axes."""
    sizes, rest = system.split(params) if isinstance(system, SystemWithSums) else ({}, {})
    if not any(map(is_array, sizes.values())):
        return function(params)
    shape = common_shape(sizes.values())
    if 0 in shape:
        return cast(Result, np.empty(shape))
    arrays = [np.broadcast_to(np.array(x, object), shape) for x in sizes.values()]
    rest, found = (
        _by_index(cast(SystemWithSums, system), rest, dict(zip(sizes, map(np.max, arrays)))),
        None,
    )
    for point in dict.fromkeys(zip(*(x.flat for x in arrays))):
        value = np.asarray(function(rest | dict(zip(sizes, point))))
        here = np.all([x == n for x, n in zip(arrays, point)], axis=0)
        here = here.reshape(shape + (1,) * trailing)
        common_shape([here, value])
        found = np.where(here, value, value if found is None else found)
    return cast(Result, found)


def _operators_in(value: object) -> Iterator[OperatorLike]:
    if isinstance(value, list | tuple | set):
        yield from (x for item in value for x in _operators_in(item))
    elif value is not None:
        yield value


def takes_sizes(
    *operators: str, arrays: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Lets a function of a `model` and its `params` take open sizes. The arguments that are
    named here hold operators. With `arrays`, a size may be an array. A call for a formula keeps
    the model as it is."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)

        @wraps(function)
        def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            system = any_system_of(args[0] if args else kwargs.get("model"))
            if not isinstance(system, SystemWithSums):
                return function(*args, **kwargs)
            call = signature.bind(*args, **kwargs)
            given = call.arguments
            energies = [given.get(name) for name in ("omega", "energy", "bias", "temperature")]
            if given.get("symbolic") or any(map(is_symbolic, energies)):
                return function(*args, **kwargs)
            named = list(_operators_in([given.get(name) for name in operators]))

            def one(params: Params) -> Result:
                found, rest = sized(system, params, named)
                given.update(model=model_of(found), params=rest)
                return function(*call.args, **call.kwargs)

            params = given.get("params")
            return for_each_size(system, params, one) if arrays else one(params)

        return wrapper

    return decorate
