"""Text that prints on any console, and progress bars. A Windows code page has little Greek."""

import sys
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


@contextmanager
def progress(total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function that counts work done. A bar shows once that has taken a few seconds, and
    only for the outermost of several."""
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
    """With their `progress`."""
    with progress(total) as count:
        for item in items:
            yield item
            count(1)
