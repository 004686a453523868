"""Exact Green's functions of quadratic fermionic Hamiltonians, by eliminating a flow graph.

Write a Hamiltonian once, as a `Model`. Everything else is a function of that model.

>>> import sympy as sp
>>> import gaussgraph as gg
>>> d, c = gg.fermions("d c")
>>> epsilon, Gamma = sp.symbols("epsilon Gamma", positive=True)
>>> H = epsilon * gg.dag(d) * d + gg.plus_hc(sp.sqrt(Gamma) * gg.dag(c) * d)
>>> model = gg.Model(H, leads={"L": gg.WideBand(c)})
>>> print(f"{gg.occupation(model, d, {epsilon: 1, Gamma: 1}):.2f}")
0.25

Each name below has its own `help`, with its formula and an example.

Operators
    fermions, majoranas, spin, bosons, spin_of, dag, plus_hc
Models
    Model, from_latex, load, loads; ready-made ones in `models`
Leads
    WideBand, FlatBand, Chain, Periodic, Superconductor, Tabulated, CustomLead, Continuum
Green's functions as formulas
    green, GreenFunction, omega, reduce_to
How they are derived
    equations, Equations, flow_graph, FlowGraph
Spectra
    ldos, site_ldos, bound_states, signatures
Levels and wavefunctions
    hamiltonian_matrix, eigenstates, scattering_states
Crystals
    Model.from_bloch, bloch, bands, invariant
Expectation values
    occupation, pair_amplitude, expect, josephson_current, free_energy, response
Transport
    conductance, transmission, scattering_matrix, current, noise, fano
Interactions in mean field
    decouple, self_consistent. The package `nrg` solves interacting dots beyond mean field.
Figures
    the functions in `plot`
Errors and warnings
    GaussGraphError, ModelError, ParameterError, ParseError, FileError, LimitError, InputWarning

Conventions: ħ = k_B = 1, Green's functions are retarded, and a real ω means ω + i0⁺. `params` maps
symbols or their names to numbers or arrays, and arrays broadcast.
"""

import ast
from functools import cache
from typing import TYPE_CHECKING

# These imports take a second, so each waits until its name is used: see `__getattr__`.
if TYPE_CHECKING:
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
    from .model.from_text.latex_models import from_latex
    from .model.from_text.model_file import load, loads
    from .model.interactions.decoupling import decouple
    from .model.model import Model
    from .momentum.band_structure import bands, bloch
    from .momentum.invariants import invariant
    from .observables.averages import expect, josephson_current, occupation, pair_amplitude
    from .observables.currents import current, fano, noise
    from .observables.s_matrix import scattering_matrix
    from .observables.self_consistency import self_consistent
    from .observables.signatures import signatures
    from .observables.spectra import bound_states, ldos, site_ldos
    from .observables.thermal.free_energy import free_energy
    from .observables.thermal.response import response
    from .observables.transport import conductance, transmission
    from .render import plot
    from .states.eigen import eigenstates, hamiltonian_matrix
    from .states.scattering_states import scattering_states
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
    "bands",
    "bloch",
    "bosons",
    "bound_states",
    "conductance",
    "current",
    "dag",
    "decouple",
    "eigenstates",
    "equations",
    "expect",
    "fano",
    "fermions",
    "flow_graph",
    "free_energy",
    "from_latex",
    "green",
    "hamiltonian_matrix",
    "invariant",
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
    "response",
    "scattering_matrix",
    "scattering_states",
    "self_consistent",
    "signatures",
    "site_ldos",
    "spin",
    "spin_of",
    "transmission",
]


def __dir__() -> list[str]:
    """Tab completion offers the public names, and not the subpackages behind them."""
    return __all__


@cache
def _origins() -> dict[str, tuple[str, str]]:
    """The module of each public name and its name there, read from the imports above."""
    source = __spec__.loader.get_source(__name__)  # type: ignore[union-attr]
    return {
        alias.asname or alias.name: (f"{__name__}.{node.module}", alias.name)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    }


if not TYPE_CHECKING:  # A type checker would accept any misspelt name.

    def __getattr__(name: str) -> object:
        """Import a public name when it is first used."""
        if name not in _origins():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module, original = _origins()[name]
        globals()[name] = getattr(__import__(module, fromlist=[original]), original)
        return globals()[name]
