"""What the objects that users hold have in common: they are read-only, and they pickle."""

from functools import cached_property
from typing import NoReturn, TypeVar

from .console import printable

Key = TypeVar("Key")
Value = TypeVar("Value")


class ReadOnly(dict[Key, Value]):
    """A dict that cannot be changed. Unlike `types.MappingProxyType`, it pickles."""

    def _refuse(self, *arguments: object, **more: object) -> NoReturn:
        raise TypeError("This mapping cannot be changed. Make a copy with dict(...).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Key, Value]]]:
        return ReadOnly, (dict(self),)

    def __repr__(self) -> str:
        return printable(super().__repr__())


class PicklesWithoutCaches:
    """Leaves out the values of cached properties, which can be too deep for pickle's stack."""

    def __getstate__(self) -> dict[str, object]:
        kind = type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
