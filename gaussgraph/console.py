"""What the user sees on the console: text in any encoding, progress bars and notices.

A Windows code page has few Greek letters, so characters that cannot be printed are spelt out.
"""

import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

#: In seconds: work that takes longer shows its progress.
PATIENCE = 3
Item = TypeVar("Item")
_COUNTING = ContextVar("counting", default=False)
#: Set once the notice about compiling has been shown.
_COMPILATION_ANNOUNCED = threading.Event()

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


def is_watched() -> bool:
    """Whether someone is there to see a progress bar: at a terminal, or in a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


def announce_compilation() -> None:
    """Say that the numeric kernel is being compiled: once, and only where `is_watched`."""
    if is_watched() and not _COMPILATION_ANNOUNCED.is_set():
        _COMPILATION_ANNOUNCED.set()
        print(
            "gaussgraph: compiling the numeric kernel. This takes a few seconds on first use.",
            file=sys.stderr,
            flush=True,
        )


@contextmanager
def progress(total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that adds to the work done, out of `total`.

    A bar appears once the work has taken a few seconds. Of nested calls only the outermost has one.
    """
    if _COUNTING.get() or not is_watched():
        yield lambda amount: None
        return
    start, done, token = time.monotonic(), 0.0, _COUNTING.set(True)
    with ExitStack() as stack:
        stack.callback(_COUNTING.reset, token)

        @cache
        def bar() -> "tqdm":
            from tqdm import tqdm

            layout = "gaussgraph: {percentage:3.0f}%|{bar}| {remaining} left"
            return stack.enter_context(
                tqdm(total=total, initial=done, leave=False, bar_format=layout)
            )

        def count(amount: float) -> None:
            nonlocal done
            done = min(done + amount, total)
            if time.monotonic() - start > PATIENCE:
                bar().update(done - bar().n)

        yield count


def counted(items: Iterable[Item], total: int) -> Iterator[Item]:
    """Yield the items, and show the `progress` through `total` of them."""
    with progress(total) as count:
        for item in items:
            yield item
            count(1)
