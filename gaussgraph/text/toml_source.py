"""TOML as people type it, and the way back from a value to its line and column."""

import re
import tomllib
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..errors import LimitError, ParseError
from .grammar import ACCENTS, LOOKALIKES

_QUOTED = re.compile(
    r'(#[^\n]*|"""(?:\\.|[^\\])*?"""|'
    + r"'''.*?'''|"
    + r'"(?:\\.|[^\\"\n])*"|'
    + r"(?<![^\s=,\[{.])'[^'\n]*')",
    re.DOTALL,
)
_TYPOGRAPHIC_QUOTES = str.maketrans(dict.fromkeys("“”„", '"') | dict.fromkeys("‘’", "'"))
# TOML reads \t, \n, \b, \f and \r silently, which would turn \tau into a tab and "au".
_LATEX = r"beta|bar|frac|nu|rho|right|tau|theta|times|tilde|text|up|[^btnfruU\"\\\s]"
_ESCAPE = re.compile(rf"\\(?:({_LATEX})|u[0-9a-fA-F]{{4}}|U[0-9a-fA-F]{{8}}|\s+|.)", re.DOTALL)
#: What stays bare. Other numbers go to the grammar as text, since TOML takes 1e-999 for 0.
_TOML_WORD = re.compile(
    r"[-+]?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?|true|false|[-+]?(?:inf|nan)"
    r"|[0-9]{4}-[0-9]{2}-[0-9]{2}"
)
_GROUPED = "[0-9]+(?:_[0-9]+)*"
_DECIMAL = re.compile(rf"[-+]?{_GROUPED}(?:\.{_GROUPED})?(?:[eEdD][-+]?{_GROUPED})?")
_OTHER_BASE = re.compile(r"0(?:x(?:_?[0-9a-fA-F])+|o(?:_?[0-7])+|b(?:_?[01])+)")


#: What tomllib returns.
Table = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """The text of a model file."""

    name: str
    text: str

    def at(self, offset: int) -> str:
        line = self.text.count("\n", 0, offset) + 1
        return f"{self.name}, line {line}, column {offset - self.text.rfind(chr(10), 0, offset)}"

    def find(self, key: str, inside: int | None = None) -> str:
        """The place of a key, or of the character `inside` the string that is its value."""
        pattern = rf"""(?m)^[^\S\n]*\[?["']?{re.escape(key)}["']?[^\S\n]*[=\].][^\S\n]*"""
        pattern += r"""("{3}\n?|'{3}\n?|["'])?"""
        match = re.search(pattern, self.text) or re.search("(?i)" + pattern, self.text)
        if match is None:
            return self.name
        if inside is None:
            return self.at(match.start())
        offset = match.end()
        while inside > 0 and offset < len(self.text):
            escape = _ESCAPE.match(self.text, offset) if (match[1] or "").startswith('"') else None
            inside -= not (escape and escape[0][1].isspace())
            offset = escape.end() if escape else offset + 1
        return self.at(offset)

    def outside_comments(self) -> str:
        return _QUOTED.sub(lambda m: " " * len(m[0]) if m[0][0] == "#" else m[0], self.text)

    def tables(self) -> Table:
        parts = _QUOTED.split(self.text.translate(_TYPOGRAPHIC_QUOTES))
        offset = 0
        for k, part in enumerate(parts):
            if k % 2 == 0:
                parts[k] = _forgiven(part, follows_text=k > 0)
            elif part[0] == '"' and (
                bad := next((m for m in _ESCAPE.finditer(part) if m[1]), None)
            ):
                raise ParseError(
                    f"{self.at(offset + bad.start())}: between double quotes, TOML "
                    "takes a backslash "
                    "for an escape. Use single quotes ('...' or '''...'''), or write "
                    "† for ^\\dagger."
                )
            offset += len(part)
        self._check_nesting("".join(part if k % 2 == 0 else "s" for k, part in enumerate(parts)))
        try:
            return tomllib.loads("".join(parts))
        except ValueError as error:
            match = re.fullmatch(
                r"(.*) \(at (line \d+, column \d+|end of document)\)", str(error), re.S
            )
            cause, place = match.groups() if match else (str(error)[:100], "a number")
            place = (
                self.at(len(self.text)) if place == "end of document" else f"{self.name}, {place}"
            )
            raise ParseError(
                f"{place}: {cause}. Each line is key = value, given once, with text in quotes, "
                'and in """ if it has several lines.'
            ) from None

    def _check_nesting(self, structure: str) -> None:
        depth = dots = 0
        for mark in re.findall(r"[\[\]{}.=,\n]", structure):
            depth += (mark in "[{") - (mark in "]}")
            dots = dots + 1 if mark == "." else 0
            if max(depth, dots) > limits.NESTING:
                raise LimitError(
                    f"{self.name}: the nesting is past the limit of {limits.NESTING} levels."
                )


def _forgiven(part: str, follows_text: bool) -> str:
    """Quote what TOML wants quoted and people leave bare: Greek keys, and values such as 1/2."""
    lines = part.translate(LOOKALIKES).split("\n")
    for k, line in enumerate(lines):
        key, equals, value = line.partition("=")
        bare_key, bare_value = key.strip(), value.strip()
        if re.fullmatch(rf"\[\w+\.[\w{ACCENTS}]+\]", bare_key) and not bare_key.isascii():
            lines[k] = bare_key.replace(".", '."').replace("]", '"]')
        if not equals or (k == 0 and follows_text and bare_key):
            continue
        if re.fullmatch(r"[^\s\"\\.{}]+", bare_key) and not re.fullmatch(
            r"[A-Za-z0-9_-]+", bare_key
        ):
            key = f'"{bare_key}"'
        if (
            re.fullmatch(r"[^\[{\"\\][^\"\\]*", bare_value)
            and not _TOML_WORD.fullmatch(bare_value)
            and bare_value[0] != "'"
        ):
            value = f'"{bare_value}" '
        lines[k] = f"{key}={value}"
    return "\n".join(lines)


def for_the_grammar(value: str) -> str:
    """A text that is one number in a form of TOML's or Fortran's, as plain digits."""
    text = value.strip()
    if _OTHER_BASE.fullmatch(text) and len(text) < 2000:
        return str(int(text, 0))
    if _DECIMAL.fullmatch(text) or re.fullmatch(r"[-+]?[0-9.]+[dD][-+]?[0-9]+", text):
        return text.replace("_", "").lower().replace("d", "e")
    return value
