"""Plots of spectra, states and transport, drawn with matplotlib.

=================  ==========================================================
`ldos`             the local density of states, with its delta peaks
`spin_ldos`        the same for both spins of a dot
`ldos_map`         the density of states over energy and one parameter
`site_ldos`        the density of states on all sites
`spectrum`         the levels of a closed device against a parameter
`wavefunction`     the amplitudes of a state, on a chain or a plane
`density`          its probability, charge or spin on each site
`bond_currents`    its current on each bond
`signature_map`    where a dot shows a Majorana signature, over two gates
`conductance`      dI/dV against the bias
`conductance_map`  dI/dV over the bias and one parameter
`current`          the current or the heat current against the bias
`bands`            the bands of a crystal along a path in momentum
`phase_diagram`    a topological invariant over one or two parameters
=================  ==========================================================

Each function draws on the axes `ax`, or on a new figure, and returns the axes.
"""

from .ldos_plots import ldos, ldos_map, signature_map, site_ldos, spin_ldos
from .level_plots import spectrum
from .momentum_plots import bands, phase_diagram
from .state_plots import bond_currents, density, wavefunction
from .transport_plots import conductance, conductance_map, current

__all__ = [
    "bands",
    "bond_currents",
    "conductance",
    "conductance_map",
    "current",
    "density",
    "ldos",
    "ldos_map",
    "phase_diagram",
    "signature_map",
    "site_ldos",
    "spectrum",
    "spin_ldos",
    "wavefunction",
]


def __dir__() -> list[str]:
    return __all__
