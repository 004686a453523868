"""Transmissions and conductances: sums over the blocks of the scattering matrix."""

import operator
from collections.abc import Iterable
from functools import partial

import gmpy2
import mpmath
import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.evaluation.precise import mp, precision
from ..aliases import ArrayLike, Params, Reals, Values
from ..errors import ParameterError
from ..model.exact_values import is_symbolic
from ..model.model import Model, any_system_of
from ..model.parameters import as_reals, as_temperature, common_shape
from ..model.sums.sizing import takes_sizes
from ..model.system import System
from ..numeric.broadcasting import at_points, broadcast, scalars
from ..numeric.integrals import COLDEST, fermi, integrals
from ..numeric.safer.multiprecision import along_the_axis
from .formulas import closed_forms
from .scattering import ChannelBlock, Scattering, channel_blocks, scattering


def _probabilities(found: Scattering, outlets: Iterable[ChannelBlock], s: np.ndarray) -> np.ndarray:
    blocks = (s[:, found.rows[outlet]] for outlet in outlets)
    return np.stack([(x * x.conj()).sum(axis=(1, 2)) for x in blocks], 1)


def _cold(
    found: Scattering,
    weights: dict[ChannelBlock, int],
    with_channels: bool,
    z: np.ndarray,
    values: Values,
) -> np.ndarray:
    """Σ weight × the probability of each outlet; `with_channels`, plus the source's open ones."""
    (source,), factors = found.columns, list(weights.values())

    def precisely(w: mpmath.mpc, point: int) -> gmpy2.mpfr:
        here = scalars(values, point)
        # Counting channels takes the digits of widths that are as small as the height.
        with precision(mp.prec + 32 * with_channels):
            evaluate = Evaluator(here | {omega: w}, precise=True)
            probabilities = found.precise_probabilities(weights, w, evaluate)
            channels = found.precise_channels(source, w, here, evaluate) if with_channels else 0
            return sum(map(operator.mul, factors, probabilities)) + channels

    evaluate = CancellationCheck({**values, omega: z})
    with np.errstate(all="ignore"):
        total = _probabilities(found, weights, found.in_doubles(z, values, evaluate)).real @ factors
    if with_channels:
        total += found.open_channels(source, evaluate, values)[1]
    # At an edge or a pole this is 0 × ∞, and the limit is that of the whole product.
    for point in np.flatnonzero(~np.isfinite(total)).tolist():
        scale = found.program.scales(at_points(values, point))[1]
        lead_diverges = any(not np.isfinite(evaluate(x)[point]) for x in found.varying)
        total[point] = along_the_axis(
            partial(precisely, point=point),
            z[point].real,
            scale,
            found.program.is_slow,
            lead_diverges,
        )
    return np.asarray(total)


def _evaluate(
    system: System,
    source: str,
    weights: dict[ChannelBlock, int],
    energy: ArrayLike,
    params: Params,
    temperature: ArrayLike = 0,
    with_channels: bool = False,
) -> Reals:
    found = scattering(system, ((source, 0),))
    z, heat, values = (
        as_reals(energy, "energy"),
        as_temperature(temperature),
        system.values(params, found.symbols),
    )
    shape, warm = common_shape([z, heat, *values.values()]), heat > COLDEST * abs(z)
    out = np.zeros(shape)
    if not warm.all():
        out += broadcast(
            found.program, partial(_cold, found, weights, with_channels), z, values, float
        )
    if warm.any():
        factors = np.array(list(weights.values()))[:, None]
        integrand = found.integrand(lambda s: _probabilities(found, weights, s).real)

        def slope(x: np.ndarray, t: np.ndarray) -> np.ndarray:
            return np.asarray(factors * fermi(x, t) * fermi(-x, t) / t)

        reservoirs = [
            (
                z + 0.0,
                heat
                if warm.all()
                else np.where(warm, heat, np.maximum(heat.max(), 2 * COLDEST * abs(z))),
            )
        ]
        smeared = integrals(
            integrand, slope, values, reservoirs, between=False, slow=found.program.is_slow
        )
        out = np.where(warm, smeared, out)
    return out[()]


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
    if i != j or andreev:
        return _evaluate(system, j, {(i, int(andreev)): 1}, energy, params)
    others = {outlet: -1 for outlet in channel_blocks(system) if outlet != (j, 0)}
    return _evaluate(system, j, others, energy, params, with_channels=True)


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
    if i == j:
        weights = {outlet: 1 for outlet in channel_blocks(system) if outlet != (j, 0)} | {(j, 1): 2}
    return _evaluate(system, j, weights, energy, params, temperature)
