"""Leads that the user describes: by a table, by a function, or by a unit cell."""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..algebra.coefficients import JustAbove, conjugate, omega
from ..algebra.evaluate import Evaluator, Opaque
from ..algebra.operators import as_expression
from ..errors import ModelError, ParameterError
from ..files import PathLike
from .checks import coefficients_agree
from .leads import Band, Block, Chain, Lead, real_setting
from .matrices import matrix_entries
from .surface import precise_surface_inverse, surface_inverse
from .table import read_table

Routine = Callable[[list[Any], bool], Any]


def _opaque(label: str, routine: Routine, entry: tuple[int, int], *arguments: sp.Expr) -> sp.Expr:
    """An entry of g⁻¹ as a sympy function that `sympy.lambdify` can evaluate too."""

    def implementation(*values: Any) -> Any:
        arrays = [np.asarray(value, complex) for value in values]
        return routine(arrays, False)[(..., *entry)][()]

    tag = label if label.isascii() and label.isalnum() else hashlib.sha1(label.encode()).hexdigest()
    name = f"ginv_{tag[:40]}_{entry[0]}_{entry[1]}"
    attributes = {
        "matrix": staticmethod(routine),
        "entry": entry,
        "label": f"g_{{{label},{entry[0] + 1},{entry[1] + 1}}}^{{-1}}",
        "_imp_": staticmethod(implementation),
    }
    return type(name, (Opaque,), attributes)(omega, *arguments)


class _NumericBand(Lead):
    """Independent modes that share one numerically given g."""

    def local(self, z: Any, precise: bool) -> Any:
        raise NotImplementedError

    def branch(self, sign: int, label: str) -> sp.Expr:
        def routine(arguments: list[Any], precise: bool) -> np.ndarray:
            z = arguments[0]
            g = (
                self.local(z, precise)
                if sign > 0
                else -self.local(-z.conjugate(), precise).conjugate()
            )
            return np.asarray(1 / g, object if precise else complex)[..., None, None]

        return _opaque(label + "h" * (sign < 0) or "e", routine, (0, 0))


class Tabulated(_NumericBand):
    """g = ∫ ρ(ε) dε/(ω − ε) for a density that is linear between the given points.

    Give `energies` and `density`, or a two-column `file`. ρ is used as it is, not normalised.
    """

    kind = "tabulated"

    def __init__(
        self, *modes: Any, energies: Any = None, density: Any = None, file: PathLike | None = None
    ) -> None:
        if (file is None) == (energies is None and density is None):
            raise ModelError("A tabulated lead needs either a file, or energies and density.")
        if file is not None:
            energies, density = read_table(file)
        try:
            table = np.array([energies, density])
            table = table.astype(float, casting="unsafe" if table.dtype == object else "same_kind")
        except (TypeError, ValueError, OverflowError):
            table = np.empty(0)
        if table.ndim != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
            raise ModelError("energies and density are two equally long lists of real numbers.")
        x, rho = np.unique(table, axis=1)
        if len(x) < 2 or np.any(np.diff(x) == 0):
            twice = x[np.argmin(np.diff(x))] if len(x) > 1 else x[0]
            raise ModelError(f"The table has the energy {twice:g} twice. Keep one of the rows.")
        if rho.min() < 0 or rho.max() == 0:
            raise ModelError(
                f"A density of states is positive, but the table has {rho.min():g} at the energy "
                f"{x[rho.argmin()]:g}. If it holds Im g, multiply it by −1/π."
            )
        super().__init__(*modes, energies=tuple(x.tolist()), density=tuple(rho.tolist()))

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._settings["energies"]), np.array(self._settings["density"])

    def energies(self) -> list[sp.Expr]:
        return [sp.Float(self._settings["energies"][end]) for end in (0, -1)]

    def local(self, z: Any, precise: bool) -> Any:
        from .hilbert import hilbert, precise_hilbert

        x, rho = self._table()
        if precise:
            return precise_hilbert(z, x, rho)
        on_a_step = ((z == x[0]) & (rho[0] > 0)) | ((z == x[-1]) & (rho[-1] > 0))
        return np.where(on_a_step, np.nan, hilbert(z, x, rho))

    def band(self, evaluate: Evaluator) -> Band:
        x, rho = self._table()
        return Band(x, lambda e: np.interp(e, x, rho, left=0, right=0))


