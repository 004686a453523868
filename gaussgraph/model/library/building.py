"""What the ready-made models are built with."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from ...algebra.operators import dag, fermions
from ...algebra.polynomial import Polynomial
from ...aliases import ExprLike
from ...leads.lead import Lead
from ..model import Model, model_of
from ..system import Notation, System


class ModelBuilder(dict[str, ExprLike]):
    """Makes symbols and remembers their defaults."""

    def __call__(self, name: str, default: ExprLike) -> sp.Symbol:
        self[name] = default
        positive = name.startswith("Gamma") or name == "D"
        return sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)

    def model(
        self,
        H: sp.Expr,
        leads: dict[str, Lead],
        order: Sequence[sp.Expr],
        notation: Notation | None = None,
    ) -> Model:
        """The model with these defaults, whose first modes are those in `order`."""
        declared = [mode for op in order for mode in Polynomial.of(op).modes()]
        return model_of(System.checked(Polynomial.of(H), leads, self, declared, notation))


def number(*modes: sp.Expr) -> sp.Expr:
    """The number operator Σ c† c of these modes."""
    return sp.Add(*(dag(c) * c for c in modes))


def spin_modes(name: str, spinful: bool) -> tuple[sp.Expr, ...]:
    """The fermions name_up and name_dn, or the one fermion of that name."""
    return fermions(f"{name}_up {name}_dn") if spinful else (fermions(name),)
