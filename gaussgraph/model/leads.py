"""Leads with a closed form. A lead gives its vertices g⁻¹(ω) where other vertices have ω."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from ..algebra.coefficients import Above, BandSum, conjugate, omega
from ..algebra.evaluate import Evaluator
from ..algebra.operators import as_expression
from ..algebra.polynomial import ANNIHILATION, Op
from ..errors import ModelError, ParameterError

Block = dict[tuple[Op, Op], sp.Expr]


@dataclass(frozen=True)
class Band:
    """A density of states −Im g/π. It is smooth between `knots` and zero outside them."""

    knots: np.ndarray
    density: Callable[[np.ndarray], np.ndarray]


def _mode_name(mode: Any) -> str:
    if isinstance(mode, str):
        return mode
    if getattr(mode, "is_annihilation", False) is not True:
        raise ModelError(
            f"A lead's modes are fermions without a dagger, and {mode!r:.60} is not one. "
            "Give settings by keyword, as in gg.FlatBand(c, half_width=1)."
        )
    return str(mode.name)


class Lead:
    """One terminal: `modes` that stand for a continuum, and the `settings` that shape it."""

    kind: ClassVar[str]
    #: Whether g → 1/ω, so that a coupling is an energy rather than the root of one.
    normalised: ClassVar[bool] = False
    modes: tuple[str, ...]
    _settings: dict[str, Any]

    def __init__(self, *modes: Any, **settings: Any) -> None:
        if len(modes) == 1 and isinstance(modes[0], list | tuple):
            modes = tuple(modes[0])
        names = tuple(map(_mode_name, modes))
        if not names or len(set(names)) < len(names):
            raise ModelError(f"A {self.kind} lead needs one or more modes, each named once.")
        self.__dict__.update(modes=names, _settings=settings)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A lead cannot be changed: make a new one.")

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.kind, self.modes))

    def __repr__(self) -> str:
        settings = [f"{key}={value!r:.40}" for key, value in self._settings.items()]
        return f"{type(self).__name__}({', '.join([*self.modes, *settings])})"

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    @property
    def superconducting(self) -> bool:
        return False

    @property
    def particles(self) -> list[Op]:
        return [Op(ANNIHILATION, name) for name in self.modes]

    def symbols(self) -> set[sp.Symbol]:
        values = (value for value in self._settings.values() if hasattr(value, "free_symbols"))
        return {symbol for value in values for symbol in value.free_symbols} - {omega}

    def energies(self) -> list[sp.Expr]:
        """Energies that set the lead's extent."""
        return []

    def check(self, evaluate: Evaluator) -> None:
        """Refuse parameter values for which the lead makes no sense."""

    def branch(self, sign: int, label: str) -> sp.Expr:
        """g⁻¹ of a particle vertex (sign +1) or a hole vertex (−1)."""
        raise NotImplementedError

    def inverse(self, label: str) -> Block:
        """The non-zero entries of g⁻¹ among the lead's particle and hole vertices."""
        particle, hole = self.branch(1, label), self.branch(-1, label)
        block = {(c, c): particle for c in self.particles}
        return block | {(c.dagger, c.dagger): hole for c in self.particles}

    def band(self, evaluate: Evaluator) -> Band:
        """The density of states of each mode."""
        raise ModelError(
            "it has no band of finite width. Give it a half-width, as in "
            'gg.FlatBand(c, half_width=D), or kind = "flat_band" in a file.'
        )


def real_setting(value: Any, name: str) -> sp.Expr:
    expression = as_expression(value, name)
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo, omega) or not expression.is_commutative:
        raise ModelError(f"{name} must be finite and free of operators and ω, not {value}.")
    if expression.is_extended_real is False:
        raise ModelError(f"{name} must be real, not {value}.")
    return expression


def _require(evaluate: Evaluator, value: sp.Expr, name: str, positive: bool = False) -> None:
    number = evaluate(value)
    if np.any(number.imag != 0) or (positive and np.any(number.real <= 0)):
        raise ParameterError(f"{name} = {value} must be {'positive' if positive else 'real'}.")


class Continuum(Lead):
    """A formal band: results show Σ_k 1/(ω ∓ ε_k). Use `with_leads` to get numbers."""

    kind = "continuum"

    def __init__(self, *modes: Any) -> None:
        super().__init__(*modes)

    def branch(self, sign: int, label: str) -> sp.Expr:
        level = "epsilon_{k," + label + "}" if label else "epsilon_k"
        return 1 / BandSum(omega, sign, sp.core.symbol.Str(level))


