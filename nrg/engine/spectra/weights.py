"""The raw spectral weights of all probes, which are the operators whose correlators are wanted.

They are collected for the irreducible tensors that span the probes, and for half of the pairs of
states (see `pairs`). The other half, at the opposite energies, is added at the end. DM-NRG patches
windows of all shells together (Hofstetter, Phys. Rev. Lett. 85, 1508).

Even operators get the weights of ρB − Bρ. Those miss what lies within T of zero, so the isothermal
χ is taken from ρB + Bρ, and its excess is kept as a weight at E = 0: the Curie constant plus
⟨A⟩⟨B†⟩.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...problem.problem import Outline, Probe, Problem
from ...problem.settings import resolution
from ...problem.symmetries.charges import Label
from ...problem.symmetries.multiplets import Multiplets
from ..blocks import EmbeddedOperator, Operator, Shell, bare
from ..density import Density
from ..iteration import Iteration
from ..spill import Shells
from .binning import Binned, Exact, Gapped, Poles, merged
from .pairs import collect
from .patching import window

_MOST_EXACT_WEIGHTS = 3e7
#: DM-NRG reads each shell around this multiple of its scale.
_WINDOW = 2.5


def _signs(group: tuple[Probe, ...]) -> np.ndarray:
    """[a†, H] is −[a, H]†. With these factors, each probe's conjugate is its plain adjoint."""
    return np.array(
        [
            (1j if p.op == p.op.dagger else 1 if p.op.kind else -1) if p.composite else 1
            for p in group
        ]
    )


class _TensorFamily(NamedTuple):
    """Tensors that transform alike. Only among such are there correlators."""

    operators: list[Operator]
    #: For each group of probes that they enter, the coefficients [component, probe, tensor].
    shares: dict[int, np.ndarray]
    #: The earlier member whose adjoint a member is.
    adjoints: dict[int, int]

    @property
    def is_even(self) -> bool:
        return not self.operators[0].is_odd


def _families(problem: Problem, first: Multiplets) -> list[_TensorFamily]:
    groups = problem.outline.groups
    listed = [(g, p) for g, group in enumerate(groups) for p in group]
    signs = [x if x.imag else x.real for group in groups for x in _signs(group)]
    tensors, shares = first.decomposed([x * problem.probes[p] for x, (_, p) in zip(signs, listed)])
    alike: dict[tuple[Label, bool], list[int]] = {}
    for t, (tensor, share) in enumerate(zip(tensors, shares)):
        if tensor.components[0].nnz:
            owner = listed[share.any(axis=1).argmax()][1]
            alike.setdefault((tensor.shift, owner.is_even), []).append(t)
    families, group_of = [], np.array([g for g, _ in listed])
    for (_, even), members in alike.items():
        whole = np.transpose([shares[t] for t in members])
        own = {g: x for g in range(len(groups)) if (x := whole[:, group_of == g]).any()}
        probes = [] if first.raising else [listed[t][1] for t in members]
        adjoints = {
            k: probes.index(p.dagger) for k, p in enumerate(probes) if p.dagger in probes[:k]
        }
        families.append(
            _TensorFamily([bare(first, tensors[t], not even) for t in members], own, adjoints)
        )
    return families


def _of_the_probes(
    groups: Sequence[tuple[Probe, ...]],
    families: list[_TensorFamily],
    by_family: Mapping[int, Poles],
) -> list[Poles]:
    """The poles of each group of probes, from those of the tensors in each family."""
    parts = [[Poles(np.zeros(0), np.zeros((0, len(group), len(group))))] for group in groups]
    for f, (energies, weights) in by_family.items():
        for g, shares in families[f].shares.items():
            shares = shares if shares.imag.any() else shares.real
            total = sum(x @ weights @ x.conj().T for x in shares if x.any())
            parts[g].append(Poles(energies, np.asarray(total)))
    return list(map(merged, parts))


def _pair_count(shell: Shell) -> int:
    """The number of pairs of states with the same charges."""
    sizes: Counter[Label] = Counter()
    for q, levels in shell.energies.items():
        for label in shell.group.members(q):
            sizes[label] += len(levels)
    return sum(n**2 for n in sizes.values())


def _fits(pairs: int, outline: Outline) -> bool:
    return pairs * max(map(len, outline.groups)) ** 2 < _MOST_EXACT_WEIGHTS


def may_be_binned(outline: Outline) -> bool:
    """Whether an impurity without leads can have too many poles to keep each one."""
    return not _fits(outline.impurity.size**2, outline)


