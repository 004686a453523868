"""Transmissions and conductances, from the Green's function between the leads' own vertices.

With Γ = −i(g⁻¹ − g⁻¹†), the probability to go from the electrons of lead j to another set of
lead vertices k is Tr[Γ_k G_kj Γ_j G_kj†]. Reflection follows from unitarity.
"""

from functools import lru_cache, partial

import gmpy2
import mpmath
import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import Evaluator, Wary
from ..algebra.evaluation.precise import elementwise, inverse, to_gmpy
from ..algebra.polynomial import Op
from ..aliases import ArrayLike, Params, Reals, Values
from ..errors import ParameterError
from ..model.exact_values import is_symbolic
from ..model.model import Model, any_system_of
from ..model.parameters import as_reals, as_temperature
from ..model.sums.sizing import takes_sizes
from ..model.system import System
from ..numeric.broadcasting import at_points, broadcast, scalars
from ..numeric.multiprecision import along_the_axis, run_steps
from ..numeric.quadrature import thermal_average
from ..numeric.routes import solve
from . import closed_forms
from .programs import program_between, singles

#: A lead's name, and 0 for its electrons or 1 for its holes. A superconductor is one outlet, 0.
Outlet = tuple[str, int]
#: A channel whose width is below this fraction of the lead's energies is closed.
_CLOSED = 1e-10
_TEMPERATURE = sp.Dummy("temperature")


class _Scattering:
    """Where the electrons that come in through one lead go."""

    def __init__(self, system: System, source: str) -> None:
        self.system, self.source = system, (source, 0)
        self.outlets: dict[Outlet, list[Op]] = {}
        for name, lead in system.leads.items():
            self.outlets[name, 0] = lead.particles
            holes = [c.dagger for c in lead.particles]
            self.outlets.setdefault((name, int(not lead.superconducting)), []).extend(holes)
        rows = [v for vertices in self.outlets.values() for v in vertices]
        self.row = {v: k for k, v in enumerate(rows)}
        self.program = program_between(system, singles(rows), singles(self.outlets[self.source]))
        self.symbols = self.program.symbols.union(
            *(lead.symbols() for lead in system.leads.values())
        )

    def inverse(self, outlet: Outlet) -> list[list[sp.Expr]]:
        vertices = self.outlets[outlet]
        return [[self.system.lead_block.get((u, v), sp.S.Zero) for v in vertices] for u in vertices]

    def broadening(self, outlet: Outlet, evaluate: Evaluator, count: int) -> np.ndarray:
        """Γ at each of `count` points."""
        entries = [[evaluate(x) for x in row] for row in self.inverse(outlet)]
        if evaluate.precise:
            inverse = elementwise(to_gmpy, entries)[None]
        else:
            inverse = np.array(
                [[np.broadcast_to(x, count) for x in row] for row in entries]
            ).transpose(2, 0, 1)
        return np.asarray(-1j * (inverse - inverse.conj().mT))

    def _weighted(
        self, weights: dict[Outlet, int], g: np.ndarray, evaluate: Evaluator
    ) -> np.ndarray:
        incoming = self.broadening(self.source, evaluate, len(g))
        total = np.zeros(len(g), g.dtype)
        for outlet, weight in weights.items():
            if self.outlets[outlet][0] in self.program.position or len(self.outlets[outlet]) > 1:
                block = g[:, [self.row[v] for v in self.outlets[outlet]]]
                flow = self.broadening(outlet, evaluate, len(g)) @ block @ incoming
                total = total + weight * (flow * block.conj()).sum(axis=(1, 2))
        return total

    def probability(
        self, weights: dict[Outlet, int], z: np.ndarray, values: Values, with_channels: bool
    ) -> np.ndarray:
        """Σ weight × the probability of each outlet, at real energies z.

        `with_channels` adds the number of open channels of the source.
        """

        def precisely(w: mpmath.mpc, point: int) -> gmpy2.mpfr:
            here = scalars(values, point)
            evaluate = Evaluator(here | {omega: w}, precise=True)
            total = self._weighted(weights, run_steps(self.program, w, evaluate)[None], evaluate)
            return total[0].real + (
                self._precise_channels(w, here, evaluate) if with_channels else 0
            )

        with np.errstate(all="ignore"):
            evaluate = Wary({**values, omega: z})
            g = solve(self.program, z, values, leads_in_doubles=True)
            total = self._weighted(weights, g, evaluate).real.copy()
            if with_channels:
                total += self._channels(evaluate, len(z), values)
        # At an edge or a pole this is 0 × ∞, and the limit is that of the whole product.
        for point in np.flatnonzero(~np.isfinite(total)).tolist():
            scale = self.program.scales(at_points(values, point))[1]
            total[point] = along_the_axis(partial(precisely, point=point), z[point].real, scale)
        return total

    def _channels(self, evaluate: Evaluator, count: int, values: Values) -> np.ndarray:
        """The rank of the source's Γ, or NaN where that is not finite."""
        gamma = self.broadening(self.source, evaluate, count)
        widths = np.linalg.eigvalsh(np.nan_to_num(gamma, nan=0, posinf=0, neginf=0))
        normalised = self.system.leads[self.source[0]].normalised
        unit = self.program.scales(values)[1] if normalised else 1
        rank = (widths > _CLOSED * np.maximum(unit, widths[:, -1:])).sum(axis=1)
        return np.where(np.isfinite(gamma).all(axis=(1, 2)), rank, np.nan)

    def _precise_channels(self, w: mpmath.mpc, values: Values, evaluate: Evaluator) -> gmpy2.mpfr:
        """Doubling the height η leaves an open channel's width, and doubles a closed one's."""
        higher = Evaluator({**values, omega: w + 1j * w.imag}, precise=True)
        floor = np.eye(len(self.outlets[self.source]), dtype=int).astype(object) * to_gmpy(w).imag
        low, high = (self.broadening(self.source, x, 1)[0] for x in (evaluate, higher))
        return 2 * len(floor) - np.trace(inverse(low + floor) @ (high + 2 * floor)).real


