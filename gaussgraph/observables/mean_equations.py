"""The self-consistency equations x = ⟨A⟩(x) of a decoupled model, at one set of parameters.

Damped iteration finds a stable solution, and Powell's method polishes it. Of several solutions, the
one with the lowest free energy is solution by integrating ⟨∂H/∂x⟩ along the path between them.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import networkx as nx
import numpy as np
import scipy.integrate
import scipy.optimize
import scipy.special
import sympy as sp

from ..algebra.coefficients import Mean
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.names import spin_of, without_spin
from ..algebra.polynomial import Op, Polynomial
from ..aliases import ArrayLike, Option
from ..errors import InputWarning, ParameterError, listing
from ..model.arrays import is_array
from ..model.model import Model, any_system_of
from ..model.sums.sizing import sized
from .averages import expect
from .bias import Bias, Temperature

#: The equations are solved when no expectation value is off by more than this.
_SOLVED = 1e-9
#: Two solutions this close are one.
_SAME = 1e-5
#: Iteration finds stable solutions only. Each try has the difference at which it hands over to the
#: root finder, and its number of steps. Later ones creep past a solution that has just vanished.
_TRIES = (3e-3, 80), (1e-5, 400), (1e-8, 1500)
#: A step this short has met a jump, which no further try can pass.
_STUCK = 1e-6
#: The square of the step in the root finder's differences, far above an expectation value's error.
_STEP_SQUARED = 1e-13
#: The root finder's steps for each unknown.
_ROOT_STEPS = 40
#: In a start, the occupations are this far from ½.
_POLARISED = 0.4
#: They are moved by this, so that they have no symmetry.
_OFFSET = 0.03
#: Any other expectation value that would start at zero gets this.
_SEED = 0.1
#: The accuracies, relative to the slopes, at which two free energies are compared in turn.
_COMPARISONS = 1e-3, 1e-6
#: In units of U: the atom's temperature where the leads have none.
_COLDEST = 1e-9


class MeanEquations:
    """A complex mean is two real unknowns."""

    def __init__(
        self,
        model: Model,
        means: Sequence[Mean],
        params: dict[str, ArrayLike],
        temperature: Temperature,
        bias: Bias,
    ) -> None:
        self.model, self.means, self.params = model, means, params
        self.options: dict[str, Option] = {"temperature": temperature, "bias": bias}
        heat: Option = temperature
        self.coldest = min(heat.values(), default=0) if isinstance(heat, Mapping) else heat
        self.operators = [Polynomial({mean.monomial: mean.factor}).as_sympy() for mean in means]
        self.complex = np.array([not mean.is_real for mean in means])
        self.bounded = np.array([mean.is_occupation for mean in means])
        self.system, self.rest = sized(any_system_of(model), self._with(np.zeros(len(means))))

    def _with(self, values: np.ndarray) -> dict[str, ArrayLike]:
        return self.params | {mean.name: x for mean, x in zip(self.means, values)}

    def _packed(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag[self.complex]])

    def _unpacked(self, x: np.ndarray) -> np.ndarray:
        values = x[: len(self.means)].astype(complex)
        values.imag[self.complex] = x[len(self.means) :]
        return np.where(self.bounded, np.clip(values.real, 0, 1), values)

    def _expect(self, operator: sp.Expr, values: np.ndarray, **options: Option) -> complex:
        """A trial point may put a level on zero, which is no matter for the user."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return complex(expect(self.model, operator, self._with(values), **options))

    def _response(self, values: np.ndarray) -> np.ndarray:
        return np.array([self._expect(x, values, **self.options) for x in self.operators])

    def _residual(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._packed(self._response(self._unpacked(x))) - x)

    def _relaxed(self, x: np.ndarray, nearly: float, most: int) -> tuple[np.ndarray, bool]:
        """And whether it is stuck. Each step shrinks when it overshoots, and else grows back."""
        steps, last = np.full(len(x), 0.7), np.zeros(len(x))
        for _ in range(most):
            if abs(change := self._residual(x)).max() < nearly:
                break
            steps = np.where(change * last < 0, steps / 2, np.minimum(1.2 * steps, 1))
            x, last = x + steps * change, change
            if steps[abs(change).argmax()] < _STUCK:
                return x, True
        return x, False

    def _root(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """By Powell's method. Its steps are relative, so it varies 1 plus the shift from x."""
        if (left := abs(self._residual(x)).max()) > _SOLVED / 100:
            options = {"xtol": _SOLVED / 1000, "eps": _STEP_SQUARED, "factor": 0.1}
            root = scipy.optimize.root(
                lambda y: self._residual(x + y - 1),
                np.ones(len(x)),
                options=options | {"maxfev": _ROOT_STEPS * (len(x) + 1)},
            )
            x, left = x + root.x - 1, abs(root.fun).max()
        return self._unpacked(x), float(left)

    def _stable(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        x = self._packed(start)
        for nearly, most in _TRIES:
            x, stuck = self._relaxed(x, nearly, most)
            if (solution := self._root(x))[1] < _SOLVED or stuck:
                break
        return solution

    def _failure(self, left: float) -> ParameterError:
        where = listing(
            f"{n} = {np.asarray(x):.6g}" for n, x in self.params.items() if not is_array(x)
        )
        where = f" at {where}" if self.params else ""
        return ParameterError(
            f"The means did not converge{where}: they stay off by "
            f"{left:.1g}. Give another start, or a temperature that smooths the filling of a "
            "sharp level."
        )

    def nearest(self, start: np.ndarray) -> np.ndarray:
        """The solution nearest to the start if that can be had, and else a stable one."""
        solution, left = self._root(self._packed(start))
        if not left < _SOLVED:
            solution, left = self._stable(start)
        if not left < _SOLVED:
            raise self._failure(left)
        return solution

    def lowest(self) -> np.ndarray:
        """Of the solutions that the starts reach. Without a free energy it is the first."""
        heat, bias = self.options["temperature"], self.options["bias"] or {}
        if isinstance(heat, Mapping):
            heat = {float(heat.get(name, 0)) for name in self.system.leads}
        driven = any(bias.values()) or (isinstance(heat, set) and len(heat) > 1)
        solutions: list[np.ndarray] = []
        least = np.inf
        for solution, left in map(self._stable, self._starts()):
            least = min(least, left)
            if left < _SOLVED and (driven or any(mean.partner for mean in self.means)):
                return solution
            if left < _SOLVED and all(abs(solution - x).max() > _SAME for x in solutions):
                lower = not solutions or self._lies_below(solution, solutions[0])
                solutions.insert(0 if lower else 1, solution)
        if not solutions:
            raise self._failure(least)
        return solutions[0]

    def _lies_below(self, b: np.ndarray, a: np.ndarray) -> bool:
        """On the straight path between two solutions, let s = ⟨H(b) − H(a)⟩. Then F(b) − F(a) is
        the mean of s, which is the quadratic model's share, less the mean of its two ends."""
        terms = {m: c for m, c in self.system.hamiltonian.terms.items() if m and c.has(Mean)}
        values = self.system.values(self.rest, sp.Tuple(*terms.values()).free_symbols)
        before, after = (Evaluator({**values, **dict(zip(self.means, x))}) for x in (a, b))
        change = Polynomial(
            {m: sp.sympify(complex(after(c) - before(c))) for m, c in terms.items()}
        )
        operator = change.as_sympy()

        def slope(x: float) -> float:
            return self._expect(operator, a + x * (b - a), temperature=self.coldest).real

        first, last = slope(0), slope(1)
        for accuracy in _COMPARISONS:
            tolerance = accuracy * abs(first - last) or np.inf
            difference, error = scipy.integrate.quad_vec(
                lambda x: slope(x) - (first + last) / 2,
                0,
                1,
                tolerance,
                limit=25,
                quadrature="gk15",
            )
            if abs(difference) < _COMPARISONS[-1] * abs(first - last):
                return False
            if abs(difference) > error:
                break
        return bool(difference < 0)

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
        graph: nx.Graph[str] = nx.Graph()
        for monomial, coefficient in self.system.hamiltonian.terms.items():
            ops = [*monomial, *(op for mean in coefficient.atoms(Mean) for op in mean.monomial)]
            graph.add_edges_from((without_spin(ops[0].name), without_spin(op.name)) for op in ops)
        sites = [without_spin(mean.monomial[0].name) for mean in self.means]
        graph.add_nodes_from(sites)
        distance: dict[str, int] = {}
        for site in sites:
            if site not in distance:
                distance |= nx.single_source_shortest_path_length(graph, site)
        return np.array([(-1) ** distance[site] for site in sites])

    def _in_the_atom(self, mean: Mean) -> float:
        """At low T the equations of an isolated dot cannot tell its spin, but this can."""
        system, params = self.system, self.rest
        d, other = mean.monomial[1], cast(Op, mean.partner)
        levels = [system.hamiltonian.terms.get((op.dagger, op), sp.S.Zero) for op in (d, other)]
        evaluate = Evaluator(system.values(params, sp.Tuple(*levels).free_symbols))
        a, b, U = (float(evaluate(x).real) for x in (*levels, levels[1].diff(mean)))
        weights = scipy.special.softmax(
            -np.array([0, a, b, a + b + U]) / (max(self.coldest, _COLDEST * abs(U)) or 1)
        )
        return float(weights[1] + weights[3])
