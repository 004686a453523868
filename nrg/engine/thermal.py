"""Quantities against temperature, each shell giving those near its own scale.

They come from one more pass along the chain, made when they are first asked for.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import expit

from ..problem.fock import Sparse
from ..problem.problem import Problem
from ..problem.symmetry import Label
from .blocks import Operator, Product, Shell, adjoint, site_operator
from .iteration import Iteration
from .run import Tick, one_thread
from .weights import window

#: A shell is read around this multiple of its scale. Lower, the missing sites would show;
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


def _curve(
    problem: Problem, z: float, temperatures: np.ndarray, read: Reader, tick: Tick
) -> np.ndarray:
    x = problem.shell_at(z, temperatures, READING)
    total, first, last = np.zeros(len(x)), None, problem.settings.sites - 1
    with one_thread():
        for n, shell in enumerate(Iteration(problem, z)):
            quantity = read(shell, n)
            first = n if first is None and shell.truncated else first
            if first is not None and (share := window(x, n, first, last)).any():
                T = temperatures[share > 0]
                weights = {
                    q: np.exp(-np.minimum(e[:, None] / T, _UNDERFLOW))
                    for q, e in shell.energies.items()
                }
                Z = sum(w.sum(axis=0) for w in weights.values())
                total[share > 0] += share[share > 0] * quantity(
                    T, {q: w / Z for q, w in weights.items()}
                )
            tick()
    return total


def _free_levels(problem: Problem, z: float, n: int) -> Iterator[np.ndarray]:
    """The one-particle levels of each bare chain up to the site n."""
    return (
        eigvalsh_tridiagonal(
            c.onsite[: n + 1], c.hopping[:n], lapack_driver="stebz", tol=np.finfo(float).tiny
        )
        for c in problem.chains[z]
    )


def entropy(
    problem: Problem, z: float, temperatures: np.ndarray, tick: Tick = lambda: None
) -> np.ndarray:
    """The entropy of the stored states, less that of the bare chain."""

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            total = -sum((w * np.log(w)).sum(axis=0) for w in weights.values())
            for levels in _free_levels(problem, z, n):
                y = abs(levels[:, None]) / T
                total -= (np.log1p(np.exp(-y)) + y * expit(-y)).sum(axis=0)
            return np.asarray(total)

        return quantity

    return _curve(problem, z, temperatures, read, tick)


class _Spin:
    """The total S_z in each shell, and the second-order shift that discarded states have left."""

    def __init__(self, problem: Problem, z: float, spins: np.ndarray) -> None:
        self.problem, self.z = problem, z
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
                    out * gaps / (gaps**2 + (_SMOOTHING * self.problem.scale(self.z, n)) ** 2)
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
    z: float,
    temperatures: np.ndarray,
    spins: np.ndarray,
    tick: Tick = lambda: None,
) -> np.ndarray:
    """Tχ for a field on all orbitals, whose S_z are `spins`, less that of the bare chain."""
    spin = _Spin(problem, z, spins)

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        whole = spin(shell, n)

        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            filled = [expit(-levels[:, None] / T) for levels in _free_levels(problem, z, n)]
            free = sum(s**2 * (f * (1 - f)).sum(axis=0) for s, f in zip(spins[::-1], filled[::-1]))
            return np.asarray(whole(T, weights) - free)

        return quantity

    return _curve(problem, z, temperatures, read, tick)


def transport(
    problem: Problem,
    z: float,
    temperatures: np.ndarray,
    contacts: list[tuple[Sparse, np.ndarray, np.ndarray]],
    tick: Tick = lambda: None,
) -> np.ndarray:
    """Σ ∫ dω (−f′) factor(ω) ρ_X(ω) over contacts (X, mesh, factor on the mesh)."""
    operators: list[Sparse | Operator] = [contact[0] for contact in contacts]

    def read(shell: Shell, n: int) -> Callable[[np.ndarray, Boltzmann], np.ndarray]:
        products = [Product(shell, source, problem.site.parity) for source in operators]
        operators[:] = [product.kept() for product in products]

        def quantity(T: np.ndarray, weights: Boltzmann) -> np.ndarray:
            total = np.zeros(len(T))
            for product, (_, mesh, factor) in zip(products, contacts):
                for q, to in product.target.items():
                    low, low_to = (
                        slice(int(np.searchsorted(shell.energies[x], _FROZEN * T.max())))
                        for x in (q, to)
                    )
                    energies = shell.energies[q][low] - shell.energies[to][low_to, None]
                    squares = abs(product.between(q, low_to, low)) ** 2 * np.interp(
                        energies, mesh, factor, 0, 0
                    )
                    for k, t in enumerate(T):
                        p, p_to = weights[q][low, k], weights[to][low_to, k, None]
                        total[k] += (squares / (1 / p + 1 / p_to)).sum() / t
            return total

        return quantity

    return _curve(problem, z, temperatures, read, tick)
