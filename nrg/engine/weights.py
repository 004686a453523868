"""The raw spectral weights of all probes.

⟨⟨A; B†⟩⟩ has the weight A_rs·conj((ρB + Bρ)_rs) at E_s − E_r. The complete-basis methods count a
pair r, s in the shell that discards the first of them (Peters, Pruschke and Anders, Phys. Rev. B
74, 245114); DM-NRG patches windows of all shells together (Hofstetter, Phys. Rev. Lett. 85, 1508).

Exchanging r and s gives the weights of the conjugate operators at the opposite energy, so only
half of the pairs are visited, and the mirror image is added at the end.

Even operators get the weights of ρB − Bρ. Those miss what lies within T of zero, so the
isothermal χ is taken from ρB + Bρ, and its excess is kept as a weight at E = 0: the Curie constant
plus ⟨A⟩⟨B†⟩.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ..problem.fock import Sparse
from ..problem.problem import Probe, Problem
from ..problem.settings import resolution
from ..problem.symmetry import Label
from ..problem.twist import Twist
from .binning import Binned, Exact, Gapped, Poles, merged
from .blocks import Operator, Product, Shell, adjoint
from .density import Density
from .patching import window
from .spill import Shells

_MOST_EXACT_WEIGHTS = 3e7
#: DM-NRG reads each shell around this multiple of its scale.
_WINDOW = 2.5


def _stack(
    products: list[Product], q: Label, rows: slice, columns: slice, done: list[int | None]
) -> np.ndarray:
    """The matrices of a group. `done[k]` names an earlier member whose adjoint is the k-th."""
    found: list[np.ndarray | None] = []
    for product, partner in zip(products, done):
        if q not in product.target:
            found.append(None)
        elif partner is not None and (earlier := found[partner]) is not None:
            found.append(adjoint(earlier))
        else:
            found.append(product.between(q, rows, columns))
    shape = next(matrix.shape for matrix in found if matrix is not None)
    return np.array([np.zeros(shape) if matrix is None else matrix for matrix in found], order="C")


def _collect(
    shell: Shell,
    density: Density,
    group: tuple[Probe, ...],
    products: list[Product],
    adds: Mapping[int, Callable[..., None]],
    patching: bool,
) -> list[Operator]:
    """Hand one shell's pairs to `adds`, by the sign in ρB ± Bρ, and return the kept operators."""
    kept: list[Operator] = [{} for _ in group]
    fresh: list[int | None] = [None] * len(group)
    for q, to in sorted({pair for product in products for pair in product.target.items()}):
        k, k_to, levels, levels_to = (
            shell.kept[q],
            shell.kept[to],
            shell.energies[q],
            shell.energies[to],
        )
        weights, weights_to = density.discarded.get(q), density.discarded.get(to)
        if k:
            a = _stack(products, q, slice(None if adds else k_to), slice(k), fresh)
            for operator, matrix in zip(kept, a) if k_to else ():
                operator[q] = (to, matrix[:k_to].copy())
            low = 0 if patching else k_to
            if adds and low < len(levels_to) and (q in density.kept or weights_to is not None):
                a = np.ascontiguousarray(a[:, low:])
                for sign, add in adds.items():
                    b = a @ (sign * density.kept[q]) if q in density.kept else np.zeros_like(a)
                    if weights_to is not None:
                        b += weights_to[:, None] * a
                    add(a, b, levels_to[low:], levels[:k])
        both_discard = k < len(levels) and k_to < len(levels_to)
        if adds and q <= to and both_discard and not (weights is None and weights_to is None):
            # The adjoint of q is −[a†, H_int]; `_signs` has made the two exact adjoints.
            done = [
                group.index(p.dagger) if q == to and p.dagger in group[:i] else None
                for i, p in enumerate(group)
            ]
            a = _stack(products, q, slice(k_to, None), slice(k, None), done)
            for sign, add in adds.items():
                both = (0 if weights is None else sign * weights) + (
                    0 if weights_to is None else weights_to[:, None]
                )
                add(a, a * (both / (1 + (q == to))), levels_to[k_to:], levels[k:])
    return kept


