"""Quantities against temperature by Wilson's method: each shell gives those near its own scale.

    S = −Σ p ln p,   Tχ = ⟨S_z; S_z⟩ − ⟨S_z⟩²,   G = ∫dω (−f′) π² [4ρ_L ρ_R/(ρ_L + ρ_R)] ρ_X(ω)

Here p are a shell's Boltzmann weights. The values of the bare chains are subtracted from S and Tχ.
G, in e²/h, holds for two leads with densities of states ρ_L ∝ ρ_R that couple as c†X + h.c., where
ρ_X is the spectrum of X.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gaussgraph.companion import one_blas_thread

from ...engine.blocks import EmbeddedOperator, Operator, Shell, adjoint, bare
from ...engine.iteration import Iteration
from ...engine.run import Tick
from ...engine.spectra.patching import window
from ...problem.discretisation import Discretisation
from ...problem.fock import Sparse, diagonal
from ...problem.problem import Problem
from ...problem.symmetries.charges import Label
from .discretisation_error import discretisation_errors

#: A shell is used from this multiple of its scale upwards. At lower T the missing sites show, and
#: at higher T the missing states.
_LOWEST_T = 1.5
#: The largest E/T in a Boltzmann factor, which keeps its logarithm finite.
_UNDERFLOW = 300
#: Levels above this multiple of T have no weight, and carry no current.
_FROZEN = 25
#: Levels closer than this multiple of T are degenerate.
_DEGENERATE = 1e-6
#: Gaps at the cut can be tiny, but the states there have no weight. They are smoothed over this
#: fraction of the shell's scale.
_SMOOTHING = 0.1
_ALL = slice(None)

#: The weight of each whole multiplet, at each temperature.
Boltzmann = dict[Label, np.ndarray]
#: Given a shell and its number, returns the quantity as a function of temperatures and weights.
Reader = Callable[[Shell, int], Callable[[np.ndarray, Boltzmann], np.ndarray]]


class ShiftCurve(NamedTuple):
    """One z-shift's curve on a grid of temperatures, with the data for its error."""

    #: Three rows, each read off the shells one site further on than the one before. Kubo's
    #: formula has rows of its own.
    values: np.ndarray
    #: The part of each row that was added back for discarded states. Kubo's formula has the
    #: discarded weight here.
    restored: np.ndarray
    #: The discretisation error of the same curve for a resonant level.
    mesh_error: np.ndarray
    #: The least ratio of a shell's highest kept level to its scale.
    cutoff: float


def _curve(
    iteration: Iteration,
    T: np.ndarray,
    read: Reader,
    mesh_error: np.ndarray,
    tick: Tick,
    variants: int = 1,
) -> ShiftCurve:
    """Evaluate a quantity in every shell, and patch the shells' windows of temperature together.

    A shell lacks the states that were discarded before it, so what each truncation took from the
    quantity is added back.

    The quantity may have a row for each of several `variants`, which would agree on an infinitely
    fine mesh. The first is the curve, and its difference from the last adds to the `mesh_error`.
    """
    discretisation, Lambda, first, cutoff = (
        iteration.discretisation,
        iteration.problem.settings.Lambda,
        None,
        np.inf,
    )
    centres = np.outer(_LOWEST_T * np.sqrt(Lambda) ** np.arange(3), discretisation.scales)
    before = np.r_[centres[-1, 0] * np.sqrt(Lambda), centres[-1]]
    (values, restored), lost = np.zeros((2, 3, variants, len(T))), np.zeros((variants, len(T)))
    with one_blas_thread():
        for n, shell in enumerate(iteration):
            quantity = read(shell, n)
            tick()
            if first is None and not shell.truncated:
                continue
            first = n if first is None else first
            shares = np.array([window(T, row, n, first, Lambda) for row in centres])
            affected = np.zeros(len(T), bool)
            if shell.truncated and n + 1 < len(discretisation.scales):
                cutoff = min(cutoff, shell.highest_kept / discretisation.scales[n])
                # Only the temperatures at which later shells are read.
                affected = (shell.highest_kept < _FROZEN * T) & (before[n] > T)
            whole = np.zeros_like(lost)
            if (used := shares.any(axis=0) | affected).any():
                whole[:, used] = quantity(T[used], _boltzmann(shell, T[used]))
            values += shares[:, None] * (whole + lost)
            restored += shares[:, None] * lost
            if affected.any():
                lost[:, affected] += whole[:, affected] - quantity(
                    T[affected], _boltzmann(shell, T[affected], True)
                )
    mesh_error = mesh_error + values[0, 0] - values[0, -1]
    return ShiftCurve(values[:, 0], restored[:, 0], mesh_error, float(cutoff))


