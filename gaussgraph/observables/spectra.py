"""Spectral functions: ρ(ω) = −Im⟨⟨a; a†⟩⟩/π, as its continuous part and its delta peaks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import Op
from ..algebra.spinors import as_list, is_list
from ..aliases import ArrayLike, OperatorLike, Operators, Option, Params, Reals, Values
from ..console import counted
from ..errors import ModelError, ParameterError, warn
from ..holding import cached_on_owner
from ..model.model import Model
from ..model.parameters import as_numbers, common_shape
from ..model.system import System
from ..numeric.broadcasting import at_points, broadcast, chunks
from ..numeric.poles import is_diagonalised, poles
from ..numeric.program import Program
from ..numeric.routes import solve
from ..symbolic.elimination import solve_for
from ..symbolic.graph import close
from .entry import formula_or_numbers, numbers_only
from .formulas import spectral_formulas
from .programs import program_between

#: So many operators share one search for poles, which computes G between all of them.
_OPERATORS_AT_ONCE = 16


class PlacedDensities(dict[str, Reals]):
    """The result of `site_ldos` for a model with positions, which it keeps for plots."""

    def __init__(self, densities: Mapping[str, Reals], positions: Mapping[str, ArrayLike]) -> None:
        super().__init__(densities)
        self.positions = positions


def _diagonal_program(system: System, a: OperatorLike) -> Program:
    """That of ⟨⟨a; a†⟩⟩."""
    operator = (tuple(system.linear(a).items()),)
    return program_between(system, operator, operator)


def _density(program: Program, z: np.ndarray, values: Values) -> np.ndarray:
    if not program.blocks and not z.imag.any():
        return np.zeros((len(z), *program.shape))
    density = 0 - solve(program, z, values, continuous=True).imag / np.pi
    # Rounding must not make a density negative.
    return np.maximum(density, 0) if z.imag.min() >= 0 else density


def _is_closed(program: Program, modes: Iterable[Op], values: Values) -> bool:
    """Whether the `modes` reach no lead, or only through couplings that are zero."""
    if not program.blocks:
        return True
    lead_of, evaluate = program.system.lead_of, Evaluator(values)
    contacts = (
        coupling
        for name in lead_of
        for _, coupling in program.system.terms_with.get(name, ())
        if coupling.free_symbols <= values.keys()
    )
    in_device = not any(mode.name in lead_of for mode in modes)
    return in_device and not any(np.any(evaluate(x)) for x in contacts)


def _warn_if_no_density(
    program: Program, modes: Iterable[Op], z: np.ndarray, values: Values, density: np.ndarray
) -> None:
    """Below the real axis the result is negative, and on it a closed model gives zero."""
    if np.iscomplexobj(z) and np.any(z.imag < 0):
        warn(
            "Below the real axis this is minus a density of states. To broaden, pass omega + 1j*η."
        )
    if density.size and not (density.any() or z.imag.any()) and _is_closed(program, modes, values):
        warn(
            "This density of states is zero, because no lead broadens the levels: all its weight "
            "is in delta peaks. gg.bound_states and gg.eigenstates list them, and gg.plot.spectrum "
            "draws them. To broaden them by η, pass omega + 1j*η, or broadening=η to a plot."
        )


def density_of_states(
    system: System, a: OperatorLike, omega: ArrayLike, params: Params, *, warns: bool = True
) -> Reals:
    """`ldos` as numbers. A caller that shows the delta peaks too has no need that it `warns`."""
    program = _diagonal_program(system, a)
    z, values = as_numbers(omega, "omega"), system.values(params, program.symbols)

    def at_points(z: np.ndarray, values: Values) -> np.ndarray:
        return _density(program, z, values)[:, 0, 0]

    density = broadcast(program, at_points, z, values, float)
    if warns:
        _warn_if_no_density(program, system.linear(a), z, values, density)
    return density


def ldos(
    model: Model,
    a: OperatorLike,
    omega: ArrayLike,
    params: Params = None,
    *,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The local density of states of a mode, without its delta peaks.

    It is the continuous part of::

        ρ(ω) = −Im ⟨⟨a; a†⟩⟩(ω + i0⁺) / π

    `bound_states` has the delta peaks. A model without leads has nothing else, so its density is 0
    on the real axis, with a warning. For Lorentzians of the width η, pass ω + iη.

    Parameters
    ----------
    model : Model
        A quadratic model.
    a : expression or str
        A mode, such as ``"d_up"``, or a linear combination of modes.
    omega : ArrayLike
        The frequencies. A sympy symbol, such as `gg.omega`, gives the formula.
    params : dict, optional
        Values of the model's parameters, by name or symbol, as in ``{"epsilon": 0.5}``. They take
        the place of the model's defaults. Arrays broadcast against `omega`.
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        In inverse energy, with the broadcast shape of `omega` and the parameters.

    Examples
    --------
    A Majorana halves the peak of a resonant level, from 1/πΓ:

    >>> import gaussgraph as gg
    >>> dot = gg.models.dot_majorana()
    >>> gg.ldos(dot, "d", 0, symbolic=True)
    1/(2*pi*Gamma)
    >>> gg.ldos(dot, "d", 0, {"Gamma": [1, 2]}).round(4)
    array([0.1592, 0.0796])
    """

    def formula(system: System, params: Params) -> sp.Expr:
        return spectral_formulas.ldos(system, a, omega, params)

    def numbers(system: System, params: Params) -> Reals:
        return density_of_states(system, a, omega, params)

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[omega], operators=[a]
    )


