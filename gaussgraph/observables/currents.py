"""The scattering matrix as users hold it, and the steady currents and their noise under bias."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck
from ..aliases import ArrayLike, Option, Params, Reals, Values
from ..errors import ModelError, ParameterError, suggestion
from ..model.exact_values import is_symbolic
from ..model.model import Model, any_system_of
from ..model.parameters import as_reals, common_shape
from ..model.sums.sizing import takes_sizes
from ..numeric.broadcasting import broadcast, chunks
from ..numeric.integrals import fermi, fermi_difference, integrals
from .averages import particle_current
from .bias import Bias, Temperature, reservoirs
from .formulas import biased
from .scattering import ChannelBlock, Scattering, scattering

#: Below this conductance no current flows, as far as doubles can tell.
_NO_CURRENT = 1e-28


class _HasBlocks:
    #: For each row and column: its lead's name, and whether it is a hole's.
    channels: Sequence[tuple[str, bool]] = ()
    _leads: Mapping[str, bool] = {}

    def _block(self, i: str, j: str, andreev: bool) -> tuple[slice, ...]:
        if not self._leads:
            raise ModelError("This matrix was computed from S, and no longer knows its channels.")
        for name in (name for name in (i, j) if name not in self._leads):
            raise ModelError(f"S has no lead {name}. {suggestion(str(name), self._leads)}")
        if andreev and self._leads[i]:
            raise ModelError(f"The quasiparticles of the superconductor {i} are one block.")
        places = (
            [k for k, x in enumerate(self.channels) if x == own]
            for own in ((i, andreev), (j, False))
        )
        return tuple(slice(at[0], at[-1] + 1) if at else slice(0) for at in places)


class ScatteringMatrix(_HasBlocks, np.ndarray):
    """An array whose two last axes are the outgoing and the incoming `channels`."""

    def __getitem__(self, key: Option) -> Option:
        """Still S if whole matrices are picked, and else a plain array."""
        found = np.asarray(self)[key]
        if not self._leads or found.shape[-2:] != self.shape[-2:]:
            return found
        places = np.arange(len(self.channels) ** 2).reshape(self.shape[-2:])
        whole = (np.broadcast_to(places, self.shape)[key] == places).all()
        return _labelled(found, self.channels, self._leads) if whole else found

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return _labelled, (np.asarray(self), self.channels, self._leads)

    def __array_wrap__(self, array: np.ndarray, *context: Option) -> np.ndarray:  # type: ignore[override]
        """What is computed from it is a plain array."""
        return np.asarray(array)[()]

    def block(self, i: str, j: str, andreev: bool = False) -> np.ndarray:
        """From the electrons of lead j to those of lead i, or with `andreev` to its holes."""
        rows, columns = self._block(i, j, andreev)
        return np.asarray(self)[..., rows, columns]


class ScatteringFormula(_HasBlocks, sp.MutableDenseMatrix):
    """The same as a sympy matrix."""

    def applyfunc(self, f: Callable[[sp.Expr], sp.Expr]) -> sp.Matrix:
        """`subs` and `simplify` go through this, and so keep the channels."""
        return _labelled(sp.Matrix(self).applyfunc(f), self.channels, self._leads)

    def block(self, i: str, j: str, andreev: bool = False) -> sp.Matrix:
        return sp.ImmutableMatrix(self[self._block(i, j, andreev)])


def _labelled(
    s: np.ndarray | sp.Matrix, channels: Sequence[tuple[str, bool]], leads: Mapping[str, bool]
) -> ScatteringMatrix | ScatteringFormula:
    found = s.view(ScatteringMatrix) if isinstance(s, np.ndarray) else ScatteringFormula(s)
    vars(found).update(channels=tuple(channels), _leads=leads)
    return found


def _with_fixed_phases(vectors: np.ndarray) -> np.ndarray:
    """The largest entry of each column is positive; of equal ones, the first."""
    sizes = abs(vectors) * 0.999 ** np.arange(vectors.shape[-2])[:, None]
    largest = np.take_along_axis(vectors, sizes.argmax(axis=-2, keepdims=True), -2)
    return np.asarray(vectors * abs(largest) / largest)


def _open_ones(
    found: Scattering, s: np.ndarray, z: np.ndarray, values: Values
) -> tuple[np.ndarray, list[ChannelBlock]]:
    """At each point, the columns of the channels that are open at some point; and their outlets."""
    evaluate, columns, outlets = CancellationCheck({**values, omega: z}), [], []
    for outlet, part in found.rows.items():
        vectors, counts = found.open_channels(outlet, evaluate, values, s)
        size = part.stop - part.start
        count = int(np.nan_to_num(counts, nan=size).max(initial=0))
        columns.append(np.zeros((len(z), found.device.start, count), complex))
        columns[-1][:, part] = (
            np.eye(size) if count == size else _with_fixed_phases(vectors)[..., size - count :]
        )
        outlets += [outlet] * count
    return np.concatenate(columns, axis=-1), outlets


@takes_sizes()
def scattering_matrix(
    model: Model, energy: ArrayLike, params: Params = None, *, symbolic: bool = False
) -> ScatteringMatrix | ScatteringFormula:
    """The unitary S between the open channels of all leads, their electrons and their holes.

    `.block(i, j, andreev=False)` gives a part, and `.channels` names the rows. `symbolic`, or a
    symbol as the `energy`, gives the formula among the normal leads.

    >>> import gaussgraph as gg
    >>> S = scattering_matrix(gg.models.dot_majorana(), 0)
    >>> S.channels, round(float(abs(S.block("metal", "metal", andreev=True)[0, 0])), 12)
    ((('metal', False), ('metal', True)), 1.0)
    """
    system = any_system_of(model)
    if symbolic or is_symbolic(energy):
        s, outlets = biased.matrix(system, energy, params)
        leads = {name: False for name, _ in outlets}
    else:
        found, z = scattering(system), as_reals(energy, "energy")
        values, leads = (
            system.values(params, found.symbols),
            {n: x.superconducting for n, x in system.leads.items()},
        )

        def function(z: np.ndarray, here: Values) -> np.ndarray:
            return found.amplitudes(z, here, CancellationCheck({**here, omega: z}))

        s = broadcast(found.program, function, z, values, complex, found.program.shape)
        whole = next(
            chunks(z, values, s.size + 1),
            (0, z.ravel(), {s: np.ravel(x)[:0] for s, x in values.items()}),
        )
        basis, outlets = _open_ones(found, s.reshape(-1, *s.shape[-2:]), *whole[1:])
        basis = basis.reshape(*s.shape[:-2], *basis.shape[1:])
        s = basis.conj().mT @ s @ basis
    return _labelled(s, [(name, bool(holes)) for name, holes in outlets], leads)


def _by_outlets(found: Scattering, table: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(np.add.reduceat(table, [x.start for x in found.columns.values()], axis))


@takes_sizes(arrays=True)
def current(
    model: Model,
    lead: str,
    bias: Bias,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    heat: bool = False,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """The steady current from a lead into the device, in (e/h) × energy.

    `bias` maps leads to eV, and `temperature` may map leads to theirs; the others are at 0. With
    `heat` it is the heat that leaves the lead, in energy²/h. `symbolic`, or a symbol as a bias,
    gives the integral with its integrand in closed form.

    >>> import gaussgraph as gg
    >>> round(float(current(gg.models.dot_majorana(), "metal", {"metal": 1e-6})) / 1e-6, 6)
    2.0
    """
    system = any_system_of(model)
    if symbolic or is_symbolic(bias) or is_symbolic(temperature):
        return biased.current(system, lead, bias, params, temperature, heat)
    if (paired := system.lead(lead).superconducting) and not heat:
        return 2 * np.pi * particle_current(system, lead, params, temperature, bias or {})
    found, baths = scattering(system), reservoirs(system, bias, temperature)
    own = list(baths).index((lead, 0))

    def probabilities(s: np.ndarray) -> np.ndarray:
        table = _by_outlets(found, (abs(s[:, found.rows[lead, 0]]) ** 2).sum(axis=1), 1)
        return np.delete(table, own, 1)

    def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        # A superconductor's quasiparticles are counted at E and again at −E.
        factor = x[:, own, None] / (1 + paired) if heat else 1
        return np.delete(factor * fermi_difference(x, t, own), own, 1)

    values = system.values(params, found.symbols)
    if len(baths) == 1:
        return np.zeros(common_shape([*baths[lead, 0], *values.values()]))[()]
    return integrals(
        found.integrand(probabilities),
        weights,
        values,
        list(baths.values()),
        slow=found.program.is_slow,
    )


def _flow(found: Scattering, lead: str, s: np.ndarray) -> np.ndarray:
    """A = τ − S†τS, with τ = ±1 on the lead's electrons and holes. The current is ½ a†Aa."""
    signs = np.zeros(s.shape[1])
    signs[found.rows[lead, 0]], signs[found.rows[lead, 1]] = 1, -1
    rows = s[:, signs != 0]
    return np.asarray(np.diag(signs) - rows.conj().mT * signs[signs != 0] @ rows)


