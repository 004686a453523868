"""The one way from a user's call to an observable.

Here, and nowhere further in, a call is sent to its formula or to its numbers. Code for numbers gets
an ordinary quadratic system: open sums are written out, and infinite chains have become leads.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.names import find_name
from ..algebra.polynomial import is_interaction
from ..aliases import OperatorLike, Params
from ..holding import cached_on_owner
from ..model.exact_values import is_symbolic
from ..model.model import Model, any_system_of
from ..model.sums.sizing import for_each_size, sized
from ..model.system import System

Numbers = TypeVar("Numbers")
Formula = TypeVar("Formula")


def wants_formula(symbolic: bool, variables: Iterable[object]) -> bool:
    """Whether it is asked for, or one of the `variables`, such as ω or T, holds a symbol."""
    return symbolic or any(map(is_symbolic, variables))


def formula_or_numbers(
    model: Model,
    params: Params,
    formula: Callable[[System, Params], Formula],
    numbers: Callable[[System, Params], Numbers],
    *,
    symbolic: bool,
    variables: Iterable[object] = (),
    operators: Iterable[OperatorLike] = (),
    many_sizes: bool = True,
) -> Formula | Numbers:
    """The formula if the call wants one, and else the numbers."""
    if wants_formula(symbolic, variables):
        return formula(any_system_of(model), params)
    return numbers_only(model, params, numbers, operators=operators, many_sizes=many_sizes)


def numbers_only(
    model: Model,
    params: Params,
    numbers: Callable[[System, Params], Numbers],
    *,
    operators: Iterable[OperatorLike] = (),
    many_sizes: bool = True,
) -> Numbers:
    """`numbers` of the model at the sizes in `params`, with the `operators` inside its device.

    With `many_sizes`, a size may be an array, which broadcasts against the result.
    """
    system, operators = any_system_of(model), list(operators)

    def at_one_size(params: Params) -> Numbers:
        ordinary, params = sized(system, params, operators)
        return numbers(_without_vanishing_interactions(ordinary, params), params)

    return for_each_size(system, params, at_one_size) if many_sizes else at_one_size(params)


def lead_names(model: Model, *typed: str) -> list[str]:
    """As the model spells them. An unknown name stays, since an infinite chain may get it."""
    leads = any_system_of(model).leads
    return [name if name in leads else find_name(str(name), leads) or name for name in typed]


def _without_vanishing_interactions(system: System, params: Params) -> System:
    """An interacting model is quadratic at U = 0."""
    interactions, quadratic = _split(system)
    if not interactions:
        return system
    values = system.values(params, ())
    evaluate = Evaluator(values)
    vanish = (x.free_symbols <= values.keys() and not np.any(evaluate(x)) for x in interactions)
    return quadratic if all(vanish) else system


@cached_on_owner(1)
def _split(system: System) -> tuple[list[sp.Expr], System]:
    """The coefficients of the interactions, and the system without them."""
    terms = () if system.is_numeric else system.hamiltonian.terms.items()
    interactions = [coefficient for monomial, coefficient in terms if is_interaction(monomial)]
    if not interactions:
        return [], system
    quadratic = system.hamiltonian.where(lambda monomial: not is_interaction(monomial))
    return interactions, replace(system, hamiltonian=quadratic)
