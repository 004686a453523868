"""Compiling with numba, whose cache on disk is used only where it works."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import numba
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult

from .aliases import Option
from .console import announce_compilation

Function = TypeVar("Function", bound=Callable[..., object])


class _OptionalCache(FunctionCache):
    """A cache that cannot be read is empty, and one that cannot be written stays so."""

    def load_overload(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        try:
            code = super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()
            code = None
        if code is None:
            announce_compilation()
        return code

    def save_overload(self, sig: object, data: CompileResult) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The index is written first, and would point to the code of an older source.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def compiled(**options: Option) -> Callable[[Function], Function]:
    """`numba.njit(cache=True)`, which would fail on a read-only or full disk.

    A function that Python calls should fill its arguments rather than return arrays. While numba
    converts an array for Python, it turns a Ctrl-C into a SystemError.
    """

    def decorate(function: Function) -> Function:
        dispatcher: Option = numba.njit(**options)(function)
        # numba says with a RuntimeError that no folder can be written.
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _OptionalCache(function)  # noqa: SLF001
        return cast(Function, dispatcher)

    return decorate
