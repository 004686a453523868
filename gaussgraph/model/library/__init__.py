"""Ready-made models, public as `gg.models`.

Each function returns a `Model` that has defaults for all its parameters. Other values go into the
`params` of whatever you compute from it.

================  ===============================================================
`dot_majorana`    A dot between a lead and a Majorana zero mode
`double_dot`      Two dots, a lead and a Majorana zero mode
`kitaev_chain`    A spinless p-wave chain, with or without leads
`minimal_kitaev`  A Kitaev chain of two dots, between two leads
`rashba_wire`     A wire with spin-orbit coupling, a Zeeman field and pairing
`anderson`        An interacting dot on a metal
`holstein`        The same dot with a phonon
`kondo`           A spin that is exchange-coupled to one or two metals
`shiba_dot`       An interacting dot on a superconductor
`josephson_dot`   An interacting dot between two superconductors
================  ===============================================================

The last five are interacting models: solve them with `nrg.solve`, or the dots approximately with
`gg.decouple`.

Examples
--------
>>> import gaussgraph as gg
>>> gg.models.kitaev_chain(3)
Model(modes: c0, c1, c2; leads: none; parameters: Delta = 1, mu = 0, t = 1)
"""

from collections.abc import Callable
from functools import partial

from ..model import Model
from .impurities import anderson, holstein, josephson_dot, kondo, shiba_dot
from .kitaev_chains import kitaev_chain, minimal_kitaev, rashba_wire
from .majorana_dots import GEOMETRIES, dot_majorana, double_dot

__all__ = [
    "anderson",
    "dot_majorana",
    "double_dot",
    "holstein",
    "josephson_dot",
    "kitaev_chain",
    "kondo",
    "minimal_kitaev",
    "rashba_wire",
    "shiba_dot",
]

#: The names by which the commands know the models.
NAMED: dict[str, Callable[[], Model]] = {
    "double_dot": double_dot,
    "double_dot_paper": partial(double_dot, lead="continuum"),
    **{f"double_dot_{g}": partial(double_dot, g) for g in GEOMETRIES if g},
    "double_dot_spinful": partial(double_dot, zeeman=True, overlap=True, canting=True),
    "double_dot_interacting": partial(double_dot, interacting=True),
    "dot_majorana": dot_majorana,
    "dot_majorana_interacting": partial(dot_majorana, interacting=True),
    "anderson": anderson,
    "holstein": holstein,
    "kondo": kondo,
    "shiba_dot": shiba_dot,
    "shiba_dot_majorana": partial(shiba_dot, majorana=True),
    "josephson_dot": josephson_dot,
    "kitaev_chain": partial(kitaev_chain, leads=True),
    "minimal_kitaev": minimal_kitaev,
    "rashba_wire": partial(rashba_wire, leads=True),
}


def __dir__() -> list[str]:
    return __all__
