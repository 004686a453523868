"""From a model at one set of parameters to its `Problem`."""

from collections.abc import Collection
from functools import partial

import numpy as np
import sympy as sp

from gaussgraph.algebra.evaluation.evaluator import Evaluator
from gaussgraph.algebra.polynomial import MAJORANA, Op, Polynomial, commutator
from gaussgraph.aliases import Values
from gaussgraph.errors import ModelError, ParameterError, listing
from gaussgraph.model.system import System

from . import symmetry
from .channels import Channel, Terms, find_channels, pairing_terms
from .fock import Fock, Sparse
from .impurity import impurity_space
from .problem import Outline, Probe, Problem
from .settings import Settings
from .twins import find_twins
from .twist import hoppings_rise

#: A term below this fraction of the largest one keeps too few digits beside it.
_RESOLVED = 1e-12
#: Numbers that were meant to be equal differ by less than this fraction.
_ROUNDING = 1e-15


def numbers(polynomial: Polynomial, evaluate: Evaluator) -> Terms:
    with np.errstate(all="ignore"):
        terms = {m: complex(evaluate(c)) for m, c in polynomial.terms.items()}
    if not np.isfinite(list(terms.values())).all():
        raise ParameterError(
            "A coefficient is not finite at these parameters. Look for a division by zero."
        )
    return {m: c for m, c in terms.items() if c}


def interacting(terms: Terms) -> set[Op]:
    """The operators that do not commute with the terms beyond second order."""
    return {
        v for monomial in terms if len(monomial) > 2 for op in monomial for v in (op, op.dagger)
    }


def _with_channels(terms: Terms, system: System, channels: list[Channel]) -> Terms:
    factors = dict.fromkeys(system.lead_of, 0.0) | {
        c.mode.name: c.measures.weight**0.5 for c in channels
    }
    scaled = {m: c * np.prod([factors.get(op.name, 1) for op in m]) for m, c in terms.items()}
    return {m: c for m, c in scaled.items() if c and m}


def _composite(op: Op, terms: Terms) -> Terms:
    """[op, H_int]."""
    quartic = [(m, sp.sympify(c)) for m, c in terms.items() if len(m) > 2]
    return numbers(commutator(op, quartic), Evaluator({}))


def _require_local_interaction(system: System, terms: Terms) -> None:
    if in_leads := {op.name for op in interacting(terms)} & system.lead_of.keys():
        raise ModelError(
            f"The lead mode {listing(sorted(in_leads))} is in an interaction, so the self-energy "
            "is not local to the dots. Pass self_energy=False."
        )


def _probes(first: Fock, terms: Terms, wanted: set[Probe], improve: bool) -> dict[Probe, Sparse]:
    """The wanted operators, and with `improve` all that the self-energy needs."""
    probes = {p: first.matrix({p.factors: 1}) for probe in wanted for p in (probe, probe.dagger)}
    for op in interacting(terms) if improve else ():
        probes[Probe(op)] = first.operators[op]
        probes[Probe(op, True)] = first.matrix(_composite(op, terms))
    return probes


def _charges(first: Fock, hamiltonian: Sparse, probes: dict[Probe, Sparse]) -> symmetry.Charges:
    """The conserved charges that each probe changes by a definite amount."""
    shifts = {probe: first.changes(matrix) for probe, matrix in probes.items()}
    spread = [shift - shifts[probe._replace(composite=False)][0] for probe, shift in shifts.items()]
    return symmetry.conserved(
        np.vstack([first.changes(hamiltonian), *spread]), symmetry.spins_of(first.orbitals)
    )


def _groups(
    first: Fock, charges: symmetry.Charges, probes: Collection[Probe], wanted: set[Probe]
) -> tuple[tuple[Probe, ...], ...]:
    """The probes that change the charges and the parity as one of the wanted ones does."""
    shift_of = {
        p: (p.is_even, charges.labels(first.changes(first.matrix({p.factors: 1})))[0])
        for p in probes
    }
    asked = sorted({shift_of[p] for probe in wanted for p in (probe, probe.dagger)})
    return tuple(tuple(sorted(p for p in probes if shift_of[p] == shift)) for shift in asked)


