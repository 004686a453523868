r"""The equations of a text as trees that say what is printed, and not yet what it means.

text     = equation { ["," | ";" | "." | "where"] equation }
equation = [symbol "="] terms { "=" terms }
terms    = [sign] product { sign (product | "h.c.") }
product  = factor { ["\cdot" | "/"] factor } [ "\sum" scripts product ]
factor   = (number | symbol | bracket | fraction | root | modulus | function | matrix) scripts
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeAlias

from ... import limits
from ...errors import LimitError, ParseError, abridge
from .macros import NEW_LINE, NEW_ROW, WIDE_SPACE, TexToken
from .markup import ACCENTS, END, FUNCTIONS, GROUP, HC, MATRIX, is_digit, is_letter, text_of
from .scripts import SumSign, sum_sign, unknown

_CLOSING = {"(": ")", "[": "]", r"\{": r"\}", "|": "|", r"\lvert": r"\rvert"}
_TIMES = (r"\cdot", r"\times", r"\otimes")
_CONNECTIVES = ("where", "with", "and", "for", "here")
_OTHER_FUNCTIONS = ("tr", "sgn", "sign", "det", "diag", "arg", "mod", "abs", "max", "min", "cot")


@dataclass(eq=False)
class Letter:
    """A letter with all that is attached to it. `name` has its accents and primes too."""

    offset: int
    letter: str
    name: str
    font: str = ""
    hatted: bool = False
    barred: bool = False
    daggered: bool = False
    starred: bool = False
    lower: list[TexToken] = field(default_factory=list)
    upper: list[TexToken] = field(default_factory=list)
    #: `upper` as an expression, or the reason why it is none.
    exponent: Terms | ParseError | None = None
    #: The k of ε(k).
    arguments: list[Letter] = field(default_factory=list)

    @property
    def is_bare(self) -> bool:
        return not (self.lower or self.daggered or self.starred or self.hatted)


@dataclass(eq=False)
class Operation:
    """A number, "h.c.", a function, a "fraction", a "power", or the "entry" of a matrix."""

    offset: int
    kind: str
    parts: list[Factor] = field(default_factory=list)
    #: A number's digits.
    text: str = ""
    #: An entry's indices.
    lower: list[TexToken] = field(default_factory=list)
    #: Whether a function's argument stands in no brackets.
    is_open_ended: bool = False


@dataclass(eq=False)
class PrintedProduct:
    r"""Each factor has the sign before it: "" for none, "/", or a command such as \cdot."""

    offset: int
    factors: list[tuple[str, Factor]]


@dataclass(eq=False)
class Terms:
    offset: int
    terms: list[tuple[str, PrintedProduct]]
    in_brackets: bool = False


@dataclass(eq=False)
class Summation:
    """A Σ with the rest of its product. Later terms may belong to it too."""

    offset: int
    sign: SumSign
    body: PrintedProduct


@dataclass(eq=False)
class Array:
    """A matrix, or a spinor. A list in brackets is a column."""

    offset: int
    rows: list[list[Terms]]
    is_list: bool = False


Factor: TypeAlias = Letter | Operation | PrintedProduct | Terms | Summation | Array


@dataclass(eq=False)
class PrintedEquation:
    """`left` = `sides[0]` = `sides[1]` and so on. An anticommutator has two letters on its left."""

    offset: int
    left: list[Letter]
    sides: list[Terms]


def parts_of(node: Factor) -> Sequence[Factor]:
    """What stands directly in a node, but for a letter's exponent."""
    if isinstance(node, PrintedProduct):
        return [factor for _, factor in node.factors]
    if isinstance(node, Terms):
        return [term for _, term in node.terms]
    if isinstance(node, Array):
        return [entry for row in node.rows for entry in row]
    if isinstance(node, Summation):
        return [node.body]
    return node.arguments if isinstance(node, Letter) else node.parts


def walk(node: Factor) -> Iterator[Factor]:
    yield node
    for part in parts_of(node):
        yield from walk(part)


def sole(node: Factor) -> Factor:
    """The one factor that a node consists of, or else the node."""
    while isinstance(node, Terms | PrintedProduct) and len(parts := parts_of(node)) == 1:
        if isinstance(node, Terms) and node.terms[0][0] == "-":
            break
        node = parts[0]
    return node


def is_hc(term: Factor) -> bool:
    only = sole(term)
    return isinstance(only, Operation) and only.kind == HC


