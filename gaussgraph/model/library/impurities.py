"""Quantum impurities for `nrg`: an Anderson dot on a metal or a superconductor, and a spin."""

from __future__ import annotations

import sympy as sp

from ...algebra.operators import dag, majoranas, plus_hc
from ...algebra.spins_and_bosons import bosons, spin, spin_of, spin_size
from ...aliases import ExprLike
from ...errors import ModelError
from ...leads.bands import FlatBand
from ...leads.lead import Lead
from ...leads.superconductor import Superconductor
from ..model import Model
from .building import ModelBuilder, number, spin_modes


def _anderson_dot(p: ModelBuilder, widths: dict[str, str]) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """H and the dot's modes. `widths` names the Γ of each lead, by the stem of its modes."""
    dot = spin_modes("d", True)
    up, down = map(number, dot)
    H = p("epsilon", -p("U", 1) / 2) * (up + down) + p("U", 1) * up * down
    H += p("B", 0) / 2 * (up - down)
    for stem, width in widths.items():
        hopping = sum(dag(c) * d for c, d in zip(spin_modes(stem, True), dot))
        H += plus_hc(sp.sqrt(p(width, 0.1 / len(widths))) * hopping)
    return H, dot


def _metal(p: ModelBuilder) -> dict[str, Lead]:
    return {"metal": FlatBand(*spin_modes("c", True), half_width=p("D", 1))}


def _bcs(p: ModelBuilder, stem: str, phase: ExprLike = 0) -> Lead:
    gap, half_width = p("Delta", 0.01), p("D", 1)
    return Superconductor(*spin_modes(stem, True), gap=gap, phase=phase, half_width=half_width)


def anderson() -> Model:
    """The Anderson model: an interacting dot on a metal with a flat band.

    The Hamiltonian is::

        H = ε (n↑ + n↓) + U n↑ n↓ + B (n↑ − n↓)/2 + Σ_σ (√Γ c_σ† d_σ + h.c.)

    The defaults are `U` = 1, `epsilon` = −U/2, `B` = 0, `Gamma` = 0.1, and `D` = 1 for the
    half-width of the band. The dot stays half filled when you change `U` alone.

    Returns
    -------
    Model
        The modes are `d_up` and `d_dn`, and `c_up` and `c_dn` of the lead "metal".

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.models.anderson().params["epsilon"]
    -U/2
    """
    p = ModelBuilder()
    H, dot = _anderson_dot(p, {"c": "Gamma"})
    return p.model(H, _metal(p), dot)


def holstein(cutoff: int = 15) -> Model:
    """The Anderson-Holstein model: an interacting dot whose charge couples to a phonon.

    With n = n↑ + n↓, and H_A the Hamiltonian of `anderson`::

        H = H_A + Ω b† b + g (n − 1)(b + b†)

    The defaults are `Omega` = 0.2 and `g` = 0.1, and those of `anderson`.

    Parameters
    ----------
    cutoff : int
        The largest number of phonons.

    Returns
    -------
    Model
        The modes are those of `anderson`, and the phonon `b`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> list(gg.models.holstein(cutoff=8).modes)
    ['d_up', 'd_dn', 'b', 'c_dn', 'c_up']
    """
    p, b = ModelBuilder(), bosons("b", cutoff=cutoff)
    H, dot = _anderson_dot(p, {"c": "Gamma"})
    H += p("Omega", 0.2) * number(b) + p("g", 0.1) * (number(*dot) - 1) * (b + dag(b))
    return p.model(H, _metal(p), dot)


