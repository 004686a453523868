"""From the tree of a text to its normal-ordered polynomial."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import cast

import sympy as sp

from .. import limits
from ..algebra.hermiticity import coefficients_agree
from ..algebra.members import Member, member
from ..algebra.names import find_name, indexed, spelt_out
from ..algebra.polynomial import (
    SPIN,
    Op,
    Polynomial,
    check_named_index,
    is_odd,
    require_index,
    spin_component,
    term_text,
)
from ..algebra.sums import bound_in, named_entries, places, summed
from ..errors import LimitError, ModelError, ParseError, abridge, suggestion, warn
from . import arithmetic, indices
from .grammar import Node, parse
from .indices import Running, Whole
from .misreadings import dagger_hint, misread_names

CONSTANTS = {"I": sp.I, "pi": sp.pi, "π": sp.pi}
INFINITY = ("oo", "inf", "∞")
_COMPONENT = re.compile(r"(.+?)_?(x|y|z|plus|minus|p|m)")
_ONE = Polynomial({(): sp.S.One})


def _constant(x: sp.Expr) -> Polynomial:
    return Polynomial.collect([((), x)])


@dataclass
class Interpreter:
    """Reads trees, with one method for each kind of node.

    `parameter` gives the value of a name that is no mode and no index. Where sizes are open,
    `families` has an operator of each, and a parameter's entries are sympy's `Indexed`.
    """

    modes: Mapping[str, Op]
    parameter: Callable[[str], sp.Expr]
    constant: indices.Constant = lambda name: None
    families: Mapping[str, Op] = field(default_factory=dict)

    def read(self, tree: Node) -> Polynomial:
        indices.count_terms(tree, {}, self.constant)
        return self.sum(tree, {}, True) if tree.kind == "sum" else self.value(tree, {})

    def value(self, node: Node, running: Running) -> Polynomial:
        try:
            node = self.with_dot_products(node, running)
            return getattr(self, node.kind)(node, running)
        except ParseError as error:
            error.offset = node.offset if error.offset is None else error.offset
            raise

    def scalar(self, node: Node, running: Running, place: str) -> sp.Expr:
        terms = self.value(node, running).terms
        if any(terms.keys() - {()}):
            raise ParseError(f"An operator cannot stand in {place}.", node.offset)
        return terms.get((), sp.S.Zero)

    def number(self, node: Node, running: Running) -> Polynomial:
        return _constant(arithmetic.number(node.text))

    def name(self, node: Node, running: Running) -> Polynomial:
        if node.text in running and not node.children:
            return _constant(sp.sympify(running[node.text]))
        at = tuple(indices.integer(child, running, self.constant) for child in node.children)
        if at and (family := find_name(node.text, self.families)) is not None:
            op = self.families[family]
            bracketed = getattr(op.name, "bracketed", False)
            return Polynomial.of(op._replace(name=member(family, sp.sympify(at), bracketed)))
        name = indexed(node.text, at)
        if (mode := find_name(name, self.modes)) is not None:
            if self.modes[mode].kind == SPIN:
                raise ParseError(
                    f"{mode} is a spin. Write a component, such as {mode}_z, or a product, such "
                    f"as dot({mode}, spin(d_up, d_dn))."
                )
            return Polynomial.of(self.modes[mode])
        if (parts := _COMPONENT.fullmatch(node.text)) and (spin := self._spin(parts[1], at)):
            return spin_component(spin, {"p": "plus", "m": "minus"}.get(parts[2], parts[2]))
        for op in () if at else self.families.values():
            if cast(Member, op.name).indices_of(name):
                return Polynomial.of(op._replace(name=name))
        if at and any(find_name(indexed(node.text, (k,) * len(at)), self.modes) for k in (0, 1)):
            raise ParseError(
                f"{node.text}{list(at)} is not among the declared modes. Check the "
                "range of the sum."
            )
        if at and self.families:
            return _constant(named_entries(sp.IndexedBase(self.parameter(node.text))[at]))
        if find_name(name, self.families):
            raise ParseError(f"{abridge(name)} is a family. Give it an index, as in {name}[1].")
        return _constant(self.parameter(name))

    def _spin(self, name: str, at: tuple[Whole, ...]) -> Op | None:
        mode = self.modes.get(find_name(indexed(name, at), self.modes) or "")
        return mode if mode and mode.kind == SPIN else None

    @cached_property
    def _has_spins(self) -> bool:
        return any(op.kind == SPIN for op in self.modes.values())

    def _is_vector(self, node: Node, running: Running) -> bool:
        if node.kind in ("bracket", "sum"):
            return self._is_vector(node.children[0], running)
        if node.kind == "name" and self._has_spins:
            at = tuple(indices.integer(child, running, self.constant) for child in node.children)
            return self._spin(node.text, at) is not None
        return (node.kind, node.text) == ("of_two", "spin")

    def with_dot_products(self, node: Node, running: Running) -> Node:
        """`S s` as dot(S, s), and `S^2` as dot(S, S). Any other node stays as it is."""
        if node.kind == "power" and node.children[1].text == "2":
            if self._is_vector(base := node.children[0], running):
                return Node("of_two", node.offset, "dot", (base, base))
        elif node.kind == "product":
            for k, (left, right) in enumerate(pairwise(node.children)):
                negated = left.kind == "negative"
                pair = left.children[0] if negated else left, right
                if node.text[k : k + 2] == "**" and all(self._is_vector(x, running) for x in pair):
                    dot = Node("of_two", left.offset, "dot", pair)
                    dot = left._replace(children=(dot,)) if negated else dot
                    factors = (*node.children[:k], dot, *node.children[k + 2 :])
                    shorter = Node(
                        "product", node.offset, node.text[:k] + node.text[k + 1 :], factors
                    )
                    return self.with_dot_products(shorter, running)
        return node

    def _vector(self, node: Node, running: Running) -> list[Polynomial]:
        """A spin, that of two fermions, or a sum of such."""
        if node.kind == "bracket":
            return self._vector(node.children[0], running)
        if node.kind == "sum":
            rows = [self._vector(child, running) for child in node.children]
            signs = [sp.Integer(sign + "1") for sign in node.text]
            return [Polynomial.sum(map(Polynomial.scaled, column, signs)) for column in zip(*rows)]
        if (node.kind, node.text) == ("of_two", "spin"):
            return [self.value(node._replace(text=f"spin_{axis}"), running) for axis in "xyz"]
        if node.kind == "name":
            at = tuple(indices.integer(child, running, self.constant) for child in node.children)
            if spin := self._spin(node.text, at):
                return [spin_component(spin, axis) for axis in "xyz"]
        raise ParseError(
            "dot(...) takes spins that are declared under [spins], spin(up, dn), or sums of them.",
            node.offset,
        )

    def of_two(self, node: Node, running: Running) -> Polynomial:
        if len(node.children) != 2:
            raise ParseError(f"{node.text}(...) takes two arguments.")
        if node.text == "dot":
            left, right = (self._vector(child, running) for child in node.children)
            return Polynomial.sum(_multiplied([a, b]) for a, b in zip(left, right))
        if node.text == "spin":
            raise ParseError("spin(...) is a vector. Put it into dot(...), or write spin_z(...).")
        up, dn = (self.value(child, running) for child in node.children)
        if up == dn or not all(len(m) == 1 and is_odd(m) for m in (*up.terms, *dn.terms)):
            raise ParseError("A spin is made of two different declared fermions: spin(up, dn).")
        if node.text == "spin_z":
            squares = [_multiplied([x.dagger(), x]) for x in (up, dn)]
            return (squares[0] - squares[1]).scaled(sp.S.Half)
        half = _multiplied([up.dagger(), dn]).scaled(
            (1 if node.text == "spin_x" else -sp.I) * sp.S.Half
        )
        return half + half.dagger()

    def bracket(self, node: Node, running: Running) -> Polynomial:
        return self.value(node.children[0], running)

    def negative(self, node: Node, running: Running) -> Polynomial:
        return self.value(node.children[0], running).scaled(sp.S.NegativeOne)

    def dagger(self, node: Node, running: Running) -> Polynomial:
        inner = self.value(node.children[0], running)
        symbol = inner.terms.get(())
        if (
            node.children[0].kind == "name"
            and symbol is not None
            and symbol.is_Symbol
            and symbol.is_real
        ):
            raise ParseError(
                f"{abridge(symbol.name)} has a dagger but is not a declared mode. "
                + suggestion(symbol.name, self.modes)
            )
        return inner.dagger()

    def call(self, node: Node, running: Running) -> Polynomial:
        if node.text == "dag":
            return self.dagger(node, running)
        argument = self.scalar(node.children[0], running, f"{node.text}(...)")
        return _constant(arithmetic.apply(node.text, argument))

    def power(self, node: Node, running: Running) -> Polynomial:
        base = self.value(node.children[0], running)
        exponent = self.scalar(node.children[1], running, "an exponent")
        if not base.modes():
            return _constant(arithmetic.power(base.terms.get((), sp.S.Zero), exponent))
        if not exponent.is_Integer or exponent < 0:
            raise ParseError("The power of an operator is a whole number, 0 or more.")
        if exponent > limits.OPERATORS_PER_TERM:
            raise LimitError(
                f"This exponent is past the limit of {limits.OPERATORS_PER_TERM} for operators."
            )
        if any(map(bound_in, base.terms.items())):  # Each factor needs an index of its own.
            return _multiplied([self.value(node.children[0], running) for _ in range(exponent)])
        return _multiplied([base] * int(exponent))

    def product(self, node: Node, running: Running) -> Polynomial:
        if "%" in node.text:
            return _constant(sp.sympify(indices.integer(node, running, self.constant)))
        factors = [
            self.value(child, running)
            if sign == "*"
            else _constant(
                arithmetic.power(self.scalar(child, running, "a denominator"), sp.S.NegativeOne)
            )
            for sign, child in zip(node.text, node.children)
        ]
        return _multiplied(factors)

    def loop(self, node: Node, running: Running) -> Polynomial:
        bounds, body = node.children
        if node.text in running or node.text in self.modes:
            raise ParseError(f"The index {abridge(node.text)} is a name in use. Choose another.")
        if (values := indices.span(bounds, running, self.constant)) is not None:
            whole = Polynomial.sum(self.value(body, {**running, node.text: j}) for j in values)
            check_named_index((op.name for op in whole.modes() if not places(op)), node.text)
            return whole
        j = sp.Symbol(node.text, integer=True)
        terms = list(self.value(body, {**running, node.text: j}).terms.items())
        require_index(terms, j)
        first, last = sp.sympify(indices.ends(bounds, running, self.constant))
        return Polynomial.collect(summed(terms, j, first, last))

    def sum(self, node: Node, running: Running, outermost: bool = False) -> Polynomial:
        """Each h.c. conjugates the terms since the bracket or the last h.c."""
        terms: list[Polynomial] = []
        start = 0
        for sign, child in zip(node.text, node.children):
            if child.kind != "hc":
                term = self.value(child, running)
            elif start == len(terms):
                raise ParseError(
                    "This h.c. follows another and has nothing to conjugate.", child.offset
                )
            else:
                group = Polynomial.sum(terms[start:])
                term, start = group.dagger().map(arithmetic.bounded), len(terms) + 1
                if outermost and sign == "+":
                    _check_doubling(group, term, child.offset)
            terms.append(term if sign == "+" else term.scaled(sp.S.NegativeOne))
        return Polynomial.sum(terms)


def _multiplied(factors: list[Polynomial]) -> Polynomial:
    if len(factors) > 1000:
        raise LimitError("This product is past the limit of 1,000 factors.")
    result, work = _ONE, 0
    for factor in factors:
        if min(len(result.terms), len(factor.terms)) > 1:
            work += len(result.terms) * len(factor.terms)
            if work > limits.PRODUCT_TERMS:
                raise LimitError(
                    f"Multiplied out, this is past the limit of {limits.PRODUCT_TERMS:,} terms."
                )
        result = factor if result is _ONE else result * factor
        for monomial, coefficient in result.terms.items():
            arithmetic.bounded(coefficient)
            if len(monomial) > limits.OPERATORS_PER_TERM:
                raise LimitError(
                    f"A product is past the limit of {limits.OPERATORS_PER_TERM} "
                    "operators per term."
                )
    return result


def _check_doubling(group: Polynomial, adjoint: Polynomial, offset: int) -> None:
    def parts(x: sp.Expr) -> set[sp.Expr]:
        return set(sp.Add.make_args(x))

    doubled = [
        (m, c)
        for m, c in group.terms.items()
        if m in adjoint.terms
        and (
            coefficients_agree(c, adjoint.terms[m])
            or any(p.free_symbols for p in parts(c) & parts(adjoint.terms[m]))
        )
    ]
    if doubled:
        others = [term_text(m, c) for m, c in group.terms.items() if m not in adjoint.terms]
        inside = " + ".join(others[:2] + ["..."] * (len(others) > 2)).replace("+ -", "- ")
        term = term_text(*max(doubled, key=lambda t: bool(t[0])))
        fix = f"Put brackets around the terms that need it: {term} + ({inside} + h.c.)"
        raise ParseError(
            f"This h.c. would double the Hermitian term {term}. {fix if others else 'Remove it.'}",
            offset,
        )


def read_operator(
    text: str,
    modes: Mapping[str, Op],
    symbols: Mapping[str, sp.Symbol],
    sizes: Mapping[str, Whole] = {},
    families: Mapping[str, Op] = {},
) -> Polynomial:
    """An operator's text, whose names must all be the model's modes, parameters and sizes."""
    # A name from Python need not be one that the grammar can spell.
    bare = text.strip().removesuffix("†")
    if bare in modes and modes[bare].kind != SPIN:
        return Polynomial.of(modes[bare] if bare == text.strip() else modes[bare].dagger)

    def parameter(name: str) -> sp.Expr:
        if (known := find_name(name, symbols)) is not None:
            return symbols[known]
        if name in sizes:
            return sp.sympify(sizes[name])
        if name not in CONSTANTS:
            raise ModelError(
                f"The model has no operator {abridge(name)}. {suggestion(name, modes)}"
            )
        return CONSTANTS[name]

    def is_mode(name: str) -> bool:
        return bool(find_name(name, modes) or find_name(name, families) or f"{name}_1" in modes)

    try:
        return Interpreter(modes, parameter, sizes.get, families).read(parse(text))
    except (ParseError, ModelError) as error:
        message = " ".join(filter(None, (str(error), dagger_hint(text, is_mode))))
        if isinstance(error, ParseError):
            message = f"In {abridge(text, 60)!r}, column {(error.offset or 0) + 1}: {message}"
        raise type(error)(message) from None


def read_number(text: str) -> sp.Expr:
    """A number such as `0.5`, `1/2` or `sqrt(2)`."""

    def parameter(name: str) -> sp.Expr:
        if name not in CONSTANTS:
            raise ParseError("It holds a name.")
        return CONSTANTS[name]

    try:
        return Interpreter({}, parameter).scalar(parse(text), {}, "a number")
    except ParseError as error:
        raise type(error)(f"{abridge(text, 60)!r} is not a number. {error}") from None


def read_expression(text: str, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
    """An expression in the `symbols`. Any other name becomes a real symbol."""

    def parameter(name: str) -> sp.Expr:
        if (known := find_name(name, symbols)) is not None:
            return symbols[known]
        return CONSTANTS[name] if name in CONSTANTS else sp.Symbol(spelt_out(name), real=True)

    try:
        value = Interpreter({}, parameter).scalar(tree := parse(text), {}, "a value")
    except ParseError as error:
        raise type(error)(f"{abridge(text, 60)!r} is not an expression. {error}") from None
    for _, message in misread_names(tree, lambda x: not find_name(x, symbols), lambda x: False):
        warn(f"In {abridge(text, 60)!r}: {message}")
    return value
