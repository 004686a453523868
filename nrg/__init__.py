"""Wilson's numerical renormalization group for any `gaussgraph.Model`."""

from gaussgraph.version import __version__

from . import plot
from .analysis.checks import ConvergenceWarning
from .problem.settings import Settings
from .result import Result, load
from .solver import solve
from .sweep_table import SweepWarning
from .sweeps import sweep

__all__ = [
    "ConvergenceWarning",
    "Result",
    "Settings",
    "SweepWarning",
    "__version__",
    "load",
    "plot",
    "solve",
    "sweep",
]
