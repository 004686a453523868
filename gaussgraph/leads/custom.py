"""A lead given by the user's own g."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from ..algebra.coefficients import JustAbove, omega, with_our_frequency
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.evaluation.precise import mp
from ..algebra.operators import as_expression
from ..aliases import ArrayLike, Evaluated, ExprLike, Operators
from ..errors import ModelError, ParameterError
from .lead import Band, Setting, real_setting
from .numerical import NumericBand
from .user_function import UserFunction

#: Rounding in a user's g may leave Im g positive by this fraction of |g|.
_ADVANCED = 1e-7
#: Below this height g may round to zero, in the middle of a gap.
_ON_THE_AXIS = 1e-20
#: The states inside `band` must give g to this fraction, by a rule with so many nodes.
_MISSING_WEIGHT, _BAND_NODES = 2e-3, 20_000


class CustomLead(NumericBand):
    """The user's own retarded `g`: an expression in `gg.omega`, or a function of complex ω.

    `band = (lowest, highest)` bounds the energies of its states; `nrg` needs it.
    """

    kind = "custom"

    def __init__(
        self,
        *modes: Operators,
        g: ExprLike | Callable[..., ArrayLike],
        band: Sequence[ExprLike] | None = None,
    ) -> None:
        if isinstance(g, sp.Basic) or not callable(g):
            g = with_our_frequency(as_expression(g, "g"))
            if g.is_zero or not g.is_commutative:
                raise ModelError(f"g must be a non-zero function of gg.omega, not {g}.")
        else:
            g = UserFunction(g)
        if band is not None:
            if np.shape(band) not in ((2,), (2, 1)):
                raise ModelError("band is a pair: the lowest and the highest energy.")
            band = sp.ImmutableMatrix([real_setting(edge, "band") for edge in band])
        super().__init__(*modes, g=g, band=band)

    @property
    def settings(self) -> dict[str, Setting]:
        g = self._settings["g"]
        return self._settings | {"g": g.function if isinstance(g, UserFunction) else g}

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

    def local(self, z: Evaluated, precise: bool) -> Evaluated:
        z, edges = np.asarray(z, complex), self.energies()
        extent = max(abs(float(e)) for e in edges) if edges and not self.symbols() else None
        values = self._settings["g"](z + 1j * JustAbove.offset * (z.imag == 0), extent)
        _require_retarded(values)
        if not precise:
            return values
        if np.isnan(values) or (values == 0 and z.imag > _ON_THE_AXIS):
            raise ParameterError(
                f"A lead's g is {values} at ω = {z:.3g}. Write it so that it keeps its digits "
                "there, or give it as an expression in gg.omega."
            )
        return mp.mpc(complex(values) or -1j * JustAbove.offset**2)

    def _at(
        self, z: np.ndarray | complex, evaluate: Evaluator, kind: type[Evaluator] = Evaluator
    ) -> np.ndarray:
        if not isinstance(self._settings["g"], sp.Expr):
            return np.asarray(self.local(z, False))
        values = {symbol: evaluate(symbol) for symbol in self.symbols()}
        return 1 / kind(values | {omega: z})(self.branch(1, "")) + 0 * z

    def check(self, evaluate: Evaluator) -> None:
        if isinstance(self._settings["g"], sp.Expr):
            for radius in 10.0 ** np.arange(-6, 4):
                for direction in (1 + 0.1j, -1 + 0.1j):
                    _require_retarded(self._at(radius * direction, evaluate, CancellationCheck))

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
    if np.any(g.imag > _ADVANCED * abs(g)):
        raise ParameterError(
            "A lead's g has Im g > 0 above the real axis, so it is not retarded. Check its sign "
            "and its branch cuts: write sqrt(ω − a)·sqrt(ω + a), not sqrt(ω² − a²)."
        )
