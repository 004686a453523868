"""Ready-made models, public as `gg.models`. Each has defaults for all its parameters."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from ..algebra.operators import dag, fermions, majoranas, plus_hc
from ..algebra.polynomial import Polynomial
from ..algebra.spins_and_bosons import bosons, spin, spin_of, spin_size
from ..aliases import ExprLike
from ..errors import ModelError, suggestion
from ..leads.bands import Chain, Continuum, FlatBand, WideBand
from ..leads.lead import Lead
from ..leads.superconductor import Superconductor
from .model import Model, model_of
from .system import Notation, System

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

_GEOMETRIES = {
    None: {"t_dots": 1, "Gamma_2": 0, "t_1": 0, "t_2": 1},
    "symmetric": {"Gamma_2": 1, "t_1": 1, "t_2": 1},
    "t_shaped": {"t_dots": 1, "t_1": 1},
    "series": {"t_dots": 1, "t_2": 1},
}


class _Parameters(dict[str, ExprLike]):
    """Makes symbols and remembers their defaults."""

    def __call__(self, name: str, default: ExprLike) -> sp.Symbol:
        self[name] = default
        positive = name.startswith("Gamma") or name == "D"
        return sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)

    def model(
        self,
        H: sp.Expr,
        leads: dict[str, Lead],
        order: Sequence[sp.Expr],
        notation: Notation | None = None,
    ) -> Model:
        declared = [mode for op in order for mode in Polynomial.of(op).modes()]
        return model_of(System.checked(Polynomial.of(H), leads, self, declared, notation))


def _number(*modes: sp.Expr) -> sp.Expr:
    return sp.Add(*(dag(c) * c for c in modes))


def _spins(name: str, spinful: bool) -> tuple[sp.Expr, ...]:
    return fermions(f"{name}_up {name}_dn") if spinful else (fermions(name),)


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
    p, band, gamma = _Parameters(), _spins("c", spinful), majoranas("gamma")
    dots = [_spins("d" + label.lstrip("_"), spinful) for label in labels]
    canted = [0, 1] if spinful else [1]
    if canting:
        canted = [sp.sin(p("theta", 0) / 2), -sp.cos(p("theta", 0) / 2)]
    H = sp.S.Zero
    for label, dot in zip(labels, dots):
        level = -p("U", 17.3) / 2 + p("delta" + label, 0) if interacting else 0
        H += p("epsilon" + label, level) * _number(*dot)
        if interacting:
            H += p("U", 17.3) * _number(dot[0]) * _number(dot[1])
        if zeeman:
            H += p("B", 0) / 2 * (_number(dot[0]) - _number(dot[1]))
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
        {str(dot[-1]): _paper_names(str(dot[-1])) for dot in dots} if len(dots) == 2 else None
    )
    return p.model(H, {"metal": kinds[lead]()}, [d for dot in dots for d in dot], notation)


def _paper_names(d: str) -> dict[str, str]:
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
    """The double dot of Cifuentes and Dias da Silva: dots d1 and d2, a lead c, a Majorana gamma.

    `geometry` is "symmetric", "t_shaped" or "series", and leaves out the couplings that it does
    not have; without it all are there, with the defaults of the series. The parameters are
    epsilon_1, epsilon_2, t_dots, Gamma_1, Gamma_2, t_1 and t_2, in units of Γ₁.

    With spin the modes end in _up and _dn, and the Majorana couples to spin down. `interacting`
    adds U, with epsilon_i = −U/2 + delta_i; `zeeman` adds B (n↑ − n↓)/2; `canting` makes the
    couplings t (sin θ/2, −cos θ/2) for the angle theta. These three imply spin. `overlap` adds
    i epsilon_overlap gamma gamma_2.

    `lead` is "wide_band", "flat_band" (half-width D, the default if interacting), or "continuum"
    (couplings V_1 and V_2).
    """
    key = geometry and geometry.lower().replace("-", "_").replace(" ", "_")
    if key not in _GEOMETRIES:
        raise ModelError(
            f"There is no geometry {geometry}. "
            f"{suggestion(str(geometry), filter(None, _GEOMETRIES))}"
        )
    return _dots_with_majorana(
        {"Gamma_1": 1, **_GEOMETRIES[key]},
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
    """One dot d (epsilon) with a lead (Gamma) and a Majorana (t). Options as in `double_dot`."""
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


def _anderson_dot(p: _Parameters, widths: dict[str, str]) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """H and the dot's modes. `widths` names the Γ of each lead, by the stem of its modes."""
    dot = _spins("d", True)
    up, down = map(_number, dot)
    H = p("epsilon", -p("U", 1) / 2) * (up + down) + p("U", 1) * up * down
    H += p("B", 0) / 2 * (up - down)
    for stem, width in widths.items():
        hopping = sum(dag(c) * d for c, d in zip(_spins(stem, True), dot))
        H += plus_hc(sp.sqrt(p(width, 0.1 / len(widths))) * hopping)
    return H, dot


