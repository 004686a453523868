"""Reading the arguments that the plots share: open sizes, and the parameters of a scan."""

from collections.abc import Sequence

import numpy as np

from ...aliases import OperatorLike, Params
from ...errors import ParameterError
from ...model.model import Model, any_system_of, model_of
from ...model.parameters import as_reals, by_name
from ...model.sums.sizing import sized


def written_out(
    model: Model, params: Params, operators: Sequence[OperatorLike] = ()
) -> tuple[Model, Params]:
    """The model with its open sums written out at the sizes in `params`, and the other values."""
    system, params = sized(any_system_of(model), params, operators)
    return model_of(system), params


def scanned_values(model: Model, scanned: Params, count: int) -> list[tuple[str, np.ndarray]]:
    """The name and the values of each of the `count` parameters on a plot's axes."""
    scans = [
        (name, as_reals(x, name))
        for name, x in by_name(scanned, any_system_of(model).symbols).items()
    ]
    if len(scans) != count or any(x.ndim != 1 for _, x in scans):
        raise ParameterError(
            f"The plot runs over {count} parameter(s), each with a list of values."
        )
    return scans
