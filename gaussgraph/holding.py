"""What the objects that users hold share: they are read-only, pickle, and own their caches."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial, wraps
from typing import Concatenate, NoReturn, ParamSpec, TypeVar, cast

from .console import printable

Key = TypeVar("Key")
Value = TypeVar("Value")
Owner = TypeVar("Owner", bound="PicklesWithoutCaches")
Arguments = ParamSpec("Arguments")

#: The attribute under which `cached_on_owner` keeps its results.
_CACHES = "_caches"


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
            if name != _CACHES and not isinstance(getattr(kind, name, None), cached_property)
        }


def cached_on_owner(
    most: int,
) -> Callable[
    [Callable[Concatenate[Owner, Arguments], Value]], Callable[Concatenate[Owner, Arguments], Value]
]:
    """Like `functools.lru_cache`, but the last `most` results are kept on the first argument.

    So what was derived from a model is freed with that model, and is left out of its pickle.
    """

    def decorate(
        function: Callable[Concatenate[Owner, Arguments], Value],
    ) -> Callable[Concatenate[Owner, Arguments], Value]:
        @wraps(function)
        def cached(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            caches = vars(owner).setdefault(_CACHES, {})
            if function not in caches:
                caches[function] = lru_cache(most)(partial(function, owner))
            return cast(Value, caches[function](*args, **kwargs))

        return cached

    return decorate
