"""Topological invariants of the bands below zero energy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import sympy as sp

from ..aliases import Params, Reals
from ..errors import ModelError, ParameterError, suggestion, warn
from ..matrix.parity import to_majoranas
from ..model.model import Model
from .bloch_formulas import majorana_formula
from .bulk import PeriodicModel
from .chiral import chiral_operator
from .mesh import Cells, Refinement, ZoneMesh

#: The dimension of the crystal for each kind of invariant.
DIMENSIONS = {"majorana": 1, "winding": 1, "chern": 2}

#: Gives the owners of some cells and the angles that they add, for each step of a mesh.
_Angles = Callable[[Refinement, int], Iterator[tuple[np.ndarray, np.ndarray]]]


def _turns(bulk: PeriodicModel, matrices: np.ndarray, angles: _Angles | None = None) -> np.ndarray:
    """The sum of the angles over each Hamiltonian's zone, in turns. NaN for a closed gap."""
    counts = (np.linalg.eigvalsh(matrices.sum(axis=1)) < 0).sum(axis=1)
    turns = np.empty(len(matrices))
    for filled in np.unique(counts):
        mesh = ZoneMesh(bulk.hoppings.shifts, matrices[counts == filled], filled)
        total = np.zeros(len(mesh.closed))
        for step in mesh.refinements():
            for owner, angle in angles(step, filled) if angles else ():
                total += np.bincount(owner, angle, len(total))
        turns[counts == filled] = np.where(mesh.closed, np.nan, np.rint(total / (2 * np.pi)) + 0)
    return turns


def _angle_of_determinant(matrices: np.ndarray) -> np.ndarray:
    """As the sum of the eigenvalues' angles, which may pass π while each of them is small."""
    eigenvalues = matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
    return np.asarray(np.angle(eigenvalues).sum(axis=-1))


def _berry_phase(cells: Cells, loop: Sequence[tuple[int, int]], filled: int) -> np.ndarray:
    """∮ A·dk along a loop of corners, where ⟨u(k)|u(k + dk)⟩ = exp(−i A·dk)."""
    states = [cells.states[:, x, y, :, :filled] for x, y in loop]
    overlaps = (
        np.einsum("pam,pan->pmn", u.conj(), v) for u, v in zip(states, [*states[1:], states[0]])
    )
    return -_angle_of_determinant(reduce(np.multiply if filled == 1 else np.matmul, overlaps))


def _has_neighbour(cells: Cells, count: int, step: tuple[int, int]) -> np.ndarray:
    """Whether the cell one step further is among these cells too."""
    places = np.concatenate([cells.place, (cells.place + step) % count])
    keys = np.tile(cells.owner, 2)
    for coordinates in places.T:
        distinct, ranks = np.unique(coordinates, return_inverse=True)
        keys = keys * len(distinct) + ranks
    own, beside = np.split(keys, 2)
    return np.isin(beside, own)


