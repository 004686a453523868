"""A model at one set of parameters, as the plain matrices that the iteration needs."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from gaussgraph.algebra.evaluate import Evaluator
from gaussgraph.algebra.polynomial import MAJORANA, Op, Polynomial, commutator
from gaussgraph.errors import LimitError, ModelError, ParameterError, listing
from gaussgraph.model.model import Model

from . import symmetry
from .chain import Chain, wilson_chain
from .channels import Channel, Terms, find_channels
from .fock import Fock, Sparse
from .settings import Settings, shell_scale
from .twins import Twin, find_twins

MOST_IMPURITY_ORBITALS = 12


class Probe(NamedTuple):
    """An operator whose correlators are collected: a itself, or q = [a, H_int] if `composite`."""

    op: Op
    composite: bool = False

    @property
    def dagger(self) -> "Probe":
        return Probe(self.op.dagger, self.composite)


@dataclass(frozen=True)
class Outline:
    """What a result must know of its problem in order to read the runs."""

    impurity: Fock
    symmetry: tuple[str, ...]
    charge_names: tuple[str, ...]
    #: How many states of the whole Fock space each stored one stands for.
    copies: int
    half_width: float
    #: Probes that change the charges alike; only within a group are there correlators.
    groups: tuple[tuple[Probe, ...], ...]


@dataclass(frozen=True)
class Problem:
    """The first shell is the impurity and f₀; every later one adds a `site`."""

    outline: Outline
    settings: Settings
    temperature: float
    first: Fock
    site: Fock
    hamiltonian: Sparse
    charges: symmetry.Charges
    twins: list[Twin]
    probes: dict[Probe, Sparse]
    #: For each twist, the chain of each of the site's modes.
    chains: dict[float, list[Chain]]

    @property
    def last_shell_size(self) -> int:
        """About how many states the last shell has."""
        states, most = self.first.size, self.settings.keep // self.outline.copies
        for _ in range(self.settings.sites - 1):
            states = min(states, most) * self.site.size
        return states

    @property
    def is_small(self) -> bool:
        """Whether all twists together take less time than starting new processes."""
        return len(self.settings.z) * self.settings.sites * self.last_shell_size**2 < 1e8

    def scale(self, z: float, site: Any) -> Any:
        return shell_scale(self.outline.half_width, self.settings.Lambda, z, site)

    def shell_at(self, z: float, energy: np.ndarray, multiple: float) -> np.ndarray:
        """The fractional number of the shell whose scale, times `multiple`, is `energy`."""
        ratio = multiple * self.scale(z, 0) / energy
        return np.asarray(2 * np.log(ratio) / np.log(self.settings.Lambda))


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


def _impurity(model: Model, terms: Terms, wanted: set[Op]) -> Fock:
    """Majoranas pair up, and one may be left over. Those that occur nowhere are left out."""
    present = {op.mode for monomial in terms for op in monomial} | wanted
    fermions = [(op,) for op in model._device_modes() if op.kind != MAJORANA]
    majoranas = [op for op in model._device_modes() if op.kind == MAJORANA and op in present]
    if len(fermions) + len(majoranas) // 2 > MOST_IMPURITY_ORBITALS:
        raise LimitError(
            f"The impurity has {len(fermions) + len(majoranas) // 2} fermions, "
            f"too many for memory: the limit of nrg is {MOST_IMPURITY_ORBITALS}."
        )
    if not majoranas:
        return Fock(tuple(fermions))

    # Majoranas that belong to the same parities are paired, so that those stay diagonal.
    modes = sorted(present)
    counts = np.array([[sum(op.mode == mode for op in m) for mode in modes] for m in terms], int)
    parities = symmetry.conserved(counts.reshape(-1, len(modes))).weights % 2
    alike: dict[Any, list[Op]] = {}
    for op in majoranas:
        alike.setdefault(tuple(parities[:, modes.index(op)]), []).append(op)
    order = [op for group in sorted(alike.values(), key=lambda g: len(g) % 2) for op in group]
    kind = {op: key for key, group in alike.items() for op in group}

    def arranged(ops: Iterable[Op]) -> Fock:
        ops = list(ops)
        return Fock((*fermions, *zip(ops[::2], ops[1::2])), ops[-1] if len(ops) % 2 else None)

    # The second of a pair is imaginary; the right choice of it keeps a real H real.
    for trial in permutations(order) if len(order) <= 5 else ():
        phase = dict.fromkeys(trial[1::2], 1j)
        real = all(
            (c * np.prod([phase.get(op, 1) for op in m])).imag == 0 for m, c in terms.items()
        )
        if real and [kind[op] for op in trial] == [kind[op] for op in order]:
            return arranged(trial)
    return arranged(order)


def _with_channels(terms: Terms, model: Model, channels: list[Channel]) -> Terms:
    factors = dict.fromkeys(model._lead_of, 0.0) | {c.mode.name: c.weight**0.5 for c in channels}
    scaled = {m: c * np.prod([factors.get(op.name, 1) for op in m]) for m, c in terms.items()}
    return {m: c for m, c in scaled.items() if c and m}


def _composite(op: Op, terms: Terms) -> Terms:
    """[op, H_int]."""
    quartic = [(m, sp.sympify(c)) for m, c in terms.items() if len(m) > 2]
    return numbers(commutator(op, quartic), Evaluator({}))


def _check_memory(problem: Problem) -> None:
    states = problem.last_shell_size
    share = np.prod([0.5 if parity else 0.35 for parity in problem.charges.is_parity])
    # The eigenvectors of all blocks, and the workspace for the largest.
    needed = (
        problem.hamiltonian.dtype.itemsize
        * float(max(states, problem.first.size)) ** 2
        * (share + 3 * share**2)
    )
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        available = 64 * 10**9
    if needed > available:
        raise LimitError(
            f"One shell of {states:,} states needs about {needed / 1e9:,.0f} GB of memory, past "
            f"this machine's {available / 1e9:.0f} GB. Lower keep, and raise Lambda to "
            "make up for it."
        )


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
    impurity = _impurity(model, terms, wanted)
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
    _check_memory(problem)

    shapes = [tuple((m.lead, m.strength) for m in channel.members) for channel in channels]
    for z in settings.z:
        made = {
            shape: wilson_chain(band, settings.Lambda, z, settings.sites)
            for shape, band in dict(zip(shapes, bands)).items()
        }
        problem.chains[z] = [made[shape] for shape in shapes]
    return problem, channels
