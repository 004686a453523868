"""The Green's function between some sites of a crystal in two or three dimensions::

    g_ij(z) = ∫ d^dk/(2π)^d  e^{ik·(R_i − R_j)} (z − h(k))⁻¹

Along the last direction the crystal is a wire, whose g follows from its decaying Bloch modes at no
broadening. The other momenta are integrated numerically. A half-space ends in that last direction.
"""

import itertools
from functools import cache, cached_property, partial

import numpy as np

from ....errors import ParameterError, warn
from .hoppings import bloch_matrices, bloch_phases, norms
from .zone_integral import zone_averages

#: In units of the hopping: the least Im z at which doubles tell decaying modes from growing ones.
_HEIGHT = 1e-13
#: The last Legendre coefficients of a panel, relative to g, in two and in three dimensions.
_TOLERANCE = {2: 1e-8, 3: 1e-6}
#: Where the real axis is too singular, g is extrapolated from two neighbours among these heights.
_HEIGHTS = np.geomspace(1e-6, _HEIGHT, 8)
#: Two such extrapolations must agree to this fraction.
_AGREE = 3e-8
#: A warning names a singular energy to so many decimals, in units of the hopping.
_DIGITS = 6
#: In three dimensions, an energy inside a band needs this height.
_LEAST_BROADENING = 1e-4
#: An imaginary part of g below this fraction is that of the i0⁺ in a gap.
_NO_STATES = 1e-10
#: The wires that are solved together hold about this many numbers.
_NUMBERS_AT_ONCE = 500_000
#: The search for band edges starts from a mesh of about so many points, at the best few of them.
_MESH_POINTS = 4000
_STARTS = 3


def _wire_green(
    level: np.ndarray, hopping: np.ndarray, layers: list[tuple[int, int]], has_surface: bool
) -> tuple[np.ndarray, np.ndarray]:
    """g between each pair of `layers` of wires with the equation V†ψ_{j−1} + Vψ_{j+1} = level·ψ_j.

    Also the square of the least distance between a decaying and a growing mode, which vanishes
    smoothly where a channel opens. With a surface, the layers start at 0.
    """
    from .small_pencils import bloch_subspaces  # numba takes a while to load

    n, back = level.shape[-1], hopping.conj().mT
    # (ψ_j, ψ_{j+1}) of a mode solves a x = λ b x.
    pencils = np.zeros((len(level), 2, 2 * n, 2 * n), complex)
    a, b = pencils[:, 0], pencils[:, 1]
    a[:, :n, n:] = b[:, :n, :n] = np.eye(n)
    a[:, n:, :n], a[:, n:, n:], b[:, n:, n:] = -back, level, hopping
    (right, left), (forward, backward) = bloch_subspaces(pencils)
    here, ahead, behind, also_here = right[:, :n], right[:, n:], left[:, :n], left[:, n:]
    jump = np.block([[here, -also_here], [level @ here - hopping @ ahead, -back @ behind]])
    amplitudes = np.linalg.solve(jump, np.eye(2 * n, n, -n))

    @cache
    def bulk(distance: int) -> np.ndarray:
        if distance >= 0:
            return np.asarray(here @ np.linalg.matrix_power(forward, distance) @ amplitudes[:, :n])
        return also_here @ np.linalg.matrix_power(backward, -distance) @ amplitudes[:, n:]

    def between(i: int, j: int) -> np.ndarray:
        if not has_surface:
            return bulk(i - j)
        # The reflected wave cancels the bulk's on the layer −1.
        reflected = np.linalg.matrix_power(forward, i + 1) @ np.linalg.solve(here, bulk(-1 - j))
        return np.asarray(bulk(i - j) - here @ reflected)

    ratios = np.einsum("pii,pjj->pij", forward, backward).reshape(len(level), -1)
    gaps = (1 - ratios) / (1 + ratios)
    closest = gaps[np.arange(len(gaps)), abs(gaps).argmin(axis=1)]
    return np.stack([between(i, j) for i, j in layers], axis=1), closest**2


