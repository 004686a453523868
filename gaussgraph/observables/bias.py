"""The user's `bias` and `temperature`, as μ and T of each channel block."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..aliases import ArrayLike
from ..errors import ParameterError
from ..model.parameters import as_reals, as_temperature
from ..model.system import System
from ..numeric.scattering import ChannelBlock, channel_blocks

#: eV for some of the leads.
Bias: TypeAlias = Mapping[str, ArrayLike] | None
#: One for all leads, or one for some of them.
Temperature: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
Level = TypeVar("Level")


def by_channel_block(
    system: System, bias: Bias, temperature: Temperature, read: Callable[[ArrayLike, str], Level]
) -> dict[ChannelBlock, tuple[Level, Level]]:
    """(μ, T). A lead's holes have the opposite μ, and a lead that is not named has 0."""
    if not isinstance(bias, Mapping | None):
        raise ParameterError('bias maps leads to eV, as in {"L": 0.5, "R": -0.5}.')
    temperatures = (
        temperature
        if isinstance(temperature, Mapping)
        else dict.fromkeys(system.leads, temperature)
    )
    bias, temperatures = (
        {system.lead_name(name): x for name, x in given.items()}
        for given in (bias or {}, temperatures)
    )
    levels = {}
    for name, holes in channel_blocks(system):
        mu: Any = read(bias.get(name, 0), f"The bias of {name}")
        if system.leads[name].superconducting and np.any(mu != 0):
            raise ParameterError(
                f"The lead {name} is superconducting, and so grounded: a bias on it has no steady "
                "state. Shift the other biases instead."
            )
        levels[name, holes] = -mu if holes else mu, read(temperatures.get(name, 0), "temperature")
    return levels


def reservoirs(
    system: System, bias: Bias, temperature: Temperature
) -> dict[ChannelBlock, tuple[np.ndarray, np.ndarray]]:
    levels = by_channel_block(system, bias, temperature, as_reals)
    return {block: (mu + 0.0, as_temperature(t) + 0.0) for block, (mu, t) in levels.items()}