def _current(first: Fock, h: Sparse, modes: list[Op]) -> Sparse:
    number = first.matrix({(c.dagger, c): 1 for c in modes})
    return 1j * (number @ h - h @ number)


def _copies(system: System, impurity: Fock) -> int:
    majoranas = sum(op.kind == MAJORANA for op in system.device_modes())
    return int(2 ** ((majoranas + 1) // 2 - sum(len(o) == 2 for o in impurity.orbitals)))


def _lost_term(system: System, evaluate: Evaluator, largest: float) -> float:
    """A small term may also have been added to a number already, and shows as a difference."""
    parts = {x for m, c in system.hamiltonian.terms.items() if m for x in sp.Add.make_args(c)}
    sizes = np.unique([float(abs(evaluate(part))) for part in parts])
    steps = np.diff(sizes)
    sizes = np.concatenate([sizes, steps[steps > _ROUNDING * sizes[1:]]])
    return float(sizes[sizes < _RESOLVED * largest].max(initial=0))


def prepare(
    system: System, values: Values, temperature: float, wanted: set[Probe], settings: Settings
) -> Problem:
    """Everything that can be refused is refused here, before any diagonalisation."""
    evaluate = Evaluator(values)
    terms = numbers(system.hamiltonian, evaluate)
    channels = find_channels(system, terms, evaluate)
    if settings.method == "dmnrg" and any(probe.is_even for probe in wanted):
        raise ParameterError('Patching loses the static part of a response. Use method="fdm".')
    if improve := settings.self_energy and any(not probe.rest for probe in wanted):
        _require_local_interaction(system, terms)
    terms = _with_channels(terms, system, channels)

    impurity = impurity_space(system, terms, {op.mode for p in wanted for op in p.factors})
    site = Fock(tuple((channel.mode,) for channel in channels))
    first = Fock(impurity.orbitals + site.orbitals, impurity.unpaired)
    paired = [channel for channel in channels if channel.pairing]
    if paired and (settings.method != "fdm" or settings.keep_energy):
        raise ParameterError('A superconductor needs method="fdm", and keep without keep_energy.')
    own = first.matrix(terms)
    hamiltonian = own + first.matrix(pairing_terms(channels)) if paired else own
    probes = _probes(first, terms, wanted, improve)
    charges, twins = _charges(first, hamiltonian, probes), []
    if settings.symmetry == "none":
        charges = symmetry.Charges(charges.weights[:0], ())
    if settings.symmetry == "all" and channels:
        twins = find_twins(first, hamiltonian, charges.labels(first.occupations), len(channels))

    extents = [max(channel.measures.extents) for channel in channels]
    outline = Outline(
        impurity,
        symmetry.of_the_model(first, first.changes(hamiltonian)),
        symmetry.names(charges, first.orbitals),
        _copies(system, impurity),
        float(max(extents, default=abs(hamiltonian).max() or 1.0)),
        _groups(first, charges, probes, wanted),
        min((abs(channel.pairing) for channel in channels), default=0.0),
        tuple(dict.fromkeys(channel.lead for channel in paired)),
    )
    fixed_length = settings.sites is not None
    settings = settings.completed(
        temperature,
        outline.half_width,
        len(channels),
        len(system.device_modes()) <= 2,
        partial(hoppings_rise, channels),
    )
    probes = {probe: probes[probe] for group in outline.groups for probe in group}
    lost = _lost_term(system, evaluate, max(outline.half_width, abs(hamiltonian).max()))
    return Problem(
        outline,
        settings,
        temperature,
        first,
        site,
        hamiltonian,
        charges,
        twins,
        probes,
        channels,
        fixed_length,
        lost,
        [_current(first, own, system.leads[name].particles) for name in outline.superconductors],
    )