class CrystalGreen:
    """g among the `orbitals` in the `cells`, for the matrices h_R of these `shifts`."""

    def __init__(
        self,
        shifts: np.ndarray,
        matrices: np.ndarray,
        orbitals: np.ndarray,
        cells: np.ndarray,
        has_surface: bool,
    ) -> None:
        self.unit = float(norms(matrices).sum()) or 1.0
        self._shifts, self._matrices = shifts, matrices / self.unit
        self._has_surface, self._dimension = has_surface, shifts.shape[1]
        # A layer is as many cells thick as the hoppings reach.
        n, thickness = matrices.shape[-1], max(1, abs(shifts[:, -1]).max())
        blocks = np.zeros((len(shifts), 2, thickness, n, thickness, n), complex)
        for (k, step), start in itertools.product(enumerate(shifts[:, -1]), range(thickness)):
            layer, end = divmod(start + step, thickness)
            if layer >= 0:
                blocks[k, layer, start, :, end] = self._matrices[k]
        self._blocks = blocks.reshape(len(shifts), 2 * thickness * n, thickness * n)
        layer, depth = np.divmod(cells[:, -1], thickness)
        i, j = np.indices((len(cells),) * 2).reshape(2, -1)
        pairs = [layer[i], layer[j]] if has_surface else [layer[i] - layer[j], 0 * j]
        row = depth * n + orbitals
        wanted = np.column_stack([*pairs, row[i], row[j], cells[i, :-1] - cells[j, :-1]])
        distinct, where = np.unique(wanted, axis=0, return_inverse=True)
        layers, pair = np.unique(distinct[:, :2], axis=0, return_inverse=True)
        self._layers = [(int(i), int(j)) for i, j in layers]
        self._entries, self._distances = (pair.ravel(), *distinct[:, 2:4].T), distinct[:, 4:]
        self._where = where.reshape(len(cells), len(cells))

    def _integrand(self, z: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct entries at these energies and momenta across the wire, and its marker."""
        n = self._blocks.shape[-1]
        step = max(1, _NUMBERS_AT_ONCE // (n * n * (len(self._layers) + 20)))
        values, markers = [], []
        for at in (slice(start, start + step) for start in range(0, len(z), step)):
            blocks = bloch_matrices(self._shifts[:, :-1], self._blocks, k[at])
            scale = np.maximum(1, abs(z[at]))[:, None, None]
            level, hopping = z[at, None, None] * np.eye(n) - blocks[:, :n], blocks[:, n:]
            g, marker = _wire_green(level / scale, hopping / scale, self._layers, self._has_surface)
            values.append(
                g[:, *self._entries] / scale[:, 0] * np.exp(1j * k[at] @ self._distances.T)
            )
            markers.append(marker)
        return np.concatenate(values), np.concatenate(markers)

    def _averaged(self, z: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Over the momenta after those that are `fixed` for each energy."""
        above = z.real + 1j * np.maximum(z.imag, _HEIGHT)

        def functions(owner: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
            momenta = np.column_stack([fixed[owner], k])
            if momenta.shape[1] < self._dimension - 1:
                return self._averaged(above[owner], momenta), None
            return self._integrand(above[owner], momenta)

        heights, sizes = np.where(z.imag > 0, above.imag, 0), 1 / np.maximum(1, abs(z))
        return zone_averages(functions, heights, sizes, _TOLERANCE[self._dimension])

    def _from_above(self, energy: float) -> np.ndarray:
        """The limit on the real axis, from a few heights above it."""
        at = cache(
            lambda height: self._averaged(np.array([energy + 1j * height]), np.empty((1, 0)))
        )
        limits = (
            (high * at(low) - low * at(high))[0] / (high - low)
            for high, low in itertools.pairwise(_HEIGHTS)
        )
        for before, limit in itertools.pairwise(limits):
            if abs(limit - before).max() <= _AGREE * max(1, abs(limit).max()):
                return np.asarray(limit)
        # Rounded, so that an integral which closes in on the point gives one warning and not many.
        near = round(energy, _DIGITS) * self.unit + 0
        warn(
            f"The crystal's Green's function is singular at ω ≈ {near:.4g}, as on a band edge, "
            "a van Hove singularity or a flat band. The result there is that at a broadening of "
            f"about {_HEIGHT * self.unit:.0e}. Give ω an imaginary part of your own. An integral "
            "across this point, such as a current, stays accurate but can take a minute."
        )
        return np.asarray(limit)

    def is_in_a_band(self, energies: np.ndarray) -> np.ndarray:
        """Of the bulk."""
        inside = (self.bands[:, :1] <= energies) & (energies <= self.bands[:, 1:])
        return np.asarray(inside.any(axis=0))

    def needs_broadening(self, z: np.ndarray) -> np.ndarray:
        """In three dimensions, that is so near the real axis wherever there may be states."""
        is_sharp = (z.imag < _LEAST_BROADENING * self.unit) & (self._dimension == 3)
        if not is_sharp.any():
            return is_sharp
        if self._has_surface:
            return is_sharp & (self.bands.min() <= z.real) & (z.real <= self.bands.max())
        return is_sharp & self.is_in_a_band(z.real)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """g at each of the energies. A real one means z + i0⁺."""
        if len(sharp := z.real[self.needs_broadening(z)]):
            raise ParameterError(
                f"In three dimensions, an energy among the bands, such as {sharp[0]:.6g}, needs a "
                f"broadening. Give ω an imaginary part above {_LEAST_BROADENING * self.unit:.2g}, "
                "or for an expectation value a temperature of that size."
            )
        z = z / self.unit
        with np.errstate(all="ignore"):
            entries = self._averaged(z, np.empty((len(z), 0)))
            for k in np.flatnonzero(np.isnan(entries).any(axis=1) & (z.imag == 0)):
                entries[k] = self._from_above(z[k].real)
        if len(failed := z[~np.isfinite(entries).all(axis=1)]):
            raise ParameterError(
                f"The crystal's Green's function cannot be computed at ω = "
                f"{failed[0] * self.unit:.9g}. Give ω a larger imaginary part."
            )
        g = entries[:, self._where] / self.unit
        real = (g + g.conj().mT) / 2
        size = np.maximum(abs(g).max(axis=(1, 2)), 1 / (self.unit * np.maximum(1, abs(z))))
        in_a_gap = (z.imag == 0) & (abs(g - real).max(axis=(1, 2)) < _NO_STATES * size)
        return np.where(in_a_gap[:, None, None], real, g)

    @cached_property
    def _mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """Momenta that include the corners of a square and a hexagonal zone, and their energies."""
        d = self._dimension
        steps = 6 * round(_MESH_POINTS ** (1 / d) / 6)
        mesh = 2 * np.pi / steps * np.indices((steps,) * d).reshape(d, -1).T
        return mesh, np.linalg.eigvalsh(bloch_matrices(self._shifts, self._matrices, mesh))

    @property
    def flat_bands(self) -> np.ndarray:
        """The energies that are a level at every momentum."""
        energies = self._mesh[1]
        distances = [abs(energies - level).min(axis=1).max() for level in energies[0]]
        return np.asarray(self.unit * energies[0, np.array(distances) < _HEIGHT])

    @cached_property
    def bands(self) -> np.ndarray:
        """The lowest and the highest energy of each range that the bulk's bands cover."""
        from scipy.optimize import minimize  # It is slow to load.

        (mesh, energies), d = self._mesh, self._dimension

        def energy(band: int, sign: int, k: np.ndarray) -> float:
            h = np.tensordot(bloch_phases(self._shifts, k[None])[0], self._matrices, 1)
            return float(sign * np.linalg.eigvalsh(h)[band])

        def edge(band: int, sign: int) -> float:
            """The bottom of a band for the sign +1, and its top for −1."""
            lowest = np.inf
            for k in mesh[np.argsort(sign * energies[:, band])[:_STARTS]]:
                simplex = k + mesh[1, -1] * np.eye(d + 1, d)
                options = {"initial_simplex": simplex, "xatol": 1e-8, "fatol": _HEIGHT}
                best = minimize(
                    partial(energy, band, sign), k, method="Nelder-Mead", options=options
                )
                lowest = min(lowest, best.fun)
            return sign * lowest

        edges = [edge(0, 1)]
        for below in np.flatnonzero(energies.max(axis=0)[:-1] < energies.min(axis=0)[1:]).tolist():
            top, bottom = edge(below, -1), edge(below + 1, 1)
            edges += [top, bottom] if bottom - top > _NO_STATES else []
        return self.unit * np.reshape([*edges, edge(-1, -1)], (-1, 2))
