"""The errors and the warning for mistakes in the user's input."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

from .console import printable


class GaussGraphError(Exception):
    """Base of every error that the user's input can cause."""

    def __str__(self) -> str:
        return printable(super().__str__())

    def __repr__(self) -> str:
        return printable(super().__repr__())


class ModelError(GaussGraphError, ValueError):
    """The Hamiltonian, a lead or an operator is not valid, or not fit for what was asked."""


class ParameterError(GaussGraphError, ValueError):
    """A parameter or a setting is missing, unknown or out of range."""


class ParseError(GaussGraphError, ValueError):
    """A text cannot be read. `offset` is the place of the fault in it, where one is known."""

    def __init__(self, message: str, offset: int | None = None) -> None:
        super().__init__(message)
        self.offset = offset


class LimitError(ParseError):
    """The input is past one of the stated limits."""


class FileError(GaussGraphError):
    """A file cannot be read or written."""


class InputWarning(UserWarning):
    """The input was accepted, but probably does not say what was meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning` at the line of the user's program that caused it."""
    packages, level, frame = ("gaussgraph", "nrg"), 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in packages:
        level, frame = level + 1, frame.f_back
    warnings.warn(printable(message), InputWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 10) -> str:
    """Join names for a message, abridging a long list."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) + rest) or "none"


def abridge(text: str, most: int = 120) -> str:
    """Shorten the user's text for a message."""
    return text if len(text) <= most else text[: most - 1] + "…"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to `name`, or else lists them."""
    known = list(known)
    close = [k for k in known if k.lower() == name.lower()]
    close = close or get_close_matches(name[:100], known[:2000], n=1)
    return f"Did you mean {close[0]}?" if close else f"Known: {listing(known)}."
