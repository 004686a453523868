"""From a model at one set of parameters to its `Problem`."""

from typing import Any

import numpy as np
import sympy as sp

from gaussgraph.algebra.evaluator import Evaluator
from gaussgraph.algebra.polynomial import MAJORANA, Op, Polynomial, commutator
from gaussgraph.errors import ModelError, ParameterError, listing
from gaussgraph.model.model import Model

from . import symmetry
from .chain import wilson_chain
from .channels import Channel, Terms, find_channels
from .fock import Fock
from .impurity import impurity_space
from .memory import check_memory
from .problem import Outline, Probe, Problem
from .settings import Settings
from .twins import find_twins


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


def _with_channels(terms: Terms, model: Model, channels: list[Channel]) -> Terms:
    factors = dict.fromkeys(model._lead_of, 0.0) | {c.mode.name: c.weight**0.5 for c in channels}
    scaled = {m: c * np.prod([factors.get(op.name, 1) for op in m]) for m, c in terms.items()}
    return {m: c for m, c in scaled.items() if c and m}


def _composite(op: Op, terms: Terms) -> Terms:
    """[op, H_int]."""
    quartic = [(m, sp.sympify(c)) for m, c in terms.items() if len(m) > 2]
    return numbers(commutator(op, quartic), Evaluator({}))


def prepare(
    model: Model,
    values: dict[sp.Symbol, Any],
    temperature: float,
    wanted: set[Op],
    settings: Settings,
) -> tuple[Problem, list[Channel]]:
    """Everything that can be refused is refused here, before any diagonalisation."""
    evaluate = Evaluator(values)
    terms = numbers(model._polynomial, evaluate)
    channels = find_channels(model, terms, evaluate)
    improve = settings.self_energy and bool(wanted)
    if improve and (in_leads := {op.name for op in interacting(terms)} & model._lead_of.keys()):
        raise ModelError(
            f"The lead mode {listing(sorted(in_leads))} is in an interaction, so the self-energy "
            "is not local to the dots. Pass self_energy=False."
        )
    terms = _with_channels(terms, model, channels)
    impurity = impurity_space(model, terms, wanted)
    site = Fock(tuple((channel.mode,) for channel in channels))
    first = Fock(impurity.orbitals + site.orbitals, impurity.unpaired)
    hamiltonian = first.matrix(terms)

    probes = {Probe(v): first.operators[v] for op in wanted for v in (op, op.dagger)}
    for op in interacting(terms) if improve else ():
        probes[Probe(op)] = first.operators[op]
        probes[Probe(op, True)] = first.matrix(_composite(op, terms))

    # Each probe must change the charges by a definite amount.
    changes = first.changes(hamiltonian)
    shifts = {probe: first.changes(matrix) for probe, matrix in probes.items()}
    spread = [shift - shifts[Probe(probe.op)][0] for probe, shift in shifts.items()]
    charges = symmetry.conserved(np.vstack([changes, *spread]), symmetry.spins_of(first.orbitals))
    if settings.symmetry == "none":
        charges = symmetry.Charges(charges.weights[:0], ())
    shift_of = {probe: charges.labels(shifts[Probe(probe.op)])[0] for probe in probes}
    asked = sorted({shift_of[Probe(v)] for op in wanted for v in (op, op.dagger)})
    groups = tuple(tuple(sorted(p for p in probes if shift_of[p] == shift)) for shift in asked)

    majoranas = sum(op.kind == MAJORANA for op in model._device_modes())
    copies = 2 ** ((majoranas + 1) // 2 - sum(len(orbital) == 2 for orbital in impurity.orbitals))
    bands = [channel.band for channel in channels]
    half_width = max(
        (float(abs(band.knots).max()) for band in bands), default=abs(hamiltonian).max() or 1.0
    )
    settings = settings.completed(
        temperature, half_width, len(channels), len(model._device_modes()) <= 2
    )
    outline = Outline(
        impurity,
        symmetry.of_the_model(first, changes),
        symmetry.names(charges, first.orbitals),
        copies,
        float(half_width),
        groups,
    )
    twins = []
    if settings.symmetry == "all" and channels:
        twins = find_twins(first, hamiltonian, charges.labels(first.occupations), len(channels))
    probes = {probe: probes[probe] for group in groups for probe in group}
    problem = Problem(
        outline, settings, temperature, first, site, hamiltonian, charges, twins, probes, {}
    )
    check_memory(problem)

    shapes = [tuple((m.lead, m.strength) for m in channel.members) for channel in channels]
    for z in settings.z:
        made = {
            shape: wilson_chain(band, settings.Lambda, z, settings.sites)
            for shape, band in dict(zip(shapes, bands)).items()
        }
        problem.chains[z] = [made[shape] for shape in shapes]
    return problem, channels
