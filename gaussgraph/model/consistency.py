"""Whether the leads fit the Hamiltonian, and each name stands for one thing only."""

from collections.abc import Collection, Iterable, Mapping

import sympy as sp

from ..algebra.coefficients import is_frequency
from ..algebra.names import typeset
from ..algebra.polynomial import MAJORANA, SPIN, Op, Polynomial, term_text
from ..errors import ModelError
from ..leads.lead import Lead


def check_formal_levels(leads: Mapping[str, Lead], hamiltonian: Polynomial) -> None:
    """A continuum brings its own levels ε_k. Typed into H too, they would be one more potential."""
    for name, lead in leads.items():
        for c in lead.particles if lead.is_formal else ():
            level = hamiltonian.terms.get((c.dagger, c), sp.S.Zero)
            indices = (x.base for s in level.free_symbols for x in typeset(s.name).subscripts)
            if any(index.startswith("k") and len(index) <= 2 for index in indices):
                raise ModelError(
                    f"The continuum {name} has its levels already, so the term "
                    f"{term_text((c.dagger, c), level)} would count them twice. Leave it out."
                )


def check_leads(leads: Mapping[str, Lead], present: set[Op], trusted: Collection[str]) -> None:
    if not isinstance(leads, Mapping) or not all(
        isinstance(name, str) and isinstance(lead, Lead) for name, lead in leads.items()
    ):
        raise ModelError('leads maps names to leads, as in {"metal": gg.WideBand(c)}.')
    owner: dict[str, str] = {}
    device = present.difference(*(lead.particles for lead in leads.values()))
    for name, lead in leads.items():
        absent = [c for c in lead.particles if c not in present]
        if device and name not in trusted and len(absent) > lead.may_be_uncoupled(device):
            raise ModelError(
                f"The mode {absent[0]} of the lead {name} is not among the fermions of H. Couple "
                f"it, as in plus_hc(V * dag({absent[0]}) * d), or take it out of the lead."
            )
        for mode in lead.modes:
            if owner.setdefault(mode, name) != name:
                raise ModelError(
                    f"The mode {mode} is in the leads {owner[mode]} and {name}. Give each its own."
                )


def index_names(
    modes: Iterable[Op], symbols: Iterable[sp.Symbol]
) -> tuple[dict[str, Op], dict[str, sp.Symbol]]:
    """The modes and the parameters by name. One name for two things is an error."""
    by_name: dict[str, Op] = {}
    for mode in modes:
        other = by_name.setdefault(mode.name, mode)
        if other != mode:
            things = " and ".join(sorted({f"a {op.noun}" for op in (mode, other)}, key=str.lower))
            if mode.kind == other.kind:
                differing = {MAJORANA: "squares", SPIN: "sizes"}.get(mode.kind, "cutoffs")
                things = f"{mode.noun}s with different {differing}"
            raise ModelError(f"The name {mode.name} is used for {things}. Rename one of them.")
    components = {
        f"{op.name}_{axis}" for op in by_name.values() if op.kind == SPIN for axis in "xyz"
    }
    if clashes := components & by_name.keys():
        name = min(clashes)
        raise ModelError(f"The name {name} is used for a mode and a spin's component. Rename one.")
    parameters: dict[str, sp.Symbol] = {}
    for symbol in sorted(symbols, key=str):
        name = str(symbol.name)
        if name in by_name or name in components:
            raise ModelError(
                f"The name {name} is used for an operator and a parameter. Rename one."
            )
        if is_frequency(name):
            raise ModelError(
                f"The name {name} is the frequency, gg.omega, and cannot be a parameter. Rename it."
            )
        if parameters.setdefault(name, symbol) != symbol:
            raise ModelError(
                f"The name {name} is used for two symbols with different assumptions. "
                "Create it once and use that symbol throughout."
            )
    return by_name, parameters
