"""Wilson's numerical renormalization group for any `gaussgraph.Model`."""

from gaussgraph import __version__

from . import plot
from .analysis.checks import ConvergenceWarning
from .convergence import Converged, converge
from .problem.settings import Settings
from .result import Result, load
from .solver import solve
from .sweep_table import SweepWarning
from .sweeps import sweep

__all__ = [
    "Converged",
    "ConvergenceWarning",
    "Result",
    "Settings",
    "SweepWarning",
    "__version__",
    "converge",
    "load",
    "plot",
    "solve",
    "sweep",
]
