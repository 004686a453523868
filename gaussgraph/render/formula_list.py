"""Named closed forms in each format that the commands write."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.physics.quantum.fermion import FermionOp

from ..algebra import printing
from ..algebra.coefficients import omega
from ..algebra.names import typeset
from ..algebra.operators import MajoranaOp
from ..algebra.polynomial import Polynomial, as_on_paper
from ..errors import ModelError
from ..observables.formulas.named_green import NamedGreen
from ..symbolic.definitions import Definition
from ..symbolic.open_sums.recursion import Loop, Recursion
from . import code, latex, listing
from .listing import Note

FORMATS = ("text", "latex", "fragment", "document", *code.LANGUAGES)
#: The Green's functions in a formula are written out if they have at most this many vertices.
_MOST_SHOWN = 60


class Formula(NamedTuple):
    """An expression or an equation, with its name as a symbol and as a function's in code."""

    symbol: str
    function: str
    value: sp.Basic


def _is_scalar(x: sp.Basic) -> bool:
    return not x.has(FermionOp, MajoranaOp)


def _numbered(symbol: sp.Symbol, k: int, of_a_cell: bool) -> sp.Symbol:
    """The name of a recursion's state ends in its index."""
    stem, mark, index = symbol.name.rpartition("_{") if of_a_cell else (symbol.name, "", "")
    return sp.Symbol(f"{stem}^{{({k})}}{mark}{index}")


def _definitions(formula: Formula) -> list[Definition]:
    """The formula last, and before it the continued fractions of its Green's functions."""
    value, definitions = formula.value, []
    value = value.lhs if isinstance(value, sp.Eq) else value
    for k, function in enumerate(sorted(value.atoms(NamedGreen), key=str), 1):
        *inner, (name, last) = function.definitions
        states = {s for _, x in inner for loop in x.atoms(Loop) for s in loop.bound_symbols[1:]}
        own = {
            s: _numbered(s, k, s in states or isinstance(dict(inner).get(s), Recursion))
            for s in (*dict(inner), *states)
        }
        definitions += [Definition(own[symbol], x.xreplace(own)) for symbol, x in inner]
        definitions.append(Definition(name, last.xreplace(own)))
        value = value.xreplace({function: name})
    return [*definitions, Definition(sp.Dummy(formula.symbol), value)]


def _rows(
    formula: Formula,
    write: Callable[[sp.Expr], str],
    name: Callable[[str], str],
    note: Callable[[Note], str],
) -> Iterator[tuple[str, str]]:
    """Both sides of the formula, and of its Green's functions if those are short."""
    if isinstance(formula.value, sp.Eq):
        yield name(formula.symbol), f"{write(omega)}: {write(formula.value.lhs)} = 0"
        return
    sizes = (function.vertices for function in formula.value.atoms(NamedGreen))
    if sum(sizes) > _MOST_SHOWN:
        yield name(formula.symbol), write(formula.value)
        return
    (_, value, _), *definitions = listing.rows(_definitions(formula))
    yield name(formula.symbol), write(value)
    yield from ((name(symbol.name), write(x) + note(words)) for symbol, x, words in definitions)


def written(formulas: Sequence[Formula], form: str, real: bool) -> str:
    """The formulas in one of the `FORMATS`. As code, `real` ones return real numbers."""
    if form in code.LANGUAGES:
        if any(not _is_scalar(f.value) for f in formulas):
            raise ModelError("Operators cannot be exported as code. Export the matrix instead.")
        plain = (
            f._replace(value=f.value.removeO()) if f.value.has(sp.Order) else f for f in formulas
        )
        functions = {
            f"{f.function}_equation" if isinstance(f.value, sp.Eq) else f.function: _definitions(f)
            for f in plain
        }
        return code.source_code(functions, form, real)
    if form == "text":
        rows = (row for f in formulas for row in _rows(f, _text, str, listing.note_text))
        return "\n".join(f"{left} = {right}" for left, right in rows)
    lines = [
        f"{left} &= {right}"
        for f in formulas
        for left, right in _rows(f, _latex, lambda name: typeset(name).latex(), latex.note)
    ]
    if form == "latex":
        return printing.aligned(lines)
    body = "".join(map(latex.fitted, lines)) or "None.\n"
    return latex.document(body) if form == "document" else body


def _text(x: sp.Expr) -> str:
    if _is_scalar(x):
        return printing.text(x)
    terms = (as_on_paper(m, c) for m, c in Polynomial.of(x).terms.items())
    return " + ".join(" ".join([f"({printing.text(c)})", *map(str, m)]) for m, c in terms)


def _latex(x: sp.Expr) -> str:
    if _is_scalar(x):
        return printing.latex(x)
    return " ".join(printing.polynomial_terms(Polynomial.of(x).terms.items()))
