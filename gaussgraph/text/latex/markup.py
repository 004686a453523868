"""From tokens to what a reader sees: the formulas without their prose, spacing and alignment.

Each letter gets its font, upright letters join into words, every spelling of h.c. becomes one
token, and braces stay only around the argument of a command, since they are invisible elsewhere.
"""

import re
from collections.abc import Iterator, Sequence

from ... import limits
from ...algebra.names import GREEK
from ...errors import LimitError, ParseError
from .macros import NEW_ROW, SPACE, WIDE_SPACE, TexToken

#: The texts of the tokens that this module makes.
END, HC, GROUP, MATRIX = "end of formula", "h.c.", "{}", "a matrix"
#: A model shows its conventions below H, under these words. They end the text that is read.
ASSUMED = "Assumed in reading"

LETTERS = {"\\" + name for name in GREEK} | {r"\varepsilon", r"\varphi", r"\vartheta", r"\varrho"}
LETTERS |= {r"\varkappa", r"\ell", r"\hbar"}
ACCENTS = (r"\hat", r"\tilde", r"\bar", r"\check", r"\breve", r"\underline")
FUNCTIONS = ("exp", "log", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "Re", "Im")

_DISPLAYS = "equation|align|eqnarray|gather|multline|displaymath|flalign|alignat|dmath|math"
_OPENS_DISPLAY = re.compile(rf"\\begin\{{({_DISPLAYS})\}}")
_CLOSING = {"$": "$", "$$": "$$", r"\[": r"\]", r"\(": r"\)"}
_LAYOUT = re.compile(
    r"\\(?:begin|end)\{(?:aligned|alignedat|split|gathered|multlined|subequations|widetext|array"
    r"|subarray)\}|\\(?:[Bb]igg?[lrm]?|left|right|middle|qty|(?:no)?limits|nonumber|notag|xspace"
    r"|(?:display|text|script|scriptscript)style|(?:thin|med|thick|negthin|en)space|relax|protect"
    r"|allowbreak|displaybreak|tiny|scriptsize|footnotesize|small|hfill|[,;:!>/])|[~$]"
)
_OPENS_MATRIX = re.compile(r"\\begin\{(?:[pb]|small)?matrix\}")
_FONTS = {r"\rm": "rm", r"\sf": "rm", r"\tt": "text", r"\bf": "bf", r"\cal": "cal"}
_FONTS |= {r"\it": "", r"\mit": "", r"\operatorfont": "operator", r"\boldmath": "bf"}
_HC = re.compile(
    r"(?<=[-+])(\()?(?:[hc]\.c|h\.a|herm(?:itian|itean|\.)conj(?:ugate)?|hc)\.?(?(1)\))"
    r"(?![A-Za-z_^'(]|(?<=hc)\\(?![}n]))",
    re.IGNORECASE,
)
_ARGUMENTS = dict.fromkeys(("^", "_", r"\sqrt", r"\underbrace", r"\substack", *ACCENTS), 1)
_ARGUMENTS |= {"\\" + name: 1 for name in FUNCTIONS} | {r"\fraction": 2}


def is_letter(token: TexToken) -> bool:
    """Whether it is a Latin or Greek letter, or an upright word."""
    return token.text in LETTERS or (
        token.text.isascii() and token.text.isalnum() > is_digit(token)
    )


def is_digit(token: TexToken) -> bool:
    return len(token.text) == 1 and token.text in "0123456789"


def text_of(tokens: Sequence[TexToken]) -> str:
    return "".join(text_of(token.group) if token.text == GROUP else token.text for token in tokens)