def _signs(group: tuple[Probe, ...]) -> np.ndarray:
    """[a†, H] is −[a, H]†. With these factors, each probe's conjugate is its plain adjoint."""
    return np.array(
        [
            (1j if p.op == p.op.dagger else 1 if p.op.kind else -1) if p.composite else 1
            for p in group
        ]
    )


def correlators(
    problem: Problem, shells: Shells, densities: list[Density], twist: Twist
) -> tuple[list[Poles], list[Poles]]:
    """The poles of each group of probes, and with a gap those of them that lie sharp within it."""
    groups, last = problem.outline.groups, len(shells) - 1
    first = next(n for n, shell in enumerate(shells.outlines) if shell.truncated)
    patching = problem.settings.method == "dmnrg"
    operators: list[Sequence[Sparse | Operator]] = [
        [sign * problem.probes[p] for p, sign in zip(g, _signs(g))] for g in groups
    ]
    dtype = np.result_type(
        problem.hamiltonian.dtype, *(m.dtype for m in problem.probes.values()), *map(_signs, groups)
    )
    pairs = sum(len(e) ** 2 for e in shells.outlines[last].energies.values())
    lowest = (
        resolution(problem.temperature, problem.outline.half_width) or twist.scales[last]
    ) / 32
    highest = max(e[-1] for shell in shells.outlines for e in shell.energies.values())

    gap = problem.outline.gap

    def collector(group: tuple[Probe, ...]) -> Binned | Exact | Gapped:
        if first == last and pairs * len(group) ** 2 < _MOST_EXACT_WEIGHTS:
            return Exact(len(group), dtype)
        if gap and not group[0].is_even:
            return Gapped(len(group), dtype, twist.scales[last] / 32, highest, gap)
        return Binned(len(group), dtype, lowest, highest)

    sharp = [Exact(len(group), dtype) for group in groups if gap]

    halves = [collector(group) for group in groups]
    commutators = {g: collector(group) for g, group in enumerate(groups) if group[0].is_even}
    for n, density in enumerate(densities):
        shell = shells[n]
        for g, (group, half) in enumerate(zip(groups, halves)):
            signs = problem.site.parity ** (1 + group[0].is_even)
            products = [Product(shell, source, signs) for source in operators[g]]
            own = collector(group) if patching and first < last else half
            adds = {1: own.add} | ({-1: commutators[g].add} if g in commutators else {})
            if gap and n == last and not group[0].is_even:
                adds[1] = partial(_apart, sharp[g], own.add, gap)
            operators[g] = _collect(
                shell, density, group, products, adds if n >= first else {}, patching
            )
            if own is not half and isinstance(half, Binned) and n >= first:
                energies = np.maximum(abs(half.energies), lowest / 2)
                centres = _WINDOW * twist.scales[: last + 1]
                share = window(energies, centres, n, first, problem.settings.Lambda)
                half.table += share[:, None, None] * own.poles().weights

    found = _with_mirror_images(groups, [half.poles() for half in halves], 1)
    even = _with_mirror_images(
        [groups[g] for g in commutators], [x.poles() for x in commutators.values()], -1
    )
    for g, poles in zip(commutators, even):
        found[g] = _with_curie_weight(poles, found[g], problem.temperature)
    if not gap:
        return found, []
    bound = _with_mirror_images(groups, [x.poles() for x in sharp], 1)
    return [merged(list(pair)) for pair in zip(found, bound)], bound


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
    found = []
    for group, half in zip(groups, halves):
        other = next(k for k, g in enumerate(groups) if group[0].dagger in g)
        order = [groups[other].index(p.dagger) for p in group]
        mirror = halves[other]
        energies, weights = merged(
            [half, Poles(-mirror.energies, sign * mirror.weights[:, order][:, :, order].conj())]
        )
        weights = (weights + weights.conj().mT) / 2 * np.outer(_signs(group).conj(), _signs(group))
        found.append(Poles(energies, weights))
    return found
