r"""The grammar of Hamiltonians, from text to a tree. Nothing in the text is ever evaluated.

sum     = [sign] term { sign (term | "h.c.") }
term    = factor { ["*" | "/" | "%"] factor }
factor  = [sign] atom { "†" | "^†" | "^\dagger" } [ ("^" | "**") factor ]
atom    = number | name [ "[" sum { "," sum } "]" ] | "(" sum ")" | function "(" sum ")"
        | ("kron" | pairing) "(" sum { "," sum } ")"
        | "sum" "(" range { "," range } "," sum ")"
pairing = "dot" | "spin" | "spin_x" | "spin_y" | "spin_z"
range   = name "=" sum ".." sum
"""

import re
import unicodedata
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple, NoReturn

from .. import limits
from ..errors import LimitError, ParseError, abridge

FUNCTIONS = ("sqrt", "exp", "log", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conj", "dag")
#: Known only in a lead's g, and only where no parameter has the name.
SPECIAL_FUNCTIONS = (
    *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
    *("erf", "erfc", "erfi", "elliptic_k", "elliptic_e", "digamma"),
)

#: Functions of two arguments. Without the comma, these names are parameters like any other.
_OF_TWO = ("dot", "spin", "spin_x", "spin_y", "spin_z")

#: What a PDF or a word processor puts in the place of plain signs, one character for one.
LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u2060\u3000\ufeff", " ")
    | {"∆": "Δ", "⁄": "/", "∕": "/", "＋": "+"}
)

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
#: Accents that follow their letter as characters of their own, in decomposed Unicode.
ACCENTS = "\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\u3099\u309a"
NAME = rf"\\?[^\W\d_{_RAISED}½¼¾](?:_\{{\\?[\w{ACCENTS}]+\}}|[^\W{_RAISED}]|['′↑↓{ACCENTS}])*"
_TOKEN = re.compile(
    "|".join(
        (
            r"(?P<space>\s+|\#[^\n]*)",
            r"(?P<hc>(?i:h\.\s?c\b\.?))",
            r"(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)",
            r"(?P<dagger>\^\s*\{\s*(?:†|\\dagger|\\dag)\s*\}|\^\s*(?:†|\\dagger|\\dag)|†)",
            rf"(?P<raised>⁻?[{_RAISED}]+)",
            rf"(?P<name>{NAME}|∞)",
            r"(?P<sign>\*\*|\.\.|[-+*/%^()\[\],=√])",
        )
    )
)
#: What Fortran or TOML reads as one number, and this grammar as a product.
_FOREIGN_NUMBER = re.compile(
    r"(?:[0-9]*\.[0-9]*[dDqQ][-+][0-9]+|0[xob][0-9][0-9a-fA-F]*)(?![\w.†])"
)


class Token(NamedTuple):
    kind: str
    text: str
    offset: int


class Node(NamedTuple):
    """A node of the tree; `text` is a name, a number, or the signs between `children`."""

    kind: str
    offset: int
    text: str = ""
    children: tuple["Node", ...] = ()


def _tokens(text: str) -> list[Token]:
    tokens, offset, depth = [], 0, 0
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None:
            hint = " Only round brackets group terms." if text[offset] in "{}" else ""
            raise ParseError(f"The character {text[offset]!r} has no meaning here.{hint}", offset)
        if match.lastgroup == "number" and (foreign := _FOREIGN_NUMBER.match(text, offset)):
            raise ParseError(
                f"{abridge(foreign[0], 30)} may be one number or a product. Write a number as in "
                "1.5e-3, or put a * before the letter.",
                offset,
            )
        kind = match[0] if match.lastgroup == "sign" else str(match.lastgroup)
        depth += (kind in "([") - (kind in ")]")
        _check_depth(depth, offset)
        if kind != "space":
            tokens.append(Token("^" if kind == "**" else kind, match[0], offset))
        offset = match.end()
    return [*tokens, Token("end", "", len(text.rstrip()))]


def _check_depth(depth: int, offset: int) -> None:
    if depth > limits.NESTING:
        raise LimitError(f"The nesting is past the limit of {limits.NESTING} levels.", offset)


def plain_name(text: str) -> str:
    r"""A name without LaTeX marks: \Gamma_{L} is Gamma_L. Accents join their letters."""
    name = re.sub(r"[\\{}]", "", text).replace("′", "'")
    return unicodedata.normalize("NFC", name) if re.search(f"[{ACCENTS}]", name) else name


