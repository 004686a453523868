r"""LaTeX as a list of tokens, with the author's `\newcommand`s expanded.

Expanding a macro only copies tokens. Nothing is evaluated, and no file is read.
"""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from ... import limits
from ...algebra.names import GREEK
from ...errors import LimitError, ParseError
from ..grammar import LOOKALIKES

#: What stands before a token: a space, a new line, a \quad, or the \\ that ends a row.
SPACE, NEW_LINE, WIDE_SPACE, NEW_ROW = 1, 2, 3, 4


class TexToken(NamedTuple):
    """A character or a command. One that comes from a macro has the offset of the macro's name."""

    text: str
    offset: int
    gap: int = 0
    font: str = ""
    #: What stands between the braces, if `text` is "{}".
    group: tuple["TexToken", ...] = ()


class Macro(NamedTuple):
    arguments: int
    body: list[TexToken]
    #: That of the first argument, if it is optional.
    default: list[TexToken] | None = None


_LEXEME = re.compile(
    r"(?P<comment>%[^\n]*)"
    r"|(?P<space>\s+|\\(?:m?kern|[hmv]skip)\s*-?[0-9.]+\s*[a-z]{2})"
    r"|\\(?P<side>begin|end)\s*\{(?P<environment>[A-Za-z]+)\*?\}"
    r"|(?P<row>\\\\)\*?(?:\[ *-?[0-9.]+ *[a-z]{2} *\])?"
    r"|(?P<starred>\\(?:[hv]space|tag|operatorname|[a-z]+command|DeclareMathOperator))\*"
    r"|\\[A-Za-z]+|\\.|#[1-9]|\$\$|.",
    re.DOTALL,
)
_UNICODE = {letter: "\\" + name for name, letter in GREEK.items()} | {
    **{"ϵ": r"\epsilon", "ϕ": r"\phi", "µ": r"\mu", "∆": r"\Delta", "ħ": r"\hbar", "ℏ": r"\hbar"},
    **{"†": r"\dagger", "↑": r"\uparrow", "↓": r"\downarrow", "∑": r"\sum", "∞": r"\infty"},
    **{"⟨": r"\langle", "⟩": r"\rangle", "·": r"\cdot", "⋅": r"\cdot", "×": r"\times", "′": "'"},
    **{"≠": r"\neq", "≤": r"\leq", "≥": r"\geq", "±": r"\pm", "∈": r"\in", "…": r"\dots", "’": "'"},
}
_DEFINERS = (r"\newcommand", r"\renewcommand", r"\providecommand", r"\DeclareRobustCommand")

#: LaTeX's own commands, in terms of the few that the parser knows: their names, the number of
#: their arguments, and what they stand for.
_BUILT_IN = (
    ("label tag hspace vspace color noalign", 1, ""),
    ("phantom vphantom hphantom", 1, "{}"),
    ("mathstrut strut", 0, "{}"),
    ("ensuremath boxed lefteqn smash mathclap mathrlap mathllap mathop mathord", 1, "{#1}"),
    ("mathbin mathrel mathopen mathclose shoveleft shoveright", 1, "{#1}"),
    ("textcolor", 2, "{#2}"),
    ("mathit mathnormal", 1, r"{\it #1}"),
    ("mathrm mathsf mathtt mathup", 1, r"{\rm #1}"),
    ("text textrm textnormal textit textsf texttt textup textsc emph mbox hbox", 1, r"{\tt #1}"),
    ("intertext shortintertext", 1, r"\\{\tt #1}\\"),
    ("mathbf textbf bm boldsymbol pmb bold vec vb overrightarrow", 1, r"{\bf #1}"),
    ("mathcal mathscr mathfrak mathbb mathds mathbbm", 1, r"{\cal #1}"),
    ("operatorname", 1, r"{\operatorfont #1}"),
    ("frac dfrac tfrac cfrac nicefrac sfrac", 2, r"\fraction{#1}{#2}"),
    ("abs", 1, r"\lvert #1\rvert"),
    ("hc Hc HC", 0, r"{\rm h.c.}"),
    ("dag", 0, r"\dagger"),
    ("ast star", 0, "*"),
    ("ne", 0, r"\neq"),
    ("le leqslant", 0, r"\leq"),
    ("ge geqslant", 0, r"\geq"),
    ("lt", 0, "<"),
    ("gt", 0, ">"),
    ("equiv coloneqq approx simeq", 0, "="),
    ("ldots cdots dotsc dotsb", 0, r"\dots"),
    ("vert Vert mid", 0, "|"),
    ("lVert", 0, r"\lvert"),
    ("rVert", 0, r"\rvert"),
    ("lbrace", 0, r"\{"),
    ("rbrace", 0, r"\}"),
    ("lbrack", 0, "["),
    ("rbrack", 0, "]"),
    ("widehat", 0, r"\hat"),
    ("widetilde", 0, r"\tilde"),
    ("overline", 0, r"\bar"),
    ("overbrace", 0, r"\underbrace"),
    ("imath", 0, r"{\rm i}"),
    ("top intercal", 0, "T"),
)