def _metal(p: _Parameters) -> dict[str, Lead]:
    return {"metal": FlatBand(*_spins("c", True), half_width=p("D", 1))}


def _bcs(p: _Parameters, stem: str, phase: ExprLike = 0) -> Lead:
    gap, half_width = p("Delta", 0.01), p("D", 1)
    return Superconductor(*_spins(stem, True), gap=gap, phase=phase, half_width=half_width)


def anderson() -> Model:
    """The Anderson dot d_up, d_dn: epsilon = −U/2, U = 1, B = 0, Gamma = 0.1, a flat band D = 1."""
    p = _Parameters()
    H, dot = _anderson_dot(p, {"c": "Gamma"})
    return p.model(H, _metal(p), dot)


def holstein(cutoff: int = 15) -> Model:
    """The `anderson` dot with Omega b† b + g (n − 1)(b + b†), where Omega = 0.2 and g = 0.1."""
    p, b = _Parameters(), bosons("b", cutoff=cutoff)
    H, dot = _anderson_dot(p, {"c": "Gamma"})
    H += p("Omega", 0.2) * _number(b) + p("g", 0.1) * (_number(*dot) - 1) * (b + dag(b))
    return p.model(H, _metal(p), dot)


def kondo(s: ExprLike = sp.S.Half, *, channels: int = 1) -> Model:
    """A spin S of the size s with J S·s + B S_z, and anisotropy·S_z² if s > 1/2.

    s is the spin of a flat band's normalised local mode, so ρJ = J/2D. J = 0.3 and D = 1. The leads
    are `metal` with the modes c, or for two channels L and R with l and r.
    """
    if channels not in (1, 2):
        raise ModelError(f"channels is 1 or 2, not {channels!r}.")
    p, S = _Parameters(), spin("S", s)
    stems = {"metal": "c"} if channels == 1 else {"L": "l", "R": "r"}
    H = p("B", 0) * S[2] + (p("anisotropy", 0) * S[2] ** 2 if spin_size(s) >= 1 else 0)
    for stem in stems.values():
        H += sp.pi * p("J", 0.3) / (2 * p("D", 1)) * S.dot(spin_of(*_spins(stem, True)))
    leads = {name: FlatBand(*_spins(x, True), half_width=p("D", 1)) for name, x in stems.items()}
    return p.model(H, dict(leads), [S[2]])


def shiba_dot(*, majorana: bool = False) -> Model:
    """The `anderson` dot on a superconductor S with the gap Delta = 0.01.

    `majorana` adds t d_dn† gamma + h.c., with t = 0.002.
    """
    p = _Parameters()
    H, dot = _anderson_dot(p, {"c": "Gamma"})
    if majorana:
        H += plus_hc(p("t", 0.002) * dag(dot[1]) * majoranas("gamma"))
    return p.model(H, {"S": _bcs(p, "c")}, dot)


def josephson_dot() -> Model:
    """The `anderson` dot between superconductors L and R, whose phases are ±phi/2.

    Gamma_L = Gamma_R = 0.05, Delta = 0.01 and phi = π/2.
    """
    p = _Parameters()
    H, dot = _anderson_dot(p, {"l": "Gamma_L", "r": "Gamma_R"})
    phi = p("phi", sp.pi / 2)
    return p.model(H, {"L": _bcs(p, "l", phi / 2), "R": _bcs(p, "r", -phi / 2)}, dot)


