"""Chains with Majorana end modes: Kitaev's chain, its two-dot version, and a Rashba wire."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from ...algebra.operators import dag, fermions, plus_hc
from ...errors import ModelError
from ...leads.bands import Chain, WideBand
from ...leads.lead import Lead
from ..model import Model
from .building import ModelBuilder, number, spin_modes


def _end_leads(
    p: ModelBuilder, ends: Sequence[Sequence[sp.Expr]]
) -> tuple[sp.Expr, dict[str, Lead]]:
    H, leads = sp.S.Zero, dict[str, Lead]()
    for side, end in zip("LR", ends):
        modes = spin_modes(side.lower(), len(end) == 2)
        H += plus_hc(p(f"V_{side}", 0.5) * sum(dag(c) * d for c, d in zip(modes, end)))
        leads[side] = Chain(*modes, hopping=p("t_lead", 1))
    return H, leads


def _check_length(sites: int) -> None:
    if not hasattr(sites, "__index__") or sites < 2:
        raise ModelError(f"sites must be a whole number, 2 or more, not {sites!r}.")


def kitaev_chain(sites: int = 6, *, leads: bool = False) -> Model:
    """Kitaev's chain of spinless fermions with p-wave pairing.

    The Hamiltonian is::

        H = −μ Σ_j c_j† c_j + Σ_j (−t c_j† c_{j+1} + Δ c_j† c_{j+1}† + h.c.)

    It has a Majorana zero mode at each end for `|μ| < 2|t|`. The defaults are the sweet spot,
    `mu` = 0 and `t` = `Delta` = 1.

    Parameters
    ----------
    sites : int
        The number of sites, 2 or more.
    leads : bool
        Attach the semi-infinite normal chains "L" and "R" to the two ends. They have the hopping
        `t_lead` = 1, and couple by `V_L` = `V_R` = 0.5.

    Returns
    -------
    Model
        The modes are `c0`, `c1` and so on, and `l` and `r` of the leads.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> G = gg.green(gg.models.kitaev_chain(2), "c0").subs({"mu": 0, "t": 1, "Delta": 1})
    >>> sorted(G.poles())
    [(-2, 1/4), (0, 1/2), (2, 1/4)]
    """
    _check_length(sites)
    p, c = ModelBuilder(), fermions(f"c0:{sites}")
    mu, t, delta = p("mu", 0), p("t", 1), p("Delta", 1)
    bonds = sp.Add(*(-t * dag(a) * b + delta * dag(a) * dag(b) for a, b in itertools.pairwise(c)))
    contacts, terminals = _end_leads(p, [c[:1], c[-1:]]) if leads else (0, {})
    return p.model(-mu * number(*c) + plus_hc(bonds) + contacts, terminals, c)


def minimal_kitaev() -> Model:
    """A Kitaev chain of two quantum dots, between two wide-band leads.

    The Hamiltonian is::

        H = ε₁ d₁† d₁ + ε₂ d₂† d₂ + (t d₁† d₂ + Δ d₁† d₂† + √Γ_L l† d₁ + √Γ_R r† d₂ + h.c.)

    The defaults are the sweet spot, `epsilon_1` = `epsilon_2` = 0 and `t` = `Delta` = 1, where each
    dot holds one Majorana zero mode, and `Gamma_L` = `Gamma_R` = 0.1.

    Returns
    -------
    Model
        The modes are `d1` and `d2`, `l` of the lead "L", and `r` of the lead "R".

    Examples
    --------
    The zero-bias conductance at the sweet spot is close to 2 e²/h:

    >>> import gaussgraph as gg
    >>> print(f"{gg.conductance(gg.models.minimal_kitaev(), 'L', 'L', 0):.3f}")
    1.995
    """
    p, (d1, d2, left, right) = ModelBuilder(), fermions("d1 d2 l r")
    H = p("epsilon_1", 0) * number(d1) + p("epsilon_2", 0) * number(d2)
    H += plus_hc(p("t", 1) * dag(d1) * d2 + p("Delta", 1) * dag(d1) * dag(d2))
    H += plus_hc(
        sp.sqrt(p("Gamma_L", 0.1)) * dag(left) * d1 + sp.sqrt(p("Gamma_R", 0.1)) * dag(right) * d2
    )
    return p.model(H, {"L": WideBand(left), "R": WideBand(right)}, [d1, d2])


def rashba_wire(sites: int = 6, *, leads: bool = False) -> Model:
    """A wire with Rashba spin-orbit coupling, a Zeeman field and s-wave pairing.

    With the spinor c_j = (c_j↑, c_j↓), the Hamiltonian is::

        H = Σ_j c_j† (2t − μ + V_Z σ_z) c_j
            + Σ_j [Δ c_j↑† c_j↓† + c_j† (−t + iα σ_y) c_{j+1} + h.c.]

    Near the bottom of the band it is topological for V_Z² > μ² + Δ². The defaults are `mu` = 0,
    `t` = 1, `alpha` = `Delta` = 0.3 and `V_Z` = 0.6.

    Parameters
    ----------
    sites : int
        The number of sites, 2 or more.
    leads : bool
        Attach the semi-infinite normal chains "L" and "R" to the two ends. They have the hopping
        `t_lead` = 1, and couple by `V_L` = `V_R` = 0.5.

    Returns
    -------
    Model
        The modes are `c0_up`, `c0_dn`, `c1_up` and so on, and `l_up`, `l_dn`, `r_up` and `r_dn` of
        the leads.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> list(gg.models.rashba_wire(2).modes)
    ['c0_up', 'c0_dn', 'c1_up', 'c1_dn']
    """
    _check_length(sites)
    p, wire = ModelBuilder(), [spin_modes(f"c{j}", True) for j in range(sites)]
    mu, t, alpha, delta, field = (
        p("mu", 0),
        p("t", 1),
        p("alpha", 0.3),
        p("Delta", 0.3),
        p("V_Z", 0.6),
    )
    onsite = [
        (2 * t - mu + field) * number(up) + (2 * t - mu - field) * number(dn) for up, dn in wire
    ]
    pairs = [delta * dag(up) * dag(dn) for up, dn in wire]
    bonds = [
        -t * (dag(a[0]) * b[0] + dag(a[1]) * b[1]) + alpha * (dag(a[0]) * b[1] - dag(a[1]) * b[0])
        for a, b in itertools.pairwise(wire)
    ]
    contacts, terminals = _end_leads(p, [wire[0], wire[-1]]) if leads else (0, {})
    H = sp.Add(*onsite) + plus_hc(sp.Add(*pairs, *bonds)) + contacts
    return p.model(H, terminals, [c for site in wire for c in site])