def _berry_fluxes(step: Refinement, filled: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Those of the squares, and of the triangle that is left where a side is halved for only one
    of its two squares. Together they make a closed surface."""
    yield step.finished.owner, _berry_phase(step.finished, [(0, 0), (1, 0), (1, 1), (0, 1)], filled)
    triangles = {
        (0, -1): [(0, 0), (2, 0), (1, 0)],
        (1, 0): [(2, 0), (2, 2), (2, 1)],
        (0, 1): [(2, 2), (0, 2), (1, 2)],
        (-1, 0): [(0, 2), (0, 0), (0, 1)],
    }
    for outwards, loop in triangles.items():
        alone = step.halved.where(~_has_neighbour(step.halved, step.per_axis, outwards))
        yield alone.owner, _berry_phase(alone, loop, filled)


def _phase_steps(step: Refinement, filled: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The change of arg det q over each interval, for h = [[0, q†], [q, 0]]."""
    states = step.finished.states[..., :filled]
    if 2 * filled == states.shape[-2]:
        q = states[..., filled:, :] @ states[..., :filled, :].conj().mT
        yield step.finished.owner, _angle_of_determinant(q[:, 0].conj().mT @ q[:, 1])


def _winding_numbers(bulk: PeriodicModel, matrices: np.ndarray) -> np.ndarray:
    holes = bulk.hole_count
    shared = chiral_operator(matrices, holes)
    operators = [] if shared is None else [shared]
    for one in matrices if shared is None else ():
        if (operator := chiral_operator(one, holes)) is None:
            raise ModelError(
                "h has no chiral symmetry, a Γ with Γ h(k) Γ = −h(k), and so no winding number. "
                'Set the terms that break it to zero, or for a superconductor use "majorana".'
            )
        operators.append(operator)
    basis = np.linalg.eigh(-np.array(operators))[1][:, None]
    return _turns(bulk, basis.conj().mT @ matrices @ basis, _phase_steps)


def _among_majoranas(bulk: PeriodicModel) -> PeriodicModel:
    """With all particles and all holes, which a Pfaffian needs."""
    if not bulk.lattice.has_pairing and not bulk.hole_count:
        raise ModelError(
            "The model has no pairing, and so neither particle-hole symmetry nor a Majorana "
            'number. Give from_bloch a basis with holes, such as ["c", "c†"], or use "winding".'
        )
    return replace(bulk, with_all_holes=True)


def _is_two_copies(bulk: PeriodicModel) -> bool:
    """Whether h was doubled unasked, as when a singlet superconductor is written as sums."""
    if bulk.written_rows or not bulk.hole_count:
        return False
    basis = bulk.basis
    return all(len({basis[k].mode for k in rows}) == len(rows) for rows in bulk.hoppings.groups())


def _majorana_basis(bulk: PeriodicModel) -> np.ndarray:
    """The matrix from the rows of h to Majorana operators."""
    if bulk.hoppings.size % 2:
        raise ModelError("A cell has an odd number of Majoranas, so the chain has no gap.")
    return np.asarray(to_majoranas(bulk.hoppings.size, bulk.lattice.fermion_count).toarray())


def _majorana_numbers(bulk: PeriodicModel, matrices: np.ndarray) -> np.ndarray:
    """The real and imaginary parts of the states below 0 make an orthogonal matrix that brings A
    to its normal form. So its determinant is the sign of Pf A, and LAPACK gives that in batches."""
    basis, n = _majorana_basis(bulk), bulk.hoppings.size
    numbers = 1 + _turns(bulk, matrices)
    for phases in (np.ones(len(bulk.hoppings.shifts)), (-1.0) ** bulk.hoppings.shifts[:, 0]):
        states = (
            basis @ np.linalg.eigh(np.einsum("r,prab->pab", phases, matrices))[1][..., : n // 2]
        )
        numbers *= np.linalg.slogdet(np.concatenate([states.real, states.imag], axis=-1)).sign
    return numbers


def invariant(
    model: Model, kind: str, params: Params = None, *, symbolic: bool = False
) -> Reals | sp.Expr:
    """A topological invariant of the bands below zero energy.

    There are three kinds::

        "majorana"   M = sign[Pf A(0) Pf A(π)], where iA(k) is h(k) among Majorana operators
        "winding"    ν = (1/2π) ∮ d arg det q(k), where h = [[0, q†], [q, 0]] and Γ = diag(1, −1)
        "chern"      C = (1/2π) ∫ d²k (∂_x A_y − ∂_y A_x), where A = i⟨u|∇u⟩

    M is −1 for a superconducting wire with Majorana end states, and else 1. ν needs a chiral
    symmetry Γ, which is found for you. The mesh of k is refined until the integer is certain.

    Parameters
    ----------
    model : Model
        A quadratic model that repeats from −∞ to ∞: in two directions for "chern", and else in one.
    kind : {"majorana", "winding", "chern"}
        Which invariant.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    symbolic : bool
        For "majorana", return an expression whose sign is M wherever the gap is open. Its zeros
        are the phase boundaries. It is in the parameters that `params` does not give.

    Returns
    -------
    numpy.ndarray or sympy.Expr
        Whole numbers as floats, with the broadcast shape of the parameters.

    Raises
    ------
    ModelError
        If the model lacks the dimension or the symmetry that the invariant needs.

    Warns
    -----
    InputWarning
        If the gap at zero energy is closed. The result is NaN there.

    Notes
    -----
    The sign of ν is that of Γ. It is +1 on the sublattice of the first orbital, or else it is τ_x
    or τ_y in the basis (c, c†).

    ν and C are those of the matrix that was given to `Model.from_bloch`, or else of `gg.bloch`. So
    d + id pairing has C = ±2 in the basis ["c_up", "c_dn†"], and ±4 with all particles and holes.

    References
    ----------
    A. Yu. Kitaev, arXiv:cond-mat/0010440. T. Fukui, Y. Hatsugai and H. Suzuki, J. Phys. Soc. Jpn.
    74, 1674 (2005), for the Chern number on a mesh.

    Examples
    --------
    >>> import gaussgraph as gg, sympy as sp
    >>> k, mu, t, Delta = sp.symbols("k mu t Delta", real=True)
    >>> xi, pairing = -2 * t * sp.cos(k) - mu, 2 * sp.I * Delta * sp.sin(k)
    >>> kitaev = gg.Model.from_bloch([[xi, -pairing], [pairing, -xi]], k, ["c", "c†"])
    >>> gg.invariant(kitaev, "majorana", symbolic=True)
    (mu - 2*t)*(mu + 2*t)
    >>> gg.invariant(kitaev, "majorana", {mu: [0, 3], t: 1, Delta: 0.5})
    array([-1.,  1.])
    """
    if not isinstance(kind, str) or kind.lower() not in DIMENSIONS:
        raise ParameterError(f"There is no invariant {kind}. {suggestion(str(kind), DIMENSIONS)}")
    bulk, kind = PeriodicModel.of(model, params), kind.lower()
    if (dimension := bulk.hoppings.dimension) != DIMENSIONS[kind]:
        fix = " Keep a momentum as a parameter, by leaving it out of k in from_bloch."
        raise ModelError(
            f'"{kind}" is for a crystal of dimension {DIMENSIONS[kind]}, and this one has the '
            f"dimension {dimension}.{fix if dimension > DIMENSIONS[kind] else ''}"
        )
    if kind == "majorana":
        bulk = _among_majoranas(bulk)
    if symbolic:
        if kind != "majorana":
            raise ParameterError(f'Only "majorana" has a formula. Compute "{kind}" as a number.')
        basis = sp.Matrix(_majorana_basis(bulk)).applyfunc(sp.nsimplify)
        return majorana_formula(bulk.exactly(), basis)
    matrices = bulk.matrices()
    shape, matrices = matrices.shape[:-3], matrices.reshape(-1, *matrices.shape[-3:])
    if not len(matrices):
        return np.empty(shape)
    if kind == "chern":
        numbers = _turns(bulk, matrices, _berry_fluxes)
    else:
        numbers = (_winding_numbers if kind == "winding" else _majorana_numbers)(bulk, matrices)
    if closed := np.count_nonzero(np.isnan(numbers)):
        where = f" at {closed} of the {len(numbers)} points" if shape else ""
        warn(
            f"The gap at zero energy is closed{where}, or too small to resolve. There the "
            "invariant is not defined, and the result is NaN. If 0 lies inside a band, move it "
            "into the gap with a chemical potential. For the lower of two bands that overlap in "
            "energy, as in Haldane's model, use h - h.trace()/2 * sp.eye(2), with the same "
            "eigenvectors."
        )
    if kind != "majorana" and _is_two_copies(bulk) and np.nan_to_num(numbers).any():
        warn(
            "This invariant counts all particles and all holes, which here form two copies of one "
            'block, such as ["c_up", "c_dn†"]. For the invariant of one block, give that block to '
            "gg.Model.from_bloch."
        )
    return numbers.reshape(shape)[()]
