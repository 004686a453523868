"""Wilson's iteration: add a site, diagonalise sector by sector, keep the lowest states.

    H_{n+1} = H_n + Σ_k [ε_{k,n+1} f†_{k,n+1} f_{k,n+1} + t_{k,n} (f†_{k,n+1} f_{k,n} + h.c.)]

Here k numbers the channels. Energies are not rescaled; they count from each shell's ground state.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import scipy.linalg
import scipy.sparse

from ..problem.discretisation import Discretisation
from ..problem.fock import Sparse, diagonal
from ..problem.problem import Problem
from ..problem.symmetries.charges import Label
from ..problem.symmetries.generators import commute, independent
from ..problem.symmetries.multiplets import Multiplets, SymmetryGroup, Tensor
from ..problem.symmetries.recoupling import across
from .blocks import EmbeddedOperator, Operator, Part, Shell, adjoint, bare, site_operator
from .flow import LevelFlow
from .sector_maps import SectorMap, sector_maps_of
from .sites import End, Site

#: Levels closer than this fraction of their energy are one cluster, which is never cut.
DEGENERATE = 1e-6
#: Diagonalising splits a multiplet by up to this fraction of the shell's largest level.
_ROUNDING = 2e-14
#: Levels that differ by less than this fraction of the largest energy in H cannot be told apart.
_SAME_LEVEL = 1e-13
#: While a term of H lies this many times below the shell's scale, the cut moves to a clear gap.
_FAR_BELOW = 30
#: For that, the count of kept states may change by this factor.
_NEARBY = 1.5
#: A gap is clear if it has this share of the widest one nearby.
_CLEAR = 0.11

Hamiltonian = Callable[[Label], np.ndarray]


def ground_window(problem: Problem, scale: float) -> float:
    """The energy up to which the levels of a last shell, of this scale, are ground states.

    Without leads or with a gap, any splitting above rounding is real. A metal's chain ends far
    below that rounding, where only splittings that are small against the shell's scale die out.
    """
    return min(_SAME_LEVEL * problem.largest_energy, DEGENERATE * scale)


def _at_a_clear_gap(levels: np.ndarray, count: int) -> int:
    """The nearest count after which the levels have a gap that is not among their finest."""
    places = np.arange(max(1, round(count / _NEARBY)), min(round(count * _NEARBY), len(levels)))
    if count >= len(levels) or not len(places):
        return count
    gaps = levels[places] - levels[places - 1]
    places = places[gaps >= _CLEAR * gaps.max()]
    return (
        int(places[abs(places - count).argmin()])
        if gaps.max() > DEGENERATE * levels[count]
        else count
    )


def _truncate(shell: Shell, most: int, ceiling: float, scale: float, finest: float) -> None:
    """Keep about `most` states below the `ceiling`, and never cut through a degenerate cluster.

    Nor is the cut put between levels that only the `finest` term of H splits: that would act as a
    far larger term.
    """
    levels = shell.levels()
    count = max(1, min(most, int(np.searchsorted(levels, ceiling, side="right"))))
    if scale > _FAR_BELOW * finest:
        count = _at_a_clear_gap(levels, count)
    gaps = np.flatnonzero(np.diff(levels[count - 1 :]) > DEGENERATE * max(levels[count - 1], scale))
    highest = levels[count - 1 + gaps[0]] if len(gaps) else np.inf
    shell.kept = {q: int(e.searchsorted(highest, "right")) for q, e in shell.energies.items()}


def _diagonalise(
    shell: Shell, hamiltonian: Hamiltonian, sector_maps: list[SectorMap]
) -> list[set[Label]]:
    """Fill in the eigenstates. A sector that a discrete symmetry maps onto is copied, and not
    diagonalised. Returns, for each map, the sectors that it has copied from."""
    copied: list[set[Label]] = [set() for _ in sector_maps]
    for start in shell.parts:
        if start in shell.energies:
            continue
        shell.energies[start], shell.vectors[start] = scipy.linalg.eigh(
            hamiltonian(start), driver="evd", overwrite_a=True, check_finite=False
        )
        orbit = [start]
        for q in orbit:
            for sector_map, sectors in zip(sector_maps, copied):
                if (to := sector_map.target(shell, q)) not in shell.energies:
                    shell.energies[to] = shell.energies[q]
                    shell.vectors[to] = sector_map.moved(shell, q, to, shell.vectors[q])
                    sectors.add(q)
                    orbit.append(to)
    # Levels that only rounding has split are made equal. The flow would enlarge that like a field.
    levels = np.sort(np.concatenate(list(shell.energies.values())))
    starts = levels[np.r_[True, np.diff(levels) > _ROUNDING * abs(levels).max()]]
    shell.ground = starts[0]
    shell.energies = {
        q: starts[starts.searchsorted(e, "right") - 1] - starts[0]
        for q, e in shell.energies.items()
    }
    return copied


class Iteration:
    """Yields the shells of one z-shift, and holds on to none but the last.

    Each x in `scalars` stands for an operator Σ x_i n_i that the caller will follow. Only SU(2)s
    that commute with all of these are used.
    """

    def __init__(
        self, problem: Problem, discretisation: Discretisation, scalars: Sequence[np.ndarray] = ()
    ) -> None:
        self.problem, self.discretisation, self.chains = (
            problem,
            discretisation,
            discretisation.chains,
        )
        self.flow, occupations = LevelFlow(), problem.first.occupations
        generators = independent(
            [
                g
                for g in problem.generators
                if g.holds_for(problem.site, discretisation.chains, discretisation.lengths)
                and all(commute(g.matrix, diagonal(occupations @ x)) for x in scalars)
            ]
        )
        self.group = group = SymmetryGroup(problem.charges, generators)
        self.first = Multiplets(
            group, problem.charges.labels(occupations), [g.matrix for g in generators]
        )
        self._sites = cache(lambda joining, odd: Site(problem, group, joining, odd))
        self._hops = cache(Site.hops)

    def _site(self, n: int, back: int = 0) -> Site:
        """The site that joins in the shell n, or with `back=1` the site that it attaches to."""
        joining = self.discretisation.joining(n)
        odd = joining & ((self.discretisation.lengths[n] - back) % 2 == 0)
        return self._sites(tuple(joining.tolist()), tuple(odd.tolist()))

    def _start(self) -> tuple[Shell, Hamiltonian]:
        """The first shell, of the impurity and f₀, and its Hamiltonian by sector."""
        problem, sectors = self.problem, self.first.sectors
        own = problem.first.occupations[:, len(problem.outline.impurity.orbitals) :]
        onsite = diagonal(own @ np.array([c.onsite[0] for c in self.chains]))
        h = self.first.scalar(problem.hamiltonian + onsite).astype(problem.hamiltonian.dtype)
        parts = {q: {(0, q): slice(0, len(numbers))} for q, numbers in sectors.items()}
        shell = Shell(self.group, {0: self.group.zero}, np.ones(1), parts, {}, {}, {})
        return shell, lambda q: np.asarray(h[sectors[q]][:, sectors[q]].toarray())

    def _next(self, last: Shell, ends: dict[End, Operator], n: int) -> tuple[Shell, Hamiltonian]:
        """The shell n, from one in which the chains' last sites have the annihilators `ends`."""
        site, spins, newest = self._site(n), self.group.spins, self.discretisation.lengths[n] - 1
        parts: dict[Label, dict[Part, slice]] = {}
        sizes: dict[Label, int] = {}
        for s, label in site.labels.items():
            for old, kept in last.kept.items():
                for q in self.group.fuse(old, label) if kept else ():
                    sizes[q] = sizes.get(q, 0) + kept
                    parts.setdefault(q, {})[s, old] = slice(sizes[q] - kept, sizes[q])
        onsite = site.fock.occupations @ np.array(
            [c.onsite[j] for c, j in zip(self.chains, newest)]
        )
        hops = [
            (
                self.chains[k].hopping[newest[k] - 1],
                moves,
                ends[k, j].blocks,
                spins(ends[k, j].shift),
            )
            for (k, j), moves in self._hops(site, self._site(n, 1)).items()
        ]

        def hamiltonian(q: Label) -> np.ndarray:
            """Its lower triangle."""
            h, own = np.zeros((sizes[q],) * 2, self.problem.hamiltonian.dtype, order="F"), parts[q]
            levels = np.empty(sizes[q])
            for (s, old), columns in own.items():
                levels[columns] = last.energies[old][: last.kept[old]] + onsite[s]
                for t, moves, blocks, rank in hops:
                    for after, value in moves.get(s, ()):
                        sites = spins(site.labels[s]), spins(site.labels[after]), rank, spins(q)
                        for to, block in blocks.get(old, {}).items():
                            if (rows := own.get((after, to))) is None:
                                continue
                            block = t * value * across(spins(old), spins(to), *sites) * block
                            if after > s:
                                h[rows, columns] += block
                            else:
                                h[columns, rows] += adjoint(block)
                for after, value in site.pairing.get(s, ()):
                    if after == s:
                        levels[columns] += value.real
                    elif (after, old) in own:
                        np.fill_diagonal(h[own[after, old], columns], value)
            np.fill_diagonal(h, levels)
            return h

        return Shell(self.group, site.labels, site.fock.parity, parts, {}, {}, {}), hamiltonian

    def _ends(self, shell: Shell, n: int, before: dict[End, Operator]) -> dict[End, Operator]:
        """The annihilators of the chains' last sites, among the kept states of the shell n."""
        if n == 0:
            impurity = scipy.sparse.eye_array(self.problem.outline.impurity.size)
            for k, (parts, shift) in self._site(0).tensors.items():
                whole = [Sparse(scipy.sparse.kron(part, impurity, "csr")) for part in parts]
                before[k] = bare(self.first, Tensor(whole, shift), True)
        new = self._site(n).ends if n else {}
        return {
            k: site_operator(shell, new[k]) if k in new else EmbeddedOperator(shell, end).kept()
            for k, end in before.items()
        }

    def _is_last(self, shell: Shell, n: int) -> bool:
        if not self.problem.temperature:
            self.flow.add(shell, self.discretisation.scales[n])
        beyond = n + 1 - self.discretisation.least
        return n + 1 == len(self.discretisation.scales) or (
            beyond >= 0 and beyond % 2 == 0 and self.flow.has_stopped()
        )

    def __iter__(self) -> Iterator[Shell]:
        problem, settings, ends = self.problem, self.problem.settings, dict[End, Operator]()
        maps = (
            []
            if self.group.generators
            else sector_maps_of(problem, self.discretisation, self.first)
        )
        most = -(-settings.keep // problem.outline.copies)
        shell, hamiltonian = self._start()
        for n, scale in enumerate(self.discretisation.scales):
            copied = _diagonalise(shell, hamiltonian, maps)
            if self._is_last(shell, n):
                shell.kept = dict.fromkeys(shell.energies, 0)
                yield shell
                return
            # The impurity's levels may lie far above the band, so at first only the count cuts.
            ceiling = scale * settings.keep_energy if settings.keep_energy and n > 1 else np.inf
            _truncate(shell, most, ceiling, scale, problem.finest_term)
            maps = [
                sector_map for sector_map, own in zip(maps, copied) if sector_map.follow(shell, own)
            ]
            ends = self._ends(shell, n, ends)
            yield shell
            shell, hamiltonian = self._next(shell, ends, n + 1)
