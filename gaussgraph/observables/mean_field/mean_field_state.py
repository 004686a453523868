"""The Gaussian state of a decoupled model as a function of its expectation values x.

One density matrix gives all the new expectation values. A subclass says how it is computed.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ...algebra.coefficients import Mean
from ...algebra.evaluation.evaluator import Evaluator
from ...aliases import Params, Values
from ...model.system import System


class MeanFieldState:
    """`pairs` are the products BA that are needed: the means', and those that the means multiply.

    The coefficients of the latter in H are the mean `fields`.
    """

    #: That of the equilibrium, or under bias that of the coldest lead.
    temperature: float
    is_driven = False

    def __init__(self, system: System, means: Sequence[Mean], params: Params) -> None:
        self.system, self.means, self.params = system, means, dict(params or {})
        self.fields = {m: c for m, c in system.hamiltonian.terms.items() if m and c.has(Mean)}
        self.pairs = list(dict.fromkeys([*self.fields, *(mean.monomial for mean in means)]))
        place = {pair: k for k, pair in enumerate(self.pairs)}
        self._places = np.array([place[mean.monomial] for mean in means], int)
        self._factors = np.array([complex(mean.factor) for mean in means])
        self._is_real = np.array([bool(mean.is_real) for mean in means], bool)
        self._needed = system.used_symbols()
        self._at_zero = system.values(params, self._needed)
        self._means_define_others = any(x.has(Mean) for x in system.defaults.values())

    def values(self, x: np.ndarray) -> Values:
        """Of all parameters."""
        if self._means_define_others:
            named = {mean.name: value for mean, value in zip(self.means, x)}
            return self.system.values(self.params | named, self._needed)
        return self._at_zero | dict(zip(self.means, x))

    def evaluated(self, expressions: Sequence[sp.Expr], x: np.ndarray) -> np.ndarray:
        return np.array(list(map(Evaluator(self.values(x)), expressions)), complex)

    def fields_at(self, x: np.ndarray) -> np.ndarray:
        return self.evaluated(list(self.fields.values()), x)

    def averages(self, x: np.ndarray) -> np.ndarray:
        """⟨BA⟩ of each of the `pairs`."""
        raise NotImplementedError

    def response(self, x: np.ndarray) -> np.ndarray:
        """The means in the state that x gives."""
        return self._means_among(self.averages(x))

    def _means_among(self, averages: np.ndarray) -> np.ndarray:
        means = self._factors * averages[self._places]
        return np.where(self._is_real, means.real, means)

    def counted_twice(self, x: np.ndarray, averages: np.ndarray) -> float:
        """What Hartree-Fock's free energy lacks of the quadratic model's: the energy in the fields,
        less that of the interaction, which is half of it at a solution."""
        given, new, bare = map(self.fields_at, (x, self._means_among(averages), 0 * x))
        return float(((given - (new + bare) / 2) @ averages[: len(self.fields)]).real)

    def lies_below(self, b: np.ndarray, a: np.ndarray) -> bool:
        """Whether b has a lower Hartree-Fock free energy than a. In a tie it has not."""
        raise NotImplementedError
