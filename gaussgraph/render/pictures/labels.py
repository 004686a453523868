"""Expressions as Graphviz HTML labels."""

import re

import sympy as sp

from ...algebra import printing
from ...algebra.branches import Cut
from ...algebra.coefficients import Above, BandSum
from ...algebra.evaluation.numeric_matrix import NumericEntry
from ...algebra.names import html_text, typeset
from ...algebra.printing import paper_order

_CONSTANTS = {sp.I: "<I>i</I>", sp.pi: "π", sp.E: "e"}


def _bracketed(x: sp.Expr) -> str:
    plain = (
        x.is_Symbol or x in _CONSTANTS or (x.is_Number and x >= 0 and (x.is_Integer or x.is_Float))
    )
    return label(x) if plain else f"({label(x)})"


def _factor(x: sp.Expr) -> str:
    return _bracketed(x) if x.is_Add or isinstance(x, Above) else label(x)


def _raised(base: sp.Expr, exponent: str) -> str:
    text = _bracketed(base)
    text = f"({text})" if text.endswith("</SUP>") else text
    return f"{text}<SUP>{re.sub('</?(SUB|SUP|I)>', '', exponent)}</SUP>"


def label(x: sp.Expr) -> str:
    """One line, with real subscripts. Every name goes through `html_text`."""
    if x.is_Matrix:
        return "(" + "; ".join(", ".join(map(label, row)) for row in x.tolist()) + ")"
    if isinstance(x, Cut):
        return label(x.printed(*x.args[:2]))
    if isinstance(x, sp.Sum):
        return f"Σ<SUB>{html_text(str(x.variables[0]))}</SUB> {_factor(x.function)}"
    if not x.is_commutative and x.args:
        return html_text(printing.text(x))
    if x.is_Symbol:
        return typeset(x.name).html()
    if x in _CONSTANTS:
        return _CONSTANTS[x]
    if x.is_Number:
        return (f"{float(x):.4g}" if x.is_Float else str(x)).replace("-", "−")
    if x.is_Add:
        first, *rest = map(label, paper_order(x))
        return first + "".join(f" − {t[1:]}" if t[0] == "−" else f" + {t}" for t in rest)
    if x.is_Mul or (x.is_Pow and x.exp.is_negative):
        if x.could_extract_minus_sign():
            return "−" + _factor(-x)
        numerator, denominator = sp.fraction(x)
        factors = sorted(
            sp.Mul.make_args(numerator), key=lambda f: (not f.is_number, isinstance(f, BandSum))
        )
        return " ".join(map(_factor, factors)) + (
            "" if denominator == 1 else "/" + _bracketed(denominator)
        )
    if x.is_Pow:
        return "√" + _bracketed(x.base) if x.exp == sp.S.Half else _raised(x.base, label(x.exp))
    if isinstance(x, sp.conjugate):
        return _raised(x.args[0], "*")
    if isinstance(x, Above):
        return label(x.args[0])
    if isinstance(x, BandSum):
        return f"Σ<SUB>k</SUB> 1/({label(x.args[0] - x.args[1] * x.level)})"
    if isinstance(x, NumericEntry):
        return f"{typeset(x.label).html()}(ω)"
    if isinstance(x, sp.Function) and all(isinstance(a, sp.Expr) for a in x.args):
        return f"{html_text(x.func.__name__)}({', '.join(map(label, x.args))})"
    return html_text(str(x))
