"""Normal bands whose g has a closed form."""

import numpy as np
import sympy as sp

from ..algebra.coefficients import Above, BandSum, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.operators import as_expression
from ..aliases import ExprLike, Operators
from ..errors import ModelError
from .lead import Band, ScalarLead, real_setting, require_real


class Continuum(ScalarLead):
    """A formal band: results show Σ_k 1/(ω ∓ ε_k). Use `with_leads` to get numbers."""

    kind = "continuum"
    dimensionless = True
    is_formal = True

    def __init__(self, *modes: Operators) -> None:
        super().__init__(*modes)

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        level = "epsilon_{k," + label + "}" if label else "epsilon_k"
        return 1 / BandSum(omega, sign, sp.core.symbol.Str(level))


class WideBand(ScalarLead):
    """g = −i, so that a coupling √Γ gives the self-energy −iΓ."""

    kind = "wide_band"
    dimensionless = True

    def __init__(self, *modes: Operators) -> None:
        super().__init__(*modes)

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        return sp.I


class FlatBand(ScalarLead):
    """g = ln((ω + D)/(ω − D))/π for the half-width D, which is −i at ω = 0."""

    kind = "flat_band"
    dimensionless = True

    def __init__(self, *modes: Operators, half_width: ExprLike) -> None:
        width = real_setting(half_width, "half_width")
        if width.is_positive is False:
            raise ModelError(f"half_width must be positive, not {half_width}.")
        super().__init__(*modes, half_width=width)

    def energies(self) -> list[sp.Expr]:
        return [self._settings["half_width"]]

    def check(self, evaluate: Evaluator) -> None:
        require_real(evaluate, self._settings["half_width"], "half_width", positive=True)

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        width = self._settings["half_width"]
        return sp.pi / (sp.log(Above(omega + width, omega)) - sp.log(Above(omega - width, omega)))

    def band(self, evaluate: Evaluator) -> Band:
        width = float(evaluate(self._settings["half_width"]).real)
        return Band(np.array([-width, width]), lambda e: (abs(e) <= width) / np.pi)


class Chain(ScalarLead):
    """Each mode is the end site of a semi-infinite chain with this hopping and on-site energy."""

    kind = "chain"
    normalised = True

    def __init__(self, *modes: Operators, hopping: ExprLike, onsite: ExprLike = 0) -> None:
        hopping = as_expression(hopping, "hopping")
        if hopping.is_zero:
            raise ModelError("The hopping of a chain lead must not be zero.")
        real_setting(hopping if hopping.is_extended_real else sp.Abs(hopping), "hopping")
        super().__init__(*modes, hopping=hopping, onsite=real_setting(onsite, "onsite"))

    def energies(self) -> list[sp.Expr]:
        return [2 * self._settings["hopping"], self._settings["onsite"]]

    def check(self, evaluate: Evaluator) -> None:
        require_real(evaluate, self._settings["onsite"], "onsite")

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        t, x = self._settings["hopping"], omega - sign * self._settings["onsite"]
        t = t if t.is_extended_real else sp.Abs(t)
        # Two roots, since the single √(x² − 4t²) is advanced below the band's centre.
        return (x + sp.sqrt(Above(x - 2 * t, omega)) * sp.sqrt(Above(x + 2 * t, omega))) / 2

    def band(self, evaluate: Evaluator) -> Band:
        width = 2 * float(abs(evaluate(self._settings["hopping"])))
        centre = float(evaluate(self._settings["onsite"]).real)

        def density(e: np.ndarray) -> np.ndarray:
            return 2 * np.sqrt(np.maximum(width**2 - (e - centre) ** 2, 0)) / (np.pi * width**2)

        return Band(np.array([centre - width, centre + width]), density)
