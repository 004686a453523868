"""Errors for misspelt operators in a model file, which the grammar takes for parameters."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches

import sympy as sp

from ...algebra.polynomial import BOSON, SPIN, Op, Polynomial, is_odd
from ...errors import ParseError, abridge


def check_modes(
    hamiltonian: Polynomial, text: str, modes: Collection[str], declared: Collection[str]
) -> None:
    """A misspelt mode, or an n for d† d, is read as a parameter and spoils its term.

    `declared` has the parameters with a default, and the sizes.
    """
    for symbol in hamiltonian.terms.get((), sp.S.Zero).free_symbols:
        if re.match(r"n(_|\d|$)", symbol.name) and symbol.name not in declared:
            raise ParseError(
                f"{symbol} is read as a parameter, which leaves a term without operators. "
                "Write a number operator as d† d."
            )
    odd = hamiltonian.where(is_odd)
    suspects = sorted(
        {s.name for s in odd.symbols() if s.name not in declared},
        key=len,
        reverse=True,
    )
    for name in suspects[:20]:
        if close := get_close_matches(name[:100], list(modes)[:2000], n=1, cutoff=0.5):
            match = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
            raise ParseError(
                f"{abridge(name)} is not a declared mode, which leaves an odd term. "
                f"Did you mean {close[0]}?",
                match.start() if match else None,
            )


def check_spin_or_boson(op: Op, hamiltonian: Polynomial, undeclared: Iterable[str]) -> None:
    """No odd term betrays a misspelt spin or boson."""
    if op.kind == BOSON and op not in hamiltonian.modes():
        raise ParseError(f"The boson {op.name} is declared, but is not in H.")
    component = re.compile(rf"{re.escape(op.name)}(_?[xyz]|_[0-3]?)", re.IGNORECASE)
    if op.kind == SPIN and (name := next(filter(component.fullmatch, undeclared), None)):
        axes = [name[-1].lower()] if name[-1].isalpha() else [*"xyz", "plus", "minus"]
        meant = " or ".join(f"{op.name}_{axis}" for axis in axes)
        raise ParseError(f"{name} is read as a parameter. Did you mean {meant}?")
