"""One array, or one number, for all the entries eps[1], eps[2], … of an `IndexedBase`."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias, cast

import numpy as np
import sympy as sp

from ..algebra.names import find_name
from ..algebra.sums import ENTRY_NAME
from ..aliases import ArrayLike, Name
from ..errors import ParameterError

#: The names of one base's entries, by their indices.
Entries: TypeAlias = Mapping[tuple[int, ...], str]


def entry_of(name: str) -> tuple[str, tuple[int, ...]] | None:
    """The base and the indices, if the name is an entry's."""
    match = ENTRY_NAME.fullmatch(name) if name.endswith("]") else None
    return (match[1], tuple(map(int, match[2].split(",")))) if match else None


def bases_in(names: Iterable[str]) -> dict[str, Entries]:
    bases: dict[str, dict[tuple[int, ...], str]] = {}
    for name in names:
        if entry := entry_of(name):
            bases.setdefault(entry[0], {})[entry[1]] = name
    return dict(bases)


def is_array(value: object) -> bool:
    listed = list | tuple | range | Mapping | sp.Tuple | sp.MatrixBase | sp.NDimArray
    return isinstance(value, listed) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _offset(base: str, used: Collection[int], length: int) -> int:
    """What to take off an index. A length that could mean either of two things is an error."""
    first, last = min(used), max(used)
    if length == last - first + 1:
        return first
    if (first == 0 and length > last) or (first > 0 and length == last + 1):
        return 0
    raise ParameterError(
        f"{base} runs from {base}[{first}] to {base}[{last}], but its array has {length} entries. "
        f"Give it {last - first + 1}, or a dict from indices to values."
    )


def spread(base: str, entries: Entries, value: object) -> dict[str, ArrayLike]:
    """The value of each entry. An array's first axes are the indices, and the rest broadcast."""
    if isinstance(value, Mapping):
        given = {k if isinstance(k, tuple) else (k,): x for k, x in value.items()}
        return {name: given[at] for at, name in entries.items() if at in given}
    if not is_array(value):
        return dict.fromkeys(entries.values(), cast(ArrayLike, value))
    axes = list(zip(*entries))
    if isinstance(value, sp.MatrixBase):
        value = list(value) if len(axes) == 1 and 1 in value.shape else value.tolist()
    array = value if isinstance(value, np.ndarray) else np.array(value, object)
    if array.ndim < len(axes):
        raise ParameterError(f"{base} has {len(axes)} indices, so its array needs as many axes.")
    offsets = [_offset(base, used, length) for used, length in zip(axes, array.shape)]
    return {name: array[tuple(np.subtract(at, offsets))] for at, name in entries.items()}


def with_entries(params: Mapping[Name, ArrayLike], known: Collection[str]) -> dict[str, ArrayLike]:
    """`params` by name, with each base's value given to its entries, unless they have their own."""
    named, entries = {name_in(key): value for key, value in params.items()}, dict[str, ArrayLike]()
    if len(named) < len(params):
        twice = Counter(map(name_in, params)).most_common(1)[0][0]
        raise ParameterError(f"The parameter {twice} is given twice.")
    unknown = [name for name in named if name not in known]
    bases = bases_in(known) if unknown else {}
    for name in unknown:
        if (base := find_name(name, bases)) is not None:
            entries |= spread(base, bases[base], named.pop(name))
    own = {find_name(name, entries) for name in named} if entries else ()
    return {name: x for name, x in entries.items() if name not in own} | named


def name_in(key: object) -> str:
    """That of a key of `params`."""
    return str(getattr(key, "name", key))