class WideBand(Lead):
    """g = −i, so that a coupling √Γ gives the self-energy −iΓ."""

    kind = "wide_band"

    def __init__(self, *modes: Any) -> None:
        super().__init__(*modes)

    def branch(self, sign: int, label: str) -> sp.Expr:
        return sp.I


class FlatBand(Lead):
    """g = ln((ω + D)/(ω − D))/π for the half-width D, which is −i at ω = 0."""

    kind = "flat_band"

    def __init__(self, *modes: Any, half_width: Any) -> None:
        width = real_setting(half_width, "half_width")
        if width.is_positive is False:
            raise ModelError(f"half_width must be positive, not {half_width}.")
        super().__init__(*modes, half_width=width)

    def energies(self) -> list[sp.Expr]:
        return [self._settings["half_width"]]

    def check(self, evaluate: Evaluator) -> None:
        _require(evaluate, self._settings["half_width"], "half_width", positive=True)

    def branch(self, sign: int, label: str) -> sp.Expr:
        width = self._settings["half_width"]
        return sp.pi / (sp.log(Above(omega + width)) - sp.log(Above(omega - width)))

    def band(self, evaluate: Evaluator) -> Band:
        width = float(evaluate(self._settings["half_width"]).real)
        return Band(np.array([-width, width]), lambda e: (abs(e) <= width) / np.pi)


class Chain(Lead):
    """Each mode is the end site of a semi-infinite chain with this hopping and on-site energy."""

    kind = "chain"
    normalised = True

    def __init__(self, *modes: Any, hopping: Any, onsite: Any = 0) -> None:
        hopping = as_expression(hopping, "hopping")
        if hopping.is_zero:
            raise ModelError("The hopping of a chain lead must not be zero.")
        real_setting(hopping if hopping.is_extended_real else sp.Abs(hopping), "hopping")
        super().__init__(*modes, hopping=hopping, onsite=real_setting(onsite, "onsite"))

    def energies(self) -> list[sp.Expr]:
        return [2 * self._settings["hopping"], self._settings["onsite"]]

    def check(self, evaluate: Evaluator) -> None:
        _require(evaluate, self._settings["onsite"], "onsite")

    def branch(self, sign: int, label: str) -> sp.Expr:
        t, x = self._settings["hopping"], omega - sign * self._settings["onsite"]
        t = t if t.is_extended_real else sp.Abs(t)
        # Two roots, since the single √(x² − 4t²) is advanced below the band's centre.
        return (x + sp.sqrt(Above(x - 2 * t)) * sp.sqrt(Above(x + 2 * t))) / 2

    def band(self, evaluate: Evaluator) -> Band:
        width = 2 * float(abs(evaluate(self._settings["hopping"])))
        centre = float(evaluate(self._settings["onsite"]).real)

        def density(e: np.ndarray) -> np.ndarray:
            return 2 * np.sqrt(np.maximum(width**2 - (e - centre) ** 2, 0)) / (np.pi * width**2)

        return Band(np.array([centre - width, centre + width]), density)


class Superconductor(Lead):
    """A wide BCS band with the pairing Δ e^{iφ} c↑†c↓† + h.c.; g = −i far above the gap."""

    kind = "superconductor"

    def __init__(self, *modes: Any, gap: Any, phase: Any = 0) -> None:
        super().__init__(*modes, gap=real_setting(gap, "gap"), phase=real_setting(phase, "phase"))
        if len(self.modes) != 2:
            raise ModelError("A superconductor has two modes: spin up, then spin down.")

    @property
    def superconducting(self) -> bool:
        return True

    def energies(self) -> list[sp.Expr]:
        return [self._settings["gap"]]

    def check(self, evaluate: Evaluator) -> None:
        for name, value in self._settings.items():
            _require(evaluate, value, name)

    def inverse(self, label: str) -> Block:
        gap, (up, down) = self._settings["gap"], self.particles
        factor = sp.I / (sp.sqrt(Above(omega - gap)) * sp.sqrt(Above(omega + gap)))
        pairing = gap * sp.exp(sp.I * self._settings["phase"])
        block = {(c, c): omega * factor for c in (up, down, up.dagger, down.dagger)}
        for a, b, sign in ((up, down, 1), (down, up, -1)):
            block[a, b.dagger] = -sign * pairing * factor
            block[b.dagger, a] = -sign * conjugate(pairing) * factor
        return {pair: value for pair, value in block.items() if value != 0}
