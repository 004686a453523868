"""From a model at one set of parameters to its `Problem`.

The steps: evaluate the coefficients, merge the leads into channels, write the Hamiltonian of the
impurity and f₀ as a matrix, find its symmetries, and fill in the default settings.
"""

from collections.abc import Collection, Sequence
from functools import cache, partial

import numpy as np
import sympy as sp

from gaussgraph import ModelError, ParameterError
from gaussgraph.companion import (
    MAJORANA,
    Evaluator,
    Op,
    Polynomial,
    System,
    commutator,
    is_interaction,
    listing,
)

from .channels import Combination, Terms, find_channels, on_the_first_site, pairing_terms
from .discretisation import hoppings_rise
from .fock import Fock, Sparse
from .impurity import impurity_space
from .problem import Outline, Probe, Problem
from .settings import Settings, completed
from .symmetries import charges as symmetry
from .symmetries.discrete import find_discrete_symmetries
from .symmetries.generators import find_generators

#: A term below this fraction of the largest one keeps too few digits beside it.
_RESOLVED = 1e-12
#: Numbers that were meant to be equal differ by less than this fraction.
_ROUNDING = 1e-15


def numbers(polynomial: Polynomial, evaluate: Evaluator) -> Terms:
    """The polynomial's terms with numerical coefficients, without those that vanish."""
    with np.errstate(all="ignore"):
        terms = {m: complex(evaluate(c)) for m, c in polynomial.terms.items()}
    if not np.isfinite(list(terms.values())).all():
        raise ParameterError(
            "A coefficient is not finite at these parameters. Look for a division by zero."
        )
    return {m: c for m, c in terms.items() if c}


def interacting(terms: Terms) -> set[Op]:
    """The fermions and Majoranas that do not commute with the interaction."""
    ops = (op for monomial in filter(is_interaction, terms) for op in monomial if op.is_fermionic)
    return {v for op in ops for v in (op, op.dagger)}


def _composite(op: Op, terms: Terms) -> Terms:
    """[op, H_int]."""
    quartic = [(m, sp.sympify(c)) for m, c in terms.items() if is_interaction(m)]
    return numbers(commutator(op, quartic), Evaluator({}))


def _require_local_interaction(system: System, terms: Terms) -> None:
    if in_leads := {op.name for op in interacting(terms)} & system.lead_of.keys():
        raise ModelError(
            f"An interaction holds a lead's mode ({listing(sorted(in_leads))}), so the self-energy "
            "is not local to the dots. Pass self_energy=False, or --no-self-energy."
        )


def _probes(first: Fock, terms: Terms, wanted: set[Probe], improve: bool) -> dict[Probe, Sparse]:
    """The wanted operators, and with `improve` all that the self-energy needs."""
    present = (probe for probe in wanted if all(op in first.operators for op in probe.factors))
    probes = {p: first.matrix({p.factors: 1}) for probe in present for p in (probe, probe.dagger)}
    for op in interacting(terms) if improve else ():
        probes[Probe(op)] = first.operators[op]
        probes[Probe(op, True)] = first.matrix(_composite(op, terms))
    return probes


def _charges(
    first: Fock, hamiltonian: Sparse, probes: dict[Probe, Sparse]
) -> symmetry.ConservedCharges:
    """The conserved charges that each probe changes by a definite amount."""
    shifts = {probe: first.changes(matrix) for probe, matrix in probes.items()}
    spread = [
        shift - shifts[probe._replace(composite=False)][0]
        for probe, shift in shifts.items()
        if len(shift)
    ]
    return symmetry.conserved(
        np.vstack([first.changes(hamiltonian), *spread]), symmetry.spins_of(first.orbitals)
    )


def _free_modes(
    first: Fock, impurity: Fock, charges: symmetry.ConservedCharges
) -> dict[Probe, Sparse]:
    """The impurity's fermions and Majoranas that change the charges by a definite amount."""
    modes = {op: first.operators[op] for op in impurity.operators if op.is_fermionic}
    shifts = {op: set(charges.labels(first.changes(matrix))) for op, matrix in modes.items()}
    return {Probe(op): matrix for op, matrix in modes.items() if len(shifts[op]) == 1}


def _groups(
    first: Fock, charges: symmetry.ConservedCharges, probes: Collection[Probe], wanted: set[Probe]
) -> tuple[tuple[Probe, ...], ...]:
    """The probes that change the charges and the parity as one of the wanted ones does."""

    def change(op: Op) -> np.ndarray:
        return np.asarray(first.changes(first.operators[op])[0])

    shift_of = {
        p: (p.is_even, charges.labels(np.sum(list(map(change, p.factors)), 0, keepdims=True))[0])
        for p in probes
    }
    asked = sorted({shift_of[p] for x in wanted for p in (x, x.dagger) if p in probes})
    return tuple(tuple(sorted(p for p in probes if shift_of[p] == shift)) for shift in asked)


def _current(first: Fock, h: Sparse, modes: list[Op]) -> Sparse:
    """−dN/dt = i[N, H], for the number N of these modes."""
    number = first.matrix({(c.dagger, c): 1 for c in modes})
    return 1j * (number @ h - h @ number)


