"""Wilson's iteration: add a site, diagonalise sector by sector, keep the lowest states."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..problem.chain import Chain
from ..problem.channels import pairing_terms
from ..problem.problem import Problem
from ..problem.symmetry import Label
from ..problem.twins import Relabelling, Twin, along_the_chain
from ..problem.twist import Twist
from .blocks import Operator, Part, Product, Shell, adjoint, site_operator
from .flow import Flow

#: Levels closer than this fraction of their energy are one cluster, which is never cut.
DEGENERATE = 1e-6
#: Diagonalising splits a multiplet by up to this fraction of the shell's largest level.
_ROUNDING = 2e-14
#: A twin symmetry needs chains that agree to the first. Its matrix is a number if it acts as one to
#: the second, and it is dropped once it is unitary only to the third.
_SAME_CHAIN, _SCALAR, _BROKEN = 1e-14, 1e-12, 1e-11


@dataclass
class _Image:
    """A twin symmetry on the kept states: where each sector goes, and by what matrix or number."""

    twin: Twin
    sites: Iterator[Relabelling]
    blocks: dict[Label, tuple[Label, np.ndarray | complex]]
    site: Relabelling | None = None

    def target(self, shell: Shell, q: Label) -> Label:
        if self.site is None:
            return shell.home[self.twin.first.image[shell.states[q][0]]]
        s, part = next(iter(shell.parts[q].items()))
        return shell.home[self.site.image[s], self.blocks[part.old][0]]

    def moved(self, shell: Shell, q: Label, to: Label, vectors: np.ndarray) -> np.ndarray:
        """The image of vectors of the sector q, in the product basis of the sector `to`."""
        image = np.empty_like(vectors)
        if self.site is None:
            first, states = self.twin.first, shell.states[q]
            image[np.searchsorted(shell.states[to], first.image[states])] = (
                first.sign[states, None] * vectors
            )
            return image
        for s, part in shell.parts[q].items():
            factor = self.site.sign[s] * self.blocks[part.old][1]
            rows = shell.parts[to][self.site.image[s]].rows
            (np.matmul if factor.ndim else np.multiply)(factor, vectors[part.rows], out=image[rows])
        return image


def _holds_for(twin: Twin, chains: list[Chain]) -> bool:
    sign = -1 if twin.conjugates else 1
    return all(
        np.allclose(chain.hopping, chains[k].hopping, _SAME_CHAIN, 0)
        and np.allclose(chain.onsite, sign * chains[k].onsite, _SAME_CHAIN, 0)
        for chain, k in zip(chains, twin.exchange)
    )


def _truncate(shell: Shell, most: int, ceiling: float, scale: float) -> None:
    levels = np.sort(np.concatenate(list(shell.energies.values())))
    count = max(1, min(most, int(np.searchsorted(levels, ceiling, side="right"))))
    gaps = np.flatnonzero(np.diff(levels[count - 1 :]) > DEGENERATE * max(levels[count - 1], scale))
    highest = levels[count - 1 + gaps[0]] if len(gaps) else np.inf
    shell.kept = {
        q: int(np.searchsorted(e, highest, side="right")) for q, e in shell.energies.items()
    }


def _diagonalise(
    shell: Shell,
    hamiltonian: Callable[[Label], np.ndarray],
    images: list[_Image],
) -> set[tuple[int, Label]]:
    """Fill in the eigenstates. Returns the (image, sector) pairs by which twins were copied."""
    copied = set()
    for start in shell.parts:
        if start in shell.energies:
            continue
        shell.energies[start], shell.vectors[start] = scipy.linalg.eigh(
            hamiltonian(start), driver="evd", overwrite_a=True, check_finite=False
        )
        orbit = [start]
        for q in orbit:
            for k, image in enumerate(images):
                if (to := image.target(shell, q)) not in shell.energies:
                    shell.energies[to] = shell.energies[q]
                    shell.vectors[to] = image.moved(shell, q, to, shell.vectors[q])
                    copied.add((k, q))
                    orbit.append(to)
    _even_out(shell)
    shell.ground = min(e[0] for e in shell.energies.values())
    shell.energies = {q: e - shell.ground for q, e in shell.energies.items()}
    return copied


def _even_out(shell: Shell) -> None:
    """Make levels equal that only rounding has split. The flow would enlarge that like a field."""
    levels = np.sort(np.concatenate(list(shell.energies.values())))
    starts = levels[np.r_[True, np.diff(levels) > _ROUNDING * abs(levels).max()]]
    shell.energies = {
        q: starts[np.searchsorted(starts, e, side="right") - 1] for q, e in shell.energies.items()
    }


def _follow(image: _Image, shell: Shell, copied: set[Label]) -> bool:
    """Bring a symmetry into the new kept basis. False if rounding has broken it."""
    blocks: dict[Label, tuple[Label, np.ndarray | complex]] = {}
    for q, kept in shell.kept.items():
        to = image.target(shell, q)
        if shell.kept[to] != kept:
            return False
        if q in copied or not kept:
            blocks[q] = (to, 1.0)
            continue
        ours, theirs = shell.vectors[q][:, :kept], adjoint(shell.vectors[to][:, :kept])
        # Between copies the matrix is mostly ±1, which one generic vector is enough to show.
        trial = (2 + np.cos(np.arange(kept)[:, None] ** 2.0)) / 2
        factors = theirs @ image.moved(shell, q, to, ours @ trial) / trial
        if abs(factors - factors[0]).max() < _SCALAR:
            matrix = factors[0, 0] / abs(factors[0, 0])
            defect = abs(abs(factors[0, 0]) - 1)
        else:
            matrix = theirs @ image.moved(shell, q, to, ours)
            defect = abs(np.linalg.norm(matrix, axis=0) - 1).max()
        if not defect < _BROKEN:
            return False
        blocks[q] = (to, matrix)
    image.blocks, image.site = blocks, next(image.sites)
    return True


class Iteration:
    """Yields the shells of one twist. It holds on to none but the last."""

    def __init__(self, problem: Problem, twist: Twist) -> None:
        self.problem, self.twist, self.chains = problem, twist, twist.chains
        self.flow = Flow()
        site = problem.site
        self.modes = [orbital[0] for orbital in site.orbitals]
        self.lowering = [site.operators[mode].toarray() for mode in self.modes]
        self.pairing = np.tril(site.matrix(pairing_terms(problem.channels)).toarray())
        self.site_labels = problem.charges.labels(
            site.occupations, slice(len(problem.outline.impurity.orbitals), None)
        )

    def _first(self) -> tuple[Shell, Callable[[Label], np.ndarray]]:
        problem = self.problem
        labels = problem.charges.labels(problem.first.occupations)
        states = {q: np.flatnonzero([label == q for label in labels]) for q in sorted(set(labels))}
        impurity = len(problem.outline.impurity.orbitals)
        onsite = problem.first.occupations[:, impurity:] @ np.array(
            [c.onsite[0] for c in self.chains]
        )

        def hamiltonian(q: Label) -> np.ndarray:
            return np.asarray(
                problem.hamiltonian[states[q]][:, states[q]].toarray() + np.diag(onsite[states[q]])
            )

        parts: dict[Label, dict[int, Part]] = {q: {} for q in states}
        return Shell(parts, states, dict(enumerate(labels)), {}, {}, {}, 0), hamiltonian

    def _next(
        self, last: Shell, ends: list[Operator], n: int
    ) -> tuple[Shell, Callable[[Label], np.ndarray]]:
        """The shell n, from one in which the chains' last sites have the annihilators `ends`."""
        site, home = self.problem.site, dict[Hashable, Label]()
        parts: dict[Label, dict[int, Part]] = {}
        sizes: dict[Label, int] = {}
        # The mode of a chain that waits stays empty.
        joining, newest = self.twist.joining(n), self.twist.lengths[n] - 1
        for s in np.flatnonzero(~site.occupations[:, ~joining].any(axis=1)).tolist():
            for old, kept in last.kept.items():
                if kept:
                    q = home[s, old] = self.problem.charges.fuse(old, self.site_labels[s])
                    sizes[q] = sizes.get(q, 0) + kept
                    parts.setdefault(q, {})[s] = Part(old, slice(sizes[q] - kept, sizes[q]))
        onsite = site.occupations @ np.array([c.onsite[j] for c, j in zip(self.chains, newest)])
        # f_n† f_{n−1} is (a† × parity) ⊗ f_{n−1}, and lies below the diagonal.
        hops = {
            k: self.chains[k].hopping[newest[k] - 1] * self.lowering[k].T * site.parity
            for k in np.flatnonzero(joining).tolist()
        }

        def hamiltonian(q: Label) -> np.ndarray:
            h = np.zeros((sizes[q],) * 2, self.problem.hamiltonian.dtype, order="F")
            diagonal = np.empty(sizes[q])
            for s, (old, rows) in parts[q].items():
                diagonal[rows] = last.energies[old][: last.kept[old]] + onsite[s]
                for k, hop in hops.items():
                    if not s >> k & 1 and old in ends[k]:
                        h[parts[q][s | 1 << k].rows, rows] = hop[s | 1 << k, s] * ends[k][old][1]
                for paired in np.flatnonzero(self.pairing[:, s]).tolist():
                    if paired in parts[q]:
                        np.fill_diagonal(h[parts[q][paired].rows, rows], self.pairing[paired, s])
            np.fill_diagonal(h, diagonal)
            return h

        return Shell(parts, {}, home, {}, {}, {}, 0), hamiltonian

    def _images(self) -> list[_Image]:
        problem, lengths = self.problem, self.twist.lengths
        # Conjugation would fill the empty mode of a chain that waits.
        in_step = bool((lengths == lengths[:, :1]).all())
        return [
            _Image(twin, along_the_chain(twin, problem.first, problem.site), {})
            for twin in problem.twins
            if _holds_for(twin, self.chains) and (in_step or not twin.conjugates)
        ]

    def _ends(self, shell: Shell, n: int, before: list[Operator]) -> list[Operator]:
        """The annihilator of each chain's last site, among the kept states of the shell n."""
        if n == 0:
            operators = self.problem.first.operators
            return [Product(shell, operators[mode], np.ones(0)).kept() for mode in self.modes]
        return [
            site_operator(shell, a) if new else Product(shell, end, self.problem.site.parity).kept()
            for a, end, new in zip(self.lowering, before, self.twist.joining(n))
        ]

    def _is_last(self, shell: Shell, n: int) -> bool:
        if not self.problem.temperature:
            self.flow.add(shell, self.twist.scales[n])
        beyond = n + 1 - self.twist.least
        return n + 1 == len(self.twist.scales) or (
            beyond >= 0 and beyond % 2 == 0 and self.flow.has_stopped()
        )

    def __iter__(self) -> Iterator[Shell]:
        settings, images, ends = self.problem.settings, self._images(), list[Operator]()
        most = -(-settings.keep // self.problem.outline.copies)
        shell, hamiltonian = self._first()
        for n, scale in enumerate(self.twist.scales):
            copied = _diagonalise(shell, hamiltonian, images)
            if self._is_last(shell, n):
                shell.kept = dict.fromkeys(shell.energies, 0)
                yield shell
                return
            # The impurity's levels may lie far above the band, so at first only the count cuts.
            ceiling = scale * settings.keep_energy if settings.keep_energy and n > 1 else np.inf
            _truncate(shell, most, ceiling, scale)
            images = [
                image
                for k, image in enumerate(images)
                if _follow(image, shell, {q for i, q in copied if i == k})
            ]
            ends = self._ends(shell, n, ends)
            yield shell
            shell, hamiltonian = self._next(shell, ends, n + 1)
