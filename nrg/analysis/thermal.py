"""Quantities against temperature, each shell giving those near its own scale.

They come from one more pass along the chain, made when they are first asked for.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import expit

from ..engine.blocks import Operator, Product, Shell, adjoint, site_operator
from ..engine.iteration import Iteration
from ..engine.patching import window
from ..engine.run import Tick
from ..engine.threads import one_thread
from ..problem.fock import Sparse
from ..problem.problem import Problem
from ..problem.symmetry import Label
from ..problem.twist import Twist
from .ripples import ripples

#: A shell is read from this multiple of its scale upwards. Lower, the missing sites show;
#: higher, the missing states.
READING = 1.5
#: In units of T. Boltzmann factors stop at the first, which keeps their logarithms finite; levels
#: above the second carry no current; and levels closer than the third are degenerate.
_UNDERFLOW, _FROZEN, _DEGENERATE = 300, 25, 1e-6
#: Gaps at the cut can be tiny, but the states there have no weight. They are smoothed over this
#: fraction of the shell's scale.
_SMOOTHING = 0.1
_ALL = slice(None)

Boltzmann = dict[Label, np.ndarray]
#: Given a shell and its number, returns the quantity as a function of temperatures and weights.
Reader = Callable[[Shell, int], Callable[[np.ndarray, Boltzmann], np.ndarray]]


class Reading(NamedTuple):
    """One twist's curve, with what tells its error."""

    #: Three rows, each read off the shells one site further on than the one before.
    values: np.ndarray
    #: The part of each row that was added back for discarded states.
    restored: np.ndarray
    #: What this twist's mesh does to the curve of a resonant level, where the truth is known.
    ripple: np.ndarray
    #: The least ratio of a shell's highest kept level to its scale.
    cutoff: float


def _curve(
    problem: Problem, twist: Twist, T: np.ndarray, read: Reader, ripple: np.ndarray, tick: Tick
) -> Reading:
    """A shell lacks the states that were discarded before it, so what each truncation took from
    the quantity is added back."""
    Lambda, first, cutoff = problem.settings.Lambda, None, np.inf
    centres = np.outer(READING * np.sqrt(Lambda) ** np.arange(3), twist.scales)
    before = np.r_[centres[-1, 0] * np.sqrt(Lambda), centres[-1]]
    (values, restored), lost = np.zeros((2, 3, len(T))), np.zeros(len(T))
    with one_thread():
        for n, shell in enumerate(Iteration(problem, twist)):
            quantity = read(shell, n)
            tick()
            if first is None and not shell.truncated:
                continue
            first = n if first is None else first
            shares = np.array([window(T, row, n, first, Lambda) for row in centres])
            felt = np.zeros(len(T), bool)
            if shell.truncated and n + 1 < len(twist.scales):
                cutoff = min(cutoff, shell.highest_kept / twist.scales[n])
                # Only the temperatures at which later shells are read.
                felt = (shell.highest_kept < _FROZEN * T) & (before[n] > T)
            whole = np.zeros(len(T))
            if (used := shares.any(axis=0) | felt).any():
                whole[used] = quantity(T[used], _boltzmann(shell, T[used]))
            values += shares * (whole + lost)
            restored += shares * lost
            if felt.any():
                lost[felt] += whole[felt] - quantity(T[felt], _boltzmann(shell, T[felt], True))
    return Reading(values, restored, ripple, float(cutoff))


def _boltzmann(shell: Shell, T: np.ndarray, only_kept: bool = False) -> Boltzmann:
    exponents = {q: np.minimum(e[:, None] / T, _UNDERFLOW) for q, e in shell.energies.items()}
    for q, kept in shell.kept.items() if only_kept else ():
        exponents[q][kept:] = _UNDERFLOW
    weights = {q: np.exp(-x) for q, x in exponents.items()}
    Z = sum(w.sum(axis=0) for w in weights.values())
    return {q: w / Z for q, w in weights.items()}


def _free_levels(twist: Twist, n: int) -> Iterator[np.ndarray]:
    """The one-particle levels of each bare chain in the shell n."""
    tiny = np.finfo(float).tiny
    return (
        eigvalsh_tridiagonal(c.onsite[:j], c.hopping[: j - 1], lapack_driver="stebz", tol=tiny)
        for c, j in zip(twist.chains, twist.lengths[n])
    )


def entropy(problem: Problem, twist: Twist, temperatures: np.ndarray, tick: Tick) -> Reading:
    """The entropy of the stored states, less that of the bare chain."""

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            total = -sum((w * np.log(w)).sum(axis=0) for w in weights.values())
            for levels in _free_levels(twist, n):
                y = abs(levels[:, None]) / T
                total -= (np.log1p(np.exp(-y)) + y * expit(-y)).sum(axis=0)
            return np.asarray(total)

        return quantity

    ripple = ripples(problem, twist, temperatures).entropy.sum(axis=0)
    return _curve(problem, twist, temperatures, read, ripple, tick)


