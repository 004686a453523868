"""The BCS lead."""

import numpy as np
import sympy as sp

from ..algebra.branches import BandAngle, GapRoot
from ..algebra.coefficients import Above, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import ExprLike, Operators
from ..errors import ModelError, ParameterError
from .bands import FlatBand
from .lead import Band, Block, Lead, real_setting, require_real


class Superconductor(Lead):
    """A BCS band with the pairing Δ e^{iφ} c↑†c↓† + h.c.

    Without its gap it is a `WideBand`, or with a `half_width` that `FlatBand`.
    A Dynes width η puts ω + iη in the place of ω, and so states into the gap.
    """

    kind = "superconductor"

    def __init__(
        self,
        *modes: Operators,
        gap: ExprLike,
        phase: ExprLike = 0,
        dynes: ExprLike = 0,
        half_width: ExprLike | None = None,
    ) -> None:
        super().__init__(*modes, gap=real_setting(gap, "gap"), phase=real_setting(phase, "phase"))
        if (width := real_setting(dynes, "dynes")).is_negative:
            raise ModelError(f"dynes must not be negative, but is {dynes}.")
        self._settings.update({} if width.is_zero else {"dynes": width})
        if half_width is not None:
            self._settings.update(FlatBand(*modes, half_width=half_width).settings)
        if len(self.modes) != 2:
            raise ModelError("A superconductor has two modes: spin up, then spin down.")

    @property
    def superconducting(self) -> bool:
        return True

    def energies(self) -> list[sp.Expr]:
        return [self._settings[name] for name in ("gap", "half_width") if name in self._settings]

    def check(self, evaluate: Evaluator) -> None:
        for name, value in self._settings.items():
            require_real(evaluate, value, name, positive=name == "half_width")
        if np.any(evaluate(width := self._settings.get("dynes", sp.S.Zero)).real < 0):
            raise ParameterError(f"dynes = {width} must not be negative.")

    @property
    def _frequency(self) -> sp.Expr:
        return omega + sp.I * self._settings.get("dynes", 0)

    @property
    def _share(self) -> sp.Expr:
        """g over that of the wide band."""
        if (width := self._settings.get("half_width")) is None:
            return sp.S.One
        root = GapRoot(self._frequency, self._settings["gap"], omega)
        return 2 / sp.pi * BandAngle(root, width, omega)

    def _nambu(self, diagonal: sp.Expr, factor: sp.Expr) -> Block:
        """The pattern of both g and g⁻¹: one diagonal, and the pairing times a `factor`."""
        gap, (up, down) = self._settings["gap"], self.particles
        pairing, conjugate = (gap * sp.exp(s * sp.I * self._settings["phase"]) for s in (1, -1))
        block = {(c, c): diagonal for c in (up, down, up.dagger, down.dagger)}
        for a, b, sign in ((up, down, 1), (down, up, -1)):
            block[a, b.dagger] = -sign * pairing * factor
            block[b.dagger, a] = -sign * conjugate * factor
        return {pair: value for pair, value in block.items() if value != 0}

    def inverse(self, label: str) -> Block:
        gap, z = self._settings["gap"], self._frequency
        factor = sp.I / (sp.sqrt(Above(z - gap, omega)) * sp.sqrt(Above(z + gap, omega)))
        factor /= self._share
        return self._nambu(z * factor, factor)

    def band(self, evaluate: Evaluator) -> Band:
        """That of its normal state."""
        if "half_width" not in self._settings:
            raise ModelError("it is a superconducting wide band. Give it a half_width.")
        if evaluate(self._settings.get("dynes", sp.S.Zero)) != 0:
            raise ModelError("a Dynes width has no Wilson chain. Couple a normal lead instead.")
        return FlatBand(*self.modes, half_width=self._settings["half_width"]).band(evaluate)

    def joined_green(self, label: str) -> Block:
        if (gap := self._settings["gap"]).is_zero:
            return {}
        factor = self._share / GapRoot(self._frequency, gap, omega)
        return self._nambu(-self._frequency * factor, factor)