@cached_on_owner(8)
def program_of_all_sites(system: System, vertices: tuple[Op, ...]) -> Program:
    graph = close(system, vertices)
    # One generic combination of all vertices measures the error of a typical one.
    phases = [sp.Float(np.cos(2.4 * k * k) * (2 / len(graph.vertices)) ** 0.5) for k in range(13)]
    probe = {v: phases[(k * k + k // 13) % 13] for k, v in enumerate(graph.vertices)}
    return Program(solve_for(graph, [probe], [probe], hold=False), diagonal=True)


def site_ldos(
    model: Model,
    omega: ArrayLike,
    params: Params = None,
    *,
    modes: Sequence[OperatorLike] | None = None,
) -> dict[str, Reals]:
    """The local density of states of many modes, at little more than the cost of one.

    Each is that of `ldos`. All come from one elimination, by selected inversion.

    Parameters
    ----------
    model : Model
        A quadratic model.
    omega : ArrayLike
        The frequencies. ω + iη broadens the levels by η.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `omega`.
    modes : list, optional
        The modes, or their names. The default is all that belong to no lead and no crystal.

    Returns
    -------
    dict
        An array for each mode, by its name.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> density = gg.site_ldos(gg.models.kitaev_chain(3, leads=True), [0, 0.5, 1])
    >>> list(density), density["c0"].shape
    (['c0', 'c1', 'c2'], (3,))
    """

    def numbers(system: System, params: Params) -> dict[str, Reals]:
        vertices = tuple(system.device_modes() if modes is None else map(system.vertex, modes))
        z = as_numbers(omega, "omega")
        if not vertices and modes is None and system.families:
            raise ParameterError(
                'Name the sites of the crystal that you want, as in modes=["c[0, 0]", "c[1, 0]"].'
            )
        if not vertices:
            return {}
        program = program_of_all_sites(system, vertices)
        places, norms = [program.position[v] for v in vertices], [v.norm for v in vertices]

        def density(z: np.ndarray, values: Values) -> np.ndarray:
            return np.asarray(_density(program, z, values)[:, places] * norms)

        values = system.values(params, program.symbols)
        table = broadcast(program, density, z, values, float, (len(vertices),))
        _warn_if_no_density(program, vertices, z, values, table)
        densities = {str(v): table[..., k][()] for k, v in enumerate(vertices)}
        return PlacedDensities(densities, system.positions) if system.positions else densities

    modes = None if modes is None else list(modes)
    return numbers_only(model, params, numbers, operators=modes or (), many_sizes=False)


def _programs_for_poles(system: System, operators: Sequence[OperatorLike]) -> list[Program]:
    """Their diagonal entries are the ⟨⟨a; a†⟩⟩ of the operators, in order."""
    sides = tuple(tuple(system.linear(a).items()) for a in operators)
    if not system.leads and len(sides) > _OPERATORS_AT_ONCE:
        whole = program_between(
            system, sides, (tuple({v: sp.S.One for x in sides for v, _ in x}.items()),)
        )
        if is_diagonalised(whole):
            return [whole]
    groups = (sides[k : k + _OPERATORS_AT_ONCE] for k in range(0, len(sides), _OPERATORS_AT_ONCE))
    return [program_between(system, group, group) for group in groups]


def bound_states(
    model: Model, a: Operators, params: Params = None, *, symbolic: bool = False
) -> list[Option]:
    """The delta peaks in the spectrum of a mode, including those inside a continuum.

    Together with `ldos` they make up the whole spectral function::

        −Im ⟨⟨a; a†⟩⟩/π = ldos(ω) + Σ weight · δ(ω − energy)

    Parameters
    ----------
    model : Model
        A quadratic model.
    a : expression, str or list of them
        A mode, or a linear combination of modes. Those of a list share one search.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    symbolic : bool
        Whether to return formulas, as `GreenFunction.poles` does.

    Returns
    -------
    list
        The (energy, weight) pairs, by ascending energy. Weights below 1e-9 are left out. The number
        of peaks varies, so arrays of parameters give nested lists: ``peaks[i][k]`` has the pairs at
        the i-th value of a parameter, for the k-th operator of a list.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> peaks = gg.bound_states(gg.models.double_dot("symmetric"), "d1")
    >>> [(energy, round(weight, 9)) for energy, weight in peaks]
    [(0.0, 0.5)]

    Both ends of a chain, at three chemical potentials:

    >>> peaks = gg.bound_states(gg.models.kitaev_chain(4), ["c0", "c3"], {"mu": [0.5, 1, 3]})
    >>> len(peaks), len(peaks[0]), len(peaks[0][0])
    (3, 2, 8)
    """
    operators = as_list(a)
    if not operators:
        raise ModelError("The list of operators is empty.")

    def formula(system: System, params: Params) -> list[Option]:
        each = [spectral_formulas.bound_states(system, x, params) for x in operators]
        return each if is_list(a) else each[0]

    def numbers(system: System, params: Params) -> np.ndarray:
        programs = _programs_for_poles(system, operators)
        values = system.values(params, set().union(*(x.symbols for x in programs)))
        out = np.empty(common_shape(values.values()), object)
        for place, _, chunk in counted(chunks(np.zeros(()), values, 1), out.size):
            each = [x for program in programs for x in poles(program, at_points(chunk, 0))]
            out.flat[place.start] = each if is_list(a) else each[0]
        return out

    peaks = formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, operators=operators
    )
    return peaks.tolist() if isinstance(peaks, np.ndarray) else peaks
