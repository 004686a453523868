"""What a point of a calculation is, and all that its result is made of."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaussgraph import Model
from gaussgraph.companion import Evaluator, System

from ..engine.run import ShiftOutput
from ..problem.problem import Outline
from ..problem.settings import Settings


class Point(NamedTuple):
    """The value of every parameter, and the temperature."""

    params: dict[str, complex]
    temperature: float

    def evaluator(self, system: System) -> Evaluator:
        """Turns the coefficients of the system into numbers."""
        return Evaluator({system.symbols[name]: np.asarray(x) for name, x in self.params.items()})


@dataclass(frozen=True)
class Record:
    """All that a result is made of."""

    model: Model
    point: Point
    settings: Settings
    outline: Outline
    runs: list[ShiftOutput]
