r"""Subscripts, and what stands under a sum sign.

`c_{2j+1\sigma}` has the two indices 2j + 1 and σ, `t_{dots}` has one label, and
`\sum_{k,\alpha=L,R}` binds k with no range and α with two values.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import sympy as sp

from ... import limits
from ...errors import LimitError, ParseError
from .macros import NEW_ROW, TexToken
from .markup import GROUP, LETTERS, is_digit, is_letter, text_of

#: A label such as "up" or "L", or a whole number, which may depend on indices and sizes.
Value: TypeAlias = str | sp.Expr

SPINS, SIGNS = ("up", "dn"), ("plus", "minus")
SITE_LETTERS, MOMENTUM_LETTERS = (*"ijlmnrxy", "ell"), tuple("kpq")
_LABELS = {r"\uparrow": "up", r"\downarrow": "dn", r"\perp": "perp", r"\parallel": "parallel"}
_LABELS |= {r"\bot": "perp", "|": "parallel"}
_RELATIONS = ("=", "<", ">", r"\leq", r"\geq", r"\neq", r"\in")
_MARKS = (
    *"+-,;()/.:",
    *_RELATIONS,
    r"\pm",
    r"\dots",
    r"\infty",
    r"\langle",
    r"\rangle",
    r"\{",
    r"\}",
)
#: Abbreviations that authors leave in italics, although their letters may be indices too.
_WORDS = re.compile(
    "soc?|sc|in[dt]?|imp|dots?|eff|leads?|tun|dis|min|max|kin|mix|nnn?|loc|up|dn|down|inter|intra"
    "|bias|pair|site|link|wire|ext?|sd|sf|so|ec|ect|car|hop|hyb|res"
)
#: Letters that share a range when they stand before one =, as in Σ_{i,j=1}^N.
_KIN = ("i j l m n ell", "x y z", "a b c d", "alpha beta gamma delta", "mu nu", "k p q")


class Piece(NamedTuple):
    """A number, a letter with its primes, a label, or a mark of punctuation."""

    kind: str
    text: str
    offset: int
    barred: bool = False
    font: str = ""
    #: Whether it follows the last piece with no space between.
    attached: bool = False


class Slot(NamedTuple):
    r"""One index of a symbol. It is `flipped` in \bar\sigma, -\sigma and -k."""

    value: Value
    offset: int
    flipped: bool = False


def stem(letter: str) -> str:
    """σ for σ′ and σ₁."""
    return re.split("['_]", letter)[0]


def pieces(tokens: Sequence[TexToken]) -> list[Piece]:
    """The pieces of a script. A new row is a semicolon."""
    result: list[Piece] = []
    pending = list(reversed(tokens))
    while pending:
        token = pending.pop()
        text, last = token.text, result[-1] if result else Piece("", "", 0)
        if token.gap == NEW_ROW and result:
            result.append(last := Piece("mark", ";", token.offset))
        inner = pending[-1].group or (pending[-1],) if pending else ()
        if text == GROUP:
            pending += reversed(token.group)
        elif text == r"\substack":
            continue
        elif text in (r"\bar", r"\tilde") and inner and (under := pieces(inner)):
            pending.pop()
            name = under[0].text + "_tilde" * (text == r"\tilde")
            result += [under[0]._replace(text=name, barred=text == r"\bar"), *under[1:]]
        elif text in ("'", r"\prime") and last.kind == "letter":
            result[-1] = last._replace(text=last.text + "'")
        elif text == "^" and inner and last.kind == "letter" and "prime" in text_of(inner):
            continue
        elif text == "_" and inner and last.kind == "letter":
            pending.pop()
            result[-1] = last._replace(text="_".join([last.text, *(x.text for x in pieces(inner))]))
        elif is_digit(token) and last.kind == "number" and not token.gap:
            if len(last.text) > len(str(limits.TERMS)):
                raise LimitError(f"This index is past the limit of {limits.TERMS:,}.", last.offset)
            result[-1] = last._replace(text=last.text + text)
        elif is_digit(token):
            result.append(Piece("number", text, token.offset))
        elif is_letter(token):
            kind = "letter" if len(text) == 1 or text in LETTERS else "label"
            name = "dn" if text == "down" else text.lstrip("\\")
            result.append(Piece(kind, name, token.offset, False, token.font, not token.gap))
        elif text in _LABELS:
            result.append(Piece("label", _LABELS[text], token.offset))
        elif text in _MARKS:
            result.append(Piece("mark", text, token.offset))
        else:
            raise unknown(token, " in an index")
    return result


def unknown(token: TexToken, where: str = "") -> ParseError:
    """The error for a token that has no meaning at its place."""
    text = token.text
    hints = {
        r"\int": "Write the model on a lattice, or give H(k) to gg.Model.from_bloch.",
        r"\prod": "Write out the product.",
        r"\dots": "Write out the terms, or write a sum.",
        r"\pm": "Choose one sign, or sum over it.",
        r"\mp": "Choose one sign, or sum over it.",
        r"\langle": "Kets and expectation values are not read. Write H in fermion "
        "operators, and use gg.decouple for a mean field.",
        r"\begin{cases}": r"Write one sum for each case, or use \delta_{j,1}.",
        r"\hat": "Write each direction of a lattice as an index of its own: c_{x+1,y}.",
        r"\dagger": r"Write it as a superscript: c^\dagger.",
        "*": r"Write a conjugate as t^*, and a product with no sign or with \cdot.",
        r"\leftrightarrow": "Write out the exchanged terms.",
        r"\prime": r"Write what a sum leaves out under its sign, as in \sum_{i \neq j}.",
        ":": "Write the operators in the order that you mean.",
    }
    hints |= {r"\rangle": hints[r"\langle"], r"\ket": hints[r"\langle"], r"\oint": hints[r"\int"]}
    hints["'"] = hints[r"\prime"]
    own = re.fullmatch(r"\\[A-Za-z]+", text)
    hint = hints.get(
        text, r"If it is the author's macro, paste its \newcommand too." if own else ""
    )
    return ParseError(f"{text} has no meaning{where or ' here'}. {hint}".strip(), token.offset)


def _is_plain(piece: Piece) -> bool:
    return piece.kind == "letter" and len(piece.text) == 1 and not piece.font and not piece.barred


def with_words(parts: list[Piece], indices: Collection[str], of_operator: bool) -> list[Piece]:
    """Italic letters that spell a word, as in t_{dots}, become one label."""
    result: list[Piece] = []
    start = 0
    while start < len(parts):
        end = start + 1
        while _is_plain(parts[start]) and end < len(parts) and _is_plain(parts[end]):
            if not parts[end].attached:
                break
            end += 1
        word = "".join(piece.text for piece in parts[start:end])
        bound = [letter in indices for letter in word]
        if end - start == 1 or all(bound):
            result += parts[start:end]
        elif _WORDS.fullmatch(word) or not (any(bound) or (of_operator and not word.islower())):
            result.append(Piece("label", "dn" if word == "down" else word, parts[start].offset))
        elif word.islower() and len(word) > 2 and not of_operator:
            raise ParseError(
                f"{word} may be a word, or hold the index {word[bound.index(True)]}. Write "
                rf"\mathrm{{{word}}}, or put commas between the indices.",
                parts[start].offset,
            )
        else:
            result += parts[start:end]
        start = end
    return result


@dataclass
class SlotReader:
    """Splits pieces into slots.

    `indices` has all letters that are indices. `counting` has those indices and sizes that take
    part in arithmetic, and `scaled` those that a number in front multiplies, as in 2j.
    """

    indices: Collection[str]
    counting: Collection[str]
    scaled: Collection[str]

    def __call__(self, parts: Sequence[Piece]) -> list[Slot]:
        self.pending, slots = list(reversed(parts)), list[Slot]()
        for before, mark, after in zip(parts, parts[1:], parts[2:]):
            if mark.text == "(" and self.is_label(before) and self.is_label(after):
                raise ParseError(
                    f"{before.text}({after.text}) stands for two cases. Write each, or a sum.",
                    mark.offset,
                )
        while self.pending:
            if self.pending[-1].text in (",", ";", ".", "(", ")"):
                self.pending.pop()
            else:
                slots.append(self.slot(bool(slots) and isinstance(slots[-1].value, str)))
        return slots

    def peek(self, ahead: int = 0) -> Piece:
        return self.pending[-1 - ahead] if len(self.pending) > ahead else Piece("", "", 0)

    def is_label(self, piece: Piece) -> bool:
        return piece.kind in ("label", "letter") and piece.text not in self.indices

    def counts(self, piece: Piece) -> bool:
        is_name = piece.kind == "letter" and piece.text in self.counting and not piece.barred
        return is_name or piece.kind == "number" or piece.text == r"\infty"

    def slot(self, follows_label: bool) -> Slot:
        first, second = self.peek(), self.peek(1)
        if self.counts(first) or (first.text in ("+", "-") and self.counts(second)):
            return Slot(self.number(), first.offset)
        self.pending.pop()
        if first.text == "-" and second.kind == "letter" and second.text in self.indices:
            return Slot(sp.Symbol(self.pending.pop().text), first.offset, not second.barred)
        if first.text == "-" and second.kind in ("letter", "label") and follows_label:
            return self.slot(False)  # A hyphen.
        if first.text in ("+", "-"):
            if second.kind == "letter" and second.text not in self.indices:
                raise ParseError(
                    f"The index is shifted by {second.text}, which has no value. Write a number, "
                    "or sum over it.",
                    second.offset,
                )
            if first.text == "+" and second.kind == "letter" and stem(second.text) != "sigma":
                raise ParseError("Only sites can be added. Give the sums ranges.", first.offset)
            return Slot(SIGNS[first.text == "-"], first.offset)
        if first.kind == "mark":
            raise unknown(TexToken(first.text, first.offset), " in an index")
        if first.kind == "letter" and first.text in self.indices:
            return Slot(sp.Symbol(first.text), first.offset, first.barred)
        return Slot(first.text + "_bar" * first.barred, first.offset)

    def number(self) -> sp.Expr:
        total, first = sp.S.Zero, True
        while first or (self.peek().text in ("+", "-") and self.counts(self.peek(1))):
            sign = self.pending.pop().text if self.peek().text in ("+", "-") else "+"
            piece, first = self.pending.pop(), False
            if piece.kind == "number":
                term = sp.Integer(int(piece.text))
                if term > 1 and self.peek().text in self.scaled and not self.peek().barred:
                    term *= sp.Symbol(self.pending.pop().text)
                elif self.peek().text == "(":
                    raise ParseError("Multiply out this bracket.", self.peek().offset)
            else:
                term = sp.Symbol(piece.text) if piece.kind == "letter" else sp.oo
            if self.peek().text == "/" and self.peek(1).text.strip("0").isdigit():
                self.pending.pop()
                term /= int(self.pending.pop().text)
            total += term if sign == "+" else -term
        return total


@dataclass
class SumSign:
    """The indices under one Σ. Each has its ends, its listed values, or neither."""

    offset: int
    letters: list[str] = field(default_factory=list)
    ends: dict[str, tuple[sp.Expr, sp.Expr]] = field(default_factory=dict)
    listed: dict[str, tuple[Value, ...]] = field(default_factory=dict)
    #: ⟨ij⟩: the two letters, and the distance of the sites.
    neighbours: tuple[str, str, int] | None = None
    #: Such as i < j. A letter in one is summed here, unless it is `outer`, and bound already.
    conditions: list[tuple[Value, str, Value]] = field(default_factory=list)
    outer: set[str] = field(default_factory=set)
    fonts: dict[str, str] = field(default_factory=dict)

    def add(self, piece: Piece) -> str:
        if piece.kind != "letter" or piece.barred:
            raise ParseError(
                rf"Expected an index under this sum, but found {piece.text}. Write it as in "
                r"\sum_{j=1}^N, \sum_{\alpha=L,R} or \sum_{k\sigma}.",
                piece.offset,
            )
        if re.match("[kpq]'*_[A-Za-z]", piece.text):
            raise ParseError(
                r"Give the lead or the direction an index of its own, as in c_{k\alpha}.",
                piece.offset,
            )
        if piece.text not in self.letters:
            self.letters.append(piece.text)
        self.fonts[piece.text] = piece.font
        return piece.text


def _whole(parts: Sequence[Piece], offset: int) -> sp.Expr:
    """An end of a range, in which each letter is a size or an index."""
    names = {piece.text for piece in parts if piece.kind == "letter"}
    slots = SlotReader(names, names, names)(parts)
    if len(slots) != 1 or isinstance(slots[0].value, str) or slots[0].value is sp.nan:
        raise ParseError(r"A sum runs between whole numbers, such as 1, N-1 or \infty.", offset)
    return slots[0].value


def _split(parts: Sequence[Piece], marks: Collection[str]) -> list[list[Piece]]:
    items: list[list[Piece]] = [[]]
    for piece in parts:
        if piece.text in marks:
            items.append([])
        else:
            items[-1].append(piece)
    return items


def _is_value(item: list[Piece], first: list[Piece]) -> bool:
    """Whether an item continues a list, as R does in α = L, R, k and k does not."""
    if any(piece.text in (*_RELATIONS, r"\langle") for piece in item):
        return False
    if item[0].kind != "letter" or item[0].text[0].isupper():
        return True
    is_word = first[0].text[0].islower() and first[0].text not in SPINS
    is_latin = len(stem(item[0].text)) == 1 or item[0].text == "ell"
    return is_word and is_latin and stem(item[0].text) not in "ijk"


def _values(items: list[list[Piece]]) -> tuple[Value, ...]:
    values: list[Value] = []
    for item in items:
        text = "".join(piece.text for piece in item)
        if text == r"\pm":
            values += SIGNS
        elif text in ("+", "-"):
            values.append(SIGNS[text == "-"])
        elif re.fullmatch(r"(\\pm|[-+])?[0-9]+", text):
            number = sp.Integer(int(text.removeprefix(r"\pm")))
            values += [number, -number] if item[0].text == r"\pm" else [number]
        elif all(piece.kind != "mark" for piece in item) and item[0].kind != "number":
            values.append(text)
        else:
            raise ParseError(f"{text} is neither a label nor a whole number.", item[0].offset)
    if len(set(values)) < len(values):
        raise ParseError("This list has a value twice.", items[0][0].offset)
    return tuple(values)


def _assign(
    sign: SumSign, letters: list[str], items: list[list[Piece]], upper: list[Piece], is_set: bool
) -> bool:
    """Give the letters what stands after their =. The result tells whether `upper` was needed."""
    if len(items) == 1 and [x.text for x in items[0] if x.text != "/"] in (
        [*SPINS],
        [*SPINS[::-1]],
        [*"LR"],
    ):
        items = [[piece] for piece in items[0] if piece.text != "/"]
    offset, texts = items[0][0].offset, ["".join(x.text for x in item) for item in items]
    if texts == ["Z"] and is_set:
        sign.ends |= dict.fromkeys(letters, (-sp.oo, sp.oo))
    elif len(items) == 1 and is_set:
        raise ParseError(f"The set {texts[0]} is not known. Give a range or a list.", offset)
    elif r"\dots" in texts:
        start = [_whole(item, offset) for item in items[: texts.index(r"\dots")]]
        last = sp.oo if texts[-1] == r"\dots" else _whole(items[-1], offset)
        if not start or any(x - start[0] != k for k, x in enumerate(start)):
            raise ParseError("A range with dots runs in steps of 1.", offset)
        sign.ends |= dict.fromkeys(letters, (start[0], last))
    elif len(items) == 1 and r"\pm" not in texts[0]:
        if not upper:
            raise ParseError("This sum has a start, but no end. Write it above the sign.", offset)
        sign.ends |= dict.fromkeys(letters, (_whole(items[0], offset), _whole(upper, offset)))
        return True
    else:
        values = _values(items)
        numbers = [x for x in values if not isinstance(x, str)]
        if len(numbers) == len(values) and all(x - numbers[0] == k for k, x in enumerate(numbers)):
            sign.ends |= dict.fromkeys(letters, (numbers[0], numbers[-1]))
        elif stem(letters[-1]) in "kq" and not numbers:
            raise ParseError(
                r"Give the lead an index of its own, as in \sum_{k,\alpha=L,R} and c_{k\alpha}.",
                offset,
            )
        else:
            sign.listed |= dict.fromkeys(letters, values)
    return False


def _are_kin(a: str, b: str) -> bool:
    return stem(a) == stem(b) or any({stem(a), stem(b)} <= set(kin.split()) for kin in _KIN)


def _with_neighbours(sign: SumSign, parts: list[Piece]) -> list[Piece]:
    """The pieces without a ⟨ij⟩ or ⟨⟨ij⟩⟩, which goes into `sign`."""
    brackets = {r"\langle": "<", "<": "<", r"\rangle": ">", ">": ">", ",": ","}
    shape = "".join(brackets.get(x.text, "x" if x.kind == "letter" else "?") for x in parts)
    match = re.search("<<x,?x>>|<x,?x>", shape)
    if match is None:
        return parts
    i, j = (sign.add(x) for x in parts[match.start() : match.end()] if x.kind == "letter")
    sign.neighbours = i, j, match[0].count("<")
    return [*parts[: match.start()], Piece("mark", ";", sign.offset), *parts[match.end() :]]


def _inequality(sign: SumSign, item: list[Piece], upper: list[Piece]) -> None:
    """Such as i < j, σ ≠ σ′, n ≥ 0 or 1 ≤ i < j ≤ N."""
    offset = item[0].offset
    relations = [piece.text for piece in item if piece.text in _RELATIONS]
    sides = _split(item, _RELATIONS)
    if not all(sides) or {"=", r"\in"} & set(relations):
        raise ParseError("The condition under this sum is not understood.", offset)

    def is_index(side: list[Piece]) -> bool:
        return all(x.kind == "letter" and x.text[0].islower() for x in side)

    first = last = None
    if not is_index(sides[0]) and relations[0] in ("<", r"\leq"):
        first = _whole(sides.pop(0), offset) + int(relations.pop(0) == "<")
    if relations and not is_index(sides[-1]) and relations[-1] != r"\neq":
        end, relation = _whole(sides.pop(), offset), relations.pop()
        if relation in ("<", r"\leq"):
            last = end - int(relation == "<")
        else:
            first = end + int(relation == ">")
            last = _whole(upper, offset) if upper else sp.oo
    letters = [sign.add(piece) for side in sides if is_index(side) for piece in side]
    for left, relation, right in zip(sides, relations, sides[1:]):
        a = sp.Symbol(left[-1].text) if is_index(left) else _whole(left, offset)
        is_label = len(right) == 1 and right[0].kind == "label"
        b = (
            right[0].text
            if is_label
            else sp.Symbol(right[0].text)
            if is_index(right)
            else _whole(right, offset)
        )
        sign.conditions.append((a, relation, b))
    if (first is None) != (last is None) or (first is not None and stem(letters[-1]) == "k"):
        raise ParseError(r"Give this sum both of its ends, as in \sum_{j=1}^{N}.", offset)
    if first is not None and last is not None:
        sign.ends |= {x: (first, last) for x in letters if _are_kin(x, letters[-1])}


def sum_sign(offset: int, lower: Sequence[TexToken], raised: Sequence[TexToken]) -> SumSign:
    """What a Σ with these scripts runs over."""
    sign, upper, used = SumSign(offset), pieces(raised), False
    parts = [x for x in _with_neighbours(sign, pieces(lower)) if x.text not in ("(", ")")]
    for row in _split(parts, (";", r"\}")):
        dotted = re.sub(r"\.{2,3}", lambda m: "…" * len(m[0]), "".join(x.text[0] for x in row))
        spread: list[Piece] = []
        for k, piece in enumerate(row):
            if piece.text == r"\dots" or dotted[k] == "…":
                if not k or dotted[k - 1] != "…":
                    spread += [piece._replace(text=text) for text in (",", r"\dots", ",")]
            elif piece.text != r"\{":
                spread.append(piece)
        items, waiting = [item for item in _split(spread, ",") if item], list[str]()
        while items:
            item = items.pop(0)
            relations = [piece.text for piece in item if piece.text in _RELATIONS]
            if relations not in ([], ["="], [r"\in"]):
                before = set(sign.ends)
                _inequality(sign, item, upper)
                used |= before != set(sign.ends)
                continue
            names, *rest = _split(item, _RELATIONS)
            waiting += [sign.add(piece) for piece in names]
            if rest and not (names and rest[0]):
                raise ParseError("Expected an index and its values here.", item[0].offset)
            if rest:
                while items and _is_value(items[0], rest[0]):
                    rest.append(items.pop(0))
                letters = [x for x in waiting if _are_kin(x, waiting[-1])]
                used |= _assign(sign, letters, rest, upper, relations == [r"\in"])
                waiting = []
    if not sign.letters:
        raise ParseError(r"This sum names no index. Write it as in \sum_{j}.", offset)
    if upper and not used:
        free = [x for x in sign.letters if x not in sign.listed and stem(x) not in ("sigma", "s")]
        if sign.ends or sign.neighbours or not free or not all(_are_kin(x, free[0]) for x in free):
            raise ParseError(r"Say which index this end belongs to: \sum_{j=1}^{N}.", offset)
        sign.ends |= dict.fromkeys(free, (sp.S.One, _whole(upper, offset)))
    return sign
