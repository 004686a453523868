"""The self-consistency equations x = ⟨A⟩(x) of a decoupled model, at one set of parameters.

Damped iteration approaches a stable solution, and Broyden's method finishes. Several starts may
give several solutions, of which the one with the lowest free energy is taken.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import cast

import numpy as np
import sympy as sp

from ...algebra.coefficients import Mean
from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.names import spin_of, without_spin
from ...algebra.polynomial import Op
from ...errors import InputWarning, ParameterError, listing
from ...model.arrays import is_array
from .mean_field_state import MeanFieldState
from .mixing import broyden, damped

#: The equations are solved when no expectation value is off by more than this.
_SOLVED = 1e-9
#: Two solutions this close are one.
_SAME = 1e-5
#: A solution is beside a point if no expectation value differs by more than this.
_NEAR = 0.12
#: Iteration finds stable solutions only. Each try has the difference at which it hands over to
#: Broyden's method, and its number of steps. Later ones creep past a solution that has vanished.
_TRIES = (3e-3, 80), (1e-5, 400), (1e-8, 1500)
#: In a start, the occupations are this far from ½.
_POLARISED = 0.4
#: They are moved by this, so that they have no symmetry.
_OFFSET = 0.03
#: Any other expectation value that would start at zero gets this.
_SEED = 0.1
#: In units of U: the atom's temperature where the leads have none.
_COLDEST = 1e-9


class MeanEquations:
    """A complex mean is two real unknowns."""

    def __init__(self, state: MeanFieldState) -> None:
        self.state, self.means = state, state.means
        self.complex = np.array([not mean.is_real for mean in self.means])
        self.bounded = np.array([mean.is_occupation for mean in self.means])
        self._bare = Evaluator(state.values(np.zeros(len(self.means))))

    def _packed(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag[self.complex]])

    def _unpacked(self, x: np.ndarray) -> np.ndarray:
        values = x[: len(self.means)].astype(complex)
        values.imag[self.complex] = x[len(self.means) :]
        return np.where(self.bounded, np.clip(values.real, 0, 1), values)

    def _response(self, values: np.ndarray) -> np.ndarray:
        """A trial point may put a level on zero, which is no matter for the user."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return self.state.response(values)

    def _lies_below(self, b: np.ndarray, a: np.ndarray) -> bool:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return self.state.lies_below(b, a)

    def _residual(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._packed(self._response(self._unpacked(x))) - x)

    def _root(self, x: np.ndarray, reach: float = _NEAR) -> tuple[np.ndarray, float]:
        x, left = broyden(self._residual, x, _SOLVED / 100, reach)
        return self._unpacked(x), left

    def _stable(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        x = self._packed(start)
        for nearly, most in _TRIES:
            x, stuck = damped(self._residual, x, nearly, most)
            if (solution := self._root(x))[1] < _SOLVED or stuck:
                break
        return solution

    def _failure(self, left: float) -> ParameterError:
        means = {mean.name for mean in self.means}
        given = {str(n): x for n, x in self.state.params.items() if n not in means}
        where = listing(f"{n} = {np.asarray(x):.6g}" for n, x in given.items() if not is_array(x))
        where = f" at {where}" if given else ""
        return ParameterError(
            f"The means did not converge{where}: they stay off by "
            f"{left:.1g}. Give another start, or a temperature that smooths the filling of a "
            "sharp level."
        )

    def nearest(self, start: np.ndarray) -> np.ndarray:
        """A solution right beside the start, else the stable one that it leads to, else any."""
        solution, left = self._root(self._packed(start))
        if not left < _SOLVED:
            solution, left = self._stable(start)
        if not left < _SOLVED:
            solution, left = self._root(self._packed(start), reach=np.inf)
        if not left < _SOLVED:
            raise self._failure(left)
        return solution

    def lowest(self) -> np.ndarray:
        """Of the solutions that the starts reach. Without a free energy it is the first."""
        solutions: list[np.ndarray] = []
        least = np.inf
        for solution, left in map(self._stable, self._starts()):
            least = min(least, left)
            if left < _SOLVED and (
                self.state.is_driven or any(mean.partner for mean in self.means)
            ):
                return solution
            if left < _SOLVED and all(abs(solution - x).max() > _SAME for x in solutions):
                lower = not solutions or self._lies_below(solution, solutions[0])
                solutions.insert(0 if lower else 1, solution)
        if not solutions:
            raise self._failure(least)
        return solutions[0]

    def _starts(self) -> Iterator[np.ndarray]:
        """Spins up, down and alternating, then the sites full and empty. Hubbard-I starts as its
        atom. Each other mean takes the value that these give it, or a seed if that is none."""
        spins = np.array([spin_of(mean.monomial[0].name) for mean in self.means])
        alternating = np.where(spins, spins, 1) * self._sublattices()
        atoms = {k: self._in_the_atom(mean) for k, mean in enumerate(self.means) if mean.partner}
        seen = set()
        for pattern in (spins, alternating, np.ones(len(spins))):
            for sign in (1, -1):
                start = (
                    self.bounded * (0.5 + sign * (_OFFSET * (1 + spins) + _POLARISED * pattern))
                    + 0j
                )
                start[list(atoms)] = list(atoms.values())
                if not self.bounded.all():
                    own = self._response(start)
                    start = np.where(
                        self.bounded, start, np.where(abs(own) > _SAME, own, sign * _SEED)
                    )
                if (key := start.tobytes()) not in seen:
                    seen.add(key)
                    yield start

    def _sublattices(self) -> np.ndarray:
        """±1 for each mean, by the parity of its site's distance through hopping or interaction."""
        around: dict[str, set[str]] = defaultdict(set)
        for monomial, coefficient in self.state.system.hamiltonian.terms.items():
            ops = [*monomial, *(op for mean in coefficient.atoms(Mean) for op in mean.monomial)]
            names = [without_spin(op.name) for op in ops]
            for name in names:
                around[names[0]].add(name)
                around[name].add(names[0])
        sites = [without_spin(mean.monomial[0].name) for mean in self.means]
        signs: dict[str, int] = {}
        for site in sites:
            shell, sign = {site}, 1
            while shell := {name for name in shell if name not in signs}:
                signs |= dict.fromkeys(shell, sign)
                shell, sign = set().union(*(around[name] for name in shell)), -sign
        return np.array([signs[site] for site in sites])

    def _in_the_atom(self, mean: Mean) -> float:
        """At low T the equations of an isolated dot cannot tell its spin, but this can."""
        terms, d, other = self.state.system.hamiltonian.terms, mean.monomial[1], mean.partner
        levels = [terms.get((op.dagger, op), sp.S.Zero) for op in (d, cast(Op, other))]
        a, b, U = (float(x.real) for x in map(self._bare, (*levels, levels[1].diff(mean))))
        energies = np.array([0, a, b, a + b + U])
        temperature = max(self.state.temperature, _COLDEST * abs(U)) or 1
        weights = np.exp((energies.min() - energies) / temperature)
        return float((weights[1] + weights[3]) / weights.sum())
