"""Wilson's numerical renormalization group (NRG) for any `gaussgraph.Model`.

The leads are discretised on a logarithmic mesh of ratio Λ and mapped to Wilson chains (`problem`).
The chains are diagonalised site by site (`engine`), once for each z-shift of the mesh. The average
over the z-shifts gives expectation values, spectra and curves against temperature (`analysis`).
"""

from gaussgraph import __version__

from . import plot
from .analysis.checks import ConvergenceWarning
from .convergence import Converged, converge
from .problem.settings import Settings
from .result import Result, load
from .solver import solve
from .sweep_table import SweepWarning
from .sweeps import load_sweep, sweep

__all__ = [
    "Converged",
    "ConvergenceWarning",
    "Result",
    "Settings",
    "SweepWarning",
    "__version__",
    "converge",
    "load",
    "load_sweep",
    "plot",
    "solve",
    "sweep",
]
