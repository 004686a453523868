"""Holding BLAS to one thread while any run of this process is under way."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from gaussgraph.companion import Option

_LOCK = threading.Lock()
#: One entry for each run under way. The oldest limit knows the user's setting.
_LIMITS: list[Option] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """The blocks are too small for threads to pay, and the cores run other z-shifts and points."""
    with _LOCK:
        _LIMITS.append(ThreadpoolController().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITS.pop().restore_original_limits()
