"""Sums that are infinite in two or three directions become `Crystal` leads.

The lead's modes are the sites that anything else touches, and the rest of the crystal is in its g.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

from ...algebra.members import Member
from ...algebra.names import without_spin
from ...algebra.polynomial import MAJORANA, Op, Polynomial, term_text
from ...algebra.sums import Term, bound_in, places
from ...errors import ModelError, listing, warn
from ...leads.crystal import Crystal
from ..system import System
from .lattices import Lattice, family_name, is_infinite, lattice_of, site_of, strand_of
from .system_with_sums import SystemWithSums


def _is_of_a_crystal(term: Term) -> bool:
    return len(bound_in(term)) > 1 and is_infinite(term)


def _by_crystal(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """The terms of each crystal, by the name of its first family. The two spins are one."""
    import networkx as nx  # slow to load

    names = [[without_spin(family_name(op)) for op in m if places(op)] for m, _ in terms]
    parts = nx.connected_components(nx.Graph((some[0], some[-1]) for some in names))
    return {min(x): [term for term, some in zip(terms, names) if some[0] in x] for x in parts}


def _lead(name: str, lattice: Lattice, touched: Iterable[Op]) -> Crystal | None:
    """None if nothing touches the crystal."""
    if any(x.op.kind == MAJORANA for x in lattice.rows):
        raise ModelError(
            f"The crystal {name} has Majorana operators, for which there is no lead in two or "
            "three dimensions. Write each two of them as one fermion."
        )
    sites = {}
    for op in touched:
        if (site := lattice.find(op)) is not None:
            sites[op.name] = site
    if not sites:
        return None
    return Crystal(
        *sites,
        hoppings=lattice.hoppings,
        sites=tuple(sites.values()),
        surface=lattice.surface.axis if lattice.surface else None,
    )


def with_crystals(system: System, mentioned: Iterable[Op] = ()) -> System:
    """With a lead for each crystal, which has the `mentioned` modes; else the same system."""
    terms = () if system.is_numeric else system.hamiltonian.terms.items()
    if not isinstance(system, SystemWithSums) or not any(map(_is_of_a_crystal, terms)):
        return system
    of_crystals = [term for term in terms if _is_of_a_crystal(term)]
    if sizes := {s.name for x in of_crystals for j in bound_in(x) for s in j.free_symbols}:
        raise ModelError(
            f"A ribbon or a slab needs a number for {listing(sorted(sizes))} first, as in "
            f'model.subs({{"{min(sizes)}": 10}}).'
        )
    device = Polynomial({m: c for m, c in terms if not _is_of_a_crystal((m, c))})
    mentioned = {op.mode for op in mentioned}
    touched, leads = sorted(mentioned | device.modes()), dict(system.leads)
    for name, own in _by_crystal(of_crystals).items():
        if name in leads:
            raise ModelError(f"The name {name} is used for a lead and a crystal. Rename one.")
        lattice, strands = lattice_of(own), {strand_of(op.mode) for m, _ in own for op in m}
        _require_local(name, strands, device)
        _warn_of_missing_indices(strands, device)
        for op in mentioned - device.modes():
            if any(site_of(x, op) is not None for x in strands) and not lattice.find(op):
                raise ModelError(f"{op} lies outside the range of the model's sums.")
        if lead := _lead(name, lattice, touched):
            leads[name] = lead
    finite = system.rebuilt(device, leads, system.defaults, leads)
    return replace(finite, sizes={**system.sizes, **finite.sizes})


def _warn_of_missing_indices(strands: set[Op], device: Polynomial) -> None:
    """c[0] beside a plane c[x, y] is a mode of its own, which is hardly what was meant."""
    members = [cast(Member, x.name) for x in strands]
    for op in sorted(device.modes()):
        alike = [x for x in members if re.fullmatch(rf"{re.escape(x.family)}(_[-m]?\d+)+", op.name)]
        if alike and not any(x.indices_of(op.name) for x in members):
            warn(
                f"{op} is no site of the crystal {alike[0].family}, whose sites have "
                f"{len(alike[0].indices)} indices. It counts as a separate mode."
            )


def _require_local(name: str, strands: set[Op], device: Polynomial) -> None:
    for monomial, coefficient in device.terms.items():
        for op in filter(places, monomial):
            try:
                for strand in strands:
                    site_of(strand, op)
            except ModelError:
                raise ModelError(
                    f"The term {term_text(monomial, coefficient)} changes the crystal {name} along "
                    "a sum of open length. Give that sum finite ends, or keep the momentum along "
                    "it as a parameter, by leaving it out of k in gg.Model.from_bloch."
                ) from None