def _boltzmann(shell: Shell, T: np.ndarray, only_kept: bool = False) -> Boltzmann:
    exponents = {q: np.minimum(e[:, None] / T, _UNDERFLOW) for q, e in shell.energies.items()}
    for q, kept in shell.kept.items() if only_kept else ():
        exponents[q][kept:] = _UNDERFLOW
    weights = {q: shell.group.size(q) * np.exp(-x) for q, x in exponents.items()}
    Z = sum(w.sum(axis=0) for w in weights.values())
    return {q: w / Z for q, w in weights.items()}


def _free_levels(problem: Problem, discretisation: Discretisation, n: int) -> Iterator[np.ndarray]:
    """The energies of each bare chain's excitations in the shell n."""
    for channel, chain, length in zip(
        problem.channels, discretisation.chains, discretisation.lengths[n]
    ):
        yield np.hypot(chain.levels(length), abs(channel.pairing))


def entropy(
    problem: Problem, discretisation: Discretisation, temperatures: np.ndarray, tick: Tick
) -> ShiftCurve:
    """The entropy of the stored states, less that of the bare chain."""

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            total = -sum((w * np.log(w / shell.group.size(q))).sum(0) for q, w in weights.items())
            for levels in _free_levels(problem, discretisation, n):
                y = abs(levels[:, None]) / T
                total -= (np.log1p(np.exp(-y)) + y * expit(-y)).sum(axis=0)
            return np.asarray(total)

        return quantity

    mesh_error = discretisation_errors(problem, discretisation, temperatures).entropy.sum(axis=0)
    return _curve(Iteration(problem, discretisation), temperatures, read, mesh_error, tick)


