"""Transport through an interacting device to first order in Γ, at any bias."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import gmpy2
import numpy as np

from gaussgraph import LimitError, Model, ParameterError
from gaussgraph.companion import (
    BOSON,
    Bias,
    Complexes,
    OperatorLike,
    Params,
    Reals,
    Temperature,
    common_shape,
    is_odd,
    printable,
    reservoirs,
    sized_model,
    system_of,
)

from ..analysis.checks import MOST_AT_CUTOFF, ConvergenceWarning
from ..problem.fock import diagonal
from .grid_operator import GridOperator, ParameterGrid, batch_length, batches
from .liouvillian import Liouvillian, Steps, Unknowns
from .stationary import BatchSolution, stationary
from .tunnelling import OpenDevice, require_tunnelling

#: The most entries of ρ with coherences. One point then takes about a minute and 4 GB.
MOST_UNKNOWNS = 10_000
#: The same for a point that needs gmpy2's range of exponents.
MOST_WIDE_UNKNOWNS = 1_000
#: The Σ Γ/T over the leads from which to warn. A conductance peak is too high by about half of it.
_WEAK_COUPLING = 0.25
#: A state with a smaller population, or share of all jumps, does not take part in the transport.
_UNOCCUPIED = 1e-6
#: Where the steady state is not unique, all states relax to equilibrium at this multiple of Γ.
_RELAXATION = 1e-10
#: A temperature far above any energy, in units of Γ.
_HOT = 1e300


@dataclass(frozen=True, eq=False)
class _BiasedDevice:
    """A device with the bias and the temperature of each lead, at each point of the whole grid."""

    device: OpenDevice
    unknowns: Unknowns
    shape: tuple[int, ...]
    #: Each point's number in the device's own grid, which lacks the axes of bias and temperature.
    of_device: np.ndarray
    #: With the axes (point, lead).
    biases: np.ndarray
    temperatures: np.ndarray

    def _steps(self, devices: np.ndarray) -> tuple[Steps, np.ndarray, np.ndarray]:
        """The steps, their unit of energy, and the largest half-width Γ from each lead."""
        transitions = list(self.device.transitions(devices))
        widths = np.zeros((len(devices), self.biases.shape[1]))
        for lead, _, _, t in transitions:
            rates = np.einsum("pkba,pkba->pka", t.conj(), t).real
            widths[:, lead] = np.maximum(widths[:, lead], rates.max(axis=(1, 2)) / 2)
        # A power of 4 changes no digits, so levels that are equal stay so.
        roots = np.ldexp(1.0, np.frexp(widths.max(axis=1))[1] // 2)
        for transition in transitions:
            transition.amplitudes[...] /= roots[:, None, None, None]
        units = roots[:, None] ** 2
        return Steps.of(transitions, self.device.basis.energies[devices] / units), units, widths

    def batches(self) -> Iterator[tuple[np.ndarray, Liouvillian, np.ndarray, np.ndarray]]:
        """Some points with their equations, their unit of energy, and the Γ from each lead.

        The steps of a device are computed once, for all of its biases and temperatures.
        """
        energies, known = self.device.basis.energies, range(0)
        order = np.argsort(self.of_device, kind="stable")
        # A point takes its matrix, and about one step for each lead and each pair of states.
        pairs, leads = energies.shape[1] ** 2, self.biases.shape[1]
        for batch in batches(len(order), self.unknowns.count**2 + leads * pairs):
            points = order[batch]
            devices = self.of_device[points]
            if devices[-1] >= known.stop:
                stop = max(devices[-1] + 1, devices[0] + batch_length(pairs))
                known = range(devices[0], min(stop, len(energies)))
                steps, units, widths = self._steps(np.array(known))
            each = devices - known.start
            unit = units[each]
            arrays = energies[devices], self.biases[points], self.temperatures[points]
            equations = Liouvillian(self.unknowns, steps, each, *(x / unit for x in arrays))
            yield points, equations, unit, widths[each]

    def solve(self, equations: Liouvillian, biased: int | None = None) -> BatchSolution:
        """In doubles, or in gmpy2 where their range is too small, or else with relaxation."""
        state = stationary(equations, biased)
        if len(points := np.flatnonzero(state.underflowed)):
            # When it is hot no rate is small, so only states that nothing connects have none.
            hot = equations.at(points)
            pauli = replace(self.unknowns, coherent=False)
            hot = replace(hot, unknowns=pauli, temperatures=np.full_like(hot.temperatures, _HOT))
            points = points[~stationary(hot).underflowed]
        if len(points) and self.unknowns.coherent and self.unknowns.count > MOST_WIDE_UNKNOWNS:
            raise LimitError(
                "The rates differ by more than 250 orders of magnitude, which with coherences is "
                f"possible for at most {MOST_WIDE_UNKNOWNS:,} entries of the density matrix. Raise "
                'the temperature, or use method="pauli".'
            )
        with gmpy2.context():
            for point in points[:, None]:
                wide = stationary(replace(equations.at(point), wide=True), biased)
                for whole, part in zip(state, wide):
                    whole[point] = part
        state.unresolved[state.underflowed] = True
        if len(points := np.flatnonzero(state.unresolved)):
            relaxed = stationary(replace(equations.at(points), relaxation=_RELAXATION), biased)
            state.density[points], state.currents[points] = relaxed.density, relaxed.currents
        return state


def _has_close_levels(
    equations: Liouvillian, density: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Whether an occupied level lies within the full `widths` of another of its sector."""
    with np.errstate(divide="ignore"):
        flux = np.log(abs(density)) - equations.barriers
    matters = (density > _UNOCCUPIED) | (
        flux > flux.max(axis=1, keepdims=True) + np.log(_UNOCCUPIED)
    )
    is_close = np.diff(equations.energies, axis=1) < widths
    is_close[:, [states.start - 1 for states in equations.unknowns.sectors[1:]]] = False
    return np.asarray((is_close & (matters[:, 1:] | matters[:, :-1])).any(axis=1))


