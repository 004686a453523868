"""Interacting quantum dots, by Wilson's numerical renormalization group (NRG).

It takes the same `Model` as gaussgraph, which may now have quartic terms, local spins and phonons.
The leads need bands of finite width. Here is the double occupancy of an Anderson dot, with coarse
settings that run quickly:

>>> import gaussgraph as gg
>>> import nrg
>>> result = nrg.solve(gg.models.anderson(), {"U": 1}, temperature=1e-4, Lambda=4, z=1, keep=100)
>>> round(result.expect("d_up† d_up d_dn† d_dn"), 2)
0.06

Each name below has its own `help`, with an example.

One set of parameters
    solve, which takes the `Settings` and returns a `Result`
What a Result gives
    expectation values: expect, josephson_current
    spectra: ldos, green, self_energy, response, weights, bound_states, signatures
    many-body states: levels, ground_state, ground_energy, subgap_levels
    thermodynamics: entropy, specific_heat, susceptibility, kondo_temperature
    linear transport: conductance, thermopower
A grid of parameters
    sweep
An error bar on any number
    converge, Converged
Closed or weakly coupled dots, without NRG
    diagonalize, which returns ManyBodyStates; master_equation at any bias, and its StationaryState
Files
    Result.save, load, load_sweep
Figures
    the functions in `plot`
Warnings
    ConvergenceWarning, SweepWarning. The errors are those of gaussgraph.

Conventions: ħ = k_B = 1, and Green's functions are retarded. `Result.conductance` between two leads
is positive, unlike `gaussgraph.conductance`, unless you pass `split=False`.
"""

from gaussgraph import __version__

from . import plot
from .analysis.checks import ConvergenceWarning
from .convergence import Converged, converge
from .many_body.diagonalization import ManyBodyStates, diagonalize
from .many_body.master import StationaryState, master_equation
from .problem.settings import Settings
from .result import Result, load
from .solver import solve
from .sweep_table import SweepWarning
from .sweeps import load_sweep, sweep

__all__ = [
    "Converged",
    "ConvergenceWarning",
    "ManyBodyStates",
    "Result",
    "Settings",
    "StationaryState",
    "SweepWarning",
    "__version__",
    "converge",
    "diagonalize",
    "load",
    "load_sweep",
    "master_equation",
    "plot",
    "solve",
    "sweep",
]


def __dir__() -> list[str]:
    return __all__
