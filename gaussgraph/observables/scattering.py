"""The scattering matrix, from the Green's function between the leads' own vertices.

With Γ = −i(g⁻¹ − g⁻¹†), it is S = −1 + i Γ^½ G Γ^½. A closed channel has no width, and so −1.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache

import gmpy2
import mpmath
import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.evaluation.precise import inverse, mp, precision, square_root, to_gmpy
from ..algebra.polynomial import Op
from ..aliases import Values
from ..errors import ModelError
from ..model.system import System
from ..numeric.broadcasting import at_points, scalars
from ..numeric.integrals import Integrand
from ..numeric.program import generic_phases
from ..numeric.routes import solve
from ..numeric.safer.multiprecision import bits_for_transport, run_steps
from .programs import program_between, singles

#: A lead's name, and 0 for its electrons or 1 for its holes. A superconductor is one outlet, 0.
ChannelBlock = tuple[str, int]
#: A channel whose width is below this fraction of the lead's energies is closed.
_CLOSED = 1e-10
#: In a periodic lead, a width below this fraction of g⁻¹ is rounding, which its root would magnify.
_ROUNDING = 4e-15
#: Where doubles fail, S is taken 2 to the minus the first above the energy, and the second off the
#: axis.
_ABOVE, _OFF_THE_AXIS = 140, 190


def channel_blocks(system: System) -> dict[ChannelBlock, list[Op]]:
    found: dict[ChannelBlock, list[Op]] = {}
    for name, lead in system.leads.items():
        found[name, 0] = lead.particles
        holes = [c.dagger for c in lead.particles]
        found.setdefault((name, int(not lead.superconducting)), []).extend(holes)
    return found


def _widths(inverse_g: np.ndarray) -> np.ndarray:
    return np.asarray(-1j * (inverse_g - inverse_g.conj().mT))


def _root(gamma: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Γ^½ at each point, or NaN where Γ is not finite. Widths up to `noise` count as zero."""
    if gamma.shape[-1] == 1 or not (gamma * (1 - np.eye(gamma.shape[-1]))).any():
        return np.asarray(np.sqrt(np.maximum(gamma.real, 0)))
    finite = np.isfinite(gamma).all(axis=(1, 2), keepdims=True)
    widths, vectors = np.linalg.eigh(np.where(finite, gamma, 0))
    root = vectors * np.sqrt(np.where(widths > noise, widths, 0))[:, None] @ vectors.conj().mT
    return np.where(finite, root, np.nan)