class StationaryState:
    """The steady state of a device under bias, from `nrg.master_equation`.

    All arrays have the broadcast shape of the parameters, the biases and the temperatures.
    """

    def __init__(self, setup: _BiasedDevice, density: np.ndarray, currents: np.ndarray) -> None:
        self._setup, self._density, self._currents = setup, density, currents
        self._system = setup.device.grid.system
        #: The derivatives of all currents, for each biased lead so far.
        self._conductances: dict[int, np.ndarray] = {}

    def __repr__(self) -> str:
        setup = self._setup
        grid = f" on a grid of the shape {setup.shape}" if setup.shape else ""
        return printable(
            f"Steady state of {setup.device.basis.fock.size} many-body states in "
            f"{len(setup.unknowns.sectors)} sector(s){grid}"
        )

    def _number(self, lead: str) -> int:
        return list(self._system.leads).index(self._system.lead_name(lead))

    def current(self, lead: str) -> Reals:
        """The current from a lead into the device, in (e/h) × energy, as in `gg.current`.

        It is 2π times the rate at which the lead gives electrons, less that at which it takes them.

        Parameters
        ----------
        lead : str
            The name of the lead.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        At a large bias, a level with the half-width Γ from each lead carries 2πΓ:

        >>> import gaussgraph as gg, nrg
        >>> d, l, r = gg.fermions("d l r")
        >>> H = gg.plus_hc(0.001**0.5 * (gg.dag(l) + gg.dag(r)) * d)
        >>> level = gg.Model(H, {"L": gg.WideBand(l), "R": gg.WideBand(r)})
        >>> state = nrg.master_equation(level, bias={"L": 1, "R": -1}, temperature=0.02)
        >>> print(state.current("L").round(8))
        0.00628319
        """
        return 2 * np.pi * self._currents[:, self._number(lead)].reshape(self._setup.shape)[()]

    def conductance(self, i: str, j: str) -> Reals:
        """The differential conductance dI_i/dV_j in e²/h, with the sign of `gg.conductance`.

        It is the exact derivative at the given biases, with those of all other leads held fixed.
        For a bias that is split as ±V/2, dI_L/dV = (G_LL − G_LR)/2.

        Parameters
        ----------
        i, j : str
            The names of the lead whose current is measured, and of the lead whose bias is varied.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        The peak of a level with the half-width Γ from each lead has the height πΓ/2T:

        >>> import gaussgraph as gg, nrg
        >>> d, l, r = gg.fermions("d l r")
        >>> H = gg.plus_hc(0.001**0.5 * (gg.dag(l) + gg.dag(r)) * d)
        >>> level = gg.Model(H, {"L": gg.WideBand(l), "R": gg.WideBand(r)})
        >>> state = nrg.master_equation(level, bias={}, temperature=0.02)
        >>> print(state.conductance("L", "L").round(5), state.conductance("R", "L").round(5))
        0.07854 -0.07854
        """
        setup, measured, biased = self._setup, self._number(i), self._number(j)
        if biased not in self._conductances:
            slopes = np.empty_like(self._currents)
            for points, equations, *_ in setup.batches():
                by_mu_over_t = setup.solve(equations, biased).currents
                slopes[points] = by_mu_over_t / equations.temperatures[:, biased, None]
            self._conductances[biased] = slopes
        return 2 * np.pi * self._conductances[biased][:, measured].reshape(setup.shape)[()]

    def expect(self, op: OperatorLike) -> Reals | Complexes:
        """The expectation value Tr(ρ op) in the steady state.

        Parameters
        ----------
        op : operator or str
            Any operator of the device.

        Returns
        -------
        numpy.ndarray
            Real if the operator is Hermitian.

        Examples
        --------
        A level between a full lead and an empty one is half filled:

        >>> import gaussgraph as gg, nrg
        >>> d, l, r = gg.fermions("d l r")
        >>> H = gg.plus_hc(0.001**0.5 * (gg.dag(l) + gg.dag(r)) * d)
        >>> level = gg.Model(H, {"L": gg.WideBand(l), "R": gg.WideBand(r)})
        >>> state = nrg.master_equation(level, bias={"L": 1, "R": -1}, temperature=0.02)
        >>> print(state.expect("d† d").round(12))
        0.5
        """
        grid, fock = self._setup.device.grid, self._setup.device.basis.fock
        polynomial = grid.device_operator(op)
        # Odd terms give zero, as do those with a Majorana that is not in H.
        even = polynomial.where(lambda m: not is_odd(m) and all(x in fock.operators for x in m))
        operator = GridOperator.of(fock, grid.terms(even), grid.size)
        mean = _trace(self._setup, self._density, operator).reshape(self._setup.shape)
        return (mean.real if polynomial == polynomial.dagger() else mean)[()]


