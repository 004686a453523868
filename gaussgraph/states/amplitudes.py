"""One-particle states as amplitudes on modes, and the densities and currents that they carry."""

from __future__ import annotations

from copy import deepcopy
from functools import cached_property

import numpy as np

from ..algebra.polynomial import MAJORANA, Op
from ..algebra.spinors import as_list, is_list
from ..aliases import OperatorLike, Operators, Params
from ..errors import ModelError, ParameterError, listing
from ..holding import PicklesWithoutCaches
from ..matrix.operator_matrix import OperatorMatrix, device_modes
from ..model.system import System
from .sites import site_of, spin_of_mode, sum_over_groups

_PAULI = {
    "spin_x": np.array([[0, 1], [1, 0]]),
    "spin_y": np.array([[0, -1j], [1j, 0]]),
    "spin_z": np.array([[1, 0], [0, -1]]),
}
#: A current below this share of what the bond could carry is a rounding error.
_NO_CURRENT = 1e-14
#: What `States.density` can give.
DENSITIES = ("probability", "charge", *_PAULI)


class States(PicklesWithoutCaches):
    """One-particle states, each with a particle amplitude u and a hole amplitude v on every mode.

    A state is created by::

        Σ_j (u_j c_j† + v_j c_j) + Σ_k u_k γ_k

    where each Majorana is scaled to γ² = ½. The axes of the parameters come first in all arrays,
    and the last axis runs over the states.
    """

    def __init__(self, system: System, params: Params) -> None:
        self._system, self._params = system, deepcopy(dict(params or {}))

    @property
    def u(self) -> np.ndarray:
        """The amplitudes of particles and Majoranas, with the last axes (mode, state)."""
        raise NotImplementedError

    @property
    def v(self) -> np.ndarray:
        """The hole amplitudes, with the last axes (mode, state). They are 0 on Majoranas."""
        raise NotImplementedError

    def _label(self, index: int) -> str:
        """What a plot's legend calls one state."""
        return f"state {index}"

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """The name of the mode in each row of `u` and `v`: the fermions, and then the Majoranas."""
        return tuple(mode.name for mode in device_modes(self._system))

    @cached_property
    def sites(self) -> tuple[str, ...]:
        """The name of each row of `density`. The site c_3 has the modes c_3_up and c_3_dn."""
        return tuple(dict.fromkeys(map(site_of, self.modes)))

    @cached_property
    def _is_majorana(self) -> np.ndarray:
        return np.array([mode.kind == MAJORANA for mode in device_modes(self._system)])

    @cached_property
    def _row(self) -> dict[Op, int]:
        return {mode: k for k, mode in enumerate(device_modes(self._system))}

    def _require_device(self, modes: set[Op]) -> None:
        if outside := sorted(mode.name for mode in modes - self._row.keys()):
            raise ModelError(
                f"The states have no amplitude on {listing(outside)}: a lead's modes are left out."
            )

    def _amplitude(self, op: Op) -> np.ndarray:
        """That on one operator of the Nambu basis."""
        return (self.u if op == op.mode else self.v)[..., self._row[op.mode], :]

    def _value(self, operator: OperatorLike) -> np.ndarray:
        if isinstance(operator, str) and operator in DENSITIES:
            return self.density(operator).sum(axis=-2)
        polynomial = self._system.operator(operator)
        self._require_device(polynomial.modes())
        matrix = OperatorMatrix.of(polynomial, sorted(polynomial.modes()), nambu=True)
        entries = matrix.entries(self._system.values(self._params, matrix.symbols()))
        if not matrix.size:
            return np.zeros_like(self.u[..., 0, :].real)
        psi = np.stack([self._amplitude(op) for op in matrix.basis], axis=-2)
        left, right = psi[..., matrix.rows, :].conj(), psi[..., matrix.columns, :]
        value = np.einsum("...ks,...k,...ks->...s", left, entries, right)
        return value.real if polynomial == polynomial.dagger() else value

    def value(self, operator: Operators) -> np.ndarray:
        """The value of a quadratic operator in each state.

        It is the amount by which the operator's expectation value changes when the state is
        occupied. So c†c has the value ``|u|² − |v|²``, H has the state's energy, and in general::

            c_i† c_j  →  u_i* u_j − v_j* v_i
            c_i† c_j† →  u_i* v_j − u_j* v_i

        Parameters
        ----------
        operator : expression, str or list of them
            A sum of products of two operators, such as ``"d_up† d_up - d_dn† d_dn"``. A constant
            term adds nothing. The name of a `density`, such as "charge", gives its total.

        Returns
        -------
        numpy.ndarray
            One value for each state, on the last axis. A list of operators adds an axis before it.
            The values are real if the operator is Hermitian.

        Examples
        --------
        The bonding and the antibonding state of a dimer:

        >>> import gaussgraph as gg
        >>> states = gg.eigenstates(gg.Model.from_matrices([[0, -1], [-1, 0]]))
        >>> states.value("c0† c1 + c1† c0").round(9)
        array([ 1., -1.])
        """
        values = [self._value(x) for x in as_list(operator)]
        if not values:
            raise ModelError("The list of operators is empty.")
        return np.stack(values, axis=-2) if is_list(operator) else values[0]

    def _spin_on_modes(self, pauli: np.ndarray) -> np.ndarray:
        """The value of ½ Σ_t c_s† σ_st c_t for each mode c_s."""
        spins = np.array([spin_of_mode(name) for name in self.modes]) * ~self._is_majorana
        if not spins.any():
            raise ModelError("No mode has a spin. Names that end in _up and _dn have one.")
        row = {(site_of(name), spin): k for k, (name, spin) in enumerate(zip(self.modes, spins))}
        partners = [row.get((site_of(x), -spins[k]), k) for k, x in enumerate(self.modes)]
        s, u, v = (spins < 0).astype(int), self.u, self.v
        same = (pauli[s, s] * (spins != 0))[:, None]
        flip = (pauli[s, 1 - s] * (spins[partners] != spins))[:, None]
        flipped = u.conj() * u[..., partners, :] - v[..., partners, :].conj() * v
        return (same * (abs(u) ** 2 - abs(v) ** 2) + flip * flipped).real / 2

    def density(self, kind: str = "probability") -> np.ndarray:
        """The probability, the charge or the spin of each state on each site.

        They are sums over the modes of a site::

            probability:  Σ (|u|² + |v|²)
            charge:       Σ (|u|² − |v|²), the `value` of Σ c†c
            spin_x:       the `value` of ½ Σ c_s† (σ_x)_st c_t

        Parameters
        ----------
        kind : {"probability", "charge", "spin_x", "spin_y", "spin_z"}
            The quantity. The charge is that of a particle, so an electron counts as +1.

        Returns
        -------
        numpy.ndarray
            A row for each of the `sites`, and a column for each state.

        Examples
        --------
        The lowest state of three sites has half of its weight in the middle:

        >>> import gaussgraph as gg
        >>> chain = gg.Model.from_matrices([[0, -1, 0], [-1, 0, -1], [0, -1, 0]])
        >>> gg.eigenstates(chain).density()[:, 0].round(9)
        array([0.25, 0.5 , 0.25])
        """
        if not isinstance(kind, str) or kind not in DENSITIES:
            raise ParameterError(f"A density is one of {listing(DENSITIES)}, not {kind!r}.")
        if kind == "probability":
            on_modes = abs(self.u) ** 2 + abs(self.v) ** 2
        elif kind == "charge":
            on_modes = (abs(self.u) ** 2 - abs(self.v) ** 2) * ~self._is_majorana[:, None]
        else:
            on_modes = self._spin_on_modes(_PAULI[kind])
        return self._on_sites(on_modes)

    def _on_sites(self, on_modes: np.ndarray) -> np.ndarray:
        place = {site: k for k, site in enumerate(self.sites)}
        return sum_over_groups(on_modes, [place[site_of(name)] for name in self.modes])

    @cached_property
    def _hopping(self) -> OperatorMatrix:
        fermions = [mode for mode in self._row if mode.kind != MAJORANA]
        return OperatorMatrix.of(self._system.hamiltonian, fermions, nambu=False)

    @cached_property
    def bonds(self) -> tuple[tuple[str, str], ...]:
        """The names (a, b) of each pair of modes that a hopping joins: the rows of `currents`."""
        pairs = zip(self._hopping.rows.tolist(), self._hopping.columns.tolist())
        return tuple((self.modes[a], self.modes[b]) for a, b in pairs if a < b)

    @cached_property
    def currents(self) -> np.ndarray:
        """The current from a to b on each of the `bonds`, with the last axes (bond, state).

        For the hopping h_ab a†b + h.c. it is::

            J = 2 Im[h_ba (u_b* u_a − v_a* v_b)]

        This is a current of charge: a hole counts negatively. It is conserved except where pairing
        or a Majorana exchanges charge with the superconductor.
        """
        h = self._hopping
        upper = h.rows < h.columns
        a, b, u, v = h.rows[upper], h.columns[upper], self.u, self.v
        hoppings = h.entries(self._system.values(self._params, h.symbols()))[..., upper, None]
        flow = u[..., b, :].conj() * u[..., a, :] - v[..., a, :].conj() * v[..., b, :]
        currents = 2 * (hoppings.conj() * flow).imag
        weights = (abs(u) ** 2 + abs(v) ** 2).max(axis=-2, keepdims=True)
        rounding = _NO_CURRENT * abs(hoppings) * weights
        self._check_currents(rounding)
        return np.where(abs(currents) <= rounding, 0, currents)

    def _check_currents(self, rounding: np.ndarray) -> None:
        """Warn if these rounding errors matter. In normalised states they never do."""

    def _rows_of(self, modes: Operators) -> list[int]:
        """A site's name stands for all its modes."""
        on_site: dict[str, list[int]] = {}
        for k, name in enumerate(self.modes):
            on_site.setdefault(site_of(name), []).append(k)
        rows = set()
        for x in as_list(modes):
            if isinstance(x, str) and x in on_site and x not in self._system.modes:
                rows.update(on_site[x])
            else:
                mode = self._system.vertex(x).mode
                self._require_device({mode})
                rows.add(self._row[mode])
        if not rows:
            raise ModelError("The list of modes is empty.")
        return sorted(rows)

    def majorana_polarization(self, modes: Operators) -> np.ndarray:
        """How close each state is to a single Majorana within a region, from 0 to 1.

        With sums over the modes of the region, it is::

            |2 Σ u v| / Σ (|u|² + |v|²)

        If H has Majorana operators, each of them is its own hole, and adds u² to 2 Σ u v.

        Parameters
        ----------
        modes : operator, str or list of them
            The modes of the region, such as the left half of a wire. The name of a site stands for
            both its spins.

        Returns
        -------
        numpy.ndarray
            One value for each state, on the last axis. It is 0 for a state that has no weight in
            the region.

        References
        ----------
        N. Sedlmayr and C. Bena, Phys. Rev. B 92, 115115 (2015).

        Examples
        --------
        At the left end of a topological Kitaev chain, the zero mode is one Majorana:

        >>> import gaussgraph as gg
        >>> states = gg.eigenstates(gg.models.kitaev_chain(20), {"mu": 1}, count=2)
        >>> states.majorana_polarization(["c0", "c1", "c2"]).round(6)
        array([1., 1.])
        """
        rows = self._rows_of(modes)
        u, v = self.u[..., rows, :], self.v[..., rows, :]
        overlap = abs((u * np.where(self._is_majorana[rows, None], u, 2 * v)).sum(axis=-2))
        weight = (abs(u) ** 2 + abs(v) ** 2).sum(axis=-2)
        return overlap / np.where(weight > 0, weight, 1)


def checked_state(state: int, count: int) -> int:
    """The place of one of `count` states, from 0. A negative one counts from the end."""
    if not hasattr(state, "__index__") or np.ndim(state) or not -count <= state < count:
        raise ParameterError(f"There is no state {state!r}. They are numbered 0 to {count - 1}.")
    return int(state) % count


def state_label(states: States, index: int) -> str:
    """What a plot calls one of the states."""
    return states._label(index)  # noqa: SLF001


def system_behind(states: States) -> System:
    """The `System` whose states these are."""
    return states._system  # noqa: SLF001
