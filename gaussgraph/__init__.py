"""Exact Green's functions of quadratic fermionic Hamiltonians, by eliminating a flow graph."""

from .algebra.coefficients import omega
from .algebra.operators import dag, fermions, majoranas, plus_hc
from .algebra.spins_and_bosons import bosons, spin, spin_of
from .derivation import Equations, FlowGraph, equations, flow_graph, reduce_to
from .errors import (
    FileError,
    GaussGraphError,
    InputWarning,
    LimitError,
    ModelError,
    ParameterError,
    ParseError,
)
from .green_function import GreenFunction, green
from .leads.bands import Chain, Continuum, FlatBand, WideBand
from .leads.custom import CustomLead
from .leads.periodic import Periodic
from .leads.superconductor import Superconductor
from .leads.tabulated import Tabulated
from .model import library as models
from .model.interactions.decoupling import decouple
from .model.model import Model
from .model.model_file import load, loads
from .observables.averages import expect, josephson_current, occupation, pair_amplitude
from .observables.currents import current, fano, noise
from .observables.s_matrix import scattering_matrix
from .observables.self_consistency import self_consistent
from .observables.signatures import signatures
from .observables.spectra import bound_states, ldos, site_ldos
from .observables.transport import conductance, transmission
from .render import plot
from .version import __version__

__all__ = [
    "Chain",
    "Continuum",
    "CustomLead",
    "Equations",
    "FileError",
    "FlatBand",
    "FlowGraph",
    "GaussGraphError",
    "GreenFunction",
    "InputWarning",
    "LimitError",
    "Model",
    "ModelError",
    "ParameterError",
    "ParseError",
    "Periodic",
    "Superconductor",
    "Tabulated",
    "WideBand",
    "__version__",
    "bosons",
    "bound_states",
    "conductance",
    "current",
    "dag",
    "decouple",
    "equations",
    "expect",
    "fano",
    "fermions",
    "flow_graph",
    "green",
    "josephson_current",
    "ldos",
    "load",
    "loads",
    "majoranas",
    "models",
    "noise",
    "occupation",
    "omega",
    "pair_amplitude",
    "plot",
    "plus_hc",
    "reduce_to",
    "scattering_matrix",
    "self_consistent",
    "signatures",
    "site_ldos",
    "spin",
    "spin_of",
    "transmission",
]
