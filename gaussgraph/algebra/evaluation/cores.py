"""Independent points, such as energies, on all cores.

There are as many threads as BLAS may use. So `OMP_NUM_THREADS`, threadpoolctl and the workers of
a cluster limit them, and a call from within such a thread starts no more.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from ...aliases import Option

Item = TypeVar("Item")
Result = TypeVar("Result")

_LOCK = threading.Lock()
#: One entry for each job under way. The oldest limit knows the user's setting.
_LIMITS: list[Option] = []


@cache
def _blas() -> Option:
    import scipy.linalg  # noqa: F401  (It has a BLAS of its own, which must be loaded to be seen.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def cores() -> int:
    """How many threads a job may start now."""
    return int(min((x.num_threads for x in _blas().lib_controllers), default=os.cpu_count() or 1))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For matrices that are too small for threads to pay, while the cores run other points."""
    with _LOCK:
        _LIMITS.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITS.pop().restore_original_limits()


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item. It gains only while it releases Python's global lock."""
    threads, context = min(cores(), len(items)), copy_context()
    with one_blas_thread():
        if threads <= 1:
            return list(map(function, items))
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda item: context.copy().run(function, item), items))
