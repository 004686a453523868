"""The one-particle matrix of a closed device, and its eigenstates."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from operator import index

import numpy as np
import scipy.sparse
import sympy as sp

from ..algebra.polynomial import Op, is_interaction
from ..aliases import Params
from ..errors import ModelError, ParameterError, warn
from ..matrix.eigensolver import Eigensystem
from ..matrix.operator_matrix import OperatorMatrix, device_matrix
from ..model.exact_values import exact_values
from ..model.model import Model, any_system_of
from ..model.parameters import as_reals
from ..model.sums.lattices import is_infinite
from ..model.sums.sizing import sized
from ..model.system import System
from ..observables.entry import numbers_only
from .amplitudes import States, checked_state

#: A state is a fermion if its overlap with its conjugate is below this. A Majorana's is 1.
_SELF_CONJUGATE = 0.5


def _closed_device(model: Model, system: System) -> OperatorMatrix:
    """The matrix of `system`, which is the `model` with its sums written out."""
    written = any_system_of(model)
    is_endless = written.has_open_sums and any(map(is_infinite, written.hamiltonian.terms.items()))
    if is_endless or system.leads.keys() != written.leads.keys():
        raise ModelError(
            "An infinite chain or crystal has no finite matrix, and no discrete levels. Give it a "
            "finite size, or use gg.bands, gg.ldos and gg.bound_states."
        )
    matrix = device_matrix(system)
    if not matrix.size:
        raise ModelError("The model has no device: all its modes belong to leads.")
    return matrix


def _normalised(op: Op) -> sp.Expr:
    return op.as_sympy() if op.norm == 1 else op.as_sympy() / sp.sqrt(op.norm)


def _symbolic_matrix(model: Model, params: Params) -> tuple[sp.Matrix, tuple[Op, ...]]:
    """The values go into the matrix and not into the model, so that they never change the basis."""
    system, rest = sized(any_system_of(model), params)
    values = exact_values(rest, system.symbols)
    terms = system.hamiltonian.terms
    kept = system.hamiltonian.where(
        lambda m: not is_interaction(m) or terms[m].xreplace(values) != 0
    )
    matrix = _closed_device(model, replace(system, hamiltonian=kept))
    return matrix.symbolic().xreplace(values), matrix.basis


def hamiltonian_matrix(
    model: Model, params: Params = None, *, symbolic: bool = False
) -> tuple[scipy.sparse.csr_array | np.ndarray | sp.Matrix, list[sp.Expr]]:
    """The one-particle matrix of the device alone. The leads' modes are left out.

    The matrix M and the basis Ψ obey [Ψ, H] = MΨ. Without pairing, Ψ = (c₁, c₂, …) and M is the
    hopping matrix h. With pairing or Majoranas, M is the Bogoliubov-de Gennes matrix::

        H = ½ Ψ† M Ψ + constant,    Ψ = (c₁, …, c₁†, …, γ₁, …),    M = [[h, Δ], [Δ†, −hᵀ]]

    with one more row and column for each Majorana. A Majorana with γ² = 1 stands in Ψ as γ/√2.

    Parameters
    ----------
    model : Model
        A quadratic model of finite size.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Only the length N of a chain changes
        the basis. So a model with pairing keeps its holes at Δ = 0.
    symbolic : bool
        Whether to return a sympy matrix. The parameters that `params` leaves out stay symbols.

    Returns
    -------
    matrix : scipy.sparse.csr_array or sympy.Matrix
        For arrays in `params`, a numpy array of their broadcast shape, which holds the matrices.
    basis : list
        The operator of each row.

    See Also
    --------
    gaussgraph.eigenstates : The eigenvalues and eigenvectors of this matrix.
    gaussgraph.Model.from_matrices : The way back, from matrices to a model.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> matrix, basis = gg.hamiltonian_matrix(gg.models.kitaev_chain(2), symbolic=True)
    >>> basis
    [c0, c1, Dagger(c0), Dagger(c1)]
    >>> matrix
    Matrix([
    [  -mu,     -t,      0, Delta],
    [   -t,    -mu, -Delta,     0],
    [    0, -Delta,     mu,     t],
    [Delta,      0,      t,    mu]])
    """

    def numbers(system: System, params: Params) -> tuple[np.ndarray, tuple[Op, ...]]:
        matrix = _closed_device(model, system)
        entries = matrix.entries(system.values(params, matrix.symbols()))
        matrices = np.empty(entries.shape[:-1], object)
        for point in np.ndindex(matrices.shape):
            matrices[point] = matrix.sparse(entries[point])
        return matrices[()], matrix.basis

    if symbolic:
        matrix, basis = _symbolic_matrix(model, params)
    else:
        matrix, basis = numbers_only(model, params, numbers, many_sizes=False)
    return matrix, [_normalised(op) for op in basis]


class MajoranaPair(States):
    """The two Majorana wavefunctions γ₁ and γ₂ of a level, as two `States` with v = u*."""

    def __init__(self, system: System, params: Params, u: np.ndarray) -> None:
        super().__init__(system, params)
        self._u = u

    @property
    def u(self) -> np.ndarray:
        """The particle amplitudes, with the last axes (mode, 2)."""
        return self._u

    @cached_property
    def v(self) -> np.ndarray:
        """The hole amplitudes, which are u* on all fermions."""
        return self._u.conj() * ~self._is_majorana[:, None]

    def _label(self, index: int) -> str:
        return rf"$\gamma_{index + 1}$"

    def __repr__(self) -> str:
        return f"MajoranaPair(on {len(self.modes)} modes)"


class Eigenstates(States):
    """The levels of a closed device with their wavefunctions, as `gg.eigenstates` returns them.

    Each state is normalised to ``Σ (|u|² + |v|²) = 1``, and has an arbitrary phase. A degenerate
    level has an arbitrary orthonormal basis. With pairing, each quasiparticle appears twice: at E
    with (u, v), and at −E with (v*, u*). That also holds for a pair of levels at exactly 0.
    """

    def __init__(self, system: System, params: Params, count: int, near: float) -> None:
        super().__init__(system, params)
        matrix = device_matrix(system)
        entries = matrix.entries(system.values(params, matrix.symbols()))
        self._solution = Eigensystem(matrix, entries, count, near)
        self._fermions = matrix.fermion_count

    @property
    def energies(self) -> np.ndarray:
        """The levels, ascending on the last axis.

        Their absolute error is about 10⁻¹⁴ of the largest level, and smaller ones are given as 0.
        """
        return self._solution.energies

    @cached_property
    def u(self) -> np.ndarray:
        """The amplitudes of particles and Majoranas, with the last axes (mode, state)."""
        vectors, n = self._solution.vectors, self._fermions
        if len(self.modes) == n:
            return vectors[..., :n, :]
        return np.delete(vectors, np.s_[n : 2 * n], axis=-2)

    @cached_property
    def v(self) -> np.ndarray:
        """The hole amplitudes, with the last axes (mode, state). They are 0 without pairing."""
        holes = self._solution.vectors[..., self._fermions : 2 * self._fermions, :]
        if holes.shape == self.u.shape:
            return holes
        v = np.zeros_like(self.u)
        v[..., : holes.shape[-2], :] = holes
        return v

    @cached_property
    def parity(self) -> np.ndarray | np.int64:
        """The fermion parity of the ground state: +1 for an even number of fermions, else −1.

        It is the sign of a Pfaffian, and so does not depend on `count` and `near`. With an exact
        zero mode or an unpaired Majorana, both parities are ground states, and either is returned.

        The first two Majoranas in `modes` count as the fermion (γ₁ + iγ₂)/√2, and so on. Thus
        H = iε γ₁γ₂ has the parity +1 for ε > 0.
        """
        return np.where(self._solution.parities() < 0, -1, 1)[()]

    def majoranas(self, state: int | None = None) -> MajoranaPair:
        """The two Majorana wavefunctions that make up a pair of levels ±E.

        If f† creates the state, they are the amplitudes of::

            γ₁ = (e^{iφ} f† + h.c.)/√2,    γ₂ = (i e^{iφ} f† + h.c.)/√2

        The phase φ makes their densities on the sites as different as possible. Any level can be
        split like this, but only in a topological wire do the two lie at opposite ends.

        Parameters
        ----------
        state : int, optional
            The place of either level in `energies`. The default is the pair nearest to zero.

        Returns
        -------
        MajoranaPair
            Two normalised states. The first lies nearer to the start of `modes`.

        Examples
        --------
        At the sweet spot of a Kitaev chain, each Majorana sits on one end site:

        >>> import gaussgraph as gg
        >>> pair = gg.eigenstates(gg.models.kitaev_chain(3)).majoranas()
        >>> pair.density().round(9).T
        array([[1., 0., 0.],
               [0., 0., 1.]])
        """
        u, v, is_majorana = self.u, self.v, self._is_majorana[:, None]
        overlaps = u * np.where(is_majorana, u, 2 * v)
        is_fermion = abs(overlaps.sum(axis=-2)) < _SELF_CONJUGATE
        chosen = np.where(is_fermion, abs(self.energies), np.inf).argmin(axis=-1)
        if state is not None:
            chosen = np.full_like(chosen, checked_state(state, self.energies.shape[-1]))
        if not np.take_along_axis(is_fermion, chosen[..., None], axis=-1).all():
            raise ModelError(
                "This state is an unpaired Majorana. It has no partner, and its wavefunction is "
                "its own u and v."
            )
        u, v, overlaps = (
            np.take_along_axis(x, chosen[..., None, None], axis=-1) for x in (u, v, overlaps)
        )
        # The densities of γ₁ and γ₂ on a site differ by 2 Re(e^{2iφ} overlap).
        on_sites = self._on_sites(overlaps)
        phases = np.exp(-0.25j * np.angle((on_sites**2).sum(axis=-2, keepdims=True))) * [1, 1j]
        pair = (phases * u + (phases * np.where(is_majorana, u, v)).conj()) / np.sqrt(2)
        weights = abs(pair) ** 2 * np.where(is_majorana, 1, 2)
        order = np.argsort(np.arange(len(self.modes)) @ weights, axis=-1, kind="stable")
        pair = np.take_along_axis(pair, order[..., None, :], axis=-1)
        return MajoranaPair(self._system, self._params, pair)

    def _label(self, index: int) -> str:
        digits, _, exponent = f"{self.energies[index]:.3g}".partition("e")
        return rf"$E = {digits} \times 10^{{{int(exponent)}}}$" if exponent else f"$E = {digits}$"

    def __repr__(self) -> str:
        *grid, count = self.energies.shape
        over = f", over parameters of the shape {tuple(grid)}" if grid else ""
        return f"Eigenstates({count} levels on {len(self.modes)} modes{over})"


def _checked_count(count: int | None, size: int) -> int:
    if count is None:
        return size
    if isinstance(count, bool) or not hasattr(count, "__index__") or not 0 < count <= size:
        raise ParameterError(
            f"count is a whole number from 1 to the model's {size} levels, not {count!r}."
        )
    return index(count)


def eigenstates(
    model: Model, params: Params = None, *, count: int | None = None, near: float = 0
) -> Eigenstates:
    """The levels and wavefunctions of the device alone. The leads' modes are left out.

    They are the eigenvalues and eigenvectors of `hamiltonian_matrix`::

        M (u, v) = E (u, v)

    With pairing or Majoranas the levels come in pairs ±E, and E > 0 is the energy that it costs to
    add a quasiparticle. Small models are diagonalised whole. For a few levels of a large model,
    a sparse solver is used.

    Parameters
    ----------
    model : Model
        A quadratic model of finite size.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast, and their axes come
        first in all results. The length N of a chain takes one value.
    count : int, optional
        Find only this many levels. The default is all.
    near : float
        The energy to which those levels are nearest.

    Returns
    -------
    Eigenstates
        With the `energies`, the amplitudes `u` and `v` on the `modes`, and the ground state's
        `parity`. Its methods give densities, values of operators and Majorana wavefunctions.

    See Also
    --------
    gaussgraph.bound_states : The discrete levels of a device together with its leads.
    gaussgraph.plot.spectrum : The levels against a parameter.

    Examples
    --------
    A Kitaev chain at its sweet spot has one Majorana on each end site:

    >>> import gaussgraph as gg
    >>> states = gg.eigenstates(gg.models.kitaev_chain(3))
    >>> states.energies.round(9)
    array([-2., -2.,  0.,  0.,  2.,  2.])
    >>> states.majoranas().density().round(9)
    array([[1., 0.],
           [0., 0.],
           [0., 1.]])
    """
    target = as_reals(near, "near")
    if target.ndim:
        raise ParameterError("near is one energy, and no array.")
    if count is None and target != 0:
        warn("near has no effect without count: all levels are found. Give both, as in count=10.")

    def numbers(system: System, params: Params) -> Eigenstates:
        size = _closed_device(model, system).size
        return Eigenstates(system, params, _checked_count(count, size), float(target))

    return numbers_only(model, params, numbers, many_sizes=False)
