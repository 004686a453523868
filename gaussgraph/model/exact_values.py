"""From the user's `params` to exact numbers and expressions, for formulas."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import sympy as sp

from ..algebra.coefficients import exact
from ..algebra.operators import as_expression
from ..aliases import Params
from ..errors import ParameterError, warn
from ..text.interpret import read_expression
from .arrays import name_in
from .parameters import by_name, checked, definition_order


def exact_value(value: object, name: str, known: Mapping[str, sp.Symbol]) -> sp.Expr:
    """A number, an expression or its text. A float is the decimal that it prints as."""
    if isinstance(value, str):
        value = read_expression(value, known)
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if isinstance(value, np.ndarray | list | tuple):
        raise ParameterError(f"A formula takes one value for {name}, and no array.")
    x = exact(as_expression(value, f"The value of {name}"))
    if not x.is_commutative or x.has(sp.nan, sp.zoo):
        raise ParameterError(f"The value of {name} must be a number or an expression, not {x}.")
    # A symbol of the user's own that has a parameter's name means that parameter.
    return x.xreplace({s: known[s.name] for s in x.free_symbols if s.name in known})


def redeclared(symbol: sp.Symbol, value: object) -> sp.Symbol:
    """The symbol of the same name in `value` if it assumes more, as a positive one does than a
    real one. Otherwise that name means the model's own `symbol`."""
    namesakes = (s for s in getattr(value, "free_symbols", ()) if name_in(s) == symbol.name)
    for other in (s for s in namesakes if s.is_Symbol):
        if not other.assumptions0.items() <= symbol.assumptions0.items():
            return other
        if value == other and other.assumptions0 != symbol.assumptions0:
            warn(
                f"Putting in your symbol {symbol} changes nothing, because the model's own "
                f"{symbol} has all its assumptions and more. To drop one, use another name."
            )
    return symbol


def exact_values(params: Params, known: Mapping[str, sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """A value may use the others. If they run in a circle, as in t → 2t, all go in at once."""
    given = by_name(params, known)
    symbols = {**known, **{name: redeclared(known[name], x) for name, x in given.items()}}
    named = {name: exact_value(x, name, symbols) for name, x in given.items()}
    values = {known[name]: x for name, x in named.items()}
    named = {name: x for name, x in named.items() if x != symbols[name]}
    with suppress(ParameterError):
        for name in definition_order(named):
            values[known[name]] = named[name].xreplace(values)
    for symbol, x in values.items():
        if x.has(sp.oo, -sp.oo):
            raise ParameterError(
                f"{symbol} cannot be infinite. For that limit, use G.series({symbol}, sp.oo, 1)."
            )
        if x.is_number:
            checked(symbol, complex(x))
    return values


def is_symbolic(energy: object) -> bool:
    """Whether it holds a symbol, or maps a lead to something that does."""
    if isinstance(energy, Mapping):
        return any(map(is_symbolic, energy.values()))
    return isinstance(energy, sp.Expr) and bool(energy.free_symbols)
