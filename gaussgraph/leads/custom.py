"""A lead given by the user's own g."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from ..algebra.coefficients import JustAbove, omega, with_our_frequency
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.evaluation.precise import mp
from ..algebra.operators import as_expression
from ..algebra.polynomial import Op
from ..aliases import ArrayLike, Evaluated, ExprLike, MatrixLike, Operators
from ..errors import ModelError, ParameterError
from ..text.matrices import matrix_entries
from .lead import Band, Setting, real_setting, scalar_blocks
from .lead_block import LeadBlock
from .numerical import NumericBand
from .routines.matrix_g import (
    InverseOfFormulas,
    InverseOfFunction,
    matrix_blocks,
    require_particle_hole_symmetry,
    require_retarded,
)
from .user_function import SMALL_STEPS, UserFunction, is_smooth

#: The states inside `band` must give g to this fraction.
_MISSING_WEIGHT = 2e-3
#: The nodes of the integral that checks it.
_BAND_NODES = 20_000
#: Where the energy scale of a g is looked for. It holds joules and hertz with room to spare.
_HEIGHTS = 10.0 ** np.arange(-32, 21)
#: A second difference of ln g below this, from decade to decade, is that of a power law.
_STRAIGHT = 1e-3


class CustomLead(NumericBand):
    """A lead with a retarded Green's function g(ω) of your own.

    A coupling V in H gives a level the self-energy::

        Σ(ω) = |V|² g(ω)

    g must hold in the upper half plane. So write a root as √(ω − a) √(ω + a), since √(ω² − a²) has
    the wrong sign for ω < 0.

    Parameters
    ----------
    *modes : operators or str
        The modes of H that stand for the lead.
    g : expression, matrix or function
        An expression in `gg.omega` and the model's parameters, or a function of complex ω. Then the
        modes are independent, and share g. Or the matrix g_ab = ⟨⟨a; b†⟩⟩ between the modes, such
        as points of one host: a matrix of expressions, or a function that gives it for one ω.
    band : pair of numbers, optional
        The lowest and the highest energy of its states. `nrg` needs it, and takes no matrix.
    nambu : bool
        Whether the matrix is that of a superconductor. Its rows are then the modes and after them
        their holes, as in (a, b, a†, b†).

    Examples
    --------
    A Lorentzian band:

    >>> import gaussgraph as gg
    >>> lorentzian = gg.Model(0, {"L": gg.CustomLead("c", g=1 / (gg.omega + 1j))})
    >>> gg.ldos(lorentzian, "c", [0, 1]).round(4)
    array([0.3183, 0.1592])
    """

    kind = "custom"

    def __init__(
        self,
        *modes: Operators,
        g: ExprLike | MatrixLike | Callable[..., ArrayLike],
        band: Sequence[ExprLike] | None = None,
        nambu: bool = False,
    ) -> None:
        super().__init__(*modes)
        if nambu not in (True, False):
            raise ModelError(f"nambu is true or false, and not {nambu!r:.40}.")
        if (matrix := _as_matrix(g, len(self.modes), nambu)) is not None:
            if band is not None:
                raise ModelError("band is for nrg, which takes no matrix g. Leave it out.")
            self._settings.update(g=matrix, band=None, nambu=bool(nambu))
            return
        if isinstance(g, sp.Basic | sp.MatrixBase) or not callable(g):
            g = with_our_frequency(as_expression(g, "g"))
            if g.is_zero or not g.is_commutative:
                raise ModelError(f"g must be a non-zero function of gg.omega, not {g}.")
        else:
            g = UserFunction(g)
        if band is not None:
            if np.shape(band) not in ((2,), (2, 1)):
                raise ModelError("band is a pair: the lowest and the highest energy.")
            band = sp.ImmutableMatrix([real_setting(edge, "band") for edge in band])
        self._settings.update(g=g, band=band)

    @property
    def settings(self) -> dict[str, Setting]:
        g = self._settings["g"]
        g = g.g if isinstance(g, InverseOfFunction) else g
        return self._settings | {"g": g.function if isinstance(g, UserFunction) else g}

    @property
    def superconducting(self) -> bool:
        return bool(self._settings.get("nambu"))

    @property
    def _has_matrix(self) -> bool:
        return "nambu" in self._settings

    def may_be_uncoupled(self, device: set[Op]) -> int:
        """A matrix links the modes, so one that touches the device is enough."""
        return len(self.modes) - 1 if self._has_matrix else 0

    def _matrix_at(self, z: np.ndarray, evaluate: Evaluator, kind: type[Evaluator]) -> np.ndarray:
        if isinstance(g := self._settings["g"], InverseOfFunction):
            return g.as_written(z)
        formulas = InverseOfFormulas(g)
        return formulas.green([z, *map(evaluate, formulas.symbols)], kind)

    def energies(self) -> list[sp.Expr]:
        return [] if self._settings["band"] is None else list(self._settings["band"])

    def intrinsic_energy(self, evaluate: Evaluator) -> float:
        """The greatest height y at which ln g(iy) bends as a function of ln y."""
        sizes = {s: np.ravel(evaluate(s)) for s in self.symbols()}
        largest = Evaluator({s: x[abs(x).argmax()] for s, x in sizes.items()})
        logarithms = np.full(len(_HEIGHTS), np.nan, complex)
        with np.errstate(all="ignore"):
            for k, height in enumerate(_HEIGHTS):
                # A user's g need not be defined, or keep its digits, at absurd energies.
                with suppress(ArithmeticError, ValueError):
                    g = self._as_written(1j * height * SMALL_STEPS.ravel(), largest)
                    if is_smooth(g.reshape(SMALL_STEPS.shape)):
                        logarithms[k] = np.log(1j * g[0])
        bends = np.nan_to_num(abs(np.diff(logarithms, 2)))
        strong = np.flatnonzero(bends > max(bends.max() / 3, _STRAIGHT))
        return float(_HEIGHTS[strong[-1] + 1]) if len(strong) else 0

    def _as_written(self, z: np.ndarray, evaluate: Evaluator) -> np.ndarray:
        if self._has_matrix:
            return np.asarray(self._matrix_at(z, evaluate, Evaluator).trace(axis1=-2, axis2=-1))
        g = self._settings["g"]
        return self._at(z, evaluate) if isinstance(g, sp.Expr) else g.as_written(z)

    def _inverse_g(self, sign: int) -> sp.Expr:
        """Of a particle (sign +1) or a hole (−1), where g is an expression."""
        g = self._settings["g"]
        if sign > 0:
            return 1 / g.xreplace({omega: JustAbove(omega)})
        mirrored = g.xreplace({omega: JustAbove(-sp.conjugate(omega))})
        return -1 / sp.conjugate(mirrored, evaluate=False)

    def blocks(self, label: str) -> list[LeadBlock]:
        if self._has_matrix:
            return matrix_blocks(self._settings["g"], self.particles, self.superconducting, label)
        if isinstance(self._settings["g"], sp.Expr):
            return scalar_blocks(self, self._inverse_g(1), self._inverse_g(-1))
        return super().blocks(label)

    def green(self, z: np.ndarray) -> np.ndarray:
        z, edges = np.asarray(z, complex), self.energies()
        extent = max(abs(float(e)) for e in edges) if edges and not self.symbols() else None
        g = self._settings["g"](z + 1j * JustAbove.offset * (z.imag == 0), extent)
        _require_retarded(g)
        return np.asarray(g)

    def precise_green(self, z: Evaluated, in_limit: bool) -> Evaluated:
        """A Python function has only the digits of doubles."""
        g = complex(self.green(np.asarray(complex(z))))
        # Only on the way to the real axis may g round to zero, in the middle of a gap.
        if np.isnan(g) or (g == 0 and not in_limit):
            raise ParameterError(
                f"A lead's g is {g} at ω = {complex(z):.3g}. Write it so that it keeps its digits "
                "there, or give it as an expression in gg.omega."
            )
        return mp.mpc(g or -1j * JustAbove.offset**2)

    def _at(
        self, z: np.ndarray | complex, evaluate: Evaluator, kind: type[Evaluator] = Evaluator
    ) -> np.ndarray:
        if not isinstance(self._settings["g"], sp.Expr):
            return self.green(np.asarray(z))
        values = {symbol: evaluate(symbol) for symbol in self.symbols()}
        return 1 / kind(values | {omega: z})(self._inverse_g(1)) + 0 * z

    def check(self, evaluate: Evaluator) -> None:
        if not isinstance(self._settings["g"], sp.Basic):
            return
        for radius in 10.0 ** np.arange(-6, 4):
            points = (np.asarray(radius * direction) for direction in (1 + 0.1j, -1 + 0.1j))
            at = self._matrix_at if self._has_matrix else self._at
            g = np.array([at(z, evaluate, CancellationCheck) for z in points])
            (require_retarded if self._has_matrix else _require_retarded)(g)
            if self.superconducting:
                require_particle_hole_symmetry(*g)

    def band(self, evaluate: Evaluator) -> Band:
        if self._has_matrix:
            raise ModelError("its g is a matrix. Give each channel a lead with a scalar g.")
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
        angle = (np.arange(_BAND_NODES) + 0.5) * np.pi / _BAND_NODES
        e = low + (high - low) * (1 - np.cos(angle)) / 2
        from_band = np.mean(density(e) * np.sin(angle) / (z - e)) * np.pi * (high - low) / 2
        if not abs(from_band / self._at(np.array(z), evaluate) - 1) < _MISSING_WEIGHT:
            raise ModelError(
                "the states inside its band do not add up to its g. Widen band=(lowest, highest) "
                "to hold all of −Im g, and put any isolated level into H as a dot."
            )
        return band


def _require_retarded(g: np.ndarray) -> None:
    require_retarded(np.reshape(g, (-1, 1, 1)))


def _as_matrix(
    g: Setting, modes: int, nambu: bool
) -> sp.ImmutableMatrix | InverseOfFunction | None:
    """None for a g that the modes share."""
    size, shape = modes * (1 + nambu), tuple[int, ...]()
    is_function = callable(g) and not isinstance(g, sp.Basic)
    if is_function and size > 1:
        # A function of arrays, or of energies in other units, may fail here, and is no matrix.
        with suppress(Exception), np.errstate(all="ignore"):
            shape = np.shape(g(np.complex128(1j)))
    elif not is_function and isinstance(g, list | tuple | np.ndarray | sp.MatrixBase):
        count, entries = matrix_entries(g, "g")
        shape = count, count
    if len(shape) < 2 and not nambu:
        return None
    if shape != (size, size):
        rows = "each mode, and then one for each of their holes" if nambu else "each mode"
        raise ModelError(f"g must be a {size}×{size} matrix, with one row for {rows}.")
    if is_function:
        return InverseOfFunction(UserFunction(g), size, nambu)
    matrix = sp.ImmutableMatrix(sp.SparseMatrix(size, size, entries)).applyfunc(with_our_frequency)
    if any(x.is_zero for x in matrix.diagonal()) or not all(x.is_commutative for x in matrix):
        raise ModelError("The entries of g are functions of gg.omega, and not 0 on its diagonal.")
    return matrix