class CustomLead(_NumericBand):
    """The user's own retarded `g`: an expression in `gg.omega`, or a function of complex ω.

    `band = (lowest, highest)` bounds the energies of its states; `nrg` needs it.
    """

    kind = "custom"

    def __init__(self, *modes: Any, g: Any, band: Any = None) -> None:
        if isinstance(g, sp.Basic) or not callable(g):
            g = as_expression(g, "g")
            if g.is_zero or not g.is_commutative:
                raise ModelError(f"g must be a non-zero function of gg.omega, not {g}.")
        if band is not None:
            if np.shape(band) not in ((2,), (2, 1)):
                raise ModelError("band is a pair: the lowest and the highest energy.")
            band = sp.ImmutableMatrix([real_setting(edge, "band") for edge in band])
        super().__init__(*modes, g=g, band=band)

    def energies(self) -> list[sp.Expr]:
        return [] if self._settings["band"] is None else list(self._settings["band"])

    def branch(self, sign: int, label: str) -> sp.Expr:
        g = self._settings["g"]
        if not isinstance(g, sp.Expr):
            return super().branch(sign, label)
        if sign > 0:
            return 1 / g.xreplace({omega: JustAbove(omega)})
        mirrored = g.xreplace({omega: JustAbove(-sp.conjugate(omega))})
        return -1 / sp.conjugate(mirrored, evaluate=False)

    def local(self, z: Any, precise: bool) -> Any:
        g, z = self._settings["g"], np.asarray(z, complex)
        z = z + 1j * JustAbove.offset * (z.imag == 0)
        try:
            values = np.broadcast_to(np.asarray(g(z), complex), z.shape)
        except (TypeError, ValueError):
            values = np.vectorize(g, otypes=[complex])(z)
        _require_retarded(values)
        return mpmath.mpc(complex(values)) if precise else values

    def _at(self, z: Any, evaluate: Evaluator) -> np.ndarray:
        if not isinstance(self._settings["g"], sp.Expr):
            return np.asarray(self.local(z, False))
        values = {symbol: evaluate(symbol) for symbol in self.symbols()}
        return 1 / Evaluator(values | {omega: z})(self.branch(1, "")) + 0 * z

    def check(self, evaluate: Evaluator) -> None:
        if isinstance(self._settings["g"], sp.Expr):
            for radius in 10.0 ** np.arange(-6, 4):
                for direction in (1 + 0.1j, -1 + 0.1j):
                    _require_retarded(self._at(radius * direction, evaluate))

    def band(self, evaluate: Evaluator) -> Band:
        if self._settings["band"] is None:
            raise ModelError("its extent is unknown. Give it band=(lowest, highest).")
        low, high = (float(evaluate(edge).real) for edge in self._settings["band"])
        if not low < high:
            raise ModelError("its band must be given as (lowest, highest).")

        def density(e: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                inside = np.maximum(-self._at(e, evaluate).imag / np.pi, 0)
            return np.where((low < e) & (e < high), inside, 0)

        band, z = Band(np.linspace(low, high, 201), density), 1j * (high - low)
        angle = (np.arange(20_000) + 0.5) * np.pi / 20_000
        e = low + (high - low) * (1 - np.cos(angle)) / 2
        from_band = np.mean(density(e) * np.sin(angle) / (z - e)) * np.pi * (high - low) / 2
        if not abs(from_band / self._at(np.array(z), evaluate) - 1) < 2e-3:
            raise ModelError(
                "the states inside its band do not add up to its g. Widen band=(lowest, highest) "
                "to hold all of −Im g, and put any isolated level into H as a dot."
            )
        return band


def _require_retarded(g: Any) -> None:
    if np.any(g.imag > 1e-7 * abs(g)):
        raise ParameterError(
            "A lead's g has Im g > 0 above the real axis, so it is not retarded. Check its sign "
            "and its branch cuts: write sqrt(ω − a)·sqrt(ω + a), not sqrt(ω² − a²)."
        )


class Periodic(Lead):
    """A semi-infinite wire; the modes are the orbitals of its first cell, in matrix order.

    With h = `cell`, V = `hopping`, Δ = `pairing` and P = `bond_pairing`::

        H = Σ_j c_j† h c_j + (c_j† V c_{j+1} + Σ_{a<b} Δ_ab c†_{j,a} c†_{j,b}
                              + Σ_ab P_ab c†_{j,a} c†_{j+1,b} + h.c.)
    """

    kind = "periodic"
    normalised = True

    def __init__(
        self, *modes: Any, cell: Any, hopping: Any, pairing: Any = None, bond_pairing: Any = None
    ) -> None:
        super().__init__(*modes)
        n = len(self.modes)
        given = {"cell": cell, "hopping": hopping, "pairing": pairing, "bond_pairing": bond_pairing}
        for name, value in given.items():
            count, entries = (n, {}) if value is None else matrix_entries(value, name)
            if count != n:
                raise ModelError(f"{name} must be {n}×{n}: one row for each mode of the lead.")
            self._settings[name] = sp.ImmutableMatrix(sp.SparseMatrix(n, n, entries))
        h, delta = self._settings["cell"], self._settings["pairing"]
        if not all(map(coefficients_agree, h, h.T.applyfunc(conjugate))):
            raise ModelError("cell must be Hermitian. Declare its real symbols with real=True.")
        if not all(map(coefficients_agree, delta, -delta.T)):
            raise ModelError("pairing must be antisymmetric: Δ[a, b] = −Δ[b, a].")

    @property
    def superconducting(self) -> bool:
        return any(x != 0 for name in ("pairing", "bond_pairing") for x in self._settings[name])

    def energies(self) -> list[sp.Expr]:
        return [len(self.modes) * x for matrix in self._settings.values() for x in matrix]

    def inverse(self, label: str) -> Block:
        h, v, delta, bond = self._settings.values()
        h_bar, v_bar, delta_bar, bond_bar = (m.applyfunc(conjugate) for m in (h, v, delta, bond))
        holes = [c.dagger for c in self.particles]
        if not self.superconducting:
            block = _wire(self.particles, h, v, label + "e")
            return block | _wire(holes, -h_bar, -v_bar, label + "h")
        cell = h.row_join(delta).col_join(delta_bar.T.row_join(-h_bar))
        hopping = v.row_join(bond).col_join((-bond_bar).row_join(-v_bar))
        return _wire(self.particles + holes, cell, hopping, label or "wire")

    def band(self, evaluate: Evaluator) -> Band:
        if len(self.modes) > 1:
            raise ModelError(
                "a periodic lead with several orbitals is not supported. Give the density of "
                "states of the coupled orbital as a Tabulated lead."
            )
        cell, hopping = self._settings["cell"][0], self._settings["hopping"][0]
        return Chain(*self.modes, hopping=hopping, onsite=cell).band(evaluate)


def _wire(vertices: list[Any], h: sp.Matrix, v: sp.Matrix, label: str) -> Block:
    symbols = sorted(h.free_symbols | v.free_symbols, key=str)
    n = len(vertices)

    def matrices(values: Any, precise: bool) -> list[np.ndarray]:
        evaluate = Evaluator(dict(zip(symbols, values)), precise)
        kind = object if precise else complex
        return [np.array([evaluate(x) for x in m], kind).reshape(n, n) for m in (h, v)]

    def routine(arguments: list[Any], precise: bool) -> np.ndarray:
        if precise:
            return precise_surface_inverse(arguments[0], *matrices(arguments[1:], True))
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        distinct, where = np.unique(points.reshape(-1, len(arguments)), axis=0, return_inverse=True)
        wire = cache(lambda values: matrices(values, False))
        blocks = np.array([surface_inverse(z, *wire(tuple(rest))) for z, *rest in distinct])
        return blocks[where.ravel()].reshape(*points.shape[:-1], n, n)

    return {
        (a, b): _opaque(label, routine, (i, j), *symbols)
        for i, a in enumerate(vertices)
        for j, b in enumerate(vertices)
    }
