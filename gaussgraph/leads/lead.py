"""The base class of all leads.

A new kind of lead is one subclass, in one file. It supplies `blocks`, which is its g⁻¹(ω), and
`band` if `nrg` is to use it. The other layers ask a lead for nothing that is not declared here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import sympy as sp
from sympy.physics.quantum.fermion import FermionOp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.members import Member, name_of
from ..algebra.operators import Family, as_expression
from ..algebra.polynomial import ANNIHILATION, Op
from ..aliases import ExprLike, Operators, Values
from ..console import printable
from ..errors import ModelError, ParameterError
from .channels.block_channels import BlockChannels, Limit
from .lead_block import LeadBlock

#: A sympy expression or matrix, a tuple of numbers, or a function: each kind of lead knows its own.
Setting: TypeAlias = Any
#: Each step halves the logarithm of the error in a hybridisation, of which only the size matters.
_HYBRIDISATION_STEPS = 6


@dataclass(frozen=True)
class Band:
    """A density of states −Im g/π. It is smooth between `knots` and zero outside them."""

    knots: np.ndarray
    density: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BulkSpectrum:
    """The spectrum of a lead whose g is too costly to scan, at one value of each parameter."""

    #: g between the vertices of one block, at some energies.
    green: Callable[[Sequence[complex]], np.ndarray]
    #: The lowest and the highest energy of each range that the bands cover.
    bands: np.ndarray
    flat_bands: np.ndarray
    #: The size of its energies.
    unit: float
    #: A surface may have states outside the bands.
    has_surface: bool
    #: Whether g is out of reach at each of some real energies.
    needs_broadening: Callable[[np.ndarray], np.ndarray]


def _mode_name(mode: object) -> str:
    if isinstance(mode, str):
        return mode
    if isinstance(mode, Family) and mode.square is None:
        return mode.name
    if not (isinstance(mode, FermionOp) and mode.is_annihilation):
        raise ModelError(
            f"A lead's modes are fermions without a dagger, and {mode!r:.60} is not one. "
            "Give settings by keyword, as in gg.FlatBand(c, half_width=1)."
        )
    name = name_of(mode.name)
    return name.without_index if isinstance(name, Member) else name


class Lead:
    """One terminal: `modes` that stand for a continuum, and the `settings` that shape it."""

    kind: ClassVar[str]
    #: Whether g → 1/ω, so that a coupling is an energy rather than the root of one.
    normalised: ClassVar[bool] = False
    #: If g is a numerical integral: the relative error at which an integral over energy should aim.
    integration_error: ClassVar[float] = 0
    #: Whether g is a pure number, so that a coupling is the root of an energy, √Γ.
    dimensionless: ClassVar[bool] = False
    #: Whether g is only a symbol for a sum over levels ε_k, and has no numbers.
    is_formal: ClassVar[bool] = False
    #: Whether its channels are Bloch modes, which have a momentum and a velocity.
    has_bloch_modes: ClassVar[bool] = False
    modes: tuple[str, ...]
    _settings: dict[str, Setting]

    def __init__(self, *modes: Operators, **settings: Setting) -> None:
        listed = modes[0] if len(modes) == 1 and isinstance(modes[0], list | tuple) else modes
        names = tuple(map(_mode_name, listed))
        if not names or len(set(names)) < len(names):
            raise ModelError(f"A {self.kind} lead needs one or more modes, each named once.")
        self.__dict__.update(modes=names, _settings=settings)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A lead cannot be changed: make a new one.")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.kind, self.modes))

    def __dir__(self) -> list[str]:
        """Tab completion lists the public names only."""
        return ["kind", "modes", "settings"]

    def __repr__(self) -> str:
        settings = [f"{key}={value!r:.40}" for key, value in self.settings.items()]
        return printable(f"{type(self).__name__}({', '.join([*self.modes, *settings])})")

    @property
    def settings(self) -> dict[str, Setting]:
        """The keyword arguments that make this lead, such as `half_width`."""
        return dict(self._settings)

    @property
    def superconducting(self) -> bool:
        """Whether it has pairing, and so is grounded."""
        return False

    @property
    def particles(self) -> list[Op]:
        """The annihilation operator of each mode."""
        return [Op(ANNIHILATION, name) for name in self.modes]

    def symbols(self) -> set[sp.Symbol]:
        """The parameters in its settings."""
        values = (value for value in self._settings.values() if hasattr(value, "free_symbols"))
        return {symbol for value in values for symbol in value.free_symbols} - {omega}

    def real_symbols(self) -> set[sp.Symbol]:
        """Those that must have real values, whatever their assumptions say."""
        settings = (
            self._settings.get(name) for name in ("half_width", "onsite", "gap", "phase", "dynes")
        )
        return {x for x in settings if isinstance(x, sp.Symbol)}

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Lead:
        """The same lead with these values put into its settings."""
        if not self.symbols() & values.keys():
            return self
        settings = {
            k: x.xreplace(values) if hasattr(x, "xreplace") else x for k, x in self.settings.items()
        }
        return type(self)(*self.modes, **settings)

    def energies(self) -> list[sp.Expr]:
        """The energies at which g has structure, such as its band edges and its gap."""
        return []

    def intrinsic_energy(self, evaluate: Evaluator) -> float:
        """An energy at which g has structure, for a model that states none at all. Else 0."""
        return 0

    def hybridisation(
        self, coupling: np.ndarray, guess: np.ndarray, values: Mapping[sp.Symbol, np.ndarray]
    ) -> np.ndarray:
        """The energy scale E that a coupling V to this lead gives a level.

        In general it solves E = V²|g(iE)|, starting from the energy `guess`. That holds whatever
        the unit of energy is, and however g is normalised.
        """
        if self.normalised:
            return coupling
        if self.dimensionless:
            return coupling**2
        energy, blocks = guess, self.blocks("")
        for _ in range(_HYBRIDISATION_STEPS):
            evaluate = CancellationCheck({**values, omega: 1j * energy})
            with np.errstate(all="ignore"):
                sizes = [abs(block.inverse_at(evaluate)[0]).max(axis=(-2, -1)) for block in blocks]
                better = coupling * np.sqrt(energy / np.min(np.broadcast_arrays(*sizes), axis=0))
            energy = np.where(np.isfinite(better) & (better > 0), better, energy)
        return np.where(coupling > 0, energy, 0)

    def may_be_uncoupled(self, device: set[Op]) -> int:
        """How many of its modes H may leave out, before that counts as a misspelt name."""
        return 0

    def norms(self) -> dict[str, sp.Expr]:
        """{c, c†}, the whole weight of ρ, of each mode for which that is known and not 1."""
        width = self._settings.get("half_width")
        return {} if width is None else dict.fromkeys(self.modes, 2 * width / sp.pi)

    def check(self, evaluate: Evaluator) -> None:
        """Raise an error for parameter values at which the lead makes no sense."""

    def blocks(self, label: str) -> list[LeadBlock]:
        """g⁻¹(ω) among its particles and holes. `label` tells it from other leads in formulas."""
        raise NotImplementedError

    def find_channels(self, channels: BlockChannels, scattered: np.ndarray, limit: Limit) -> None:
        """Fill in the `channels` of one of its blocks, whose columns of S + 1 are `scattered`."""
        channels.from_widths(scattered)

    def band_edges(self, block: LeadBlock, evaluate: Evaluator) -> list[float]:
        """The energies at which the g of one of its blocks may have a square root."""
        stated = (x for x in self.energies() if x.free_symbols <= block.symbols)
        return [sign * float(evaluate(x).real) for x in stated for sign in (1, -1)]

    def bulk_spectrum(self, block: LeadBlock, values: Values) -> BulkSpectrum | None:
        """That of one of its blocks, if the lead has an `integration_error`."""
        return None

    def bands(self, evaluate: Evaluator) -> list[Band]:
        """One for each mode; equal ones are one object."""
        return [self.band(evaluate)] * len(self.modes)

    def band(self, evaluate: Evaluator) -> Band:
        """The density of states that the modes share."""
        raise ModelError(
            "it has no band of finite width. Give it a half-width, as in "
            'gg.FlatBand(c, half_width=D), or kind = "flat_band" in a file.'
        )


class ScalarLead(Lead):
    """A normal lead whose modes are independent and share one g."""

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        """g⁻¹ of a particle (sign +1) or a hole (−1)."""
        raise NotImplementedError

    def blocks(self, label: str) -> list[LeadBlock]:
        return scalar_blocks(self, self.inverse_g(1, label), self.inverse_g(-1, label))


def scalar_blocks(lead: Lead, particle: sp.Expr, hole: sp.Expr) -> list[LeadBlock]:
    """A 1×1 block for each particle and each hole of the lead, with these g⁻¹."""
    return [
        *(LeadBlock.scalar(c, particle) for c in lead.particles),
        *(LeadBlock.scalar(c.dagger, hole) for c in lead.particles),
    ]


def norms_of(leads: Mapping[str, Lead] | None) -> dict[str, sp.Expr]:
    """Those of all the leads. What is no lead is left for the model to refuse."""
    given = leads.values() if isinstance(leads, Mapping) else ()
    return dict(item for x in given if isinstance(x, Lead) for item in x.norms().items())


def real_setting(value: ExprLike, name: str) -> sp.Expr:
    expression = as_expression(value, name)
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo, omega) or not expression.is_commutative:
        raise ModelError(f"{name} must be finite and free of operators and ω, not {value}.")
    if expression.is_extended_real is False:
        raise ModelError(f"{name} must be real, not {value}.")
    return expression


def require_real(evaluate: Evaluator, value: sp.Expr, name: str, positive: bool = False) -> None:
    number = evaluate(value)
    if np.any(number.imag != 0) or (positive and np.any(number.real <= 0)):
        raise ParameterError(f"{name} = {value} must be {'positive' if positive else 'real'}.")