def _correlations(found: Scattering, i: str, j: str, s: np.ndarray) -> np.ndarray:
    """Tr A_i[β, γ] A_j[γ, β] for each two outlets."""
    first = _flow(found, i, s)
    products = (first * (first if i == j else _flow(found, j, s)).conj()).real
    return _by_outlets(found, _by_outlets(found, products, 1), 2)


@takes_sizes(arrays=True)
def noise(
    model: Model,
    i: str,
    j: str,
    bias: Bias,
    params: Params = None,
    *,
    temperature: Temperature = 0,
    symbolic: bool = False,
) -> Reals | sp.Expr:
    """S_ij at zero frequency, in (e²/h) × energy: Poisson noise is 2|I|, and thermal noise 4TG.

    The other arguments are those of `current`.
    """
    system = any_system_of(model)
    if symbolic or is_symbolic(bias) or is_symbolic(temperature):
        return biased.noise(system, i, j, bias, params, temperature)
    system.require_normal(i, j)
    found, baths = scattering(system), reservoirs(system, bias, temperature)

    def weights(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.asarray(fermi(x, t)[:, :, None] * fermi(-x, t)[:, None])

    integrand = found.integrand(lambda s: _correlations(found, i, j, s).reshape(len(s), -1))
    values = system.values(params, found.symbols)
    return integrals(integrand, weights, values, list(baths.values()), slow=found.program.is_slow)


@takes_sizes(arrays=True)
def fano(
    model: Model, lead: str, params: Params = None, *, symbolic: bool = False
) -> Reals | sp.Expr:
    """S_ii/2|I_i| at T = 0, for a small bias on the lead i alone. `symbolic` gives the formula.

    >>> import gaussgraph as gg
    >>> fano(gg.models.dot_majorana(), "metal", symbolic=True)
    0
    """
    system = any_system_of(model)
    if symbolic:
        return biased.fano(system, lead, params)
    system.require_normal(lead)
    found = scattering(system)
    own = list(found.columns).index((lead, 0))

    def ratio(z: np.ndarray, values: Values) -> np.ndarray:
        s = found.amplitudes(z, values, CancellationCheck({**values, omega: z}))
        leaving = _by_outlets(found, (abs(s[:, :, found.columns[lead, 0]]) ** 2).sum(axis=2), 1)
        conductance = np.delete(leaving, own, 1).sum(axis=1) + leaving[:, own + 1]
        if np.any(conductance < _NO_CURRENT):
            raise ParameterError(
                f"The conductance of {lead} vanishes at zero bias. symbolic=True takes the limit."
            )
        return np.asarray(
            np.delete(_correlations(found, lead, lead, s)[:, own], own, 1).sum(axis=1) / conductance
        )

    return broadcast(
        found.program, ratio, np.zeros(()), system.values(params, found.symbols), float
    )
