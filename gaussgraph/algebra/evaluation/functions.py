"""Sympy's functions as numbers: by numpy or scipy where they can, and else by mpmath."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from types import FunctionType
from typing import cast

import mpmath
import numpy as np
import sympy as sp
from sympy.functions.elementary.hyperbolic import InverseHyperbolicFunction
from sympy.functions.elementary.trigonometric import InverseTrigonometricFunction

from ...aliases import Evaluated
from ...errors import ModelError
from .precise import mp, precision

#: The functions that need no detour through `sympy.lambdify`, with their names in mpmath.
_ELEMENTARY: dict[type, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    **{getattr(sp, name): (getattr(np, name), name) for name in ("exp", "sin", "cos", "tan")},
    **{getattr(sp, name): (getattr(np, name), name) for name in ("sinh", "cosh", "tanh")},
    sp.conjugate: (np.conj, "conj"),
    sp.Abs: (np.abs, "fabs"),
    sp.re: (np.real, "re"),
    sp.im: (np.imag, "im"),
}
#: What a library raises for a function, or a complex argument, that it does not know.
_UNKNOWN = (NameError, TypeError, AttributeError, NotImplementedError)
#: Enough for a double, with an imaginary part of 1e-100 beside it.
_BITS = 400


def _complete_elliptic(carlson: str, factor: int) -> Callable[[np.ndarray], np.ndarray]:
    """scipy's own K(m) and E(m) take no complex m, but its Carlson integrals do."""

    def function(m: np.ndarray) -> np.ndarray:
        import scipy.special

        return np.asarray(factor * getattr(scipy.special, carlson)(0, 1 - m, 1))

    return function


_IN_SCIPY = {
    "elliptic_k": _complete_elliptic("elliprf", 1),
    "elliptic_e": _complete_elliptic("elliprg", 2),
}


@lru_cache(maxsize=1000)
def _blank(x: sp.Expr) -> tuple[list[sp.Expr], sp.Lambda]:
    """What `x` is a function of, and that function with no name of the user's in it."""
    plain = isinstance(x, sp.core.function.Application) and all(
        isinstance(a, sp.Expr) for a in x.args
    )
    inner = list(dict.fromkeys(a for a in x.args if not a.is_Number) if plain else x.free_symbols)
    blanks = [sp.Dummy(real=a.is_extended_real) for a in inner]
    return inner, sp.Lambda(tuple(blanks), x.xreplace(dict(zip(inner, blanks))))


@lru_cache(maxsize=1000)
def _lambdified(function: sp.Lambda, library: str) -> FunctionType:
    modules = [_IN_SCIPY, library] if library == "scipy" else library
    return cast(FunctionType, sp.lambdify(function.variables, function.expr, modules))


def _in_mpmath(function: sp.Lambda, *arguments: Evaluated) -> mpmath.mpc:
    made = _lambdified(function, "mpmath")
    own = {name: getattr(mp, name) for name in made.__code__.co_names if hasattr(mp, name)}
    try:
        return mp.mpc(FunctionType(made.__code__, made.__globals__ | own)(*arguments))
    except (ValueError, ZeroDivisionError):  # At a pole.
        return mp.mpc(mp.inf)


def _in_doubles(function: sp.Lambda, arguments: list[np.ndarray]) -> np.ndarray:
    arrays = np.broadcast_arrays(*arguments)
    values = np.full(np.shape(arrays[0]) if arrays else (), np.nan, complex)
    with suppress(*_UNKNOWN), np.errstate(all="ignore"):
        values[...] = _lambdified(function, "scipy")(*arguments)
    if isinstance(function.expr, InverseTrigonometricFunction | InverseHyperbolicFunction):
        # Their cuts lie on the axes, where numpy goes by the sign of a zero.
        for a in filter(np.iscomplexobj, arrays):
            values[(a.real == 0) | (a.imag == 0)] = np.nan
    with precision(_BITS):
        for at in map(tuple, np.argwhere(np.isnan(values))):
            if all(np.isfinite(a[at]) for a in arrays):
                values[at] = _in_mpmath(function, *(mp.convert(a[at].item()) for a in arrays))
    return values[()]


def function_value(
    x: sp.Expr, evaluate: Callable[[sp.Expr], Evaluated], precise: bool
) -> Evaluated:
    """The value of a function, whose arguments `evaluate` gives."""
    if x.func in _ELEMENTARY:
        in_numpy, name = _ELEMENTARY[x.func]
        return (getattr(mp, name) if precise else in_numpy)(evaluate(x.args[0])) + 0j
    inner, function = _blank(x)
    arguments = [evaluate(a).real if a.is_extended_real else evaluate(a) for a in inner]
    try:
        return _in_mpmath(function, *arguments) if precise else _in_doubles(function, arguments)
    except _UNKNOWN:
        raise ModelError(f"Cannot compute a number from {x}. Make it a parameter.") from None