def _formulas(tokens: list[TexToken]) -> tuple[list[TexToken], bool]:
    """The mathematics, with an `END` after each formula, and whether any prose was left out.

    A text with no delimiter is one formula. Of the formulas inside sentences, only equations count.
    """
    formulas: list[tuple[bool, list[TexToken]]] = []
    prose, depth, closing, opening = [], 0, None, TexToken("", 0)
    for token in tokens:
        if closing is not None and token.text == closing and (depth == 0 or closing != "$"):
            formulas[-1][1].append(TexToken(END, token.offset))
            closing = None
            continue
        depth += (token.text == "{") - (token.text == "}")
        display = _OPENS_DISPLAY.fullmatch(token.text)
        if closing is not None:
            formulas[-1][1].append(token)
        elif depth == 0 and (display or token.text in _CLOSING):
            closing = rf"\end{{{display[1]}}}" if display else _CLOSING[token.text]
            formulas.append((closing in ("$", r"\)"), []))
            opening = token
            if display and display[1] == "alignat":  # Its argument goes as that of an array.
                formulas[-1][1].append(token._replace(text=r"\begin{alignedat}"))
        elif depth == 0:
            prose.append(token)
    if closing is not None:
        raise ParseError(f"This {opening.text} is never closed by {closing}.", opening.offset)
    if not formulas:
        return tokens, False
    for token in prose:
        if token.text in ("+", "=", "_", "^", r"\sum", r"\dagger", *LETTERS):
            raise ParseError(
                f"This {token.text} stands outside the formulas. Put it between $ and $, or "
                "paste only the Hamiltonian and its macros.",
                token.offset,
            )
    read = [
        formula
        for inline, formula in formulas
        if not inline
        or len(formulas) == 1
        or formula[0].text in ("+", "-")
        or any(token.text in ("=", r"\in") for token in formula)
    ]
    skipped = len(read) < len(formulas) or any(token.text.isalpha() for token in prose)
    return [token for formula in read for token in formula], skipped


def _visible(tokens: list[TexToken]) -> Iterator[TexToken]:
    """With fonts and gaps in the place of their commands. Only matrices and stacks keep rows."""
    fonts, gap, previous = [""], 0, ""
    matrices: list[bool] = []
    stream = iter(tokens)
    sized = False
    for token in stream:
        text, gap = token.text, max(gap, token.gap)
        if text in (r"\begin{array}", r"\begin{subarray}", r"\begin{alignedat}"):
            next((token for token in stream if token.text == "}"), None)  # The columns.
        if _OPENS_MATRIX.fullmatch(text) or text == r"\begin{array}":
            matrices.append(text != r"\begin{array}" or previous in ("(", "["))
            text = MATRIX if matrices[-1] else text
        elif matrices and re.fullmatch(r"\\end\{(?:\w*matrix|array)\}", text) and matrices.pop():
            text = "}"
        in_matrix = any(matrices)
        if text in _FONTS:
            fonts[-1] = "bf" if fonts[-1] == "bf" else _FONTS[text]
        elif text in (r"\quad", r"\qquad") or (text == "&" and not in_matrix):
            gap = max(gap, WIDE_SPACE if text != "&" else SPACE)
        elif text in (r"\\", r"\cr", r"\newline", r"\atop") and not in_matrix:
            gap = NEW_ROW
        elif _LAYOUT.fullmatch(text) or (text == "." and sized):
            gap = max(gap, SPACE)
        else:
            if text in ("{", MATRIX):
                fonts.append(fonts[-1])
            elif text == "}" and len(fonts) > 1:
                fonts.pop()
            yield TexToken("|" if text == r"\|" else text, token.offset, gap, fonts[-1])
            gap, previous = 0, text
        sized = bool(re.fullmatch(r"\\(?:left|right|[Bb]igg?[lr]?)", text))


def _with_hc(tokens: list[TexToken]) -> list[TexToken]:
    """Braces may stand anywhere within an h.c., so it is looked for in the text without them."""
    places = [k for k, token in enumerate(tokens) if token.text not in ("{", "}")]
    marks = ("\\n" if tokens[k].text == END else tokens[k].text[:2] for k in places)
    owners, text = [], ""
    for k, mark in zip(places, marks):
        spaced = " " * (tokens[k].gap > SPACE and text[-2:].lower().endswith(("c", "c.")))
        owners += [k] * len(spaced + mark)
        text += spaced + mark
    for match in _HC.finditer(text):
        first, *rest = owners[match.start() : match.end()]
        tokens[first] = tokens[first]._replace(text=HC)
        for k in rest:
            tokens[k] = tokens[k]._replace(text="")
    return [token for token in tokens if token.text]


