"""Text that prints on any console. A Windows code page has no arrows and little Greek."""

import sys
import unicodedata

_SPELT = {
    **{"↑": "_up", "↓": "_dn", "†": "^+", "−": "-", "×": "x", "·": "*", "…": "...", "√": "sqrt"},
    **{"⟨": "<", "⟩": ">", "≥": ">=", "≤": "<=", "±": "+-", "Λ": "Lambda", "λ": "lambda"},
}


def _in_ascii(char: str) -> str:
    words = unicodedata.name(char, "").split()
    if char not in _SPELT and words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    plain = _SPELT.get(char) or unicodedata.normalize("NFKC", char).replace("⁄", "/")
    return plain if plain.isascii() else char.encode("ascii", "backslashreplace").decode()


def printable(text: str) -> str:
    """`text`, with what the standard output cannot encode spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    missing = (char for char in set(text) if not char.encode(encoding, "ignore"))
    return str.translate(text, {ord(char): _in_ascii(char) for char in missing})


class Printable(str):
    """A string that is spelt out when it is printed, and otherwise stays as it is."""

    def __str__(self) -> str:
        return printable(self)

    def __repr__(self) -> str:
        return repr(printable(self))
