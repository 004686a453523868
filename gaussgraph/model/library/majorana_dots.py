"""One or two quantum dots between a lead and a Majorana zero mode.

The models and the names of the subexpressions are those of Cifuentes and Dias da Silva,
arXiv:1905.09140.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy as sp

from ...algebra.operators import dag, majoranas, plus_hc
from ...aliases import ExprLike
from ...errors import ModelError, suggestion
from ...leads.bands import Continuum, FlatBand, WideBand
from ...leads.lead import Lead
from ..model import Model
from .building import ModelBuilder, number, spin_modes

#: The couplings that each geometry has besides Gamma_1, with their defaults.
GEOMETRIES = {
    None: {"t_dots": 1, "Gamma_2": 0, "t_1": 0, "t_2": 1},
    "symmetric": {"Gamma_2": 1, "t_1": 1, "t_2": 1},
    "t_shaped": {"t_dots": 1, "t_1": 1},
    "series": {"t_dots": 1, "t_2": 1},
}


def _dots_with_majorana(
    couplings: dict[str, ExprLike],
    labels: Sequence[str],
    *,
    spinful: bool,
    interacting: bool,
    zeeman: bool,
    overlap: bool,
    canting: bool,
    lead: str | None,
) -> Model:
    """Dots, a lead and a Majorana. A coupling that `couplings` does not name is left out."""
    spinful = spinful or interacting or zeeman or canting
    lead = lead or ("flat_band" if interacting else "wide_band")
    p, band, gamma = ModelBuilder(), spin_modes("c", spinful), majoranas("gamma")
    dots = [spin_modes("d" + label.lstrip("_"), spinful) for label in labels]
    canted = [0, 1] if spinful else [1]
    if canting:
        canted = [sp.sin(p("theta", 0) / 2), -sp.cos(p("theta", 0) / 2)]
    H = sp.S.Zero
    for label, dot in zip(labels, dots):
        level = -p("U", 17.3) / 2 + p("delta" + label, 0) if interacting else 0
        H += p("epsilon" + label, level) * number(*dot)
        if interacting:
            H += p("U", 17.3) * number(dot[0]) * number(dot[1])
        if zeeman:
            H += p("B", 0) / 2 * (number(dot[0]) - number(dot[1]))
        if (width := couplings.get("Gamma" + label)) is not None:
            V = p("V" + label, width) if lead == "continuum" else sp.sqrt(p("Gamma" + label, width))
            H += plus_hc(V * sum(dag(c) * d for c, d in zip(band, dot)))
        if (t := couplings.get("t" + label)) is not None:
            H += plus_hc(p("t" + label, t) * sum(x * dag(d) * gamma for x, d in zip(canted, dot)))
    if "t_dots" in couplings:
        H += plus_hc(p("t_dots", couplings["t_dots"]) * sum(dag(a) * b for a, b in zip(*dots)))
    if overlap:
        H += sp.I * p("epsilon_overlap", 0) * gamma * majoranas("gamma_2")
    kinds: dict[str, Callable[[], Lead]] = {
        "wide_band": lambda: WideBand(*band),
        "flat_band": lambda: FlatBand(*band, half_width=p("D", 34.6)),
        "continuum": lambda: Continuum(*band),
    }
    if lead not in kinds:
        raise ModelError(f"There is no lead kind {lead} here. {suggestion(lead, kinds)}")
    notation = (
        {str(dot[-1]): _published_names(str(dot[-1])) for dot in dots} if len(dots) == 2 else None
    )
    return p.model(H, {"metal": kinds[lead]()}, [d for dot in dots for d in dot], notation)


def _published_names(d: str) -> dict[str, str]:
    return {
        f"E_{{{d}}}": "epsilon_DQD^+",
        f"E_{{{d}†}}": "epsilon_DQD^-",
        f"T_{{{d},gamma}}": "T_+",
        f"T_{{{d}†,gamma}}": "T_-",
        "E_{gamma}": "epsilon_M",
    }


def double_dot(
    geometry: str | None = None,
    *,
    spinful: bool = False,
    interacting: bool = False,
    zeeman: bool = False,
    overlap: bool = False,
    canting: bool = False,
    lead: str | None = None,
) -> Model:
    """Two quantum dots, a metallic lead and a Majorana zero mode.

    Without spin the Hamiltonian is::

        H = Σ_i [ε_i d_i† d_i + (√Γ_i c† d_i + t_i d_i† γ + h.c.)] + (t_dots d₁† d₂ + h.c.)

    Energies are in units of Γ₁. The defaults are `epsilon_1` = `epsilon_2` = 0 and `Gamma_1` = 1,
    and each coupling of the chosen geometry is 1.

    Parameters
    ----------
    geometry : {"symmetric", "t_shaped", "series"}, optional
        Which couplings there are besides `Gamma_1`. "symmetric" has `Gamma_2`, `t_1` and `t_2`;
        "t_shaped" has `t_dots` and `t_1`; "series" has `t_dots` and `t_2`. By default all are
        there, with the values of the series: `Gamma_2` = `t_1` = 0.
    spinful : bool
        Give the dots and the lead a spin. Their modes then end in `_up` and `_dn`, and the
        Majorana couples to spin down.
    interacting : bool
        Add U n↑ n↓ on each dot, with `U` = 17.3 and the level ε_i = −U/2 + δ_i, where
        `delta_1` = `delta_2` = 0. Implies `spinful`.
    zeeman : bool
        Add B (n↑ − n↓)/2 on each dot, with `B` = 0. Implies `spinful`.
    overlap : bool
        Add i ε_overlap γ γ₂ with the Majorana `gamma_2` at the wire's far end, and
        `epsilon_overlap` = 0.
    canting : bool
        Couple the Majorana to both spins, by t sin(θ/2) to spin up and −t cos(θ/2) to spin down,
        with `theta` = 0. Implies `spinful`.
    lead : {"wide_band", "flat_band", "continuum"}, optional
        The kind of the lead. The default is a wide band, or for an interacting model a flat band
        of half-width `D` = 34.6. A continuum keeps its sum over k unevaluated in formulas, and has
        `V_1` and `V_2` in the place of √Γ.

    Returns
    -------
    Model
        The modes are `d1`, `d2`, the Majorana `gamma`, and `c` of the lead "metal".

    References
    ----------
    Cifuentes and Dias da Silva, "Manipulating Majorana zero modes in double quantum dots",
    https://arxiv.org/abs/1905.09140.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> model = gg.models.double_dot("series")
    >>> list(model.symbols)
    ['Gamma_1', 'epsilon_1', 'epsilon_2', 't_2', 't_dots']
    >>> gg.green(model, "d1").subs({"epsilon_1": 0, "epsilon_2": 0}).at(0)
    -I/(2*Gamma_1)
    """
    key = geometry and geometry.lower().replace("-", "_").replace(" ", "_")
    if key not in GEOMETRIES:
        raise ModelError(
            f"There is no geometry {geometry}. "
            f"{suggestion(str(geometry), filter(None, GEOMETRIES))}"
        )
    return _dots_with_majorana(
        {"Gamma_1": 1, **GEOMETRIES[key]},
        ["_1", "_2"],
        spinful=spinful,
        interacting=interacting,
        zeeman=zeeman,
        overlap=overlap,
        canting=canting,
        lead=lead,
    )


def dot_majorana(
    *,
    spinful: bool = False,
    interacting: bool = False,
    zeeman: bool = False,
    overlap: bool = False,
    canting: bool = False,
    lead: str | None = None,
) -> Model:
    """A quantum dot between a metallic lead and a Majorana zero mode.

    Without spin the Hamiltonian is::

        H = ε d† d + (√Γ c† d + t d† γ + h.c.)

    The defaults are `epsilon` = 0 and `Gamma` = `t` = 1.

    Parameters
    ----------
    spinful : bool
        Give the dot and the lead a spin. Their modes then end in `_up` and `_dn`, and the
        Majorana couples to spin down.
    interacting : bool
        Add U n↑ n↓ on the dot, with `U` = 17.3 and the level ε = −U/2 + δ, where
        `delta` = 0. Implies `spinful`.
    zeeman : bool
        Add B (n↑ − n↓)/2 on the dot, with `B` = 0. Implies `spinful`.
    overlap : bool
        Add i ε_overlap γ γ₂ with the Majorana `gamma_2` at the wire's far end, and
        `epsilon_overlap` = 0.
    canting : bool
        Couple the Majorana to both spins, by t sin(θ/2) to spin up and −t cos(θ/2) to spin down,
        with `theta` = 0. Implies `spinful`.
    lead : {"wide_band", "flat_band", "continuum"}, optional
        The kind of the lead. The default is a wide band, or for an interacting model a flat band
        of half-width `D` = 34.6. A continuum keeps its sum over k unevaluated in formulas, and has
        `V` in the place of √Γ.

    Returns
    -------
    Model
        The modes are `d`, the Majorana `gamma`, and `c` of the lead "metal".

    Examples
    --------
    The Majorana pins G(0) to half the value of a resonant level, whatever ε and t are:

    >>> import gaussgraph as gg
    >>> gg.green(gg.models.dot_majorana(), "d").at(0)
    -I/(2*Gamma)
    """
    return _dots_with_majorana(
        {"Gamma": 1, "t": 1},
        [""],
        spinful=spinful,
        interacting=interacting,
        zeeman=zeeman,
        overlap=overlap,
        canting=canting,
        lead=lead,
    )
