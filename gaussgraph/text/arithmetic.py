"""Arithmetic on a file's coefficients, with the guards that keep sympy from running away."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from .. import limits
from ..algebra.coefficients import conjugate
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.names import spelt_out
from ..errors import LimitError, ParseError
from .grammar import SPECIAL_FUNCTIONS, Node

_FUNCTIONS = {
    name: getattr(sp, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_FUNCTIONS |= {name: getattr(sp, name) for name in SPECIAL_FUNCTIONS} | {"ln": sp.log}
_LARGEST = int(limits.MAGNITUDE)
_COEFFICIENT_NODES = 20_000


def _out_of_range() -> LimitError:
    return LimitError(f"This number is past the limit of {limits.MAGNITUDE:g}, or of its inverse.")


def number(text: str) -> sp.Expr:
    """Whole numbers stay exact; decimals become the nearest double."""
    if len(text) > 300:
        raise _out_of_range()
    if text.isdigit():
        return sp.Integer(int(text))
    if float(text) == 0 and text.lower().partition("e")[0].strip("0."):
        raise _out_of_range()
    return bounded(sp.Float(float(text)))


def bounded(x: sp.Expr) -> sp.Expr:
    """`x`, if it is finite and neither it nor a number in it is too large."""
    for count, part in enumerate(sp.preorder_traversal(x) if x.args else [x]):
        if x.args and part in (sp.oo, -sp.oo):  # The end of a sum.
            continue
        if count > _COEFFICIENT_NODES:
            raise LimitError(
                f"A coefficient is past the limit of {_COEFFICIENT_NODES:,} subexpressions."
            )
        if part is sp.zoo or part is sp.nan:
            raise ParseError("This has no finite value.")
        if part.is_Rational:
            if max(abs(part.p), part.q) > _LARGEST:
                raise _out_of_range()
        elif part.is_Number and not (
            part.is_zero or 1 / limits.MAGNITUDE <= abs(float(part)) <= limits.MAGNITUDE
        ):
            raise _out_of_range()
        elif part.is_Pow:
            _check_exponent(part.exp)
    return x


def _check_exponent(exponent: sp.Expr) -> None:
    for part in exponent.atoms(sp.Number):
        if abs(part) > limits.EXPONENT or (part.is_Rational and part.q > limits.EXPONENT):
            raise LimitError(f"This exponent is past the limit of {limits.EXPONENT}.")


def _check_value(unevaluated: sp.Expr) -> None:
    if unevaluated.is_number:
        with np.errstate(all="ignore"):
            value = abs(Evaluator({})(unevaluated))
        if not value <= limits.MAGNITUDE:
            raise _out_of_range()


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    _check_exponent(exponent)
    if base.is_zero and exponent.is_negative:
        raise ParseError("This divides by zero.")
    if exponent.has(sp.log):
        raise ParseError("A logarithm cannot stand in an exponent. Write it as a power.")
    _check_value(sp.Pow(base, exponent, evaluate=False))
    return bounded(base**exponent)


def apply(function: str, x: sp.Expr) -> sp.Expr:
    if function == "sqrt":
        return power(x, sp.S.Half)
    if function == "conj":
        return conjugate(x)
    if function == "exp" and x.has(sp.log):
        raise ParseError("A logarithm cannot stand in an exponent. Write it as a power.")
    _check_value(_FUNCTIONS[function](x, evaluate=False))
    # Sympy's search for special values takes exponential time in nested functions.
    simple = not x.has(sp.Function) and function not in SPECIAL_FUNCTIONS
    return bounded(_FUNCTIONS[function](x, evaluate=simple))


def under_roots(node: Node, inside: bool = False) -> Iterator[str]:
    """Names that are plain factors under a root, as in sqrt(2 Gamma / pi)."""
    if inside and node.kind == "name":
        yield spelt_out(node.text)
        yield node.text
    passes = node.kind in ("product", "bracket") and all(
        c.kind not in ("negative", "sum") for c in node.children
    )
    for k, child in enumerate(node.children):
        exponent = node.children[1] if node.kind == "power" and k == 0 else None
        root = node.text == "sqrt" or (exponent is not None and _is_fraction(exponent))
        yield from under_roots(child, root or (inside and passes))


def _is_fraction(node: Node) -> bool:
    if node.kind in ("bracket", "negative"):
        return _is_fraction(node.children[0])
    return (node.kind == "product" and "/" in node.text) or (
        node.kind == "number" and float(node.text) % 1 > 0
    )
