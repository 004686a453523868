"""The nodes that LaTeX adds to the grammar's trees, and their values.

mode       an operator, whose children are its indices and labels
local      a spin's component or a boson, as the grammar names it
name       a parameter; its text has a mark in the place of each child
index      the value of an index as a factor; `momentum` is that of a bath's index
constant   I, pi or e
provided   the third child, if the first two stand in the relation that the text names
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import cast

import sympy as sp

from ...algebra.members import member
from ...algebra.polynomial import ANNIHILATION, MAJORANA, Op, Polynomial
from ...errors import ParseError
from .. import arithmetic, indices
from ..grammar import Node
from ..indices import Running, Whole
from ..interpret import Interpreter
from .vocabulary import Vocabulary, letter_of

#: In a parameter's name: a site, and a bath's level. The second also marks a bath's range.
RUNNING, BATH = "#", "@"
#: Marks a range that the text leaves out.
UNSTATED = "?"

_CONSTANTS = {"I": sp.I, "pi": sp.pi, "e": sp.E}
_FUNCTIONS = {"abs": sp.Abs, "Re": sp.re, "Im": sp.im}
_RELATIONS = {"=": sp.Eq, r"\neq": sp.Ne, "<": sp.Lt, ">": sp.Gt, r"\leq": sp.Le, r"\geq": sp.Ge}


def number(value: int | str, offset: int) -> Node:
    node = Node("number", offset, str(value).removeprefix("-"))
    return Node("negative", offset, children=(node,)) if str(value)[0] == "-" else node


def bracket(node: Node) -> Node:
    return Node("bracket", node.offset, children=(node,))


def dagger(node: Node) -> Node:
    return Node("dagger", node.offset, children=(node,))


def product(factors: Sequence[Node], offset: int) -> Node:
    return Node("product", offset, "*" * len(factors), tuple(factors))


def added(terms: Sequence[tuple[str, Node]], offset: int) -> Node:
    """A sum in brackets, or its one term."""
    if len(terms) <= 1:
        sign, term = terms[0] if terms else ("+", number(0, offset))
        return term if sign == "+" else Node("negative", offset, children=(term,))
    signs, nodes = zip(*terms)
    return bracket(Node("sum", offset, "".join(signs), nodes))


def whole(value: sp.Expr, offset: int) -> Node:
    """The tree of an index, which is linear in other indices and in sizes."""
    if value.is_infinite and value.is_extended_real:
        node = Node("name", offset, "oo")
        return node if value > 0 else Node("negative", offset, children=(node,))
    terms = []
    for term in sp.Add.make_args(value):
        factor, name = term.as_coeff_Mul()
        if not factor.is_Integer or not (name == 1 or name.is_Symbol):
            raise ParseError(
                f"The index {value} may be no whole number. Count cells instead: write 2M for "
                "an even length.",
                offset,
            )
        parts = [number(int(factor), offset), Node("name", offset, str(name))]
        terms.append(("+", parts[0] if name == 1 else product(parts, offset)))
    return added(terms, offset)


def nodes_in(tree: Node) -> Iterator[Node]:
    """All but those in the indices of names and ranges."""
    pending = [tree]
    while pending:
        yield (node := pending.pop())
        if node.kind not in ("name", "mode", "local", "index", "momentum", "range"):
            pending += node.children[2:] if node.kind == "provided" else node.children[::-1]


def _matcher(texts: Iterable[str]) -> re.Pattern[str]:
    """It matches the names of the parameters with these texts, whatever their indices."""
    marks = re.compile(f"_\\\\?[{RUNNING}{BATH}]")
    any_index = f"_(?:m?[0-9]+|[{RUNNING}{BATH}])"
    return re.compile("|".join(marks.sub(lambda _: any_index, re.escape(x)) for x in texts))


def _without(marks: str, text: str) -> str:
    return re.sub(f"_[{marks}]", "", text)


def _qualified(name: str, word: str) -> str:
    letter, _, labels = name.partition("_")
    return "_".join(filter(None, (letter, word, labels)))


def _names_in(node: Node) -> set[str]:
    return ({node.text} if node.kind == "name" else set()).union(*map(_names_in, node.children))


class LatexInterpreter(Interpreter):
    """Gives the polynomial of a translated tree. `conjugated` has texts of parameters."""

    def __init__(
        self,
        vocabulary: Vocabulary,
        tree: Node,
        sizes: Mapping[str, sp.Expr],
        conjugated: Iterable[str],
    ) -> None:
        self.declared, self.majoranas, self.sizes = vocabulary.declared, vocabulary.majoranas, sizes
        super().__init__(self.declared.spins_and_bosons, self.undeclared, self.size)
        self.complex = _matcher(conjugated)
        self.positive = _matcher(set(arithmetic.under_roots(tree)))
        self.texts = {node.text for node in nodes_in(tree) if node.kind == "name"}
        loops = (x for x in nodes_in(tree) if x.kind == "loop")
        unsized = {*sizes, *(x.text for x in loops if _names_in(x.children[0]))}
        #: The parameters that have an index with no last value.
        self.open = {
            x.text for x in nodes_in(tree) if x.kind == "name" and unsized & _names_in(x) - {x.text}
        }
        self.bases: dict[str, str] = {}
        #: In the order in which the text has them.
        self.symbols: dict[str, sp.Symbol] = {}
        self.operators: dict[Op, None] = {}

    def undeclared(self, name: str) -> sp.Expr:
        raise ParseError(f"{name} is not among the declared spins and bosons.")

    def size(self, name: str) -> Whole | None:
        return sp.oo if name == "oo" else self.sizes.get(name)

    def whole(self, node: Node, running: Running) -> sp.Expr:
        return sp.sympify(indices.integer(node, running, self.size))

    def value(self, node: Node, running: Running) -> Polynomial:
        if node.kind == "constant":
            return _scalar(_CONSTANTS[node.text])
        return super().value(node, running)

    def with_dot_products(self, node: Node, running: Running) -> Node:
        return node

    def index(self, node: Node, running: Running) -> Polynomial:
        return _scalar(self.whole(node.children[0], running))

    momentum = index

    def local(self, node: Node, running: Running) -> Polynomial:
        return super().name(node, running)

    def mode(self, node: Node, running: Running) -> Polynomial:
        at = tuple(x.text if x.kind == "label" else self.whole(x, running) for x in node.children)
        letter = letter_of(node.text)
        kind, square = ANNIHILATION, 0.0
        if letter in self.majoranas:
            kind, square = MAJORANA, float(self.majoranas[letter] or 0.5)
        op = Op(kind, member(node.text, at), square)
        self.operators[op] = None
        return Polynomial.of(op)

    def name(self, node: Node, running: Running) -> Polynomial:
        if node.text in self.sizes:
            return _scalar(self.sizes[node.text])
        text, *rest = re.split(f"([{RUNNING}{BATH}])", node.text)
        still_open = []
        for child, mark, tail in zip(node.children, rest[::2], rest[1::2]):
            value = self.whole(child, running)
            text += (str(value).replace("-", "m") if value.is_Integer else mark) + tail
            still_open += [] if value.is_Integer else [value]
        if still_open and text not in self.bases:
            self.bases[text] = self.base_name(text)
        name = self.bases.get(text, text)
        if BATH in node.text and not still_open and node.text.replace(BATH, RUNNING) in self.texts:
            name = _qualified(text, "bath")
        symbol = self.symbol(name, text)
        return _scalar(sp.IndexedBase(symbol)[tuple(still_open)] if still_open else symbol)

    def base_name(self, text: str) -> str:
        """ε for ε_k, unless the text has another ε, which sympy could not tell from it."""
        plain = _without(RUNNING + BATH, text)
        if BATH in text:
            others = [x for x in self.texts if BATH not in x]
            pattern = _matcher(
                [*others, *(_without(RUNNING, x) for x in self.open if BATH not in x)]
            )
            is_taken, word = pattern.fullmatch(plain) is not None, "bath"
        else:
            fewer = (
                x for x in self.texts if BATH not in x and x.count(RUNNING) < text.count(RUNNING)
            )
            is_taken = plain in (_without(RUNNING, x) if x in self.open else x for x in fewer)
            word = "site" if text.count(RUNNING) == 1 else "bond"
        return _qualified(plain, word) if is_taken else plain

    def symbol(self, name: str, text: str) -> sp.Symbol:
        if name not in self.symbols:
            declared = self.declared.complex
            assumptions = {"positive": True} if self.positive.fullmatch(text) else {"real": True}
            if self.complex.fullmatch(text) or any(
                x == name or name.startswith(x + "_") for x in declared
            ):
                assumptions = {}
            known = self.declared.symbols.get(name)
            self.symbols[name] = sp.Symbol(name, **assumptions) if known is None else known
            if not assumptions and self.symbols[name].is_real:
                raise ParseError(f"{name} is complex here, but real in a lead or a default value.")
        return self.symbols[name]

    def call(self, node: Node, running: Running) -> Polynomial:
        if node.text not in _FUNCTIONS:
            return super().call(node, running)
        argument = self.scalar(node.children[0], running, f"{node.text}(...)")
        # Sympy's search for a simpler form takes exponential time in nested functions.
        is_simple = argument.is_Atom or isinstance(argument, sp.Indexed)
        return _scalar(arithmetic.bounded(_FUNCTIONS[node.text](argument, evaluate=is_simple)))

    def provided(self, node: Node, running: Running) -> Polynomial:
        a, b = (self.whole(child, running) for child in node.children[:2])
        if not (a.is_finite is not False and b.is_finite is not False):
            raise ParseError("Only finite indices can be compared.")
        if (a - b).is_number:
            holds = _RELATIONS[node.text](a - b, 0)
            return self.value(node.children[2], running) if holds else Polynomial({})
        body = self.value(node.children[2], running)
        if node.text == "=":
            return body.scaled(sp.KroneckerDelta(a, b))
        condition = _RELATIONS[node.text](a, b)
        return body.map(lambda c: cast(sp.Expr, sp.Piecewise((c, condition), (0, True))))


def _scalar(x: sp.Expr) -> Polynomial:
    return Polynomial.collect([((), x)])