def _trace(setup: _BiasedDevice, density: np.ndarray, operator: GridOperator) -> np.ndarray:
    """Tr(ρ operator) at each point."""
    device, total = setup.device, np.zeros(len(density), complex)
    for (after, before), block in device.blocks(operator).items():
        if after != before:
            continue
        own = density[:, setup.unknowns.of(device.sectors[after].states)]
        for batch in batches(len(density), block[0].size):
            distinct, each = np.unique(setup.of_device[batch], return_inverse=True)
            elements = device.rotated(operator, (after, before), block, distinct)
            if setup.unknowns.coherent:
                elements = ((1 - 1j) * elements + (1 + 1j) * elements.mT) / 2
            else:
                elements = np.diagonal(elements, axis1=1, axis2=2)
            total[batch] += (elements.reshape(len(distinct), -1)[each] * own[batch]).sum(axis=1)
    return total


def _biased_device(
    model: Model, params: Params, bias: Bias, temperature: Temperature, method: str
) -> _BiasedDevice:
    """All errors in the input are raised here."""
    if not isinstance(method, str) or method not in ("lindblad", "pauli"):
        raise ParameterError(f'method must be "lindblad" or "pauli", not {method!r:.40}.')
    model, params = sized_model(model, params)
    system = system_of(model)
    require_tunnelling(system)
    baths = reservoirs(system, bias, temperature)
    biases, temperatures = zip(*(baths[name, 0] for name in system.leads))
    for name, T in zip(system.leads, temperatures):
        if not T.all():
            raise ParameterError(
                f"The temperature of the lead {name} is 0, or is not given. The master equation "
                "holds for Γ ≪ T, so give each lead a temperature above its Γ."
            )
    grid = ParameterGrid.of(system, params, system.used_symbols())
    shape = common_shape([*grid.values.values(), *biases, *temperatures])
    device = OpenDevice.of(grid)
    sectors = [sector.states for sector in device.sectors]
    unknowns = Unknowns(sectors, method == "lindblad" and len(sectors) < device.basis.fock.size)
    if unknowns.count > MOST_UNKNOWNS:
        raise LimitError(
            f"With its coherences the density matrix has {unknowns.count:,} entries, and the limit "
            f'is {MOST_UNKNOWNS:,}. Use method="pauli", which keeps only the populations.'
        )
    of_device, *columns = (
        np.broadcast_to(x, shape).ravel()
        for x in (np.arange(grid.size).reshape(grid.shape), *biases, *temperatures)
    )
    return _BiasedDevice(device, unknowns, shape, of_device, *np.hsplit(np.array(columns).T, 2))