def _lexed(text: str) -> list[TexToken]:
    tokens, gap = [], 0
    for match in _LEXEME.finditer(text):
        word = match["row"] or match["starred"] or match[0]
        if match["side"]:
            word = f"\\{match['side']}{{{match['environment']}}}"
        elif not word.isascii():
            word = _UNICODE.get(unicodedata.normalize("NFC", word), word.translate(LOOKALIKES))
        if match["comment"] or match["space"] or word.removeprefix("\\").isspace():
            gap = max(gap, NEW_LINE if "\n" in word else SPACE)
        else:
            tokens.append(TexToken(word, match.start(), gap))
            gap = 0
    return tokens


@cache
def _built_in() -> dict[str, Macro]:
    return {
        "\\" + name: Macro(arguments, _lexed(body))
        for names, arguments, body in _BUILT_IN
        for name in names.split()
    }


class _Expander:
    def __init__(self, text: str) -> None:
        #: What is still to be read, with the next token last.
        self.pending = _lexed(text)[::-1]
        self.macros = dict(_built_in())
        self.copied = 0

    def next_is(self, text: str) -> bool:
        return bool(self.pending) and self.pending[-1].text == text

    def until(self, closing: str, owner: TexToken) -> list[TexToken]:
        """What stands between the next token and its `closing` partner."""
        opening, inside, depth = self.pending.pop(), list[TexToken](), 0
        while self.pending:
            token = self.pending.pop()
            if token.text == closing and depth == 0:
                return inside
            depth += (token.text == "{") - (token.text == "}")
            inside.append(token)
        raise ParseError(f"This {opening.text} of {owner.text} is never closed.", opening.offset)

    def argument(self, owner: TexToken) -> list[TexToken]:
        if not self.pending or self.next_is("}"):
            raise ParseError(f"{owner.text} lacks an argument.", owner.offset)
        return self.until("}", owner) if self.next_is("{") else [self.pending.pop()]

    def new_name(self, owner: TexToken) -> str:
        name = self.argument(owner)
        if len(name) != 1 or not name[0].text.startswith("\\"):
            raise ParseError(f"{owner.text} needs the name of a command.", owner.offset)
        return name[0].text

    def define(self, owner: TexToken) -> None:
        name, count, default = self.new_name(owner), 0, None
        if owner.text == r"\let":
            if self.next_is("="):
                self.pending.pop()
            body = self.argument(owner)
            self.macros[name] = self.macros.get(body[0].text if body else "", Macro(0, body))
            return
        if owner.text == r"\def":
            while self.next_is(f"#{count + 1}"):
                self.pending.pop()
                count += 1
            if not self.next_is("{"):
                raise ParseError(rf"Define {name} with \newcommand.", owner.offset)
        elif self.next_is("["):
            digits = "".join(token.text for token in self.until("]", owner))
            if not re.fullmatch("[0-9]", digits):
                raise ParseError("A macro has 0 to 9 arguments.", owner.offset)
            count = int(digits)
            default = self.until("]", owner) if self.next_is("[") else None
        body = self.argument(owner)
        if owner.text == r"\DeclareMathOperator":
            body = [*_lexed(r"{\operatorfont"), *body, *_lexed("}")]
        if owner.text != r"\providecommand" or name not in self.macros:
            self.macros[name] = Macro(count, body, default)

    def expand(self, call: TexToken) -> None:
        macro, arguments = self.macros[call.text], []
        if macro.default is not None:
            default = [token._replace(offset=call.offset) for token in macro.default]
            arguments.append(self.until("]", call) if self.next_is("[") else default)
        while len(arguments) < macro.arguments:
            arguments.append(self.argument(call))
        by_mark = {f"#{k + 1}": argument for k, argument in enumerate(arguments)}
        self.copied += 1 + sum(map(len, arguments))
        self.copied += sum(len(by_mark.get(token.text, "x")) for token in macro.body)
        if self.copied > limits.TERMS:
            raise LimitError(
                f"The macros expand past the limit of {limits.TERMS:,} tokens. Is {call.text} "
                "defined by itself?",
                call.offset,
            )
        for token in reversed(macro.body):
            own = [token._replace(offset=call.offset, gap=min(token.gap, SPACE))]
            self.pending += by_mark.get(token.text, own)[::-1]
        if self.pending and call.gap > self.pending[-1].gap:
            self.pending[-1] = self.pending[-1]._replace(gap=call.gap)


def expanded(text: str) -> list[TexToken]:
    """The tokens of a text, without its comments and definitions, and with no macro left."""
    if len(text) > limits.FILE_BYTES:
        raise LimitError(f"The text is past the limit of {limits.FILE_BYTES:,} characters.", 0)
    expander, tokens = _Expander(text), []
    while expander.pending:
        token = expander.pending.pop()
        if token.text in (*_DEFINERS, r"\def", r"\let", r"\DeclareMathOperator"):
            expander.define(token)
        elif token.text in expander.macros:
            expander.expand(token)
        else:
            tokens.append(token)
    return tokens