class _Reader:
    def __init__(self, tokens: Sequence[TexToken], end: int, depth: int = 0) -> None:
        self.tokens, self.position, self.depth = tokens, 0, depth
        self.end = TexToken("", end)
        #: The brackets that are open.
        self.brackets: list[str] = []

    def peek(self, ahead: int = 0) -> TexToken:
        position = self.position + ahead
        return self.tokens[position] if 0 <= position < len(self.tokens) else self.end

    def take(self, *texts: str) -> TexToken | None:
        token = self.peek()
        if token is self.end or (texts and token.text not in texts):
            return None
        self.position += 1
        return token

    def unexpected(self, expected: str) -> ParseError:
        token = self.peek()
        if token.text in _CLOSING.values() and not self.brackets:
            return ParseError(f"This {token.text} closes nothing. Remove it.", token.offset)
        if token.text in ("", END, HC, "+", "-", "=", ",", ".", "^", "_", *_CLOSING.values()):
            seen = "the end" if token.text in ("", END) else token.text
            return ParseError(f"Expected {expected}, but found {seen}.", token.offset)
        return unknown(token)

    def inner(self, tokens: Sequence[TexToken], offset: int) -> Terms:
        """The expression that these tokens make up."""
        reader = _Reader(tokens, tokens[-1].offset if tokens else offset, self.depth + 1)
        terms = reader.terms()
        if reader.peek() is not reader.end:
            raise reader.unexpected("+, - or the end of the group")
        return terms

    def argument(self, owner: TexToken) -> list[TexToken]:
        start = self.position
        token = self.take()
        if token is None or token.text in (END, "^", "_"):
            raise ParseError(f"{owner.text} lacks its argument.", owner.offset)
        if token.text == GROUP:
            return list(token.group)
        if is_digit(token) and is_digit(self.peek()) and not self.peek().gap:
            raise ParseError(f"{owner.text} takes one digit only. Add braces.", token.offset)
        if token.text in (*ACCENTS, r"\sqrt", r"\substack", r"\fraction"):
            self.position += 1 + (token.text == r"\fraction")
        return list(self.tokens[start : self.position])

    def scripts(self) -> tuple[list[TexToken], list[TexToken]]:
        lower: list[TexToken] = []
        upper: list[TexToken] = []
        while mark := self.take("_", "^", "'"):
            if mark.text == "'":
                upper.append(mark)
            elif mark.text == "^":
                more = self.argument(mark)
                if upper and more and is_digit(upper[-1]) and is_digit(more[0]):
                    raise ParseError("This is a second exponent. Add brackets.", mark.offset)
                upper += more
            else:
                lower += [mark._replace(text=",")] * bool(lower) + self.argument(mark)
        return lower, upper

    # Equations.

    def left_side(self) -> list[Letter] | None:
        """The name before an =, or the two in an anticommutator. Nothing is consumed otherwise."""
        start, depth = self.position, self.depth
        with suppress(ParseError):
            if self.take(r"\{"):
                left = [self.letter()]
                left += [self.letter()] if self.take(",") else []
                left = left if self.take(r"\}") and len(left) == 2 else []
            else:
                left = [self.letter()]
            self.take(":")
            if left and self.take("="):
                return left
        self.position, self.depth = start, depth
        return None

    def starts_equation(self) -> bool:
        start = self.position
        is_listing = bool(self.take("(")) or self.peek(1).text == r"\in"
        starts = self.left_side() is not None or (is_listing and self.peek(1).text == r"\in")
        self.position = start
        return starts

    def equation_number(self) -> int:
        """How many tokens a (12) or (3.4a) at the end of a line has, or 0."""
        if self.peek().text != "(":
            return 0
        match = re.match(r"\([A-Z]?[0-9.]+[a-z]?\)", text_of([self.peek(k) for k in range(8)]))
        if not match or not self.peek().gap:
            return 0
        after = self.peek(len(match[0]))
        return len(match[0]) if after.text in ("", END) or after.gap >= NEW_LINE else 0

    def is_connective(self) -> bool:
        return self.peek().text.lower() in _CONNECTIVES

    def index_values(self) -> SumSign | None:
        """A line such as α = L, R or (j = 1, …, N)."""
        start = self.position
        self.take("(")
        first = self.position
        if is_letter(self.peek()) and self.peek(1).text in ("=", r"\in"):
            self.position += 2
            while self.peek().text not in ("", END, ")", ";") and not self.is_connective():
                after_comma = self.peek(-1).text == ","
                if (after_comma or self.peek().gap >= NEW_LINE) and self.starts_equation():
                    break
                self.position += 1
            tokens = list(self.tokens[first : self.position])
            while tokens[-1].text in (",", "."):
                tokens.pop()
            texts = {token.text for token in tokens}
            if texts & {",", r"\pm", r"\dots"} and not texts & {"(", "_", "^", r"\fraction"}:
                if first > start:
                    self.take(")")
                return sum_sign(tokens[0].offset, tokens, [])
        self.position = start
        return None

    def statements(self) -> tuple[list[PrintedEquation], list[SumSign]]:
        statements: list[PrintedEquation] = []
        ranges: list[SumSign] = []
        while self.peek() is not self.end:
            offset = self.peek().offset
            if self.peek().text in (END, ",", ";", ".") or self.is_connective():
                self.take()
            elif length := self.equation_number():
                self.position += length
            elif statements and (values := self.index_values()):
                ranges.append(values)
            elif statements and self.peek().text in ("+", "-") and self.peek(-1).text != ".":
                if self.peek(-1).text != END and self.peek().gap < NEW_ROW:
                    raise ParseError("A comma stands before this sign. Remove it.", offset)
                statements[-1].sides[-1].terms += self.terms().terms
            elif statements and self.take("="):
                statements[-1].sides.append(self.terms())
            elif (left := self.left_side()) or not statements:
                statements.append(PrintedEquation(offset, left or [], [self.terms()]))
                if not left and self.peek().text == "=":
                    raise ParseError("The left side of an equation is one name, such as H.", offset)
            elif is_letter(self.peek()) or is_digit(self.peek()):
                raise ParseError(
                    "This is no equation, and does not continue the last one. Begin it with a "
                    "name and =, or with + or -.",
                    offset,
                )
            else:
                raise self.unexpected("+, - or a new equation")
        return statements, ranges

    # Expressions.

    def sign(self) -> str | None:
        signs: list[str] = []
        while token := self.take("+", "-"):
            if signs[-1:] == ["-"] and token.text == "-" and token.gap == NEW_ROW:
                raise ParseError(
                    "This minus may repeat the one that ends the last row, or cancel it. Keep one.",
                    token.offset,
                )
            signs.append(token.text)
        return "+-"[signs.count("-") % 2] if signs else None

    def terms(self) -> Terms:
        offset, terms = self.peek().offset, [(self.sign() or "+", self.product())]
        while sign := self.sign():
            if hc := self.take(HC):
                terms.append((sign, PrintedProduct(hc.offset, [("", Operation(hc.offset, HC))])))
            else:
                terms.append((sign, self.product()))
        return Terms(offset, terms)

    def starts_factor(self) -> bool:
        token = self.peek()
        if token.text in ("", END, HC, *"+-=,;.)]/", r"\}", r"\rvert", *_TIMES):
            return False
        if token.text == "|" and self.brackets[-1:] == ["|"]:
            return False
        if not self.brackets and self.equation_number():
            return False
        at_top = not self.brackets and token.gap >= NEW_LINE
        return not (self.is_connective() or (at_top and self.starts_equation()))

    def product(self) -> PrintedProduct:
        offset, factors = self.peek().offset, [("", self.factor())]
        while not isinstance(factors[-1][1], Summation):
            sign = self.take("/", *_TIMES)
            if sign and sign.text != "/":
                self.take(sign.text)  # Repeated at the start of a row.
            if not sign and not self.starts_factor():
                break
            token, last = self.peek(), self.peek(-1)
            if not sign and token.gap >= WIDE_SPACE:
                raise ParseError(
                    r"No sign joins this to what stands before it. Write + or \times.", token.offset
                )
            if not sign and is_digit(token) and (is_digit(last) or last.text.isalpha()):
                previous = factors[-1][1]
                is_number = isinstance(previous, Operation) and previous.kind == "number"
                is_name = isinstance(previous, Letter) and previous.offset == last.offset
                if is_number or (is_name and not token.gap and last.text != "i"):
                    raise ParseError(
                        r"Write this number as a subscript, or put \cdot before it.", token.offset
                    )
            factors.append((sign.text if sign else "", self.factor()))
        return PrintedProduct(offset, factors)

    def factor(self) -> Factor:
        token = self.peek()
        self.depth += 1
        if self.depth > limits.NESTING:
            raise LimitError(
                f"The nesting is past the limit of {limits.NESTING} levels.", token.offset
            )
        if self.take(r"\sum"):
            factor: Factor = self.summation(token)
        elif token.text[1:] in FUNCTIONS and self.take():
            factor = self.function(token)
        elif token.text.lower() in ("const", "constant") and self.take():
            self.take(".")
            factor = Operation(token.offset, "number", text="0")
        elif is_letter(token) or (token.text in ACCENTS and self.is_accented_letter()):
            factor = self.letter()
        else:
            factor = self.with_scripts(self.atom())
        self.depth -= 1
        return factor

    def summation(self, token: TexToken) -> Summation:
        sign = sum_sign(token.offset, *self.scripts())
        self.take(*_TIMES)
        minus = [("", Operation(token.offset, "number", text="-1"))] * (self.sign() == "-")
        body = self.product()
        return Summation(token.offset, sign, PrintedProduct(body.offset, [*minus, *body.factors]))

    def function(self, token: TexToken) -> Factor:
        lower, upper = self.scripts()
        if lower or not re.fullmatch("[0-9]*", text_of(upper)):
            raise ParseError(f"{token.text} can only have a whole power, as in ^2.", token.offset)
        call = Operation(token.offset, token.text[1:])
        if group := self.take(GROUP):
            call.parts = [self.inner(group.group, group.offset)]
        elif self.peek().text in _CLOSING:
            call.parts = [self.atom()]
        else:
            factors = [self.factor()] if is_digit(self.peek()) else []
            factors += [self.factor()] if not factors or self.starts_factor() else []
            call.parts, call.is_open_ended = (
                [PrintedProduct(token.offset, [("", x) for x in factors])],
                True,
            )
        if upper:
            power = Operation(token.offset, "power", [call, self.inner(upper, token.offset)])
            power.is_open_ended = call.is_open_ended
            return power
        return self.with_scripts(call)

    def number(self) -> Operation:
        offset, text = self.peek().offset, ""
        while (not text or not self.peek().gap) and (
            is_digit(self.peek()) or (self.peek().text == "." and is_digit(self.peek(1)))
        ):
            text += self.peek().text
            self.position += 1
        after = text_of([self.peek(k) for k in range(5)])
        if text.count(".") > 1 or (re.match("[eE][-+]?[0-9]", after) and not self.peek().gap):
            raise ParseError(r"Write a number as in 1.5 \times 10^{-3}.", offset)
        if "." in text and (match := re.fullmatch(r"\\(?:cdot|times)10\^(-?[0-9]+)", after)):
            self.position += 5
            text += "e" + match[1]
        return Operation(offset, "number", text=text)

    def atom(self) -> Factor:
        token = self.peek()
        if is_digit(token) or (token.text == "." and is_digit(self.peek(1))):
            return self.number()
        if self.take(*_CLOSING):
            return self.bracket(token)
        if self.take(r"\fraction"):
            parts = [self.inner(self.argument(token), token.offset) for _ in range(2)]
            return Operation(token.offset, "fraction", [*parts])
        if self.take(r"\sqrt", r"\bar"):
            if self.peek().text == "[":
                raise ParseError("Write this root as a power.", token.offset)
            inside = self.inner(self.argument(token), token.offset)
            return Operation(token.offset, "conj" if token.text == r"\bar" else "sqrt", [inside])
        if self.take(r"\underbrace"):
            inside = self.inner(self.argument(token), token.offset)
            self.scripts()
            return inside
        if self.take(MATRIX):
            return self.matrix(token)
        raise self.unexpected("a number, a letter or a bracket")

    def bracket(self, opening: TexToken) -> Factor:
        self.brackets.append(opening.text)
        entries = [self.terms()]
        while opening.text == "(" and self.take(","):
            entries.append(self.terms())
        if not self.take(closing := _CLOSING[opening.text]):
            if self.peek().text in ("", END):
                raise ParseError(f"This {opening.text} is never closed.", opening.offset)
            raise self.unexpected(f"the bracket {closing}")
        self.brackets.pop()
        if len(entries) > 1:
            return Array(opening.offset, [[entry] for entry in entries], is_list=True)
        if closing in ("|", r"\rvert"):
            return Operation(opening.offset, "abs", [entries[0]])
        return Terms(opening.offset, entries[0].terms, in_brackets=True)

    def matrix(self, token: TexToken) -> Array:
        cells: list[list[list[TexToken]]] = [[[]]]
        for inside in token.group:
            if inside.text == r"\\":
                cells.append([[]])
            elif inside.text in ("&", ","):
                cells[-1] += [[]] * bool(cells[-1][-1])
            else:
                cells[-1][-1].append(inside)
        rows = [[self.inner(cell, token.offset) for cell in row] for row in cells if any(row)]
        if len({len(row) for row in rows}) != 1:
            raise ParseError("The rows of this matrix are not equally long.", token.offset)
        return Array(token.offset, rows)

    def with_scripts(self, base: Factor) -> Factor:
        lower, upper = self.scripts()
        if lower:
            base = Operation(lower[0].offset, "entry", [base], lower=lower)
        if isinstance(table := sole(base), Array) and text_of(upper) in ("T", "t"):
            rows = table.rows if table.is_list else [list(x) for x in zip(*table.rows)]
            return Array(table.offset, rows)
        if isinstance(table, Array) and table.is_list and upper:
            raise ParseError("Write this spinor as a column, with ^T.", table.offset)
        while upper and upper[0].text in (r"\dagger", "*"):
            base = Operation(base.offset, "conj" if upper.pop(0).text == "*" else "dag", [base])
        if upper:
            return Operation(base.offset, "power", [base, self.inner(upper, base.offset)])
        return base

    def is_accented_letter(self) -> bool:
        start, depth = self.position, self.depth
        try:
            self.bare_letter()
        except LimitError:
            raise
        except ParseError:
            return False
        finally:
            self.position, self.depth = start, depth
        return True

    def bare_letter(self) -> Letter:
        token = self.peek()
        if self.take(*ACCENTS):
            inside = self.argument(token)
            if self.depth > limits.NESTING:
                raise LimitError("The accents are nested too deeply.", token.offset)
            reader = _Reader(inside, token.offset, self.depth + 1)
            letter = reader.bare_letter()
            letter.lower, letter.upper = (
                own + more for own, more in zip((letter.lower, letter.upper), reader.scripts())
            )
            if reader.take():
                raise ParseError(f"{token.text} stands over more than a letter.", token.offset)
            letter.hatted |= token.text == r"\hat"
            letter.barred |= token.text == r"\bar"
            letter.name += "" if token.text in (r"\hat", r"\bar") else "_" + token.text[1:]
            return letter
        if not is_letter(token):
            raise self.unexpected("a letter")
        name = token.text.lstrip("\\")
        is_word = token.font == "text" and len(token.text) > 1 and name == token.text
        if is_word or token.font == "operator" or name.lower() in _OTHER_FUNCTIONS:
            raise ParseError(
                f"The word {abridge(name, 30)} has no meaning here. The functions are "
                rf"{', '.join(FUNCTIONS)}, and a parameter's name is written \mathrm{{name}}.",
                token.offset,
            )
        self.position += 1
        return Letter(token.offset, name, name, token.font)

    def letter(self) -> Letter:
        letter = self.bare_letter()
        lower, upper = self.scripts()
        letter.lower += lower
        upper, letter.upper = letter.upper + upper, []
        for token in upper:
            is_own = not letter.upper or letter.upper[-1].text not in ("^", "_")
            if token.text in ("'", r"\prime") and not letter.upper:
                letter.name += "'"
            elif token.text == r"\dagger" and is_own:
                letter.daggered ^= True
            elif token.text == "*" and is_own:
                letter.starred ^= True
            elif token.text != "," or letter.upper:
                letter.upper.append(token)
        if letter.upper and letter.upper[-1].text == ",":
            letter.upper.pop()
        if letter.upper:
            try:
                letter.exponent = self.inner(letter.upper, letter.offset)
            except LimitError:
                raise
            except ParseError as error:
                letter.exponent = error
        letter.arguments = self.arguments()
        return letter

    def arguments(self) -> list[Letter]:
        """Nobody brackets a single letter as a factor, so ε(k) is a function."""
        start, depth, letters = self.position, self.depth, list[Letter]()
        if self.depth < limits.NESTING and self.take("("):
            with suppress(ParseError):
                while not letters or self.take(","):
                    letters.append(self.bare_letter())
                    letters[-1].lower += self.argument(mark) if (mark := self.take("_")) else []
                if self.take(")") and self.peek().text not in ("^", "_"):
                    return letters
        self.position, self.depth = start, depth
        return []


def statements(tokens: Sequence[TexToken], end: int) -> tuple[list[PrintedEquation], list[SumSign]]:
    """The equations, and the lines that list an index's values. `end` is the text's length."""
    return _Reader(tokens, end).statements()
