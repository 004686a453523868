"""Exact diagonalisation: the many-body states of a device without its leads."""

import warnings
from collections.abc import Iterator
from math import prod
from numbers import Integral

import numpy as np

from gaussgraph import LimitError, Model, ModelError, ParameterError
from gaussgraph.companion import (
    MAJORANA,
    ArrayLike,
    Complexes,
    Op,
    OperatorLike,
    Operators,
    Params,
    Polynomial,
    Reals,
    System,
    as_list,
    as_temperature,
    common_shape,
    is_odd,
    printable,
    sized_model,
    system_of,
)

from ..analysis.checks import ConvergenceWarning
from ..problem.fock import Fock
from ..problem.memory import available_memory
from .grid_operator import GridOperator, ParameterGrid, batches
from .sectors import Eigenbasis, boltzmann

#: The size of the Fock space of 20 fermions.
MOST_STATES = 2**20
#: The thermal weight that the first state beyond `count` may have without a warning.
_NEGLIGIBLE = 1e-9
#: A weight on the modes below this is the square of a rounding error.
_NO_WEIGHT = 1e-26


class ManyBodyStates:
    """The many-body eigenstates of a device, from `nrg.diagonalize`.

    The axes of the parameters come first in all arrays, and those of the states last. The phase of
    each state is arbitrary, and so is the basis within a degenerate level.
    """

    def __init__(self, grid: ParameterGrid, basis: Eigenbasis, count: int) -> None:
        self._grid, self._basis, self._count = grid, basis, count
        self._order = np.argsort(basis.energies, axis=1, kind="stable")
        self._levels = np.take_along_axis(basis.energies, self._order, 1)

    def __repr__(self) -> str:
        grid = f" on a grid of the shape {self._grid.shape}" if self._grid.shape else ""
        return printable(f"{self._count} of {self._basis.fock.size} many-body states{grid}")

    def _shaped(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self._grid.shape + array.shape[1:])

    @property
    def energies(self) -> np.ndarray:
        """The eigenvalues of H as it was written, ascending on the last axis."""
        return self._shaped(self._levels[:, : self._count].copy())

    @property
    def parity(self) -> np.ndarray:
        """The fermion parity of each state: +1 if it is even, and −1 if it is odd.

        The model's first two Majoranas count as the fermion (γ₁ + iγ₂)/√2, and so on.
        """
        return self._shaped(self._basis.parity[self._order[:, : self._count]])

    def _on_grid(self, polynomial: Polynomial) -> GridOperator:
        return GridOperator.of(self._basis.fock, self._grid.terms(polynomial), self._grid.size)

    def _vectors(self, states: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of points, each with the vectors of its `states`."""
        for batch in batches(len(states), self._basis.fock.size * states.shape[1]):
            yield batch, self._basis.columns(batch, states[batch])

    def _elements(self, polynomial: Polynomial, states: np.ndarray) -> np.ndarray:
        operator, shape = self._on_grid(polynomial), (*states.shape, states.shape[1])
        dtype = np.result_type(operator.dtype, self._basis.groups[0].vectors)
        if prod(shape) * dtype.itemsize > available_memory() / 2:
            raise LimitError(
                f"These matrices have {prod(shape):,} entries, too many for the memory. "
                "Diagonalize with a smaller count, or on a smaller grid."
            )
        elements = np.empty(shape, dtype)
        for batch, vectors in self._vectors(states):
            elements[batch] = vectors.conj().mT @ operator.times(vectors, batch)
        return elements

    def matrix(self, op: OperatorLike) -> np.ndarray:
        """The matrix elements ⟨m|op|n⟩ between the states.

        Parameters
        ----------
        op : operator or str
            Any operator of the device.

        Returns
        -------
        numpy.ndarray
            With m and n on the last two axes, in the order of `energies`.

        Examples
        --------
        >>> import gaussgraph as gg, nrg
        >>> d = gg.fermions("d")
        >>> abs(nrg.diagonalize(gg.Model(gg.dag(d) * d)).matrix("d†"))
        array([[0., 0.],
               [1., 0.]])
        """
        polynomial = self._grid.device_operator(op)
        return self._shaped(self._elements(polynomial, self._order[:, : self._count]))

    def expect(self, op: OperatorLike, temperature: ArrayLike = 0) -> Reals | Complexes:
        """The thermal expectation value, with the chemical potential at 0::

            ⟨op⟩ = Σ_n exp(−E_n/T) ⟨n|op|n⟩ / Z

        At T = 0 it is the average over the ground states.

        Parameters
        ----------
        op : operator or str
            Any operator of the device.
        temperature : ArrayLike
            k_B T. An array broadcasts against the parameters.

        Returns
        -------
        numpy.ndarray
            Real if the operator is Hermitian.

        Warns
        -----
        ConvergenceWarning
            If `count` has left out a state that is occupied at this temperature.

        Examples
        --------
        >>> import gaussgraph as gg, nrg
        >>> d = gg.fermions("d")
        >>> nrg.diagonalize(gg.Model(gg.dag(d) * d)).expect("d† d", [0, 1]).round(4)
        array([0.    , 0.2689])
        """
        polynomial, T = self._grid.device_operator(op), as_temperature(temperature)
        common_shape([T, *self._grid.values.values()])
        weights = boltzmann(self._shaped(self._levels[:, : self._count + 1]), T + 0.0)
        if np.any(weights[..., self._count :] > _NEGLIGIBLE):
            warnings.warn(
                f"The states beyond the lowest {self._count} are occupied at this temperature, or "
                "degenerate with the ground state, and are missing. Raise count.",
                ConvergenceWarning,
                stacklevel=2,
            )
        occupied = np.count_nonzero(weights[..., : self._count], axis=-1)
        states = self._order[:, : np.max(occupied, initial=1)]
        operator, diagonal = self._on_grid(polynomial), np.empty(states.shape, complex)
        for batch, vectors in self._vectors(states):
            diagonal[batch] = (vectors.conj() * operator.times(vectors, batch)).sum(axis=1)
        weights = weights[..., : states.shape[1]]
        mean = (weights * self._shaped(diagonal)).sum(axis=-1) / weights.sum(axis=-1)
        return np.asarray(mean.real if polynomial == polynomial.dagger() else mean)[()]

    def _lowest_of_parity(self, parity: int) -> np.ndarray:
        """The number of that state at each point."""
        energies = np.where(self._basis.parity == parity, self._basis.energies, np.inf)
        if np.any((energies == energies.min(axis=1, keepdims=True)).sum(axis=1) > 1):
            warnings.warn(
                f"The lowest {'even' if parity > 0 else 'odd'} level is degenerate, so the "
                "Majorana polarisation depends on the choice of its state. Add a small field.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return np.asarray(energies.argmin(axis=1))

    def majorana_polarization(self, modes: Operators) -> Reals:
        """How close the lowest even and odd states are to differing by one Majorana on a site.

        It is 1 if a single Majorana has weight on the modes, and 0 for an ordinary fermion::

            M = |Σ (w² − z²)| / Σ (|w|² + |z|²),    w = ⟨odd|c + c†|even⟩,    z = ⟨odd|c − c†|even⟩

        Parameters
        ----------
        modes : operator, str or list
            The operators c that the sums run over, such as the two spins of one dot.

        Returns
        -------
        numpy.ndarray
            With the shape of the parameters. It is 0 where the modes have no weight.

        References
        ----------
        Tsintzis, Seoane Souto and Leijnse, Phys. Rev. B 106, L201404 (2022).

        Examples
        --------
        Two sites with equal hopping and pairing have a Majorana on each:

        >>> import gaussgraph as gg, nrg
        >>> a, b = gg.fermions("a b")
        >>> states = nrg.diagonalize(gg.Model(gg.plus_hc(gg.dag(a) * b + a * b)))
        >>> print(states.majorana_polarization("a").round(12))
        1.0
        """
        operators = [self._grid.device_operator(mode) for mode in as_list(modes)]
        terms = [monomial for c in operators for monomial in c.terms]
        if not terms or not all(len(monomial) == 1 and is_odd(monomial) for monomial in terms):
            raise ModelError(
                'The Majorana polarisation takes fermions or Majoranas, as in ["d_up", "d_dn"].'
            )
        pair = np.column_stack([self._lowest_of_parity(-1), self._lowest_of_parity(1)])
        elements = np.array([self._elements(c, pair) for c in operators])
        removed, added = elements[..., 0, 1], elements[..., 1, 0].conj()
        w, z = removed + added, removed - added
        weight = (abs(w) ** 2 + abs(z) ** 2).sum(axis=0)
        ratio = abs((w**2 - z**2).sum(axis=0)) / np.where(weight > _NO_WEIGHT, weight, np.inf)
        return self._shaped(ratio)[()]


def _device_space(system: System) -> Fock:
    """The Majoranas pair up in the model's order. The last gets a partner, if it needs one."""
    modes = system.device_modes()
    if not modes:
        raise ModelError("The model has only leads, so there is no device to diagonalise.")
    majoranas = [op for op in modes if op.kind == MAJORANA]
    if len(majoranas) % 2:
        majoranas.append(Op(MAJORANA, "", 0.5))
    others = ((op,) for op in modes if op.kind != MAJORANA)
    fock = Fock((*others, *zip(majoranas[::2], majoranas[1::2])))
    if fock.size > MOST_STATES:
        raise LimitError(
            f"The device has more than {MOST_STATES:,} many-body states, which is the limit: that "
            "of 20 fermions. For a quadratic model, use gg.eigenstates."
        )
    return fock


def diagonalize(model: Model, params: Params = None, *, count: int | None = None) -> ManyBodyStates:
    """The many-body eigenstates of the device alone. Every term with a lead's mode is left out.

    H may hold any interactions, pairing, Majoranas, spins and bosons. Its conserved charges and
    parities are found, and each sector is diagonalised by itself. An odd number of Majoranas is
    completed by one that couples to nothing, so that each level occurs with both parities.

    Parameters
    ----------
    model : Model
        The model, with up to 20 fermions or as many states.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast.
    count : int, optional
        How many of the lowest states to find. Large sectors then use the sparse Lanczos method.
        By default all states are found, which needs sectors of at most 8192 states.

    Returns
    -------
    ManyBodyStates
        With the `energies`, their `parity`, and the matrix elements of any operator.

    See Also
    --------
    master_equation : The same states, weakly coupled to biased leads.

    Examples
    --------
    A dot with one electron has a spin doublet as its ground state:

    >>> import gaussgraph as gg, nrg
    >>> states = nrg.diagonalize(gg.models.anderson(), {"epsilon": -0.25, "U": 1})
    >>> states.energies
    array([-0.25, -0.25,  0.  ,  0.5 ])
    >>> states.parity
    array([-1, -1,  1,  1])
    """
    model, params = sized_model(model, params)
    system = system_of(model)
    fock = _device_space(system)
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise ParameterError(f"count must be a whole number from 1 on, or None, not {count!r:.40}.")
    count = fock.size if count is None else min(int(count), fock.size)
    device = system.hamiltonian.where(lambda m: not any(op.name in system.lead_of for op in m))
    grid = ParameterGrid.of(system, params, device.symbols())
    hamiltonian = GridOperator.of(fock, grid.terms(device), grid.size)
    # One state more shows whether a thermal average is complete.
    basis = Eigenbasis.of(fock, hamiltonian, hamiltonian.changes(fock), count + 1)
    return ManyBodyStates(grid, basis, count)