def kondo(s: ExprLike = sp.S.Half, *, channels: int = 1) -> Model:
    """The Kondo model: a local spin that is exchange-coupled to one or two metals.

    The Hamiltonian is::

        H = J Σ_α S·s_α + B S_z + anisotropy S_z²

    Here s_α is the spin density of the metal α at the impurity. Each metal has a flat band of
    half-width D, so the dimensionless coupling is ρJ = J/2D. The defaults are `J` = 0.3, `D` = 1
    and `B` = `anisotropy` = 0. A spin 1/2 has no `anisotropy`.

    Parameters
    ----------
    s : number
        The size of the spin: 1/2, 1, 3/2 and so on.
    channels : {1, 2}
        The number of metals.

    Returns
    -------
    Model
        It has the spin `S`. One channel is the lead "metal", with the modes `c_up` and `c_dn`. Two
        are the leads "L" and "R", with `l_up`, `l_dn`, `r_up` and `r_dn`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.models.kondo()
    Model(modes: S, c_dn, c_up; leads: metal; parameters: B = 0, D = 1, J = 0.3)
    """
    if channels not in (1, 2):
        raise ModelError(f"channels is 1 or 2, not {channels!r}.")
    p, S = ModelBuilder(), spin("S", s)
    stems = {"metal": "c"} if channels == 1 else {"L": "l", "R": "r"}
    H = p("B", 0) * S[2] + (p("anisotropy", 0) * S[2] ** 2 if spin_size(s) >= 1 else 0)
    for stem in stems.values():
        H += sp.pi * p("J", 0.3) / (2 * p("D", 1)) * S.dot(spin_of(*spin_modes(stem, True)))
    leads = {
        name: FlatBand(*spin_modes(x, True), half_width=p("D", 1)) for name, x in stems.items()
    }
    return p.model(H, dict(leads), [S[2]])


def shiba_dot(*, majorana: bool = False) -> Model:
    """An interacting dot on a superconductor, which binds Yu-Shiba-Rusinov levels.

    The Hamiltonian is that of `anderson`::

        H = ε (n↑ + n↓) + U n↑ n↓ + B (n↑ − n↓)/2 + Σ_σ (√Γ c_σ† d_σ + h.c.)

    The lead is a BCS superconductor with the gap `Delta` = 0.01. The other defaults are those of
    `anderson`.

    Parameters
    ----------
    majorana : bool
        Add t d↓† γ + h.c. with the Majorana `gamma`, and `t` = 0.002.

    Returns
    -------
    Model
        The modes are `d_up` and `d_dn`, and `c_up` and `c_dn` of the lead "S".

    Examples
    --------
    >>> import gaussgraph as gg
    >>> list(gg.models.shiba_dot(majorana=True).symbols)
    ['B', 'D', 'Delta', 'Gamma', 'U', 'epsilon', 't']
    """
    p = ModelBuilder()
    H, dot = _anderson_dot(p, {"c": "Gamma"})
    if majorana:
        H += plus_hc(p("t", 0.002) * dag(dot[1]) * majoranas("gamma"))
    return p.model(H, {"S": _bcs(p, "c")}, dot)


def josephson_dot() -> Model:
    """An interacting dot between two superconductors.

    The Hamiltonian is::

        H = ε (n↑ + n↓) + U n↑ n↓ + B (n↑ − n↓)/2 + Σ_σ (√Γ_L l_σ† d_σ + √Γ_R r_σ† d_σ + h.c.)

    The left superconductor has the phase φ/2 and the right one −φ/2. The defaults are
    `Gamma_L` = `Gamma_R` = 0.05, the gap `Delta` = 0.01 and `phi` = π/2, and those of `anderson`.

    Returns
    -------
    Model
        The modes are `d_up` and `d_dn`, `l_up` and `l_dn` of the lead "L", and `r_up` and `r_dn` of
        the lead "R".

    Examples
    --------
    >>> import gaussgraph as gg
    >>> model = gg.models.josephson_dot()
    >>> list(model.leads), model.params["phi"]
    (['L', 'R'], pi/2)
    """
    p = ModelBuilder()
    H, dot = _anderson_dot(p, {"l": "Gamma_L", "r": "Gamma_R"})
    phi = p("phi", sp.pi / 2)
    return p.model(H, {"L": _bcs(p, "l", phi / 2), "R": _bcs(p, "r", -phi / 2)}, dot)
