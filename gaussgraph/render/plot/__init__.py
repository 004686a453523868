"""Plots of spectra and of transport, drawn with matplotlib.

=================  ==========================================================
`ldos`             the local density of states, with its delta peaks
`spin_ldos`        the same for both spins of a dot
`ldos_map`         the density of states over energy and one parameter
`signature_map`    where a dot shows a Majorana signature, over two gates
`conductance`      dI/dV against the bias
`conductance_map`  dI/dV over the bias and one parameter
`current`          the current or the heat current against the bias
=================  ==========================================================

Each function draws on the axes `ax`, or on a new figure, and returns the axes.
"""

from .ldos_plots import ldos, ldos_map, signature_map, spin_ldos
from .transport_plots import conductance, conductance_map, current

__all__ = [
    "conductance",
    "conductance_map",
    "current",
    "ldos",
    "ldos_map",
    "signature_map",
    "spin_ldos",
]


def __dir__() -> list[str]:
    return __all__
