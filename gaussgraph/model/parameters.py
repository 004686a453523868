"""From the user's `params` and a model's defaults to a number for each symbol."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np
import sympy as sp

from ..algebra.coefficients import Mean
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.names import find_name
from ..aliases import ArrayLike, Evaluated, Params, Values
from ..errors import ParameterError, listing, suggestion
from .arrays import bases_in, with_entries


def by_name(params: Params, known: Mapping[str, sp.Symbol]) -> dict[str, ArrayLike]:
    """`params` keyed by the model's own names."""
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
    named = {}
    for typed, value in with_entries(params, known).items():
        name = find_name(typed, known)
        if name is None:
            raise ParameterError(f"The model has no parameter {typed}. {suggestion(typed, known)}")
        if name in named:
            raise ParameterError(f"The parameter {name} is given twice.")
        named[name] = value
    return named


def as_numbers(value: ArrayLike, name: str) -> np.ndarray:
    """A finite real or complex array."""
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(x, str | None) for x in array.flat):
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError, OverflowError):
        array = np.array("")
    if array.dtype.kind not in "biufc":
        raise ParameterError(f"{name} must be a number or an array of numbers, not {value!r:.60}.")
    if not np.isfinite(array).all():
        raise ParameterError(f"{name} holds a NaN or an infinity.")
    return array


def as_reals(value: ArrayLike, name: str) -> np.ndarray:
    array = as_numbers(value, name)
    if array.dtype.kind == "c" and array.imag.any():
        raise ParameterError(f"{name} must be real.")
    return array.real


def checked(symbol: sp.Symbol, value: ArrayLike) -> np.ndarray:
    """The value as an array, if it fits the symbol's assumptions. Zero counts as positive."""
    array = as_numbers(value, f"The parameter {symbol.name}")
    if not symbol.is_extended_real:
        return array
    if array.dtype.kind == "c" and array.imag.any():
        raise ParameterError(
            f"The parameter {symbol.name} is real, but its value is complex. Declare it without "
            "real=True, or list it under `complex` in the model file."
        )
    if isinstance(symbol, Mean) and symbol.is_occupation and np.any(abs(array.real - 0.5) > 0.5):
        raise ParameterError(f"The occupation {symbol.name} must lie between 0 and 1.")
    for declared, wrong, word in (
        (symbol.is_nonnegative, np.less, "negative"),
        (symbol.is_nonpositive, np.greater, "positive"),
    ):
        if declared and wrong(array.real, 0).any():
            raise ParameterError(f"The parameter {symbol.name} must not be {word}.")
    return array.real


def definition_order(defaults: Mapping[str, sp.Expr]) -> list[str]:
    """The defaults, each after those that define it."""
    uses = {name: {s.name for s in value.free_symbols} for name, value in defaults.items()}
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in defaults]
    except CycleError as error:
        raise ParameterError(
            f"The parameters {listing(error.args[1][1:])} are defined in a circle. "
            "Give one of them a number."
        ) from None


def resolve(
    known: Mapping[str, sp.Symbol],
    defaults: Mapping[str, sp.Expr],
    params: Params,
    needed: Iterable[sp.Symbol],
    precise: bool = False,
) -> dict[sp.Symbol, Evaluated]:
    """A value for every symbol that has one. `defaults` stand in the order of definition.

    With `precise`, the given values are mpmath numbers and the defaults become such.
    """
    given = {known[name]: value for name, value in by_name(params, known).items()}
    values = given if precise else {symbol: checked(symbol, x) for symbol, x in given.items()}
    common_shape(values.values())
    for name, default in defaults.items():
        if known[name] not in values and default.free_symbols <= values.keys():
            with np.errstate(all="ignore"):
                value = Evaluator({s: values[s] for s in default.free_symbols}, precise)(default)
            values[known[name]] = value if precise else checked(known[name], value)
    missing, seen = {s for s in needed if s not in values}, set()
    while derived := {s for s in missing if s.name in defaults}:
        seen |= derived
        missing |= {u for s in derived for u in defaults[s.name].free_symbols if u not in values}
        missing -= seen
    if missing:
        names = sorted(s.name for s in missing)
        if all(isinstance(s, Mean) for s in missing):
            raise ParameterError(
                f"No value for {listing(names)}. gg.self_consistent(model, params) solves for "
                "these expectation values, and returns params with them."
            )
        for base, entries in bases_in(known).items():
            if set(entries.values()) <= set(names):
                names = [base, *(name for name in names if name not in entries.values())]
        raise ParameterError(
            f"No value for {listing(names)}. Give one in params, under [parameters] in the model "
            f"file, or with --set {names[0]}=..."
        )
    return values


def common_shape(arrays: Iterable[ArrayLike]) -> tuple[int, ...]:
    shapes = {np.shape(array) for array in arrays}
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ParameterError(
            f"Arrays of the shapes {listing(sorted(shapes - {()}))} do not broadcast. "
            "For a grid, give each its own axis, as in x[:, None] and y."
        ) from None


def single_values(values: Values, who: str) -> None:
    for symbol, value in values.items():
        if np.ndim(value):
            raise ParameterError(
                f"{who} takes one value of each parameter, but {symbol} is an array."
            )


def as_temperature(temperature: ArrayLike) -> np.ndarray:
    values = as_reals(temperature, "temperature")
    if np.any(values < 0):
        raise ParameterError("temperature must not be negative.")
    return values