class _Spin:
    """The total S_z in each shell, and the second-order shift that discarded states have left."""

    def __init__(self, problem: Problem, twist: Twist, spins: np.ndarray) -> None:
        self.problem, self.twist = problem, twist
        self.first = problem.first.occupations @ spins
        self.site = problem.site.occupations @ spins[len(spins) - len(problem.site.orbitals) :]
        labels = problem.charges.labels(problem.first.occupations)
        self.conserved = len(set(zip(labels, self.first))) == len(set(labels))
        self.values = dict(zip(labels, self.first))
        self.spin: Sparse | Operator = scipy.sparse.diags_array(self.first, format="csr")
        self.shift: Operator = {}

    def __call__(self, shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        """⟨S_z; S_z⟩ in Kubo's sense, which is Tχ."""
        if not self.conserved:
            return self._kubo(shell, n)
        if n:
            self.values = {
                q: next(self.site[s] + self.values[p.old] for s, p in parts.items())
                for q, parts in shell.parts.items()
            }

        def variance(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            mean, square = (
                sum(self.values[q] ** k * w.sum(axis=0) for q, w in weights.items()) for k in (1, 2)
            )
            return np.asarray(square - mean**2)

        return variance

    def _kubo(self, shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        even = np.ones(self.problem.site.size)
        old, carried = Product(shell, self.spin, even), Product(shell, self.shift, even)
        new = site_operator(shell, np.diag(self.site), everything=True) if n else {}
        spin, shift = {}, {}
        self.spin, self.shift = {}, {}
        for q, levels in shell.energies.items():
            zero = np.zeros((len(levels),) * 2, self.problem.hamiltonian.dtype)
            spin[q] = (old.between(q, _ALL, _ALL) if q in old.target else zero) + (
                new[q][1] if q in new else 0
            )
            shift[q] = carried.between(q, _ALL, _ALL) if q in carried.target else zero
            if k := shell.kept[q]:
                gaps, out = levels[k:, None] - levels[:k], spin[q][k:, :k]
                second = adjoint(out) @ (
                    out * gaps / (gaps**2 + (_SMOOTHING * self.twist.scales[n]) ** 2)
                )
                self.spin[q] = (q, spin[q][:k, :k])
                self.shift[q] = (q, shift[q][:k, :k] + (second + adjoint(second)) / 2)

        def kubo(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            mean, total = np.zeros((2, len(T)))
            for q, levels in shell.energies.items():
                gaps, squares = levels - levels[:, None], abs(spin[q]) ** 2
                close = abs(gaps) < _DEGENERATE * T.min()
                virtual = (
                    np.where(close, 0, squares / np.where(close, 1, gaps)).sum(axis=1)
                    + shift[q].diagonal().real
                )
                mean += spin[q].diagonal().real @ weights[q]
                total += (squares * close).sum(axis=1) @ weights[q] + 2 * T * (virtual @ weights[q])
            return np.asarray(total - mean**2)

        return kubo


def moment(
    problem: Problem,
    twist: Twist,
    temperatures: np.ndarray,
    spins: np.ndarray,
    tick: Tick,
) -> Reading:
    """Tχ for a field on all orbitals, whose S_z are `spins`, less that of the bare chain."""
    spin = _Spin(problem, twist, spins)

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        whole = spin(shell, n)

        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            filled = [expit(-levels[:, None] / T) for levels in _free_levels(twist, n)]
            free = sum(s**2 * (f * (1 - f)).sum(axis=0) for s, f in zip(spins[::-1], filled[::-1]))
            return np.asarray(whole(T, weights) - free)

        return quantity

    own = spins[len(spins) - len(twist.chains) :]
    ripple = own**2 @ ripples(problem, twist, temperatures).variance
    return _curve(problem, twist, temperatures, read, ripple, tick)


class Contact(NamedTuple):
    """The X in a channel's coupling c†X + h.c., and the `factor` of its spectrum on a `mesh`."""

    operator: Sparse
    mesh: np.ndarray
    factor: np.ndarray
    channel: int
    #: The transmission on resonance.
    peak: float


def transport(
    problem: Problem,
    twist: Twist,
    temperatures: np.ndarray,
    contacts: list[Contact],
    power: int,
    tick: Tick,
) -> Reading:
    """Σ ∫ dω (−f′) (ω/T)^power factor(ω) ρ_X(ω) over the contacts."""
    operators: list[Sparse | Operator] = [contact.operator for contact in contacts]

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        products = [Product(shell, source, problem.site.parity) for source in operators]
        operators[:] = [product.kept() for product in products]

        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            total = np.zeros(len(T))
            for product, (_, mesh, factor, _, _) in zip(products, contacts):
                for q, to in product.target.items():
                    low, low_to = (
                        slice(int(np.searchsorted(shell.energies[x], _FROZEN * T.max())))
                        for x in (q, to)
                    )
                    energies = shell.energies[q][low] - shell.energies[to][low_to, None]
                    squares = abs(product.between(q, low_to, low)) ** 2 * np.interp(
                        energies, mesh, factor, 0, 0
                    )
                    squares = squares * energies if power else squares
                    for k, t in enumerate(T):
                        p, p_to = weights[q][low, k], weights[to][low_to, k, None]
                        total[k] += (squares / (1 / p + 1 / p_to)).sum() / t ** (1 + power)
            return total

        return quantity

    each = ripples(problem, twist, temperatures).transmission
    ripple = sum((c.peak * each[c.channel] for c in contacts), np.zeros(len(temperatures)))
    return _curve(problem, twist, temperatures, read, ripple, tick)
