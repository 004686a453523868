"""The linear response of one quadratic operator to another, which is the bubble of two G."""

from __future__ import annotations

import numpy as np
import sympy as sp

from ...algebra.evaluation.evaluator import Evaluator
from ...algebra.polynomial import Polynomial
from ...aliases import ArrayLike, Complexes, OperatorLike, Params
from ...console import counted
from ...errors import ModelError, ParameterError
from ...model.model import Model
from ...model.parameters import as_numbers, as_temperature, common_shape
from ...model.system import System
from ...numeric.thermal.bubble import Bubble
from ..entry import formula_or_numbers
from ..programs import program_between, singles
from . import response_formulas
from .bilinears import nambu_matrix
from .partition_function import WHOLE_BAND, lead_weights


def _require_finite_weights(system: System, operator: Polynomial) -> None:
    weights = lead_weights(system)
    for mode in operator.modes():
        if weights.get(mode.name) == WHOLE_BAND:
            raise ModelError(
                f"{mode} stands for a band of infinite or unknown width, so a response that "
                "contains it depends on the cutoff. Use a FlatBand or a Chain lead for it."
            )


def _numbers(
    system: System,
    A: Polynomial,
    B: Polynomial,
    z: ArrayLike,
    params: Params,
    temperature: ArrayLike,
) -> Complexes:
    system.require_quadratic()
    points, temperatures = as_numbers(z, "z"), as_temperature(temperature)
    if np.any(points.imag < 0):
        raise ParameterError("The response is defined for Im z ≥ 0 only.")
    matrices = nambu_matrix(A), nambu_matrix(B)
    vertices = sorted({v for matrix in matrices for pair in matrix for v in pair})
    program = program_between(system, singles(vertices), singles(vertices))
    values = system.values(params, program.symbols | A.symbols() | B.symbols())
    out = np.zeros(common_shape([points, temperatures, *values.values()]), complex)
    for at in counted(np.ndindex(out.shape), out.size) if all(matrices) else ():
        here = {s: np.broadcast_to(x, out.shape)[at] for s, x in values.items()}
        evaluate, numbers = Evaluator(here), np.zeros((2, len(vertices), len(vertices)), complex)
        for k, matrix in enumerate(matrices):
            for (u, v), x in matrix.items():
                numbers[k, vertices.index(u), vertices.index(v)] = evaluate(x)
        scale = float(program.energy_scale(here))
        extent = max(scale, float(program.band_scale(here)), program.intrinsic_scale(here))
        point, warmth = (np.broadcast_to(x, out.shape)[at] for x in (points, temperatures))
        bubble = Bubble(program, numbers[0], numbers[1], here, scale, extent)
        out[at] = bubble(complex(point), float(warmth))
    return out[()]


def response(
    model: Model,
    A: OperatorLike,
    z: ArrayLike,
    params: Params = None,
    *,
    B: OperatorLike | None = None,
    temperature: ArrayLike = 0,
    symbolic: bool = False,
) -> Complexes | sp.Expr:
    """The susceptibility of two quadratic operators in equilibrium, by Kubo's formula::

        χ(z) = −⟨⟨A; B⟩⟩ = i ∫₀^∞ dt exp(izt) ⟨[A(t), B]⟩

    A term −hB in H changes ⟨A⟩ by χh. Exactly at z = 0 it is the isothermal susceptibility, which
    has the Curie term and not ⟨A⟩⟨B⟩/T. The conventions are those of `nrg.Result.response`.

    Parameters
    ----------
    model : Model
        A quadratic model, with any leads or none.
    A : expression or str
        A sum of products of two operators, such as ``"d† d"``.
    z : ArrayLike
        The frequency, on or above the real axis. A real one means z + i0⁺. A sympy symbol gives the
        formula for z ≠ 0.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `z`.
    B : expression or str, optional
        The operator that the field couples to. By default it is A†.
    temperature : ArrayLike
        k_B T. A sympy symbol gives the formula.
    symbolic : bool
        Whether to return a formula, in the parameters that `params` does not give. For z ≠ 0 the
        model must be finite, with no leads or with wide bands.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Complex, with the broadcast shape of `z`, the temperature and the parameters.

    References
    ----------
    R. Kubo, J. Phys. Soc. Jpn. 12, 570 (1957).

    Examples
    --------
    The quantum capacitance of a resonant level is its density of states at the Fermi level:

    >>> import gaussgraph as gg, sympy as sp
    >>> d, c = gg.fermions("d c")
    >>> epsilon = sp.Symbol("epsilon", real=True)
    >>> H = epsilon * gg.dag(d) * d + gg.plus_hc(gg.dag(c) * d)
    >>> gg.response(gg.Model(H, {"L": gg.WideBand(c)}), "d† d", 0, symbolic=True)
    1/(pi*(epsilon**2 + 1))
    """
    typed = [A] if B is None else [A, B]

    def operators(system: System) -> tuple[Polynomial, Polynomial]:
        first, *second = map(system.operator, typed)
        for operator in (first, *second):
            _require_finite_weights(system, operator)
        return first, second[0] if second else first.dagger()

    def formula(system: System, params: Params) -> sp.Expr:
        return response_formulas.response(system, operators(system), z, params, temperature)

    def numbers(system: System, params: Params) -> Complexes:
        return _numbers(system, *operators(system), z, params, temperature)

    return formula_or_numbers(
        model,
        params,
        formula,
        numbers,
        symbolic=symbolic,
        variables=[z, temperature],
        operators=typed,
    )