@lru_cache(maxsize=16)
def _scattering(system: System, source: str) -> _Scattering:
    return _Scattering(system, source)


def _evaluate(
    scattering: _Scattering,
    weights: dict[Outlet, int],
    energy: ArrayLike,
    params: Params,
    temperature: ArrayLike = 0,
    with_channels: bool = False,
) -> Reals:
    system, temperature = scattering.system, as_temperature(temperature)

    def cold(z: np.ndarray, values: Values) -> np.ndarray:
        return scattering.probability(weights, z, values, with_channels)

    def warm(z: np.ndarray, values: Values) -> np.ndarray:
        t, out = np.broadcast_to(values[_TEMPERATURE], z.shape), np.empty(len(z))
        if (t == 0).any():
            out[t == 0] = cold(z[t == 0], at_points(values, t == 0))
        heated = np.flatnonzero(t > 0)
        for points in (heated[k : k + 32] for k in range(0, len(heated), 32)):

            def integrand(e: np.ndarray, k: np.ndarray, points: np.ndarray = points) -> np.ndarray:
                return cold(e + 0j, at_points(values, points[k]))

            out[points] = thermal_average(integrand, z[points].real, t[points])
        return out

    values = system.values(params, scattering.symbols) | {_TEMPERATURE: temperature}
    return broadcast(scattering.program, warm, as_reals(energy, "energy"), values, float)


@takes_sizes(arrays=True)
def transmission(
    model: Model,
    i: str,
    j: str,
    energy: ArrayLike,
    params: Params = None,
    *,
    andreev: bool = False,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The probability, summed over channels, that an electron from lead j leaves through lead i.

    It leaves as an electron (T^ee), or with `andreev` as a hole (T^he); for i = j it is reflected.
    `symbolic`, or a symbol as the `energy`, gives the closed form.
    """
    system = any_system_of(model)
    if symbolic or is_symbolic(energy):
        if i != j or andreev:
            return closed_forms.probability(system, j, {(i, int(andreev)): 1}, energy, params)
        return closed_forms.probability(
            system, j, {}, energy, params, not_reflected=-1, channels=True
        )
    system.require_normal(i, j)
    scattering = _scattering(system, j)
    if i != j or andreev:
        return _evaluate(scattering, {(i, int(andreev)): 1}, energy, params)
    others = {outlet: -1 for outlet in scattering.outlets if outlet != (j, 0)}
    return _evaluate(scattering, others, energy, params, with_channels=True)


@takes_sizes(arrays=True)
def conductance(
    model: Model,
    i: str,
    j: str,
    energy: ArrayLike,
    params: Params = None,
    *,
    temperature: ArrayLike = 0,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """dI_i/dV_j = δ_ij N_i − T^ee_ij + T^he_ij at E = eV, in e²/h. I_i flows into the device.

    `symbolic`, or a symbol as the `energy`, gives the closed form.

    >>> import gaussgraph as gg
    >>> round(float(conductance(gg.models.kitaev_chain(leads=True), "L", "L", 0)), 12)
    2.0
    """
    system, weights = any_system_of(model), {(i, 0): -1, (i, 1): 1}
    if symbolic or is_symbolic(energy):
        if as_temperature(temperature).any():
            raise ParameterError(
                "There is a closed form at zero temperature only. Give numbers as energies."
            )
        if i != j:
            return closed_forms.probability(system, j, weights, energy, params)
        return closed_forms.probability(system, j, {(j, 1): 1}, energy, params, not_reflected=1)
    system.require_normal(i, j)
    scattering = _scattering(system, j)
    if i == j:
        weights = {outlet: 1 for outlet in scattering.outlets if outlet != (j, 0)} | {(j, 1): 2}
    return _evaluate(scattering, weights, energy, params, temperature)