class _Spin:
    """Follows the total S_z along the iteration, for Tχ.

    If S_z is conserved, it is read off the labels. If not, its matrix is carried along, with the
    second-order (Van Vleck) term that the discarded states contribute.
    """

    def __init__(self, problem: Problem, discretisation: Discretisation, spins: np.ndarray) -> None:
        self.problem, self.discretisation, self.spin_in_labels = (
            problem,
            discretisation,
            problem.charges.in_labels(spins),
        )
        self.iteration = Iteration(
            problem, discretisation, [spins] if self.spin_in_labels is None else []
        )
        self.site = problem.site.occupations @ spins[len(spins) - len(problem.site.orbitals) :]
        self.spin = self.shift = Operator(self.iteration.group.zero, False, {})
        if self.spin_in_labels is None:
            first = self.iteration.first
            self.spin = bare(
                first, first.tensor(diagonal(problem.first.occupations @ spins)), False
            )

    def __call__(self, shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        """⟨S_z; S_z⟩ in Kubo's sense, which is Tχ."""
        if self.spin_in_labels is None:
            return self._kubo(shell, n)
        values = {q: np.array(shell.group.members(q)) @ self.spin_in_labels for q in shell.energies}

        def variance(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            first_moment, square = (
                sum((values[q] ** k).mean() * w.sum(axis=0) for q, w in weights.items())
                for k in (1, 2)
            )
            return np.asarray(square - first_moment**2)

        return variance

    def _kubo(self, shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        products = (
            EmbeddedOperator(shell, self.spin, self.site if n else None),
            EmbeddedOperator(shell, self.shift),
        )
        spin, shift = {}, {}
        self.spin, self.shift = (x._replace(blocks={}) for x in (self.spin, self.shift))
        for q, levels in shell.energies.items():
            spin[q], shift[q] = (product.between(q, q, _ALL, _ALL) for product in products)
            if k := shell.kept[q]:
                gaps, out = levels[k:, None] - levels[:k], spin[q][k:, :k]
                second = adjoint(out) @ (
                    out * gaps / (gaps**2 + (_SMOOTHING * self.discretisation.scales[n]) ** 2)
                )
                self.spin.blocks[q] = {q: spin[q][:k, :k]}
                self.shift.blocks[q] = {q: shift[q][:k, :k] + (second + adjoint(second)) / 2}

        def kubo(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            first_moment, total = np.zeros((2, len(T)))
            for q, levels in shell.energies.items():
                gaps, squares = levels - levels[:, None], abs(spin[q]) ** 2
                close = abs(gaps) < _DEGENERATE * T.min()
                virtual = (
                    np.where(close, 0, squares / np.where(close, 1, gaps)).sum(axis=1)
                    + shift[q].diagonal().real
                )
                first_moment += spin[q].diagonal().real @ weights[q]
                total += (squares * close).sum(axis=1) @ weights[q] + 2 * T * (virtual @ weights[q])
            return np.asarray(total - first_moment**2)

        return kubo


def moment(
    problem: Problem,
    discretisation: Discretisation,
    temperatures: np.ndarray,
    spins: np.ndarray,
    tick: Tick,
) -> ShiftCurve:
    """Tχ for a field on all orbitals, whose S_z are `spins`, less that of the bare chain."""
    spin = _Spin(problem, discretisation, spins)

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        whole = spin(shell, n)

        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            filled = [
                expit(-levels[:, None] / T) for levels in _free_levels(problem, discretisation, n)
            ]
            free = sum(s**2 * (f * (1 - f)).sum(axis=0) for s, f in zip(spins[::-1], filled[::-1]))
            return np.asarray(whole(T, weights) - free)

        return quantity

    own = spins[len(spins) - len(discretisation.chains) :]
    mesh_error = own**2 @ discretisation_errors(problem, discretisation, temperatures).variance
    return _curve(spin.iteration, temperatures, read, mesh_error, tick)


class Contact(NamedTuple):
    """The X in a channel's coupling c†X + h.c., and the `factor` of its spectrum on a `mesh`."""

    operator: Sparse
    mesh: np.ndarray
    factor: np.ndarray
    channel: int
    #: The transmission on resonance.
    peak: float


def _blurred(mesh: np.ndarray, factor: np.ndarray, width: float) -> np.ndarray:
    """The mean of a piecewise linear function over ω·e^(±width), within the band."""
    bottom, top = mesh[factor > 0].min(initial=0), mesh[factor > 0].max(initial=0)
    ends = np.clip(np.outer(np.exp([-width, width]), mesh), bottom, top)
    blurred = factor.copy()
    for side in (mesh < 0, mesh > 0):
        # Integrating outwards from ω = 0 keeps the digits of the narrowest intervals.
        x = np.unique(abs(np.r_[mesh[side], ends[:, side].ravel()]))
        y = np.interp(np.sign(mesh[side][0]) * x, mesh, factor)
        integral = np.r_[0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)]
        low, high = abs(ends[:, side])
        area = np.interp(high, x, integral) - np.interp(low, x, integral)
        blurred[side] = np.divide(area, high - low, out=factor[side], where=high > low)
    return np.where((bottom <= mesh) & (mesh <= top), blurred, 0)


def transport(
    problem: Problem,
    discretisation: Discretisation,
    temperatures: np.ndarray,
    contacts: list[Contact],
    power: int,
    tick: Tick,
) -> ShiftCurve:
    """Σ ∫ dω (−f′) (ω/T)^power factor(ω) ρ_X(ω) over the contacts.

    The poles of ρ_X only sample the factor, and may hit or miss a narrow feature of the band. The
    same sum with the factor averaged over the spacing of the poles shows that error.
    """
    spacing = np.log(problem.settings.Lambda) / len(problem.settings.z)
    iteration, operators, factors = Iteration(problem, discretisation), [], []
    for contact in contacts:
        both = np.array([contact.factor, _blurred(contact.mesh, contact.factor, spacing)])
        for tensor, shares in zip(*iteration.first.decomposed([contact.operator])):
            operators.append(bare(iteration.first, tensor, True))
            factors.append((contact.mesh, both * (abs(shares) ** 2).mean()))

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        products = [EmbeddedOperator(shell, source) for source in operators]
        operators[:] = [product.kept() for product in products]

        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            total = np.zeros((2, len(T)))
            for product, (mesh, both) in zip(products, factors):
                for q, to in product.terms:
                    low, low_to = (
                        slice(int(np.searchsorted(shell.energies[x], _FROZEN * T.max())))
                        for x in (q, to)
                    )
                    energies = shell.energies[q][low] - shell.energies[to][low_to, None]
                    sampled = [np.interp(energies, mesh, factor, 0, 0) for factor in both]
                    squares = abs(product.between(q, to, low_to, low)) ** 2 * np.array(sampled)
                    squares = squares * energies if power else squares
                    ratio = shell.group.size(to) / shell.group.size(q)
                    for k, t in enumerate(T):
                        p, p_to = ratio * weights[q][low, k], weights[to][low_to, k, None]
                        thermal = (1 / (1 / p + 1 / p_to)).ravel()
                        total[:, k] += squares.reshape(2, -1) @ thermal / t ** (1 + power)
            return total

        return quantity

    each = discretisation_errors(problem, discretisation, temperatures).transmission
    mesh_error = sum((c.peak * each[c.channel] for c in contacts), np.zeros(len(temperatures)))
    return _curve(iteration, temperatures, read, mesh_error, tick, variants=2)
