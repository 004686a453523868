"""The result that users hold. It reads every observable off the stored runs of the z-shifts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from gaussgraph import LimitError, Model, ModelError, ParameterError
from gaussgraph.companion import (
    MAJORANA,
    ArrayLike,
    Complexes,
    Dot,
    Evaluator,
    Name,
    OperatorLike,
    Operators,
    PathLike,
    PicklesWithoutCaches,
    Polynomial,
    Printable,
    ReadOnly,
    Reals,
    Signatures,
    as_numbers,
    as_reals,
    classify,
    green_with_self_energy,
    is_odd,
    listing,
    printable,
    system_of,
)

from .analysis import products
from .analysis.checks import SHIFTS_DISAGREE, Checks, check, warn
from .analysis.gap import averaged_levels
from .analysis.self_energy import interacting_in
from .analysis.temperature.curves import TemperatureCurve, kondo_point, thermopower
from .analysis.temperature.request import Quantity
from .curve_source import CurveSource
from .engine.local import GroundState, SubgapLevel
from .problem.channels import Terms, on_the_first_site, require_combinations
from .problem.preparation import numbers
from .problem.problem import Probe
from .problem.settings import Settings
from .spectrum_source import SpectrumSource
from .storage import result_file
from .storage.record import Record

if TYPE_CHECKING:
    import xarray


#: T_K is looked for down to these fractions of the band, one after the other.
_KONDO_DEPTHS = (1e-7, 1e-16)
#: A difference or an imaginary part below this fraction of the largest value is rounding.
_ROUNDING = 2e-14


class Result(PicklesWithoutCaches):
    """A model that NRG has solved at one point. It comes from `nrg.solve` or `nrg.load`.

    Every value is an average over the z-shifts, which are shifted copies of the logarithmic mesh.

    - Static values: `expect`, `josephson_current`, `ground_state` and `levels`.
    - Functions of frequency, for the operators in `spectra`: `ldos`, `green`, `self_energy`,
      `response`, `weights`, `bound_states` and `signatures`.
    - Functions of temperature: `entropy`, `specific_heat`, `susceptibility`, `kondo_temperature`,
      `conductance` and `thermopower`. The first call of each makes another NRG pass.
    - What was solved, and how well: `model`, `params`, `temperature`, `settings`, `symmetry` and
      `checks`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
    >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, **quick)
    >>> result.temperature, result.params["U"], result.settings.keep, result.symmetry
    (0.0001, 1.0, 100, ('N↑', 'N↓'))
    >>> result.checks.problems
    ()
    """

    def __init__(self, curves: CurveSource, spectra: SpectrumSource | None = None) -> None:
        record = curves.record
        self._record, self._outline, self._runs = record, record.outline, record.runs
        self._system = system_of(record.model)
        self._curves, self._spectra = curves, spectra or SpectrumSource(record, curves.gaps)

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self._record.model

    @property
    def params(self) -> Mapping[str, complex]:
        """The value of every parameter, by name."""
        return ReadOnly(self._record.point.params)

    @property
    def temperature(self) -> float:
        """The temperature of the expectation values and spectra."""
        return self._record.point.temperature

    @property
    def settings(self) -> Settings:
        """The settings, with the defaults filled in."""
        return self._record.settings

    @property
    def symmetry(self) -> tuple[str, ...]:
        """The conserved charges and parities of H, such as ("N↑", "P↓")."""
        return tuple(map(Printable, self._outline.symmetry))

    @cached_property
    def checks(self) -> Checks:
        """The figures of the convergence checks, and in `problems` what is not converged."""
        return check(self._outline, self.settings, self.temperature, self._runs)

    def __repr__(self) -> str:
        s, c = self.settings, self.checks
        return printable(
            f"NRG result at T = {self.temperature:g}, with the symmetry "
            f"({', '.join(self._outline.symmetry)})\n"
            f"  Λ = {s.Lambda:g}, {len(s.z)} z-shift(s), {s.sites} sites, {s.keep} "
            f"states, {s.method}\n"
            f"  sum rule {c.sum_rule:.0e}, discarded weight {c.discarded_weight:.0e}, "
            f"spread over z-shifts {c.twist_spread:.0e}"
        ) + "".join(f"\n  not converged: {problem}" for problem in c.problems)

    def save(self, path: PathLike) -> None:
        """Write the result to a netCDF file, which `nrg.load` reads.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced whole, or not at all.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> import tempfile
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, **quick)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/dot.nc")
        ...     nrg.load(f"{folder}/dot.nc").temperature
        0.0001
        """
        result_file.write(self._record, path)

    def _numbers(self, polynomial: Polynomial) -> Terms:
        values = self._system.values(self.params, polynomial.symbols())
        terms, channels = numbers(polynomial, Evaluator(values)), self._outline.channels
        require_combinations(terms, self._system, channels)
        return on_the_first_site(terms, self._system, channels)

    def _expectations(self, terms: Terms) -> np.ndarray:
        """Tr(ρ O) at each z-shift. Odd terms give zero, as do those with a Majorana that is not in
        H."""
        fock, densities = self._outline.impurity, [run.density for run in self._runs]
        if any(op.name in self._system.lead_of for m in terms for op in m):
            fock = self._outline.first
            densities = [run.local for run in self._runs if run.local is not None]
            if len(densities) < len(self._runs):
                raise LimitError(
                    f"With the leads' modes the impurity has {fock.size:,} states, too many to "
                    "keep their density matrix. Use operators of the impurity alone."
                )
        matrix = fock.matrix(
            {
                m: c
                for m, c in terms.items()
                if not is_odd(m) and all(op in fock.operators for op in m)
            }
        )
        return np.array([(matrix * density.T).sum() for density in densities])

    def expect(self, operator: OperatorLike) -> float | complex:
        """The thermal expectation value ⟨O⟩ = Tr(e^(−H/T) O)/Z.

        Parameters
        ----------
        operator : operator or str
            Any operator of the impurity and the leads' modes. It need not be in `spectra`. A lead's
            mode has the same normalisation as in H.

        Returns
        -------
        float or complex
            A float if the operator is Hermitian at the result's parameters.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, **quick)
        >>> round(result.expect("d_up† d_up"), 6)
        0.5
        >>> round(result.expect("d_up† d_up d_dn† d_dn"), 2)
        0.06
        """
        polynomial = self._system.operator(operator)
        terms = self._numbers(polynomial)
        expectation = self._expectations(terms).mean()
        is_hermitian = _are_equal(terms, self._numbers(polynomial.dagger()))
        return float(expectation.real) if is_hermitian else complex(expectation)

    def levels(self, twist: int = -1) -> xarray.Dataset:
        """The lowest many-body levels of each NRG iteration, which show the flow to a fixed point.

        Parameters
        ----------
        twist : int
            The index of the z-shift in `settings.z`. The default is the last.

        Returns
        -------
        xarray.Dataset
            Against `site` and `level`: the `energy` above that iteration's ground state, the same
            `scaled` by its energy `scale` ω_n, and each conserved charge. Missing levels are NaN.
            With unpaired Majoranas, each level stands for `copies` states, which is an attribute.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> up, down = gg.fermions("d_up d_dn")
        >>> n_up, n_down = gg.dag(up) * up, gg.dag(down) * down
        >>> atom = gg.Model(-0.25 * (n_up + n_down) + n_up * n_down)
        >>> nrg.solve(atom, temperature=0).levels().energy.values[0, :4]
        array([0.  , 0.  , 0.25, 0.75])
        """
        import xarray

        if twist not in range(-len(self._runs), len(self._runs)):
            raise ParameterError(
                f"`twist` is an index into the {len(self._runs)} z-shift(s), not {twist!r}."
            )
        run, axes = self._runs[twist], ("site", "level")
        site, scale = np.arange(len(run.levels)), run.scales
        charges = {
            Printable(name): (axes, run.charges[..., k])
            for k, name in enumerate(self._outline.charge_names)
        }
        return xarray.Dataset(
            {
                "energy": (axes, run.levels),
                "scaled": (axes, run.levels / scale[:, None]),
                **charges,
            },
            {"site": site, "scale": ("site", scale)},
            {"z": run.z, "copies": self._outline.copies},
        )

    def _pair(
        self, a: Operators, b: OperatorLike | None, even: bool = False
    ) -> tuple[Polynomial, Polynomial]:
        """The two operators of ⟨⟨a; b⟩⟩, checked to have the right parity and a computed
        spectrum."""
        if b is None and isinstance(a, tuple) and len(a) == 2:
            a, b = a
        first = self._system.operator(a)
        second = first.dagger() if b is None else self._system.operator(b)
        known = {probe for group in self._outline.groups for probe in group}
        for given, operator in ((a, first), (b or a, second)):
            products.require_one_parity(operator, given)
            if products.is_even(operator) != even:
                kind, method = ("odd", "green or ldos") if even else ("even", "response")
                raise ModelError(f"The operator {given} is {kind}. Ask for its {method}.")
        unknown = {Probe.of(m) for x in (first, second) for m in self._numbers(x) if m} - known
        names = {p.op.name if p.is_linear else " ".join(map(str, p.factors)) for p in unknown}
        if missing := sorted(names):
            raise ModelError(
                f"The spectrum of {listing(missing)} was not computed. Solve with "
                f"spectra={missing}."
            )
        return first, second

    def _require_self_energy(self, *operators: Polynomial) -> None:
        if not self.settings.self_energy:
            raise ParameterError("The self-energy was not computed. Solve with self_energy=True.")
        if not all(map(products.is_linear, operators)):
            raise ModelError("A product of operators has no self-energy.")

    def _is_exact(self, a: Polynomial, improved: bool | None) -> bool:
        """Whether ⟨⟨a; a†⟩⟩ comes from Dyson's equation with Σ = 0."""
        improved = self.settings.self_energy if improved is None else improved
        interacts = any(map(interacting_in, self._outline.groups))
        return improved and products.is_linear(a) and not interacts

    def _plain_vectors(self, a: Polynomial, b: Polynomial) -> products.Vectors:
        return products.vectors(self._outline.groups, self._numbers(a), self._numbers(b))

    def _green(
        self,
        a: Operators,
        b: OperatorLike | None,
        z: ArrayLike,
        broadening: float | None,
        improved: bool | None,
        continuous: bool = False,
    ) -> Complexes:
        (first, second), points = self._pair(a, b), _upper_half_plane(z)
        flat = points.ravel()
        total = np.zeros(len(flat), complex)
        if improved is None:
            improved = self.settings.self_energy and all(map(products.is_linear, (first, second)))
        if not improved:
            for g, left, right in self._plain_vectors(first, second):
                total += left @ self._spectra.correlators(g, flat, broadening) @ right
        elif len(flat):
            self._require_self_energy(first, second)
            blocks = [
                (interacting_in(group), partial(self._spectra.sigma, g, flat, broadening))
                for g, group in enumerate(self._outline.groups)
            ]
            total = green_with_self_energy(
                self._system, self.params, first, second, flat, blocks, continuous
            )
        return total.reshape(points.shape)[()]

    def green(
        self,
        a: Operators,
        z: ArrayLike,
        b: OperatorLike | None = None,
        *,
        broadening: float | None = None,
        self_energy: bool | None = None,
    ) -> Complexes:
        """The retarded Green's function ⟨⟨a; b⟩⟩(z) = −i ∫₀^∞ dt e^(izt) ⟨{a(t), b}⟩.

        Parameters
        ----------
        a : operator or str
            A fermionic operator, such as ``"d_up"``, whose modes were listed in `spectra`.
        z : ArrayLike
            The frequencies, with Im z ≥ 0. A real one stands for ω + i0.
        b : operator or str, optional
            The second operator. The default is a†.
        broadening : float, optional
            The width of the Gaussian kernel in ln ω. The default follows from `Lambda` and the
            number of z-shifts.
        self_energy : bool, optional
            False gives the broadened sum of the discrete poles. By default the result comes from
            Dyson's equation with the NRG self-energy, which is more accurate.

        Returns
        -------
        complex or ndarray
            In the shape of `z`.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 2, "keep": 150}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, spectra="d_up", **quick)
        >>> print(result.green("d_up", 0).imag.round())  # −1/Γ in the Kondo regime
        -10.0
        """
        return self._green(a, b, z, broadening, self_energy)

    def ldos(
        self,
        a: Operators,
        omega: ArrayLike,
        *,
        broadening: float | None = None,
        self_energy: bool | None = None,
    ) -> Reals:
        """The spectral function ρ(ω) = −Im⟨⟨a; a†⟩⟩(ω + i0)/π.

        The delta peaks within a gap are left out. `bound_states` gives those.

        Parameters
        ----------
        a : operator or str
            A fermionic operator, such as ``"d_up"``, whose modes were listed in `spectra`.
        omega : ArrayLike
            The frequencies.
        broadening : float, optional
            The width of the Gaussian kernel in ln ω. The default follows from `Lambda` and the
            number of z-shifts.
        self_energy : bool, optional
            False gives the broadened sum of the discrete poles. By default the result comes from
            Dyson's equation with the NRG self-energy, which is more accurate.

        Returns
        -------
        float or ndarray
            In the shape of `omega`, and in units of 1/energy.

        Warns
        -----
        ConvergenceWarning
            If all the frequencies lie within a peak at ω = 0 that is narrower than the
            temperature. NRG does not resolve the height of such a peak.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> from math import pi
        >>> quick = {"Lambda": 4, "z": 2, "keep": 150}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, spectra="d_up", **quick)
        >>> print(round(pi * 0.1 * result.ldos("d_up", 0), 2))  # πΓρ(0) = 1, by Friedel's sum rule
        1.0
        """

        def density(z: ArrayLike) -> Reals:
            green = self._green(a, None, z, broadening, self_energy, continuous=True)
            return np.maximum(0 - green.imag / np.pi, 0)

        values = density(omega)
        if not self._is_exact(self._pair(a, None)[0], self_energy):
            problems = self._spectra.unresolved_peak(_upper_half_plane(omega), values, density)
            warn(problems, self._record.point, stacklevel=2)
        return values

    def self_energy(
        self,
        a: Operators,
        z: ArrayLike,
        b: OperatorLike | None = None,
        *,
        broadening: float | None = None,
    ) -> Complexes:
        """The self-energy Σ(z) of the interaction, with its Hartree term.

        It is defined by Dyson's equation G⁻¹ = G₀⁻¹ − Σ, where G₀ belongs to the quadratic part of
        H with its leads. So Σ does not contain the hybridisation.

        Parameters
        ----------
        a : operator or str
            A fermionic operator, such as ``"d_up"``, whose modes were listed in `spectra`.
        z : ArrayLike
            The frequencies, with Im z ≥ 0. A real one stands for ω + i0.
        b : operator or str, optional
            The second operator. The default is a†.
        broadening : float, optional
            The width of the Gaussian kernel in ln ω. By default Σ is extrapolated to zero width,
            if there are four z-shifts or more.

        Returns
        -------
        complex or ndarray
            The element of Σ that belongs to ⟨⟨a; b⟩⟩, in the shape of `z`.

        References
        ----------
        F. B. Kugler, Phys. Rev. B 105, 245132 (2022).

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, spectra="d_up", **quick)
        >>> print(result.self_energy("d_up", 0).real.round(6))  # U/2 at half filling
        0.5
        """
        pair, points = self._pair(a, b), _upper_half_plane(z)
        self._require_self_energy(*pair)
        groups = [list(map(Probe, interacting_in(group))) for group in self._outline.groups]
        total = np.zeros(points.size, complex)
        for g, left, right in products.vectors(groups, *map(self._numbers, pair)):
            total += left @ self._spectra.sigma(g, points.ravel(), broadening) @ right
        return total.reshape(points.shape)[()]

    def response(
        self,
        A: OperatorLike,
        z: ArrayLike,
        B: OperatorLike | None = None,
        *,
        broadening: float | None = None,
    ) -> Complexes:
        """The dynamic susceptibility χ(z) = i ∫₀^∞ dt e^(izt) ⟨[A(t), B]⟩ = −⟨⟨A; B⟩⟩.

        At z = 0 it is the isothermal susceptibility d⟨A⟩/dh for the perturbation −hB. That includes
        the Curie term, and is infinite for a free moment at T = 0.

        Parameters
        ----------
        A : operator or str
            A bosonic operator that was listed in `spectra`, such as a spin or an occupation.
        z : ArrayLike
            The frequencies, with Im z ≥ 0. A real one stands for ω + i0.
        B : operator or str, optional
            The second operator. The default is A†.
        broadening : float, optional
            The width of the Gaussian kernel in ln ω. The default follows from `Lambda` and the
            number of z-shifts.

        Returns
        -------
        complex or ndarray
            In the shape of `z`.

        Warns
        -----
        ConvergenceWarning
            If all the frequencies lie in 0 < ``|z|`` < 3T, which NRG does not resolve.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> up, down = gg.fermions("d_up d_dn")
        >>> n_up, n_down = gg.dag(up) * up, gg.dag(down) * down
        >>> atom = gg.Model(-0.25 * (n_up + n_down) + n_up * n_down)
        >>> S_z = (n_up - n_down) / 2
        >>> result = nrg.solve(atom, temperature=0.01, spectra=[S_z])
        >>> print(result.response(S_z, 0).real.round(6))  # Curie's law, 1/(4T)
        25.0
        """
        pair, points = self._pair(A, B, even=True), _upper_half_plane(z)
        a, b = ({m: c for m, c in self._numbers(x).items() if m} for x in pair)
        vectors, disconnected = (
            products.vectors(self._outline.groups, a, b),
            self._expectations(a) * self._expectations(b),
        )
        return self._spectra.response(vectors, disconnected, points.ravel(), broadening).reshape(
            points.shape
        )[()]

    def weights(self, a: Operators, b: OperatorLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The discrete poles of ⟨⟨a; b⟩⟩(z) = Σ_p w_p/(z − E_p), before any broadening.

        Parameters
        ----------
        a : operator or str
            A fermionic operator, such as ``"d_up"``, whose modes were listed in `spectra`.
        b : operator or str, optional
            The second operator. The default is a†.

        Returns
        -------
        energies : ndarray
            The E_p, in ascending order. After a truncation they lie on a fine logarithmic mesh.
        weights : ndarray
            The w_p, which sum to ⟨{a, b}⟩. They are real unless they have an imaginary part.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, spectra="d_up", **quick)
        >>> energies, weights = result.weights("d_up")
        >>> print(weights.sum().round(9))
        1.0
        """
        energies, weights = products.combined(
            self._spectra.poles, self._plain_vectors(*self._pair(a, b))
        )
        is_real = abs(weights.imag).max(initial=0) <= _ROUNDING * abs(weights).max(initial=0)
        return energies, weights.real if is_real else weights

    def bound_states(self, a: OperatorLike) -> list[tuple[float, float]]:
        """The delta peaks of ρ(ω) = Σ_p w_p δ(ω − E_p) + continuum.

        With a gap in every lead, these are the peaks within the gap, such as Yu-Shiba-Rusinov
        levels. Without leads, they are the whole spectrum.

        Parameters
        ----------
        a : operator or str
            A fermionic operator, such as ``"d_up"``, whose modes were listed in `spectra`.

        Returns
        -------
        list of (float, float)
            The energy E_p and the weight w_p of each peak, in ascending order of energy.

        Raises
        ------
        ModelError
            If a metal is coupled to the impurity.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> up, down = gg.fermions("d_up d_dn")
        >>> n_up, n_down = gg.dag(up) * up, gg.dag(down) * down
        >>> atom = gg.Model(-0.25 * (n_up + n_down) + n_up * n_down)
        >>> nrg.solve(atom, temperature=0, spectra=up).bound_states(up)  # at ε and ε + U
        [(-0.25, 0.5), (0.75, 0.5)]
        """
        vectors = self._plain_vectors(*self._pair(a, None))
        levels, problems = self._spectra.bound_states(vectors)
        warn(problems, self._record.point, stacklevel=2)
        return levels

    def ground_state(self) -> GroundState:
        """The quantum numbers of the ground state, for a model with gapped leads or none.

        Returns
        -------
        GroundState
            Its `spin`, fermion `parity` and `degeneracy`. A value that is not conserved, or that
            differs among the ground states, is None.

        Raises
        ------
        ModelError
            If a metal is coupled to the impurity, or the temperature is far above the gap.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.shiba_dot(), {"Gamma": 0.05}, temperature=0, **quick)
        >>> result.ground_state()
        GroundState(spin=0.5, parity=-1, degeneracy=2)
        """
        states = [run.ground for run in self._runs]
        if states[-1] is None:
            raise ModelError(
                "A ground state stands apart only if every coupled lead has a gap, and the chain "
                "reaches it: solve at a temperature below the gap. For a metal, read the entropy."
            )
        if len(set(states)) > 1:
            problem = SHIFTS_DISAGREE.format("the ground state, as near a transition")
            warn([problem], self._record.point, stacklevel=2)
        return max(filter(None, states), key=states.count)

    def _require_ground_energies(self) -> None:
        if any(run.ground_energy is None for run in self._runs):
            raise ModelError(
                "This result was computed before version 0.4.0, which added the ground energy and "
                "the subgap levels. Solve again, with a new store if you use one."
            )

    def ground_energy(self) -> float:
        """The energy of the ground state, less that of the uncoupled leads.

        Against the phase φ of a superconducting lead, it is the Josephson energy. That lead's
        `josephson_current` at T = 0 is −2 dE/dφ.

        Returns
        -------
        float
            In the unit of the energies in H.

        Raises
        ------
        ModelError
            If the chain ends too early. At `temperature=0` it does not.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.shiba_dot(), {"Gamma": 0.05}, temperature=0, **quick)
        >>> round(result.ground_energy(), 2)
        -0.54
        """
        self._require_ground_energies()
        if self.temperature and any(run.end for run in self._runs):
            raise ModelError(
                "The chain ends at the temperature, before the ground state has formed. Solve at "
                "temperature=0 for the ground energy."
            )
        values = self._system.values(self.params, self._system.hamiltonian.symbols())
        constant = numbers(self._system.hamiltonian, Evaluator(values)).get((), 0).real
        return float(np.mean([run.ground_energy or 0 for run in self._runs]) + constant)

    def subgap_levels(self) -> list[SubgapLevel]:
        """The many-body levels that lie less than the gap above the ground state, and that state.

        They include those that no single electron excites, which `bound_states` cannot show.

        Returns
        -------
        list of SubgapLevel
            By ascending `energy`, which counts from the ground state. Each also has a `spin`, a
            fermion `parity` and a `degeneracy`, as in `ground_state`.

        Raises
        ------
        ModelError
            If no lead or a metal is coupled, or the temperature is far above the gap.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 1, "keep": 100}
        >>> result = nrg.solve(gg.models.shiba_dot(), {"Gamma": 0.06}, temperature=0, **quick)
        >>> for level in result.subgap_levels():
        ...     print(round(level.energy, 3), level.spin, level.parity, level.degeneracy)
        0.0 0.5 -1 2
        0.006 0.0 1 1
        """
        self._require_ground_energies()
        if not self._outline.gap or self._runs[-1].ground is None:
            raise ModelError(
                "Subgap levels need a gap in every coupled lead, and a temperature below it. For a "
                "device without leads, use nrg.diagonalize."
            )
        levels, problems = averaged_levels([run.subgap for run in self._runs], self._outline.gap)
        warn(problems, self._record.point, stacklevel=2)
        return levels

    def josephson_current(self, lead: str) -> float:
        """The equilibrium current I = −d⟨N⟩/dt = i⟨[N, H]⟩ from a lead into the device.

        N counts the particles in the lead. The sign and unit are those of `gg.josephson_current`.

        Parameters
        ----------
        lead : str
            The name of the lead.

        Returns
        -------
        float
            The particle current, in units of energy/ħ. It is zero for a normal lead.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> model, params = gg.models.josephson_dot(), {"Delta": 0.1, "U": 0}
        >>> result = nrg.solve(model, params, temperature=0, Lambda=8, z=1, keep=200)
        >>> round(result.josephson_current("L"), 2)
        -0.03
        """
        self._system.lead(lead)
        currents = np.mean([run.currents for run in self._runs], axis=0).tolist()
        return dict(zip(self._outline.superconductors, currents)).get(lead, 0.0)

    def signatures(
        self,
        dot: Dot,
        *,
        gamma: ArrayLike | Name | None = None,
        tolerance: float = 0.05,
        omega: float = 0,
    ) -> Signatures:
        """The two signatures of a Majorana in the spectrum of a spinful dot at zero energy.

        They are those of `gg.signatures`::

            type I:   ρ↓(0) = ρ↑(0)/2, and πΓρ↑(0) > 0.005
            type II:  πΓρ↓(0) = 1/2, while πΓρ↑(0) is not 1/2

        Parameters
        ----------
        dot : str or pair
            A name such as ``"d1"``, for the modes d1_up and d1_dn, or the two modes (up, down).
            Both must be in `spectra`.
        gamma : ArrayLike or str, optional
            Γ, or the name of its parameter. The default is the parameter Gamma_1 or Gamma.
        tolerance : float
            The relative tolerance of each equality.
        omega : float
            The spectra are averaged over `omega` and `-omega`. Use about 100 T to read beside a
            delta peak.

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
        >>> import nrg
        >>> model, spectra = gg.models.dot_majorana(interacting=True), ["d_up", "d_dn"]
        >>> result = nrg.solve(model, temperature=1e-5, spectra=spectra, Lambda=6, z=1, keep=200)
        >>> print(result.signatures("d").down.round(1))
        0.5
        """
        return classify(
            self._system,
            lambda mode: self.ldos(mode, [-omega, omega]).mean(),
            dot,
            self.params,
            gamma,
            tolerance,
        )

    def _curve(
        self,
        quantity: Quantity,
        temperature: ArrayLike | None,
        slope: bool = False,
        split: bool = True,
    ) -> TemperatureCurve:
        T = as_reals(self.temperature if temperature is None else temperature, "temperature")
        return self._curves.curve(quantity, T, slope, split)

    def entropy(self, temperature: ArrayLike | None = None) -> Reals:
        """The impurity's entropy S_imp = S − S_leads, in units of k_B.

        S_leads is the entropy of the leads alone. A free spin 1/2 gives ln 2, and a free Majorana
        gives (ln 2)/2.

        Parameters
        ----------
        temperature : ArrayLike, optional
            Any temperatures above zero. The default is that of the result.

        Returns
        -------
        float or ndarray
            In the shape of `temperature`.

        Warns
        -----
        ConvergenceWarning
            If the estimated error is above 0.02.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 2, "keep": 150}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, **quick)
        >>> result.entropy([1e-4, 10]).round(1)  # a singlet, and ln 4
        array([0. , 1.4])
        """
        majoranas = sum(op.kind == MAJORANA for op in self._system.device_modes())
        # Only the Majoranas that are paired into fermions count among the stored states.
        others = majoranas - 2 * sum(len(o) == 2 for o in self._outline.impurity.orbitals)
        return (
            self._curves.checked_values(self._curve(("entropy",), temperature))
            + others * math.log(2) / 2
        )

    def specific_heat(self, temperature: ArrayLike | None = None) -> Reals:
        """The impurity's specific heat C_imp = T dS_imp/dT, in units of k_B.

        Parameters
        ----------
        temperature : ArrayLike, optional
            Any temperatures above zero. The default is that of the result.

        Returns
        -------
        float or ndarray
            In the shape of `temperature`.

        Warns
        -----
        ConvergenceWarning
            If the estimated error is above 0.02.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> up, down = gg.fermions("d_up d_dn")
        >>> n_up, n_down = gg.dag(up) * up, gg.dag(down) * down
        >>> atom = gg.Model(-0.25 * (n_up + n_down) + n_up * n_down)
        >>> nrg.solve(atom, temperature=0.1).specific_heat([0.01, 0.1]).round(2)
        array([0.  , 0.25])
        """
        return self._curves.checked_values(self._curve(("entropy",), temperature, slope=True))

    def susceptibility(self, temperature: ArrayLike | None = None) -> Reals:
        """The impurity's magnetic susceptibility χ_imp = χ − χ_leads, with gμ_B = 1.

        Here χ = (⟨S_z²⟩ − ⟨S_z⟩²)/T for the total spin, so the field acts on the leads too. For a
        field on the impurity alone, use `response`.

        Parameters
        ----------
        temperature : ArrayLike, optional
            Any temperatures above zero. The default is that of the result.

        Returns
        -------
        float or ndarray
            In the shape of `temperature`, and in units of 1/energy.

        Warns
        -----
        ConvergenceWarning
            If the estimated error is above 5 %, or above 0.002 in Tχ.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> up, down = gg.fermions("d_up d_dn")
        >>> n_up, n_down = gg.dag(up) * up, gg.dag(down) * down
        >>> atom = gg.Model(-0.25 * (n_up + n_down) + n_up * n_down)
        >>> print(nrg.solve(atom, temperature=0.01).susceptibility().round(3))  # 1/(4T)
        25.0
        """
        moment = self._curve(("moment",), temperature)
        return self._curves.checked_values(moment, relative=True) / moment.T[()]

    def kondo_temperature(self) -> float:
        """The Kondo temperature T_K = 1/(4χ_imp), with the `susceptibility` at T → 0.

        It does not depend on the temperature of the result. Wilson's T_K is 0.413 times this one.

        Returns
        -------
        float
            T_K, as an energy.

        Raises
        ------
        ModelError
            If the spin is not screened completely, or no moment forms.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> quick = {"Lambda": 4, "z": 2, "keep": 150}
        >>> result = nrg.solve(gg.models.anderson(), temperature=1e-4, **quick)
        >>> round(result.kondo_temperature(), 3)
        0.004
        """
        for lowest in _KONDO_DEPTHS:
            moment = self._curve(
                ("moment",), self._outline.half_width * np.geomspace(lowest, 1, 600)
            )
            if (point := kondo_point(moment)) is not None:
                return float(
                    (point.T / (4 * self._curves.checked_values(point, relative=True))).item()
                )
        self._curves.checked_values(moment.at(0))
        raise ModelError(
            f"There is no Kondo temperature above {moment.T[0]:.1g}: Tχ is {moment.values[0]:.3f} "
            "there, so the spin is not screened completely, or never forms. Look at "
            "result.susceptibility(T)."
        )

    def conductance(
        self, i: str, j: str, temperature: ArrayLike | None = None, *, split: bool = True
    ) -> Reals:
        """The linear conductance between two leads, in units of e²/h.

        With G_ij = dI_i/dV_j as in `gg.conductance`, it is G_ij itself for `split=False`. By
        default it is:

        - −G_ij for two normal leads without pairing. So it is positive, unlike `gg.conductance`.
        - With pairing or Majoranas, the conductance when the bias is divided so that the
          superconductor draws no current. For equal leads, that is (G_ii − G_ij)/2.
        - G_ii, the Andreev conductance, if `j` equals `i` or is a superconductor.

        It is accurate at any temperature if both leads couple to the same combination of dots.
        Otherwise it comes from Kubo's formula, which needs T well below the widths of the levels.
        So does `split=False`, if there is pairing, a Majorana or a third lead.

        Parameters
        ----------
        i, j : str
            The names of the leads.
        temperature : ArrayLike, optional
            Any temperatures above zero. The default is that of the result.
        split : bool
            False puts the whole bias on the normal lead `j`, and grounds all else. For two
            different leads, that is the non-local conductance, with the sign of `gg.conductance`.

        Returns
        -------
        float or ndarray
            In the shape of `temperature`.

        Warns
        -----
        ConvergenceWarning
            If the estimated error is above 0.04 e²/h, or above 5 % with Kubo's formula.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> d, left, right = gg.fermions("d l r")
        >>> H = 0.08 * gg.dag(d) * d + gg.plus_hc(0.2 * gg.dag(left + right) * d)
        >>> leads = {"L": gg.FlatBand(left, half_width=1), "R": gg.FlatBand(right, half_width=1)}
        >>> result = nrg.solve(gg.Model(H, leads), temperature=1e-3, keep=64)
        >>> print(result.conductance("L", "R").round(1))  # Γ²/(ε² + Γ²), with Γ = ε
        0.5
        >>> print(result.conductance("L", "R", split=False).round(1))
        -0.5
        """
        curve = self._curve(self._curves.conductance(i, j, split), temperature, split=split)
        values = self._curves.checked_values(curve)
        return values if split or i == j else -values

    def thermopower(self, i: str, j: str, temperature: ArrayLike | None = None) -> Reals:
        """The thermopower S = −⟨ω⟩/T between two leads, in units of k_B/e with e > 0.

        ⟨ω⟩ is the mean energy of the transmitted electrons, with the weight −f′(ω) times the
        transmission. So S is negative for a level above the Fermi energy.

        Parameters
        ----------
        i, j : str
            The names of two normal leads that couple to the same combination of dots.
        temperature : ArrayLike, optional
            Any temperatures above zero. The default is that of the result.

        Returns
        -------
        float or ndarray
            In the shape of `temperature`.

        Warns
        -----
        ConvergenceWarning
            If the estimated error is above 0.05.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> import nrg
        >>> d, left, right = gg.fermions("d l r")
        >>> H = 0.08 * gg.dag(d) * d + gg.plus_hc(0.2 * gg.dag(left + right) * d)
        >>> leads = {"L": gg.FlatBand(left, half_width=1), "R": gg.FlatBand(right, half_width=1)}
        >>> result = nrg.solve(gg.Model(H, leads), temperature=0.01, keep=64)
        >>> print(result.thermopower("L", "R").round(1))
        -0.4
        """
        if i == j or self._curves.conductance(i, j)[0] == "kubo":
            raise ModelError(
                f"The thermopower needs two different normal leads, here {i} and {j}, that alone "
                "couple to the same combination of dots, in proportion and with bands of one shape."
            )
        curves = (
            self._curve((kind, i, j), temperature) for kind in ("thermoelectric", "conductance")
        )
        return self._curves.checked_values(thermopower(*curves))


def _are_equal(a: Terms, b: Terms) -> bool:
    """Whether each coefficient of two operators agrees up to rounding."""
    return a.keys() == b.keys() and all(abs(c - b[m]) <= _ROUNDING * abs(c) for m, c in a.items())


def _upper_half_plane(z: ArrayLike) -> np.ndarray:
    points = as_numbers(z, "The frequency").astype(complex)
    if np.any(points.imag < 0):
        raise ParameterError("The retarded function is defined for Im z ≥ 0 only.")
    return points


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` or the command `gaussgraph-nrg` wrote.

    Parameters
    ----------
    path : str or path
        A netCDF file of this version or an earlier one.

    Returns
    -------
    Result
        It can do everything that the saved result could.

    Raises
    ------
    FileError
        If the file is missing, damaged, or of a newer format.

    See Also
    --------
    nrg.load_sweep : Read the table of a sweep.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import nrg
    >>> import tempfile
    >>> up, down = gg.fermions("d_up d_dn")
    >>> n_up, n_down = gg.dag(up) * up, gg.dag(down) * down
    >>> atom = gg.Model(-0.25 * (n_up + n_down) + n_up * n_down)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nrg.solve(atom, temperature=0).save(f"{folder}/atom.nc")
    ...     nrg.load(f"{folder}/atom.nc").expect(n_up)
    0.5
    """
    return Result(CurveSource(result_file.read(path)))


def record_of(result: Result) -> Record:
    """The stored data of a result."""
    return result._record  # noqa: SLF001


def curves_of(result: Result) -> CurveSource:
    """The source of a result's curves against temperature."""
    return result._curves  # noqa: SLF001


def spectra_of(result: Result) -> SpectrumSource:
    """The source of a result's correlators."""
    return result._spectra  # noqa: SLF001