class _Parser:
    def __init__(self, text: str, special: Collection[str]) -> None:
        self.functions = {*FUNCTIONS, *special}
        self.tokens = _tokens(text.translate(LOOKALIKES))
        self.position = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self, *kinds: str) -> Token | None:
        token = self.peek()
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def expect(self, kind: str, what: str) -> Token:
        return self.take(kind) or self.fail(what)

    def fail(self, expected: str) -> NoReturn:
        token = self.peek()
        seen = repr(abridge(token.text, 30)) if token.text else "the end"
        hint = " Write decimals with a point." if token.kind == "," else ""
        raise ParseError(f"Expected {expected}, but found {seen}.{hint}", token.offset)

    def take_hc(self) -> Token | None:
        token = self.peek()
        ends_term = self.peek(1).kind in ("+", "-", ")", "end")
        return self.take("name") if token.text.lower() == "hc" and ends_term else self.take("hc")

    def sum(self) -> Node:
        offset, signs, terms = self.peek().offset, ["+"], [self.term()]
        while sign := self.take("+", "-"):
            signs.append(sign.kind)
            hc = self.take_hc()
            terms.append(Node("hc", hc.offset) if hc else self.term())
        return terms[0] if len(terms) == 1 else Node("sum", offset, "".join(signs), tuple(terms))

    def term(self) -> Node:
        offset, signs, factors = self.peek().offset, ["*"], [self.factor()]
        while (sign := self.take("*", "/", "%")) or self.peek().kind in (
            "number",
            "name",
            "(",
            "√",
        ):
            if not sign and self.peek().kind == "number" == self.peek(-1).kind:
                self.fail("a sign between two numbers")
            signs.append(sign.kind if sign else "*")
            factors.append(self.factor())
        if len(factors) == 1:
            return factors[0]
        return Node("product", offset, "".join(signs), tuple(factors))

    def factor(self) -> Node:
        offset, negative = self.peek().offset, False
        self.depth += 1
        _check_depth(self.depth - 1, offset)
        while sign := self.take("+", "-"):
            negative ^= sign.kind == "-"
        node, daggers = self.atom(), 0
        while self.take("dagger"):
            daggers += 1
        if daggers % 2:
            node = Node("dagger", node.offset, children=(node,))
        if raised := self.take("raised"):
            digits = Node(
                "number", raised.offset, unicodedata.normalize("NFKC", raised.text).lstrip("−")
            )
            exponent = (
                Node("negative", raised.offset, children=(digits,))
                if raised.text[0] == "⁻"
                else digits
            )
            node = Node("power", raised.offset, children=(node, exponent))
        elif caret := self.take("^"):
            node = Node("power", caret.offset, children=(node, self.factor()))
        self.depth -= 1
        return Node("negative", offset, children=(node,)) if negative else node

    def atom(self) -> Node:
        if number := self.take("number"):
            return Node("number", number.offset, number.text)
        if root := self.take("√"):
            return Node("call", root.offset, "sqrt", (self.factor(),))
        if bracket := self.take("("):
            return Node("bracket", bracket.offset, children=(self.closed(self.sum(), bracket),))
        token = self.expect("name", "a number, a name or a bracket")
        name = plain_name(token.text)
        if name in ("sum", "Σ") and self.peek(2).kind == "=" and (bracket := self.take("(")):
            return self.closed(self.loop(), bracket)
        is_kron = name == "kron" and name in self.functions
        if (is_kron or (name in _OF_TWO and self.has_comma())) and (bracket := self.take("(")):
            factors = [self.sum()]
            while self.take(","):
                factors.append(self.sum())
            return self.closed(
                Node("kron" if is_kron else "of_two", token.offset, name, tuple(factors)), bracket
            )
        if name in self.functions and (bracket := self.take("(")):
            return Node("call", token.offset, name, (self.closed(self.sum(), bracket),))
        if (
            name in (*FUNCTIONS, "sum")
            and name != "ln"
            and self.peek().kind in ("name", "number", "(")
        ):
            example = "sum(j = 1..10, ...)" if name == "sum" else f"{name}(...)"
            raise ParseError(f"Write {example}, with these brackets.", token.offset)
        indices = []
        if self.take("["):
            indices.append(self.index())
            while self.take(","):
                indices.append(self.index())
            self.expect("]", "the bracket ]")
        return Node("name", token.offset, name, tuple(indices))

    def has_comma(self) -> bool:
        """Whether a bracket opens here that holds several arguments."""
        depth = 0
        for token in islice(self.tokens, self.position, None):
            depth += (token.kind in ("(", "[")) - (token.kind in (")", "]"))
            if depth < 1 or (depth == 1 and token.kind == ","):
                break
        return depth == 1 and token.kind == ","

    def closed(self, inside: Node, bracket: Token) -> Node:
        if self.peek().kind == "end":
            raise ParseError("This bracket is never closed. Add the missing ).", bracket.offset)
        self.expect(")", "the bracket )")
        return inside

    def index(self) -> Node:
        first = self.sum()
        return (
            Node("range", first.offset, children=(first, self.sum())) if self.take("..") else first
        )

    def loop(self) -> Node:
        self.depth += 1
        variable = self.expect("name", "an index, as in sum(j = 1..10, ...)")
        _check_depth(self.depth, variable.offset)
        self.expect("=", "=")
        bounds = self.index()
        if bounds.kind != "range":
            self.fail("two dots, as in 1..10")
        self.expect(",", "a comma before the terms of the sum")
        body = self.loop() if self.peek(1).kind == "=" else self.sum()
        self.depth -= 1
        return Node("loop", variable.offset, plain_name(variable.text), (bounds, body))


def parse(text: str, special: Collection[str] = ()) -> Node:
    """The tree of a text, or a `ParseError` with the offset of its first fault."""
    if len(text) > limits.FILE_BYTES:
        raise LimitError(f"The text is past the limit of {limits.FILE_BYTES:,} characters.", 0)
    parser = _Parser(text, special)
    tree = parser.sum()
    if parser.peek().kind == ")":
        raise ParseError("This bracket closes nothing. Remove it.", parser.peek().offset)
    parser.expect("end", "+, - or the end")
    return tree
