"""The BCS lead, whose g = −(ω + Δτ_x)/√(Δ² − ω²) joins each particle with a hole."""

from __future__ import annotations

from itertools import takewhile

import numpy as np
import sympy as sp

from ..algebra.branches import BandAngle, GapRoot
from ..algebra.coefficients import Above, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.polynomial import ANNIHILATION, Op
from ..aliases import ExprLike, Operators
from ..errors import ModelError, ParameterError
from .bands import FlatBand
from .lead import Band, Lead, real_setting, require_real
from .lead_block import LeadBlock


class Superconductor(Lead):
    """A grounded BCS superconductor with the pairing Δ e^{iφ} c↑†c↓† + h.c.

    Without its gap it is a `WideBand`, so the coupling in H is √Γ. For (c↑, c↓†)::

        g(ω) = −[[ω, Δ e^{iφ}], [Δ e^{−iφ}, ω]] / √(Δ² − ω²)

    Parameters
    ----------
    *modes : operators or str
        Two modes of H: spin up, then spin down.
    gap, phase : number or expression
        Δ and φ.
    dynes : number or expression
        A Dynes width η, which puts ω + iη in the place of ω, and so states into the gap.
    half_width : number or expression, optional
        D. With it the normal state is a `FlatBand`, and g gains the factor
        (2/π) arctan(D/√(Δ² − ω²)). `nrg` needs it.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> bcs = gg.Model(0, {"S": gg.Superconductor("c_up", "c_dn", gap=1)})
    >>> gg.ldos(bcs, "c_up", [0.5, 1.25, 100]).round(4)
    array([0.    , 0.5305, 0.3183])
    """

    kind = "superconductor"
    dimensionless = True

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

    def may_be_uncoupled(self, device: set[Op]) -> int:
        """One spin, unless a mode with the stem of both names looks like that spin misspelt."""
        shared = takewhile(lambda pair: pair[0] == pair[1], zip(*self.modes))
        stem = "".join(letter for letter, _ in shared).rstrip("_")
        return int(not any(op.kind == ANNIHILATION and op.name.startswith(stem) for op in device))

    def blocks(self, label: str) -> list[LeadBlock]:
        """One for (c↑, c↓†) and one for (c↓, c↑†), whose pairing has the opposite sign."""
        gap, phase, z = self._settings["gap"], self._settings["phase"], self._frequency
        up, down = self.particles
        of_inverse = sp.I / (sp.sqrt(Above(z - gap, omega)) * sp.sqrt(Above(z + gap, omega)))
        of_inverse /= self._share
        if gap.is_zero:
            return [LeadBlock.scalar(c, z * of_inverse) for c in (up, down, up.dagger, down.dagger)]
        of_green = self._share / GapRoot(z, gap, omega)

        def nambu(frequency: sp.Expr, pairing: sp.Expr, factor: sp.Expr) -> sp.ImmutableMatrix:
            upper, lower = (-pairing * sp.exp(s * sp.I * phase) * factor for s in (1, -1))
            return sp.ImmutableMatrix([[frequency * factor, upper], [lower, frequency * factor]])

        return [
            LeadBlock(vertices, nambu(z, pairing, of_inverse), green=nambu(-z, pairing, of_green))
            for vertices, pairing in (((up, down.dagger), gap), ((down, up.dagger), -gap))
        ]

    def band(self, evaluate: Evaluator) -> Band:
        """That of its normal state."""
        if "half_width" not in self._settings:
            raise ModelError("it is a superconducting wide band. Give it a half_width.")
        if evaluate(self._settings.get("dynes", sp.S.Zero)) != 0:
            raise ModelError("a Dynes width has no Wilson chain. Couple a normal lead instead.")
        return FlatBand(*self.modes, half_width=self._settings["half_width"]).band(evaluate)
