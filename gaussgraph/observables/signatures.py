"""The two signs of a Majorana in a dot's spectrum, after Cifuentes and Dias da Silva."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..algebra.names import find_name
from ..aliases import ArrayLike, Name, OperatorLike, Params, Reals
from ..errors import ModelError, ParameterError
from ..model.model import Model, model_of
from ..model.parameters import as_reals
from ..model.system import System
from .entry import numbers_only
from .spectra import ldos

#: A smaller πΓρ↑(0) counts as zero, of which nothing is half.
_EMPTY = 0.005

#: A dot's name, such as "d1", or its two modes, spin up first.
Dot: TypeAlias = str | Sequence[OperatorLike]


class Signatures(NamedTuple):
    """The Majorana signatures of a dot. Each attribute has the broadcast shape of the parameters.

    Attributes
    ----------
    up, down : float or numpy.ndarray
        πΓρ(0) of each spin.
    type_i : bool or numpy.ndarray
        Whether ρ↓(0) is half of ρ↑(0), and not zero.
    type_ii : bool or numpy.ndarray
        Whether πΓρ(0) is 1/2 for spin down, but not for spin up.
    """

    up: Reals
    down: Reals
    type_i: NDArray[np.bool_] | np.bool_
    type_ii: NDArray[np.bool_] | np.bool_


def spin_pair(system: System, dot: Dot) -> tuple[OperatorLike, OperatorLike]:
    """The two modes of a dot that is given by its name, or as an (up, down) pair."""
    if isinstance(dot, tuple | list) and len(dot) == 2:
        return dot[0], dot[1]
    up, down = (find_name(f"{dot}{arrow}", system.modes) for arrow in "↑↓")
    if up is None or down is None:
        raise ModelError(
            f"The model has no modes {dot}_up and {dot}_dn. Use a model with spin, or give the "
            "dot as a pair (up, down)."
        )
    return up, down


def classify(
    system: System,
    density: Callable[[OperatorLike], Reals],
    dot: Dot,
    params: Params,
    gamma: ArrayLike | Name | None,
    tolerance: float,
) -> Signatures:
    """The signatures from `density`, which gives ρ(0) of a mode."""
    if not 0 < tolerance < 1:
        raise ParameterError("tolerance is a fraction between 0 and 1.")
    if gamma is None:
        gamma = next((name for name in ("Gamma_1", "Gamma") if name in system.symbols), None)
    name = str(getattr(gamma, "name", gamma))
    if name in system.symbols:
        gamma = system.values(params, [system.symbols[name]])[system.symbols[name]]
    elif gamma is None:
        raise ParameterError("Give gamma=, the lead's Γ, as a number or as a parameter's name.")
    up, down = (np.pi * as_reals(gamma, "gamma") * density(mode) for mode in spin_pair(system, dot))
    type_i = (up > _EMPTY) & (abs(2 * down - up) <= tolerance * up)
    type_ii = (abs(2 * down - 1) <= tolerance) & (abs(2 * up - 1) > tolerance)
    return Signatures(up, down, type_i, type_ii)


def signatures(
    model: Model,
    dot: Dot,
    params: Params = None,
    *,
    gamma: ArrayLike | Name | None = None,
    tolerance: float = 0.05,
) -> Signatures:
    """The two signatures of a Majorana in the spectrum of a spinful dot at zero energy.

    With the densities of states ρ↑ and ρ↓, and the lead's width Γ, they are::

        type I:   ρ↓(0) = ρ↑(0)/2, and πΓρ↑(0) > 0.005
        type II:  πΓρ↓(0) = 1/2, while πΓρ↑(0) is not 1/2

    Parameters
    ----------
    model : Model
        A quadratic model with spin.
    dot : str or pair
        A name such as ``"d1"``, for the modes d1_up and d1_dn, or the two modes (up, down).
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays of gate voltages give a map.
    gamma : ArrayLike or str, optional
        Γ, or the name of its parameter. The default is the parameter Gamma_1 or Gamma.
    tolerance : float
        The relative tolerance of each equality.

    Returns
    -------
    Signatures
        `up` and `down` are πΓρ(0) of each spin, and `type_i` and `type_ii` are the verdicts.

    References
    ----------
    J. D. Cifuentes and L. G. G. V. Dias da Silva, arXiv:1905.09140.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> result = gg.signatures(gg.models.dot_majorana(spinful=True), "d")
    >>> print(result.up.round(9), result.down.round(9), result.type_i)
    1.0 0.5 True
    """

    def numbers(system: System, params: Params) -> Signatures:
        def density(mode: OperatorLike) -> Reals:
            return ldos(model_of(system), mode, 0, params)

        return classify(system, density, dot, params, gamma, tolerance)

    return numbers_only(model, params, numbers, many_sizes=False)