def correlators(
    iteration: Iteration, shells: Shells, densities: list[Density]
) -> tuple[list[Poles], list[Poles]]:
    """The poles of each group of probes, and with a gap those of them that lie sharp within it."""
    problem, scales, last = iteration.problem, iteration.discretisation.scales, len(shells) - 1
    groups, gap, T = problem.outline.groups, problem.outline.gap, problem.temperature
    first = next(n for n, shell in enumerate(shells.outlines) if shell.truncated)
    patching, families = problem.settings.method == "dmnrg", _families(problem, iteration.first)
    blocks = (x.blocks.values() for family in families for x in family.operators)
    kinds = {block.dtype for rows in blocks for row in rows for block in row.values()}
    dtype = np.result_type(problem.hamiltonian.dtype, *kinds)
    pairs = _pair_count(shells.outlines[last])
    if not problem.channels:
        # Only a pair with an occupied state has weight.
        occupied = sum(map(np.count_nonzero, densities[last].discarded.values()))
        pairs = min(pairs, 2 * occupied * problem.first.size)
    exact = _fits(pairs, problem.outline)
    lowest = (resolution(T, problem.outline.half_width) or scales[last]) / 32
    highest = max(e[-1] for shell in shells.outlines for e in shell.energies.values())

    def collector(family: _TensorFamily) -> Binned | Exact | Gapped:
        if first == last and exact:
            return Exact(len(family.operators), dtype)
        if gap and not family.is_even:
            return Gapped(len(family.operators), dtype, scales[last] / 32, highest, gap)
        return Binned(len(family.operators), dtype, lowest, highest)

    halves = dict(enumerate(map(collector, families)))
    sharp = {f: Exact(len(x.operators), dtype) for f, x in enumerate(families) if gap}
    commutators = {f: collector(family) for f, family in enumerate(families) if family.is_even}
    for n, density in enumerate(densities):
        shell = shells[n]
        for f, (family, half) in enumerate(zip(families, halves.values())):
            own = collector(family) if patching and first < last else half
            adds = {1: own.add} | ({-1: commutators[f].add} if family.is_even else {})
            if gap and n == last and not family.is_even:
                adds[1] = partial(_apart, sharp[f], own.add, gap)
            products = [EmbeddedOperator(shell, source) for source in family.operators]
            collectors_here = [(density, adds)] if n >= first else []
            family.operators[:] = collect(
                shell, products, collectors_here, family.adjoints, patching
            )
            if own is not half and isinstance(half, Binned) and n >= first:
                energies = np.maximum(abs(half.energies), lowest / 2)
                centres = _WINDOW * scales[: last + 1]
                share = window(energies, centres, n, first, problem.settings.Lambda)
                half.table += share[:, None, None] * own.poles().weights

    def whole(collectors: Mapping[int, Binned | Exact | Gapped], sign: int) -> list[Poles]:
        own = _of_the_probes(groups, families, {f: x.poles() for f, x in collectors.items()})
        return _with_mirror_images(groups, own, sign)

    per_group = [
        _with_curie_weight(commutator, poles, T) if group[0].is_even else poles
        for group, poles, commutator in zip(groups, whole(halves, 1), whole(commutators, -1))
    ]
    if not gap:
        return per_group, []
    bound = whole(sharp, 1)
    return [merged(list(pair)) for pair in zip(per_group, bound)], bound


def _apart(
    sharp: Exact,
    add: Callable[..., None],
    gap: float,
    a: np.ndarray,
    b: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Pairs of two levels within the gap go to `sharp`, and the others to `add`."""
    r, c = (int(np.searchsorted(x, gap)) for x in (rows, columns))
    if r and c:
        sharp.add(a[:, :r, :c], b[:, :r, :c], rows[:r], columns[:c])
        b[:, :r, :c] = 0
    add(a, b, rows, columns)


def _with_curie_weight(commutator: Poles, fluctuations: Poles, T: float) -> Poles:
    """A fluctuation at E adds tanh(E/2T)/E of its weight to the isothermal χ."""
    (E, S), moving = fluctuations, Poles(*(x[commutator.energies != 0] for x in commutator))
    weight = S[E == 0].sum(axis=0) / 2
    if T:
        E, S = E[E != 0], S[E != 0]
        weight += T * np.tensordot(np.tanh(E / (2 * T)) / E, S, 1)
        weight -= T * np.tensordot(1 / moving.energies, moving.weights, 1)
    return merged([moving, Poles(np.zeros(1), weight[None])])


def _with_mirror_images(
    groups: Sequence[tuple[Probe, ...]], halves: list[Poles], sign: int
) -> list[Poles]:
    """Each group's half of the poles, and the other half from the group of its conjugates."""
    complete = []
    for group, half in zip(groups, halves):
        other = next(k for k, g in enumerate(groups) if group[0].dagger in g)
        order = [groups[other].index(p.dagger) for p in group]
        mirror = halves[other]
        energies, weights = merged(
            [half, Poles(-mirror.energies, sign * mirror.weights[:, order][:, :, order].conj())]
        )
        weights = (weights + weights.conj().mT) / 2 * np.outer(_signs(group).conj(), _signs(group))
        complete.append(Poles(energies, weights))
    return complete
