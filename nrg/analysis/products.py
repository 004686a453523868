"""Correlators of sums and products of operators, and the response of an even operator.

For A = Σ a_i P_i and B = Σ b_j P_j† in the probes P, ⟨⟨A; B⟩⟩ = Σ a_i ⟨⟨P_i; P_j†⟩⟩ b_j.
"""

from collections.abc import Sequence

import numpy as np

from gaussgraph import ModelError
from gaussgraph.companion import Polynomial, is_odd

from ..engine.spectra.binning import Poles, merged
from ..problem.channels import Terms
from ..problem.problem import Probe

#: A Curie constant below this fraction of the operators' size is rounding.
_ROUNDING = 1e-13
#: At T = 0 a finite chain leaves a screened spin a small moment, below this multiple of χ times the
#: last shell's scale.
_LEFT_OVER = 30
#: The threshold for its square stays between these fractions of the operators' size.
_NO_MOMENT = np.array([1e-10, 1e-4])

#: Groups by number, each with the coefficients of two operators.
Vectors = list[tuple[int, np.ndarray, np.ndarray]]


def is_even(operator: Polynomial) -> bool:
    return not any(map(is_odd, operator.terms))


def is_linear(operator: Polynomial) -> bool:
    return all(len(monomial) == 1 and is_odd(monomial) for monomial in operator.terms)


def require_one_parity(operator: Polynomial, given: object) -> None:
    if not operator.modes() or len(set(map(is_odd, operator.terms))) > 1:
        raise ModelError(
            f"{given} has no spectrum. Its terms must all have an odd number of fermions, or all "
            "an even number."
        )


def vectors(groups: Sequence[Sequence[Probe]], a: Terms, b: Terms) -> Vectors:
    """Each group that both touch, with the coefficients of its probes in a, and conjugates in b."""
    touched = []
    for g, group in enumerate(groups):
        left = np.array([0 if p.composite else a.get(p.factors, 0) for p in group])
        right = np.array([0 if p.composite else b.get(p.dagger.factors, 0) for p in group])
        if left.any() and right.any():
            touched.append((g, left, right))
    return touched


def combined(poles: Sequence[Poles], coefficients: Vectors) -> tuple[np.ndarray, np.ndarray]:
    """The energies and weights of one correlator, from its `vectors`."""
    parts = [
        Poles(poles[g].energies, (a @ poles[g].weights @ b)[:, None, None])
        for g, a, b in coefficients
    ]
    energies, weights = merged([Poles(np.zeros(0), np.zeros((0, 1, 1), complex)), *parts])
    return energies, weights[:, 0, 0]


def relaxation(poles: Poles) -> Poles:
    """The commutator's weights over their energies, u, so that χ(z) = Σ u − z Σ u/(z − E).

    Broadening these keeps the static χ, and the slope of Im χ.
    """
    moving = poles.energies != 0
    E = poles.energies[moving]
    return Poles(E, poles.weights[moving] / E[:, None, None])


def curie_term(
    poles: Sequence[Poles],
    coefficients: Vectors,
    disconnected: complex,
    T: float,
    unscreened: float,
) -> complex:
    """The Curie term, by which the isothermal χ exceeds the limit z → 0. At T = 0 it is 0 or
    infinite.

    `disconnected` is ⟨A⟩⟨B⟩, and `unscreened` is that limit times the scale at which the chain
    ends.
    """
    energies, weights = combined(poles, coefficients)
    moment = weights[energies == 0].sum() - disconnected
    size = sum(abs(a).sum() * abs(b).sum() for _, a, b in coefficients)
    if T:
        return complex(moment / T) if abs(moment) > _ROUNDING * size else 0j
    trace = np.clip((_LEFT_OVER * unscreened) ** 2 / (size or 1), *size * _NO_MOMENT)
    parts = (moment.real, moment.imag)
    return complex(*(np.copysign(np.inf, x) if abs(x) > trace else 0 for x in parts))