class Scattering:
    """Where the waves from the `sources` go: into the leads, and onto `device` vertices."""

    def __init__(
        self, system: System, sources: tuple[ChannelBlock, ...], device: tuple[Op, ...]
    ) -> None:
        self.system, self.outlets = system, channel_blocks(system)
        rows = [v for vertices in self.outlets.values() for v in vertices]
        columns = [v for source in sources for v in self.outlets[source]]
        self.rows, self.columns = (
            {x: slice(k := side.index(self.outlets[x][0]), k + len(self.outlets[x])) for x in some}
            for side, some in ((rows, self.outlets), (columns, sources))
        )
        self.device = slice(len(rows), None)
        self.program = program_between(system, singles([*rows, *device]), singles(columns))
        self.symbols = self.program.symbols.union(*(x.symbols() for x in system.leads.values()))
        self.reached = [
            x for x, own in self.outlets.items() if any(v in self.program.position for v in own)
        ]
        self.varying = list(
            {
                x: None
                for v in rows
                if v in self.program.position and (x := system.lead_block[v, v]).has(omega)
            }
        )

    def _inverse_g(self, outlet: ChannelBlock, evaluate: Evaluator) -> np.ndarray:
        vertices, block = self.outlets[outlet], self.system.lead_block
        entries = [block.get((u, v), sp.S.Zero) for u in vertices for v in vertices]
        table = (
            np.fromiter(map(evaluate.as_gmpy, entries), object)
            if evaluate.precise
            else np.stack(np.broadcast_arrays(*map(evaluate, entries)), -1)
        )
        return table.reshape(-1, len(vertices), len(vertices))

    def broadening(self, outlet: ChannelBlock, evaluate: Evaluator) -> np.ndarray:
        """Γ at each point, or once if all have the same."""
        return _widths(self._inverse_g(outlet, evaluate))

    def _root_in_doubles(self, outlet: ChannelBlock, evaluate: Evaluator) -> np.ndarray:
        inverse_g = self._inverse_g(outlet, evaluate)
        periodic = self.system.leads[outlet[0]].kind == "periodic"
        noise = _ROUNDING * abs(inverse_g).sum(axis=2).max(axis=1, keepdims=True) if periodic else 0
        return _root(_widths(inverse_g), noise)

    def _dressed(self, g: np.ndarray, roots: Mapping[ChannelBlock, np.ndarray]) -> np.ndarray:
        """S, and below it the waves G Γ^½ on the device."""

        def times(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return np.asarray(x * y if x.shape[-1] == 1 else x @ y)

        for outlet, part in self.columns.items():
            g[:, :, part] = times(g[:, :, part], roots[outlet])
        for outlet in self.reached:
            g[:, self.rows[outlet]] = times(1j * roots[outlet], g[:, self.rows[outlet]])
        for outlet, part in self.columns.items():
            g[:, self.rows[outlet], part] -= np.eye(part.stop - part.start, dtype=int)
        return g

    def in_doubles(self, z: np.ndarray, values: Values, evaluate: Evaluator) -> np.ndarray:
        """At real energies z. At an edge or a pole it may be 0 × ∞, and is then not finite."""
        with np.errstate(all="ignore"):
            if any(not np.isfinite(evaluate(x)).any() for x in self.varying):
                return np.full((len(z), *self.program.shape), np.nan, complex)
            roots = {x: self._root_in_doubles(x, evaluate) for x in self.reached}
            return self._dressed(solve(self.program, z, values, leads_in_doubles=True), roots)

    def _precisely(self, w: mpmath.mpc, evaluate: Evaluator) -> np.ndarray:
        """The same at one point off the axis, at the working precision."""
        roots = {x: square_root(self.broadening(x, evaluate)[0])[None] for x in self.reached}
        return self._dressed(run_steps(self.program, w, evaluate)[None], roots)

    def precise_probabilities(
        self, outlets: Iterable[ChannelBlock], w: mpmath.mpc, evaluate: Evaluator
    ) -> list[gmpy2.mpfr]:
        """Σ|S|² from the one source to other outlets, as Tr ΓGΓG†, which spares the roots."""
        (source,), g = self.columns, run_steps(self.program, w, evaluate)
        incoming, found = self.broadening(source, evaluate)[0], []
        for outlet in outlets:
            block = g[self.rows[outlet]]
            flow = (
                self.broadening(outlet, evaluate)[0] @ block @ incoming
                if outlet in self.reached
                else block
            )
            found.append((flow * block.conj()).sum().real)
        return found

    def amplitudes(self, z: np.ndarray, values: Values, evaluate: Evaluator) -> np.ndarray:
        """Finite everywhere: on an edge, the limit from higher energies."""
        found = self.in_doubles(z, values, evaluate)
        for point in np.flatnonzero(~np.isfinite(found).all(axis=(1, 2))).tolist():
            scale = self.program.scales(at_points(values, point))[1]
            with precision(bits_for_transport(_OFF_THE_AXIS, self.program.is_slow)):
                w = z[point].real + mp.mpc(
                    mp.ldexp(scale, -_ABOVE), mp.ldexp(scale, -_OFF_THE_AXIS)
                )
                here = Evaluator(scalars(values, point) | {omega: w}, precise=True)
                found[point] = self._precisely(w, here)[0].astype(complex)
        return found

    def integrand(self, quantities: Callable[[np.ndarray], np.ndarray]) -> Integrand:
        """Of functions of the amplitudes. Each block of those, and each lead's g, shows where the
        grid must be finer."""

        def function(z: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
            evaluate = CancellationCheck({**values, omega: z})
            s = self.amplitudes(z, values, evaluate)
            with np.errstate(all="ignore"):
                bands = [
                    np.nan_to_num(1 / (evaluate(x) + 1j), nan=0, posinf=0, neginf=0)
                    for x in self.varying
                ]
            probes = s.reshape(len(z), -1) @ self._probes
            return quantities(s), np.column_stack([probes, *bands]) if bands else probes

        return function

    @cached_property
    def _probes(self) -> np.ndarray:
        """One generic combination of the entries of each block."""
        shape = self.program.shape
        parts = [self.rows[x] for x in self.reached] + [self.device] * (
            shape[0] > self.device.start
        )
        found = np.zeros((*shape, len(parts), len(self.columns)), complex)
        phases = generic_phases(range(math.prod(shape))).reshape(shape)
        for (i, rows), (j, columns) in itertools.product(
            enumerate(parts), enumerate(self.columns.values())
        ):
            found[rows, columns, i, j] = phases[rows, columns]
        return found.reshape(math.prod(shape), -1)

    def open_channels(
        self, outlet: ChannelBlock, evaluate: Evaluator, values: Values, s: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Γ's eigenvectors by ascending width, and how many are open: NaN if Γ is not finite.

        Given all of S, a channel that takes part in it is open however narrow, as on its edge.
        """
        with np.errstate(all="ignore"):
            gamma = self.broadening(outlet, evaluate)
        widths, vectors = np.linalg.eigh(finite := np.nan_to_num(gamma, nan=0, posinf=0, neginf=0))
        unit = self.program.scales(values)[1] if self.system.leads[outlet[0]].normalised else 1
        unit = np.maximum(unit, widths[:, -1:])
        if s is not None and (closed := widths <= _CLOSED * unit).any():
            scattered = (s + np.eye(s.shape[-1]))[:, self.rows[outlet]]
            part = vectors * closed[:, None] @ vectors.conj().mT @ scattered
            widths, vectors = np.linalg.eigh(finite + unit[..., None] * (part @ part.conj().mT))
        rank = (widths > _CLOSED * unit).sum(axis=1)
        return vectors, np.where(np.isfinite(gamma).all(axis=(1, 2)), rank, np.nan)

    def precise_channels(
        self, outlet: ChannelBlock, w: mpmath.mpc, values: Values, evaluate: Evaluator
    ) -> gmpy2.mpfr:
        """Doubling the height η leaves an open channel's width, and doubles a closed one's."""
        higher = Evaluator({**values, omega: w + 1j * w.imag}, precise=True)
        floor = np.eye(len(self.outlets[outlet]), dtype=int).astype(object) * to_gmpy(w).imag
        low, high = (self.broadening(outlet, x)[0] for x in (evaluate, higher))
        return 2 * len(floor) - np.trace(inverse(low + floor) @ (high + 2 * floor)).real


@lru_cache(maxsize=16)
def scattering(
    system: System, sources: tuple[ChannelBlock, ...] | None = None, device: tuple[Op, ...] = ()
) -> Scattering:
    """By default from all outlets."""
    if not system.leads:
        raise ModelError('The model has no lead. Give it one, as in leads={"L": gg.WideBand(l)}.')
    return Scattering(system, tuple(channel_blocks(system)) if sources is None else sources, device)
