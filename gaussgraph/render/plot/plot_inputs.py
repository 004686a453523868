"""Reading the arguments that the plots share: open sizes, scans and broadenings."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...algebra.names import find_name
from ...aliases import ArrayLike, OperatorLike, Params
from ...errors import ParameterError
from ...model.arrays import entry_of, name_in, with_entries
from ...model.model import Model, any_system_of, model_of
from ...model.parameters import as_numbers, as_reals, by_name
from ...model.sums.sizing import sized


def written_out(
    model: Model, params: Params, operators: Sequence[OperatorLike] = ()
) -> tuple[Model, Params]:
    """The model with its open sums written out at the sizes in `params`, and the other values."""
    system, params = sized(any_system_of(model), params, operators)
    return model_of(system), params


def scanned_values(model: Model, scanned: Params, count: int) -> list[tuple[str, np.ndarray]]:
    """The name and the values of each of the `count` parameters on a plot's axes."""
    system = any_system_of(model)
    # An entry such as eps[2] gets a symbol only once its sum is written out.
    entries = {
        name: system.bases[entry[0]]
        for name in map(name_in, scanned if isinstance(scanned, Mapping) else ())
        if (entry := entry_of(name)) and entry[0] in system.bases
    }
    given = by_name(scanned, {**system.symbols, **entries})
    if bases := sorted(given.keys() & system.bases.keys()):
        raise ParameterError(
            f"{bases[0]} has a value for each index. Scan one of them, such as {bases[0]}[1]."
        )
    scans = [(name, as_reals(x, name)) for name, x in given.items()]
    if len(scans) != count or any(x.ndim != 1 or not x.size for _, x in scans):
        raise ParameterError(
            f"This plot scans {count} parameter{'s' if count > 1 else ''}. Give a list of values "
            'for each, as in {"mu": [0, 1, 2]}, and put the fixed ones into params.'
        )
    return scans


def with_scan(model: Model, params: Params, name: str, values: ArrayLike) -> dict[str, ArrayLike]:
    """`params` with the scanned values in the place of any that it has for `name`."""
    symbols, given = any_system_of(model).symbols, with_entries(params or {}, ())
    return {n: x for n, x in given.items() if find_name(n, symbols) != name} | {name: values}


def broadened(omega: ArrayLike, broadening: ArrayLike) -> np.ndarray:
    """ω + iη, where `omega` may have an imaginary part of its own."""
    z, eta = as_numbers(omega, "omega"), as_reals(broadening, "broadening")
    if eta.ndim or eta < 0 or (z.imag < 0).any():
        raise ParameterError("The broadening η in ω + iη is one energy, and not negative.")
    return z + 1j * eta if eta else z