def _end_leads(
    p: _Parameters, ends: Sequence[Sequence[sp.Expr]]
) -> tuple[sp.Expr, dict[str, Lead]]:
    H, leads = sp.S.Zero, dict[str, Lead]()
    for side, end in zip("LR", ends):
        modes = _spins(side.lower(), len(end) == 2)
        H += plus_hc(p(f"V_{side}", 0.5) * sum(dag(c) * d for c, d in zip(modes, end)))
        leads[side] = Chain(*modes, hopping=p("t_lead", 1))
    return H, leads


def _check_length(sites: int) -> None:
    if not hasattr(sites, "__index__") or sites < 2:
        raise ModelError(f"sites must be a whole number, 2 or more, not {sites!r}.")


def kitaev_chain(sites: int = 6, *, leads: bool = False) -> Model:
    """H = −mu Σ c_j† c_j + Σ (−t c_j† c_{j+1} + Delta c_j† c_{j+1}† + h.c.) on c0, c1, …

    `leads` attaches chains L and R (hopping t_lead) to the ends, by V_L and V_R.
    """
    _check_length(sites)
    p, c = _Parameters(), fermions(f"c0:{sites}")
    mu, t, delta = p("mu", 0), p("t", 1), p("Delta", 1)
    bonds = sp.Add(*(-t * dag(a) * b + delta * dag(a) * dag(b) for a, b in itertools.pairwise(c)))
    contacts, terminals = _end_leads(p, [c[:1], c[-1:]]) if leads else (0, {})
    return p.model(-mu * _number(*c) + plus_hc(bonds) + contacts, terminals, c)


def minimal_kitaev() -> Model:
    """Two dots d1, d2 (epsilon_1, epsilon_2) joined by t d1† d2 + Delta d1† d2† + h.c.

    Wide-band leads L and R couple to them by Gamma_L and Gamma_R.
    """
    p, (d1, d2, left, right) = _Parameters(), fermions("d1 d2 l r")
    H = p("epsilon_1", 0) * _number(d1) + p("epsilon_2", 0) * _number(d2)
    H += plus_hc(p("t", 1) * dag(d1) * d2 + p("Delta", 1) * dag(d1) * dag(d2))
    H += plus_hc(
        sp.sqrt(p("Gamma_L", 0.1)) * dag(left) * d1 + sp.sqrt(p("Gamma_R", 0.1)) * dag(right) * d2
    )
    return p.model(H, {"L": WideBand(left), "R": WideBand(right)}, [d1, d2])


def rashba_wire(sites: int = 6, *, leads: bool = False) -> Model:
    """A wire c0_up, c0_dn, … with s-wave pairing, topological for V_Z² > mu² + Delta².

    Each site has (2t − mu) + V_Z σ_z and Delta c↑† c↓† + h.c.; each bond c_j† (−t + i alpha σ_y)
    c_{j+1} + h.c. `leads` is as in `kitaev_chain`.
    """
    _check_length(sites)
    p, wire = _Parameters(), [_spins(f"c{j}", True) for j in range(sites)]
    mu, t, alpha, delta, field = (
        p("mu", 0),
        p("t", 1),
        p("alpha", 0.3),
        p("Delta", 0.3),
        p("V_Z", 0.6),
    )
    onsite = [
        (2 * t - mu + field) * _number(up) + (2 * t - mu - field) * _number(dn) for up, dn in wire
    ]
    pairs = [delta * dag(up) * dag(dn) for up, dn in wire]
    bonds = [
        -t * (dag(a[0]) * b[0] + dag(a[1]) * b[1]) + alpha * (dag(a[0]) * b[1] - dag(a[1]) * b[0])
        for a, b in itertools.pairwise(wire)
    ]
    contacts, terminals = _end_leads(p, [wire[0], wire[-1]]) if leads else (0, {})
    H = sp.Add(*onsite) + plus_hc(sp.Add(*pairs, *bonds)) + contacts
    return p.model(H, terminals, [c for site in wire for c in site])


#: The names by which the commands know the models.
NAMED: dict[str, Callable[[], Model]] = {
    "double_dot": double_dot,
    "double_dot_paper": partial(double_dot, lead="continuum"),
    **{f"double_dot_{g}": partial(double_dot, g) for g in _GEOMETRIES if g},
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