def _copies(system: System, impurity: Fock) -> int:
    """The degeneracy from Majoranas that the impurity's Fock space does not pair up."""
    majoranas = sum(op.kind == MAJORANA for op in system.device_modes())
    return int(2 ** ((majoranas + 1) // 2 - sum(len(o) == 2 for o in impurity.orbitals)))


def _term_sizes(system: System, evaluate: Evaluator, channels: Sequence[Combination]) -> np.ndarray:
    """The energy scales in H: the summands of its coefficients, and the differences between them.

    The differences reveal a small term that the user has already added to a large number. A term
    with a lead's mode is an energy only once that mode is f₀: its coefficient may be a √Γ.
    """
    terms = system.hamiltonian.terms
    factors = on_the_first_site({m: 1 for m in terms if m}, system, channels)
    parts = {(x, factor) for m, factor in factors.items() for x in sp.Add.make_args(terms[m])}
    sizes = np.unique([float(abs(factor * evaluate(part))) for part, factor in parts])
    steps = np.diff(sizes)
    return np.concatenate([sizes[sizes > 0], steps[steps > _ROUNDING * sizes[1:]]])


def prepare(
    system: System,
    evaluate: Evaluator,
    temperature: float,
    wanted: set[Probe],
    settings: Settings,
    apart: Collection[str] = (),
) -> Problem:
    """The matrices for the iteration. All errors in the input are raised here.

    The leads named in `apart` share a channel with no other lead.
    """
    terms = numbers(system.hamiltonian, evaluate)
    channels = find_channels(system, terms, evaluate, apart)
    if settings.method == "dmnrg" and any(probe.is_even for probe in wanted):
        raise ParameterError('Patching loses the static part of a response. Use method="fdm".')
    if improve := settings.self_energy and any(probe.is_linear for probe in wanted):
        _require_local_interaction(system, terms)
    combinations = tuple(channel.combination for channel in channels)
    terms = {m: c for m, c in on_the_first_site(terms, system, combinations).items() if m}

    impurity = impurity_space(system, terms, {op.mode for p in wanted for op in p.factors})
    site = Fock(tuple((channel.mode,) for channel in channels))
    first = Fock(impurity.orbitals + site.orbitals, impurity.unpaired)
    paired = [channel for channel in channels if channel.pairing]
    if any(c.gap for c in channels) and (settings.method != "fdm" or settings.keep_energy):
        raise ParameterError(
            'A superconductor or a gapped band needs method="fdm", and keep without keep_energy.'
        )
    own = first.matrix(terms)
    hamiltonian = own + first.matrix(pairing_terms(channels)) if paired else own
    probes = _probes(first, terms, wanted, improve)
    charges, later = _charges(first, hamiltonian, probes), site.matrix(pairing_terms(channels))
    # The default keep may ask for the SU(2)s too, and must not depend on the setting of symmetry.
    su2 = cache(partial(find_generators, first, site, hamiltonian, later, charges))
    if improve and interacting(terms):
        probes |= _free_modes(first, impurity, charges)
    if settings.symmetry == "none":
        charges = symmetry.ConservedCharges(charges.weights[:0], ())
    generators, discrete_symmetries = [], []
    if settings.symmetry == "all" and channels and not (generators := su2()):
        discrete_symmetries = find_discrete_symmetries(
            first, hamiltonian, charges.labels(first.occupations), len(channels)
        )

    extents = [max(channel.measures.extents) for channel in channels]
    outline = Outline(
        impurity,
        symmetry.of_the_model(first, first.changes(hamiltonian)),
        symmetry.names(charges, first.orbitals),
        _copies(system, impurity),
        float(max(extents, default=abs(hamiltonian).max() or 1.0)),
        _groups(first, charges, probes, wanted),
        min((channel.gap for channel in channels), default=0.0),
        tuple(dict.fromkeys(channel.lead for channel in paired)),
        combinations,
    )
    fixed_length = settings.sites is not None
    settings = completed(
        settings,
        temperature,
        outline.half_width,
        len(channels),
        len(system.device_modes()) <= 2,
        lambda: not any(channel.gap for channel in channels) and bool(su2()),
        partial(hoppings_rise, channels),
    )
    probes = {probe: probes[probe] for group in outline.groups for probe in group}
    sizes = _term_sizes(system, evaluate, combinations)
    largest = max(outline.half_width, abs(hamiltonian).max())
    return Problem(
        outline,
        settings,
        temperature,
        site,
        hamiltonian,
        charges,
        generators,
        discrete_symmetries,
        probes,
        channels,
        fixed_length,
        float(sizes[sizes < _RESOLVED * largest].max(initial=0)),
        float(sizes.min(initial=np.inf)),
        [_current(first, own, system.leads[name].particles) for name in outline.superconductors],
        {
            k: first.matrix(on_the_first_site(channel.contact, system, combinations))
            for k, channel in enumerate(channels)
            if channel.contact and channel.members[1:]
        },
    )
