"""The checks of `algebra/terms/as_written.py`, for the tree of a model file's Hamiltonian."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce

import sympy as sp

from ..algebra.polynomial import Polynomial
from ..algebra.terms import as_written
from ..algebra.terms.as_written import Written
from . import indices
from .grammar import Node
from .indices import Running
from .interpret import Interpreter
from .matrix_trees import QUADRATIC_FORM

_MINUS_ONE: Written = {(): sp.S.NegativeOne}


def term_warnings(
    interpreter: Interpreter, tree: Node, hamiltonian: Polynomial
) -> list[tuple[int, str]]:
    """The offset and the text of a warning for the first doubled term, and the first cancelled."""
    doubled, cancelled, terms = mistakes(interpreter, tree)
    if message := as_written.lost_parameter(terms, hamiltonian):
        cancelled.append((tree.offset, message))
    return doubled[:1] + cancelled[:1]


def mistakes(
    interpreter: Interpreter, tree: Node
) -> tuple[list[tuple[int, str]], list[tuple[int, str]], Written]:
    """The warnings for doubled terms and for cancelled ones, and the terms as written."""
    walk = _TermWalk(interpreter)
    terms = walk.terms(tree, {})
    if message := as_written.cancellation(terms):
        walk.cancelled.append((tree.offset, message))
    return walk.doubled, walk.cancelled, terms


@dataclass
class _TermWalk:
    """Multiplies a tree out without normal ordering, and notes the mistakes on the way."""

    interpreter: Interpreter
    doubled: list[tuple[int, str]] = field(default_factory=list)
    cancelled: list[tuple[int, str]] = field(default_factory=list)

    def terms(self, node: Node, running: Running) -> Written:
        node = self.interpreter.with_dot_products(node, running)
        if node.kind == "sum":
            return self.sum(node, running)
        if node.kind == "loop":
            return self.loop(node, running)
        if node.kind == "product" and "%" not in node.text:
            return self.product(node, running)
        if node.kind not in ("bracket", "negative", "dagger"):
            return self.interpreter.value(node, running).terms
        inner = self.terms(node.children[0], running)
        if node.kind == "negative":
            return as_written.multiplied(_MINUS_ONE, inner)
        if node.kind == "dagger":
            return as_written.adjoint(inner)
        if node.text == QUADRATIC_FORM and (
            message := as_written.cancellation(inner, of_a_matrix=True)
        ):
            self.cancelled.append((node.offset, message))
        return inner

    def product(self, node: Node, running: Running) -> Written:
        factors: Iterator[Written] = (
            self.terms(child, running)
            if sign == "*"
            else {(): 1 / self.interpreter.scalar(child, running, "a denominator")}
            for sign, child in zip(node.text, node.children)
        )
        return reduce(as_written.multiplied, factors)

    def loop(self, node: Node, running: Running) -> Written:
        bounds, body = node.children
        first, last = sp.sympify(indices.ends(bounds, running, self.interpreter.constant))
        value = as_written.sample_index(first, last, list(running.values()))
        if value is None:
            return {}
        return self.terms(body, {**running, node.text: int(value) if value.is_Integer else value})

    def sum(self, node: Node, running: Running) -> Written:
        parts: list[Written] = []
        start = 0
        for sign, child in zip(node.text, node.children):
            if child.kind == "hc":
                group, start = as_written.added(parts[start:]), len(parts) + 1
                part = as_written.adjoint(group)
                if sign == "+" and (term := as_written.doubled_term(group)):
                    self.doubled.append((child.offset, _doubling(term)))
            else:
                part = self.terms(child, running)
            parts.append(part if sign == "+" else as_written.multiplied(_MINUS_ONE, part))
        return as_written.added(parts)


def _doubling(term: str) -> str:
    return (
        f"This h.c. doubles the term {term}, which is Hermitian or has its conjugate already. "
        "Move that term out of the brackets, or write it with a factor 1/2."
    )
