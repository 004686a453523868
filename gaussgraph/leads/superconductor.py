"""The BCS lead."""

import numpy as np
import sympy as sp

from ..algebra.branches import GapRoot
from ..algebra.coefficients import Above, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import ExprLike, Operators
from ..errors import ModelError, ParameterError
from .lead import Block, Lead, real_setting, require_real


class Superconductor(Lead):
    """A wide BCS band with the pairing Δ e^{iφ} c↑†c↓† + h.c.; g = −i far above the gap.

    A Dynes width η puts ω + iη in the place of ω, and so states into the gap.
    """

    kind = "superconductor"

    def __init__(
        self, *modes: Operators, gap: ExprLike, phase: ExprLike = 0, dynes: ExprLike = 0
    ) -> None:
        super().__init__(*modes, gap=real_setting(gap, "gap"), phase=real_setting(phase, "phase"))
        if (width := real_setting(dynes, "dynes")).is_negative:
            raise ModelError(f"dynes must not be negative, but is {dynes}.")
        self._settings.update({} if width.is_zero else {"dynes": width})
        if len(self.modes) != 2:
            raise ModelError("A superconductor has two modes: spin up, then spin down.")

    @property
    def superconducting(self) -> bool:
        return True

    def energies(self) -> list[sp.Expr]:
        return [self._settings["gap"]]

    def check(self, evaluate: Evaluator) -> None:
        for name, value in self._settings.items():
            require_real(evaluate, value, name)
        if np.any(evaluate(width := self._settings.get("dynes", sp.S.Zero)).real < 0):
            raise ParameterError(f"dynes = {width} must not be negative.")

    @property
    def _frequency(self) -> sp.Expr:
        return omega + sp.I * self._settings.get("dynes", 0)

    def inverse(self, label: str) -> Block:
        gap, (up, down) = self._settings["gap"], self.particles
        z = self._frequency
        factor = sp.I / (sp.sqrt(Above(z - gap, omega)) * sp.sqrt(Above(z + gap, omega)))
        pairing, conjugate = (gap * sp.exp(s * sp.I * self._settings["phase"]) for s in (1, -1))
        block = {(c, c): z * factor for c in (up, down, up.dagger, down.dagger)}
        for a, b, sign in ((up, down, 1), (down, up, -1)):
            block[a, b.dagger] = -sign * pairing * factor
            block[b.dagger, a] = -sign * conjugate * factor
        return {pair: value for pair, value in block.items() if value != 0}

    def joined_green(self, label: str) -> Block:
        gap, (up, down) = self._settings["gap"], self.particles
        if gap.is_zero:
            return {}
        root, phase = GapRoot(self._frequency, gap, omega), sp.exp(sp.I * self._settings["phase"])
        block = {(c, c): -self._frequency / root for c in (up, down, up.dagger, down.dagger)}
        for a, b, sign in ((up, down, 1), (down, up, -1)):
            block[a, b.dagger] = -sign * gap * phase / root
            block[b.dagger, a] = -sign * gap / phase / root
        return block