def _with_words(tokens: list[TexToken]) -> list[TexToken]:
    r"""Upright letters as words, and the name of a function as its command: cos is \cos."""
    joined: list[TexToken] = []
    start = 0
    while start < len(tokens):
        first, end = tokens[start], start + 1
        if len(first.text) == 1 and is_letter(first):
            while end < len(tokens) and end - start < 100:
                token = tokens[end]
                if token.gap or token.font != first.font or not re.fullmatch(r"\w", token.text):
                    break
                if token.text == "_" or (joined and joined[-1].text in ("^", "_")):
                    break
                end += 1
            word = text_of(tokens[start:end]).rstrip("0123456789")
            if word in (*FUNCTIONS[:-2], "sqrt") or (word in FUNCTIONS and first.font):
                first = first._replace(text="\\" + word)
            elif first.font in ("rm", "text", "operator") and word.isascii():
                first = first._replace(text=word)
            else:
                word = first.text
            end = start + len(word)
        joined.append(first)
        start = end
    return joined


def _without_braces(tokens: list[TexToken]) -> list[TexToken]:
    r"""Groups stay where they are arguments. `{a \over b}` is a fraction."""
    for k, token in enumerate(tokens):
        if token.text == r"\over":
            parts = (_without_braces(part) for part in (tokens[:k], tokens[k + 1 :]))
            if any(other.text == r"\over" for other in tokens[k + 1 :]):
                raise ParseError(r"One group has \over twice. Add braces.", token.offset)
            groups = [TexToken(GROUP, token.offset, group=tuple(part)) for part in parts]
            return [token._replace(text=r"\fraction"), *groups]
    result: list[TexToken] = []
    wanted = gap = 0
    for token in _with_words(tokens):
        token = token._replace(gap=max(gap, token.gap))
        gap = 0
        if token.text == "]" and [x.text for x in result[-3:-1]] == [r"\sqrt", "["]:
            result.append(token)
            wanted = 1
        elif token.text != GROUP or wanted:
            result.append(token)
            wanted = _ARGUMENTS.get(token.text, max(wanted - 1, 0))
        elif token.group:
            first = token.group[0]
            result += [first._replace(gap=max(first.gap, token.gap)), *token.group[1:]]
            wanted = _ARGUMENTS.get(result[-1].text, 0)
        else:
            gap = token.gap
    return result


def _nested(tokens: list[TexToken]) -> list[TexToken]:
    levels: list[list[TexToken]] = [[]]
    openings: list[TexToken] = []
    for token in tokens:
        if token.text in ("{", MATRIX):
            if len(openings) >= limits.NESTING:
                raise LimitError(
                    f"The nesting is past the limit of {limits.NESTING} levels.", token.offset
                )
            openings.append(token)
            levels.append([])
        elif token.text != "}":
            levels[-1].append(token)
        elif not openings:
            raise ParseError("This } closes nothing. Remove it.", token.offset)
        else:
            opening, group = openings.pop(), tuple(_without_braces(levels.pop()))
            text = GROUP if opening.text == "{" else MATRIX
            levels[-1].append(opening._replace(text=text, group=group))
    if openings:
        raise ParseError("This brace or matrix is never closed.", openings[-1].offset)
    return _without_braces(levels[0])


def mathematics(tokens: list[TexToken]) -> tuple[list[TexToken], bool]:
    """The tokens that the parser reads, and whether the text has prose besides."""
    formulas, has_prose = _formulas(tokens)
    seen = _nested(_with_hc(list(_visible(formulas))))
    words = ASSUMED.split()
    for k, token in enumerate(seen):
        if token.font == "text" and [x.text for x in seen[k : k + len(words)]] == words:
            return seen[:k], has_prose
    return seen, has_prose
