"""The result that users hold. It reads every observable off the stored runs of the z-shifts."""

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
from .analysis.self_energy import interacting_in
from .analysis.temperature.curves import TemperatureCurve, kondo_point, thermopower
from .analysis.temperature.request import Quantity
from .curve_source import CurveSource
from .engine.local import GroundState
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


class Result(PicklesWithoutCaches):
    """A solved model, from `nrg.solve` or `nrg.load`. Everything is averaged over z-shifts."""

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
        """The value of every parameter."""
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
        """The conserved charges and parities that were found, such as ("N↑", "P↓")."""
        return tuple(map(Printable, self._outline.symmetry))

    @cached_property
    def checks(self) -> Checks:
        """`sum_rule`, `discarded_weight`, `twist_spread`, `cutoff`, and any `problems`."""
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
        """Write a netCDF file that `nrg.load` reads."""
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

    def expect(self, operator: OperatorLike) -> complex:
        """The thermal ⟨operator⟩, which is real if it is Hermitian. A lead's mode is as in H."""
        polynomial = self._system.operator(operator)
        expectation = self._expectations(self._numbers(polynomial)).mean()
        return (
            float(expectation.real) if polynomial == polynomial.dagger() else complex(expectation)
        )

    def levels(self, twist: int = -1) -> "xarray.Dataset":
        """The lowest levels of each shell: `energy`, the same `scaled`, and their charges.

        Each stands for `copies` states of the whole Fock space, an attribute of the dataset.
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
        """⟨⟨a; b⟩⟩ at Im z ≥ 0, with b = a† by default.

        `broadening` is the kernel's width in ln ω. `self_energy=False` gives the plain function.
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
        """−Im⟨⟨a; a†⟩⟩/π; the options are those of `green`."""
        green = self._green(a, None, omega, broadening, self_energy, continuous=True)
        return np.maximum(0 - green.imag / np.pi, 0)

    def self_energy(
        self,
        a: Operators,
        z: ArrayLike,
        b: OperatorLike | None = None,
        *,
        broadening: float | None = None,
    ) -> Complexes:
        """The interaction self-energy that belongs to ⟨⟨a; b⟩⟩, Hartree term included."""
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
        """χ(z) = −⟨⟨A; B⟩⟩ with a commutator, for even operators in `spectra`; B = A† by default.

        z = 0 gives the isothermal χ, with the Curie term and without ⟨A⟩⟨B⟩/T.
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
        """The raw energies and weights of the plain ⟨⟨a; b⟩⟩ = Σ weight/(z − energy)."""
        energies, weights = products.combined(
            self._spectra.poles, self._plain_vectors(*self._pair(a, b))
        )
        return energies, np.real_if_close(weights)

    def bound_states(self, a: OperatorLike) -> list[tuple[float, float]]:
        """The delta peaks within the gap, as (energy, weight). `ldos` leaves them out."""
        vectors = self._plain_vectors(*self._pair(a, None))
        return self._spectra.bound_states(vectors)

    def ground_state(self) -> GroundState:
        """Its `spin`, `parity` and `degeneracy`, for a model whose leads all have a gap."""
        states = [run.ground for run in self._runs]
        if states[-1] is None:
            raise ModelError(
                "A ground state stands apart only if every coupled lead has a gap, and the chain "
                "reaches it: solve at a temperature below the gap. For a metal, read the entropy."
            )
        if len(set(states)) > 1:
            warn([SHIFTS_DISAGREE.format("the ground state, as near a transition")], stacklevel=2)
        return max(filter(None, states), key=states.count)

    def josephson_current(self, lead: str) -> float:
        """The particle current −dN/dt from a lead into the device, in units of energy/ħ."""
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
        """The Majorana signatures, as in `gaussgraph.signatures`, read at ±`omega`."""
        return classify(
            self._system,
            lambda mode: self.ldos(mode, [-omega, omega]).mean(),
            dot,
            self.params,
            gamma,
            tolerance,
        )

    def _curve(
        self, quantity: Quantity, temperature: ArrayLike | None, slope: bool = False
    ) -> TemperatureCurve:
        T = as_reals(self.temperature if temperature is None else temperature, "temperature")
        return self._curves.curve(quantity, T, slope)

    def entropy(self, temperature: ArrayLike | None = None) -> Reals:
        """The impurity's entropy at any temperatures. A free Majorana adds (ln 2)/2."""
        majoranas = sum(op.kind == MAJORANA for op in self._system.device_modes())
        # Only the Majoranas that are paired into fermions count among the stored states.
        others = majoranas - 2 * sum(len(o) == 2 for o in self._outline.impurity.orbitals)
        return (
            self._curves.checked_values(self._curve(("entropy",), temperature))
            + others * math.log(2) / 2
        )

    def specific_heat(self, temperature: ArrayLike | None = None) -> Reals:
        """The impurity's C = T dS/dT at any temperatures."""
        return self._curves.checked_values(self._curve(("entropy",), temperature, slope=True))

    def susceptibility(self, temperature: ArrayLike | None = None) -> Reals:
        """The impurity's χ for a field on the total S_z, with gμ_B = 1, at any temperatures."""
        moment = self._curve(("moment",), temperature)
        return self._curves.checked_values(moment, relative=True) / moment.T[()]

    def kondo_temperature(self) -> float:
        """T_K = 1/(4χ) at low temperature."""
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

    def conductance(self, i: str, j: str, temperature: ArrayLike | None = None) -> Reals:
        """The linear conductance between two normal leads, in e²/h.

        With j = i, or a superconductor, it is dI_i/dV_i with all else grounded, as by Andreev
        reflection.
        """
        return self._curves.checked_values(self._curve(self._curves.conductance(i, j), temperature))

    def thermopower(self, i: str, j: str, temperature: ArrayLike | None = None) -> Reals:
        """Of two proportionally coupled leads, in k_B/e, and negative for a level above μ."""
        if i == j or self._curves.conductance(i, j)[0] == "kubo":
            raise ModelError(
                f"The thermopower needs two different normal leads, here {i} and {j}, that alone "
                "couple to the same combination of dots, in proportion and with bands of one shape."
            )
        curves = (
            self._curve((kind, i, j), temperature) for kind in ("thermoelectric", "conductance")
        )
        return self._curves.checked_values(thermopower(*curves))


def _upper_half_plane(z: ArrayLike) -> np.ndarray:
    points = as_numbers(z, "The frequency").astype(complex)
    if np.any(points.imag < 0):
        raise ParameterError("The retarded function is defined for Im z ≥ 0 only.")
    return points


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` or `gaussgraph-nrg` wrote."""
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