def _crowded_bosons(setup: _BiasedDevice, density: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each boson's name, and at which points its highest state is occupied."""
    fock, points = setup.device.basis.fock, setup.device.grid.size
    for k, (mode, *_) in enumerate(fock.orbitals):
        if mode.kind == BOSON:
            highest = diagonal(fock.occupations[:, k] == mode.square)
            weight = _trace(setup, density, GridOperator([highest], np.ones((points, 1))))
            yield mode.name, weight.real > MOST_AT_CUTOFF


def _warn(is_affected: np.ndarray, problem: str, fix: str) -> None:
    if is_affected.any():
        where = (
            f" at {is_affected.sum()} of {is_affected.size} points" if is_affected.size > 1 else ""
        )
        warnings.warn(printable(f"{problem}{where}. {fix}"), ConvergenceWarning, stacklevel=3)


def master_equation(
    model: Model,
    params: Params = None,
    *,
    bias: Bias,
    temperature: Temperature,
    method: Literal["lindblad", "pauli"] = "lindblad",
) -> StationaryState:
    """The steady state of an interacting device between biased leads, to first order in Γ.

    The device is diagonalised exactly, and single electrons tunnel between its eigenstates and the
    leads. For a coupling c†X + h.c., an electron leaves for the lead with the jump operator::

        L = Σ_ab |b⟩⟨b|X|a⟩⟨a| √(2π ρ(ω) [1 − f(ω)]),    ω = E_a − E_b

        dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ})

    This holds for Γ ≪ T. It leaves out cotunnelling, the Kondo effect, and the broadening and the
    shift of the levels by the leads.

    Parameters
    ----------
    model : Model
        A device of up to 4096 many-body states, with any interactions, pairing, Majoranas, spins
        and bosons. Its leads are normal, and of any kind.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against the biases.
    bias : dict
        eV of each lead, by name. A lead that is not named is grounded. So is the superconductor
        that induces any pairing in H.
    temperature : ArrayLike or dict
        k_B T of all leads, or of each by name. It must be positive.
    method : {"lindblad", "pauli"}
        "lindblad" keeps the coherences between states with the same conserved charges. "pauli"
        keeps only the populations. It is faster, but is wrong if two such states lie within Γ.

    Returns
    -------
    StationaryState
        With the methods `current`, `conductance` and `expect`.

    Warns
    -----
    ConvergenceWarning
        If the sum of Γ/T over the leads exceeds 0.25; if "pauli" drops coherences that may matter;
        if a boson reaches its cutoff; or if the steady state is not unique.

    References
    ----------
    Kiršanskas, Franckié and Wacker, Phys. Rev. B 97, 035432 (2018).

    Examples
    --------
    A dot whose bias window holds the step from 0 to 1 electrons, but not that from 1 to 2:

    >>> import gaussgraph as gg, nrg
    >>> d, l, r = (gg.fermions(f"{x}_up {x}_dn") for x in "dlr")
    >>> up, down = (gg.dag(x) * x for x in d)
    >>> tunnelling = sum((gg.dag(l[s]) + gg.dag(r[s])) * d[s] for s in (0, 1))
    >>> H = 0.2 * (up + down) + up * down + gg.plus_hc(0.001**0.5 * tunnelling)
    >>> dot = gg.Model(H, {"L": gg.WideBand(*l), "R": gg.WideBand(*r)})
    >>> state = nrg.master_equation(dot, bias={"L": 0.5, "R": -0.5}, temperature=0.02)
    >>> print(state.current("L").round(12))
    0.008377578701
    """
    setup = _biased_device(model, params, bias, temperature, method)
    size = len(setup.of_device)
    density, currents = np.empty((size, setup.unknowns.count)), np.empty(setup.biases.shape)
    coupling, (is_unresolved, is_coherent) = np.empty(size), np.zeros((2, size), bool)
    for points, equations, unit, widths in setup.batches():
        state = setup.solve(equations)
        density[points], currents[points] = state.density, state.currents * unit
        coupling[points] = (widths / setup.temperatures[points]).sum(axis=1)
        is_unresolved[points] = state.unresolved
        if method == "pauli":
            full_width = 2 * widths.sum(axis=1, keepdims=True) / unit
            is_coherent[points] = _has_close_levels(equations, state.density, full_width)
    _warn(
        coupling > _WEAK_COUPLING,
        "Γ is not well below the temperature",
        f"Γ/T reaches {coupling.max(initial=0):.2g}, and the master equation leaves out the "
        "levels' width, cotunnelling and the Kondo effect. Use nrg.solve, or gg.current if H is "
        "quadratic.",
    )
    _warn(
        is_coherent,
        "Levels with the same conserved charges lie within Γ of each other",
        'Pauli\'s equation drops the coherence between them. Use method="lindblad".',
    )
    _warn(
        is_unresolved,
        "The steady state is not unique",
        "The leads do not connect all states, as with a decoupled mode or a dark state. The result "
        "is the state that is reached from thermal equilibrium at zero bias.",
    )
    for name, is_crowded in _crowded_bosons(setup, density):
        _warn(is_crowded, f"The boson {name} reaches its highest state", "Raise its cutoff.")
    return StationaryState(setup, density, currents)
